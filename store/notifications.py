"""A schedule's messages, kept so that one which could not be delivered outlives the process."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from .database import storable, timestamp
from .log import Log


@dataclass(frozen=True)
class Notification:
    """One message for one service."""

    uuid: str
    job: str
    service: str
    """Named by its environment variable, and never by its URL."""
    at: datetime
    kind: str
    message: str
    sent_at: datetime | None = None


def unsent_notifications(log: Log, job: str) -> list[Notification]:
    """Oldest first."""
    sql = "select uuid, service, at, kind, message from notifications where job = ? and sent_at is null"
    return [
        Notification(uuid, job, service, datetime.fromisoformat(at), kind, message)
        for uuid, service, at, kind, message in log.query(f"{sql} order by rowid", [job])
    ]


def last_kind(log: Log, job: str) -> str | None:
    """The kind of a job's newest message, sent or not."""
    rows = log.query("select kind from notifications where job = ? order by rowid desc limit 1", [job])
    return rows[0][0] if rows else None


def save_notifications(log: Log, notifications: Iterable[Notification]) -> None:
    """Add those that are new, and note which have been sent."""
    with log.transaction() as db:
        for n in notifications:
            sent_at = timestamp(n.sent_at) if n.sent_at else None
            db.execute(
                "insert into notifications values (?, ?, ?, ?, ?, ?, ?) "
                "on conflict (uuid) do update set sent_at = coalesce(sent_at, excluded.sent_at)",
                [n.uuid, n.job, n.service, timestamp(n.at), n.kind, storable(n.message), sent_at],
            )
