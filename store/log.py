"""Reading the log."""

import json
from dataclasses import replace
from datetime import date, datetime
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from ..analysis.arrays import unpack
from ..analysis.measurement.validity import ASPECTS, Validity
from ..analysis.solution.methods import VOLTMETER
from .database import SqliteFile, StoreError, storable
from .records import VALIDITY, Capture, Event, Instrument, Reading, Result, Run, Status, StoredFile, Subject
from .run_locks import is_claimed

_RUNS = """select runs.*, captures, readings, verdict, archive
from runs join run_overview using (id) left join archived_runs on run_id = id"""
_HERE = "id not in (select run_id from archived_runs)"
_RESULTS = f"""select results.*, (select text from run_files join files using (sha256)
    where run_files.run_id = results.run_id and role = '{VALIDITY}') as validity from results"""
_LAST_CAPTURE = "(select max(id) from captures where run_id = runs.id)"
LOWEST_HZ, HIGHEST_HZ = (
    f"""case kind when '{VOLTMETER.name}'
    then (select {end}(frequency_hz) from readings where run_id = runs.id)
    else (select {end}(frequency_hz) from spectra where capture_id = {_LAST_CAPTURE}) end"""
    for end in ("min", "max")
)
"""The span of the raw data, for a row of `runs` joined with `results`."""
_SEEN = f"""select id, coalesce(low_hz, {LOWEST_HZ}), coalesce(high_hz, {HIGHEST_HZ}),
    (select group_concat(sha256) from run_files where run_id = runs.id and role = 'data'),
    range1_v, range2_v, kind
from runs join results on results.run_id = id left join archived_runs on archived_runs.run_id = id
where not exists (select 1 from run_files where run_id = runs.id and role = '{VALIDITY}')"""
_CURRENT = "run_id = ?1 and attempt = (select attempt from runs where id = ?1)"
_INTEGER_LIMIT = 2**63
"""SQLite cannot be asked for a larger number, so no run has one."""


