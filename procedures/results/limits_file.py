"""The limits file: a specification, its decision rule, and how far a verification may miss."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ...analysis import Limit, Tolerance
from ...analysis.merit.definitions import QUANTITIES
from ...analysis.merit.limits import RULES
from ...formats import Decibels, Flag, InputError, Model, Text, TextFile, parse_quantity
from ...formats.unlikely import Doubt
from ...formats.yaml import Document, parse_yaml
from ...instruments.bench_file import Band

if TYPE_CHECKING:
    _Quantity = str
    _Rule = str
else:  # the choices come from the analysis's own tables
    _Quantity, _Rule = Literal[tuple(QUANTITIES)], Literal[tuple(RULES)]

_POSITIVE_RATIOS = ("isolation", "ixr")


class LimitEntry(Model):
    """Bounds that hold at every frequency of a band."""

    quantity: _Quantity
    min: Text | None = None
    max: Text | None = None
    within: Text | None = None
    """Plus or minus, about zero."""
    change: Flag = False
    """Judge the change since the baseline."""
    band_hz: Band | None = None

    def limit(self) -> Limit:
        high = self._bound(self.within or self.max, math.inf)
        low = -high if self.within else self._bound(self.min, -math.inf)
        if low >= high:
            raise InputError(
                "nothing can meet these bounds. min must be below max, and within must be above zero."
            )
        return Limit(self.quantity, low, high, self.band_hz, self.change)

    def _bound(self, text: str | None, default: float) -> float:
        if not text:
            return default
        unit = QUANTITIES[self.quantity][0].unit
        value = parse_quantity(text, unit)
        # A change of 20 degC would be read as 293 K, and so could never fail.
        if unit == "K" and "c" in text.lower():
            raise InputError("a noise temperature, or its change, is not a Celsius reading. Write it in K.")
        return value

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if bool(self.min or self.max) == bool(self.within):
            raise ValueError("give min, max or both; or else within")
        self.limit()
        return self


def _percent(text: object) -> float:
    # A bare 0.1 could be meant as 10 %.
    if not str(text).endswith("%"):
        raise InputError("write it as a percentage, such as 10 %.")
    return 100 * parse_quantity(str(text), "%")


def _kelvin_change(text: object) -> float:
    if "c" in str(text).lower():
        raise InputError("a change of noise temperature is not a Celsius reading. Write it in K.")
    return parse_quantity(str(text), "K")


_Percent = Annotated[float, BeforeValidator(_percent), WithJsonSchema({"type": "string"})]
_KelvinChange = Annotated[
    float, BeforeValidator(_kelvin_change), WithJsonSchema({"type": ["number", "string"]})
]


class Verification(Model):
    """When a `verify` run fails."""

    cross_polarization_db: Annotated[Decibels, Field(lt=0)] = Tolerance.cross_polarization_db
    gain_db: Annotated[Decibels, Field(gt=0)] = Tolerance.gain_db
    polarization: Annotated[_Percent, Field(gt=0)] = Tolerance.polarization_percent
    """For the degree of polarization."""
    noise: Annotated[_Percent, Field(gt=0)] = Tolerance.noise_percent
    """Of the receiver's noise temperature."""
    least_noise: Annotated[_KelvinChange, Field(gt=0)] = Tolerance.least_noise_k


class LimitsFile(Model):
    """A polbench limits file."""

    rule: _Rule = "ilac-g8"
    baseline: Text = "first"
    """first or previous, of the device's calibrations that passed; a run's number; or a calibration file."""
    limits: list[LimitEntry] = Field(default_factory=list)
    verify: Verification = Verification()


@dataclass(frozen=True)
class Specification:
    """A limits file's content, in the terms of the analysis."""

    limits: tuple[Limit, ...]
    rule: str
    baseline: str
    tolerance: Tolerance
    warnings: tuple[str, ...] = ()
    """One for each unlikely value in the file."""


def parse_limits(file: TextFile | None, *, stored: bool = False) -> Specification:
    """What a limits file says; with None, no limits and the default tolerance.

    In a file that a run has `stored`, no value is refused for being unlikely.
    """
    content, warnings = LimitsFile(), ()
    if file is not None:
        document = parse_yaml(file)
        content = document.validate(LimitsFile)
        _doubt_signs(document, content)
        if not stored:
            document.refuse_serious_doubts()
        warnings = document.warnings
    if file is not None and not content.limits and "verify" not in content.model_fields_set:
        raise InputError(
            f"{file.name} sets no limit, so everything would pass. Add limits, or leave the file out."
        )
    verify = content.verify
    tolerance = Tolerance(
        verify.cross_polarization_db, verify.gain_db, verify.polarization, verify.noise, verify.least_noise
    )
    return Specification(
        tuple(entry.limit() for entry in content.limits), content.rule, content.baseline, tolerance, warnings
    )


def _doubt_signs(document: Document, content: LimitsFile) -> None:
    """Data sheets often give isolation a minus sign. As a minimum, that would let every receiver pass."""
    for index, entry in enumerate(content.limits):
        limit = entry.limit()
        if entry.quantity not in _POSITIVE_RATIOS or entry.change or entry.within:
            continue
        for key, bound_db in (("min", limit.minimum), ("max", limit.maximum)):
            if -math.inf < bound_db < 0:
                outcome = "would pass" if key == "min" else "would fail"
                text = (
                    f"{entry.quantity} is a positive number of dB, and higher is better, so every receiver "
                    f"{outcome} this. Did you mean min: {-bound_db:g} dB?"
                )
                document.add_doubt(("limits", index, key), Doubt(text, is_serious=True))
