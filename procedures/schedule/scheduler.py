"""Giving each slot its one turn, whatever becomes of the clock, the process or the job."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal

from ...formats import InputError
from ...instruments import BenchBusy, BenchFault
from ...store import DatabaseMoved, Log
from ...store.jobs import has_note
from ...store.slots import Slot, begin_slot, finish_slot, hold_job, is_job_held, last_outcome, set_in_work
from ..controls import Controls
from .alerts import hung_since, notice_crash, notice_hung_holder, notice_wrong_clock, why_stalled
from .due import CLOCK_TOLERANCE, PATIENCE, latest_slot, pending
from .outbox import Kind, Outbox
from .schedule_file import Job

SlotOutcome = Literal["passed", "limit", "refused", "fault", "busy"]

RETRY = timedelta(minutes=1)
"""How soon a slot that could not be worked on is tried again."""
_SECOND_LOOK_S = 1.0
"""A scheduler that has only just taken a job, after an outage, looks hung until it logs its slot."""

_log = logging.getLogger(__name__)
_STATUS = {"passed": 0, "limit": 1, "refused": 2, "fault": 3, "busy": 3}
_KINDS: dict[SlotOutcome, Kind] = {
    "passed": "recovery",
    "limit": "limit",
    "refused": "failure",
    "fault": "failure",
    "busy": "failure",
}
_OVERTAKEN = "The slot was never finished. The bench stayed busy, or the process was stopped or died."


@dataclass(frozen=True)
class Turn:
    """What came of working on a slot. After `busy` the slot is tried again."""

    job: Job
    due_at: datetime
    outcome: SlotOutcome
    message: str

    @property
    def status(self) -> int:
        """As a command's exit status."""
        return _STATUS[self.outcome]

    def __str__(self) -> str:
        return f"{show_slot(self.job, self.due_at)}  {self.outcome}: {' '.join(self.message.splitlines())}"


def show_slot(job: Job, due_at: datetime) -> str:
    """A slot's time, in its job's zone, and the job's name."""
    return f"{_show_time(job, due_at)}  {job.name}"


def _show_time(job: Job, time: datetime) -> str:
    return f"{time.astimezone(job.timetable.zone):%Y-%m-%d %H:%M:%S %Z}"


