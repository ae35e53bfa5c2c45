"""What the numbers in an oscilloscope's export stand for: volts, another unit, or the converter's counts."""

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..quantities import parse_quantity
from ..tables import Row
from ..text import TextSource
from .scope_header import DATA_MARK, ScopeColumn, ScopeHeader, split_unit

_COUNTS_PER_DIVISION, _LARGEST_COUNT = 25, 255
"""Of GW Instek's 8-bit models."""
_PER_COUNT_KEYS = ("yincrement", "ymult", "verticalgain", "voltageperadcvalue")
_COUNT_NAMES = ("count", "counts", "code", "codes", "lsb", "adc", "raw")
_FEWEST_LEVELS = 4
"""A channel with fewer different values may be whole numbers of volts by chance."""
_COARSE_V = 20
"""A division. From here up, one step of the converter can be a whole volt."""


def vertical_scale(
    file: TextSource, header: ScopeHeader, column: ScopeColumn, start: Array, number: int, count: int
) -> tuple[str, float]:
    """A column's unit, and the factor that takes its numbers to that unit.

    `start` holds its first values. It is the channel `number`, from 0, of the file's `count`.
    """
    if column.unit:
        return ("counts", 1.0) if column.unit.lower() in _COUNT_NAMES else (column.unit, column.scale)
    if any(name.lower() in _COUNT_NAMES for name in column.names):
        return "counts", 1.0
    stated = header.of_channel("verticalunits", number, count) or header.settings.get("verticalunits")
    written = stated[1][1] if stated else ""
    _, unit, scale = split_unit(written)
    unit = unit or (written if written in ("A", "W") or written.lower().startswith("db") else None)
    if (
        not (
            (start.any() or DATA_MARK in header.settings)
            and np.isfinite(start).all()
            and np.all(start % 1 == 0)
        )
        or scale != 1
    ):
        return unit or "arbitrary", scale

    for key in _PER_COUNT_KEYS:
        if per_count := header.of_channel(key, number, count):
            return unit or "V", _volts(file, per_count)
    if "verticalscale" not in header.settings:
        return unit or "arbitrary", 1.0
    division = header.of_channel("verticalscale", number, count)
    is_fast_export = DATA_MARK in header.settings and len(header.columns) == count
    if division and is_fast_export and np.abs(start).max(initial=0) <= _LARGEST_COUNT:
        return unit or "V", _volts(file, division) / _COUNTS_PER_DIVISION
    division = division or header.settings["verticalscale"]
    if is_fast_export or (len(np.unique(start)) >= _FEWEST_LEVELS and _volts(file, division) < _COARSE_V):
        raise file.error(
            header.first_line,
            f"column {column.index + 1} holds the converter's counts, and the file does not say how many "
            "make a division. Export the waveform in volts.",
        )
    return unit or "arbitrary", 1.0


def _volts(file: TextSource, setting: Row) -> float:
    line, (key, value) = setting
    try:
        volts = parse_quantity(value, "V")
    except InputError as error:
        raise file.error(line, f"{key}: {error}") from None
    if volts <= 0:
        raise file.error(line, f"{key} must be above zero. Correct it.")
    return volts
