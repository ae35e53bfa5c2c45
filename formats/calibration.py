"""The calibration file: strict JSON, with null where a channel has no solution."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..analysis.arrays import Array, adjoint, inverse
from ..analysis.equations.coherency import Basis
from ..analysis.errors import InputError
from ..analysis.measurement.channel_flags import ChannelFlag, FlagKind, parse_flags
from ..analysis.measurement.output_delay import OutputDelay
from ..analysis.solution.calibration import (
    PARAMETERS,
    Arrangement,
    Calibration,
    InputMatch,
    Level,
    Systematic,
    to_parameters,
)
from ..analysis.solution.methods import Extent, method_named
from .spelling import field_key
from .text import TextFile
from .validation_errors import explain

FORMAT, VERSION = "polbench-calibration", 1

# Products of a few such numbers must still fit in a float.
_Number = Annotated[float, Field(gt=-1e150, lt=1e150)]
_Matrices = list[list[list[list[_Number]]] | None]
_Covariances = list[list[list[float]] | None]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Level(_Strict):
    state: str
    stated_db: float
    error_db: float
    std_db: float


class _BudgetLine(_Strict):
    group: str
    name: str
    load_k: _Number = 0.0
    ripples: bool = False
    shift: list[list[_Number] | None]


class _InputMatch(_Strict):
    s: _Matrices
    size: list[list[Annotated[float, Field(ge=0, le=2)]]]
    impedance_ohm: Annotated[_Number, Field(gt=0)] = 50.0


class _OutputDelay(_Strict):
    delay_s: _Number
    channel_hz: Annotated[_Number, Field(gt=0)]


class _File(_Strict):
    """The keys that are read. The others follow from these."""

    method: str = "unknown"
    extent: Extent | None = None
    notes: list[str] = []
    source: dict[str, Any] = {}
    units: dict[str, str] = {}
    basis: Basis = "linear"
    arrangement: Arrangement | None = None
    kelvin_per_unit: Annotated[_Number, Field(gt=0)] | None = None
    load_k: _Number = 0.0
    frequency_hz: Annotated[list[_Number], Field(min_length=1)]
    c: _Matrices
    c_std: _Matrices | None = None
    noise: _Matrices | None = None
    noise_std: _Matrices | None = None
    flags: list[list[str]] | None = None
    trusted: list[bool] | None = None
    reduced_chi2: list[float | None] | None = None
    levels: list[_Level] = []
    random_covariance: _Covariances | None = None
    scatter_covariance: _Covariances | None = None
    budget: list[_BudgetLine] = []
    input_match: _InputMatch | None = None
    output_delay: _OutputDelay | None = None
    channel_position: list[Annotated[float, Field(ge=0, lt=1e7)]] | None = None


def format_calibration(calibration: Calibration) -> str:
    """Write a calibration as a calibration file.

    Args:
        calibration: From any method.

    Returns:
        Strict JSON with one key to a line, which `parse_calibration` reads back without loss.
    """
    chi2 = calibration.reduced_chi2
    known = calibration.solved[:, None]
    scatter = calibration.scatter_covariance
    content = {
        "format": FORMAT,
        "version": VERSION,
        "method": calibration.method,
        "extent": calibration.extent,
        "notes": calibration.notes,
        "source": dict(calibration.source),
        "units": dict(calibration.units),
        "basis": calibration.basis,
        "arrangement": calibration.arrangement,
        "kelvin_per_unit": calibration.kelvin_per_unit,
        "load_k": calibration.load_k,
        "delay_s": calibration.delay_s,
        "frequency_hz": calibration.frequency_hz.tolist(),
        "c": _channels(calibration.c),
        "c_std": _channels(calibration.c_std),
        "noise": _channels(calibration.noise),
        "noise_std": _channels(calibration.noise_std),
        "flags": calibration.flags,
        "trusted": calibration.trusted.tolist(),
        "reduced_chi2": None if chi2 is None else _channels(chi2),
        "levels": [asdict(level) for level in calibration.levels],
        "parameters": PARAMETERS,
        "covariance": _channels(np.where(known[..., None], calibration.covariance, np.nan)),
        "random_covariance": _channels(np.where(known[..., None], calibration.random_covariance, np.nan)),
        "scatter_covariance": _channels(scatter) if scatter.any() else None,
        "budget": [
            {
                "group": s.group,
                "name": s.name,
                "load_k": s.load_k,
                **({"ripples": True} if s.ripples else {}),
                "shift": _channels(np.where(known, s.shift, np.nan)),
            }
            for s in calibration.systematics
        ],
    }
    if match := calibration.input_match:
        content["input_match"] = {
            "s": _channels(match.s),
            "size": match.size.tolist(),
            "impedance_ohm": match.impedance_ohm,
        }
    if calibration.output_delay:
        content["output_delay"] = asdict(calibration.output_delay)
    if calibration.channel_position is not None:
        content["channel_position"] = calibration.channel_position.tolist()
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{" + ",\n ".join(lines) + "}\n"


def _channels(values: Array) -> list[Any]:
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    return [channel.tolist() if np.isfinite(channel).all() else None for channel in values]


def is_calibration_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file is named as JSON or begins as JSON does, in any encoding."""
    path = Path(path)
    if path.suffix.lower() == ".json" or not path.is_file():
        return path.suffix.lower() == ".json"
    with path.open("rb") as file:
        return file.read(256).lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"{")


