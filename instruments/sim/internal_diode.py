"""The receiver's own noise diode, coupled in just ahead of both preamplifiers."""

import numpy as np

from .hardware import Array, Diode, phasor
from .scenario import Scenario

_EXCESS_K = 400.0
_INCOHERENT_SHARE = 0.07
"""Real diodes show a coherence of about 0.93."""
_SKEW_S = 1e-9


class InternalDiode:
    """Unbalanced, elliptical and not fully polarized, as real ones are. It is also its supply's `Rig`."""

    def __init__(self, scenario: Scenario) -> None:
        rng = scenario.rng("internal diode")
        self._split = phasor(rng.uniform(-1, 1, 2), rng.uniform(-30, 30, 2))
        self.supply_v = 0.0

    def power_noise_source(self, supply_v: float) -> None:
        """Set the supply, in volts."""
        self.supply_v = supply_v

    def waves(self, frequency_hz: Array) -> Array:
        """(F, 2, waves) in √K at the preamplifiers. There are none while it is off."""
        if abs(self.supply_v - Diode.SUPPLY_V) > Diode.SUPPLY_TOLERANCE_V:
            return np.zeros((frequency_hz.size, 2, 0), complex)
        arms = self._split * np.exp(-2j * np.pi * frequency_hz[:, None] * [0, _SKEW_S])
        shared, own = np.sqrt(1 - _INCOHERENT_SHARE) * np.ones((2, 1)), np.sqrt(_INCOHERENT_SHARE) * np.eye(2)
        return np.sqrt(_EXCESS_K) * arms[:, :, None] * np.hstack([shared, own])
