"""The keys of a bench file."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..formats import (
    Angle,
    Count,
    Decibels,
    Duration,
    Frequency,
    Impedance,
    Model,
    PowerDbm,
    Temperature,
    Text,
)
from ..formats.capture_angles import MOST_ANGLE_DEG, MOST_STD_DEG
from ..formats.fields import TemperatureChange
from ..formats.spelling import field_key
from ..formats.unlikely import LIKELY, Likely


def _is_passive(loss_db: float) -> float:
    if not 1 <= loss_db <= 300:
        raise ValueError("write a return loss or an isolation of 1 dB or more, such as 15 dB")
    return loss_db


GainStd = Annotated[Decibels, Field(ge=0, le=10)]
PhaseStd = Annotated[Angle, Field(ge=0, le=180)]
AngleStd = Annotated[Angle, Field(ge=0, le=MOST_STD_DEG)]
MountAngle = Annotated[Angle, Field(ge=-MOST_ANGLE_DEG, le=MOST_ANGLE_DEG)]
Level = Annotated[PowerDbm, Field(ge=-200, le=60)]
_NOT_A_VSWR = Likely("dB", least=3, advice="If it is a VSWR, give the return loss instead: 1.5 is 14 dB.")
Loss = Annotated[Decibels, AfterValidator(abs), AfterValidator(_is_passive), _NOT_A_VSWR]
"""A return loss or an isolation. Data sheets write it with either sign."""
Nominal = Literal["input1", "input2", "both", "quadrature"]


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError("write the band as [lowest, highest], such as [126 MHz, 146 MHz]")
    return band


Band = Annotated[tuple[Frequency, Frequency], AfterValidator(_rising), LIKELY["Hz"]]
_ROOM_TEMPERATURE = Likely("K", least=200, serious_below=76)
"""A room is under 76 in °C, and mostly in °F. Liquid nitrogen, at 77 K, is just above."""


class Conversion(Model):
    """A receiver whose outputs are at another frequency than its inputs."""

    lo_hz: Annotated[Frequency, Field(gt=0)]
    sideband: Literal["upper", "lower"]
    """Lower if the band lies below the LO."""


class PortMatch(Model):
    """One input's reflection."""

    touchstone: Text | None = None
    return_loss_db: Loss | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.touchstone is None) == (self.return_loss_db is None):
            raise ValueError("give either touchstone, with a .s1p file, or return_loss")
        return self


def _file_or_return_loss(value: Any) -> Any:
    if isinstance(value, str) and re.search(r"\.(s\d+p|ts)$", value.strip(), re.IGNORECASE):
        return {"touchstone": value}
    return {"return_loss": value} if isinstance(value, str | int | float) else value


_OnePort = Annotated[PortMatch, BeforeValidator(_file_or_return_loss, PortMatch | Text | float)]


class InputMatch(Model):
    """The receiver's inputs as a two-port. What is left out is taken to be poor."""

    touchstone: Text | None = None
    """A .s2p file, with input 1 as port 1."""
    return_loss_db: Loss | None = None
    """Of each input, where no file gives it."""
    isolation_db: Loss | None = None
    """Between the inputs, where no file gives it."""
    input1: _OnePort | None = None
    input2: _OnePort | None = None

    @model_validator(mode="after")
    def _one_file(self) -> Self:
        if self.touchstone and (self.input1 or self.input2):
            raise ValueError("give either touchstone, for both inputs, or input1 and input2")
        return self


class Device(Model):
    """The receiver under test."""

    name: Text = "Receiver"
    serial: Text = ""
    band_hz: Annotated[Band, Likely("Hz", 1e5, 1e11, serious_below=1e4)]
    max_input_dbm: Level
    """No plan may put more than this into an input."""
    basis: Literal["linear", "circular"] = "linear"
    arrangement: Literal["loads", "terminals", "sky"] = "loads"
    """What the inputs see besides the injection, and so what N means."""
    conversion: Conversion | None = None
    input_match: (
        Annotated[InputMatch, BeforeValidator(_file_or_return_loss, InputMatch | Text | float)] | None
    ) = None
    image_rejection_db: Loss | None = None
    """How far below the band the receiver passes a mixer's image. With a conversion, 15 dB by default."""
    alias_rejection_db: Loss | None = None
    """How far below the band it passes what the digitizer folds onto the band. By default, nothing."""


class Levels(Model):
    """The levels at which tones reach the inputs, unless a sequence sets a power."""

    tone_dbm: Level | None = None
    bypass_dbm: Level = -30.0


class TransmissionUncertainty(Model):
    """Standard uncertainties. The defaults depend on how the transmission is given."""

    gain_db: GainStd | None = None
    phase_deg: PhaseStd | None = None
    leakage_db: Annotated[Decibels, Field(le=0)] | None = None
    """What may reach an input that the route does not feed, relative to the one it does."""


