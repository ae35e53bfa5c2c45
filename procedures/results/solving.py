"""From a logged run or a capture table to a calibration, by any method."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...analysis import (
    Calibration,
    CaptureTable,
    FlagKind,
    Influence,
    check_by_monte_carlo,
    smooth_calibration,
    solve_diode,
    solve_fit,
    solve_noise,
    solve_partial,
    solve_rotating_source,
    solve_tyler,
    solve_unpolarized,
    solve_voltmeter,
)
from ...analysis.equations.coherency import Basis
from ...analysis.equations.mismatch import MISMATCH
from ...analysis.measurement.output_delay import restored
from ...analysis.measurement.validity import FEED, known_chain
from ...analysis.solution.budget import condensed
from ...analysis.solution.calibration import NOISE_MEANING, Arrangement
from ...analysis.solution.load_noise import at_terminals
from ...analysis.solution.methods import FIT, METHODS, VOLTMETER, Method
from ...analysis.solvers.fit import FIT_SETTINGS
from ...analysis.solvers.voltmeter import without_common_phase
from ...analysis.transfer.reading import with_internal_diode
from ...formats import InputError, parse_captures, read_text
from ...formats.spelling import suggest
from ...store import Log
from ...store.database import is_database
from ..signals.digitizer_facts import DigitizerFacts, logged_facts
from ..signals.injection import density_per_kelvin, unmeasured_phases
from ..signals.mirror_bands import IMAGE, with_mirror_notes
from .channel_effects import ChannelEvidence, run_evidence, solve_channels, table_evidence
from .cross_checks import cross_checked
from .diode_states import diode_off_state, without_diode_injection
from .logged_run import FIT_OPTION, LoggedRun, load_run
from .mismatch_notes import with_mismatch_notes
from .radio_effects import with_digitizer_notes, without_centre
from .transfer_runs import diode_states, transferred

_FROM_KNOWN_STATES = {"tyler": solve_tyler, "noise": solve_noise}
_TRY_FREE_LEVELS = "If the injections' levels are not known exactly, solve with free levels."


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
    smooth: bool | None = None
    """Whether to fit a smooth model of c across frequency. With None, a run's bench file decides."""
    free_levels: bool = False
    """For fit: each injection's polarization is known, and its level in each channel is not."""
    no_noise: bool = False
    """For fit: N is negligible, as with strong tones."""
    internal_diode: str | None = None
    """The state with the receiver's own diode on, whose response is kept. `off` is then its off state."""


def solve(
    source: str | os.PathLike[str],
    method: str = "fit",
    options: SolveOptions | None = None,
    *,
    run: int | None = None,
    monte_carlo_trials: int = 0,
) -> Calibration:
    """Find c and N from a database's run or a capture table.

    Args:
        source: The path of a database or of a capture table.
        method: fit, tyler, vvm, unpolarized, partial, diode or noise.
        options: What the method needs to be told.
        run: A run's number; by default the last complete one.
        monte_carlo_trials: If not 0, the result of `check_by_monte_carlo` with this many trials is added
            to the calibration's notes.

    Returns:
        The calibration. From a bench's run, c is a voltage gain and N is in V²/Hz.
    """
    data = open_source(source, run)
    if isinstance(data, LoggedRun):
        calibration = solve_logged(data, method, options)
        origin = {"verdict": data.run.verdict} if data.run.verdict else {}
    else:
        calibration, origin = solve_table(data, method, options), {"table": Path(source).name}
    calibration = replace(calibration, source={**calibration.source, **origin})
    if not monte_carlo_trials:
        return calibration
    table, influences = data.table("calibrate") if isinstance(data, LoggedRun) else (data, [])
    table = restored(table, calibration.output_delay)
    return calibration.noted(
        str(check_by_monte_carlo(calibration, table, influences, trials=monte_carlo_trials))
    )


def open_source(source: str | os.PathLike[str], run: int | None = None) -> LoggedRun | CaptureTable:
    """A database's run, by default its last complete one, or else the file as a capture table."""
    if is_database(source):
        with Log(source) as log:
            return load_run(log, run)
    table = parse_captures(read_text(source))
    if run is not None:
        raise InputError(f"{source} is a capture table, which has no runs. Do not name one.", "run")
    return table


def solve_table(
    table: CaptureTable,
    method: str = "fit",
    options: SolveOptions | None = None,
    influences: Sequence[Influence] = (),
) -> Calibration:
    """Find c and N from a capture table in memory.

    Args:
        table: J' by state, repeat and frequency.
        method: Any of those of `solve` but vvm.
        options: What the method needs to be told.
        influences: The uncertainties of the injections. With none, they are taken as exact.

    Returns:
        The calibration, with N in the table's unit of J', and c in the square root of that over the
        injections' unit.
    """
    options = options or SolveOptions()
    if table.on_loads and options.arrangement is None:
        options = replace(options, arrangement="loads")
    calibration = _solve_table(table, method, options, influences, table_evidence(table))
    return smooth_calibration(calibration) if options.smooth else calibration


