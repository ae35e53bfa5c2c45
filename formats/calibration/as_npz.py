"""The calibration file as a NumPy archive, which loads without pickle.

Each array of the record is a member, named by its place: `c`, or `budget.0.shift`. The rest of the record is
JSON, in the member `record`.
"""

import io
import json
import math
import tokenize
import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np

from ...analysis.arrays import Array
from ...analysis.equations.receiver import mueller
from ...analysis.errors import InputError
from ...analysis.solution.calibration import Calibration
from ..text import MIB
from .record import Content, Record, from_content, parse_keys, to_content

ZIP_START = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 4096 * MIB
"""All members together. That is over a million channels from a table."""

_RECORD = "record"
_TEXT_COPIES = ("format", "method", "extent", "basis", "notes", "parameters")
"""Keys of `record` that are members too, for programs that read only arrays."""
_TRIANGLE = "_upper"
"""Ends the name of a stack of symmetric matrices of which only the upper triangles are kept."""
_COMPACT_BYTES = 2400
"""For a channel. Compressing takes longer than fitting, so `covariance` is compressed only above this."""
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError),
    *(ValueError, TypeError, SyntaxError, tokenize.TokenError),  # from an array's header
)


class _ContentError(Exception):
    """What is wrong within an archive, in our own words. A library's words are not shown to the user."""


def format_npz(calibration: Calibration) -> bytes:
    """Write a calibration as an `.npz` calibration file.

    Args:
        calibration: From any method.

    Returns:
        The archive, which holds all that the JSON file does. One calibration always gives the same bytes.

    Raises:
        InputError: If polbench could not read it back.
    """
    content, arrays = to_content(calibration), {}
    covariance = content.pop("covariance")
    # The list of arrays shows if one is lost. A lost part of the covariance would otherwise count as zero.
    record = json.dumps(_without_arrays(content, "", arrays) | {"arrays": list(arrays)}, allow_nan=False)
    arrays["covariance"] = covariance
    if calibration.is_oriented:
        arrays["mueller"] = mueller(calibration.c, calibration.basis)
    texts = {key: np.array(content[key], str) for key in _TEXT_COPIES}
    texts["flags"] = np.array(list(map(" | ".join, calibration.flags)), str)
    texts[_RECORD] = np.array(record.encode())
    array_bytes = sum(values.nbytes for values in arrays.values())
    if array_bytes + sum(values.nbytes for values in texts.values()) > MAX_UNPACKED_BYTES - MIB:
        raise InputError(
            f"These {len(covariance):,} channels take more than the {MAX_UNPACKED_BYTES // MIB} MiB that "
            "polbench reads. Calibrate the band in parts, or with wider channels."
        )
    compressed = texts.keys() - {"format"}  # by which even a damaged file is known
    if array_bytes > _COMPACT_BYTES * len(covariance):
        compressed.add("covariance")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for name, values in (texts | arrays).items():
            archive.compression = zipfile.ZIP_DEFLATED if name in compressed else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_array(member, values)
    return buffer.getvalue()


def _write_array(member: Any, values: Array) -> None:
    """As `numpy.save`, which would first copy the values."""
    values = np.asarray(values, order="C")
    np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(values))
    member.write(values.reshape(-1).view(np.uint8).data)


def _without_arrays(value: Any, place: str, arrays: dict[str, Array]) -> Any:
    """A part of the record with None for each array, which goes into `arrays`."""
    if isinstance(value, dict):
        return {key: _without_arrays(item, f"{place}{key}.", arrays) for key, item in value.items()}
    if isinstance(value, list) and place != "flags.":  # which are many, and only text
        return [_without_arrays(item, f"{place}{index}.", arrays) for index, item in enumerate(value)]
    if not isinstance(value, np.ndarray):
        return value
    name = place.removesuffix(".")
    if name.endswith("covariance") and value.ndim == 3:
        rows, columns = np.triu_indices(value.shape[-1])
        flat, size = value.reshape(len(value), -1), value.shape[-1]
        upper, lower = flat.take(rows * size + columns, axis=1), flat.take(columns * size + rows, axis=1)
        if np.array_equal(upper, lower) or np.array_equal(upper, lower, equal_nan=True):
            name, value = name + _TRIANGLE, upper
    arrays[name] = value
    return None


def parse_npz(name: str, stream: BinaryIO) -> Calibration:
    try:
        with zipfile.ZipFile(stream) as archive:
            content = _content(name, archive)
    except InputError:
        raise
    except (_ContentError, *_DAMAGE) as error:
        cause = (
            error if isinstance(error, _ContentError) else "it is damaged, or holds more than plain arrays"
        )
        raise InputError(
            f"{name}: this is not a complete .npz calibration file ({cause}). Copy it again, or write it "
            "again with polbench solve."
        ) from None
    return from_content(name, content)


def _content(name: str, archive: zipfile.ZipFile) -> Content | None:
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    if sum(member.file_size for member in members.values()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name}: it unpacks to over the limit of {MAX_UNPACKED_BYTES // MIB} MiB. Is it the right file?"
        )
    if _RECORD not in members:
        if {"frequency_hz", "c", "covariance", "method"} <= members.keys():
            raise InputError(
                f"{name} was exported by an earlier release, for other programs. It lacks the uncertainty "
                "budget and the conditions for which the calibration is valid, so polbench cannot use it. "
                "Export it again from the database, the capture table or the JSON file."
            )
        return None
    content = parse_keys(_read_array(archive, members[_RECORD]).item())
    if not isinstance(content, dict):
        return None
    for place, member in members.items():
        steps = place.removesuffix(_TRIANGLE).split(".")
        if steps[0] in Record.model_fields and place not in (*_TEXT_COPIES, "flags"):
            values = _read_array(archive, member)
            _put(content, steps, _symmetric(values) if place.endswith(_TRIANGLE) else values)
    lost = [key for key in content.pop("arrays", ()) if key not in members]
    if lost:
        raise _ContentError(f"it lacks the array {lost[0]}")
    return content


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        try:
            values = np.lib.format.read_array(stream, allow_pickle=False)
        except MemoryError:
            raise _ContentError(f"{member.filename} does not fit in memory") from None
        if stream.read(1):  # Reading to the end also has the checksum tested.
            raise _ContentError(f"{member.filename} is longer than its header says")
    return values


def _put(content: Any, steps: list[str], values: Array) -> None:
    try:
        for step in steps[:-1]:
            content = content[int(step) if isinstance(content, list) else step]
        content[int(steps[-1]) if isinstance(content, list) else steps[-1]] = values
    except (LookupError, TypeError, ValueError):
        raise _ContentError(f"its record has no place for the array {'.'.join(steps)}") from None


def _symmetric(upper: Array) -> Array:
    size = math.isqrt(2 * upper.shape[-1]) if upper.ndim == 2 else 0
    rows, columns = np.triu_indices(size)
    if not size or len(rows) != upper.shape[-1]:
        raise _ContentError(f"an array of the shape {list(upper.shape)} holds no upper triangles")
    places = np.empty((size, size), int)
    places[rows, columns] = places[columns, rows] = range(len(rows))
    return upper.take(places, axis=1)
