"""WAV and RF64 files: real channels, or I/Q pairs. The standard library reads neither floats nor RF64."""

import os
import struct
from pathlib import Path
from typing import BinaryIO

from ...analysis.errors import InputError
from ..text import opened
from .options import RecordingOptions
from .samples import SampleType, interleaved, parse_sample_type
from .source import Source, cut_off, needs_option

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_SIZE_IS_ELSEWHERE = 0xFFFFFFFF
_MAX_CHUNKS = 1000
"""A real file has a few. One of zeros would be read eight bytes at a time to its end."""
_CHUNK_START_BYTES = 64
"""Every field that is read lies within this much of its chunk."""
_TUNING = struct.Struct("<H30xI")
"""The year that begins the start time, and the centre frequency in Hz."""
_FIRST_YEAR, _LAST_YEAR = 1970, 2200
"""Two letters of XML, read as a year, fall outside these."""


def read_wav(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """Four tracks, or two in each file of a pair, are I/Q pairs unless the stated sample type is real."""
    with opened(path) as file:
        try:
            chunks, offset_bytes, size_bytes = _chunks(path, file)
            encoding, tracks, sample_rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", chunks[b"fmt "])
            if encoding == _EXTENSIBLE:
                (encoding,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        except (struct.error, KeyError):
            raise cut_off(path, "its WAV header is incomplete") from None
    part_bytes = frame_bytes // tracks if tracks and frame_bytes % tracks == 0 else 0
    if (encoding, part_bytes) not in _KINDS:
        raise InputError(
            f"{path}: the samples are compressed or of an unknown type. Save them as PCM or floats."
        )
    is_complex = tracks == (2 if paired else 4)
    if options.sample_type:
        is_complex = parse_sample_type(options.sample_type).is_complex
    if is_complex and tracks % 2:
        raise needs_option(
            f"{path}: {tracks} track(s) do not make I/Q pairs. Give a real type", "sample_type"
        )
    sample_type = SampleType(_KINDS[encoding, part_bytes], part_bytes, is_complex)
    layout = interleaved(path, sample_type, tracks // 2 if is_complex else tracks, offset_bytes, size_bytes)
    return layout.source(
        sample_rate_hz=float(sample_rate_hz) or None,
        centre_frequency_hz=_tuning_hz(chunks.get(b"auxi", b"")) if is_complex else None,
    )


def _chunks(path: Path, file: BinaryIO) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk ahead of the samples, then the samples' offset and size in bytes."""
    file_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    container, _, form = struct.unpack("<4sI4s", file.read(12))
    if container not in (b"RIFF", b"RF64", b"BW64") or form != b"WAVE":
        raise InputError(f"{path}: this is not a little-endian WAV file. Check its format.")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        name, size_bytes = struct.unpack("<4sI", file.read(8))
        start = file.tell()
        if name == b"data":
            if size_bytes == _SIZE_IS_ELSEWHERE and b"ds64" in chunks:
                (size_bytes,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            elif size_bytes == _SIZE_IS_ELSEWHERE:
                # A writer to a pipe cannot go back to fill the size in.
                size_bytes = file_bytes - start
            if start + size_bytes > file_bytes:
                raise cut_off(path, f"it has {file_bytes - start} of its {size_bytes} bytes of samples")
            return chunks, start, size_bytes
        chunks[name] = file.read(min(size_bytes, _CHUNK_START_BYTES))
        file.seek(start + size_bytes + size_bytes % 2)
    raise InputError(f"{path}: there are no samples in the first {_MAX_CHUNKS} chunks. Save the file again.")


def _tuning_hz(chunk: bytes) -> float | None:
    """The centre frequency that SDR programs put after a start and a stop time. Others put XML there."""
    if len(chunk) < _TUNING.size:
        return None
    year, frequency_hz = _TUNING.unpack_from(chunk)
    return float(frequency_hz) if _FIRST_YEAR <= year <= _LAST_YEAR and frequency_hz else None
