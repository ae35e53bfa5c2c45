"""An oscilloscope's CSV export, read by its structure and not from a list of models."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..cells import NumberReader
from ..quantities import NUMBER, parse_quantity
from ..rows import detect_delimiter, split_rows
from ..tables import Row
from ..text import TextFile, read_text
from .options import RecordingOptions
from .scope_header import ScopeColumn, ScopeHeader, parse_scope_header, split_unit
from .source import Channel, Source
from .time_axis import even_step

_HEAD_ROWS = 500
_BLOCK_ROWS = 5000
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)")  # A spreadsheet's #VALUE! is no comment.
_INTERVAL_KEYS = ("increment", "xincrement", "sampleinterval", "samplinginterval", "tinc")
_RATE_KEYS = ("samplerate", "samplingrate", "samplingfrequency")
_LENGTH_KEYS = ("recordlength", "numberofdatapoints")


def read_scope(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The file's channels, with the sample rate from its time column or else from its settings."""
    file = read_text(path)
    delimiter = detect_delimiter(file)
    head = list(islice(split_rows(file, delimiter), _HEAD_ROWS))
    header = parse_scope_header(
        file, [_with_units_attached(row) for row in head] if delimiter == " " else head
    )
    axis = _axis_column(file, header, head)
    columns = [column for column in header.columns if column is not axis and not column.is_axis]
    if options.channels is None:
        columns = [c for c in columns if c.channel_name] or [c for c in columns if c.unit == "V"] or columns
    if all(column.channel_name for column in columns):
        # CH1 is channel 1 wherever its column stands: a swap would mirror the polarization.
        columns.sort(key=_channel_order)
    if not columns:
        raise file.error(
            header.first_line, "there is a time column but no channel. Export the waveforms too."
        )
    lines, values = _read_columns(file, delimiter, header, [*columns, *([axis] if axis else [])])
    if paired or len(columns) > 1:  # A lone channel has a more telling refusal to come.
        _require_stated_length(file, header, len(lines))
    sample_rate_hz, start_s = _timing(file, header, axis, lines, values[-1], options)
    _, stated_unit, stated_scale = split_unit(header.settings.get("verticalunits", (0, ["", ""]))[1][1])

    def read(chosen: Sequence[int], size: int) -> Iterator[Array]:
        for k in chosen:
            _require_filled(file, lines, values[k], columns[k])
        scales = [columns[k].scale if columns[k].unit else stated_scale for k in chosen]
        for start in range(0, len(lines), size):
            yield np.column_stack([values[k][start : start + size] for k in chosen]) * scales

    channels = tuple(
        Channel(
            column.channel_name or next(iter(column.names), str(number)),
            len(lines),
            is_complex=False,
            unit=column.unit or stated_unit or "arbitrary",
            sample_rate_hz=sample_rate_hz,
            start_s=start_s,
        )
        for number, column in enumerate(columns, 1)
    )
    return Source(path, channels, read, len(channels))


def _channel_order(column: ScopeColumn) -> str:
    name = (column.channel_name or "").lower()
    return (re.sub(r"\D", "", name) or name[-1:]).zfill(4)


def _with_units_attached(row: Row) -> Row:
    """Where spaces divide the cells, `Time (ms)` is still one heading."""
    return row[0], re.split(r" (?![(\[])", " ".join(row[1]).removeprefix("# "))


def _axis_column(file: TextFile, header: ScopeHeader, head: Sequence[Row]) -> ScopeColumn | None:
    """A column headed as time, else as an index, else a first column that climbs and is no channel."""
    if axes := [column for column in header.columns if column.is_axis]:
        return min(axes, key=lambda column: column.is_index)
    first = header.columns[0]
    cells = [row[first.index] for line, row in head if line >= header.first_line and first.index < len(row)]
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells if NUMBER.fullmatch(cell)])
    is_named_channel = first.channel_name is not None or first.unit == "V"
    # Rounding may repeat a time, and damage may turn a few back.
    climbs = np.count_nonzero(steps > 0) > 9 * np.count_nonzero(steps < 0)
    return first if climbs and not is_named_channel else None


