"""Simulated runs under random faults, kills and outages: is anything lost, left on, or wrong but passed?

A child process drives the bench, and this one serves it, disturbs it and keeps the truth.

Three blows land while a source is on: a kill, a cut in that source's link, or both. Nobody then starts or
resumes anything until the source is off. The time is taken from the kill, or from the link's return.

A calibration is wrong if, on a trusted channel, any part of c or N is over 6 of its stated standard
uncertainties from the truth, or if the band's gain, gain balance, phase balance or either noise temperature
is over 5. Chance does that about once in a thousand soaks. A drifting receiver's truth is its mean over the
captures that count. If the receiver jumped in a gap, only what it was afterwards is the truth.
"""

import logging
import multiprocessing
import os
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from polbench.analysis import Calibration, figure
from polbench.analysis.checks.assessment import PASSING
from polbench.cli.app import BENCH_FAULT, INTERRUPTED
from polbench.cli.terminal.console import bench_controls
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import Progress, assess, compile_sequence, load_run, resume_run, run_sequence
from polbench.store import Log

from .row import Row

FAULTS = (
    *("drop", "late-reply", "garble", "truncate=0.03", "error", "power-cycle=0.003"),
    *("stuck-switch", "loss-of-lock=0.03", "interference", "gain-drift"),
)
_RACKS = (
    {},
    {},
    {"attenuator": "hp-11713a", "noise_source": "relay"},
    {"attenuator": "minicircuits-rcdat", "voltmeter": "keysight-pna"},
)
_SEQUENCES = {"full": {"points": "3"}, "steps-ab": {}, "step-b": {}}
_GRID_HZ = np.linspace(124e6, 148e6, 49)
_LEFT_ALONE = ("abandon", "cut", "cut and abandon")
"""The blows that land while a source is on, and after which nobody does anything until it is off."""
_BLOW_SHARES = (
    *(("abandon", 0.15), ("cut", 0.1), ("cut and abandon", 0.05)),
    *(("kill", 0.4), ("kill", 0.15), ("stop", 0.15), ("outage", 0.1)),
)
"""The share of runs that each blow strikes, once. The run is then resumed."""
_SPARE_STARTS = 2
"""Besides one for each blow, for runs that a fault ends."""
_LONGEST_CUT_S = 6.0
"""After the run's end. It is long enough for the guard to start, and to fail more than once."""
MOST_ON_S = 15.0
GIVE_UP_S = 60.0
_AT_OPENING_SHARE = 0.2
"""Of the blows. Opening takes as long as many steps, and has its own ways to go wrong."""
_JUMP_SHARE = 0.3
"""Of the gaps: those in which the receiver's gain and phase jump."""
_WRONG_PART, _WRONG_MEAN = 6, 5
"""In standard uncertainties. The top of this file gives the rate of false alarms."""
_ROUNDING = 1e-9
"""Of the largest element: allowed in Im c11 and the like, which are zero with no uncertainty."""
_ROWS = (
    "select attempt, step, taken_at, sum(j11), sum(j12_re), count(*) "
    "from captures join spectra on id = capture_id group by id",
    # A voltmeter has few digits, so only its time tells one reading from another.
    "select attempt, step, count(*), taken_at, sum(ratio_re), sum(ratio_im) from readings group by 1, 2",
)

TimesOn = dict[str, list[float]]
"""By blow: how long a reachable source stayed on each time, in seconds."""


