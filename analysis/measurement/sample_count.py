"""Whether a table's n is too high, judged by the scatter that is independent between channels."""

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, matrix2, pack, product
from .excess_scatter import chi2_median
from .wishart import standardize, whitener

_LAG = 4
"""A window's main lobe is about this many channels wide, so channels this far apart share no noise."""
_CELLS_PER_INDEPENDENT = 2.5
"""Each channel is in two differences (1.5), and shares noise with its neighbours (1.4 for a Hann window)."""
_SIGNIFICANCE = 1e-3
"""How often a right n is taken to be too high."""
_WILD_PROBABILITY = 1e-5
"""A difference as rare as this is interference. Leaving such out lowers the mean by under 0.02 %."""


def n_excess(mean: Array, n: Array, deviations: Array, rounds: Array) -> float:
    """The factor by which n is too high, or 1 if the repeats do not clearly show that it is.

    `mean` (F, S, 2, 2), `n` (F, S) and `deviations` (K, F, S, 2, 2) are as in `Pooled`. `rounds` (F, S)
    counts the rounds that have data, and is zero for a state that is not to be judged.

    Differences between channels cancel what is common to them. Too few samples also move the outputs'
    coherence, which no change of gain does. So gain jitter is not counted, whatever its course over the band.
    """
    paired = (rounds[_LAG:] == rounds[:-_LAG]) & (rounds[_LAG:] > 1)
    if paired.any(axis=1).sum() < _LAG:
        return 1.0
    changes, of_coherence = _standardized(mean, n, deviations)
    freedom = rounds[_LAG:][paired] - 1

    def variance(values: Array) -> tuple[float, float]:
        squares = ((values[:, _LAG:] - values[:, :-_LAG]) ** 2).sum(axis=(0, -1))[paired] / 2
        return _robust_variance(squares * freedom, freedom * values.shape[-1])

    (factor, count), (coherence, coherence_count) = variance(changes), variance(of_coherence)
    if coherence * coherence_count < factor * chdtri(coherence_count, 1 - _SIGNIFICANCE):
        factor, count = coherence, coherence_count
    return factor if factor * count > chdtri(count, _SIGNIFICANCE) else 1.0


def _standardized(mean: Array, n: Array, deviations: Array) -> tuple[Array, Array]:
    """The deviations over their noise (K, F, S, 4), and the part that changes the coherence (K, F, S, 1)."""
    power, cross = pack(mean)[..., :2], mean[..., 0, 1]
    # With J12 turned to be real, a change of gain looks alike in channels whose phases differ.
    real = matrix2(power[..., 0], np.abs(cross), np.abs(cross), power[..., 1])
    turn = matrix2(1, 0, 0, np.exp(1j * np.angle(cross)))
    changes = standardize(product(whitener(real, power.max(axis=1, keepdims=True)), turn), n, deviations)
    both = power.prod(axis=-1)
    rho = np.minimum(np.abs(cross) / np.sqrt(np.where(both > 0, both, np.inf)), 1)
    gradient = np.stack([rho / np.sqrt(2), -rho / np.sqrt(2), np.sqrt(1 - rho**2), 0 * rho], axis=-1)
    return changes, (changes * gradient).sum(axis=-1, keepdims=True)


def _robust_variance(squares: Array, freedom: Array) -> tuple[float, float]:
    """The scale of some χ² values, and the independent degrees of freedom that it rests on."""
    kinds, kind = np.unique(freedom, return_inverse=True)
    typical = np.median(squares / chi2_median(kinds)[kind])
    tame = squares <= typical * chdtri(kinds, _WILD_PROBABILITY)[kind]
    count = float(freedom[tame].sum())
    return float(squares[tame].sum()) / count, count / _CELLS_PER_INDEPENDENT
