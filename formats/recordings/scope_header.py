"""The structure of an oscilloscope's CSV: where the samples start, what each column is, and the settings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..quantities import NUMBER
from ..spelling import MOST_MATCHED
from ..tables import Row
from ..text import TextSource

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})(?:(s|secs?|seconds?)|v|volts?)")
_LABELLED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/ ]\s*|(?<=\d))([^\W\d_]+)", re.IGNORECASE)
_AXIS = re.compile(r"t|x|x.?axis|time.*|zeit|temps", re.IGNORECASE)
_INDEX = re.compile(r"sequence|index|samples?|points?|n|no\.?|#", re.IGNORECASE)
INFINITE = re.compile(r"[+-]?(?:∞|inf|infinity)", re.IGNORECASE)
"""What some oscilloscopes write where the input is over range."""
DATA_MARK = "waveformdata"
"""GW Instek ends its settings with this row. Nothing above it is a heading."""
INTERVAL_KEYS = (
    *("increment", "xincrement", "xincr", "xinc", "tinc", "hresolution", "horizinterval", "deltat", "dt"),
    *("sampleinterval", "samplinginterval", "timeinterval", "sampleperiod", "samplingperiod", "timestep"),
    "deltax",
)
RATE_KEYS = (
    *("samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "samprate", "fs"),
    "acquisitionrate",
)
_QUANTITY = re.compile(r"[+-]?\d[\d.,]+(?:e[+-]?\d+)? ?[^\W\d_][\w/]*", re.IGNORECASE)
"""A setting's value, such as 500 mV. One digit alone may be a channel's number."""
_HORIZONTAL_UNITS = ("horizontalunits", "horizontalunit", "hunit", "xunit", "xunits")
_RATE_UNIT = re.compile(r"[\s_/](?:in\s)?([kmg]?(?:hz|sps|sa?/s))$", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"|[+-]?(?:nan|inf|infinity)|n/?a|#\S+|.*\d", re.IGNORECASE)
_CHANNEL = re.compile(r"(?:c|ch|chan|channel)[ _]?(?:\d+|[a-h])|\d", re.IGNORECASE)


@dataclass(frozen=True)
class ScopeColumn:
    """A column of numbers, with what the rows above say about it."""

    index: int
    names: tuple[str, ...]
    """Its headings without their units, the nearest first."""
    unit: str | None
    """s or V whatever the prefix, any other unit as written, or None."""
    scale: float

    @property
    def is_index(self) -> bool:
        return self.unit != "s" and any(map(_INDEX.fullmatch, self.names))

    @property
    def is_axis(self) -> bool:
        return (
            self.unit == "s" or self.is_index or (self.unit != "V" and any(map(_AXIS.fullmatch, self.names)))
        )

    @property
    def may_hide_unit(self) -> bool:
        """Whether a heading may state a unit that we cannot read: мкс, or µs from another code page."""
        return self.unit is None and not all(map(str.isascii, self.names))

    @property
    def channel_name(self) -> str | None:
        """A heading such as CH1, C2, Channel A or 3."""
        return next(filter(_CHANNEL.fullmatch, self.names), None)


@dataclass(frozen=True)
class ScopeHeader:
    """All that the first rows of a file tell."""

    first_line: int
    """Of the samples."""
    width: int
    """Cells in a row of samples."""
    columns: tuple[ScopeColumn, ...]
    all_settings: dict[str, list[Row]]
    """By lower-case letters of the key, each time that it occurs: its line, and [the key, the value]."""

    @cached_property
    def settings(self) -> dict[str, Row]:
        """The first of each."""
        return {key: rows[0] for key, rows in self.all_settings.items()}

    def of_channel(self, key: str, number: int, count: int) -> Row | None:
        """A setting that is stated once for each of `count` channels, for the one numbered from 0."""
        rows = self.all_settings.get(key, [])
        return rows[number] if len(rows) == count else None


def parse_scope_header(file: TextSource, rows: Sequence[Row]) -> ScopeHeader:
    """The samples are the columns that hold numbers row after row."""
    shapes = [_numeric_places(cells) for _, cells in rows]
    usual = Counter(shape for shape in shapes[-len(shapes) // 2 :] if shape).most_common(1)
    if not usual:
        raise file.error(
            None, "no columns of samples were found. Export the waveform, not the settings, as CSV."
        )
    places = usual[0][0]
    # Where the samples leave the first column empty, a row with a label there is a setting.
    has_labels = places[0] == 1 and not rows[-1][1][0]
    can_be_samples = [not (has_labels and cells[0] and not NUMBER.fullmatch(cells[0])) for _, cells in rows]
    starts = (k for k, shape in enumerate(shapes) if _is_sample_row(rows[k][1], shape, places))
    first = next((k for k in starts if can_be_samples[k]), shapes.index(places))
    top = next((k + 1 for k in range(first) if DATA_MARK in map(_letters, rows[k][1])), 0)
    if first > top and can_be_samples[first - 1] and _has_lost_one_number(rows[first - 1][1], places):
        first -= 1
    headings = [
        cells for _, cells in rows[top:first] if len(cells) > places[-1] and _is_heading(cells, places)
    ]
    return ScopeHeader(
        rows[first][0],
        len(rows[shapes.index(places, first) if places in shapes[first:] else first][1]),
        tuple(_column(index, [cells[index] for cells in reversed(headings)]) for index in places),
        _settings(rows, first, places),
    )


def split_unit(heading: str) -> tuple[str, str | None, float]:
    """The name, the unit and its scale in `Time (ms)`, `C1 in V`, `time_us`, `CH1V` or `Volt`."""
    heading = unicodedata.normalize("NFKC", heading[:MOST_MATCHED]).lstrip("#% ") or heading
    labelled = _LABELLED.fullmatch(heading)
    match = labelled or _SUFFIXED.fullmatch(heading)
    name, symbol = (match[1], match[2].strip()) if match else ("", heading)
    # No oscilloscope works in megaseconds or megavolts, so M is milli too.
    if unit := _UNIT.fullmatch(symbol.lower()):
        return name, "s" if unit[2] else "V", _PREFIXES[unit[1]]
    return (name, symbol or None, 1.0) if labelled else (heading, None, 1.0)


def _numeric_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(
        index for index, cell in enumerate(cells) if NUMBER.fullmatch(cell) or INFINITE.fullmatch(cell)
    )


def _letters(key: str) -> str:
    return re.sub(r"[^a-z]", "", split_unit(_RATE_UNIT.sub("", key[:MOST_MATCHED]))[0].lower())


def unit_in_key(key: str) -> str:
    """The unit in `Sample Rate (kHz)`, `sample_rate_khz` or `Interval us`, or nothing."""
    if match := re.search(r"[(\[](.*)[)\]]", key) or _RATE_UNIT.search(key):
        return match[1]
    name, unit, _ = split_unit(key)
    return re.split(r"[\s_/]", key)[-1] if name and unit else ""


def _is_sample_row(cells: list[str], shape: tuple[int, ...], places: tuple[int, ...]) -> bool:
    """A damaged first row counts, so that it is refused and not taken for a heading."""
    if set(places) <= set(shape):
        return True
    filled = [cells[index] for index in places if index < len(cells) and cells[index]]
    return places[0] in shape and len(filled) > 1 and not any(_column(0, [cell]).is_axis for cell in filled)


def _has_lost_one_number(cells: list[str], places: tuple[int, ...]) -> bool:
    others = [cells[k] for k in places if k < len(cells) and not NUMBER.fullmatch(cells[k])]
    is_whole = len(places) > 1 and len(cells) > places[-1]
    return is_whole and len(others) == 1 and bool(_SPOILT_NUMBER.fullmatch(others[0]))


def _is_heading(cells: list[str], places: tuple[int, ...]) -> bool:
    """A row with a name or unit over every column; `x-axis,1,2` is one, and `Attenuation,10,1` is not."""
    labels = [cells[index] for index in places]
    if _letters(cells[0]) in _HORIZONTAL_UNITS or _is_one_setting(cells):
        return False
    if any(map(NUMBER.fullmatch, labels)):
        return any(_column(0, [label]).is_axis for label in labels) and all(
            len(label) == 1 for label in labels if NUMBER.fullmatch(label)
        )
    return all(labels[1:]) and not any(label.endswith(("=", ":")) for label in labels)


def _is_one_setting(cells: list[str]) -> bool:
    """A key and its value, which above two columns of samples could pass for their headings."""
    if len(cells) < 2 or any(cells[2:]):
        return False
    if _letters(cells[0]) in (*INTERVAL_KEYS, *RATE_KEYS):
        return bool(NUMBER.match(cells[1]))
    return bool(_QUANTITY.fullmatch(cells[1][:MOST_MATCHED])) and not _QUANTITY.fullmatch(
        cells[0][:MOST_MATCHED]
    )


def _column(index: int, headings: list[str]) -> ScopeColumn:
    parts = [split_unit(heading) for heading in headings if heading]
    unit, scale = next(((unit, scale) for _, unit, scale in parts if unit), (None, 1.0))
    return ScopeColumn(index, tuple(name for name, _, _ in parts if name), unit, scale)


def _settings(rows: Sequence[Row], first: int, places: tuple[int, ...]) -> dict[str, list[Row]]:
    """Keys above or beside the samples, whose value follows = or :, or stands below or to the right."""
    found: dict[str, list[Row]] = {}
    for number, (line, cells) in enumerate(rows):
        below = rows[number + 1][1] if number + 1 < len(rows) else []
        for index, cell in enumerate(cells):
            if not cell or NUMBER.fullmatch(cell) or (number >= first and index in places):
                continue
            key, _, value = (part.strip() for part in cell.partition("=" if "=" in cell else ":"))
            under = below[index] if index not in places and index < len(below) else ""
            right = cells[index + 1] if index + 1 < len(cells) else ""
            value = value or (under if NUMBER.fullmatch(under) else right)
            # A value may begin with its channel, as in CH1:V.
            found.setdefault(_letters(key), []).append((line, [key, value.rpartition(":")[2].strip()]))
    return found
