"""A pair of arbitrary antennas as a matrix c (..., 2, 2): Tyler's equations [15–22]."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, adjoint, determinant, inverse, product, trace, transform
from .coherency import Basis, degree_of_polarization, from_stokes, polarized_power, stokes
from .waves import are_orthogonal, complex_polarization, jones_vector, orthogonal_polarization


def distort(c: ArrayLike, j: ArrayLike, noise: ArrayLike = 0) -> Array:
    """What the receiver measures: J' = c J c^H + N [16, 22, 44].

    `noise` is N (..., 2, 2), or one number for that much uncorrelated power in each output.
    """
    return transform(np.asarray(c), np.asarray(j)) + _noise_matrix(noise)


def correct(c: ArrayLike, measured: ArrayLike, noise: ArrayLike = 0) -> Array:
    """What went in: J = c⁻¹ (J' − N) c⁻ᴴ. It undoes `distort`, and is not finite where c is singular."""
    with np.errstate(invalid="ignore"):
        return transform(inverse(np.asarray(c)), np.asarray(measured) - _noise_matrix(noise))


def coherency_transform(c: ArrayLike) -> Array:
    """M = c ⊗ c* (..., 4, 4), which acts on (J11, J12, J21, J22) [22]."""
    c = np.asarray(c, dtype=complex)
    return np.einsum("...ik,...jl->...ijkl", c, np.conj(c)).reshape(*c.shape[:-2], 4, 4)


def mueller(c: ArrayLike, basis: Basis = "linear") -> Array:
    """The real matrix (..., 4, 4) that acts on (I, Q, U, V) as c acts on fields in that basis."""
    responses = transform(np.asarray(c)[..., None, :, :], from_stokes(np.eye(4), basis))
    return np.swapaxes(stokes(responses, basis), -1, -2)


def output_polarizations(c: ArrayLike, p1: ArrayLike = 0) -> Array:
    """The polarization (..., 2) that each output responds to most [15–17].

    Input 1 is the unit field of polarization `p1` and input 2 the orthogonal one, as `jones_vector`
    gives them: 0 for a linear basis, −1j for a circular one.
    """
    inputs = np.stack([jones_vector(p1), jones_vector(orthogonal_polarization(p1))], axis=-2)
    return complex_polarization(product(np.conj(c), inputs))


def has_orthogonal_outputs(c: ArrayLike, tolerance: float = 1e-9) -> Array:
    """Whether the two outputs have orthogonal polarizations [18, 19], whatever their gains."""
    p = output_polarizations(c)
    return are_orthogonal(p[..., 0], p[..., 1], tolerance)


def is_unitary(c: ArrayLike, tolerance: float = 1e-9) -> Array:
    """Whether c is unitary but for a common gain [20, 21, 27, 28], and so keeps every wave's γ."""
    return instrumental_polarization(c) <= tolerance


def instrumental_polarization(c: ArrayLike) -> Array:
    """ε, the apparent γ of an unpolarized input [25, 26]."""
    return degree_of_polarization(_gram(np.asarray(c)))


def condition_number(c: ArrayLike) -> Array:
    """κ, the larger singular value of c over the smaller. Infinite where c is singular."""
    total, difference, twice_product = _singular_value_terms(np.asarray(c))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (total + difference) / twice_product


def ixr_db(c: ArrayLike) -> Array:
    """The intrinsic cross-polarization ratio ((κ + 1)/(κ − 1))²: 0 dB if singular, infinite if unitary."""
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
