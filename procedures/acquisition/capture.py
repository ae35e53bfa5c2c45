"""From the digitizer's records to one capture's J'."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis import Correlator, Spectrum
from ...analysis.arrays import Array
from ...analysis.measurement.channel_grid import ChannelGrid
from ...analysis.measurement.fine_spectrum import FineSpectrum, finer_grid, summarize
from ...analysis.measurement.repeats import CLIPPING_LIMIT
from ...instruments import Bench
from ...instruments.errors import SettingLost
from ...instruments.roles import DigitizerSettings, Record
from ..signals.bench_grid import bench_grid, over_band
from .open_bench import OpenBench

_RMS_SAMPLES = 2**16  # these give the rms of noise to 0.3 %
_RATE_TOLERANCE = 1e-6  # relative; it allows for the digits of a reply
_OFFSET_CHANNELS = 2  # the window spreads the digitizer's offset over these
_FINE_SAMPLES = 2**18
"""The most of a record that goes into the finer spectrum. Fifty such captures show an echo of 1 %."""
_FINE_SHARE = 1 / 32
"""Beyond the first `_FINE_SAMPLES`, the share of a capture that goes into it."""


@dataclass
class Accumulator:
    """The average over a capture's records."""

    bench: Bench
    settings: DigitizerSettings
    samples: int = 0
    _clipped: Array = field(default_factory=lambda: np.zeros(2))
    _correlator: Correlator | None = None
    _volts_per_code: Array = field(default_factory=lambda: np.ones(2))
    _fine: tuple[ChannelGrid, Correlator] | None = None
    _fine_samples: int = 0

    @property
    def grid(self) -> ChannelGrid:
        """The channels at the digitizer's sample rate."""
        return bench_grid(self.bench, self.settings.sample_rate_hz)

    def add(self, record: Record) -> None:
        """Correlate a record. No FFT segment spans two records."""
        if self._correlator is None:
            # One thread: the other core is reading the next record.
            self._correlator = self.grid.correlator(threads=1)
            self._volts_per_code = np.array(record.volts_per_code)
            low_hz, high_hz = self.bench.spec.device.band_hz
            channels = math.ceil((high_hz - low_hz) / self.grid.channel_hz)
            if finer := finer_grid(self.grid, channels, min(len(record.codes), _FINE_SAMPLES)):
                self._fine = finer, finer.correlator(threads=1)
        self._correlator.add(record.codes)
        self._correlator.gap()
        self.samples += len(record.codes)
        self._clipped += record.clipped
        part = record.codes[:_FINE_SAMPLES]
        if self._fine and self._fine_samples + len(part) <= _FINE_SAMPLES + _FINE_SHARE * self.samples:
            self._fine[1].add(part)
            self._fine[1].gap()
            self._fine_samples += len(part)

    @property
    def clipped(self) -> float:
        """The share of samples at full scale, in the worse channel."""
        return float(self._clipped.max() / self.samples)

    def result(self) -> tuple[Spectrum, tuple[float, float]]:
        """J' in V²/Hz at the receiver's input frequencies, over the band, and each channel's rms volts."""
        assert self._correlator is not None
        grid, whole = self.grid, self._correlator.result()
        whole = replace(whole, j=whole.j * np.outer(self._volts_per_code, self._volts_per_code))
        rms_v = np.sqrt(np.diagonal(whole.j[_OFFSET_CHANNELS:].real.sum(axis=0)) * grid.channel_hz)
        return over_band(self.bench, grid, whole), (float(rms_v[0]), float(rms_v[1]))

    def fine_spectrum(self) -> FineSpectrum | None:
        """The band in finer channels, from a few of the samples. None if the records are too short."""
        if self._fine is None:
            return None
        grid, correlator = self._fine
        whole = grid.to_radio(correlator.result())
        whole = replace(whole, j=whole.j * np.outer(self._volts_per_code, self._volts_per_code))
        return summarize(whole, *self.bench.spec.device.band_hz)


def acquire(open_bench: OpenBench, first: Record | None = None) -> Record:
    """A record, which must be at the held rate and on the scale of the capture's first."""
    record = open_bench.drivers["digitizer"].acquire()
    assert open_bench.digitizer is not None
    if not math.isclose(
        record.sample_rate_hz, open_bench.digitizer.sample_rate_hz, rel_tol=_RATE_TOLERANCE
    ) or (first is not None and record.volts_per_code != first.volts_per_code):
        raise SettingLost(
            "The digitizer's sample rate or scale changed. It lost power, or someone is using it.",
            instrument="digitizer",
        )
    return record


def rms_v(record: Record) -> Array:
    """(2,) each channel's rms volts without its offset, from the start of a record."""
    return record.codes[:_RMS_SAMPLES].std(axis=0) * record.volts_per_code


def is_clipping(record: Record) -> Array:
    """(2,) whether each channel has more samples at full scale than a capture may have."""
    return np.array(record.clipped) > CLIPPING_LIMIT * len(record.codes)
