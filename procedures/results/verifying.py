"""Judging a run that only verifies: whether an earlier calibration still holds."""

import math
from contextlib import suppress
from dataclasses import replace

from ...analysis import Assessment, Calibration, Tolerance, differences, verify
from ...analysis.arrays import Array
from ...analysis.checks.assessment import PASSING
from ...analysis.checks.change import Change
from ...analysis.checks.since_calibration import KnownStates, changes_since
from ...analysis.checks.verification import StateCheck
from ...analysis.measurement.validity import OF_THE_CHAIN
from ...analysis.merit.limits import LEAST_TRUSTED
from ...analysis.merit.trusted_share import channels_that_count
from ...analysis.solution.interpolation import covers, interpolate
from ...analysis.solution.methods import TRANSFER
from ...formats import InputError
from ...store import Log
from ..plan import Plan, Purpose
from .earlier_calibrations import Reference, as_published
from .logged_run import LoggedRun, load_run

_RULES_OUT = (*OF_THE_CHAIN, "arrangement")
"""Where one of these differs, c or N is of something else, and agreement would be chance."""
_ROUTES_OF_STEP_B = ("input1", "input2", "both")
"""A calibration file does not say which routes gave it, and is taken to be from these."""


def assess_verification(log: Log, logged: LoggedRun, tolerance: Tolerance) -> Assessment:
    """The calibration that a run verifies, with its checks and what has changed since."""
    reference = logged.reference("verifies")
    assert reference is not None
    calibration = as_published(log, reference)
    name = f"run {reference}" if isinstance(reference, int) else reference.name
    result = verification_of(calibration, logged, _own_run(log, reference, calibration), tolerance)
    return replace(
        result, verifies=name, warnings=(*result.warnings, *_later_transfer(log, logged, reference))
    )


def _later_transfer(log: Log, logged: LoggedRun, reference: Reference) -> list[str]:
    """A transfer has the sky in its N, so a bench verifies the calibration that it started from."""
    transfers = log.calibration_runs(logged.run.subject, PASSING, TRANSFER.name)
    later = [
        run_id for run_id in transfers if isinstance(reference, int) and reference < run_id < logged.run.id
    ]
    if not later:
        return []
    return [f"This tests run {reference}. It does not test run {later[0]}, which is a later transfer."]


def verification_of(
    calibration: Calibration, logged: LoggedRun, own_run: LoggedRun | None, tolerance: Tolerance
) -> Assessment:
    """A calibration against a verification's captures. `own_run` is the run that gave it, if at hand."""
    whole, found = _known(logged, "verify"), differences(calibration.validity, logged.validity)
    now = whole.select(covers(calibration, whole.table.frequency_hz))
    can_check = now.table.frequency_hz.size and calibration.solved.any()
    checks = verify(calibration, now.table, now.influences) if can_check else ()
    same_files = all(item.aspect != "bench_files" for item in found)
    changes = _changes(calibration, logged, now, own_run, same_files=same_files) if checks else ()
    result = Assessment(calibration, checks=checks, changes=changes, verifies="", tolerance=tolerance)
    problems = [
        f"{item} Verify a calibration that holds for this bench, or calibrate again."
        for item in found
        if item.aspect in _RULES_OUT
    ]
    problems += _unchecked(logged, whole.table.frequency_hz, calibration, checks if changes else ())
    if not problems and result.verdict == "invalid":
        problems.append(_too_noisy(result, logged))
    warnings = [str(item) for item in found if item.aspect not in _RULES_OUT]
    return replace(result, problems=tuple(problems), warnings=(*warnings, *_blind_spots(changes, tolerance)))


def _own_run(log: Log, reference: Reference, calibration: Calibration) -> LoggedRun | None:
    if isinstance(reference, int):
        return load_run(log, reference)
    run_id, uuid = calibration.source.get("run"), calibration.source.get("uuid")
    is_here = run_id in log.run_ids("complete") and isinstance(run_id, int) and log.run(run_id).uuid == uuid
    return load_run(log, run_id) if is_here else None


