"""How long a plan will last."""

from ...instruments import Bench
from ..plan import Plan
from .routing import switch_positions


def step_durations_s(bench: Bench, plan: Plan) -> list[float]:
    """An estimate for each step, from the times in the bench file. The operator's time is not counted."""

    def setting(name: str, key: str) -> float:
        return getattr(bench.options(name), key, 0.0)

    positions = {s: switch_positions(bench, s).items() for s in {step.setting for step in plan.steps}}
    durations = []
    for before, step in zip((None, *plan.steps), plan.steps, strict=False):
        work_s = {
            "capture": step.records * setting("digitizer", "acquisition_time_s"),
            "read": setting("voltmeter", "reading_time_s"),
            "sweep": len(step.frequencies_hz) * setting("voltmeter", "reading_time_s"),
            "wait": step.duration_s,
        }.get(step.kind, 0.0)
        if before is None or before.setting != step.setting:
            moves = positions[step.setting] - (positions[before.setting] if before else set())
            source = "noise_source" if step.setting.source == "noise" else "generator"
            stepped = before is None or before.setting.attenuation_db != step.setting.attenuation_db
            moved = [name.split(".")[0] for name, _ in moves] + ["attenuator"] * stepped
            work_s += max((setting(name, "settle_s") for name in moved), default=0)
            work_s += 2 * setting(source, "settle_s")
        durations.append(work_s)
    return durations
