"""Touchstone files: versions 1 and 2 in, version 1 out."""

import io
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.arrays import Array
from ..analysis.errors import InputError
from .cells import NumberReader, check_last_number
from .network import Network
from .sheets import refuse_workbook
from .text import MAX_TOUCHSTONE_BYTES, TextFile
from .touchstone_layout import Layout, read_layout, records

_BLOCK_NUMBERS = 50_000
"""Converted at a time: enough for numpy to be quick, in little memory."""
_PAIRS_PER_LINE = 4
"""The most that version 1 allows."""
_MINUS_INFINITY = ("-inf", "-infinity", "-∞", "-1.#inf")
_ZERO_DB = "-9999"
"""Stands for minus infinity: as a ratio, it is exactly zero in floating point."""
# For each port: +1 if the parameters take its current and give its voltage, -1 if the reverse.
_SENSE = {"z": 1, "y": -1, "h": (1, -1), "g": (-1, 1)}


def parse_touchstone(file: TextFile, *, impedance_ohm: float = 50.0) -> Network:
    """Read a Touchstone file of version 1 or 2, which holds S, Y, Z, H or G parameters.

    Args:
        file: The text, from `read_text`. In version 1 the name's extension, such as `.s2p`, gives the
            number of ports P. Noise parameters are passed over.
        impedance_ohm: The real impedance, in ohms, to which every port of the result is referred.

    Returns:
        The S-parameters, complex (F, P, P), at F ascending frequencies in Hz.

    Raises:
        InputError: With the file and the line, if it is damaged, cut off, too large or mixed-mode; or if the
            impedance is not above zero.
    """
    if not 0 < impedance_ohm < np.inf:
        raise InputError(f"The reference impedance must be above zero, not {impedance_ohm} ohm.")
    refuse_workbook(file, "a Touchstone file")
    file.check_size(MAX_TOUCHSTONE_BYTES)
    layout = read_layout(file)
    lines, frequency_hz, rows = _checked_rows(file, layout)
    with np.errstate(all="ignore"):
        try:
            s = _renormalize(_to_s(_matrices(layout, rows), layout), layout.reference_ohm, impedance_ohm)
        except np.linalg.LinAlgError:
            raise file.error(None, f"these values have no S-parameters at {impedance_ohm:g} ohm.") from None
        finite = np.isfinite(abs(s)).all(axis=(1, 2))
    if not finite.all():
        raise file.error(lines[finite.argmin()], "a value is too large. Check the option line's format.")
    return Network(file.name, frequency_hz, s)


def format_touchstone(
    frequency_hz: ArrayLike, s: ArrayLike, comments: Sequence[str] = (), *, impedance_ohm: float = 50.0
) -> str:
    """Write S-parameters as a Touchstone file of version 1.

    Args:
        frequency_hz: (F,) rising frequencies in Hz, none negative.
        s: Complex (F, P, P). `s[:, 1, 0]` is S21.
        comments: Lines for the top of the file. Characters outside ASCII are escaped.
        impedance_ohm: The impedance, in ohms, to which `s` is referred. It is stated, and `s` is unchanged.

    Returns:
        ASCII text with real and imaginary parts at full precision. For two ports, save it as `.s2p`.

    Raises:
        InputError: If the shapes do not fit, a value is not finite, or the frequencies are not as above.
    """
    frequency_hz, s = np.asarray(frequency_hz, dtype=float), np.asarray(s, dtype=complex)
    if not (s.size and s.ndim == 3 and s.shape == (*frequency_hz.shape, s.shape[2], s.shape[2])):
        raise InputError("A Touchstone file needs one square matrix for each of one or more frequencies.")
    if not (np.isfinite(s).all() and np.isfinite(frequency_hz).all()):
        raise InputError("A Touchstone file cannot hold missing values. Leave those frequencies out.")
    if frequency_hz[0] < 0 or (np.diff(frequency_hz) <= 0).any():
        raise InputError(
            "A Touchstone file needs rising frequencies, none negative. Give the centre frequency."
        )
    # Readers take "! Port …" and "! Gamma …" as data; with a second mark they are comments to all.
    lines = [f"!! {_ascii(comment)}" for comment in ([comments] if isinstance(comments, str) else comments)]
    lines.append(f"# Hz S RI R {impedance_ohm:.15g}")
    for frequency, matrix in zip(frequency_hz.tolist(), s, strict=True):
        lead = repr(frequency)
        # A two-port alone is written by columns, on one line.
        for row in (matrix.T.reshape(1, 4) if len(matrix) == 2 else matrix).tolist():
            for start in range(0, len(row), _PAIRS_PER_LINE):
                pairs = (f"{value.real!r} {value.imag!r}" for value in row[start : start + _PAIRS_PER_LINE])
                lines.append(" ".join((lead, *pairs)))
                lead = " "
    return "\n".join(lines) + "\n"