def _changes(
    calibration: Calibration,
    logged: LoggedRun,
    now: KnownStates,
    own_run: LoggedRun | None,
    *,
    same_files: bool,
) -> tuple[Change, ...]:
    then, routes = [], _ROUTES_OF_STEP_B
    if own_run is not None and own_run.plan is not None:
        routes = tuple(_routes(own_run, own_run.plan, "calibrate").values()) or routes
        for purpose in ("calibrate", "verify"):
            with suppress(InputError):  # it has no captures for that purpose
                then.append(_known(own_run, purpose))
    assert logged.plan is not None
    fitted = [state for state, route in _routes(logged, logged.plan, "verify").items() if route in routes]
    return changes_since(calibration, now, then, fitted=fitted, same_files=same_files)


def _known(logged: LoggedRun, purpose: Purpose) -> KnownStates:
    return KnownStates(*logged.table(purpose), logged.temperature_k)


def _routes(logged: LoggedRun, plan: Plan, purpose: Purpose) -> dict[str, str | None]:
    """The route of each state that has a source on."""
    settings = {capture.state: plan.steps[capture.step].setting for capture in logged.captures_for(purpose)}
    return {state: setting.route for state, setting in settings.items() if setting.on}


def _unchecked(
    logged: LoggedRun, frequency_hz: Array, calibration: Calibration, checks: tuple[StateCheck, ...]
) -> list[str]:
    assert logged.plan is not None
    injected = set(_routes(logged, logged.plan, "verify"))
    covered_hz = frequency_hz[covers(calibration, frequency_hz)]
    channels = channels_that_count(len(frequency_hz), interpolate(calibration, covered_hz))
    checked = {check.state for check in checks if len(check.frequency_hz) >= LEAST_TRUSTED * channels}
    if checked and injected <= checked:
        return []
    unchecked = ", ".join(sorted(injected - checked)) or "any state"
    return [
        f"Too little of the band could be checked for {unchecked}: the calibration does not cover it, "
        "or the captures clip. Run polbench check, or calibrate again."
    ]


def _too_noisy(result: Assessment, logged: LoggedRun) -> str:
    """What could not be told, and how many records would tell it."""
    assert logged.plan is not None
    tolerance, steps = result.tolerance, logged.plan.steps
    needs = {change: change.records_needed(tolerance) for change in result.undecided}
    worst = max(needs, key=lambda change: change.std / change.limit(tolerance))
    own, theirs = (max(factors) for factors in zip(*needs.values(), strict=True))
    records = max(steps[capture.step].records for capture in logged.captures_for("verify"))
    needed = max(math.ceil(own * records), records + (theirs == 1))
    lead = (
        f"Too noisy to tell: the change in {worst.label} is {worst.in_words()}, with a standard "
        f"uncertainty of {worst.in_words(worst.std)} and a tolerance of {worst.limit_in_words(tolerance)}."
    )
    if theirs == 1:
        return f"{lead} Verify with {needed} records in place of {records}, or widen the tolerance."
    return (
        f"{lead} The calibration's own noise is the limit, so a longer verification alone is not enough. "
        f"Calibrate with {math.ceil(theirs)} times as many records and verify with {needed} records, or "
        "widen the tolerance."
    )


def _blind_spots(changes: tuple[Change, ...], tolerance: Tolerance) -> list[str]:
    """What a pass does not vouch for."""
    warnings = []
    if changes and all(change.quantity != "noise" for change in changes):
        warnings.append("N was not tested: that needs an off state, and a calibration that has an N.")
    hidden = [change for change in changes if change.is_needed and change.allowance > change.limit(tolerance)]
    if hidden:
        worst = max(hidden, key=lambda change: change.allowance / change.limit(tolerance))
        warnings.append(
            f"The bench's uncertainty could hide a change beyond the tolerance in {len(hidden)} of the "
            f"checks, such as {worst.in_words(worst.allowance)} in {worst.label}. That uncertainty cancels "
            "only if the calibration's own run is available, and used the same bench files and settings."
        )
    return warnings
