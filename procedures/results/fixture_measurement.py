"""From a run of fixture-swap or fixture-vvm to the file that a bench can name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis import CaptureTable, Influence
from ...analysis.arrays import Array
from ...analysis.equations.mismatch import MISMATCH
from ...analysis.measurement.output_delay import restored
from ...analysis.solvers.cable_swap import (
    MeasuredFixture,
    MeasuredRoute,
    common_errors,
    mean_transmission,
    solve_swap,
)
from ...formats import InputError, Network
from ...instruments import Bench
from ...instruments.transmission import format_fixture
from ..plan import Plan
from ..signals.capture_tables import bench_table
from ..signals.injection import shifts, voltmeter_factor
from ..signals.junction import junction
from ..signals.mirror_bands import IMAGE
from .channel_effects import run_evidence
from .logged_run import LoggedRun
from .radio_effects import centre_channels, only_channels

_DB = 20 / np.log(10)
_MOST_SHARE_ERROR, _MOST_LEVEL_ERROR_DB = 0.3, 20
"""No fixture is this far from its description, in an input's share of the voltage or in its level."""
_ALIKE = 0.3
"""Relative distance in J'. A swap that worked gives about 1.4, and noise a few hundredths."""


def fixture_file(fixture: MeasuredFixture) -> str:
    """The text of the fixture file."""
    return format_fixture(fixture.frequency_hz, fixture.routes, fixture.leakage_db, fixture.mismatch)


def solve_fixture(logged: LoggedRun) -> MeasuredFixture:
    """What a run of fixture-swap or fixture-vvm measured. Raises `InputError` if it cannot be believed."""
    bench, plan = logged.bench, logged.plan
    if bench is None or plan is None or not plan.measures_fixture:
        raise InputError(f"Run {logged.run.id} did not measure the fixture. Run fixture-swap or fixture-vvm.")
    fixture = (_by_swap if plan.has("capture", purpose="fixture") else _by_voltmeter)(logged, bench, plan)
    for name, (s, _) in fixture.routes.items():
        stated = np.abs(bench.routes[name].at(fixture.frequency_hz))
        share, stated_share = (
            np.median(a / np.linalg.norm(a, axis=1, keepdims=True), axis=0) for a in (np.abs(s), stated)
        )
        level_db = _DB * np.log(np.median(np.linalg.norm(s, axis=1) / np.linalg.norm(stated, axis=1)))
        if not (
            np.abs(share - stated_share).max() < _MOST_SHARE_ERROR and abs(level_db) < _MOST_LEVEL_ERROR_DB
        ):
            raise InputError(
                f"The route {name} measures very differently from its description in the bench file. A "
                "switch, the swap or the bypass did not move, or the description is wrong. Run polbench "
                "check."
            )
    return fixture


def fixture_warnings(logged: LoggedRun) -> tuple[str, ...]:
    """What the bench file must still give, once it names this run's file."""
    bench = logged.bench
    if bench is None or bench.enr is None or logged.captures_for("fixture"):
        return ()
    path = bench.spec.paths.noise
    if path and path.transmission:
        return ()
    return (
        "The voltmeter's tone does not pass the cable from the noise source to the attenuator. Give the "
        "path noise its transmission, or that loss goes into the gain and the noise temperatures.",
    )


def _by_swap(logged: LoggedRun, bench: Bench, plan: Plan) -> MeasuredFixture:
    table, influences = logged.table("fixture")
    evidence = run_evidence(logged, table, "fixture")
    if (delay := evidence.delay(table)) and delay.is_too_long:
        raise InputError(f"The fixture cannot be measured: {delay.flag(evidence.fft_size).reason}.")
    kept = ~centre_channels(table)
    table, influences = only_channels(restored(table, delay), influences, kept)
    f, declared = table.frequency_hz, bench.spec.uncertainty
    settings = {capture.state: plan.steps[capture.step].setting for capture in logged.captures_for("fixture")}
    straight, swapped = (
        {s.route or "": name for name, s in settings.items() if s.on and s.swapped == way}
        for way in (False, True)
    )
    # The route both comes last, and so serves for any route that has no off state of its own.
    by_route = sorted(settings.items(), key=lambda item: item[1].route == "both")
    off = {s.swapped: name for name, s in by_route if not s.on}
    if len(off) < 2 or len({(s.attenuation_db, s.source) for s in settings.values() if s.on}) != 1:
        raise InputError(
            "Measuring the fixture needs one source level, and the source off both straight and swapped."
        )
    if "input1" not in straight or "input1" not in swapped:
        raise InputError(
            "Measuring the fixture needs the route input1 straight and swapped, to prove that the cables "
            "were swapped."
        )
    if _alike(table, straight["input1"], swapped["input1"], off[False]):
        # Without a real swap the method would quietly return the stated imbalance.
        raise InputError(
            "Input 1's route looks the same straight and swapped, so the cables did not change places. "
            "Run polbench check."
        )
    stated = {route: bench.routes[route].at(f) for route in straight}

    def solve(
        described: Bench, table: CaptureTable, influences: Sequence[Influence]
    ) -> dict[str, MeasuredRoute]:
        unseen = [influence for influence in influences if influence.group in (MISMATCH, IMAGE)]
        start = {route: described.routes[route].at(f) for route in straight}
        return solve_swap(table, straight, swapped, (off[False], off[True]), start, unseen)

    # The correction for mismatch is worked out for the routes as described, so it is better a second time.
    found = _with_routes(bench, f, solve(bench, table, influences))
    table, influences = bench_table(
        found, plan, logged.captures_for("fixture"), logged.temperature_k or 0.0, "fixture"
    )
    measured = solve(found, *only_channels(restored(table, delay), influences, kept))
    stated_std = {route: bench.routes[route].std(f) for route in straight}
    level_std_db = np.mean(
        [np.hypot(std[:, :2].max(axis=1), std[:, 4]) for std in stated_std.values()], axis=0
    )
    # The common level comes from the description, so it is no better than that has proved to be.
    misses_db = [
        _DB * np.log(np.abs(result.transmission[:, port] / stated[route][:, port]))
        for route, result in measured.items()
        for port in np.flatnonzero(result.gain_std_db.any(axis=0))
    ]
    level_std_db = np.maximum(level_std_db, np.std(np.mean(misses_db, axis=1)))
    routes = {}
    for route, result in measured.items():
        # Noise cannot show the phase of a route that feeds one input, so that stays as uncertain as it was.
        both = result.phase_std_deg[:, 1:].any()
        phase_std_deg = (
            np.hypot(result.phase_std_deg, [0, declared.swap_phase_deg])
            if both
            else stated_std[route][:, 2:4]
        )
        common = np.column_stack([level_std_db, np.full(len(f), declared.swap_gain_db)])
        routes[route] = result.transmission, np.column_stack([result.gain_std_db, phase_std_deg, common])
    leakage_db = max(bench.routes[route].leakage_db for route in ("input1", "input2"))
    left = {route: (result.mismatch, _reflections(bench, route, f)) for route, result in measured.items()}
    return MeasuredFixture(f, routes, leakage_db, left)


