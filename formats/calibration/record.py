"""What a calibration file holds, in either encoding.

To keep a new field of `Calibration`, add one line of the same name to `Record`. If the field is a dataclass,
describe that in a `_Part`. Both encodings then write it, check it and read it.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...analysis.arrays import Array, adjoint, inverse
from ...analysis.equations.coherency import Basis
from ...analysis.errors import InputError
from ...analysis.measurement.channel_flags import NO_SOLUTION_IN_FILE, ChannelFlag, FlagKind
from ...analysis.measurement.output_delay import OutputDelay
from ...analysis.solution.calibration import (
    PARAMETERS,
    Arrangement,
    Calibration,
    InputMatch,
    Level,
    SingleChannels,
    Systematic,
    to_parameters,
)
from ...analysis.solution.internal_diode import InternalDiode
from ...analysis.solution.methods import Extent, method_named
from ..spelling import field_key
from ..validation_errors import explain
from .arrays import CHANNELS, LARGEST, Numbers

FORMAT, VERSION = "polbench-calibration", 1
SMOOTH_VERSION = 2
"""Of a file with `single_channels`. A release that ignored that key would average its errors down again."""

Content = dict[str, Any]
"""A file's keys with their values: arrays, and whatever JSON can hold."""

_Number = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
_Positive = Annotated[_Number, Field(gt=0)]
_Matrices = Annotated[Array, Numbers((CHANNELS, 2, 2), complex)]
_ANY_SIZE: dict[str, Any] = {"least": -np.finfo(float).max, "most": np.finfo(float).max}


class _Part(BaseModel):
    """The keys for a dataclass, each named as its field is."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    holds: ClassVar[type]
    optional: ClassVar[tuple[str, ...]] = ()
    """Keys that are left out while they have their default."""


class _Level(_Part):
    holds = Level

    state: str
    stated_db: float
    error_db: float
    std_db: float


class _BudgetLine(_Part):
    holds, optional = Systematic, ("ripples",)

    group: str
    name: str
    load_k: _Number = 0.0
    ripples: bool = False
    shift: Annotated[Array, Numbers((CHANNELS, 12), unknown=0)]


class _InputMatch(_Part):
    holds = InputMatch

    s: Annotated[Array, Numbers((CHANNELS, 2, 2), complex, unknown=0)]
    size: Annotated[Array, Numbers((2, 2), least=0, most=2)]
    impedance_ohm: _Positive = 50.0


class _OutputDelay(_Part):
    holds = OutputDelay

    delay_s: _Number
    channel_hz: _Positive


class _InternalDiode(_Part):
    holds = InternalDiode

    response: _Matrices
    random_covariance: Annotated[Array, Numbers((CHANNELS, 4, 4))]
    scatter_covariance: Annotated[Array, Numbers((CHANNELS, 4, 4), unknown=0)]


class _SingleChannels(_Part):
    holds = SingleChannels

    c: _Matrices
    random_covariance: Annotated[Array, Numbers((CHANNELS, 12, 12), **_ANY_SIZE)]


class Record(_Part):
    """The keys that are read. `to_content` adds those that follow from them."""

    holds = Calibration
    optional = ("input_match", "output_delay", "channel_position", "internal_diode", "single_channels")

    method: str = "unknown"
    extent: Extent | None = None
    notes: list[str] = []
    source: dict[str, Any] = {}
    units: dict[str, str] = {}
    basis: Basis = "linear"
    arrangement: Arrangement | None = None
    kelvin_per_unit: _Positive | None = None
    load_k: _Number = 0.0
    frequency_hz: Annotated[Array, Numbers((None,), unknown=None)]
    c: _Matrices
    c_std: _Matrices | None = None
    noise: _Matrices | None = None
    noise_std: Annotated[Array, Numbers((CHANNELS, 2, 2), complex, unknown=0)] | None = None
    flags: list[list[str]] | None = None
    trusted: Annotated[Array, Numbers((CHANNELS,), bool)] | None = None
    reduced_chi2: Annotated[Array, Numbers((CHANNELS,), **_ANY_SIZE)] | None = None
    levels: list[_Level] = []
    random_covariance: Annotated[Array, Numbers((CHANNELS, 12, 12), **_ANY_SIZE)] | None = None
    scatter_covariance: Annotated[Array, Numbers((CHANNELS, 12, 12), unknown=0, **_ANY_SIZE)] | None = None
    budget: list[_BudgetLine] = []
    input_match: _InputMatch | None = None
    output_delay: _OutputDelay | None = None
    channel_position: Annotated[Array, Numbers((CHANNELS,), unknown=None, least=0, most=1e7)] | None = None
    internal_diode: _InternalDiode | None = None
    single_channels: _SingleChannels | None = None


def to_content(calibration: Calibration) -> Content:
    """All that the file holds of a calibration. Raises `InputError` if that could not be read back."""

    def where_solved(values: Array) -> Array:
        if solved.all():
            return values
        return np.where(solved.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)

    solved, scatter = calibration.solved, calibration.scatter_covariance
    budget = [_keys_of(line, _BudgetLine) for line in calibration.systematics]
    version = VERSION if calibration.single_channels is None else SMOOTH_VERSION
    content = {"format": FORMAT, "version": version} | _keys_of(
        calibration,
        Record,
        flags=list(map(list, calibration.flags)),
        random_covariance=where_solved(calibration.random_covariance),
        scatter_covariance=scatter if scatter.any() else None,
        budget=[line | {"shift": where_solved(line["shift"])} for line in budget],
    )
    try:
        _checked(content)
    except ValueError as error:
        raise InputError(
            f"This calibration is not written, since it could not be read back: {error}"
        ) from None
    return content | {
        "delay_s": calibration.delay_s,
        "parameters": list(PARAMETERS),
        "covariance": where_solved(calibration.covariance),
    }


def _keys_of(value: Any, part: type[_Part], **given: Any) -> Content:
    content = {}
    for key, field in part.model_fields.items():
        item = given[key] if key in given else _plain(getattr(value, key), _part_in(field.annotation))
        if not (key in part.optional and not isinstance(item, np.ndarray) and item == field.default):
            content[key] = item
    return content


def _plain(value: Any, part: type[_Part] | None) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item, part) for item in value]
    if part and value is not None:
        return _keys_of(value, part)
    if isinstance(value, np.generic):
        return value.item()
    return dict(value) if isinstance(value, Mapping) else value


def _part_in(annotation: Any) -> type[_Part] | None:
    """The `_Part` that a key holds one of, or a list of."""
    if isinstance(annotation, type) and issubclass(annotation, _Part):
        return annotation
    return next(filter(None, map(_part_in, get_args(annotation))), None)


def from_content(name: str, content: Any) -> Calibration:
    """The calibration that a file holds. `name` is the file's, for errors."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{name} is not a calibration file. Write one with polbench solve.")
    expected = VERSION if content.get("single_channels") is None else SMOOTH_VERSION
    if (version := content.get("version")) != expected:
        is_later = isinstance(version, int) and version > expected
        remedy = "Upgrade polbench." if is_later else f'Write "version": {expected}.'
        raise InputError(f"{name} has format version {version!r}, not {expected}. {remedy}")
    try:
        return _calibration(_checked(content))
    except ValueError as error:
        raise InputError(f"{name}: {error} Correct it, or write it again with polbench solve.") from None


