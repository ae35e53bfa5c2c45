"""Stacks of 2×2 matrices, and their real coordinates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Array = np.ndarray[Any, Any]


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose over the last two axes."""
    return np.conj(np.swapaxes(matrix, -1, -2))


def matrix2(m11: ArrayLike, m12: ArrayLike, m21: ArrayLike, m22: ArrayLike) -> Array:
    """Complex (..., 2, 2) matrices from their broadcast elements."""
    elements = np.stack(np.broadcast_arrays(m11, m12, m21, m22), axis=-1).astype(complex, copy=False)
    return elements.reshape(*elements.shape[:-1], 2, 2)


def product(a: Array, b: Array) -> Array:
    """a b. Spelt out because numpy's matmul is several times slower on stacks this small."""
    return a[..., :, :1] * b[..., :1, :] + a[..., :, 1:] * b[..., 1:, :]


def transform(c: Array, j: Array) -> Array:
    """c J c^H."""
    return product(product(c, j), adjoint(c))


def determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]


def trace(hermitian: Array) -> Array:
    return hermitian[..., 0, 0].real + hermitian[..., 1, 1].real


def inverse(matrix: Array) -> Array:
    """The inverse; not finite, rather than an exception, where a matrix is singular."""
    adjugate = matrix2(matrix[..., 1, 1], -matrix[..., 0, 1], -matrix[..., 1, 0], matrix[..., 0, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        return adjugate / determinant(matrix)[..., None, None]


def outer(vector: Array) -> Array:
    """v v^H for vectors (..., 2)."""
    return vector[..., :, None] * np.conj(vector[..., None, :])


def pack(hermitian: Array) -> Array:
    """(J11, J22, Re J12, Im J12): the order of a capture table's columns."""
    j12 = hermitian[..., 0, 1]
    return np.stack([hermitian[..., 0, 0].real, hermitian[..., 1, 1].real, j12.real, j12.imag], axis=-1)


def unpack(values: Array) -> Array:
    """The Hermitian matrices that `pack` flattened."""
    j12 = values[..., 2] + 1j * values[..., 3]
    return matrix2(values[..., 0], j12, np.conj(j12), values[..., 1])


def phase_step(below: Array, above: Array) -> Array:
    """The shortest turn from one complex number to another, in radians."""
    return (np.angle(above) - np.angle(below) + np.pi) % (2 * np.pi) - np.pi


def between_phasors(below: Array, above: Array, share: Array) -> Array:
    """The value a share of the way between two complex ones, linear in size and in phase."""
    magnitude = abs(below) + share * (abs(above) - abs(below))
    # Zero has no phase of its own, so it takes its neighbour's.
    start, end = np.where(below == 0, above, below), np.where(above == 0, below, above)
    return np.where(
        share == 0, below, magnitude * np.exp(1j * (np.angle(start) + share * phase_step(start, end)))
    )
