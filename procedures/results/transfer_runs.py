"""The internal diode in a logged run: kept with a calibration, or used to transfer an earlier one."""

from dataclasses import replace

from ...analysis import Calibration, DiodeStability, Validity, smooth_calibration, transfer_calibration
from ...analysis.correction.same_chain import chain_differences
from ...analysis.transfer.update import require_diode
from ...formats import InputError, parse_calibration
from ..signals.digitizer_facts import logged_facts
from .logged_run import LoggedRun
from .radio_effects import with_digitizer_notes, without_centre

TRANSFERS = "transfers"
"""The role of a run's copy of the calibration that it updates."""


def diode_states(logged: LoggedRun) -> tuple[str, str] | None:
    """The names of the diode's on state and off state, if the run has captures of both."""
    steps = logged.plan.steps if logged.plan else ()
    names = {steps[capture.step].setting.diode: capture.state for capture in logged.captures_for("diode")}
    return (names[True], names[False]) if len(names) == 2 else None


def check_transferable(calibration: Calibration, receiver: tuple[str, str]) -> None:
    """Before a run, refuse a calibration that has no diode response or is of another receiver."""
    require_diode(calibration)
    if found := chain_differences(calibration.validity, Validity(receiver=receiver)):
        raise InputError(
            f"{found[0]} Name this receiver's calibration, or correct the bench file.", "verifies"
        )


def transferred(logged: LoggedRun, smooth: bool | None = None) -> Calibration:
    """The calibration of a run that only reads the diode. `smooth` is as in `SolveOptions`."""
    file, states, bench = logged.file(TRANSFERS), diode_states(logged), logged.bench
    assert file is not None and bench is not None
    if states is None:
        raise InputError(f"Run {logged.run.id} does not have the diode both on and off. Resume it.")
    declared, facts = bench.spec.uncertainty, logged_facts(logged.captures)
    given = {name: getattr(declared, f"diode_{name}") for name in ("level_db", "balance_db", "phase_deg")}
    stability = DiodeStability(**{name: value for name, value in given.items() if value is not None})
    table, _ = logged.table("diode")
    before = parse_calibration(file)
    after = transfer_calibration(
        before.unsmoothed if smooth is False else before, table, *states, stability=stability
    )
    after = replace(after, units={"c": facts.gain_unit, "noise": facts.unit})
    after = with_digitizer_notes(without_centre(after, table), facts, logged.events)
    if smooth or (smooth is None and bench.spec.smooth):
        after = _smoothed(after)
    # What the calibration includes, and how far it reaches, are not this bench's to say.
    own = {key: after.source[key] for key in ("plane", "band_hz") if key in after.source}
    simulated = bool(logged.simulated or after.source.get("simulated"))
    if logged.simulated and not after.source.get("simulated"):
        after = after.noted("The diode and the digitizer were simulated.")
    return replace(after, source={**after.source, **logged.provenance(), **own, "simulated": simulated})


def _smoothed(after: Calibration) -> Calibration:
    """One model through the result lowers the noise of both readings of the diode too."""
    if after.channel_position is not None:
        return after.noted(
            "The transfer is not smoothed: that needs the channels of the bench's calibration."
        )
    model = smooth_calibration(after.unsmoothed)
    return model if model.single_channels or not after.single_channels else after
