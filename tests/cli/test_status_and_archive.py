"""`status`, `schedule --now`, the top of the index page and `archive`, on one simulated history."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from polbench.procedures import archive_runs, assess, resume_run, schedule_status, solve
from polbench.procedures.exchange import archiving
from polbench.reports import history, history_page
from polbench.store import Log, StoreError, Subject
from polbench.store.recorder import record_run
from polbench.store.unsafe import record_unsafe

from support.benches import polbench
from support.schedule_lab import VERIFY_FIRST, lab_in

NAME = "<b>rx</b>"
ARCHIVE = ("archive", "--to", "old/archive.db", "--older-than", "1d", "--include-published")
MOVED = (2, 3, 5)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Runs 1, 3, 4, 6 and 7 calibrate, each with the one before as its baseline; 2 and 5 verify."""
    with lab_in(tmp_path_factory.mktemp("history")) as lab:
        lab.edit_bench(lambda bench: bench["device"].update(band=["130 MHz", "140 MHz"]))
        lab.write_limits({"quantity": "gain_balance", "change": "yes", "within": "1 dB"})
        limits = lab.folder / "limits.yaml"
        limits.write_text(limits.read_text() + "baseline: previous\n")
        lab.write_jobs(VERIFY_FIRST | {"name": NAME, "max_age": "30 d"}, database="logs/polbench.db")
        lab.now = datetime.now(UTC) - timedelta(days=10)
        for asked in (None, None, NAME, NAME, None, NAME, NAME):
            assert lab.once(days=1, recalibrate=asked) == 0
        yield lab


@pytest.fixture
def db(made, tmp_path, monkeypatch):
    """A copy of the whole folder, which is then the current one."""
    monkeypatch.chdir(shutil.copytree(made.folder, tmp_path / "copy"))
    return Path("logs", "polbench.db")


def test_a_request_recalibrates_without_verify_and_publishes(made, db):
    assert [run.sequence for run in made.runs()[1:4]] == ["verify", "step-b", "step-b"]
    assert made.turns[2].message == "Recalibrated on request. Run 3 (step-b): pass. Run 3 is published."
    ended = polbench("schedule", "schedule.yaml", "--now", "nightly")
    assert ended.status == 2 and "has no job 'nightly'" in ended.err
    assert not Path(".schedule.yaml.stopped").exists()


def test_status_shows_the_published_run_the_last_outcome_and_what_is_overdue(made, db):
    before = db.read_bytes()
    ended = polbench("status")
    assert ended.status == 3 and "is overdue" in ended.out.splitlines()[0]
    assert "run 7, 3 d old" in ended.out and " passed " in ended.out
    (job,) = json.loads(polbench("status", "--json").out)["jobs"]
    assert job["published"]["path"] == str(Path("out", "calibration.json").resolve())
    assert job["published"]["age_s"] == pytest.approx(3 * 86400, abs=3600)
    assert (job["name"], job["last"]["outcome"], job["overdue"]) == (NAME, "passed", True)
    assert job["next_slot_at"] == f"{made.now + timedelta(days=1):%Y-%m-%d}T00:00:00+00:00"
    assert db.read_bytes() == before


def test_status_finds_a_published_file_that_is_too_old_or_gone(made, db):
    with Log(db) as log:
        assert not schedule_status(log, made.now).problems
        assert "older than max_age" in schedule_status(log, made.now + timedelta(days=31)).problems[-1]
        Path("out", "calibration.json").unlink()
        assert "is missing" in schedule_status(log, made.now).problems[0]


def test_unsafe_and_a_run_in_progress_lead_the_status_and_the_index_page(made, db):
    header = {"sequence": "full", "subject": Subject(), "files": [], "software": "1", "started_at": made.now}
    with Log(db, write=True) as log, record_run(log, job=NAME, **header):
        record_unsafe(log, 7, "noise_source", "here", made.now, "no reply")
        ended, page = polbench("status"), history_page(history(log), status=schedule_status(log, made.now))
    assert ended.status == 3 and ended.out.startswith("NOT SAFE: noise_source")
    assert "Run 8 (full) has been in progress" in ended.out
    top = page[: page.index('id="series-0"')]
    for text in ("<title>NOT SAFE", "noise_source at here", "Run 8 (full) is in progress", "run 7, 0 s old"):
        assert text in top
    assert 'href="#series-0"' in top and NAME not in page and "&lt;b&gt;rx" in top


def test_status_of_a_database_from_the_first_release(tmp_path):
    db = shutil.copy(Path(__file__).parents[1] / "released" / "version-1.db", tmp_path)
    ended = polbench("status", "--db", db)
    assert ended.status == 0 and "nightly" in ended.out and "passed" in ended.out


def drift_history(db):
    with Log(db) as log:
        found = history(log)
        return found.rows(), found.summary(), log.inferred_validities()


