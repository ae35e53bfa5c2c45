"""A pair of arbitrary antennas as a matrix c (..., 2, 2): Tyler's equations [15–22]."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, adjoint, determinant, inverse, product, trace, transform
from .coherency import Basis, degree_of_polarization, from_stokes, polarized_power, stokes
from .waves import are_orthogonal, complex_polarization, jones_vector, orthogonal_polarization


def distort(c: ArrayLike, j: ArrayLike, noise: ArrayLike = 0) -> Array:
    """What the receiver measures: J' = c J c^H + N [16, 22, 44].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        j: Coherency matrices (..., 2, 2), in any unit of power.
        noise: N (..., 2, 2) in the unit of J', or one number for that much uncorrelated power in each output.

    Returns:
        J' (..., 2, 2), in the unit of J times that of c squared.
    """
    return transform(np.asarray(c), np.asarray(j)) + _noise_matrix(noise)


def correct(c: ArrayLike, measured: ArrayLike, noise: ArrayLike = 0) -> Array:
    """What went in: J = c⁻¹ (J' − N) c⁻ᴴ. It undoes `distort` [44].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        measured: The measured J' (..., 2, 2).
        noise: N (..., 2, 2) in the unit of J', or one number for that much uncorrelated power in each output.

    Returns:
        J (..., 2, 2), which is not finite where c is singular.
    """
    with np.errstate(invalid="ignore"):
        return transform(inverse(np.asarray(c)), np.asarray(measured) - _noise_matrix(noise))


def coherency_transform(c: ArrayLike) -> Array:
    """The matrix M = c ⊗ c* [22].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.

    Returns:
        Complex M (..., 4, 4), which acts on (J11, J12, J21, J22).
    """
    c = np.asarray(c, dtype=complex)
    return np.einsum("...ik,...jl->...ijkl", c, np.conj(c)).reshape(*c.shape[:-2], 4, 4)


def mueller(c: ArrayLike, basis: Basis = "linear") -> Array:
    """The Mueller matrix of a receiver.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        basis: "linear" if channels 1 and 2 are e1 and e2, or "circular" if they are right and left hand.

    Returns:
        A real matrix (..., 4, 4) that acts on (I, Q, U, V) as c acts on fields in that basis.
    """
    responses = transform(np.asarray(c)[..., None, :, :], from_stokes(np.eye(4), basis))
    return np.swapaxes(stokes(responses, basis), -1, -2)


def output_polarizations(c: ArrayLike, p1: ArrayLike = 0) -> Array:
    """The polarization that each output responds to most [15–17].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        p1: The polarization of input 1: 0 for a linear basis, −1j for a circular one. Input 2 is the
            orthogonal one. Both are unit fields as `jones_vector` gives them.

    Returns:
        Complex polarizations (..., 2), one for each output.
    """
    inputs = np.stack([jones_vector(p1), jones_vector(orthogonal_polarization(p1))], axis=-2)
    return complex_polarization(product(np.conj(c), inputs))


def has_orthogonal_outputs(c: ArrayLike, tolerance: float = 1e-9) -> Array:
    """Whether the two outputs have orthogonal polarizations [18, 19], whatever their gains.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        tolerance: The largest overlap of the two unit fields that counts as none.

    Returns:
        A boolean array (...).
    """
    p = output_polarizations(c)
    return are_orthogonal(p[..., 0], p[..., 1], tolerance)


def is_unitary(c: ArrayLike, tolerance: float = 1e-9) -> Array:
    """Whether c is unitary but for a common gain [20, 21, 27, 28], and so keeps every wave's γ.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.
        tolerance: The largest instrumental polarization that counts as none.

    Returns:
        A boolean array (...).
    """
    return instrumental_polarization(c) <= tolerance


def instrumental_polarization(c: ArrayLike) -> Array:
    """ε, the apparent γ of an unpolarized input [25, 26].

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.

    Returns:
        ε (...), from 0 for a unitary c to 1 for a singular one.
    """
    return degree_of_polarization(_gram(np.asarray(c)))


def condition_number(c: ArrayLike) -> Array:
    """κ, the larger singular value of c over the smaller.

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.

    Returns:
        κ (...), from 1 for a unitary c to infinity for a singular one.
    """
    total, difference, twice_product = _singular_value_terms(np.asarray(c))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (total + difference) / twice_product


def ixr_db(c: ArrayLike) -> Array:
    """The intrinsic cross-polarization ratio ((κ + 1)/(κ − 1))², after Carozzi and Woan (2011).

    Args:
        c: The receiver's complex matrices (..., 2, 2), from input fields to output voltages.

    Returns:
        The ratio (...) in dB: 0 for a singular c, and infinite for a unitary one.
    """
    total, difference, twice_product = _singular_value_terms(np.asarray(c))
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10((total + twice_product) / difference)


def _singular_value_terms(c: Array) -> tuple[Array, Array, Array]:
    """σ1² + σ2², σ1² − σ2² and 2 σ1 σ2, with no square root of a difference to lose digits in."""
    with np.errstate(invalid="ignore"):
        gram = _gram(c)
        return trace(gram), polarized_power(gram), 2 * np.abs(determinant(c))


def _gram(c: Array) -> Array:
    return product(c, adjoint(c))


def _noise_matrix(noise: ArrayLike) -> Array:
    noise = np.asarray(noise)
    return noise * np.eye(2) if noise.ndim == 0 else noise
