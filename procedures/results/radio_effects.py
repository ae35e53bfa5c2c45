"""What a calibration must say of a radio or a spectrometer: its centre, its scale and its phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis import Calibration, CaptureTable, ChannelFlag, FlagKind, Influence
from ...analysis.arrays import Array
from ...store import Event
from ..signals.digitizer_facts import DigitizerFacts
from ..signals.known_states import Influenced

PHASE_REPEATS, PHASE_JUMPS = "phase repeats", "phase jumps"
"""The kinds of event that say whether the phase outlasted a reopening. Only a whole test logs the first."""
ONE_OPENING = (
    "This calibration is valid only until the digitizer is opened, tuned or started again, because the "
    "phase between its channels can then jump."
)
RELATIVE_GAIN = (
    "The gain is relative, in fractions of the digitizer's full scale for each volt at the inputs. The "
    "balances, the isolation and the noise temperatures do not depend on that scale."
)
_CENTRE = ChannelFlag(
    FlagKind.CENTRE, "left out, because the radio's own offset lies here; this is not a fault"
)


def centre_channels(table: CaptureTable) -> Array:
    """(F,) the channels that a table lacks at a radio's centre."""
    if (centre_hz := table.validity.centre_hz) is None:
        return np.zeros(len(table.frequency_hz), bool)
    lacking = ~np.any([np.isfinite(s.measured).all(axis=(2, 3)).any(axis=0) for s in table.states], axis=0)
    # They are the unbroken stretch of such channels that holds the centre, or is nearest to it.
    stretch, nearest = np.cumsum(~lacking), np.argmin(np.abs(table.frequency_hz - centre_hz))
    return lacking & (stretch == stretch[nearest]) & lacking[nearest]


def only_channels(table: CaptureTable, influences: Sequence[Influence], kept: Array) -> Influenced:
    """A table and its influences on some channels (F,), for a method that needs data in every one."""
    moved = [replace(i, shift={name: shift[kept] for name, shift in i.shift.items()}) for i in influences]
    return table.select(kept), moved


def without_centre(calibration: Calibration, table: CaptureTable) -> Calibration:
    """Give the channels that a table lacks at a radio's centre that as their only flag."""
    if not (centre := centre_channels(table)).any():
        return calibration
    flags = tuple(() if lost else own for own, lost in zip(calibration.flags, centre, strict=True))
    return replace(calibration, flags=flags).without(_CENTRE, centre)


def holds_for_one_opening(facts: DigitizerFacts, events: Sequence[Event]) -> bool | None:
    """None for a digitizer whose phase cannot jump. One jump outweighs a test that saw none."""
    kinds = {event.kind for event in events}
    return None if facts.keeps_phase else PHASE_REPEATS not in kinds or PHASE_JUMPS in kinds


def with_digitizer_notes(
    calibration: Calibration, facts: DigitizerFacts, events: Sequence[Event]
) -> Calibration:
    """Say whether the gain is relative, and for how long the phase holds."""
    if facts.is_relative:
        calibration = calibration.noted(RELATIVE_GAIN)
    if facts.keeps_phase:
        return calibration
    if not holds_for_one_opening(facts, events):
        return calibration.noted(next(event.message for event in events if event.kind == PHASE_REPEATS))
    seen = "That happened in this run." if any(event.kind == PHASE_JUMPS for event in events) else ""
    advice = "After that, run verify or calibrate again."
    return calibration.noted(" ".join(filter(None, (ONE_OPENING, seen, advice))))
