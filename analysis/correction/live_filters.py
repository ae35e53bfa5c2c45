"""c⁻¹ in the forms that a live signal path can use: FIR taps, and a table of integers."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, inverse, product
from ..errors import InputError
from ..measurement.channel_grid import ChannelGrid
from ..solution.calibration import Calibration
from .samples import inverse_response

_BINS_PER_TAP = 8
"""c⁻¹ is sampled this finely, so that the tail of its impulse response does not wrap round into the taps."""


@dataclass(frozen=True, eq=False)
class Shortfall:
    """How far a correction is from c⁻¹ at F frequencies. The calibration's own error is not in it."""

    cross_polarization: Array
    """(F,) a power ratio, as `leftover` defines it."""
    gain_error_db: Array
    """(F,)"""


def leftover(correction: Array, c: Array) -> Shortfall:
    """What a correction (F, 2, 2) leaves of a receiver's c (F, 2, 2).

    With E = correction · c and t = tr E / 2, the cross-polarization is ‖E − tI‖² / (2|t|²). A rotation by δ
    gives tan²δ. A phase that both outputs share costs nothing.
    """
    left = product(correction, c)
    common = (left[:, 0, 0] + left[:, 1, 1]) / 2
    stray = left - common[:, None, None] * np.eye(2)
    power = np.abs(common) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (np.abs(stray) ** 2).sum(axis=(1, 2)) / (2 * power)
        return Shortfall(np.where(power > 0, ratio, 1.0), 10 * np.log10(power))


def fir_taps(calibration: Calibration, grid: ChannelGrid) -> tuple[Array, Shortfall]:
    """Filters that apply c⁻¹ to complex samples, with as many taps as the grid has channels.

    Output i is the sum over j of input j filtered by `taps[:, i, j]`. It is delayed by half the taps. What
    lies outside the trusted channels is removed. The shortfall is that at the trusted channels.
    """
    from scipy.signal.windows import tukey

    count, rate_hz = grid.fft_size, grid.sample_rate_hz
    offset_hz = calibration.frequency_hz - grid.lo_hz
    inside = calibration.trusted & calibration.solved & (np.abs(offset_hz) < rate_hz / 2)
    if inside.sum() < 2:
        raise InputError(
            f"The samples cover {grid.lo_hz - rate_hz / 2:.10g} to {grid.lo_hz + rate_hz / 2:.10g} Hz, where "
            "the calibration has fewer than two trusted channels. Check the centre frequency and the "
            "sample rate.",
            "centre_frequency",
            "sample_rate",
        )
    frequency_hz = grid.lo_hz + np.fft.fftfreq(_BINS_PER_TAP * count, 1 / rate_hz)
    impulse = np.fft.ifft(inverse_response(calibration, frequency_hz), axis=0)
    # A window that is flat over its middle half leaves a delay of a few samples untouched.
    taps = impulse[np.arange(count) - count // 2] * tukey(count, 0.5, sym=count % 2 == 1)[:, None, None]
    step = np.exp(-2j * np.pi * offset_hz[inside] / rate_hz)
    achieved = np.polynomial.polynomial.polyval(step, taps).transpose(2, 0, 1)
    # The samples of a flipped band are the conjugates of the voltages.
    return taps.conj() if grid.is_reversed else taps, leftover(achieved, calibration.c[inside])


def integer_table(response: Array, bits: int) -> tuple[Array, float, Shortfall]:
    """Round c⁻¹ (F, 2, 2) to signed integers, with one scale for the whole band.

    Gives the integers as complex numbers, the scale by which c⁻¹ was multiplied, and the shortfall at the
    channels where c⁻¹ is not zero.
    """
    largest = max(np.abs(response.real).max(), np.abs(response.imag).max())
    scale = float((2 ** (bits - 1) - 1) / largest)
    table, used = np.round(scale * response), response.any(axis=(1, 2))
    return table, scale, leftover(table[used] / scale, inverse(response[used]))
