"""Logged captures as the table that a solver takes, with their injections."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...analysis import CaptureTable, Orientation, SourceUncertainty, State
from ...analysis.arrays import Array
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...formats import InputError
from ...instruments import Bench
from ...store import Capture
from ..plan import Plan, Purpose, Step
from .digitizer_facts import DigitizerFacts, logged_facts
from .known_states import Influenced, with_injections
from .mirror_bands import with_mirror_bands
from .radiated_states import with_radiated_injections

TONE_CHANNELS = 7  # the window's main lobe is 4 wide; 7 hold all but 0.01 % of a tone
_ORIENTATION, _DECLARED = "orientation", "source_uncertainty"
_NAN = complex(np.nan, np.nan)


def _by_state(captures: Sequence[Capture]) -> dict[str, list[Capture]]:
    states: dict[str, list[Capture]] = {}
    for capture in captures:
        states.setdefault(capture.state, []).append(capture)
    return states


def imported_table(captures: Sequence[Capture]) -> CaptureTable:
    """Captures that carry their own injections, and may each have other frequencies."""
    frequency_hz = np.unique(np.concatenate([capture.frequency_hz for capture in captures]))
    states = []
    for name, repeats in _by_state(captures).items():
        shape = (len(repeats), len(frequency_hz))
        measured, n, known = (
            np.full((*shape, 2, 2), _NAN),
            np.full(shape, np.nan),
            np.full((shape[1], 2, 2), _NAN),
        )
        for repeat, capture in enumerate(repeats):
            channels = np.searchsorted(frequency_hz, capture.frequency_hz)
            measured[repeat, channels], n[repeat, channels] = capture.j, capture.n
            if capture.injected is not None:
                known[channels] = capture.injected
        injection, connection = (
            known if np.isfinite(known).any() else None,
            repeats[0].readback.get("connection"),
        )
        channel_hz = _channel_hz(repeats[0]) if "fft_size" in repeats[0].readback else None
        state = State(name, measured, n, injection, connection=connection, channel_hz=channel_hz)
        stands = repeats[0].readback.get(_ORIENTATION)
        states.append(replace(state, orientation=Orientation(**stands)) if stands else state)
    declared = next((c.readback[_DECLARED] for c in captures if _DECLARED in c.readback), {})
    return CaptureTable(frequency_hz, tuple(states), source_uncertainty=SourceUncertainty(**declared))


def orientation_readback(state: State, declared: SourceUncertainty) -> dict[str, Any]:
    """What to log with an imported capture of a rotating source, for `imported_table`."""
    if state.orientation is None:
        return {}
    return {_ORIENTATION: asdict(state.orientation), _DECLARED: asdict(declared)}


def _channel_hz(capture: Capture) -> float | None:
    frequency_hz = capture.frequency_hz
    return float(frequency_hz[1] - frequency_hz[0]) if len(frequency_hz) > 1 else None


def solved_channels(bench: Bench, frequency_hz: Array) -> Array:
    """The channels that span the band, as far as the bench's files reach."""
    (low, high), (least, most) = bench.spec.device.band_hz, bench.span_hz
    channel_hz = frequency_hz[1] - frequency_hz[0]
    spanning = (frequency_hz > low - channel_hz) & (frequency_hz < high + channel_hz)
    channels = spanning & (frequency_hz >= least) & (frequency_hz <= most)
    if not channels.any():
        raise InputError(
            "No channel lies in the frequency range that the bench's ENR and fixture files cover. Use a "
            "larger fft_size."
        )
    return channels


