"""The smooth model against receivers whose c is known. `benchmarks/smoothing.py` has the large studies."""

import re
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    CHANNEL_CORRELATION,
    CaptureTable,
    InputError,
    State,
    interpolate,
    smooth_calibration,
    solve_diode,
    solve_fit,
    solve_noise,
    solve_unpolarized,
)
from polbench.analysis.smoothing.noise import Neighbours

from support import diode_halves, rotating, synthetic
from support import shaped_receivers as shaped

F = shaped.band(1024)


def study(f, c, trials=1, **noise):
    """The squared errors (trials, F) with and without the model, the former in u, and the last model."""
    rng = np.random.default_rng(0)
    singles = [solve_fit(shaped.table(f, c, rng, **noise)) for _ in range(trials)]
    models = [smooth_calibration(single) for single in singles]
    smooth, single = (np.array([shaped.squared_errors(one, c) for one in each]) for each in (models, singles))
    return smooth, single, np.array([shaped.errors_in_u(model, c) for model in models]), models[-1]


def ratio(smooth, single):
    return np.sqrt(smooth.mean() / single.mean())


def covered(errors_in_u):
    return (np.abs(errors_in_u) < 1.96).mean()


@pytest.mark.parametrize("correlation", [None, shaped.HANN**2], ids=["independent", "Hann"])
def test_a_smooth_receiver_loses_most_of_its_noise_and_the_uncertainty_matches(correlation):
    smooth, single, in_u, _ = study(F, shaped.smooth(F), 3, correlation=correlation)
    assert ratio(smooth, single) < 0.15
    assert covered(in_u) > 0.9 and in_u.std() > 0.6


@pytest.mark.parametrize("delay_ns", [60, 900])
def test_ripple_is_followed_and_named(delay_ns):
    smooth, single, in_u, model = study(
        F, shaped.rippled(F, 0.01, delay_ns * 1e-9), correlation=shaped.HANN**2
    )
    assert ratio(smooth, single) < 0.4 and covered(in_u) > 0.9
    assert float(model.notes[-1].split("a delay of ")[1].split()[0]) == pytest.approx(delay_ns, abs=2)


@pytest.mark.parametrize(
    ("c", "at_hz", "name"),
    [
        (shaped.resonant(F), 137.03e6, "narrow detail (near 137"),
        (shaped.stepped(F), 161e6, "a step (near 16"),
    ],
    ids=["resonance", "step"],
)
def test_a_narrow_feature_keeps_its_single_channels_and_the_rest_is_smoothed(c, at_hz, name):
    smooth, single, in_u, model = study(F, c, 2, correlation=shaped.HANN**2)
    at, near = np.abs(F - at_hz) < 0.1e6, np.abs(F - at_hz) < 3e6
    assert np.array_equal(smooth[:, at], single[:, at])
    assert ratio(smooth[:, near], single[:, near]) < 1 and covered(in_u[:, near]) > 0.9
    assert ratio(smooth, single) < 0.25 and name in model.notes[-1]


def test_detail_that_no_curve_follows_is_kept():
    f, rng = shaped.band(256), np.random.default_rng(1)
    rough = 1 + 0.007 * (rng.normal(size=256) + 1j * rng.normal(size=256))
    smooth, single, in_u, _ = study(f, shaped.in_output_2(f, rough))
    assert ratio(smooth, single) < 1 and covered(in_u[..., -2:]) > 0.9


def test_channels_that_share_much_noise_are_not_taken_for_independent():
    smooth, single, in_u, _ = study(F, shaped.smooth(F), correlation=0.9 ** np.arange(12) ** 2)
    assert ratio(smooth, single) < 0.4 and covered(in_u) > 0.9
    assert Neighbours().sharing == pytest.approx(CHANNEL_CORRELATION, abs=0.02)


@pytest.mark.parametrize(
    "f", [np.geomspace(100e6, 200e6, 400), np.r_[F[:200], F[-200:]]], ids=["logarithmic", "gap"]
)
def test_an_uneven_grid(f):
    smooth, single, in_u, _ = study(f, shaped.rippled(f, 0.01, 400e-9))
    assert ratio(smooth, single) < 0.3 and covered(in_u) > 0.9


def test_the_solvers_choice_of_a_real_element_may_change_across_the_band():
    f = shaped.band(256)
    c = shaped.smooth(f, synthetic.receiver(-30)[:, ::-1])
    smooth, single, _, model = study(f, c)
    is_c11 = model.single_channels.c[:, 0, 0].imag == 0
    assert 0.1 < is_c11.mean() < 0.9 and np.array_equal(model.c[:, 0, 0].imag == 0, is_c11)
    assert ratio(smooth, single) < 0.4 and np.isfinite(model.c_std).all()


def test_the_solvers_bias_is_in_the_budget_only_where_it_could_show():
    f = shaped.band(512)
    groups = [{line.group for line in study(f, shaped.smooth(f), n=n)[3].systematics} for n in (300, 1e6)]
    assert groups == [{"smoothing"}, set()]


def test_flagged_channels_stay_as_they_are_and_do_not_bend_the_curve():
    f, index = shaped.band(256), np.arange(256)
    c, wrong, missing = shaped.smooth(f), (index >= 100) & (index < 140), index % 17 == 0
    single = solve_fit(shaped.table(f, c, np.random.default_rng(2)))
    single = replace(single, c=single.c * np.where(wrong, 1.01, 1)[:, None, None])
    single = single.flagged("poor fit: a test", wrong).without("missing data: a test", missing)
    model = smooth_calibration(single)
    assert np.array_equal(model.c[wrong], single.c[wrong], equal_nan=True)
    assert model.flags == single.flags and np.array_equal(model.trusted, single.trusted)
    assert np.array_equal(model.solved, single.solved)
    assert np.array_equal(model.noise, single.noise, equal_nan=True)
    assert np.allclose(model.noise_std, single.noise_std, equal_nan=True)
    assert covered(shaped.errors_in_u(model, c)[model.trusted]) > 0.9
    assert np.array_equal(model.unsmoothed.c, single.c, equal_nan=True)


