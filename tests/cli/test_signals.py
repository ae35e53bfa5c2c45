"""Signals, kills and terminals, with the command line in a process of its own."""

import json
import os
import re
import select
import signal
import sqlite3
from contextlib import closing, contextmanager, suppress

import pytest

from polbench import reports
from polbench.store import Log

from support.benches import polbench
from support.operator import Hands
from support.troubled_bench import FOUR_STATES, SHORT, TroubledBench, posix_only, wait_for


def listed(lab):
    (run,) = json.loads(polbench("runs", "--db", lab.db, "--json").out)
    return run["status"], run["captures"]


def stalled_with_the_source_on(lab, late_s=30.0):
    """A run that waits for the temperature of its third capture."""
    stalled, child = lab.stall("thermometer", "KRDG?", 2, late_s), lab.start_run()
    stalled()
    wait_for(lambda: lab.steps() == [0, 1])
    assert lab.world.sources_on() == ["noise_source"]
    return child


@contextmanager
def terminal():
    ours, theirs = os.openpty()
    shown = [""]

    def expect(pattern):
        def arrived():
            while select.select([ours], [], [], 0)[0]:
                shown[0] += os.read(ours, 65536).decode(errors="replace")
            return re.search(pattern, shown[0])

        wait_for(arrived)
        found = arrived()
        shown[0] = shown[0][found.end() :]
        return found

    try:
        yield os.ttyname(theirs), expect, ours
    finally:
        os.close(theirs)
        with suppress(OSError):
            os.close(ours)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_signals_finish_the_write_and_cannot_cut_the_clean_up_short(tmp_path, name):
    number = getattr(signal, name)
    with TroubledBench(tmp_path) as lab:
        child = stalled_with_the_source_on(lab, late_s=0.4)
        cleaning_up = lab.stall("generator", "*OPC?", late_s=0.3)
        child.signal(number)
        child.signal(number)
        cleaning_up()
        child.signal(signal.SIGINT)
        child.signal(signal.SIGTERM)
        assert child.wait() == 130
        assert listed(lab) == ("interrupted", 3) and lab.log.run(1).finished_at
        assert "polbench resume 1" in child.output and "Traceback" not in child.output
        assert (
            re.search(r"^\[1/8\] 0:00:\d\d left: capture 'off'", child.output, re.M)
            and "\x1b" not in child.output
        )
        lab.assert_safe()


def test_a_killed_run_survives_a_killed_resume(tmp_path):
    with TroubledBench(tmp_path, timeout_s=60) as lab:
        child = stalled_with_the_source_on(lab)
        assert listed(lab) == ("running", 2)
        busy = polbench("run", FOUR_STATES, "--bench", lab.path, "--db", tmp_path / "other.db", *SHORT)
        assert busy.status == 3 and "busy" in busy.err
        for arguments in ([], [1]):
            refused = polbench("resume", *arguments, "--db", lab.db)
            assert refused.status == 2 and "still running" in refused.err
        child.kill()
        assert listed(lab) == ("interrupted", 2) and lab.world.sources_on() == ["noise_source"]

        checking_the_receiver, child = lab.stall("thermometer", "KRDG?"), lab.start("resume")
        checking_the_receiver()
        child.kill()
        assert listed(lab) == ("interrupted", 2)

        assert lab.start("resume").wait() == 0
        assert listed(lab) == ("complete", 8) and lab.steps() == list(range(8))
        assert not list(tmp_path.glob("*.lock"))
        lab.assert_right()
        lab.assert_safe()


@pytest.mark.parametrize(
    ("name", "message", "after", "captures"), [("digitizer", "WAV:DATA?", 2, 0), ("generator", "*OPC?", 1, 8)]
)
def test_a_kill_during_ranging_or_after_the_last_capture(tmp_path, name, message, after, captures):
    with TroubledBench(tmp_path, timeout_s=60) as lab:
        stalled, child = lab.stall(name, message, after), lab.start_run()
        stalled()
        child.kill()
        assert listed(lab) == ("interrupted", captures)
        lab.resume()
        assert lab.steps() == list(range(8))
        lab.assert_right()
        lab.assert_safe()


