"""The parts around the receiver, as they really are. Each draws its imperfections from the seed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .rig import RadioSetting
from .scenario import NANOVNAS, S21_ANALYSERS, Scenario
from .tuning import Tuning

Array = NDArray[Any]

OHM = 50.0
V2_PER_HZ_K = 1.380649e-23 * OHM
"""The one-sided density of a matched noise wave at 1 K."""

_DECLARED = {
    "enr_db": 0.025,
    "attenuator_db": 0.01,
    "gain_db": 0.01,
    "phase_deg": 0.1,
    "leakage": 10 ** (-90 / 20),
    "reflection": 0.002,
    "temperature_k": 0.1,
    "generator_db": 0.1,
    "voltmeter_db": 0.05,
    "voltmeter_deg": 0.3,
    "linearity_db": 0.02,
    "linearity_deg": 0.15,
}
SECTIONS_DB = {"1": 1, "2": 2, "3": 4, "4": 4, "5": 10, "6": 20, "7": 40, "8": 40}
_PAD_DB = 50.0
"""In the tone's path on a bench with no attenuator, so that the voltmeter still has enough to lock to."""
_NANOVNA_PAD_DB = 74.0
"""In its place for a NanoVNA, which cannot lower its own level."""


def declared(scenario: Scenario) -> dict[str, float]:
    """The standard uncertainties that the lab states, and that its errors are drawn from."""
    return {name: scenario.error_scale * value for name, value in _DECLARED.items()}


def phasor(gain_db: Any, phase_deg: Any = 0.0) -> Any:
    """A voltage ratio."""
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


def tone_v(power_dbm: float) -> float:
    """The rms voltage of a tone."""
    return (OHM * 1e-3 * 10 ** (power_dbm / 10)) ** 0.5


def delayed(frequency_hz: Any, delay_s: Any) -> Any:
    """The transmission of a delay."""
    return np.exp(-2j * np.pi * frequency_hz * delay_s)


@dataclass(frozen=True)
class Cable:
    """A flat loss and a delay."""

    gain_db: float
    delay_s: float

    def at(self, frequency_hz: Any) -> Any:
        """Its transmission."""
        return 10 ** (self.gain_db / 20) * delayed(frequency_hz, self.delay_s)


def draw_cables(scenario: Scenario) -> dict[str, Cable]:
    """The tone's paths, by their names in the bench file."""
    rng = scenario.rng("cables")
    pad_db = 0.0 if scenario.driver("attenuator") else _PAD_DB
    if pad_db and scenario.driver("voltmeter") in NANOVNAS:
        pad_db = _NANOVNA_PAD_DB
    nominal_db = {"generator": -6.0 - pad_db, "reference": -6.0, "output1": -0.3, "output2": -0.3}
    if scenario.driver("voltmeter") in S21_ANALYSERS:
        # This path is inside the analyser, and makes its uncorrected S21 a few dB off.
        nominal_db["reference"] = scenario.rng("analyser").uniform(-5, 5)
    return {
        name: Cable(gain_db - rng.uniform(0, 0.4), rng.uniform(2e-9, 3e-9))
        for name, gain_db in nominal_db.items()
    }


class Diode:
    """A 346-type noise source."""

    SUPPLY_V = 28.0
    SUPPLY_TOLERANCE_V = 2.0

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        rng = scenario.rng("diode")
        self._tuning = tuning
        self._enr_db, self._slope_db = rng.uniform(14.8, 15.3), rng.uniform(-0.08, -0.03)

    def enr_db(self, frequency_hz: Array) -> Array:
        """The excess noise ratio."""
        return self._enr_db + self._slope_db * self._tuning.across(frequency_hz)

    def hot_k(self, frequency_hz: Array) -> Array:
        """Its noise temperature while it fires."""
        return 290 * (10 ** (self.enr_db(frequency_hz) / 10) + 1)


class StepAttenuator:
    """Sections that each miss their nominal loss. The loss at 0 dB is part of the fixture."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        rng = scenario.rng("attenuator")
        self._tuning = tuning
        self._errors = {name: rng.normal(0, (0.005, 0.03, 2e-4)) for name in (*SECTIONS_DB, "solid-state")}

    def loss_db(self, inserted_db: Mapping[str, float], frequency_hz: Array) -> Array:
        """Relative to the 0 dB setting."""
        across = self._tuning.across(frequency_hz)
        total_db = np.zeros_like(across)
        for name, nominal_db in inserted_db.items():
            share, offset_db, slope = self._errors[name]
            if nominal_db:
                total_db += nominal_db * (1 + share + slope * across) + offset_db
        return total_db


class Voltmeter:
    """The errors of input B against input A."""

    BANDWIDTH_HZ = 100.0
    """For noise, in one average."""
    NOISE_V = 1e-6
    _FLOOR_V = 1e-12
    """Far below the noise. It gives no signal at all a level in dB."""
    _RADIANS_PER_DB = np.linspace(0.02, 0.2, 8)

    def __init__(self, scenario: Scenario) -> None:
        rng, std = scenario.rng("voltmeter"), declared(scenario)
        self._common = rng.normal(0, (std["voltmeter_db"], std["voltmeter_deg"]))
        # A sum of slow waves in level, which has the declared spread at any one level.
        size = np.array([[std["linearity_db"]], [std["linearity_deg"]]]) / self._RADIANS_PER_DB.size**0.5
        self._waves = size * (rng.normal(size=(2, 8)) + 1j * rng.normal(size=(2, 8)))

    def reads(self, b_v: complex) -> complex:
        """What it makes of a tone on input B, apart from noise."""
        level_db = 20 * np.log10(abs(b_v) + self._FLOOR_V)
        nonlinear = np.real(self._waves @ np.exp(1j * self._RADIANS_PER_DB * level_db))
        return b_v * phasor(*(self._common + nonlinear))


@dataclass(frozen=True)
class Sampling:
    """A digitizer's settings."""

    rate_hz: float
    range_v: tuple[float, float]
    bits: int
    radio: RadioSetting | None = None
    """If there is one, the samples are complex, and volts stand for fractions of its full scale."""

    @property
    def step_v(self) -> Array:
        """One code of each channel."""
        return 2 * np.array(self.range_v) / 2**self.bits

    @property
    def noise_v(self) -> Array:
        """The rms noise of each channel, ahead of quantization."""
        return np.hypot(0.6 * self.step_v, 150e-6)


class Digitizer:
    """Two channels that differ in gain, delay and offset."""

    def __init__(self, scenario: Scenario) -> None:
        rng = scenario.rng("digitizer")
        self._gain_db = rng.permutation([0.5, -0.5]) * rng.uniform(0.1, 0.25)
        self._delay_s = rng.permutation([0.0, 1.0]) * rng.uniform(50e-12, 150e-12)
        self._turns = rng.uniform(0, 2 * np.pi, (2, 2))
        self.offset_codes = rng.uniform(-1.5, 1.5, 2)

    def response(self, frequency_hz: Array, range_v: tuple[float, float]) -> Array:
        """(F, 2), at the frequency on its inputs."""
        gain, delay = np.sin(2 * np.log2(range_v) + self._turns)
        return phasor(self._gain_db + 0.02 * gain) * delayed(
            frequency_hz[:, None], self._delay_s + 4e-12 * delay
        )
