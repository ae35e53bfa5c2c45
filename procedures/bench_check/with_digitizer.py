"""Walking a bench's routes with the digitizer, and naming what is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ...formats import format_quantity
from ..acquisition.open_bench import OpenBench
from ..controls import Controls
from ..plan import Setting
from ..planning.routing import switch_positions
from ..signals.injection import transmission
from ..signals.tone_level import attenuator_settings_db, centre_tone, required_generator
from .findings import (
    FAR_WEAKER,
    Finding,
    between,
    crossed_cables,
    or_stuck,
    suspects,
    swap_and_bypass,
    tone_gain,
    until_a_fault,
)
from .quick_capture import QuickCapture, QuickCapturer
from .with_voltmeter import narrow_by_leakage

_FEWEST_BITS = 5


class WiringCheck:
    """Looks at every route when it is made, with the noise source or, failing that, a tone."""

    def __init__(self, open_bench: OpenBench, controls: Controls) -> None:
        self.open_bench, self.bench, self.controls = open_bench, open_bench.bench, controls
        bench = self.bench
        self.by_noise = "noise_source" in bench.instruments
        self.has_tone = "generator" in bench.instruments and bench.spec.levels.tone_dbm is not None
        source = Setting(on=True) if self.by_noise else centre_tone(bench, required_generator(bench))
        self.settings = {route: replace(source, route=route) for route in bench.routes}
        # Backwards, so that an operator ends the ranging on the route that comes first.
        self.capturer = QuickCapturer(open_bench, controls, reversed(self.settings.values()))
        self.looks = {route: self.capturer.look(setting) for route, setting in self.settings.items()}
        self.main = "input1" if "input1" in bench.routes else next(iter(bench.routes))

    @property
    def noise_gain(self) -> float | None:
        """From the noise source on the main route to the digitizer, in power."""
        return self.looks[self.main].gain if self.by_noise else None

    def findings(self) -> Iterator[Finding]:
        return until_a_fault(self.levels, self.silence, self.routes, self.paths, self.cables, self.sources)

    def levels(self) -> Iterator[Finding]:
        assert self.open_bench.digitizer is not None
        heard, clipping, bits = (
            np.max([getattr(look, name) for look in self.looks.values()], axis=0)
            for name in ("heard", "clipping", "bits")
        )
        floor = self.capturer.floor
        for channel, range_v in enumerate(self.open_bench.digitizer.range_v):
            where = f"channel {channel + 1} on the {format_quantity(range_v, 'V')} range"
            spans = f"the strongest state spans {bits[channel]:.1f} bits of {where}"
            if clipping[channel]:
                remedy = "Put a pad on the output, or set a larger range."
                yield Finding("fault", "clipping", f"Clipping: {where} is overdriven. {remedy}")
            elif heard[1 - channel] and not heard[channel] and floor[channel] < 0.1 * floor[1 - channel]:
                path = self.bench.spec.paths.digitizer
                loudest = max(self.looks, key=lambda route: self.looks[route].power.sum())
                stuck = or_stuck(self.unmoved([path.switches] if path else [], [loudest]))
                yield Finding(
                    "fault",
                    f"channel {channel + 1}",
                    f"Dead channel: output {channel + 1} shows neither the source nor the receiver's own "
                    f"noise. Check its amplifier's power and its cable{stuck}.",
                )
            elif bits[channel] < _FEWEST_BITS:
                # With no signal to follow, a bypass that is stuck looks like a receiver with no power.
                bypass = [] if heard.any() else between(self.bench, Setting(), Setting(bypass=True))
                remedy = (
                    f"Check the receiver's power{or_stuck(bypass)}. Then add gain or set a smaller range."
                )
                yield Finding("fault", "level", f"Too few ADC bits in use: {spans}. {remedy}")
            else:
                yield Finding("ok", "level", spans)

    def silence(self) -> Iterator[Finding]:
        if any(look.heard.any() for look in self.looks.values()):
            return
        text = "The noise source does not fire: no output shows it on any route. Check its 28 V lead"
        if not self.by_noise:
            text = "The tone reaches neither output on any route. Check its cable and the receiver's power."
            yield Finding("fault", "generator", text)
        elif not self.has_tone:
            yield Finding("fault", "noise source", f"{text}, the cables, and the receiver's power.")
        elif self.capturer.look(tone := self.tone()).heard.any():
            stuck = or_stuck(between(self.bench, tone, self.settings[self.main]))
            yield Finding("fault", "noise source", f"{text} and its cable{stuck}. The tone does get through.")
        else:
            text = "Neither noise nor tone reaches an output. Check the receiver's power and the cables"
            stuck = or_stuck(list(switch_positions(self.bench, tone)))
            yield Finding("fault", "signal path", f"{text}{stuck}.")

    def routes(self) -> Iterator[Finding]:
        looks, bench = self.looks, self.bench
        strongest = max(look.strength for look in looks.values())
        wrong = {
            route: "delivers no signal"
            for route, look in looks.items()
            if not look.heard.any() or look.strength < FAR_WEAKER * strongest
        }
        centre_hz = np.mean(bench.spec.device.band_hz, keepdims=True)
        waves = {route: transmission(bench, self.settings[route], centre_hz)[0] for route in looks}
        waves = {route: wave / np.linalg.norm(wave) for route, wave in waves.items()}
        # Of two that look alike, the one that should feed both inputs has more ways to fail.
        simplest_first = sorted(looks, key=lambda route: -np.abs(waves[route]).max())
        for other, route in permutations(simplest_first, 2):
            differ = abs(np.vdot(waves[route], waves[other])) ** 2 < 0.8
            if differ and not {route, other} & set(wrong) and looks[route].resembles(looks[other]):
                wrong[route] = f"looks just like {other}"
        sound = [route for route in looks if route not in wrong]
        for route in sound:
            gain_db = 10 * np.log10(looks[route].gain)
            yield Finding("ok", f"route {route}", f"{gain_db:.1f} dB of gain to the digitizer")
        if wrong:
            names = self.unmoved([bench.spec.routes[route].switches for route in wrong], sound)
            names = narrow_by_leakage(self.open_bench, self.controls, names, list(wrong))
            symptoms = "; route ".join(f"{route} {symptom}" for route, symptom in wrong.items())
            yield Finding("fault", "routes", f"Route {symptoms}. Check for a loose cable{or_stuck(names)}.")

    def unmoved(self, needed: Sequence[Mapping[str, int]], sound: Sequence[str]) -> list[str]:
        """Of the switches needed, those whose moving changes none of these routes."""

        def changes(setting: Setting, moved: Mapping[str, int]) -> bool:
            return not self.capturer.look(setting, moved).equals(self.looks[setting.route or ""])

        return suspects(self.bench, needed, [self.settings[route] for route in sound], changes)

    def paths(self) -> Iterator[Finding]:
        setting, usual = self.settings[self.main], self.looks[self.main]
        return swap_and_bypass(self.bench, setting, lambda other: not self.capturer.look(other).equals(usual))

    def cables(self) -> Iterator[Finding]:
        if {"input1", "input2"} <= set(self.looks):
            yield from crossed_cables(np.column_stack([self.looks[r].power for r in ("input1", "input2")]))

    def sources(self) -> Iterator[Finding]:
        if self.by_noise:
            yield from self.attenuator(self.settings[self.main], self.looks[self.main])
        if self.by_noise and self.has_tone:
            tone = self.tone()
            look = QuickCapturer(self.open_bench, self.controls, [tone]).look(tone)
            if look.clipping.any():
                text = "It overdrives the digitizer, so step-b-tone cannot run. Lower levels: tone."
                yield Finding("warning", "tone", text)
            else:
                yield tone_gain(self.bench, tone, look.gain, self.noise_gain)

    def attenuator(self, setting: Setting, usual: QuickCapture) -> Iterator[Finding]:
        settings_db = attenuator_settings_db(self.bench)
        chosen = {min(settings_db, key=lambda db: abs(db - wanted)) for wanted in (1, 2, 4, 10)} - {0}
        errors_db = {
            db: 10
            * np.log10(max(self.capturer.look(replace(setting, attenuation_db=db)).gain / usual.gain, 1e-9))
            for db in sorted(chosen)
        }
        # The receiver's own noise is subtracted, so 3 % of drift in it counts for more on a weak signal.
        drift_db = 10 / np.log(10) * 0.03 * 2 / usual.power.sum()
        wrong = [
            f"{db:g} dB gives {db - error_db:.2f} dB"
            for db, error_db in errors_db.items()
            if abs(error_db) > 0.3 + drift_db * 10 ** (db / 10)
        ]
        if wrong:
            text = f"Wrong attenuator step: {'; '.join(wrong)}. Suspect a bad section, or compression."
            yield Finding("fault", "attenuator", text)
        elif chosen:
            steps, worst_db = ", ".join(f"{db:g}" for db in errors_db), max(map(abs, errors_db.values()))
            yield Finding("ok", "attenuator", f"its steps of {steps} dB are within {worst_db:.2f} dB")

    def tone(self) -> Setting:
        return replace(centre_tone(self.bench, required_generator(self.bench)), route=self.main)
