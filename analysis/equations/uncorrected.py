"""How a wave J appears behind uncorrected antennas c: Tyler's equations [23–34]."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, determinant, trace
from .coherency import degree_of_polarization, normalize, polarization_state, unpolarized_part
from .receiver import distort


def apparent_power(c: ArrayLike, j: ArrayLike) -> Array:
    """The total power at the outputs, tr J' [23, 33].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        An array (...), in the unit of J times that of c squared.
    """
    return trace(distort(c, j))


def apparent_determinant(c: ArrayLike, j: ArrayLike) -> Array:
    """det J' = |det c|² det J [24]. It stays zero for a fully polarized wave.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        A real array (...), in the unit of J' squared.
    """
    return np.abs(determinant(np.asarray(c))) ** 2 * np.real(determinant(np.asarray(j)))


def apparent_dop(c: ArrayLike, j: ArrayLike) -> Array:
    """γ', the degree of polarization of J' [26, 29].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        γ' (...), which is NaN where the outputs have no power.
    """
    return degree_of_polarization(distort(c, j))


def apparent_parts(c: ArrayLike, j: ArrayLike) -> tuple[Array, Array, Array]:
    """The parts I, II and III of ρ' = J' / tr J' [30–32], each (..., 2, 2).

    I looks unpolarized. II is the apparent polarized power γ' in the input's own state q. III is the
    rest, γ' (q' − q), which carries no power. An unpolarized input has no q: its II is zero, and its
    III holds all the polarization that c made.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        (I, II, III), which have no unit and sum to ρ'.
    """
    seen = normalize(distort(c, j))
    first = unpolarized_part(seen)
    is_unpolarized = (degree_of_polarization(j) == 0)[..., None, None]
    state = np.where(is_unpolarized, 0, polarization_state(j))
    second = degree_of_polarization(seen)[..., None, None] * state
    return first, second, seen - first - second


def unpolarized_share(c: ArrayLike, j: ArrayLike) -> Array:
    """The share of the output power that came from the input's unpolarized part [34]. It is not 1 − γ'.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        The share (...), from 0 to 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return apparent_power(c, unpolarized_part(j)) / apparent_power(c, j)