def _solve_table(
    table: CaptureTable,
    method: str,
    options: SolveOptions,
    influences: Sequence[Influence],
    evidence: ChannelEvidence,
) -> Calibration:
    chosen = _checked_method(method, options)
    if not chosen.uses_digitizer:
        raise InputError(f"A capture table has no voltmeter readings. The method {method} needs a database.")
    whole = table
    if options.internal_diode is not None and not chosen.takes_one_source:
        table = without_diode_injection(table, options.internal_diode)
    if table.has_angles and chosen is not FIT and chosen.extent in ("all", "diagonal"):
        raise InputError(
            f"The method {method} takes the injections as exact, and a rotating source's level and offset "
            "are not. Use the method fit.",
            "method",
        )

    def solver(table: CaptureTable, influences: Sequence[Influence]) -> Calibration:
        if chosen.takes_one_source:
            return _solve_one_source(table, chosen, options, influences)
        if chosen is FIT and table.has_angles:
            basis = options.basis or "linear"
            return solve_rotating_source(table, influences, basis=basis, no_noise=options.no_noise)
        if chosen is FIT:
            return solve_fit(table, influences, free_levels=options.free_levels, no_noise=options.no_noise)
        return _FROM_KNOWN_STATES[method](table, influences)

    if chosen.extent == "up-to-unitary":  # its source may have any spectrum, and shows no delay
        calibration = solver(table, influences)
    else:
        calibration = solve_channels(solver, table, influences, evidence)
    if (state := options.internal_diode) is not None:
        calibration = with_internal_diode(
            calibration, whole, state, diode_off_state(whole, state, options.off)
        )
    return replace(
        without_centre(calibration, table),
        basis=options.basis or "linear",
        arrangement=options.arrangement,
        source={**known_chain(table.validity), **calibration.source},
        units={
            "c": "square root of the table's unit of j over its unit of in_j",
            "noise": "the table's unit of j",
        },
    ).noted(
        NOISE_MEANING[options.arrangement] if options.arrangement and _has_noise(calibration) else "",
        "" if influences or table.has_angles else _taken_as_exact(calibration),
        _TRY_FREE_LEVELS if not influences and _may_be_levels(calibration) else "",
    )


def _taken_as_exact(calibration: Calibration) -> str:
    if FIT_SETTINGS in calibration.source:
        return "The polarization of each injection is taken as exact."
    return "The uncertainty is statistical only: the injection is taken as exact."


def _may_be_levels(calibration: Calibration) -> bool:
    """Whether a fit to known levels failed in most channels."""
    has_free_levels = calibration.source.get(FIT_SETTINGS, {}).get("free_levels")
    is_poor = calibration.has_flag(FlagKind.POOR_FIT).mean() > 0.5
    return calibration.solved_by is FIT and not has_free_levels and bool(is_poor)


def _has_noise(calibration: Calibration) -> bool:
    """False where N was not measured, and so is unknown or taken as zero."""
    return bool((abs(calibration.noise) > 0).any())


def _checked_method(name: str, options: SolveOptions) -> Method:
    """The method of that name, once the options are seen to suit it."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggest(name, list(METHODS))}")
    method = METHODS[name]
    if (options.dop is not None) != method.needs_dop:
        raise InputError(
            "The source's degree of polarization goes with the method partial, which needs it.", "dop"
        )
    if (options.state or (options.off and not options.internal_diode)) and not method.takes_one_source:
        others = ", ".join(other.name for other in METHODS.values() if other.takes_one_source)
        raise InputError(
            f"A state and an off state are for {others}. The method {name} finds its own states.",
            "state",
            "off",
        )
    if (options.free_levels or options.no_noise) and method is not FIT:
        raise InputError(
            f"Free levels and a neglected N are for the method fit, not {name}.", "free_levels", "no_noise"
        )
    if options.reference_hz and method.extent != "up-to-unitary":
        raise InputError("A reference band is for the methods unpolarized and partial. Leave it out.")
    return method


def _solve_one_source(
    table: CaptureTable, method: Method, options: SolveOptions, influences: Sequence[Influence]
) -> Calibration:
    state = options.state or _only_state(table, options.off)
    if method.extent == "diagonal":
        return solve_diode(table, state, options.off, influences)
    if options.dop is None:
        return solve_unpolarized(table, state, options.off, reference_hz=options.reference_hz)
    return solve_partial(table, state, options.off, dop=options.dop, reference_hz=options.reference_hz)


def _only_state(table: CaptureTable, off: str | None) -> str:
    names = [state.name for state in table.states if state.name != off]
    if len(names) != 1:
        raise InputError(f"Name the state with the source: one of {', '.join(map(repr, names))}.", "state")
    return names[0]


def solve_logged(logged: LoggedRun, method: str = "fit", options: SolveOptions | None = None) -> Calibration:
    """Solve a run. A fit that the same run's step c or verification contradicts loses its trust."""
    calibration = solve_alone(logged, method, options)
    if calibration.solved_by.is_cross_checked:
        checked = cross_checked(logged, calibration, step_c_of(logged)).calibration
        assert checked is not None
        calibration = checked
    return finished(calibration)


