"""Excess scatter averages down over the band only where it is independent between channels."""

import numpy as np
import pytest

from polbench.analysis import apply_calibration, figure, solve_diode, solve_fit, solve_noise, solve_tyler

from support import synthetic
from support.nonlinear import with_noise

CHANNELS, N = 96, 1e4
DELAY = np.stack([np.ones(CHANNELS), np.exp(1j * np.linspace(0, 5, CHANNELS))], axis=1)[:, :, None]
EXACT = synthetic.table(DELAY * synthetic.receiver(), channels=CHANNELS)


def table(rng, factor, jitter=0.0, repeats=6):
    return with_noise(EXACT, N / factor, repeats, rng, stated_n=N, jitter=jitter)


def noted_factor(texts):
    return next((float(text.split("seems ")[1].split()[0]) for text in texts if "too high" in text), 1.0)


def gain(calibration):
    return figure(calibration, "gain").band_mean(calibration.trusted)


@pytest.mark.parametrize(
    "solve", [solve_fit, solve_tyler, solve_noise, lambda t: solve_diode(t, "both", "off")]
)
def test_an_n_that_is_too_high_is_noted_and_goes_with_the_noise(solve):
    rng = np.random.default_rng(0)
    right, wrong = solve(table(rng, 1)), solve(table(rng, 1.5))
    assert noted_factor(right.notes) == 1
    assert noted_factor(wrong.notes) == pytest.approx(1.5, rel=0.1)
    assert np.nanmedian(wrong.random_covariance[:, 8, 8] / right.random_covariance[:, 8, 8]) == pytest.approx(
        1.5, rel=0.1
    )
    assert not wrong.scatter_covariance[:, 8, 8].any()


def test_it_is_no_poor_fit():
    calibration = solve_fit(table(np.random.default_rng(1), 4))
    assert not calibration.flag_counts()
    assert calibration.reduced_chi2.mean() == pytest.approx(1, abs=0.2)


def test_it_averages_down_in_applied_results():
    calibration, rng = (
        solve_fit(synthetic.table(DELAY * synthetic.receiver(), channels=CHANNELS, n=1e12)),
        np.random.default_rng(2),
    )
    right, wrong = (apply_calibration(calibration, table(rng, f), "off")[1].band_average() for f in (1, 1.5))
    assert wrong.columns()["i_std"] / right.columns()["i_std"] == pytest.approx(1.5**0.5, rel=0.07)
    assert noted_factor(wrong.flags[0]) == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize("jitter", [0.003, 0.02])
@pytest.mark.parametrize("factor", [1, 1.5])
def test_jitter_beside_it_does_not_average_down(factor, jitter):
    rng, true_db = np.random.default_rng(3), gain(solve_fit(EXACT))[0]
    results = [solve_fit(table(rng, factor, jitter)) for _ in range(12)]
    assert np.median([noted_factor(result.notes) for result in results]) == pytest.approx(factor, rel=0.05)
    errors = [(value_db - true_db) / u_db for value_db, u_db, _ in map(gain, results)]
    # The rms of 12 normal errors lies in this range in 99.9 % of trials.
    assert 0.39 < np.sqrt(np.mean(np.square(errors))) < 1.71


def test_gains_that_vary_from_channel_to_channel_are_not_blamed_on_n():
    rng = np.random.default_rng(4)
    unsteady = synthetic.table(synthetic.receiver(), channels=CHANNELS, n=N, repeats=6, rng=rng, jitter=0.01)
    assert noted_factor(solve_fit(unsteady).notes) == 1
