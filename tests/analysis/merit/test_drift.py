"""Drift, steps and the recalibration interval, on series whose truth is known."""

import numpy as np
import pytest

from polbench.analysis.merit.drift import find_drift, recalibration_interval

NOISE = 0.01


def series(rng, runs=60, rate=0.0, coefficient=0.0, noise=NOISE):
    days = 20_000 + np.cumsum(rng.uniform(0.5, 1.5, runs))
    kelvins = 295 + 3 * np.sin(days / 3) + rng.normal(size=runs)
    values = 2 + rate * (days - days[0]) + coefficient * (kelvins - 295) + noise * rng.normal(size=runs)
    return days, values, np.full(runs, NOISE), kelvins


@pytest.mark.parametrize(("runs", "noise"), [(8, 5 * NOISE), (40, NOISE), (40, 5 * NOISE)])
def test_intervals_on_the_slopes_cover_the_truth(runs, noise):
    rng = np.random.default_rng(0)
    drifts = [find_drift(*series(rng, runs, 0.004, -0.03, noise)) for _ in range(300)]
    rate = np.array([(d.per_day - 0.004) / d.per_day_std / d.coverage_factor for d in drifts])
    coefficient = np.array([(d.per_kelvin + 0.03) / d.per_kelvin_std / d.coverage_factor for d in drifts])
    for error in (rate, coefficient):
        assert np.mean(np.abs(error) < 1) > 0.92
        assert error.std() > 0.35  # not covered by being far too wide


SMOOTH = {
    "noise": lambda t, rng: 0 * t,
    "understated noise": lambda t, rng: 10 * NOISE * rng.normal(size=t.size),
    "ageing": lambda t, rng: 2 * np.exp(-3 * t),
    "seasons with no thermometer": lambda t, rng: np.sin(9 * t),
    "random walk": lambda t, rng: np.cumsum(5 * NOISE * rng.normal(size=t.size)),
}


@pytest.mark.parametrize("runs", [7, 15, 60])
@pytest.mark.parametrize("shape", SMOOTH)
def test_smooth_change_is_not_a_step(shape, runs):
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(60):
        days, values, std, kelvins = series(rng, runs, 0.05, 0.1)
        extra = SMOOTH[shape]((days - days[0]) / np.ptp(days), rng)
        alarms += bool(find_drift(days, values + extra, std, kelvins).steps)
    assert alarms <= 1


def test_a_long_gap_in_a_steady_drift_is_not_a_step():
    days, values, std, kelvins = series(np.random.default_rng(2), 200, 0.02)
    keep = np.r_[:20, 180:200]
    assert not find_drift(days[keep], values[keep], std[keep], kelvins[keep]).steps


def test_steps_are_found_and_do_not_bend_the_slopes():
    days, values, std, kelvins = series(np.random.default_rng(3), 60, 0.004, 0.03)
    for index, size in ((15, 0.2), (30, -3.0), (45, 0.2)):
        values[index:] += size
    drift = find_drift(days, values, std, kelvins)
    assert [step.index for step in drift.steps] == [15, 30, 45]
    assert [step.size for step in drift.steps] == pytest.approx([0.2, -3.0, 0.2], abs=2 * NOISE)
    assert drift.per_day == pytest.approx(0.004, abs=0.001)
    assert drift.per_kelvin == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize("index", [1, 2, 30, 58])
def test_one_wild_run_is_left_out_and_is_no_step(index):
    days, values, std, kelvins = series(np.random.default_rng(4), 60, 0.004)
    values[index] += 5
    drift = find_drift(days, values, std, kelvins)
    assert not drift.steps
    assert np.flatnonzero(np.isnan(drift.fitted)).tolist() == [index]
    assert drift.per_day == pytest.approx(0.004, abs=0.0003)


def test_a_few_runs_show_a_large_step_and_a_smaller_one_where_it_is_expected():
    rng, found = np.random.default_rng(13), np.zeros(3)
    for _ in range(50):
        days, values, std, kelvins = series(rng, 8, 0.01, 0.02)
        for case, (size, expected) in enumerate(((30, ()), (10, ()), (10, [4]))):
            stepped = values + size * NOISE * (np.arange(8) >= 4)
            steps = find_drift(days, stepped, std, kelvins, expected=expected).steps
            found[case] += [step.index for step in steps] == [4]
    assert found[0] > 40
    assert found[2] > 25 > found[1]


def test_a_jump_in_the_last_run_is_reported():
    days, values, std, kelvins = series(np.random.default_rng(5))
    values[-1] += 1
    assert [step.index for step in find_drift(days, values, std, kelvins).steps] == [59]


