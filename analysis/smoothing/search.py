"""Looking for what a curve has missed, in the normalized residuals (S, F) of one element's real series.

A channel that the curve leaves out has a residual of zero.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from .features import Features
from .noise import Neighbours

_FALSE_ALARM = 0.003
"""For each search of one element. Noise alone then gives a feature to a few calibrations in a hundred."""
_WIDEST_SHARE = 1 / 8
"""Of the band. A spline follows anything wider."""
_MARGIN_CHANNELS = 2
_STRONGEST_SHARE = 0.1
"""A strong feature bends the curve around it. So what has less of its χ² waits for the next fit."""
_LEAST_STEP_CHI2 = 16
"""Low, since the curve has taken up part of any step. The fit with the step then decides."""
_STEP_DOUBT = 24
"""A step of Δ in noise of σ is placed within 24 σ²/Δ² channels, more than 99 times in 100."""
_OVERSAMPLING = 8
_LONGEST_TRANSFORM = 2**21
_OFF_GRID = 0.05
_CELLS_IF_UNEVEN = 4


def strongest_wave(position: Array, series: Array) -> tuple[float, float]:
    """The cycles across the band at which series (S, F) have the most power in all, and that power.

    Positions run from 0 to 1. The power is |Σ y exp(−2πi cycles · position)|².
    """
    steps = np.diff(position)
    cell = float(np.median(steps))
    if np.abs(steps / cell - np.rint(steps / cell)).max() > _OFF_GRID:
        cell /= _CELLS_IF_UNEVEN
    cell = 1 / round(min(1 / cell, _LONGEST_TRANSFORM / _OVERSAMPLING - 1))
    cells = np.rint(position / cell).astype(int)
    grid = np.zeros((len(series), 1 << int(_OVERSAMPLING * cells[-1] - 1).bit_length()), complex)
    np.add.at(grid.T, cells, series.T)
    power = (np.abs(np.fft.fft(grid)) ** 2).sum(axis=0)
    cycles = np.fft.fftfreq(power.size, cell)
    peak = int(np.argmax(np.where(np.abs(cycles) * np.median(steps) <= 0.5, power, 0)))
    below, top, above = np.sqrt(power.take([peak - 1, peak, peak + 1], mode="wrap"))
    bend = 2 * top - below - above
    offset = np.clip((above - below) / (2 * bend), -1, 1) if bend > 0 else 0.0
    return float(cycles[peak] + offset * cycles[1]), float(top**2)


def is_significant(chi2: float, freedom: int, trials: int) -> bool:
    """Whether noise alone would seldom reach this χ² in any of so many trials."""
    return bool(chi2 > _threshold(freedom, trials))


def _threshold(freedom: int, trials: int) -> float:
    return float(chdtri(freedom, _FALSE_ALARM / trials))


def proposals(
    features: Features, position: Array, residuals: Array, neighbours: Neighbours
) -> Iterator[Features]:
    """The features with one more: an echo, a step or a resonance, wherever the residuals suggest one."""
    count, used = len(position), ~features.single
    cycles, power = strongest_wave(position, residuals)
    if is_significant(2 * power / (used.sum() * neighbours.sharing), 2 * len(residuals), 2 * count):
        yield replace(features, echoes=(*features.echoes, abs(cycles)))

    chi2, channel, width = _strongest_step(residuals, neighbours)
    if chi2 > _LEAST_STEP_CHI2:
        doubt = _MARGIN_CHANNELS + int(_STEP_DOUBT * width / (2 * chi2))
        near = np.abs(np.arange(count) + 0.5 - channel) < doubt
        yield replace(features.with_single(near), steps=(*features.steps, channel))

    misfits, worst = local_misfits(residuals, used, neighbours)
    if misfits.any():
        yield features.with_resonance(misfits, worst)


def local_misfits(residuals: Array, used: Array, neighbours: Neighbours) -> tuple[Array, int]:
    """(F,) the stretches where the curve clearly misses, with a margin, and the worst channel."""
    count = len(used)
    widths = _widths(count)

    def chi2(values: Array, width: int) -> Array:
        variance = neighbours.variance_of_sum(_sums(used, width))
        return (_sums(values, width) ** 2).sum(axis=0) / np.maximum(variance, 1)

    scans = [chi2(residuals, width) for width in widths]
    strongest, worst_width = max(zip(scans, widths, strict=True), key=lambda pair: pair[0].max())
    worst, misfits = int(np.argmax(strongest)) + worst_width // 2, np.zeros(count, bool)
    threshold = _threshold(len(residuals), 3 * count)
    if strongest.max() <= threshold:
        return misfits, worst
    level = max(threshold, _STRONGEST_SHARE * strongest.max())
    misfits[worst] = True
    explained = np.zeros(count, bool)
    # From the narrowest, and none far wider than the worst, so that a spike does not condemn all around it.
    for width in [each for each in widths if each <= 2 * worst_width]:
        starts, margin = np.flatnonzero(chi2(residuals * ~explained, width) > level), width // 2
        explained |= _stretches(
            starts - margin - _MARGIN_CHANNELS, width + 2 * (margin + _MARGIN_CHANNELS), count
        )
    return misfits | explained, worst


def _strongest_step(residuals: Array, neighbours: Neighbours) -> tuple[float, int, int]:
    """The largest χ² between two adjacent stretches, where the second starts, and their width."""
    found = []
    for width in _widths(residuals.shape[1]):
        sums = _sums(residuals, width)
        one, both = neighbours.variance_of_sum(np.array([width, 2 * width]))
        chi2 = ((sums[:, width:] - sums[:, :-width]) ** 2).sum(axis=0) / (4 * one - both)
        found.append((float(chi2.max()), int(np.argmax(chi2)) + width, width))
    return max(found)


def _widths(count: int) -> list[int]:
    return [2**power for power in range(int(np.log2(max(_WIDEST_SHARE * count, 1))) + 1)]


def _sums(values: Array, width: int) -> Array:
    """(..., F − width + 1) the sum of each run of `width` channels."""
    total = np.cumsum(values, axis=-1)
    return np.concatenate([total[..., width - 1 : width], total[..., width:] - total[..., :-width]], axis=-1)


def _stretches(starts: Array, width: int, count: int) -> Array:
    """(count,) True within `width` channels from any start."""
    opened, closed = (
        np.bincount(np.clip(at, 0, count), minlength=count + 1) for at in (starts, starts + width)
    )
    return np.cumsum(opened - closed)[:count] > 0
