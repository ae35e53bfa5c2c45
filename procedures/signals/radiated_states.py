"""Giving a rotating source's states their injections, from the bench's files.

The feed's mismatch is part of what is calibrated, so no reflection is corrected or budgeted here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

from ...analysis import CaptureTable, Influence, Orientation, SourceUncertainty
from ...analysis.arrays import Array
from ...analysis.measurement.gain_changes import linearity
from ...instruments import Bench
from ..plan import Plan, Step
from .injection import injected, shifts
from .known_states import Influenced


def as_used(bench: Bench, plan: Plan) -> Bench:
    """The bench as a plan uses it. With a radiated source, N includes what the antenna sees, not loads."""
    if not plan.radiates:
        return bench
    device = bench.spec.device.model_copy(update={"arrangement": "sky"})
    return replace(bench, spec=bench.spec.model_copy(update={"device": device}))


def with_radiated_injections(
    table: CaptureTable,
    steps: Mapping[str, Sequence[Step]],
    bench: Bench,
    ambient_k: float,
    tone_width_hz: float,
) -> Influenced:
    """As `with_injections`, for states that are all on one radiating route."""
    known, settings = {}, {name: taken[0].setting for name, taken in steps.items()}
    moved: dict[tuple[str, str], dict[str, Array]] = {}
    for name, setting in settings.items():
        model = partial(injected, bench, setting, table.frequency_hz, ambient_k, tone_width_hz)
        stands = Orientation(setting.angle_deg or 0.0, setting.turned_over) if setting.on else None
        known[name] = replace(table.state(name), injected=model(), orientation=stands)
        for key, shift in shifts(model):
            moved.setdefault(key, {})[name] = shift
    influences = [Influence(*key, shift) for key, shift in moved.items()]
    influences.append(linearity(bench.spec.uncertainty.compression_db))

    radiation = bench.spec.routes[next(iter(settings.values())).route or ""].radiates
    assert radiation is not None
    declared = {item.name: getattr(radiation.uncertainty, item.name) for item in fields(SourceUncertainty)}
    states = tuple(known.get(state.name, state) for state in table.states)
    return replace(table, states=states, source_uncertainty=SourceUncertainty(**declared)), influences
