"""An oscilloscope's CSV export, read by its structure and not from a list of models."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..quantities import NUMBER, parse_quantity
from ..rows import detect_delimiter, split_rows
from ..sheets import choose_sheet
from ..spelling import quote
from ..tables import Row
from ..text import TextFile, TextSource, read_text, stream_text
from ..workbooks import is_workbook, split_sheet_name
from .options import RecordingOptions
from .scope_header import INTERVAL_KEYS, RATE_KEYS, ScopeColumn, ScopeHeader, parse_scope_header, unit_in_key
from .scope_samples import ScopeSamples
from .scope_units import vertical_scale
from .source import Channel, Source, needs_option
from .time_axis import TickLine, even_step

_HEAD_ROWS = 500
"""Enough to get past the settings, so that at least the second half are samples."""
_LENGTH_KEYS = ("recordlength", "numberofdatapoints")
_RISES_PER_FALL = 9
"""A time column climbs, though damage may turn a few steps back. Noise falls as often as it rises."""
_EVEN = 0.05
"""Of a step. A slow signal may climb too, but not as evenly as printed times do."""
_FEWEST_SHEET_ROWS = 16
"""Of numbers, for a sheet to count as a waveform."""


def read_scope(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The file's channels, with the sample rate from its time column or else from its settings.

    It is gone through twice here, to check it and then its times, and once more for the samples.
    """
    is_sheet = is_workbook(split_sheet_name(str(path))[0])
    file = choose_sheet(read_text(path), _rows_of_numbers) if is_sheet else stream_text(path)
    delimiter = detect_delimiter(file)
    # With a typographic minus sign, the rows before the trigger would pass for a header.
    head = [
        (line, [cell.replace("−", "-") for cell in cells])
        for line, cells in islice(split_rows(file, delimiter), _HEAD_ROWS)
    ]
    header = parse_scope_header(
        file, [_with_units_attached(row) for row in head] if delimiter == " " else head
    )
    starts = {column: _first_values(column, header, head) for column in header.columns}
    axis = _axis_column(starts)
    columns = [column for column in header.columns if not _is_time(column, axis, starts)]
    scales = {
        column.index: vertical_scale(file, header, column, starts[column], number, len(columns))
        for number, column in enumerate(columns)
    }
    columns = [_with_source(header, column, number, len(columns)) for number, column in enumerate(columns)]
    if options.channels is None:
        columns = _likely_channels(columns)
    if all(column.channel_name for column in columns):
        # CH1 is channel 1 wherever its column stands: a swap would mirror the polarization.
        columns.sort(key=_channel_order)
    if not columns:
        raise file.error(
            header.first_line, "there is a time column but no channel. Export the waveforms too."
        )
    if axis and axis.unit not in ("s", None) and not axis.is_index:
        raise file.error(None, f"the horizontal axis is in {axis.unit!r}. Export a waveform against seconds.")
    samples = ScopeSamples(file, delimiter, header)
    count, ticks = samples.survey(columns, axis)
    if paired or len(columns) > 1:  # A lone channel has a more telling refusal to come.
        _require_stated_length(file, header, count)
    sample_rate_hz, start_s = _timing(samples, axis, ticks, options)

    def read(chosen: Sequence[int], size: int) -> Iterator[Array]:
        wanted = [columns[k] for k in chosen]
        for column in wanted:
            if (unit := scales[column.index][0]).lower().startswith("db"):
                cause = (
                    f"column {column.index + 1} is in {unit}, so it is not a waveform. Export it in volts."
                )
                raise file.error(None, cause)
        factors = [scales[column.index][1] for column in wanted]
        return _in_blocks_of(size, (values * factors for _, values in samples.read(wanted)))

    channels = tuple(
        Channel(
            column.channel_name or next(iter(column.names), str(number)),
            count,
            is_complex=False,
            unit=scales[column.index][0],
            sample_rate_hz=sample_rate_hz,
            start_s=start_s,
        )
        for number, column in enumerate(columns, 1)
    )
    return Source(path, channels, read, len(channels))


def _rows_of_numbers(sheet: TextFile) -> int:
    rows = islice(split_rows(sheet, ","), _HEAD_ROWS)
    return sum(any(map(NUMBER.fullmatch, cells)) for _, cells in rows) - _FEWEST_SHEET_ROWS + 1


def _with_source(header: ScopeHeader, column: ScopeColumn, number: int, count: int) -> ScopeColumn:
    """A column with no heading takes its name from a setting such as `Source,CH2`."""
    source = None if column.names else header.of_channel("source", number, count)
    return replace(column, names=(source[1][1],)) if source else column


def _likely_channels(columns: list[ScopeColumn]) -> list[ScopeColumn]:
    """Those that are headed as channels, else those in volts, else all."""
    if named := [column for column in columns if column.channel_name]:
        return named
    if in_volts := [column for column in columns if column.unit == "V"]:
        return in_volts
    return columns


