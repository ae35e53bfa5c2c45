"""WAV and RF64 files: real channels, or I/Q pairs. The standard library reads neither floats nor RF64."""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

from ...analysis.errors import InputError
from ..text import opened
from .options import RecordingOptions
from .samples import SampleType, interleaved, parse_sample_type
from .source import Source, cut_off, needs_option, warn_of_length
from .wav_tuning import tuning_in_chunks, tuning_in_name_hz

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_SIZE_IS_ELSEWHERE = 0xFFFFFFFF
_MAX_CHUNKS = 1000
"""A real file has a few. One of zeros would be read eight bytes at a time to its end."""
_CHUNK_START_BYTES = 2**14
"""Every field that is read lies within this much of its chunk."""
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_NEAR_LIMIT_BYTES = 2**16
"""A writer to a pipe cannot go back to fill the length in. It writes one this near to 2 GiB or 4 GiB."""
_MOST_PADDING_BYTES = 4096


def read_wav(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """Four tracks, or two in each file of a pair, are I/Q pairs unless the stated sample type is real."""
    with opened(path) as file:
        try:
            chunks, offset_bytes, stated_bytes = _chunks(path, file)
            size_bytes = _true_size_bytes(path, file, chunks, offset_bytes, stated_bytes)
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
    tuning = tuning_in_chunks(chunks)
    centre_hz = tuning.centre_frequency_hz
    if options.sample_type:
        is_complex = parse_sample_type(options.sample_type).is_complex
    elif tracks == 2 and not paired and (centre_hz or tuning_in_name_hz(path)):
        raise needs_option(
            f"{path}: an SDR wrote this file, so its two tracks are the I and Q of only one channel. "
            "Give the other tuner's file as well. If the tracks are two real channels, give a real type",
            "sample_type",
        )
    if is_complex and centre_hz is None and options.centre_frequency_hz is None:
        centre_hz = tuning_in_name_hz(path)
    if is_complex and tracks % 2:
        raise needs_option(
            f"{path}: {tracks} track(s) do not make I/Q pairs. Give a real type", "sample_type"
        )
    sample_type = SampleType(_KINDS[encoding, part_bytes], part_bytes, is_complex)
    if size_bytes != stated_bytes:
        if size_bytes - stated_bytes not in range(frame_bytes):
            warn_of_length(path, "the length in the WAV header", stated_bytes, size_bytes)
        size_bytes -= size_bytes % frame_bytes
    layout = interleaved(path, sample_type, tracks // 2 if is_complex else tracks, offset_bytes, size_bytes)
    return layout.source(
        sample_rate_hz=float(sample_rate_hz) or None,
        centre_frequency_hz=centre_hz if is_complex else None,
        stamp_s=tuning.stamp_s,
    )


def _chunks(path: Path, file: BinaryIO) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk ahead of the samples, then the samples' offset and stated size in bytes."""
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
            return chunks, start, size_bytes
        chunks[name] = file.read(min(size_bytes, _CHUNK_START_BYTES))
        file.seek(start + size_bytes + size_bytes % 2)
    raise InputError(f"{path}: there are no samples in the first {_MAX_CHUNKS} chunks. Save the file again.")


def _true_size_bytes(
    path: Path, file: BinaryIO, chunks: dict[bytes, bytes], start: int, stated_bytes: int
) -> int:
    """The samples run to the end of the file unless chunks follow them. Those are added to `chunks`."""
    file_bytes = file.seek(0, os.SEEK_END)
    left_bytes = file_bytes - start
    if stated_bytes > left_bytes:
        if not any(0 <= limit - stated_bytes <= _NEAR_LIMIT_BYTES for limit in (2**31, 2**32)):
            raise cut_off(path, f"it has {left_bytes} of its {stated_bytes} bytes of samples")
        return left_bytes
    end = start + stated_bytes
    for position in (end + stated_bytes % 2, end):  # Some writers leave out the byte that makes it even.
        if (later := _later_chunks(file, position, file_bytes)) is not None:
            chunks.update(later | chunks)
            return stated_bytes
    return left_bytes


def _later_chunks(file: BinaryIO, position: int, file_bytes: int) -> dict[bytes, bytes] | None:
    """None unless chunks, a tag or padding fill the rest of the file, as samples do only by a rare chance."""
    chunks = {}
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        data = file.read(8 + _CHUNK_START_BYTES)
        is_padding = len(data) <= _MOST_PADDING_BYTES and not any(data)
        is_tag = data.startswith((b"ID3\x03\0", b"ID3\x04\0")) or (data[:3], len(data)) == (b"TAG", 128)
        if is_padding or is_tag:
            return chunks
        size_bytes = int.from_bytes(data[4:8], "little")
        if not _CHUNK_NAME.fullmatch(data[:4]) or position + 8 + size_bytes > file_bytes:
            return None
        chunks[data[:4]] = data[8 : 8 + size_bytes]
        position += 8 + size_bytes + size_bytes % 2
    return None
