"""How long a plan will last."""

from ...instruments import Bench
from ...instruments.options import (
    AttenuatorOptions,
    GeneratorOptions,
    NoiseSourceOptions,
    RotatorOptions,
    SwitchOptions,
)
from ..plan import Plan, Step
from .routing import switch_positions


def settling_time_s(bench: Bench, name: str) -> float:
    """How long an instrument needs after a change. It is zero if the bench lacks that instrument."""
    options = bench.options(name)
    if isinstance(
        options, NoiseSourceOptions | GeneratorOptions | AttenuatorOptions | SwitchOptions | RotatorOptions
    ):
        return options.settle_s
    return 0.0


def step_durations_s(bench: Bench, plan: Plan) -> list[float]:
    """An estimate for each step, from the times in the bench file. The operator's time is not counted."""
    positions = {s: switch_positions(bench, s).items() for s in {step.setting for step in plan.steps}}
    durations = []
    for before, step in zip((None, *plan.steps), plan.steps, strict=False):
        duration_s = _work_s(bench, step)
        if before is None or before.setting != step.setting:
            moves = positions[step.setting] - (positions[before.setting] if before else set())
            moved = [name.split(".")[0] for name, _ in moves]
            if before is None or before.setting.attenuation_db != step.setting.attenuation_db:
                moved.append("attenuator")
            rotator, angle_deg = bench.options("rotator"), step.setting.angle_deg
            if rotator and angle_deg not in (None, before and before.setting.angle_deg):
                duration_s += rotator.move_time_s + rotator.settle_s
            duration_s += max((settling_time_s(bench, name) for name in moved), default=0)
            # The source settles twice: it goes off for the move, and then on.
            source = "noise_source" if step.setting.source == "noise" else "generator"
            duration_s += 2 * settling_time_s(bench, "internal_diode" if step.purpose == "diode" else source)
        durations.append(duration_s)
    return durations


def _work_s(bench: Bench, step: Step) -> float:
    """How long a step takes once its setting is reached."""
    digitizer, voltmeter = bench.options("digitizer"), bench.options("voltmeter")
    if step.kind == "capture" and digitizer:
        return step.records * digitizer.acquisition_time_s
    if step.kind == "read" and voltmeter:
        return voltmeter.reading_time_s
    if step.kind == "sweep" and voltmeter:
        return len(step.frequencies_hz) * voltmeter.reading_time_s
    return step.duration_s if step.kind == "wait" else 0.0
