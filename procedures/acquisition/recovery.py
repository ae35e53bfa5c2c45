"""A bench held for one job: taken alone, recovered after faults, and left safe however the job ends."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

from ...formats import InputError, format_quantity
from ...instruments import Bench, BenchFault, WrongInstrument
from ...instruments.errors import SettingLost
from ...store.recorder import Recorder
from ...store.unsafe import STALLED, list_unsafe
from ..controls import Controls
from .instrument_locks import exclusive
from .open_bench import OpenBench
from .safety.guard import Guard, Stalled, guarding, stall_timeout_s
from .safety.hazards import RETRY_S, unforeseen
from .safety.unsafe_state import not_safe, note_safe, note_unsafe

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_WAIT_GROWTH = 4
"""Each wait is this many times the last, so that a few retries can outlast an instrument's reboot."""
_LONGEST_WAIT_S = 300.0
_RETRIES_IN_ALL = 3
"""As a multiple of the bench file's `retries`: the most for one step, however many instruments fail."""

Note = Callable[[str, str], None]
"""Takes an event's kind and its message."""


@dataclass
class Recovery:
    """Opens a bench when it is first needed and after each fault, and retries what the fault spoiled."""

    open_bench: OpenBench
    controls: Controls
    note: Note
    ready: bool = False

    def attempt(self, what: str, action: Callable[[], _Result]) -> _Result:
        """Do something that sets all that it needs, taking it again from the start after a fault."""
        spec, tries, said = self.open_bench.bench.spec, 0, ""
        earlier: Counter[tuple[str | None, bool]] = Counter()
        while True:
            try:
                self._open()
                result = action()
            except BenchFault as fault:
                again = earlier[_cause(fault)]
                earlier[_cause(fault)] += 1
                last_try = (
                    isinstance(fault, WrongInstrument)
                    or again >= spec.retries
                    or tries >= _RETRIES_IN_ALL * spec.retries
                )
                wait_s = min(spec.retry_wait_s * _WAIT_GROWTH**again, _LONGEST_WAIT_S)
                if self.ready and not last_try:
                    self.ready = False
                    with suppress(BenchFault):
                        self._open()  # at once, since that is what switches the sources off
                text = "The same fault again." if str(fault) == said else str(fault)
                said = str(fault)
                after = "" if last_try else f" Trying again in {format_quantity(wait_s, 's')}."
                self.note("fault", f"{what}: {text}{after}")
                if last_try:
                    raise
            except InputError:
                raise
            except Exception as error:
                self.note("fault", str(fault := unforeseen(what, error)))
                raise fault from error
            else:
                if tries:
                    self.note("recovered", f"{what} succeeded at try {tries + 1}.")
                return result
            self._wait(wait_s)
            tries += 1

    def _wait(self, wait_s: float) -> None:
        """A source whose link comes back must not stay on for the rest of a wait of minutes."""
        end_s = time.monotonic() + wait_s
        while self.open_bench.maybe_on and wait_s > RETRY_S:
            self.controls.pause(RETRY_S)
            self.open_bench.switch_off_again()
            wait_s = max(end_s - time.monotonic(), 0.0)
        self.controls.pause(wait_s)

    def _open(self) -> None:
        if not self.ready:
            faults = list(self.open_bench.open().values())
            if faults:
                kind = WrongInstrument if any(isinstance(f, WrongInstrument) for f in faults) else BenchFault
                raise kind("\n".join(map(str, faults)), instrument=faults[0].instrument)
            self.ready = True


def _cause(fault: BenchFault) -> tuple[str | None, bool]:
    """What retries are counted by.

    A fault of another instrument is bad luck, not a sign that retrying is hopeless. So is a lost setting
    after a lost link, since one power cut causes both.
    """
    return fault.instrument, isinstance(fault, SettingLost)


@contextmanager
def recovering(
    bench: Bench,
    names: Sequence[str],
    controls: Controls,
    note: Note,
    recorder: Recorder | None = None,
    longest_sweep_s: float = 0.0,
) -> Iterator[Recovery]:
    """Give a `Recovery` for the named instruments, and make them safe however the block ends.

    The caller holds the bench with `exclusive`. A source that may still be on raises `BenchFault`, and is
    recorded against the run of `recorder`. A sweep is one long call, which must not be taken for a hang.
    """
    with guarding(bench, controls, recorder, stall_timeout_s(bench, longest_sweep_s)) as guard:
        open_bench = OpenBench(bench, names, guard.controls)
        reason, stall = "", ""
        try:
            yield Recovery(open_bench, guard.controls, note)
        except Stalled as error:
            reason, stall = f"{error}\n", str(error)
            raise BenchFault(stall) from None
        except (BenchFault, InputError) as error:
            reason = f"{error}\n"
            raise
        finally:
            unsafe = open_bench.shut_down()
            _settle_accounts(open_bench, unsafe, guard, recorder)
            with suppress(InputError):
                if stall:
                    note(STALLED, stall)
                if unsafe:
                    details = [str(error) for error in unsafe.values() if str(error) not in reason]
                    note("unsafe", " ".join([not_safe(unsafe), *details]))
            if unsafe:
                raise BenchFault(f"{reason}{not_safe(unsafe)}")


def _settle_accounts(
    open_bench: OpenBench, unsafe: Mapping[str, BaseException], guard: Guard, recorder: Recorder | None
) -> None:
    """Record what is safe and what is not, and leave the guard to go on trying what may still be on."""
    # A guard is not left to call an address that may be a mistake, unless a record shows it and can end it.
    worth_trying, recorded, now = set(open_bench.identities), False, guard.controls.now()
    if recorder is not None:
        log, run_id = recorder.log, recorder.run_id
        safe = {name: identity for name, identity in open_bench.identities.items() if name not in unsafe}
        with suppress(InputError):
            worth_trying |= {unit.name for unit in log.instruments(run_id)}  # before it was resumed
            note_safe(log, open_bench.hazards, safe, now, f"run {run_id}")
            for hazard in open_bench.hazards:
                if hazard.name in unsafe:
                    note_unsafe(log, run_id, hazard, now, str(unsafe[hazard.name]))
            if (
                open_bench.identities
            ):  # the bench is there, and an analyser may have started with its source on
                worth_trying |= {item.instrument for item in list_unsafe(log) if item.run_id == run_id}
            recorded = True
    left = [
        hazard.name
        for hazard in open_bench.hazards
        if hazard.name in unsafe and hazard.name in worth_trying and not hazard.options.needs_operator
    ]
    if left:
        guard.hand_over(left, recorded=recorded)
    else:
        guard.dismiss()


def make_safe(bench: Bench, names: Sequence[str], controls: Controls) -> None:
    """Switch sources off, and no more. Raises `BenchFault` if the bench is busy, or one may still be on."""
    with exclusive(bench), recovering(bench, names, controls, lambda _, message: _log.warning("%s", message)):
        pass
