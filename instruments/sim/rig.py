"""All that a simulated instrument can do to the simulated physics, or learn from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray


@dataclass(frozen=True)
class Probes:
    """The tone at a voltmeter's two inputs, as rms phasors, with the voltmeter's own errors and noise."""

    frequency_hz: float
    a_v: complex
    b_v: complex


@dataclass(frozen=True)
class RadioSetting:
    """What decides a radio's samples."""

    rate_hz: float
    centre_hz: float
    gain_db: tuple[float, float]
    first_sample: int = 0
    """The place of a block in the stream, so that a tone runs on from one block to the next."""


class RadioRig(Protocol):
    """What a simulated radio needs besides."""

    def receive(self, count: int, setting: RadioSetting) -> NDArray[Any]:
        """Signed 12-bit codes (count, 4) in int16: I1, Q1, I2 and Q2."""
        ...

    def tune_radio(self) -> None:
        """The radio is opened or tuned, so its phase may change."""
        ...

    def radio_overflows(self) -> bool:
        """Whether samples are lost before the next block."""
        ...


class Rig(Protocol):
    """Safe to call from any server's thread."""

    def power_noise_source(self, supply_v: float) -> None: ...

    def set_attenuator(self, inserted_db: Mapping[str, float]) -> None:
        """The sections in the path: "1" to "8" on an 11713, or "solid-state", with their nominal loss."""
        ...

    def set_switch(self, box: str, switch: str, position: int) -> None:
        """Positions count from 1; 0 connects nothing. Switches that are not wired up are ignored."""
        ...

    def set_tone(self, frequency_hz: float, power_dbm: float | None) -> None:
        """None switches the tone off."""
        ...

    def turn_source(self, angle_deg: float) -> None: ...

    def probes(self, averages: int) -> Probes | None:
        """None while there is no tone on input A to lock to."""
        ...

    def digitize(
        self, count: int, sample_rate_hz: float, range_v: tuple[float, float], bits: int
    ) -> NDArray[Any]:
        """Signed int16 codes (2, count), clipped to `bits`. One code is 2 range_v / 2^bits volts."""
        ...

    def temperature_k(self) -> float: ...
