"""From one file or a pair to a `Recording`: find the format, choose two channels, and see that they match."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from .dada import read_dada
from .guppi import read_guppi
from .options import RecordingOptions
from .raw import read_npy, read_raw
from .recognising import format_of
from .recording import Recording
from .scope import read_scope
from .sigmf import collection_streams, read_sigmf, sigmf_metadata_path
from .source import Channel, Source, choose_subband, missing_sample_rate, needs_option
from .vdif import read_vdif
from .wav import read_wav

_READERS: dict[str, Callable[[Path, RecordingOptions, bool], Source]] = {
    "sigmf": read_sigmf,
    "npy": read_npy,
    "wav": read_wav,
    "raw": read_raw,
    "dada": read_dada,
    "guppi": read_guppi,
    "vdif": read_vdif,
    "csv": read_scope,
}
_BLOCK_VALUES = 2**21
"""Decoded at a time: enough for the correlator to be quick, in some tens of megabytes."""
_NO_OPTIONS = RecordingOptions()
_MOST_LISTED = 16
"""Channels. More would bury the message."""
_SAME_RATE = 1e-6
"""Relative. Two files of one acquisition differ only by the rounding of a printed rate."""
_SAME_START = 0.01
"""Of a sample. That skew turns the phase by 1.8° at half the sample rate."""
_SAME_STAMP_S = 2.0
"""Two files are opened one after the other, and their stamps may be rounded to seconds."""


def open_recording(
    paths: Sequence[str | os.PathLike[str]] | str | os.PathLike[str], options: RecordingOptions = _NO_OPTIONS
) -> Recording:
    """Find two channels of samples on disk and check that they belong together.

    Args:
        paths: One file that holds both channels, or two that hold one each, channel 1 first. The formats
            are SigMF, .npy, WAV, raw, DADA, GUPPI, VDIF and oscilloscope CSV.
        options: What the files do not say, or say wrongly. A stated value overrides the file's.

    Returns:
        The recording. Its samples stay on disk until `Recording.blocks` reads them.

    Raises:
        InputError: If a file is unreadable or cut off, if the sample rate or the choice of channels is not
            known, or if the two channels differ in length, rate, tuning, unit or start.
    """
    files = _distinct_files([paths] if isinstance(paths, str | os.PathLike) else paths)
    paired = len(files) == 2
    sources = [_read(path, options, paired) for path in files]
    if paired:
        names = options.channels or (None, None)
        picks = [(source, [_one_channel(source, name)]) for source, name in zip(sources, names, strict=True)]
    else:
        picks = [(sources[0], _two_channels(sources[0], options.channels))]
    first, second = (source.channels[index] for source, indices in picks for index in indices)
    _require_match(" and ".join(map(str, files)), first, second, options)
    if not first.samples:
        raise InputError(f"{files[0]}: the file holds no samples. Copy or record it again.")
    sample_rate_hz = options.sample_rate_hz or first.sample_rate_hz or second.sample_rate_hz
    if sample_rate_hz is None:
        raise missing_sample_rate(files[0])
    if not 0 < sample_rate_hz < math.inf:
        raise needs_option(f"{files[0]}: the sample rate reads {sample_rate_hz} Hz. Give it", "sample_rate")
    centres_hz = (options.centre_frequency_hz, first.centre_frequency_hz, second.centre_frequency_hz)
    return Recording(
        files,
        tuple(source.path for source in sources),
        sample_rate_hz,
        next((each for each in centres_hz if each is not None), None),
        options.sideband or first.sideband,
        first.samples,
        first.is_complex,
        first.unit,
        partial(_blocks, picks, first.breaks),
        (first.full_scale, second.full_scale) if first.full_scale and second.full_scale else None,
    )


def _distinct_files(paths: Sequence[str | os.PathLike[str]]) -> tuple[Path, ...]:
    given = [file for path in paths for file in collection_streams(Path(path))]
    if odd := [path for path in given if "\0" in str(path)]:
        raise InputError(f"{str(odd[0])!r} is not a file name.")
    if len({os.path.realpath(path) for path in given}) < len(given):
        raise InputError(f"{given[-1]}: the same file is given twice. Give each file once.")
    # A wildcard names both halves of a SigMF recording.
    files = tuple(dict.fromkeys(sigmf_metadata_path(path) for path in given))
    if len(files) not in (1, 2):
        raise InputError(f"A recording is one file, or a pair with one channel each, not {len(files)} files.")
    return files


def _read(path: Path, options: RecordingOptions, paired: bool) -> Source:
    name = options.format or format_of(path)
    if name not in ("npy", "dada", "guppi", "vdif"):
        choose_subband(path, 1, options.subband)
    return _READERS[name](path, options, paired)


def _two_channels(source: Source, names: tuple[str, str] | None) -> list[int]:
    if len(source.channels) < 2:
        raise InputError(
            f"{source.path}: the file has only one channel, and polarization needs two. "
            "Give the other channel's file as well."
        )
    if names is None and len(source.channels) > 2:
        raise needs_option(f"{source.path}: {_listed(source)}. Choose two", "channels")
    indices = [0, 1] if names is None else [_index(source, name) for name in names]
    if indices[0] == indices[1]:
        raise InputError(f"{source.path}: the same channel is chosen twice. Choose two different ones.")
    return indices


def _one_channel(source: Source, name: str | None) -> int:
    if name is None and len(source.channels) != 1:
        raise needs_option(
            f"{source.path}: each file of a pair gives one channel, but {_listed(source)}. "
            f"Give one recording at a time, or choose a channel of each file",
            "channels",
        )
    return 0 if name is None else _index(source, name)


def _index(source: Source, name: str) -> int:
    """A number is a position only if no name has one, so that 3 means CH3 wherever it stands."""
    names = ["".join(channel.name.split()).casefold() for channel in source.channels]
    numbers = [re.sub(r"^(channel|chan|ch|c)_?", "", each) for each in names]
    if not any(map(str.isdecimal, numbers)):
        numbers = [str(position + 1) for position in range(len(names))]
    wanted = "".join(name.split()).casefold()
    for spellings in (names, numbers):
        if spellings.count(wanted) == 1:
            return spellings.index(wanted)
    raise InputError(f"{source.path}: {name!r} does not name one channel: {_listed(source)}.")


def _listed(source: Source) -> str:
    names = [channel.name for channel in source.channels]
    shown = names if len(names) <= _MOST_LISTED else [*names[:_MOST_LISTED], "…"]
    return f"the file has {len(names)} channel(s), {', '.join(shown)}"


def _require_match(where: str, first: Channel, second: Channel, options: RecordingOptions) -> None:
    # What to compare, how to call it, and whether an option has settled it.
    facts = [
        ("samples", "length", False),
        ("is_complex", "being complex", False),
        ("unit", "unit", False),
        ("breaks", "where their gaps are", False),
        ("sample_rate_hz", "sample rate", options.sample_rate_hz is not None),
        ("centre_frequency_hz", "centre frequency", options.centre_frequency_hz is not None),
        ("sideband", "sideband", options.sideband is not None),
        ("start_s", "start time", False),
    ]
    tolerances = {
        "sample_rate_hz": _SAME_RATE * (first.sample_rate_hz or 0),
        "start_s": _SAME_START / (first.sample_rate_hz or 1),
    }
    for key, label, is_settled in facts:
        one, other = getattr(first, key), getattr(second, key)
        if is_settled or one is None or other is None or one == other:
            continue
        if key not in tolerances or abs(one - other) > tolerances[key]:
            raise InputError(
                f"{where}: the two channels differ in {label} ({one} and {other}). Both must be complete, "
                "and come from the same acquisition."
            )
    if first.stamp_s and second.stamp_s and abs(first.stamp_s - second.stamp_s) > _SAME_STAMP_S:
        raise InputError(
            f"{where}: the two channels differ in start time ({_moment(first.stamp_s)} and "
            f"{_moment(second.stamp_s)}). Both must come from the same acquisition. If they do, correct the "
            "time in one file's metadata."
        )


def _moment(stamp_s: float) -> str:
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=stamp_s):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"{stamp_s:.0f} s"


def _blocks(picks: list[tuple[Source, list[int]]], breaks: tuple[int, ...]) -> Iterator[Array]:
    size = max(1, _BLOCK_VALUES // sum(source.width for source, _ in picks))
    nan_is_gap = any(source.nan_is_gap for source, _ in picks)
    starts = np.array(breaks, dtype=np.int64)
    position = 0
    for parts in zip(*(source.read(indices, size) for source, indices in picks), strict=True):
        block = parts[0] if len(parts) == 1 else np.hstack(parts)
        here = starts[(position <= starts) & (starts < position + len(block))] - position
        for number, record in enumerate(np.split(block, here)):
            if number:
                yield block[:0]
            if len(record):
                yield from _valid_runs(record) if nan_is_gap else [record]
        position += len(block)


def _valid_runs(block: Array) -> Iterator[Array]:
    """The stretches without NaN, and an empty block for each stretch with."""
    invalid = np.isnan(block[:, 0]) | np.isnan(block[:, 1])
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(invalid)) + 1), len(block)]):
        yield block[:0] if invalid[start] else block[start:stop]
