"""From a sequence file and a bench to a plan that has been checked in full."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import Document, InputError, TextFile, field_key, parse_yaml, read_text, suggest
from ..instruments import Bench
from ..sequences import FOLDER, shipped_names
from .feasibility import check_step, require
from .levels import attenuator_settings_db, tone_level, tone_source
from .plan import Plan, Setting, Step
from .sequence_file import MAX_DEPTH, MAX_STEPS, Include, Repeat, SequenceFile, SequenceStep, Sweep, Voltmeter
from .target import check_reach

Location = tuple[str | int, ...]
Parameters = Mapping[str, Any]

_PLACEHOLDER = re.compile(r"\$(?:(\$)|\{(\w+)\}|([A-Za-z_]\w*))")
_MOST_VISITS = 10_000
_MOST_CHARACTERS = 10_000


@dataclass(frozen=True)
class CompiledSequence:
    plan: Plan
    files: tuple[TextFile, ...]
    """The sequence and all that it includes."""


def compile_sequence(
    sequence: str | os.PathLike[str], bench: Bench, parameters: Parameters | None = None
) -> CompiledSequence:
    """The plan of a sequence file, or of a shipped sequence by name. Nothing is opened or moved.

    Raises `InputError`, with the file and the line, for a step that the bench cannot take safely.
    """
    compiler = _Compiler(bench)
    path = _find(str(sequence), Path())
    compiler.include(path, parameters or {}, ())
    plan = Plan(path.stem, tuple(compiler.steps))
    if not plan.steps:
        raise InputError(
            f"{path} only changes settings. Add a step that captures, reads the voltmeter or waits."
        )
    check_reach(bench, plan)
    return CompiledSequence(plan, tuple(document.file for document in compiler.documents.values()))


def _find(name: str, folder: Path) -> Path:
    if name in shipped_names():
        return FOLDER / f"{name}.yaml"
    if not os.path.exists(folder / name):  # noqa: PTH110  (Path.exists raises on an overlong name)
        raise InputError(
            f"There is no sequence file or shipped sequence {name!r}. {suggest(name, shipped_names())}"
        )
    return folder / name


@dataclass(frozen=True)
class _Cursor:
    """What the steps so far have set. An attenuation or a power of None is automatic."""

    route: str | None = None
    source: str = "off"
    tone_last: bool = False
    attenuator_db: float | None = None
    frequency_hz: float | None = None
    power_dbm: float | None = None
    cables: str = "straight"
    receiver: str = "connected"


@dataclass(frozen=True)
class _Place:
    document: Document
    location: Location
    parameters: Parameters
    includes: tuple[Path, ...]

    def at(self, *steps: str | int) -> "_Place":
        return replace(self, location=(*self.location, *steps))

    def error(self, message: object) -> InputError:
        return self.document.error(self.location, str(message))


@dataclass
class _Compiler:
    bench: Bench
    steps: list[Step] = field(default_factory=list)
    documents: dict[Path, Document] = field(default_factory=dict)
    cursor: _Cursor = field(default_factory=_Cursor)
    states: dict[str, tuple[object, str]] = field(default_factory=dict)
    checked: set[Step] = field(default_factory=set)
    levels: dict[object, tuple[float, float]] = field(default_factory=dict)
    visits: int = 0

    def include(self, path: Path, given: Parameters, includes: tuple[Path, ...]) -> None:
        if path.resolve() not in self.documents:
            self.documents[path.resolve()] = parse_yaml(read_text(path))
        document = self.documents[path.resolve()]
        header, steps = _take_steps(document.data)
        defaults = document.validate(SequenceFile, data=header).parameters
        for name in given:
            if name not in defaults:
                hint = suggest(name, list(defaults)) if defaults else "It has none."
                raise InputError(f"The sequence {path.stem} has no parameter {name!r}. {hint}")
        self.block(_Place(document, (), {**defaults, **given}, (*includes, path.resolve())), steps)

    def block(self, place: _Place, steps: Any) -> None:
        if not isinstance(steps, list) or not steps:
            raise place.at("steps").error("this needs a list of steps, each on a line that begins with -")
        for index, data in enumerate(steps):
            self.step(place.at("steps", index), data)

    def step(self, place: _Place, data: Any) -> None:
        self.visits += 1
        if self.visits > _MOST_VISITS:
            raise place.error(
                f"sweeps and includes unfold past the limit of {_MOST_VISITS} steps. Use repeat."
            )
        inner = None
        if isinstance(data, dict):
            data = dict(data)
            for key in [key for key in data if field_key(key) in ("repeat", "sweep")]:
                data[key], inner = _take_steps(data[key])
        step = place.document.validate(SequenceStep, place.location, _substitute(place, data))
        if step.route is not None and step.route not in self.bench.routes:
            hint = suggest(step.route, list(self.bench.routes))
            raise place.at("route").error(f"{self.bench.file.name} has no route {step.route!r}. {hint}")
        settings = {name: getattr(step, name) for name in step.model_fields_set if hasattr(self.cursor, name)}
        self.cursor = replace(self.cursor, **settings)
        if self.cursor.source != "off":
            self.cursor = replace(self.cursor, tone_last=self.cursor.source == "tone")
        if step.repeat:
            self.repeat(place.at("repeat"), step.repeat, inner)
        elif step.sweep:
            self.sweep(place.at("sweep"), step.sweep, inner)
        elif step.include:
            self.included(place.at("include"), step.include)
        else:
            try:
                for action in self.actions(step):
                    self.add(action, place)
            except InputError as error:
                raise place.error(error) from error

    def included(self, place: _Place, include: Include) -> None:
        try:
            path = _find(include.sequence, place.includes[-1].parent)
        except InputError as error:
            raise place.error(error) from error
        if path.resolve() in place.includes:
            raise place.error(f"{path.name} includes itself. Use repeat.")
        if len(place.includes) >= MAX_DEPTH:
            raise place.error(f"includes are nested past the limit of {MAX_DEPTH}.")
        try:
            self.include(path, include.parameters, place.includes)
        except InputError as error:
            raise InputError(f"{error}\n  included from {place.document.where(place.location)}") from error

    def sweep(self, place: _Place, sweep: Sweep, steps: Any) -> None:
        if sweep.over == "band":
            values = [f"{f:.12g} Hz" for f in self.band_points_hz(sweep.points)]
        elif sweep.over == "routes":
            values = list(self.bench.routes)
        else:
            values = sweep.values
        for value in values:
            self.block(replace(place, parameters={**place.parameters, sweep.name: value}), steps)

    def repeat(self, place: _Place, repeat: Repeat, steps: Any) -> None:
        start, times = len(self.steps), repeat.times or 200
        before, body = None, []
        for done in range(times):
            # A round differs from the last only if it starts from other settings.
            if self.cursor != before:
                before, at = self.cursor, len(self.steps)
                self.block(place, steps)
                body, self.steps[at:] = self.steps[at:], []
            if any(step.kind == "until" for step in body):
                raise place.error("a repeat with until cannot stand inside another repeat.")
            if len(self.steps) + (times - done) * (len(body) + bool(repeat.until)) > MAX_STEPS:
                raise place.error(
                    f"the plan would pass the limit of {MAX_STEPS} steps. Take more records to a capture."
                )
            backwards = (
                repeat.alternate and done % 2 and not any(step.kind in ("wait", "prompt") for step in body)
            )
            self.steps += reversed(body) if backwards else body
            if repeat.until and done and body:
                until = repeat.until
                self.steps.append(
                    Step("until", self.steps[-1].setting, duration_s=until.within_s, target=until.uncertainty)
                )
        for index in range(start, len(self.steps)):
            if self.steps[index].kind == "until":
                self.steps[index] = replace(self.steps[index], loop_start=start, skip_to=len(self.steps))

    def actions(self, step: SequenceStep) -> list[Step]:
        if step.voltmeter:
            return self.readings(step.voltmeter)
        if step.capture:
            return [
                Step(
                    "capture", self.setting(), step.capture.state, step.capture.purpose, step.capture.records
                )
            ]
        if step.wait_s is not None:
            return [Step("wait", self.setting(), duration_s=step.wait_s)]
        return [] if step.prompt is None else [Step("prompt", self.setting(), step.prompt)]

    def setting(self, *, reading: bool = False) -> Setting:
        cursor, bench = self.cursor, self.bench
        # With the source off, the one used last stays connected.
        tone = reading or cursor.tone_last or (cursor.source == "off" and not bench.options("noise_source"))
        setting = Setting(
            route=cursor.route,
            source="generator" if tone else "noise",
            on=reading or cursor.source != "off",
            attenuation_db=attenuator_settings_db(bench)[0]
            if cursor.attenuator_db is None
            else cursor.attenuator_db,
            swapped=cursor.cables == "swapped",
            bypass=cursor.receiver == "bypassed",
        )
        if not (setting.on and setting.source == "generator"):
            return setting
        source = tone_source(bench) if reading else bench.options("generator")
        if source is None:
            raise InputError(f"a tone needs the role generator, which {bench.file.name} lacks. Add it.")
        if not reading and cursor.frequency_hz is None:
            raise InputError("the tone has no frequency. Add, for example, frequency: 136 MHz")
        key = (id(source), setting.bypass, cursor.attenuator_db, cursor.power_dbm)
        if key not in self.levels:
            self.levels[key] = tone_level(bench, source, *key[1:])
        attenuation_db, power_dbm = self.levels[key]
        return replace(
            setting, attenuation_db=attenuation_db, power_dbm=power_dbm, frequency_hz=cursor.frequency_hz
        )

    def readings(self, voltmeter: Voltmeter) -> list[Step]:
        bench = self.bench
        require(bench, "voltmeter", "Step c", ", or run steps-ab, which needs none")
        if bench.spec.device.conversion and voltmeter.output:
            raise InputError(
                "step c cannot work on a receiver that converts frequency: a vector voltmeter compares "
                "two signals "
                "of one frequency, and the outputs' is not the tone's. Run steps-ab."
            )
        if voltmeter.input and self.cursor.receiver != "bypassed":
            raise InputError(
                "the voltmeter reaches an input's cable only through the bypass. Add receiver: bypassed"
            )
        if voltmeter.output and self.cursor.receiver == "bypassed":
            raise InputError(
                "with the receiver bypassed there is no output to read. Write input in place of output."
            )
        setting = replace(self.setting(reading=True), detector=f"output{voltmeter.output or voltmeter.input}")
        if voltmeter.input:
            # Through one output path for both inputs, that path's own error cancels.
            crossed = voltmeter.input == 2 and bench.spec.paths.swapped is not None
            setting = replace(setting, swapped=crossed, detector="output1" if crossed else setting.detector)
        if voltmeter.points:
            frequencies_hz = self.band_points_hz(voltmeter.points, wide=bool(voltmeter.input))
        elif voltmeter.frequencies_hz:
            frequencies_hz = tuple(sorted(set(voltmeter.frequencies_hz)))
        elif self.cursor.frequency_hz is None:
            raise InputError(
                "the reading has no frequency. Add frequency: 136 MHz, or points: 11 for the whole band."
            )
        else:
            frequencies_hz = (self.cursor.frequency_hz,)
        purpose = "fixture" if voltmeter.input else "calibrate"
        if bench.options("voltmeter").sweeps:
            even = np.allclose(np.diff(frequencies_hz, 2), 0, atol=0.01)
            sweeps = [frequencies_hz] if even else [(f,) for f in frequencies_hz]
            return [Step("sweep", setting.at_no_frequency, purpose=purpose, frequencies_hz=f) for f in sweeps]
        return [Step("read", replace(setting, frequency_hz=f), purpose=purpose) for f in frequencies_hz]

    def band_points_hz(self, points: int, *, wide: bool = False) -> tuple[float, ...]:
        """`wide` reaches a channel beyond each edge, so that a fixture file covers the edge channels."""
        (low, high), (least, most) = self.bench.spec.device.band_hz, self.bench.span_hz
        if wide and (digitizer := self.bench.options("digitizer")):
            channel_hz = digitizer.sample_rate_hz / digitizer.fft_size
            low, high = max(low - channel_hz, least, low / 2), min(high + channel_hz, most)
        return tuple(np.linspace(low, high, points).tolist()) if points > 1 else ((low + high) / 2,)

    def add(self, step: Step, place: _Place) -> None:
        if len(self.steps) >= MAX_STEPS:
            raise InputError(f"the plan would pass the limit of {MAX_STEPS} steps.")
        if step not in self.checked:
            check_step(self.bench, step)
            self.checked.add(step)
        if step.kind == "capture":
            setting = step.setting
            signal = setting.at_no_frequency if setting.on else (setting.swapped, setting.bypass)
            meaning, where = self.states.setdefault(
                step.text, ((signal, step.purpose), place.document.where(place.location))
            )
            if meaning != (signal, step.purpose):
                raise InputError(
                    f"the state {step.text!r} has another injection or purpose at {where}, and "
                    "captures with one "
                    "name are averaged. Give this one its own name."
                )
        self.steps.append(step)


def _take_steps(data: Any) -> tuple[Any, Any]:
    """A block without its steps, and those, which wait for their own parameters."""
    if not isinstance(data, dict):
        return data, None
    key = next((key for key in data if field_key(key) == "steps"), None)
    return {name: value for name, value in data.items() if name != key}, data.get(key)


def _substitute(place: _Place, data: Any) -> Any:
    """Replace $name. A value that is only a placeholder may become a list."""
    if isinstance(data, dict):
        return {key: _substitute(place.at(key), value) for key, value in data.items()}
    if isinstance(data, list):
        return [_substitute(place.at(index), value) for index, value in enumerate(data)]
    if not isinstance(data, str):
        return data

    def value(match: re.Match[str]) -> Any:
        name = match[2] or match[3]
        if name is not None and name not in place.parameters:
            hint = (
                suggest(name, list(place.parameters)) if place.parameters else "Declare it under parameters."
            )
            raise place.error(f"there is no parameter {name!r}. {hint} Write $$ for a dollar sign.")
        if len(str(place.parameters.get(name or ""))) > _MOST_CHARACTERS:
            raise place.error(
                f"the parameter {name!r} is longer than the limit of {_MOST_CHARACTERS} characters."
            )
        return "$" if name is None else place.parameters[name]

    whole = _PLACEHOLDER.fullmatch(data)
    return value(whole) if whole else _PLACEHOLDER.sub(lambda match: str(value(match)), data)
