"""What the engine asks of an instrument. A driver fills a role by having these methods.

Every method raises `BenchFault` if the instrument fails, every wait is bounded, and every `set_…`
returns only when the setting has been read back. A source also waits for its `settle`. Switches and
attenuators leave that to the engine, which moves them all and then waits once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray

from .digitizer_data import DigitizerSettings as DigitizerSettings
from .digitizer_data import Record as Record
from .digitizer_data import Spectra as Spectra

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

    def set_on(self, on: bool) -> None:
        """Switch the source, and wait until it has settled.

        Args:
            on: True for on, and False for off.
        """
        ...

    def is_on(self) -> bool:
        """Ask the instrument for its state.

        Returns:
            Whether the source is on.
        """
        ...


@runtime_checkable
class Generator(Source, Protocol):
    """A CW signal generator."""

    def set_tone(self, frequency_hz: float, power_dbm: float) -> None:
        """Set the tone, and leave the output on or off as it is.

        Args:
            frequency_hz: The frequency, in Hz.
            power_dbm: The power at the generator's connector, in dBm.
        """
        ...

    def read_tone(self) -> tuple[float, float]:
        """Ask the instrument for its tone.

        Returns:
            The frequency in Hz and the power in dBm.
        """
        ...


@runtime_checkable
class Attenuator(Device, Protocol):
    """A step attenuator."""

    def set_attenuation(self, attenuation_db: float) -> None:
        """Go to a setting.

        Args:
            attenuation_db: The nominal attenuation in dB, which is one of its options' `settings_db()`.
        """
        ...

    def read_attenuation_db(self) -> float:
        """Ask the instrument for its setting.

        Returns:
            The nominal attenuation in dB, without the insertion loss.
        """
        ...


@runtime_checkable
class Switches(Device, Protocol):
    """A box of named switches, whose positions count from 1."""

    def set_position(self, switch: str, position: int) -> None:
        """Move one switch.

        Args:
            switch: The switch's name within the box, as in its options' `positions()`.
            position: The position, counted from 1.
        """
        ...

    def read_positions(self) -> dict[str, int]:
        """Ask the box where its switches are.

        Returns:
            The position of each switch, by its name. A switch whose position is unknown can be left out.
        """
        ...


@runtime_checkable
class Voltmeter(Device, Protocol):
    """Reads a tone that the bench's generator makes."""

    def read_ratio(self, frequency_hz: float) -> complex:
        """Wait for lock, and take one reading.

        Args:
            frequency_hz: The frequency of the tone, in Hz.

        Returns:
            The complex voltage ratio B/A, with time factor e^{+jωt}.

        Raises:
            NotLocked: The voltmeter found no lock on input A, or lost it.
        """
        ...


@runtime_checkable
class SweepingVoltmeter(Device, Protocol):
    """A network analyser, which makes its own tone."""

    def sweep_ratio(self, frequency_hz: NDArray[Any], power_dbm: float) -> NDArray[Any]:
        """Sweep the tone. It is on only during the call.

        Args:
            frequency_hz: (F,) frequencies in Hz, which rise in even steps.
            power_dbm: The power at the source port, in dBm.

        Returns:
            (F,) complex voltage ratios B/A, with time factor e^{+jωt}.
        """
        ...

    def is_on(self) -> bool:
        """Ask the instrument for the state of its source.

        Returns:
            Whether the tone is on, as it can be between sweeps after a power cycle or a preset.
        """
        ...


@runtime_checkable
class Digitizer(Device, Protocol):
    """Samples two channels from one clock, and gives real samples, complex samples or finished spectra.

    Its `Options` say which samples it takes, and whether they are in volts. If they have `streams = True`, it
    also has a generator `stream()`, which yields one record after another with no samples lost between them.
    """

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """Set everything up, on the smallest ranges that hold these voltages, or else on the largest.

        Args:
            range_v: The peak voltage that each of the two channels must take without clipping.

        Returns:
            The sample rate and the ranges that the instrument chose.
        """
        ...

    def read_settings(self) -> DigitizerSettings:
        """Ask the instrument for its settings, so that a power cycle or a turned knob shows.

        Returns:
            The sample rate and the ranges.
        """
        ...

    def acquire(self) -> Record | Spectra:
        """Read both channels. Nothing that it returns may have been sampled before the call.

        Returns:
            A new record or accumulation, with the settings of the last `configure`.
        """
        ...


@runtime_checkable
class Thermometer(Device, Protocol):
    """A thermometer on the fixture and its loads."""

    def read_temperature_k(self) -> float:
        """Take one reading.

        Returns:
            The temperature in kelvin.
        """
        ...


@runtime_checkable
class Rotator(Device, Protocol):
    """The mount that turns a radiating source about the line of sight."""

    def set_angle(self, angle_deg: float) -> None:
        """Turn the mount, and wait until it is there.

        Args:
            angle_deg: From the mount's zero line towards e2, within its options' minimum and maximum.
        """
        ...

    def read_angle_deg(self) -> float:
        """Ask the mount for its position.

        Returns:
            The angle in degrees. It may differ from the one that was set by whole turns.
        """
        ...