class Arm(Model):
    """A voltage transmission: gain, times the phase, times e^{-jω delay}."""

    gain_db: Annotated[Decibels, Field(ge=-300, le=100)] = 0.0
    phase_deg: Angle = 0.0
    delay_s: Annotated[
        Duration, Field(ge=-1, le=1), Likely("s", most=1e-5, serious_above=1e-3, meant=("ns",))
    ] = 0.0


class MeasuredArm(Arm):
    """A transmission as gain, phase and delay, or from a Touchstone file, which those then multiply."""

    touchstone: Text | None = None
    ports: Text = "1:2"


class PathTransmission(MeasuredArm):
    """A path's transmission, with its uncertainty."""

    uncertainty: TransmissionUncertainty = TransmissionUncertainty()


class RotatingSourceUncertainty(Model):
    """Standard uncertainties of a rotating source. What is left out is assumed, and the result says so."""

    offset_deg: AngleStd | None = None
    """Of the angle between its polarization and the mount's zero line. Turning it over measures that."""
    ellipticity_deg: AngleStd | None = None
    angle_deg: AngleStd | None = None
    """Of each setting of the mount."""
    turn_over_deg: AngleStd | None = None
    """How far turning the source over falls short of reversing the offset exactly."""


class RadiationUncertainty(RotatingSourceUncertainty):
    """Standard uncertainties of a radiating route. What is left out is assumed."""

    gain_db: GainStd = 1.0
    """It affects only the gain that all of c shares, and the noise temperatures."""


class Radiation(Model):
    """From the attenuator's input to the linearly polarized wave that the antenna intercepts."""

    gain_db: Annotated[Decibels, Field(ge=-300, le=100)] | None = None
    touchstone: Text | None = None
    """A file of the same, which `gain` then multiplies."""
    ports: Text = "1:2"
    uncertainty: RadiationUncertainty = RadiationUncertainty()

    @model_validator(mode="after")
    def _has_gain(self) -> Self:
        if self.gain_db is None and self.touchstone is None:
            raise ValueError("give the gain from the source to the antenna, even roughly, as in gain: -20 dB")
        return self


class RouteFixture(Model):
    """A route's transmission to the two inputs, in one of four forms."""

    ideal: Nominal | None = None
    loss_db: Annotated[Decibels, AfterValidator(abs), Field(le=100)] | None = None
    """What an otherwise ideal route loses in cables and connectors, beyond a splitter's 3 dB."""
    input1: MeasuredArm | None = None
    input2: MeasuredArm | None = None
    touchstone: Text | None = None
    ports: Text | None = None
    """The port at the source, then those at the two inputs: "1:2,3". With `feeds`, at that input: "1:2"."""
    feeds: Literal["input1", "input2"] | None = None
    measured: Text | None = None
    """A file written by the sequence fixture-swap or fixture-vvm."""
    uncertainty: TransmissionUncertainty = TransmissionUncertainty()
    return_loss_db: Loss | None = None
    """At the cables' ends and at the source's port, where no file gives it."""
    source_port_return_loss_db: Loss | None = None
    """At the source's port, if that differs, as it does with pads on the cables' ends."""
    isolation_db: Loss | None = None
    """Between the cables' ends, where no file gives it."""

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        # A calibration's source has a digest of this text, which must not change for a file without them.
        unset = (("loss_db", None), ("source_port_return_loss_db", None))
        return (item for item in super().__repr_args__() if item not in unset)

    @property
    def ports_in_use(self) -> str:
        """`ports`, or its default."""
        return self.ports or ("1:2" if self.feeds else "1:2,3")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.ideal, self.input1 or self.input2, self.touchstone, self.measured))) > 1:
            raise ValueError("give only one of ideal, input1 and input2, touchstone, or measured")
        if self.loss_db is not None and (self.input1 or self.input2 or self.touchstone or self.measured):
            raise ValueError("loss is for an otherwise ideal route. The other forms include it, so remove it")
        if (self.ports or self.feeds) and not self.touchstone:
            raise ValueError("ports and feeds describe a Touchstone file. Add touchstone: FILE")
        return self


def _ideal_is_empty(value: Any) -> Any:
    if isinstance(value, str) and field_key(value) != "ideal":
        raise ValueError(
            f"{value[:60]!r} is not a fixture. Write 'ideal', {{measured: FILE}} or {{touchstone: FILE}}"
        )
    return {} if value is None or isinstance(value, str) else value


class Connection(Model):
    """How to make a connection: by switches, by asking the operator, or both."""

    switches: dict[Text, Count] = Field(default_factory=dict)
    """Positions by "box.switch"."""
    prompt: Text | None = None


