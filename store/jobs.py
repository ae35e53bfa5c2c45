"""What the log knows of a schedule's jobs, so that their state can be shown from the database alone."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Literal

from .database import timestamp
from .log import Log
from .records import PUBLISHED

NoteKind = Literal["hung", "crash", "take over"]


@dataclass(frozen=True)
class KnownJob:
    """A job as its schedule file described it at the last start. Paths lead from the database's folder."""

    name: str
    schedule: str
    known_since: datetime
    cron: str | None
    timezone: str | None
    every_s: float | None
    publish: str | None
    max_age_s: float | None
    retry_after_s: float | None
    max_retries: int


def known_jobs(log: Log) -> list[KnownJob]:
    """In the order in which they became known."""
    return [
        KnownJob(**{**row, "known_since": datetime.fromisoformat(row["known_since"])})
        for row in log.query("select * from jobs order by rowid")
    ]


def save_jobs(log: Log, schedule: str, jobs: Sequence[KnownJob]) -> None:
    """Keep these jobs of a schedule file, and forget those that it no longer has."""
    with log.transaction() as db:
        since = {job.name: job.known_since for job in known_jobs(log)}
        db.execute("delete from jobs where schedule = ?", [schedule])
        for job in jobs:
            known_since = timestamp(min(job.known_since, since.get(job.name, job.known_since)))
            db.table("jobs").insert({**asdict(job), "known_since": known_since}, replace=True)


def jobs_with_slots(log: Log) -> list[str]:
    """The name of every job that has ever had a slot."""
    return [row[0] for row in log.query("select job from slots group by job order by min(id)")]


def has_published(log: Log, job: str) -> bool:
    """Whether one of a job's runs has ever been published."""
    sql = "select 1 from runs join run_files on run_id = id where job = ? and role = ? limit 1"
    return bool(log.query(sql, [job, PUBLISHED]))


def has_note(log: Log, job: str, kind: NoteKind, subject: str) -> bool:
    """Whether this was noted for the job."""
    sql = "select 1 from job_notes where job = ? and kind = ? and subject = ?"
    return bool(log.query(sql, [job, kind, subject]))


def add_note(log: Log, job: str, kind: NoteKind, subject: str, now: datetime) -> None:
    """Remember, from one process to the next, a message that was sent or a permission that was given."""
    with log.transaction() as db:
        db.execute(
            "insert or ignore into job_notes values (?, ?, ?, ?)", [job, kind, subject, timestamp(now)]
        )


def drop_notes(log: Log, job: str, kind: NoteKind) -> None:
    """Forget a job's notes of one kind."""
    with log.transaction() as db:
        db.execute("delete from job_notes where job = ? and kind = ?", [job, kind])