def measure(quick: bool) -> list[Row]:
    """200 runs, or 6 when quick."""
    runs, total = 6 if quick else 200, Counter[str]()
    times_on: dict[str, list[float]] = {blow: [] for blow in _LEFT_ALONE}
    for seed in range(runs):
        total += soak(seed, times_on=times_on)
    for blow, times_s in times_on.items():
        if not times_s:  # a few runs may not have drawn it
            staged([blow], "drop", times_on)
    least_kills, faults = runs // 4, total["fault events"]
    endings = ", ".join(f"{total[name]} {name}" for name in ("valid", "invalid", "failed"))
    return [
        Row(
            f"{runs} simulated runs with random faults",
            "",
            f"{endings}; {total['kills']} kills, {total['stops']} stops, {faults} faults logged",
            f"{least_kills} kills or more; half or more valid",
            total["kills"] >= least_kills and 2 * total["valid"] >= runs,
        ),
        *(
            Row(what, "", f"{total[bad]} of {total[of]}", "0", total[bad] == 0 < total[of])
            for what, bad, of in (
                ("Captures and readings that a reader saw, and were then lost", "lost", "seen"),
                ("Steps of finished runs that are doubled or missing", "doubled", "steps"),
                ("Handled exits that left a reachable source on", "left on", "handled exits"),
                ("Calibrations that passed and are wrong", "wrong", "valid"),
            )
        ),
        *(
            Row(
                f"A reachable source stays on, {what}",
                "",
                f"median {np.median(times_s):.1f} s, longest {max(times_s):.1f} s, of {len(times_s)}",
                f"{MOST_ON_S:g} s at most",
                max(times_s) <= MOST_ON_S,
            )
            for what, times_s in (
                ("after a kill that nobody resumes", times_on["abandon"]),
                ("after its cut link returns", times_on["cut"]),
                ("after its cut link returns, with the run killed", times_on["cut and abandon"]),
            )
        ),
    ]


def soak(seed: int, folder: Path | None = None, times_on: TimesOn | None = None) -> Counter[str]:
    """One run to its end, and its counts. The seed fixes all but where in a step a kill lands."""
    rng = np.random.default_rng([seed, 1])
    faults = {FAULTS[seed % len(FAULTS)], *map(str, rng.choice(FAULTS, rng.integers(3)))}
    rack, sequence = _RACKS[rng.integers(len(_RACKS))], str(rng.choice(list(_SEQUENCES)))
    parameters = {"repeats": str(rng.integers(2, 4)), "records": "1", **_SEQUENCES[sequence]}
    blows = [name for name, share in _BLOW_SHARES if rng.random() < share]
    if sys.platform == "win32":  # which has no SIGTERM
        blows = [name for name in blows if name != "stop"]
    with _bench(seed, folder, drivers=rack, faults=(*sorted(faults),)) as simulated:
        return _Trial(simulated, sequence, parameters, rng, times_on).finish(blows)


def staged(
    blows: Sequence[str], fault: str, times_on: TimesOn | None = None, *, guarded: bool = True
) -> Counter[str]:
    """As `soak`, with nothing left to chance.

    The fault strikes the digitizer's third record, each blow lands half way through the run, and the
    receiver stays as it is.
    """
    with _bench(0, None) as simulated:
        simulated.servers["digitizer"].inject(fault, after=2, match="DATA?")
        parameters = {"repeats": "2", "records": "1"}
        rng = np.random.default_rng(0)
        return _Trial(simulated, "step-b", parameters, rng, times_on, is_staged=True, guarded=guarded).finish(
            blows
        )


@contextmanager
def _bench(seed: int, folder: Path | None, **options: Any) -> Iterator[SimulatedBench]:
    scenario = Scenario(seed, record_length=100_000, timeout_s=0.4, **options)
    with tempfile.TemporaryDirectory() as scratch, SimulatedBench(scenario, folder or scratch) as simulated:
        with simulated.bench_path.open("a", encoding="utf-8") as file:
            file.write("\nretry_wait: 1 ms\n")
        yield simulated
        _wait_for_guards(simulated.bench_path.parent)


def _wait_for_guards(folder: Path) -> None:
    """None may stay behind, or meet the next bench on the same port. They work in their run's folder."""
    if sys.platform != "linux":
        time.sleep(_LONGEST_CUT_S)
        return

    def works_there(link: Path) -> bool:
        with suppress(OSError):
            return link.readlink() == folder.resolve() and b"guard" in link.with_name("cmdline").read_bytes()
        return False

    deadline_s = time.monotonic() + GIVE_UP_S
    while any(map(works_there, (process / "cwd" for process in Path("/proc").glob("[0-9]*")))):
        if time.monotonic() > deadline_s:
            raise RuntimeError(f"A guard has stayed behind in {folder}.")
        time.sleep(0.1)


