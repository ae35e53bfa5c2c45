"""The one mapping from frequency in the samples to radio frequency, for benches and recordings alike."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .correlator import Correlator, Spectrum

Sideband = Literal["upper", "lower"]


@dataclass(frozen=True)
class ChannelGrid:
    """How a band reaches a digitizer, and the channels into which its samples are divided."""

    sample_rate_hz: float
    fft_size: int
    lo_hz: float = 0.0
    """The local oscillator. For complex samples it is their centre frequency."""
    sideband: Sideband = "upper"
    """Lower if the band lies below the local oscillator or, for complex samples, is flipped."""
    nyquist_zone: int = 1
    """Counted from 1. Only real samples have zones."""

    def __post_init__(self) -> None:
        if self.sideband not in ("upper", "lower"):
            raise InputError(f"The sideband must be 'upper' or 'lower', not {self.sideband!r}.")
        if not isinstance(self.nyquist_zone, Integral) or self.nyquist_zone < 1:
            raise InputError(f"The Nyquist zone must be a whole number from 1 up, not {self.nyquist_zone}.")

    @property
    def channel_hz(self) -> float:
        """The spacing of the channels."""
        return self.sample_rate_hz / self.fft_size

    @property
    def is_reversed(self) -> bool:
        """Whether radio frequency falls as frequency in the samples rises, which conjugates J12.

        An even Nyquist zone does that, and so does a lower sideband. The two together cancel.
        """
        return (self.nyquist_zone % 2 == 0) != (self.sideband == "lower")

    def radio_hz(self, sampled_hz: Array) -> Array:
        """The radio frequencies that some frequencies in the samples stand for."""
        fold = -1 if self.nyquist_zone % 2 == 0 else 1
        side = -1 if self.sideband == "lower" else 1
        return self.lo_hz + side * (self.nyquist_zone // 2 * self.sample_rate_hz + fold * sampled_hz)

    def correlator(self, threads: int | None = None) -> Correlator:
        """A new correlator with these channels."""
        return Correlator(sample_rate_hz=self.sample_rate_hz, fft_size=self.fft_size, threads=threads)

    def to_radio(self, spectrum: Spectrum) -> Spectrum:
        """A correlator's spectrum on an ascending axis of radio frequency."""
        is_complex = spectrum.frequency_hz[0] < 0
        if is_complex and self.nyquist_zone != 1:
            raise InputError("Complex samples have no Nyquist zones. Give the centre frequency instead.")
        frequency_hz = self.radio_hz(spectrum.frequency_hz)
        # Channels above the LO of a lower sideband stand for no input frequency.
        kept = np.flatnonzero(is_complex | (frequency_hz >= 0))
        if len(kept) < min(2, len(frequency_hz)):
            raise InputError(
                f"The {self.sideband} sideband of {self.lo_hz:g} Hz reaches below 0 Hz. "
                "Check the sideband and the local oscillator's frequency."
            )
        if not self.is_reversed:
            return Spectrum(frequency_hz[kept], spectrum.j[kept], spectrum.n[kept])
        kept = kept[::-1]
        return Spectrum(frequency_hz[kept], np.conj(spectrum.j[kept]), spectrum.n[kept])


def to_radio_frequency(
    spectrum: Spectrum,
    *,
    sample_rate_hz: float,
    nyquist_zone: int = 1,
    lo_hz: float = 0.0,
    sideband: Sideband = "upper",
) -> Spectrum:
    """Put a correlator's spectrum on the frequency axis of the signal before mixing and sampling.

    Args:
        spectrum: As `correlate` gives it, against frequency in the samples.
        sample_rate_hz: The digitizer's rate.
        nyquist_zone: The zone of real samples, counted from 1.
        lo_hz: The local oscillator, or the centre frequency of complex samples.
        sideband: "lower" if the band lies below the local oscillator, or complex samples are flipped.

    Returns:
        The spectrum on an ascending axis. An even Nyquist zone or a lower sideband reverses the axis and
        conjugates J12; the two together cancel.
    """
    fft_size = round(sample_rate_hz / np.diff(spectrum.frequency_hz).min(initial=sample_rate_hz))
    return ChannelGrid(sample_rate_hz, fft_size, lo_hz, sideband, nyquist_zone).to_radio(spectrum)
