"""Whether the receiver moved while a run was interrupted."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ...analysis.arrays import Array, pack
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...store import Capture, Log, Reading
from ..signals.digitizer_facts import logged_facts
from .engine import Engine

# A change of less than these is within what the scatter of the repeats accounts for.
_GAIN_DB, _PHASE_DEG, _RATIO = 0.03, 0.2, 0.01
_SIGMAS = 5
"""Noise alone passes this many standard deviations once in 1.7 million comparisons."""
_COHERENCE_OVER_NOISE = 25
"""Noise alone gives a squared coherence of about 1/n. Under this many times that, a channel has no phase."""
_MOST_COHERENCE = 0.999
"""Keeps the weight of a pure tone finite."""
_MOST_PHASE_STD_DEG = 2.0
"""Captures that show the phase no better than this could hide a jump of 10°."""
_JUMP_DEG = 30.0
"""No drift gives this from one repeat to the next, and it is 15 standard deviations of noise or more."""
_DOING = "checking the receiver"


@dataclass(frozen=True)
class Move:
    """Why the captures so far must not be mixed with later ones."""

    text: str
    in_phase: bool = False
    """Whether the phase between the outputs moved."""
    is_seen: bool = True
    """False if a move could only not be ruled out."""


def find_move(engine: Engine, log: Log, run_id: int) -> Move | None:
    """Take a few finished steps again, without logging them. Returns what changed, if anything."""
    steps = engine.plan.steps
    # What an operator did at a prompt is in no setting, so steps before the last one cannot be retaken.
    done = max(log.steps_done(run_id), default=0)
    since = max((index for index, step in enumerate(steps[:done]) if step.kind == "prompt"), default=0)
    captures = log.captures(run_id)
    references = [_clear_of_centre(c) for c in _strongest(engine, [c for c in captures if c.step >= since])]
    if captures and engine.phase_can_jump and not any(map(_shows_phase, references)):
        return Move("none of them shows whether the digitizer's phase has jumped", is_seen=False)
    if move := _move_in_captures(engine, references):
        return move
    change = _move_in_readings(engine, [r for r in log.readings(run_id) if r.step >= since])
    return Move(change) if change else None


def find_jump(engine: Engine) -> Move | None:
    """A jump of phase between two logged repeats, as when a flowgraph reopens its radio unseen."""
    steps, recorder = engine.plan.steps, engine.recorder
    prompts = list(accumulate(step.kind == "prompt" for step in steps))
    latest: dict[object, Capture] = {}
    for after in filter(_shows_phase, map(_clear_of_centre, recorder.log.captures(recorder.run_id))):
        key = (steps[after.step].setting, prompts[after.step])
        if steps[after.step].setting.on and (before := latest.get(key)):
            phase_deg = _phase_change_deg(before, after)
            if abs(phase_deg) > _JUMP_DEG:
                return Move(
                    f"in the state {after.state!r}, the phase moved by {phase_deg:+.0f}°", in_phase=True
                )
        latest[key] = after
    return None


def _strongest(engine: Engine, captures: list[Capture]) -> list[Capture]:
    """The strongest capture of each route, and of those the latest."""
    settings = {c.step: engine.plan.steps[c.step].setting for c in captures}
    source_on = [c for c in captures if settings[c.step].on] or [
        c for c in captures if settings[c.step].diode
    ]
    ranked = sorted(source_on or captures, key=lambda c: (-settings[c.step].attenuation_db, c.step))
    if engine.plan.radiates:  # at some angles a rotating source reaches only one output, and shows no phase
        ranked.sort(key=lambda capture: float(np.abs(capture.j[:, 0, 1]).sum()))
    return list({(settings[c.step].route, settings[c.step].bypass): c for c in ranked}.values())


def _move_in_captures(engine: Engine, references: list[Capture]) -> Move | None:
    for before in references:
        after, middle = _clear_of_centre(engine.retake_capture(before.step, _DOING)), len(before.n) // 2
        # A slip of a few samples can leave the phase as it was at the band's centre, but not in each half.
        for channels in (slice(None), slice(middle), slice(middle, None)):
            if change := _capture_change(_part(before, channels), _part(after, channels)):
                return replace(change, text=f"in the state {before.state!r}, {change.text}")
    return None


def _move_in_readings(engine: Engine, readings: list[Reading]) -> str | None:
    """Retake the strongest reading of each output."""
    ranked = sorted(readings, key=lambda reading: np.abs(reading.ratio).mean())
    for before in {engine.plan.steps[r.step].setting.detector: r for r in ranked}.values():
        after = engine.retake_reading(before.step, _DOING)
        if change := _reading_change(before, after, np.abs(ranked[-1].ratio).mean()):
            return change
    return None


def _part(capture: Capture, channels: slice | Array) -> Capture:
    frequency_hz = capture.frequency_hz[channels]
    return replace(capture, frequency_hz=frequency_hz, j=capture.j[channels], n=capture.n[channels])


def _clear_of_centre(capture: Capture) -> Capture:
    """A radio's offset changes with each opening, and is in no result."""
    return _part(capture, ~logged_facts([capture]).at_centre(capture.frequency_hz))


def _phase_weights(before: Capture, after: Capture) -> Array:
    """(F,) one over the variance of the change in each channel's phase, in radians."""
    noise = (1 / before.n + 1 / after.n) * CHANNEL_CORRELATION
    with np.errstate(divide="ignore", invalid="ignore"):
        coherence = np.abs(before.j[:, 0, 1]) ** 2 / pack(before.j)[:, :2].prod(axis=1)
    coherence = np.minimum(coherence, _MOST_COHERENCE)
    return np.where(coherence > _COHERENCE_OVER_NOISE / before.n, 2 * coherence / (1 - coherence) / noise, 0)


def _phase_change_deg(before: Capture, after: Capture) -> float:
    turn = after.j[:, 0, 1] * np.conj(before.j[:, 0, 1])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(
            np.angle((_phase_weights(before, after) * np.nan_to_num(turn / np.abs(turn))).sum(), deg=True)
        )


def _shows_phase(capture: Capture) -> bool:
    return bool(_phase_weights(capture, capture).sum() * np.radians(_MOST_PHASE_STD_DEG) ** 2 > 1)


def _capture_change(before: Capture, after: Capture) -> Move | None:
    noise = (1 / before.n + 1 / after.n) * CHANNEL_CORRELATION
    old, new = pack(before.j)[:, :2], pack(after.j)[:, :2]
    with np.errstate(divide="ignore", invalid="ignore"):
        gain_db = 10 * np.log10(new.sum(axis=0) / old.sum(axis=0))
        gain_std_db = 10 / np.log(10) * np.sqrt((old**2 * noise[:, None]).sum(axis=0)) / old.sum(axis=0)
        phase_std_deg = np.degrees(1 / np.sqrt(_phase_weights(before, after).sum()))
    phase_deg = _phase_change_deg(before, after)
    gain_moved = (np.abs(gain_db) > np.maximum(_SIGMAS * gain_std_db, _GAIN_DB)).any()
    phase_moved = abs(phase_deg) > max(_SIGMAS * phase_std_deg, _PHASE_DEG)
    if gain_moved or phase_moved:
        gains = f"{gain_db[0]:+.2f} and {gain_db[1]:+.2f} dB"
        return Move(f"the outputs moved by {gains} and their phase by {phase_deg:+.2f}°", bool(phase_moved))
    return None


def _reading_change(before: Reading, after: Reading, scale: float) -> str | None:
    change = np.abs(after.ratio - before.ratio).mean() / scale
    return f"a voltmeter reading moved by {100 * change:.1f} %" if change > _RATIO else None
