"""A linearly polarized source on a mount that turns it about the line of sight."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .coherency import Basis

_TO_BASIS = {"linear": np.eye(2), "circular": np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)}


@dataclass(frozen=True)
class Orientation:
    """How the source stands in one state."""

    angle_deg: float
    """The mount's reading, which counts from e1 towards e2."""
    turned_over: bool = False
    """True if the source has been turned by 180° about the mount's zero line, which reverses its offset."""

    @property
    def side(self) -> int:
        """The sign with which the offset adds to the angle."""
        return -1 if self.turned_over else 1


@dataclass(frozen=True)
class SourceUncertainty:
    """Standard uncertainties of a rotating source, in degrees. None stands for "not declared"."""

    offset_deg: float | None = None
    """Of the angle between the source's polarization and the mount's zero line."""
    ellipticity_deg: float | None = None
    """Of its ellipticity angle, whose tangent is the minor axis over the major."""
    angle_deg: float | None = None
    """Of each setting of the mount."""
    turn_over_deg: float | None = None
    """How far turning the source over falls short of reversing the offset exactly."""


def linear_wave(angle_deg: float) -> Array:
    """(2,) the components along e1 and e2 of a unit wave that is linear at this angle."""
    return np.array([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))], complex)


def rotation(angle_deg: float, basis: Basis = "linear") -> Array:
    """(2, 2) turns a wave's components along e1 and e2 by an angle, and then gives them in a basis."""
    cosine, sine = linear_wave(angle_deg)
    return _TO_BASIS[basis] @ np.array([[cosine, -sine], [sine, cosine]])
