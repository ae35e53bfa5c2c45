"""The log's refusals, and what it promises of its rows."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from polbench.store import Capture, Event, Log, Reading, StoredFile, StoreError, Subject, network_drives
from polbench.store.recorder import record_run
from polbench.store.schema import VERSION

from support.benches import polbench, small_bench

NOW = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC)
J = np.array([[[2, 0.1 + 1j / 3], [0.1 - 1j / 3, np.pi]], np.full((2, 2), np.nan)]) * 1e-17
CAPTURE = Capture(0, "off", NOW, np.array([1e6, 2e6]), J, np.array([100.5, np.nan]), {"route": "both"}, 296.0)


def recording(log, text="full"):
    files = [StoredFile("bench", text, "name: x")]
    return record_run(log, sequence=text, subject=Subject(), files=files, software="1", started_at=NOW)


@pytest.fixture
def path(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log, recording(log) as recorder:
        recorder.add_captures([CAPTURE])
        recorder.add_reading(
            Reading(1, NOW, np.array([1e6]), np.array([1 + 2j]), {"detector": "output1"}, None)
        )
        recorder.mark("complete", NOW)
    return log.path


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    with small_bench(tmp_path_factory.mktemp("store")) as bench:
        yield bench


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def scribble(path):
    data = path.read_bytes()
    path.write_bytes(data[:8192] + b"\xa5" * (len(data) - 8192))


def foreign(path):
    path.unlink()
    execute(path, "create table runs (id)")


@pytest.mark.parametrize(
    ("spoil", "message", "readable"),
    [
        (foreign, "not a polbench database", False),
        (lambda path: path.write_text("state,frequency_hz\n"), "not a polbench database", False),
        (lambda path: execute(path, f"pragma user_version = {VERSION + 1}"), "Upgrade polbench", False),
        (scribble, "damaged", False),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "damaged", False),
        (lambda path: path.chmod(0o444), "read-only", True),
    ],
    ids=["foreign", "text", "newer", "scribbled", "cut short", "read-only"],
)
def test_an_unusable_file_is_refused_and_left_as_it_was(path, simulated, spoil, message, readable):
    spoil(path)
    before = path.read_bytes()
    for command in (["run", "step-b", "--bench", simulated.bench_path], ["resume"]):
        ended = polbench(*command, "--db", path)
        assert ended.status == 2 and message in ended.err and str(path) in ended.err
    assert polbench("runs", "--db", path).status == (0 if readable else 2)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    assert simulated.world.highest_input_dbm == -np.inf


def test_a_locked_file_is_refused_for_writing_and_can_still_be_read(path, simulated, monkeypatch):
    monkeypatch.setitem(Log.__init__.__kwdefaults__, "wait_s", 0.05)
    before = path.read_bytes()
    with closing(sqlite3.connect(path)) as other:
        other.execute("begin immediate")
        ended = polbench("run", "step-b", "--bench", simulated.bench_path, "--db", path)
        assert ended.status == 2 and "another program has it locked" in ended.err
        assert json.loads(polbench("runs", "--db", path, "--json").out)[0]["captures"] == 1
    assert path.read_bytes() == before


def test_a_full_disk_leaves_no_part_of_a_write(path):
    before = path.read_bytes()
    with Log(path, write=True) as log:
        log.query("pragma max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"), recording(log, "x" * 100_000):
            pass
        assert len(log.runs()) == 1
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", [".", "log.db/inside.db"])
def test_a_path_that_cannot_be_a_database(path, name):
    with pytest.raises(StoreError, match=r"(Choose another path|Check the permissions)"):
        Log(path.parent / name, write=True)


def test_a_capture_reads_back_exactly(path):
    with Log(path) as log:
        (capture,) = log.captures(1)
    np.testing.assert_array_equal(capture.j[0], J[0])
    np.testing.assert_array_equal(capture.n, CAPTURE.n)
    assert np.isnan(capture.j[1]).all() and (capture.taken_at, capture.readback) == (NOW, {"route": "both"})


def test_the_views_serve_plain_sqlite(path):
    assert execute(path, "select status, captures, readings from run_overview") == [("complete", 1, 1)]
    assert execute(path, "select state, route, j11, n from capture_table limit 1") == [
        ("off", "both", 2e-17, 100.5)
    ]
    assert execute(path, "select output, ratio_re, ratio_im from voltmeter_table") == [("output1", 1, 2)]
    assert execute(path, "select * from drift") == []


@pytest.mark.parametrize(
    "change", ["captures set state = 'on'", "spectra set j11 = 0", "readings set ratio_re = 0"]
)
def test_raw_rows_cannot_be_updated(path, change):
    with pytest.raises(sqlite3.IntegrityError, match="never changed"):
        execute(path, f"update {change}")


def test_a_step_cannot_be_logged_twice_and_a_failed_write_leaves_nothing(path):
    with Log(path, write=True) as log, recording(log) as recorder:
        with pytest.raises(sqlite3.IntegrityError):
            recorder.add_captures([CAPTURE, CAPTURE])
        assert log.captures(2) == []


def test_a_reader_cannot_write(path):
    with Log(path) as log, pytest.raises(StoreError, match="read-only"), recording(log):
        pass


def test_a_run_that_nobody_holds_shows_as_interrupted(path):
    with Log(path, write=True) as log, Log(path) as reader:
        with recording(log):
            assert reader.run(2).status == "running"
        assert reader.run(2).status == "interrupted"


@pytest.mark.parametrize("text", ["x'); drop table runs; --", '["a"]', "007", "\x1b[2J [red]µ\0?1 :id %s"])
def test_users_text_stays_text(tmp_path, text):
    with Log(tmp_path / "a b#%20&mode=ro.db", write=True) as log, recording(log, text) as recorder:
        recorder.add_captures([replace(CAPTURE, state=text)])
        recorder.add_event(Event(NOW, "fault", text))
        recorder.mark("failed", NOW, text)
        run = log.run(1)
        assert {run.sequence, run.message, log.captures(1)[0].state, log.events(1)[0].message} == {text}
        assert log.calibration_runs(Subject(text, text, text, text), (text,)) == []
    assert list(tmp_path.iterdir()) == [log.path]
    assert "\x1b" not in polbench("runs", "--db", log.path).out


def test_a_file_name_that_is_no_unicode_can_be_logged(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log, recording(log, "M\udcfcller"):
        assert log.files(1)[0].name == "M?ller"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows is asked for the drive's type instead")
@pytest.mark.parametrize(
    ("kinds", "warned"), [("autofs nfs4", True), ("tmpfs cifs", True), ("nfs ext4", False)]
)
def test_a_network_share_gets_a_warning(tmp_path, monkeypatch, caplog, kinds, warned):
    mounts, share = tmp_path / "mounts", tmp_path.resolve() / "lab share"
    place = str(share).replace(" ", r"\040")
    mounts.write_text(
        "root / ext4 rw 0 0\n" + "".join(f"x {place} {kind} rw 0 0\n" for kind in kinds.split())
    )
    monkeypatch.setattr(network_drives, "_MOUNTS", mounts)
    Log(tmp_path / "lab share too" / "log.db", write=True).close()
    assert not caplog.text
    Log(share / "log.db", write=True).close()
    Log(share / "log.db").close()
    assert caplog.text.count("network share") == 2 * warned


@pytest.mark.skipif(sys.platform == "win32", reason="Windows is asked for the drive's type instead")
@pytest.mark.parametrize(
    ("source", "remote"),
    [
        ("//ann@nas._smb._tcp.local/Lab%20data", True),
        ("nas:/export/lab", True),
        ("https://nas/dav/", True),
        ("/dev/disk3s5", False),
        ("map auto_home", False),
    ],
)
def test_with_no_mount_table_as_on_macos_df_is_asked(tmp_path, monkeypatch, source, remote):
    monkeypatch.setattr(network_drives, "_MOUNTS", tmp_path / "absent")
    assert not network_drives.on_network_share(tmp_path / "log.db")  # by the system's own df
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not network_drives.on_network_share(tmp_path / "log.db")  # with none
    (tmp_path / "df").write_text(
        '#!/bin/sh\n[ "$1" = -P ] && [ -d "$2" ] || exit 1\n'
        "echo 'Filesystem 512-blocks Used Available Capacity  Mounted on'\n"
        f"echo '{source} 976490576 21000 976469576 1%    /Volumes/Lab: data'\n"
    )
    (tmp_path / "df").chmod(0o755)
    assert network_drives.on_network_share(tmp_path / "log.db") == remote


def test_a_released_database_gets_the_very_schema_of_a_new_one(path):
    released = shutil.copy(Path(__file__).parents[1] / "released" / "version-1.db", path.parent)
    Log(released, write=True).close()
    schema = "select name, sql from sqlite_master order by name"
    assert execute(released, schema) == execute(path, schema)
