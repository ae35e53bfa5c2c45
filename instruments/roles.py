"""What the engine asks of an instrument. A driver fills a role by having these methods.

Every method raises `BenchFault` if the instrument fails, every wait is bounded, and every `set_…`
returns only when the setting has been read back. A source also waits for its `settle`. Switches and
attenuators leave that to the engine, which moves them all and then waits once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray

Operator = Callable[[str], str]
"""Shows a person an instruction or a question, and returns the line they type."""

# How far a setting may read back from what was set.
FREQUENCY_TOLERANCE_HZ = 1.0
"""For a generator that resolves 1 Hz."""
POWER_TOLERANCE_DB = 0.051
"""Just over half a step, for a generator that resolves 0.1 dB."""
ATTENUATION_TOLERANCE_DB = 1e-3
"""Far under any attenuator's step, so it allows only for the digits of a reply."""


@dataclass(frozen=True)
class Identity:
    """Who answered. Fields that an instrument does not report are empty."""

    maker: str = ""
    model: str = ""
    serial: str = ""
    firmware: str = ""


@dataclass(frozen=True)
class DigitizerSettings:
    """What decides a digitizer's gain and phase, as read back."""

    sample_rate_hz: float
    range_v: tuple[float, float]
    """The peak voltage at which each channel clips."""


@dataclass(frozen=True, eq=False)
class Record:
    """Both channels from one trigger."""

    codes: NDArray[Any]
    """Signed integers or floats, (samples, 2). Volts are codes × volts_per_code, less a constant."""
    volts_per_code: tuple[float, float]
    step_v: tuple[float, float]
    """The converter's own step, which is coarser than a code where samples are padded to 16 bits."""
    sample_rate_hz: float
    clipped: tuple[int, int]
    """How many samples of each channel are at or beyond full scale."""


@runtime_checkable
class Device(Protocol):
    """Common to all roles."""

    identity: Identity

    def make_safe(self) -> None:
        """Switch off what emits, insert all attenuation, and leave the rest alone."""
        ...


@runtime_checkable
class Source(Device, Protocol):
    """A noise source, and the part of a generator that switches it."""

    def set_on(self, on: bool) -> None: ...

    def is_on(self) -> bool: ...


@runtime_checkable
class Generator(Source, Protocol):
    def set_tone(self, frequency_hz: float, power_dbm: float) -> None: ...

    def read_tone(self) -> tuple[float, float]:
        """Frequency in Hz and power in dBm."""
        ...


@runtime_checkable
class Attenuator(Device, Protocol):
    def set_attenuation(self, attenuation_db: float) -> None: ...

    def read_attenuation_db(self) -> float: ...


@runtime_checkable
class Switches(Device, Protocol):
    """A box of named switches, whose positions count from 1."""

    def set_position(self, switch: str, position: int) -> None: ...

    def read_positions(self) -> dict[str, int]: ...


@runtime_checkable
class Voltmeter(Device, Protocol):
    """Reads a tone that the bench's generator makes."""

    def read_ratio(self, frequency_hz: float) -> complex:
        """B/A, with time factor e^{+jωt}. Waits for lock, and raises `NotLocked` without it."""
        ...


@runtime_checkable
class SweepingVoltmeter(Device, Protocol):
    """A network analyser, which makes its own tone."""

    def sweep_ratio(self, frequency_hz: NDArray[Any], power_dbm: float) -> NDArray[Any]:
        """B/A at evenly spaced frequencies. The tone is on only during the call."""
        ...

    def is_on(self) -> bool:
        """Ask whether the tone is on, as it can be between sweeps after a power cycle or a preset."""
        ...


@runtime_checkable
class Digitizer(Device, Protocol):
    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """Set everything up, on the smallest ranges that hold these peak voltages, else the largest."""
        ...

    def read_settings(self) -> DigitizerSettings:
        """Ask the instrument, so that a power cycle or a turned knob shows."""
        ...

    def acquire(self) -> Record: ...


@runtime_checkable
class Thermometer(Device, Protocol):
    def read_temperature_k(self) -> float: ...
