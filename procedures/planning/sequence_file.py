"""The keys of a sequence file."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...formats import Count, Decibels, Duration, Flag, Fraction, Frequency, Model, PowerDbm, Text
from ...formats.spelling import field_key, suggest
from ...formats.unlikely import Likely
from ...instruments.bench_file import MountAngle
from ...instruments.registry import ROLES
from ..plan import Purpose

MAX_STEPS = 100_000
MAX_DEPTH = 16
DEFAULT_MOST_REPEATS = 200
ACTIONS = ("wait_s", "prompt", "capture", "voltmeter", "repeat", "sweep", "include")

Points = Annotated[Count, Field(ge=1, le=MAX_STEPS)]


def _short_for(key: str) -> Callable[[Any], Any]:
    return lambda value: {key: value} if isinstance(value, str) else value


def _auto_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and field_key(value) == "auto" else value


def _listed(value: Any) -> Any:
    """A parameter from the command line is one text."""
    return re.split(r",\s+|,(?=\D)|(?<=\D),", value.strip()) if isinstance(value, str) else value


Listed = list[Text] | Text
_AUTO = BeforeValidator(_auto_is_none)


class Capture(Model):
    """Take J' and log it."""

    state: Annotated[Text, Field(min_length=1)]
    """Captures with one name are repeats."""
    records: Annotated[Count, Field(ge=1, le=10**6)] = 1
    """How many of the digitizer's records are averaged."""
    purpose: Purpose = "calibrate"


class Voltmeter(Model):
    """Read B/A, with the tone on for the reading."""

    output: Annotated[Count, Field(ge=1, le=2)] | None = None
    """The receiver's output to read."""
    input: Annotated[Count, Field(ge=1, le=2)] | None = None
    """In place of `output`: measure the fixture's own transmission to this input, through the bypass."""
    points: Points | None = None
    """How many frequencies, evenly across the band."""
    frequencies_hz: Annotated[list[Frequency], BeforeValidator(_listed, Listed), Field(default_factory=list)]
    """In place of `points`. With neither, the one that `frequency` set."""

    @model_validator(mode="after")
    def _one_port(self) -> Self:
        if (self.output is None) == (self.input is None):
            raise ValueError("give either output or input, as 1 or 2")
        if self.points and self.frequencies_hz:
            raise ValueError("give either points or frequencies")
        return self


class Until(Model):
    """Stop repeating early."""

    uncertainty: Annotated[Fraction, Field(gt=0, lt=1), Likely("%", most=0.05)]
    """The combined standard uncertainty of c to reach, relative to its size, as a median over the band."""
    within_s: Annotated[Duration, Field(gt=0), Likely("s", least=10, meant=("min", "h"))]


class Repeat(Model):
    """Take some steps several times."""

    times: Points | None = None
    """With `until`, the most: 200 by default."""
    until: Until | None = None
    alternate: Flag = True
    """Take every second round backwards, so that slow drift cancels. Rounds that wait or ask go forwards."""
    steps: "list[SequenceStep]" = Field(default_factory=list)

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.times is None and self.until is None:
            raise ValueError("give times, until, or both")
        return self


class Sweep(Model):
    """Take some steps once for each value of a parameter."""

    name: Annotated[Text, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
    values: Annotated[list[Text], BeforeValidator(_listed, Listed), Field(default_factory=list)]
    """A list, or values with commas between them."""
    over: Literal["band", "routes", "sides"] | None = None
    points: Points = 11
    """For `over: band`."""
    without: Annotated[list[Text], BeforeValidator(_listed, Listed), Field(default_factory=list)]
    """Values to leave out, such as a route that has had its turn."""
    steps: "list[SequenceStep]" = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        if (not self.values) == (self.over is None):
            raise ValueError("give either values or over")
        return self


class Include(Model):
    """Take another sequence's steps."""

    sequence: Text
    """A shipped name, or a path relative to this file."""
    parameters: Annotated[dict[Text, Any], Field(alias="with", default_factory=dict)]
    if_bench_has: Text | None = None
    """A role. On a bench without it, the sequence is left out."""

    @field_validator("if_bench_has")
    @classmethod
    def _is_role(cls, role: str | None) -> str | None:
        if role is not None and role not in ROLES:
            raise ValueError(f"there is no role {role!r}. {suggest(role, list(ROLES))}")
        return role


class SequenceStep(Model):
    """Settings, which hold until they are changed, and then at most one action."""

    route: Text | None = None
    source: Literal["noise", "tone", "diode", "off"] | None = None
    attenuator_db: Annotated[Decibels | None, _AUTO] = None
    """Or auto: the least for noise, and for a tone what gives the bench's level."""
    frequency_hz: Annotated[Frequency, Field(gt=0)] | None = None
    power_dbm: Annotated[PowerDbm | None, _AUTO] = None
    """The generator's, or auto."""
    cables: Literal["straight", "swapped"] | None = None
    receiver: Literal["connected", "bypassed"] | None = None
    angle_deg: MountAngle | None = None
    """Of the source's mount. It and `side` count only on a route that radiates."""
    side: Literal["upright", "turned"] | None = None

    wait_s: Annotated[Duration, Field(ge=0, le=30 * 86400)] | None = None
    prompt: Text | None = None
    capture: Annotated[Capture, BeforeValidator(_short_for("state"), Capture | Text)] | None = None
    voltmeter: Voltmeter | None = None
    repeat: Repeat | None = None
    sweep: Sweep | None = None
    include: Annotated[Include, BeforeValidator(_short_for("sequence"), Include | Text)] | None = None

    @field_validator("source", mode="before")
    @classmethod
    def _names_a_source(cls, value: Any) -> Any:
        if field_key(str(value)) in ("on", "yes", "true"):
            raise ValueError("say which source is on. Write noise for the noise source, or tone")
        return value

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        actions = [name.removesuffix("_s") for name in ACTIONS if getattr(self, name) is not None]
        if len(actions) > 1:
            raise ValueError(
                f"a step has one action, but this has {' and '.join(actions)}. Start a new step with -"
            )
        for name in sorted(self.model_fields_set - {"attenuator_db", "power_dbm"}):
            if getattr(self, name) is None:
                raise ValueError(f"{name} has no value")
        if not self.model_fields_set:
            raise ValueError("this step is empty")
        return self


class ByHand(Model):
    """What takes the place of the steps on a bench where a person makes the routes."""

    parameters: dict[Text, Any] = Field(default_factory=dict)
    """Other defaults."""
    steps: list[SequenceStep] = Field(default_factory=list)


class SequenceFile(Model):
    """A polbench sequence."""

    description: Text = ""
    parameters: dict[Text, Any] = Field(default_factory=dict)
    """Defaults for what the steps write as $name."""
    steps: list[SequenceStep] = Field(default_factory=list)
    by_hand: ByHand | None = None
