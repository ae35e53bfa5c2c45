"""Short captures through the digitizer, which compare settings without knowing the receiver's c."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ...analysis import Spectrum
from ...analysis.arrays import Array, pack, trace
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...analysis.measurement.fine_spectrum import FineSpectrum
from ...analysis.measurement.wishart import ORTHONORMAL
from ..acquisition.capture import Accumulator, converter_rms, is_clipping, records
from ..acquisition.open_bench import OpenBench
from ..acquisition.ranging import needed_range_v
from ..controls import Controls
from ..plan import Purpose, Setting, Step
from ..planning.step_checks import check_step
from ..signals.injection import injected
from ..signals.tone_level import ROOM_K

_SEGMENTS, _MOST_SAMPLES = 1000, 2**22
"""A thousand FFT segments give each channel's power to about 3 %. The limit keeps a large FFT quick."""
_DETECTION_SIGMAS = 7
"""A source is detected if it raises an output by this many standard deviations, which noise never does."""
_SAME_POLARIZATION = 0.97
"""The cosine between two captures' matrices. One input against both gives 0.5, and against the other 0."""
_SAME_POWER = (0.7, 1.4)
"""Within 1.5 dB: more than a receiver drifts during a check, and less than a moved switch changes."""
_ROOM, _MOST_WASTED = 1.3, 4
"""A guessed range allows for a second channel that is 2.3 dB stronger, and may waste two bits."""
_NOISE_SPAN = 9
"""Noise spans about nine times its rms value."""


@dataclass(frozen=True, eq=False)
class QuickCapture:
    """What the digitizer shows of one setting, less the source off."""

    excess: Array
    """(F, 2, 2) in units of each output's own noise, so that unequal gains do not count."""
    detected: Array
    """For each output, whether the source stands clear of the noise."""
    gain: float
    """Power out over the power that the bench file says went in. It leaves out a radio's own gain."""
    strength: float
    """The same, from `excess`."""
    bits: Array
    """How many of each channel's are in use."""
    clipping: Array
    fine: FineSpectrum | None
    peak_hz: float
    """The channel that the source raises most."""

    @property
    def power(self) -> Array:
        """(2,) each output's excess power over the band, in units of its own noise."""
        return pack(self.excess)[:, :2].mean(axis=0)

    def resembles(self, other: "QuickCapture") -> bool:
        """In polarization, whatever the level."""
        a, b = (pack(capture.excess) * ORTHONORMAL for capture in (self, other))
        return bool((a * b).sum() > _SAME_POLARIZATION * np.sqrt((a * a).sum() * (b * b).sum()))

    def equals(self, other: "QuickCapture") -> bool:
        """In polarization and in level."""
        low, high = (ratio * other.power.sum() for ratio in _SAME_POWER)
        return self.resembles(other) and low < self.power.sum() < high


