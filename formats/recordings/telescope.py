"""Radio astronomy's baseband formats, DADA, GUPPI and VDIF, through the `baseband` package."""

import importlib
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

_VDIF_FULL_SCALE = {1: 1.0, 2: 3.3, 4: 2.37, 8: 3.59}
"""By bits to a sample: the highest level as baseband decodes it, rounded down."""
_MOST_VALUES_PER_BYTE = 64
"""A byte holds 8 samples at most. This leaves room for seven frames in eight to be lost."""


def read_dada(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The polarizations of one sub-band."""
    return _read_pulsar_format(path, options, "dada", centre_key="FREQ", bandwidth_key="BW")


def read_guppi(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The polarizations of one sub-band, without the samples that blocks repeat."""
    return _read_pulsar_format(path, options, "guppi", centre_key="OBSFREQ", bandwidth_key="OBSBW")


def _read_pulsar_format(
    path: Path, options: RecordingOptions, name: str, centre_key: str, bandwidth_key: str
) -> Source:
    with _baseband(path, name) as module:
        with module.open(str(path), "rb") as file:
            header = file.read_header()
        _require_whole_frames(path, header.frame_nbytes)
        with module.open(str(path), "rs", squeeze=False) as stream:
            samples, polarizations, subbands = stream.shape
            _require_room(path, samples * polarizations * subbands)
            subband = choose_subband(path, subbands, options.subband)
            rate_hz, is_complex = float(stream.sample_rate.to_value("Hz")), bool(stream.complex_data)
            start_s = float(stream.start_time.unix)
            full_scale = 127.0 if stream.bps == 8 else None
        # The bandwidth is negative where the band is flipped, and the sub-bands then descend.
        step_hz = 1e6 * float(header.get(bandwidth_key, 0)) / subbands
        position = subband - subbands / 2 + (0.5 if is_complex else 0)
        centre_hz = 1e6 * float(header[centre_key]) + position * step_hz if centre_key in header else None
    sideband = "lower" if step_hz < 0 else "upper"

    def read(chosen: Sequence[int], size: int) -> Iterator[Array]:
        for start in range(0, samples, size):
            # A frame may be the whole file, and is memory-mapped: reopening lets its pages go.
            with _baseband(path, name), module.open(str(path), "rs", squeeze=False) as stream:
                stream.seek(start)
                block = stream.read(min(size, samples - start))
            yield block[:, chosen, subband]

    channels = tuple(
        Channel(
            str(k + 1), samples, is_complex, "counts", rate_hz, centre_hz, sideband, start_s, (), full_scale
        )
        for k in range(polarizations)
    )
    return Source(path, channels, read, polarizations * subbands)


def read_vdif(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """The threads at one sub-band, or the channels of a file's only thread. Invalid frames are gaps."""
    with _baseband(path, "vdif") as vdif:
        with vdif.open(str(path), "rb") as file:
            _require_whole_frames(path, file.read_header().frame_nbytes)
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


def _require_whole_frames(path: Path, frame_bytes: int) -> None:
    if left_over := path.stat().st_size % frame_bytes:
        raise cut_off(
            path, f"its last frame has {left_over} of the {frame_bytes} bytes that the header states"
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
            f"{path}: this is not a readable {name.upper()} file ({error!r}). "
            "Check its format, or copy it again."
        ) from error
