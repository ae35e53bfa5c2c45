"""The channel grid of a bench, from its band, its conversion and its digitizer."""

import numpy as np

from ...analysis import Spectrum
from ...analysis.arrays import Array
from ...analysis.measurement.channel_grid import ChannelGrid
from ...formats import InputError, format_quantity
from ...instruments import Bench
from ...instruments.options import ComplexDigitizerOptions

MARGIN_CHANNELS = 4
"""Kept beyond each edge of the band, so that a tone at the edge is caught whole."""
_FOLD_CHANNELS = 3
"""Kept clear of a zone's edge: the window spreads an offset, or a mirror image, over two channels."""
_BAND_POINTS = 9
"""Enough to find a fixture's largest gain, since a fixture varies slowly with frequency."""


def across_band_hz(bench: Bench) -> Array:
    """A few frequencies from edge to edge of the receiver's band, at which to judge levels and fixtures."""
    return np.linspace(*bench.spec.device.band_hz, _BAND_POINTS)


def bench_grid(bench: Bench, sample_rate_hz: float) -> ChannelGrid:
    """The channels at this sample rate. Raises `InputError` unless the samples hold the whole band."""
    device = bench.spec.device
    low, high = device.band_hz
    if conversion := device.conversion:
        sign = 1 if conversion.sideband == "upper" else -1
        low, high = sorted(sign * (f - conversion.lo_hz) for f in (low, high))
        if low <= 0:
            side = "above" if sign > 0 else "below"
            raise InputError(
                f"With the {conversion.sideband} sideband the whole band must lie {side} the LO. "
                "Correct conversion."
            )
    half_hz = sample_rate_hz / 2
    fft_size = bench.digitizer.fft_size
    margin_hz = _FOLD_CHANNELS * sample_rate_hz / fft_size
    if isinstance(radio := bench.digitizer, ComplexDigitizerOptions):
        _check_reach(low, high, radio.centre_frequency_hz, sample_rate_hz, margin_hz)
        sideband = conversion.sideband if conversion else "upper"
        return ChannelGrid(sample_rate_hz, fft_size, radio_centre_hz(bench, radio), sideband)
    zone = int(low // half_hz)
    if low - margin_hz < zone * half_hz or high + margin_hz > (zone + 1) * half_hz:
        edge = format_quantity(round((low + high) / 2 / half_hz) * half_hz, "Hz")
        a, b, rate = (format_quantity(f, "Hz") for f in (low, high, sample_rate_hz))
        raise InputError(
            f"A sample rate of {rate} cannot cover the band, which reaches the digitizer from {a} to "
            f"{b}: it comes within three channels of {edge}, where the spectrum folds onto itself. "
            "Choose another sample_rate, a larger fft_size or a narrower band."
        )
    if conversion is None:
        return ChannelGrid(sample_rate_hz, fft_size, nyquist_zone=zone + 1)
    return ChannelGrid(sample_rate_hz, fft_size, conversion.lo_hz, conversion.sideband, zone + 1)


def _check_reach(low: float, high: float, centre_hz: float, sample_rate_hz: float, margin_hz: float) -> None:
    reach_hz = sample_rate_hz / 2 - margin_hz
    if low < centre_hz - reach_hz or high > centre_hz + reach_hz:
        a, b, first, last, rate, centre = (
            format_quantity(f, "Hz")
            for f in (low, high, centre_hz - reach_hz, centre_hz + reach_hz, sample_rate_hz, centre_hz)
        )
        raise InputError(
            f"Complex samples at {rate} about {centre} cover {first} to {last}, but the band reaches the "
            f"digitizer from {a} to {b}. Change centre_frequency, raise sample_rate or narrow the band."
        )


def radio_centre_hz(bench: Bench, radio: ComplexDigitizerOptions) -> float:
    """The frequency at the receiver's inputs that lands on the centre of complex samples."""
    if (conversion := bench.spec.device.conversion) is None:
        return radio.centre_frequency_hz
    return conversion.lo_hz + (1 if conversion.sideband == "upper" else -1) * radio.centre_frequency_hz


def over_band(bench: Bench, grid: ChannelGrid, spectrum: Spectrum) -> Spectrum:
    """A correlator's spectrum at the receiver's input frequencies, over the band and its margins."""
    radio, (low_hz, high_hz) = grid.to_radio(spectrum), bench.spec.device.band_hz
    reach_hz = (high_hz - low_hz) / 2 + MARGIN_CHANNELS * grid.channel_hz
    kept = np.abs(radio.frequency_hz - (low_hz + high_hz) / 2) <= reach_hz
    return Spectrum(radio.frequency_hz[kept], radio.j[kept], radio.n[kept])
