"""The rule that no measured table is extrapolated."""

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .quantities import format_quantity

_ROUNDING = 1e-12
"""Relative. A band edge that was computed may miss the file's last point in its last few bits."""


def covered(name: str, known_hz: Array, frequency_hz: ArrayLike) -> Array:
    """The frequencies as an array, if they all lie within the ascending `known_hz` of the file `name`."""
    wanted = np.asarray(frequency_hz, dtype=float)
    inside = (wanted >= known_hz[0] * (1 - _ROUNDING)) & (wanted / (1 + _ROUNDING) <= known_hz[-1])
    if not inside.all():
        raise InputError(
            f"{name} covers {_span(known_hz)}, but is needed at {_span(wanted)}, and is never "
            "extrapolated. Narrow the band, or use a file that covers it."
        )
    return np.clip(wanted, known_hz[0], known_hz[-1])


def _span(frequency_hz: Array) -> str:
    low, high = (format_quantity(float(end), "Hz") for end in (frequency_hz.min(), frequency_hz.max()))
    return low if low == high else f"{low} to {high}"
