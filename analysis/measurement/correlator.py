"""From two channels of samples to their coherency matrix at each frequency (Welch's method)."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, unpack
from ..errors import InputError

MIN_FFT_SIZE = 4
MAX_FFT_SIZE = 2**22

CHANNEL_CORRELATION = 2.0
"""The variance of a mean over many neighbouring channels, over what independent channels would give.

Summed over all channel offsets, the squared correlation of two segments is N Σ(w w')² / (Σw²)²: 35/18
for a Hann window with itself, and 1/12 with each of its two neighbours, so 19/9 in all. `Spectrum.n`
already counts the part at zero offset, 1 + 2/36 = 19/18. Records of a single segment give 35/18.
"""

# A batch stays in the cache, yet is long enough that threads seldom wait for the interpreter's lock.
_BATCH_SAMPLES = 2**18
# A batch is summed in the samples' own precision, so its length also bounds the rounding error.
_BATCH_SEGMENTS = 256
# Single precision loses digits below 1e-38, so a smaller sum than this is made again in double.
_LEAST_SINGLE_SUM = 1e-25
_MOST_DEFAULT_THREADS = 4

_NOT_FINITE = (
    "The samples include NaN, infinity or values too large to square. "
    "Check the sample type, or cut out the damaged part."
)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Coherency matrices on an ascending frequency axis."""

    frequency_hz: Array
    """(F,)."""
    j: Array
    """Spectral density in unit²/Hz, complex (F, 2, 2), with J12 = <E1 E2*>. One-sided for real samples."""
    n: Array
    """Independent complex samples that each channel's average is worth, (F,)."""


class Correlator:
    """Averages the spectra of a stream of (samples, 2) blocks, in constant memory.

    Segments have a periodic Hann window and overlap by half; no mean or trend is removed.

    Args:
        sample_rate_hz: Samples a second in each channel.
        fft_size: The samples in a segment, from 4 to 2²². The channels are `sample_rate_hz / fft_size` apart.
        threads: How many threads share the work. The default is the number of processors, up to four.

    Raises:
        InputError: If an argument is out of range.
    """

    def __init__(self, *, sample_rate_hz: float, fft_size: int, threads: int | None = None) -> None:
        if not 0 < sample_rate_hz < math.inf:
            raise InputError(f"The sample rate must be a positive number of hertz, not {sample_rate_hz}.")
        if not isinstance(fft_size, Integral) or not MIN_FFT_SIZE <= fft_size <= MAX_FFT_SIZE:
            raise InputError(
                f"The FFT size must be a whole number from {MIN_FFT_SIZE} to {MAX_FFT_SIZE}, not {fft_size}."
            )
        if threads is not None and threads < 1:
            raise InputError(f"The number of threads must be 1 or more, not {threads}.")
        self._sample_rate_hz = float(sample_rate_hz)
        self._size = int(fft_size)
        self._hop = _hop(self._size)
        self._threads = threads or min(os.cpu_count() or 1, _MOST_DEFAULT_THREADS)
        self._window = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(self._size) / self._size)
        self._is_complex: bool | None = None
        self._sums: Array | None = None
        self._segments = 0
        self._overlaps = 0
        self._in_record = False
        self._tail = np.empty((0, 2))

    def add(self, block: ArrayLike) -> None:
        """Take in samples that follow the last block without a break. A refused block changes nothing.

        Args:
            block: An array (samples, 2) with a column for each channel, in any unit. It may be real or
                complex, and of any length.

        Raises:
            InputError: If the shape or type is wrong, a sample is not finite, or real and complex blocks are
                mixed.
        """
        samples = _two_channels(block)
        is_complex = samples.dtype.kind == "c"
        if self._is_complex not in (None, is_complex):
            raise InputError(
                "Real and complex samples cannot be averaged together. Correlate them separately."
            )
        held = len(self._tail)
        count = max(0, (held + len(samples) - self._size) // self._hop + 1)
        # Only the segments that start in the last block need a copy.
        straddling = min(count, math.ceil(held / self._hop))
        seam = np.concatenate([self._tail, samples[: self._size]]) if held else samples
        used = count * self._hop
        tail = np.array(seam[used:] if used < held else samples[used - held :])
        sums = [
            *self._transform(seam, straddling),
            *self._transform(samples[straddling * self._hop - held :], count - straddling),
        ]
        if not all(np.isfinite(part).all() for part in (tail, *sums)):
            raise InputError(_NOT_FINITE)

        self._is_complex, self._tail = is_complex, tail
        for part in sums:
            self._sums = part if self._sums is None else self._sums + part
        if count:
            self._segments += count
            self._overlaps += count if self._in_record else count - 1
            self._in_record = True

    def gap(self) -> None:
        """End the record: no segment will span the last block and the next."""
        self._tail = self._tail[:0]
        self._in_record = False

    def result(self) -> Spectrum:
        """The average so far, against frequency in the samples. More blocks may follow.

        Returns:
            J' (F, 2, 2) in the samples' unit squared per hertz. Real samples give channels from 0 to half the
            sample rate, and complex samples from minus to plus half.

        Raises:
            InputError: If no whole segment has been added yet.
        """
        if self._sums is None:
            raise InputError(
                f"There are too few samples: an FFT size of {self._size} needs that many without a break. "
                "Use a smaller FFT size or a longer recording."
            )
        j = unpack(self._sums.T / (self._segments * self._sample_rate_hz * np.sum(self._window**2)))
        channels = np.arange(len(j))
        n = self._segments**2 / self._variance(channels)
        if self._is_complex:
            j = np.fft.fftshift(j, axes=0)
            channels = channels - self._size // 2
        else:
            j[1 : (self._size + 1) // 2] *= 2
        return Spectrum(channels * self._sample_rate_hz / self._size, j, n)

    def _variance(self, channels: Array) -> Array:
        """The variance of each channel's summed power for white noise, in units of a segment's mean²."""
        window, hop = self._window, self._hop
        alone, overlapping = (
            np.abs(np.fft.fft(weights, self._size) / np.sum(window**2)) ** 2
            for weights in (window**2, window[hop:] * window[:-hop])
        )
        by_offset = self._segments * alone + 2 * self._overlaps * overlapping
        if self._is_complex:
            return np.full(len(channels), by_offset[0])
        # Near DC and Nyquist, a channel of real samples also correlates with its own mirror image.
        return by_offset[0] + by_offset[2 * channels % self._size]

    def _transform(self, samples: Array, count: int) -> list[Array]:
        """Sums over the first `count` segments, one from each thread."""
        if not count:
            return []
        workers = max(1, min(self._threads, count, count * self._size // _BATCH_SAMPLES))
        edges = [count * worker // workers * self._hop for worker in range(workers + 1)]
        shares = [samples[start : stop - self._hop + self._size] for start, stop in pairwise(edges)]
        if workers == 1:
            return [_sum_segments(shares[0], self._window)]
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(_sum_segments, shares, [self._window] * workers))


def correlate(
    samples: ArrayLike, *, sample_rate_hz: float, fft_size: int, threads: int | None = None
) -> Spectrum:
    """The coherency spectrum of one record of shape (samples, 2), real or complex, integer or float.

    It equals scipy's `welch` of each channel and `csd(channel 2, channel 1)` with `detrend=False`.

    Args:
        samples: An array (samples, 2) with a column for each channel, in any unit.
        sample_rate_hz: Samples a second in each channel.
        fft_size: The samples in a segment, from 4 to 2²². The channels are `sample_rate_hz / fft_size` apart.
        threads: How many threads share the work. The default is the number of processors, up to four.

    Returns:
        J' (F, 2, 2) in the samples' unit squared per hertz. Real samples give channels from 0 to half the
        sample rate, and complex samples from minus to plus half.

    Raises:
        InputError: If an argument is out of range, or the samples are too few or not finite.
    """
    correlator = Correlator(sample_rate_hz=sample_rate_hz, fft_size=fft_size, threads=threads)
    correlator.add(samples)
    return correlator.result()


def _hop(fft_size: int) -> int:
    return fft_size - fft_size // 2


def _two_channels(block: ArrayLike) -> Array:
    try:
        samples = np.asarray(block)
    except ValueError:
        raise InputError("The samples must form an array of shape (samples, 2).") from None
    if samples.ndim != 2 or samples.shape[1] != 2:
        raise InputError(
            "The samples must have shape (samples, 2), with one column for each channel, not "
            f"{samples.shape}."
        )
    if samples.dtype.kind not in "iufc":
        raise InputError(f"The samples must be real or complex numbers, not {samples.dtype}.")
    return samples


def _sum_segments(samples: Array, window: Array) -> Array:
    """Sums of (|X1|², |X2|², Re X1 X2*, Im X1 X2*) over every segment: (4, F), in double precision."""
    single, double = (np.complex64, np.complex128) if samples.dtype.kind == "c" else (np.float32, np.float64)
    with np.errstate(all="ignore"):
        if np.can_cast(samples.dtype, single):
            sums = _sum_batches(samples, window, single)
            # Floats in extreme units can leave single precision's range once squared.
            if samples.dtype.kind in "iu" or (np.isfinite(sums).all() and sums[:2].min() > _LEAST_SINGLE_SUM):
                return sums
        return _sum_batches(samples, window, double)


def _sum_batches(samples: Array, window: Array, dtype: type) -> Array:
    from scipy import fft

    size, hop = len(window), _hop(len(window))
    count = (len(samples) - size) // hop + 1
    batch = min(count, _BATCH_SEGMENTS, max(1, _BATCH_SAMPLES // size))
    real = np.real(np.empty(0, dtype)).dtype
    is_complex = samples.dtype.kind == "c"
    transform = fft.fft if is_complex else fft.rfft
    # Every other segment lies end to end, so two long products window a whole batch.
    period = 2 * hop
    windows = np.tile(np.append(window, np.zeros(period - size)).astype(dtype), (batch + 1) // 2)
    stretch = np.zeros((2, (batch + 1) * hop), dtype)
    windowed = np.empty((2, batch * period), dtype)
    channels = size if is_complex else size // 2 + 1
    power, cross = np.zeros((2, 2 * channels)), np.zeros(channels, complex)
    for first in range(0, count, batch):
        taken = min(batch, count - first)
        even, odd = (taken + 1) // 2 * period, taken // 2 * period
        _separate(samples[first * hop : (first + taken - 1) * hop + size], stretch)
        np.multiply(stretch[:, :even], windows[:even], out=windowed[:, :even])
        np.multiply(stretch[:, hop : hop + odd], windows[:odd], out=windowed[:, even : even + odd])
        spectra = np.asarray(transform(windowed.reshape(2, batch, period)[:, :taken, :size]))
        parts = spectra.view(real)
        power += np.einsum("csf,csf->cf", parts, parts)
        products = np.conjugate(spectra[1], out=spectra[1])
        products *= spectra[0]
        cross += products.sum(axis=0)
        del spectra, parts, products  # so that the next batch gets the same memory, still in the cache
    return np.vstack([power[:, ::2] + power[:, 1::2], np.real(cross), np.imag(cross)])


def _separate(samples: Array, rows: Array) -> None:
    """Copy each channel to the start of its row."""
    count = len(samples)
    if samples.dtype == "<i2" and samples.flags.c_contiguous:
        # Splitting each pair as one word takes half the time of a strided copy.
        words = samples.view("<i4")[:, 0]
        rows[0, :count], rows[1, :count] = words.astype(np.int16), words >> 16
    else:
        rows[:, :count] = samples.T