def test_a_voltmeters_absolute_phase_is_kept():
    f, rng, std = shaped.band(128), np.random.default_rng(6), 0.003
    c = shaped.smooth(f) * np.exp(-2j * np.pi * f * 150e-9)[:, None, None]
    single = replace(
        solve_fit(synthetic.table(c, channels=128)),
        frequency_hz=f,
        c=c + std * (rng.normal(size=c.shape) + 1j * rng.normal(size=c.shape)),
        random_covariance=np.tile(std**2 * np.eye(12), (128, 1, 1)),
    )
    assert np.linalg.norm(smooth_calibration(single).c - c) < 0.4 * np.linalg.norm(single.c - c)


def test_what_a_method_fixes_stays_fixed():
    f = shaped.band(64)
    table = shaped.table(f, shaped.smooth(f), np.random.default_rng(3))
    diode = smooth_calibration(solve_diode(table, "both", "off"))
    assert diode.single_channels and not diode.c[:, [0, 1], [1, 0]].any() and not diode.c[:, 0, 0].imag.any()
    whitened = smooth_calibration(solve_unpolarized(table, "off"))
    assert whitened.single_channels and np.allclose(whitened.c[:, :, 1], [0, 1], atol=1e-12)


@pytest.mark.parametrize("channels", [1, 15])
def test_too_few_channels_are_left_alone_with_a_note(channels):
    single = solve_fit(synthetic.table(synthetic.receiver(), channels=channels, rng=np.random.default_rng(4)))
    model = smooth_calibration(single)
    assert model.single_channels is None and np.array_equal(model.c, single.c)
    assert (
        f"not smoothed: that needs 16 trusted channels with noise of their own, and there are {channels}"
        in model.notes[-1]
    )


def test_what_cannot_be_smoothed_is_refused():
    table = synthetic.table(synthetic.receiver(), channels=32, rng=np.random.default_rng(5))
    single = solve_fit(table)
    levels = {str(level): synthetic.injection((1, 1), level) for level in (0, 100, 1000)}
    for calibration, cause in (
        (smooth_calibration(single), "already smoothed"),
        (interpolate(single, single.frequency_hz), "or interpolated"),
        (replace(single, random_covariance=np.nan * single.random_covariance), "a column n or repeats"),
        (solve_noise(synthetic.table(synthetic.receiver(), levels, channels=32)), "no c to smooth"),
    ):
        with pytest.raises(InputError, match=cause):
            smooth_calibration(calibration)


@pytest.mark.parametrize("name", ["gbt_acs_695MHz_diode", "gbt_acs_725MHz_diode"])
def test_half_of_a_real_diodes_integrations_predict_the_other_half(shared_data, name):
    path = shared_data / "spectra" / f"{name}.npz"
    smooth, other = diode_halves.solve_half(path, 0, True), diode_halves.solve_half(path, 1, False)
    for quantity in ("phase_balance", "gain_balance"):
        by_single, by_smooth, within = diode_halves.prediction(smooth.unsmoothed, smooth, other, quantity)
        # With equal noise in both halves, even the true c would miss by 1/√2 of what single channels do.
        assert by_smooth / by_single == pytest.approx(0.5**0.5, rel=0.1)
        assert within > 0.93


@pytest.mark.parametrize(
    ("level", "scatter_db", "free_levels"), [(1e4, 0, False), (1e4, 0, True), (10, 0.3, True)]
)
def test_noise_in_the_common_gain_neither_becomes_cross_polarization_nor_prevents_smoothing(
    level, scatter_db, free_levels
):
    f, rng = shaped.band(256), np.random.default_rng(0)
    c, waves = shaped.smooth(f, synthetic.HYBRID), ([1, 0], [0, 1], [0.6, 0.8], [0.6, 0.8j], [0.8, -0.6])
    stated = {"off": np.zeros((2, 2))} | {str(w): level * np.outer(w, np.conj(w)) for w in waves}
    states = []
    for name, j in stated.items():
        actual = j * 10 ** rng.normal(0, scatter_db / 10, (len(f), 1, 1))
        shown = synthetic.average((c @ actual @ synthetic.dagger(c) + np.eye(2))[None], 1e4, rng)
        states.append(State(name, shown, np.full((1, len(f)), 1e4), np.broadcast_to(j + 0j, c.shape)))
    single = solve_fit(CaptureTable(f, tuple(states)), free_levels=free_levels)
    model = smooth_calibration(single)
    assert shaped.leak(model, c) < 0.2 * shaped.leak(single, c)
    assert covered(rotating.polarization_errors(model, c)) > 0.9


def test_a_weak_step_is_mostly_found_and_the_note_says_what_can_hide():
    c = shaped.stepped(F, 0.013)
    _, _, in_u, model = study(F, c, 4, correlation=shaped.HANN**2)
    assert covered(in_u[:, np.abs(F - 161e6) < 1e6, -2:]) > 0.8
    narrow, step = map(float, re.findall(r"under about ([\d.]+) %", model.notes[-1]))
    errors = (model.unsmoothed.c - synthetic.aligned(c, model.c)) / np.linalg.norm(c, axis=-1, keepdims=True)
    noise_percent = 100 * synthetic.parts(errors).std(axis=0).max()
    assert (narrow, step) == pytest.approx((5 * noise_percent, 2 * noise_percent), rel=0.15)