def test_a_phase_is_unwrapped_even_past_a_run_that_is_half_a_turn_out():
    days, values, std, kelvins = series(np.random.default_rng(6), 60, 12.0)
    values[20] += 180
    drift = find_drift(days, (values + 180) % 360 - 180, std, kelvins, phase=True)
    assert not drift.steps
    assert drift.per_day == pytest.approx(12, abs=0.001)


def test_temperature_that_cannot_be_told_from_time_gets_no_coefficient():
    days, values, std, _ = series(np.random.default_rng(7), 20, 0.01)
    for kelvins in (np.full(20, 295.0), np.full(20, np.nan), 290 + 0.1 * (days - days[0])):
        drift = find_drift(days, values, std, kelvins)
        assert np.isnan(drift.per_kelvin)
        assert drift.per_day == pytest.approx(0.01, abs=0.002)


def test_missing_values_and_uncertainties_are_borne():
    days, values, std, kelvins = series(np.random.default_rng(8), 40, 0.01, 0.05)
    values[[0, 7]], kelvins[9] = np.nan, np.nan
    values[20:] += 1
    drift = find_drift(days, values, np.nan * std, kelvins)
    assert [step.index for step in drift.steps] == [20]
    assert drift.per_day == pytest.approx(0.01, abs=3 * drift.per_day_std)
    assert drift.per_day_std < 0.001


def test_the_interval_is_a_little_short_of_tolerance_over_rate():
    drift = find_drift(*series(np.random.default_rng(9), 100, 0.005, 0.05))
    interval = recalibration_interval(drift, 0.15)
    # Two runs differ by √2 times the noise, and twice that comes off the tolerance.
    assert interval.days == pytest.approx((0.15 - 2 * 2**0.5 * NOISE) / 0.005, rel=0.1)
    assert interval.kelvins == pytest.approx(3, rel=0.05)


def test_advice_on_temperature_errs_on_the_safe_side_and_stays_near_the_record():
    rng = np.random.default_rng(14)
    drifts = [find_drift(*series(rng, 10, 0, 0.015)) for _ in range(60)]
    advised = np.array([recalibration_interval(drift, 0.15).kelvins or 0 for drift in drifts])
    assert np.mean(advised > 0.15 / 0.015) < 0.1 and np.median(advised) > 5
    assert recalibration_interval(drifts[0], 100).kelvins == pytest.approx(
        3 * np.ptp(drifts[0].temperature_k)
    )


def test_the_interval_holds_for_a_random_walk():
    rng = np.random.default_rng(10)
    days, values = np.arange(2000.0), np.cumsum(0.02 * rng.normal(size=2000))
    interval = recalibration_interval(find_drift(days, values, np.full(2000, 1e-4), np.nan * days), 0.15)
    assert interval.days == pytest.approx((0.15 / (2 * 0.02)) ** 2, rel=0.35)


def test_a_steady_receiver_is_not_vouched_for_far_beyond_its_record():
    days, *rest = series(np.random.default_rng(11), 30)
    assert recalibration_interval(find_drift(days, *rest), 10).days == pytest.approx(3 * np.ptp(days))


@pytest.mark.parametrize(
    ("runs", "noise", "reason"), [(1, NOISE, "at least 3"), (2, NOISE, "at least 3"), (30, 0.2, "scatter")]
)
def test_no_interval_where_the_runs_cannot_say(runs, noise, reason):
    drift = find_drift(*series(np.random.default_rng(12), runs, noise=noise))
    interval = recalibration_interval(drift, 0.15)
    assert interval.days is None
    assert reason in interval.reason


def interval_with_steps(size, every, runs=60):
    days = np.arange(float(runs))
    values = size * (days // every) + NOISE * np.random.default_rng(15).normal(size=runs)
    drift = find_drift(days, values, np.full(runs, NOISE), np.nan * days, phase=True)
    assert len(drift.steps) == (runs - 1) // every
    return recalibration_interval(drift, 1.0)


def test_steps_beyond_the_tolerance_seldom_fall_within_the_interval():
    interval = interval_with_steps(5, every=10)
    # With a step every 10 days, 5 % of the intervals of half a day hold one.
    assert interval.days == pytest.approx(0.5, rel=0.5)
    assert "5 steps" in interval.reason


def test_small_steps_count_once_they_add_up_to_the_tolerance():
    assert 3 < interval_with_steps(0.4, every=10).days < 20  # the third, 20 days after the first, passes 1°


def test_a_single_step_limits_the_interval_to_the_record_only_if_it_is_large():
    assert interval_with_steps(5, every=40).days == 59
    assert interval_with_steps(0.4, every=40).days == 3 * 59