def parse_keys(text: str | bytes) -> Any:
    """Strict JSON, with a record's keys and choices in any letter case. Raises `ValueError`."""
    try:
        content = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(content, dict):
        return content
    # "Basis" or "Unpolarized" would otherwise count for nothing.
    content = _without_repeats([(field_key(key), value) for key, value in content.items()])
    for key in ("format", "method", "extent", "basis", "arrangement"):
        if isinstance(content.get(key), str):
            content[key] = content[key].strip().lower()
    return content


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return content


def _checked(content: Content) -> Record:
    """Raises `ValueError`, with a sentence that begins with the key at fault."""
    frequency_hz = content.get("frequency_hz", [])
    count = len(frequency_hz) if isinstance(frequency_hz, list) else np.size(frequency_hz)
    try:
        record = Record.model_validate(content, context={"channels": count})
    except ValidationError as error:
        place, cause = explain(error, content)
        key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step[:60]}" for step in place)
        raise ValueError(f"{key[1:]}: {cause}" if key else cause) from None
    if not count or (np.diff(record.frequency_hz) <= 0).any():
        raise ValueError("frequency_hz must ascend, and have one value or more.")
    try:
        json.dumps(record.source, allow_nan=False)  # 1e999 reads as infinity, and could not be written again
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"source: {error}.") from None
    if (noise := record.noise) is not None:
        tolerance = 1e-6 * np.nan_to_num(abs(noise)).max()
        if not np.allclose(noise, adjoint(noise), 0, tolerance, equal_nan=True):
            raise ValueError("noise must be Hermitian: real on its diagonal, with N21 the conjugate of N12.")
    single = record.single_channels
    for covariance in (
        record.random_covariance,
        record.scatter_covariance,
        single and single.random_covariance,
    ):
        if covariance is not None and (np.diagonal(covariance, axis1=-2, axis2=-1) < 0).any():
            raise ValueError("a covariance has a negative variance.")
    if record.flags is not None and len(record.flags) != count:
        raise ValueError("flags needs one entry for each frequency.")
    return record


def _built(value: Any, **given: Any) -> Any:
    """The dataclass that a `_Part` describes, and tuples for lists."""
    if isinstance(value, list):
        return tuple(map(_built, value))
    if not isinstance(value, _Part):
        return value
    names = {field.name for field in fields(value.holds)} - given.keys()
    return value.holds(**{key: _built(item) for key, item in value if key in names}, **given)


def _calibration(record: Record) -> Calibration:
    count = len(record.frequency_hz)
    unknown, nothing = np.full((count, 2, 2), complex(np.nan, np.nan)), np.zeros((count, 12, 12))
    random, scatter, budget = record.random_covariance, record.scatter_covariance, record.budget
    if random is None:
        # Nothing says how much of a bare c_std is noise, so none of it may average down over channels.
        c_std = unknown if record.c_std is None else record.c_std
        noise_std = np.zeros((count, 2, 2)) if record.noise_std is None else record.noise_std
        scatter, budget = to_parameters(c_std, noise_std)[:, :, None] ** 2 * np.eye(12), []
        random = 0 * scatter
    flags = [[]] * count if record.flags is None else record.flags
    calibration: Calibration = _built(
        record,
        extent=record.extent or method_named(record.method).extent,
        noise=unknown if record.noise is None else record.noise,
        random_covariance=random,
        scatter_covariance=nothing if scatter is None else scatter,
        systematics=_built(budget),
        flags=flags,
        trusted=np.array([not reasons for reasons in flags]) if record.trusted is None else record.trusted,
    )
    singular = np.isfinite(record.c).all(axis=(1, 2)) & ~np.isfinite(inverse(record.c)).all(axis=(1, 2))
    calibration = calibration.without(
        ChannelFlag(FlagKind.SINGULAR, "the file's c has no inverse here"), np.asarray(singular)
    )
    return calibration.flagged(NO_SOLUTION_IN_FILE, calibration.trusted & ~calibration.solved)
