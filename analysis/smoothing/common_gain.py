"""Keeping the gain that all of c shares apart from the ratios that say what it does to polarization.

Strong signals and free levels fix the ratios far better than that gain. Curves through the elements would
each keep another part of its noise, and so turn it into cross-polarization.
"""

import numpy as np

from ..arrays import Array
from ..solution.calibration import C_PARTS, PARAMETER_COUNT

_CLEAR_SIGMAS = 10
"""Dividing by a value is linear enough this far from zero."""
_MOST_LEFT = 0.5
"""If the ratios have less than this share of the elements' variance, the common gain has the rest."""


def is_worth_parting(x: Array, covariance: Array, part: int, has_free_levels: bool) -> bool:
    """Whether to smooth parameters (F, 12) as ratios to one real part of c."""
    if (x[:, part] ** 2 <= _CLEAR_SIGMAS**2 * covariance[:, part, part]).any():
        return False
    others, jacobian = _others(part), scaled(x, part, -1)[1]
    of_ratios = (jacobian @ covariance @ jacobian.swapaxes(1, 2))[:, others, others].sum(axis=1)
    share = of_ratios * x[:, part] ** 2 / covariance[:, others, others].sum(axis=1)
    return has_free_levels or bool(np.median(share) < _MOST_LEFT)


def scaled(x: Array, part: int, power: int) -> tuple[Array, Array]:
    """Parameters (F, 12) with c's other parts multiplied by a power of one part, and the Jacobian."""
    others, factor = _others(part), x[:, [part]] ** power
    result, jacobian = x.copy(), np.tile(np.eye(PARAMETER_COUNT), (len(x), 1, 1))
    result[:, others] *= factor
    jacobian[:, others, others] = factor
    jacobian[:, others, part] = power * result[:, others] / x[:, [part]]
    return result, jacobian


def _others(part: int) -> Array:
    return np.delete(np.arange(PARAMETER_COUNT)[C_PARTS], part)
