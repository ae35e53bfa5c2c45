"""What goes wrong between a program and an instrument, at random or on cue."""

import math
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...formats import InputError

WIRE_FAULTS = ("drop", "late-reply", "garble", "truncate", "error", "power-cycle")

# No digit, letter, separator or white space, so that a garbled reply cannot pass for another.
_LINE_NOISE = b"\x01\x15\x7f\xb5\xe0\xfe\xff"


def _check_kind(kind: str) -> None:
    if kind not in WIRE_FAULTS:
        raise InputError(f"There is no wire fault {kind!r}. Choose from: {', '.join(WIRE_FAULTS)}.")


@dataclass(frozen=True)
class WireFaults:
    """The probability of each kind of fault, per message that it can apply to.

    - drop: the connection is reset, and the message is lost.
    - late-reply: a reply is held for `late_s`, then sent.
    - garble: every field of a text reply is corrupted.
    - truncate: a binary block stops short, and the connection stays open.
    - error: a command (not a query) is refused, in the way that the instrument reports errors.
    - power-cycle: the settings are lost. Half the time the connections survive, as behind a GPIB
      gateway, and the message reaches the freshly started instrument.

    Each server spawns its own stream from `rng`, so one of these can serve a whole bench repeatably.
    """

    rng: np.random.Generator
    rates: Mapping[str, float]
    late_s: float = 3.0

    def __post_init__(self) -> None:
        for kind, rate in self.rates.items():
            _check_kind(kind)
            if not 0 <= rate <= 1:
                raise InputError(f"The rate of {kind} is {rate}. Give a probability from 0 to 1.")
        if not 0 <= self.late_s < math.inf:
            raise InputError(f"late_s is {self.late_s}. Give a time in seconds, zero or more.")


@dataclass(frozen=True)
class Fault:
    """One fault, as it is about to happen."""

    kind: str
    late_s: float
    drops: bool


@dataclass
class _Cue:
    fault: Fault
    skip: int
    match: str


class Injector:
    """Decides which of one server's messages go wrong."""

    def __init__(self, faults: WireFaults | None) -> None:
        self._faults = faults or WireFaults(np.random.default_rng(0), {})
        self._rng = self._faults.rng.spawn(1)[0]
        self._cues: list[_Cue] = []
        self._lock = threading.Lock()
        self.fired: list[tuple[str, str]] = []

    def cue(self, kind: str, after: int, match: str, late_s: float | None, drops: bool) -> None:
        """Arrange one fault; see `Server.inject`."""
        _check_kind(kind)
        fault = Fault(kind, self._faults.late_s if late_s is None else late_s, drops)
        with self._lock:
            self._cues.append(_Cue(fault, after, match.upper()))

    def draw(self, kinds: Collection[str], message: str) -> Fault | None:
        """At most one fault for this message, among the kinds that apply to it."""
        with self._lock:
            fault = self._cued(kinds, message) or self._random(kinds)
            if fault:
                self.fired.append((fault.kind, message))
            return fault

    def _cued(self, kinds: Collection[str], message: str) -> Fault | None:
        cues = [cue for cue in self._cues if cue.fault.kind in kinds and cue.match in message.upper()]
        due = next((cue for cue in cues if cue.skip <= 0), None)
        self._cues = [cue for cue in self._cues if cue is not due]
        for cue in cues:
            cue.skip -= 1
        return due.fault if due else None

    def _random(self, kinds: Collection[str]) -> Fault | None:
        for kind in kinds:
            rate = self._faults.rates.get(kind)
            if rate and self._rng.random() < rate:
                return Fault(kind, self._faults.late_s, drops=self._rng.random() < 0.5)
        return None

    def garble(self, text: bytes) -> bytes:
        """Corrupt the start of every field, and a third of the rest."""
        with self._lock:
            hits = self._rng.random(len(text)) < 1 / 3
            noise = self._rng.choice(list(_LINE_NOISE), len(text))
        return bytes(
            int(noise[i]) if i == 0 or text[i - 1] in b",; " or hits[i] else byte
            for i, byte in enumerate(text)
        )

    def truncate(self, data: bytes) -> bytes:
        """The first 10 to 90 % of a reply."""
        with self._lock:
            return data[: int(len(data) * self._rng.uniform(0.1, 0.9))]