@pytest.mark.parametrize("reason", ["lacks thermometer", "line", "read-only", "locked"])
def test_resume_switches_off_what_a_kill_left_on_even_if_it_then_refuses(tmp_path, monkeypatch, reason):
    with TroubledBench(tmp_path, timeout_s=60) as lab, closing(sqlite3.connect(lab.db)) as other:
        stalled_with_the_source_on(lab).kill()
        if reason == "lacks thermometer":
            without = re.sub(r"  thermometer:\n(    .*\n)+", "", lab.path.read_text())
            lab.path.write_text(without + "temperature: 296 K\n")
        elif reason == "line":
            lab.edit("fft_size", "fft_sighs")
        elif reason == "read-only":
            lab.db.chmod(0o444)
        else:
            monkeypatch.setitem(Log.__init__.__kwdefaults__, "wait_s", 0.05)
            other.execute("begin immediate")
        ended = polbench("resume", "--db", lab.db, "--bench", lab.path)
        assert ended.status == 2 and reason in ended.err and "The sources are off" in ended.err
        lab.assert_safe()


@posix_only
def test_a_disk_that_fills_during_a_run(tmp_path, monkeypatch):
    with TroubledBench(tmp_path) as lab:
        child = lab.start("run", FOUR_STATES, "--bench", lab.path, "--set", "records=1", file_limit=300_000)
        assert child.wait() == 2
        assert "disk is full" in child.output and "Traceback" not in child.output
        status, captures = listed(lab)
        assert status in ("interrupted", "failed") and 0 < captures < 16
        lab.assert_safe()
        monkeypatch.setattr(reports, "run_report", lambda *_: "")
        assert polbench("resume", "--db", lab.db).status == 0
        assert lab.steps() == list(range(16))


@posix_only
@pytest.mark.parametrize("confirms", [True, False])
def test_ctrl_c_at_a_prompt_asks_for_the_source_to_be_switched_off(tmp_path, confirms):
    with (
        TroubledBench(tmp_path, drivers={"noise_source": "manual"}) as lab,
        terminal() as (name, expect, keys),
    ):
        child, hands = lab.start_run(terminal=name), Hands(lab.simulated)
        hands(expect(r">>> (.*OFF.*) Enter")[1])
        os.write(keys, b"\n\n")  # the second Enter must not answer the next prompt
        hands(expect(r">>> (.*ON.*) Enter")[1])
        child.signal(signal.SIGINT)
        instruction = expect(r">>> (.*) Enter")[1]
        assert "OFF" in instruction and lab.log.run(1).range_v is None
        if confirms:
            hands(instruction)
            os.write(keys, b"\n")
            assert child.wait() == 130
            lab.assert_safe()
        else:
            child.signal(signal.SIGINT)
            expect("NOT SAFE: could not make noise_source safe")
            assert child.wait() == 3
        assert sum(lab.world.chain.inserted_db.values()) == 121


@posix_only
@pytest.mark.parametrize(
    ("ignored", "status", "ending"), [(False, 130, ("interrupted", 3)), (True, 0, ("complete", 8))]
)
def test_a_terminal_shows_a_bar_and_its_hanging_up_interrupts_unless_ignored(
    tmp_path, ignored, status, ending
):
    with TroubledBench(tmp_path) as lab, terminal() as (name, expect, keys):
        stalled = lab.stall("thermometer", "KRDG?", 2, 0.6)
        child = lab.start_run(terminal=name, ignores_hangup=ignored)
        expect(r"━.*\d+%.*0:00:\d\d left.*capture")
        stalled()
        with open(os.devnull) as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), keys)
        child.signal(signal.SIGHUP)
        assert child.wait() == status
        assert listed(lab) == ending and lab.log.run(1).finished_at
        lab.assert_safe()
