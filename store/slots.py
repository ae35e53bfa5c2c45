"""A schedule's slots: which have begun, how they ended, and who may work on them."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from .database import StoreError, storable, timestamp
from .file_locks import hold_lock, is_locked
from .jobs import drop_notes
from .log import Log

_PROBE_S = 0.05
"""`is_job_held` has the lock for a moment, which must not turn a scheduler away."""


@dataclass(frozen=True)
class Slot:
    """One turn of a job. Each retry is a slot of its own, with the same `due_at`."""

    id: int
    job: str
    due_at: datetime
    started_at: datetime
    taken_at: datetime
    """When a process last took it up."""
    finished_at: datetime | None
    after_run: int
    """The log's last run when the slot began. The job's later runs are the slot's own."""
    outcome: str | None
    """None until it ends."""
    message: str
    try_number: int
    requested: bool
    """True if a person asked for it, outside the timetable."""
    in_work: bool
    """A process has taken it up and not put it down. If nobody holds the job, that process has died."""


@contextmanager
def hold_job(log: Log, job: str) -> Iterator[bool]:
    """Whether this process now has a job to itself. The system lets go when a process dies."""
    path = _lock_path(log, job)
    with ExitStack() as stack:
        try:
            held = stack.enter_context(hold_lock(path, _PROBE_S))
        except OSError as error:
            raise StoreError(
                f"{path} cannot be created: {error.strerror}. Check that you can write to that folder."
            ) from error
        yield held


def is_job_held(log: Log, job: str) -> bool:
    """Whether a live process has the job."""
    return is_locked(_lock_path(log, job))


def _lock_path(log: Log, job: str) -> Path:
    return Path(f"{log.path.resolve()}-job-{hashlib.sha256(job.encode()).hexdigest()[:16]}.lock")


def last_slot(log: Log, job: str, until: datetime) -> Slot | None:
    """The latest of a job's slots that were due by then, other than those of a clock that was ahead."""
    sql = "select * from slots where job = ? and due_at <= ? and not misdated order by due_at desc, id desc"
    return next(map(_slot, log.query(f"{sql} limit 1", [job, timestamp(until)])), None)


def last_finished_slot(log: Log, job: str) -> Slot | None:
    """The slot of a job that ended last, whatever the clock showed."""
    sql = "select * from slots where job = ? and outcome is not null order by id desc limit 1"
    return next(map(_slot, log.query(sql, [job])), None)


def last_outcome(log: Log, job: str) -> str | None:
    """How a job last ended, or None if it never has."""
    slot = last_finished_slot(log, job)
    return None if slot is None else slot.outcome


def has_begun(log: Log, job: str) -> bool:
    """Whether a job has ever had a slot."""
    return bool(log.query("select 1 from slots where job = ? limit 1", [job]))


def begin_slot(
    log: Log, job: str, due_at: datetime, now: datetime, *, try_number: int = 1, requested: bool = False
) -> Slot:
    """Add a slot, which overtakes any of the job's that is unfinished. The caller holds the job."""
    with log.transaction() as db:
        db.execute(
            "update slots set outcome = 'overtaken', finished_at = ?, in_work = 0 "
            "where job = ? and outcome is null",
            [timestamp(now), job],
        )
        after_run = db.execute("select coalesce(max(id), 0) from runs").fetchone()[0]
        slot_id = db.execute(
            "insert into slots (job, due_at, started_at, after_run, try_number, requested) "
            "values (?, ?, ?, ?, ?, ?)",
            [job, timestamp(due_at), timestamp(now), after_run, try_number, requested],
        ).lastrowid
    return _slot(log.query("select * from slots where id = ?", [slot_id])[0])


def set_in_work(log: Log, slot: Slot, now: datetime, in_work: bool) -> None:
    """Take a slot up, or put it down unfinished."""
    with log.transaction() as db:
        db.execute("update slots set in_work = ? where id = ?", [in_work, slot.id])
        if in_work:
            db.execute("update slots set taken_at = ? where id = ?", [timestamp(now), slot.id])


def finish_slot(log: Log, slot: Slot, now: datetime, outcome: str, message: str) -> None:
    """End a slot for good. Whoever held the job has then not hung."""
    with log.transaction() as db:
        db.execute(
            "update slots set finished_at = ?, outcome = ?, message = ?, in_work = 0 where id = ?",
            [timestamp(now), outcome, storable(message), slot.id],
        )
        drop_notes(log, slot.job, "hung")


def last_runs(log: Log, job: str, count: int) -> list[int]:
    """A job's newest runs, newest first."""
    sql = "select id from runs where job = ? order by id desc limit ?"
    return [row[0] for row in log.query(sql, [job, count])]


def last_activity(log: Log, run_id: int) -> datetime:
    """When a run last logged anything."""
    (latest,) = log.query(
        """select max(at) from (select started_at as at from runs where id = ?1
        union all select finished_at from runs where id = ?1
        union all select taken_at from captures where run_id = ?1
        union all select taken_at from readings where run_id = ?1
        union all select at from events where run_id = ?1)""",
        [run_id],
    )[0]
    return datetime.fromisoformat(latest)


_SLOTS_AHEAD = "job = ?1 and due_at > ?2 and not misdated"
_RUNS_AHEAD = "job = ?1 and started_at > ?2 and id not in (select run_id from misdated_runs)"


def furthest_ahead(log: Log, job: str, limit: datetime) -> datetime | None:
    """The latest start of a job's slots and runs that lie after `limit` and are not yet marked for it."""
    (latest,) = log.query(
        f"select max(started_at) from (select started_at from slots where {_SLOTS_AHEAD} "
        f"union all select started_at from runs where {_RUNS_AHEAD})",
        [job, timestamp(limit)],
    )[0]
    return None if latest is None else datetime.fromisoformat(latest)


def mark_misdated(log: Log, job: str, limit: datetime, now: datetime) -> None:
    """Mark a job's slots and runs that lie after `limit`, so that their times count for nothing."""
    with log.transaction() as db:
        db.execute(f"update slots set misdated = 1 where {_SLOTS_AHEAD}", [job, timestamp(limit)])
        db.execute(
            f"insert into misdated_runs select id, ?3 from runs where {_RUNS_AHEAD}",
            [job, timestamp(limit), timestamp(now)],
        )


def is_misdated(log: Log, run_id: int) -> bool:
    """Whether a run's time was once found to lie in the future, so that its age is not known."""
    return bool(log.query("select 1 from misdated_runs where run_id = ?", [run_id]))


def _slot(row: Any) -> Slot:
    return Slot(
        **{key: row[key] for key in ("id", "job", "after_run", "outcome", "message", "try_number")},
        due_at=datetime.fromisoformat(row["due_at"]),
        started_at=datetime.fromisoformat(row["started_at"]),
        taken_at=datetime.fromisoformat(row["taken_at"] or row["started_at"]),
        finished_at=datetime.fromisoformat(row["finished_at"]) if row["finished_at"] else None,
        requested=bool(row["requested"]),
        in_work=bool(row["in_work"]),
    )
