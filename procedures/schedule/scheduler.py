"""Giving each slot its one turn, whatever becomes of the clock, the process or the job."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from ...formats import InputError
from ...instruments import BenchBusy, BenchFault
from ...store import Log
from ...store.slots import Slot, begin_slot, finish_slot, hold_job, last_outcome, last_slot
from ..controls import Controls
from .outbox import Outbox
from .schedule_file import Job

SlotOutcome = Literal["passed", "limit", "refused", "fault", "busy"]

RETRY = timedelta(minutes=1)
"""How soon a slot that could not be worked on is tried again."""
PATIENCE = timedelta(hours=1)
"""How long a slot waits for a busy bench."""
HORIZON = timedelta(days=30)
"""A logged slot that lies further ahead is from a clock that was wrong, and holds nothing up."""

_log = logging.getLogger(__name__)
_STATUS = {"passed": 0, "limit": 1, "refused": 2, "fault": 3, "busy": 3}
_OVERTAKEN = "The slot was never finished: the bench stayed busy, or the process was stopped or died."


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
    return f"{due_at.astimezone(job.timetable.zone):%Y-%m-%d %H:%M:%S %Z}  {job.name}"


def pending(log: Log | None, job: Job, now: datetime) -> tuple[datetime | None, Slot | None]:
    """When the slot that wants working on now was due, if there is one; and the last that began."""
    due_at = job.timetable.latest(now)
    last = None if log is None else last_slot(log, job.name, now + HORIZON)
    if last is None or due_at > last.due_at:
        return due_at, last
    return (last.due_at if last.outcome is None else None), last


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

    def serve(self, wait_until: Callable[[datetime], None]) -> None:
        """Go on until `KeyboardInterrupt`."""
        while True:
            began = self.controls.now()
            self.run_due()
            wake = min(job.timetable.after(began) for job in self.jobs)
            wait_until(min(wake, self.controls.now() + RETRY) if self._retry else wake)

    def run_due(self) -> int:
        """Give each job that is due one turn, and return the worst status."""
        self._retry, worst = False, 0
        # A job that was cut short goes first: it may have left a source on.
        for job in sorted(self.jobs, key=self._is_unfinished, reverse=True):
            self.controls.pause()
            try:
                turn = self._take(job)
            except Exception as error:  # the slot could not be logged, so it stays due
                self._retry = True
                turn = Turn(job, job.timetable.latest(self.controls.now()), *_explain(error))
                self._tell(turn, None)
            if turn is not None:
                worst = max(worst, turn.status)
                self.done(turn)
        for outbox in self.outboxes.values():
            self.controls.pause()
            outbox.catch_up()
            self._retry |= outbox.waiting
        return worst

    def _is_unfinished(self, job: Job) -> bool:
        try:
            last = last_slot(self.log, job.name, self.controls.now() + HORIZON)
        except InputError:  # its turn reports this
            return False
        return last is not None and last.outcome is None

    def _take(self, job: Job) -> Turn | None:
        log, now = self.log, self.controls.now
        due_at, slot = pending(log, job, now())
        if due_at is None:
            if slot and slot.due_at > now():
                _log.warning("The clock has gone back: %s has already run.", show_slot(job, slot.due_at))
            return None
        with hold_job(log, job.name) as held:
            if not held:
                _log.warning("Another scheduler is working on the job %r.", job.name)
                self._retry = True
                return None
            due_at, slot = pending(log, job, now())  # another scheduler may just have finished it
            if due_at is None:
                return None
            if slot is None or slot.due_at != due_at:
                last, slot = slot, begin_slot(log, job.name, due_at, now())
                if last and last.outcome is None:
                    # Else a job that is always busy under --once, or always crashes, would go unheard.
                    self._tell(Turn(job, last.due_at, "fault", _OVERTAKEN), None)
            try:
                turn = Turn(job, due_at, *self.work(job, slot))
            except (Exception, SystemExit) as error:  # a user's driver can raise anything
                turn = Turn(job, due_at, *_explain(error))
            if turn.outcome == "busy":
                # It gives up before the next slot could overtake it, so that the message has the cause.
                if now() + RETRY < min(slot.started_at + PATIENCE, job.timetable.after(due_at)):
                    self._retry = True
                    return turn
                turn = Turn(job, due_at, "fault", turn.message)
            # In this order a crash can repeat a message, but not lose it.
            self._tell(turn, last_outcome(log, job.name))
            finish_slot(log, slot, now(), turn.outcome, turn.message)
            return turn

    def _tell(self, turn: Turn, before: str | None) -> None:
        told, self._told[turn.job.name] = self._told.get(turn.job.name), turn
        if turn.outcome != "passed":
            kind = "limit" if turn.outcome == "limit" else "failure"
            if told and told.due_at == turn.due_at and told.outcome != "passed":
                return
        elif before not in (None, "passed") or (told and told.outcome != "passed"):
            kind = "recovery"
        else:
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
