"""From a logged run or a capture table to a calibration, by any method."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...analysis import (
    Assessment,
    Calibration,
    CaptureTable,
    Influence,
    check_by_monte_carlo,
    compare,
    solve_diode,
    solve_fit,
    solve_noise,
    solve_partial,
    solve_tyler,
    solve_unpolarized,
    solve_voltmeter,
    verify,
)
from ...analysis.checks.verification import StateCheck
from ...analysis.equations.coherency import Basis
from ...analysis.solution.calibration import NOISE_MEANING, Arrangement
from ...analysis.solution.interpolation import covers
from ...analysis.solution.load_noise import at_terminals
from ...analysis.solvers.voltmeter import without_common_phase
from ...formats import InputError, parse_captures, read_text
from ...formats.spelling import suggest
from ...store import Log
from ...store.database import is_database
from ..signals.injection import density_per_kelvin, unmeasured_phases
from .limits_file import parse_limits
from .logged_run import LoggedRun, load_run

METHODS = ("fit", "tyler", "vvm", "unpolarized", "partial", "diode", "noise")
_ONE_SOURCE = ("unpolarized", "partial", "diode")


@dataclass(frozen=True)
class SolveOptions:
    """What a method needs to be told."""

    state: str | None = None
    """For unpolarized, partial and diode: the state with the source."""
    off: str | None = None
    dop: float | None = None
    """For partial: the source's degree of polarization."""
    reference_hz: Sequence[tuple[float, float]] = ()
    """For unpolarized and partial: stretches of noise beside the signal."""
    basis: Basis | None = None
    arrangement: Arrangement | None = None
    """What a table's N means. A bench file says this for its own runs."""


def solve(
    source: str | os.PathLike[str],
    method: str = "fit",
    options: SolveOptions | None = None,
    *,
    run: int | None = None,
    monte_carlo_trials: int = 0,
) -> Calibration:
    """Solve a database's run, by default its last complete one, or a capture table.

    With `monte_carlo_trials`, the result of `check_by_monte_carlo` is among the calibration's notes.
    """
    data = open_source(source, run)
    if isinstance(data, LoggedRun):
        calibration = solve_logged(data, method, options)
    else:
        calibration = replace(solve_table(data, method, options), source={"table": Path(source).name})
    if not monte_carlo_trials:
        return calibration
    table, influences = data.table("calibrate") if isinstance(data, LoggedRun) else (data, [])
    return calibration.noted(
        str(check_by_monte_carlo(calibration, table, influences, trials=monte_carlo_trials))
    )


def open_source(source: str | os.PathLike[str], run: int | None = None) -> LoggedRun | CaptureTable:
    if is_database(source):
        with Log(source) as log:
            return load_run(log, run)
    table = parse_captures(read_text(source))
    if run is not None:
        raise InputError(f"{source} is a capture table, which has no runs. Leave out --run.")
    return table


def solve_table(
    table: CaptureTable,
    method: str = "fit",
    options: SolveOptions | None = None,
    influences: Sequence[Influence] = (),
) -> Calibration:
    """Solve a capture table, whose units are its own."""
    options = options or SolveOptions()
    _check(method, options)
    if method == "vvm":
        raise InputError("A capture table has no voltmeter readings. The method vvm needs a database.")
    if method in _ONE_SOURCE:
        state, off, beside = (
            options.state or _only_state(table, options.off),
            options.off,
            options.reference_hz,
        )
        if method == "diode":
            calibration = solve_diode(table, state, off, influences)
        elif options.dop is None:
            calibration = solve_unpolarized(table, state, off, reference_hz=beside)
        else:
            calibration = solve_partial(table, state, off, dop=options.dop, reference_hz=beside)
    else:
        calibration = {"fit": solve_fit, "tyler": solve_tyler, "noise": solve_noise}[method](
            table, influences
        )
    return replace(
        calibration,
        basis=options.basis or "linear",
        arrangement=options.arrangement,
        units={
            "c": "square root of the table's unit of j over its unit of in_j",
            "noise": "the table's unit of j",
        },
    ).noted(
        NOISE_MEANING[options.arrangement] if options.arrangement and _has_noise(calibration) else "",
        "" if influences else "The uncertainty is statistical only: the injection is taken as exact.",
    )


def _has_noise(calibration: Calibration) -> bool:
    """False where N was not measured, and so is unknown or taken as zero."""
    return bool((abs(calibration.noise) > 0).any())


def _check(method: str, options: SolveOptions) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    if (options.dop is None) == (method == "partial"):
        raise InputError(
            "The source's degree of polarization (--dop) goes with the method partial, which needs it."
        )
    if (options.state or options.off) and method not in _ONE_SOURCE:
        raise InputError(
            f"--state and --off are for {', '.join(_ONE_SOURCE)}. The method {method} finds its own states."
        )
    if options.reference_hz and method not in _ONE_SOURCE[:2]:
        raise InputError("A reference stretch is for the methods unpolarized and partial. Leave it out.")


def _only_state(table: CaptureTable, off: str | None) -> str:
    names = [state.name for state in table.states if state.name != off]
    if len(names) != 1:
        raise InputError(f"Name the state with the source (--state): one of {', '.join(map(repr, names))}.")
    return names[0]


