"""GUPPI raw files. The baseband package is not used, as it knows only 8 bits and one antenna."""

import logging
import os
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO

from ..text import opened
from .header_fields import HeaderFields, subband_centre_hz
from .options import RecordingOptions
from .samples import Nibbles, SampleType, Segment, segmented
from .source import Source, choose_subband, cut_off, warn_of_length

_log = logging.getLogger(__name__)

_CARD_BYTES, _MOST_CARDS = 80, 2560
_DIRECT_IO_BYTES = 512
_FIXED = ("BLOCSIZE", "OBSNCHAN", "NANTS", "NPOL", "NBITS", "OVERLAP", "OBSFREQ", "OBSBW", "TBIN")
"""The fields that every block must share."""
_UNIX_EPOCH_MJD = 40587
_NYQUIST_RATIO = 0.75
"""Bandwidth over sample rate is 1 for complex samples, and 0.5 for real ones."""


def read_guppi(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The polarizations of one sub-band, without the samples that blocks repeat."""
    with opened(path) as file:
        file_bytes = file.seek(0, os.SEEK_END)
        header, starts, packets = _blocks(path, file, file_bytes)
    subbands, antennas = header.count("OBSNCHAN"), header.count("NANTS", 1)
    if subbands % antennas:
        raise header.refusal("NANTS", f"which does not divide the {subbands} of OBSNCHAN. Correct it")
    if header.text("PKTFMT") == "VDIF":
        raise header.refusal("PKTFMT", "whose layout is not read. Give the VDIF file itself")
    interval_s = header.number("TBIN")
    if interval_s <= 0:
        raise header.refusal("TBIN", "but it must be above zero. Correct it")
    each = subbands // antennas
    step_mhz = header.number("OBSBW") / each if "OBSBW" in header else header.number("CHAN_BW", 0)
    ratio = abs(step_mhz) * 1e6 * interval_s
    is_complex = subbands > 1 or (ratio > _NYQUIST_RATIO if ratio else header.count("NPOL") == 4)
    sample_type = _sample_type(header, is_complex)
    polarizations = _polarizations(header, is_complex, is_half_of_pair=paired and options.channels is None)

    subband = choose_subband(path, subbands, options.subband)
    if antennas > 1:
        _log.warning(
            "%s: NANTS states %d antennas, each with %d sub-bands. Sub-band %d is of antenna %d.",
            *(path, antennas, each, subband + 1, subband // each + 1),
        )
    pair_bytes = polarizations * sample_type.size_bytes
    samples, left_over = divmod(header.count("BLOCSIZE"), subbands * pair_bytes)
    if left_over:
        raise header.refusal("BLOCSIZE", "which does not fit OBSNCHAN, NPOL and NBITS. Correct it")
    if (overlap := header.count("OVERLAP", 0, least=0)) >= samples:
        raise header.refusal("OVERLAP", f"but a block has only {samples} samples. Correct it")
    if header.text("PKTFMT") == "SIMPLE":  # Time is the slowest axis. Otherwise the sub-band is.
        width, first_column, skipped_bytes = subbands * polarizations, subband * polarizations, 0
    else:
        width, first_column, skipped_bytes = polarizations, 0, subband * samples * pair_bytes
    row_bytes = width * sample_type.size_bytes
    segments = []
    for number, start in enumerate(starts):
        repeated = overlap if number else 0
        offset_bytes = start + skipped_bytes + repeated * row_bytes
        there = max(0, (file_bytes - offset_bytes) // row_bytes)
        segments.append(Segment(offset_bytes, min(samples - repeated, there)))

    centre_hz = None
    if "OBSFREQ" in header:
        centre_hz = subband_centre_hz(header.number("OBSFREQ"), step_mhz, subband % each, each, is_complex)
    return segmented(path, sample_type, width, segments).source(
        range(first_column, first_column + polarizations),
        sample_rate_hz=1 / interval_s,
        centre_frequency_hz=centre_hz,
        sideband="lower" if step_mhz < 0 else "upper",
        start_s=_start_s(header, interval_s / (subbands * pair_bytes)),
        breaks=_breaks(segments, packets),
    )


def _blocks(path: Path, file: BinaryIO, file_bytes: int) -> tuple[HeaderFields, list[int], list[float]]:
    """The first header, and for each block where its samples start and the number of its first packet."""
    first, starts, packets, position = None, [], [], 0
    while found := _header(path, file, position):
        header, start = found
        first = first or header
        for name in _FIXED:
            if header.text(name) != first.text(name):
                raise header.refusal(name, "which differs from the file's first block. Split the file")
        starts.append(start)
        packets.append(header.number("PKTIDX", 0))
        position = start + header.count("BLOCSIZE")
        if position >= file_bytes:
            break
    if first is None:
        raise cut_off(path, "it has no GUPPI header that closes with END")
    if position > file_bytes:
        warn_of_length(path, "the last block's BLOCSIZE", position - starts[-1], file_bytes - starts[-1])
    elif position < file_bytes:
        _log.warning(
            "%s: the last %d bytes do not begin with a complete header, and are not read.",
            *(path, file_bytes - position),
        )
    return first, starts, packets


def _header(path: Path, file: BinaryIO, position: int) -> tuple[HeaderFields, int] | None:
    """The header at that place and where its samples start, or None if no whole header is there."""
    file.seek(position)
    values = {}
    for _ in range(_MOST_CARDS):
        card = file.read(_CARD_BYTES).decode("latin-1")
        if len(card) < _CARD_BYTES or card[8] not in "= ":
            return None
        if card[:8].rstrip() == "END":
            header, size_bytes = HeaderFields(path, values), file.tell() - position
            padding = -size_bytes % _DIRECT_IO_BYTES if header.number("DIRECTIO", 0) else 0
            return header, position + size_bytes + padding
        values[card[:8].strip().upper()] = card[9:].partition("/")[0].strip(" '")
    return None


def _sample_type(header: HeaderFields, is_complex: bool) -> SampleType:
    bits = header.count("NBITS", 8)
    kind = "f" if header.text("DATATYPE") == "FLOAT" else "i"
    if (kind, bits, is_complex) == ("i", 4, True):
        return Nibbles()
    if (kind, bits) not in (("i", 8), ("i", 16), ("f", 16), ("f", 32)):
        raise header.refusal("NBITS", "but only 4, 8 and 16 bits are read. Convert the samples to 8 bits")
    return SampleType(kind, bits // 8, is_complex)


def _polarizations(header: HeaderFields, is_complex: bool, is_half_of_pair: bool) -> int:
    """Recorders write NPOL 2 or 4 for two complex polarizations. baseband counts each part of each one."""
    stated = header.count("NPOL")
    if not is_complex or stated == 1:
        return stated
    if stated % 2:
        raise header.refusal("NPOL", "but for complex samples it must be 1 or an even number. Correct it")
    if stated == 2 and is_half_of_pair:
        _log.warning(
            "%s: in a pair of files, NPOL 2 is read as the two parts of one polarization. "
            "If the file holds two polarizations, give it alone.",
            header.path,
        )
        return 1
    return max(stated // 2, 2)


def _breaks(segments: list[Segment], packets: list[float]) -> tuple[int, ...]:
    """Where the packet numbers jump, because the recorder lost a block."""
    steps = [later - earlier for earlier, later in pairwise(packets)]
    usual = min((step for step in steps if step > 0), default=0)
    ends = accumulate(segment.samples for segment in segments)
    return tuple(end for end, step in zip(ends, steps, strict=False) if step != usual)


def _start_s(header: HeaderFields, byte_s: float) -> float | None:
    if "STT_IMJD" not in header:
        return None
    day_s = (header.number("STT_IMJD") - _UNIX_EPOCH_MJD) * 86400
    elapsed_s = header.number("PKTIDX", 0) * header.number("PKTSIZE", 0) * byte_s
    return day_s + header.number("STT_SMJD", 0) + header.number("STT_OFFS", 0) + elapsed_s
