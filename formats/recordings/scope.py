"""An oscilloscope's CSV export, read by its structure and not from a list of models."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..quantities import NUMBER, parse_quantity
from ..rows import detect_delimiter, split_rows
from ..spelling import quote
from ..tables import Row
from ..text import TextSource, stream_text
from .options import RecordingOptions
from .scope_header import ScopeColumn, ScopeHeader, parse_scope_header, split_unit
from .scope_samples import ScopeSamples
from .source import Channel, Source, needs_option
from .time_axis import TickLine, even_step

_HEAD_ROWS = 500
"""Enough to get past the settings, so that at least the second half are samples."""
_INTERVAL_KEYS = ("increment", "xincrement", "sampleinterval", "samplinginterval", "tinc")
_RATE_KEYS = ("samplerate", "samplingrate", "samplingfrequency")
_LENGTH_KEYS = ("recordlength", "numberofdatapoints")
_RISES_PER_FALL = 9
"""A time column climbs, though damage may turn a few steps back. Noise falls as often as it rises."""


def read_scope(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The file's channels, with the sample rate from its time column or else from its settings.

    It is gone through twice here, to check it and then its times, and once more for the samples.
    """
    file = stream_text(path)
    delimiter = detect_delimiter(file)
    # With a typographic minus sign, the rows before the trigger would pass for a header.
    head = [
        (line, [cell.replace("−", "-") for cell in cells])
        for line, cells in islice(split_rows(file, delimiter), _HEAD_ROWS)
    ]
    header = parse_scope_header(
        file, [_with_units_attached(row) for row in head] if delimiter == " " else head
    )
    axis = _axis_column(file, header, head)
    columns = [column for column in header.columns if column is not axis and not column.is_axis]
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
    _, stated_unit, stated_scale = split_unit(header.settings.get("verticalunits", (0, ["", ""]))[1][1])

    def read(chosen: Sequence[int], size: int) -> Iterator[Array]:
        scales = [columns[k].scale if columns[k].unit else stated_scale for k in chosen]
        return _in_blocks_of(
            size, (values * scales for _, values in samples.read([columns[k] for k in chosen]))
        )

    channels = tuple(
        Channel(
            column.channel_name or next(iter(column.names), str(number)),
            count,
            is_complex=False,
            unit=column.unit or stated_unit or "arbitrary",
            sample_rate_hz=sample_rate_hz,
            start_s=start_s,
        )
        for number, column in enumerate(columns, 1)
    )
    return Source(path, channels, read, len(channels))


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
    return row[0], re.split(r" (?![(\[])", " ".join(row[1]).removeprefix("# "))


def _axis_column(file: TextSource, header: ScopeHeader, head: Sequence[Row]) -> ScopeColumn | None:
    """A column headed as time, else as an index, else a first column that climbs and is no channel."""
    if axes := [column for column in header.columns if column.is_axis]:
        return min(axes, key=lambda column: column.is_index)
    first = header.columns[0]
    cells = [row[first.index] for line, row in head if line >= header.first_line and first.index < len(row)]
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells if NUMBER.fullmatch(cell)])
    is_named_channel = first.channel_name is not None or first.unit == "V"
    # Rounding may repeat a time, so steps of zero do not count.
    climbs = np.count_nonzero(steps > 0) > _RISES_PER_FALL * np.count_nonzero(steps < 0)
    return first if climbs and not is_named_channel else None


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
                    f"the unit of the time column, {quote(' '.join(axis.names))}, is not known. Head it like "
                    "Time (us), or give the rate"
                )
                raise needs_option(file.error(None, cause), "sample_rate")
            return _rate_hz(step * axis.scale), ticks.first * axis.scale
    if options.sample_rate_hz is None:
        if interval_s := _setting(file, header, _INTERVAL_KEYS, "s"):
            return _rate_hz(step * interval_s), None
        if rate_hz := _setting(file, header, _RATE_KEYS, "Hz"):
            return rate_hz / step, None
    return None, None


def _rate_hz(interval_s: float) -> float:
    """Without the last digit's error, so that 2 ns gives exactly 500 MHz."""
    return float(f"{1 / interval_s:.14g}") if interval_s else float("inf")


def _setting(file: TextSource, header: ScopeHeader, keys: Sequence[str], unit: str) -> float | None:
    for line, (key, value) in (header.settings[key] for key in keys if key in header.settings):
        stated = re.search(r"[(\[](.*)[)\]]", key)
        try:
            return parse_quantity(
                f"{value} {stated[1]}" if stated and NUMBER.fullmatch(value) else value, unit
            )
        except InputError as error:
            raise file.error(line, f"{key}: {error}") from None
    return None
