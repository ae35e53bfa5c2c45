"""A smooth model's error is alike in neighbouring channels, so nothing may average it down again."""

import json
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    CaptureTable,
    InputError,
    State,
    apply_calibration,
    figure,
    figure_change,
    interpolate,
    smooth_calibration,
    solve_fit,
    transfer_calibration,
    with_internal_diode,
)
from polbench.analysis.merit.band_means import history_figures
from polbench.analysis.solution.calibration import InputMatch
from polbench.formats import read_calibration, write_calibration

from support import shaped_receivers as shaped
from support import synthetic

F = shaped.band(256)
C = shaped.smooth(F)
NARROW = (F >= 140e6) & (F < 143e6)


@pytest.fixture(scope="module")
def single():
    table = shaped.table(F, C, np.random.default_rng(0), correlation=shaped.HANN**2)
    return replace(
        solve_fit(table),
        kelvin_per_unit=1.0,
        load_k=290.0,
        arrangement="loads",
        input_match=InputMatch(np.zeros((len(F), 2, 2), complex), np.zeros((2, 2))),
    )


@pytest.fixture(scope="module", params=["in memory", "c.json", "c.npz"])
def model(request, single, tmp_path_factory):
    smooth = smooth_calibration(single)
    if request.param == "in memory":
        return smooth
    path = tmp_path_factory.mktemp("smooth") / request.param
    write_calibration(path, smooth)
    return read_calibration(path)


def mean_std(values, where=True):
    return values.band_mean(np.isfinite(values.value) & where)[2]


@pytest.mark.parametrize("name", ["gain_balance", "phase_balance", "noise_temperature1"])
def test_a_wide_mean_is_known_no_better_than_from_the_single_channels(single, model, name):
    wanted = pytest.approx(mean_std(figure(single, name)), rel=0.02)
    assert mean_std(figure(model, name)) == wanted
    assert mean_std(figure(interpolate(model, np.linspace(F[0], F[-1], 700)), name)) == wanted
    assert mean_std(figure_change(model, model, name)) / 2**0.5 == wanted
    assert history_figures(model)[name][2] == pytest.approx(history_figures(single)[name][2], rel=0.02)


def test_a_narrow_mean_is_known_as_well_as_one_channel_and_no_better(single, model):
    values = figure(model, "phase_balance")
    assert mean_std(values, NARROW) == pytest.approx(np.sqrt(np.mean(values.std[NARROW] ** 2)))
    assert mean_std(values, NARROW) < 0.5 * mean_std(figure(single, "phase_balance"), NARROW)


@pytest.mark.parametrize(
    "options", [{"inputs": "antenna"}, {"antenna": lambda f: np.full((len(f), 2, 2), 0.2)}]
)
def test_an_average_of_corrected_data(single, model, options):
    wave = synthetic.injection((0.6, 0.8j), 1e4)
    j = C @ wave @ synthetic.dagger(C) + synthetic.NOISE
    table = CaptureTable(F, (State("wave", j[None], np.full((1, len(F)), 1e14)),))
    (smooth,), (plain,) = (apply_calibration(each, table, **options) for each in (model, single))

    def variance(result, *band_hz):
        return np.diag(result.band_average(*band_hz).errors.random[0])

    assert variance(smooth) == pytest.approx(variance(plain), rel=0.03)
    each = np.diagonal(smooth.errors.random[NARROW], axis1=1, axis2=2).mean(axis=0)
    assert variance(smooth, (140e6, 143e6)) == pytest.approx(each, rel=1e-3)


def test_a_transfer_moves_the_single_channels_with_the_curve(single):
    rng, gains = np.random.default_rng(2), np.array([[2], [0.5j]])
    then, now = (shaped.table(F, c, rng, 1e7) for c in (C, gains * C))
    plain, smooth = (
        transfer_calibration(with_internal_diode(each, then, "both", "off"), now, "both", "off")
        for each in (single, smooth_calibration(single))
    )
    assert np.allclose(smooth.unsmoothed.c, plain.c)
    wanted = mean_std(figure(plain, "gain_balance"))
    assert mean_std(figure(smooth, "gain_balance")) == pytest.approx(wanted, rel=0.02)


def test_the_stated_uncertainty_of_a_mean_is_the_scatter_of_that_mean():
    rng, f = np.random.default_rng(1), shaped.band(64)
    c, bands = shaped.smooth(f), [np.arange(64) // width == 0 for width in (4, 16, 64)]
    truth, errors = np.angle(c[:, 0, 0] / c[:, 1, 1], deg=True), []
    for _ in range(30):
        model = smooth_calibration(solve_fit(shaped.table(f, c, rng, correlation=shaped.HANN**2)))
        values = figure(model, "phase_balance")
        miss = (values.value - truth + 180) % 360 - 180
        errors.append([miss[band].mean() / values.band_mean(band)[1] for band in bands])
    # 30 trials give an rms to 13 %.
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1, 1], abs=0.4)


def test_only_a_smoothed_file_has_the_version_that_earlier_releases_refuse(single, tmp_path):
    path = tmp_path / "c.json"
    write_calibration(path, single)
    content = json.loads(path.read_text())
    assert content["version"] == 1 and "single_channels" not in content
    write_calibration(path, smooth_calibration(single))
    content = json.loads(path.read_text())
    assert content["version"] == 2
    for damaged in ({"single_channels": None}, {"version": 1}, {"single_channels": {"c": content["c"]}}):
        path.write_text(json.dumps(content | damaged))
        with pytest.raises(InputError, match=r"version|single_channels"):
            read_calibration(path)
