"""The calibration file: strict JSON, with null where a channel has no solution."""

import json
from dataclasses import asdict
from typing import Any, get_args

import numpy as np

from ..analysis.arrays import Array
from ..analysis.calibration import (
    PARAMETERS,
    Arrangement,
    Calibration,
    Extent,
    Level,
    Systematic,
    to_parameters,
)
from ..analysis.coherency import Basis
from ..analysis.errors import InputError
from .text import TextFile

FORMAT, VERSION = "polbench-calibration", 1


def format_calibration(calibration: Calibration) -> str:
    """The text of a calibration file, one key to a line."""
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
                "shift": _channels(np.where(known, s.shift, np.nan)),
            }
            for s in calibration.systematics
        ],
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{" + ",\n ".join(lines) + "}\n"


def _channels(values: Array) -> list[Any]:
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    return [channel.tolist() if np.isfinite(channel).all() else None for channel in values]


def parse_calibration(file: TextFile) -> Calibration:
    """Read a calibration file. Only `format`, `version`, `frequency_hz` and `c` must be there."""
    try:
        content = json.loads(file.text, parse_constant=_refuse_constant, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: this is not a whole calibration file ({error.msg}). "
            "Write one with polbench solve --json."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name}: this is not strict JSON ({error}). Write it again with polbench solve."
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{file.name} is not a calibration file. Write one with polbench solve --json.")
    if content.get("version") != VERSION:
        raise InputError(
            f"{file.name} has format version {content.get('version')!r}, not {VERSION}. Upgrade polbench."
        )
    try:
        return _calibration(content)
    except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{file.name} is damaged: {cause}. Write it again with polbench solve --json."
        ) from error


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return content


def _choice(content: dict[str, Any], key: str, kind: Any, default: str | None) -> Any:
    if (value := content.get(key, default)) not in (default, *get_args(kind)):
        raise ValueError(f"{key} is {value!r}")
    return value


def _calibration(content: dict[str, Any]) -> Calibration:
    frequency_hz = np.array(content["frequency_hz"], float)
    if (
        frequency_hz.ndim != 1
        or not frequency_hz.size
        or not np.isfinite(frequency_hz).all()
        or (np.diff(frequency_hz) <= 0).any()
    ):
        raise ValueError("frequency_hz must be a list that ascends")
    count = len(frequency_hz)

    def array(key: str, *shape: int, missing: float = np.nan, of: dict[str, Any] = content) -> Array:
        rows = of.get(key) or [None] * count
        values = np.array([np.full(shape, missing) if row is None else row for row in rows], float)
        if values.shape != (count, *shape) or np.isinf(values).any():
            raise ValueError(f"{key} must hold finite numbers in the shape {(count, *shape)}")
        return values

    def matrices(key: str) -> Array:
        return array(key, 2, 2, 2) @ np.array([1, 1j])

    if "c" not in content:
        raise KeyError("c")
    c, noise = matrices("c"), matrices("noise")
    budget = content.get("budget") or []
    if content.get("random_covariance"):
        covariance = array("random_covariance", 12, 12)
    else:
        budget = []
        covariance = (to_parameters(matrices("c_std"), np.nan_to_num(matrices("noise_std"))) ** 2)[
            :, :, None
        ] * np.eye(12)
    flags = content.get("flags") or [[]] * count
    trusted = np.array(content.get("trusted", [not reasons for reasons in flags]), bool)
    if (
        len(flags) != count
        or trusted.shape != (count,)
        or not all(isinstance(reasons, list) for reasons in flags)
    ):
        raise ValueError("flags and trusted need one entry for each frequency")
    kelvin_per_unit = content.get("kelvin_per_unit")
    return Calibration(
        method=str(content.get("method", "unknown")),
        frequency_hz=frequency_hz,
        c=c,
        noise=noise,
        random_covariance=covariance,
        scatter_covariance=array("scatter_covariance", 12, 12, missing=0),
        flags=tuple(tuple(map(str, reasons)) for reasons in flags),
        trusted=trusted & (np.isfinite(c).all(axis=(1, 2)) | (content.get("extent") == "noise-only")),
        systematics=tuple(
            Systematic(
                str(s["group"]), str(s["name"]), array("shift", 12, missing=0, of=s), float(s["load_k"])
            )
            for s in budget
        ),
        extent=_choice(
            content,
            "extent",
            Extent,
            "up-to-unitary" if content.get("method") in ("unpolarized", "partial") else "all",
        ),
        reduced_chi2=array("reduced_chi2") if content.get("reduced_chi2") else None,
        levels=tuple(Level(**level) for level in content.get("levels", ())),
        notes=tuple(map(str, content.get("notes", ()))),
        basis=_choice(content, "basis", Basis, "linear"),
        arrangement=_choice(content, "arrangement", Arrangement, None),
        units=dict(content.get("units", {})),
        kelvin_per_unit=None if kelvin_per_unit is None else float(kelvin_per_unit),
        load_k=float(content.get("load_k", 0)),
        source=dict(content.get("source", {})),
    )
