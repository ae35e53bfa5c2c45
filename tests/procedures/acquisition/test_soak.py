"""A few seeds of `python -m benchmarks soak`, and whether it would know a wrong calibration."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from polbench.procedures import assess

from support.benches import true_c
from support.troubled_bench import TroubledBench

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.soak import is_wrong, soak


def test_a_short_soak():
    total = sum((soak(seed) for seed in (2, 4, 6)), Counter())
    assert total["kills"] >= 2 and total["fault events"] and total["seen"] and total["valid"] >= 2
    assert [total[name] for name in ("lost", "doubled", "left on", "wrong")] == [0, 0, 0, 0]


def test_the_soak_can_tell_a_wrong_calibration(tmp_path):
    with TroubledBench(tmp_path, record_length=100_000) as lab:
        calibration = assess(lab.log, lab.run()).calibration
        truth = true_c(lab.simulated, calibration)
    truth *= np.exp(-1j * np.angle(truth[:, :1, :1]))
    assert not is_wrong(calibration, truth)
    assert is_wrong(calibration, truth * [[1], [np.exp(1j * np.radians(3))]])
    assert is_wrong(calibration, truth * 1.03)
