"""The calibration file as strict JSON, with null where a channel has no solution."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ...analysis.solution.calibration import Calibration
from ..text import MAX_TEXT_BYTES, MIB, TextFile
from .arrays import known_channels
from .record import Content, from_content, parse_keys, to_content

_SAMPLED_CHANNELS = 256
_CLEARLY_OVER = 1.2
"""A size judged from a sample of channels is good to a few per cent. Nearer the limit, the text decides."""


class TooLargeForJsonError(InputError):
    """A calibration has more channels than a JSON file may hold."""


def format_calibration(calibration: Calibration) -> str:
    """Write a calibration as a JSON calibration file.

    Args:
        calibration: From any method.

    Returns:
        Strict JSON with one key to a line, which `parse_calibration` reads back without loss.

    Raises:
        InputError: If polbench could not read the text back, as when it is over 256 MiB.
    """
    content, count = to_content(calibration), len(calibration.frequency_hz)
    if (step := count // _SAMPLED_CHANNELS) > 1:  # to refuse before gigabytes of text are made
        sample = _text(content | {"flags": None}, lambda values: _lists(values[::step]))
        size = len(sample) * count / len(range(0, count, step))
        if size > _CLEARLY_OVER * MAX_TEXT_BYTES:
            raise _too_large(count, size)
    text = _text(content, _lists)
    if len(text) > MAX_TEXT_BYTES:
        raise _too_large(count, len(text))
    return text


def _text(content: Content, lists: Callable[[Array], list[Any]]) -> str:
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False, default=lists)}"
        for key, value in content.items()
    )
    return "{" + ",\n ".join(lines) + "}\n"


def _lists(values: Array) -> list[Any]:
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    rows = zip(values.tolist(), known_channels(values).tolist(), strict=True)
    return [row if is_known else None for row, is_known in rows]


def _too_large(count: int, size_bytes: float) -> TooLargeForJsonError:
    return TooLargeForJsonError(
        f"As JSON, these {count:,} channels take about {size_bytes / MIB:.0f} MiB, and polbench reads at "
        f"most {MAX_TEXT_BYTES / MIB:.0f} MiB. Use a calibration file whose name ends in .npz."
    )


def parse_json(file: TextFile) -> Calibration:
    try:
        content = parse_keys(file.text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: this is not a complete calibration file. The fault is at "
            f"character {error.colno}. Write one with polbench solve."
        ) from error
    except ValueError as error:
        raise InputError(
            f"{file.name}: this is not strict JSON ({error}). Write it again with polbench solve."
        ) from error
    return from_content(file.name, content)
