"""Notifications, against a loopback server."""

import logging
import sys
import threading
import traceback
from types import SimpleNamespace

import pytest
from apprise import Apprise

from polbench.formats import InputError
from polbench.procedures import Controls
from polbench.procedures.schedule.notifier import Message, Notifier
from polbench.procedures.schedule.outbox import Outbox
from polbench.procedures.schedule.schedule_file import load_schedule
from polbench.reports import history, history_page, run_report
from polbench.store import Log

from support.schedule_lab import SECRET, inbox, lab_in
from support.troubled_bench import wait_for

MESSAGE = Message("failure", "title", "body")


@pytest.fixture
def server(monkeypatch, caplog):
    caplog.set_level(logging.DEBUG - 1)
    caplog.set_level(logging.WARNING, "matplotlib")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with inbox() as server:
        monkeypatch.setenv("HOOK", server.url)
        yield server
    assert not [record for record in caplog.get_records("call") if SECRET in caplog.handler.format(record)]


def test_failure_limit_and_recovery_arrive_and_the_secret_is_kept(server, tmp_path, capfd):
    name = "<b>rx</b> {0} %s 'ü' \\n"
    pages = {"report": run_report, "index": lambda log: history_page(history(log))}
    with lab_in(tmp_path) as lab:
        lab.write_jobs({"name": name, "notify": "HOOK", "limits": "limits.yaml"})
        lab.write_limits({"quantity": "isolation", "min": "60 dB"})
        statuses = [lab.once(**pages)]
        (tmp_path / "limits.yaml").unlink()
        server.status = 500
        statuses.append(lab.once(days=1))
        server.status = 200
        statuses.append(lab.once())  # nothing is due, but a message is owed
        lab.write_limits()
        statuses += [lab.once(days=1), lab.once()]
    assert statuses == [1, 2, 0, 0, 0]
    assert [(message["type"], message["title"]) for message in server.messages] == [
        ("warning", f"polbench: {name} is outside its limits"),
        ("failure", f"polbench: {name} failed"),  # which the server refused
        ("failure", f"polbench: {name} failed"),
        ("success", f"polbench: {name} has recovered"),
    ]
    assert "solation" in server.messages[0]["message"]
    assert server.messages[0]["path"] == f"/{SECRET}"
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {"polbench.db", "index.html", "polbench-run-1.html"} <= {path.name for path in files}
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]
    assert SECRET not in "".join(capfd.readouterr())


def test_a_slow_service_holds_up_neither_the_job_nor_another_service(server, monkeypatch, caplog):
    notify, finished = Apprise.notify, []

    def notify_and_note(service, **message):
        taken = notify(service, **message)
        finished.append(threading.current_thread())
        return taken

    def times_s():
        """The wait runs out as soon as one service has answered."""
        yield 0
        wait_for(lambda: finished)
        finished[0].join()
        while True:
            yield 20

    monkeypatch.setattr(Apprise, "notify", notify_and_note)
    clock = SimpleNamespace(monotonic=times_s().__next__)
    monkeypatch.setattr("polbench.procedures.schedule.notifier.time", clock)
    with inbox() as slow:
        monkeypatch.setenv("SLOW", f"{slow.url}?rto=60")  # apprise's own timeout, which is otherwise 4 s
        slow.gate.clear()
        notifier = Notifier(["SLOW", "HOOK"], wait_s=20)
        assert notifier.send(dict.fromkeys(notifier.services, MESSAGE)) == {"HOOK"}
        assert len(finished) == 1
        wait_for(lambda: slow.messages)
    assert len(server.messages) == 1
    assert "The service in SLOW did not accept" in caplog.text


def test_a_service_that_is_down_costs_a_warning(server, caplog):
    notifier = Notifier(["HOOK"])
    server.shutdown()
    server.server_close()
    assert notifier.send({"HOOK": MESSAGE}) == set()
    assert "The service in HOOK did not accept" in caplog.text


def test_of_two_urls_in_a_variable_only_the_one_that_missed_a_message_gets_it_again(
    server, monkeypatch, tmp_path
):
    with inbox() as other, Log(tmp_path / "log.db", write=True) as log:
        monkeypatch.setenv("HOOK", f"{server.url} {other.url}")
        other.status = 503
        Outbox(log, "job", Notifier(["HOOK"]), Controls().now).post("failure", "No noise.")
        other.status = 200
        for _ in range(2):
            Outbox(log, "job", Notifier(["HOOK"]), Controls().now).catch_up()
    assert (len(server.messages), len(other.messages)) == (1, 2)
    assert other.messages[1] == server.messages[0]


def test_a_message_is_cut_to_what_its_service_takes(server):
    assert Notifier(["HOOK"]).send({"HOOK": Message("failure", "title", "x" * 100_000)}) == {"HOOK"}
    assert 1000 < len(server.messages[0]["message"]) < 100_000


@pytest.mark.parametrize(
    ("value", "complaint"),
    [(" ", "HOOK is not set"), (f"nonesuch://{SECRET}", "not understand"), (SECRET, "not understand")],
)
def test_an_unusable_variable_is_refused_without_showing_it(server, monkeypatch, value, complaint):
    monkeypatch.setenv("HOOK", value)
    with pytest.raises(InputError, match=complaint) as caught:
        Notifier(["HOOK"])
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_missing_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match=r"polbench\[apprise\]"):
        Notifier(["HOOK"])


@pytest.mark.parametrize("form", ["'{}'", "[HOOK, '{}']", "{{url: '{}'}}"])
def test_a_url_in_the_file_is_refused_without_showing_it(server, tmp_path, form):
    path = tmp_path / "schedule.yaml"
    path.write_text(f"jobs: [{{name: a, every: 1 h, bench: b, notify: {form.format(server.url)}}}]")
    with pytest.raises(InputError, match="notify") as caught:
        load_schedule(path)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
