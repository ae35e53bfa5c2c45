"""Columns of cells as numbers. Whether `1,420` has a decimal comma is settled by the rest of the file."""

import logging
import math
import re
from collections.abc import Sequence

import numpy as np

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .quantities import MAYBE_THOUSANDS, NUMBER, parse_number, parse_quantity
from .spelling import quote
from .text import TextFile, TextSource
from .workbooks import UNCALCULATED

_log = logging.getLogger(__name__)

_MISSING = frozenset(("", "nan", "inf", "infinity", "na", "n/a", "#n/a"))
_DOUBTFUL = {
    mark: re.compile(f"\0({MAYBE_THOUSANDS.pattern.replace('[.,]', f'[{mark}]')})(?=\0)") for mark in ".,"
}
_LAST_CELLS = 50
"""Those that show what the last number of a column should look like."""
_FEWEST_ABOVE = 3
"""Fewer cells than this can share a form by chance."""


class NumberReader:
    """Reads one file's numbers. Call `finish` after the last, to refuse those that stayed ambiguous."""

    def __init__(self, file: TextSource, delimiter: str) -> None:
        self._file, self._delimiter = file, delimiter
        self._frequencies: dict[str | None, dict[str, float]] = {}  # Each recurs in every capture.
        self._certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def numbers(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """The cells as floats, with NaN for a blank, `nan` or `inf`."""
        joined = _join(cells)
        self._note_marks(joined, lines)
        try:
            if "_" in joined or not joined.isascii():  # `float` takes more than it should.
                raise ValueError
            plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            filled = plain if all(plain) else [cell or "nan" for cell in plain]
            values = np.fromiter(map(float, filled), float, len(cells))
        except ValueError:
            values = np.array([self._number(name, *pair) for pair in zip(cells, lines, strict=True)])
        return np.where(np.isfinite(values), values, np.nan)

    def frequencies(self, name: str, cells: Sequence[str], lines: Sequence[int], unit: str | None) -> Array:
        """The cells in Hz. A cell's own unit comes before `unit`, the header's."""
        self._note_marks(_join(cells), lines)
        known = self._frequencies.setdefault(unit, {"": math.nan})
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self._frequency(name, cell, line, unit)
        return np.array([known[cell] for cell in cells])

    def uncertainties_db(self, name: str, cells: Sequence[str], lines: Sequence[int], unit: str) -> Array:
        """The cells in dB. Those in per cent, by their own sign or by the header's `unit`, are of power."""
        has_sign = np.array([cell.endswith("%") for cell in cells])
        if unit == "dB" and has_sign.any():
            cause = f"{name} is in per cent here, but its heading says dB. Correct one of them."
            raise self._file.error(lines[int(has_sign.argmax())], cause)
        values = self.numbers(
            name, [cell.removesuffix("%").strip().removeprefix("±") for cell in cells], lines
        )
        from_per_cent = np.sign(values) * 10 * np.log10(1 + np.abs(values) / 100)
        return np.where(has_sign | (unit == "%"), from_per_cent, values)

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

    def _note_marks(self, joined: str, lines: Sequence[int]) -> None:
        for mark, pattern in _DOUBTFUL.items():
            if mark not in joined or (mark in self._certain and mark in self._doubtful):
                continue
            if first := pattern.search(joined):
                self._doubtful.setdefault(mark, (lines[joined.count("\0", 0, first.start())], first[1]))
            if mark not in self._certain and joined.count(mark) > len(pattern.findall(joined)):
                self._certain.add(mark)

    def _number(self, name: str, cell: str, line: int) -> float:
        if cell.lower().lstrip("+-") in _MISSING and cell not in ("+", "-"):
            return math.nan
        require_calculated(self._file, name, [cell], [line])
        try:
            return parse_number(cell, decimal_comma=True)
        except InputError as error:
            raise self._file.error(line, f"{name}: {error}") from None

    def _frequency(self, name: str, cell: str, line: int, unit: str | None) -> float:
        require_calculated(self._file, name, [cell], [line])
        try:
            if not NUMBER.fullmatch(cell):
                return parse_quantity(cell, "Hz")
            if unit is None:
                raise InputError(f"{quote(cell)} has no unit. Put it in the header, as in frequency_mhz.")
            return parse_quantity(f"{cell.replace(',', '.')} {unit}", "Hz")
        except InputError as error:
            raise self._file.error(line, f"{name}: {error}") from None


def require_calculated(file: TextSource, name: str, cells: Sequence[str], lines: Sequence[int]) -> None:
    """Refuse a workbook's formula that has no result."""
    if UNCALCULATED in cells:
        raise file.error(
            lines[cells.index(UNCALCULATED)],
            f"{name} is a formula whose result was not saved. Open the workbook in a spreadsheet program, "
            "let it calculate, and save it.",
        )


def check_last_number(file: TextFile, line: int, column: Sequence[str], *, by_hand: bool = False) -> None:
    """Refuse a file that stops inside its last number, as far as the numbers above it can tell.

    People and spreadsheets drop zeros after the point. With `by_hand`, what may be just that gets a warning.
    """
    *above, last = column[-_LAST_CELLS:]
    if len(above) < _FEWEST_ABOVE or not last or not file.text.endswith(last):
        return
    decimals = [len(cell.replace(",", ".").partition(".")[2]) for cell in (*above, last)]
    fewer_decimals = len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
    start_of_constant = len(set(above)) == 1 and above[0] != last and above[0].startswith(last)
    if by_hand and (fewer_decimals or start_of_constant) and _lacks_only_decimals(last, above):
        _log.warning(
            "%s: the last number, %s, has fewer decimals than those above it, and no line break follows. "
            "If the file is not cut off, end it with a line break.",
            *(file.where(line), quote(last)),
        )
    elif fewer_decimals or start_of_constant:
        raise file.error(
            line,
            f"the file seems cut off inside its last number, {quote(last)}. "
            "If it is complete, end it with a line break.",
        )


def _lacks_only_decimals(last: str, above: Sequence[str]) -> bool:
    """If so, a cut would have changed the number by less than its last digit."""
    if not last[-1].isdigit() or any("e" in cell.lower() for cell in above):
        return False
    whole_digits = [len(re.split("[.,]", cell.lstrip("+-"))[0]) for cell in above]
    return not last.lstrip("+-").isdigit() or len(last.lstrip("+-")) >= min(whole_digits)


def _join(cells: Sequence[str]) -> str:
    """The cells as one text, to be searched in one pass."""
    return "\0" + "\0".join(cells) + "\0"