class Route(Connection):
    """A way from the source to the receiver's inputs."""

    fixture: Annotated[
        RouteFixture, BeforeValidator(_ideal_is_empty, json_schema_input_type=RouteFixture | Literal["ideal"])
    ] = RouteFixture()
    radiates: Radiation | None = None
    """In place of `fixture`: the source radiates into the antenna, from the mount of the `rotator`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.radiates and "fixture" in self.model_fields_set:
            raise ValueError("give either fixture, for cables, or radiates")
        return self


class Path(Connection):
    """A connection between a route and an instrument."""

    transmission: PathTransmission | None = None


class Paths(Model):
    """The connections around a route. Those that are left out need no switching."""

    noise: Path | None = None
    generator: Path | None = None
    reference: Path | None = None
    digitizer: Connection | None = None
    output1: Path | None = None
    output2: Path | None = None
    straight: Connection | None = None
    swapped: Connection | None = None
    receiver: Connection | None = None
    bypass: Connection | None = None
    # Left out of the text form, whose digest ties a calibration to those of earlier releases.
    upright: Connection | None = Field(default=None, repr=False)
    turned: Connection | None = Field(default=None, repr=False)
    """With `upright`: how to turn a radiating source over, and back."""


class Uncertainty(Model):
    """Standard uncertainties of the bench's own standards."""

    enr_db: GainStd | None = None
    """By default the ENR file's, if `enr_coverage_factor` is given, else 0.1 dB."""
    attenuator_db: GainStd = 0.1
    attenuator_per_10db_db: GainStd = 0.1
    attenuator_phase_deg: PhaseStd = 2.0
    """Only the voltmeter's absolute phase depends on it."""
    temperature_k: Annotated[TemperatureChange, Field(ge=0, le=100)] = 1.0
    generator_db: GainStd = 0.5
    voltmeter_gain_db: GainStd = 0.1
    voltmeter_phase_deg: PhaseStd = 1.0
    voltmeter_linearity_gain_db: GainStd = 0.05
    voltmeter_linearity_phase_deg: PhaseStd = 0.5
    swap_gain_db: GainStd = 0.02
    """How far swapping the cables falls short of a perfect exchange."""
    swap_phase_deg: PhaseStd = 0.2
    reflection_db: Annotated[Decibels, Field(ge=-300, le=-6)] = -40.0
    """The rms error of each reflection and isolation in a Touchstone or ENR file."""
    source_return_loss_db: Loss = 20.0
    """Of the tone's source, and of a noise source whose ENR file gives no reflections."""
    attenuator_return_loss_db: Loss = 30.0
    """What a setting other than 0 dB adds to the attenuator's reflection."""
    detector_return_loss_db: Loss = 20.0
    """Of the voltmeter and the digitizer, at the ends of their cables."""
    output_return_loss_db: Loss = 15.0
    """Of the receiver's outputs. Only step c depends on it."""
    digitizer_crosstalk_db: Annotated[Decibels, Field(ge=-300, le=-10)] = -40.0
    """What each of the digitizer's channels may show of the other, where a run does not measure it."""
    compression_db: GainStd | None = None
    """Of the receiver's gain in the strongest state, if its linearity is known by other means."""
    diode_level_db: GainStd | None = None
    """The internal diode's own drift since the calibration: in power, in balance and in phase."""
    diode_balance_db: GainStd | None = None
    diode_phase_deg: PhaseStd | None = None


class Instruments(Model):
    """By role. Each block's keys depend on its driver."""

    noise_source: dict[str, Any] | None = None
    internal_diode: dict[str, Any] | None = None
    """The receiver's own noise diode. It takes a noise source's drivers, and no ENR table."""
    attenuator: dict[str, Any] | None = None
    switches: dict[Text, dict[str, Any]] = Field(default_factory=dict)
    generator: dict[str, Any] | None = None
    voltmeter: dict[str, Any] | None = None
    tone_isolator: dict[str, Any] | None = None
    digitizer: dict[str, Any] | None = None
    thermometer: dict[str, Any] | None = None
    rotator: dict[str, Any] | None = None


class BenchFile(Model):
    """A polbench bench file."""

    name: Text = "Bench"
    laboratory: Text = ""
    device: Device
    levels: Levels = Levels()
    temperature_k: Annotated[Temperature, Field(ge=1, le=400), _ROOM_TEMPERATURE] | None = None
    """Of the fixture and loads, on a bench with no thermometer."""
    instruments: Instruments
    routes: dict[Text, Route] = Field(default_factory=dict)
    """An installed receiver that has only its internal diode needs none."""
    paths: Paths = Paths()
    uncertainty: Uncertainty = Uncertainty()
    impedance_ohm: Annotated[Impedance, Field(gt=0)] = 50.0
    calibration_format: Literal["json", "npz"] = "json"
    """Of each run's calibration file. Choose npz for thousands of channels."""
    smooth: bool = False
    """Fit a smooth model of c across frequency, which reaches an uncertainty in less time."""
    visa_library: Text = ""
    """By default, a vendor's for GPIB and USB if one is installed, and otherwise pyvisa-py."""
    retries: Annotated[Count, Field(le=20)] = 4
    """How often a step is taken again after faults of one instrument; of all, three times as often."""
    retry_wait_s: Annotated[Duration, Field(ge=0, le=3600), Likely("s", most=60)] = 0.1
    """Before the first retry. Each later wait is four times as long, up to five minutes."""
    stall_timeout_s: Annotated[Duration, Field(ge=1), Likely("s", least=60)] | None = None
    """A run that makes no progress for this long is ended. By default ten minutes or more."""