def parse_calibration(file: TextFile) -> Calibration:
    """Read a calibration file.

    Args:
        file: Its JSON. Only `format`, `version`, `frequency_hz` and `c` must be there.

    Returns:
        The calibration. What the file does not give is NaN.
    """
    try:
        content = json.loads(file.text, parse_constant=_refuse_constant, object_pairs_hook=_without_repeats)
        if isinstance(content, dict):
            content = _respelt(content)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: this is not a whole calibration file ({error.msg}). "
            "Write one with polbench solve."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name}: this is not strict JSON ({error}). Write it again with polbench solve."
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{file.name} is not a calibration file. Write one with polbench solve.")
    if (version := content.get("version")) != VERSION:
        remedy = "Upgrade polbench." if isinstance(version, int) else f'Write "version": {VERSION}.'
        raise InputError(f"{file.name} has format version {version!r}, not {VERSION}. {remedy}")
    try:
        return _calibration(_File.model_validate(content))
    except ValidationError as error:
        place, cause = explain(error, content)
        key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step[:60]}" for step in place)
        raise file.error(None, f"{key[1:]}: {cause}" if key else cause) from None
    except (ValueError, RecursionError) as error:
        raise file.error(None, f"{error}. Mend it, or write it again with polbench solve.") from None


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return content


def _respelt(content: dict[str, Any]) -> dict[str, Any]:
    """Keys and choices in any letter case: "Basis" or "Unpolarized" would otherwise count for nothing."""
    content = _without_repeats([(field_key(key), value) for key, value in content.items()])
    for key in ("format", "method", "extent", "basis", "arrangement"):
        if isinstance(content.get(key), str):
            content[key] = content[key].strip().lower()
    return content


def _calibration(file: _File) -> Calibration:
    frequency_hz, count = np.array(file.frequency_hz), len(file.frequency_hz)
    if (np.diff(frequency_hz) <= 0).any():
        raise ValueError("frequency_hz must ascend")
    json.dumps(file.source, allow_nan=False)  # 1e999 reads as infinity, and could not be written again

    def array(key: str, rows: list[Any] | None, *shape: int, missing: float = np.nan) -> Array:
        values = np.full((count, *shape), missing, float)
        if rows is None:
            return values
        given = [index for index, row in enumerate(rows) if row is not None]
        found = np.array([rows[index] for index in given], object)
        if len(rows) != count or (given and found.shape[1:] != shape):
            raise ValueError(f"{key} must have the shape {[count, *shape]}, with null for no solution")
        values[given] = found.reshape(-1, *shape)
        return values

    def matrices(key: str, missing: float = np.nan) -> Array:
        return array(key, getattr(file, key), 2, 2, 2, missing=missing) @ np.array([1, 1j])

    c, noise = matrices("c"), matrices("noise")
    if not np.allclose(noise, adjoint(noise), 0, 1e-6 * np.nan_to_num(abs(noise)).max(), equal_nan=True):
        raise ValueError("noise must be Hermitian: real on its diagonal, with N21 the conjugate of N12")
    if file.random_covariance is None:
        # Nothing says how much of a bare c_std is noise, so none of it may average down over channels.
        variance = to_parameters(matrices("c_std"), matrices("noise_std", missing=0)) ** 2
        scatter, budget = variance[:, :, None] * np.eye(12), []
        random = 0 * scatter
    else:
        random = array("random_covariance", file.random_covariance, 12, 12)
        scatter = array("scatter_covariance", file.scatter_covariance, 12, 12, missing=0)
        budget = file.budget
    if (np.diagonal([random, scatter], axis1=-2, axis2=-1) < 0).any():
        raise ValueError("a covariance has a negative variance")
    flags = [[]] * count if file.flags is None else file.flags
    trusted = [not reasons for reasons in flags] if file.trusted is None else file.trusted
    if not len(flags) == len(trusted) == count:
        raise ValueError("flags and trusted need one entry for each frequency")
    input_match = None
    if match := file.input_match:
        if [len(row) for row in match.size] != [2, 2]:
            raise ValueError("input_match.size must have the shape [2, 2]")
        s = array("input_match.s", match.s, 2, 2, 2, missing=0) @ np.array([1, 1j])
        input_match = InputMatch(s, np.array(match.size), match.impedance_ohm)
    calibration = Calibration(
        method=file.method,
        frequency_hz=frequency_hz,
        c=c,
        noise=noise,
        random_covariance=random,
        scatter_covariance=scatter,
        flags=parse_flags(flags),
        trusted=np.array(trusted),
        systematics=tuple(
            Systematic(s.group, s.name, array("shift", s.shift, 12, missing=0), s.load_k, s.ripples)
            for s in budget
        ),
        extent=file.extent or method_named(file.method).extent,
        reduced_chi2=None if file.reduced_chi2 is None else array("reduced_chi2", file.reduced_chi2),
        levels=tuple(Level(**level.model_dump()) for level in file.levels),
        notes=tuple(file.notes),
        basis=file.basis,
        arrangement=file.arrangement,
        units=file.units,
        kelvin_per_unit=file.kelvin_per_unit,
        load_k=file.load_k,
        source=file.source,
        input_match=input_match,
        output_delay=OutputDelay(**file.output_delay.model_dump()) if file.output_delay else None,
        channel_position=array("channel_position", file.channel_position) if file.channel_position else None,
    )
    singular = np.isfinite(c).all(axis=(1, 2)) & ~np.isfinite(inverse(c)).all(axis=(1, 2))
    calibration = calibration.without(
        ChannelFlag(FlagKind.SINGULAR, "the file's c has no inverse here"), np.asarray(singular)
    )
    return calibration.flagged(
        ChannelFlag(FlagKind.MISSING_DATA, "the file has no solution here"),
        calibration.trusted & ~calibration.solved,
    )
