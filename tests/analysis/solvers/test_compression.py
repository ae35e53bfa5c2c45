"""Compression is found over the whole band, or else is in the budget."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import FlagKind, Influence, figure, solve_diode, solve_fit, solve_noise, solve_tyler
from polbench.analysis.measurement.gain_changes import linearity
from polbench.analysis.solvers.fit import find_compression

from support import synthetic
from support.nonlinear import compressed, with_noise
from support.synthetic import STANDARD

C = synthetic.receiver()
CHANNELS = 24
STEP_A = {f"{db} dB": STANDARD["both"] * 10 ** (-db / 10) for db in (3, 5, 10)}
LEVELS = STANDARD | STEP_A
SOLVERS = {
    "fit": solve_fit,
    "tyler": solve_tyler,
    "noise": solve_noise,
    "diode": lambda table, influences: solve_diode(table, "both", "off", influences),
}


def run(injections, loss_db, rng, n=1e4, actual=None, jitter=0.0, repeats=4):
    exact = synthetic.table(C, injections, channels=CHANNELS, actual=actual)
    return with_noise(compressed(exact, np.ones(2) * loss_db), n, repeats, rng, jitter=jitter)


def level_errors(injections, std_db):
    share = std_db * np.log(10) / 10
    return [Influence("fixture", k, {k: np.tile(share * j, (CHANNELS, 1, 1))}) for k, j in injections.items()]


def kinds(calibration):
    return {flag.kind for flag in calibration.flag_counts()} - {FlagKind.SIGN_UNSETTLED}


def line_db(calibration):
    return dict(figure(calibration, "gain").budget(calibration.trusted)).get("compression", 0)


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("injections", [STANDARD, LEVELS], ids=["b", "ab"])
def test_compression_alone_takes_the_blame_with_each_outputs_loss(method, injections):
    calibration = SOLVERS[method](run(injections, [0.6, 0.3], np.random.default_rng(0), n=1e6), [])
    assert kinds(calibration) == {FlagKind.COMPRESSION}
    assert not calibration.trusted.any()
    (flag,) = (flag for flag in calibration.flags[0] if flag.kind == FlagKind.COMPRESSION)
    first, _, second = flag.split("lose ")[1].split()[:3]
    assert [float(first), float(second)] == pytest.approx([0.6, 0.3], rel=0.15)


def test_step_a_alone_finds_compression():
    injections = {name: STANDARD[name] for name in ("off", "both")} | STEP_A
    rng = np.random.default_rng(1)
    assert not solve_noise(run(injections, 0, rng)).flag_counts()
    assert "the outputs lose" in solve_noise(run(injections, 0.5, rng)).flags[0][0]


@pytest.mark.parametrize("names", [["3 dB"], ["5 dB", "10 dB"], ["3 dB", "5 dB"], ["10 dB"]])
@pytest.mark.parametrize("error_db", [-0.3, 0.3])
def test_a_wrong_attenuator_section_is_not_called_compression(names, error_db):
    actual = {name: LEVELS[name] * 10 ** (error_db / 10) for name in names}
    table = run(LEVELS, 0, np.random.default_rng(2), n=1e5, actual=actual)
    found = kinds(solve_fit(table, [*level_errors(LEVELS, 0.01), linearity()]))
    assert FlagKind.WRONG_ATTENUATOR_STEP in found and FlagKind.COMPRESSION not in found


@pytest.mark.parametrize(("n", "loss_db"), [(300, 0.3), (50, 0.8)])
def test_valid_runs_cover_the_small_signal_gain(n, loss_db):
    std_db = 0.1
    rng, covered, without = np.random.default_rng(3), [], []
    true_db = figure(solve_fit(synthetic.table(C)), "gain").value[0]
    for _ in range(25):
        actual = {name: j * 10 ** (std_db * rng.normal() / 10) for name, j in STANDARD.items()}
        calibration = solve_fit(
            run(STANDARD, loss_db, rng, n, actual), [*level_errors(STANDARD, std_db), linearity()]
        )
        if calibration.trusted.all():
            value_db, u_db, _ = figure(calibration, "gain").band_mean(calibration.trusted)
            covered.append(abs(value_db - true_db) < 1.96 * u_db)
            without.append(abs(value_db - true_db) < 1.96 * np.sqrt(u_db**2 - line_db(calibration) ** 2))
    assert len(covered) >= 10
    assert np.mean(covered) >= 0.85 > 0.5 > np.mean(without)


def test_the_line_leaves_the_value_alone_and_shrinks_with_what_is_known():
    table, errors = run(STANDARD, 0, np.random.default_rng(4), n=300), level_errors(STANDARD, 0.3)
    plain, cautious, stated = (
        solve_fit(table, errors + more) for more in ([], [linearity()], [linearity(0.01)])
    )
    assert np.array_equal(plain.parameters, cautious.parameters)
    assert line_db(plain) == 0 and 0.005 < line_db(stated) < 0.015 and 0.1 < line_db(cautious) < 0.6
    assert any("step a" in note for note in cautious.notes) and not stated.notes
    levels = solve_fit(
        run(LEVELS, 0, np.random.default_rng(4), n=1e6), [*level_errors(LEVELS, 0.005), linearity()]
    )
    assert line_db(levels) < 0.03


def test_a_loss_is_a_fault_only_beyond_the_stated_linearity():
    table, errors = run(LEVELS, 0.2, np.random.default_rng(5), n=1e7), level_errors(LEVELS, 0.005)
    within = solve_fit(table, [*errors, linearity(0.1)])
    assert not within.flag_counts() and 0.2 < line_db(within) < 0.35
    assert kinds(solve_fit(table, [*errors, linearity(0.01)])) == {FlagKind.COMPRESSION}


def test_two_states_cannot_show_compression_so_the_diode_assumes_it():
    table = run({name: STANDARD[name] for name in ("off", "both")}, 0.8, np.random.default_rng(6))
    calibration = solve_diode(table, "both", "off", [linearity()])
    true_db = 10 * np.log10(np.abs(C[0].sum()) ** 2)
    value_db, u_db, _ = figure(calibration, "c11_gain").band_mean(calibration.trusted)
    assert 0.7 < true_db - value_db < 1.96 * u_db < 1.4


def test_gain_jitter_is_not_called_compression():
    rng = np.random.default_rng(7)
    for _ in range(15):
        assert FlagKind.COMPRESSION not in kinds(solve_fit(run(STANDARD, 0, rng, jitter=0.02, repeats=2)))


def test_a_tone_is_compressed_by_its_own_power_at_each_frequency():
    size = np.linspace(0.5, 1, CHANNELS)[:, None, None]
    exact, states = synthetic.table(size * C, channels=CHANNELS, noise=synthetic.NOISE / 100), []
    for state in exact.states:
        gain = (1 + 0.1 * np.diagonal(state.measured, axis1=2, axis2=3).real / 3000) ** -0.5
        measured = state.measured * gain[..., :, None] * gain[..., None, :]
        states.append(replace(state, measured=measured, is_tone=state.name != "off"))
    (flag,) = solve_fit(replace(exact, states=tuple(states))).flag_counts()
    assert float(flag.split("lose ")[1].split()[0]) == pytest.approx(10 * np.log10(1.1), rel=0.15)


def test_large_declared_errors_neither_raise_a_flag_nor_mislead_the_estimate_in_an_endless_run():
    rng, size, level = np.random.default_rng(8), 0.07, 3e3
    stated = {name: synthetic.injection(wave, level) for name, wave in synthetic.WAVES.items()}
    waves = {name: np.array(wave, complex) for name, wave in synthetic.WAVES.items() if name != "off"}
    influences, normalized_losses = [linearity()], []
    for name, wave in waves.items():
        for step in size * np.array([[1, 0], [1j, 0], [0, 1], [0, 1j]]):
            half = level * np.outer(step, wave.conj())
            influences.append(Influence("mismatch", f"{name} {step}", {name: (half + half.conj().T)[None]}))
    for _ in range(40):
        errors = size * rng.normal(size=(3, 4)).view(complex)
        actual = {k: synthetic.injection(waves[k] + e, level) for k, e in zip(waves, errors, strict=True)}
        table = synthetic.table(C, stated, n=1e10, actual=actual)
        assert not solve_fit(table, influences).flag_counts()
        found = find_compression(table, influences)
        normalized_losses.append(found.loss_db / np.sqrt(np.diagonal(found.covariance_db2)))
    assert np.sqrt(np.mean(np.square(normalized_losses))) < 1.3
