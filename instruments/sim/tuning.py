"""The receiver's band, and a sample rate that keeps it within one Nyquist zone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats import InputError
from .rig import RadioSetting
from .scenario import RADIOS, Scenario

HALF_BAND_HZ = 10e6
# Flat far enough beyond the band that a channel at its edge does not see the skirt.
_HALF_FLAT_HZ = 12.5e6
HALF_PASSBAND_HZ = 14e6
_SPARE_IF_HZ = 31e6


@dataclass(frozen=True)
class _Sampling:
    rates_hz: tuple[float, ...]
    record_length: int
    fft_size: int
    lengths: tuple[int, ...] = ()
    """Where the instrument has only some."""


_SAMPLING = {
    "keysight-infiniivision": _Sampling((500e6, 400e6, 312.5e6, 250e6, 200e6), 1_000_000, 512),
    "rigol-ds1000z": _Sampling((500e6, 250e6), 600_000, 512, (6_000, 60_000, 600_000, 6_000_000)),
    "rigol-dho": _Sampling((500e6, 200e6), 1_000_000, 512, (10_000, 100_000, 1_000_000)),
    "siglent-sds": _Sampling((500e6, 200e6), 1_000_000, 512, (10_000, 100_000, 1_000_000)),
    "tektronix": _Sampling((625e6, 312.5e6, 250e6), 1_000_000, 512),
    "rs-rtb": _Sampling((1.25e9 / 3,), 1_000_000, 512, (10_000, 100_000, 1_000_000)),
    "red-pitaya": _Sampling((125e6,), 16_384, 128, (16_384,)),
    **dict.fromkeys(RADIOS, _Sampling((30.72e6,), 262_144, 64)),
}


@dataclass(frozen=True)
class Tuning:
    """Where the signal is, before and after the receiver, and how it is sampled."""

    centre_hz: float
    lo_hz: float
    """Zero with no conversion."""
    lower_sideband: bool
    sample_rate_hz: float
    record_length: int
    fft_size: int

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band that the bench file states."""
        return self.centre_hz - HALF_BAND_HZ, self.centre_hz + HALF_BAND_HZ

    def across(self, frequency_hz: NDArray[Any]) -> NDArray[Any]:
        """−1 to 1 across the band. It levels off far outside, so that slopes stay passive."""
        return np.clip((frequency_hz - self.centre_hz) / HALF_BAND_HZ, -2, 2)

    def passband(self, frequency_hz: NDArray[Any]) -> NDArray[Any]:
        """The receiver's filter, in voltage."""
        skirt = (np.abs(frequency_hz - self.centre_hz) - _HALF_FLAT_HZ) / (HALF_PASSBAND_HZ - _HALF_FLAT_HZ)
        return 0.5 + 0.5 * np.cos(np.pi * np.clip(skirt, 0, 1))

    def radio_setting(self) -> RadioSetting:
        """For a radio tuned to the middle of the band, with a gain that suits the noise source."""
        return RadioSetting(self.sample_rate_hz, self.output_hz(self.centre_hz), (20.0, 20.0))

    def unconverted(self) -> "Tuning":
        """The same band, where it does not pass through the mixer."""
        return replace(self, lo_hz=0.0, lower_sideband=False)

    def output_hz(self, frequency_hz: Any) -> Any:
        """The frequency at which an input leaves the receiver."""
        return self.lo_hz - frequency_hz if self.lower_sideband else frequency_hz - self.lo_hz

    def input_hz(self, output_hz: Any) -> Any:
        """The inverse of `output_hz`."""
        return self.lo_hz - output_hz if self.lower_sideband else output_hz + self.lo_hz

    def mixed(self, phasors: NDArray[Any]) -> NDArray[Any]:
        """Phasors on the other side of the mixer, in either direction."""
        return phasors.conj() if self.lower_sideband else phasors


def tune(scenario: Scenario) -> Tuning:
    """Sample the band directly where some rate allows, since step c cannot run through a conversion."""
    digitizer = scenario.driver("digitizer")
    sampling = _SAMPLING[digitizer or "keysight-infiniivision"]
    length = scenario.record_length or sampling.record_length
    if sampling.lengths and length not in sampling.lengths:
        valid = ", ".join(map(str, sampling.lengths))
        raise InputError(f"The simulated {digitizer} cannot record {length} samples. Choose from: {valid}.")
    baseband = digitizer == "red-pitaya" and scenario.conversion is None
    centre_hz = scenario.centre_hz or (_SPARE_IF_HZ if baseband else 136e6)
    choices = (
        [scenario.conversion]
        if scenario.conversion
        else [(0.0, "upper"), (centre_hz - _SPARE_IF_HZ, "upper")]
    )
    for lo_hz, sideband in choices:
        if sideband not in ("upper", "lower") or not lo_hz >= 0:
            raise InputError(
                f"Cannot simulate the conversion {scenario.conversion}. Give (Hz, upper or lower)."
            )
        for rate_hz in sampling.rates_hz:
            tuning = Tuning(centre_hz, lo_hz, sideband == "lower", rate_hz, length, sampling.fft_size)
            low_hz = tuning.output_hz(centre_hz) - HALF_PASSBAND_HZ
            fits = low_hz % (rate_hz / 2) + 2 * HALF_PASSBAND_HZ < rate_hz / 2
            if low_hz >= 0 and (fits or digitizer in (None, *RADIOS)):
                return tuning
    raise InputError(
        f"With this conversion, the simulated passband around {centre_hz / 1e6:g} MHz falls in no one "
        f"Nyquist zone. Put the LO {_SPARE_IF_HZ / 1e6:g} MHz below the centre for the upper sideband, "
        "or as far above it for the lower."
    )
