"""A run's side of its guard: starting it, telling it of progress, and letting it go."""

import json
import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import Any

from ....formats import format_quantity
from ....instruments import Bench, BenchFault
from ....instruments.options import CONNECTION_KEYS
from ....store.recorder import Recorder
from ...controls import Controls
from ..instrument_locks import lock_names
from . import guard_process
from .hazards import hazards_of

GUARD_VARIABLE = "POLBENCH_GUARD"

_log = logging.getLogger(__name__)
_LEAST_STALL_TIMEOUT_S = 600.0
_WAITS_IN_A_STALL = 10
"""One call of a driver may have several exchanges, each of which may take its whole timeout."""
_WAIT_ENDINGS = ("timeout_s", "settle_s", "time_s")
"""Of the keys that state a wait, in any driver."""
_REPORT_EVERY_S = 0.1
_EXIT_WAIT_S = 5.0


class Stalled(BaseException):
    """Raised in a run that makes no progress. It is no `Exception`, so that no driver or retry absorbs it."""


def stall_timeout_s(bench: Bench, longest_sweep_s: float = 0.0) -> float:
    """How long a run may go without progress: as the bench file says, or else far longer than any wait."""
    if bench.spec.stall_timeout_s is not None:
        return bench.spec.stall_timeout_s
    waits_s = [
        value
        for entry in bench.instruments.values()
        for key, value in entry.options
        if key.endswith(_WAIT_ENDINGS) and isinstance(value, int | float)
    ]
    if digitizer := bench.options("digitizer"):
        waits_s.append(digitizer.record_length / digitizer.sample_rate_hz)
    if voltmeter := bench.options("voltmeter"):
        waits_s.append(voltmeter.averages * max(longest_sweep_s, voltmeter.reading_time_s))
    return max(_LEAST_STALL_TIMEOUT_S, _WAITS_IN_A_STALL * max(waits_s, default=0.0))


def stall_message(limit_s: float, where: str = "") -> str:
    """What is said of a run that was ended for making no progress."""
    return (
        f"The run made no progress for {format_quantity(limit_s, 's')}, and was ended{where}. If the bench "
        "is only slow, increase `stall_timeout` in the bench file."
    )


class Guard:
    """The pipe to a guard's process. Without a process, its methods do nothing."""

    def __init__(self, controls: Controls, process: "subprocess.Popen[bytes] | None" = None) -> None:
        self._process, self._callers = process, controls
        self._reported_s = -math.inf
        self.controls = replace(controls, alive=self._alive, operator=controls.operator and self._ask)
        """For the run to use, so that the guard hears of its progress and of its waits for a person."""

    def dismiss(self) -> None:
        """There is nothing left for the guard to do. Its process has ended when this returns."""
        process = self._process
        self.tell(guard_process.DONE)
        if process is not None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_WAIT_S)
        self.close()

    def hand_over(self, names: Sequence[str], *, recorded: bool) -> None:
        """Leave the guard to go on trying these instruments. `recorded` says if the database has them."""
        self.tell(json.dumps({"only": list(names), "recorded": recorded}))
        self.close()

    def close(self) -> None:
        """A guard that has been told nothing takes this for the run's death."""
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            with suppress(OSError):
                process.stdin.close()
            if process.poll() is None:  # a service must not collect the remains of guards
                threading.Thread(target=process.wait, daemon=True).start()

    def tell(self, line: str) -> None:
        """Send one line."""
        if self._process is None or self._process.stdin is None:
            return
        try:
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()
        except OSError:
            _log.warning("The guard process has ended. If this run is killed, a source may stay on.")
            self.close()

    def _alive(self) -> None:
        self._callers.alive()
        if time.monotonic() - self._reported_s >= _REPORT_EVERY_S:
            self._reported_s = time.monotonic()
            self.tell(guard_process.PROGRESS)

    def _ask(self, text: str) -> str:
        assert self._callers.operator is not None
        self.tell(guard_process.WAITING)
        try:
            return self._callers.operator(text)
        finally:
            self.tell(guard_process.PROGRESS)


@contextmanager
def guarding(bench: Bench, controls: Controls, recorder: Recorder | None, limit_s: float) -> Iterator[Guard]:
    """Start a guard if `controls` asks for one. The block must dismiss it, or hand the bench over to it."""
    if not controls.guarded or os.environ.get(GUARD_VARIABLE, "").strip().lower() == "off":
        yield Guard(controls)
        return
    with ExitStack() as stack:
        interrupt = stack.enter_context(_interruptible(limit_s))
        guard = Guard(controls, _start())
        stack.callback(guard.close)
        guard.tell(
            json.dumps(_orders(bench, recorder) | {"stall_timeout_s": limit_s, "interrupt": interrupt})
        )
        try:
            yield guard
        except Stalled as stall:  # it came during the clean-up
            raise BenchFault(str(stall)) from None


def _orders(bench: Bench, recorder: Recorder | None) -> dict[str, Any]:
    return {
        "pid": os.getpid(),
        "path": [str(Path(folder).absolute()) for folder in sys.path],  # a user's driver is found by it
        "module": f"{__package__}.rescue",
        "bench": [bench.file.name, bench.file.text],
        "connections": {
            hazard.name: {key: getattr(hazard.options, key) for key in CONNECTION_KEYS}
            for hazard in hazards_of(bench)
        },
        "locks": lock_names(bench),
        "database": recorder and str(recorder.log.path.absolute()),
        "run_id": recorder and recorder.run_id,
    }


@contextmanager
def _interruptible(limit_s: float) -> Iterator[int | None]:
    """The signal by which the guard can end a hung run and spare its process, where there is one."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield None
        return

    def on_signal(_: int, frame: FrameType | None) -> None:
        where = f" at line {frame.f_lineno} of {frame.f_code.co_filename}" if frame else ""
        raise Stalled(stall_message(limit_s, where))

    # SIGURG is ignored by default, so one that comes late does no harm.
    before = signal.signal(signal.SIGURG, on_signal)
    try:
        yield int(signal.SIGURG)
    finally:
        signal.signal(signal.SIGURG, before or signal.SIG_DFL)


def _start() -> "subprocess.Popen[Any] | None":
    """Apart from the run's terminal and process group, so that what ends the run does not end the guard."""
    ways: list[dict[str, Any]] = [{"start_new_session": True}]
    if sys.platform == "win32":
        apart = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        ways = [{"creationflags": apart | subprocess.CREATE_BREAKAWAY_FROM_JOB}, {"creationflags": apart}]
    failure = None
    for way in ways:
        try:
            # It gets no output of ours, since whoever reads that would wait for the guard to end.
            return subprocess.Popen(
                [sys.executable, "-P", guard_process.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                **way,
            )
        except OSError as error:
            failure = error
    _log.warning(
        "The guard process could not start (%s). If this run is killed, a source may stay on.", failure
    )
    return None
