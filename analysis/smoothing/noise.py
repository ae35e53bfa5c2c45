"""How much noise neighbouring channels share. That decides how far smoothing lowers it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

_LAGS = np.arange(1, 33)
_MOST_CORRELATION = 0.97
_FEWEST_PAIRS = 200
"""Fewer pairs of neighbours leave their correlation uncertain by over 0.07."""
_LEAST_VARIANCE = 0.02
"""Residuals this far below the stated noise are from a computed table, and show no correlation."""


@dataclass(frozen=True)
class Neighbours:
    """Noise whose correlation between channels k apart is ρ^(k²), as a bell-shaped response gives."""

    correlation: float = 0.46
    """ρ. The default is that of polbench's own correlator, whose `sharing` is `CHANNEL_CORRELATION`."""

    @property
    def sharing(self) -> float:
        """The variance of a mean over many channels, over what independent channels would give."""
        return float(1 + 2 * (self.correlation ** (_LAGS**2)).sum())

    def variance_of_sum(self, count: Array) -> Array:
        """For sums of `count` adjacent channels, each of unit variance."""
        lags = _LAGS[self.correlation ** (_LAGS**2) > 1e-3]
        shared = (2 * np.maximum(count - lag, 0) * self.correlation ** (lag**2) for lag in lags)
        return sum(shared, 1.0 * count)


def measure_neighbours(residuals: Array, used: Array, fitted_share: float) -> Neighbours:
    """The correlation that a fit's normalized residuals (S, F) show, or the default if they cannot.

    `fitted_share` is the part of the noise that went into the curves, which neighbours share in full.
    """
    pairs = used[1:] & used[:-1]
    first, second = residuals[:, :-1][:, pairs], residuals[:, 1:][:, pairs]
    if first.size < _FEWEST_PAIRS or np.mean(first**2) < _LEAST_VARIANCE:
        return Neighbours()
    seen = 2 * np.sum(first * second) / np.sum(first**2 + second**2)
    # One standard error more, since too low a value would understate the uncertainty.
    correlation = fitted_share + (1 - fitted_share) * seen + (1 - seen**2) / np.sqrt(first.size)
    return Neighbours(float(np.clip(correlation, 0, _MOST_CORRELATION)))
