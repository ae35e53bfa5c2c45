"""A noise source's excess noise ratio: Keysight `.enr` files and plain tables."""

import logging
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .cells import NumberReader, check_last_number, require_calculated
from .dates import parse_date
from .frequency_span import covered
from .quantities import NUMBER
from .spelling import field_key, quote
from .tables import Column, Table, parse_table, sheet_with, uncertainty_column
from .text import MAX_SETTINGS_BYTES, TextFile

_log = logging.getLogger(__name__)

# Wide enough for any noise source, and narrow enough to catch kelvin, or columns that have slipped.
_ENR_RANGE_DB = (-30.0, 70.0)
_MAX_UNCERTAINTY_DB = 3.0

_REFLECTION_COLUMNS = ("on_magnitude", "on_phase_deg", "off_magnitude", "off_phase_deg")
_COLUMNS = (
    Column("frequency_hz", "frequency"),
    Column("enr_db", aliases=("enr", "enr in db", "excess noise ratio", "excess noise ratio db")),
    uncertainty_column("enr", meaning="The bench file's enr_coverage_factor gives its k."),
    *(Column(name, required=False) for name in _REFLECTION_COLUMNS),
)
_PER_CENT_HEADING = re.compile(r"\bunc\w*\.?\s*(?:[(\[]|in)\s*%", re.IGNORECASE)
_IN_CELLS = re.compile(
    r"[#,;\s]*(cal ?(?:due ?)?date|model|serial ?number):?[,;\t]+(\"[^\"]*\"|[^,;\t]+)[,;\s]*", re.IGNORECASE
)
_BRACKETED = re.compile(r"\[([^\s\]]++)([^\]]*+)\][,;\s]*(?:[!#].*)?")
_ASSIGNED = re.compile(r"(\w[\w ]*)=(.*)")
_COUNTS = (2, 3, 7, 8, 11)


@dataclass(frozen=True, eq=False)
class EnrTable:
    """ENR against ascending frequency."""

    name: str
    frequency_hz: Array
    enr_db: Array
    uncertainty_db: Array | None
    """As in the file, which does not say with what coverage factor."""
    header: dict[str, str]
    due: date | None
    """When the source is due for calibration, from the `Calduedate` header."""
    calibrated: date | None = None
    """From the `Caldate` header."""
    reflections: Array | None = None
    """(F, 2) the source's complex reflection coefficient when on and when off, if every row gives them."""

    def stated(self, name: str) -> str:
        """A value from the file's header.

        Args:
            name: Such as "Serialnumber", however it is cased or spaced.

        Returns:
            Its text, or an empty string if there is none.
        """
        return next((value for key, value in self.header.items() if _key(key) == _key(name)), "")

    def at(self, frequency_hz: ArrayLike) -> Array:
        """The ENR, interpolated linearly and never extrapolated.

        Args:
            frequency_hz: (...) frequencies within the table.

        Returns:
            (...) the ENR in dB.
        """
        return np.interp(covered(self.name, self.frequency_hz, frequency_hz), self.frequency_hz, self.enr_db)

    def uncertainty_at(self, frequency_hz: ArrayLike) -> Array | None:
        """The ENR's uncertainty as the file gives it, interpolated likewise.

        Args:
            frequency_hz: (...) frequencies within the table.

        Returns:
            (...) in dB, or None if the file gives none.
        """
        wanted = covered(self.name, self.frequency_hz, frequency_hz)
        if self.uncertainty_db is None:
            return None
        return np.interp(wanted, self.frequency_hz, self.uncertainty_db)


def parse_enr(file: TextFile, *, stored: bool = False) -> EnrTable:
    """Read a noise source's ENR.

    Args:
        file: A Keysight `.enr` file, or a table of frequency, ENR in dB and perhaps its uncertainty.
        stored: If True, the file is a run's own copy, and a doubtful heading is not refused.

    Returns:
        The table, in order of rising frequency.
    """
    file = sheet_with(file, _COLUMNS)
    file.check_size(MAX_SETTINGS_BYTES)
    header, dates = _header(file)
    if not _is_keysight(file, header):
        table = parse_table(file, _COLUMNS, stored=stored)
    elif _PER_CENT_HEADING.search(file.text) and not stored:
        raise file.error(None, "the uncertainty is in per cent, but this format holds dB. Convert it.")
    else:
        table = _keysight_rows(file)
    frequency_hz, enr_db = table.filled("frequency_hz"), table.filled("enr_db")
    low, high = _ENR_RANGE_DB
    table.refuse(frequency_hz < 0, "the frequency is negative.")
    table.refuse(
        (enr_db < low) | (enr_db > high), f"the ENR is not between {low:g} and {high:g}. Give it in dB."
    )
    uncertainty_db = None
    if "uncertainty_db" in table and not np.isnan(table["uncertainty_db"]).all():
        uncertainty_db = table.filled("uncertainty_db")
        table.refuse(
            (uncertainty_db < 0) | (uncertainty_db > _MAX_UNCERTAINTY_DB),
            f"the uncertainty is not between 0 and {_MAX_UNCERTAINTY_DB:g} dB. Check the columns, and use "
            "decimal points.",
        )
    step = -1 if (np.diff(frequency_hz) < 0).all() else 1
    table.refuse(
        np.r_[False, step * np.diff(frequency_hz) <= 0],
        "the frequency does not rise from the row above. Put the rows in order, each frequency once.",
    )
    uncertainty_db = None if uncertainty_db is None else uncertainty_db[::step]
    due, calibrated = dates.get("calduedate"), dates.get("caldate")
    return EnrTable(
        file.name,
        frequency_hz[::step],
        enr_db[::step],
        uncertainty_db,
        header,
        due,
        calibrated,
        _reflections(table, step),
    )


