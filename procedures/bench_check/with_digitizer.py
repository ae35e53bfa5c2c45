"""Walking a bench's routes with the digitizer, and naming what is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ...analysis.measurement.fine_spectrum import clearest_delay_s
from ...analysis.measurement.output_delay import OutputDelay
from ...analysis.measurement.ripple import find_echoes
from ...analysis.measurement.validity import gains_in_words
from ...formats import format_quantity
from ...instruments import Bench
from ..acquisition.open_bench import OpenBench
from ..controls import Controls
from ..plan import Setting
from ..planning.routing import is_cabled_by_hand, switch_positions
from ..signals.bench_grid import bench_grid
from ..signals.digitizer_facts import bench_facts
from ..signals.injection import transmission
from ..signals.tone_level import attenuator_settings_db, centre_tone, required_generator
from .findings import (
    FAR_WEAKER,
    Finding,
    between,
    crossed_cables,
    gain_kind,
    or_stuck,
    suspects,
    swap_and_bypass,
    tone_gain,
    until_a_fault,
)
from .quick_capture import QuickCapture, QuickCapturer
from .with_voltmeter import narrow_by_leakage

_FEWEST_BITS = 5
"""With fewer in use, quantization adds over 0.5 % to the strongest state's power, and more to the others'."""
_DEAD_FLOOR = 0.1
"""An output with no source and 10 dB less noise than the other has lost its amplifier or its cable."""
_DISTINCT_ROUTES = 0.8
"""Routes whose waves overlap by less than this, in power, must give different polarizations."""
_TRIED_STEPS_DB = (1, 2, 4, 10)
"""Each puts in one section of a usual step attenuator. Larger steps would bury the noise source."""
_STEP_TOLERANCE_DB = 0.3
"""About a step attenuator's specified accuracy, and well under its smallest section."""
_NOISE_DRIFT = 0.03
"""The share by which the receiver's own noise may drift during a check."""
_TONE_WITHIN = 2
"""In channels. Further off, a tone's power begins to leave the channels that are summed for it."""


