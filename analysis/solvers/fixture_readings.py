"""A route's transmission from a vector voltmeter's readings at the ends of its cables."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def mean_transmission(repeats: Sequence[Sequence[Array]]) -> tuple[Array, Array]:
    """The transmission (F, 2), and the noise on its size and its phase (F, 2), relative and in radians.

    `repeats[f][i]` holds every reading of input i at frequency f. The noise is pooled over the frequencies.
    """
    mean = np.array([[cell.mean() for cell in row] for row in repeats])
    variance = np.array([[cell.var() / max(len(cell) - 1, 1) for cell in row] for row in repeats])
    return mean, np.minimum(np.sqrt(variance.mean(axis=0) / 2) / np.abs(mean), 1)


def common_errors(errors: Array) -> tuple[float, complex]:
    """What K relative errors (K, 2) of the readings of the two inputs add up to.

    Returns the relative uncertainty of the level of both, and that of one against the other, whose real
    part is for the size and whose imaginary part is for the phase.
    """
    balance = np.diff(errors, axis=1)
    level = float(np.linalg.norm(errors.mean(axis=1).real))
    return level, complex(np.linalg.norm(balance.real), np.linalg.norm(balance.imag))
