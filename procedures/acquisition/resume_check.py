"""Whether the receiver moved while a run was interrupted."""

from dataclasses import replace

import numpy as np

from ...analysis.arrays import pack
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...store import Capture, Log, Reading
from .engine import Engine

# A change of less than these is within what the scatter of the repeats accounts for.
_GAIN_DB, _PHASE_DEG, _RATIO = 0.03, 0.2, 0.01
_SIGMAS = 5
"""Noise alone passes this many standard deviations once in 1.7 million comparisons."""
_COHERENCE_OVER_NOISE = 25
"""Noise alone gives a squared coherence of about 1/n. Under this many times that, a channel has no phase."""
_MOST_COHERENCE = 0.999
"""Keeps the weight of a pure tone finite."""
_DOING = "checking the receiver"


def find_move(engine: Engine, log: Log, run_id: int) -> str | None:
    """Take a few finished steps again, without logging them. Returns what changed, if anything."""
    steps = engine.plan.steps
    # What an operator did at a prompt is in no setting, so steps before the last one cannot be retaken.
    done = max(log.steps_done(run_id))
    since = max((index for index, step in enumerate(steps[:done]) if step.kind == "prompt"), default=0)
    if change := _move_in_captures(engine, [c for c in log.captures(run_id) if c.step >= since]):
        return change
    return _move_in_readings(engine, [r for r in log.readings(run_id) if r.step >= since])


def _move_in_captures(engine: Engine, captures: list[Capture]) -> str | None:
    """Retake the strongest capture of each route, and of those the latest."""
    settings = {c.step: engine.plan.steps[c.step].setting for c in captures}
    source_on = [c for c in captures if settings[c.step].on]
    ranked = sorted(source_on or captures, key=lambda c: (-settings[c.step].attenuation_db, c.step))
    for before in {(settings[c.step].route, settings[c.step].bypass): c for c in ranked}.values():
        after, middle = engine.retake_capture(before.step, _DOING), len(before.n) // 2
        # A slip of a few samples can leave the phase as it was at the band's centre, but not in each half.
        for channels in (slice(None), slice(middle), slice(middle, None)):
            if change := _capture_change(_part(before, channels), _part(after, channels)):
                return f"in the state {before.state!r}, {change}"
    return None


def _move_in_readings(engine: Engine, readings: list[Reading]) -> str | None:
    """Retake the strongest reading of each output."""
    ranked = sorted(readings, key=lambda reading: np.abs(reading.ratio).mean())
    for before in {engine.plan.steps[r.step].setting.detector: r for r in ranked}.values():
        after = engine.retake_reading(before.step, _DOING)
        if change := _reading_change(before, after, np.abs(ranked[-1].ratio).mean()):
            return change
    return None


def _part(capture: Capture, channels: slice) -> Capture:
    return replace(capture, j=capture.j[channels], n=capture.n[channels])


def _capture_change(before: Capture, after: Capture) -> str | None:
    noise = (1 / before.n + 1 / after.n) * CHANNEL_CORRELATION
    old, new = pack(before.j)[:, :2], pack(after.j)[:, :2]
    with np.errstate(divide="ignore", invalid="ignore"):
        gain_db = 10 * np.log10(new.sum(axis=0) / old.sum(axis=0))
        gain_std_db = 10 / np.log(10) * np.sqrt((old**2 * noise[:, None]).sum(axis=0)) / old.sum(axis=0)
        coherence = np.minimum(np.abs(before.j[:, 0, 1]) ** 2 / old.prod(axis=1), _MOST_COHERENCE)
        weight = np.where(
            coherence > _COHERENCE_OVER_NOISE / before.n, 2 * coherence / (1 - coherence) / noise, 0
        )
        turn = after.j[:, 0, 1] * np.conj(before.j[:, 0, 1])
        phase_deg = np.angle((weight * np.nan_to_num(turn / np.abs(turn))).sum(), deg=True)
        phase_std_deg = np.degrees(1 / np.sqrt(weight.sum()))
    gain_moved = (np.abs(gain_db) > np.maximum(_SIGMAS * gain_std_db, _GAIN_DB)).any()
    phase_moved = abs(phase_deg) > max(_SIGMAS * phase_std_deg, _PHASE_DEG)
    if gain_moved or phase_moved:
        gains = f"{gain_db[0]:+.2f} and {gain_db[1]:+.2f} dB"
        return f"the outputs moved by {gains} and their phase by {phase_deg:+.2f}°"
    return None


def _reading_change(before: Reading, after: Reading, scale: float) -> str | None:
    change = np.abs(after.ratio - before.ratio).mean() / scale
    return f"a voltmeter reading moved by {100 * change:.1f} %" if change > _RATIO else None