def _channel_order(column: ScopeColumn) -> str:
    name = (column.channel_name or "").lower()
    return (re.sub(r"\D", "", name) or name[-1:]).zfill(4)


def _with_units_attached(row: Row) -> Row:
    """Where spaces divide the cells, `Time (ms)` is still one heading."""
    line = " ".join(row[1])
    if len(re.findall("[:=]", line)) == 1 and not NUMBER.fullmatch(row[1][0]):  # A setting.
        return row[0], [line]
    return row[0], re.split(r" (?![(\[])", " ".join(row[1]).removeprefix("# "))


def _first_values(column: ScopeColumn, header: ScopeHeader, head: Sequence[Row]) -> Array:
    cells = [row[column.index] for line, row in head if line >= header.first_line and column.index < len(row)]
    return np.array([float(cell.replace(",", ".")) for cell in cells if NUMBER.fullmatch(cell)])


def _is_named_channel(column: ScopeColumn) -> bool:
    return column.channel_name is not None or column.unit == "V"


def _axis_column(starts: dict[ScopeColumn, Array]) -> ScopeColumn | None:
    """A column headed as time, else as an index, else one that climbs and is not headed as a channel."""
    if axes := [column for column in starts if column.is_axis]:
        return min(axes, key=lambda column: column.is_index)
    for position, (column, values) in enumerate(starts.items()):
        with np.errstate(all="ignore"):
            steps = np.diff(values)
            # Rounding may repeat a time, so steps of zero do not count.
            climbs = np.count_nonzero(steps > 0) > _RISES_PER_FALL * np.count_nonzero(steps < 0)
            if climbs and not _is_named_channel(column) and (position == 0 or _is_straight(values)):
                return column
    return None


def _is_straight(values: Array) -> bool:
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() < max(_EVEN * (line[1] - line[0]), 1e-3 * np.ptp(line)))


def _is_time(column: ScopeColumn, axis: ScopeColumn | None, starts: dict[ScopeColumn, Array]) -> bool:
    """Some exports repeat the times beside each channel."""
    if column is axis or column.is_axis:
        return True
    return axis is not None and not _is_named_channel(column) and np.array_equal(starts[column], starts[axis])


def _in_blocks_of(size: int, parts: Iterator[Array]) -> Iterator[Array]:
    """The same rows, so cut that the two files of a pair keep in step."""
    held: list[Array] = []
    count = 0
    for part in parts:
        held.append(part)
        count += len(part)
        if count >= size:
            *whole, rest = np.split(np.concatenate(held), range(size, count + 1, size))
            held, count = [rest.copy()], len(rest)
            yield from whole
    if count:
        yield np.concatenate(held)


def _require_stated_length(file: TextSource, header: ScopeHeader, samples: int) -> None:
    for line, (key, value) in (header.settings[key] for key in _LENGTH_KEYS if key in header.settings):
        if NUMBER.fullmatch(value) and float(value.replace(",", ".")) > samples:
            raise file.error(
                line,
                f"the file is cut off: {key} is {value}, but there are {samples} samples. "
                "Export it again or, if it was shortened on purpose, correct that number.",
            )


def _timing(
    samples: ScopeSamples, axis: ScopeColumn | None, ticks: TickLine, options: RecordingOptions
) -> tuple[float | None, float | None]:
    """The sample rate and the time of the first sample, as far as the file tells."""
    file, header, step = samples.file, samples.header, 1.0
    if axis:
        step = even_step(file, ticks, lambda: ((lines, each[:, 0]) for lines, each in samples.read([axis])))
        # With no unit, whole numbers count samples whatever their heading, and others are seconds.
        if axis.unit == "s" or not (axis.is_index or ticks.are_whole):
            if axis.may_hide_unit and options.sample_rate_hz is None:
                cause = (
                    f"the unit of the time column, {quote(' '.join(axis.names))}, is not known. Give it a "
                    "heading such as Time (us), or give the rate"
                )
                raise needs_option(file.error(None, cause), "sample_rate")
            return _rate_hz(step * axis.scale), ticks.first * axis.scale
    if options.sample_rate_hz is None:
        if interval_s := _setting(file, header, INTERVAL_KEYS, "s"):
            return _rate_hz(step * interval_s), None
        if rate_hz := _setting(file, header, RATE_KEYS, "Hz"):
            return rate_hz / step, None
    return None, None


def _rate_hz(interval_s: float) -> float:
    """Without the last digit's error, so that 2 ns gives exactly 500 MHz."""
    return float(f"{1 / interval_s:.14g}") if interval_s else float("inf")


def _setting(file: TextSource, header: ScopeHeader, keys: Sequence[str], unit: str) -> float | None:
    for line, (key, value) in (header.settings[key] for key in keys if key in header.settings):
        try:
            return parse_quantity(f"{value} {unit_in_key(key)}" if NUMBER.fullmatch(value) else value, unit)
        except InputError as error:
            raise file.error(line, f"{key}: {error}") from None
    return None