def _reflections(table: Table, step: int) -> Array | None:
    """None also where the sizes are no reflection coefficients, since the ENR itself can still be used."""
    if not all(name in table for name in _REFLECTION_COLUMNS):
        return None
    values = np.column_stack([table[name] for name in _REFLECTION_COLUMNS])[::step]
    size, phase_deg = values[:, ::2], values[:, 1::2]
    if not (np.isfinite(values).all() and (size >= 0).all() and (size < 1).all()):
        return None
    return size * np.exp(1j * np.radians(phase_deg))


def _key(name: str) -> str:
    return field_key(name).replace("_", "")


def _header(file: TextFile) -> tuple[dict[str, str], dict[str, date]]:
    header, dates = {}, {}
    for number, line in file.lines():
        if match := _BRACKETED.fullmatch(line.strip()) or _ASSIGNED.fullmatch(line.strip()):
            name, value = match[1].strip(), match[2].strip(" \t,;")
            header[name] = value
            if field_key(name) == "filetype" and value.lower() != "enr":
                raise file.error(number, f"the file's type is {quote(value)}, not ENR. Is it the right file?")
            if _key(name) in ("caldate", "calduedate") and value:
                try:
                    dates[_key(name)] = parse_date(value)
                except InputError as error:
                    raise file.error(number, f"{name}: {error}") from None
        elif match := _IN_CELLS.fullmatch(line):
            name, value = match[1], match[2].strip('" ')
            header[name] = value
            try:
                if _key(name).endswith("date"):
                    dates[_key(name)] = parse_date(value)
            except InputError as error:  # Such a row may be only a title.
                _log.warning("%s: %s is not used: %s", file.where(number), name, error)
    return header, dates


def _is_keysight(file: TextFile, header: dict[str, str]) -> bool:
    """Whether the columns go by position. Such a file names them only in a comment, if at all."""
    marked = file.name.lower().endswith(".enr") or "filetype" in map(field_key, header)
    lines = (line.strip().lower() for _, line in file.lines())
    return not any(
        ("hz" in line or "freq" in line) and ("enr" in line or "excess" in line)
        for line in lines
        if not (marked and line.startswith(("!", "#", "[")))
    )


def _keysight_rows(file: TextFile) -> Table:
    rows: dict[int, list[str]] = {}
    for number, line in file.lines():
        require_calculated(file, "a cell", line.split(","), [number] * (line.count(",") + 1))
        data = re.split(r"[!#]|//", line, maxsplit=1)[0].strip(" \t\xa0,;")
        if NUMBER.match(data):
            rows[number] = _fields(file, number, data)
        elif data and rows and not _BRACKETED.fullmatch(line.strip()):
            raise file.error(number, f"{quote(data)} is not a row of numbers. Begin a comment with ! or #.")
        elif re.search(r"\d[,;\s]+[+-]?\d*\.\d", data) and not data.startswith("["):
            raise file.error(number, f"{quote(data)} does not begin with a frequency.")
        elif re.search(r"\b[kmgt]hz\b", data, re.IGNORECASE) and not data.startswith("["):
            raise file.error(number, "name the columns as in frequency_mhz,enr_db.")
    if not rows:
        raise file.error(None, "there are no rows of frequency and ENR. Add your source's, like: 1 GHz, 15.2")
    lines, first = list(rows), next(iter(rows.values()))
    has_points = any("." in field for row in rows.values() for field in row)
    for number, row in rows.items():
        if (len(row) > 2) != (len(first) > 2):
            raise file.error(
                number, f"the row has {len(row)} numbers but the first has {len(first)}. Is the file cut off?"
            )
        if has_points and any("," in field for field in row):
            raise file.error(
                number, "a comma here may be a decimal mark or a separator. Put a space after it."
            )
    reader = NumberReader(file, ";" if ";" in file.text else " ")
    columns = {"frequency_hz": reader.frequencies("frequency", [r[0] for r in rows.values()], lines, "Hz")}
    shortest = min(len(row) for row in rows.values())
    for index, name in enumerate(("enr_db", "uncertainty_db", *_REFLECTION_COLUMNS)[: shortest - 1], 1):
        columns[name] = reader.numbers(name, [row[index] for row in rows.values()], lines)
    reader.finish()
    check_last_number(file, lines[-1], [row[-1] for row in rows.values()], by_hand=True)
    return Table(file, columns, np.array(lines), ())


def _fields(file: TextFile, number: int, data: str) -> list[str]:
    """A row's numbers, the frequency with its unit attached."""
    data = " ".join(data.split())
    data = re.sub(r"(?i)[ ,;]{0,3}([kmgt]?hz)\b,?", r"\1 ", data, count=1)
    data = re.sub(r"(?i)[ ,;]{0,3}db\b,?", " ", data)
    if re.search(r"[,;] ?[,;]", data):
        raise file.error(number, "a field is empty. Fill it in.")
    if re.search(r"(?i)[\d ,;°][kcf](?![a-z])", data.partition(" ")[2] or data):
        raise file.error(number, "the ENR is given as a temperature. Give it in dB.")
    words = [word.strip(",") for word in data.replace(";", " ").split() if word != ","]
    # A comma that stands alone between digits, in a row that spaces divide, is a decimal mark.
    fields = [
        field
        for word in words
        for field in (word.split(",") if len(words) == 1 or "." in word or word.count(",") > 1 else [word])
    ]
    if len(fields) not in _COUNTS:
        raise file.error(
            number, f"the row has {len(fields)} fields, not 2, 3, 7, 8 or 11 numbers. Is the file cut off?"
        )
    if odd := [field for field in fields[1:] if not NUMBER.fullmatch(field)]:
        raise file.error(number, f"{quote(odd[0])} is not a number.")
    return fields
