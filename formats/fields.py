"""Field types and the base model for YAML files. Each takes YAML's text or a Python value."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from functools import cache
from numbers import Integral, Real
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from ..analysis.errors import InputError
from .dates import parse_date
from .quantities import parse_number, parse_quantity
from .spelling import field_key, quote, suggest, without_unit
from .unlikely import LIKELY, Likely

_FLAGS = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}
_SHORT_COUNT = re.compile(r"([0-9]{1,6}) ?([kmg])(?:i|s|sa|pts?)?", re.IGNORECASE)
"""As on an oscilloscope's panel: 1M, or 16 kpts."""
_TOO_LARGE = 2**1023
"""Python's integers have no limit, and one much above this does not fit a float."""


def _scalar(convert: Callable[[Any], Any], expected: str, *types: type) -> BeforeValidator:
    def validate(value: Any) -> Any:
        if not isinstance(value, (str, *types)) or (isinstance(value, bool) and bool not in types):
            raise PydanticCustomError("scalar_type", "expected {expected}", {"expected": expected})
        return convert(value)

    return BeforeValidator(validate)


def _number(value: Any) -> float:
    if isinstance(value, str):
        return parse_number(value)
    if abs(value) >= _TOO_LARGE or math.isnan(value):
        raise InputError("the number must be finite.")
    return float(value)


def _quantity(unit: str, expected: str) -> BeforeValidator:
    def convert(value: Any) -> float:
        return parse_quantity(value, unit) if isinstance(value, str) else _number(value)

    return _scalar(convert, expected, Real)


def _count(value: Any) -> int:
    if isinstance(value, str) and (short := _SHORT_COUNT.fullmatch(value.strip())):
        count, power = int(short[1]), "kmg".index(short[2].lower()) + 1
        raise InputError(
            f"{quote(value)} could be {count * 1000**power} or {count * 1024**power}. Write it in full."
        )
    number = _number(value)
    if number < 0 or not number.is_integer():
        raise InputError(f"{quote(value)} is not a whole number of zero or more.")
    # Not through the float, which would round a long seed.
    return int(value) if str(value).isdecimal() else int(number)


def _flag(value: str | bool) -> bool:
    key = field_key(str(value))
    if key not in _FLAGS:
        raise InputError(f"{quote(value)} is neither on nor off. Write on, off, yes, no, true or false.")
    return _FLAGS[key]


def _date(value: str | date) -> date:
    if isinstance(value, str):
        return parse_date(value)
    return value.date() if isinstance(value, datetime) else value


def _schema(*types: str) -> WithJsonSchema:
    """What an editor's own YAML parser may make of a valid value."""
    return WithJsonSchema({"type": list(types)})


_NUMERIC = _schema("number", "string")

Frequency = Annotated[float, _quantity("Hz", "a frequency such as 136 MHz"), _NUMERIC, LIKELY["Hz"]]
"""In Hz. Also a sample rate."""
Duration = Annotated[float, _quantity("s", "a time such as 50 ms"), _NUMERIC, LIKELY["s"]]
"""In seconds."""
Decibels = Annotated[float, _quantity("dB", "a ratio such as 3 dB"), _NUMERIC, LIKELY["dB"]]
"""In dB."""
PowerDbm = Annotated[float, _quantity("dBm", "a power such as -10 dBm"), _NUMERIC, LIKELY["dBm"]]
"""In dBm."""
Angle = Annotated[float, _quantity("deg", "an angle such as 90 deg"), _NUMERIC, LIKELY["deg"]]
"""In degrees."""
Temperature = Annotated[float, _quantity("K", "a temperature such as 295 K"), _NUMERIC, LIKELY["K"]]
"""In kelvin. `°C` is a point on that scale, so a difference must be written in K."""
TemperatureChange = Annotated[Temperature, Likely("K")]
"""In kelvin, of any size."""
Voltage = Annotated[float, _quantity("V", "a voltage such as 28 V"), _NUMERIC, LIKELY["V"]]
"""In volts."""
Current = Annotated[float, _quantity("A", "a current such as 60 mA"), _NUMERIC, LIKELY["A"]]
"""In amperes."""
Impedance = Annotated[float, _quantity("ohm", "an impedance such as 50 ohm"), _NUMERIC, LIKELY["ohm"]]
"""In ohms."""
Fraction = Annotated[float, _quantity("%", "a fraction such as 0.2 % or 0.002"), _NUMERIC, LIKELY["%"]]
"""0.002, from `0.2 %` or `0.002`."""
Number = Annotated[float, _scalar(_number, "a number", Real), _NUMERIC]
"""A finite number with no unit."""
Count = Annotated[int, _scalar(_count, "a whole number", Real), _schema("integer", "string")]
"""A whole number, zero or more."""
Flag = Annotated[bool, _scalar(_flag, "on or off", bool), _schema("boolean", "string")]
"""On, yes or true; or off, no or false."""
Text = Annotated[str, _scalar(str, "text", Integral), _schema("string", "number", "boolean")]
"""Text as written, even if it looks like a number."""
Date = Annotated[date, _scalar(_date, "a date such as 2027-03-31", date), _schema("string", "integer")]
"""A calendar date."""


