"""Growing an uncertainty to match repeats that scatter more than noise explains."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, stdtrit

from ..arrays import Array

NORMAL_95 = 1.959964
_SIGNIFICANCE = 1e-3


def chi2_median(freedom: ArrayLike) -> Array:
    return chdtri(np.asarray(freedom), 0.5)


def small_sample_factor(freedom: ArrayLike) -> Array:
    """What a variance from few repeats is multiplied by, so that ±1.96 u still covers 95 %."""
    return (stdtrit(np.maximum(freedom, 1), 0.975) / NORMAL_95) ** 2


def overdispersion(pulls: Array, covariance: Array, band_significance: float = _SIGNIFICANCE / 10) -> Array:
    """(F, P) the rounds' variance over that of `covariance` (F, P, P) where it is clearly above 1, else 1.

    `pulls` is (K, F, P). The band's median can show an excess that is too small for one channel to
    show, and one wild channel cannot move it.
    """
    freedom, variance = len(pulls) - 1, np.diagonal(covariance, axis1=-2, axis2=-1)
    live = np.isfinite(variance) & (variance > 0) & np.isfinite(pulls).all(axis=0)
    if freedom < 1 or not live.any():
        return np.ones_like(variance)
    scale = live / np.sqrt(np.where(live, variance, 1))
    z = np.moveaxis(np.nan_to_num(pulls) * scale, 0, -1)
    ratio, rows = (z**2).sum(axis=-1), live.any(axis=1)

    # All of a channel's parameters are tested at once: with few rounds, one alone would cry wolf.
    correlation = np.nan_to_num(covariance) * scale[:, :, None] * scale[:, None]
    undo = np.linalg.inv(correlation + 1e-4 * np.eye(variance.shape[1]))
    rank = np.maximum((undo * correlation).sum(axis=(1, 2)), 1)
    unsteady = (z * (undo @ z)).sum(axis=(1, 2)) * freedom > chdtri(
        rank * freedom, _SIGNIFICANCE / rows.sum()
    )

    typical = np.median(ratio[rows], axis=0) * freedom / chi2_median(freedom)
    # Neighbouring channels share noise, and a median wastes some data: count a quarter of them.
    band_freedom = freedom * max(rows.sum() / 4, 1)
    band = np.where(typical * band_freedom > chdtri(band_freedom, band_significance), typical, 1)
    return np.maximum(np.where(unsteady[:, None], ratio, 1), band)


def scatter_covariance(pulls: Array, covariance: Array) -> Array:
    """The part of the rounds' own covariance that `covariance` (F, P, P) does not explain."""
    # With many rounds a false alarm widens an interval only a little, so less evidence is asked for.
    share = 1 - 1 / overdispersion(pulls, covariance, 0.05 if len(pulls) > 8 else _SIGNIFICANCE / 10)
    excess = np.moveaxis(np.nan_to_num(pulls) * np.sqrt(share), 0, -1)
    return excess @ excess.swapaxes(-1, -2) * small_sample_factor(len(pulls) - 1)