@dataclass
class Scheduler:
    """`work` may be called again for a slot that it did not finish, and must then carry on."""

    jobs: Sequence[Job]
    log: Log
    controls: Controls
    work: Callable[[Job, Slot], tuple[SlotOutcome, str]]
    outboxes: Mapping[str, Outbox]
    """By the job's name."""
    done: Callable[[Turn], None]
    _retry: bool = field(default=False, init=False)
    _told: dict[str, Turn] = field(default_factory=dict, init=False)
    """Each job's last turn, for when the database cannot keep it."""
    _worked_on: dict[str, int] = field(default_factory=dict, init=False)
    """Each job's last slot in this process. If that is still marked as in work, it was no crash."""

    def serve(self, wait_until: Callable[[datetime], None]) -> None:
        """Go on until `KeyboardInterrupt`, or until the database is moved."""
        while True:
            began = self.controls.now()
            self.run_due()
            now = self.controls.now()
            if now < began - CLOCK_TOLERANCE:
                continue  # the clock was set back meanwhile
            wake = min(self._next_time(job, began) for job in self.jobs)
            wait_until(min(wake, now + RETRY) if self._retry else wake)

    def run_due(self) -> int:
        """Give each job that is due one turn, and return the worst status."""
        # A job that was cut short goes first: it may have left a source on.
        return self._run(sorted(self.jobs, key=self._is_unfinished, reverse=True), requested=False)

    def run_now(self, job: Job) -> int:
        """Give a job a slot outside its timetable, and return its status."""
        return self._run([job], requested=True)

    def _run(self, jobs: Sequence[Job], *, requested: bool) -> int:
        self._retry, worst = False, 0
        for job in jobs:
            self.controls.pause()
            self.log.check_in_place()
            try:
                turn = self._take(job, requested)
            except DatabaseMoved:
                raise
            except Exception as error:  # the slot could not be logged, so it stays due
                self._retry = True
                turn = Turn(job, job.timetable.latest(self.controls.now()), *_explain(error))
                self._tell(turn)
            if turn is not None:
                self.log.fold()
                worst = max(worst, turn.status)
                self.done(turn)
        for outbox in self.outboxes.values():
            self.controls.pause()
            outbox.catch_up()
            self._retry |= outbox.waiting
        self.log.fold()
        return worst

    def _last_slot(self, job: Job) -> Slot | None:
        try:
            return latest_slot(self.log, job.name, self.controls.now())
        except InputError:  # its turn reports this
            return None

    def _is_unfinished(self, job: Job) -> bool:
        last = self._last_slot(job)
        return last is not None and last.outcome is None

    def _next_time(self, job: Job, began: datetime) -> datetime:
        """Of the job's next slot or retry, after a pass over the jobs that began then."""
        slot_at, last = job.timetable.after(began), self._last_slot(job)
        if last is None or last.outcome is None:
            return slot_at
        retry_at = job.timing.next_after(last, self.controls.now())
        return retry_at if began < retry_at < slot_at else slot_at

    def _take(self, job: Job, requested: bool) -> Turn | None:
        log, now = self.log, self.controls.now
        notice_wrong_clock(log, self.outboxes[job.name], now())
        if not requested and pending(log, job.timing, now())[0] is None:
            return None
        with hold_job(log, job.name) as held:
            if not held:
                return self._stand_by(job, requested)
            slot = self._slot_to_work_on(job, requested)  # another scheduler may just have finished it
            return None if slot is None else self._work_on(job, slot)

    def _stand_by(self, job: Job, requested: bool) -> Turn | None:
        """Leave a job to the process that holds it, unless that has hung."""
        log, now, self._retry = self.log, self.controls.now, True

        def since() -> datetime | None:
            return hung_since(log, job.timing, latest_slot(log, job.name, now()), now())

        if since():
            self.controls.pause(_SECOND_LOOK_S)
            if (stuck_at := since()) and is_job_held(log, job.name):
                message = notice_hung_holder(log, self.outboxes[job.name], stuck_at, now())
                return Turn(job, job.timetable.latest(now()), "busy", message)
        if requested:
            return Turn(
                job,
                now(),
                "busy",
                "Another scheduler is working on this job. Try again when it has finished.",
            )
        _log.warning("Another scheduler is working on the job %r.", job.name)
        return None

    def _slot_to_work_on(self, job: Job, requested: bool) -> Slot | None:
        log, now = self.log, self.controls.now()
        due_at, last = pending(log, job.timing, now)
        unfinished = last if last and last.outcome is None else None
        if requested and unfinished and unfinished.requested and due_at == unfinished.due_at:
            requested = False  # it is the same request again, which is carried on
        if requested:
            slot = begin_slot(log, job.name, max(now, last.due_at) if last else now, now, requested=True)
        elif due_at is None:
            return None
        elif last is None or last.due_at != due_at:
            slot = begin_slot(log, job.name, due_at, now)
        elif unfinished is None:
            slot = begin_slot(
                log, job.name, due_at, now, try_number=last.try_number + 1, requested=last.requested
            )
        else:
            if unfinished.in_work and self._worked_on.get(job.name) != unfinished.id:
                notice_crash(log, self.outboxes[job.name], unfinished, now)
            return unfinished
        if unfinished:
            # Else a job that is always busy under --once, or always crashes, would go unheard.
            self._tell(Turn(job, unfinished.due_at, "fault", why_stalled(log, unfinished) + _OVERTAKEN))
        return slot

    def _work_on(self, job: Job, slot: Slot) -> Turn:
        log, now, due_at = self.log, self.controls.now, slot.due_at
        self._worked_on[job.name] = slot.id
        set_in_work(log, slot, now(), True)
        try:
            turn = Turn(job, due_at, *self.work(job, slot))
        except KeyboardInterrupt:
            with suppress(InputError):
                set_in_work(log, slot, now(), False)
            raise
        except DatabaseMoved:
            raise
        except (Exception, SystemExit) as error:  # a user's driver can raise anything
            turn = Turn(job, due_at, *_explain(error))
        try:
            log.check_in_place()
        except DatabaseMoved as moved:
            moved.add_note(f"The last slot: {turn}")
            raise
        if turn.outcome == "busy":
            # It gives up before the next slot could overtake it, so that the message has the cause.
            if now() + RETRY < min(slot.started_at + PATIENCE, job.timetable.after(due_at)):
                self._retry = True
                set_in_work(log, slot, now(), False)
                return turn
            turn = Turn(job, due_at, "fault", turn.message)
        ended_at = now()
        if retry_at := job.timing.retry_at(slot, turn.outcome, ended_at):
            turn = replace(
                turn, message=f"{turn.message} It will be tried again at {_show_time(job, retry_at)}."
            )
        # In this order a crash can repeat a message, but not lose it.
        if slot.try_number == 1 or turn.outcome in ("passed", "limit"):
            was_hung = has_note(log, job.name, "hung", "")
            self._tell(turn, after_trouble=was_hung or last_outcome(log, job.name) not in (None, "passed"))
        finish_slot(log, slot, ended_at, turn.outcome, turn.message)
        return turn

    def _tell(self, turn: Turn, *, after_trouble: bool = False) -> None:
        told, self._told[turn.job.name] = self._told.get(turn.job.name), turn
        kind = _KINDS[turn.outcome]
        if kind == "recovery":
            if not (after_trouble or (told and told.outcome != "passed")):
                return
        elif told and told.due_at == turn.due_at and _KINDS[told.outcome] == kind:
            return
        self.outboxes[turn.job.name].post(kind, f"{turn.message}\nSlot: {show_slot(turn.job, turn.due_at)}")


def _explain(error: BaseException) -> tuple[SlotOutcome, str]:
    text = " ".join([str(error), *getattr(error, "__notes__", ())])
    if isinstance(error, BenchBusy):
        return "busy", text
    if isinstance(error, BenchFault):
        return "fault", text
    if isinstance(error, InputError):
        return "refused", text
    _log.error("A job raised an unexpected error.", exc_info=error)
    return "fault", f"Unexpected {type(error).__name__}: {text}"
