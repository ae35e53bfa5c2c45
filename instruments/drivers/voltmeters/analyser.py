"""What network analysers have in common: even sweeps, and a tone that is on only while they last."""

import contextlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....formats import InputError
from ...errors import BenchFault
from ...link import Link
from ...options import SweepingVoltmeterOptions
from ...roles import FREQUENCY_TOLERANCE_HZ
from ..base import Driver

_LARGEST_RATIO = 1e30
"""Above any reading, and below SCPI's codes for infinity and not-a-number."""


class Analyser(Driver, ABC):
    """It is not reset, since a preset switches the source on. Opening it makes it safe."""

    most_points = 100_001
    """In one sweep. A longer one is taken in parts."""

    def __init__(self, link: Link, options: SweepingVoltmeterOptions) -> None:
        super().__init__(link, options)
        self.make_safe()

    @abstractmethod
    def sweeps(self, start_hz: float, stop_hz: float, count: int, power_dbm: float) -> list[NDArray[Any]]:
        """Set up, switch the tone on, and take `averages` sweeps of `count` complex ratios each."""

    @abstractmethod
    def is_on(self) -> bool:
        """Whether the tone is on."""

    def sweep_ratio(self, frequency_hz: NDArray[Any], power_dbm: float) -> NDArray[Any]:
        """The mean of `averages` sweeps. The analyser is made safe after them, and after a fault."""
        wanted_hz = np.asarray(frequency_hz, dtype=float)
        count = wanted_hz.size
        if not (count and wanted_hz.ndim == 1 and wanted_hz[0] <= wanted_hz[-1]) or not np.allclose(
            wanted_hz, np.linspace(wanted_hz[0], wanted_hz[-1], count), rtol=0, atol=FREQUENCY_TOLERANCE_HZ
        ):
            raise InputError(f"{self.name} sweeps only frequencies that rise in even steps.")
        try:
            parts = np.array_split(wanted_hz, -(-count // self.most_points))
            ratio = np.concatenate([self._mean(part_hz, power_dbm) for part_hz in parts])
        except BaseException:
            with contextlib.suppress(BenchFault):
                self.make_safe()
            raise
        self.make_safe()
        return ratio

    def _mean(self, frequency_hz: NDArray[Any], power_dbm: float) -> NDArray[Any]:
        sweeps = self.sweeps(float(frequency_hz[0]), float(frequency_hz[-1]), frequency_hz.size, power_dbm)
        if not np.all(np.abs(sweeps) < _LARGEST_RATIO):
            raise self.link.fault("its sweep holds values that are not finite", "Check the reference input.")
        return np.mean(sweeps, axis=0)


def at_least_two_points(start_hz: float, stop_hz: float, count: int) -> tuple[float, float, int]:
    """A sweep for an analyser that refuses one point, or no span. Its first `count` points are wanted."""
    if count == 1:
        return start_hz, start_hz + 1, 2
    return start_hz, stop_hz, count
