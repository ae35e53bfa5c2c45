"""Applying a calibration, and the figures that follow from one."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    CaptureTable,
    InputError,
    State,
    apply_calibration,
    correlate,
    figure,
    figure_change,
    interpolate,
    solve_fit,
    solve_unpolarized,
)
from polbench.analysis.solution.load_noise import at_terminals

from support.chance import rms_range
from support.synthetic import HYBRID, NOISE, STANDARD, dagger, influence, injection, receiver, table


def wave(dop):
    """I = 3000, with Q : U : V = −0.28 : 0 : −0.96, since input 2 leads and that is left-hand."""
    return (1 - dop) * 1500 * np.eye(2) + dop * injection((0.6, 0.8j))


@pytest.mark.parametrize("off", [None, "off"])
@pytest.mark.parametrize("dop", [0, 0.01, 0.5, 1])
def test_intervals_on_gamma_and_stokes_cover(dop, off):
    rng = np.random.default_rng(1)
    calibration = solve_fit(table(receiver(), channels=3000, rng=rng))
    sky = table(receiver(), {"sky": wave(dop), "off": STANDARD["off"]}, channels=3000, rng=rng)
    result = apply_calibration(calibration, sky, off)[0].columns()
    covered = ((result["dop_low"] <= dop) & (dop <= result["dop_high"])).mean()
    assert 0.935 < covered < (0.965 if dop >= 0.5 else 0.995)
    for name, truth in {"i": 3000, "q": -840 * dop, "u": 0, "v": -2880 * dop}.items():
        assert (np.abs(result[name] - truth) < 1.96 * result[f"{name}_std"]).mean() == pytest.approx(
            0.95, abs=0.015
        )
    if dop == 0.01:
        assert abs(result["dop_debiased"].mean() - dop) < 0.4 * abs(result["dop"].mean() - dop)
    if dop == 1:
        assert (result["dop"] > 1).mean() > 0.4
        for name, truth in {"angle": 90, "ellipticity": -np.degrees(np.arcsin(0.96)) / 2}.items():
            error = (result[f"{name}_deg"] - truth + 90) % 180 - 90
            assert np.std(error / result[f"{name}_std_deg"]) == pytest.approx(1, abs=0.05)


def test_an_uncertain_phase_turns_a_polarized_wave_but_does_not_shorten_it():
    phase = influence("phase", lambda state, j: 0.2 * j * [[0, 1j], [-1j, 0]], 1)
    calibration = solve_fit(table(receiver(), n=1e9), [phase])
    result = apply_calibration(calibration, table(receiver(), {"sky": wave(1)}, n=1e9))[0].columns()
    assert result["u_std"][0] == pytest.approx(0.2 * 2880, rel=1e-3)
    assert result["dop_debiased"][0] == pytest.approx(1, abs=1e-4)


def test_a_band_average_does_not_shrink_what_is_systematic():
    enr = influence("ENR", lambda state, j: 0.01 * j, 200)
    calibration = solve_fit(table(receiver(), channels=200), [enr])
    result = apply_calibration(calibration, table(receiver(), {"sky": wave(0.5)}, channels=200))[0]
    assert result.band_average().columns()["i_std"][0] == pytest.approx(0.01 * 3000, rel=0.01)


def correlated(injections, channels, rng):
    """A table from Gaussian voltages through the correlator, whose neighbouring channels share noise."""
    states = []
    for name, j in injections.items():
        mixing = np.linalg.cholesky(receiver() @ j @ dagger(receiver()) + NOISE) / np.sqrt(2)
        white = rng.standard_normal((200 * channels, 4), np.float32).view(np.complex64)
        spectrum = correlate(white @ mixing.T.astype(np.complex64), sample_rate_hz=1.0, fft_size=channels)
        n = np.broadcast_to(spectrum.n, (1, channels))
        states.append(State(name, spectrum.j[None], n, np.broadcast_to(j, (channels, 2, 2))))
    return CaptureTable(130e6 + 1e4 * np.arange(channels), tuple(states))


def test_band_averages_scatter_as_their_uncertainty_says():
    """Each of 256 bands is a trial. The bounds are ±15 %. Taking channels as independent is 41 % off."""
    rng, bands, width = np.random.default_rng(2), 256, 32
    calibration = solve_fit(correlated(STANDARD, bands * width, rng))
    (result,) = apply_calibration(calibration, correlated({"sky": wave(0.5)}, bands * width, rng))
    means = [result.band_average((f[0], f[-1])).columns() for f in result.frequency_hz.reshape(bands, width)]
    least, most = rms_range(bands - 1)
    for name in ("i", "q", "u", "v", "dop"):
        values, stated = np.array([(mean[name][0], mean[f"{name}_std"][0]) for mean in means]).T
        assert least < values.std(ddof=1) / np.sqrt(np.mean(stated**2)) < most, name


def test_an_antenna_in_place_of_the_loads_is_corrected_once_their_noise_is_allowed_for():
    """The calibration sees 296 K from each load. The antenna, of 400 K at each input, sees none of it."""
    c, antenna = receiver(), wave(0.1) * 800 / 3000
    loaded = solve_fit(table(c, n=1e9, noise=NOISE + 296 * c @ dagger(c)))
    loaded = replace(loaded, arrangement="loads", kelvin_per_unit=1.0, load_k=296.0)
    blank = 50 * np.eye(2)
    alone = apply_calibration(at_terminals(loaded), table(c, {"sky": antenna}, n=1e9))[0]
    on_off = apply_calibration(loaded, table(c, {"on": antenna + blank, "off": blank}, n=1e9), "off")[0]
    for result in (alone, on_off):
        assert (result.columns()["i"][0], result.columns()["dop"][0]) == pytest.approx((800, 0.1), rel=1e-5)


def delayed(frequency_hz, c=HYBRID):
    """Cables ahead of the receiver and behind it, which turn the phase 108° from one channel to the next."""
    turn = np.exp(
        -2j * np.pi * np.outer(frequency_hz - 130e6, [0, 1]) * np.array([30e-6, 8e-6])[:, None, None]
    )
    return turn[0][:, :, None] * c * turn[1][:, None, :]


@pytest.mark.parametrize("c", [HYBRID, receiver(), receiver(-90), receiver(-90)[::-1]])
def test_interpolation_takes_the_delay_out(c):
    own = 130e6 + 1e4 * np.arange(40)
    calibration = solve_fit(
        table(
            delayed(own, c), channels=40, n=1e9, noise=np.diag(np.diag(NOISE)), rng=np.random.default_rng(3)
        )
    )
    between = own[:-1] + 4e3
    sky = table(delayed(between, c), {"sky": wave(0.5)}, channels=39, noise=np.diag(np.diag(NOISE)))
    result = apply_calibration(calibration, CaptureTable(between, sky.states))[0]
    np.testing.assert_allclose(result.stokes, np.tile([3000, -420, 0, -1440], (39, 1)), atol=1)


def test_nothing_is_extrapolated_or_bridged():
    calibration = solve_fit(table(receiver(), channels=5))
    with pytest.raises(InputError, match="never extrapolated"):
        interpolate(calibration, calibration.frequency_hz + 1)
    holed = calibration.without("singular c: for the test", np.arange(5) == 2)
    here = interpolate(holed, 130e6 + 1e4 * np.array([1, 1.5, 2.5, 3]))
    assert here.solved.tolist() == here.trusted.tolist() == [True, False, False, True]


def test_figures_and_their_budget():
    enr = influence("ENR", lambda state, j: 0.02 * j, 1)
    calibration = replace(solve_fit(table(receiver(), n=1e8), [enr]), kelvin_per_unit=1.0, load_k=290.0)
    kappa, undo = np.linalg.cond(receiver()), np.linalg.inv(receiver())
    expected = {
        "gain_balance": 20 * np.log10(1 / 0.8),
        "phase_balance": -np.degrees(0.5),
        "isolation1": 25,
        "ixr": 20 * np.log10((kappa + 1) / (kappa - 1)),
        "noise_temperature2": (undo @ NOISE @ dagger(undo))[1, 1].real - 290,
    }
    assert {name: figure(calibration, name).value[0] for name in expected} == pytest.approx(expected)
    (name, std_db), *_ = figure(calibration, "gain").budget(calibration.trusted)
    assert (name, std_db) == ("ENR", pytest.approx(10 / np.log(10) * 0.02, rel=1e-3))
    assert figure(calibration, "gain_balance").budget(calibration.trusted)[0][0] == "noise"


def test_shared_systematics_cancel_in_a_change():
    enr = influence("ENR", lambda state, j: 0.05 * j, 1)
    before, after = (solve_fit(table(gain * receiver(), n=1e8), [enr]) for gain in (1, 1.01))
    same = {"source": {"characterisation": "a"}}
    shared = figure_change(replace(after, **same), replace(before, **same), "gain")
    assert shared.value[0] == pytest.approx(20 * np.log10(1.01))
    assert shared.std[0] < 0.002
    assert figure_change(after, before, "gain").std[0] == pytest.approx(
        np.sqrt(2) * 0.05 * 10 / np.log(10), rel=0.01
    )


def test_isolation_that_is_lost_in_the_noise_is_a_bound_and_not_a_mean():
    calibration = solve_fit(table(receiver(-80), channels=50, rng=np.random.default_rng(4)))
    isolation = figure(calibration, "isolation1")
    sign, bound_db = isolation.bound(calibration.trusted)
    assert sign == ">" and 45 < bound_db < 60
    assert np.isnan(isolation.band_mean(calibration.trusted)).all()
    assert figure(calibration, "gain").bound(calibration.trusted) is None


def test_a_wide_gap_is_not_trusted():
    calibration = solve_fit(table(receiver(), channels=30).select(np.r_[:5, 25:30]))
    assert interpolate(calibration, 130e6 + 1e4 * np.array([3.5, 4, 15])).trusted.tolist() == [
        True,
        True,
        False,
    ]


def test_gamma_is_not_averaged_over_axes_that_are_unknown():
    own = 130e6 + 1e4 * np.arange(40)
    sky = table(delayed(own), {"reference": wave(0), "source": wave(0.5)}, channels=40, noise=0 * NOISE)
    result = apply_calibration(solve_unpolarized(sky, "reference"), sky)[1]
    assert result.columns()["dop"] == pytest.approx([0.5] * 40)
    mean = result.band_average().columns()
    assert np.isnan(mean["dop"]) and np.isfinite(mean["i"])
    assert "γ is left blank" in result.band_average().flags[0][0]
    # What the blank keeps from the user: the mean of these Stokes vectors is far too short.
    assert replace(result, oriented=True).band_average().columns()["dop"] < 0.4


def test_at_the_terminals_n_and_its_uncertainty_are_the_preamplifiers():
    c, rng = receiver(), np.random.default_rng(5)
    loaded = solve_fit(table(c, channels=3000, noise=NOISE + 290 * c @ dagger(c), rng=rng))
    calibration = at_terminals(replace(loaded, kelvin_per_unit=1.0, load_k=290.0))
    pulls = (calibration.noise - NOISE).real / calibration.noise_std.real
    assert np.abs(pulls.mean(axis=0)).max() < 0.1
    assert pulls.std(axis=0).ravel() == pytest.approx([1] * 4, abs=0.05)
