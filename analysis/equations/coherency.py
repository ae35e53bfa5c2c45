"""The coherency matrix, its two parts and its Stokes parameters: Tyler's equations [6–14]."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, pack, trace, unpack
from ..errors import InputError

Basis = Literal["linear", "circular"]
"""What channels 1 and 2 are: e1 and e2, or right and left hand."""

# Where I, Q, U and V stand in (J11 + J22, J11 − J22, 2 Re J12, 2 Im J12).
_STOKES_ORDER = {"linear": [0, 1, 2, 3], "circular": [0, 2, 3, 1]}


def coherency_matrix(fields: ArrayLike) -> Array:
    """Average fields into J = <E E^H> [7]. `correlate` gives it frequency by frequency.

    Args:
        fields: Complex samples of (E1, E2), of shape (..., samples, 2).

    Returns:
        J (..., 2, 2), in the fields' unit squared.
    """
    fields = np.asarray(fields, dtype=complex)
    return np.swapaxes(fields, -1, -2) @ np.conj(fields) / fields.shape[-2]


def stokes(j: ArrayLike, basis: Basis = "linear") -> Array:
    """The Stokes parameters of a coherency matrix.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.
        basis: "linear" if channels 1 and 2 are e1 and e2, or "circular" if they are right and left hand.

    Returns:
        (I, Q, U, V), of shape (..., 4), in the unit of J. V is right minus left hand (IAU).
    """
    j11, j22, real, imaginary = np.moveaxis(pack(np.asarray(j)), -1, 0)
    terms = (j11 + j22, j11 - j22, 2 * real, 2 * imaginary)
    return np.stack([terms[index] for index in _stokes_order(basis)], axis=-1)


def from_stokes(s: ArrayLike, basis: Basis = "linear") -> Array:
    """The coherency matrix of Stokes parameters. It undoes `stokes`.

    Args:
        s: Stokes vectors (I, Q, U, V), of shape (..., 4), in any unit of power.
        basis: "linear" if channels 1 and 2 are e1 and e2, or "circular" if they are right and left hand.

    Returns:
        J (..., 2, 2), in the unit of `s`.
    """
    halves = np.asarray(s, dtype=float)[..., np.argsort(_stokes_order(basis))] / 2
    total, difference, real, imaginary = np.moveaxis(halves, -1, 0)
    return unpack(np.stack([total + difference, total - difference, real, imaginary], axis=-1))


def polarized_power(j: ArrayLike) -> Array:
    """The power of the polarized part, γ tr J = sqrt(Q² + U² + V²) [12, 13].

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        An array (...) in the unit of J.
    """
    j = np.asarray(j)
    return np.hypot(np.real(j[..., 0, 0] - j[..., 1, 1]), 2 * np.abs(j[..., 0, 1]))


def degree_of_polarization(j: ArrayLike) -> Array:
    """The degree of polarization γ [13], in a form that does not cancel near 0.

    It is not debiased, and a noisy difference of two states can exceed 1.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        γ (...), which is NaN where the total power is not positive.
    """
    return polarized_power(normalize(j))


def normalize(j: ArrayLike) -> Array:
    """Scale a coherency matrix to unit power.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        ρ = J / tr J (..., 2, 2), which is NaN where the total power is not positive.
    """
    j = np.asarray(j)
    power = trace(j)
    with np.errstate(invalid="ignore"):
        return j / np.where(power > 0, power, np.nan)[..., None, None]


def unpolarized_part(j: ArrayLike) -> Array:
    """The first term of [12]: equal, uncorrelated powers that sum to (1 − γ) tr J.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        Matrices (..., 2, 2) in the unit of J.
    """
    j = np.asarray(j)
    return ((trace(j) - polarized_power(j)) / 2)[..., None, None] * np.eye(2, dtype=complex)


def polarized_part(j: ArrayLike) -> Array:
    """The second term of [12]: one fully polarized wave, of power γ tr J.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        Matrices (..., 2, 2) in the unit of J.
    """
    return np.asarray(j) - unpolarized_part(j)


def polarization_state(j: ArrayLike) -> Array:
    """The matrix q [14]: the polarized part at unit power.

    Args:
        j: Coherency matrices (..., 2, 2), in any unit of power.

    Returns:
        q (..., 2, 2), which is NaN for an unpolarized wave.
    """
    return normalize(polarized_part(j))


def _stokes_order(basis: Basis) -> list[int]:
    if basis not in _STOKES_ORDER:
        raise InputError(f"The basis must be 'linear' or 'circular', not {basis!r}.")
    return _STOKES_ORDER[basis]
