"""Files from GNU Radio's File Meta Sink, which have a header before each segment of samples."""

import os
import re
import struct
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO

from ...analysis.errors import InputError
from ..text import MIB, opened
from .options import RecordingOptions
from .samples import SampleType, Segment, parse_sample_type, segmented
from .source import Source, needs_option, warn_of_length

HEADER_BYTES = 149
"""The fixed part, a serialized dictionary. A second one, with the stream's tags, may follow it."""

_START = re.compile(rb"[\x07\x09]\x07\x02\x00")
_NUMBER_FORMS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_TIME = re.compile(rb"\x07rx_time\x0c\x00\x00\x00\x02\x0b(.{8})\x04(.{8})", re.DOTALL)
_PARTS = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 4: ("i", 8), 5: ("f", 4), 6: ("f", 8)}
_TIME_SLACK_S = 1e-6
"""For the rounding of a time stamp, beside half a sample."""


@dataclass(frozen=True)
class _Header:
    start: int
    """Of its samples, in bytes from the start of the file."""
    size_bytes: int
    item: tuple[float | None, float | None, bool]
    """The type's code, the bytes in an item, and whether it is complex."""
    rate_hz: float | None
    frequency_hz: float | None
    time_s: float


def has_inline_headers(start: bytes) -> bool:
    """Whether a file that begins so is from a File Meta Sink."""
    return bool(_START.match(start)) and b"\x04strt" in start[:HEADER_BYTES]


def read_gnuradio(path: Path, options: RecordingOptions) -> Source:
    """Each element of an item is a channel. A jump in the time stamps is a gap."""
    with opened(path) as file:
        headers = _headers(path, file)
    first = headers[0]
    if len({(header.item, header.rate_hz) for header in headers}) > 1:
        raise InputError(f"{path}: rx_rate or the type changes from one segment to the next. Split the file.")
    tunings_hz = {header.frequency_hz for header in headers if header.frequency_hz and header.size_bytes}
    if len(tunings_hz) > 1 and options.centre_frequency_hz is None:
        cause = "rx_freq changes during the recording. Split it or, to average it as one, give a frequency"
        raise needs_option(f"{path}: {cause}", "centre_frequency")
    code, item_bytes, is_complex = first.item
    if options.sample_type:
        sample_type = parse_sample_type(options.sample_type)
    elif code in _PARTS:
        sample_type = SampleType(*_PARTS[int(code or 0)], is_complex)
    else:
        raise needs_option(f"{path}: the header's type of sample is not known. Give it", "sample_type")
    columns = max(1, int(item_bytes or 0) // sample_type.size_bytes)
    row_bytes = columns * sample_type.size_bytes
    segments = [Segment(header.start, header.size_bytes // row_bytes) for header in headers]
    return segmented(path, sample_type, columns, segments).source(
        sample_rate_hz=first.rate_hz,
        centre_frequency_hz=min(tunings_hz, default=None),
        breaks=_breaks(headers, segments),
    )


def _headers(path: Path, file: BinaryIO) -> list[_Header]:
    file_bytes, position, headers = file.seek(0, os.SEEK_END), 0, []
    while not headers or position + HEADER_BYTES <= file_bytes:
        file.seek(position)
        fixed = file.read(HEADER_BYTES)
        length, stated_bytes = _number(fixed, b"strt") or 0, int(_number(fixed, b"bytes") or 0)
        if not (has_inline_headers(fixed) and HEADER_BYTES <= length <= MIB and stated_bytes >= 0):
            raise InputError(f"{path}: the GNU Radio header at byte {position} is damaged. Copy it again.")
        start = position + int(length)
        tags = file.read(start - position - HEADER_BYTES)
        size_bytes, left_bytes = stated_bytes, max(0, file_bytes - start)
        # The length is filled in when the segment is closed, which a killed recorder never does.
        is_open = not stated_bytes and left_bytes and not has_inline_headers(file.read(HEADER_BYTES))
        if is_open or stated_bytes > left_bytes:
            warn_of_length(path, "the last segment's length", stated_bytes, left_bytes)
            size_bytes = left_bytes
        item = _number(fixed, b"type"), _number(fixed, b"size"), b"\x04cplx\x00" in fixed
        time = _TIME.search(fixed)
        time_s = sum(struct.unpack(">Qd", time[1] + time[2])) if time else 0.0
        rate_hz, frequency_hz = _number(fixed, b"rx_rate") or None, _number(tags, b"rx_freq")
        headers.append(_Header(start, size_bytes, item, rate_hz, frequency_hz, time_s))
        position = start + size_bytes
    return headers


def _number(data: bytes, key: bytes) -> float | None:
    rest = data.partition(b"\x02" + struct.pack(">H", len(key)) + key)[2]
    form = _NUMBER_FORMS.get(rest[:1])
    if form is None or len(rest) <= struct.calcsize(form):
        return None
    (value,) = struct.unpack_from(form, rest, 1)
    return value if abs(value) < 2**64 else None


def _breaks(headers: list[_Header], segments: list[Segment]) -> tuple[int, ...]:
    """Where the radio lost samples. A stamp that stands still says nothing."""
    rate_hz, breaks = headers[0].rate_hz, set()
    ends = accumulate(segment.samples for segment in segments)
    for (before, after), segment, end in zip(pairwise(headers), segments, ends, strict=False):
        if rate_hz and end and after.time_s != before.time_s:
            lost_s = after.time_s - before.time_s - segment.samples / rate_hz
            if abs(lost_s) > 0.5 / rate_hz + _TIME_SLACK_S:
                breaks.add(end)
    return tuple(sorted(breaks))