def solve_logged(logged: LoggedRun, method: str = "fit", options: SolveOptions | None = None) -> Calibration:
    """Solve a run. A fit that the same run's step c or verification contradicts loses its trust."""
    calibration = solve_alone(logged, method, options)
    return (cross_checked(logged, calibration).calibration if method == "fit" else None) or calibration


def solve_alone(logged: LoggedRun, method: str, options: SolveOptions | None = None) -> Calibration:
    options, bench = options or SolveOptions(), logged.bench
    _check(method, options)
    if bench is None:
        options = replace(
            options, **{k: v for k, v in imported_labels(logged).items() if not getattr(options, k)}
        )
    elif options.arrangement not in (None, bench.spec.device.arrangement):
        raise InputError(
            f"Run {logged.run.id} was made in the arrangement {bench.spec.device.arrangement}. Leave "
            "out --arrangement."
        )
    else:
        options = replace(
            options, basis=options.basis or bench.spec.device.basis, arrangement=bench.spec.device.arrangement
        )
    if method == "vvm":
        calibration = replace(_step_c(logged), basis=options.basis or "linear")
    else:
        table, influences = logged.table("calibrate", "verify")
        calibration = solve_table(table, method, options, influences)
    if bench is not None:
        calibration = replace(
            calibration,
            units={
                "c": "voltage gain" if calibration.extent != "up-to-unitary" else "arbitrary",
                "noise": "V²/Hz",
            },
            kelvin_per_unit=1 / density_per_kelvin(bench),
            load_k=(logged.temperature_k or 0.0) * (options.arrangement != "sky"),
        )
        if options.arrangement == "terminals" and _has_noise(calibration):
            calibration = at_terminals(calibration)
    status = logged.run.status
    return replace(calibration, source=logged.provenance()).noted(
        "The bench was simulated." * logged.simulated,
        ""
        if status in ("complete", "running")
        else f"Run {logged.run.id} is {status}: this is from part of its plan.",
    )


def _step_c(logged: LoggedRun) -> Calibration:
    calibration, bench, plan = solve_voltmeter(logged.voltmeter_readings()), logged.bench, logged.plan
    assert bench is not None and plan is not None
    steps = (plan.steps[reading.step] for reading in logged.readings)
    if not (guessed := unmeasured_phases(bench, (s.setting for s in steps if s.purpose == "calibrate"))):
        return calibration
    # A cable can turn the phase by any amount, which no standard uncertainty describes.
    return without_common_phase(calibration).noted(
        f"The absolute phase is not known: the bench file has no measured phase for {', '.join(guessed)}. "
        "Phases are given against c11, or c21 where c11 is lost in the noise. They hold only if the two "
        "inputs' cables are alike, and the two outputs'."
    )


def imported_labels(logged: LoggedRun) -> dict[str, str]:
    return {file.name: file.text for file in logged.files if file.role == "label"}


def solve_digitizer(logged: LoggedRun) -> Calibration | None:
    """The digitizer's own gain and skew, if the run measured them through the bypass."""
    if not logged.captures_for("digitizer") or logged.plan is None:
        return None
    table, influences = logged.table("digitizer")
    lit = {logged.plan.steps[c.step].setting.on: c.state for c in logged.captures_for("digitizer")}
    return solve_diode(table, lit[True], lit.get(False), influences) if True in lit else None


def verified(logged: LoggedRun, calibration: Calibration) -> tuple[StateCheck, ...]:
    """How a calibration corrects the run's `verify` captures."""
    if not logged.captures_for("verify") or not calibration.solved.any():
        return ()
    table, influences = logged.table("verify")
    inside = covers(calibration, table.frequency_hz)
    within = [replace(i, shift={name: shift[inside] for name, shift in i.shift.items()}) for i in influences]
    return verify(calibration, table.select(inside), within) if inside.any() else ()


def cross_checked(logged: LoggedRun, calibration: Calibration) -> Assessment:
    """A fit beside the rest of its run, flagged where that contradicts it."""
    digitizer = solve_digitizer(logged)
    try:
        voltmeter = solve_alone(logged, "vvm")
    except InputError:  # no step c, or too little of it
        voltmeter = None
    result = Assessment(
        calibration,
        voltmeter=voltmeter,
        digitizer=digitizer,
        comparisons=compare(calibration, voltmeter, digitizer) if voltmeter else (),
        checks=verified(logged, calibration),
        tolerance=parse_limits(logged.file("limits")).tolerance,
    )
    reasons = [
        f"steps disagree: steps b and c differ in {c.label} by E_n = {c.median_error:.3g}; "
        "look for a wrong fixture file, a stuck switch or a compressed tone"
        for c in result.comparisons
        if not c.agrees
    ] + [
        f"verification missed: {check.state!r} is further from its injection than the uncertainties allow; "
        "look for a wrong fixture file, a stuck switch or a receiver that moved"
        for check in result.checks
        if not check.is_explained and not result.within_tolerance(check)
    ]
    for reason in reasons:
        calibration = calibration.flagged(reason, calibration.solved)
    return replace(result, calibration=calibration)
