"""What a bench file says about an instrument, by role.

A plan is checked against these with no instrument at hand. Each driver has an `Options` of its own: a
subclass of its role's, with its own keys added.
"""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..formats import (
    Angle,
    Count,
    Date,
    Decibels,
    Duration,
    Frequency,
    InputError,
    Model,
    Number,
    PowerDbm,
    Text,
    Voltage,
)
from ..formats.unlikely import Likely
from .addresses import SerialSettings, check_prologix, gpib_address

MAX_RECORD_LENGTH = 2**26
SAME_SETTING_DB = 1e-6
"""Two attenuations that differ by less are one setting, apart from rounding."""
CONNECTION_KEYS = ("address", "prologix", "baud", "data_bits", "parity", "stop_bits")
"""The keys that say how an instrument is reached, and nothing of what it does."""
_ADAPTER_BAUD = 115200
"""A Prologix adapter takes any rate, and its copies take this one."""


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError("write one line of plain ASCII text")
    return text


Line = Annotated[Text, AfterValidator(_one_line)]
"""Text that goes to an instrument, where a line break would start another command."""
Wait = Annotated[Duration, Field(ge=0, le=3600), Likely("s", most=120)]
Settling = Annotated[Wait, Likely("s", most=5)]
Baud = Annotated[Count, Field(ge=50, le=12_000_000)]
DataBits = Annotated[Count, Field(ge=7, le=8)]
Parity = Literal["none", "odd", "even"]


def _check_order(what: str, *values: float) -> None:
    if list(values) != sorted(values):
        raise ValueError(f"{what} must be in rising order")


class Options(Model):
    """Keys that every instrument has."""

    needs_operator: ClassVar[bool] = False

    driver: Text
    address: Line
    serial: Text | None = None
    calibrated: Date | None = None
    calibration_due: Date | None = None
    timeout_s: Annotated[Duration, Field(gt=0, le=3600), Likely("s", most=300)] = 5.0
    prologix: Annotated[Line, AfterValidator(check_prologix)] | None = None
    """The address of the Prologix adapter through which this GPIB address is reached."""
    baud: Baud = 9600
    data_bits: DataBits = 8
    parity: Parity = "none"
    stop_bits: Annotated[Count, Field(ge=1, le=2)] = 1

    @model_validator(mode="after")
    def _check_bus_address(self) -> Self:
        if self.prologix and gpib_address(self.address) is None:
            number = self.address if self.address.isdecimal() and int(self.address) <= 30 else 8
            raise ValueError(
                f"with `prologix`, `address` is the instrument's own GPIB address, from 0 to 30, such as "
                f"GPIB0::{number}::INSTR"
            )
        return self

    def reached_as(self, other: "Options") -> Self:
        """These keys, with the address, the adapter and the port's settings of `other`."""
        return self.model_copy(update={key: getattr(other, key) for key in CONNECTION_KEYS})

    def serial_settings(self) -> SerialSettings:
        """Of the instrument's serial port, or of its adapter's, which the keys do not change."""
        if self.prologix:
            return SerialSettings(_ADAPTER_BAUD)
        return SerialSettings(self.baud, self.data_bits, self.parity, self.stop_bits)


class NoiseSourceOptions(Options):
    """A noise source and whatever switches it."""

    enr: Text = ""
    """The file of its ENR table. Only a receiver's internal diode goes without."""
    enr_coverage_factor: Annotated[Number, Field(gt=0)] | None = None
    settle_s: Settling = 0.05


class AttenuatorOptions(Options):
    """A step attenuator."""

    table: Text | None = None
    settle_s: Settling = 0.05

    def settings_db(self) -> tuple[float, ...]:
        """Every nominal setting, in rising order."""
        raise NotImplementedError


class SwitchOptions(Options):
    """A box of switches."""

    settle_s: Settling = 0.05

    def positions(self) -> dict[str, tuple[int, ...]]:
        """The positions of each switch, by its name."""
        raise NotImplementedError


class GeneratorOptions(Options):
    """A CW generator. The limits are the bench's own, and a plan must keep within them."""

    power_dbm: PowerDbm = -10.0
    min_power_dbm: PowerDbm = -130.0
    max_power_dbm: PowerDbm = 10.0
    min_frequency_hz: Annotated[Frequency, Field(gt=0)] = 9e3
    max_frequency_hz: Frequency = 20e9
    settle_s: Settling = 0.05

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        _check_order("min_power, power and max_power", self.min_power_dbm, self.power_dbm, self.max_power_dbm)
        _check_order("min_frequency and max_frequency", self.min_frequency_hz, self.max_frequency_hz)
        return self


