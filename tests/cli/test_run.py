"""`polbench run` and `polbench check`, on the simulated bench."""

import re
from pathlib import Path

import pytest

from polbench.cli.run import run
from polbench.sequences import shipped_names

from support.benches import polbench
from support.lab import BY_HAND, VOLTMETER_ONLY, open_lab


def test_a_run_writes_its_files_and_its_trace(tmp_path):
    db, trace = tmp_path / "out" / "log.db", tmp_path / "trace.txt"
    with open_lab(tmp_path) as lab:
        short = ("--set", "repeats=2", "--set", "records=1")
        ended = polbench("run", "step-b", "--bench", lab.path, "--db", db, "--trace", trace, *short)
    assert (ended.status, ended.out.startswith("Run 1 (step-b): VALID")) == (0, True)
    assert re.search(r"^\[1/12\] .* left: capture 'off input1'", ended.err, re.MULTILINE)
    written = [Path(name) for name in re.findall("^(?:Calibration|Report): (.*)", ended.out, re.MULTILINE)]
    assert [path.name for path in written if path.is_file()] == ["log-run-1.json", "log-run-1.html"]
    dialogue = trace.read_text()
    assert re.search(r"digitizer.* > \*IDN\?\n.*digitizer.* < .*KEYSIGHT", dialogue)
    assert dialogue.count(":WAV:DATA?") >= 16
    assert max(len(line) for line in dialogue.splitlines() if " < " in line) < 300  # no samples


@pytest.mark.parametrize("command", [("run", "step-b", "--db", "new.db"), ("check",)])
def test_with_no_terminal_a_manual_plan_is_refused_before_anything_is_opened(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with open_lab(tmp_path, **BY_HAND) as lab:
        ended = polbench(*command, "--bench", lab.path, "--trace", "trace.txt")
    assert ended.status == 2
    assert re.search("needs an operator.*noise_source is manual.*no terminal", ended.err)
    assert Path("trace.txt").read_text() == ""
    assert not Path("new.db").exists()


def test_a_dry_run_needs_no_bench_and_logs_nothing(tmp_path):
    with open_lab(tmp_path, characterised=False) as lab:
        pass
    ended = polbench("run", "step-b", "--bench", lab.path, "--db", tmp_path / "new.db", "--dry-run")
    lines = ended.out.splitlines()
    assert (ended.status, len(lines), lines[-1]) == (0, 25, "24 steps, duration about 0:00:48 (48 s).")
    assert "capture 'input1', 4 records (route input1, noise on)" in lines[1]
    assert "not characterised" in ended.err
    assert not (tmp_path / "new.db").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ful",), "Did you mean 'full'"),
        (("full", "--set", "repeat=2"), "Did you mean 'repeats'"),
        (("full", "--set", "repeats"), "NAME=VALUE"),
        (("full", "--set", "repeats=0"), "must be at least 1"),
    ],
)
def test_bad_arguments_get_status_2(tmp_path, arguments, message):
    with open_lab(tmp_path) as lab:
        ended = polbench("run", *arguments, "--bench", lab.path, "--dry-run")
    assert (ended.status, message in ended.err) == (2, True)


def test_the_help_lists_the_shipped_sequences():
    assert sorted(re.findall(r"[\w-]+", run.help.split("one of:")[1])) == shipped_names()


def test_check_says_ready_or_exits_with_3(tmp_path):
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:
        sound = polbench("check", "--bench", lab.path, "--trace", tmp_path / "trace.txt")
        lab.world.set_fault("crossed-cables")
        crossed = polbench("check", "--bench", lab.path)
    assert (sound.status, sound.out.splitlines()[-1]) == (0, "The bench is ready.")
    assert "8508A" in sound.out
    assert "8508A" in (tmp_path / "trace.txt").read_text()
    assert (crossed.status, crossed.out.splitlines()[-1]) == (3, "1 fault found.")
    assert re.search("FAULT +cables +Crossed cables", crossed.out)


def test_the_report_lists_the_diode_and_each_calibration_date(tmp_path):
    with open_lab(tmp_path) as lab:
        lab.edit({"instruments/digitizer/calibrated": "3 Feb 2021"})
        enr = lab.path.with_name("noise-source.enr")
        enr.write_text(enr.read_text() + "[MODEL 346B]\n[Caldate 20200405.10:00:00]\n[Calduedate 20210405]\n")
        ended = polbench("run", "step-b", "--bench", lab.path, "--db", lab.log.path, "--set", "records=1")
    assert ended.out.count("The calibration of noise_diode was due on 2021-04-05") == 1
    page = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "polbench-run-1.html").read_text("utf-8")).split())
    assert "noise_diode 346B SIM346 simulated – 2020-04-05 2021-04-05 overdue" in page
    assert re.search(r"digitizer KEYSIGHT.{,80} 2021-02-03 not stated", page)
