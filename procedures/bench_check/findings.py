"""One line of a bench check, and the findings that digitizer and voltmeter have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...analysis.arrays import Array
from ...instruments import Bench
from ..plan import Setting
from ..planning.routing import positions_in_use, switch_positions

FAR_WEAKER = 0.03
"""In power. A switch that is open leaks far less, and a lossy route loses far less."""
_CROSSED, _MOSTLY_CROSSED = 1e4, 100
"""Products of two power ratios: each input is 20 dB, or 10 dB, stronger at the other input's output."""
_TONE_AGREES_DB = 10
"""Paths that have not been measured can put a tone's gain several dB from the noise's, but not this far."""
_TONE_ABSENT_DB = -25
"""What is this far under the noise's gain is leakage."""


@dataclass(frozen=True)
class Finding:
    """What was found out about an instrument, a route or a path."""

    level: Literal["ok", "warning", "fault"]
    subject: str
    message: str


def or_stuck(names: Sequence[str]) -> str:
    """The end of a sentence of advice."""
    if not names:
        return ""
    if len(names) == 1:
        return f", or for a stuck switch: {names[0]}"
    return f", or for a stuck switch: {', '.join(names[:-1])} or {names[-1]}. The signals cannot tell which"


def between(bench: Bench, first: Setting, second: Setting) -> list[str]:
    """The switches that move from one setting to another."""
    a, b = (switch_positions(bench, setting) for setting in (first, second))
    return [name for name in b if a.get(name) != b[name]]


def suspects(
    bench: Bench,
    needed: Sequence[Mapping[str, int]],
    sound: Sequence[Setting],
    changes: Callable[[Setting, Mapping[str, int]], bool],
) -> list[str]:
    """Of the switches that failed connections need, those never seen to change a sound setting's signal."""
    wanted: dict[str, set[int]] = {}
    for name, position in (item for positions in needed for item in positions.items()):
        wanted.setdefault(name, set()).add(position)
    used = positions_in_use(bench)

    def moves(name: str, setting: Setting) -> bool:
        own = {switch_positions(bench, setting).get(name)}
        others = wanted[name] - own
        if not others:
            others = used[name] - own
        return any(changes(setting, {name: position}) for position in sorted(others))

    return [name for name in sorted(wanted) if not any(moves(name, setting) for setting in sound)]


def swap_and_bypass(bench: Bench, setting: Setting, differs: Callable[[Setting], bool]) -> Iterator[Finding]:
    """A stuck swap passes for crossed cables, and a stuck bypass for a receiver with no gain."""
    for name in ("swapped", "bypass"):
        path, changed = getattr(bench.spec.paths, name), replace(setting, **{name: True})
        if path is None or path.prompt:
            continue
        if differs(changed):
            yield Finding("ok", f"path {name}", "it switches")
        else:
            stuck = or_stuck(between(bench, setting, changed))
            yield Finding("fault", f"path {name}", f"It changes nothing. Check the cables{stuck}.")


def until_a_fault(*tests: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    """Each test needs those before it to pass, so the first that finds a fault is the last."""
    for test in tests:
        found = list(test())
        yield from found
        if any(finding.level == "fault" for finding in found):
            return


def crossed_cables(power: Array) -> Iterator[Finding]:
    """Judge (2, 2) powers, with a row for each output and a column for each input.

    A receiver with a hybrid, or a feed that mixes the polarizations, is only partly crossed.
    """
    across, along = abs(power[0, 1] * power[1, 0]), abs(power[0, 0] * power[1, 1])
    text = "input 1 comes out at output 2, and input 2 at output 1"
    remedy = "the two cables at the inputs, or the two at the outputs."
    if across > _CROSSED * along:
        yield Finding("fault", "cables", f"Crossed cables: {text}. Exchange {remedy}")
    elif across > _MOSTLY_CROSSED * along:
        share = f"By {5 * np.log10(across / along):.0f} dB, {text}"
        yield Finding("warning", "cables", f"{share}. Unless the receiver is built so, exchange {remedy}")


def gain_kind(bench: Bench) -> str:
    """What to call a gain that ends at the digitizer."""
    return "gain" if bench.digitizer.in_volts else "relative gain"


def tone_gain(bench: Bench, tone: Setting, gain: float, noise_gain: float | None) -> Finding:
    """A tone's power gain, against that of the noise source on the same route."""
    where = "digitizer" if tone.detector == "digitizer" else "voltmeter"
    if noise_gain is None:
        return Finding("ok", "tone", f"{10 * np.log10(gain):.1f} dB of gain to the {where}")
    difference_db = 10 * np.log10(max(gain / noise_gain, 1e-30))  # with no tone, it can be negative
    text = f"its gain is {difference_db:+.1f} dB from the gain measured with noise"
    if abs(difference_db) < _TONE_AGREES_DB:
        return Finding("ok", "tone", f"at the {where}, {text}")
    names = between(bench, Setting(tone.route, detector=tone.detector), tone)
    symptom = "the tone does not arrive" if difference_db < _TONE_ABSENT_DB else f"the tone is wrong: {text}"
    remedy = f"Check the generator's cable, the attenuator and the paths' transmission{or_stuck(names)}."
    return Finding("fault", "tone", f"At the {where}, {symptom}. {remedy}")