class WiringCheck:
    """Captures every route when it is made, with the noise source or, failing that, a tone."""

    def __init__(self, open_bench: OpenBench, controls: Controls) -> None:
        self.open_bench, self.bench, self.controls = open_bench, open_bench.bench, controls
        bench = self.bench
        self.by_noise = "noise_source" in bench.instruments
        self.has_tone = "generator" in bench.instruments and bench.spec.levels.tone_dbm is not None
        source = Setting(on=True) if self.by_noise else _tone(bench)
        self.settings = {route: replace(source, route=route) for route in bench.routes}
        if is_cabled_by_hand(bench):
            self.capturer = QuickCapturer(open_bench, controls, self.settings.values(), in_one_visit=True)
        else:
            # Backwards, so that the ranging ends on the route that comes first.
            self.capturer = QuickCapturer(open_bench, controls, reversed(self.settings.values()))
        self.captures = {route: self.capturer.capture(setting) for route, setting in self.settings.items()}
        self.main = "input1" if "input1" in bench.routes else next(iter(bench.routes))

    @property
    def noise_gain(self) -> float | None:
        """From the noise source on the main route to the digitizer, in power."""
        return self.captures[self.main].gain if self.by_noise else None

    def findings(self) -> Iterator[Finding]:
        """Each test in turn, up to the first that finds a fault."""
        return until_a_fault(
            self.levels, self.silence, self.channels, self.routes, self.paths, self.cables, self.sources
        )

    def levels(self) -> Iterator[Finding]:
        """Whether each channel is alive, does not clip, and uses enough bits."""
        assert self.open_bench.digitizer is not None
        detected, clipping, bits = (
            np.max([getattr(capture, name) for capture in self.captures.values()], axis=0)
            for name in ("detected", "clipping", "bits")
        )
        floor, in_volts = self.capturer.floor, self.bench.digitizer.in_volts
        larger, smaller = ("a larger range", "a smaller range") if in_volts else ("less gain", "more gain")
        for channel, range_v in enumerate(self.open_bench.digitizer.range_v):
            where = f"channel {channel + 1} on the {format_quantity(range_v, 'V')} range"
            if not in_volts:
                where = f"channel {channel + 1} at a gain of {gains_in_words((range_v, range_v))}"
            spans = f"the strongest state spans {bits[channel]:.1f} bits of {where}"
            if clipping[channel]:
                remedy = f"Put a pad on the output, or set {larger}."
                yield Finding("fault", "clipping", f"Clipping: {where} is overdriven. {remedy}")
            elif (
                detected[1 - channel]
                and not detected[channel]
                and floor[channel] < _DEAD_FLOOR * floor[1 - channel]
            ):
                path = self.bench.spec.paths.digitizer
                strongest = max(self.captures, key=lambda route: self.captures[route].power.sum())
                stuck = or_stuck(self.unmoved([path.switches] if path else [], [strongest]))
                yield Finding(
                    "fault",
                    f"channel {channel + 1}",
                    f"Dead channel: output {channel + 1} shows neither the source nor the receiver's own "
                    f"noise. Check its amplifier's power and its cable{stuck}.",
                )
            elif bits[channel] < _FEWEST_BITS:
                # With no signal to follow, a bypass that is stuck looks like a receiver with no power.
                bypass = [] if detected.any() else between(self.bench, Setting(), Setting(bypass=True))
                remedy = f"Check the receiver's power{or_stuck(bypass)}. Then add gain or set {smaller}."
                yield Finding("fault", "level", f"Too few ADC bits in use: {spans}. {remedy}")
            else:
                yield Finding("ok", "level", spans)

    def silence(self) -> Iterator[Finding]:
        """If no route shows the source, whether the source or the signal path is at fault."""
        if any(capture.detected.any() for capture in self.captures.values()):
            return
        text = "The noise source does not turn on: no output shows it on any route. Check its 28 V lead"
        if not self.by_noise:
            text = "The tone reaches neither output on any route. Check its cable and the receiver's power."
            yield Finding("fault", "generator", text)
        elif not self.has_tone:
            yield Finding("fault", "noise source", f"{text}, the cables, and the receiver's power.")
        elif self.capturer.capture(tone := self.tone()).detected.any():
            stuck = or_stuck(between(self.bench, tone, self.settings[self.main]))
            yield Finding("fault", "noise source", f"{text} and its cable{stuck}. The tone does get through.")
        else:
            text = "Neither noise nor tone reaches an output. Check the receiver's power and the cables"
            stuck = or_stuck(list(switch_positions(self.bench, tone)))
            yield Finding("fault", "signal path", f"{text}{stuck}.")

    def channels(self) -> Iterator[Finding]:
        """Whether the channels are narrow enough for the delay between the outputs, and for any echo."""
        assert self.open_bench.digitizer is not None
        grid = bench_grid(self.bench, self.open_bench.digitizer.sample_rate_hz)
        spectra = [capture.fine for capture in self.captures.values() if capture.fine and self.by_noise]
        delay = OutputDelay(clearest_delay_s(spectra) or 0.0, grid.channel_hz)
        if delay.is_too_long:
            yield Finding("fault", "delay", f"Long delay: {delay.flag(grid.fft_size).reason}.")
        elif not delay.is_negligible:
            yield Finding("ok", "delay", f"{delay}, which a calibration corrects")
        for echo in find_echoes(spectra, grid.channel_hz)[:1]:
            yield Finding("warning", "ripple", f"Ripple: {echo}; {echo.remedy(grid.fft_size)}.")

    def routes(self) -> Iterator[Finding]:
        """Whether each route delivers a signal, and one that differs from the others' as it should."""
        captures, bench = self.captures, self.bench
        strongest = max(capture.strength for capture in captures.values())
        wrong = {
            route: "delivers no signal"
            for route, capture in captures.items()
            if not capture.detected.any() or capture.strength < FAR_WEAKER * strongest
        }
        centre_hz = np.mean(bench.spec.device.band_hz, keepdims=True)
        waves = {route: transmission(bench, self.settings[route], centre_hz)[0] for route in captures}
        waves = {route: wave / np.linalg.norm(wave) for route, wave in waves.items()}
        # Of two that look alike, the one that should feed both inputs has more ways to fail.
        simplest_first = sorted(captures, key=lambda route: -np.abs(waves[route]).max())
        for other, route in permutations(simplest_first, 2):
            differ = abs(np.vdot(waves[route], waves[other])) ** 2 < _DISTINCT_ROUTES
            if differ and not {route, other} & set(wrong) and captures[route].resembles(captures[other]):
                wrong[route] = f"looks just like {other}"
        sound = [route for route in captures if route not in wrong]
        for route in sound:
            gain_db = 10 * np.log10(captures[route].gain)
            yield Finding("ok", f"route {route}", f"{gain_db:.1f} dB of {gain_kind(bench)} to the digitizer")
        if wrong:
            names = self.unmoved([bench.spec.routes[route].switches for route in wrong], sound)
            names = narrow_by_leakage(self.open_bench, self.controls, names, list(wrong))
            symptoms = "; route ".join(f"{route} {symptom}" for route, symptom in wrong.items())
            yield Finding("fault", "routes", f"Route {symptoms}. Check for a loose cable{or_stuck(names)}.")

    def unmoved(self, needed: Sequence[Mapping[str, int]], sound: Sequence[str]) -> list[str]:
        """Of the switches needed, those whose moving changes none of these routes."""

        def changes(setting: Setting, moved: Mapping[str, int]) -> bool:
            return not self.capturer.capture(setting, moved).equals(self.captures[setting.route or ""])

        return suspects(self.bench, needed, [self.settings[route] for route in sound], changes)

    def paths(self) -> Iterator[Finding]:
        """Whether the swap and the bypass change the signal."""
        setting, usual = self.settings[self.main], self.captures[self.main]
        return swap_and_bypass(
            self.bench, setting, lambda other: not self.capturer.capture(other).equals(usual)
        )

    def cables(self) -> Iterator[Finding]:
        """Whether each input comes out at its own output."""
        if {"input1", "input2"} <= set(self.captures):
            yield from crossed_cables(np.column_stack([self.captures[r].power for r in ("input1", "input2")]))

    def sources(self) -> Iterator[Finding]:
        """Whether the attenuator steps as it should, and the tone has the gain that the noise has."""
        if self.by_noise:
            yield from self.attenuator(self.settings[self.main], self.captures[self.main])
        if self.by_noise and self.has_tone:
            tone = self.tone()
            capture = QuickCapturer(self.open_bench, self.controls, [tone]).capture(tone)
            if capture.clipping.any():
                text = "It overdrives the digitizer, so step-b-tone cannot run. Lower levels: tone."
                yield Finding("warning", "tone", text)
            else:
                yield tone_gain(self.bench, tone, capture.gain, self.noise_gain)
                yield from self.tone_frequency(tone, capture)
        if not self.by_noise:
            yield from self.tone_frequency(self.settings[self.main], self.captures[self.main])

    def attenuator(self, setting: Setting, usual: QuickCapture) -> Iterator[Finding]:
        """Try a few steps on a setting. `usual` is its capture with no attenuation."""
        settings_db = attenuator_settings_db(self.bench)
        chosen = {min(settings_db, key=lambda db: abs(db - wanted)) for wanted in _TRIED_STEPS_DB} - {0}
        errors_db: dict[float, float] = {}
        for db in sorted(chosen):
            ratio = self.capturer.capture(replace(setting, attenuation_db=db)).gain / usual.gain
            errors_db[db] = 10 * np.log10(max(ratio, 1e-9))  # with no signal, the ratio can be negative
        # The receiver's own noise is subtracted, so drift in it counts for more on a weak signal.
        drift_db = 10 / np.log(10) * _NOISE_DRIFT * 2 / usual.power.sum()
        wrong = [
            f"{db:g} dB gives {db - error_db:.2f} dB"
            for db, error_db in errors_db.items()
            if abs(error_db) > _STEP_TOLERANCE_DB + drift_db * 10 ** (db / 10)
        ]
        if wrong:
            text = f"Wrong attenuator step: {'; '.join(wrong)}. Suspect a bad section, or compression."
            yield Finding("fault", "attenuator", text)
        elif chosen:
            steps, worst_db = ", ".join(f"{db:g}" for db in errors_db), max(map(abs, errors_db.values()))
            yield Finding("ok", "attenuator", f"its steps of {steps} dB are within {worst_db:.2f} dB")

    def tone(self) -> Setting:
        """The tone on the main route."""
        return replace(_tone(self.bench), route=self.main)

    def tone_frequency(self, tone: Setting, capture: QuickCapture) -> Iterator[Finding]:
        """Whether a tone shows where it should, which tests a declared rate, centre and sideband."""
        assert self.open_bench.digitizer is not None and tone.frequency_hz is not None
        channel_hz = bench_grid(self.bench, self.open_bench.digitizer.sample_rate_hz).channel_hz
        if capture.detected.any() and abs(capture.peak_hz - tone.frequency_hz) > _TONE_WITHIN * channel_hz:
            sent, seen = (format_quantity(f, "Hz") for f in (tone.frequency_hz, capture.peak_hz))
            text = (
                f"Wrong frequency: a tone at {sent} shows at {seen}. Check the digitizer's sample_rate and "
                "centre_frequency, the receiver's conversion, and that I and Q have not changed places."
            )
            yield Finding("fault", "frequency", text)


def _tone(bench: Bench) -> Setting:
    """A tone in the middle of the band or, with complex samples, in the middle of their wider side."""
    tone, facts = centre_tone(bench, required_generator(bench)), bench_facts(bench)
    if facts.centre_hz is None:
        return tone
    low_hz, high_hz = bench.spec.device.band_hz
    below = (low_hz, min(high_hz, facts.centre_hz - facts.centre_reach_hz))
    above = (max(low_hz, facts.centre_hz + facts.centre_reach_hz), high_hz)
    side = max(above, below, key=lambda span: span[1] - span[0])
    return replace(tone, frequency_hz=float(np.clip(round(sum(side) / 2), low_hz, high_hz)))
