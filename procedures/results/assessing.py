"""Judging a logged run: its calibration, every check on it, and its limits."""

from collections import Counter
from dataclasses import replace
from typing import get_args

import numpy as np

from ...analysis import Assessment, Calibration, FlagKind, check_by_monte_carlo, judge
from ...analysis.measurement.output_delay import restored
from ...analysis.measurement.repeats import pool
from ...analysis.measurement.validity import OF_THE_CHAIN, differences
from ...analysis.merit.limits import LEAST_TRUSTED
from ...analysis.merit.trusted_share import channels_that_count
from ...analysis.solution.methods import FIT, NOISE, VOLTMETER
from ...analysis.solvers.self_checks import ROUGHLY_KNOWN_SCATTER
from ...analysis.solvers.solvability import directions, known_states
from ...formats import InputError
from ...store import Log
from ..plan import Purpose
from ..planning.bench_warnings import overdue, uncharacterised
from ..planning.routing import is_cabled_by_hand
from .cross_checks import cross_checked, digitizer_alone
from .diode_states import diode_warnings, unusable_diode
from .earlier_calibrations import resolve
from .fixture_measurement import fixture_warnings, solve_fixture
from .limits_file import parse_limits
from .logged_run import UNLIKELY, LoggedRun, load_run
from .solving import finished, solve_alone, step_c_of
from .transfer_runs import transferred
from .verifying import assess_verification

_NEAR_DB = 6
"""Noise within this of a result is a quarter of it or more, so more records would help."""
_CROSSED = 10
"""Cross paths that are each 10 dB above the direct ones. A hybrid has them equal."""
_MOST_REASONS = 4


def assess(log: Log, run_id: int | None = None, *, monte_carlo_trials: int = 0) -> Assessment:
    """Solve a run, check it and judge it against its limits, from the database alone.

    Args:
        log: The open database, which is only read.
        run_id: The run's number; by default the last complete one.
        monte_carlo_trials: If not 0, check the fit's uncertainty with this many trials.

    Returns:
        The calibration, its checks, and the verdict. A run that cannot be solved is `invalid`.
    """
    return assess_logged(log, load_run(log, run_id), monte_carlo_trials)


def assess_logged(log: Log, logged: LoggedRun, monte_carlo_trials: int) -> Assessment:
    """As `assess`, for a run that is already loaded."""
    run, plan, specification = logged.run, logged.plan, parse_limits(logged.file("limits"), stored=True)
    try:
        if plan and plan.only_verifies:
            result = assess_verification(log, logged, specification.tolerance)
        else:
            result = _calibration(logged)
    except InputError as error:
        result = Assessment(None, problems=(str(error),))
    if result.calibration is not None and result.verifies is None:
        result = replace(result, calibration=finished(result.calibration))
    problems, warnings = list(result.problems), list(result.warnings)
    if run.status != "complete":
        problems.insert(0, f"The run is {run.status}. {run.message}".strip())
    if logged.skipped_changes and plan:
        kept = {capture.state for capture in logged.captures_for(*get_args(Purpose))}
        for change in logged.skipped_changes:
            if all(plan.steps[step].text in kept for step in change.steps):
                warnings.append(f"{change} Those captures are left out.")
            else:
                problems.insert(0, f"{change} No capture of that route is left. Run the sequence again.")
    warnings += specification.warnings
    if logged.bench and plan:
        warnings += dict.fromkeys([*logged.bench.warnings, *plan.warnings])
        warnings += uncharacterised(logged.bench, plan)
    warnings += overdue({i.name: i.calibration_due for i in log.instruments(run.id)}, run.started_at.date())
    warnings += [event.message for event in log.events(run.id) if event.kind in ("target missed", UNLIKELY)]
    result = replace(result, tolerance=specification.tolerance)
    if result.calibration is not None and result.verifies is None:
        warnings += _missed_checks(result) + _channel_warnings(result.calibration)
    result = replace(result, problems=tuple(problems))
    calibration = result.calibration
    if calibration is not None and specification.limits and result.verifies is None:
        reference = logged.reference("baseline")
        baseline = None if reference is None else resolve(log, reference)
        judgements = judge(calibration, specification.limits, specification.rule, baseline)
        result = replace(result, warnings=()).with_judgements(specification.rule, judgements)
        warnings += result.warnings
        if baseline is not None:
            unlike = differences(baseline.validity, calibration.validity, OF_THE_CHAIN)
            warnings += [
                "The baseline was measured with other equipment or settings, which may appear as a change. "
                f"{d}"
                for d in unlike
            ]
    if monte_carlo_trials and calibration is not None:
        table, influences = logged.table("calibrate")
        table = restored(table, calibration.output_delay)
        monte_carlo = check_by_monte_carlo(calibration, table, influences, trials=monte_carlo_trials)
        result = replace(result, monte_carlo=monte_carlo)
        if not monte_carlo.agrees:
            warnings.append(str(monte_carlo))
    return replace(result, warnings=tuple(warnings))


