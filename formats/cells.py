"""Columns of cells as numbers. Whether `1,420` has a decimal comma is settled by the rest of the file."""

import math
from collections.abc import Sequence

import numpy as np

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .quantities import MAYBE_THOUSANDS, NUMBER, parse_number, parse_quantity
from .spelling import quote
from .text import TextFile

_MISSING = frozenset(("", "nan", "inf", "infinity", "na", "n/a", "#n/a"))


class NumberReader:
    """Reads one file's numbers. Call `finish` after the last, to refuse those that stayed ambiguous."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self._file, self._delimiter = file, delimiter
        self._certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def numbers(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """The cells as floats, with NaN for a blank, `nan` or `inf`."""
        joined = "\n".join(cells)
        for mark in ".,":
            if mark in joined:
                self._note(mark, cells, lines)
        try:
            if "_" in joined or not joined.isascii():  # `float` takes more than it should.
                raise ValueError
            plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            values = np.array([float(cell) if cell else math.nan for cell in plain])
        except ValueError:
            values = np.array([self._number(name, *pair) for pair in zip(cells, lines, strict=True)])
        return np.where(np.isfinite(values), values, np.nan)

    def frequencies(self, name: str, cells: Sequence[str], lines: Sequence[int], unit: str | None) -> Array:
        """The cells in Hz. A cell's own unit comes before `unit`, the header's."""
        for mark in ".,":
            self._note(mark, cells, lines)
        known = {"": math.nan}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self._frequency(name, cell, line, unit)
        return np.array([known[cell] for cell in cells])

    def finish(self) -> None:
        """Refuse a number whose point or comma may be a thousands separator."""
        for mark, other in (".,", ",."):
            # A point is taken on trust, and so is a comma in a file with semicolons.
            trusted = mark == "." or mark in self._certain or self._delimiter == ";"
            if mark in self._doubtful and (other in self._certain or not trusted):
                line, cell = self._doubtful[mark]
                raise self._file.error(
                    line,
                    f"{quote(cell)} is ambiguous: it may be {cell.replace(mark, '')} or have a decimal "
                    "mark. Save the file with decimal points throughout and no thousands separators.",
                )

    def _note(self, mark: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            if mark in cell:
                if MAYBE_THOUSANDS.fullmatch(cell):
                    self._doubtful.setdefault(mark, (line, cell))
                else:
                    self._certain.add(mark)

    def _number(self, name: str, cell: str, line: int) -> float:
        if cell.lower().lstrip("+-") in _MISSING and cell not in ("+", "-"):
            return math.nan
        try:
            return parse_number(cell, decimal_comma=True)
        except InputError as error:
            raise self._file.error(line, f"{name}: {error}") from None

    def _frequency(self, name: str, cell: str, line: int, unit: str | None) -> float:
        try:
            if not NUMBER.fullmatch(cell):
                return parse_quantity(cell, "Hz")
            if unit is None:
                raise InputError(f"{quote(cell)} has no unit. Put it in the header, as in frequency_mhz.")
            return parse_quantity(f"{cell.replace(',', '.')} {unit}", "Hz")
        except InputError as error:
            raise self._file.error(line, f"{name}: {error}") from None
