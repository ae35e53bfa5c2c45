"""Giving measured states their injections, and the uncertainties of those, from the bench's files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis import CaptureTable, Influence, State
from ...analysis.arrays import Array, trace
from ...analysis.equations.mismatch import MISMATCH, QUIETEST_K
from ...analysis.measurement.gain_changes import linearity
from ...instruments import Bench
from ..plan import Setting, Step
from .injection import TEMPERATURE, density_per_kelvin, injected, mismatch_shifts, shifts
from .junction import Junction, junction

Influenced = tuple[CaptureTable, list[Influence]]
_NOISIEST_K = 1e5
"""Beyond this the injection was not seen at all, and says nothing of the receiver's noise."""


def with_injections(
    table: CaptureTable,
    steps: Mapping[str, Sequence[Step]],
    bench: Bench,
    ambient_k: float,
    tone_width_hz: float,
) -> Influenced:
    """The table with the injection of each state that `steps` names, and how each uncertainty moves them."""
    frequency_hz, known = table.frequency_hz, {}
    moved: dict[tuple[str, str], dict[str, Array]] = {TEMPERATURE: {}}
    junctions = {name: _junctions(bench, taken, frequency_hz) for name, taken in steps.items()}
    for name, parts in junctions.items():
        at = parts[0][0]
        model = partial(injected, bench, at.setting, frequency_hz, ambient_k, tone_width_hz, at=at)
        offset_k = np.sum([share * each.thermal_excess_k(ambient_k) for each, share in parts], axis=0)
        known[name] = replace(
            table.state(name),
            injected=model(),
            offset=density_per_kelvin(bench) * offset_k,
            connection=at.connection if len({each.connection for each, _ in parts}) == 1 else None,
        )
        for key, shift in shifts(model):
            moved.setdefault(key, {})[name] = shift

    receiver_k = _receiver_k(list(known.values()), density_per_kelvin(bench), ambient_k)
    for name, parts in junctions.items():
        for at, share in parts:
            errors = mismatch_shifts(bench, at, frequency_hz, ambient_k, tone_width_hz, receiver_k)
            for unknown, shift in errors.items():
                by_state = moved.setdefault((MISMATCH, unknown), {})
                by_state[name] = by_state.get(name, 0) + share * shift
    if bench.spec.device.arrangement == "sky":
        # The antenna is not at the fixture's temperature, so what loads would add is only a size.
        moved[MISMATCH, "the antenna's own noise"] = {name: np.asarray(s.offset) for name, s in known.items()}
        known = {name: replace(state, offset=None) for name, state in known.items()}

    load_std_k = bench.spec.uncertainty.temperature_k
    influences = [
        Influence(*key, shift, load_std_k if key == TEMPERATURE else 0.0, ripples=key[0] == MISMATCH)
        for key, shift in moved.items()
    ]
    # The bypass has no receiver to compress, and a verification fits no c.
    if any(taken[0].purpose == "calibrate" for taken in steps.values()):
        influences.append(linearity(bench.spec.uncertainty.compression_db))
    return replace(table, states=tuple(known.get(state.name, state) for state in table.states)), influences


def _junctions(bench: Bench, steps: Sequence[Step], frequency_hz: Array) -> list[tuple[Junction, float]]:
    """Each with its share of a state's records. An off state may have been taken on several routes."""
    records: Counter[Setting] = Counter()
    for step in steps:
        records[step.setting.at_no_frequency] += step.records
    return [(junction(bench, setting, frequency_hz), n / records.total()) for setting, n in records.items()]


def _receiver_k(states: Sequence[State], per_kelvin: float, ambient_k: float) -> float:
    """A rough noise temperature from the Y factor, which sizes the noise that may leave the inputs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = np.array(
            [trace(np.nansum(s.measured, axis=0)) / np.isfinite(s.n).sum(axis=0) for s in states]
        )
        sent = np.array([trace(np.asarray(state.injected)) for state in states])
        weakest = np.argmin(sent.sum(axis=1))
        gain = (shown - shown[weakest]).sum(axis=0) / (sent - sent[weakest]).sum(axis=0)
        system_k = (shown[weakest] / gain - sent[weakest]) / 2 / per_kelvin
    plausible = system_k[(system_k > 0) & (system_k < _NOISIEST_K)]
    return max(float(np.median(plausible)) - ambient_k, QUIETEST_K) if plausible.size else ambient_k
