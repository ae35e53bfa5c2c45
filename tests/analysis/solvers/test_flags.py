"""The calibration judges itself: each fault is named, and spoils only its own channel."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import CaptureTable, Influence, solve_fit, solve_noise

from support.chance import most_events
from support.synthetic import NOISE, STANDARD, aligned, injection, receiver, table

LEVELS = {**STANDARD, **{f"{db} dB": STANDARD["both"] * 10 ** (-db / 10) for db in (3, 5, 10)}}


def captures(injections=STANDARD, c=None, **options):
    options = {"channels": 24, "repeats": 6, "rng": np.random.default_rng(1), **options}
    return table(receiver() if c is None else c, injections, **options)


def kinds(calibration):
    return [{reason.split(":")[0] for reason in reasons} for reasons in calibration.flags]


def is_right(calibration, channels=slice(None)):
    error = np.abs(calibration.c - aligned(receiver(), np.nan_to_num(calibration.c)))
    return (error < 5 * np.abs(calibration.c_std))[channels].all()


def test_a_sound_table_has_no_flags():
    calibration = solve_fit(captures(LEVELS, channels=500))
    assert not calibration.flag_counts()
    assert [round(level.stated_db) for level in calibration.levels] == [-10, -5, -3]


def test_a_nan_spoils_nothing_else():
    clean, damaged = captures(), captures()
    damaged.state("both").measured[2, 5] = np.nan
    damaged.state("input2").measured[:, 9] = np.nan
    calibration, others = solve_fit(damaged), ~np.isin(np.arange(24), [5, 9])
    np.testing.assert_allclose(calibration.c[others], solve_fit(clean).c[others], rtol=1e-9)
    assert is_right(calibration, 5)
    assert calibration.flags[9] == ("missing data: this channel lacks input 2 alone",)
    assert np.isnan(calibration.c[9]).all()


@pytest.mark.parametrize("repeats", [3, 4, 12])
def test_a_burst_in_one_repeat_is_left_out(repeats):
    damaged = captures(repeats=repeats)
    damaged.state("input1").measured[1, 7] += injection((1, 0.5j), 5000)
    calibration = solve_fit(damaged)
    assert kinds(calibration) == [{"interference"} if channel == 7 else set() for channel in range(24)]
    assert calibration.trusted.all()
    assert is_right(calibration)
    assert np.abs(calibration.c_std[7]).max() < 1.5 * np.abs(calibration.c_std[6]).max()


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_burst_that_cannot_be_left_out_costs_its_channel_the_trust(repeats):
    damaged = captures(repeats=repeats)
    damaged.state("input1").measured[0, 7] += injection((1, 0.5j), 5000)
    calibration = solve_fit(damaged)
    assert np.flatnonzero(~calibration.trusted).tolist() == [7]
    assert is_right(calibration, calibration.trusted)


def test_steady_interference_is_flagged_and_leaves_c_right():
    damaged = captures()
    for state in damaged.states:
        state.measured[:, 11] += injection((1, 0.5j), 800)
    calibration = solve_fit(damaged)
    assert kinds(calibration) == [{"interference"} if channel == 11 else set() for channel in range(24)]
    assert is_right(calibration)


@pytest.mark.parametrize(("clipped", "trusted"), [([0, 0, 0.05, 0, 0, 0], True), ([0.05] * 6, False)])
def test_clipped_repeats_are_left_out_unless_all_are(clipped, trusted):
    whole = captures()
    both = whole.state("both")
    both.measured[np.array(clipped) > 0] *= 0.99
    states = (*whole.states[:-1], replace(both, clipped=np.array(clipped)))
    calibration = solve_fit(CaptureTable(whole.frequency_hz, states))
    assert all("clipping" in kind for kind in kinds(calibration))
    assert calibration.trusted.all() == calibration.trusted.any() == trusted


@pytest.mark.parametrize("level", [0.01, 1, 4])
def test_a_weak_injection_is_named(level):
    calibration = solve_fit(captures({name: j * level / 3000 for name, j in STANDARD.items()}, channels=200))
    assert all("weak injection" in kind for kind in kinds(calibration))
    assert not calibration.trusted.any()


@pytest.mark.parametrize("c", [[[1, 0.5j], [0.8, 0.4j]], [[1, 0.05], [0, 0]], [[1, 0], [0.05, 0]]])
@pytest.mark.parametrize("level", [100, 3000])
def test_a_singular_c_has_no_solution(c, level):
    injections = {name: j * level / 3000 for name, j in STANDARD.items()}
    calibration = solve_fit(captures(injections, np.array(c), channels=3000))
    assert not calibration.trusted.any()
    assert calibration.solved.mean() < 0.01
    assert np.mean([kind == {"singular c"} for kind in kinds(calibration)]) > 0.99


@pytest.mark.parametrize("level", [8, 15, 30])
def test_unequal_gains_and_a_weak_injection_are_no_singular_c(level):
    injections = {name: j * level / 3000 for name, j in STANDARD.items()}
    calibration = solve_fit(captures(injections, np.diag([1, 0.3]) @ receiver(), channels=3000))
    assert not calibration.trusted.any()
    assert (
        np.mean(["weak injection" in kind and "singular c" not in kind for kind in kinds(calibration)]) > 0.99
    )


def test_a_wrong_attenuator_step_is_named_with_its_size():
    damaged = captures(LEVELS, actual={"5 dB": LEVELS["5 dB"] * 10**0.03})
    for calibration in (solve_fit(damaged), solve_noise(damaged)):
        assert any("wrong attenuator step: '5 dB' reads +0.3" in reason for reason in calibration.flags[0])
        assert not calibration.trusted.any()


def test_a_step_error_within_its_declared_uncertainty_is_no_fault():
    damaged = captures(LEVELS, actual={"5 dB": LEVELS["5 dB"] * 10**0.03})
    declared = Influence("attenuator", "5 dB", {"5 dB": np.tile(LEVELS["5 dB"] * 0.046, (24, 1, 1))})
    calibration = solve_fit(damaged, [declared])
    assert not calibration.flag_counts()
    assert is_right(calibration)


def test_compression_is_named():
    damaged = captures(LEVELS)
    for state in damaged.states:
        gain = 1 - 1e-5 * np.diagonal(state.measured, axis1=2, axis2=3).real
        state.measured[...] *= gain[..., :, None] * gain[..., None, :]
    calibration = solve_fit(damaged)
    assert all("compression" in kind for kind in kinds(calibration))
    assert not calibration.trusted.any()


@pytest.mark.parametrize(("degrees", "trusted"), [(1.5, True), (10, False)])
def test_drift_is_named_with_its_size(degrees, trusted):
    damaged = captures()
    gain = np.stack([np.ones(6), np.exp(1j * np.radians(np.linspace(-0.5, 0.5, 6) * degrees))], axis=-1)
    for state in damaged.states:
        state.measured[...] *= (gain[:, :, None] * gain[:, None].conj())[:, None]
    calibration = solve_fit(damaged)
    (reason,) = (reason for reason in calibration.flags[0] if reason.startswith("drift"))
    assert float(reason.split("phase ")[1].split("°")[0]) == pytest.approx(degrees, rel=0.1)
    assert calibration.trusted.all() == trusted


def test_a_switch_that_sticks_half_way_is_not_trusted():
    damaged = captures()
    damaged.state("both").measured[3:] = damaged.state("input1").measured[3:]
    assert not solve_fit(damaged).trusted.any()


def test_one_unsteady_state_does_not_excuse_the_misfit_of_another():
    damaged = captures(LEVELS, repeats=2, n=1e4, actual={"input2": STANDARD["off"]})
    damaged.state("input1").measured[0, :, 0, 0] *= 1.08
    assert not solve_fit(damaged).trusted.any()


@pytest.mark.parametrize("repeats", [2, 4])
def test_few_repeats_raise_false_alarms_no_more_often_than_the_checks_are_set_to(repeats):
    """The test for scatter is set to 1e-3 a table, and to 1e-4 for each of 12 parameters over the band.

    The other checks ask for over four standard deviations, and are allowed 3e-4 together.
    """
    rng, tables, rate = np.random.default_rng(2), 60, 1e-3 + 12 * 1e-4 + 3e-4
    results = [solve_fit(captures(LEVELS, repeats=repeats, n=1e4, rng=rng)) for _ in range(tables)]
    alarms = sum(bool(result.flag_counts()) or result.scatter_covariance.any() for result in results)
    assert alarms <= most_events(tables, rate)


def test_a_wrong_injection_is_a_poor_fit():
    calibration = solve_fit(captures(actual={"both": STANDARD["both"] * 1.1}))
    assert all("poor fit" in kind for kind in kinds(calibration))


def test_step_a_with_two_levels_is_tylers_formula():
    two = captures({"low": STANDARD["both"] / 4, "high": STANDARD["both"]}, repeats=1, channels=2000)
    calibration, k = solve_noise(two), 4
    expected = (two.state("high").measured[0] - k * two.state("low").measured[0]) / (1 - k)
    np.testing.assert_allclose(calibration.noise, expected, rtol=1e-9)
    assert np.isnan(calibration.c).all()
    assert np.std(calibration.noise[:, 0, 0].real - NOISE[0, 0].real) == pytest.approx(
        np.mean(calibration.noise_std[:, 0, 0].real), rel=0.05
    )
