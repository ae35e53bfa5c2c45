"""Fits whose levels are free, and fits that take N as zero."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import FlagKind, InputError, check_by_monte_carlo, solve_fit

from support import synthetic
from support.synthetic import HYBRID, NOISE, injection, leak_db, receiver

THREE, SIX = (0, 45, 90), (0, 30, 60, 90, 120, 150)


def linear(angles_deg, level=3000.0):
    return {f"{a} deg": injection([np.cos(np.radians(a)), np.sin(np.radians(a))], level) for a in angles_deg}


def scattered(c, angles_deg, rng, *, off, level=3000.0, scatter_db=0.3, channels=300, exact=False, **keys):
    stated = linear(angles_deg, level)
    gains = 10 ** (rng.normal(0, scatter_db, (len(stated), channels, 1, 1)) / 10)
    actual = {name: gain * j for (name, j), gain in zip(stated.items(), gains, strict=True)}
    actual |= keys.pop("actual", {})
    stated |= {"off": np.zeros((2, 2))} if off else {}
    return synthetic.table(c, stated, channels=channels, rng=None if exact else rng, actual=actual, **keys)


def without_n(table):
    return replace(table, states=tuple(replace(s, n=np.nan * s.n) for s in table.states))


@pytest.mark.parametrize("c", [receiver(), HYBRID @ receiver(), receiver()[::-1] * [[1], [1e3]]])
@pytest.mark.parametrize("scatter_db", [0.3, 4.0])
def test_three_tones_with_no_off_state_and_no_n_give_c_and_say_that_it_is_untested(c, scatter_db):
    rng = np.random.default_rng(1)
    keys = {"off": False, "scatter_db": scatter_db, "channels": 20, "exact": True, "noise": 0}
    found = solve_fit(without_n(scattered(c, THREE, rng, **keys)), free_levels=True, no_noise=True)
    assert found.trusted.all() and found.has_flag(FlagKind.UNTESTED).all()
    assert leak_db(found.c, c) < -100
    assert not found.noise.any() and found.reduced_chi2 is None and np.isnan(found.c_std).all()
    notes = " ".join(found.notes)
    assert "untested" in notes and "No uncertainty was evaluated" in notes and "taken as zero" in notes


def test_level_scatter_rejects_every_channel_unless_the_levels_are_free():
    c = receiver()
    table = scattered(c, SIX, np.random.default_rng(2), off=True, n=1e6, channels=600)
    assert solve_fit(table).trusted.mean() < 0.02
    found = solve_fit(table, free_levels=True)
    assert found.trusted.all() and not found.has_flag(FlagKind.UNTESTED).any()
    assert np.mean(found.reduced_chi2) == pytest.approx(1, abs=0.07)
    assert leak_db(found.c, c) < -65
    assert (synthetic.coverage(found, c) > 0.91).all()
    assert np.abs(found.noise - NOISE).max() < 6 * 540 / 1e3


def test_a_level_may_change_between_repeats_and_a_wrong_angle_still_shows():
    c, rng, stated = receiver(), np.random.default_rng(10), linear(SIX)
    gains = 10 ** rng.normal(0, 0.03, (len(SIX), 2, 1, 1, 1))

    def solve(sent):
        actual = {name: gain * j for name, gain, j in zip(stated, gains, sent.values(), strict=True)}
        keys = {"channels": 60, "repeats": 2, "n": 1e6, "rng": rng, "actual": actual}
        return solve_fit(synthetic.table(c, stated | {"off": np.zeros((2, 2))}, **keys), free_levels=True)

    found = solve(stated)
    assert found.trusted.all() and not any(found.flags) and leak_db(found.c, c) < -68
    assert np.mean(found.reduced_chi2) == pytest.approx(1, abs=0.2)
    assert solve(linear((0, 30.5, *SIX[2:]))).has_flag(FlagKind.POOR_FIT).all()


def test_free_levels_still_show_a_wrong_angle_where_there_are_more_than_three():
    wrong = {"30 deg": linear([32])["32 deg"]}
    table = scattered(receiver(), SIX, np.random.default_rng(3), off=True, n=1e6, channels=20, actual=wrong)
    assert solve_fit(table, free_levels=True).has_flag(FlagKind.POOR_FIT).all()
    tones = scattered(
        receiver(),
        SIX,
        np.random.default_rng(3),
        off=False,
        level=3e6,
        actual={"30 deg": 1e3 * wrong["30 deg"]},
        channels=20,
    )
    assert solve_fit(tones, free_levels=True, no_noise=True).has_flag(FlagKind.POOR_FIT).all()


@pytest.mark.parametrize("angles_deg", [THREE, SIX])
@pytest.mark.parametrize("free_levels", [False, True])
def test_the_noise_that_is_neglected_is_in_the_budget(angles_deg, free_levels):
    c, rng = receiver(), np.random.default_rng(4)
    table = scattered(c, angles_deg, rng, off=False, level=3e5, n=1e7, scatter_db=0.3 * free_levels)
    found = solve_fit(table, free_levels=free_levels, no_noise=True)
    assert found.trusted.all()
    assert (synthetic.coverage(found, c) > 0.9).all()
    assert leak_db(found.c, c) < 20 * np.log10(540 / 3e5)
    assert (np.abs(NOISE.diagonal()) < 2 * found.noise_std.diagonal(0, 1, 2).real).all()


def test_without_n_more_than_three_tones_take_their_uncertainty_from_the_residuals():
    c = receiver()
    table = without_n(scattered(c, SIX, np.random.default_rng(5), off=False, level=3e6, n=100))
    found = solve_fit(table, free_levels=True, no_noise=True)
    error, std = (found.c - synthetic.aligned(c, found.c))[:, 0, 1].real, found.c_std[:, 0, 1].real
    assert found.trusted.all() and 0.6 < np.sqrt(np.mean((error / std) ** 2)) < 1.2


def test_noise_that_is_not_small_cannot_be_neglected():
    table = scattered(receiver(), THREE, np.random.default_rng(6), off=False, level=1500, channels=10)
    found = solve_fit(table, free_levels=True, no_noise=True)
    assert not found.trusted.any() and "cannot be neglected" in " ".join(found.flag_counts())


def test_a_source_that_was_not_turned_between_two_of_three_states_is_not_trusted():
    unturned = {"45 deg": linear([0.1], 3e7)["0.1 deg"]}
    table = scattered(np.eye(2), THREE, np.random.default_rng(7), off=False, level=3e7, actual=unturned)
    assert not solve_fit(without_n(table), free_levels=True, no_noise=True).trusted.any()


def test_a_channel_that_lacks_a_state_is_solved_from_the_rest_or_says_what_it_lacks():
    table = scattered(receiver(), SIX, np.random.default_rng(8), off=True, channels=4, exact=True)
    lacking = {"0 deg": [1, 2], "30 deg": [1, 2], "60 deg": [1, 2], "90 deg": [2], "off": [3]}
    for name, channels in lacking.items():
        table.state(name).measured[:, channels] = np.nan
    found = solve_fit(table, free_levels=True)
    assert found.solved.tolist() == [True, True, False, False] and leak_db(found.c[:2], receiver()) < -100
    assert found.has_flag(FlagKind.UNTESTED).tolist() == [False, True, False, False]
    assert "the source off" in found.flags[3][0]


def test_what_cannot_be_solved_or_checked_is_refused_with_the_remedy():
    rng = np.random.default_rng(9)
    for keys in ({}, {"free_levels": True}):
        with pytest.raises(InputError, match="N can be neglected") as raised:
            solve_fit(scattered(receiver(), SIX, rng, off=False, channels=2), **keys)
        assert raised.value.arguments == ("no_noise",)
    with pytest.raises(InputError, match="Missing: both inputs coherently"):
        solve_fit(scattered(receiver(), (0, 90), rng, off=False, channels=2), free_levels=True, no_noise=True)
    table = scattered(receiver(), SIX, rng, off=True, channels=2)
    with pytest.raises(InputError, match="needs known levels"):
        check_by_monte_carlo(solve_fit(table, free_levels=True), table)
