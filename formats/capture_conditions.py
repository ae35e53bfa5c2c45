"""The columns of a capture table that say what its data were taken through."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..analysis.measurement.capture_table import CaptureTable
from ..analysis.measurement.validity import CONNECTORS, FEED, Plane, Validity, known_unit
from .spelling import quote
from .tables import Column, Table
from .text import TextFile

_TEXTS = ("j_unit", "receiver_name", "receiver_serial", "digitizer_id")
_RANGES = ("range1_v", "range2_v")
_CENTRE = "radio_centre_hz"
_NUMBERS = (*_RANGES, _CENTRE)
_ON_LOADS = "on_loads"
_PLANE = "reference_plane"
_TOP_CHARACTERS = 2**16
"""The header lies within this much of a table."""
_YES = ("1", "1.0", "1,0", "yes", "true")


def named_columns(file: TextFile, names: Sequence[str]) -> list[str]:
    """Those that the file names. Looking for the others would take a user's `range_v` for a misspelling."""

    def squeezed(text: str) -> str:
        return re.sub(r"[\W_]+", "", text).casefold()

    top = squeezed(file.text[:_TOP_CHARACTERS])
    return [name for name in names if squeezed(name) in top]


def condition_columns(file: TextFile) -> list[Column]:
    """The columns to look for."""
    names = named_columns(file, (*_TEXTS, *_NUMBERS, _ON_LOADS, _PLANE))
    return [Column(name, "number" if name in _NUMBERS else "text", required=False) for name in names]


def parse_conditions(table: Table) -> tuple[Validity, bool]:
    """A capture table's `validity` and `on_loads`. A blank cell says nothing."""
    unit = _text(table, "j_unit", known_unit)
    name, serial, digitizer = (_text(table, column) for column in _TEXTS[1:])
    first_v, second_v = (_number(table, column) for column in _RANGES)
    on_loads = _ON_LOADS in table and all(cell.casefold() in _YES for cell in set(table[_ON_LOADS]))
    validity = Validity(
        receiver=(name, serial) if name or serial else None,
        digitizer=digitizer or None,
        range_v=(first_v, second_v) if first_v and second_v else None,
        unit=unit.replace("^2", "²") or None,
        centre_hz=_centre_hz(table),
        plane=_plane(table) or (CONNECTORS if on_loads else None),
    )
    return validity, on_loads


def _centre_hz(table: Table) -> float | None:
    """None if the table joins sub-bands, in each of which all rows have one centre."""
    if _CENTRE not in table:
        return None
    table.refuse(table[_CENTRE] <= 0, f"{_CENTRE} must be above zero. Leave it blank if it is not known.")
    rows = np.flatnonzero(np.isfinite(table[_CENTRE]))
    centre_hz = table[_CENTRE][rows]
    _, first, channel = np.unique(table.filled("frequency_hz")[rows], return_index=True, return_inverse=True)
    for index in np.flatnonzero(~np.isclose(centre_hz, centre_hz[first][channel], 1e-6, 0))[:1]:
        raise table.error(int(rows[index]), _mixed(_CENTRE, f"{centre_hz[first[channel[index]]]:g}"))
    return float(centre_hz[0]) if len(rows) and np.allclose(centre_hz, centre_hz[0], 1e-6, 0) else None


def _plane(table: Table) -> Plane | None:
    text = _text(table, _PLANE, str.casefold)
    if text and text.casefold() not in (CONNECTORS, FEED):
        message = f"{_PLANE} is {quote(text)}. Write {CONNECTORS} or {FEED}, or leave it blank."
        raise table.error(table[_PLANE].index(text), message)
    return next((plane for plane in (CONNECTORS, FEED) if plane == text.casefold()), None)


def condition_cells(table: CaptureTable) -> dict[str, object]:
    """What every row of a table ends with, by column. What is not known has no column."""
    validity = table.validity
    values = (
        (validity.unit or "").replace("²", "^2"),  # plain ASCII, for readers that assume a code page
        *(validity.receiver or (None, None)),
        validity.digitizer,
        *(validity.range_v or (None, None)),
        validity.centre_hz,
        int(table.on_loads),
        None if table.on_loads else validity.plane,  # loads are always at the connectors
    )
    names = (*_TEXTS, *_NUMBERS, _ON_LOADS, _PLANE)
    return {name: value for name, value in zip(names, values, strict=True) if value}


def _text(table: Table, name: str, meaning: Callable[[str], object] = str.split) -> str:
    """The column's one value. Cells whose `meaning` is empty cannot contradict the others."""
    texts = [text for text in dict.fromkeys(table[name]) if text] if name in table else []
    meant = [text for text in texts if meaning(text)]
    for text in meant:
        if meaning(text) != meaning(meant[0]):
            raise table.error(table[name].index(text), _mixed(name, quote(meant[0])))
    return next(iter(meant or texts), "")


def _number(table: Table, name: str) -> float | None:
    if name in table:
        table.refuse(table[name] <= 0, f"{name} must be above zero. Leave it blank if it is not known.")
    return one_number(table, name)


def one_number(table: Table, name: str) -> float | None:
    """The value of a column that has one for the whole table. None if it is absent or blank."""
    if name not in table or not (stated := np.isfinite(table[name])).any():
        return None
    first = float(table[name][stated][0])
    table.refuse(stated & ~np.isclose(table[name], first, 1e-6, 0), _mixed(name, f"{first:g}"))
    return first


def _mixed(name: str, first: str) -> str:
    return (
        f"{name} differs from the {first} above. One calibration cannot be valid for both. Split the table."
    )