class VoltmeterOptions(Options):
    """A vector voltmeter."""

    sweeps: ClassVar[bool] = False

    min_frequency_hz: Annotated[Frequency, Field(gt=0)] = 100e3
    max_frequency_hz: Frequency = 2e9
    averages: Annotated[Count, Field(ge=1, le=1024)] = 1
    lock_timeout_s: Wait = 5.0
    reading_time_s: Wait = 0.2
    """For one frequency; an estimate for dry runs."""

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        _check_order("min_frequency and max_frequency", self.min_frequency_hz, self.max_frequency_hz)
        return self


class SweepingVoltmeterOptions(VoltmeterOptions):
    """A network analyser, which makes its own tone."""

    sweeps: ClassVar[bool] = True
    always_on: ClassVar[bool] = False
    """Whether its tone cannot be switched off, so that the bench needs a `tone_isolator`."""

    through: Text | None = None
    """A Touchstone file of what it reads with its two cables joined."""
    power_dbm: PowerDbm = -10.0
    min_power_dbm: PowerDbm = -30.0
    max_power_dbm: PowerDbm = 10.0

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        _check_order("min_power, power and max_power", self.min_power_dbm, self.power_dbm, self.max_power_dbm)
        return self


class IsolatorOptions(Options):
    """A switch, or a person, between an analyser whose tone is always on and the rest of the bench."""

    settle_s: Settling = 0.05


class DigitizerOptions(Options):
    """A two-channel digitizer. It may settle on another rate and length, which it then reports."""

    in_volts: ClassVar[bool] = True
    """False if it has no voltage scale, and gives fractions of full scale."""
    keeps_phase: ClassVar[bool] = True
    """False if the phase between its channels can jump when it is opened again."""
    streams: ClassVar[bool] = False
    """True if its driver has `stream`."""

    sample_rate_hz: Annotated[Frequency, Field(gt=0), Likely("Hz", 8e3, 1e11, serious_below=5e3)]
    record_length: Annotated[Count, Field(ge=32, le=MAX_RECORD_LENGTH)]
    fft_size: Annotated[Count, Field(ge=16, le=2**20, multiple_of=2)] = 512
    range_v: Annotated[Voltage, Field(gt=0), Likely("V", most=20)] | None = None
    """Peak."""
    acquisition_time_s: Wait = 0.5
    """For one record and its transfer; an estimate for dry runs."""
    test_reopenings: Annotated[Count, Field(le=1000)] = 0
    """If its phase can jump: how often to open it again after a calibration, to see whether it does."""

    @model_validator(mode="after")
    def _check_keys_that_need_a_kind(self) -> Self:
        if self.range_v is not None and not self.in_volts:
            raise ValueError("this digitizer has no voltage scale, so it takes no range. Leave that out")
        if self.test_reopenings and self.keeps_phase:
            raise ValueError("this digitizer's phase cannot jump. Leave test_reopenings out")
        return self

    @model_validator(mode="after")
    def _check_fft_size(self) -> Self:
        if 2 * self.fft_size > self.record_length:
            raise ValueError(
                f"fft_size {self.fft_size} is more than half of record_length {self.record_length}"
            )
        return self


class ComplexDigitizerOptions(DigitizerOptions):
    """A digitizer that mixes a band down to complex samples."""

    keeps_phase: ClassVar[bool] = False

    centre_frequency_hz: Annotated[Frequency, Field(gt=0), Likely("Hz", 1e5, 1e11, serious_below=1e4)]
    """At the digitizer's inputs."""
    centre_width_hz: Annotated[Frequency, Field(ge=0), Likely("Hz", 100)] = 0.0
    """What to leave out at the centre, besides the five channels there."""
    iq_rejection_db: Annotated[Decibels, AfterValidator(abs), Field(ge=10, le=300)] | None = None
    """How far below a signal its image lies, on the other side of the centre. 30 dB is assumed."""


class ThermometerOptions(Options):
    """A thermometer on the fixture and loads."""


class RotatorOptions(Options):
    """The mount of a radiating source. The limits are the bench's own, and a plan must keep within them."""

    minimum_deg: Angle = -360.0
    maximum_deg: Angle = 360.0
    tolerance_deg: Annotated[Angle, Field(gt=0, le=5)] = 0.1
    """How far the position may read back from the angle that was set."""
    settle_s: Wait = 0.5
    move_time_s: Wait = 2.0
    """For one move; an estimate for dry runs."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        _check_order("minimum and maximum", self.minimum_deg, self.maximum_deg)
        return self

    def check_angle(self, angle_deg: float) -> None:
        """Raise `InputError` for an angle beyond the limits."""
        if not self.minimum_deg <= angle_deg <= self.maximum_deg:
            raise InputError(
                f"{angle_deg:g}° is outside the range of the rotator, {self.minimum_deg:g}° to "
                f"{self.maximum_deg:g}°. Choose another angle: those 180° apart give the same polarization."
            )

    def is_at(self, found_deg: float, wanted_deg: float) -> bool:
        """Whether a position is within `tolerance` of an angle, whole turns aside."""
        return abs((found_deg - wanted_deg + 180) % 360 - 180) <= self.tolerance_deg
