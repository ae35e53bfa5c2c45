"""A finer spectrum of a few of a capture's samples, which shows what its own channels average away."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..arrays import Array, pack
from .channel_grid import ChannelGrid
from .correlator import MAX_FFT_SIZE, Spectrum
from .output_delay import coherence, strongest_delay

_MOST_REFINEMENT = 32
"""With 1 MHz channels, this shows an echo of up to 10 µs, which is a kilometre of cable and back."""
_LEAST_REFINEMENT = 2
_MOST_CHANNELS = 2**14
"""Bounds what is logged with a capture."""
_FEWEST_LENGTHS = 2
"""A record must hold this many fine segments end to end."""


@dataclass(frozen=True, eq=False)
class FineSpectrum:
    """What is kept of the finer spectrum, at F evenly spaced radio frequencies."""

    first_hz: float
    spacing_hz: float
    power: Array
    """(F, 2) each output's, in the unit of the capture's J'."""
    n: float
    """Independent samples in each channel."""
    delay_s: float | None
    """The slope of arg J12 against ω, or None if the outputs share no signal."""
    coherence: float
    """The band's mean coherence at that delay."""


def finer_grid(grid: ChannelGrid, channels: int, record_length: int) -> ChannelGrid | None:
    """The finer grid for a capture that keeps so many channels. None if its records allow none."""
    most = min(
        _MOST_REFINEMENT,
        _MOST_CHANNELS // max(channels, 1),
        record_length // (_FEWEST_LENGTHS * grid.fft_size),
        MAX_FFT_SIZE // grid.fft_size,
    )
    if most < _LEAST_REFINEMENT:
        return None
    return replace(grid, fft_size=grid.fft_size * 2 ** (most.bit_length() - 1))


def summarize(spectrum: Spectrum, low_hz: float, high_hz: float) -> FineSpectrum | None:
    """What is kept of a spectrum on the finer grid, between two radio frequencies."""
    kept = (spectrum.frequency_hz >= low_hz) & (spectrum.frequency_hz <= high_hz)
    if kept.sum() < 2:
        return None
    frequency_hz, j, n = spectrum.frequency_hz[kept], spectrum.j[kept], spectrum.n[kept]
    spacing_hz = float(frequency_hz[1] - frequency_hz[0])
    delay_s, strength = strongest_delay(coherence(j[:, 0, 1], j), 1 / n, spacing_hz) or (None, 0.0)
    return FineSpectrum(
        float(frequency_hz[0]), spacing_hz, pack(j)[:, :2], float(n.mean()), delay_s, strength
    )


def clearest_delay_s(spectra: Sequence[FineSpectrum]) -> float | None:
    """The delay between the outputs in the spectrum where they share most. None if they share nothing."""
    return max(spectra, key=lambda spectrum: spectrum.coherence).delay_s if spectra else None
