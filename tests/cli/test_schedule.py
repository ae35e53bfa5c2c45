"""`polbench schedule`, as a command and as a process."""

import shutil
import signal
import subprocess
import sys
import time
from configparser import ConfigParser
from contextlib import contextmanager

import pytest

from polbench.cli import main
from polbench.sequences import FOLDER

from support.schedule_lab import lab_in

LIT = "steps: [{route: both, source: noise, wait: 10 min}]"
RARELY = {"every": "3000 d"}  # so that no new slot falls within a test


@pytest.fixture
def lab(tmp_path):
    with lab_in(tmp_path) as lab:
        yield lab


def command(lab, *options):
    with pytest.raises(SystemExit) as caught:
        main(["schedule", str(lab.schedule), "--db", str(lab.database), *options])
    return caught.value.code


@contextmanager
def service_with_source_on(lab):
    (lab.folder / "lit.yaml").write_text(LIT)
    lab.write_jobs(RARELY | {"sequence": "lit.yaml", "parameters": {}, "publish": None})
    arguments = [sys.executable, "-m", "polbench", "schedule", lab.schedule, "--db", lab.database]
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, cwd=lab.folder) as process:
        try:
            deadline_s = time.monotonic() + 60
            while not lab.world.sources_on():
                assert process.poll() is None and time.monotonic() < deadline_s
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def test_once_does_what_is_due_and_then_nothing(lab, capsys):
    lab.write_jobs(RARELY)
    assert command(lab, "--once", "--trace", str(lab.folder / "trace.txt")) == 0
    assert "nightly  passed: Run 1 (step-b): valid. Run 1 is published." in capsys.readouterr().out
    assert "polbench-run-1.html" in lab.database.with_name("index.html").read_text(encoding="utf-8")
    assert "*IDN?" in (lab.folder / "trace.txt").read_text(encoding="utf-8")
    assert (command(lab, "--once"), capsys.readouterr().out, len(lab.runs())) == (0, "", 1)


def test_the_shipped_schedule_lists_its_slots_and_touches_nothing(lab, capsys):
    shutil.copytree(FOLDER / "unattended", lab.folder, dirs_exist_ok=True)
    shutil.copytree(FOLDER, lab.folder / "sequences")
    assert command(lab, "--list") == command(lab, "--list", "2") == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 12 and all("02:30:00 UTC  nightly" in line for line in lines)
    assert [index for index, line in enumerate(lines) if "due now" in line] == [0, 10]
    assert not lab.database.exists()


@pytest.mark.parametrize(
    ("change", "complaint"), [({"bench": "b"}, "no such file"), ({"notify": "UNSET"}, "not set")]
)
def test_bad_input_exits_2_at_the_start(lab, capsys, change, complaint):
    lab.write_jobs(change)
    assert command(lab) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_second_scheduler_stands_by_and_sigterm_ends_the_first_safely(lab):
    with service_with_source_on(lab) as process:
        assert command(lab, "--once") == 0
        assert lab.world.sources_on()
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 130
    assert not lab.world.sources_on()
    assert [run.status for run in lab.runs()] == ["interrupted"]


def test_after_a_kill_the_bench_is_made_safe_even_if_the_job_cannot_run(lab):
    with service_with_source_on(lab):
        pass
    assert lab.world.sources_on()
    (lab.folder / "bench.yaml").write_text("name: [")
    assert command(lab, "--once") == 2
    assert not lab.world.sources_on()


def test_the_unit_shares_tmp_and_takes_a_stop_for_success():
    unit = ConfigParser()
    unit.read(FOLDER / "unattended" / "polbench.service")
    assert not {"privatetmp", "dynamicuser"} & set(unit["Service"])
    assert unit["Service"]["SuccessExitStatus"] == "130"


@pytest.mark.parametrize("option", ["--list", "--once"])
def test_what_a_dry_run_refuses_is_a_warning(lab, capsys, option):
    lab.write_limits({"quantity": "ixr", "min": "10 dB", "band": ["1 GHz", "2 GHz"]})
    lab.write_jobs({"limits": "limits.yaml", "parameters": {"repeats": 1, "records": 1}})
    assert command(lab, option) != 2
    assert capsys.readouterr().err.count("Correct the limit's band") == 1
