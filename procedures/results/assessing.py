"""Judging a logged run: its calibration, every check on it, and its limits."""

from dataclasses import replace

import numpy as np

from ...analysis import Assessment, Calibration, check_by_monte_carlo, judge
from ...analysis.measurement.repeats import pool
from ...analysis.merit.limits import LEAST_TRUSTED, NOT_JUDGED
from ...analysis.solvers.solvability import directions, known_states
from ...formats import InputError
from ...store import Log
from ..planning.bench_warnings import overdue, uncharacterised
from .cross_checks import cross_checked, solve_digitizer, verified
from .earlier_calibrations import resolve
from .fixture_measurement import fixture_warnings, solve_fixture
from .limits_file import parse_limits
from .logged_run import LoggedRun, load_run
from .solving import solve_alone, step_c_of


def assess(log: Log, run_id: int | None = None, *, monte_carlo_trials: int = 0) -> Assessment:
    """All that a run shows, by default the last complete one, from the database alone."""
    return assess_logged(log, load_run(log, run_id), monte_carlo_trials)


def assess_logged(log: Log, logged: LoggedRun, monte_carlo_trials: int) -> Assessment:
    """As `assess`, for a run that is already loaded."""
    run, plan, specification = logged.run, logged.plan, parse_limits(logged.file("limits"))
    try:
        result = _verification(log, logged) if plan and plan.only_verifies else _calibration(logged)
    except InputError as error:
        result = Assessment(None, problems=(str(error),))
    problems, warnings = list(result.problems), list(result.warnings)
    if run.status != "complete":
        problems.insert(0, f"The run is {run.status}. {run.message}".strip())
    if logged.bench and plan:
        warnings += uncharacterised(logged.bench, plan)
    warnings += overdue({i.name: i.calibration_due for i in log.instruments(run.id)}, run.started_at.date())
    warnings += [event.message for event in log.events(run.id) if event.kind == "target missed"]
    result = replace(result, tolerance=specification.tolerance)
    warnings += _missed_checks(result)
    calibration = result.calibration
    if calibration is not None and specification.limits and result.verifies is None:
        baseline = logged.reference("baseline")
        judgements = judge(
            calibration,
            specification.limits,
            specification.rule,
            None if baseline is None else resolve(log, baseline),
        )
        problems += [
            f"{j.label} could not be judged: {j.remark}." for j in judgements if j.outcome == NOT_JUDGED
        ]
        result = replace(result, rule=specification.rule, judgements=judgements)
    if monte_carlo_trials and calibration is not None:
        monte_carlo = check_by_monte_carlo(calibration, *logged.table("calibrate"), trials=monte_carlo_trials)
        result = replace(result, monte_carlo=monte_carlo)
        warnings += [] if monte_carlo.agrees else [str(monte_carlo)]
    return replace(result, problems=tuple(problems), warnings=tuple(warnings))


def _calibration(logged: LoggedRun) -> Assessment:
    plan = logged.plan
    if plan and plan.measures_fixture:
        return Assessment(None, warnings=fixture_warnings(logged), fixture=solve_fixture(logged))
    if not logged.captures_for("calibrate"):
        if plan and plan.has("read", "sweep"):
            calibration = solve_alone(logged, "vvm")
            return Assessment(calibration, _distrust(calibration), _crossed(calibration))
        return Assessment(None, digitizer=solve_digitizer(logged))
    try:
        calibration = solve_alone(logged, "fit")
    except InputError as error:
        table, _ = logged.table("calibrate")
        if all(state.injected is None for state in table.states):
            return Assessment(None, warnings=(str(error),))
        calibration = solve_alone(logged, "noise")
        # One kind of injection is step a, which wants only N. Two kinds were meant to give c.
        pooled = pool(known_states(table), known_only=True)
        if directions(pooled.injected, pooled.n > 0).max() > 1:
            return Assessment(calibration, (str(error), *_distrust(calibration)))
        return Assessment(calibration, _distrust(calibration), (str(error),))
    result = cross_checked(logged, calibration, step_c_of(logged))
    calibration, voltmeter = result.calibration or calibration, result.voltmeter
    problems = _distrust(calibration) + (_distrust(voltmeter, "Step c: ") if voltmeter else ())
    warnings = _crossed(calibration) + tuple(
        f"Steps b and c differ in {c.label} by E_n = {c.median_error:.2f}, which chance gives in one "
        "run in twenty."
        for c in result.comparisons
        if c.agrees and c.median_error > 1
    )
    return replace(result, problems=problems, warnings=warnings)


def _verification(log: Log, logged: LoggedRun) -> Assessment:
    reference = logged.reference("verifies")
    assert reference is not None
    calibration = resolve(log, reference)
    checks = verified(logged, calibration)
    lit = {c.state for c in logged.captures if logged.plan and logged.plan.steps[c.step].setting.on}
    channels = len(logged.table("verify")[0].frequency_hz)
    checked = {check.state for check in checks if len(check.frequency_hz) >= LEAST_TRUSTED * channels}
    problems = [
        f"Too little of the band could be checked for {', '.join(sorted(lit - checked)) or 'any state'}: the "
        "calibration does not cover it, or the captures clip. Run polbench check, or calibrate again."
    ] * (not checked or not lit <= checked)
    subject, source = logged.run.subject, calibration.source
    theirs = (source.get("device", subject.device), source.get("device_serial", subject.device_serial))
    warnings = [f"The calibration is of {' '.join(map(str, theirs))}, not of this device."] * (
        theirs != (subject.device, subject.device_serial)
    )
    name = f"run {reference}" if isinstance(reference, int) else reference.name
    return Assessment(calibration, tuple(problems), tuple(warnings), checks=checks, verifies=name)


def _missed_checks(result: Assessment) -> list[str]:
    warnings = []
    for check in result.checks:
        if not result.within_tolerance(check):
            noisy = check.noise_floor_db > max(result.tolerance.cross_polarization_db, check.after_db) - 6
            warnings.append(
                f"After correction, {check.state!r} keeps {check.after_db:.1f} dB of "
                "cross-polarization and is "
                f"{check.gain_error_db:+.2f} dB off in power."
                + f" Noise alone gives {check.noise_floor_db:.1f} dB: take more records."
                * noisy
            )
    return warnings


def _distrust(calibration: Calibration, lead: str = "") -> tuple[str, ...]:
    trusted = calibration.trusted
    if trusted.mean() >= LEAST_TRUSTED:
        return ()
    harmless = {
        reason for reasons, ok in zip(calibration.flags, trusted, strict=True) if ok for reason in reasons
    }
    reasons = [reason for reason in calibration.flag_counts() if reason not in harmless]
    count = f"Only {trusted.sum()}" if trusted.any() else "None"
    return (
        f"{lead}{count} of {trusted.size} channels can be trusted. "
        + " ".join(f"{r[0].upper()}{r[1:]}." for r in reasons[:4]),
    )


def _crossed(calibration: Calibration) -> tuple[str, ...]:
    size = np.abs(calibration.c[calibration.solved])
    if size.size and np.median(size[:, 0, 1] * size[:, 1, 0]) > 10 * np.median(size[:, 0, 0] * size[:, 1, 1]):
        return (
            "Input 1 reaches output 2, and input 2 output 1. Unless the receiver is built so, cables "
            "are crossed.",
        )
    return ()
