"""VDIF recordings, through the `baseband` package."""

import importlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from .options import RecordingOptions
from .source import Channel, Source, choose_subband, cut_off, missing_sample_rate

_log = logging.getLogger(__name__)

_VDIF_FULL_SCALE = {1: 1.0, 2: 3.3, 4: 2.37, 8: 3.59}
"""By bits to a sample: the highest level as baseband decodes it, rounded down."""
_MOST_VALUES_PER_BYTE = 64
"""A byte holds 8 samples at most. This leaves room for seven frames in eight to be lost."""


def read_vdif(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The threads at one sub-band, or the channels of a file's only thread. Invalid frames are gaps."""
    with _baseband(path, "vdif") as vdif:
        with vdif.open(str(path), "rb") as file:
            _check_last_frame(path, file.read_header().frame_nbytes)
            file.seek(0)
            headers = [frame.header for frame in file.read_frameset().frames]
            rate_hz = _vdif_rate_hz(file, headers[0]) or options.sample_rate_hz
        if rate_hz is None:
            raise missing_sample_rate(path)
        rate = rate_hz * importlib.import_module("astropy.units").Hz
        settings = {"sample_rate": rate, "squeeze": False, "fill_value": np.nan}
        with vdif.open(str(path), "rs", **settings) as stream:
            samples, threads, subbands = stream.shape
            _require_room(path, samples * threads * subbands)
            is_complex, start_s = bool(stream.complex_data), float(stream.start_time.unix)
            full_scale = _VDIF_FULL_SCALE.get(stream.bps)
        # Only the VLBA's headers have a sideband.
        is_upper = [header.edv != 3 or header["sideband"] for header in headers]
    subband = choose_subband(path, 1 if threads == 1 else subbands, options.subband)
    columns = range(subbands) if threads == 1 else range(subband, threads * subbands, subbands)

    def read(chosen: Sequence[int], size: int) -> Iterator[Array]:
        with _baseband(path, "vdif"):
            stream = vdif.open(str(path), "rs", **settings)
        with stream:
            for start in range(0, samples, size):
                with _baseband(path, "vdif"):
                    block = stream.read(min(size, samples - start))
                yield block.reshape(len(block), -1)[:, [columns[k] for k in chosen]]

    channels = tuple(
        Channel(
            str(number),
            samples,
            is_complex,
            "arbitrary",
            rate_hz,
            sideband="upper" if is_upper[min(column // subbands, len(is_upper) - 1)] else "lower",
            start_s=start_s,
            full_scale=full_scale,
        )
        for number, column in enumerate(columns, 1)
    )
    return Source(path, channels, read, threads * subbands, nan_is_gap=True)


def _vdif_rate_hz(file: Any, header: Any) -> float | None:
    """From the header, or else from the frames in a whole second, if the file spans the turn of one."""
    try:
        return float((file.get_frame_rate() * header.samples_per_frame).to_value("Hz"))
    except EOFError:
        return None


def _check_last_frame(path: Path, frame_bytes: int) -> None:
    frames, left_over = divmod(path.stat().st_size, frame_bytes)
    if not frames:
        raise cut_off(
            path, f"its first frame has {left_over} of the {frame_bytes} bytes that its header states"
        )
    if left_over:
        _log.warning(
            "%s: the last frame has only %d of its %d bytes. The complete frames before it are read.",
            *(path, left_over, frame_bytes),
        )


def _require_room(path: Path, values: int) -> None:
    """A damaged header or time stamp could otherwise announce years of missing samples."""
    if not 0 < values <= _MOST_VALUES_PER_BYTE * path.stat().st_size:
        raise InputError(f"{path}: the headers announce samples that the file cannot hold. Copy it again.")


@contextmanager
def _baseband(path: Path, name: str) -> Iterator[Any]:
    """baseband's module for a format: kept off the network, and with its errors turned into ours."""
    try:
        iers = importlib.import_module("astropy.utils.iers")
        with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
            yield importlib.import_module(f"baseband.{name}")
    except ImportError:
        raise InputError(
            f"{path}: reading {name.upper()} needs the baseband package. "
            "Install it with: pip install 'polbench[baseband]'"
        ) from None
    except InputError:
        raise
    except Exception as error:
        # baseband reports damage with assertions, key errors and much else.
        raise InputError(
            f"{path}: this is not a readable {name.upper()} file: its frames are damaged, or it has another "
            "format. Check its format, or copy it again."
        ) from error
