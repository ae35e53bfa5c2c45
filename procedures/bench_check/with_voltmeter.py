"""Walking a bench's routes with the voltmeter, and naming what is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...analysis.arrays import Array
from ...formats import InputError
from ...instruments import Bench, NotLocked
from ..acquisition.open_bench import OpenBench
from ..controls import Controls
from ..plan import Setting, Step
from ..planning.routing import connections, positions_in_use, switch_positions
from ..planning.step_checks import check_step
from ..signals.injection import drive
from ..signals.tone_level import centre_tone, tone_source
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

_INPUTS, _OUTPUTS = ("input1", "input2"), ("output1", "output2")

# Each of these is a share of a reading's amplitude. They are wide, since a check looks for gross faults.
_ONLY_NOISE = 0.2
"""Two readings of a tone that arrives agree far better than this."""
_SAME_READING = 0.05
"""Two ports that differ by less are one port, read twice."""
_AS_DESCRIBED = 0.6
"""A route's feed may be this far from the bench file's. A feed that is missing is off by all of it."""
_PATH_CHANGES = 0.2
"""The least by which a working swap or bypass changes a reading."""
_SWITCH_CHANGES = 0.3
"""The least by which a switch that moves changes a reading."""
_STANDARD_ERRORS = 6
"""Noise alone passes six standard errors of the leakage test once in 100,000 tries."""


def uses_voltmeter(bench: Bench) -> bool:
    """Whether the bench has a voltmeter that can read this receiver, which must not convert frequency."""
    return "voltmeter" in bench.instruments and not bench.spec.device.conversion


class VoltmeterCheck:
    """`noise_gain` is the digitizer's from the noise source on input 1, where that is known."""

    def __init__(self, open_bench: OpenBench, controls: Controls, noise_gain: float | None) -> None:
        self.open_bench, self.bench, self.controls, self.noise_gain = (
            open_bench,
            open_bench.bench,
            controls,
            noise_gain,
        )
        if (source := tone_source(self.bench)) is None:
            raise InputError("the voltmeter has no generator for its tone. Add one.")
        if not set(_INPUTS) <= set(self.bench.routes):
            raise InputError("the voltmeter is checked on the routes input1 and input2. Add them.")
        self.tone = centre_tone(self.bench, source)
        self.centre_hz = np.array([self.tone.frequency_hz])

    def findings(self, *, with_routes: bool) -> Iterator[Finding]:
        """`with_routes` also tries the other routes and the cables, where no digitizer has."""
        try:
            yield from self._findings(with_routes)
        except NotLocked as fault:
            yield Finding("fault", "voltmeter", f"Unlocked voltmeter: {fault}")

    def _findings(self, with_routes: bool) -> Iterator[Finding]:
        grid = [[self.setting(route, output) for route in _INPUTS] for output in _OUTPUTS]
        twice = np.array([[[self.read(s), self.read(s)] for s in row] for row in grid])
        ratios = twice.mean(axis=-1)
        if not np.abs(np.diff(twice)).max() < _ONLY_NOISE * np.abs(ratios).max():
            stuck = or_stuck(list(switch_positions(self.bench, grid[0][0])))
            text = "Its readings are noise, so the tone does not arrive. Check the receiver's power"
            yield Finding("fault", "voltmeter", f"{text}, levels: tone and the cables{stuck}.")
            return
        fed = [[drive(self.bench, s, self.centre_hz)[0, i] for i, s in enumerate(row)] for row in grid]
        c = ratios / np.array(fed)
        power = np.abs(c) ** 2
        best = np.unravel_index(np.argmax(power), (2, 2))
        sound = grid[best[0]][best[1]]
        for name, values, sums, ends in (
            ("output", ratios, power.sum(axis=1), [row[0] for row in grid]),
            ("input", ratios.T, power.sum(axis=0), grid[0]),
        ):
            if np.abs(values[0] - values[1]).max() < _SAME_READING * np.abs(values).max():
                stuck = or_stuck(between(self.bench, *ends))
                yield Finding("fault", "voltmeter", f"Both {name}s read the same. Check the cables{stuck}.")
                return
            if sums.min() < FAR_WEAKER**2 * sums.max():
                dead = int(np.argmin(sums))
                link = connections(self.bench, ends[dead])[
                    f"path {_OUTPUTS[dead]}" if name == "output" else f"route {_INPUTS[dead]}"
                ]
                text = (
                    f"Dead channel: no signal arrives from {name} {dead + 1}. Check its amplifier and cables"
                )
                stuck = self.stuck([link.switches], [sound], [ends[dead].route or ""])
                yield Finding("fault", "voltmeter", f"{text}{stuck}.")
                return
        yield Finding("ok", "voltmeter", "it locks, and distinguishes the two inputs and the two outputs")
        yield tone_gain(self.bench, grid[0][0], float(power[:, 0].sum()), self.noise_gain)
        if with_routes:
            strongest = [grid[int(np.argmax(power[:, column]))][column] for column in (0, 1)]
            yield from until_a_fault(
                lambda: self.other_routes(c, strongest),
                lambda: self.paths(ratios[:, 0]),
                lambda: crossed_cables(power),
            )

    def other_routes(self, c: Array, sound: list[Setting]) -> Iterator[Finding]:
        """Only sizes are compared, since an uncharacterised route's phase may be anything."""
        wrong = []
        for route in (route for route in self.bench.routes if route not in _INPUTS):
            settings = [self.setting(route, output) for output in _OUTPUTS]
            drives = np.array([drive(self.bench, setting, self.centre_hz)[0] for setting in settings])
            stated = self.bench.routes[route].at(self.centre_hz)[0]
            main = np.argmax(np.abs(stated))
            seen = np.array([self.read(setting) for setting in settings]) / drives[:, main] * stated[main]
            found = np.abs(np.linalg.lstsq(c, seen)[0])
            if np.abs(found - np.abs(stated)).max() < _AS_DESCRIBED * abs(stated[main]):
                yield Finding("ok", f"route {route}", "it feeds the inputs as described")
            else:
                wrong.append(route)
        if wrong:
            stuck = self.stuck([self.bench.spec.routes[route].switches for route in wrong], sound, wrong)
            text = f"The inputs are not fed as described on {' and '.join(wrong)}"
            yield Finding("fault", "routes", f"{text}. Check the fixture and the cables{stuck}.")

    def paths(self, usual: Array) -> Iterator[Finding]:
        """`usual` is what each output reads on input 1."""

        def differs(setting: Setting) -> bool:
            seen = np.array([self.read(replace(setting, detector=output)) for output in _OUTPUTS])
            return bool(np.abs(seen - usual).max() > _PATH_CHANGES * np.abs(usual).max())

        return swap_and_bypass(self.bench, self.setting(_INPUTS[0], _OUTPUTS[0]), differs)

    def stuck(self, needed: list[dict[str, int]], sound: list[Setting], failed: Sequence[str]) -> str:
        """The end of a sentence of advice, naming the switches that could explain the failed routes."""
        usual = {setting: self.read(setting) for setting in sound}

        def changes(setting: Setting, moved: Mapping[str, int]) -> bool:
            return abs(self.read(setting, moved) - usual[setting]) > _SWITCH_CHANGES * abs(usual[setting])

        names = suspects(self.bench, needed, sound, changes)
        return or_stuck(narrow_by_leakage(self.open_bench, self.controls, names, failed))

    def changes_leakage(self, name: str, setting: Setting) -> bool:
        """Whether moving a switch changes a reading, however faint, by far more than the readings scatter."""
        others = positions_in_use(self.bench)[name] - {switch_positions(self.bench, setting).get(name)}
        if not others:
            return False
        # In this order, a steady drift cancels.
        moves = [None] * 2 + [{name: min(others)}] * 4 + [None] * 2
        own, moved = np.roll([self.read(setting, move) for move in moves], 2).reshape(2, 4)
        error = np.sqrt((own.var(ddof=1) + moved.var(ddof=1)) / 4)
        return bool(
            abs(own.mean() - moved.mean()) > max(_STANDARD_ERRORS * error, _SWITCH_CHANGES * abs(own.mean()))
        )

    def setting(self, route: str, output: str) -> Setting:
        """The check's tone on a route, with the voltmeter on an output."""
        return replace(self.tone, route=route, detector=output)

    def read(self, setting: Setting, overrides: Mapping[str, int] | None = None) -> complex:
        """B/A at the band's centre. `overrides` puts some switches elsewhere than the setting has them."""
        self.controls.pause()
        kind = "sweep" if self.bench.analyser else "read"
        check_step(self.bench, step := Step(kind, setting, frequencies_hz=(float(self.centre_hz[0]),)))
        ratio = self.open_bench.read_ratio(step, overrides)[1][0]
        self.open_bench.read_back(setting)
        return complex(ratio)


def narrow_by_leakage(
    open_bench: OpenBench, controls: Controls, names: list[str], routes: Sequence[str]
) -> list[str]:
    """Of several suspects, those that do not even change what leaks through the routes that fail.

    A switch behind a stuck one has no signal to show that it moves, but a voltmeter may see its leakage.
    """
    bench = open_bench.bench
    by_hand = {entry.role for entry in bench.instruments.values() if entry.options.needs_operator}
    if len(names) < 2 or not uses_voltmeter(bench) or by_hand & {"voltmeter", "generator", "switches"}:
        return names
    try:
        check = VoltmeterCheck(open_bench, controls, None)
        settings = [check.setting(route, output) for route in routes for output in _OUTPUTS]
        still = [name for name in names if not any(check.changes_leakage(name, s) for s in settings)]
    except (InputError, NotLocked):  # the voltmeter's own test names these, once the routes work
        return names
    return still or names
