"""The maximum-likelihood fit, against the Cramér–Rao bound and the truth that made the tables."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import CaptureTable, Influence, InputError, State, check_by_monte_carlo, solve_fit
from polbench.analysis.solution.load_noise import at_terminals

from support.synthetic import (
    HYBRID,
    NOISE,
    STANDARD,
    WAVES,
    aligned,
    coverage,
    cramer_rao,
    dagger,
    injection,
    receiver,
    rms_error,
    table,
)

RECEIVERS = {
    **{f"{db} dB": receiver(db) for db in (-10, -20, -30, -40, -50, -60)},
    "hybrid": HYBRID,
    "crossed": receiver(-70)[::-1],
    "ill-conditioned": np.array([[1, 0.9j], [0.9, 1j]]),
}


def random_receivers(rng, count):
    c = rng.normal(size=(count, 2, 2)) + 1j * rng.normal(size=(count, 2, 2))
    return c[np.linalg.cond(c) < 30]


def with_states(captures, change):
    return CaptureTable(captures.frequency_hz, tuple(change(state) for state in captures.states))


@pytest.mark.parametrize("name", RECEIVERS)
def test_the_error_reaches_the_cramer_rao_bound(name):
    c = RECEIVERS[name]
    calibration = solve_fit(table(c, channels=2000, rng=np.random.default_rng(1)))
    assert calibration.trusted.all()
    assert rms_error(calibration, c) / cramer_rao(c) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("repeats", [1, 12])
def test_intervals_cover_95_per_cent(repeats):
    calibration = solve_fit(table(receiver(), channels=8000, repeats=repeats, rng=np.random.default_rng(2)))
    assert coverage(calibration, receiver()) == pytest.approx([0.95] * 7, abs=0.01)
    assert np.mean(calibration.reduced_chi2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("common_to_a_round", [False, True])
def test_the_uncertainty_grows_with_gain_jitter(common_to_a_round):
    rng = np.random.default_rng(3)
    captures = table(receiver(), channels=2000, repeats=12, rng=rng, jitter=0 if common_to_a_round else 0.01)
    if common_to_a_round:
        gain = 1 + 0.01 * rng.normal(size=(12, 2000, 2))
        captures = with_states(
            captures, lambda s: replace(s, measured=s.measured * gain[..., None] * gain[..., None, :])
        )
    calibration = solve_fit(captures)
    assert coverage(calibration, receiver()).min() >= 0.92
    assert coverage(calibration, receiver())[0] < 0.975
    assert calibration.trusted.mean() > 0.99


@pytest.mark.parametrize("repeats", [1, 6])
def test_without_n_the_scatter_or_the_residuals_serve(repeats):
    captures = table(receiver(), channels=4000, repeats=repeats, rng=np.random.default_rng(4))
    calibration = solve_fit(with_states(captures, lambda s: replace(s, n=np.nan * s.n)))
    assert coverage(calibration, receiver()) == pytest.approx([0.95] * 7, abs=0.015)


def test_a_common_phase_goes_into_c11_or_else_c21():
    rng = np.random.default_rng(5)
    usual = solve_fit(table(receiver() * np.exp(2j), rng=rng)).c[0]
    crossed = solve_fit(table(np.array([[0, 1j], [-0.8, 0]]), rng=rng)).c[0]
    assert usual[0, 0].imag == 0 < usual[0, 0].real
    assert crossed[1, 0].imag == 0 < crossed[1, 0].real


INJECTION_SETS = {
    "standard": STANDARD,
    "circular in place of in-phase": {**STANDARD, "both": injection((0.7, 0.7j))},
    "two levels in place of off": {
        **{k: v for k, v in STANDARD.items() if k != "off"},
        "low": STANDARD["input1"] / 3,
    },
    "no single input": {"off": STANDARD["off"], **{f"s{k}": injection((0.8, 0.6 * 1j**k)) for k in range(3)}},
    "constant power": {
        f"s{k}": injection(w) for k, w in enumerate([(1, 0), (0, 1), (0.6, 0.8), (0.8, 0.6j)])
    },
    "with an unpolarized state": {**STANDARD, "input2": 1500 * np.eye(2)},
}


@pytest.mark.parametrize("name", INJECTION_SETS)
def test_any_c_comes_back_from_any_injections_that_determine_it(name):
    c = random_receivers(np.random.default_rng(6), 400)
    calibration = solve_fit(table(c, INJECTION_SETS[name], channels=len(c), n=1e9))
    assert calibration.trusted.all()
    assert np.abs(calibration.c - aligned(c, calibration.c)).max() < 1e-6
    assert np.abs(calibration.noise - NOISE).max() < 1e-2


def test_noisy_tables_of_any_c_find_the_right_maximum():
    rng = np.random.default_rng(7)
    c = random_receivers(rng, 3000)
    calibration = solve_fit(table(c, channels=len(c), rng=rng))
    error = np.abs(calibration.c - aligned(c, calibration.c))[calibration.solved]
    assert calibration.solved.mean() > 0.99
    assert (error < 6 * np.abs(calibration.c_std[calibration.solved])).all()


@pytest.mark.parametrize(("out", "into"), [(1e-18, 1e-20), (1e15, 1), (1, 1e12)])
def test_units_do_not_matter(out, into):
    c = np.diag([1, 1e-3]) @ receiver()
    captures = table(
        c, noise=NOISE * np.outer([1, 1e-3], [1, 1e-3]), channels=50, rng=np.random.default_rng(8)
    )
    scaled = with_states(
        captures, lambda s: replace(s, measured=s.measured * out, injected=s.injected * into)
    )
    np.testing.assert_allclose(solve_fit(scaled).c * np.sqrt(into / out), solve_fit(captures).c, rtol=1e-5)


def test_a_table_with_its_noise_already_subtracted_solves():
    calibration = solve_fit(table(receiver(), noise=0 * NOISE))
    np.testing.assert_allclose(calibration.c[0], receiver(), atol=1e-8)


@pytest.mark.parametrize(
    ("absent", "named"),
    [
        ("off", "source off"),
        ("input1", "input 1 alone"),
        ("input2", "input 2 alone"),
        ("both", "both inputs"),
    ],
)
def test_a_missing_injection_is_named(absent, named):
    with pytest.raises(InputError, match=f"Missing: [^;]*{named}[^;]*$"):
        solve_fit(table(receiver(), {name: j for name, j in STANDARD.items() if name != absent}))


def test_more_levels_of_one_state_do_not_stand_in_for_another():
    levels = {f"level {k}": np.round(STANDARD["input1"] / k, 2) for k in (1, 3, 7)}
    with pytest.raises(InputError, match="both inputs"):
        solve_fit(table(receiver(), {**levels, "input2": STANDARD["input2"], "off": STANDARD["off"]}))


def fixture_phase(degrees):
    """The splitter's second arm is off by this much; the table does not know."""
    shift = (injection((0.5**0.5, 0.5**0.5 * np.exp(1e-6j))) - STANDARD["both"]) * 1e6 * np.radians(degrees)
    return Influence("fixture", "phase", {"both": shift[None]})


