"""From the digitizer's records or spectra to one capture's J'."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...analysis import Correlator, Spectrum
from ...analysis.arrays import Array, unpack
from ...analysis.measurement.channel_grid import ChannelGrid
from ...analysis.measurement.fine_spectrum import FineSpectrum, finer_grid, summarize
from ...analysis.measurement.repeats import CLIPPING_LIMIT
from ...instruments import Bench
from ...instruments.digitizer_data import DigitizerSettings, Record, Spectra, bad_driver
from ...instruments.errors import SettingLost
from ...instruments.options import ComplexDigitizerOptions, DigitizerOptions
from ..signals.bench_grid import bench_grid, over_band
from ..signals.digitizer_facts import DigitizerFacts, bench_facts
from ..signals.fine_spectra import spectrum_readback
from .open_bench import OpenBench
from .open_drivers import attributed_to

_RMS_SAMPLES = 2**16  # these give the rms of noise to 0.3 %
_RATE_TOLERANCE = 1e-6  # relative; it allows for the digits of a reply
_OFFSET_CHANNELS = 1.5  # the window spreads the digitizer's offset this far from 0 Hz
_FINE_SAMPLES = 2**18
"""The most of a record that goes into the finer spectrum. Fifty such captures show an echo of 1 %."""
_FINE_SHARE = 1 / 32
"""Beyond the first `_FINE_SAMPLES`, the share of a capture that goes into it."""


@dataclass
class Accumulator:
    """The average over a capture's records, or over its spectra."""

    bench: Bench
    settings: DigitizerSettings
    samples: int = 0
    _clipped: Array = field(default_factory=lambda: np.zeros(2))
    _correlator: Correlator | None = None
    _volts_per_code: Array = field(default_factory=lambda: np.ones(2))
    _fine: tuple[ChannelGrid, Correlator] | None = None
    _fine_samples: int = 0
    _spectra_sum: Array | float = 0.0
    _averages: float = 0.0
    _gaps: int = 0

    @property
    def grid(self) -> ChannelGrid:
        """The channels at the digitizer's sample rate."""
        return bench_grid(self.bench, self.settings.sample_rate_hz)

    @property
    def facts(self) -> DigitizerFacts:
        """What the analysis must know of the digitizer."""
        return bench_facts(self.bench, gives_spectra=self._correlator is None)

    def add(self, record: Record | Spectra) -> None:
        """Take in a record or an accumulation. No FFT segment spans two records, or a gap within one."""
        self.samples += int(record.samples)
        self._clipped += record.clipped
        if isinstance(record, Spectra):
            parts = np.column_stack([record.power, np.real(record.cross), np.imag(record.cross)])
            self._spectra_sum = self._spectra_sum + record.averages * parts.astype(float)
            self._averages += record.averages
        else:
            self._correlate(record)

    def _correlate(self, record: Record) -> None:
        stretches = record.stretches
        part = max(stretches, key=len)[:_FINE_SAMPLES]
        if self._correlator is None:
            # One thread: the other core is reading the next record.
            self._correlator = self.grid.correlator(threads=1)
            self._volts_per_code = np.array(record.volts_per_code)
            low_hz, high_hz = self.bench.spec.device.band_hz
            channels = math.ceil((high_hz - low_hz) / self.grid.channel_hz)
            if finer := finer_grid(self.grid, channels, min(record.samples, _FINE_SAMPLES)):
                self._fine = finer, finer.correlator(threads=1)
        for stretch in stretches:
            self._correlator.add(stretch)
            self._correlator.gap()
        self._gaps += len(record.gaps)
        has_room = self._fine_samples + len(part) <= _FINE_SAMPLES + _FINE_SHARE * self.samples
        if self._fine and has_room and len(part) >= self._fine[0].fft_size:
            self._fine[1].add(part)
            self._fine[1].gap()
            self._fine_samples += len(part)

    @property
    def clipped(self) -> float:
        """The share of samples at full scale, in the worse channel."""
        return float(self._clipped.max() / self.samples)

    def result(self) -> tuple[Spectrum, tuple[float, float]]:
        """J' at the receiver's input frequencies, over the band, and each channel's rms without its offset.

        They are in V²/Hz and volts, or the same in fractions of full scale.
        """
        grid, whole = self.grid, self._whole()
        first, second = _rms(whole.frequency_hz, np.diagonal(whole.j.real, axis1=1, axis2=2), grid.channel_hz)
        return over_band(self.bench, grid, whole), (float(first), float(second))

    def _whole(self) -> Spectrum:
        if self._correlator is not None:
            return self._scaled(self._correlator.result())
        j = unpack(np.asarray(self._spectra_sum) / self._averages)
        frequency_hz = _channels_hz(len(j), self.grid.fft_size, self.settings.sample_rate_hz)
        return Spectrum(frequency_hz, j, np.full(len(j), float(self._averages)))

    def _scaled(self, spectrum: Spectrum) -> Spectrum:
        return replace(spectrum, j=spectrum.j * np.outer(self._volts_per_code, self._volts_per_code))

    def fine_spectrum(self) -> FineSpectrum | None:
        """The band in finer channels, from a few of the samples. None if the records are too short."""
        if self._fine is None or not self._fine_samples:
            return None
        grid, correlator = self._fine
        return summarize(self._scaled(grid.to_radio(correlator.result())), *self.bench.spec.device.band_hz)

    def readback(self) -> dict[str, Any]:
        """The keys that a capture's `readback` gets from its samples."""
        found = self.facts.readback()
        if self._correlator is not None:
            found |= spectrum_readback(self.grid.fft_size, self.fine_spectrum())
        if self._gaps:
            found["gaps"] = self._gaps
        return found


