"""`demo --days`, with the weeks between its days left out."""

import json

import numpy as np

from polbench.cli.demo_days import run_days
from polbench.formats import parse_calibration, read_text
from polbench.instruments.sim import Scenario
from polbench.instruments.sim.world import World
from polbench.store import Log


def test_drift_is_caught_and_the_folder_holds_the_last_calibration(tmp_path, monkeypatch, capsys):
    set_day, scenario = World.set_day, Scenario(record_length=500_000)
    monkeypatch.setattr(World, "set_day", lambda world, day: set_day(world, [0, 0, 25][day]))
    assert run_days(tmp_path, 2, scenario) == 0
    assert run_days(tmp_path, 1, scenario) == 0

    days = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Day")]
    assert [line.split()[1] for line in days] == ["0", "1", "2"]
    with Log(tmp_path / "polbench.db") as log:
        assert [run.verdict for run in log.runs()] == ["valid", "pass", "fail", "valid"]
    assert json.loads((tmp_path / "calibration.json").read_text())["source"]["run"] == 4
    assert (tmp_path / "report.html").read_bytes() == (tmp_path / "polbench-run-4.html").read_bytes()
    assert "polbench-run-4.html" in (tmp_path / "index.html").read_text(encoding="utf-8")

    def error_deg(name):
        found, truth = (parse_calibration(read_text(tmp_path / n)).c for n in (name, "truth.json"))
        ratio = (found[:, 1, 1] / found[:, 0, 0]) / (truth[:, 1, 1] / truth[:, 0, 0])
        return abs(np.angle(np.nanmean(ratio), deg=True))

    assert error_deg("calibration.json") < 0.5
    assert error_deg("polbench-run-1.json") > 4
