"""Whether the receiver moved while a run was interrupted."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.arrays import pack
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...store import Capture, Reading
from .engine import Engine

# Less than this is within what the scatter of the repeats accounts for.
_GAIN_DB, _PHASE_DEG, _RATIO = 0.03, 0.2, 0.01


def find_move(engine: Engine) -> str | None:
    """Take a few finished steps again, without logging them. Returns what changed, if anything."""
    log, run_id, steps = engine.recorder.log, engine.recorder.run_id, engine.plan.steps
    # What an operator did at a prompt is in no setting, so steps before the last one cannot be retaken.
    done = max(log.steps_done(run_id))
    since = max((index for index, step in enumerate(steps[:done]) if step.kind == "prompt"), default=0)
    # The strongest capture of each route, and of those the latest.
    ranked = sorted(
        (c for c in log.captures(run_id) if c.step >= since),
        key=lambda c: (steps[c.step].setting.on, -steps[c.step].setting.attenuation_db, c.step),
    )
    lit = [c for c in ranked if steps[c.step].setting.on] or ranked
    for before in {(steps[c.step].setting.route, steps[c.step].setting.bypass): c for c in lit}.values():
        finish = engine.station.attempt("checking the receiver", partial(engine.capture, before.step))
        engine.flush()
        after, middle = finish(), len(before.n) // 2
        # A slip of a few samples can leave the phase as it was at the band's centre, but not in each half.
        for channels in (slice(None), slice(middle), slice(middle, None)):
            if change := _capture_change(_part(before, channels), _part(after, channels)):
                return f"in the state {before.state!r}, {change}"
    readings = [reading for reading in log.readings(run_id) if reading.step >= since]
    loudest = sorted(readings, key=lambda reading: np.abs(reading.ratio).mean())
    for reading in {steps[r.step].setting.detector: r for r in loudest}.values():
        again = engine.station.attempt("checking the receiver", partial(engine.read, reading.step))
        if change := _reading_change(reading, again, np.abs(loudest[-1].ratio).mean()):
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
        coherence = np.minimum(np.abs(before.j[:, 0, 1]) ** 2 / old.prod(axis=1), 0.999)
        # Channels whose coherence is only noise have no phase to compare.
        weight = np.where(coherence > 25 / before.n, 2 * coherence / (1 - coherence) / noise, 0)
        turn = after.j[:, 0, 1] * np.conj(before.j[:, 0, 1])
        phase_deg = np.angle((weight * np.nan_to_num(turn / np.abs(turn))).sum(), deg=True)
        phase_std_deg = np.degrees(1 / np.sqrt(weight.sum()))
    if (np.abs(gain_db) > np.maximum(5 * gain_std_db, _GAIN_DB)).any() or abs(phase_deg) > max(
        5 * phase_std_deg, _PHASE_DEG
    ):
        gains = f"{gain_db[0]:+.2f} and {gain_db[1]:+.2f} dB"
        return f"the outputs moved by {gains} and their phase by {phase_deg:+.2f}°"
    return None


def _reading_change(before: Reading, after: Reading, scale: float) -> str | None:
    change = np.abs(after.ratio - before.ratio).mean() / scale
    return f"a voltmeter reading moved by {100 * change:.1f} %" if change > _RATIO else None
