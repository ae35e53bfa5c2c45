"""A few runs of `python -m benchmarks soak`, and whether it would know a wrong calibration."""

import sys
from pathlib import Path

import numpy as np
import pytest

from polbench.procedures import assess

from support.benches import true_c
from support.troubled_bench import TroubledBench, posix_only

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.soak import is_wrong, soak, staged

HARMS = ("lost", "doubled", "left on", "wrong")


@pytest.mark.parametrize(
    ("blows", "fault"),
    [(["kill", "kill"], "truncate"), pytest.param(["stop", "kill"], "drop", marks=posix_only)],
)
def test_a_run_comes_through_a_fault_and_two_blows_unharmed(blows, fault):
    counts = staged(blows, fault)
    assert (counts["kills"], counts["stops"]) == (blows.count("kill"), blows.count("stop"))
    assert counts["fault events"] and counts["seen"] and counts["valid"]
    assert not [name for name in HARMS if counts[name]]


def test_random_faults_do_no_harm():
    """This holds for every seed, whether the run ends valid, invalid or failed."""
    counts = soak(0)
    assert counts["valid"] + counts["invalid"] + counts["failed"] == 1
    assert not [name for name in HARMS if counts[name]]


def test_the_soak_can_tell_a_wrong_calibration(tmp_path):
    with TroubledBench(tmp_path, record_length=100_000) as lab:
        calibration = assess(lab.log, lab.run()).calibration
        truth = true_c(lab.simulated, calibration)
    truth *= np.exp(-1j * np.angle(truth[:, :1, :1]))
    assert not is_wrong(calibration, truth)
    assert is_wrong(calibration, truth * [[1], [np.exp(1j * np.radians(3))]])
    assert is_wrong(calibration, truth * 1.03)
