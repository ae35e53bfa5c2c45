"""What makes a result worse than it need be, though the plan can run."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from ...instruments import Bench
from ...instruments.through import NO_THROUGH
from ...store.records import DIODE
from ..plan import Plan, Setting
from ..signals.bench_grid import across_band_hz

_FEEDS_BOTH = 0.1
"""In amplitude. A route whose weaker output is 20 dB or more under the stronger feeds only one input."""


def bench_warnings(bench: Bench, plan: Plan, today: date) -> list[str]:
    """All that can be said before a run."""
    dues = {name: entry.options.calibration_due for name, entry in bench.instruments.items()}
    dues[DIODE] = bench.enr.due if bench.enr else None
    unlikely = dict.fromkeys([*bench.warnings, *plan.warnings])
    return [*unlikely, *uncharacterised(bench, plan), *_unread_diode(bench, plan), *overdue(dues, today)]


def _unread_diode(bench: Bench, plan: Plan) -> list[str]:
    is_unread = "internal_diode" in bench.instruments and not plan.has("capture", purpose="diode")
    routes = {step.setting.route for step in plan.steps if step.kind == "capture" and step.setting.on}
    if is_unread and len(routes) > 1 and plan.has("capture", purpose="calibrate"):
        return [
            f"{plan.name} does not read the internal diode, so its calibration cannot be transferred. "
            "Include the sequence diode."
        ]
    return []


def overdue(dues: Mapping[str, date | None], today: date) -> list[str]:
    """A warning for each instrument, by name, whose calibration was due before today."""
    return [
        f"The calibration of {name} was due on {due}." for name, due in dues.items() if due and due < today
    ]


def uncharacterised(bench: Bench, plan: Plan) -> list[str]:
    """Warnings for the routes and paths that a plan relies on, but whose transmission is not measured."""
    settings = {step.setting for step in plan.steps if step.setting.on and step.purpose != "fixture"}
    band_hz = across_band_hz(bench)
    routes, on_tone = set(), set()
    for setting in {Setting(s.route, detector=s.detector) for s in settings if s.route in bench.routes}:
        route = bench.routes[setting.route or ""]
        gain, phase = route.guesses(band_hz)
        size = np.abs(route.at(band_hz)).mean(axis=0)
        # Noise does not show the phase of a route that feeds one input.
        if gain or (phase and size.min() > _FEEDS_BOTH * size.max()):
            routes.add(setting.route)
        if setting.detector != "digitizer":
            chain = (route, *(bench.paths[name] for name in ("generator", "reference", setting.detector)))
            on_tone |= {part.name for part in chain if any(part.guesses(band_hz))}
    warnings = []
    if routes:
        noun = "routes" if len(routes) > 1 else "route"
        ways = {"fixture-swap": "digitizer", "fixture-vvm": "voltmeter"}
        remedy = " or ".join(name for name, role in ways.items() if getattr(bench.spec.instruments, role))
        warnings.append(
            f"The fixture is not characterised on the {noun} "
            f"{', '.join(sorted(routes))}. Its errors go straight into c, so the uncertainty is large. "
            f"Measure it with the sequence {remedy}."
        )
    if NO_THROUGH in on_tone:
        on_tone.remove(NO_THROUGH)
        warnings.append(
            "The analyser has no through, so its own gain and phase go into c. Ratios such as the isolation "
            "are right, but the gain is uncertain. Measure a through with the command vvm."
        )
    by_swap = {name for name in on_tone if _lacks_only_phase(bench, name)}
    if by_swap:
        warnings.append(
            f"The fixture file has no absolute phase for {', '.join(sorted(by_swap))}, because fixture-swap "
            "cannot measure one. Steps a and b do not need it. If step c needs it, run fixture-vvm."
        )
    if on_tone := on_tone - by_swap:
        warnings.append(
            f"Step c has no measured gain or phase for {', '.join(sorted(on_tone))}. The c from step c "
            "therefore includes those cables, and has no absolute phase unless their phase is known. In the "
            "bench file, add the key fixture to a route, or the key transmission to a path."
        )
    return warnings


def _lacks_only_phase(bench: Bench, label: str) -> bool:
    """Whether this is a route from a fixture file, whose gain is measured."""
    return any(
        route.name == label
        and bench.spec.routes[name].fixture.measured
        and not route.guesses(across_band_hz(bench))[0]
        for name, route in bench.routes.items()
    )
