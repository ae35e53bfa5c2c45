"""Finding a cable change that the operator confirmed but did not make."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...analysis.arrays import Array, trace
from ...instruments import Bench
from ...store import Capture
from ..plan import Plan, Setting
from .injection import transmission

_DISTINCT = 0.8
"""Routes whose waves overlap by less than this, in power, give J' that are 0.6 or more apart."""
_SAME = 0.15
"""The distance between two J', over what the source adds. Noise gives a few hundredths."""


@dataclass(frozen=True)
class SkippedChange:
    """A visit to a route that shows the signal of the visit before it."""

    steps: tuple[int, ...]
    """Of all the visit's captures, counted from 0."""
    route: str
    looks_like: str

    def __str__(self) -> str:
        return (
            f"A cable change was skipped before step {self.steps[0] + 1}: the route {self.route} shows the "
            f"same signal as the route {self.looks_like} before it."
        )


def skipped_changes(bench: Bench, plan: Plan, captures: Sequence[Capture]) -> list[SkippedChange]:
    """The visits, in the order of the plan, to routes that a prompt makes and that were not made."""
    if not any(bench.spec.routes[name].prompt for name in bench.routes):
        return []

    def setting(capture: Capture) -> Setting:
        return plan.steps[capture.step].setting

    captures = [c for c in captures if setting(c).route in bench.routes and not setting(c).bypass]
    offs = [c.j for c in captures if not (setting(c).on or setting(c).diode)]
    if not offs:
        return []
    floor, found, before = np.mean(offs, axis=0), [], None
    for (route, _), grouped in groupby(captures, lambda c: (setting(c).route or "", setting(c).swapped)):
        visit = list(grouped)
        lit = [c for c in visit if setting(c).on and setting(c).source == "noise"]
        if (
            lit
            and before
            and bench.spec.routes[route].prompt
            and _should_differ(bench, setting(before), setting(lit[0]))
            and _look_the_same(before.j, lit[0].j, floor)
        ):
            found.append(SkippedChange(tuple(c.step for c in visit), route, setting(before).route or ""))
        else:
            before = lit[-1] if lit else None
    return found


def _should_differ(bench: Bench, first: Setting, second: Setting) -> bool:
    centre_hz = np.mean(bench.spec.device.band_hz, keepdims=True)
    a, b = (transmission(bench, setting, centre_hz)[0] for setting in (first, second))
    overlap = abs(np.vdot(a, b)) ** 2 / (np.linalg.norm(a) * np.linalg.norm(b)) ** 2
    return first.route != second.route and bool(overlap < _DISTINCT)


def _look_the_same(first: Array, second: Array, floor: Array) -> bool:
    """Each output is taken against its own noise, so that unequal gains do not count.

    A source too weak to stand out leaves mostly noise in both terms, and so is never called the same.
    """
    size = np.sqrt(np.maximum(np.diagonal(floor.real, axis1=1, axis2=2), np.finfo(float).tiny))
    scale = size[:, :, None] * size[:, None]
    with np.errstate(all="ignore"):
        distance = np.linalg.norm((first - second) / scale, axis=(1, 2))
        return bool(np.median(distance) < _SAME * np.median(trace((first - floor) / scale)))