class QuickCapturer:
    """Takes the range that some settings need, and a capture of the last of them with the source off.

    With `in_one_visit`, each setting is also captured while it is connected, to save an operator a round.
    """

    def __init__(
        self,
        open_bench: OpenBench,
        controls: Controls,
        settings: Iterable[Setting],
        *,
        in_one_visit: bool = False,
    ) -> None:
        self.open_bench, self.bench, self.controls = open_bench, open_bench.bench, controls
        settings = list(settings)
        self._purpose: Purpose = "diode" if settings[-1].diode else "fixture"
        for setting in settings:
            check_step(self.bench, Step("capture", setting, purpose=self._purpose))
        self.needed_v = np.zeros(2)
        """The peak volts that the settings need. Zero if the bench file states the range."""
        self._taken: dict[Setting, tuple[Accumulator, Array, Array]] = {}
        if in_one_visit:
            self._range_and_capture(settings)
        elif self.bench.digitizer.range_v is None:
            for setting in settings:
                controls.pause()
                self.needed_v = needed_range_v(open_bench, setting, self.needed_v)
            self._set_range(self.needed_v)
        self._off = _spectrum(self._measure(replace(settings[-1], on=False, diode=False), None)[0]).j
        self.floor = pack(self._off)[:, :2].mean(axis=0)
        """Each output's own noise."""

    def _set_range(self, range_v: Array) -> Array:
        return np.array(self.open_bench.set_range((float(range_v[0]), float(range_v[1]))).range_v)

    def _range_and_capture(self, settings: Iterable[Setting]) -> None:
        """Guess from the first setting that both channels need the same range, with some room to spare."""
        is_automatic, held_v = self.bench.digitizer.range_v is None, np.zeros(2)
        for setting in settings:
            self.controls.pause()
            if is_automatic:
                self.needed_v = needed_range_v(self.open_bench, setting, self.needed_v)
                fits = (self.needed_v <= held_v).all()
                held_v = self._set_range(held_v if fits else np.full(2, _ROOM * self.needed_v.max()))
            self._taken[setting] = self._measure(setting, None)
        if is_automatic and (_MOST_WASTED * self.needed_v < held_v).any():
            self._set_range(self.needed_v)

    def capture(self, setting: Setting, overrides: Mapping[str, int] | None = None) -> QuickCapture:
        """`overrides` puts some switches elsewhere than the setting has them."""
        taken = None if overrides else self._taken.pop(setting, None)
        if taken is None or taken[0].settings != self.open_bench.digitizer:
            taken = self._measure(setting, overrides)
        average, bits, clipping = taken
        spectrum = _spectrum(average)
        excess, centre_hz = spectrum.j - self._off, np.mean(self.bench.spec.device.band_hz, keepdims=True)
        variance = 2 * CHANNEL_CORRELATION * pack(self._off)[:, :2] ** 2 / spectrum.n[:, None]
        detected = pack(excess)[:, :2].sum(axis=0) > _DETECTION_SIGMAS * np.sqrt(variance.sum(axis=0))
        channel_hz = average.grid.channel_hz
        # No file says what the internal diode puts in.
        sent = (
            np.full((1, 2, 2), np.nan)
            if setting.diode
            else injected(self.bench, setting, centre_hz, ROOM_K, channel_hz)
        )
        # A tone is whole in the channels that were kept; noise is judged over the band alone.
        low_hz, high_hz = self.bench.spec.device.band_hz
        counted = (np.abs(spectrum.frequency_hz - centre_hz) <= (high_hz - low_hz + channel_hz) / 2) | (
            setting.source == "generator"
        )
        put_in = trace(sent)[0] * (counted.sum() if setting.source == "noise" else 1)
        scale = np.sqrt(np.maximum(self.floor, 1e-60))  # a dead output must not divide by zero
        relative = excess[counted] / np.outer(scale, scale)
        shown = excess[counted] * self._to_one_scale()
        gain, strength = (float(trace(j).sum() / put_in) for j in (shown, relative))
        peak_hz = float(spectrum.frequency_hz[counted][np.argmax(trace(relative))])
        fine = average.fine_spectrum()
        return QuickCapture(relative, detected, gain, strength, bits, clipping, fine, peak_hz)

    def _to_one_scale(self) -> Array | float:
        """(2, 2) refers fractions of full scale to a gain of 0 dB, so that captures at any gain compare."""
        assert self.open_bench.digitizer is not None
        range_v = self.open_bench.digitizer.range_v
        return 1.0 if self.bench.digitizer.in_volts else np.outer(range_v, range_v)

    def _measure(
        self, setting: Setting, overrides: Mapping[str, int] | None
    ) -> tuple[Accumulator, Array, Array]:
        check_step(self.bench, Step("capture", setting, purpose=self._purpose))
        self.open_bench.apply(setting, overrides)
        assert self.open_bench.digitizer is not None
        average = Accumulator(self.bench, self.open_bench.digitizer)
        with closing(records(self.open_bench)) as stream:
            while True:
                self.controls.pause()
                average.add(record := next(stream))
                if average.samples >= min(_SEGMENTS * self.bench.digitizer.fft_size, _MOST_SAMPLES):
                    break
        self.open_bench.read_back(setting)
        bits = np.log2(
            np.maximum(_NOISE_SPAN * converter_rms(record, self.bench.digitizer) / record.step_v, 1)
        )
        return average, bits, is_clipping(record)


def _spectrum(average: Accumulator) -> Spectrum:
    """Without the channels at a radio's centre, whose offset would pass for the receiver's noise."""
    whole = average.result()[0]
    kept = ~average.facts.at_centre(whole.frequency_hz)
    return Spectrum(whole.frequency_hz[kept], whole.j[kept], whole.n[kept])
