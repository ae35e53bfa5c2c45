"""Whole runs on simulated benches with an image or an alias, and the digitizer's run alone."""

import numpy as np
import pytest

from polbench.analysis import figure
from polbench.procedures.results.fixture_measurement import solve_fixture

from support.drawn_runs import drawn_bench, drawn_run
from support.lab import open_lab


@pytest.mark.parametrize(
    ("scenario", "changes", "words"),
    [
        (
            {"faults": ("image=13",), "conversion": (105e6, "upper")},
            {"device/image_rejection": None},
            "15 dB is assumed",
        ),
        ({"faults": ("alias=13",), "centre_hz": 136e6}, {}, "an alias rejection of 13 dB"),
    ],
)
def test_a_mirror_band_is_in_the_budget(tmp_path, scenario, changes, words):
    with open_lab(tmp_path, **scenario) as lab:
        lab.edit(changes)
        result = lab.run("steps-ab").assessment
        calibration = result.calibration
        assert (lab.pulls(calibration) < 3).mean() > 0.95
    assert result.verdict == "valid", result.problems
    assert any(words in note for note in calibration.notes)
    assert 0 < sum(item.group == "image" for item in calibration.systematics) <= 12
    # 15 dB adds 3 % to the power, and the system's temperature is above that of the loads.
    assert np.median(figure(calibration, "noise_temperature1").variances["image"]) ** 0.5 > 0.03 * 290


def test_the_digitizer_alone_gives_its_crosstalk_and_has_no_mirror(tmp_path):
    with open_lab(tmp_path, faults=("crosstalk", "alias")) as lab:
        matrix = lab.run("digitizer", {"points": "2"}).assessment.digitizer_matrix
    assert figure(matrix, "isolation1").value == pytest.approx(40, abs=1)
    assert "image" not in {item.group for item in matrix.systematics}


def test_a_swap_through_a_receiver_with_an_image_hands_that_error_on(tmp_path):
    scenario = {"faults": ("image=13",), "conversion": (105e6, "upper"), "matched": True}
    with drawn_bench(tmp_path, **scenario) as simulated:
        fixture = solve_fixture(drawn_run(simulated, "fixture-swap", 1e10))
        true = simulated.world.fixture("quadrature", fixture.frequency_hz)
    found, left = fixture.routes["quadrature"][0], fixture.mismatch["quadrature"][0]
    error = np.abs(np.log(found[:, 1] / found[:, 0] * true[:, 0] / true[:, 1]))
    assert (error < 2 * np.linalg.norm(left / found, axis=1)).all()
