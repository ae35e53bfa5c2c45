"""Tables with named columns, as people and spreadsheets save them."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import islice, zip_longest
from typing import Any, Literal

import numpy as np

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .cells import NumberReader, check_last_number, require_calculated
from .quantities import NUMBER
from .rows import DELIMITERS, declared_delimiter, split_rows, unguard
from .sheets import Sheet, choose_sheet
from .spelling import MOST_MATCHED, quote
from .text import TextFile

_log = logging.getLogger(__name__)

MAX_ROWS = 4_000_000
"""About as many rows of captures as fit in the largest text file."""
MAX_TITLE_ROWS = 200
"""Above the header. Instruments list their settings there."""

_BLOCK_ROWS = 2000
"""Converted at a time: enough for numpy to be quick, in little memory."""
_MAX_HEADINGS = 500
"""Of a row that may be the header. Each is tried against every column, so a huge row would be slow."""
_COMMENT = ("#", "!", "//", "%")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV")
_FREQUENCY_UNIT = re.compile(r"(.+?)(?:_in)?_?([kmgt]?hz)", re.IGNORECASE)
_TOP_CHARACTERS = 2**16
"""Searched for the header, once for each delimiter."""
_LIKE_REQUIRED, _LIKE_OPTIONAL = 0.6, 0.85
"""How alike a heading and a missing column must be. For an optional one, a match refuses the file."""
_LIKE_UNCERTAINTY = re.compile(
    r"(?<![a-z])(?:unc(?!or|al)|err(?:ors?)?(?![a-z])|sigma|st\.?_?d|sd(?![a-z])|tol(?:erance)?(?![a-z])|accura)"
    r"|uncert|unsicher|incert|standard.dev|σ|±|\+/?-|^(?:m?u|uc)(?![a-z])|worst.case|\bk ?= ?\d",
    re.IGNORECASE,
)
_TOTALS, _FEWEST_WITH_TOTAL = ("total", "totals", "sum", "grandtotal"), 3
_PER_CENT = re.compile(r"(?:in)?(?:percent|pct)$")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    """A column to look for. A `frequency` is read in Hz and an `uncertainty` in dB, whatever their units."""

    name: str
    kind: Literal["number", "text", "frequency", "uncertainty"] = "number"
    required: bool = True
    aliases: Sequence[str] = ()
    meaning: str = ""
    """A sentence for a user who is asked to give a column this name."""

    def matches(self, heading: str) -> bool:
        """Whether that heading names this column."""
        return self._key(heading) in self._keys

    def _key(self, heading: str) -> str:
        if self.kind == "uncertainty":
            return re.sub("(?:in)?db$", "", _PER_CENT.sub("", _squeeze(heading)))
        return _squeeze(_split_unit(heading)[0] if self.kind == "frequency" else heading)

    @cached_property
    def _keys(self) -> set[str]:
        keys = {self._key(name) for name in (self.name, *self.aliases)}
        return keys | {"freq", "f"} if "frequency" in keys else keys


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were found, by name: arrays with NaN for a blank, `nan` or `inf`, or lists of text."""

    file: TextFile
    columns: dict[str, Any]
    lines: Array
    """The line of each row."""
    passed_over: tuple[str, ...]
    """The headings of the other columns."""

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, message: str) -> InputError:
        """An error that gives the file and the line of that row, counted from 0."""
        return self.file.error(int(self.lines[row]), message)

    def refuse(self, bad: Array, message: str) -> None:
        """Raise an error for the first row where `bad` is true, if there is one."""
        if bad.any():
            raise self.error(int(bad.argmax()), message)

    def filled(self, name: str) -> Array:
        """A column that must have a number in every row."""
        self.refuse(np.isnan(self[name]), f"{name} is blank or not a finite number. Fill it in.")
        return self[name]


def uncertainty_column(*of: str, meaning: str, also: Sequence[str] = ()) -> Column:
    """The optional `uncertainty_db`, in its usual spellings. `of` has the words that may come before them."""
    words = ("uncertainty", "uncert", "unc", "u")
    aliases = [f"{first} {word}" for first in ("", "meas", "measurement", *of) for word in words]
    return Column("uncertainty_db", "uncertainty", required=False, aliases=(*aliases, *also), meaning=meaning)


def sheet_with(file: TextFile, columns: Sequence[Column]) -> TextFile:
    """The sheet of a workbook that has the required columns. Any other file stands for itself."""

    def fit(sheet: TextFile) -> int:
        required = [column for column in columns if column.required]
        try:
            delimiter, line, headings = _find_header(sheet, columns)
            headings = _with_units(sheet, delimiter, line, headings)[1]
        except InputError:
            headings = []
        return 1 - sum(not any(map(column.matches, headings)) for column in required)

    return choose_sheet(file, fit)


