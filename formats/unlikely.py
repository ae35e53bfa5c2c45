"""Numbers without a unit that were probably meant in another unit than the default: `settle: 50`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator

from ..analysis.errors import InputError
from .quantities import parse_number, parse_quantity
from .spelling import field_key, without_unit

_OTHER_UNITS = {
    "Hz": ("MHz", "GHz"),
    "s": ("ms", "min", "h", "d"),
    "K": ("degC",),
    "V": ("mV",),
    "A": ("mA",),
    "ohm": ("kohm",),
    "dBm": ("mW",),
    "%": ("%",),
}

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Doubt:
    """A value that is probably not what its writer meant."""

    text: str
    is_serious: bool = False
    """True if it would give a wrong result that looks right, or none."""
    guess: str = ""
    """The part of the text that suggests a unit."""


@dataclass(frozen=True)
class Likely:
    """A quantity's likely sizes. Put it in a field's `Annotated`, where the last one counts.

    It judges only numbers without a unit, so a unit is always the way to insist. Zero is the same in every
    unit but a temperature's. A span is judged by its upper end.
    """

    unit: str
    least: float = 0.0
    most: float = math.inf
    serious_below: float = 0.0
    serious_above: float = math.inf
    meant: tuple[str, ...] = ()
    """Units to suggest, in place of the usual ones."""
    advice: str = ""
    """A sentence, where the likely mistake is not one of unit."""

    def doubt(self, *written: Any) -> Doubt | None:
        """What to say of a number, or of the ends of a span. None if they have units or are likely."""
        numbers = [number for item in written if (number := _bare(item)) is not None and self._counts(number)]
        if not numbers or self._holds(largest := max(numbers, key=abs)):
            return None

        def spelt(unit: str) -> str:
            ends = [
                str(item) if (number := _bare(item)) is None else f"{number:.12g} {unit}" for item in written
            ]
            return " to ".join(ends)

        units = self.meant or _OTHER_UNITS.get(self.unit, ())
        others = [
            spelt(unit) for unit in units if self._holds(parse_quantity(f"{largest} {unit}", self.unit))
        ]
        read = f"{100 * largest:.12g} %" if self.unit == "%" else spelt(self.unit)
        guess = f"Did you mean {' or '.join(others)}?" if others else self.advice
        sentences = [f"with no unit, this is read as {read}, which is unlikely.", guess]
        sentences.append(f"If {read} is right, write it with the unit.")
        is_serious = not self.serious_below <= self._size(largest) <= self.serious_above
        is_serious &= all(_bare(item) is not None for item in written)  # [100, 20 kHz] may be meant
        return Doubt(" ".join(filter(None, sentences)), is_serious, guess)

    def _counts(self, number: float) -> bool:
        return bool(number) or self.unit == "K"

    def _size(self, value: float) -> float:
        return max(value, 0) if self.unit in ("K", "dBm") else abs(value)

    def _holds(self, value: float) -> bool:
        return self.least <= self._size(value) <= self.most


LIKELY = {
    "Hz": Likely("Hz", 1e4, 1e11),
    "s": Likely("s", most=3600),
    "dB": Likely("dB"),
    "dBm": Likely("dBm", most=30),
    "deg": Likely("deg"),
    "K": Likely("K", least=200),
    "V": Likely("V", most=60),
    "A": Likely("A", most=1),
    "ohm": Likely("ohm", least=10),
    "%": Likely("%", most=1),
}
"""By unit, for every key and option that says nothing narrower."""


def _bare(written: Any) -> float | None:
    """The number, if it was written without a unit."""
    if isinstance(written, str | int | float) and not isinstance(written, bool):
        with suppress(ValueError):
            return parse_number(str(written))
    return None


def quantities_in(kind: Any, data: Any, place: Place = ()) -> Iterator[tuple[Place, Likely, list[Any]]]:
    """Each quantity in data that are yet to be validated as `kind`, with its value or a span's two ends."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        if likely := _last_likely(arguments[1:]):
            yield place, likely, list(data) if isinstance(data, list | tuple) else [data]
            return
        for short_form in (item for item in arguments[1:] if isinstance(item, BeforeValidator)):
            with suppress(ValueError, TypeError):  # validation will say what is wrong
                data = short_form.func(data)  # pyright: ignore[reportCallIssue]
        yield from quantities_in(arguments[0], data, place)
    elif origin in (Union, UnionType):
        for member in arguments:
            yield from quantities_in(member, data, place)
    elif origin in (list, tuple, Sequence) and isinstance(data, list | tuple) and arguments:
        is_fixed = origin is tuple and arguments[-1] is not Ellipsis
        for index, (member, item) in enumerate(
            zip(arguments if is_fixed else arguments[:1] * len(data), data, strict=False)
        ):
            yield from quantities_in(member, item, (*place, index))
    elif isinstance(data, Mapping):
        for key, item in data.items():
            if origin in (dict, Mapping) and arguments:
                yield from quantities_in(arguments[1], item, (*place, key))
            elif isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from quantities_in(_fields(kind).get(field_key(str(key))), item, (*place, key))


def _last_likely(metadata: Sequence[Any]) -> Likely | None:
    return next((item for item in reversed(metadata) if isinstance(item, Likely)), None)


@cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    """Each field's type, by every way to write its key."""
    kinds: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        metadata = list(field.metadata)
        # A driver that narrows one of its role's keys keeps what the role says is likely.
        if sum(isinstance(item, Likely) for item in metadata) == 1:
            for base in (base for base in model.__bases__ if issubclass(base, BaseModel)):
                inherited = _last_likely(get_args(_fields(base).get(name)))
                metadata += [inherited] if inherited else []
        kind = Annotated[field.annotation, *metadata] if metadata else field.annotation  # pyright: ignore
        alias = field.validation_alias if isinstance(field.validation_alias, str) else without_unit(name)
        kinds[field_key(name)] = kinds[field_key(alias)] = kind
    return kinds


@contextmanager
def mentioning(warnings: Iterable[str]) -> Iterator[None]:
    """Add these warnings to any `InputError`, since an unlikely value may be its cause."""
    try:
        yield
    except InputError as error:
        error.args = ("\n  Check also ".join([str(error), *(w for w in warnings if w not in str(error))]),)
        raise