def _channels_hz(count: int, fft_size: int, sample_rate_hz: float) -> Array:
    """The frequencies in the samples of a spectrometer's channels."""
    first = -fft_size // 2 if count == fft_size else 0
    return (first + np.arange(count)) * sample_rate_hz / fft_size


def _rms(frequency_hz: Array, power: Array, channel_hz: float) -> Array:
    """(2,) from densities (F, 2), without the channels that hold the digitizer's offset."""
    return np.sqrt(power[np.abs(frequency_hz) > _OFFSET_CHANNELS * channel_hz].sum(axis=0) * channel_hz)


def records(open_bench: OpenBench) -> Generator[Record | Spectra, None, None]:
    """Endless records of the bench as it is now, at the held rate and on one scale. Close it after use."""
    assert open_bench.digitizer is not None
    driver, rate_hz, scale = open_bench.drivers["digitizer"], open_bench.digitizer.sample_rate_hz, None
    # A driver that streams loses no samples between its records.
    source = getattr(driver, "stream", None) if open_bench.bench.digitizer.streams else None
    with attributed_to("digitizer"), closing(source() if source else _one_by_one(driver)) as stream:
        for record in stream:
            _check_kind(record, open_bench.bench.digitizer)
            own = record.volts_per_code if isinstance(record, Record) else len(record.cross)
            scale = own if scale is None else scale
            if not math.isclose(record.sample_rate_hz, rate_hz, rel_tol=_RATE_TOLERANCE) or own != scale:
                raise SettingLost(
                    "The digitizer's sample rate or scale changed. It lost power, or someone is using it."
                )
            yield record
        raise bad_driver("a stream that ended", "records until the stream is closed")


def _one_by_one(driver: Any) -> Generator[Record | Spectra, None, None]:
    while True:
        yield driver.acquire()


def acquire(open_bench: OpenBench) -> Record | Spectra:
    """One of `records`."""
    with closing(records(open_bench)) as stream:
        return next(stream)


def _check_kind(record: Record | Spectra, options: DigitizerOptions) -> None:
    is_complex, size = isinstance(options, ComplexDigitizerOptions), options.fft_size
    if isinstance(record, Spectra):
        if len(record.cross) not in ((size,) if is_complex else (size // 2, size // 2 + 1)):
            wanted = f"{size if is_complex else size // 2} channels, or correct fft_size"
            raise bad_driver(f"spectra of {len(record.cross)} channels", wanted)
    elif not isinstance(record, Record):
        raise bad_driver(f"a {type(record).__name__}", "a Record or a Spectra")
    elif is_complex and record.codes.dtype.kind != "c":
        raise bad_driver("real samples", "complex samples about its centre_frequency")
    elif record.codes.dtype.kind == "c" and not is_complex:
        wanted = "real samples, or derive its Options from ComplexDigitizerOptions"
        raise bad_driver("complex samples with no centre frequency", wanted)
    elif max(map(len, record.stretches)) < size:
        raise bad_driver(f"a record with no {size} samples in a row", "a longer one, or reduce fft_size")


def converter_rms(record: Record | Spectra, options: DigitizerOptions) -> Array:
    """(2,) the rms that each channel's converter sees, without its offset. I and Q have a converter each."""
    if isinstance(record, Spectra):
        frequency_hz = _channels_hz(len(record.cross), options.fft_size, record.sample_rate_hz)
        rms = _rms(frequency_hz, record.power, record.sample_rate_hz / options.fft_size)
    else:
        rms = record.codes[:_RMS_SAMPLES].std(axis=0) * record.volts_per_code
    return rms / math.sqrt(2) if isinstance(options, ComplexDigitizerOptions) else rms


def is_clipping(record: Record | Spectra) -> Array:
    """(2,) whether each channel has more samples at full scale than a capture may have."""
    return np.array(record.clipped) > CLIPPING_LIMIT * record.samples
