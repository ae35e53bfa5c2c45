"""Whether a corrected J is far from any that a wave can have."""

import numpy as np

from ..arrays import Array

_SIGMAS = 6
"""The test picks its own direction among four parameters, so noise passes this in 3e-7 of channels."""
_GAIN_DRIFT = 0.1
"""A gain that has fallen by 0.4 dB takes this share of N off an empty sky, which is no gross error."""


def leeway_share(n: Array) -> Array:
    """(F,) the share of what was subtracted that sound data of n samples (F,) may fall short by.

    The noise is allowed for here at its true size: with few samples, data that read low also
    understate their own uncertainty.
    """
    with np.errstate(divide="ignore"):
        return _GAIN_DRIFT + _SIGMAS / np.sqrt(n)


def is_unphysical(stokes: Array, covariance: Array) -> Array:
    """(F,) whether √(Q² + U² + V²) of Stokes vectors (F, 4) exceeds I, beyond their covariance (F, 4, 4)."""
    polarized = np.nan_to_num(stokes[:, 1:])
    length = np.linalg.norm(polarized, axis=1, keepdims=True)
    along = np.divide(polarized, length, out=np.zeros_like(polarized), where=length > 0)
    gradient = np.column_stack([np.ones(len(stokes)), -along])
    variance = np.einsum("fa,fab,fb->f", gradient, np.nan_to_num(covariance), gradient)
    return np.asarray(length[:, 0] - stokes[:, 0] > _SIGMAS * np.sqrt(np.maximum(variance, 0)))
