"""PSRDADA files. The baseband package is not used, as it knows only 8 bits and one order of samples."""

import logging
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from ..text import MIB, opened
from .header_fields import HeaderFields, subband_centre_hz
from .options import RecordingOptions
from .samples import SampleType, Segment, segmented
from .source import Source, choose_subband, cut_off, needs_option, warn_of_length

_log = logging.getLogger(__name__)

_USUAL_HEADER_BYTES = 4096
_KINDS = {8: "i", 16: "i", 32: "f", -32: "f", 64: "f", -64: "f"}
_OWN_PACKING = ("CASPSR", "MKBF", "MKBFRO", "UWB", "MEDUSA", "APOLLO")
"""Instruments that store a run of one polarization's samples, and then a run of the other's."""
_DETECTED = ("INTENSITY", "PPQQ", "COHERENCE", "STOKES")
_UNIX_EPOCH_MJD = 40587


def read_dada(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The polarizations of one sub-band."""
    with opened(path) as file:
        header = _header(path, file, 0)
        _refuse_other_layouts(header, are_channels_chosen=options.channels is not None)
        sample_type = _sample_type(header)
        polarizations, subbands = header.count("NPOL", 1), header.count("NCHAN", 1)
        row_bytes = polarizations * subbands * sample_type.size_bytes
        segments = _segments(file, header, row_bytes)
    subband = choose_subband(path, subbands, options.subband)
    if _polarizations_are_adjacent(header, polarizations, subbands):
        columns = range(subband * polarizations, (subband + 1) * polarizations)
    else:
        columns = range(subband, polarizations * subbands, subbands)

    step_mhz = header.number("BW", 0) / subbands
    if "TSAMP" in header:
        if (interval_us := header.number("TSAMP")) <= 0:
            raise header.refusal("TSAMP", "but it must be above zero. Correct it")
        rate_hz = 1e6 * (1 / interval_us)
    else:
        rate_hz = 1e6 * abs(step_mhz) * (1 if sample_type.is_complex else 2) or None
    centre_hz = None
    if "FREQ" in header and options.centre_frequency_hz is None:
        if sample_type.is_complex and header.text("DSB") == "0":
            cause = "so FREQ may not be at 0 Hz in the complex samples. Give the frequency that is at 0 Hz"
            raise needs_option(str(header.refusal("DSB", cause)).removesuffix("."), "centre_frequency")
        centre_mhz = header.number("FREQ")
        centre_hz = subband_centre_hz(centre_mhz, step_mhz, subband, subbands, sample_type.is_complex)
    start_s = _observation_start_s(header)
    if start_s is not None and rate_hz:
        start_s += header.number("OBS_OFFSET", 0) // row_bytes / rate_hz
    return segmented(path, sample_type, polarizations * subbands, segments).source(
        columns,
        sample_rate_hz=rate_hz,
        centre_frequency_hz=centre_hz,
        sideband="lower" if step_mhz < 0 else "upper",
        start_s=start_s,
    )


def _header(path: Path, file: BinaryIO, offset_bytes: int) -> HeaderFields:
    def fields(size_bytes: int) -> HeaderFields:
        file.seek(offset_bytes)
        text = file.read(size_bytes).partition(b"\0")[0].decode("latin-1")
        rows = [line.partition("#")[0].split() for line in text.split("\n")]
        values = {row[0].upper(): row[1] for row in reversed(rows) if len(row) > 1 and row[1] != "unset"}
        return HeaderFields(path, values)

    return fields(min(MIB, fields(_USUAL_HEADER_BYTES).count("HDR_SIZE", _USUAL_HEADER_BYTES)))


def _refuse_other_layouts(header: HeaderFields, are_channels_chosen: bool) -> None:
    if header.text("STATE") in _DETECTED:
        raise header.refusal("STATE", "so the file holds powers. Record voltages")
    if header.count("NDIM", 1) > 2:
        raise header.refusal("NDIM", "so the file holds products, such as Stokes values. Record voltages")
    # The baseband package stores any number of voltages as NPOL.
    if header.count("NPOL", 1) > 2 and not are_channels_chosen:
        cause = "so the file may hold Stokes values, which cannot be used. If it holds voltages, choose two"
        raise needs_option(str(header.refusal("NPOL", cause)).removesuffix("."), "channels")
    for name in ("NANT", "NBEAM"):
        if header.count(name, 1, least=0) > 1:
            raise header.refusal(name, "and their order in the file is not known. Save one of them alone")
    is_one_run_of_bytes = (
        header.count("NPOL", 1) * header.count("NCHAN", 1) == 1 and header.text("NBIT") == "8"
    )
    if header.text("INSTRUMENT") in _OWN_PACKING and not is_one_run_of_bytes:
        raise header.refusal("INSTRUMENT", "which packs its samples in its own way. Convert them to .npy")


def _sample_type(header: HeaderFields) -> SampleType:
    bits = header.number("NBIT")
    if bits not in _KINDS:
        raise header.refusal("NBIT", "but only 8, 16, 32 and 64 bits are read. Convert the samples to 8 bits")
    kind, encoding = _KINDS[int(bits)], re.sub("[_-]", "", header.text("ENCODING"))
    if bits != 8 and header.text("ENDIAN") not in ("", "LITTLE", "BIG"):
        raise header.refusal("ENDIAN", "but it must be LITTLE or BIG. Correct it")
    if bits == 16 and encoding not in ("", "TWOSCOMPLEMENT", "OFFSETBINARY"):
        raise header.refusal("ENCODING", "but it must be TWOSCOMPLEMENT or OFFSETBINARY. Correct it")
    if kind == "i" and encoding == "OFFSETBINARY":
        kind = "u"
    byte_order = ">" if header.text("ENDIAN") == "BIG" else "<"
    return SampleType(kind, abs(int(bits)) // 8, header.count("NDIM", 1) == 2, byte_order)


def _polarizations_are_adjacent(header: HeaderFields, polarizations: int, subbands: int) -> bool:
    """ORDER lists time, frequency and polarization from the slowest to the fastest."""
    sizes = {"T": 2, "F": subbands, "P": polarizations}
    needed = "".join(axis for axis in "TFP" if sizes[axis] > 1)
    if "ORDER" not in header:
        if needed == "TFP":
            _log.warning(
                "%s: the header has no ORDER, so TPF (time, polarization, frequency) is assumed, as the "
                "baseband package writes it. If the file was written for DSPSR, add the line ORDER TFP.",
                header.path,
            )
        return False
    order = "".join(axis for axis in header.text("ORDER") if axis in needed)
    if order not in (needed, needed.replace("FP", "PF")) and not (order == "T" and subbands == 1):
        raise header.refusal("ORDER", "but only TFP and TPF are read. Convert the file to one of those")
    return order == "TFP"


def _segments(file: BinaryIO, first: HeaderFields, row_bytes: int) -> list[Segment]:
    """The samples after each header. There are several where the files of a run have been joined."""
    path, file_bytes = first.path, file.seek(0, os.SEEK_END)
    segments, header, position = [], first, 0
    while True:
        start = position + header.count("HDR_SIZE", _USUAL_HEADER_BYTES)
        if start > file_bytes:
            raise cut_off(path, "it ends within its header, whose length is HDR_SIZE")
        stated_bytes, left_bytes = header.count("FILE_SIZE", 0, least=0), file_bytes - start
        position = start + stated_bytes
        if not (0 < stated_bytes < left_bytes and "NBIT" in _fields_at(file, position)):
            if stated_bytes not in (0, left_bytes) or left_bytes % row_bytes:
                warn_of_length(path, "FILE_SIZE", stated_bytes, left_bytes)
            return [*segments, Segment(start, left_bytes // row_bytes)]
        segments.append(Segment(start, stated_bytes // row_bytes))
        header = _header(path, file, position)
        for name in ("NBIT", "NDIM", "NPOL", "NCHAN", "ORDER", "FREQ", "BW", "TSAMP"):
            if header.text(name) != first.text(name):
                raise header.refusal(name, "which differs from the file's first header. Split the file")


def _fields_at(file: BinaryIO, offset_bytes: int) -> list[str]:
    file.seek(offset_bytes)
    return file.read(_USUAL_HEADER_BYTES).decode("latin-1").split()


def _observation_start_s(header: HeaderFields) -> float | None:
    with suppress(ValueError):
        whole, _, fraction = header.text("UTC_START").partition(".")
        start = datetime.strptime(whole, "%Y-%m-%d-%H:%M:%S").replace(tzinfo=UTC)
        return start.timestamp() + float(f"0.{fraction}")
    return (header.number("MJD_START") - _UNIX_EPOCH_MJD) * 86400 if "MJD_START" in header else None
