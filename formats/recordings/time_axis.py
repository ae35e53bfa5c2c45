"""The step of a printed time or index column."""

import numpy as np

from ...analysis.arrays import Array
from ..text import TextFile

_SINGLE_PRECISION = 2e-7
"""Many oscilloscopes compute their times in it."""


def even_step(file: TextFile, lines: Array, ticks: Array) -> float:
    """The step between ticks, which must be even but for the rounding of their print."""
    count = np.arange(len(ticks)) - (len(ticks) - 1) / 2
    step = float(count @ (ticks - ticks.mean()) / (count @ count))
    scatter = float(np.max(np.abs(ticks - ticks.mean() - step * count)))
    # A lost row puts its neighbours half a step off the line, or 0.3 in the shortest files.
    if not step > 0 or scatter > np.clip(_rounding(ticks), 0.01 * step, 0.25 * step):
        steps = np.diff(ticks)
        worst = int(np.argmax(np.abs(steps - np.median(steps))))
        raise file.error(
            int(lines[worst + 1]),
            f"the time steps are uneven or do not advance: {steps[worst]:g} here, and usually "
            f"{np.median(steps):g}. Export one unbroken record, with all the digits of its times.",
        )
    # The roundest step that fits as well, so that exports at one setting share one frequency axis.
    for digits in range(15):
        for simple in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}") or step):
            if abs(simple - step) * count[-1] <= max(scatter, 1e-9 * step):
                return simple
    return step


def _rounding(ticks: Array) -> float:
    """The last printed digit of the largest ticks, plus the instrument's own rounding."""
    sizes = np.abs(ticks)
    large = sizes[sizes > sizes.max() / 10]
    with np.errstate(all="ignore"):
        decades = 10 ** np.floor(np.log10(large))
        digits = (large / decades * 10**place for place in range(8))
        places = next((k for k, each in enumerate(digits) if np.all(np.abs(each - np.round(each)) < 1e-4)), 8)
    return float(decades.max() / 10**places + _SINGLE_PRECISION * sizes.max())
