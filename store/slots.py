"""A schedule's slots: which have begun, how they ended, and who may work on them."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from .database import StoreError, storable, timestamp
from .file_locks import hold_lock
from .log import Log


@dataclass(frozen=True)
class Slot:
    """One turn of a job."""

    job: str
    due_at: datetime
    started_at: datetime
    after_run: int
    """The log's last run when the slot began. The job's later runs are the slot's own."""
    outcome: str | None
    """None until it ends."""


@contextmanager
def hold_job(log: Log, job: str) -> Iterator[bool]:
    """Whether this process now has a job to itself. The system lets go when a process dies."""
    path = Path(f"{log.path.resolve()}-job-{hashlib.sha256(job.encode()).hexdigest()[:16]}.lock")
    with ExitStack() as stack:
        try:
            held = stack.enter_context(hold_lock(path))
        except OSError as error:
            raise StoreError(f"{path} cannot be created: {error.strerror}. Mend that folder.") from error
        yield held


def last_slot(log: Log, job: str, until: datetime) -> Slot | None:
    """The latest of a job's slots that were due by then."""
    rows = log.query(
        "select due_at, started_at, after_run, outcome from slots where job = ? and due_at <= ? "
        "order by due_at desc limit 1",
        [job, timestamp(until)],
    )
    if not rows:
        return None
    due_at, started_at, after_run, outcome = rows[0]
    return Slot(job, datetime.fromisoformat(due_at), datetime.fromisoformat(started_at), after_run, outcome)


def last_outcome(log: Log, job: str) -> str | None:
    """How a job last ended, or None if it never has."""
    sql = "select outcome from slots where job = ? and outcome is not null order by rowid desc limit 1"
    return next((row[0] for row in log.query(sql, [job])), None)


def has_begun(log: Log, job: str) -> bool:
    """Whether a job has ever had a slot."""
    return bool(log.query("select 1 from slots where job = ? limit 1", [job]))


def begin_slot(log: Log, job: str, due_at: datetime, now: datetime) -> Slot:
    """Add a slot, which overtakes any of the job's that is unfinished. The caller holds the job."""
    with log.transaction() as db:
        db.execute(
            "update slots set outcome = 'overtaken', finished_at = ? where job = ? and outcome is null",
            [timestamp(now), job],
        )
        after_run = db.execute("select coalesce(max(id), 0) from runs").fetchone()[0]
        db.execute(
            "insert into slots (job, due_at, started_at, after_run) values (?, ?, ?, ?)",
            [job, timestamp(due_at), timestamp(now), after_run],
        )
    return Slot(job, due_at, now, after_run, None)


def finish_slot(log: Log, slot: Slot, now: datetime, outcome: str, message: str) -> None:
    """End a slot for good."""
    with log.transaction() as db:
        db.execute(
            "update slots set finished_at = ?, outcome = ?, message = ? where job = ? and due_at = ?",
            [timestamp(now), outcome, storable(message), slot.job, timestamp(slot.due_at)],
        )


def last_runs(log: Log, job: str, count: int) -> list[int]:
    """A job's newest runs, newest first."""
    sql = "select id from runs where job = ? order by id desc limit ?"
    return [row[0] for row in log.query(sql, [job, count])]
