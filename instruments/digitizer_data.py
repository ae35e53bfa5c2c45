"""What a digitizer's driver returns. A value that cannot be used raises `BenchFault`.

A digitizer whose `Options` has `in_volts = False` has no voltage scale. Wherever this module says volts, it
gives fractions of full scale.
"""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import BenchFault

_ROUNDING = 1e-3
"""Relative. Fixed-point sums can leave a fully coherent |J12|² a little above J11 J22."""


@dataclass(frozen=True)
class DigitizerSettings:
    """What decides a digitizer's gain and phase, as read back."""

    sample_rate_hz: float
    range_v: tuple[float, float]
    """The peak voltage at which each channel clips.

    Without a voltage scale it is relative: 1 at a gain of 0 dB, and 0.1 at a gain of 20 dB.
    """

    def __post_init__(self) -> None:
        _check_numbers(self, sample_rate_hz=1, range_v=2)


@dataclass(frozen=True, eq=False)
class Record:
    """Samples of both channels, from one trigger or one stretch of a stream."""

    codes: NDArray[Any]
    """Integers, floats or complex numbers, (samples, 2). Volts are codes × volts_per_code, less a constant.

    Complex samples are I + jQ, so a tone above the centre frequency turns anticlockwise. Their size is the
    rms voltage.
    """
    volts_per_code: tuple[float, float]
    step_v: tuple[float, float]
    """The converter's own step, which is coarser than a code where samples are padded to 16 bits."""
    sample_rate_hz: float
    clipped: tuple[int, int]
    """How many samples of each channel are at or beyond full scale."""
    gaps: tuple[int, ...] = ()
    """In rising order, the index of each sample that does not follow the one before, as after an overflow."""

    def __post_init__(self) -> None:
        codes = self.codes
        _check_array("codes", codes, "iufc", "real or complex samples")
        if codes.ndim != 2 or codes.shape[1] != 2 or not codes.size:
            raise bad_driver(f"codes of the shape {codes.shape}", "the shape (samples, 2)")
        _check_numbers(self, volts_per_code=2, step_v=2, sample_rate_hz=1, clipped=2)
        if not np.all(self.volts_per_code):
            raise bad_driver(f"volts_per_code = {self.volts_per_code!r}", "a scale that is not zero")
        edges = (0, *self.gaps, len(codes))
        if not all(isinstance(end, Integral) and start < end for start, end in pairwise(edges)):
            raise bad_driver(f"gaps = {self.gaps!r}", "rising indices that lie within the record")

    @property
    def samples(self) -> int:
        """How many each channel has."""
        return len(self.codes)

    @property
    def stretches(self) -> list[NDArray[Any]]:
        """The codes between the gaps."""
        return np.split(self.codes, self.gaps)


@dataclass(frozen=True, eq=False)
class Spectra:
    """One accumulation of a spectrometer, over F channels that are `sample_rate_hz / fft_size` apart.

    From real samples the channels begin at 0 Hz, and F is half of `fft_size`, or one more. From complex
    samples they rise from minus half the sample rate, and F is `fft_size`.
    """

    power: NDArray[Any]
    """(F, 2) each input's density in V²/Hz. Its sum, times the channels' spacing, is the mean square."""
    cross: NDArray[Any]
    """(F,) complex: input 1 times the conjugate of input 2, on the same scale."""
    averages: float
    """How many independent spectra were averaged."""
    step_v: tuple[float, float]
    """The converter's step."""
    sample_rate_hz: float
    samples: int
    """How many samples of each input went into it."""
    clipped: tuple[int, int]
    """How many of those were at or beyond full scale."""

    def __post_init__(self) -> None:
        power, cross = self.power, self.cross
        _check_array("power", power, "iuf", "real numbers")
        _check_array("cross", cross, "c", "complex numbers")
        if cross.ndim != 1 or power.shape != (len(cross), 2):
            given = f"power of the shape {power.shape} and cross of the shape {cross.shape}"
            raise bad_driver(given, "the shapes (channels, 2) and (channels,)")
        _check_numbers(self, averages=1, step_v=2, sample_rate_hz=1, samples=1, clipped=2)
        if self.averages < 1 or self.samples < 1:
            raise bad_driver(f"averages = {self.averages} and samples = {self.samples}", "1 or more of each")
        if (power < 0).any() or (np.abs(cross) ** 2 > (1 + _ROUNDING) * power.prod(1, dtype=float)).any():
            raise bad_driver(
                "a negative power, or a cross product above the powers, as when an accumulator overflows",
                "all of them on one scale, from a shorter accumulation if necessary",
            )


def _check_array(name: str, values: Any, kinds: str, wanted: str) -> None:
    if not isinstance(values, np.ndarray):
        raise bad_driver(f"{name} as a {type(values).__name__}", "a numpy array")
    if values.dtype.kind not in kinds:
        raise bad_driver(f"{name} of the type {values.dtype}", wanted)
    if values.dtype.kind in "fc" and not _is_finite(values):
        raise bad_driver(f"{name} with values that are NaN or infinite", "a number for every one")


def _is_finite(values: NDArray[Any]) -> bool:
    # The sum of squares is much the quickest test. It can also overflow, so a failure is tested in full.
    flat = values.ravel("K")
    return bool(np.isfinite(np.vdot(flat, flat)) or np.isfinite(values).all())


def _check_numbers(record: object, **counts: int) -> None:
    """Each named field must hold so many finite real numbers. One number may stand for both channels."""
    for name, count in counts.items():
        given = getattr(record, name)
        values = np.asarray(given)
        if values.dtype.kind not in "iuf" or values.size not in (1, count) or not np.isfinite(values).all():
            each = " for each channel" if count > 1 else ""
            raise bad_driver(f"{name} = {given!r}", f"a finite real number{each}")


def bad_driver(given: str, wanted: str) -> BenchFault:
    """The fault for something that a digitizer's driver must not return."""
    return BenchFault(
        f"The digitizer's driver gave {given}. Change it to give {wanted}.", instrument="digitizer"
    )
