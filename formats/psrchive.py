"""PSRCHIVE's Jones text, as `pac -Q` reads it: MJD, frequency in Hz, and the eight parts of a matrix."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ..analysis.arrays import Array, inverse
from ..analysis.equations.coherency import Basis
from ..analysis.measurement.channel_flags import NO_SOLUTION_IN_FILE
from ..analysis.solution.calibration import PARAMETER_COUNT, Calibration
from ..analysis.solution.methods import Extent
from .cells import NumberReader, check_last_number
from .quantities import NUMBER
from .rows import detect_delimiter, format_comments, split_rows
from .text import TextFile

_log = logging.getLogger(__name__)

METHOD = "psrchive"
_COLUMNS = ("MJD", "frequency", *(f"J{ij} {part}" for ij in (11, 12, 21, 22) for part in ("re", "im")))
_CHOICES = {"conjugated": ("yes", "no"), "basis": get_args(Basis), "extent": get_args(Extent)[:2]}
_SETTING = re.compile(rf'"?#\s*({"|".join(_CHOICES)})\s*[:=]\s*([\w-]*)', re.IGNORECASE)
_LONGEST_ROW = 1000
_COMMENT = re.compile(r'"?#.*')


def format_jones(
    calibration: Calibration,
    frequency_hz: Array,
    c: Array,
    *,
    mjd: float,
    conjugate: bool,
    comments: Sequence[str],
) -> str:
    """A row for each frequency, from c (F, 2, 2). PSRCHIVE gives the weight 0 to a row of zeros."""
    product = "as polbench's j12_im is" if conjugate else "with the opposite sign to polbench's j12_im"
    head = format_comments(
        [
            # A user's note must not read as a setting.
            *(f"Note: {text}" if _SETTING.match(f"#{text}") else text for text in comments),
            f"The rows hold {'the conjugate of c' if conjugate else 'c as it is'}. That is right for an "
            f"archive whose CI product is stored {product}.",
        ]
    )
    settings = {"conjugated": "yes" if conjugate else "no", "basis": calibration.basis}
    settings["extent"] = calibration.extent
    head += "".join(f"# {key}: {value}\n" for key, value in settings.items())
    parts = np.ascontiguousarray(c.conj() if conjugate else c).reshape(-1, 4).view(float) + 0.0
    rows = (
        " ".join([f"{mjd:.6f}", *map(repr, row)]) for row in np.column_stack([frequency_hz, parts]).tolist()
    )
    return head + "".join(f"{row}\n" for row in rows)


def is_jones(file: TextFile) -> bool:
    """Whether a file is named .jones, or its first line that is no comment holds ten numbers."""
    if Path(file.name).suffix.lower() == ".jones":
        return True
    lines = (_COMMENT.sub("", line[:_LONGEST_ROW]).strip() for _, line in file.lines())
    cells = next(filter(None, lines), "").split()
    return len(cells) == len(_COLUMNS) and all(NUMBER.fullmatch(cell) for cell in cells)


def parse_jones(file: TextFile) -> Calibration:
    """A calibration with c alone: the format has no N and no uncertainty."""
    settings = _settings(file)
    values = _rows(file)
    frequency_hz, c = values[:, 1], np.ascontiguousarray(values[:, 2:]).view(complex).reshape(-1, 2, 2)
    solved = np.asarray(np.isfinite(inverse(c)).all(axis=(1, 2)))
    if not solved.any():
        raise file.error(None, "no row has a matrix that can be inverted. Check that it is a Jones file.")
    # Empty rows outside the band only stop PSRCHIVE from extrapolating.
    band = slice(int(np.argmax(solved)), len(solved) - int(np.argmax(solved[::-1])))
    frequency_hz, c, solved = frequency_hz[band], c[band], solved[band]
    if "conjugated" not in settings:
        _log.warning(
            "%s does not say whether it holds c or its conjugate, and the conjugate is assumed. That is "
            "right if your j12_im is the archive's CI product. If it has the opposite sign, add the line "
            "'# conjugated: no' to the file. To confirm the choice, add '# conjugated: yes'.",
            file.name,
        )
    unknown = np.full((len(c), PARAMETER_COUNT, PARAMETER_COUNT), np.nan)
    calibration = Calibration(
        method=METHOD,
        frequency_hz=frequency_hz,
        c=c if settings.get("conjugated") == "no" else c.conj(),
        noise=np.full_like(c, complex(np.nan, np.nan)),
        random_covariance=unknown,
        scatter_covariance=np.zeros_like(unknown),
        flags=((),) * len(c),
        trusted=np.ones(len(c), bool),
        extent=settings.get("extent", "all"),
        basis=settings.get("basis", "linear"),
        notes=("c was read from PSRCHIVE's Jones text, which has no N and no uncertainty.",),
        source={"file": Path(file.name).name},
    )
    return calibration.without(NO_SOLUTION_IN_FILE, ~solved)


def _settings(file: TextFile) -> dict[str, Any]:
    settings = {}
    for number, line in file.lines():
        if match := _SETTING.match(line.strip()):
            key, value = match[1].lower(), match[2].lower()
            if value not in _CHOICES[key]:
                raise file.error(number, f"{key} must be {' or '.join(_CHOICES[key])}, not {value!r}.")
            settings[key] = value
    return settings


def _rows(file: TextFile) -> Array:
    """(F, 10), by ascending frequency."""
    data = TextFile(file.name, _COMMENT.sub("", file.text))
    delimiter = detect_delimiter(data)
    rows = list(split_rows(data, delimiter))
    if not rows:
        raise file.error(None, "there are no rows of numbers. Check that it is a Jones file.")
    for number, cells in rows:
        if len(cells) < len(_COLUMNS) or not all(cells[: len(_COLUMNS)]) or any(cells[len(_COLUMNS) :]):
            raise file.error(
                number,
                f"a row of a Jones file has ten numbers, and this has {sum(map(bool, cells))}. They are the "
                "MJD, the frequency in Hz, and the real and imaginary parts of J11, J12, J21 and J22.",
            )
    lines, reader = [number for number, _ in rows], NumberReader(data, delimiter)
    columns = [[cells[index] for _, cells in rows] for index in range(len(_COLUMNS))]
    values = np.column_stack([reader.numbers(*pair, lines) for pair in zip(_COLUMNS, columns, strict=True)])
    reader.finish()
    check_last_number(data, lines[-1], columns[-1])
    if not (known := np.isfinite(values[:, 1])).all():
        raise file.error(lines[np.argmin(known)], "the frequency is missing. Give it in Hz.")
    order = np.argsort(values[:, 1], kind="stable")
    if (repeated := np.diff(values[order, 1]) == 0).any():
        raise file.error(
            lines[order[np.argmax(repeated) + 1]],
            "this frequency has a row already. If the file holds several dates, keep the rows of one.",
        )
    return values[order]