def parse_table(file: TextFile, columns: Sequence[Column], *, stored: bool = False) -> Table:
    """Read those columns, in any order, from under the first row that names them. Others are passed over.

    A `stored` table is a run's own copy, which nobody can correct. So a doubtful column gets a warning.
    """
    file = sheet_with(file, columns)
    if file.text.count("\n") > MAX_ROWS:
        raise file.error(None, f"more lines than the limit of {MAX_ROWS}. Split the table, or average it.")
    delimiter, header_line, headings = _find_header(file, columns)
    header_line, headings = _with_units(file, delimiter, header_line, headings)
    places = _place_columns(file, header_line, headings, columns)
    kinds = {index: column.kind for column, index in places}
    others = tuple(heading for index, heading in enumerate(headings) if index not in kinds)
    if "uncertainty" not in kinds.values():
        _ask_about_uncertainty(file, header_line, others, () if stored else columns)
    rows = _data_rows(file, delimiter, header_line, len(headings), kinds.get(0) == "text")
    last_column: list[str] = []
    reader = NumberReader(file, delimiter)
    parts: dict[str, list[Any]] = {column.name: [] for column, _ in places}
    lines: list[int] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        numbers = [line for line, _ in block]
        lines += numbers
        last_column = last_column[-_BLOCK_ROWS:] + [row[len(headings) - 1] for _, row in block]
        for column, index in places:
            cells = [row[index] for _, row in block]
            if column.kind == "text":
                require_calculated(file, column.name, cells, numbers)
                texts = {cell: unguard(cell) for cell in set(cells)}
                parts[column.name] += map(texts.get, cells)
            elif column.kind == "number":
                parts[column.name].append(reader.numbers(column.name, cells, numbers))
            elif column.kind == "uncertainty":
                key = _squeeze(headings[index])
                stated = "%" if _PER_CENT.search(key) else "dB" if key.endswith("db") else ""
                parts[column.name].append(reader.uncertainties_db(column.name, cells, numbers, stated))
            else:
                unit = _split_unit(headings[index])[1]
                parts[column.name].append(reader.frequencies(column.name, cells, numbers, unit))
    if not lines:
        raise file.error(header_line, "there are no rows under the header.")
    reader.finish()
    if kinds.get(len(headings) - 1, "text") != "text":
        check_last_number(file, lines[-1], last_column, by_hand=True)
    found = {c.name: parts[c.name] if c.kind == "text" else np.concatenate(parts[c.name]) for c, _ in places}
    return _without_total(Table(file, found, np.array(lines), others))


def _without_total(table: Table) -> Table:
    """A spreadsheet's last row may be named Total and hold the sums of the rows above it."""
    texts = [values for values in table.columns.values() if isinstance(values, list)]
    if len(table) < _FEWEST_WITH_TOTAL or not any(_squeeze(values[-1]) in _TOTALS for values in texts):
        return table
    numbers = (values for values in table.columns.values() if not isinstance(values, list))
    if not all(np.isnan(each[-1]) or np.isclose(each[-1], np.nansum(each[:-1]), atol=0) for each in numbers):
        return table
    _log.warning(
        "%s: this row holds the sums of the others, and is not used.", table.file.where(table.lines[-1])
    )
    columns = {name: values[:-1] for name, values in table.columns.items()}
    return Table(table.file, columns, table.lines[:-1], table.passed_over)


def _ask_about_uncertainty(
    file: TextFile, line: int, others: Sequence[str], columns: Sequence[Column]
) -> None:
    """An uncertainty that is dropped without a word would make a result look better than it is."""
    heading = next((each for each in others if _LIKE_UNCERTAINTY.search(each[:MOST_MATCHED])), None)
    if heading is None:
        return
    if wanted := next((column for column in columns if column.kind == "uncertainty"), None):
        raise file.error(
            line,
            f"if the column {quote(heading)} is the uncertainty in dB, name it {wanted.name}. "
            f"{wanted.meaning} If it is something else, name it note.",
        )
    _log.warning(
        "%s: the column %s looks like an uncertainty, but polbench does not use it.",
        *(file.where(line), quote(heading)),
    )


def _words(heading: str) -> str:
    # A % is a unit, unless it is the comment mark before a heading.
    heading = re.sub(r"^%+(?=\s*\w)", "", heading[:MOST_MATCHED]).replace("%", " percent ")
    return "_".join(re.findall(r"[^\W_]+", heading))


@lru_cache(maxsize=4096)
def _squeeze(heading: str) -> str:
    return _words(heading).replace("_", "").casefold()


def _split_unit(heading: str) -> tuple[str, str | None]:
    match = _FREQUENCY_UNIT.fullmatch(_words(heading))
    return (match[1], match[2]) if match else (heading, None)


def _headings(cells: list[str], delimiter: str) -> list[str]:
    if delimiter == " ":
        # A comment mark is no column, and neither is the unit in "Frequency (GHz)".
        joined = re.sub(r"\n(?=[(\[])", " ", "\n".join(cells[1:] if cells[0] in _COMMENT else cells))
        return joined.split("\n")
    return cells[: max(index for index, cell in enumerate(cells) if cell) + 1]


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _top_rows(file: TextFile, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError):  # Quotes need not pair up when the delimiter is the wrong one.
        top = TextFile(file.name, file.text[:_TOP_CHARACTERS])
        for row in islice(split_rows(top, delimiter), MAX_TITLE_ROWS + 2):
            rows.append(row)
    return rows


