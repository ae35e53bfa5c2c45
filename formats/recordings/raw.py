"""Bare arrays of samples: headerless files, as GNU Radio writes them, and numpy's `.npy`."""

import math
import os
import warnings
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy

from ...analysis.errors import InputError
from ..text import opened
from .gnuradio import HEADER_BYTES, has_inline_headers, read_gnuradio
from .options import RecordingOptions
from .samples import Layout, interleaved, parse_sample_type
from .source import Source, choose_subband, cut_off


def read_raw(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """Two interleaved channels, or one if the file is half of a pair."""
    with opened(path) as file:
        if has_inline_headers(file.read(HEADER_BYTES)):
            return read_gnuradio(path, options)
    if options.sample_type is None:
        raise InputError(
            f"{path}: the format is not one that polbench recognises. For bare samples with no headers, give "
            "their type (such as cf32_le or ri16_le) with the option `sample_type`. For any other file, name "
            "its format with the option `format`.",
            "sample_type",
            "format",
        )
    sample_type = parse_sample_type(options.sample_type)
    with opened(path) as file:
        layout = interleaved(path, sample_type, 1 if paired else 2, 0, file.seek(0, os.SEEK_END))
    return layout.source()


def read_npy(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """An array (samples,), (samples, channels), (channels, samples) or (samples, channels, sub-bands)."""
    with opened(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            major, _ = npy.read_magic(file)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, fortran_order, dtype = read_header(file)
            sample_type = parse_sample_type(dtype.str)
        except (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError, MemoryError):
            raise InputError(
                f"{path}: this is not a complete .npy array of real or complex numbers. Save it again."
            ) from None
        offset_bytes = file.tell()
        size_bytes = file.seek(0, os.SEEK_END) - offset_bytes
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise InputError(f"{path}: the array has shape {shape}. Save one of shape (samples, 2).")
    if size_bytes < math.prod(shape) * dtype.itemsize:
        raise cut_off(path, f"{size_bytes} bytes cannot hold an array of shape {shape}")

    is_transposed = len(shape) == 2 and shape[0] < shape[1]
    samples, channels, subbands = (*(shape[::-1] if is_transposed else shape), 1, 1)[:3]
    subband = choose_subband(path, subbands, options.subband)
    layout = Layout(
        path, sample_type, offset_bytes, samples, channels * subbands, fortran_order != is_transposed
    )
    if fortran_order:
        return layout.source(range(subband * channels, (subband + 1) * channels))
    return layout.source(range(subband, channels * subbands, subbands))