def _ascii(comment: str) -> str:
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in " ".join(comment.split()))


def _checked_rows(file: TextFile, layout: Layout) -> tuple[list[int], Array, list[str]]:
    """For each frequency: its line, its value in Hz, and its other numbers as one line of text."""
    reader, source = NumberReader(file, " "), records(file, layout)
    lines, frequencies, rows, last_column = [], [], [], []
    while block := list(islice(source, _BLOCK_NUMBERS // layout.numbers)):
        if layout.form == "db":
            for _, record in block:
                record[1::2] = [
                    _ZERO_DB if word.lower() in _MINUS_INFINITY else word for word in record[1::2]
                ]
        starts = [line for line, _ in block]
        frequencies.append(
            reader.frequencies("frequency", [r[0] for _, r in block], starts, layout.unit.upper())
        )
        words = [word for _, record in block for word in record[1:]]
        word_lines = np.repeat(starts, layout.numbers - 1).tolist()
        values = reader.numbers("data", words, word_lines)
        if np.isnan(values).any():
            raise file.error(word_lines[np.isnan(values).argmax()], "a value is not a finite number.")
        if layout.form == "ma" and (negative := values[::2] < 0).any():
            raise file.error(
                word_lines[2 * negative.argmax()],
                "a magnitude is negative. Should the option line say DB or RI?",
            )
        lines += starts
        rows += (" ".join(record[1:]).replace(",", ".") for _, record in block)
        last_column += (record[-1] for _, record in block)
    reader.finish()
    check_last_number(file, lines[-1], last_column)
    frequency_hz = np.concatenate(frequencies)
    if (bad := np.r_[frequency_hz[0] < 0, frequency_hz[1:] <= frequency_hz[:-1]]).any():
        raise file.error(lines[bad.argmax()], "the frequency must be above the one before, and not negative.")
    if layout.frequencies not in (None, len(lines)):
        raise file.error(
            lines[-1],
            f"{layout.frequencies} frequencies are announced but {len(lines)} found. Is it cut off?",
        )
    return lines, frequency_hz, rows


def _matrices(layout: Layout, rows: list[str]) -> Array:
    """The file's matrices as they stand, through scikit-rf.

    It is told that they are S-parameters, since it scales version 1 Y, H and G as if they were Z.
    """
    from skrf.io.touchstone import Touchstone

    head = (
        "[Version] 2.0",
        f"# Hz S {layout.form} R 50",
        f"[Number of Ports] {layout.ports}",
        f"[Two-Port Data Order] {layout.two_port_order if layout.matrix == 'full' else '12_21'}",
        f"[Matrix Format] {layout.matrix}",
        "[Network Data]",
    )
    stream = io.StringIO(
        "\n".join((*head, *(f"{index} {row}" for index, row in enumerate(rows, 1)), "[End]"))
    )
    stream.name = "normalised.ts"
    return np.asarray(Touchstone(stream).s)


def _to_s(matrix: Array, layout: Layout) -> Array:
    if layout.parameter == "s":
        return matrix
    sense, identity = np.broadcast_to(_SENSE[layout.parameter], layout.ports), np.eye(layout.ports)
    if layout.version == 2:  # Version 1 is normalised already.
        scale = np.array(layout.reference_ohm) ** (-sense / 2)
        matrix = matrix * np.outer(scale, scale)
    return sense[:, None] * np.linalg.solve(matrix + identity, matrix - identity)


def _renormalize(s: Array, from_ohm: list[float], to_ohm: float) -> Array:
    """Directly, since the way through Z-parameters is singular for a through line."""
    old = np.array(from_ohm)
    if (old == to_ohm).all():
        return s
    reflection = np.diag((to_ohm - old) / (to_ohm + old))
    scale = (old + to_ohm) / np.sqrt(old * to_ohm)
    return scale[:, None] * ((s - reflection) @ np.linalg.inv(np.eye(len(old)) - reflection @ s)) / scale
