"""Whether the receiver moved while a run was interrupted."""

from functools import partial

import numpy as np

from ..analysis.arrays import pack
from ..analysis.correlator import CHANNEL_CORRELATION
from ..store import Capture, Reading
from .engine import Engine

# Less than this is within what the scatter of the repeats accounts for.
_GAIN_DB, _PHASE_DEG, _RATIO = 0.03, 0.2, 0.01


def find_move(engine: Engine) -> str | None:
    """Take a few finished steps again, without logging them. Returns what changed, if anything."""
    log, run_id, steps = engine.recorder.log, engine.recorder.run_id, engine.plan.steps
    captures = [c for c in log.captures(run_id) if not steps[c.step].setting.bypass]
    # The strongest capture of each route, and of those the latest.
    ranked = sorted(
        captures, key=lambda c: (steps[c.step].setting.on, -steps[c.step].setting.attenuation_db, c.step)
    )
    lit = [c for c in ranked if steps[c.step].setting.on] or ranked
    for before in {steps[c.step].setting.route: c for c in lit}.values():
        finish = engine.station.attempt("checking the receiver", partial(engine.capture, before.step))
        engine.flush()
        if change := _capture_change(before, finish()):
            return f"in the state {before.state!r}, {change}"
    loudest = sorted(log.readings(run_id), key=lambda reading: np.abs(reading.ratio).mean())
    for reading in {steps[r.step].setting.detector: r for r in loudest}.values():
        again = engine.station.attempt("checking the receiver", partial(engine.read, reading.step))
        if change := _reading_change(reading, again, np.abs(loudest[-1].ratio).mean()):
            return change
    return None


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
