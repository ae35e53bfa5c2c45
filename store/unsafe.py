"""Instruments that a run could not make safe, kept until they are; and runs that died or hung."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from .database import storable, timestamp
from .log import Log
from .recorder import Recorder
from .records import Event
from .run_locks import is_claimed, remove_dead_claim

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


def is_killed(log: Log, run_id: int) -> bool:
    """Whether a run's process has died, and nobody has yet seen to its sources or resumed it."""
    sql = "select uuid from runs where id = ? and status = 'running'"
    rows = log.query(sql, [run_id])
    # Asked twice, since a run that has just ended in good order has let go of its lock too.
    return bool(rows) and not is_claimed(log.path, rows[0][0]) and bool(log.query(sql, [run_id]))


def killed_runs(log: Log) -> list[int]:
    """The killed runs that drove a bench which no later run has opened. Opening a bench makes it safe.

    A run with a higher number is not later if the killed one was resumed after it, which logs an event.
    """
    rows = log.query(
        "select id from runs as killed where status = 'running' "
        "and exists (select 1 from run_files where run_id = killed.id and role = 'plan') "
        "and not exists (select 1 from runs join instruments on run_id = runs.id "
        "where runs.id > killed.id and bench = killed.bench "
        "and not exists (select 1 from events where events.run_id = killed.id and at > runs.started_at))"
    )
    return [run_id for (run_id,) in rows if is_killed(log, run_id)]


def close_killed_run(log: Log, run_id: int, event: Event, unsafe: Iterable[tuple[str, str, str]]) -> None:
    """Mark a killed run as interrupted, with an event and each unsafe instrument's name, address and fault.

    The run is not claimed for this, or a resume at that moment would be refused. A resume writes only after
    this transaction, and if it has claimed the run already, nothing is done.
    """
    with log.transaction():
        if not is_killed(log, run_id):
            return
        recorder = Recorder(log, run_id)
        recorder.add_event(event)
        recorder.mark("interrupted", event.at)
        for instrument, address, message in unsafe:
            record_unsafe(log, run_id, instrument, address, event.at, message)
    remove_dead_claim(log.path, log.run(run_id).uuid)


def stall_messages(log: Log, run_id: int) -> list[str]:
    """What was said each time that a run was ended because it made no progress, oldest first."""
    return [event.message for event in log.events(run_id) if event.kind == STALLED]
