"""Calibration files on disk and in the log. The name chooses the encoding to write; the content, to read."""

import base64
import binascii
import io
import os
from pathlib import Path
from typing import Literal

from ...analysis.errors import InputError
from ...analysis.solution.calibration import Calibration
from ..psrchive import is_jones, parse_jones
from ..text import MIB, TextFile, opened, read_text, write_atomic
from ..workbooks import is_workbook
from .as_json import format_calibration, parse_json
from .as_npz import ZIP_START, format_npz, parse_npz
from .record import FORMAT

Encoding = Literal["json", "npz"]

_MAX_KEPT_BYTES = 700 * MIB
"""An `.npz` file that the log keeps. SQLite holds texts of up to 10⁹ bytes, and base64 adds a third."""
_HEAD_BYTES = 512
_COMMENT_BYTES = 2**16
"""Enough to get past the comments at the top of a Jones file."""
_NPZ_AS_TEXT = base64.b64encode(ZIP_START[:3]).decode()


def encoding_for(path: str | os.PathLike[str]) -> Encoding:
    """The encoding that a file's name asks for."""
    return "npz" if Path(path).suffix.lower() == ".npz" else "json"


def encode_calibration(calibration: Calibration, encoding: Encoding) -> str | bytes:
    """The content of a calibration file."""
    return format_npz(calibration) if encoding == "npz" else format_calibration(calibration)


def write_calibration(path: str | os.PathLike[str], calibration: Calibration) -> None:
    """Write a calibration file, whole or not at all.

    Args:
        path: A name that ends in `.npz` gives the compact file, and any other gives JSON.
        calibration: From any method.

    Raises:
        InputError: If the file cannot be written, or polbench could not read it back, as with JSON of over
            256 MiB. An existing file is then as it was.
    """
    write_atomic(path, encode_calibration(calibration, encoding_for(path)))


def read_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a calibration file from disk.

    Args:
        path: A JSON file, an `.npz` file or PSRCHIVE's Jones text, of any name.

    Returns:
        The calibration.

    Raises:
        InputError: If the file cannot be read, is damaged, or is no calibration file.
    """
    if not _is_npz(path):
        text = read_text(path)
        return parse_jones(text) if is_jones(text) else parse_json(text)
    with opened(path) as stream:
        return parse_npz(os.fspath(path), stream)


def is_calibration_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file is named as a calibration file is, or begins as one does, in any encoding of text."""
    if Path(path).suffix.lower() in (".json", ".npz"):
        return True
    if is_workbook(os.fspath(path)):
        return False
    if is_jones(TextFile(os.fspath(path), _head(path, _COMMENT_BYTES).decode("utf-8-sig", "replace"))):
        return True
    return _head(path).lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith((b"{", ZIP_START))


def may_be_replaced(path: str | os.PathLike[str]) -> bool:
    """Whether a file is empty or is a calibration file, however damaged or large."""
    head = _head(path)
    if any(FORMAT.encode(encoding) in head for encoding in ("utf-8", "utf-32-le")):
        return True
    if head.startswith(ZIP_START):
        try:
            read_calibration(path)
        except InputError:
            return False
        return True
    text = read_text(path).text
    return not text.strip() or FORMAT in text


def _head(path: str | os.PathLike[str], size_bytes: int = _HEAD_BYTES) -> bytes:
    """Nothing from a pipe, which can be read only once."""
    if not Path(path).is_file():
        return b""
    with opened(path) as stream:
        return stream.read(size_bytes)


def _is_npz(path: str | os.PathLike[str]) -> bool:
    return _head(path).startswith(ZIP_START)


def read_calibration_file(path: str | os.PathLike[str]) -> TextFile:
    """Read a calibration file in the form that a run keeps in the log.

    Args:
        path: A JSON or an `.npz` file.

    Returns:
        JSON as it is, or `.npz` in base64. `parse_calibration` and `run_sequence` take either.

    Raises:
        InputError: If the file cannot be read, or is too large for the log.
    """
    if not _is_npz(path):
        return read_text(path)
    with opened(path) as stream:
        _check_kept_size(os.fspath(path), os.fstat(stream.fileno()).st_size)
        return as_kept(os.fspath(path), stream.read())


def as_kept(name: str, content: str | bytes) -> TextFile:
    """A calibration file's content as the log keeps it."""
    if isinstance(content, str):
        return TextFile(name, content)
    _check_kept_size(name, len(content))
    return TextFile(name, base64.b64encode(content).decode())


def _check_kept_size(name: str, size_bytes: int) -> None:
    if size_bytes > _MAX_KEPT_BYTES:
        raise InputError(
            f"{name}: the database keeps a copy of this calibration, and takes at most "
            f"{_MAX_KEPT_BYTES // MIB} MiB. Calibrate with fewer channels."
        )


def kept_content(file: TextFile) -> str | bytes:
    """The content that `as_kept` was given."""
    if not file.text.startswith(_NPZ_AS_TEXT):
        return file.text
    try:
        return binascii.a2b_base64(file.text)
    except ValueError:
        return file.text


def in_encoding(file: TextFile, encoding: Encoding) -> TextFile:
    """A kept file as it is if it has that encoding, and otherwise the same calibration in that encoding."""
    if file.text.startswith(_NPZ_AS_TEXT) == (encoding == "npz"):
        return file
    return as_kept(file.name, encode_calibration(parse_calibration(file), encoding))


def parse_calibration(file: TextFile) -> Calibration:
    """Read a calibration file that is in memory.

    Args:
        file: JSON, or what `read_calibration_file` gives. Only `format`, `version`, `frequency_hz` and `c`
            must be there.

    Returns:
        The calibration. What the file does not give is NaN.

    Raises:
        InputError: If it is damaged or no calibration file, or is PSRCHIVE's Jones text.
    """
    content = kept_content(file)
    if isinstance(content, str) and is_jones(file):
        raise file.error(
            None,
            "this is PSRCHIVE's Jones text, which holds c but no N and no uncertainty. A run needs those to "
            "judge a change, so give a calibration file from polbench (.json or .npz).",
        )
    return parse_json(file) if isinstance(content, str) else parse_npz(file.name, io.BytesIO(content))
