"""Turns noise waves and tones into samples, and samples into codes."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft, special

from .hardware import Array, Sampling

# Responses are taken as constant over each of this many slices of the passband: 27 kHz each.
_SLICES = 1024
# A long delay needs more. A phase that turns by x across a slice loses x²/24 of the coherence: 4e-5 here.
_MOST_RADIANS_PER_SLICE = 0.03
# Few enough samples to stay in the processor's cache.
_BLOCK = 2**15


def noise(
    rng: np.random.Generator,
    count: int,
    rate_hz: float,
    band_hz: tuple[float, float],
    mixing: Callable[[Array], Array],
    delay_s: float = 0.0,
) -> Array:
    """Samples (2, count) of independent Gaussian waves that fill a band, in whichever Nyquist zones.

    `mixing(frequency_hz)` is (F, 2, waves): the share of each wave in each channel, in V/√Hz. `delay_s` is
    any long delay that it puts between the channels.
    """
    first, lines = _lines(rng, count, rate_hz, band_hz, mixing, delay_s)
    return np.asarray(fft.irfft(_folded(lines, first, count), count, norm="forward"))


def complex_noise(
    rng: np.random.Generator,
    count: int,
    rate_hz: float,
    band_hz: tuple[float, float],
    mixing: Callable[[Array], Array],
    delay_s: float = 0.0,
) -> Array:
    """As `noise`, but complex, with frequencies that count from the centre. It ends at the span's edges."""
    spectrum = np.zeros((2, count), np.complex64)
    low_hz, high_hz = max(band_hz[0], -rate_hz / 2), min(band_hz[1], rate_hz / 2)
    if low_hz < high_hz:
        first, lines = _lines(rng, count, rate_hz, (low_hz, high_hz), mixing, delay_s)
        # A real wave has half of its power at negative frequencies. This one has all of it here.
        spectrum[:, : lines.shape[1]] = math.sqrt(2) * lines[:, :count]
        spectrum = np.roll(spectrum, first, axis=1)
    return np.asarray(fft.ifft(spectrum, norm="forward"))


def _lines(
    rng: np.random.Generator,
    count: int,
    rate_hz: float,
    band_hz: tuple[float, float],
    mixing: Callable[[Array], Array],
    delay_s: float,
) -> tuple[int, Array]:
    """The first bin's number, and the random amplitudes (2, bins) of consecutive bins."""
    low_hz, high_hz = band_hz
    # A band that aliases many times over comes out nearly white, and wider bins bound the work.
    bin_hz = max(rate_hz / count, (high_hz - low_hz) / (2 * count))
    first = math.ceil(low_hz / bin_hz)
    bins = math.ceil((high_hz - low_hz) / bin_hz)
    turn_radians = 2 * math.pi * (high_hz - low_hz) * delay_s
    each = math.ceil(bins / max(_SLICES, turn_radians / _MOST_RADIANS_PER_SLICE))
    slices = math.ceil(bins / each)
    middle_hz = (first + each * np.arange(slices) + (each - 1) / 2) * bin_hz
    shares = (mixing(middle_hz) * math.sqrt(bin_hz / 4)).astype(np.complex64)
    lines = np.zeros((2, slices, each), np.complex64)
    for share in shares.T:
        if share.any():
            lines += share[:, :, None] * rng.standard_normal((slices, 2 * each), np.float32).view(
                np.complex64
            )
    return first, lines.reshape(2, -1)


def _folded(lines: Array, first: int, count: int) -> Array:
    """The spectrum that sampling leaves of consecutive bins. Even zones arrive reversed and conjugated."""
    spectrum = np.zeros((2, count // 2 + 1), np.complex64)
    end, half = first + lines.shape[1], (count - 1) // 2
    for multiple in range(first // count * count, end + count, count):
        start, stop = max(first, multiple + 1), min(end, multiple + half + 1)
        if start < stop:
            spectrum[:, start - multiple : stop - multiple] += lines[:, start - first : stop - first]
        start, stop = max(first, multiple - half), min(end, multiple)
        if start < stop:
            mirrored = lines[:, start - first : stop - first][:, ::-1].conj()
            spectrum[:, multiple - stop + 1 : multiple - start + 1] += mirrored
    return spectrum


def add_tone(samples: Array, cycles_per_sample: float, rms_v: Array) -> None:
    """Add a tone with these two phasors, at its exact frequency."""
    count = samples.shape[1]
    # An outer product of two short runs of phases is far cheaper than a cosine for each sample.
    width = math.isqrt(count) + 1
    turns = 2j * np.pi * cycles_per_sample * np.arange(width)
    fine, coarse = np.exp(turns).astype(np.complex64), np.exp(turns * width)
    for channel, phasor_v in zip(samples, rms_v, strict=True):
        wave = np.outer((math.sqrt(2) * phasor_v * coarse).astype(np.complex64), fine)
        channel += (wave / math.sqrt(2) if np.iscomplexobj(samples) else np.real(wave)).reshape(-1)[:count]


def fresh_count(count: int, factor: float, hop: int) -> int:
    """How many samples, repeated to fill a record of `count`, give its spectrum `factor` times the variance.

    It is a whole number of `hop` samples, so that the same FFT segments come again.
    """
    times = math.floor(factor)
    # If a share p of the fresh samples is used m + 1 times and the rest m times, the variance grows by
    # (m² + p (2m + 1)) / (m + p).
    share = times * (factor - times) / (2 * times + 1 - factor)
    return hop * max(1, round(count / (times + share) / hop))


@cache
def _gaussian_quantiles() -> Array:
    return special.ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def quantize(rng: np.random.Generator, samples: Array, sampling: Sampling, offset_codes: Array) -> Array:
    """The codes for these volts, which are overwritten, with the converter's own noise and offset."""
    codes, rail = np.empty(samples.shape, np.int16), 2 ** (sampling.bits - 1)
    for channel, step_v in enumerate(sampling.step_v):
        # Looking up 16 random bits is four times as fast as drawing a normal, and is Gaussian to 4.3 σ.
        table = _gaussian_quantiles() * float(sampling.noise_v[channel] / step_v)
        table += offset_codes[channel]
        for start in range(0, samples.shape[1], _BLOCK):
            block = samples[channel, start : start + _BLOCK]
            draws = rng.bit_generator.random_raw(block.size // 4 + 1).view(np.uint16)
            block *= float(1 / step_v)
            block += table.take(draws[: block.size], mode="wrap")
            codes[channel, start : start + _BLOCK] = np.rint(block, out=block).clip(
                -rail, rail - 1, out=block
            )
    return codes
