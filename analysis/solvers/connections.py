"""The noise that differs from one connection to the next, and N for matched loads.

Through mismatch, each connection returns the receiver's own noise in its own way. Where two or more have an
off state, the fit gives each an N of its own, so that none of this reaches c.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..arrays import Array
from ..measurement.repeats import Pooled
from ..solution.calibration import N_PARTS, PARAMETER_COUNT

_UNEXPLAINED_PROBABILITY = 1e-4
"""How often, in each channel, sound connections are taken to differ by more than was declared."""
_LEAST_EIGENVALUE = 1e-12
_CONTRASTS = slice(PARAMETER_COUNT, None)


def contrasts(pooled: Pooled) -> Array:
    """(F, S, K) the weights in each state of K differences between connections' N and the first one's.

    They sum to zero over the connections, so N is their mean. A state with no off state takes that mean.
    """
    offs = zip(pooled.connections, pooled.is_off, strict=True)
    names = list(dict.fromkeys(name for name, is_off in offs if is_off and name is not None))
    if len(names) < 2:
        return np.zeros((*pooled.n.shape, 0))
    member = np.array([[own == name for name in names] for own in pooled.connections])
    present = ((pooled.n > 0) & pooled.is_off) @ member
    member = member & present[:, None]
    count = np.maximum(present.sum(axis=1), 1)[:, None, None]
    weights = member - member.any(axis=2, keepdims=True) * present[:, None] / count
    is_later = np.cumsum(present, axis=1) > 1
    return (weights * is_later[:, None])[..., 1:]


@dataclass(frozen=True, eq=False)
class Reduction:
    """How the fit's P parameters give the 12 of c and N."""

    matrix: Array
    """(F, 12, P)"""
    unexplained: Array
    """(F, 12, 12) the covariance of N among connections that differ by more than their uncertainty."""


def reduce_to_matched(parameters: Array, covariance: Array) -> Reduction:
    """Take out of N what the differences between connections show of its errors.

    With perfect knowledge of the bench those differences would be zero. So they measure unknowns that are
    in N too, above all the noise that leaves the receiver. `parameters` is (F, P), and `covariance`
    (F, P, P) has the noise and every influence.
    """
    count, size = parameters.shape
    matrix = np.broadcast_to(np.eye(PARAMETER_COUNT, size), (count, PARAMETER_COUNT, size))
    unexplained = np.zeros((count, PARAMETER_COUNT, PARAMETER_COUNT))
    if size == PARAMETER_COUNT:
        return Reduction(matrix, unexplained)
    matrix = matrix.copy()
    covariance, differences = np.nan_to_num(covariance), np.nan_to_num(parameters[:, _CONTRASTS])
    weight = _inverse(covariance[:, _CONTRASTS, _CONTRASTS])
    chi2 = np.einsum("fa,fab,fb->f", differences, weight, differences)
    is_explained = (chdtrc(differences.shape[1], chi2) > _UNEXPLAINED_PROBABILITY)[:, None, None]
    matrix[:, N_PARTS, _CONTRASTS] = np.where(is_explained, -covariance[:, N_PARTS, _CONTRASTS] @ weight, 0)
    each = np.pad(differences.reshape(count, -1, 4), ((0, 0), (1, 0), (0, 0)))
    each -= each.mean(axis=1, keepdims=True)
    unexplained[:, N_PARTS, N_PARTS] = np.where(
        is_explained, 0, each.swapaxes(1, 2) @ each / (each.shape[1] - 1)
    )
    return Reduction(matrix, unexplained)


def _inverse(covariance: Array) -> Array:
    """It is scaled first, since the two outputs' gains may be far apart. Absent rows stay zero."""
    std = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    both = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(covariance * both, _LEAST_EIGENVALUE, hermitian=True) * both
