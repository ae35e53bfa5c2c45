"""A two-channel direct-conversion radio, as it really is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .hardware import Array, phasor
from .rig import RadioSetting
from .scenario import Scenario

BITS = 12
IQ_REJECTION_DB = 45.0
"""Unless the fault iq-image makes it worse."""
_FULL_SCALE_V = 3.0
"""At a gain of 0 dB."""
_FLAT_SHARE = 0.84
"""Of the span. From there its filter falls to nothing at the span's edge."""


class Radio:
    """Each method follows `faults`, the chain's own table of the faults that are set now."""

    def __init__(self, scenario: Scenario, faults: Mapping[str, Any]) -> None:
        self._rng = rng = scenario.rng("radio")
        self._faults = faults
        self._gains = phasor(rng.uniform(-0.5, 0.5, 2), np.array([0, rng.uniform(0, 360)]))
        self._step_turns = rng.uniform(0, 2 * np.pi, (2, 2))
        self._image_deg = rng.uniform(0, 360, 2)
        self.offsets = self._draw_offsets()
        """(2,) complex, in fractions of full scale."""

    def _draw_offsets(self) -> Array:
        return 0.004 * self._rng.normal(size=4).view(complex)

    def tune(self) -> None:
        """Its dividers start afresh, which may turn channel 2 by half a cycle."""
        self.offsets = self._draw_offsets()
        if self.happens("phase-flip"):
            self._gains = self._gains * [1, -1]

    def happens(self, fault: str) -> bool:
        """Whether a fault that is set with a probability strikes this time."""
        return fault in self._faults and bool(self._rng.random() < self._faults[fault])

    def gains(self, setting: RadioSetting) -> Array:
        """(2,) in full scales for each volt. Each step of gain has an error and a phase of its own."""
        gain_db = np.array(setting.gain_db)
        size, turn = np.sin(gain_db + self._step_turns)
        return self._gains * phasor(gain_db + 0.1 * size, 2 * turn) / _FULL_SCALE_V

    def response(self, frequency_hz: Array, setting: RadioSetting) -> Array:
        """(F, 2), at the frequency on its inputs."""
        across = np.abs(frequency_hz - setting.centre_hz) / (setting.rate_hz / 2)
        skirt = np.clip((across - _FLAT_SHARE) / (1 - _FLAT_SHARE), 0, 1)
        return (0.5 + 0.5 * np.cos(np.pi * skirt))[:, None] * self.gains(setting)

    def images(self) -> Array:
        """(2,): the share of its own conjugate that unequal I and Q add to each channel."""
        return phasor(-self._faults.get("iq-image", IQ_REJECTION_DB), self._image_deg)

    def impaired(self, samples: Array) -> Array:
        """Complex samples (2, count) with their image and their offset. They are overwritten."""
        samples += self.images().astype(np.complex64)[:, None] * samples.conj()
        samples += self.offsets.astype(np.complex64)[:, None]
        return samples
