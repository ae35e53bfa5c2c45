"""Turning the elements of c so that they vary slowly: one phase reference for the band, and no delay."""

import numpy as np

from ..arrays import Array
from ..solution.calibration import C_IMAG, C_PARTS, C_REAL, PARAMETER_COUNT
from .noise import Neighbours
from .search import is_significant, strongest_wave


def real_element(c: Array) -> Array | None:
    """(F,) the flat index of what the solver made real: c11 or c21. None if phases are absolute."""
    is_real = c[:, :, 0].imag == 0
    return np.where(is_real[:, 0], 0, 2) if is_real.any(axis=1).all() else None


def turned(x: Array, angle: Array) -> tuple[Array, Array]:
    """Parameters (F, 12) with each element of c turned by its angle (F, 4), and the Jacobian (F, 12, 12)."""
    jacobian, real = np.tile(np.eye(PARAMETER_COUNT), (len(x), 1, 1)), np.arange(PARAMETER_COUNT)[C_REAL]
    jacobian[:, real, real] = jacobian[:, real + 1, real + 1] = np.cos(angle)
    jacobian[:, real + 1, real], jacobian[:, real, real + 1] = np.sin(angle), -np.sin(angle)
    result = x.copy()
    result[:, C_PARTS] = (jacobian[:, C_PARTS, C_PARTS] @ x[:, C_PARTS, None])[..., 0]
    return result, jacobian


def referred_to(x: Array, element: Array) -> tuple[Array, Array]:
    """Parameters (F, 12) with one element (F,) of c made real in each channel, and the Jacobian."""
    rows, real = np.arange(len(x)), 2 * element
    x, jacobian = turned(x, -np.arctan2(x[rows, real + 1], x[rows, real])[:, None])
    x[rows, real + 1] = 0
    along = np.zeros_like(x)
    along[:, C_REAL], along[:, C_IMAG] = -x[:, C_IMAG], x[:, C_REAL]
    along /= x[rows, real, None]
    return x, jacobian - along[:, :, None] * jacobian[rows, real + 1][:, None]


def delay_angles(position: Array, c: Array, variance: Array) -> Array:
    """(F, 4) the straight line of phase that fits each element of c (F, 4), whose noise has that variance.

    An element that is lost in the noise takes the line of its output's other one. Its own strongest delay
    would be that of the noise, which the curve would then keep.
    """
    angles, is_clear = np.zeros(c.shape), np.zeros(4, bool)
    for element in np.flatnonzero((variance > 0).all(axis=0)):
        values = c[:, element] / np.sqrt(variance[:, element])
        cycles, power = strongest_wave(position, values[None])
        is_clear[element] = is_significant(2 * power / (len(c) * Neighbours().sharing), 2, 4 * len(c))
        if is_clear[element] and c[:, element].imag.any():
            slope = 2 * np.pi * cycles * position
            angles[:, element] = slope + np.angle(values @ np.exp(-1j * slope))
    borrows = ~is_clear & c.imag.any(axis=0)
    return np.where(borrows, angles[:, [1, 0, 3, 2]], angles)