def execute(db, sql):
    with closing(sqlite3.connect(db)) as connection, connection:
        return connection.execute(sql).fetchall()


def with_raw_data(db):
    return [row[0] for row in execute(db, "select distinct run_id from captures order by 1")]


def test_archive_moves_old_runs_and_keeps_baselines_the_published_run_and_the_history(made, db):
    execute(db, "delete from run_files where role = 'validity' and run_id = 3")  # as the first release did
    past, c, size = drift_history(db), solve(db, run=3).c, db.stat().st_size
    assert "3 runs would be moved" in polbench(*ARCHIVE, "--dry-run").out and not Path("old").exists()
    ended = polbench(*ARCHIVE)
    assert ended.status == 0 and "Moved 3 runs" in ended.out and "Run 7 stays: it is published" in ended.out
    assert with_raw_data(db) == [1, 4, 6, 7] and db.stat().st_size < size
    assert drift_history(db) == past
    assert polbench("runs").out.count("archived") == len(MOVED)
    for database in (db, "old/archive.db"):
        np.testing.assert_array_equal(solve(database, run=3).c, c)
    with Log("old/archive.db") as archive:
        assert assess(archive, 5).verdict == "pass"  # it needs run 4, which stays in the database too
    assert "No run from before" in polbench(*ARCHIVE).out

    Path("old").rename("offline")
    ended = polbench("solve", db, "--run", 3)
    assert ended.status == 2 and "archive.db, and is not there now" in ended.err
    with Log(db, write=True) as log, pytest.raises(StoreError, match="moved to the archive"):
        resume_run(log, 3)
    published = Path("out", "calibration.json")
    text = published.read_text()
    published.unlink()
    assert "Run 8 (verify of run 7): pass" in polbench("schedule", "schedule.yaml", "--once").out
    assert published.read_text() == text


@pytest.mark.parametrize(
    "damage",
    [
        "delete from spectra where capture_id in (select id from captures where run_id = 5 and step = 0)",
        "update files set text = text || ' '",
        "update results set verdict = 'fail' where run_id = 5",
    ],
)
def test_nothing_is_removed_unless_the_whole_copy_reads_back(db, monkeypatch, damage):
    copy = archiving.copy_run

    def copy_badly(log, archive, run_id):
        copy(log, archive, run_id)
        if run_id == MOVED[-1]:
            with archive.transaction() as spoiled:
                assert spoiled.execute(damage).rowcount

    with monkeypatch.context() as patch:
        patch.setattr(archiving, "copy_run", copy_badly)
        ended = polbench(*ARCHIVE)
    assert ended.status == 2 and "so the run was not removed" in ended.err
    assert with_raw_data(db) == [1, 2, 3, 4, 5, 6, 7]


def test_an_archive_that_was_cut_short_is_finished_and_can_be_added_to(made, db, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(archiving, "remove_runs", stop)
        assert polbench(*ARCHIVE).status == 130
    with Log(db, write=True) as log:
        early = archive_runs(log, "old/archive.db", made.now - timedelta(days=4.5))
        late = archive_runs(log, "old/archive.db", made.now, include_published=True)
    assert (early.moved, late.moved) == ((2,), (3, 5))
    counts = execute("old/archive.db", "select id, captures from run_overview")
    assert counts == [(run.id, run.captures) for run in made.runs()[:5]]


@pytest.mark.parametrize("kept_a_copy", [True, False])
def test_every_run_that_was_published_stays_unless_the_user_includes_it(db, kept_a_copy):
    if not kept_a_copy:  # as the first release did
        execute(db, "delete from run_files where role = 'published'")
    ended = polbench(*ARCHIVE[:-1])
    assert "Kept 1 run published earlier" in ended.out and "Moved 2 runs" in ended.out
    assert with_raw_data(db) == [1, 3, 4, 6, 7]


def test_a_run_that_left_the_bench_unsafe_stays(made, db):
    with Log(db, write=True) as log:
        record_unsafe(log, 5, "noise_source", "here", made.now, "no reply")
        assert "unsafe" in archive_runs(log, "a.db", made.now, dry_run=True).kept[5]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--to", "logs/polbench.db", "--before", "2999-01-01"], "the database itself"),
        (["--to", "bench.yaml", "--before", "2999-01-01"], "not a polbench database"),
        (["--to", "version-1.db", "--before", "2999-01-01"], "runs of another database"),
        (["--to", "a.db", "--older-than", "365"], "with its unit"),
        (["--to", "a.db"], "either --older-than or --before"),
        (["--to", "a.db", "--older-than", "1d", "--db", "lost.db"], "no database at"),
    ],
)
def test_archive_refuses_and_changes_nothing(db, arguments, complaint):
    shutil.copy(Path(__file__).parents[1] / "released" / "version-1.db", ".")
    files = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    ended = polbench("archive", *arguments)
    assert ended.status == 2 and complaint in ended.err
    assert files == {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    assert len(with_raw_data(db)) == 7
