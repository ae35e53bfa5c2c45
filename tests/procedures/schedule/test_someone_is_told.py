"""Refused starts, the test message, the heartbeat and systemd's watchdog, against local servers."""

import base64
import os
import socket
import tempfile
from configparser import ConfigParser
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.instruments.link import Links
from polbench.instruments.registry import open_instrument
from polbench.procedures import Controls, load_schedule, run_schedule, schedule_status
from polbench.procedures.schedule import stoppages
from polbench.procedures.schedule.heartbeat import Heartbeat
from polbench.procedures.schedule.systemd import Supervisor
from polbench.sequences import FOLDER
from polbench.store import Event, Log
from polbench.store.recorder import reopen_run
from polbench.store.slots import hold_job
from polbench.store.unsafe import STALLED, record_unsafe

from support.benches import polbench
from support.schedule_lab import SECRET, inbox, lab_in
from support.schedule_site import Killed


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with lab_in(tmp_path) as lab:
        lab.write_jobs(lab.pause_job() | {"notify": "HOOK"}, database="logs/polbench.db")
        yield lab


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("POLBENCH_NOTIFY", raising=False)
    with inbox() as server:
        monkeypatch.setenv("HOOK", server.url)
        monkeypatch.setenv("BEAT", f"http://ann:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}")
        yield server


def titles(server):
    return [message["title"].removeprefix("polbench: ") for message in server.messages]


def start(lab):
    return polbench("schedule", lab.schedule, "--once").status


def append(text):
    return lambda lab: lab.schedule.write_text(lab.schedule.read_text() + text)


def damage_database(lab):
    lab.database.parent.mkdir()
    lab.database.write_text("no database")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (append("]["), "line"),
        (append("jbos: 1"), "unknown key"),
        (lambda lab: lab.schedule.write_text("jobs:\n- notify:\n  - UNSET\n  - 'HOOK'\n  name: ["), "line"),
        (lambda lab: lab.write_jobs({"notify": "HOOK", "bench": "lost"}, database="d.db"), "no such file"),
        (lambda lab: lab.write_jobs({"notify": ["UNSET", "HOOK"]}, database="d.db"), "UNSET is not set"),
        (damage_database, "not a polbench database"),
    ],
)
def test_a_refused_start_is_told_once(lab, server, spoil, cause):
    spoil(lab)
    assert [start(lab), start(lab)] == [2, 2]
    assert titles(server) == ["schedule.yaml cannot start"]
    assert cause in server.messages[0]["message"]
    assert SECRET not in lab.schedule.with_name(".schedule.yaml.stopped").read_text()


def test_a_new_reason_and_the_next_good_start_are_told_and_status_shows_the_refusal(lab, server):
    good = lab.schedule.read_text()
    start(lab)
    for text in (good + "][", good + "jbos: 1"):
        lab.schedule.write_text(text)
        start(lab)
    ended = polbench("status", "--db", lab.database)
    assert ended.status == 3 and "schedule.yaml is not running" in ended.out
    lab.schedule.write_text(good)
    assert [start(lab), start(lab), polbench("status", "--db", lab.database).status] == [0, 0, 0]
    assert titles(server) == [*["schedule.yaml cannot start"] * 2, "schedule.yaml has started again"]


@pytest.mark.parametrize("spoil", [append("]["), lambda lab: lab.write_jobs({"notify": ["HOOK", "UNSET"]})])
def test_a_request_that_is_refused_does_not_pass_for_a_stopped_schedule(lab, server, spoil):
    assert start(lab) == 0
    spoil(lab)
    assert polbench("schedule", lab.schedule, "--db", lab.database, "--now", "nightly").status == 2
    assert polbench("status", "--db", lab.database).status == 0 and not server.messages


