"""How wrong the degree of polarization can be without a correction: Tyler's step d [53].

`dop` is the input's true γ. `epsilon` is the apparent γ of an unpolarized input, which
`instrumental_polarization` gives for a known c.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array


def apparent_dop_range(dop: ArrayLike, epsilon: ArrayLike) -> tuple[Array, Array]:
    """The least and the greatest apparent γ over all inputs of that γ. Both are reached.

    Args:
        dop: The input's true degree of polarization γ, from 0 to 1, of any shape.
        epsilon: The apparent γ of an unpolarized input, as `instrumental_polarization` gives it.

    Returns:
        (least, greatest), each in the broadcast shape of the arguments.
    """
    dop, epsilon = np.asarray(dop), np.asarray(epsilon)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(dop - epsilon) / (1 - epsilon * dop), (dop + epsilon) / (1 + epsilon * dop)


def exact_error_bound(dop: ArrayLike, epsilon: ArrayLike) -> Array:
    """The greatest |Δγ/γ| over all inputs of that γ. It is the exact form of [53].

    Args:
        dop: The input's true degree of polarization γ, from 0 to 1, of any shape.
        epsilon: The apparent γ of an unpolarized input, as `instrumental_polarization` gives it.

    Returns:
        The error as a share of γ, in the broadcast shape of the arguments.
    """
    dop = np.asarray(dop)
    least, greatest = apparent_dop_range(dop, epsilon)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(greatest - dop, dop - least) / dop


def tyler_error_bound(dop: ArrayLike, epsilon: ArrayLike, fraction: ArrayLike = 1.0) -> Array:
    """|Δγ/γ| as published [53]: exact where γ reads high, but too small where it reads low.

    Args:
        dop: The input's true degree of polarization γ, from 0 to 1, of any shape.
        epsilon: The apparent γ of an unpolarized input, as `instrumental_polarization` gives it.
        fraction: The share of the polarized power, from 0 to 1, in the polarization that the receiver
            favours. The expression is greatest at 1.

    Returns:
        The error as a share of γ, in the broadcast shape of the arguments.
    """
    dop, epsilon, excess = np.asarray(dop), np.asarray(epsilon), 2 * np.asarray(fraction) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        return epsilon * (1 - dop) * (1 + excess * dop) / (dop * (1 + epsilon * excess * dop))
