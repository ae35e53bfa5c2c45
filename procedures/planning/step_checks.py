"""Whether a bench can take a step, and safely."""

import math

import numpy as np

from ...formats import InputError, format_quantity
from ...formats.spelling import suggest
from ...instruments import Bench
from ...instruments.options import SAME_SETTING_DB
from ..plan import Plan, Step
from ..signals.bench_grid import across_band_hz, bench_grid
from ..signals.injection import drive
from ..signals.tone_level import attenuator_settings_db, input_level_dbm, required_generator
from .radiated_steps import check_radiated_step
from .routing import switch_positions

_ROUNDING = 1e-9
"""A value that is exactly at its limit must not be refused for a rounding error."""


def require(bench: Bench, role: str, what: str, otherwise: str = "") -> None:
    """Raise `InputError` if the bench lacks a role. `what` needs it, and `otherwise` ends the advice."""
    if role not in bench.instruments:
        raise InputError(f"{what} needs the role {role}, which {bench.file.name} lacks. Add it{otherwise}.")


def check_step(bench: Bench, step: Step) -> None:
    """Raise `InputError` unless the bench can take a step, and safely."""
    setting, paths = step.setting, bench.spec.paths
    if setting.diode or step.purpose == "diode":
        _check_diode(bench, step)
    elif not bench.spec.routes and step.kind in ("capture", "read", "sweep"):
        raise InputError(f"{bench.file.name} has no routes. Add them, or run the sequence transfer.")
    elif setting.route is None and (setting.on or step.kind in ("capture", "read", "sweep")):
        raise InputError(
            f"no route has been set. Add route: NAME first. {suggest('', list(bench.spec.routes))}"
        )
    check_radiated_step(bench, step)
    for needed, name in ((setting.swapped, "swapped"), (setting.bypass, "bypass")):
        if needed and getattr(paths, name) is None:
            raise InputError(
                f"this needs the path {name}. Add it to {bench.file.name}, as switches or as a prompt."
            )
    if setting.detector != "digitizer" and not (paths.output1 and paths.output2):
        raise InputError(f"the voltmeter needs the paths output1 and output2. Add them to {bench.file.name}.")
    switch_positions(bench, setting)
    settings_db = attenuator_settings_db(bench)
    nearest = min(settings_db, key=lambda db: abs(db - setting.attenuation_db))
    if abs(nearest - setting.attenuation_db) > SAME_SETTING_DB:
        require(bench, "attenuator", f"{setting.attenuation_db:g} dB", ", or run step-b, which needs none")
        raise InputError(
            f"the attenuator has no setting of {setting.attenuation_db:g} dB. The nearest is {nearest:g} dB."
        )
    if step.kind == "capture":
        bench_grid(bench, bench.digitizer.sample_rate_hz)
        if setting.bypass != (step.purpose == "digitizer") and step.purpose != "fixture":
            raise InputError(
                "captures with the receiver bypassed, and only those, must have purpose: digitizer."
            )
        if step.purpose == "digitizer" and bench.spec.device.conversion:
            raise InputError(
                "the bypass skips the receiver's frequency conversion, so it would measure the digitizer "
                "at the wrong frequencies. Run steps-ab: its c includes the digitizer."
            )
    if setting.on:
        _check_signal(bench, step)


def _check_diode(bench: Bench, step: Step) -> None:
    require(bench, "internal_diode", "The receiver's diode")
    if step.setting.on or step.setting.bypass:
        raise InputError("the internal diode is read with the bench's source off and the receiver connected.")
    if step.kind == "capture" and step.purpose != "diode":
        raise InputError("a capture with the internal diode on must have purpose: diode.")


def check_diode_states(plan: Plan, name: str) -> None:
    """Raise `InputError` unless the captures of the internal diode, if any, are one state on and one off."""
    captures = (step for step in plan.steps if step.kind == "capture" and step.purpose == "diode")
    states = {(step.setting.diode, step.text) for step in captures}
    if states and sorted(is_on for is_on, _ in states) != [False, True]:
        raise InputError(
            f"{name}: the captures with purpose: diode must make one state with the diode on, and one with "
            "it off. Include the sequence diode."
        )


def _check_signal(bench: Bench, step: Step) -> None:
    setting, device = step.setting, bench.spec.device
    frequencies_hz = tuple(across_band_hz(bench))
    if setting.source == "noise":
        require(bench, "noise_source", "Noise", ", or run step-b-tone")
    else:
        frequencies_hz = step.frequencies_hz or (setting.frequency_hz or 0.0,)
        source = bench.analyser if step.kind == "sweep" and bench.analyser else required_generator(bench)
        if step.kind == "sweep":
            _check_fixed_level(bench, setting.power_dbm or 0.0)
        _check_range("tone's source", frequencies_hz, source.min_frequency_hz, source.max_frequency_hz, "Hz")
        if step.kind == "read" and (meter := bench.options("voltmeter")):
            _check_range("voltmeter", frequencies_hz, meter.min_frequency_hz, meter.max_frequency_hz, "Hz")
        if step.kind == "capture":
            _check_range("device's band", frequencies_hz, *device.band_hz, "Hz")
        elif step.kind in ("read", "sweep"):
            drive(bench, setting, np.array(frequencies_hz))  # refuses a file that does not reach so far
        _check_range(
            "tone's source", (setting.power_dbm or 0.0,), source.min_power_dbm, source.max_power_dbm, "dBm"
        )
    if (level_dbm := input_level_dbm(bench, setting, frequencies_hz)) > device.max_input_dbm + _ROUNDING:
        raise InputError(
            f"this would put {level_dbm:.1f} dBm into the receiver, above its max_input of "
            f"{device.max_input_dbm:g} dBm. Add {math.ceil(level_dbm - device.max_input_dbm)} dB of "
            "attenuation."
        )


def _check_fixed_level(bench: Bench, power_dbm: float) -> None:
    if not (bench.analyser and bench.analyser.always_on) or power_dbm == bench.analyser.power_dbm:
        return
    excess_db, remedy = bench.analyser.power_dbm - power_dbm, "Set power: auto."
    if excess_db > 0:
        remedy = f"Add {math.ceil(excess_db)} dB to the pad, and to the transmission of the path generator."
    raise InputError(
        f"the analyser's level is fixed at {bench.analyser.power_dbm:g} dBm, and this step needs "
        f"{power_dbm:g} dBm. {remedy}"
    )


def _check_range(name: str, values: tuple[float, ...], low: float, high: float, unit: str) -> None:
    for value in (min(values), max(values)):
        if not low - _ROUNDING * abs(low) <= value <= high + _ROUNDING * abs(high):
            asked, least, most = (format_quantity(v, unit) for v in (value, low, high))
            remedy = "Change the attenuation or the level." if unit == "dBm" else "Choose another frequency."
            raise InputError(f"{asked} is outside the range of the {name}, {least} to {most}. {remedy}")
