"""The capture table as CSV: a row for each state, repeat and frequency."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..analysis.arrays import Array, pack, unpack
from ..analysis.errors import InputError
from ..analysis.measurement.capture_table import CaptureTable, State
from ..analysis.measurement.validity import CONNECTORS, FEED
from .capture_angles import (
    ANGLE_HEADINGS,
    angle_cells,
    angle_columns,
    parse_source_uncertainty,
    source_uncertainty_cells,
    state_orientation,
    with_angles,
)
from .capture_conditions import condition_cells, condition_columns, parse_conditions
from .rows import format_csv
from .spelling import quote
from .tables import Column, Table, parse_table, sheet_with
from .text import TextFile

MAX_STATES = 10_000
"""Far more than any sequence has. Past it, each row has probably been given a name of its own."""
MAX_NUMBER = 1e60
"""Far above any unit's, yet low enough for the solvers to multiply several together."""

_MEASURED = ("j11", "j22", "j12_re", "j12_im")
_INJECTED = tuple(f"in_{name}" for name in _MEASURED)
_COLUMNS = (
    Column("state", "text"),
    Column("frequency_hz", "frequency"),
    *(Column(name) for name in _MEASURED),
    *(Column(name, required=False) for name in ("n", *_INJECTED)),
)
_CONNECTION = Column("connection", "text", required=False)
_ROUNDING = 0.01
"""How far below zero, as a share of the trace, rounding to three digits may put an eigenvalue."""
_SOURCE_MISMATCH = 0.25
"""The same, where an injection is all that changes on a connection when a mismatched source fires."""
_FREE_CELLS, _CELLS_PER_ROW = 1_000_000, 4
"""Gaps are filled with NaN. Beyond a small table, the filling may take only a few times the rows' memory."""
_SAME_INJECTION = 1e-9
"""Relative. Rows that state one injection may differ by the rounding of the program that wrote them."""


def parse_captures(file: TextFile) -> CaptureTable:
    """Read a capture table from CSV.

    Args:
        file: The text, from `read_text`. It has a row for each state, repeat and frequency, with the
            columns state, frequency, j11, j22, j12_re and j12_im. The columns n, in_j11, in_j22, in_j12_re
            and in_j12_im are optional, and so are connection and those that give the table's
            `validity` and `on_loads`. For a rotating source, in_angle_deg takes the place of the injected J.

    Returns:
        The states in order of first appearance, on F ascending frequencies in Hz. Each has its J'
        (R, F, 2, 2) in the file's own unit, with the R repeats in the file's order. What it lacks is NaN.

    Raises:
        InputError: With the file and the line, if the table is damaged, past a limit of size, or holds a
            value that no measurement can have.
    """
    if re.match(r'\s*\{\s*"', file.text):
        raise file.error(None, "this is JSON, as a calibration file is. Give a capture table, which is CSV.")
    file = sheet_with(file, _COLUMNS)
    table = parse_table(file, (*_COLUMNS, _CONNECTION, *condition_columns(file), *angle_columns(file)))
    for name in (column.name for column in _COLUMNS[1:] if column.name in table):
        table.refuse(
            abs(table[name]) > MAX_NUMBER,
            f"{name} is above the limit of {MAX_NUMBER:g}. If that marks a missing value, leave it blank.",
        )
    measured, n = _measured(table)
    present = ~np.isnan(measured[:, 0])
    frequency_hz, channel = np.unique(table.filled("frequency_hz"), return_inverse=True)
    names, state = _states(table)
    cell = state * len(frequency_hz) + channel
    repeat = _occurrence(cell)
    repeats = np.zeros(len(names), dtype=int)
    np.maximum.at(repeats, state, repeat + 1)
    if int(repeats.sum()) * len(frequency_hz) > max(_FREE_CELLS, _CELLS_PER_ROW * len(table)):
        raise file.error(
            None,
            f"its {len(table)} rows are spread over {repeats.sum()} captures and {len(frequency_hz)} "
            "frequencies, which is above the limit for a table whose states have different frequencies. "
            "Give all states the same frequencies.",
        )
    injected = _injected(table, cell, present)
    states = []
    by_state = np.split(np.argsort(state, kind="stable"), np.cumsum(np.bincount(state))[:-1])
    for name, count, rows in zip(names, repeats, by_state, strict=True):
        values = np.full((count, len(frequency_hz), 5), np.nan)
        values[repeat[rows], channel[rows]] = np.column_stack([measured[rows], n[rows]])
        known = rows[~np.isnan(injected[rows, 0])]
        source = np.full((len(frequency_hz), 4), np.nan)
        source[channel[known]] = injected[known]
        injection, connection = unpack(source) if len(known) else None, _connection(table, rows)
        state = State(name, unpack(values), values[..., 4].copy(), injection, connection=connection)
        states.append(replace(state, orientation=state_orientation(table, rows, injected)))
    parsed = CaptureTable(
        frequency_hz, tuple(states), *parse_conditions(table), parse_source_uncertainty(table)
    )
    if not parsed.has_angles:
        return parsed
    if parsed.validity.plane == CONNECTORS:
        raise file.error(
            None,
            "its angles are of a source in front of the feed, but on_loads or reference_plane puts the data "
            "at the connectors. Give the injected J, or leave that column out.",
        )
    return replace(parsed, validity=replace(parsed.validity, plane=FEED))


