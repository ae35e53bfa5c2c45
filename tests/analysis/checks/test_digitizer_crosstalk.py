"""Steps b and c with a digitizer between them: c_b = D c_c."""

import numpy as np
import pytest

from polbench.analysis import (
    Assessment,
    Influence,
    Readings,
    compare,
    figure,
    solve_diode,
    solve_fit,
    solve_voltmeter,
)
from polbench.analysis.checks.digitizer import as_digitized, diagonal_part, solve_digitizer_matrix
from polbench.reports.wording import crosstalk_in_comparison, measured_crosstalk

from support import synthetic

CHANNELS = 5
RECEIVERS = [
    synthetic.receiver(),
    synthetic.HYBRID,
    synthetic.receiver()[::-1],
    np.diag([1, 10]) @ synthetic.receiver(),
]


def digitizer(crosstalk_db, turn=1.0):
    leak = 10 ** (crosstalk_db / 20)
    return np.diag([1, 1.03 * np.exp(0.1j)]) @ np.array(
        [[1, leak * np.exp(1j * turn)], [leak * np.exp(-2j * turn), 1]]
    )


def captures(c, **options):
    return synthetic.table(c, **{"channels": CHANNELS, "n": 1e9, "rng": np.random.default_rng(1)} | options)


def step_c(c):
    at, output, fed, _ = np.array(list(np.ndindex(CHANNELS, 2, 2, 4))).T
    noise = [1e-5, 1e-5j] @ np.random.default_rng(2).normal(size=(2, at.size))
    return solve_voltmeter(
        Readings(130e6 + 1e4 * at, output, np.eye(2, dtype=complex)[fed], c[output, fed] + noise)
    )


def bypass(d, influences=(), **options):
    return solve_digitizer_matrix(captures(d, **options), ("input1", "input2", "both"), "off", influences)


def agreement(comparisons):
    return [comparison.agrees for comparison in comparisons]


@pytest.mark.parametrize("c", RECEIVERS)
@pytest.mark.parametrize("turn", [0.0, 1.0, 2.5])
def test_crosstalk_at_the_stated_level_is_allowed_for(c, turn):
    d = digitizer(-40, turn)
    b, gains = solve_fit(captures(d @ c)), solve_diode(captures(d), "both", "off")
    comparisons = compare(b, step_c(c), gains, crosstalk_db=-40)
    assert [item.median_error < 1 and item.crosstalk_db == -40 for item in comparisons] == [True] * 3
    assert not all(agreement(compare(b, step_c(c), gains)))


def test_more_than_the_stated_level_is_a_disagreement():
    c = synthetic.receiver()
    assert agreement(compare(solve_fit(captures(digitizer(-26) @ c)), step_c(c), crosstalk_db=-40)) == [
        False,
        False,
    ]


@pytest.mark.parametrize("c", RECEIVERS)
def test_a_measured_digitizer_is_removed_and_the_comparison_is_tight(c):
    d = digitizer(-20)
    b, matrix = solve_fit(captures(d @ c)), bypass(d, rng=np.random.default_rng(3))
    comparisons = compare(b, step_c(c), matrix, crosstalk_db=-40)
    assert agreement(comparisons) == [True] * 3
    assert comparisons[0].crosstalk_db is None
    slightly_wrong = np.array([[1, 0.003 * np.linalg.norm(c[0]) / np.linalg.norm(c[1])], [0, 1]]) @ c
    assert not compare(b, step_c(slightly_wrong), matrix, crosstalk_db=-40)[0].agrees
    seen = as_digitized(step_c(c), matrix)
    for name in ("isolation1", "isolation2", "gain_balance"):
        ring, line = figure(seen, name), figure(b, name)
        assert (np.abs(ring.value - line.value) < 4 * np.hypot(ring.std, line.std)).all()
        assert (ring.std < 0.05).all()


def test_the_matrix_has_an_honest_uncertainty_whatever_the_levels():
    d, weaker = digitizer(-30), {"input1": 0.8 * synthetic.STANDARD["input1"]}
    matrix = bypass(d, channels=2000, n=1e6, actual=weaker)
    assert synthetic.coverage(matrix, d) == pytest.approx(0.95, abs=0.02)
    diagonal = diagonal_part(matrix)
    assert (diagonal.method, diagonal.extent) == ("diode", "diagonal")
    assert synthetic.coverage(diagonal, d * np.eye(2)) == pytest.approx([0.95] * 3, abs=0.02)


def test_the_leakage_of_the_fixture_limits_the_measurement():
    leak = synthetic.injection((1, 0.01)) - synthetic.injection((1, -0.01))
    influence = Influence("fixture", "leak", {"input1": np.tile(leak / 2, (CHANNELS, 1, 1))})
    matrix = bypass(np.eye(2), [influence], actual={"input1": synthetic.injection((1, 0.01))})
    assert matrix.c_std[:, 1, 0].real == pytest.approx(0.01, rel=0.01)
    assert "crosstalk is under" in measured_crosstalk(Assessment(None, digitizer_matrix=matrix))


@pytest.mark.parametrize("arrives", [(0.7, 0.7), (0, 1), (0, 0)])
def test_a_switch_that_sticks_in_the_bypass_is_not_taken_for_crosstalk(arrives):
    c, d = synthetic.receiver(), digitizer(-40)
    matrix = bypass(d, actual={"input1": synthetic.injection(arrives)})
    result = Assessment(
        None,
        comparisons=compare(solve_fit(captures(d @ c)), step_c(c), matrix, crosstalk_db=-40),
        digitizer_matrix=matrix,
    )
    assert "could not be measured" in measured_crosstalk(result)
    assert "allows for −40 dB" in crosstalk_in_comparison(result)
    assert agreement(result.comparisons) == [True, True]
