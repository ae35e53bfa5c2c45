"""The steady, linear faults of a real receiver and digitizer: skirts, echo, delay, crosstalk and mirrors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .hardware import Array, delayed, phasor
from .scenario import Scenario
from .tuning import HALF_BAND_HZ, Tuning

ECHO_DELAY_S = 2e-6
_KNEE_CHANNELS = 0.15
"""How far a skirt's corner is rounded. One channel inside it, a 7 dB skirt takes about 0.001 dB."""


class LinearFaults:
    """Each method follows `faults`, the chain's own table of the faults that are set now."""

    def __init__(self, scenario: Scenario, tuning: Tuning, faults: Mapping[str, Any]) -> None:
        rng = scenario.rng("linear faults")
        self._tuning, self._faults = tuning, faults
        # In channels from the band's lower and upper edge (rows), for each output (columns).
        apart = rng.choice([-0.5, 0.5], (2, 1)) * rng.uniform(0.1, 0.3, (2, 1)) * np.array([1, -1])
        self._corners = rng.uniform(2.15, 2.85, (2, 1)) + apart
        self._echo_deg = rng.uniform(0, 360)
        self._crosstalk_deg = rng.uniform(0, 360, 2)
        self._mirror_deg = {name: rng.uniform(0, 360, 2) for name in ("image", "alias")}

    def amplifiers(self, frequency_hz: Array) -> Array:
        """(F, 2): what skirts and an echo multiply each amplifier's voltage gain by."""
        factors = np.ones((frequency_hz.size, 2), complex)
        if "filter-edges" in self._faults:
            factors *= phasor(-self._faults["filter-edges"] * self._channels_past_corner(frequency_hz))
        if "echo" in self._faults:
            echo = self._faults["echo"] / 100 * phasor(0.0, self._echo_deg)
            factors[:, 1] *= 1 + echo * delayed(frequency_hz, ECHO_DELAY_S)
        return factors

    def _channels_past_corner(self, frequency_hz: Array) -> Array:
        channel_hz = self._tuning.sample_rate_hz / self._tuning.fft_size
        offset_hz = frequency_hz[:, None, None] - self._tuning.centre_hz
        past = (offset_hz * np.array([[-1], [1]]) - HALF_BAND_HZ) / channel_hz + self._corners
        return _KNEE_CHANNELS * np.logaddexp(0, past / _KNEE_CHANNELS).sum(axis=1)

    def output_delay_s(self) -> float:
        """How much later output 2 is than it should be."""
        return 1e-9 * self._faults.get("output-delay", 0.0)

    def output_cables(self, frequency_hz: Array) -> Array:
        """(F, 2): the transmission of that delay, which follows any mixer, at the input frequency."""
        return delayed(frequency_hz[:, None] - self._tuning.lo_hz, np.array([0, self.output_delay_s()]))

    def crosstalk(self) -> Array:
        """(2, 2), from the digitizer's connectors to its channels."""
        matrix = np.eye(2, dtype=complex)
        if "crosstalk" in self._faults:
            matrix[[0, 1], [1, 0]] = phasor(-self._faults["crosstalk"], self._crosstalk_deg)
        return matrix

    def mirrors(self, frequency_hz: Array, sample_rate_hz: float) -> list[tuple[Array, Array]]:
        """Each other band that lands on these input frequencies, which it reaches conjugated.

        It is given as its own input frequencies (F,), which may be negative, and each amplifier's voltage
        gain (2,) there against that in the wanted band.
        """
        tuning, half_rate_hz = self._tuning, sample_rate_hz / 2
        nearest_edge = max(1, round(tuning.output_hz(tuning.centre_hz) / half_rate_hz))
        folds_at_hz = {"image": 0.0, "alias": nearest_edge * half_rate_hz}
        return [
            (
                tuning.input_hz(2 * fold_hz - tuning.output_hz(frequency_hz)),
                phasor(-self._faults[name], self._mirror_deg[name]),
            )
            for name, fold_hz in folds_at_hz.items()
            if name in self._faults
        ]