def test_status_forgets_a_refused_second_start_once_the_service_takes_a_slot(lab, server, monkeypatch):
    def second_start(turn):
        if not lab.turns:
            monkeypatch.delenv("HOOK")
            assert start(lab) == 2
        lab.turns.append(turn)

    def wait_until(wake):
        stopped.append(bool(schedule_status(log, lab.now).stopped))
        if len(stopped) == 2:
            raise KeyboardInterrupt
        lab.now = wake

    lab.now, stopped = datetime.now(UTC), []
    options = {"controls": Controls(now=lambda: lab.now), "echo": second_start, "wait_until": wait_until}
    with Log(lab.database, write=True) as log, pytest.raises(KeyboardInterrupt):
        run_schedule(load_schedule(lab.schedule), log, **options)
    assert stopped == [True, False]


def test_a_schedule_whose_folder_is_gone_is_told_to_the_usual_variable(lab, server, monkeypatch):
    monkeypatch.setenv("POLBENCH_NOTIFY", server.url)
    lab.schedule = lab.folder / "unmounted" / "schedule.yaml"
    assert [start(lab), start(lab)] == [2, 2]
    assert titles(server) == ["schedule.yaml cannot start"] and not lab.schedule.parent.exists()


def test_a_refusal_that_was_not_taken_is_sent_again_after_ten_minutes(lab, server):
    lab.write_jobs({"notify": "HOOK", "bench": "lost"})
    tries = []
    for server.status, minutes in ((500, 0), (200, 1), (200, 10), (200, 60)):
        lab.now += timedelta(minutes=minutes)
        with pytest.raises(InputError):
            lab.once()
        tries.append(len(server.messages))
    assert tries == [1, 1, 2, 2]


def test_a_refusal_is_told_once_even_if_the_disk_is_too_full_for_its_note(lab, server, monkeypatch):
    def full(*_):
        raise InputError("No space left on device")

    monkeypatch.setattr(stoppages, "write_atomic", full)
    damage_database(lab)
    assert [start(lab), start(lab), len(server.messages)] == [2, 2, 1]


def test_the_test_message_reaches_each_service_once_and_touches_nothing(lab, server):
    job = {"notify": "HOOK", "heartbeat": "BEAT"}
    lab.write_jobs(job, job | {"name": "other"}, database="logs/polbench.db")
    ended = polbench("schedule", lab.schedule, "--test-message")
    assert (ended.status, ended.out, titles(server)) == (0, "HOOK: sent\n", ["test message"])
    assert not lab.database.exists() and not server.calls
    server.status = 500
    ended = polbench("schedule", lab.schedule, "--test-message")
    assert (ended.status, ended.out) == (2, "HOOK: NOT sent\n")
    lab.write_jobs({})
    assert "no message can be sent" in polbench("schedule", lab.schedule, "--test-message").err


def test_the_heartbeat_follows_each_good_slot_and_no_other(lab, server, caplog):
    lab.write_jobs(lab.pause_job() | {"heartbeat": "BEAT"})
    assert [lab.once(), lab.once()] == [0, 0]
    assert server.calls == [(f"/{SECRET}", f"Basic {base64.b64encode(f'ann:{SECRET}'.encode()).decode()}")]
    (lab.folder / "pause.yaml").unlink()
    assert (lab.once(days=1), len(server.calls)) == (2, 1)
    lab.pause_job()
    server.status = 503
    assert (lab.once(days=1), len(server.calls)) == (0, 3)
    assert "heartbeat URL in BEAT failed" in caplog.text and SECRET not in caplog.text


def test_there_is_no_heartbeat_while_something_is_unsafe(lab, server):
    lab.write_jobs(lab.pause_job() | {"heartbeat": "BEAT"})
    lab.once()
    with Log(lab.database, write=True) as log:
        record_unsafe(log, 1, "a source with a manual switch", "", lab.now, "Nobody answered.")
    assert (lab.once(days=1), lab.turns[-1].outcome, len(server.calls)) == (3, "passed", 1)


