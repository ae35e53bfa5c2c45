"""An antenna, which a test can put on the receiver's inputs in place of the fixture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...formats import InputError
from .hardware import Array
from .network import adjoint

Matrices = ArrayLike | Callable[[Array], ArrayLike]
"""One matrix (2, 2) for all frequencies, or a function from frequencies (F,) in Hz to (F, 2, 2)."""

_ROUNDING = 1e-9
"""The relative error that is allowed in an antenna that is just lossless, or a fully polarized signal."""


@dataclass(frozen=True, eq=False)
class Antenna:
    """A two-port that emits noise."""

    s: Matrices
    coherency_k: Matrices
    """All that it would deliver into matched loads, its own thermal noise included."""

    def s_at(self, frequency_hz: Array) -> Array:
        """(F, 2, 2)."""
        return _at(self.s, frequency_hz, "S-matrix")

    def coherency_at(self, frequency_hz: Array) -> Array:
        """(F, 2, 2) in kelvin."""
        return _at(self.coherency_k, frequency_hz, "coherency matrix")

    def check(self, frequency_hz: Array) -> None:
        """Raise `InputError` unless a real antenna could be like this at these frequencies (F,)."""
        if np.linalg.norm(self.s_at(frequency_hz), 2, axis=(1, 2)).max() > 1 + _ROUNDING:
            raise InputError("The antenna reflects more than it receives. Give a passive S-matrix.")
        coherency_k = self.coherency_at(frequency_hz)
        allowed_k = _ROUNDING * np.abs(coherency_k).max()
        is_hermitian = np.abs(coherency_k - adjoint(coherency_k)).max() <= allowed_k
        if not is_hermitian or np.linalg.eigvalsh(coherency_k).min() < -allowed_k:
            raise InputError(
                "No signal has this coherency matrix. Give a Hermitian one with no negative eigenvalue."
            )


def _at(given: Matrices, frequency_hz: Array, name: str) -> Array:
    values = np.asarray(given(frequency_hz) if callable(given) else given, complex)
    shape = (frequency_hz.size, 2, 2)
    if values.shape not in (shape, (2, 2)) or not np.isfinite(values).all():
        raise InputError(
            f"Cannot use the antenna's {name}, of shape {values.shape}. Give finite numbers of shape (2, 2), "
            "or a function of F frequencies that returns (F, 2, 2)."
        )
    return np.broadcast_to(values, shape)
