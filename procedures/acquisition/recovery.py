"""A bench held for one job: taken alone, recovered after faults, and left safe however the job ends."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

from ...formats import InputError, format_quantity
from ...instruments import Bench, BenchFault, WrongInstrument
from ..controls import Controls
from .instrument_locks import exclusive
from .open_bench import Rack, unforeseen

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_LONGEST_WAIT_S = 300.0

Note = Callable[[str, str], None]
"""Takes an event's kind and its message."""


@dataclass
class Station:
    rack: Rack
    controls: Controls
    note: Note
    ready: bool = False

    def attempt(self, what: str, action: Callable[[], _Result]) -> _Result:
        """Do something that sets all that it needs, taking it again from the start after a fault."""
        spec, tries, said = self.rack.bench.spec, 0, ""
        earlier: Counter[str] = Counter()
        while True:
            try:
                self._open()
                result = action()
            except BenchFault as fault:
                # A fault of another instrument is bad luck, not a sign that retrying is hopeless.
                who = str(fault).partition(" at ")[0].partition(" reads back")[0]
                again, earlier[who] = earlier[who], earlier[who] + 1
                last_try = (
                    isinstance(fault, WrongInstrument) or again >= spec.retries or tries >= 3 * spec.retries
                )
                wait_s = min(spec.retry_wait_s * 4**again, _LONGEST_WAIT_S)
                if self.ready and not last_try:
                    self.ready = False
                    with suppress(BenchFault):
                        self._open()  # at once, since that is what switches the sources off
                text, said = "The same fault again." if str(fault) == said else str(fault), str(fault)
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
            faults = list(self.rack.open().values())
            if faults:
                kind = WrongInstrument if any(isinstance(f, WrongInstrument) for f in faults) else BenchFault
                raise kind("\n".join(map(str, faults)))
            self.ready = True


@contextmanager
def station(bench: Bench, names: Sequence[str], controls: Controls, note: Note) -> Iterator[Station]:
    """The caller holds the bench with `exclusive`. A source that may still be on raises `BenchFault`."""
    rack = Rack(bench, names, controls)
    reason = ""
    try:
        yield Station(rack, controls, note)
    except (BenchFault, InputError) as error:
        reason = f"{error}\n"
        raise
    finally:
        if unsafe := rack.shut_down():
            message = f"NOT SAFE: could not make {' or '.join(unsafe)} safe. Switch sources off by hand."
            details = [str(error) for error in unsafe.values() if str(error) not in reason]
            with suppress(InputError):
                note("unsafe", " ".join([message, *details]))
            raise BenchFault(f"{reason}{message}")


def make_safe(bench: Bench, names: Sequence[str], controls: Controls) -> None:
    """Switch sources off, and no more. Raises `BenchFault` if the bench is busy, or one may still be on."""
    with exclusive(bench), station(bench, names, controls, lambda _, message: _log.warning("%s", message)):
        pass
