"""The step of a printed time or index column, found without holding the column."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..text import TextSource

_log = logging.getLogger(__name__)

_SINGLE_PRECISION = 2e-7
"""Many oscilloscopes compute their times in it."""
_SIX_DIGITS = 1e-5
"""The relative step of a number that is printed with six digits, at its coarsest."""
_MANY_STEPS = 100
"""Short steps. More than this are the rounding of the print, and not a few damaged rows."""
_USUAL_STEPS = 10_000
"""The first steps, whose median stands for all in a message."""
_SHORT_STEP = 0.9
"""Of the usual step. Lost rows make only long steps, so a shorter one comes from rounding."""
_LOST_ROW = 0.25
"""Of a step. A lost row puts its neighbours half a step off the line, or 0.3 in the shortest files."""
_HARMLESS = 0.01
"""Of a step. Scatter this small hides no lost row, however many digits are printed."""
_LEAST_SLACK, _SLACK_PER_TICK = 1e-9, 1e-13
"""Of a step: the rounding of the line's own sums, which grows with their length."""
_LARGE_TICK = 0.1
"""Of the largest. Only the top decade shows the coarsest rounding of the print."""
_DOUBLE_DIGITS = 15
_MOST_PLACES = 8
"""Beyond this, the instrument's single precision outweighs the print's rounding."""
_WHOLE = 1e-4
"""How near a scaled tick lies to a whole number if it has no further digits."""

_Blocks = Iterator[tuple[Sequence[int], Array]]
"""Ticks, with the line of each."""


@dataclass
class TickLine:
    """The least-squares line through ticks that come block by block."""

    count: int = 0
    first: float = 0.0
    largest: float = 0.0
    are_whole: bool = True
    _sum: float = 0.0
    _moment: float = 0.0

    def add(self, ticks: Array) -> None:
        if not self.count:
            self.first = float(ticks[0])
        # From the first tick, so that a late start costs no digits.
        elapsed = ticks - self.first
        self._sum += float(elapsed.sum())
        self._moment += float((self.count + np.arange(len(ticks))) @ elapsed)
        self.count += len(ticks)
        self.largest = max(self.largest, float(np.abs(ticks).max()))
        self.are_whole = self.are_whole and bool(np.all(ticks % 1 == 0))

    @property
    def middle(self) -> float:
        return (self.count - 1) / 2

    @property
    def step(self) -> float:
        return (self._moment - self.middle * self._sum) / (self.count * (self.count**2 - 1) / 12)

    def residuals(self, position: int, ticks: Array) -> Array:
        """How far ticks lie off the line, the first of them being at that position in the column."""
        offsets = position + np.arange(len(ticks)) - self.middle
        return ticks - self.first - self._sum / self.count - self.step * offsets


def even_step(file: TextSource, line: TickLine, blocks: Callable[[], _Blocks]) -> float:
    """The step between ticks, which must be even but for the rounding of their print."""
    step, scatter, places, short_steps, position = line.step, 0.0, 0, 0, 0
    for _, ticks in blocks():
        scatter = max(scatter, float(np.abs(line.residuals(position, ticks)).max()))
        places = max(places, _places(ticks[np.abs(ticks) > _LARGE_TICK * line.largest]))
        short_steps += np.count_nonzero(np.diff(ticks) < _SHORT_STEP * step)
        position += len(ticks)
    most = _LOST_ROW * step
    if short_steps > _MANY_STEPS:  # A deep record has outrun its digits.
        most = max(most, _SIX_DIGITS * step * line.count)
    if not step > 0 or scatter > np.clip(_rounding(line.largest, places), _HARMLESS * step, most):
        raise _uneven(file, blocks())
    if scatter > _LOST_ROW * step:
        _log.warning(
            "%s: the times have too few digits to show a lost row. They are assumed to be evenly spaced.",
            file.name,
        )
    # The roundest step that fits as well, so that exports at one setting share one frequency axis.
    slack = max(scatter, step * max(_LEAST_SLACK, _SLACK_PER_TICK * line.count))
    for digits in range(_DOUBLE_DIGITS):
        for simple in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}") or step):
            if abs(simple - step) * line.middle <= slack:
                return simple
    return step


def _places(ticks: Array) -> int:
    """How many digits the ticks have after their first, up to `_MOST_PLACES`."""
    with np.errstate(all="ignore"):
        leading = ticks / 10 ** np.floor(np.log10(np.abs(ticks)))
        for places in range(_MOST_PLACES):
            scaled = leading * 10**places
            if np.all(np.abs(scaled - np.round(scaled)) < _WHOLE):
                return places
    return _MOST_PLACES


def _rounding(largest: float, places: int) -> float:
    """The last printed digit of the largest tick, plus the instrument's own rounding."""
    return float(10 ** (np.floor(np.log10(largest)) - places) + _SINGLE_PRECISION * largest)


def _uneven(file: TextSource, blocks: _Blocks) -> InputError:
    """An error at the step that is furthest from the usual one."""
    previous, early, shortest, longest = np.zeros(0), np.zeros(0), (np.inf, 0), (-np.inf, 0)
    for lines, ticks in blocks:
        steps, previous = np.diff(ticks, prepend=previous), ticks[-1:]
        if len(steps):
            early = np.concatenate([early, steps])[:_USUAL_STEPS]
            ends = lines[-len(steps) :]
            shortest = min(shortest, (steps.min(), ends[int(steps.argmin())]), key=lambda pair: pair[0])
            longest = max(longest, (steps.max(), ends[int(steps.argmax())]), key=lambda pair: pair[0])
    usual = np.median(early)
    # One wrong tick spoils two steps alike, and its own line is the earlier.
    step, line = max(shortest, longest, key=lambda pair: (float(f"{abs(pair[0] - usual):.5e}"), -pair[1]))
    return file.error(
        line,
        f"the time steps are uneven or do not advance: {step:g} here, and usually {usual:g}. "
        "Export one unbroken record, with all the digits of its times.",
    )
