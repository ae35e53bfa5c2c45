"""A schedule keeps to one database, and notices when that is taken away."""

import json
import shutil
import sys
from datetime import timedelta
from itertools import count
from pathlib import Path

import pytest

from polbench.formats import InputError
from polbench.procedures import Controls, conclude, init_folder, load_schedule, run_schedule, schedule_status
from polbench.procedures.schedule.publishing import published_source
from polbench.store import DatabaseMoved, Log, StoreError

from support.benches import polbench
from support.schedule_lab import VERIFY_FIRST, inbox, lab_in

RARELY = {"every": "3000 d"}
MOVES_OPEN_FILES = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot move an open file")


@pytest.fixture
def lab(tmp_path):
    with lab_in(tmp_path / "lab", record_length=40_000) as lab:
        yield lab


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with inbox() as server:
        monkeypatch.setenv("HOOK", server.url)
        yield server


def run_count(database):
    with Log(database) as log:
        return len(log.runs())


@pytest.mark.parametrize("template", ["full-rack", "voltmeter-only"])
def test_init_names_the_database(tmp_path, template):
    init_folder(tmp_path, template)
    assert load_schedule(tmp_path / "schedule.yaml")[0].database == tmp_path / "logs" / "polbench.db"


def test_the_named_database_is_used_from_any_folder_and_an_older_schedule_works_as_it_did(
    lab, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    lab.write_jobs(lab.pause_job(), database="logs/polbench.db")
    assert polbench("schedule", lab.schedule, "--once").status == 0
    assert run_count(lab.database) == 1 and not (tmp_path / "logs").exists()
    assert "instead of" in polbench("schedule", lab.schedule, "--once", "--db", "given.db").err
    lab.write_jobs(lab.pause_job())
    assert polbench("schedule", lab.schedule, "--once").status == 0
    assert run_count(tmp_path / "given.db") == run_count(tmp_path / "logs" / "polbench.db") == 1


@pytest.mark.parametrize("name", ["calibration.json", "calibration.npz"])
def test_another_databases_file_is_replaced_only_when_told(lab, tmp_path, monkeypatch, name):
    lab.write_jobs(RARELY | {"publish": name})
    path = lab.folder / name
    assert lab.once() == 0
    first, first_database = path.read_bytes(), lab.database

    monkeypatch.chdir(tmp_path)
    for option in ("--once", "--list"):
        ended = polbench("schedule", lab.schedule, option)
        assert ended.status == 2 and "another database" in ended.err and "--take-over" in ended.err
    assert path.read_bytes() == first and not (tmp_path / "logs").exists()

    lab.database = tmp_path / "logs" / "polbench.db"
    with pytest.raises(InputError, match="another database"):
        lab.once()
    assert lab.once(take_over=True) == 0
    second = path.read_bytes()
    assert published_source(path)["uuid"] == lab.runs()[0].uuid
    assert [copy.read_bytes() for copy in lab.folder.glob("calibration.replaced-*")] == [first]

    lab.database = first_database  # which now may not take the file back, nor measure for it
    assert (lab.once(days=3000), len(lab.runs()), path.read_bytes()) == (2, 1, second)
    with Log(lab.database) as log:
        assert "not from a run of this database" in schedule_status(log, lab.now).problems[0]


def test_a_file_that_another_database_publishes_during_the_run_is_left_alone(lab):
    lab.once()
    content = json.loads(lab.published.read_text())
    content["source"]["uuid"] = "of another database"
    assert lab.once(days=1, progress=lambda _: lab.published.write_text(json.dumps(content))) == 2
    assert json.loads(lab.published.read_text()) == content


@MOVES_OPEN_FILES
def test_a_database_moved_under_the_service_stops_it_with_every_run_and_one_message(lab, server):
    lab.write_jobs(lab.pause_job() | RARELY | {"notify": "HOOK"}, database="logs/polbench.db")
    moved, turns = lab.folder / "moved.db", []

    def move_while_asleep():
        if turns and next(signs) == 2:
            lab.database.rename(moved)

    controls, signs = Controls(alive=move_while_asleep), count()
    with Log(lab.database, write=True) as log, pytest.raises(DatabaseMoved):
        run_schedule(load_schedule(lab.schedule), log, controls=controls, echo=turns.append)
    with Log(moved) as log:
        assert [run.status for run in log.runs()] == ["complete"]
        assert log.query("select outcome from slots")[0][0] == "passed"

    ended = polbench("schedule", lab.schedule, "--once")  # as systemd or cron would start it again
    assert ended.status == 2 and "was moved" in ended.err and not lab.database.exists()
    moved.rename(lab.database)
    assert polbench("schedule", lab.schedule, "--once").status == 0
    titles = [message["title"] for message in server.messages]
    assert titles == ["polbench: schedule.yaml has stopped", "polbench: schedule.yaml has started again"]


@MOVES_OPEN_FILES
@pytest.mark.parametrize("replaced", [False, True])
def test_a_database_moved_in_mid_run_ends_the_run_safely_and_loses_nothing(lab, server, replaced):
    lab.write_jobs({"notify": "HOOK"})
    moved, backup, wal = lab.folder / "moved.db", lab.folder / "backup.db", Path(f"{lab.database}-wal")
    Log(backup, write=True).close()
    logged = []

    def move(progress):
        if progress.step == 4:
            logged.append(lab.runs()[0].captures)
            lab.database.rename(moved)
            if replaced:
                backup.rename(lab.database)

    with pytest.raises(DatabaseMoved, match=r"polbench\.db-wal"):
        lab.once(progress=move)
    assert not lab.world.sources_on() and not lab.published.exists()
    assert [message["title"] for message in server.messages] == ["polbench: schedule.yaml has stopped"]
    if replaced:
        assert lab.runs() == []
        wal = Path(f"{wal}.saved")
    else:
        with pytest.raises(StoreError, match="newest data are still in"):
            Log(lab.database, write=True)
    wal.rename(f"{moved}-wal")
    with Log(moved) as log:
        assert log.run(1).captures >= logged[0] > 0


@MOVES_OPEN_FILES
def test_a_reader_makes_no_new_file_where_an_open_database_was(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        log.path.rename(tmp_path / "moved.db")
        with pytest.raises(StoreError, match="no database at"):
            Log(log.path)
    assert not log.path.exists()


def test_the_main_file_alone_holds_each_run_while_the_database_stays_open(lab):
    lab.write_jobs(lab.pause_job())
    lab.once()
    with Log(lab.database):  # the last connection to close would fold the log in anyway
        lab.once(days=1)
        assert lab.database.with_name("polbench.db-wal").stat().st_size == 0
        with Log(shutil.copy(lab.database, lab.folder)) as copy:
            assert [run.verdict is not None for run in copy.runs()] == [True, True]


def test_a_new_database_never_overwrites_an_old_runs_files(lab):
    def page(log, run_id, _):
        return f'<meta name="generator" content="polbench"> {log.run(run_id).uuid}'

    def files():
        return {path.name: path.read_bytes() for path in lab.database.parent.glob("*-run-*")}

    lab.write_jobs({"publish": None})
    lab.once(report=page)
    old, first = files(), lab.database.rename(lab.folder / "first.db")
    lab.once(report=page)
    new, stem = files(), f"polbench-run-1-{lab.runs()[0].uuid[:8]}"
    assert new.keys() - old.keys() == {f"{stem}.html", f"{stem}.json"} and old.items() <= new.items()
    with Log(lab.database, write=True) as log:
        assert conclude(log, 1, page).report_path.name == log.result(1).report == f"{stem}.html"
    first.replace(lab.database)
    with Log(lab.database, write=True) as log:
        assert conclude(log, 1, page).report_path.name == "polbench-run-1.html"
    assert files().keys() == new.keys()


def test_a_calibration_from_a_clock_that_was_ahead_does_not_defeat_max_age(lab):
    lab.write_jobs(VERIFY_FIRST | {"max_age": "30 d"})
    lab.now += timedelta(days=2)
    lab.once()
    lab.now -= timedelta(days=2)
    (lab.folder / "limits.yaml").unlink()  # so that it cannot recalibrate at once
    assert lab.once() == 2
    lab.write_limits()
    lab.now += timedelta(days=3)  # the wrong date has passed, and now looks like yesterday
    with Log(lab.database) as log:
        assert schedule_status(log, lab.now).jobs[0].published.age_s is None
    assert (lab.once(), lab.published_run()) == (0, 2)
    assert "The age of run 1 is not known" in lab.turns[-1].message