def _find_header(file: TextFile, columns: Sequence[Column]) -> tuple[str, int, list[str]]:
    """The delimiter, line and headings of the row that looks most like the header."""
    declared = "," if isinstance(file, Sheet) else declared_delimiter(file)
    candidates = []
    for delimiter in [declared] if declared else DELIMITERS:
        rows = _top_rows(file, delimiter)
        for index, (line, cells) in enumerate(rows):
            headings = _headings(cells, delimiter)
            words = {heading for heading in headings[:_MAX_HEADINGS] if not NUMBER.fullmatch(heading)}
            named = [column for column in columns if any(map(column.matches, words))]
            if not named:
                continue
            complete = all(column in named for column in columns if column.required)
            below = next((row for _, row in rows[index + 1 :] if not _is_comment(row)), [])
            above_data = complete and any(map(NUMBER.match, below))
            # A title or a comment may name the columns too, and "a, b" splits at spaces as well.
            fits = above_data and len(below) >= len(headings)
            rank = (complete, fits, len(named), delimiter != " ", above_data, line)
            candidates.append((rank, delimiter, line, headings))
            if above_data and not _is_comment(cells):
                break
    if not candidates:
        wanted = ", ".join(column.name for column in columns if column.required)
        cause = "no header was found" if file.text.strip() else "the file is empty"
        raise file.error(None, f"{cause}. It needs a row that names the columns {wanted}.")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _with_units(file: TextFile, delimiter: str, line: int, headings: list[str]) -> tuple[int, list[str]]:
    """The header's last line and its headings, taking in a second row if that gives their units."""
    below, cells = next((row for row in split_rows(file, delimiter) if row[0] > line), (line, [""]))
    gives_units = "%" in cells[1:] or any(re.fullmatch("[kmgt]?hz|db", _squeeze(cell)) for cell in cells)
    only_dashes = any(cells) and all(cell in ("", "-", "–") for cell in cells)  # Each says "no unit".
    if not (gives_units or only_dashes) or any(map(NUMBER.match, cells)) or len(cells) < len(headings):
        return line, headings
    units = cells[1:] if delimiter == " " and cells[0] in _COMMENT else cells
    return below, [
        heading if _squeeze(heading).endswith(_squeeze(unit)) else f"{heading} {unit}"
        for heading, unit in zip_longest(headings, units[: len(headings)], fillvalue="")
    ]


def _place_columns(
    file: TextFile, line: int, headings: list[str], columns: Sequence[Column]
) -> list[tuple[Column, int]]:
    others = {_squeeze(h): h for h in headings if not any(column.matches(h) for column in columns)}
    places = []
    for column in columns:
        indices = [index for index, heading in enumerate(headings) if column.matches(heading)]
        if column.kind == "uncertainty" and len(indices) > 1:  # It may stand in both dB and per cent.
            for plainest in (column.name, "uncertainty"):
                indices = [k for k in indices if _squeeze(headings[k]) == _squeeze(plainest)] or indices
        if len(indices) > 1:
            both = " and ".join(quote(headings[index]) for index in indices[:2])
            raise file.error(line, f"the column {column.name} is repeated, as {both}. Keep one of them.")
        if indices:
            places.append((column, indices[0]))
            continue
        # A misspelt optional column would otherwise be dropped without a word.
        cutoff = _LIKE_REQUIRED if column.required else _LIKE_OPTIONAL
        near = get_close_matches(_squeeze(column.name), others, n=1, cutoff=cutoff)
        if near or column.required:
            remedy = _renaming(column, others[near[0]]) if near else "Add it."
            raise file.error(line, f"the column {column.name} is missing. {remedy}")
    return places


def _renaming(column: Column, heading: str) -> str:
    """A new name alone would have kelvins or ratios taken as dB."""
    has_other_unit = column.name.endswith("_db") and re.search(r"[(\[](?!\s*db)", heading, re.IGNORECASE)
    action = "convert its values to dB and rename it" if has_other_unit else "rename it"
    return f"Is {quote(heading)} meant to be it? If so, {action}."


def _data_rows(
    file: TextFile, delimiter: str, header_line: int, width: int, first_is_text: bool
) -> Iterator[Row]:
    for line, cells in split_rows(file, delimiter):
        if line <= header_line:
            continue
        # A name may begin with a comment mark; then the rest of its row is filled in.
        if _is_comment(cells) and not (first_is_text and len(cells) >= width and any(cells[1:])):
            continue
        if len(cells) < width:
            raise file.error(
                line, f"the row has {len(cells)} of the header's {width} cells. Is the file cut off?"
            )
        if isinstance(file, Sheet):  # Its cells cannot slip, so those beside the table are notes.
            if not any(cells[:width]):
                continue
        elif len(cells) > width and any(cells[width:]):
            raise file.error(
                line,
                f"the row has {len(cells)} cells but the header has {width}. "
                "Put quotes around a cell that holds the delimiter, and use decimal points.",
            )
        yield line, cells