def test_a_fixture_error_goes_straight_into_c_and_its_shift_takes_it_out():
    actual = {"both": injection((0.5**0.5, 0.5**0.5 * np.exp(1j * np.radians(0.5))))}
    calibration = solve_fit(table(receiver(), actual=actual, n=1e8), [fixture_phase(0.5)])
    assert np.angle(calibration.c[0, 1, 1] / receiver()[1, 1], deg=True) == pytest.approx(0.5, abs=1e-3)
    mended = calibration.parameters[0] + calibration.systematics[0].shift[0]
    np.testing.assert_allclose(mended[0:8:2] + 1j * mended[1:8:2], receiver().ravel(), atol=1e-4)


def test_monte_carlo_agrees_where_errors_are_small_and_objects_where_they_are_not():
    captures = table(receiver(), channels=3, rng=np.random.default_rng(9))
    for degrees, agrees in ((0.5, True), (40, False)):
        influences = [
            replace(
                fixture_phase(degrees), shift={"both": np.repeat(fixture_phase(degrees).shift["both"], 3, 0)}
            )
        ]
        result = check_by_monte_carlo(solve_fit(captures, influences), captures, influences, trials=500)
        assert result.agrees == agrees


def test_monte_carlo_agrees_at_the_antenna_terminals():
    c = receiver()
    captures = table(c, noise=NOISE / 4 + 290 * c @ dagger(c))
    calibration = at_terminals(replace(solve_fit(captures), kelvin_per_unit=1.0, load_k=290.0))
    assert check_by_monte_carlo(calibration, captures, trials=1000).agrees


def test_a_tone_is_not_taken_for_noise():
    """Voltages of a steady tone in Gaussian noise, with channels as trials."""
    rng, c, channels, n = np.random.default_rng(11), receiver(), 1500, 200
    states = []
    for name, wave in WAVES.items():
        noise = rng.normal(size=(channels, n, 4)).view(complex) @ np.linalg.cholesky(NOISE / 2).T
        volts = noise + 150 * c @ wave
        known = np.broadcast_to(injection(wave, 150**2), (channels, 2, 2))
        measured = volts.swapaxes(1, 2) @ volts.conj() / n
        states.append(State(name, measured[None], np.full((1, channels), n), known, is_tone=name != "off"))
    captures = CaptureTable(np.arange(1.0, channels + 1), tuple(states))
    calibration = solve_fit(captures)
    assert coverage(calibration, c) == pytest.approx([0.95] * 7, abs=0.02)
    assert check_by_monte_carlo(calibration, captures, trials=300).agrees
    assert coverage(solve_fit(with_states(captures, lambda s: replace(s, is_tone=False))), c)[0] > 0.999


@pytest.mark.parametrize("lone", ["input1", "input2", "both"])
def test_a_state_with_one_repeat_takes_the_jitter_of_the_others(lone):
    captures = table(receiver(), channels=2000, repeats=12, n=1e7, jitter=0.01, rng=np.random.default_rng(10))
    captures = with_states(
        captures, lambda s: replace(s, measured=s.measured[:1], n=s.n[:1]) if s.name == lone else s
    )
    assert coverage(solve_fit(captures), receiver()).min() >= 0.92
