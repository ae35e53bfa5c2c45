"""From one step of a sequence, and the settings so far, to the steps of a plan."""

from dataclasses import dataclass, replace

import numpy as np

from ...formats import InputError
from ...instruments import Bench
from ..plan import Setting, Step
from ..signals.tone_level import attenuator_settings_db, required_generator, tone_level, tone_source
from .routing import diode_route
from .sequence_file import SequenceStep, Voltmeter
from .step_checks import require

_EVEN_WITHIN_HZ = 0.01
"""Steps that differ by less are even: that is rounding, and far under an analyser's resolution."""


@dataclass(frozen=True)
class Cursor:
    """What the steps so far have set. An attenuation or a power of None is automatic."""

    route: str | None = None
    source: str = "off"
    tone_last: bool = False
    attenuator_db: float | None = None
    frequency_hz: float | None = None
    power_dbm: float | None = None
    cables: str = "straight"
    receiver: str = "connected"
    angle_deg: float | None = None
    side: str = "upright"

    def after(self, step: SequenceStep) -> "Cursor":
        """The settings once a step has made its changes."""
        changes = {name: getattr(step, name) for name in step.model_fields_set if hasattr(self, name)}
        if changes.get("source") in ("noise", "tone"):
            changes["tone_last"] = changes["source"] == "tone"
        return replace(self, **changes)


def band_points_hz(bench: Bench, points: int, *, wide: bool = False) -> tuple[float, ...]:
    """`wide` reaches a channel beyond each edge, so that a fixture file covers the edge channels."""
    (low, high), (least, most) = bench.spec.device.band_hz, bench.span_hz
    if wide and (digitizer := bench.options("digitizer")):
        channel_hz = digitizer.sample_rate_hz / digitizer.fft_size
        for options in filter(None, (bench.options("voltmeter"), tone_source(bench))):
            least, most = max(least, options.min_frequency_hz), min(most, options.max_frequency_hz)
        low, high = min(low, max(low - channel_hz, least)), max(high, min(high + channel_hz, most))
    return tuple(np.linspace(low, high, points).tolist()) if points > 1 else ((low + high) / 2,)


class StepBuilder:
    """Chooses each step's whole setting, automatic levels included."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self._least_db = attenuator_settings_db(bench)[0]
        self._levels: dict[object, tuple[float, float]] = {}

    def step(self, step: SequenceStep, cursor: Cursor) -> Step | None:
        """None unless it measures, waits or asks. A `read` holds all of its frequencies, until `singly`."""
        if step.voltmeter:
            return self._reading(step.voltmeter, cursor)
        if capture := step.capture:
            require(self.bench, "digitizer", "A capture", ", or run step-c")
            if capture.purpose == "diode" and cursor.route is None:
                cursor = replace(cursor, route=diode_route(self.bench))
            return Step("capture", self._setting(cursor), capture.state, capture.purpose, capture.records)
        if step.wait_s is not None:
            return Step("wait", self._setting(cursor), duration_s=step.wait_s)
        return None if step.prompt is None else Step("prompt", self._setting(cursor), step.prompt)

    def _setting(self, cursor: Cursor, *, reading: bool = False) -> Setting:
        bench = self.bench
        is_driven = cursor.source in ("noise", "tone")
        # With the source off, the one used last stays connected.
        tone = reading or cursor.tone_last or (not is_driven and not bench.options("noise_source"))
        setting = Setting(
            route=cursor.route,
            source="generator" if tone else "noise",
            on=reading or is_driven,
            diode=cursor.source == "diode" and not reading,
            attenuation_db=self._least_db if cursor.attenuator_db is None else cursor.attenuator_db,
            swapped=cursor.cables == "swapped",
            bypass=cursor.receiver == "bypassed",
        )
        if cursor.route in bench.radiating:
            setting = replace(setting, angle_deg=cursor.angle_deg, turned_over=cursor.side == "turned")
        if not (setting.on and tone):
            return setting
        source = bench.analyser if reading and bench.analyser else required_generator(bench)
        if not reading and cursor.frequency_hz is None:
            raise InputError("the tone has no frequency. Add, for example, frequency: 136 MHz")
        key = (reading, setting.bypass, cursor.attenuator_db, cursor.power_dbm)
        if key not in self._levels:
            self._levels[key] = tone_level(bench, source, *key[1:])
        attenuation_db, power_dbm = self._levels[key]
        frequency_hz = None if reading else cursor.frequency_hz
        return replace(setting, attenuation_db=attenuation_db, power_dbm=power_dbm, frequency_hz=frequency_hz)

    def _reading(self, voltmeter: Voltmeter, cursor: Cursor) -> Step:
        bench = self.bench
        instead = "steps-ab" if bench.options("attenuator") else "step-b"
        if voltmeter.input:
            instead = "fixture-swap"
        require(bench, "voltmeter", "A reading", f", or run {instead}, which needs none")
        if bench.spec.device.conversion and voltmeter.output:
            raise InputError(
                "step c cannot work on a receiver that converts frequency: a vector voltmeter compares two "
                f"signals of one frequency, but the outputs are not at the tone's frequency. Run {instead}."
            )
        if voltmeter.input and cursor.receiver != "bypassed":
            raise InputError(
                "the voltmeter reaches an input's cable only through the bypass. Add receiver: bypassed"
            )
        if voltmeter.output and cursor.receiver == "bypassed":
            raise InputError(
                "with the receiver bypassed there is no output to read. Write input in place of output."
            )
        port = voltmeter.output or voltmeter.input
        setting = replace(self._setting(cursor, reading=True), detector=f"output{port}")
        if voltmeter.input:
            # Through one output path for both inputs, that path's own error cancels.
            crossed = voltmeter.input == 2 and bench.spec.paths.swapped is not None
            setting = replace(setting, swapped=crossed, detector="output1" if crossed else setting.detector)
        if voltmeter.points:
            frequencies_hz = band_points_hz(bench, voltmeter.points, wide=bool(voltmeter.input))
        elif voltmeter.frequencies_hz:
            frequencies_hz = tuple(sorted(set(voltmeter.frequencies_hz)))
        elif cursor.frequency_hz is None:
            raise InputError(
                "the reading has no frequency. Add frequency: 136 MHz, or points: 11 for the whole band."
            )
        else:
            frequencies_hz = (cursor.frequency_hz,)
        return Step(
            "sweep" if bench.analyser else "read",
            setting,
            purpose="fixture" if voltmeter.input else "calibrate",
            frequencies_hz=frequencies_hz,
        )


def singly(step: Step) -> list[Step]:
    """A step as the instrument can take it: a reading for each frequency, unless it can sweep them."""
    every_hz = step.frequencies_hz
    if step.kind == "read":
        return [Step("read", replace(step.setting, frequency_hz=f), purpose=step.purpose) for f in every_hz]
    if step.kind == "sweep" and not np.allclose(np.diff(every_hz, 2), 0, atol=_EVEN_WITHIN_HZ):
        return [replace(step, frequencies_hz=(f,)) for f in every_hz]
    return [step]
