"""Means over channels that are not the calibration's own, and changes between two calibrations."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    CaptureTable,
    State,
    apply_calibration,
    figure,
    figure_change,
    interpolate,
    solve_fit,
)

from support.chance import rms_range
from support.synthetic import STANDARD, injection, receiver, table

BANDS, WIDTH = 150, 12
"""Each band of a calibration's channels is one trial."""
SKY = 750 * np.eye(2) + 0.5 * injection((0.6, 0.8j))
TRUTH = {"i": 3000, "q": -420, "u": 0, "v": -1440}
GRIDS = {
    "finer": np.linspace(0, WIDTH - 1, 60),
    "coarser": np.array([0.5, 4.0, 7.3, 10.5]),
    "within one channel": np.linspace(5.1, 5.4, 30),
}


def windowed(rng, n):
    """A calibration whose neighbouring channels share half their noise, much as a Hann window has it."""
    drawn = table(receiver(), channels=BANDS * WIDTH + 1, n=n / 2, rng=rng)
    states = [
        State(s.name, (s.measured[:, 1:] + s.measured[:, :-1]) / 2, 2 * s.n[:, 1:], s.injected[1:])
        for s in drawn.states
    ]
    return solve_fit(CaptureTable(drawn.frequency_hz[:-1], tuple(states)))


@pytest.fixture(scope="module")
def calibration():
    return windowed(np.random.default_rng(0), 1e4)


def bands_hz(grid):
    return 130e6 + 1e4 * (WIDTH * np.arange(BANDS)[:, None] + GRIDS[grid])


def assert_honest(errors_over_std):
    """Never too small, and at most √2 too large: that is the allowance for channels that share noise."""
    least, most = rms_range(BANDS)
    assert least / np.sqrt(2) < np.sqrt(np.mean(np.square(errors_over_std))) < most


@pytest.mark.parametrize("grid", GRIDS)
def test_an_average_of_corrected_data_keeps_the_calibrations_noise(calibration, grid):
    bands = bands_hz(grid)
    sky = table(receiver(), {"sky": SKY}, channels=bands.size, n=1e6, rng=np.random.default_rng(1))
    (result,) = apply_calibration(calibration, replace(sky, frequency_hz=bands.ravel()))
    means = [result.band_average((band[0], band[-1])).columns() for band in bands]
    for name, truth in TRUTH.items():
        assert_honest([(mean[name][0] - truth) / mean[f"{name}_std"][0] for mean in means])


def test_the_datas_own_noise_still_averages_down_within_one_channel_of_the_calibration():
    sky = table(receiver(), {"sky": SKY}, channels=200, n=1e3)
    sky = replace(sky, frequency_hz=130e6 + np.arange(200.0))
    (result,) = apply_calibration(solve_fit(table(receiver(), channels=2, n=1e12)), sky)
    each, mean = result.columns()["i_std"][0], result.band_average().columns()["i_std"][0]
    assert mean == pytest.approx(each / 10, rel=1e-3)


def band_errors(values, bands, truth):
    masks = (np.arange(bands.size) // bands.shape[1] == band for band in range(BANDS))
    return [(mean - truth) / std for mean, std, _ in map(values.band_mean, masks)]


@pytest.mark.parametrize("grid", GRIDS)
def test_a_band_mean_of_an_interpolated_figure_keeps_its_noise(calibration, grid):
    bands = bands_hz(grid)
    values = figure(interpolate(calibration, bands.ravel()), "gain_balance")
    assert_honest(band_errors(values, bands, -20 * np.log10(0.8)))


def test_a_change_from_a_coarser_baseline_keeps_the_baselines_noise(calibration):
    bands = bands_hz("within one channel")
    later = replace(solve_fit(table(receiver(), channels=bands.size, n=1e9)), frequency_hz=bands.ravel())
    assert_honest(band_errors(figure_change(later, calibration, "gain_balance"), bands, 0))


def test_channels_that_a_coarse_grid_left_out_do_not_come_back():
    whole = solve_fit(table(receiver(), STANDARD, channels=41))
    ends = interpolate(whole, whole.frequency_hz[[0, -1]])
    values = figure(interpolate(ends, whole.frequency_hz), "gain_balance")
    assert values.band_mean(np.ones(41, bool))[1] == pytest.approx(values.std[0])


@pytest.mark.parametrize("name", ["c11_phase", "c22_phase"])
def test_a_phase_changes_only_as_the_receiver_does_where_c22_is_the_stronger(name):
    def solved(frequency_hz, turn_deg):
        c = np.tile(receiver(), (len(frequency_hz), 1, 1))
        c[:, 1] *= 2 * np.exp(1j * (np.radians(turn_deg) - 2 * np.pi * 2e-5 * frequency_hz))[:, None]
        return replace(solve_fit(table(c, channels=len(c))), frequency_hz=frequency_hz)

    own_hz = 130e6 + 1e4 * np.arange(9)
    baseline = solved(own_hz, 0)
    assert figure_change(baseline, baseline, name).value == pytest.approx(0, abs=1e-6)
    moved = figure_change(solved(own_hz[:-1] + 3e3, 5), baseline, name)
    assert moved.value == pytest.approx(5 if name == "c22_phase" else 0, abs=1e-3)
