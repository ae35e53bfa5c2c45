"""A bench held for one job: taken alone, recovered after faults, and left safe however the job ends."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

from ...formats import InputError, format_quantity
from ...instruments import Bench, BenchFault, WrongInstrument
from ...instruments.errors import SettingLost
from ..controls import Controls
from .instrument_locks import exclusive
from .open_bench import OpenBench, unforeseen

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
            self.controls.pause(wait_s)
            tries += 1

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
def recovering(bench: Bench, names: Sequence[str], controls: Controls, note: Note) -> Iterator[Recovery]:
    """Give a `Recovery` for the named instruments, and make them safe however the block ends.

    The caller holds the bench with `exclusive`. A source that may still be on raises `BenchFault`.
    """
    open_bench = OpenBench(bench, names, controls)
    reason = ""
    try:
        yield Recovery(open_bench, controls, note)
    except (BenchFault, InputError) as error:
        reason = f"{error}\n"
        raise
    finally:
        if unsafe := open_bench.shut_down():
            message = f"NOT SAFE: could not make {' or '.join(unsafe)} safe. Switch sources off by hand."
            details = [str(error) for error in unsafe.values() if str(error) not in reason]
            with suppress(InputError):
                note("unsafe", " ".join([message, *details]))
            raise BenchFault(f"{reason}{message}")


def make_safe(bench: Bench, names: Sequence[str], controls: Controls) -> None:
    """Switch sources off, and no more. Raises `BenchFault` if the bench is busy, or one may still be on."""
    with exclusive(bench), recovering(bench, names, controls, lambda _, message: _log.warning("%s", message)):
        pass
