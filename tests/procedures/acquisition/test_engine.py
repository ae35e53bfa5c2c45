"""What a run logs, and the state in which it leaves the bench."""

import io
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from polbench import __version__
from polbench.instruments import BenchFault
from polbench.procedures import Controls
from polbench.store import Log, StoreError

from support.benches import QUICK
from support.lab import edit
from support.operator import Hands
from support.troubled_bench import TroubledBench


def test_a_full_run_switches_cold_and_logs_its_circumstances(tmp_path):
    with TroubledBench(tmp_path) as lab:
        began = datetime.now(UTC)
        lab.run("full", {**QUICK, "points": "2"})
        lab.assert_safe()
        assert -91 < lab.world.highest_input_dbm < -80  # the diode, with the tone at -90 dBm below it
        run, files = lab.log.run(1), {file.name.split("/")[-1]: file for file in lab.log.files(1)}
        assert (run.status, run.software) == ("complete", __version__)
        for name in ("bench.yaml", "noise-source.enr", "both.s3p", "attenuator.csv"):
            assert lab.path.with_name(name).read_text() in [file.text for file in files.values()]
        assert {"sequence", "plan"} <= {file.role for file in files.values()}
        assert {item.name for item in lab.log.instruments(1) if item.serial} == {*lab.servers, "noise_diode"}
        capture = next(capture for capture in lab.log.captures(1) if capture.state == "level 3 dB")
        assert began < capture.taken_at < run.finished_at
        assert capture.readback["noise_source_on"] and capture.readback["attenuation_db"] == 3
        assert capture.readback["switches"]["select.A"] == 3
        assert capture.temperature_k == pytest.approx(lab.world.temperature_k(), abs=0.01)
        assert capture.samples == 30_000 and capture.clipped < 1e-3 and (capture.n > 50).all()
        reading = lab.log.readings(1)[0]
        assert reading.readback["generator_on"] and reading.temperature_k == capture.temperature_k


def test_readers_see_whole_captures_during_a_run_and_do_not_hold_it_up(tmp_path):
    seen = []
    with TroubledBench(tmp_path) as lab, closing(sqlite3.connect(lab.db, timeout=0)) as stale:

        def look():
            with Log(lab.db, wait_s=0) as log, closing(sqlite3.connect(lab.db, timeout=0)) as other:
                channels = other.execute("select count(*) from capture_table group by step").fetchall()
                seen.append((log.run(1).status, len(channels), len(set(channels))))

        stale.execute("begin")
        assert stale.execute("select count(*) from run_overview").fetchone() == (0,)
        lab.run(at=dict.fromkeys(range(6, 9), look))
        assert all(status == "running" and captures >= 2 and sizes == 1 for status, captures, sizes in seen)
        assert len(seen) == 3 and lab.log.run(1).captures == 8


def test_a_full_disk_stops_the_run_and_resume_fills_the_gap(tmp_path):
    with TroubledBench(tmp_path) as lab:
        with pytest.raises(StoreError, match="disk is full"):
            lab.run(at={3: lambda: lab.log.query("pragma max_page_count = 1")})
        lab.assert_safe()
        assert lab.steps() == list(range(len(lab.steps()))) and len(lab.steps()) < 8
        assert lab.log.run(1).status in ("failed", "interrupted")
        lab.log.query("pragma max_page_count = 1000000")
        lab.resume()
        assert lab.steps() == list(range(8))
        lab.assert_right()


def test_a_second_run_cannot_take_the_bench(tmp_path):
    with TroubledBench(tmp_path) as lab:

        def intrude():
            with pytest.raises(BenchFault, match="busy"):
                lab.run()
            assert lab.world.sources_on() == ["noise_source"]

        lab.run(at={3: intrude})
        assert [run.status for run in lab.log.runs()] == ["complete"]


def test_automatic_sources_are_off_before_an_operator_is_asked_to_make_anything_safe(tmp_path):
    with TroubledBench(tmp_path, drivers={"generator": "manual", "attenuator": "manual"}) as lab:
        hands, on_when_asked = Hands(lab.simulated), []

        def operator(text):
            if lab.log.run(1).range_v and "Set the attenuator" in text and "to 0 dB" not in text:
                on_when_asked.append(lab.world.sources_on())
                raise KeyboardInterrupt
            return hands(text)

        with pytest.raises(BenchFault, match="could not make attenuator safe"):
            lab.run(lab.sequence("{route: both, source: noise, capture: {state: lit}}"), operator=operator)
        assert on_when_asked == [[]]


def test_a_source_comes_on_only_when_the_slowest_thing_that_moved_has_settled(tmp_path, monkeypatch):
    trace = io.StringIO()
    monkeypatch.setattr(Controls, "pause", lambda _, wait_s=0: print(f"pause {wait_s:g} s", file=trace))
    with TroubledBench(tmp_path, without=("generator", "voltmeter")) as lab:
        edit(lab.path, {"instruments/switches/inputs/settle": "0.4 s"})
        lab.run(lab.sequence("{route: both, source: noise, wait: 0 s}"), trace=trace)
    events = re.findall(r"(?m)> SP6T.:STATE:|^pause 0.4 s$|> OP1 1$", trace.getvalue())
    first_move = next(index for index, event in enumerate(events) if "SP6T" in event)
    assert events.count("> OP1 1") == 1
    until_on = events[first_move : events.index("> OP1 1")]
    assert ["move" if "SP6T" in event else event for event in until_on] == ["move", "move", "pause 0.4 s"]
