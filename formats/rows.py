"""Delimited text as rows of cells, in and out."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from numbers import Integral, Real

from .decoding import Block, line_too_long
from .quantities import NUMBER
from .text import MAX_LINE_LENGTH, TextSource, lines_of

DELIMITERS = ("\t", ";", ",", "|", " ")
"""In order of preference. A space stands for any run of white space."""

_SAMPLE_LINES = 300
"""Enough to get past a title and into the numbers, which show the delimiter."""
_MAX_CELL_LINES = 20
"""A quoted cell may hold line breaks. With more than this, its closing mark is taken as lost."""
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
# Apostrophes that are already there count too, or the guard could not be undone.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_FORMULA_IN_TEXT = re.compile(r'([,;])[\s"]*(?=[=+\-@＝＋－＠])')
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_SAMPLE_WIDTH = 2000
"""Characters of each line that are tried with every delimiter, so that a huge line costs no more."""
_DECLARATION_LENGTH = 200
"""Characters. A spreadsheet pads `sep=;` with one delimiter for each column."""


def declared_delimiter(file: TextSource) -> str | None:
    """The delimiter in a first line such as `sep=;`, which spreadsheets understand."""
    match = _DECLARATION.match(next(file.blocks(), (1, ""))[1][:_DECLARATION_LENGTH])
    return match[1] if match and match[1] in DELIMITERS else None


def detect_delimiter(file: TextSource) -> str:
    """The declared delimiter, or else the one that best splits the first lines into numbers."""
    sample = [line[:_SAMPLE_WIDTH] for _, line in islice(file.lines(), _SAMPLE_LINES)]

    def score(delimiter: str) -> float:
        rows = ([cell for cell in _split(line, delimiter) or () if cell] for line in sample)
        if delimiter == " ":  # Headings and settings, such as "Channel 1", split at spaces in any file.
            rows = (row for row in rows if row and NUMBER.fullmatch(row[0]))
        return sum(sum(bool(NUMBER.fullmatch(c)) for c in row) / len(row) for row in rows if len(row) > 1)

    return declared_delimiter(file) or max(DELIMITERS, key=score)


def split_rows(
    file: TextSource, delimiter: str | None = None, block: Block | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, of the file or of one block: its line, and its cells without padding."""
    delimiter = delimiter or detect_delimiter(file)
    lines = lines_of(block) if block else file.lines()
    for number, line in lines:
        if len(line) > MAX_LINE_LENGTH:
            raise line_too_long(file.name, number, MAX_LINE_LENGTH)
        cells = _split(line, delimiter)
        if cells is None:
            for _, more in islice(lines, _MAX_CELL_LINES):
                line = f"{line}\n{more}"
                if (cells := _split(line, delimiter)) is not None:
                    break
            else:
                raise file.error(number, "a quotation mark is not closed. Is the file cut off?")
        if any(cells) and not (number == 1 and declared_delimiter(file)):
            yield number, cells


def split_columns(text: str, delimiter: str) -> list[list[str]] | None:
    """Whole lines as columns, all at once for speed. None if there are quotes, or rows of unequal width."""
    if '"' in text or not text.endswith("\n"):
        return None
    # NUL, which text never holds, marks each line end with a cell of its own.
    cells = _split(text.replace("\n", f"{delimiter}\0{delimiter}"), delimiter) or []
    width, rows = cells.index("\0"), text.count("\n")
    if cells[width :: width + 1] != ["\0"] * rows:
        return None
    return [cells[index : rows * (width + 1) : width + 1] for index in range(width)]


def _split(line: str, delimiter: str) -> list[str] | None:
    """The cells, or None if a quoted one is still open at the end of the line."""
    if '"' not in line:
        return line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\n") else list(map(str.strip, cells))


def format_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV with floats at full precision, and blanks for None and NaN.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `parse_table` removes.
    """
    lines = [",".join(map(_format_cell, header)), *(",".join(map(_format_cell, row)) for row in rows)]
    return "\n".join(lines) + "\n"


def format_comments(comments: Iterable[str]) -> str:
    """Each text as one line that begins with #. No line break or delimiter in it can start a formula."""
    lines = (_FORMULA_IN_TEXT.sub(r"\1 '", " ".join(comment.split())) for comment in comments)
    return "".join(f"# {line}\n" for line in lines)


def unguard(cell: str) -> str:
    """The text that `format_csv` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _format_cell(value: object) -> str:
    if isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, Integral)):
        return "" if math.isnan(value) else repr(float(value))
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(value)
    text = f"'{value}" if _FORMULA.match(str(value)) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