def finished(calibration: Calibration) -> Calibration:
    """Condense the many errors of mismatch and image. Only the comparison with step c needs them apart."""
    return condensed(condensed(calibration, MISMATCH), IMAGE)


def step_c_of(logged: LoggedRun) -> Calibration | None:
    """The run's c by the voltmeter. None if it has no step c, or too little of it."""
    try:
        return solve_alone(logged, VOLTMETER.name)
    except InputError:
        return None


def solve_alone(logged: LoggedRun, method: str, options: SolveOptions | None = None) -> Calibration:
    """Solve a run by one method, without the checks against the rest of the run."""
    options, bench = options or SolveOptions(), logged.bench
    chosen = _checked_method(method, options)
    is_plain_fit = chosen is FIT and options == SolveOptions(smooth=options.smooth)
    if logged.plan is not None and logged.plan.only_transfers and is_plain_fit:
        return transferred(logged, options.smooth)
    if (pair := diode_states(logged)) and chosen.extent == "all" and chosen.uses_digitizer:
        options = replace(options, internal_diode=pair[0], off=pair[1])
    if bench is None:
        options = replace(options, **{k: v for k, v in logged.labels.items() if not getattr(options, k)})
        if chosen is FIT:
            options = replace(
                options, **{file.name: True for file in logged.files if file.role == FIT_OPTION}
            )
    elif options.arrangement not in (None, bench.spec.device.arrangement):
        raise InputError(
            f"Run {logged.run.id} was made in the arrangement {bench.spec.device.arrangement}. Do not "
            "name another.",
            "arrangement",
        )
    else:
        options = replace(
            options, basis=options.basis or bench.spec.device.basis, arrangement=bench.spec.device.arrangement
        )
    if not chosen.uses_digitizer:
        calibration = replace(_step_c(logged), basis=options.basis or "linear")
    else:
        table, influences = logged.table("calibrate", "verify", "diode")
        calibration = _solve_table(
            table, method, options, influences, run_evidence(logged, table, "calibrate")
        )
    is_default = options.smooth is None and chosen.uses_digitizer and chosen.extent != "noise-only"
    if options.smooth or (is_default and bench is not None and bench.spec.smooth):
        calibration = smooth_calibration(calibration)
    if bench is not None:
        facts = logged_facts(logged.captures) if chosen.uses_digitizer else DigitizerFacts()
        calibration = replace(
            calibration,
            units={
                "c": facts.gain_unit if calibration.extent != "up-to-unitary" else "arbitrary",
                "noise": facts.unit,
            },
            kelvin_per_unit=1 / density_per_kelvin(bench),
            load_k=0.0 if options.arrangement == "sky" else logged.temperature_k or 0.0,
        )
        if options.arrangement == "terminals" and _has_noise(calibration):
            calibration = at_terminals(calibration)
        if logged.validity.plane != FEED:  # whose mismatch is part of c
            calibration = with_mismatch_notes(calibration, bench, _routes_used(logged, chosen))
        calibration = with_mirror_notes(calibration, bench, facts).noted(*bench.warnings)
        calibration = with_digitizer_notes(calibration, facts, logged.events)
    if logged.simulated:
        calibration = calibration.noted("The bench was simulated.")
    if (status := logged.run.status) not in ("complete", "running"):
        calibration = calibration.noted(
            f"Run {logged.run.id} is {status}: this result uses only the part of its plan that was measured."
        )
    return replace(calibration, source={**calibration.source, **logged.provenance()})


def _routes_used(logged: LoggedRun, method: Method) -> list[str]:
    steps = logged.plan.steps if logged.plan else ()
    settings = (step.setting for step in steps if step.purpose == "calibrate" and step.setting.on)
    used = (s.route for s in settings if s.route and (s.detector == "digitizer") == method.uses_digitizer)
    return list(dict.fromkeys(used))


def _step_c(logged: LoggedRun) -> Calibration:
    calibration, bench, plan = solve_voltmeter(logged.voltmeter_readings()), logged.bench, logged.plan
    assert bench is not None and plan is not None
    steps = (plan.steps[reading.step] for reading in logged.readings)
    if not (guessed := unmeasured_phases(bench, (s.setting for s in steps if s.purpose == "calibrate"))):
        return calibration
    # A cable can turn the phase by any amount, which no standard uncertainty describes.
    return without_common_phase(calibration).noted(
        f"The absolute phase is not known: the bench file has no measured phase for {', '.join(guessed)}. "
        "Phases are relative to c11, or to c21 where c11 is lost in the noise. They are valid only if the "
        "two input cables are equal, and the two output cables are equal."
    )
