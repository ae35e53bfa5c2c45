"""A recording's format, from its name or else from its first bytes."""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

from ...analysis.errors import InputError
from ..text import opened
from ..workbooks import is_workbook, refuse_other_spreadsheets, split_sheet_name

_EXTENSIONS = {
    **{name: name for name in ("npy", "wav", "dada", "guppi", "vdif", "csv")},
    **dict.fromkeys(("sigmf", "sigmf-meta", "sigmf-data"), "sigmf"),
    **dict.fromkeys(("tsv", "txt"), "csv"),
}
_HEAD_BYTES = 4096
"""The usual size of a DADA header. The other formats show themselves sooner."""
_EXPORT_AS_CSV = "Export the waveform as CSV"
_NOT_READ = {
    rb"PK\x03\x04": ("a zip archive, as .npz is", "Save it as .npy or CSV"),
    rb"\x1f\x8b\x08|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|BZh\d1AY": ("compressed", "Unpack it first"),
    rb"\x89HDF": ("an HDF5 file", "Save its samples as .npy"),
    rb"MATLAB \d": ("a MATLAB file", "Save its samples as .npy or CSV"),
    rb"TDSm": ("a LabVIEW TDMS file", "Save its samples as .npy or CSV"),
    rb"fLaC|OggS": ("compressed audio", "Save it as WAV"),
    rb"\xed\xde\xad\xab": ("a Mark 5B recording", "Convert it to VDIF"),
    rb"SIMPLE  =|.{4}HEADER_START": ("a FITS or filterbank file", "Give a recording of voltages"),
    rb"(?:AG|RG)\d\d|.{0,32}WAVEDESC|..:WFM#|:WFMP": ("an oscilloscope's binary file", _EXPORT_AS_CSV),
}
_TEXT = re.compile(r"[^\x00-\x08\x0e-\x19\x1b-\x1f]*")
_NUMERIC_LINE = re.compile(r'[ \t,;|"]*[+-]?\d[\d \t.,;|"eE+-]*')
_FEWEST_NUMERIC_LINES = 2
_VDIF_HEADER = struct.Struct("<4I")
_VDIF_FRAMES_COMPARED = 4


def format_of(path: Path) -> str:
    """One of the names that `RecordingOptions.format` takes."""
    extension = path.suffix.lower().removeprefix(".")
    if extension in _EXTENSIONS:
        return _EXTENSIONS[extension]
    name = split_sheet_name(os.fspath(path))[0]
    with opened(name) as file:
        start = file.read(_HEAD_BYTES)
        if is_workbook(name):
            return "csv"
        refuse_other_spreadsheets(name, start)
        for pattern, (what, remedy) in _NOT_READ.items():
            if re.match(pattern, start, re.DOTALL):
                raise InputError(f"{path}: this is {what}, and polbench does not read that. {remedy}.")
        if start.startswith(b"\x93NUMPY"):
            return "npy"
        if start[8:12] == b"WAVE":
            return "wav"
        if b"HDR_SIZE" in start or b"HDR_VERSION" in start:
            return "dada"
        # Two cards of 80 characters, each with its = in the ninth.
        if start[:160].isascii() and start[8:10] == start[88:90] == b"= ":
            return "guppi"
        if start.lstrip().startswith(b"{") and b'"core:' in start:
            return "sigmf"
        if _is_text_of_numbers(start):
            return "csv"
        return "vdif" if _is_vdif(file) else "raw"


def _is_text_of_numbers(start: bytes) -> bool:
    encoding = "utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "latin-1"
    text = start.decode(encoding, "ignore")
    numeric = [line for line in text.splitlines() if _NUMERIC_LINE.fullmatch(line)]
    return bool(_TEXT.fullmatch(text)) and len(numeric) >= _FEWEST_NUMERIC_LINES


def _is_vdif(file: BinaryIO) -> bool:
    """VDIF has no mark, but its headers recur at the length that they state, and count the frames."""
    headers, position = [], 0
    for _ in range(_VDIF_FRAMES_COMPARED):
        file.seek(position)
        if len(data := file.read(_VDIF_HEADER.size)) < _VDIF_HEADER.size:
            break
        headers.append(_VDIF_HEADER.unpack(data))
        position += 8 * (headers[0][2] & 0xFFFFFF)
    shapes = {(epoch >> 24, length, thread & 0xFC00FFFF) for _, epoch, length, thread in headers}
    seconds = [words[0] & 0x3FFFFFFF for words in headers]
    are_distinct = len(set(headers)) == len(headers) > 1
    return are_distinct and len(shapes) == 1 and max(seconds) - min(seconds) < _VDIF_FRAMES_COMPARED