class Log(SqliteFile):
    """A polbench database: `with Log("logs/polbench.db") as log: log.runs()`."""

    def runs(self, last: int | None = None) -> list[Run]:
        """List the runs.

        Args:
            last: If given, only this many of the newest.

        Returns:
            The runs, in the order in which they started.
        """
        rows = self.query(f"{_RUNS} order by id desc limit ?", [-1 if last is None else last])
        return [self._run(row) for row in reversed(rows)]

    def run(self, run_id: int) -> Run:
        """Read one run.

        Args:
            run_id: The run's number.

        Returns:
            The run. One whose process was killed has the status "interrupted".

        Raises:
            StoreError: There is no such run.
        """
        rows = self.query(f"{_RUNS} where id = ?", [run_id if abs(run_id) < _INTEGER_LIMIT else 0])
        if not rows:
            raise StoreError(f"{self.path} has no run {run_id}. List its runs with polbench runs.")
        return self._run(rows[0])

    def run_ids(self, *statuses: Status) -> list[int]:
        """Find runs by their status.

        Args:
            *statuses: The statuses to look for, as last written. A killed run was last written as "running".

        Returns:
            The runs' numbers, newest first. Archived runs are left out.
        """
        marks = ", ".join("?" * len(statuses))
        sql = f"select id from runs where status in ({marks}) and {_HERE} order by id desc"
        return [row[0] for row in self.query(sql, statuses)]

    def run_with_uuid(self, uuid: str) -> int | None:
        """Find a run by its identifier, which no run of another database shares.

        Args:
            uuid: As in `Run.uuid`, and in a calibration's `source`.

        Returns:
            The run's number, or None if it is not a run of this database.
        """
        return next(
            (row[0] for row in self.query("select id from runs where uuid = ?", [storable(uuid)])), None
        )

    def files(self, run_id: int) -> list[StoredFile]:
        """Read the input files that a run stored.

        Args:
            run_id: The run's number.

        Returns:
            Each file's role, name and text.
        """
        rows = self.query(
            "select role, name, text from run_files join files using (sha256) where run_id = ? and role != ?",
            [run_id, VALIDITY],
        )
        return [StoredFile(*row) for row in rows]

    def instruments(self, run_id: int) -> list[Instrument]:
        """Read which units a run used.

        Args:
            run_id: The run's number.

        Returns:
            The instruments, in the order in which they were opened.
        """
        rows = self.query("select * from instruments where run_id = ? order by rowid", [run_id])
        return [_instrument(row) for row in rows]

    def captures(self, run_id: int) -> list[Capture]:
        """Read a run's raw J'.

        Args:
            run_id: The run's number.

        Returns:
            The captures of its current attempt, in the plan's order.
        """
        captures = []
        for row in self.query(f"select * from captures where {_CURRENT} order by step", [run_id]):
            rows = self.query("select * from spectra where capture_id = ? order by frequency_hz", [row["id"]])
            values = np.array([tuple(channel) for channel in rows], float).reshape(-1, 11)
            captures.append(
                Capture(
                    step=row["step"],
                    state=row["state"],
                    taken_at=datetime.fromisoformat(row["taken_at"]),
                    frequency_hz=values[:, 1],
                    j=unpack(values[:, 2:6]),
                    n=values[:, 6],
                    readback=json.loads(row["readback"]),
                    temperature_k=row["temperature_k"],
                    samples=row["samples"],
                    clipped=row["clipped"],
                    rms_v=None if row["rms1_v"] is None else (row["rms1_v"], row["rms2_v"]),
                    injected=unpack(values[:, 7:]) if np.isfinite(values[:, 7:]).any() else None,
                )
            )
        return captures

    def readings(self, run_id: int) -> list[Reading]:
        """Read a run's voltmeter readings.

        Args:
            run_id: The run's number.

        Returns:
            The readings of its current attempt, in the plan's order.
        """
        rows = self.query(f"select * from readings where {_CURRENT} order by step, frequency_hz", [run_id])
        sweeps = [list(sweep) for _, sweep in groupby(rows, key=lambda row: row["step"])]
        return [
            Reading(
                step=sweep[0]["step"],
                taken_at=datetime.fromisoformat(sweep[0]["taken_at"]),
                frequency_hz=np.array([row["frequency_hz"] for row in sweep]),
                ratio=np.array([complex(row["ratio_re"], row["ratio_im"]) for row in sweep]),
                readback=json.loads(sweep[0]["readback"]),
                temperature_k=sweep[0]["temperature_k"],
            )
            for sweep in sweeps
        ]

    def steps_done(self, run_id: int) -> set[int]:
        """Read how far a run has come.

        Args:
            run_id: The run's number.

        Returns:
            The plan's steps, counted from 0, that have a capture or a reading in the current attempt.
        """
        sql = f"select step from captures where {_CURRENT} union select step from readings where {_CURRENT}"
        return {row[0] for row in self.query(sql, [run_id])}

    def temperatures_k(self, run_id: int) -> list[float]:
        """Read a run's temperatures.

        Args:
            run_id: The run's number.

        Returns:
            The fixture's temperature in kelvin at each capture and reading of the current attempt that has
            one.
        """
        tables = (f"select temperature_k from {table} where {_CURRENT}" for table in ("captures", "readings"))
        return [row[0] for row in self.query(" union all ".join(tables), [run_id]) if row[0] is not None]

    def unit(self, run_id: int) -> str | None:
        """Read the unit of a run's J', where its captures state one.

        Args:
            run_id: The run's number.

        Returns:
            The unit, or None. An oscilloscope's captures state none, and are in V²/Hz.
        """
        sql = "select json_extract(readback, '$.digitizer.unit') from captures where run_id = ? limit 1"
        return next((unit for (unit,) in self.query(sql, [run_id])), None)

    def events(self, run_id: int) -> list[Event]:
        """Read what happened during a run.

        Args:
            run_id: The run's number.

        Returns:
            The events of all its attempts, oldest first.
        """
        rows = self.query("select at, kind, message from events where run_id = ? order by id", [run_id])
        return [Event(datetime.fromisoformat(at), kind, message) for at, kind, message in rows]

    def results(self) -> list[Result]:
        """Read the summary of every run that was assessed.

        Returns:
            The summaries, oldest first.
        """
        return [_result(row) for row in self.query(f"{_RESULTS} order by run_id")]

    def result(self, run_id: int) -> Result | None:
        """Read a run's summary.

        Args:
            run_id: The run's number.

        Returns:
            The summary, or None if the run has not been assessed.
        """
        return next(map(_result, self.query(f"{_RESULTS} where run_id = ?", [run_id])), None)

    def inferred_validities(self) -> dict[int, Validity]:
        """Work out the conditions of the results that have no `validity`, from their runs' raw records.

        Returns:
            By run number: the span of the data, the digitizer, its range and the bench's data files. They
            can be compared with each other, but not with a `Result.validity`.
        """
        found, digitizers = {}, self.identities("digitizer")
        for run_id, low_hz, high_hz, digests, range1_v, range2_v, kind in self.query(_SEEN):
            files = {"the tables of data": " ".join(sorted((digests or "").split(",")))}
            is_step_c = kind == VOLTMETER.name
            found[run_id] = Validity(
                band_hz=None if low_hz is None else (low_hz, high_hz),
                digitizer=None if is_step_c else digitizers.get(run_id),
                range_v=None if is_step_c or range1_v is None else (range1_v, range2_v),
                bench_files=files,
            )
        return found

    def calibration_runs(self, subject: Subject, verdicts: tuple[str, ...], kind: str = "fit") -> list[int]:
        """Find the complete runs of one receiver, whatever their bench was called.

        Args:
            subject: Gives the receiver's name and serial number.
            verdicts: The verdicts to accept.
            kind: The kind of result, as in `Result.kind`.

        Returns:
            The runs' numbers, newest first. Archived runs are left out.
        """
        rows = self.query(
            "select id from results join runs on runs.id = run_id where kind = ? and status = 'complete' "
            "and device = ? and device_serial = ? and verdict in "
            f"({', '.join('?' * len(verdicts))}) "
            f"and {_HERE} order by id desc",
            [kind, subject.device, subject.device_serial, *verdicts],
        )
        return [row[0] for row in rows]

    def _run(self, row: Any) -> Run:
        run = Run(
            **{key: row[key] for key in ("id", "uuid", "sequence", "status", "software", "job", "attempt")},
            **{key: row[key] for key in ("sample_rate_hz", "message", "captures", "readings", "verdict")},
            started_at=datetime.fromisoformat(row["started_at"]),
            finished_at=datetime.fromisoformat(row["finished_at"]) if row["finished_at"] else None,
            subject=Subject(row["bench"], row["laboratory"], row["device"], row["device_serial"]),
            range_v=None if row["range1_v"] is None else (row["range1_v"], row["range2_v"]),
            archive=row["archive"],
        )
        if run.status != "running" or is_claimed(self.path, run.uuid):
            return run
        # Its process is gone: either killed, or finished since the row was read.
        status = self.query("select status from runs where id = ?", [run.id])[0][0]
        return replace(run, status="interrupted") if status == "running" else self.run(run.id)

    def identities(self, name: str) -> dict[int, str]:
        """Find which unit filled a role in each run.

        Args:
            name: The role, such as "voltmeter".

        Returns:
            Its maker, model and serial number, by the number of each run that used one.
        """
        rows = self.query("select run_id, maker, model, serial from instruments where name = ?", [name])
        return {run_id: " ".join(parts).strip() for run_id, *parts in rows}

    def simulated_runs(self) -> set[int]:
        """Find the runs in which any instrument was simulated.

        Returns:
            Their numbers.
        """
        rows = self.query("select * from instruments")
        return {row[0] for row in rows if _instrument(row).simulated}


def _instrument(row: Any) -> Instrument:
    due, calibrated = (date.fromisoformat(day) if day else None for day in row[8:10])
    return Instrument(*row[1:8], calibration_due=due, calibrated=calibrated)


def _result(row: Any) -> Result:
    figures = {
        name: (np.nan if a is None else a, np.nan if b is None else b, np.nan if c is None else c)
        for name, (a, b, c) in json.loads(row["figures"]).items()
    }
    validity = _validity(row["validity"]) if row["validity"] else None
    return Result(
        row["run_id"], row["kind"], row["verdict"], row["temperature_k"], figures, row["report"], validity
    )


@lru_cache(maxsize=64)  # most runs share a few
def _validity(text: str) -> Validity:
    stored = json.loads(text)
    values: dict[str, Any] = {aspect: stored.get(aspect) for aspect in ASPECTS}
    values |= {aspect: tuple(value) for aspect, value in values.items() if isinstance(value, list)}
    return Validity(**values)
