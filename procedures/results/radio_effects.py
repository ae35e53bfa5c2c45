"""What a calibration must say of a radio or a spectrometer: its centre, its scale and its phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis import Calibration, CaptureTable, ChannelFlag, FlagKind
from ...store import Event
from ..signals.digitizer_facts import DigitizerFacts

PHASE_REPEATS, PHASE_JUMPS = "phase repeats", "phase jumps"
"""The kinds of event that say whether the phase outlasted a reopening. Only a whole test logs the first."""
ONE_OPENING = (
    "This calibration holds for one opening of the digitizer: the phase between its channels can jump "
    "whenever it is opened, tuned or started again."
)
RELATIVE_GAIN = (
    "The gain is relative, in fractions of the digitizer's full scale for each volt at the inputs. The "
    "balances, the isolation and the noise temperatures do not depend on that scale."
)
_CENTRE = ChannelFlag(
    FlagKind.CENTRE, "left out, because the radio's own offset lies here; that is no fault of the run"
)


def without_centre(calibration: Calibration, table: CaptureTable) -> Calibration:
    """Give the channels that a table lacks at a radio's centre that as their only flag."""
    if (centre_hz := table.validity.centre_hz) is None:
        return calibration
    lacking = ~np.any(
        [np.isfinite(state.measured).all(axis=(2, 3)).any(axis=0) for state in table.states], axis=0
    )
    # They are the unbroken stretch of such channels that holds the centre, or is nearest to it.
    stretch, nearest = np.cumsum(~lacking), np.argmin(np.abs(table.frequency_hz - centre_hz))
    centre = lacking & (stretch == stretch[nearest]) & lacking[nearest]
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
    seen = "It did so in this run." if any(event.kind == PHASE_JUMPS for event in events) else ""
    advice = "After that, run verify or calibrate again."
    return calibration.noted(" ".join(filter(None, (ONE_OPENING, seen, advice))))
