"""Writing one run to the log. Each call commits on its own."""

import hashlib
import json
import math
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime

import numpy as np
from sqlite_utils import Database

from ..analysis.arrays import pack
from .database import StoreError, storable, timestamp
from .log import Log
from .records import VALIDITY, Capture, Event, Instrument, Reading, Result, Status, StoredFile, Subject
from .run_locks import claim

_ATTEMPT = "(select attempt from runs where id = ?1)"


@dataclass(frozen=True)
class Recorder:
    """Writes to a run that this process holds. `record_run` and `reopen_run` give one."""

    log: Log
    run_id: int

    def add_instruments(self, instruments: Iterable[Instrument]) -> None:
        """Log which units the run uses."""
        rows = [
            {
                **asdict(item),
                "run_id": self.run_id,
                "calibration_due": item.calibration_due.isoformat() if item.calibration_due else None,
                "calibrated": item.calibrated.isoformat() if item.calibrated else None,
            }
            for item in instruments
        ]
        with self.log.transaction() as db:
            db.table("instruments").insert_all(rows)

    def set_digitizer(self, sample_rate_hz: float, range_v: tuple[float, float]) -> None:
        """Log the sample rate, and the peak volts at which each channel clips."""
        self._update(sample_rate_hz=sample_rate_hz, range1_v=range_v[0], range2_v=range_v[1])

    def add_captures(self, captures: Iterable[Capture]) -> None:
        """Log captures in the current attempt, all or none."""
        with self.log.transaction() as db:
            for capture in captures:
                self._add_capture(db, capture)

    def add_reading(self, reading: Reading) -> None:
        """Log a reading or a whole sweep in the current attempt."""
        common = (timestamp(reading.taken_at), json.dumps(reading.readback), reading.temperature_k)
        rows = [
            (self.run_id, reading.step, frequency_hz, ratio.real, ratio.imag, *common)
            for frequency_hz, ratio in zip(reading.frequency_hz.tolist(), reading.ratio.tolist(), strict=True)
        ]
        with self.log.transaction() as db:
            db.conn.executemany(
                f"insert into readings values (?1, {_ATTEMPT}, ?2, ?3, ?4, ?5, ?6, ?7, ?8)", rows
            )

    def add_event(self, event: Event) -> None:
        """Log something that happened, such as a fault."""
        with self.log.transaction() as db:
            row = {"at": timestamp(event.at), "kind": event.kind, "message": storable(event.message)}
            db.table("events").insert({**row, "run_id": self.run_id})

    def start_again(self) -> None:
        """Begin a new attempt. What was captured stays in the file, but no longer counts."""
        self._update(attempt=self.log.run(self.run_id).attempt + 1)

    def mark(self, status: Status, at: datetime | None, message: str = "") -> None:
        """Set the run's status. `at` is when it ended, or None if it goes on, and `message` says why."""
        self._update(status=status, finished_at=timestamp(at) if at else None, message=storable(message))

    def _update(self, **values: object) -> None:
        with self.log.transaction() as db:
            db.table("runs").update(self.run_id, values)

    def _add_capture(self, db: Database, capture: Capture) -> None:
        row = (
            self.run_id,
            capture.step,
            capture.state,
            timestamp(capture.taken_at),
            json.dumps(capture.readback),
        )
        rest = (capture.temperature_k, capture.samples, capture.clipped, *(capture.rms_v or (None, None)))
        sql = f"insert into captures values (null, ?1, {_ATTEMPT}, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)"
        capture_id = db.conn.execute(sql, (*row, *rest)).lastrowid
        injected = (
            np.full((len(capture.n), 4), np.nan) if capture.injected is None else pack(capture.injected)
        )
        # SQLite stores NaN as NULL, which reads back as NaN.
        values = np.column_stack([capture.frequency_hz, pack(capture.j), capture.n, injected]).tolist()
        db.conn.executemany(f"insert into spectra values (?{', ?' * 10})", [(capture_id, *v) for v in values])


@contextmanager
def record_run(
    log: Log,
    *,
    sequence: str,
    subject: Subject,
    files: Sequence[StoredFile],
    software: str,
    started_at: datetime,
    job: str | None = None,
) -> Iterator[Recorder]:
    """Add a run, which shows as running until it is marked otherwise or this process lets go of it."""
    identifier = str(uuid.uuid4())
    row = {"uuid": identifier, "status": "running", "software": software, "job": job}
    row["sequence"] = storable(sequence)
    with claim(log.path, identifier):
        with log.transaction() as db:
            run_id = (
                db.table("runs")
                .insert({**row, **asdict(subject), "started_at": timestamp(started_at)})
                .last_pk
            )
            assert isinstance(run_id, int)
            for file in files:
                _add_file(db, run_id, file)
        try:
            yield Recorder(log, run_id)
        finally:
            log.fold()


@contextmanager
def reopen_run(log: Log, run_id: int) -> Iterator[Recorder]:
    """Take up a run that no process holds."""
    with claim(log.path, log.run(run_id).uuid):
        if archive := log.run(run_id).archive:
            raise StoreError(f"Run {run_id} was moved to the archive {archive}. Start a new run.")
        try:
            yield Recorder(log, run_id)
        finally:
            log.fold()


def keep_file(log: Log, run_id: int, file: StoredFile) -> None:
    """Add a file to a run, unless it has one of that role and name."""
    with log.transaction() as db:
        _add_file(db, run_id, file)


def _add_file(db: Database, run_id: int, file: StoredFile) -> None:
    digest = hashlib.sha256(file.text.encode()).hexdigest()
    db.execute("insert or ignore into files values (?, ?)", [digest, file.text])
    db.execute(
        "insert or ignore into run_files values (?, ?, ?, ?)",
        [run_id, file.role, storable(file.name), digest],
    )


def save_result(log: Log, result: Result) -> None:
    """Keep a run's summary, in place of any earlier one."""
    figures = {
        name: [v if math.isfinite(v) else None for v in values] for name, values in result.figures.items()
    }
    row = {**asdict(result), "figures": json.dumps(figures)}
    validity = row.pop("validity")
    with log.transaction() as db:
        db.table("results").insert(row, replace=True)
        db.execute("delete from run_files where run_id = ? and role = ?", [result.run_id, VALIDITY])
        if validity is not None:
            _add_file(db, result.run_id, StoredFile(VALIDITY, "", json.dumps(validity, sort_keys=True)))
    log.fold()
