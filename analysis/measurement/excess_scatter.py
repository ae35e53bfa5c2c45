"""Growing an uncertainty to match repeats that scatter more than noise explains."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, stdtrit

from ..arrays import Array
from .correlator import CHANNEL_CORRELATION

NORMAL_95 = 1.959964
"""A normal error lies within this many standard deviations with a probability of 95 %."""

_CHANNEL_SIGNIFICANCE = 1e-3
"""How often noise alone makes any one channel of the whole band look unsteady."""
_BAND_SIGNIFICANCE = 1e-4
"""How often noise alone makes one result look unsteady in the band's median."""
_MANY_ROUNDS = 8
_MANY_ROUNDS_SIGNIFICANCE = 0.05
"""The same with more rounds. A false alarm then widens an interval only a little."""
_CHANNELS_PER_INDEPENDENT = 4
"""Neighbouring channels share noise, and a median of variances wastes some data."""
_COMMON_SIGNIFICANCE = 1e-3
"""How often noise alone makes the band's mean of any result look unsteady."""
_FEWEST_CHANNELS = 8
"""With fewer, the band's mean shows little that single channels do not."""
_WILD_SIGMAS = 4
_BATCH_CHANNELS = 1024
"""Bounds the memory that the channels' correlation matrices take."""
_CORRELATION_RIDGE = 1e-4
"""Lets a correlation matrix be inverted when some results follow from the others."""


def chi2_median(freedom: ArrayLike) -> Array:
    """The median of χ² with that many degrees of freedom."""
    return chdtri(np.asarray(freedom), 0.5)


def independent_channels(count: int) -> float:
    """What a median over `count` channels is worth. It resists interference, and costs π/2 in variance."""
    return max(count / (CHANNEL_CORRELATION * np.pi / 2), 1)


def small_sample_factor(freedom: ArrayLike) -> Array:
    """What a variance from few repeats is multiplied by, so that ±1.96 u still covers 95 %."""
    return (stdtrit(np.maximum(freedom, 1), 0.975) / NORMAL_95) ** 2


def overdispersion(
    round_deviations: Array, covariance: Array, band_significance: float = _BAND_SIGNIFICANCE
) -> Array:
    """(F, P) the rounds' variance over that of `covariance` (F, P, P) where it is clearly above 1, else 1.

    `round_deviations` is (K, F, P). The band's median can show an excess that is too small for one
    channel to show, and one wild channel cannot move it.
    """
    freedom, variance = len(round_deviations) - 1, np.diagonal(covariance, axis1=-2, axis2=-1)
    live = np.isfinite(variance) & (variance > 0) & np.isfinite(round_deviations).all(axis=0)
    if freedom < 1 or not live.any():
        return np.ones_like(variance)
    scale = live / np.sqrt(np.where(live, variance, 1))
    z = np.moveaxis(np.nan_to_num(round_deviations) * scale, 0, -1)
    ratio, rows = (z**2).sum(axis=-1), live.any(axis=1)

    # All of a channel's parameters are tested at once: with few rounds, one alone would give false alarms.
    unsteady = np.zeros(len(z), bool)
    for start in range(0, len(z), _BATCH_CHANNELS):
        at = slice(start, start + _BATCH_CHANNELS)
        correlation = np.nan_to_num(covariance[at]) * scale[at, :, None] * scale[at, None]
        undo = np.linalg.inv(correlation + _CORRELATION_RIDGE * np.eye(variance.shape[1]))
        rank = np.maximum((undo * correlation).sum(axis=(1, 2)), 1)
        limit = chdtri(rank * freedom, _CHANNEL_SIGNIFICANCE / rows.sum())
        unsteady[at] = (z[at] * (undo @ z[at])).sum(axis=(1, 2)) * freedom > limit

    typical = np.median(ratio[rows], axis=0) * freedom / chi2_median(freedom)
    band_freedom = freedom * max(rows.sum() / _CHANNELS_PER_INDEPENDENT, 1)
    band = np.where(typical * band_freedom > chdtri(band_freedom, band_significance), typical, 1)
    return np.maximum(np.where(unsteady[:, None], ratio, 1), band)


def _common_excess(round_deviations: Array, covariance: Array, significance: float) -> Array:
    """(P,) the variance that the channels share, over that of one channel's noise.

    Jitter far too small for any channel to show can still outweigh the noise of the band's mean. This is zero
    unless the mean of some result clearly scatters.
    """
    freedom, variance = len(round_deviations) - 1, np.diagonal(covariance, axis1=-2, axis2=-1)
    live = np.isfinite(variance) & (variance > 0) & np.isfinite(round_deviations).all(axis=0)
    live &= live.sum(axis=0) >= _FEWEST_CHANNELS
    if freedom < 1 or not live.any():
        return np.zeros(variance.shape[1])
    z = np.nan_to_num(round_deviations) * live / np.sqrt(np.where(live, variance, 1))
    # Interference in a few channels is not common to the band.
    limit = _WILD_SIGMAS * np.maximum(np.median(np.abs(z), axis=1, keepdims=True), 1 / np.sqrt(freedom + 1))
    counts = np.maximum(live.sum(axis=0), 1)
    z, noise = np.clip(z, -limit, limit) / counts, CHANNEL_CORRELATION / counts
    in_mean = (z.sum(axis=1) ** 2).sum(axis=0)
    if not (in_mean * freedom > noise * chdtri(freedom, significance / live.any(axis=0).sum())).any():
        return np.zeros(variance.shape[1])
    # A delay turns a result's real and imaginary parts across the band, which hides them from a plain mean.
    by_delay = (np.abs(np.fft.rfft(z, 2 * z.shape[1], axis=1)) ** 2).sum(axis=0)
    turning = 2 * (by_delay[1:].max(axis=0) - noise)
    return np.maximum(np.maximum(in_mean - noise, turning), 0)


def scatter_covariance(round_deviations: Array, covariance: Array) -> Array:
    """(F, P, P) the covariance of `round_deviations` (K, F, P) beyond `covariance` (F, P, P)."""
    many_rounds = len(round_deviations) > _MANY_ROUNDS
    significance = _MANY_ROUNDS_SIGNIFICANCE if many_rounds else _BAND_SIGNIFICANCE
    ratio = overdispersion(round_deviations, covariance, significance)
    common = _common_excess(round_deviations, covariance, max(significance, _COMMON_SIGNIFICANCE))
    share = 1 - 1 / np.maximum(ratio, 1 + common)
    excess = np.moveaxis(np.nan_to_num(round_deviations) * np.sqrt(share), 0, -1)
    scatter = excess @ excess.swapaxes(-1, -2)
    scatter *= small_sample_factor(len(round_deviations) - 1)
    return scatter
