"""A few runs of `python -m benchmarks soak`, and whether it would know a wrong calibration."""

import sys
from pathlib import Path

import numpy as np
import pytest

from polbench.procedures import assess

from support.troubled_bench import posix_only

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.soak import is_wrong, soak, staged
from polbench.instruments import load_bench
from polbench.procedures import run_sequence
from polbench.store import Log

from support.benches import QUICK, small_bench

HARMS = ("lost", "doubled", "left on", "never off", "wrong")


@pytest.mark.parametrize(
    ("blows", "fault"),
    [(["abandon", "kill"], "truncate"), pytest.param(["stop", "cut"], "drop", marks=posix_only)],
)
def test_a_run_comes_through_a_fault_and_two_blows_unharmed(blows, fault):
    counts = staged(blows, fault)
    assert (counts["kills"], counts["stops"]) == (2 * ("kill" in blows), blows.count("stop"))
    assert counts["left alone"] == 1
    assert counts["fault events"] and counts["seen"] and counts["valid"]
    assert not [name for name in HARMS if counts[name]]


def test_the_soak_can_tell_a_source_that_stays_on(monkeypatch):
    monkeypatch.setattr("benchmarks.soak.GIVE_UP_S", 0.2)
    assert staged(["abandon"], "drop", guarded=False)["never off"] == 1


def test_random_faults_do_no_harm():
    """This holds for every seed, whether the run ends valid, invalid or failed."""
    counts = soak(0)
    assert counts["valid"] + counts["invalid"] + counts["failed"] == 1
    assert not [name for name in HARMS if counts[name]]


def test_the_soak_can_tell_a_wrong_calibration(tmp_path):
    with small_bench(tmp_path, record_length=100_000) as simulated, Log(tmp_path / "a.db", write=True) as log:
        run_id = run_sequence("step-b", load_bench(simulated.bench_path), log, parameters=QUICK)
        calibration = assess(log, run_id).calibration
        truth = simulated.truth(calibration.frequency_hz)
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    assert not is_wrong(calibration, c, noise)
    assert is_wrong(calibration, c * [[1], [np.exp(1j * np.radians(3))]], noise)
    assert is_wrong(calibration, c * 1.08, noise * 1.08**2)
    assert is_wrong(calibration, c, noise * [[1, 1], [1, 1.2]])
