"""A small simulated bench with its log, to be disturbed at a chosen step or driven by another process."""

import multiprocessing
import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

import polbench.reports
from polbench.cli import main
from polbench.instruments import load_bench
from polbench.procedures import Controls, assess, resume_run, run_sequence
from polbench.store import Log

from support.benches import QUICK, RELEASED_SEQUENCES, small_bench, true_c

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")
FOUR_STATES = str(RELEASED_SEQUENCES / "step-b.yaml")
"""The shortest sequence that gives c."""
SHORT = ("--set", "repeats=2", "--set", "records=1")


class TroubledBench(ExitStack):
    """A simulated bench with its log, whose runs can be stalled, interrupted and resumed."""

    def __init__(self, folder, retries=4, **scenario):
        super().__init__()
        self.folder, self.db = folder, folder / "log.db"
        self.simulated = self.enter_context(small_bench(folder, **{"record_length": 30_000, **scenario}))
        self.world, self.servers, self.path = (
            self.simulated.world,
            self.simulated.servers,
            self.simulated.bench_path,
        )
        self.path.write_text(f"{self.path.read_text()}\nretries: {retries}\nretry_wait: 0 ms\n")
        self.log = self.enter_context(Log(self.db, write=True))

    def edit(self, old, new):
        assert old in self.path.read_text()
        self.path.write_text(self.path.read_text().replace(old, new))

    def sequence(self, *steps):
        path = self.folder / "own.yaml"
        path.write_text("steps:\n" + "".join(f"  - {step}\n" for step in steps))
        return path

    def run(self, sequence=FOUR_STATES, parameters=None, **how):
        parameters = (QUICK if sequence == FOUR_STATES else {}) | (parameters or {})
        return run_sequence(
            sequence, load_bench(self.path), self.log, parameters=parameters, controls=steer(**how)
        )

    def interrupt(self, step, *arguments, **how):
        with pytest.raises(KeyboardInterrupt):
            self.run(*arguments, stop_at=step, **how)

    def resume(self, bench=None, **how):
        return resume_run(self.log, bench=bench, controls=steer(**how))

    def events(self, kind):
        return [event.message for event in self.log.events(1) if event.kind == kind]

    def steps(self):
        """Of every row in the file, whichever attempt it is from."""
        return [row[0] for row in self.log.query("select step from captures order by id")]

    def assert_right(self):
        assessment = assess(self.log, 1)
        assert assessment.verdict == "valid", assessment.problems
        self.assert_near_truth(assessment.calibration)

    def assert_near_truth(self, calibration):
        error, std = np.abs(calibration.c - true_c(self.simulated, calibration)), np.abs(calibration.c_std)
        assert np.sqrt(np.mean((error / std)[calibration.trusted] ** 2)) < 1.5

    def assert_safe(self):
        assert self.world.sources_on() == []
        assert self.world.hot_switchings == 0

    def stall(self, name, match, after=0, late_s=30.0):
        """Hold back a reply. What is returned waits until the program is waiting for that reply."""
        server = self.servers[name]
        count = len(server.injected)
        server.inject("late-reply", after, match, late_s=late_s)
        return lambda: wait_for(lambda: len(server.injected) > count)

    def start(self, *arguments, **options):
        return self.enter_context(Child(self.folder, *arguments, "--db", self.db, **options))

    def start_run(self, **options):
        return self.start("run", FOUR_STATES, "--bench", self.path, *SHORT, **options)


def steer(at=None, stop_at=None, operator=None, **fields):
    """Controls that call `at[n]` once, before step n, and that stop before step `stop_at`."""
    controls, pending = Controls(operator=operator, **fields), dict(at or {})

    def progress(now):
        pending.pop(now.step, lambda: None)()
        if now.step == stop_at:
            controls.stop.set()

    return replace(controls, progress=progress)


def wait_for(condition, timeout_s=60):
    end_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < end_s, "it never happened"
        time.sleep(0.005)


class Child:
    """The command line in a process of its own. A fork server saves each one the start-up."""

    def __init__(
        self, folder, *arguments, terminal=None, file_limit=None, ignores_hangup=False, guarded=False
    ):
        context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
        context.set_forkserver_preload(
            ["polbench.cli.terminal.summary", "polbench.instruments.drivers.base", "skrf", "pytest"]
        )
        self._output = folder / f"output-{len(list(folder.glob('output-*')))}"
        self._output.touch()
        arguments = ([str(argument) for argument in arguments], terminal or self._output)
        self._process = context.Process(target=_main, args=(*arguments, file_limit, ignores_hangup, guarded))
        self._process.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self._output.read_text(encoding="utf-8")

    @property
    def pid(self):
        return self._process.pid

    def signal(self, number):
        os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()
        self._process.join()

    def wait(self):
        self._process.join(60)
        return self._process.exitcode


def _main(arguments, output, file_limit, ignores_hangup, guarded):
    os.environ["POLBENCH_GUARD"] = "on" if guarded else "off"
    if hasattr(signal, "SIGHUP"):  # not inherited, since pytest itself may run under nohup
        signal.signal(signal.SIGHUP, signal.SIG_IGN if ignores_hangup else signal.SIG_DFL)
    descriptor = os.open(output, os.O_RDWR | os.O_APPEND | getattr(os, "O_NOCTTY", 0))
    sys.stdout = sys.stderr = os.fdopen(descriptor, "w", 1, encoding="utf-8")
    if os.isatty(descriptor):
        sys.stdin = os.fdopen(os.dup(descriptor))
        os.environ["TERM"] = "xterm"
    if file_limit:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
    polbench.reports.run_report = lambda *_: ""  # drawing takes longer than the run
    main(arguments)
