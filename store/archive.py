"""Moving runs' raw data to another database. Nothing is removed until its copy has been read back."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any

from .database import StoreError, timestamp
from .jobs import jobs_with_slots
from .log import HIGHEST_HZ, LOWEST_HZ, Log
from .paths import path_at, path_from
from .records import PUBLISHED
from .run_locks import claim
from .slots import is_job_held

_log = logging.getLogger(__name__)
_OWN_CAPTURES = "(select id from captures where run_id = ?1)"
_ROWS = {
    "runs": "id = ?1",
    "files": "sha256 in (select sha256 from run_files where run_id = ?1) order by sha256",
    "run_files": "run_id = ?1 order by role, name",
    "instruments": "run_id = ?1 order by rowid",
    "captures": "run_id = ?1 order by id",
    "readings": "run_id = ?1 order by attempt, step, frequency_hz",
    "events": "run_id = ?1 order by id",
    "results": "run_id = ?1",
    "misdated_runs": "run_id = ?1",
    "archived_runs": "run_id = ?1",
}
"""Which rows of each table are a run's, with each table after those that it refers to."""
_RENUMBERED = ("captures", "events")
"""SQLite gives out the numbers of deleted rows again, so an archive numbers these rows itself."""
_PATHS = {"results": "report", "archived_runs": "archive"}
_SAID_PUBLISHED = re.compile(r"Run (\d+) is published\.$")


def referred_runs(log: Log, name: str) -> dict[int, set[int]]:
    """By run: the runs that it verifies or has as its baseline. Such a reference is a file of this name."""
    found: dict[int, set[int]] = {}
    sql = "select run_id, text from run_files join files using (sha256) where name = ? and role in (?, ?)"
    for run_id, text in log.query(sql, [name, "verifies", "baseline"]):
        found.setdefault(run_id, set()).add(int(text))
    return found


def published_runs(log: Log) -> set[int]:
    """The runs that were ever published. The first release kept no copy, and said so only in the slot."""
    kept = {row[0] for row in log.query("select run_id from run_files where role = ?", [PUBLISHED])}
    messages = (row[0] for row in log.query("select message from slots"))
    return kept | {int(found[1]) for text in messages if (found := _SAID_PUBLISHED.search(text))}


def check_archive(log: Log, archive: Log) -> None:
    """Raise `StoreError` unless the archive holds nothing but runs of this log. They keep their numbers."""
    ours = {tuple(row) for row in log.query("select id, uuid from runs")}
    if any(tuple(row) not in ours for row in archive.query("select id, uuid from runs")):
        raise StoreError(
            f"{archive.path} holds runs of another database. Give each database an archive of its own."
        )
    if archive.query("select 1 from slots union all select 1 from jobs limit 1"):
        raise StoreError(
            f"{archive.path} is the database of a schedule, not an archive. Choose another path."
        )


def copy_run(log: Log, archive: Log, run_id: int) -> None:
    """Put a run in the archive, in place of any earlier copy. One that was moved there is left as it is."""
    if log.run(run_id).archive and archive.query("select 1 from runs where id = ?", [run_id]):
        return
    with archive.transaction() as db:
        db.execute("pragma defer_foreign_keys = on")
        db.execute(f"delete from spectra where capture_id in {_OWN_CAPTURES}", [run_id])
        for table in _ROWS.keys() - {"files"}:
            db.execute(f"delete from {table} where {'id' if table == 'runs' else 'run_id'} = ?", [run_id])
        for table, row, spectra in _rows(log, run_id):
            if (column := _PATHS.get(table)) and row[column]:
                row[column] = path_from(archive.path, row[column])
            verb = "insert or ignore" if table == "files" else "insert"
            sql = f"{verb} into {table} ({', '.join(row)}) values ({', '.join('?' * len(row))})"
            row_id = db.execute(sql, list(row.values())).lastrowid
            db.conn.executemany(
                f"insert into spectra values (?{', ?' * 10})", [(row_id, *channel) for channel in spectra]
            )


def check_copy(log: Log, archive: Log, run_id: int) -> None:
    """Raise `StoreError` unless every value of a run is the same in the archive."""
    if _digest(log, run_id) != _digest(archive, run_id):
        raise StoreError(
            f"The copy of run {run_id} in {archive.path} differs from {log.path}, so the run was not "
            "removed. Try again, with an archive on another disk."
        )


def remove_runs(log: Log, archive: Log, run_ids: Collection[int], now: datetime) -> None:
    """Remove raw data and published files that the archive holds. The runs' summaries stay."""
    for run_id in run_ids:
        # A transaction for each run, so that a scheduler that shares the database never waits long.
        with claim(log.path, log.run(run_id).uuid), log.transaction() as db:
            archive.check_in_place()
            check_copy(log, archive, run_id)  # it may have been resumed or assessed since it was copied
            db.execute(
                f"insert into archived_runs select id, ?2, ?3, {LOWEST_HZ}, {HIGHEST_HZ} "
                "from runs left join results on results.run_id = id where id = ?1",
                [run_id, path_from(log.path, archive.path), timestamp(now)],
            )
            db.execute(f"delete from spectra where capture_id in {_OWN_CAPTURES}", [run_id])
            db.execute("delete from captures where run_id = ?", [run_id])
            db.execute("delete from readings where run_id = ?", [run_id])
            db.execute("delete from run_files where run_id = ? and role = ?", [run_id, PUBLISHED])
    with log.transaction() as db:
        db.execute("delete from files where sha256 not in (select sha256 from run_files)")


def shrink(log: Log) -> None:
    """Give the free space back to the disk. That locks the whole file, so it never interrupts a run."""
    is_running = any(log.run(run_id).status == "running" for run_id in log.run_ids("running"))
    if is_running or any(is_job_held(log, job) for job in jobs_with_slots(log)):
        _log.warning(
            "A run is in progress, so %s was not made smaller. New runs will use the free space.", log.path
        )
        return
    try:
        log.check_in_place()
        log.query("vacuum")
    except StoreError as error:
        _log.warning("The database was not made smaller. New runs will use the free space. %s", error)
    log.fold()


def _rows(log: Log, run_id: int) -> Iterator[tuple[str, dict[str, Any], list[tuple[Any, ...]]]]:
    """Each row of a run with its table, and a capture's with its spectra. Paths are made absolute."""
    for table, own in _ROWS.items():
        for row in map(dict, log.query(f"select * from {table} where {own}", [run_id])):
            spectra = []
            if table == "captures":
                sql = "select * from spectra where capture_id = ? order by frequency_hz"
                spectra = [tuple(channel)[1:] for channel in log.query(sql, [row["id"]])]
            if table in _RENUMBERED:
                del row["id"]
            if (column := _PATHS.get(table)) and row[column]:
                row[column] = path_at(log.path, row[column])
            yield table, row, spectra


def _digest(log: Log, run_id: int) -> bytes:
    digest = hashlib.sha256()
    for item in _rows(log, run_id):
        digest.update(ascii(item).encode())  # a float's repr is exact
    return digest.digest()
