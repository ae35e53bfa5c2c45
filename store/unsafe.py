"""Instruments that a run could not make safe, kept until they are; and runs that were ended for hanging."""

from dataclasses import dataclass
from datetime import datetime

from .database import storable, timestamp
from .log import Log

STALLED = "stalled"
"""The kind of the event that a run gets when it is ended because it made no progress."""


@dataclass(frozen=True)
class Unsafe:
    """A source that may still be on, or an attenuator that may not be at its maximum."""

    run_id: int
    job: str | None
    """The run's scheduled job, if it had one."""
    instrument: str
    """Its name in the bench file."""
    address: str
    """Where it was last driven, which `resume --bench` may have changed. Empty if a person works it."""
    since: datetime
    message: str
    """Why it could not be made safe."""

    def __str__(self) -> str:
        where = f" at {self.address}" if self.address else ""
        return (
            f"NOT SAFE: {self.instrument}{where} may still be on, since run {self.run_id} "
            f"({self.since:%Y-%m-%d %H:%M} UTC)."
        )


def record_unsafe(log: Log, run_id: int, instrument: str, address: str, at: datetime, message: str) -> None:
    """Note that an instrument could not be made safe. If that is known already, it keeps its first time."""
    with log.transaction() as db:
        db.execute(
            "insert into unsafe (run_id, instrument, address, since, message) values (?, ?, ?, ?, ?) "
            "on conflict (run_id, instrument) where cleared_at is null "
            "do update set address = excluded.address, message = excluded.message",
            [run_id, instrument, address, timestamp(at), storable(message)],
        )


def list_unsafe(log: Log) -> list[Unsafe]:
    """All that has not been cleared, oldest first."""
    rows = log.query(
        "select run_id, job, instrument, address, since, unsafe.message "
        "from unsafe join runs on runs.id = run_id where cleared_at is null order by unsafe.id"
    )
    return [
        Unsafe(run_id, job, instrument, address, datetime.fromisoformat(since), message)
        for run_id, job, instrument, address, since, message in rows
    ]


def clear_unsafe(log: Log, unsafe: Unsafe, at: datetime, by: str) -> None:
    """Note that an instrument is safe again. Its row stays, and `by` says who or what saw to it."""
    with log.transaction() as db:
        db.execute(
            "update unsafe set cleared_at = ?, cleared_by = ? "
            "where run_id = ? and instrument = ? and cleared_at is null",
            [timestamp(at), storable(by), unsafe.run_id, unsafe.instrument],
        )


def stall_messages(log: Log, run_id: int) -> list[str]:
    """What was said each time that a run was ended because it made no progress, oldest first."""
    return [event.message for event in log.events(run_id) if event.kind == STALLED]
