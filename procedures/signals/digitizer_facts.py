"""What a capture's `readback` says of its digitizer, so that a run can be solved without the driver."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ...analysis.arrays import Array
from ...analysis.measurement.validity import FULL_SCALE_SQUARED, VOLTS_SQUARED
from ...instruments import Bench
from ...instruments.options import ComplexDigitizerOptions
from ...store import Capture
from .bench_grid import radio_centre_hz

_KEY = "digitizer"
_CENTRE_CHANNELS = 2.5
"""To each side. The window spreads an offset over one channel, and its slow wander over one more."""


@dataclass(frozen=True)
class DigitizerFacts:
    """The defaults are those of an oscilloscope."""

    unit: str = VOLTS_SQUARED
    """Of J'."""
    keeps_phase: bool = True
    """Whether the phase between its channels is the same each time that it is opened."""
    gives_spectra: bool = False
    """If so, the shape of its channels is unknown."""
    centre_hz: float | None = None
    """For complex samples, the frequency at the receiver's inputs that lands on their centre."""
    centre_reach_hz: float = 0.0
    """How far to each side of that the channels are left out."""
    iq_rejection_db: float | None = None
    """For complex samples, as declared."""
    half_span_hz: float = 0.0
    """How far complex samples reach to each side of their centre."""

    @property
    def is_relative(self) -> bool:
        """Whether it has no voltage scale."""
        return self.unit == FULL_SCALE_SQUARED

    @property
    def gain_unit(self) -> str:
        """That of c, in words."""
        return "relative gain, in full scales per volt" if self.is_relative else "voltage gain"

    def at_centre(self, frequency_hz: Array) -> Array:
        """(F,) the channels that hold the mixer's offset, or the notch that removes it."""
        if self.centre_hz is None:
            return np.zeros(np.shape(frequency_hz), bool)
        return np.abs(frequency_hz - self.centre_hz) <= self.centre_reach_hz

    def readback(self) -> dict[str, Any]:
        """The keys to add to a capture's `readback`. An oscilloscope adds none."""
        return {} if self == DigitizerFacts() else {_KEY: asdict(self)}


def bench_facts(bench: Bench, *, gives_spectra: bool = False) -> DigitizerFacts:
    """From the bench file. A bench that was read without its drivers gives the defaults."""
    options = bench.options("digitizer")
    if options is None:
        return DigitizerFacts()
    common = (VOLTS_SQUARED if options.in_volts else FULL_SCALE_SQUARED, options.keeps_phase, gives_spectra)
    if not isinstance(options, ComplexDigitizerOptions):
        return DigitizerFacts(*common)
    channel_hz = options.sample_rate_hz / options.fft_size
    reach_hz = _CENTRE_CHANNELS * channel_hz + options.centre_width_hz / 2
    centre_hz, half_span_hz = radio_centre_hz(bench, options), options.sample_rate_hz / 2
    return DigitizerFacts(*common, centre_hz, reach_hz, options.iq_rejection_db, half_span_hz)


def logged_facts(captures: Sequence[Capture]) -> DigitizerFacts:
    """From the captures of one run."""
    stored = captures[0].readback.get(_KEY) if captures else None
    if not isinstance(stored, Mapping):
        return DigitizerFacts()
    return DigitizerFacts(**{f.name: stored[f.name] for f in fields(DigitizerFacts) if f.name in stored})
