"""A fit beside the rest of its run: step c, the digitizer alone, and the `verify` captures."""

from dataclasses import replace

from ...analysis import Assessment, Calibration, ChannelFlag, FlagKind, compare, solve_diode, verify
from ...analysis.checks.verification import StateCheck
from ...analysis.solution.interpolation import covers
from .limits_file import parse_limits
from .logged_run import LoggedRun


def solve_digitizer(logged: LoggedRun) -> Calibration | None:
    """The digitizer's own gain and skew, if the run measured them through the bypass."""
    if not logged.captures_for("digitizer") or logged.plan is None:
        return None
    table, influences = logged.table("digitizer")
    states = {logged.plan.steps[c.step].setting.on: c.state for c in logged.captures_for("digitizer")}
    return solve_diode(table, states[True], states.get(False), influences) if True in states else None


def verified(logged: LoggedRun, calibration: Calibration) -> tuple[StateCheck, ...]:
    """How a calibration corrects the run's `verify` captures."""
    if not logged.captures_for("verify") or not calibration.solved.any():
        return ()
    table, influences = logged.table("verify")
    inside = covers(calibration, table.frequency_hz)
    within = [replace(i, shift={name: shift[inside] for name, shift in i.shift.items()}) for i in influences]
    return verify(calibration, table.select(inside), within) if inside.any() else ()


def cross_checked(logged: LoggedRun, calibration: Calibration, voltmeter: Calibration | None) -> Assessment:
    """A fit beside the rest of its run, flagged where that contradicts it."""
    digitizer = solve_digitizer(logged)
    result = Assessment(
        calibration,
        voltmeter=voltmeter,
        digitizer=digitizer,
        comparisons=compare(calibration, voltmeter, digitizer) if voltmeter else (),
        checks=verified(logged, calibration),
        tolerance=parse_limits(logged.file("limits")).tolerance,
    )
    reasons = [
        ChannelFlag(
            FlagKind.STEPS_DISAGREE,
            f"steps b and c differ in {c.label} by E_n = {c.median_error:.3g}; "
            "look for a wrong fixture file, a stuck switch or a compressed tone",
        )
        for c in result.comparisons
        if not c.agrees
    ] + [
        ChannelFlag(
            FlagKind.VERIFICATION_MISSED,
            f"{check.state!r} is further from its injection than the uncertainties allow; "
            "look for a wrong fixture file, a stuck switch or a receiver that moved",
        )
        for check in result.checks
        if not check.is_explained and not result.within_tolerance(check)
    ]
    for reason in reasons:
        calibration = calibration.flagged(reason, calibration.solved)
    return replace(result, calibration=calibration)
