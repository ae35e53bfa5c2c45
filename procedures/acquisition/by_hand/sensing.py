"""Seeing on the digitizer that the operator has switched the noise source."""

import time
from collections.abc import Callable

import numpy as np

from ....analysis.arrays import Array
from ....instruments import BenchFault
from ....instruments.roles import Record, Spectra

_SAMPLES = 2**16
"""These give the power of noise to 2 % or better, if it fills a twentieth of the digitizer's span."""
_LEAST_RATIO = 1.5
"""1.8 dB, which is far beyond a receiver's drift. With a weaker source the operator presses Enter."""
_STEADY_RATIO = 1.1
_STEADY_RECORDS, _STEADY_S = 3, 0.5
"""A burst of interference, a bouncing contact and a supply that is still rising do not last this long."""


class SourceWatch:
    """Call it again and again. It is True once the power has made the step, and stays at its new level."""

    def __init__(
        self,
        acquire: Callable[[], Record | Spectra],
        to_on: bool,
        clock_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._acquire, self._to_on, self._clock_s = acquire, to_on, clock_s
        self._before = np.stack([_power(acquire()), _power(acquire())])
        self._since: list[Array] = []
        self._since_s = 0.0
        self.fault: BenchFault | None = None
        """What ended the watching. It is for the caller to raise, once the operator has answered."""

    def __call__(self) -> bool:
        if self.fault:
            return False
        try:
            power = _power(self._acquire())
        except BenchFault as fault:
            self.fault = fault
            return False
        if not self._has_stepped(power):
            self._since = []
            return False
        if not self._since or not _is_steady(self._since[0], power):
            self._since, self._since_s = [], self._clock_s()
        self._since.append(power)
        return len(self._since) >= _STEADY_RECORDS and self._clock_s() - self._since_s >= _STEADY_S

    def _has_stepped(self, power: Array) -> bool:
        """One output has moved the right way from both earlier records, and neither the wrong way."""
        on, off = (power, self._before) if self._to_on else (self._before, power)
        return bool((on > _LEAST_RATIO * off).all(axis=0).any() and not (off > _LEAST_RATIO * on).any())


def _is_steady(first: Array, second: Array) -> bool:
    return bool((np.maximum(first, second) <= _STEADY_RATIO * np.minimum(first, second)).all())


def _power(record: Record | Spectra) -> Array:
    """(2,) on any scale that holds while the range does."""
    if isinstance(record, Spectra):
        return np.asarray(record.power).sum(axis=0)
    return record.codes[:_SAMPLES].var(axis=0)
