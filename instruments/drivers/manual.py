"""Instruments that a person works. The operator is asked only when something has to change."""

import cmath
import math
import time
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import Field

from ...formats import Count, Decibels, Duration, Frequency, InputError, Text, parse_quantity
from ..errors import BenchFault, NotLocked
from ..link import Links
from ..options import (
    AttenuatorOptions,
    GeneratorOptions,
    NoiseSourceOptions,
    Options,
    RotatorOptions,
    SwitchOptions,
    ThermometerOptions,
    VoltmeterOptions,
    Wait,
)
from ..roles import Identity, Operator
from .base import check_position, even_steps, exact_setting, format_number

_TRIES = 10
_Value = TypeVar("_Value")


class _ManualOptions(Options):
    needs_operator: ClassVar[bool] = True

    address: Text = ""


class _Manual:
    """Remembers what the operator has confirmed. An instruction that fails leaves that thing unknown."""

    only_listens = True

    def __init__(self, label: str, options: Any, operator: Operator | None) -> None:
        self.name = label
        self.config = options
        self.identity = Identity(model="manual", serial=options.serial or "")
        self._operator = operator
        self._state: dict[str, Any] = {}

    @classmethod
    def open(cls, label: str, options: Any, links: Links, operator: Operator | None) -> Self:
        """Nothing is asked yet."""
        return cls(label, options, operator)

    def make_safe(self) -> None:
        """Nothing, for an instrument that neither emits nor attenuates."""

    def _prompt(self, text: str) -> str:
        if self._operator is None:
            raise BenchFault(f"{self.name}: no operator is there for: {text} Run this from a terminal.")
        try:
            return self._operator(text)
        except BenchFault as fault:
            raise BenchFault(f"{self.name}: no answer to: {text} {fault}") from fault

    def _change(self, what: str, value: Any, instruction: str) -> None:
        if self._state.get(what) != value:
            self._state.pop(what, None)
            self._prompt(f"{instruction}, then press Enter.")
            time.sleep(self.config.settle_s)
            self._state[what] = value

    def _recall(self, what: str, ask: Callable[[], _Value]) -> _Value:
        if what not in self._state:
            self._state[what] = ask()
        return self._state[what]

    def _ask(self, question: str, parse: Callable[[str], _Value]) -> _Value:
        complaint = ""
        for _ in range(_TRIES):
            reply = self._prompt(complaint + question).strip()
            try:
                return parse(reply)
            except InputError as error:
                complaint = f"{str(error).rstrip('.')}. "
        raise BenchFault(f"{self.name}: no usable answer in {_TRIES} tries. {complaint}{question}")


def _quantity(text: str, unit: str, low: float, high: float) -> float:
    """A bare number is in `unit`, which the question states."""
    value = parse_quantity(text, unit)
    if not low <= value <= high:
        raise InputError(f"{text!r} is not between {low:g} and {high:g} {unit}")
    return value


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise InputError(f"{text!r} is neither yes nor no")
    return text.lower().startswith("y")


class _ManualSource(_Manual):
    what: ClassVar[str]

    def set_on(self, on: bool) -> None:
        """Ask for the source to be switched."""
        self._change("on", on, f"Switch {self.what} {'ON' if on else 'OFF'}")

    def is_on(self) -> bool:
        """As last confirmed; else the operator is asked."""
        return self._recall("on", lambda: self._ask(f"Is {self.what} on (yes or no)?", _yes_or_no))

    def make_safe(self) -> None:
        """Ask for the source to be switched off, unless it is known to be."""
        self.set_on(False)


class ManualNoiseSource(_ManualSource):
    """A noise source with a switch."""

    class Options(_ManualOptions, NoiseSourceOptions):
        pass

    what = "the noise source"


class ManualInternalDiode(ManualNoiseSource):
    """The receiver's own noise diode, with a switch."""

    what = "the receiver's internal diode"


class ManualGenerator(_ManualSource):
    """A generator with knobs."""

    class Options(_ManualOptions, GeneratorOptions):
        pass

    what = "the generator's output"

    def set_tone(self, frequency_hz: float, power_dbm: float) -> None:
        """Ask for this frequency and power."""
        instruction = f"Set the generator to {format_number(frequency_hz / 1e6)} MHz and {power_dbm:g} dBm"
        self._change("tone", (frequency_hz, power_dbm), instruction)

    def read_tone(self) -> tuple[float, float]:
        """As last confirmed; else the operator is asked."""
        return self._recall("tone", self._ask_tone)

    def _ask_tone(self) -> tuple[float, float]:
        return (
            self._ask("What is the generator's frequency, with its unit?", lambda t: parse_quantity(t, "Hz")),
            self._ask("What is its power, in dBm?", lambda text: _quantity(text, "dBm", -200, 60)),
        )


