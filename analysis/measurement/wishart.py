"""The noise on an averaged coherency matrix, which is complex Wishart."""

import numpy as np

from ..arrays import Array, adjoint, matrix2, pack, product, trace, transform, unpack

ORTHONORMAL = np.array([1, 1, np.sqrt(2), np.sqrt(2)])
"""Scales `pack` so that the dot product of two matrices is the trace of their product."""

_LEAST_EIGENVALUE = 1e-7
"""As a share of the largest power: −70 dB, far below any real noise."""


def whitener(j: Array, power: Array) -> Array:
    """The triangular W with W J W^H = I.

    `power` (..., 2) is the largest power that each output shows in any state. It sets a floor far below
    any real noise, which keeps weights finite on tables whose noise has been subtracted or left out.
    """
    power = np.where(power > 0, power, 1.0)
    root = np.sqrt(power)
    a, d = j[..., 0, 0].real / power[..., 0], j[..., 1, 1].real / power[..., 1]
    b = j[..., 1, 0] / (root[..., 0] * root[..., 1])
    least = (a + d) / 2 - np.hypot((a - d) / 2, np.abs(b))
    lift = np.maximum(np.abs(least), _LEAST_EIGENVALUE) - least
    a, d = a + lift, d + lift
    rest = np.sqrt(d - np.abs(b) ** 2 / a)
    return matrix2(
        1 / (np.sqrt(a) * root[..., 0]), 0, -b / (a * rest * root[..., 0]), 1 / (rest * root[..., 1])
    )


def standardize(white: Array, n: Array, change: Array) -> Array:
    """A change in J' as four real numbers, each a standard normal variable if the change is noise."""
    return pack(transform(white, change)) * ORTHONORMAL * np.sqrt(n)[..., None]


def unit_changes(white: Array, n: Array) -> Array:
    """The four changes in J', (4, ..., 2, 2), that `standardize` maps to unit vectors. Zero where n is."""
    colour = np.linalg.inv(white) / np.sqrt(np.sqrt(np.where(n > 0, n, np.inf)))[..., None, None]
    return np.stack([transform(colour, unpack(unit)) for unit in np.diag(1 / ORTHONORMAL)])


def without_tone_noise(jacobian: Array, white: Array, tone: Array) -> Array:
    """`jacobian` (F, P, 4 S) on standardized data, where the part `tone` (F, S, 2, 2) of J' is steady.

    The covariance of J' is then that of noise alike to J', less that of noise alike to the tone.
    """
    along = pack(transform(white, tone)) * ORTHONORMAL
    root = 1 + np.sqrt(np.maximum(1 - (along**2).sum(axis=-1, keepdims=True), 0))
    by_state = jacobian.reshape(*jacobian.shape[:2], -1, 4)
    share = (by_state * along[:, None]).sum(axis=-1, keepdims=True)
    return (by_state - share * (along / root)[:, None]).reshape(jacobian.shape)


def draw_tone(tone: Array, noise: Array, n: Array, rng: np.random.Generator) -> Array:
    """As `draw`, for a steady tone in noise: the tone, the noise's average, and the beat of the two."""
    beat = (rng.standard_normal(tone.shape) + 1j * rng.standard_normal(tone.shape)) / np.sqrt(2)
    colour = np.linalg.inv(whitener(noise, pack(noise)[..., :2]))
    # A tone's matrix has rank one, so this is its square root.
    root = tone / np.sqrt(np.where(trace(tone) > 0, trace(tone), np.inf))[..., None, None]
    beat = product(product(root, beat), adjoint(colour)) / np.sqrt(n)[..., None, None]
    return tone + beat + adjoint(beat) + draw(noise, n, rng)


def draw(j: Array, n: Array, rng: np.random.Generator) -> Array:
    """A random average of n samples whose true coherency matrix is J, by Bartlett's decomposition."""
    shape = np.broadcast_shapes(j.shape[:-2], np.shape(n))
    n = np.broadcast_to(n, shape)
    below = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    factor = matrix2(np.sqrt(rng.gamma(n)), 0, below, np.sqrt(rng.gamma(n - 1)))
    colour = np.linalg.inv(whitener(j, pack(j)[..., :2]))
    root = product(colour, factor)
    return product(root, adjoint(root)) / n[..., None, None]