def bench_table(
    bench: Bench, plan: Plan, captures: Sequence[Capture], ambient_k: float, known: Purpose
) -> Influenced:
    """The captures by state, and the uncertainties of the injections of those for the purpose `known`.

    Noise is solved channel by channel. Tones, if there is no noise, are solved at their frequencies.
    """
    steps = {capture.step: plan.steps[capture.step] for capture in captures}
    sources = {step.setting.source for step in steps.values() if step.setting.on and step.purpose == known}
    source = "generator" if sources == {"generator"} else "noise"
    captures = [c for c in captures if not steps[c.step].setting.on or steps[c.step].setting.source == source]
    channels_hz, facts = captures[0].frequency_hz, logged_facts(captures)
    captures = [_without_centre(capture, facts) for capture in captures]
    if source == "noise":
        channels = np.flatnonzero(solved_channels(bench, channels_hz))[:, None]
        frequency_hz = channels_hz[channels[:, 0]]
    else:
        tones_hz = [steps[c.step].setting.frequency_hz or 0.0 for c in captures if steps[c.step].setting.on]
        frequency_hz = np.unique(tones_hz)
        nearest = np.abs(channels_hz - frequency_hz[:, None]).argmin(axis=1)
        channels = nearest[:, None] + np.arange(TONE_CHANNELS) - TONE_CHANNELS // 2
        # A radio or a spectrometer may lack the channel at half its rate. No tone reaches so far.
        channels = channels.clip(0, len(channels_hz) - 1)
    states, known_steps = [], {}
    for name, repeats in _by_state(captures).items():
        taken = [steps[capture.step] for capture in repeats]
        state = _measured_state(name, repeats, taken, channels, frequency_hz)
        is_hann = source == "noise" and not facts.gives_spectra
        states.append(replace(state, channel_hz=_channel_hz(repeats[0])) if is_hann else state)
        if taken[0].purpose == known:
            known_steps[name] = taken
    if known == "diode":  # its response is measured, and no file knows it
        return CaptureTable(frequency_hz, tuple(states)), []
    tone_width_hz = channels.shape[1] * (channels_hz[1] - channels_hz[0])
    radiates = any(taken[0].setting.route in bench.radiating for taken in known_steps.values())
    influenced = (with_radiated_injections if radiates else with_injections)(
        CaptureTable(frequency_hz, tuple(states)), known_steps, bench, ambient_k, tone_width_hz
    )
    bypassed = any(step.setting.bypass for step in steps.values())
    return with_mirror_bands(influenced, bench, ambient_k, facts, bypassed=bypassed)


def _without_centre(capture: Capture, facts: DigitizerFacts) -> Capture:
    if not (centre := facts.at_centre(capture.frequency_hz)).any():
        return capture
    j, n = np.where(centre[:, None, None], _NAN, capture.j), np.where(centre, np.nan, capture.n)
    return replace(capture, j=j, n=n)


def _measured_state(
    name: str, repeats: Sequence[Capture], steps: Sequence[Step], channels: Array, frequency_hz: Array
) -> State:
    """`channels` (F, W) says which of a capture's channels are averaged for each frequency."""
    measured = np.stack([capture.j[channels].mean(axis=1) for capture in repeats])
    n = np.stack([capture.n[channels].sum(axis=1) for capture in repeats])
    n /= min(channels.shape[1], CHANNEL_CORRELATION)
    clipped = np.array([capture.clipped or 0.0 for capture in repeats])
    if is_tone := steps[0].setting.on and steps[0].setting.source == "generator":
        tones = np.searchsorted(frequency_hz, [step.setting.frequency_hz or 0.0 for step in steps])
        measured, n, clipped = _gather_tones(tones, measured, n, clipped)
    return State(name, measured, n, None, clipped, is_tone)


def _gather_tones(tones: Array, measured: Array, n: Array, clipped: Array) -> tuple[Array, Array, Array]:
    """Each capture holds one tone; a sweep of them makes one repeat."""
    repeat = np.array([np.count_nonzero(tones[:index] == tone) for index, tone in enumerate(tones)])
    shape, rows = (repeat.max() + 1, measured.shape[1]), np.arange(len(tones))
    swept, counts, worst = np.full((*shape, 2, 2), _NAN), np.full(shape, np.nan), np.zeros(shape[0])
    swept[repeat, tones], counts[repeat, tones] = measured[rows, tones], n[rows, tones]
    np.maximum.at(worst, repeat, clipped)
    return swept, counts, worst
