"""Which slot of a job is due, and whether whoever holds the job is getting on with it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ...formats import InputError
from ...store import Log
from ...store.slots import Slot, last_activity, last_runs, last_slot
from ..plan import Plan
from ..planning.duration import step_durations_s
from ..results.logged_run import stored_bench
from .timetable import Cron, Every

CLOCK_TOLERANCE = timedelta(minutes=1)
"""A time server may set the clock back this far. A logged time further ahead is from a wrong clock."""
PATIENCE = timedelta(hours=1)
"""How long a slot waits for a busy bench, and how long its holder may log nothing."""


@dataclass(frozen=True)
class Timing:
    """When a job runs."""

    job: str
    timetable: Cron | Every
    retry_after_s: float | None
    max_retries: int

    def retry_at(self, slot: Slot, outcome: str | None, ended_at: datetime) -> datetime | None:
        """When a slot that ended so is tried again, if it is.

        One that is outside its limits is not: trying until it passes would pick a lucky measurement.
        """
        if (
            not self.retry_after_s
            or outcome not in ("fault", "refused")
            or slot.try_number > self.max_retries
        ):
            return None
        at = ended_at + timedelta(seconds=self.retry_after_s)
        return at if at < self.timetable.after(slot.due_at) else None

    def next_after(self, last: Slot, now: datetime) -> datetime:
        """When the job is to run next after a slot that has ended. The time may have passed."""
        ended_at = last.finished_at
        if ended_at is None or ended_at > now + CLOCK_TOLERANCE:
            ended_at = last.due_at
        return self.retry_at(last, last.outcome, ended_at) or self.timetable.after(last.due_at)


def latest_slot(log: Log, job: str, now: datetime) -> Slot | None:
    """The job's last slot that began. Those of a clock that was ahead hold nothing up."""
    return last_slot(log, job, now + CLOCK_TOLERANCE)


def pending(log: Log | None, timing: Timing, now: datetime) -> tuple[datetime | None, Slot | None]:
    """When the slot that wants working on now was due, if there is one; and the last that began."""
    due_at = timing.timetable.latest(now)
    last = None if log is None else latest_slot(log, timing.job, now)
    if last is None or due_at > last.due_at:
        return due_at, last
    if last.outcome is None or timing.next_after(last, now) <= now:
        return last.due_at, last
    return None, last


def own_run(log: Log, slot: Slot) -> int | None:
    """The newest run of a job's last slot, if it has begun one."""
    return next((run_id for run_id in last_runs(log, slot.job, 1) if run_id > slot.after_run), None)


def last_progress(log: Log, slot: Slot) -> datetime:
    """When a job's last slot, or its run, last logged anything."""
    run_id = own_run(log, slot)
    return slot.taken_at if run_id is None else max(slot.taken_at, last_activity(log, run_id))


def has_stalled(log: Log, slot: Slot, now: datetime) -> bool:
    """Whether an unfinished slot has logged nothing for longer than its plan can explain."""
    idle = now - last_progress(log, slot)
    return idle > PATIENCE and idle > PATIENCE + _longest_silence(log, own_run(log, slot))


def _longest_silence(log: Log, run_id: int | None) -> timedelta:
    """Waits log nothing, so they all count, with the longest other step."""
    if run_id is None:
        return timedelta()
    files = log.files(run_id)
    plan = Plan.from_json(next(file.text for file in files if file.role == "plan"))
    try:
        durations_s = step_durations_s(stored_bench(files, drivers=True), plan)
    except InputError:  # its driver is not installed here
        durations_s = [step.duration_s for step in plan.steps]
    steps = list(zip(plan.steps, durations_s, strict=True))
    waits_s = sum(duration_s for step, duration_s in steps if step.kind == "wait")
    longest_s = max((duration_s for step, duration_s in steps if step.kind != "wait"), default=0.0)
    return timedelta(seconds=waits_s + longest_s)
