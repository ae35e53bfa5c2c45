"""Fully polarized waves, and one antenna's response to them: Tyler's equations [1–5].

The time factor is e^{+jωt} and e1 × e2 points along the propagation, so p = +j is left-hand (IEEE).
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, outer
from .coherency import stokes


def complex_polarization(field: ArrayLike) -> Array:
    """The complex polarization p = E2/E1 of a field [1].

    Args:
        field: Complex fields (E1, E2), of shape (..., 2).

    Returns:
        p (...), which is infinite for a field along e2, and NaN for no field.
    """
    field = np.asarray(field, dtype=complex)
    first, second = field[..., 0], field[..., 1]
    with np.errstate(all="ignore"):
        return np.where((first == 0) & (np.abs(second) > 0), np.inf, second / first)


def jones_vector(p: ArrayLike) -> Array:
    """The field of unit flux that has polarization p [1, 4].

    Args:
        p: Complex polarizations E2/E1, of any shape. Infinity stands for a field along e2.

    Returns:
        Complex (E1, E2), of shape (..., 2), with E1 real.
    """
    p = np.asarray(p, dtype=complex)
    with np.errstate(invalid="ignore"):
        first = 1 / np.hypot(1, np.abs(p))
        return np.stack([first, np.where(np.isinf(p), 1, p * first)], axis=-1)


def orthogonal_polarization(p: ArrayLike) -> Array:
    """−1/p* [2]: the same ellipse, turned by 90° and of the other hand.

    Args:
        p: Complex polarizations E2/E1, of any shape. Infinity stands for a field along e2.

    Returns:
        Complex polarizations in the shape of `p`.
    """
    return complex_polarization(np.conj(jones_vector(p)[..., ::-1]) * [1, -1])


def are_orthogonal(p: ArrayLike, other: ArrayLike, tolerance: float = 1e-9) -> Array:
    """Whether two polarizations are orthogonal: p p'* = −1 [2].

    Args:
        p: Complex polarizations E2/E1, of any shape. Infinity stands for a field along e2.
        other: The polarizations p' to compare with.
        tolerance: The largest overlap of the two unit fields that counts as none.

    Returns:
        A boolean array in the broadcast shape of `p` and `other`.
    """
    return np.sqrt(antenna_response(p, other)) <= tolerance


def ellipse(p: ArrayLike) -> tuple[Array, Array]:
    """The ellipse of a fully polarized wave, as `ellipse_from_stokes` defines it.

    Args:
        p: Complex polarizations E2/E1, of any shape. Infinity stands for a field along e2.

    Returns:
        (angle_deg, ellipticity_deg), each in the shape of `p`.
    """
    return ellipse_from_stokes(stokes(outer(jones_vector(p))))


def ellipse_from_stokes(s: ArrayLike) -> tuple[Array, Array]:
    """The ellipse of a wave's polarized part.

    The angle of the major axis runs from e1 towards e2, within ±90°. The ellipticity is the arctangent
    of minor over major axis, within ±45°, and has the sign of V: positive is right-hand.

    Args:
        s: Stokes vectors (I, Q, U, V), of shape (..., 4), in any unit of power.

    Returns:
        (angle_deg, ellipticity_deg), each (...). Both are NaN where there is no polarized part.
    """
    _, q, u, v = np.moveaxis(np.asarray(s, dtype=float), -1, 0)
    linear = np.hypot(q, u)
    to_degrees = np.where(np.hypot(linear, v) > 0, 90 / np.pi, np.nan)
    return np.arctan2(u, q) * to_degrees, np.arctan2(v, linear) * to_degrees


def antenna_voltage(gains: ArrayLike, field: ArrayLike) -> Array:
    """An antenna's voltage c1 E1 + c2 E2, where c1 and c2 are its gains along e1 and e2 [3].

    Args:
        gains: The antenna's complex gains (c1, c2), of shape (..., 2).
        field: Complex fields (E1, E2), of shape (..., 2).

    Returns:
        Complex voltages (...), in the unit of the gains times that of the field.
    """
    return np.sum(np.multiply(gains, field), axis=-1)


def antenna_polarization(gains: ArrayLike) -> Array:
    """The polarization that an antenna responds to most: p_a = (c2/c1)* [3].

    Args:
        gains: The antenna's complex gains (c1, c2), of shape (..., 2).

    Returns:
        Complex polarizations (...).
    """
    return complex_polarization(np.conj(gains))


def antenna_response(p: ArrayLike, p_antenna: ArrayLike) -> Array:
    """The power received from a wave p, over that from a matched wave of the same flux [5].

    Args:
        p: Complex polarizations E2/E1, of any shape. Infinity stands for a field along e2.
        p_antenna: The antenna's polarization, as `antenna_polarization` gives it.

    Returns:
        A ratio from 0 to 1, in the broadcast shape of the arguments.
    """
    return np.abs(antenna_voltage(np.conj(jones_vector(p_antenna)), jones_vector(p))) ** 2
