"""What a change of each output's gain does to J': compression, and jitter from one capture to the next."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from ..arrays import Array, pack
from .capture_table import Influence
from .correlator import CHANNEL_CORRELATION
from .repeats import Pooled

COMPRESSION = "compression"
"""The name of the budget's line."""

_PER_DB = np.log(10) / 10
_TAIL = 0.9999
"""Jitter from few rounds is enlarged by Student's t at this quantile, since a test relies on its tail."""
_OWN_JITTER_RATIO = 3
"""A state that scatters this many times more than the rest, in variance, has jitter of its own."""


@dataclass(frozen=True, eq=False)
class Linearity(Influence):
    """Among a solver's influences, this asks for compression to be in the budget. It moves no injection."""

    std_db: float | None = None
    """The standard uncertainty of each output's gain in the strongest state, if other means give one."""


def linearity(std_db: float | None = None) -> Linearity:
    """Make the influence that puts a receiver's compression in the budget.

    Args:
        std_db: The standard uncertainty in dB of each output's gain in the strongest state, if the receiver's
            linearity is known by other means. Otherwise the table's own states bound it.

    Returns:
        An influence for `solve_fit`, `solve_tyler`, `solve_noise` or `solve_diode`.
    """
    return Linearity(COMPRESSION, COMPRESSION, {}, std_db=std_db)


def total_power(pooled: Pooled) -> Array:
    """(F, S, 2) the power that drives each output, as a mean over the band in the unit of J'.

    A tone is on at one frequency at a time, so each of its channels has a power of its own.
    """
    power, present = pack(pooled.mean)[..., :2], pooled.n > 0
    complete = present[:, present.any(axis=0)].all(axis=1, keepdims=True)
    counted = (present & complete if complete.any() else present)[..., None]
    mean = (power * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    return power if pooled.is_tone.any() else np.broadcast_to(mean, power.shape)


def gain_change(j: Array, gain_db: Array) -> Array:
    """The change of J' (..., 2, 2), to first order, when the outputs' gains rise by `gain_db` (..., 2)."""
    return j * (_PER_DB / 2 * (gain_db[..., :, None] + gain_db[..., None, :]))


def jitter_db2(pooled: Pooled, channels: Array) -> Array:
    """(S, 2, 2) the covariance in dB² of each state's two gains, from scatter that some channels share."""
    power, n = pack(pooled.mean[channels])[..., :2], pooled.n[channels]
    weight = n / np.maximum(n.sum(axis=0), np.finfo(float).tiny)
    scale = np.divide(1 / _PER_DB, power, out=np.zeros_like(power), where=power > 0)
    by_round = np.einsum("kfso,fso,fs->kso", pack(pooled.deviations[:, channels])[..., :2], scale, weight)
    scatter = np.einsum("kso,ksp->sop", by_round, by_round)
    relative = np.abs(pooled.mean[channels]) ** 2 * scale[..., :, None] * scale[..., None, :]
    share = weight / np.maximum(n.sum(axis=0), np.finfo(float).tiny) * min(CHANNEL_CORRELATION, len(n))
    noise = np.einsum("fsop,fs->sop", relative, share)

    present, freedom = n.any(axis=0), max(len(by_round) - 1, 1)
    usual = positive_part((scatter - noise)[present].mean(axis=0))
    has_own = np.einsum("soo->s", scatter - _OWN_JITTER_RATIO * (usual + noise)) > 0
    own = has_own[:, None, None] * positive_part(scatter - noise)
    return usual * (stdtrit(freedom * present.sum(), _TAIL) / ndtri(_TAIL)) ** 2 + own


def positive_part(matrix: Array, power: float = 1.0) -> Array:
    """Symmetric matrices (..., 2, 2) with their negative eigenvalues set to zero, raised to a power."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)