def _read_columns(
    file: TextFile, delimiter: str, header: ScopeHeader, columns: Sequence[ScopeColumn]
) -> tuple[Array, list[Array]]:
    """The line of each sample, and each column's numbers."""
    reader = NumberReader(file, delimiter)
    rows = _sample_rows(file, delimiter, header)
    lines: list[Array] = []
    parts: list[list[Array]] = [[] for _ in columns]
    while block := list(islice(rows, _BLOCK_ROWS)):
        numbers = [line for line, _ in block]
        lines.append(np.array(numbers))
        for column, part in zip(columns, parts, strict=True):
            cells = [row[column.index] for _, row in block]
            part.append(reader.numbers(f"column {column.index + 1}", cells, numbers))
    reader.finish()
    if sum(map(len, lines)) < 2:
        raise file.error(header.first_line, "there are fewer than two samples. Export the whole waveform.")
    return np.concatenate(lines), [np.concatenate(part) for part in parts]


def _sample_rows(file: TextFile, delimiter: str, header: ScopeHeader) -> Iterator[Row]:
    last = header.columns[-1].index
    # Only a file that ends without a line break can end in the middle of a number.
    open_line = 0 if file.text.endswith("\n") else file.text.count("\n") + 1
    forms: set[str] = set()
    for line, cells in split_rows(file, delimiter):
        if line < header.first_line or _COMMENT.match(cells[0]):
            continue
        if len(cells) <= last:
            raise file.error(line, f"the row has {len(cells)} of {last + 1} cells. Is the file cut off?")
        if len(cells) > header.width and NUMBER.fullmatch(cells[header.width]):
            raise file.error(line, "the row has more numbers than the others. Mend it, or export it again.")
        if open_line and len(cells) == last + 1:
            form = re.sub(r"\d", "0", cells[last].lstrip("+-"))
            if line == open_line and form not in forms and any(other.startswith(form) for other in forms):
                raise file.error(
                    line, "the file seems cut off within its last number. If not, end it with a line break."
                )
            forms.add(form)
        yield line, cells


def _require_filled(file: TextFile, lines: Array, values: Array, column: ScopeColumn) -> None:
    # SCPI instruments write 9.9e37 for infinity, and 9.91e37 for no value.
    bad = ~(np.abs(values) < 9e37)
    if bad.any():
        raise file.error(
            int(lines[bad.argmax()]),
            f"column {column.index + 1} is blank or out of range. Is the file cut off? Export it again.",
        )


def _require_stated_length(file: TextFile, header: ScopeHeader, samples: int) -> None:
    for line, (key, value) in (header.settings[key] for key in _LENGTH_KEYS if key in header.settings):
        if NUMBER.fullmatch(value) and float(value.replace(",", ".")) > samples:
            raise file.error(
                line,
                f"the file is cut off: {key} is {value}, but there are {samples} samples. "
                "Export it again or, if it was shortened on purpose, correct that number.",
            )


def _timing(
    file: TextFile,
    header: ScopeHeader,
    axis: ScopeColumn | None,
    lines: Array,
    ticks: Array,
    options: RecordingOptions,
) -> tuple[float | None, float | None]:
    """The sample rate and the time of the first sample, as far as the file tells."""
    step = 1.0
    if axis:
        if axis.unit not in ("s", None) and not axis.is_index:
            raise file.error(
                None, f"the horizontal axis is in {axis.unit!r}. Export a waveform against seconds."
            )
        _require_filled(file, lines, ticks, axis)
        step = even_step(file, lines, ticks)
        # Whole numbers with no unit count samples, whatever their heading.
        if axis.unit == "s" or not (axis.is_index or np.all(ticks % 1 == 0)):
            return _rate_hz(step * axis.scale), float(ticks[0]) * axis.scale
    if options.sample_rate_hz is None:
        if interval_s := _setting(file, header, _INTERVAL_KEYS, "s"):
            return _rate_hz(step * interval_s), None
        if rate_hz := _setting(file, header, _RATE_KEYS, "Hz"):
            return rate_hz / step, None
    return None, None


def _rate_hz(interval_s: float) -> float:
    """Without the last digit's error, so that 2 ns gives exactly 500 MHz."""
    return float(f"{1 / interval_s:.14g}") if interval_s else float("inf")


def _setting(file: TextFile, header: ScopeHeader, keys: Sequence[str], unit: str) -> float | None:
    for line, (key, value) in (header.settings[key] for key in keys if key in header.settings):
        stated = re.search(r"[(\[](.*)[)\]]", key)
        try:
            return parse_quantity(
                f"{value} {stated[1]}" if stated and NUMBER.fullmatch(value) else value, unit
            )
        except InputError as error:
            raise file.error(line, f"{key}: {error}") from None
    return None
