"""How wrong the degree of polarization can be without a correction: Tyler's step d [53].

`dop` is the input's true γ. `epsilon` is the apparent γ of an unpolarized input, which
`instrumental_polarization` gives for a known c.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array


def apparent_dop_range(dop: ArrayLike, epsilon: ArrayLike) -> tuple[Array, Array]:
    """The least and the greatest apparent γ over all inputs of that γ. Both are reached."""
    dop, epsilon = np.asarray(dop), np.asarray(epsilon)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(dop - epsilon) / (1 - epsilon * dop), (dop + epsilon) / (1 + epsilon * dop)


def exact_error_bound(dop: ArrayLike, epsilon: ArrayLike) -> Array:
    """The greatest |Δγ/γ| over all inputs of that γ."""
    dop = np.asarray(dop)
    least, greatest = apparent_dop_range(dop, epsilon)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(greatest - dop, dop - least) / dop


def tyler_error_bound(dop: ArrayLike, epsilon: ArrayLike, fraction: ArrayLike = 1.0) -> Array:
    """|Δγ/γ| as published [53]: exact where γ reads high, but too small where it reads low.

    `fraction` is the share of the polarized power in the polarization that the receiver favours.
    The expression is greatest at 1.
    """
    dop, epsilon, excess = np.asarray(dop), np.asarray(epsilon), 2 * np.asarray(fraction) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        return epsilon * (1 - dop) * (1 + excess * dop) / (dop * (1 + epsilon * excess * dop))