@dataclass
class _Trial:
    simulated: SimulatedBench
    sequence: str
    parameters: dict[str, str]
    rng: np.random.Generator
    times_on: TimesOn | None
    is_staged: bool = False
    guarded: bool = True
    counts: Counter[str] = field(default_factory=Counter)
    seen: set[tuple[Any, ...]] = field(default_factory=set)
    truths: dict[int, tuple[int, Any]] = field(default_factory=dict)
    """By step: how many jumps had been, and c and N."""

    @property
    def database(self) -> Path:
        return self.simulated.bench_path.with_name("soak.db")

    def finish(self, blows: Sequence[str]) -> Counter[str]:
        """Start the run again after each blow until it ends, and give its counts."""
        for start in range(len(blows) + _SPARE_STARTS):
            if self.drive(blows[start] if start < len(blows) else None):
                break
        self.judge()
        return self.counts

    def due_step(self, steps: int) -> int:
        """Where a blow lands. Step 0 is opening the bench, ranging and, on resuming, the gap's check."""
        if self.is_staged:
            return steps // 2
        if self.rng.random() < _AT_OPENING_SHARE:
            return 0
        reached = max(self.truths, default=0)
        return int(self.rng.integers(min(reached, steps - 1), steps)) + 1

    def drive(self, blow: str | None) -> bool:
        """Start or resume the run in a child, and say whether the child finished it."""
        simulated, rng, context = self.simulated, self.rng, _context()
        steps = len(
            compile_sequence(self.sequence, load_bench(simulated.bench_path), self.parameters).plan.steps
        )
        due = self.due_step(steps)
        if blow and "abandon" in blow:
            # An analyser is on from power-up. A run that dies before it takes the bench is not to blame.
            due = max(due, 1)
        delay_s, cut = rng.uniform(0, 0.04 if due else 0.4), str(rng.choice(list(simulated.servers)))
        ours, theirs = context.Pipe()
        arguments = (
            theirs,
            simulated.bench_path,
            self.database,
            self.sequence,
            self.parameters,
            self.guarded,
        )
        child = context.Process(target=_child, args=arguments)
        child.start()
        theirs.close()
        servers, struck_s = {"generator": simulated.servers["voltmeter"], **simulated.servers}, None
        with suppress(EOFError, ConnectionError), ours:
            while True:
                step = ours.recv()
                if step:
                    truth = simulated.truth(_GRID_HZ)
                    self.truths[step - 1] = (self.counts["jumps"], [truth["c"], truth["noise"]])
                if blow in _LEFT_ALONE and step >= due and (on := simulated.world.sources_on()):
                    # The child waits for its answer, so the source is on when the blow lands.
                    self.seen |= set(_rows(self.database))
                    cut, due, struck_s = on[0], steps + 1, time.monotonic()
                    if "cut" in blow:
                        servers[cut].set_reachable(False)
                    if "abandon" in blow:
                        child.kill()
                ours.send(None)
                if blow and blow not in _LEFT_ALONE and step >= due:
                    time.sleep(delay_s)
                    self.seen |= set(_rows(self.database))
                    if blow == "outage":
                        simulated.servers[cut].set_reachable(False)
                    elif blow == "kill":
                        child.kill()
                    else:
                        child.terminate()
                    due = steps + 1
        child.join()
        if child.exitcode in (0, BENCH_FAULT, INTERRUPTED):
            beyond_reach = servers[cut] if blow == "outage" or struck_s else None
            self.counts["handled exits"] += 1
            self.counts["stops"] += child.exitcode == INTERRUPTED
            self.counts["left on"] += any(
                servers[s] is not beyond_reach for s in simulated.world.sources_on()
            )
        elif blow in ("kill", "abandon", "cut and abandon") and child.exitcode and child.exitcode < 0:
            self.counts["kills"] += 1
        else:
            raise RuntimeError(f"The run of seed {simulated.scenario.seed} exited with {child.exitcode}.")
        if blow and struck_s and "cut" in blow:
            time.sleep(0 if self.is_staged else rng.uniform(0, _LONGEST_CUT_S))
            struck_s = time.monotonic()
        servers[cut].set_reachable(True)
        if blow and struck_s:
            self.leave_alone(blow, struck_s)
        if child.exitcode and not self.is_staged and rng.random() < _JUMP_SHARE:
            simulated.world.jump(rng.uniform(-0.5, 0.5), rng.choice([-1, 1]) * 10 ** rng.uniform(0.5, 2.25))
            self.counts["jumps"] += 1
        return child.exitcode == 0

    def leave_alone(self, blow: str, since_s: float) -> None:
        """Do nothing until the sources are off, and note how long that took."""
        while (on := self.simulated.world.sources_on()) and time.monotonic() - since_s < GIVE_UP_S:
            time.sleep(0.02)
        self.counts["left alone"] += 1
        self.counts["never off"] += bool(on)
        if self.times_on is not None:
            self.times_on.setdefault(blow, []).append(time.monotonic() - since_s)

    def judge(self) -> None:
        counts, rows = self.counts, _rows(self.database)
        counts["seen"], counts["lost"] = len(self.seen), len(self.seen - set(rows))
        with Log(self.database) as log:
            logged, assessment = load_run(log, 1), assess(log, 1)
            counts["fault events"] = sum(event.kind == "fault" for event in log.events(1))
        if logged.run.status != "complete":
            counts["failed"] = 1
            return
        assert logged.plan is not None
        planned = [i for i, step in enumerate(logged.plan.steps) if step.kind in ("capture", "read", "sweep")]
        found = Counter(row[1] for row in rows if row[0] == logged.run.attempt)
        counts["steps"] = len(planned)
        counts["doubled"] = sum(found[step] != 1 for step in {*planned, *found})
        counts["doubled"] += len(rows) - len({row[3:] for row in rows})  # the same data under two steps
        counts["valid" if assessment.verdict in PASSING else "invalid"] = 1
        if counts["valid"]:
            jumps = max(self.truths[step][0] for step in planned)
            since = [step for step in planned if self.truths[step][0] == jumps]
            fitted = [c.step for c in logged.captures_for("calibrate") if c.step in since]
            mean = np.mean([self.truths[step][1] for step in fitted or since], axis=0) @ [1, 1j]
            calibration = assessment.calibration
            assert calibration is not None
            truth = np.apply_along_axis(lambda v: np.interp(calibration.frequency_hz, _GRID_HZ, v), 1, mean)
            counts["wrong"] = int(is_wrong(calibration, *truth))


