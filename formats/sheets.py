"""Choosing the sheet that holds a table, from a workbook's text."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .spelling import quote
from .text import TextFile
from .workbooks import SHEET_MARK


@dataclass(frozen=True)
class Sheet(TextFile):
    """One sheet as CSV, with a line for each row."""

    title: str

    def where(self, line: int | None = None) -> str:
        place = f"{self.name}, sheet {quote(self.title)}"
        return place if line is None else f"{place}, row {line}"


def choose_sheet(file: TextFile, fit: Callable[[TextFile], int]) -> TextFile:
    """The sheet that fits best, or the file itself if it is no workbook.

    `fit` is above zero for a sheet that holds such a table. Otherwise it says how near the sheet comes.
    """
    if not file.text.startswith(SHEET_MARK):
        return file
    parts = (part.partition("\n") for part in file.text.split(SHEET_MARK)[1:])
    fits = {sheet: fit(sheet) for sheet in (Sheet(file.name, text, title) for title, _, text in parts)}
    if len(found := [sheet for sheet in fits if fits[sheet] > 0]) > 1:
        raise file.error(
            None,
            f"the sheets {', '.join(quote(sheet.title) for sheet in found)} each hold such a table. "
            f"Name one after the file, as in {Path(file.name).name}#{found[0].title}.",
        )
    return max(fits, key=lambda sheet: (fits[sheet], bool(sheet.text.strip())))


def refuse_workbook(file: TextFile, wanted: str) -> None:
    """For the kinds of file that are not tables."""
    if file.text.startswith(SHEET_MARK):
        raise file.error(None, f"this is a workbook, and only tables are read from those. Give {wanted}.")