def _with_routes(bench: Bench, frequency_hz: Array, measured: Mapping[str, MeasuredRoute]) -> Bench:
    """The bench with each route's transmission as it was measured."""
    routes = dict(bench.routes)
    for name, route in measured.items():
        network = Network(name, frequency_hz, route.transmission[..., None])
        routes[name] = replace(routes[name], values=lambda at_hz, network=network: network.at(at_hz)[..., 0])
    return replace(bench, routes=routes)


def _reflections(bench: Bench, route: str, frequency_hz: Array, *, source_port: bool = True) -> Array:
    """(F, 3, 3) what the bench's files gave, which the fixture file carries on in their place."""
    match, s = bench.match.routes[route], np.zeros((len(frequency_hz), 3, 3), complex)
    s[:, 1:, 1:] = match.ends.at(frequency_hz)
    if source_port:
        s[:, 0, 0] = match.source_port.at(frequency_hz)
    return s


def _alike(table: CaptureTable, first: str, second: str, off: str) -> bool:
    """Whether any repeat of one state looks like any of the other: a swap can fail just once."""
    floor = np.nanmean(table.state(off).measured, axis=0)
    a, b = (table.state(name).measured - floor for name in (first, second))
    apart = np.linalg.norm(a[:, None] - b, axis=(-2, -1)) / np.linalg.norm(a[:, None], axis=(-2, -1))
    return bool(np.median(apart, axis=-1).min() < _ALIKE)


def _by_voltmeter(logged: LoggedRun, bench: Bench, plan: Plan) -> MeasuredFixture:
    declared = bench.spec.uncertainty
    readings = [reading for reading in logged.readings if plan.steps[reading.step].purpose == "fixture"]
    f = np.unique(np.concatenate([reading.frequency_hz for reading in readings] or [[]]))
    values: dict[tuple[str, int], dict[float, list[complex]]] = {}
    moved: dict[int, dict[tuple[str, str], complex]] = {}
    for reading in readings:
        setting = plan.steps[reading.step].setting
        port = int((setting.detector == "output2") != setting.swapped)
        model = partial(voltmeter_factor, bench, setting, reading.frequency_hz)
        factor = model()
        for frequency_hz, value in zip(reading.frequency_hz, reading.ratio / factor, strict=True):
            values.setdefault((setting.route or "", port), {}).setdefault(frequency_hz, []).append(value)
        if port not in moved:
            moved[port] = {key: (shift / factor).mean() for key, shift in shifts(model)}
    names = list(dict.fromkeys(route for route, _ in values))
    if not names or any(len(values.get((route, port), ())) < len(f) for route in names for port in (0, 1)):
        raise InputError(
            "Measuring the fixture needs readings of both inputs on each route, at every frequency."
        )
    errors = [[moved[port].get(key, 0) for port in (0, 1)] for key in {**moved[0], **moved[1]}]
    level_std, balance_std = common_errors(np.array(errors).reshape(-1, 2))
    balance_std_db, balance_std_deg = _DB * balance_std.real, np.degrees(balance_std.imag)
    if any(plan.steps[reading.step].setting.swapped for reading in readings):
        balance_std_db = np.hypot(balance_std_db, declared.swap_gain_db)
        balance_std_deg = np.hypot(balance_std_deg, declared.swap_phase_deg)
    common = np.tile([_DB * level_std, balance_std_db], (len(f), 1))
    declared_deg = np.hypot(declared.voltmeter_linearity_phase_deg, [0, balance_std_deg])
    routes, left = {}, {}
    for route in names:
        s, noise = mean_transmission([[np.array(values[route, port][at]) for port in (0, 1)] for at in f])
        gain_std_db = np.hypot(_DB * noise, declared.voltmeter_linearity_gain_db)
        routes[route] = s, np.column_stack([gain_std_db, np.hypot(np.degrees(noise), declared_deg), common])
        setting = next(
            step.setting for step in plan.steps if step.purpose == "fixture" and step.setting.route == route
        )
        at = junction(bench, replace(setting, swapped=False), f)
        at = replace(at, route=s, inherited=np.zeros(s.shape))
        # The bypass is in these phases, so they no longer suit the reflection at the source's port.
        left[route] = at.wave_error_size(), _reflections(bench, route, f, source_port=False)
    return MeasuredFixture(f, routes, mismatch=left)