def is_wrong(calibration: Calibration, true_c: Any, true_noise: Any) -> bool:
    """As defined at the top. Both have c11 real."""
    trusted, truth = calibration.trusted, replace(calibration, c=true_c, noise=true_noise)
    for found, true, std in (
        (calibration.c, true_c, calibration.c_std),
        (calibration.noise, true_noise, calibration.noise_std),
    ):
        error, slack = (found - true)[trusted], _ROUNDING * np.abs(true).max()
        if any(
            (np.abs(part(error)) > _WRONG_PART * part(std[trusted]) + slack).any()
            for part in (np.real, np.imag)
        ):
            return True
    for name in ("gain", "gain_balance", "phase_balance", "noise_temperature1", "noise_temperature2"):
        stated = figure(calibration, name)
        difference = (stated.value - figure(truth, name).value)[trusted]
        if name == "phase_balance":
            difference = (difference + 180) % 360 - 180
        if abs(difference.mean()) > _WRONG_MEAN * stated.band_mean(trusted)[1]:
            return True
    return False


def _rows(database: Path) -> list[tuple[Any, ...]]:
    """Every capture and reading of every attempt, as any SQLite reader sees them."""
    with closing(sqlite3.connect(database)) as connection:
        return [row for sql in _ROWS for row in connection.execute(sql)]


def _context() -> Any:
    if sys.platform == "win32":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["polbench.cli.terminal.console", "polbench.instruments.drivers.base", "skrf"]
    )
    return context


def _child(
    parent: Any, bench_path: Path, database: Path, sequence: str, parameters: dict[str, str], guarded: bool
) -> None:
    def announce(step: int) -> None:
        parent.send(step)
        parent.recv()

    def progress(now: Progress) -> None:
        if now.share_done < 1:
            announce(now.step)

    logging.disable()
    os.chdir(bench_path.parent)
    os.environ["POLBENCH_GUARD"] = "on" if guarded else "off"
    bench = load_bench(bench_path)
    with bench_controls(progress=False) as controls, Log(database, write=True) as log:
        controls = replace(controls, progress=progress)
        announce(0)
        try:
            if log.runs():
                resume_run(log, 1, controls=controls)
            else:
                run_sequence(sequence, bench, log, parameters=parameters, controls=controls)
        except BenchFault:
            status = BENCH_FAULT
        except KeyboardInterrupt:
            status = INTERRUPTED
        else:
            status = 0
        # Here, so that a signal that comes late still finds its handler.
        log.close()
        os._exit(status)
