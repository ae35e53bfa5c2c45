"""The rows of samples in an oscilloscope's CSV, as numbers, a block at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.arrays import Array
from ..cells import NumberReader
from ..decoding import Block
from ..quantities import NUMBER
from ..rows import split_columns, split_rows
from ..text import TextSource
from .scope_header import INFINITE, ScopeColumn, ScopeHeader
from .time_axis import TickLine

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)")  # A spreadsheet's #VALUE! is no comment.
_ROWS_ABOVE = 5000
"""That show what the last number should look like."""
_OUT_OF_RANGE = 9e37
"""SCPI instruments write 9.9e37 for infinity, and 9.91e37 for no value."""
_OVER_RANGE, _NO_VALUE = "99e36", 9.905e37

_Cells = tuple[Sequence[int], Sequence[Sequence[str]]]
"""The line of each row, and the cells by column."""


@dataclass(frozen=True)
class ScopeSamples:
    """What lies under a file's header. Each method goes through the file once."""

    file: TextSource
    delimiter: str
    header: ScopeHeader

    def survey(self, channels: Sequence[ScopeColumn], axis: ScopeColumn | None) -> tuple[int, TickLine]:
        """Check the rows and their numbers. Gives how many there are, and the line through their ticks."""
        reader, count, ticks = NumberReader(self.file, self.delimiter), 0, TickLine()
        for lines, values in self._numbers(reader, [*channels, axis] if axis else channels):
            count += len(lines)
            if axis:
                self._require_filled(lines, values[:, -1:], [axis])
                ticks.add(values[:, -1])
        reader.finish()
        if count < 2:
            raise self.file.error(
                self.header.first_line, "there are fewer than two samples. Export the whole waveform."
            )
        return count, ticks

    def read(self, columns: Sequence[ScopeColumn]) -> Iterator[tuple[Sequence[int], Array]]:
        """For each block, its lines and its numbers (lines, columns), none of which may be missing."""
        for lines, values in self._numbers(NumberReader(self.file, self.delimiter), columns):
            self._require_filled(lines, values, columns)
            yield lines, values

    def _numbers(
        self, reader: NumberReader, columns: Sequence[ScopeColumn]
    ) -> Iterator[tuple[Sequence[int], Array]]:
        last = self.header.columns[-1].index
        above: list[str] = []
        for block in self.file.blocks():
            lines, cells = self._plain_rows(block) or self._any_rows(block)
            if not lines:
                continue
            # Only the file's last line can lack its end, and it then comes as a block of its own.
            if not block[1].endswith("\n") and len(cells) == last + 1:
                self._require_whole(lines[-1], cells[last][-1], above)
            above = [*above, *cells[last]][-_ROWS_ABOVE:]
            if "∞" in block[1] or "inf" in block[1].lower():
                cells = [[_OVER_RANGE if INFINITE.fullmatch(c) else c for c in column] for column in cells]
            values = [reader.numbers(f"column {c.index + 1}", cells[c.index], lines) for c in columns]
            yield lines, np.column_stack(values)

    def _plain_rows(self, block: Block) -> _Cells | None:
        """The quick way, for a block in which every line is a row of samples and none is amiss."""
        first, text = block
        last = self.header.columns[-1].index
        if first < self.header.first_line or "#" in text:
            return None
        cells = split_columns(text, self.delimiter)
        if cells and last < len(cells) <= self.header.width and all(cells[last]):
            return range(first, first + len(cells[0])), cells
        return None

    def _any_rows(self, block: Block) -> _Cells:
        file, width, needed = self.file, self.header.width, self.header.columns[-1].index + 1
        lines, rows = [], []
        for line, cells in split_rows(file, self.delimiter, block):
            if line < self.header.first_line or _COMMENT.match(cells[0]):
                continue
            if len(cells) < needed:
                raise file.error(line, f"the row has {len(cells)} of {needed} cells. Is the file cut off?")
            if len(cells) > width and NUMBER.fullmatch(cells[width]):
                raise file.error(
                    line, "the row has more numbers than the others. Correct it, or export it again."
                )
            lines.append(line)
            rows.append(cells)
        return lines, list(zip(*rows, strict=False))

    def _require_whole(self, line: int, last: str, above: Sequence[str]) -> None:
        """Refuse a last number whose form is only the beginning of those above it."""
        form, *forms = (re.sub(r"\d", "0", cell.lstrip("+-−")) for cell in (last, *above))
        if form not in forms and any(other.startswith(form) for other in forms):
            raise self.file.error(
                line, "the file seems cut off within its last number. If not, end it with a line break."
            )

    def _require_filled(self, lines: Sequence[int], values: Array, columns: Sequence[ScopeColumn]) -> None:
        if (bad := ~(np.abs(values) < _OUT_OF_RANGE)).any():
            row, place = np.argwhere(bad)[0]
            if abs(values[row, place]) < _NO_VALUE and not columns[place].is_axis:
                raise self.file.error(
                    lines[row],
                    f"column {columns[place].index + 1} is out of range here, so that channel is clipped. "
                    "Record it again on a larger range.",
                )
            raise self.file.error(
                lines[row],
                f"column {columns[place].index + 1} is blank or out of range. "
                "Is the file cut off? Export it again.",
            )
