"""Correcting a stream of samples with c⁻¹."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from ..arrays import Array, inverse
from ..errors import InputError
from ..solution.calibration import Calibration
from ..solution.interpolation import covers, interpolate
from .antenna import Antenna, antenna_bounces
from .tables import require_c

_BINS_AT_ONCE = 4096  # interpolation carries covariances, which are large
_LEAST_PIECE = 2**16


def inverse_response(calibration: Calibration, frequency_hz: Array, antenna: Antenna | None = None) -> Array:
    """c⁻¹ (F, 2, 2) at radio frequencies; zero outside the calibration and where it is not trusted."""
    require_c(calibration)
    inside = np.flatnonzero(covers(calibration, frequency_hz))
    response = np.zeros((len(frequency_hz), 2, 2), complex)
    for bins in (inside[start : start + _BINS_AT_ONCE] for start in range(0, inside.size, _BINS_AT_ONCE)):
        here = interpolate(calibration, frequency_hz[bins])
        undo = inverse(here.c if antenna is None else here.c @ antenna_bounces(here, antenna))
        response[bins] = np.where((here.trusted & np.isfinite(undo).all(axis=(1, 2)))[:, None, None], undo, 0)
    if not response.any():
        raise InputError(
            f"The recording covers {frequency_hz.min():.10g} to {frequency_hz.max():.10g} Hz, where the "
            "calibration has no trusted channel. Give the recording's centre frequency."
        )
    return response


def filter_voltages(response: Array, blocks: Iterable[Array]) -> Iterator[Array]:
    """Filter blocks of (samples, 2), keeping their length and timing. An empty block marks a gap.

    `response` is in the order of `numpy.fft.fft`, or of `rfft` for real samples. N cannot be taken out of
    voltages, and stays.
    """
    for has_samples, stretch in groupby(blocks, key=lambda block: len(block) > 0):
        if has_samples:
            yield from _filtered(response, stretch)
        else:
            yield from stretch


def _filtered(response: Array, blocks: Iterable[Array]) -> Iterator[Array]:
    from scipy.signal import oaconvolve

    taps = history = np.zeros(0)
    skip = 0

    def convolve(block: Array) -> Iterator[Array]:
        nonlocal history, skip
        samples = np.concatenate([history, block])
        history = samples[len(block) :]
        if len(block) > skip:
            yield oaconvolve(samples[:, None, :], taps, mode="valid", axes=0).sum(axis=-1)[skip:]
        skip = max(skip - len(block), 0)

    for block in blocks:
        if not taps.size:
            impulse = (
                np.fft.ifft(response, axis=0) if np.iscomplexobj(block) else np.fft.irfft(response, axis=0)
            )
            # The taper keeps the ringing of the band's edges out of the channels within.
            taps = np.fft.fftshift(impulse, axes=0) * np.hanning(len(impulse) + 1)[:-1, None, None]
            history, skip = np.zeros((len(taps) - 1, 2)), len(taps) // 2
        # A convolution takes some twenty times its samples' memory, so a long block goes in pieces.
        piece = max(4 * len(taps), _LEAST_PIECE)
        for start in range(0, len(block), piece):
            yield from convolve(block[start : start + piece])
    yield from convolve(np.zeros((len(taps) // 2, 2)))
