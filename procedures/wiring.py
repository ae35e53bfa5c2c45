"""Walking a bench's routes, and naming what is wrong without knowing the receiver's c."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ..analysis.arrays import Array, outer, pack, trace
from ..analysis.correlator import CHANNEL_CORRELATION
from ..analysis.wishart import ORTHONORMAL
from ..formats import InputError, format_quantity
from ..instruments import NotLocked
from .capturing import Accumulator, acquire, is_clipping, needed_range_v, rms_v
from .controls import Controls
from .feasibility import check_step, switch_positions
from .findings import Finding
from .injection import drive, injected, transmission
from .levels import attenuator_settings_db, tone_level, tone_source
from .plan import Setting, Step
from .rack import Rack

_ROOM_K = 296.0
_FAR_WEAKER = 0.03  # in power; a switch that is open leaks far less, and a lossy route loses far less


@dataclass(frozen=True, eq=False)
class _Look:
    """What the digitizer shows of one setting, less the source off."""

    excess: Array
    """(F, 2, 2)"""
    heard: Array
    """For each output, whether the source stands clear of the noise."""
    gain: float
    """Power out over the power that the bench file says went in."""

    @property
    def power(self) -> Array:
        return pack(self.excess)[:, :2].sum(axis=0)

    def resembles(self, other: "_Look") -> bool:
        """In polarization, whatever the level."""
        a, b = (pack(look.excess) * ORTHONORMAL for look in (self, other))
        return bool((a * b).sum() > 0.97 * np.sqrt((a * a).sum() * (b * b).sum()))

    def equals(self, other: "_Look") -> bool:
        return self.resembles(other) and 0.7 * other.power.sum() < self.power.sum() < 1.4 * other.power.sum()


class WiringCheck:
    def __init__(self, rack: Rack, controls: Controls) -> None:
        self.rack, self.bench, self.controls = rack, rack.bench, controls
        self.centre_hz = np.array([np.mean(self.bench.spec.device.band_hz)])
        self.off = np.zeros((1, 2, 2))
        self.gain: float | None = None

    def findings(self, *, with_digitizer: bool) -> Iterator[Finding]:
        """Each test needs the ones before it to pass, so the first fault of a chain ends it."""
        has = self.bench.instruments.__contains__
        try:
            if with_digitizer and (has("noise_source") or has("generator")):
                source = Setting(on=True) if has("noise_source") else self.tone()
                found = list(self.through_digitizer(source))
                yield from found
                if any(finding.level == "fault" for finding in found):
                    return
            if has("voltmeter") and not self.bench.spec.device.conversion:
                yield from self.through_voltmeter()
        except InputError as error:
            yield Finding("fault", "bench file", f"The wiring cannot be checked: {error}")

    def tone(self, *, for_voltmeter: bool = False) -> Setting:
        source = tone_source(self.bench) if for_voltmeter else self.bench.options("generator")
        if source is None:
            raise InputError("the voltmeter has no generator for its tone. Add one.")
        attenuation_db, power_dbm = tone_level(self.bench, source, False, None, None)
        return Setting(None, "generator", True, attenuation_db, float(self.centre_hz[0]), power_dbm)

    def measure(
        self, setting: Setting, overrides: Mapping[str, int] | None = None
    ) -> tuple[Array, Array, Array]:
        self.controls.pause()
        check_step(self.bench, Step("capture", setting, purpose="fixture"))
        self.rack.apply(setting, overrides)
        assert self.rack.digitizer is not None
        average = Accumulator(self.bench, self.rack.digitizer)
        while average.samples < 1000 * self.bench.options("digitizer").fft_size:
            average.add(acquire(self.rack))
            if average.samples >= 2**22:
                break
        self.rack.read_back(setting)
        spectrum, _ = average.result()
        return spectrum.j, spectrum.n, spectrum.frequency_hz

    def look(self, setting: Setting, overrides: Mapping[str, int] | None = None) -> _Look:
        j, n, frequency_hz = self.measure(setting, overrides)
        noise = np.sqrt((2 * CHANNEL_CORRELATION * pack(self.off)[:, :2] ** 2 / n[:, None]).sum(axis=0))
        excess = j - self.off
        put_in = injected(self.bench, setting, self.centre_hz, _ROOM_K, frequency_hz[1] - frequency_hz[0])
        put_in = put_in - injected(self.bench, replace(setting, on=False), self.centre_hz, _ROOM_K, 1.0)
        total = trace(put_in)[0] * (len(j) if setting.source == "noise" else 1)
        return _Look(excess, pack(excess)[:, :2].sum(axis=0) > 7 * noise, float(trace(excess).sum() / total))

    def blame(self, first: Setting, second: Setting) -> str:
        """The switches that two settings put in different positions."""
        a, b = (switch_positions(self.bench, setting) for setting in (first, second))
        return _stuck([name for name in b if a.get(name) != b[name]])

    def through_digitizer(self, source: Setting) -> Iterator[Finding]:
        settings = {route: replace(source, route=route) for route in self.bench.routes}
        for setting in settings.values():
            check_step(self.bench, Step("capture", setting))
        levels = list(self.levels(list(settings.values())))
        if any(finding.level == "fault" and finding.subject == "clipping" for finding in levels):
            yield from levels
            return
        self.off = self.measure(replace(next(iter(settings.values())), on=False))[0]
        looks = {route: self.look(setting) for route, setting in settings.items()}
        heard = np.any([look.heard for look in looks.values()], axis=0)
        floor = pack(self.off)[:, :2].sum(axis=0)
        if heard.sum() == 1 and floor[~heard] < 0.1 * floor[heard]:
            number = int(np.argmin(heard)) + 1
            text = f"Dead channel: output {number} shows neither the source nor the receiver's own noise."
            yield Finding(
                "fault",
                f"channel {number}",
                f"{text} Check its amplifier's power, and its cable and switches.",
            )
            return
        yield from levels
        if not heard.any():
            if not any(finding.level == "fault" for finding in levels):
                yield self.silence(source)
            return
        self.gain = max(look.gain for look in looks.values())
        routes = list(self.routes(settings, looks))
        yield from routes
        if all(finding.level == "ok" for finding in (*routes, *(f for f in levels if f.level == "fault"))):
            single = settings.get("input1", next(iter(settings.values())))
            yield from self.paths(single, looks[single.route or ""])

    def levels(self, settings: list[Setting]) -> Iterator[Finding]:
        rack, needed_v = self.rack, np.zeros(2)
        if self.bench.options("digitizer").range_v is None:
            for setting in settings:
                self.controls.pause()
                needed_v = needed_range_v(rack, setting, needed_v)
            rack.set_range((float(needed_v[0]), float(needed_v[1])))
        steps, clipping = np.zeros(2), np.zeros(2, bool)
        for setting in settings:
            rack.apply(setting)
            record = acquire(rack)
            steps, clipping = np.maximum(steps, rms_v(record) / record.step_v), clipping | is_clipping(record)
        assert rack.digitizer is not None
        for channel, range_v in enumerate(rack.digitizer.range_v):
            where = f"channel {channel + 1} on the {format_quantity(range_v, 'V')} range"
            bits = np.log2(max(2 * 4.5 * steps[channel], 1))
            if clipping[channel]:
                yield Finding(
                    "fault",
                    "clipping",
                    f"Clipping: {where} is overdriven. Put a pad on the output, or set a larger range.",
                )
            elif bits < 5:
                text = f"Too few ADC bits in use: the strongest state spans {bits:.1f} bits of {where}."
                yield Finding("fault", "level", f"{text} Add gain, or set a smaller range.")
            else:
                yield Finding("ok", "level", f"the strongest state spans {bits:.1f} bits of {where}")

    def silence(self, source: Setting) -> Finding:
        route = next(iter(self.bench.routes))
        if source.source == "generator":
            return Finding(
                "fault",
                "generator",
                "The tone reaches neither output on any route. Check its cable and the receiver's power.",
            )
        text = "The noise source does not fire: no output shows it on any route. Check its 28 V lead"
        if "generator" not in self.bench.instruments or self.bench.spec.levels.tone_dbm is None:
            return Finding("fault", "noise source", f"{text}, the cables, and the receiver's power.")
        tone = replace(self.tone(), route=route)
        if self.look(tone).heard.any():
            return Finding(
                "fault", "noise source", f"{text} and its cable: the generator's tone does get through."
            )
        names = _stuck(list(switch_positions(self.bench, tone)))
        return Finding(
            "fault",
            "signal path",
            f"Neither noise nor tone reaches an output. Check the receiver's power and the cables{names}.",
        )

    def routes(self, settings: Mapping[str, Setting], looks: Mapping[str, _Look]) -> Iterator[Finding]:
        assert self.gain is not None
        wrong = {
            r: "delivers no signal"
            for r, look in looks.items()
            if not look.heard.any() or look.gain < _FAR_WEAKER * self.gain
        }
        waves = {
            route: transmission(self.bench, setting, self.centre_hz)[0] for route, setting in settings.items()
        }
        share = {route: np.abs(s) ** 2 / (np.abs(s) ** 2).sum() for route, s in waves.items()}
        for route, other in permutations(sorted(looks, key=lambda route: share[route].max()), 2):
            a, b = (outer(waves[name]) / (np.abs(waves[name]) ** 2).sum() for name in (route, other))
            if (
                not {route, other} & set(wrong)
                and np.trace(a @ b).real < 0.8
                and looks[route].resembles(looks[other])
            ):
                wrong[route] = f"looks just like {other}"
        for route in looks:
            if route not in wrong:
                yield Finding(
                    "ok",
                    f"route {route}",
                    f"{10 * np.log10(looks[route].gain):.1f} dB of gain to the digitizer",
                )
        if wrong:
            symptoms = "; ".join(f"route {route} {symptom}" for route, symptom in wrong.items())
            suspects = self.suspects(settings, looks, set(wrong))
            yield Finding(
                "fault",
                "routes",
                f"{symptoms[0].upper()}{symptoms[1:]}. Check for a loose cable{_stuck(suspects)}.",
            )
        elif {"input1", "input2"} <= set(looks):
            yield from _crossed(np.column_stack([looks["input1"].power, looks["input2"].power]))

    def suspects(
        self, settings: Mapping[str, Setting], looks: Mapping[str, _Look], wrong: set[str]
    ) -> list[str]:
        """The switches of the wrong routes, less those that are seen to move on a sound route."""
        asked = {(name, at) for route in wrong for name, at in self.bench.spec.routes[route].switches.items()}
        suspects = sorted({name for name, _ in asked})
        for route in (route for route in looks if route not in wrong):
            own = self.bench.spec.routes[route].switches
            for name, position in sorted(asked):
                moves = name in suspects and own.get(name, position) != position
                if moves and not self.look(settings[route], {name: position}).equals(looks[route]):
                    suspects.remove(name)
        return suspects

    def paths(self, setting: Setting, usual: _Look) -> Iterator[Finding]:
        paths = self.bench.spec.paths
        for name, change in (("swapped", {"swapped": True}), ("bypass", {"bypass": True})):
            if (path := getattr(paths, name)) and not path.prompt:
                changed = replace(setting, **change)
                if self.look(changed).equals(usual):
                    yield Finding(
                        "fault",
                        f"path {name}",
                        f"It changes nothing. Check the cables{self.blame(setting, changed)}.",
                    )
                else:
                    yield Finding("ok", f"path {name}", "it switches")
        if setting.source == "noise":
            yield from self.attenuator(setting, usual)
            if "generator" in self.bench.instruments and self.bench.spec.levels.tone_dbm is not None:
                tone = replace(self.tone(), route=setting.route)
                yield self.tone_gain(self.look(tone).gain, tone, "digitizer")

    def attenuator(self, setting: Setting, usual: _Look) -> Iterator[Finding]:
        settings_db = attenuator_settings_db(self.bench)
        chosen = sorted({min(settings_db, key=lambda db: abs(db - wanted)) for wanted in (1, 2, 4, 10)} - {0})
        errors_db = {
            db: 10 * np.log10(max(self.look(replace(setting, attenuation_db=db)).gain, 1e-30) / usual.gain)
            for db in chosen
        }
        noise_db = 30 / np.log(10) * trace(self.off).sum() / usual.power.sum() * 0.02
        wrong = [
            f"{db:g} dB gives {db - e:.2f} dB"
            for db, e in errors_db.items()
            if abs(e) > 0.3 + noise_db * 10 ** (db / 10)
        ]
        if wrong:
            text = f"Wrong attenuator step: {'; '.join(wrong)}. Suspect a bad section, or compression."
            yield Finding("fault", "attenuator", text)
        elif chosen:
            yield Finding(
                "ok", "attenuator", f"its steps are within {max(map(abs, errors_db.values())):.2f} dB"
            )

    def tone_gain(self, gain: float, tone: Setting, detector: str) -> Finding:
        if self.gain is None:
            return Finding("ok", "tone", f"{10 * np.log10(gain):.1f} dB of gain to the {detector}")
        difference_db = 10 * np.log10(max(gain, 1e-30) / self.gain)
        if abs(difference_db) < 10:
            return Finding(
                "ok", "tone", f"at the {detector}, its gain is {difference_db:+.1f} dB from the noise's"
            )
        names = self.blame(replace(tone, source="noise"), tone)
        text = f"At the {detector}, the tone's gain is {difference_db:+.0f} dB from the noise's."
        return Finding(
            "fault", "tone", f"{text} Check the generator's cable and its path's transmission{names}."
        )

    def through_voltmeter(self) -> Iterator[Finding]:
        tone, kind = (
            self.tone(for_voltmeter=True),
            "sweep" if self.bench.options("voltmeter").sweeps else "read",
        )
        if not {"input1", "input2"} <= set(self.bench.routes):
            raise InputError("the voltmeter is checked on the routes input1 and input2. Add them.")
        inputs = [replace(tone, route=route, detector="output1") for route in ("input1", "input2")]
        outputs = [inputs[0], replace(inputs[0], detector="output2")]
        ratios, c = np.zeros((2, 2, 2), complex)
        for output, column in np.ndindex(2, 2):
            self.controls.pause()
            setting = replace(inputs[column], detector=outputs[output].detector)
            step = Step(kind, setting, frequencies_hz=(float(self.centre_hz[0]),))
            check_step(self.bench, step)
            try:
                ratios[output, column] = self.rack.read_ratio(step)[1][0]
            except NotLocked as fault:
                yield Finding("fault", "voltmeter", f"Unlocked voltmeter: {fault}")
                return
            self.rack.read_back(setting)
            c[output, column] = ratios[output, column] / drive(self.bench, setting, self.centre_hz)[0, column]
        power = np.abs(c) ** 2
        for name, values, sums, ends in (
            ("output", ratios, power.sum(axis=1), outputs),
            ("input", ratios.T, power.sum(axis=0), inputs),
        ):
            if np.abs(values[0] - values[1]).max() < 0.05 * np.abs(values).max():
                yield Finding(
                    "fault", "voltmeter", f"Both {name}s read the same. Check the cables{self.blame(*ends)}."
                )
                return
            if sums.min() < _FAR_WEAKER**2 * sums.max() or (
                name == "input" and sums.min() < _FAR_WEAKER * sums.max()
            ):
                dead = ends[int(np.argmin(sums))]
                names = self.blame(
                    replace(dead, detector="digitizer") if name == "output" else ends[int(np.argmax(sums))],
                    dead,
                )
                text = (
                    f"Dead channel: nothing of {name} {np.argmin(sums) + 1} arrives. Check its cables{names}."
                )
                yield Finding("fault", "voltmeter", text)
                return
        yield Finding("ok", "voltmeter", "it locks, and tells the inputs and the outputs apart")
        yield self.tone_gain(float(power.sum(axis=0).max()), inputs[0], "voltmeter")
        if self.gain is None:
            yield from _crossed(power)


def _stuck(names: list[str]) -> str:
    return f", or for a stuck switch: {' or '.join(names)}" if names else ""


def _crossed(power: Array) -> Iterator[Finding]:
    if abs(power[0, 1] * power[1, 0]) > 100 * abs(power[0, 0] * power[1, 1]):
        text = "Crossed cables: input 1 comes out at output 2, and input 2 at output 1."
        yield Finding(
            "fault", "cables", f"{text} Exchange the two cables at the inputs, or the two at the outputs."
        )
