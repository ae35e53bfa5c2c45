"""From a sequence file and a bench to a plan that has been checked in full."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...formats import InputError, TextFile, read_text
from ...formats.spelling import field_key, suggest
from ...formats.unlikely import mentioning
from ...formats.yaml import Document, parse_yaml
from ...instruments import Bench
from ...sequences import FOLDER
from ..plan import Plan, Step
from ..signals.bench_grid import bench_grid
from .parameters import MAX_CHARACTERS, Parameters, Scope, find_sequence
from .radiated_steps import check_one_plane, sides
from .routing import instruments_used, is_cabled_by_hand
from .sequence_file import (
    DEFAULT_MOST_REPEATS,
    MAX_DEPTH,
    MAX_STEPS,
    Include,
    Repeat,
    SequenceFile,
    SequenceStep,
    Sweep,
)
from .step_builder import Cursor, StepBuilder, band_points_hz, singly
from .step_checks import check_diode_states, check_step
from .target_reach import check_reach

_log = logging.getLogger(__name__)
_MOST_VISITS = 5000
"""Each step of a file is validated every time that it is unfolded, so this bounds the time to compile."""
_TOO_LONG = f"the plan would exceed the limit of {MAX_STEPS} steps."


@dataclass(frozen=True)
class CompiledSequence:
    """A plan, with the files that it came from."""

    plan: Plan
    files: tuple[TextFile, ...]
    """The sequence and all that it includes."""


def compile_sequence(
    sequence: str | os.PathLike[str], bench: Bench, parameters: Parameters | None = None
) -> CompiledSequence:
    """Turn a sequence into a plan, and check every step of it. Nothing is contacted.

    Args:
        sequence: A sequence file, or a shipped sequence's name.
        bench: The bench that is to carry it out.
        parameters: Values for the sequence's parameters, by name, as its file would write them.

    Returns:
        The plan, with the files that it came from.

    Raises:
        InputError: A file has a mistake, or the bench cannot take a step safely. The message gives the file
            and the line.
    """
    compiler = _Compiler(bench)
    path = find_sequence(str(sequence))
    with mentioning(compiler.warnings()):
        compiler.include(path, parameters or {}, None)
        if any(step.kind == "capture" for step in compiler.unchecked):
            _check_sampling(bench)
        # Checked last, since checks are slow and a plan that is too long should be refused at once.
        for step, scope in compiler.unchecked.items():
            try:
                check_step(bench, step)
            except InputError as error:
                raise scope.error(error) from error
    plan = Plan(path.stem, tuple(compiler.steps), warnings=tuple(compiler.warnings()))
    if not plan.steps:
        raise InputError(
            f"{path} only changes settings. Add a step that captures, reads the voltmeter or waits."
        )
    check_one_plane(bench, plan)
    bench.check_addresses(instruments_used(bench, plan))
    check_diode_states(plan, path.name)
    check_reach(bench, plan)
    documents = {scope.path: scope.document for scope, _ in compiler.opened.values()}
    for used, document in documents.items():
        copy = Path(bench.file.name).parent / "sequences" / used.name
        if used.parent == FOLDER.resolve() and _is_edited(copy, document):
            _log.warning(
                "This uses the shipped %s, not your edited %s. To run your copy, give its path.",
                used.stem,
                copy,
            )
    return CompiledSequence(plan, tuple(document.file for document in documents.values()))


def _check_sampling(bench: Bench) -> None:
    """A rate that does not suit the band is a mistake of the bench file, whichever step meets it first."""
    try:
        bench_grid(bench, bench.digitizer.sample_rate_hz)
    except InputError as error:
        raise parse_yaml(bench.file).error(("instruments", "digitizer"), str(error)) from error


def _is_edited(copy: Path, shipped: Document) -> bool:
    try:
        return copy.is_file() and parse_yaml(read_text(copy)).data != shipped.data
    except InputError:
        return True


class _Compiler:
    """Unfolds includes, sweeps and repeats."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.builder, self.cursor = bench, StepBuilder(bench), Cursor()
        self.steps: list[Step] = []
        self.found: dict[tuple[str, str], Path] = {}
        self.opened: dict[Path, tuple[Scope, Any]] = {}
        self.unchecked: dict[Step, Scope] = {}
        self.states: dict[str, tuple[object, Scope]] = {}
        self.visits = 0

    def warnings(self) -> Iterator[str]:
        """Of unlikely values: the bench's, and those in the files that are open when this is gone through."""
        yield from self.bench.warnings
        for scope, _ in self.opened.values():
            yield from scope.document.warnings

    def include(self, path: Path, given: Parameters, includer: Scope | None) -> None:
        if path not in self.opened:
            scope = Scope(path.resolve(), parse_yaml(read_text(path)), {}, includer)
            header, steps = _take_steps(scope.document.data)
            header, steps_by_hand = _take_steps_by_hand(header)
            content = scope.validate(SequenceFile, header)
            defaults = content.parameters
            if content.by_hand and is_cabled_by_hand(self.bench):
                defaults = {**defaults, **content.by_hand.parameters}
                scope, steps = scope.at("by_hand"), steps_by_hand
            self.opened[path] = replace(scope, parameters=defaults), steps
        scope, steps = self.opened[path]
        defaults = scope.parameters
        if includer and scope.path in [outer.path for outer in includer.chain]:
            raise includer.error(f"{path.name} includes itself. Use repeat, or give your file another name.")
        for name in given:
            if name not in defaults:
                hint = suggest(name, list(defaults)) if defaults else "It has none."
                message = f"The sequence {path.stem} has no parameter {name!r}. {hint}"
                raise includer.at("with", name).error(message) if includer else InputError(message)
        self.block(replace(scope, parameters={**defaults, **given}, includer=includer), steps)

    def block(self, scope: Scope, steps: Any) -> None:
        if not isinstance(steps, list) or not steps:
            raise scope.at("steps").error("this needs a list of steps, each on a line that begins with -")
        for index, data in enumerate(steps):
            self.step(scope.at("steps", index), data)

    def step(self, scope: Scope, data: Any) -> None:
        self.visits += 1
        if self.visits > _MOST_VISITS:
            raise scope.error(
                f"sweeps and includes expand to more than the limit of {_MOST_VISITS} steps. Use repeat."
            )
        inner = None
        if isinstance(data, dict):
            data = dict(data)
            for key in [key for key in data if field_key(key) in ("repeat", "sweep")]:
                data[key], inner = _take_steps(data[key])
        step = scope.validate(SequenceStep, scope.substitute(data))
        self.cursor = self.cursor.after(step)
        try:
            if built := self.builder.step(step, self.cursor):
                self.add(built, scope)
        except InputError as error:
            raise scope.error(error) from error
        if step.route is not None and step.route not in self.bench.spec.routes:
            hint = suggest(step.route, list(self.bench.spec.routes))
            raise scope.at("route").error(f"{self.bench.file.name} has no route {step.route!r}. {hint}")
        if (step.angle_deg is not None or step.side) and self.cursor.route not in self.bench.radiating:
            raise scope.error(
                "angle and side are for a route that radiates. Set such a route first. In "
                f"{self.bench.file.name}, it has the key radiates."
            )
        if step.repeat:
            self.repeat(scope.at("repeat"), step.repeat, inner)
        elif step.sweep:
            self.sweep(scope.at("sweep"), step.sweep, inner)
        elif step.include:
            self.included(scope.at("include"), step.include)

    def included(self, scope: Scope, include: Include) -> None:
        if include.if_bench_has not in (None, *(entry.role for entry in self.bench.instruments.values())):
            return
        if (key := (include.sequence, scope.document.file.name)) not in self.found:
            try:
                self.found[key] = find_sequence(key[0], Path(key[1]).parent)
            except InputError as error:
                raise scope.error(error) from error
        if len(scope.chain) >= MAX_DEPTH:
            raise scope.error(f"includes are nested deeper than the limit of {MAX_DEPTH}.")
        if len(str(include.parameters)) > MAX_CHARACTERS:
            raise scope.error(f"the parameters exceed the limit of {MAX_CHARACTERS} characters.")
        self.include(self.found[key], include.parameters, scope)

    def sweep(self, scope: Scope, sweep: Sweep, steps: Any) -> None:
        if sweep.over == "band":
            values = [f"{f:.15g} Hz" for f in band_points_hz(self.bench, sweep.points)]
        elif sweep.over == "routes":
            values = list(self.bench.routes)
        elif sweep.over == "sides":
            values = sides(self.bench)
        else:
            values = sweep.values
        for value in (value for value in values if value not in sweep.without):
            self.block(replace(scope, parameters={**scope.parameters, sweep.name: value}), steps)

    def repeat(self, scope: Scope, repeat: Repeat, steps: Any) -> None:
        start, times = len(self.steps), repeat.times or DEFAULT_MOST_REPEATS
        before, body, reversible = None, [], False
        for done in range(times):
            # A round differs from the last only if it starts from other settings.
            if self.cursor != before:
                before, at = self.cursor, len(self.steps)
                self.block(scope, steps)
                body, self.steps[at:] = self.steps[at:], []
                kinds = {step.kind for step in body}
                if "until" in kinds:
                    raise scope.error("a repeat with until cannot be inside another repeat.")
                reversible = repeat.alternate and not kinds & {"wait", "prompt"}
            if not body:
                raise scope.error("this repeats nothing but settings. Add a step that captures or reads.")
            round_steps = len(body) + 1 if repeat.until else len(body)
            if len(self.steps) + (times - done) * round_steps > MAX_STEPS:
                raise scope.error(f"{_TOO_LONG} Take more records in each capture.")
            self.steps += reversed(body) if reversible and done % 2 else body
            if (until := repeat.until) and (done or times == 1):
                self.steps.append(
                    Step("until", self.steps[-1].setting, duration_s=until.within_s, target=until.uncertainty)
                )
        if repeat.until is None:
            return
        for index in range(start, len(self.steps)):
            if self.steps[index].kind == "until":
                self.steps[index] = replace(self.steps[index], loop_start=start, skip_to=len(self.steps))

    def add(self, step: Step, scope: Scope) -> None:
        if len(self.steps) + max(len(step.frequencies_hz), 1) > MAX_STEPS:
            raise InputError(_TOO_LONG)
        self.unchecked.setdefault(step, scope)
        if step.kind == "capture":
            setting = step.setting
            signal = (
                setting.at_no_frequency if setting.on else (setting.swapped, setting.bypass, setting.diode)
            )
            meaning, first = self.states.setdefault(step.text, ((signal, step.purpose), scope))
            if meaning != (signal, step.purpose):
                raise InputError(
                    f"the state {step.text!r} has another injection or purpose at {first.where}, and "
                    "captures with one name are averaged. Give this one its own name."
                )
        self.steps += singly(step)


def _take_steps(data: Any) -> tuple[Any, Any]:
    """A block without its steps, and those, which wait for their own parameters."""
    if not isinstance(data, dict):
        return data, None
    key = next((key for key in data if field_key(key) == "steps"), None)
    return {name: value for name, value in data.items() if name != key}, data.get(key)


def _take_steps_by_hand(header: Any) -> tuple[Any, Any]:
    """As `_take_steps`, for the steps under the key by_hand."""
    for key in header if isinstance(header, dict) else ():
        if field_key(key) == "by_hand":
            block, steps = _take_steps(header[key])
            return {**header, key: block}, steps
    return header, None
