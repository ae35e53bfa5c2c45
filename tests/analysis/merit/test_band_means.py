"""The figures that the history follows do not move when channels lose trust."""

import numpy as np
import pytest

from polbench.analysis import solve_fit
from polbench.analysis.merit.band_means import history_figures, summary_figures

from support.synthetic import receiver, table

X = np.linspace(-1, 1, 41)
HALF_BAND_HZ = 2e5


def solved(phase_deg, gain_db=0.0):
    c = np.tile(receiver(), (X.size, 1, 1))
    c[:, 0] *= (10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))[:, None]
    return solve_fit(table(c, channels=X.size, n=1e8))


@pytest.mark.parametrize("lost", [X > 0.7, abs(X - 0.3) < 0.2], ids=["top", "gap"])
@pytest.mark.parametrize("edge_deg", [7, 70, 700])
def test_a_slope_is_read_at_the_middle_of_the_band(edge_deg, lost):
    figures = history_figures(solved(edge_deg * X, 1.5 * X).flagged("poor fit: for the test", lost))
    assert figures["phase_balance"][0] == pytest.approx(-np.degrees(0.5), abs=1e-4)
    assert figures["gain_balance"][0] == pytest.approx(-20 * np.log10(0.8), abs=1e-5)
    assert figures["delay"][0] == pytest.approx(edge_deg / 360 / HALF_BAND_HZ)


def test_with_every_channel_trusted_they_are_the_band_means():
    calibration = solved(70 * X + 5 * X**2, X**2)
    means = summary_figures(calibration)
    assert history_figures(calibration) == {name: pytest.approx(means[name]) for name in means}


@pytest.mark.parametrize("name", ["phase_balance", "gain_balance", "delay"])
def test_the_statistical_uncertainty_covers_what_a_bend_does(name):
    whole = solved(5 * X**2, X**2)
    before, after = (history_figures(c)[name] for c in (whole, whole.flagged("poor fit: a test", X > 0.7)))
    assert 0.5 < abs(after[0] - before[0]) / after[2] < 2
