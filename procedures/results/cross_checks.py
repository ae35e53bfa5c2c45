"""A fit beside the rest of its run: step c, the digitizer alone, and the `verify` captures."""

from dataclasses import replace

import numpy as np

from ...analysis import (
    Assessment,
    Calibration,
    ChannelFlag,
    FlagKind,
    State,
    compare,
    solve_diode,
    verify,
)
from ...analysis.checks.digitizer import (
    diagonal_part,
    is_measured_at,
    solve_digitizer_matrix,
)
from ...analysis.checks.step_b_against_c import Comparison
from ...analysis.checks.verification import StateCheck
from ...analysis.solution.interpolation import covers
from ...instruments.transmission import FED
from .limits_file import parse_limits
from .logged_run import LoggedRun
from .radio_effects import centre_channels, only_channels


def digitizer_alone(logged: LoggedRun) -> Assessment:
    """What the run's captures through the bypass show: `digitizer` and `digitizer_matrix`, or neither."""
    captures, plan = logged.captures_for("digitizer"), logged.plan
    if plan is None or not any(plan.steps[capture.step].setting.on for capture in captures):
        return Assessment(None)
    table, influences = logged.table("digitizer")
    if (centre := centre_channels(table)).all():
        return Assessment(None)
    table, influences = only_channels(table, influences, ~centre)
    feeding = {_inputs_fed(state): state.name for state in table.states}
    first, second, both, off = (feeding.get(inputs) for inputs in ((1,), (2,), (1, 2), ()))
    matrix = None
    if first and second and both:
        matrix = solve_digitizer_matrix(table, (first, second, both), off, influences)
        if matrix.trusted.all():
            return Assessment(None, digitizer=diagonal_part(matrix), digitizer_matrix=matrix)
    diagonal = solve_diode(table, both or first or second or "", off, influences)
    return Assessment(None, digitizer=diagonal, digitizer_matrix=matrix)


def _inputs_fed(state: State) -> tuple[int, ...]:
    voltage = np.sqrt(np.abs(np.diagonal(np.asarray(state.injected), axis1=1, axis2=2)).mean(axis=0))
    return tuple(port + 1 for port in range(2) if voltage[port] > FED * voltage.max())


def _compared(
    logged: LoggedRun, calibration: Calibration, voltmeter: Calibration, alone: Assessment
) -> tuple[Comparison, ...]:
    """Step b against step c, with as much of the digitizer removed as the run measured."""
    digitizer, matrix, bench = alone.digitizer, alone.digitizer_matrix, logged.bench
    if matrix is not None and is_measured_at(matrix, voltmeter.frequency_hz):
        digitizer = matrix
    assert bench is not None  # an imported run has no step c
    crosstalk_db = bench.spec.uncertainty.digitizer_crosstalk_db
    return compare(calibration, voltmeter, digitizer, crosstalk_db=crosstalk_db)


def _disagreement(comparison: Comparison) -> ChannelFlag:
    reason = (
        f"steps b and c differ in {comparison.label} by E_n = {comparison.median_error:.3g}; "
        "look for a wrong fixture file, a stuck switch or a compressed tone"
    )
    if comparison.crosstalk_db is not None:
        reason += (
            f", or for more than {comparison.crosstalk_db:g} dB of crosstalk in the digitizer, "
            "which full-bypass measures"
        )
    return ChannelFlag(FlagKind.STEPS_DISAGREE, reason)


def verified(logged: LoggedRun, calibration: Calibration) -> tuple[StateCheck, ...]:
    """How a calibration corrects the run's `verify` captures."""
    if not logged.captures_for("verify") or not calibration.solved.any():
        return ()
    table, influences = logged.table("verify")
    inside = covers(calibration, table.frequency_hz)
    return verify(calibration, *only_channels(table, influences, inside)) if inside.any() else ()


def cross_checked(logged: LoggedRun, calibration: Calibration, voltmeter: Calibration | None) -> Assessment:
    """A fit beside the rest of its run, flagged where that contradicts it."""
    alone = digitizer_alone(logged)
    result = replace(
        alone,
        calibration=calibration,
        voltmeter=voltmeter,
        comparisons=_compared(logged, calibration, voltmeter, alone) if voltmeter else (),
        checks=verified(logged, calibration),
        tolerance=parse_limits(logged.file("limits"), stored=True).tolerance,
    )
    reasons = [_disagreement(comparison) for comparison in result.comparisons if not comparison.agrees] + [
        ChannelFlag(
            FlagKind.VERIFICATION_MISSED,
            f"{check.state!r} is further from its injection than the uncertainties allow; look for a wrong "
            "fixture file, a stuck switch or a receiver that drifted",
        )
        for check in result.checks
        if not check.is_explained and not result.within_tolerance(check)
    ]
    for reason in reasons:
        calibration = calibration.flagged(reason, calibration.solved)
    return replace(result, calibration=calibration)
