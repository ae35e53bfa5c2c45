"""What would make a run useless, found before it starts. A dry run refuses these, and a run warns of them."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ...analysis import Limit
from ...analysis.solvers.solvability import NEEDED_DIRECTIONS, directions, missing_injections
from ...formats import format_quantity
from ...instruments import Bench
from ...instruments.addresses import usual_spelling
from ...instruments.options import Options
from ..plan import Plan, Step
from ..signals.injection import injected, transmission
from ..signals.tone_level import ROOM_K
from .routing import instruments_used

_ANY_MODEL = ("commands", "scpi-generator", "manual")
"""These drivers fit many instruments, such as the generator inside an oscilloscope."""
_SAME_BOX = {"hp-11713a": "keysight-11713"}
"""The later box also takes the earlier one's commands."""
_LEAST_INDEPENDENCE = 0.01
"""Of the drives' singular values. A second route that is nearer to the first differs only by leakage."""
_SLACK_SHARE, _SLACK_CHANNELS = 0.05, 2
"""How far a limit's band may reach beyond what is measured, and perhaps still be judged."""


def foreseen_problems(bench: Bench, plan: Plan, limits: Sequence[Limit] = ()) -> list[str]:
    """A sentence with the cause and the remedy for each. Nothing is contacted."""
    return [*_shared_addresses(bench, plan), *_undetermined(bench, plan), *_outside(bench, plan, limits)]


def _shared_addresses(bench: Bench, plan: Plan) -> Iterator[str]:
    for first, second in combinations(instruments_used(bench, plan), 2):
        a, b = bench.instruments[first].options, bench.instruments[second].options
        if _place(a) == _place(b) and None not in (_model(a), _model(b)) and _model(a) != _model(b):
            yield (
                f"{bench.file.name}: {first} ({a.driver}) and {second} ({b.driver}) are different "
                f"instruments, but both have the address {a.address}. Correct one of them."
            )


def _place(options: Options) -> tuple[str, str]:
    return usual_spelling(options.prologix or ""), usual_spelling(options.address)


def _model(options: Options) -> str | None:
    """The kind of box that a driver needs. None if that is not known, as for a user's own driver."""
    driver = getattr(options, "box", "") if options.driver == "relay" else options.driver
    is_known = options.address and driver not in _ANY_MODEL and ":" not in driver
    return _SAME_BOX.get(driver, driver) if is_known else None


def _calibrating(plan: Plan, *kinds: str) -> list[Step]:
    return [step for step in plan.steps if step.kind in kinds and step.purpose == "calibrate"]


def _undetermined(bench: Bench, plan: Plan) -> Iterator[str]:
    captures, readings = _calibrating(plan, "capture"), _calibrating(plan, "read", "sweep")
    if plan.measures_fixture or any(step.setting.route in bench.radiating for step in captures):
        return
    centre_hz = np.mean(bench.spec.device.band_hz, keepdims=True)
    if captures:
        settings = {step.setting.at_no_frequency for step in captures}
        if any(s.on and s.source == "noise" for s in settings):  # tones are then not fitted
            settings = {s for s in settings if not s.on or s.source == "noise"}
        j = np.concatenate([injected(bench, s, centre_hz, ROOM_K, 1e6) for s in settings])
        # One kind of injection is step a, which wants only N.
        if 1 < directions(j[None], np.ones((1, len(j)), bool))[0] < NEEDED_DIRECTIONS:
            missing = [text.split(",")[0] for text in missing_injections(j)]
            yield f"The sequence {plan.name} cannot determine c. Add captures of {' and '.join(missing)}."
        return
    for output in (1, 2) if readings else ():
        settings = {s.setting.at_no_frequency for s in readings if s.setting.detector == f"output{output}"}
        drives = np.reshape([transmission(bench, s, centre_hz) for s in settings], (-1, 2))
        drives = drives / np.linalg.norm(drives, axis=1, keepdims=True)
        if len(drives) < 2 or np.linalg.svd(drives, compute_uv=False)[1] < _LEAST_INDEPENDENCE:
            yield (
                f"The sequence {plan.name} cannot determine c. Read output {output} on two routes, such as "
                "input1 and input2."
            )


def _outside(bench: Bench, plan: Plan, limits: Sequence[Limit]) -> Iterator[str]:
    steps = [s for s in _calibrating(plan, "capture") or _calibrating(plan, "read", "sweep") if s.setting.on]
    if plan.measures_fixture or not (steps or plan.only_transfers):
        return
    if not steps or any(step.setting.source == "noise" for step in steps):
        (low_hz, high_hz), digitizer = bench.spec.device.band_hz, bench.digitizer
        slack_hz = _SLACK_CHANNELS * digitizer.sample_rate_hz / digitizer.fft_size
    else:
        every_hz = [f for step in steps for f in step.frequencies_hz or (step.setting.frequency_hz or 0.0,)]
        low_hz, high_hz = min(every_hz), max(every_hz)
        slack_hz = _SLACK_SHARE * (high_hz - low_hz)
    for limit in limits:
        if limit.band_hz and (limit.band_hz[0] < low_hz - slack_hz or limit.band_hz[1] > high_hz + slack_hz):
            a, b, low, high = (format_quantity(f, "Hz") for f in (*limit.band_hz, low_hz, high_hz))
            yield (
                f"The limit on {limit.quantity} is for {a} to {b}, but this run measures {low} to {high}, so "
                "it cannot be judged. Correct the limit's band."
            )