def _calibration(logged: LoggedRun) -> Assessment:
    plan = logged.plan
    if plan and plan.measures_fixture:
        return Assessment(None, warnings=fixture_warnings(logged), fixture=solve_fixture(logged))
    if plan and plan.only_transfers:
        calibration = transferred(logged)
        return Assessment(calibration, _distrust(calibration), tuple(diode_warnings(calibration)))
    if not logged.captures_for("calibrate"):
        if plan and plan.has("read", "sweep"):
            calibration = solve_alone(logged, VOLTMETER.name)
            return Assessment(calibration, _distrust(calibration), _crossed(calibration))
        return digitizer_alone(logged)
    try:
        calibration = solve_alone(logged, FIT.name)
    except InputError as error:
        table, _ = logged.table("calibrate")
        if all(state.injected is None for state in table.states):
            return Assessment(None, warnings=(str(error),))
        calibration = solve_alone(logged, NOISE.name)
        # One kind of injection is step a, which wants only N. Two kinds were meant to give c.
        pooled = pool(known_states(table), known_only=True)
        if directions(pooled.injected, pooled.n > 0).max() > 1:
            return Assessment(calibration, (str(error), *_distrust(calibration)))
        return Assessment(calibration, _distrust(calibration), (str(error),))
    result = cross_checked(logged, calibration, step_c_of(logged))
    calibration, voltmeter = result.calibration or calibration, result.voltmeter
    problems = _distrust(calibration) + (_distrust(voltmeter, "Step c: ") if voltmeter else ())
    if problems:
        problems += _too_few_visits(logged, calibration)
    warnings = _crossed(calibration) + tuple(
        f"Steps b and c differ in {c.label} by E_n = {c.median_error:.2f}, which happens by chance in one "
        "run in twenty."
        for c in result.comparisons
        if c.agrees and c.median_error > 1
    )
    return replace(result, problems=problems, warnings=warnings + unusable_diode(calibration))


def _too_few_visits(logged: LoggedRun, calibration: Calibration) -> tuple[str, ...]:
    """Scatter that is seen in two repeats must be multiplied by 6.5 to cover 95 %, and in four by 1.6."""
    repeats = Counter(capture.state for capture in logged.captures_for("calibrate"))
    is_by_hand = logged.bench is not None and is_cabled_by_hand(logged.bench)
    if is_by_hand and max(repeats.values()) == 2 and calibration.has_flag(FlagKind.UNSTABLE).any():
        return (
            "The two visits to each route differ too much. If the source was not switched as a prompt "
            "asked, run the sequence again. Otherwise let the receiver warm up, tighten the connectors, or "
            "set the parameter repeats to 4.",
        )
    return ()


def _missed_checks(result: Assessment) -> list[str]:
    warnings = []
    for check in (check for check in result.checks if not result.within_tolerance(check)):
        warning = (
            f"After correction, {check.state!r} still has {check.after_db:.1f} dB of cross-polarization, "
            f"and a power error of {check.gain_error_db:+.2f} dB."
        )
        if check.noise_floor_db > max(result.tolerance.cross_polarization_db, check.after_db) - _NEAR_DB:
            warning += f" Noise alone gives {check.noise_floor_db:.1f} dB: take more records."
        warnings.append(warning)
    return warnings


def _channel_warnings(calibration: Calibration) -> list[str]:
    warnings = []
    for flag, count in calibration.flag_counts().items():
        if flag.kind is FlagKind.FILTER_EDGE:
            lead = f"{count} of {calibration.trusted.size} channels are on a filter's edge, and not trusted"
            warnings.append(f"{lead}: {flag.reason}.")
        elif flag == ROUGHLY_KNOWN_SCATTER and calibration.trusted.any():
            warnings.append(
                "The two visits to each route differ, so the uncertainty is large. For a smaller one, let "
                "the receiver warm up, tighten the connectors, or set the parameter repeats to 4."
            )
        elif flag.kind is FlagKind.RIPPLE and calibration.trusted.any():
            warnings.append(f"Ripple: {flag.reason}.")
    return warnings


def _distrust(calibration: Calibration, lead: str = "") -> tuple[str, ...]:
    trusted = calibration.trusted
    if trusted.sum() >= LEAST_TRUSTED * channels_that_count(trusted.size, calibration):
        return ()
    harmless = {
        reason for reasons, ok in zip(calibration.flags, trusted, strict=True) if ok for reason in reasons
    }
    reasons = [reason for reason in calibration.flag_counts() if reason not in harmless]
    # These are seldom the cause, so they come last.
    reasons.sort(key=lambda reason: reason.kind in (FlagKind.FILTER_EDGE, FlagKind.CENTRE))
    count = f"Only {trusted.sum()}" if trusted.any() else "None"
    return (
        f"{lead}{count} of {trusted.size} channels can be trusted. "
        + " ".join(f"{r[0].upper()}{r[1:]}." for r in reasons[:_MOST_REASONS]),
    )


def _crossed(calibration: Calibration) -> tuple[str, ...]:
    size = np.abs(calibration.c[calibration.solved])
    across, along = size[:, 0, 1] * size[:, 1, 0], size[:, 0, 0] * size[:, 1, 1]
    if size.size and np.median(across) > _CROSSED * np.median(along):
        return (
            "Input 1 reaches output 2, and input 2 output 1. The cables are crossed, unless the receiver is "
            "designed this way.",
        )
    return ()
