"""Judging a calibration against limits, under each decision rule."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import Limit, figure, interpolate, judge, solve_fit, solve_noise

from support.synthetic import receiver, table

# In expanded uncertainties U = 2 u, as in the manual. ISO 14253-1 asks for 95 % on one side, or 1.65 u.
GUARD_BANDS = {"ilac-g8": 1, "iso-14253": 1.65 / 2, "three-sigma": 3 / 2, "six-sigma": 6 / 2}


def outcomes(side, margins, *rule):
    """Of limits that the phase balance is inside by each margin, in expanded uncertainties."""
    calibration = solve_fit(table(receiver()))
    balance = figure(calibration, "phase_balance")
    expanded, outwards = 2 * balance.std[0], {"minimum": -1, "maximum": 1}[side]
    limits = [Limit("phase_balance", **{side: balance.value[0] + outwards * m * expanded}) for m in margins]
    judgements = judge(calibration, limits, *rule)
    assert [each.expanded_uncertainty for each in judgements] == pytest.approx([expanded] * len(margins))
    return [each.outcome for each in judgements]


@pytest.mark.parametrize("side", ["minimum", "maximum"])
@pytest.mark.parametrize(("rule", "guard"), GUARD_BANDS.items())
def test_the_outcome_changes_at_the_limit_and_at_one_guard_band_on_each_side(rule, guard, side):
    margins = [edge + step for edge in (guard, 0, -guard) for step in (0.01, -0.01)]
    expected = ["pass", *["conditional pass"] * 2, *["conditional fail"] * 2, "fail"]
    assert outcomes(side, margins, rule) == expected


@pytest.mark.parametrize("side", ["minimum", "maximum"])
def test_simple_acceptance_has_no_guard_band(side):
    assert outcomes(side, [0.001, -0.001], "simple") == ["pass", "fail"]


def test_the_default_guard_band_is_the_expanded_uncertainty():
    assert outcomes("maximum", [1.01, 0.99]) == ["pass", "conditional pass"]


@pytest.mark.parametrize("rule", [*GUARD_BANDS, "simple"])
def test_a_channel_that_is_not_trusted_keeps_a_limit_from_passing_outright(rule):
    def outcome(c, untrusted):
        calibration = solve_fit(table(c, channels=9, n=1e8))
        calibration = replace(calibration, trusted=~np.isin(np.arange(9), untrusted))
        return judge(calibration, [Limit("isolation", minimum=20)], rule)[0].outcome

    sound = np.tile(receiver(-30), (9, 1, 1))
    leaky = sound.copy()
    leaky[6, 0, 1] *= 10
    assert outcome(sound, untrusted=[]) == "pass"
    assert outcome(sound, untrusted=[6]) == "conditional pass"
    assert outcome(leaky, untrusted=[6]) != "pass"
    assert outcome(leaky, untrusted=[0, 1, 2, 3]) == "fail"


def test_a_limit_is_judged_at_its_worst_channel_and_only_in_its_band():
    c = np.tile(receiver(-30), (9, 1, 1))
    c[6, 0, 1] *= 10
    calibration, f = solve_fit(table(c, channels=9, n=1e8)), 130e6 + 1e4 * np.arange(9)
    worst, other = judge(calibration, [Limit("isolation", minimum=20)])
    assert (worst.outcome, worst.frequency_hz, worst.value, other.outcome) == (
        "fail",
        f[6],
        pytest.approx(10),
        "pass",
    )
    assert judge(calibration, [Limit("isolation", 20, band_hz=(f[0], f[5]))])[0].outcome == "pass"
    assert judge(calibration, [Limit("isolation", 20, band_hz=(f[0], 140e6))])[0].outcome == "not judged"


def test_a_phase_limit_wraps_round_180_degrees():
    calibration = solve_fit(table(np.diag([1, np.exp(1j * np.radians(175))]), n=1e8))
    outcomes = [
        judge(calibration, [Limit("phase_balance", *ends)])[0].outcome
        for ends in ((170, 190), (-190, -170), (160, 180))
    ]
    assert outcomes == ["pass", "pass", "fail"]


def test_a_limit_does_not_pass_on_what_was_not_measured():
    calibration, f = solve_fit(table(receiver(), channels=10, n=1e8)), 130e6 + 1e4 * np.arange(10)
    mostly_hidden = calibration.flagged("poor fit: for the test", np.arange(10) > 6)
    two_points, wide = interpolate(calibration, f[[0, 9]]), (f[0] - 8e4, f[9] + 8e4)
    change = Limit("gain", -1, 1, change=True)
    cases = [
        judge(mostly_hidden, [Limit("gain", -10)]),
        judge(two_points, [Limit("gain", -10, band_hz=wide)]),
        judge(solve_noise(table(receiver())), [change]),
        judge(replace(calibration, method="vvm"), [change], baseline=calibration),
    ]
    assert [judgement.outcome for (judgement,) in cases] == ["not judged"] * 4