def format_captures(table: CaptureTable) -> str:
    """Write a capture table as CSV that `parse_captures` reads back to the same numbers.

    A missing measurement has no row, unless a blank one is needed to keep a later repeat in its place,
    or to keep a state, a frequency or an injection in the table.

    Args:
        table: The states, each with its J' (R, F, 2, 2) in any unit. `clipped` and `is_tone` are not written.

    Returns:
        The text, with a header row, frequencies in Hz and numbers at full precision. What is known of the
        receiver, the digitizer, its range and the unit is in further columns, at the end of each row.
    """
    headings = [column.name for column in _COLUMNS]
    headings += ANGLE_HEADINGS if table.has_angles else ()
    rows, conditions = _rows(table), condition_cells(table) | source_uncertainty_cells(table)
    if any(state.connection for state in table.states):
        connections = {state.name: state.connection or "" for state in table.states}
        headings.append(_CONNECTION.name)
        rows = ([*row, connections[str(row[0])]] for row in rows)
    return format_csv([*headings, *conditions], ([*row, *conditions.values()] for row in rows))


def state_name(text: str) -> str:
    """A name as a capture table would read it back."""
    if not (name := " ".join(text.splitlines()).strip()) or any(c < " " for c in name):
        raise InputError(f"{quote(text)} cannot name a state. Use text that can be printed.")
    return name


def _rows(table: CaptureTable) -> Iterator[list[object]]:
    present = [np.asarray(np.isfinite(state.measured).all(axis=(-2, -1))) for state in table.states]
    unmeasured = ~np.any([mask.any(axis=0) for mask in present], axis=0)
    for state, mask in zip(table.states, present, strict=True):
        values = np.full((*mask.shape, 10), np.nan)
        values[..., 0] = table.frequency_hz
        values[mask, 1:5], values[mask, 5] = pack(state.measured)[mask], state.n[mask]
        written = np.logical_or.accumulate(mask[::-1], axis=0)[::-1]
        written[:1] |= unmeasured
        if not mask.any():
            written[:1] = True
        if state.injected is not None:
            known = np.isfinite(state.injected).all(axis=(-2, -1))
            values[:, known, 6:] = np.nan if state.orientation else pack(state.injected)[known]
            written[:1] |= known
        if table.has_angles:
            cells = angle_cells(state, len(table.frequency_hz))
            values = np.dstack([values, np.broadcast_to(cells, (len(values), *cells.shape))])
        yield from ([state.name, *row.tolist()] for row in values[written])


def _measured(table: Table) -> tuple[Array, Array]:
    """J' (rows, 4) and n, all NaN in a row that lacks any element of J'."""
    for name in ("j11", "j22"):
        table.refuse(
            table[name] < 0, f"{name} is a power and cannot be negative. Give it raw, and not in dB."
        )
    measured = np.column_stack([table[name] for name in _MEASURED])
    n = table["n"] if "n" in table else np.full(len(table), np.nan)
    table.refuse(n < 0, "n is a number of samples and cannot be negative.")
    missing = np.isnan(measured).any(axis=1)
    if missing.all():
        raise table.error(
            0, f"no row has a number in each of {', '.join(_MEASURED)}. Both channels are needed."
        )
    measured[missing] = np.nan
    return measured, np.where(missing, np.nan, n)


def _states(table: Table) -> tuple[list[str], Array]:
    """The names in order of first appearance, and each row's index into them."""
    indices = {name: index for index, name in enumerate(dict.fromkeys(table["state"]))}
    state = np.array([indices[name] for name in table["state"]])
    table.refuse(state == indices.get("", -1), "the state is blank. Name it in every row.")
    table.refuse(state >= MAX_STATES, f"more states than the limit of {MAX_STATES}. Repeats share one name.")
    return list(indices), state


def _connection(table: Table, rows: Array) -> str | None:
    """A state's cabling. It has none if its rows name several, as an off state pooled over routes does."""
    names = {table[_CONNECTION.name][row] for row in rows.tolist()} if _CONNECTION.name in table else set()
    if len(names) != 1:
        return None
    return names.pop() or None


def _occurrence(cell: Array) -> Array:
    """For each row, how many rows above it have the same value."""
    order = np.argsort(cell, kind="stable")
    occurrence = np.empty_like(order)
    occurrence[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return occurrence


def _injected(table: Table, cell: Array, present: Array) -> Array:
    """The injected J (rows, 4), NaN where it is unknown."""
    blank = np.full(len(table), np.nan)
    injected = np.column_stack([table.columns.get(name, blank) for name in _INJECTED])
    unknown = np.isnan(injected)
    table.refuse(
        unknown.any(axis=1) != unknown.all(axis=1),
        f"the injection is partly filled in. Give all of {', '.join(_INJECTED)}, or none.",
    )
    injected = with_angles(table, injected)
    unknown = np.isnan(injected)
    j11, j22, real, imaginary = injected.T
    slack = _SOURCE_MISMATCH if _CONNECTION.name in table else _ROUNDING
    table.refuse(
        np.hypot((j11 - j22) / 2, np.hypot(real, imaginary)) > (j11 + j22) * (0.5 + slack),
        "no signal has this injected J: in_j11 and in_j22 cannot be negative, and |in_j12|² cannot "
        "exceed their product.",
    )
    rows = np.flatnonzero(present | ~unknown[:, 0])
    _, first, group = np.unique(cell[rows], return_index=True, return_inverse=True)
    own, earlier = injected[rows], injected[rows[first[group]]]
    agree = (abs(own - earlier) <= _SAME_INJECTION * abs(earlier).max(axis=1, keepdims=True)) | (
        np.isnan(own) & np.isnan(earlier)
    )
    if not agree.all():
        index = int(agree.all(axis=1).argmin())
        raise table.error(
            int(rows[index]),
            f"the injection differs from that on line {table.lines[rows[first[group[index]]]]}, for the same "
            f"state {quote(table['state'][rows[index]])} and frequency. Give each injection its own state.",
        )
    return injected