class Model(BaseModel):
    """A frozen block of a YAML file. The field `sample_rate_hz` has the key `sample_rate`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        populate_by_name=True,
        alias_generator=without_unit,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        keys = list(cls._keys().values())
        if shared := {key for key in keys if keys.count(key) > 1}:
            raise TypeError(f"Fields of {cls.__name__} share the key {shared.pop()!r}: give one an alias.")

    @classmethod
    def _keys(cls) -> dict[str, str]:
        """The YAML key of each field."""
        return {
            name: field.validation_alias if isinstance(field.validation_alias, str) else without_unit(name)
            for name, field in cls.model_fields.items()
        }

    @classmethod
    @cache  # a sweep validates one model thousands of times
    def _spellings(cls) -> tuple[dict[str, str], dict[str, str]]:
        """The key of each field, and the field for each way to write one."""
        keys = cls._keys()
        return keys, {field_key(name): name for name in keys} | {field_key(keys[name]): name for name in keys}

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys, names = cls._spellings()
        matched: dict[Any, Any] = {}
        for written, value in data.items():
            name = names.get(field_key(str(written)))
            if name is None and cls.model_config.get("extra") == "forbid":
                raise _key_error(written, f"unknown key. {suggest(written, keys.values())}")
            if name is None:
                matched[written] = value
            elif keys[name] in matched:
                raise _key_error(written, f"this repeats the key {keys[name]!r}. Keep one of them.")
            else:
                matched[keys[name]] = match_literals(cls.model_fields[name].annotation, value)
        return matched


def _key_error(key: object, message: str) -> PydanticCustomError:
    return PydanticCustomError("bad_key", "{key}: {cause}", {"key": str(key), "cause": message})


def match_literals(annotation: Any, value: Any) -> Any:
    """The value, with any text that spells a `Literal` choice of the annotation replaced by that choice."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal and isinstance(value, str) and value not in arguments:
        key = field_key(value)
        for choice in arguments:
            if _FLAGS.get(key) is choice if isinstance(choice, bool) else field_key(str(choice)) == key:
                return choice
    elif origin is Annotated:
        return match_literals(arguments[0], value)
    elif origin in (Union, UnionType):
        for member in arguments:
            value = match_literals(member, value)
    elif origin in (dict, Mapping) and isinstance(value, dict) and arguments:
        matched = {match_literals(arguments[0], k): match_literals(arguments[1], v) for k, v in value.items()}
        # Two spellings of one key must not merge: left alone, one of them is refused.
        return matched if len(matched) == len(value) else value
    elif origin in (list, tuple, set, frozenset, Sequence) and isinstance(value, list) and arguments:
        if origin is not tuple or arguments[-1] is Ellipsis:
            return [match_literals(arguments[0], item) for item in value]
        if len(arguments) == len(value):
            return [match_literals(*pair) for pair in zip(arguments, value, strict=True)]
    return value
