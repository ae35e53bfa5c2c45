"""Excel workbooks as text: each sheet becomes CSV, which is how a run keeps it and how tables are read."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time
from itertools import repeat
from pathlib import Path
from typing import Any

from ..analysis.errors import InputError
from .quantities import NUMBER
from .spelling import quote

SHEET_MARK = "#\fsheet "
"""Begins the line that names each sheet. No cell can hold a form feed."""
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose result was not saved. It is an error only in a cell that is used."""
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 4_000_000
"""In the rectangles that the sheets fill. openpyxl takes about a minute to read so many."""

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_CONTENTS = "xl/workbook.xml"
_WITH_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_LITERAL = re.compile(r'"[^"]*"|\\.')
_SHOWN_DIGITS = 15


def split_sheet_name(name: str) -> tuple[str, str | None]:
    """The file and the sheet in `lab.xlsx#ENR`."""
    match = _WITH_SHEET.fullmatch(name)
    return (match[1], match[2]) if match and not Path(name).is_file() else (name, None)


def is_workbook(name: str) -> bool:
    """Whether a file is an Excel workbook, whatever it is called. A pipe is not looked at."""
    try:
        if not Path(name).is_file():
            return False
        with Path(name).open("rb") as stream:
            if stream.read(len(_ZIP)) != _ZIP:
                return False
            if name.lower().endswith((".xlsx", ".xlsm")):
                return True
            with zipfile.ZipFile(stream) as archive:
                return _CONTENTS in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def refuse_other_spreadsheets(name: str, head: bytes) -> None:
    """Name the kinds of spreadsheet that are not read."""
    if head.startswith(_COMPOUND):
        kind = "an old Excel file (.xls), or a workbook with a password"
    elif head.startswith(_ZIP) and b"opendocument.spreadsheet" in head:
        kind = "an OpenDocument spreadsheet (.ods)"
    elif head.startswith(_ZIP) and name.lower().endswith((".ods", ".xlsb", ".numbers")):
        kind = f"a {Path(name).suffix.lower()} spreadsheet"
    else:
        return
    raise InputError(f"{name}: this is {kind}, which polbench does not read. Save it as .xlsx or CSV.")


def workbook_text(name: str, sheet_name: str | None = None) -> str:
    """That sheet, or all visible ones: for each a line with `SHEET_MARK`, then one line for each row."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return "".join(_sheets(name, sheet_name))
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl reports damage with the errors of every library under it.
        raise InputError(
            f"{name}: this workbook is damaged or cut off. Open it in a spreadsheet program, and save it "
            "again as .xlsx or CSV."
        ) from error


def _sheets(name: str, sheet_name: str | None) -> Iterator[str]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(name) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(name)
        # Programs that write formulas but cannot calculate them save 0, and ask Excel to calculate.
        zero_is_unknown = bool(_NEVER_CALCULATED.search(archive.read(_CONTENTS)))
    data = Path(name).read_bytes()
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as formulas,
    ):
        room = MAX_CELLS
        for sheet in _chosen(name, values.worksheets, sheet_name):
            with sheet._get_source() as source:  # In read-only mode, openpyxl does not list merged cells.
                xml = source.read()
            written = formulas[sheet.title] if _FORMULA.search(xml) else None
            rows, width = [], 1
            for row in _rows(sheet, written, zero_is_unknown):
                rows.append(row)
                width = max(width, len(row))
                if len(rows) * width > room:
                    raise _too_large(name)
            room -= len(rows) * width
            rows = [row + [""] * (width - len(row)) for row in rows]
            _fill_merged(rows, xml)
            yield f"{SHEET_MARK}{' '.join(sheet.title.split())}\n{_as_csv(rows)}"


def _chosen(name: str, sheets: list[Any], sheet_name: str | None) -> list[Any]:
    if sheet_name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == sheet_name.strip().casefold()]
    if not named:
        titles = ", ".join(quote(sheet.title) for sheet in sheets)
        raise InputError(f"{name}: there is no sheet {quote(sheet_name)}. The sheets are {titles}.")
    return named


def _rows(sheet: Any, written: Any, zero_is_unknown: bool) -> Iterator[list[str]]:
    """Each row's cells as text, up to its last that is filled. `written` is the sheet with its formulas."""
    for each in filter(None, (sheet, written)):
        each.reset_dimensions()  # Some programs state a wrong size, and openpyxl would stop there.
    for cells, sources in zip(
        sheet.iter_rows(), written.iter_rows() if written else repeat(()), strict=False
    ):
        row = [_text(cell) for cell in cells]
        for index, (cell, source) in enumerate(zip(cells, sources, strict=False)):
            is_missing = cell.value is None and cell.data_type != "str"
            if source.data_type == "f" and (is_missing or (zero_is_unknown and cell.value == 0)):
                row[index] = UNCALCULATED
        while row and not row[-1]:
            row.pop()
        yield row


def _text(cell: Any) -> str:
    """A number has all its digits, however few the sheet shows."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool) and "%" in cell.number_format:
        # A % in quotes is only shown. A bare one also multiplies by 100.
        scale = 100 if "%" in _LITERAL.sub("", cell.number_format) else 1
        return f"{value * scale:.{_SHOWN_DIGITS}g}%"
    return " ".join(str(value).split())


def _has_numbers(row: list[str]) -> bool:
    return any(NUMBER.fullmatch(cell) or cell == UNCALCULATED for cell in row)


def _fill_merged(rows: list[list[str]], xml: bytes) -> None:
    """A cell that is merged down a column, as a state's name may be, holds for each row of numbers."""
    from openpyxl.utils import column_index_from_string

    for letters, top, bottom in _MERGED.findall(xml):
        column, merged = column_index_from_string(letters.decode()) - 1, rows[int(top) - 1 : int(bottom)]
        for row in merged[1:]:
            if column < len(row) and _has_numbers(row):
                row[column] = merged[0][column]


def _as_csv(rows: list[list[str]]) -> str:
    """Without the empty columns on the left. Notes under the table, past an empty row, become comments."""
    margin = min((next(k for k, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    last = next((k for k in reversed(range(len(rows))) if _has_numbers(rows[k])), len(rows))
    end = next((k for k in range(last, len(rows)) if not any(rows[k])), len(rows))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        if not any(row):
            text.write("\n")
            continue
        if number > end and not any(NUMBER.match(cell) for cell in row[margin : margin + 1]):
            text.write("# ")
        writer.writerow(row[margin:])
    return text.getvalue()


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: the workbook is above the limit of {MAX_CELLS:,} cells, or of "
        f"{MAX_UNPACKED_BYTES // 2**20} MiB when unpacked. Save the table's sheet as CSV."
    )
