"""The columns of a capture table that give a rotating source's angle in place of an injected J."""

from dataclasses import asdict, fields

import numpy as np

from ..analysis.arrays import Array, trace
from ..analysis.equations.rotating_source import Orientation, SourceUncertainty
from ..analysis.measurement.capture_table import CaptureTable, State
from .capture_conditions import named_columns, one_number
from .spelling import quote
from .tables import Column, Table
from .text import TextFile

_ANGLE, _TURNED, _LEVEL = "in_angle_deg", "in_turned_over", "in_level"
ANGLE_HEADINGS = (_ANGLE, _TURNED, _LEVEL)
MOST_ANGLE_DEG, MOST_STD_DEG = 3600, 10
"""A larger error of an angle is too far from linear for a standard uncertainty to describe."""

_MOST_LEVEL = 1e60
_STD_COLUMNS = {
    item.name: "in_" + item.name.replace("_deg", "_std_deg") for item in fields(SourceUncertainty)
}
_FLAGS = dict.fromkeys(("", "0", "0.0", "0,0", "no", "false"), False) | dict.fromkeys(
    ("1", "1.0", "1,0", "yes", "true"), True
)


def angle_columns(file: TextFile) -> list[Column]:
    """The columns to look for. There are none unless the file names the angle's."""
    if not named_columns(file, ["in_angle"]):
        return []
    numbers = (Column(name, required=False) for name in named_columns(file, [_LEVEL, *_STD_COLUMNS.values()]))
    angle = Column(_ANGLE, required=False, aliases=("in_angle",))
    return [angle, Column(_TURNED, "text", required=False), *numbers]


def with_angles(table: Table, injected: Array) -> Array:
    """The injections (rows, 4), with those filled in that a row gives as an angle."""
    if _ANGLE not in table:
        return injected
    has_angle, has_j = ~np.isnan(table[_ANGLE]), ~np.isnan(injected).all(axis=1)
    level = table[_LEVEL] if _LEVEL in table else np.full(len(table), np.nan)
    table.refuse(abs(table[_ANGLE]) > MOST_ANGLE_DEG, f"{_ANGLE} is outside ±{MOST_ANGLE_DEG}. Give degrees.")
    table.refuse(level > _MOST_LEVEL, f"{_LEVEL} is above the limit of {_MOST_LEVEL:g}.")
    table.refuse(level < 0, f"{_LEVEL} is a power and cannot be negative. Give it linear, and not in dB.")
    is_off = (injected == 0).all(axis=1) | ((level == 0) & ~has_j)
    table.refuse(
        has_angle & has_j & ~is_off, f"this row has both {_ANGLE} and an injected J. Give one of the two."
    )
    table.refuse(
        (level > 0) & ~has_angle, f"{_LEVEL} goes with {_ANGLE}. Add that, or leave the level blank."
    )
    cosine, sine = np.cos(np.radians(table[_ANGLE])), np.sin(np.radians(table[_ANGLE]))
    linear = np.nan_to_num(level, nan=1.0)[:, None] * np.column_stack(
        [cosine**2, sine**2, cosine * sine, 0 * sine]
    )
    return np.where(is_off[:, None], 0, np.where(has_angle[:, None], linear, injected))


def state_orientation(table: Table, rows: Array, injected: Array) -> Orientation | None:
    """How the source stands in a state's rows. None if it is off there, or has no angle."""
    rows = rows[np.nan_to_num(injected[rows]).any(axis=1)]
    if _ANGLE not in table or np.isnan(table[_ANGLE][rows]).all():
        return None
    found: dict[tuple[float, str], int] = {}
    for row, angle_deg in zip(rows.tolist(), table[_ANGLE][rows].tolist(), strict=True):
        if np.isnan(angle_deg):
            raise table.error(row, f"{_ANGLE} is blank, but other rows of this state have one. Fill it in.")
        found.setdefault((angle_deg, table[_TURNED][row].casefold() if _TURNED in table else ""), row)
    first = None
    for (angle_deg, text), row in found.items():
        if text not in _FLAGS:
            raise table.error(row, f"{_TURNED} is {quote(text)}. Write 1 or 0, or yes or no.")
        first = first or Orientation(angle_deg, _FLAGS[text])
        if Orientation(angle_deg, _FLAGS[text]) != first:
            raise table.error(
                row,
                f"the state {quote(table['state'][row])} has another angle or side above. Give each its own "
                "state.",
            )
    return first


def parse_source_uncertainty(table: Table) -> SourceUncertainty:
    """What the table declares of the source. A blank cell says nothing."""
    for name in (name for name in _STD_COLUMNS.values() if name in table):
        bad = (table[name] < 0) | (table[name] > MOST_STD_DEG)
        table.refuse(bad, f"{name} must be from 0 to {MOST_STD_DEG} degrees.")
    return SourceUncertainty(**{key: one_number(table, name) for key, name in _STD_COLUMNS.items()})


def source_uncertainty_cells(table: CaptureTable) -> dict[str, object]:
    """What every row of a table ends with, by column. What is not declared has no column."""
    declared = asdict(table.source_uncertainty)
    return {name: declared[key] for key, name in _STD_COLUMNS.items() if declared[key] is not None}


def angle_cells(state: State, count: int) -> Array:
    """(F, 3) a state's values under `ANGLE_HEADINGS` at `count` frequencies, NaN where it has none."""
    cells = np.full((count, len(ANGLE_HEADINGS)), np.nan)
    if state.orientation and state.injected is not None:
        known = np.isfinite(state.injected).all(axis=(-2, -1))
        cells[known, :2] = state.orientation.angle_deg, state.orientation.turned_over
        cells[known, 2] = trace(state.injected[known])
    return cells
