"""The slope of a phase against frequency."""

import numpy as np

from ..arrays import Array

_LONGEST_SEARCH = 2**21
"""About the most points in the FFT that finds the strongest delay."""
_OVERSAMPLING = 8
"""With this padding, the nearest delay of the FFT is within 1/16 of a turn across the band."""


def fit_delay_s(frequency_hz: Array, values: Array) -> float | None:
    """The slope of arg(values) against ω, from a straight line with equal weights.

    The phase is unwrapped about the strongest delay, not from neighbour to neighbour, so that gaps and
    wild channels cannot add a turn. None with fewer than two usable channels.
    """
    usable = np.isfinite(values) & (values != 0)
    if usable.sum() < 2:
        return None
    offset_hz = frequency_hz[usable] - frequency_hz[usable][0]
    phasors = values[usable] / np.abs(values[usable])
    spacing_hz = max(np.median(np.diff(offset_hz)), _OVERSAMPLING * offset_hz[-1] / _LONGEST_SEARCH)
    cells = np.rint(offset_hz / spacing_hz).astype(int)
    grid = np.zeros(1 << int(_OVERSAMPLING * (cells[-1] + 1) - 1).bit_length(), complex)
    np.add.at(grid, cells, phasors)
    delay_s = np.fft.fftfreq(grid.size, spacing_hz)[np.argmax(np.abs(np.fft.fft(grid)))]
    omega = 2 * np.pi * (offset_hz - offset_hz.mean())
    for _ in range(2):
        flat = phasors * np.exp(-1j * omega * delay_s)
        delay_s += omega @ np.angle(flat * np.conj(flat.sum())) / (omega @ omega)
    return float(delay_s)
