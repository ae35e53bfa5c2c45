"""Compression on the simulated bench, and long runs on benches that have none."""

import pytest
import yaml

from polbench.analysis import FlagKind, figure, solve_fit
from polbench.instruments import load_bench
from polbench.procedures import run_sequence, solve
from polbench.store import Log

from support.benches import QUICK, small_bench
from support.drawn_runs import described_by, drawn_bench, drawn_run


def line_db(calibration):
    return dict(figure(calibration, "gain").budget(calibration.trusted))["compression"]


def test_step_b_alone_names_a_receiver_that_saturates(tmp_path):
    with (
        small_bench(tmp_path, faults=("compression=0.8",), record_length=400_000) as simulated,
        Log(tmp_path / "p.db", write=True) as log,
    ):
        run_sequence("step-b", load_bench(simulated.bench_path), log, parameters=QUICK)
    calibration = solve(tmp_path / "p.db")
    assert {flag.kind for flag in calibration.flag_counts()} == {FlagKind.COMPRESSION}
    assert not calibration.trusted.any()


@pytest.mark.parametrize(("match", "most_db"), [("measured", 0.03), ("unknown", 0.4)])
def test_an_endless_run_on_a_sound_bench_has_no_flag(tmp_path, match, most_db):
    with drawn_bench(tmp_path, match=match) as simulated:
        calibration = solve_fit(*drawn_run(simulated, "steps-ab", 1e12).table("calibrate"))
    assert not calibration.flag_counts()
    assert line_db(calibration) < most_db


def test_the_bench_file_can_state_the_receivers_linearity(tmp_path):
    with drawn_bench(tmp_path, match="unknown") as simulated:
        logged, path = drawn_run(simulated, "step-b", 1e6), simulated.bench_path
        spec = yaml.safe_load(path.read_text())
        spec.setdefault("uncertainty", {})["compression"] = "0.01 dB"
        path.write_text(yaml.safe_dump(spec))
        stated = described_by(logged, load_bench(path))
    assert line_db(solve_fit(*logged.table("calibrate"))) > 0.3
    assert line_db(solve_fit(*stated.table("calibrate"))) == pytest.approx(0.01, rel=0.3)