def test_a_run_that_was_killed_for_making_no_progress_is_told_with_that_cause_and_resumed(lab, server):
    def die(_):
        raise Killed

    with pytest.raises(Killed):
        lab.once(progress=die)
    with Log(lab.database, write=True) as log, reopen_run(log, 1) as recorder:
        recorder.add_event(Event(lab.now, STALLED, "It made no progress."))  # as its guard does
    assert [lab.once(), lab.once()] == [0, 0]
    assert [run.status for run in lab.runs()] == ["complete"]
    assert titles(server) == ["nightly is resumed after a crash"]
    assert "It made no progress." in server.messages[0]["message"]


def test_a_monitor_that_never_answers_holds_nothing_up(server):
    server.gate.clear()
    assert not Heartbeat("BEAT", wait_s=0.05).beat()


@pytest.mark.parametrize(
    "url", ["", SECRET, f"json://{SECRET}", f"http://127.0.0.1:port/{SECRET}", "http://"]
)
def test_an_unusable_heartbeat_is_refused_without_showing_it(monkeypatch, url):
    monkeypatch.setenv("BEAT", url)
    with pytest.raises(InputError, match="BEAT") as caught:
        Heartbeat("BEAT")
    assert SECRET not in str(caught.value)


def test_a_long_wait_in_the_plan_is_no_hang(lab, server):
    def stop(_):
        raise KeyboardInterrupt

    lab.write_jobs(lab.pause_job("{wait: 3 h}") | {"notify": "HOOK"})
    with pytest.raises(KeyboardInterrupt):
        lab.once(progress=stop)
    with Log(lab.database) as log, hold_job(log, "nightly"):
        assert not schedule_status(log, lab.now + timedelta(hours=3.9)).problems
        assert "no progress" in schedule_status(log, lab.now + timedelta(hours=4.1)).problems[0]


@pytest.fixture
def manager(monkeypatch):
    """Stands for systemd. Calling it gives what has arrived."""
    if not hasattr(socket, "AF_UNIX"):
        pytest.skip("there is no systemd here")
    # A socket's path must be short, and pytest's folders are not.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as own:
        own.bind(str(Path(folder, "notify")))
        own.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", own.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "1")
        monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))

        def received():
            texts = []
            with suppress(BlockingIOError):
                while True:
                    texts.append(own.recv(100).decode())
            return texts

        yield received


def test_systemd_hears_of_the_start_and_of_life_at_each_step(lab, manager):
    lab.write_jobs(lab.pause_job("{wait: 1 ms}, {wait: 2 ms}"))
    heard = []
    lab.once(progress=lambda _: heard.append(manager()))
    assert heard[0][0] == "READY=1" and len(heard) == 3
    assert all("WATCHDOG=1" in texts for texts in heard)


def test_a_refused_start_is_never_ready(lab, manager):
    lab.write_jobs({"bench": "lost"})
    with pytest.raises(InputError):
        lab.once()
    assert manager() == []


@pytest.mark.parametrize(
    ("variable", "value", "signs"), [("WATCHDOG_USEC", "900000000", 1), ("WATCHDOG_PID", "1", 0)]
)
def test_signs_of_life_are_spaced_and_only_for_this_process(manager, monkeypatch, variable, value, signs):
    monkeypatch.setenv(variable, value)
    supervisor = Supervisor()
    supervisor.alive(), supervisor.alive()
    assert manager() == ["WATCHDOG=1"] * signs


def test_the_unit_has_a_watchdog_and_its_last_command_switches_the_sources_off(lab, monkeypatch):
    unit = ConfigParser()
    unit.read(FOLDER / "unattended" / "polbench.service")
    service = unit["Service"]
    assert service["Type"] == "notify" and service["WatchdogSec"] and service["Restart"] == "on-failure"
    monkeypatch.chdir(lab.folder)
    options = load_bench(lab.folder / "bench.yaml").options("noise_source")
    with Links() as links:  # as a service that was killed whole would leave it
        open_instrument("noise_source", options.driver, options, links, None).set_on(True)
    assert lab.world.sources_on()
    assert polbench(*service["ExecStopPost"].split()[1:]).status == 0
    assert not lab.world.sources_on()
