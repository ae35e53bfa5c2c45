"""The screen of `vvm --watch`: the figures that a person trims a receiver by."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ...analysis import Calibration, figure
from ...analysis.merit.figures import COVERAGE_FACTOR, RANDOM, SCATTER, wrap_deg
from ...reports.notation import BLANK, frequency, number, places, with_unit
from .text import aligned

_FIGURES = {
    "gain_balance": "Gain balance",
    "phase_balance": "Phase balance",
    "isolation1": "Isolation 1",
    "isolation2": "Isolation 2",
}
_BARS = "▁▂▃▄▅▆▇█"
_TREND_LENGTH = 20
_LEAST_TREND_SIGMAS = 16
"""The trend's height is at least this, so that noise alone moves it by about one bar."""
_ROUNDING = 1e-7
"""A smaller uncertainty, in dB or degrees, is what rounding leaves of none."""
_STD_PER_MEDIAN_STEP = 1 / (0.6745 * math.sqrt(2))
"""For normal noise, from the median size of the steps between readings."""


@dataclass
class _Series:
    """One figure at one frequency. A phase is kept unwrapped."""

    unit: str
    first: float = math.nan
    values: deque[float] = field(default_factory=lambda: deque(maxlen=_TREND_LENGTH))
    stds: deque[float] = field(default_factory=lambda: deque(maxlen=_TREND_LENGTH))

    def add(self, value: float, std: float) -> None:
        known = [v for v in self.values if math.isfinite(v)]
        if self.unit == "deg" and known:
            value = known[-1] + float(wrap_deg(np.array(value - known[-1])))
        self.first = self.first if math.isfinite(self.first) else value
        self.values.append(value)
        self.stds.append(std)

    @property
    def std(self) -> float:
        """From the repeats within each measurement or, with no repeats, from one measurement to the next.

        Medians keep a turn of the trimmer from counting as noise.
        """
        if stated := [std for std in self.stds if _ROUNDING < std < math.inf]:
            return float(np.median(stated))
        steps = [abs(step) for step in np.diff(self.values) if math.isfinite(step)]
        return _STD_PER_MEDIAN_STEP * float(np.median(steps)) if len(steps) > 1 else math.nan

    def cells(self) -> tuple[str, str, str, str]:
        spread, value = COVERAGE_FACTOR * self.std, self.values[-1]
        spec = places(spread) if spread > 0 else ".3f"
        change = number(value - self.first, f"+{spec}")
        if self.unit == "deg":
            value = float(wrap_deg(np.array(value)))
        repeats = with_unit(f"± {number(spread, spec)}", self.unit) if spread > 0 else BLANK
        return with_unit(number(value, spec), self.unit), repeats, with_unit(change, self.unit), self.trend()

    def trend(self) -> str:
        if not (known := [v for v in self.values if math.isfinite(v)]):
            return ""
        height = max(max(known) - min(known), _LEAST_TREND_SIGMAS * np.nan_to_num(self.std)) or 1.0
        bottom = (max(known) + min(known) - height) / 2
        return "".join(
            _BARS[round((v - bottom) / height * (len(_BARS) - 1))] if math.isfinite(v) else " "
            for v in self.values
        )


class TrimScreen:
    """Remembers the measurements so far."""

    def __init__(self) -> None:
        self._count = 0
        self._series: dict[tuple[float, str], _Series] = {}

    def lines(self, calibration: Calibration) -> list[str]:
        """Take in one more measurement, and return the screen."""
        self._count += 1
        figures = {name: figure(calibration, name) for name in _FIGURES}
        rows, flags = [], []
        for channel, frequency_hz in enumerate(calibration.frequency_hz.tolist()):
            rows.append((frequency(frequency_hz), "Now", "Repeatability", "Since start", "Trend"))
            for name, item in figures.items():
                variance = sum(item.variances[line][channel] for line in (RANDOM, SCATTER))
                series = self._series.setdefault((frequency_hz, name), _Series(item.unit))
                series.add(float(item.value[channel]), math.sqrt(variance))
                rows.append((f"  {_FIGURES[name]}", *series.cells()))
            flags += [f"Flag at {frequency(frequency_hz)}: {flag}." for flag in calibration.flags[channel]]
        heading = f"Measurement {self._count}. Balance is c11 over c22. Repeatability is for k = 2."
        return [heading, *aligned(rows), *flags]
