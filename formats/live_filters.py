"""Correcting filters as text: FIR taps for GNU Radio, and a table of integers for an FPGA."""

from collections.abc import Sequence

import numpy as np

from ..analysis.arrays import Array
from .rows import format_comments

_PARTS = [f"{element}_{part}" for element in ("11", "12", "21", "22") for part in ("re", "im")]


def format_taps(taps: Array, comments: Sequence[str]) -> str:
    """Taps (L, 2, 2) as L rows of eight numbers. The headings are a comment, so `numpy.loadtxt` reads it."""
    rows = (",".join(f"{value:.9g}" for value in row) for row in _parts(taps))
    headings = ",".join(f"h{name}" for name in _PARTS)
    return format_comments([*comments, headings]) + "".join(f"{row}\n" for row in rows)


def format_integer_table(frequency_hz: Array, table: Array, comments: Sequence[str]) -> str:
    """Whole numbers (F, 2, 2) as F rows, each with its channel's number from 0 and its frequency."""
    rows = (
        ",".join([str(channel), repr(float(frequency_hz[channel])), *map(str, row)])
        for channel, row in enumerate(_parts(table).astype(np.int64))
    )
    headings = ",".join(["channel", "frequency_hz", *(f"m{name}" for name in _PARTS)])
    return format_comments([*comments, headings]) + "".join(f"{row}\n" for row in rows)


def _parts(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices).reshape(-1, 4).view(float)