class ManualAttenuator(_Manual):
    """A rotary attenuator, or a set of pads."""

    class Options(_ManualOptions, AttenuatorOptions):
        maximum_db: Annotated[Decibels, Field(gt=0, le=200)]
        step_db: Annotated[Decibels, Field(ge=0.01, le=200)] = 1.0

        def settings_db(self) -> tuple[float, ...]:
            """From 0 dB in even steps."""
            return even_steps(self.maximum_db, self.step_db)

    def set_attenuation(self, attenuation_db: float) -> None:
        """Ask for this setting."""
        setting_db = exact_setting(self.name, self.config, attenuation_db)
        self._change("setting", setting_db, f"Set the attenuator to {setting_db:g} dB")

    def read_attenuation_db(self) -> float:
        """As last confirmed; else the operator is asked."""
        return self._recall(
            "setting", lambda: self._ask("What is the attenuator set to, in dB?", self._parse)
        )

    def make_safe(self) -> None:
        """Ask for the maximum."""
        self.set_attenuation(self.config.settings_db()[-1])

    def _parse(self, text: str) -> float:
        return exact_setting(self.name, self.config, _quantity(text, "dB", 0, self.config.maximum_db))


class ManualSwitches(_Manual):
    """Switches with levers."""

    class Options(_ManualOptions, SwitchOptions):
        switches: Annotated[dict[Text, Annotated[Count, Field(ge=2, le=100)]], Field(min_length=1)]

        def positions(self) -> dict[str, tuple[int, ...]]:
            """From 1 to the number that the bench file gives."""
            return {name: tuple(range(1, count + 1)) for name, count in self.switches.items()}

    def set_position(self, switch: str, position: int) -> None:
        """Ask for this position."""
        check_position(self.name, self.config, switch, position)
        self._change(switch, position, f"Set switch {switch} to position {position}")

    def read_positions(self) -> dict[str, int]:
        """As last confirmed. A switch that has not been set is left out."""
        return dict(self._state)


class ManualRotator(_Manual):
    """A mount with a protractor."""

    class Options(_ManualOptions, RotatorOptions):
        pass

    def set_angle(self, angle_deg: float) -> None:
        """Ask for this angle."""
        self.config.check_angle(angle_deg)
        self._change("angle", angle_deg, f"Turn the source's mount to {angle_deg:g} degrees")

    def read_angle_deg(self) -> float:
        """As last confirmed; else the operator is asked."""
        question = "What is the angle of the source's mount, in degrees?"
        return self._recall("angle", lambda: self._ask(question, lambda t: _quantity(t, "deg", -360, 360)))


class ManualVoltmeter(_Manual):
    """A vector voltmeter with dials."""

    class Options(_ManualOptions, VoltmeterOptions):
        max_frequency_hz: Frequency = 20e9
        averages: Annotated[Count, Field(ge=1, le=1)] = 1
        reading_time_s: Wait = 20.0

    def read_ratio(self, frequency_hz: float) -> complex:
        """Ask for the ratio in dB, then for the phase in degrees."""
        where = f"{format_number(frequency_hz / 1e6)} MHz"

        def parse_ratio(text: str) -> float:
            if text.lower() == "unlocked":
                raise NotLocked(f"{self.name}: no lock at {where}. Check that the tone reaches input A.")
            return _quantity(text, "dB", -200, 200)

        ratio_db = self._ask(f"At {where}, what is B/A in dB? With no lock, type unlocked.", parse_ratio)
        question = "What is the phase of B minus the phase of A, in degrees?"
        phase_deg = self._ask(question, lambda text: _quantity(text, "deg", -360, 360))
        return cmath.rect(10 ** (ratio_db / 20), math.radians(phase_deg))


class ManualThermometer(_Manual):
    """A thermometer to look at. A reading stands for `ask_every`."""

    class Options(_ManualOptions, ThermometerOptions):
        ask_every_s: Annotated[Duration, Field(ge=0)] = 1800.0

    _expires = -math.inf

    def read_temperature_k(self) -> float:
        """The unit must be typed, since 23 could be meant in either scale."""
        if time.monotonic() >= self._expires:
            question = "What is the temperature of the fixture and loads? Give the unit, as in 296 K."
            self._temperature_k = self._ask(question, _temperature_k)
            self._expires = time.monotonic() + self.config.ask_every_s
        return self._temperature_k


def _temperature_k(text: str) -> float:
    if not text[-1:].isalpha():
        raise InputError(f"{text!r} has no unit")
    return _quantity(text, "K", 0.1, 1000)
