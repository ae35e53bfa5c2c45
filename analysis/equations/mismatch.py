"""Waves that bounce between a source and the receiver's inputs.

G (..., 2, 2) is the S-matrix that the source's two ends show, and R that of the two inputs. The matrix c
is defined for G = 0. A wave t that the source would send into matched loads arrives as M t.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, adjoint, inverse, product, transform, unpack

MISMATCH = "mismatch"
"""Its line in a budget."""
PARTS = (("in phase", 0.5**0.5), ("in quadrature", 0.5**0.5 * 1j))
"""A complex error of rms size 1 and of any phase, as two independent real errors."""

QUIETEST_K = 20.0
"""A receiver's noise temperature is taken as no less than this when its leaving noise is sized."""
_CORRELATION = 0.5
"""The rms correlation taken between the noise that leaves an input and the noise that goes forward.

It cannot exceed 1, and the leaving noise is itself taken at its likely greatest.
"""
_BETWEEN_INPUTS = np.array([[1, 0.5], [0.5, 1]])
"""Two amplifiers share noise only through the feed, so terms between the inputs are taken at half size."""


def bounce_matrix(g: Array, r: Array) -> Array:
    """M = (I − G R)⁻¹, (..., 2, 2): the sum of a wave and all its echoes."""
    return inverse(np.eye(2) - product(g, r))


def thermal_excess(g: Array, r: Array) -> Array:
    """The noise (..., 2, 2) of a passive source beyond that of matched loads, over their temperature.

    By Bosma's theorem the source emits I − G Gᴴ, and this bounces as any other wave does.
    """
    return transform(bounce_matrix(g, r), np.eye(2) - product(g, adjoint(g))) - np.eye(2)


def noise_wave_sizes_k(receiver_k: float, ambient_k: float) -> tuple[float, Array]:
    """Cautious sizes for the noise that leaves a receiver's inputs, which no network analyser measures.

    Returns its temperature Tr, and the rms size (2, 2) of its correlation X with the forward noise. An
    isolator or a lossy feed sends out the ambient temperature, and an amplifier seldom more than its own.
    """
    leaving_k = max(receiver_k, ambient_k)
    return leaving_k, _CORRELATION * np.sqrt(leaving_k * receiver_k) * _BETWEEN_INPUTS


def noise_wave_shifts_k(returned: Array, receiver_k: float, ambient_k: float) -> Iterator[tuple[str, Array]]:
    """What each unknown part of that noise adds to J (..., 2, 2), once `returned` = M G sends it back."""
    leaving_k, correlation_k = noise_wave_sizes_k(receiver_k, ambient_k)
    for row, column in np.ndindex(2, 2):
        for part, unit in PARTS:
            half = product(returned, unit * correlation_k * element(row, column))
            yield f"noise correlation X{row + 1}{column + 1}, {part}", half + adjoint(half)
    for name, unit in zip(("11", "22", "12, in phase", "12, in quadrature"), np.eye(4), strict=True):
        yield f"leaving noise T{name}", transform(returned, leaving_k * _BETWEEN_INPUTS * unpack(unit))


def reflection_errors(std: Array) -> Iterator[tuple[str, Array]]:
    """Independent errors (..., 2, 2) of a reciprocal two-port whose elements have these rms errors."""
    patterns = {"S11": element(0, 0), "S22": element(1, 1), "S21": element(0, 1) + element(1, 0)}
    for name, pattern in patterns.items():
        for part, unit in PARTS:
            yield f"{name}, {part}", unit * std * pattern


def element(row: int, column: int) -> Array:
    """The 2×2 matrix with a 1 in one place."""
    return np.outer(np.eye(2)[row], np.eye(2)[column])
