"""Trouble that lies around a slot and is no outcome of one. Each is told once, however often it is met.

Each is noted in the database before it is sent, so that one which cannot be noted is not sent at every call.
"""

import logging
from datetime import UTC, datetime

from ...store import Log
from ...store.jobs import add_note, has_note
from ...store.slots import Slot, furthest_ahead, mark_misdated
from ...store.unsafe import stall_messages
from .due import CLOCK_TOLERANCE, PATIENCE, Timing, has_stalled, last_progress, own_run
from .outbox import Outbox

_log = logging.getLogger(__name__)


def notice_wrong_clock(log: Log, outbox: Outbox, now: datetime) -> None:
    """Set aside what a job logged in the future, so that it neither holds slots up nor looks young."""
    limit = now + CLOCK_TOLERANCE
    if (ahead := furthest_ahead(log, outbox.job, limit)) is None:
        return
    mark_misdated(log, outbox.job, limit, now)
    message = (
        f"The clock has gone back: it shows {_utc(now)}, but the job {outbox.job!r} ran at {_utc(ahead)}. "
        "Its slots continue from the present time. If the job has max_age, calibrations with a future date "
        "count as too old. Check the computer's clock."
    )
    _log.warning("%s", message)
    outbox.post("clock", message)


def notice_crash(log: Log, outbox: Outbox, slot: Slot, now: datetime) -> None:
    """Tell of a slot whose process died. A slot that crashes again and again is told of once."""
    if has_note(log, slot.job, "crash", str(slot.id)):
        return
    add_note(log, slot.job, "crash", str(slot.id), now)
    message = (
        f"The process that ran the job {slot.job!r} ended unexpectedly. It crashed or was killed, "
        f"or the power failed. Its last activity was at {_utc(last_progress(log, slot))}. "
        f"{why_stalled(log, slot)}polbench will now make the bench safe and resume the slot."
    )
    _log.warning("%s", message)
    outbox.post("crash", message)


def why_stalled(log: Log, slot: Slot) -> str:
    """What was said when a slot's run was last ended for making no progress, and a space. Or nothing."""
    run_id = own_run(log, slot)
    return "".join(f"{text} " for text in ([] if run_id is None else stall_messages(log, run_id)[-1:]))


def hung_since(log: Log, timing: Timing, last: Slot | None, now: datetime) -> datetime | None:
    """Since when the holder of a job that is due has done nothing, if that is too long."""
    if last is not None and last.outcome is None:
        return last_progress(log, last) if has_stalled(log, last, now) else None
    due_at = timing.timetable.latest(now) if last is None else timing.next_after(last, now)
    return due_at if now - due_at > PATIENCE else None


def notice_hung_holder(log: Log, outbox: Outbox, since: datetime, now: datetime) -> str:
    """Tell of a process that holds a job and does nothing, and return the message."""
    message = (
        f"Another process is running the job {outbox.job!r}, and has made no progress since {_utc(since)}. "
        "The job cannot run, and a source may still be on. Stop that process."
    )
    if not has_note(log, outbox.job, "hung", ""):
        add_note(log, outbox.job, "hung", "", now)
        outbox.post("hung", message)
    return message


def _utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
