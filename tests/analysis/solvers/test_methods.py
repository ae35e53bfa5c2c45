"""The report's closed form, the one-source methods and the voltmeter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from polbench.analysis import (
    CaptureTable,
    InputError,
    Readings,
    State,
    apply_calibration,
    compare,
    solve_diode,
    solve_fit,
    solve_partial,
    solve_tyler,
    solve_unpolarized,
    solve_voltmeter,
)

from support.chance import most_events
from support.synthetic import NOISE, STANDARD, aligned, coverage, dagger, injection, receiver, table

MIXER = np.array([[1.1, 0.4 - 0.2j], [0.3j, -0.5 + 0.6j]])


def wave(dop, direction=(0.6, 0.8j)):
    return (1 - dop) * 1500 * np.eye(2) + dop * injection(direction)


@pytest.mark.parametrize("c", [receiver(-10), receiver(-10).conj(), MIXER])
def test_the_closed_form_is_exact_without_noise_with_unequal_levels(c):
    injections = {**STANDARD, "input2": injection((0, 0.7)), "both": injection((0.5, 0.6 * np.exp(0.4j)))}
    calibration = solve_tyler(table(c, injections, n=1e10))
    np.testing.assert_allclose(calibration.c[0], c, atol=1e-9)
    assert calibration.trusted.all()


@pytest.mark.parametrize("coupling_db", [-10, -15, -20, -30])
def test_the_closed_form_does_not_trust_a_wrong_sign(coupling_db):
    """A sign is settled when the other one's χ² is worse by 9.

    If the two lie d standard deviations apart, noise must reach (9 + d²) / 2d of them to settle the wrong
    one. That is 3 at the least, whatever the coupling.
    """
    c, channels = receiver(coupling_db), 4000
    calibration = solve_tyler(table(c, channels=channels, rng=np.random.default_rng(1)))
    wrong, allowed = calibration.c[:, 0, 1].imag * c[0, 1].imag < 0, most_events(channels, norm.sf(3))
    assert (wrong & calibration.trusted).sum() <= allowed
    if coupling_db <= -20:  # Noise decides the sign here, so trusting every channel would not do.
        assert wrong.mean() > 0.1
    for reasons, trusted in zip(calibration.flags, calibration.trusted, strict=True):
        assert trusted or reasons[-1].startswith("sign unsettled")


def test_the_closed_form_settles_the_sign_where_the_coupling_stands_clear_of_the_noise():
    """The sign moves |c22|² in proportion to the coupled power, and the noise on it falls as 1/√n."""

    def settled(coupling_db, n):
        captures = table(receiver(coupling_db), channels=1000, n=n, rng=np.random.default_rng(1))
        return solve_tyler(captures).trusted.mean()

    assert settled(-10, 1e5) >= 0.99
    assert settled(-30, 1e5) <= 0.02
    assert settled(-30, 1e9) >= 0.99


def test_the_closed_form_names_what_it_lacks():
    with pytest.raises(InputError, match="Missing: input 2 alone"):
        solve_tyler(table(MIXER, {**STANDARD, "input2": injection((0.6, 0.8j))}))


def test_an_unpolarized_source_gives_tylers_matrix_and_the_right_gamma_but_no_angle():
    captures = table(MIXER, {"off": STANDARD["off"], "sky": wave(0), "echo": wave(0.37)})
    calibration = solve_unpolarized(captures, "sky", "off")
    j = MIXER @ wave(0) @ dagger(MIXER)
    published = [[np.sqrt(np.linalg.det(j).real) / j[0, 0], 0], [-j[1, 0] / j[0, 0], 1]]
    np.testing.assert_allclose(np.linalg.inv(calibration.c[0]), published, atol=1e-12)
    echo = apply_calibration(calibration, captures)[2].columns()
    assert echo["dop"] == pytest.approx(0.37)
    assert all(
        np.isnan(echo[name]).all() for name in ("q", "u", "v", "j12_re", "angle_deg", "ellipticity_deg")
    )
    assert "angle and the handedness are unknown" in calibration.notes[0]


def test_noise_beside_an_echo_serves_as_the_reference():
    echo = np.where(np.arange(64) == 30, 3, 0)[:, None, None] * injection((0.6, 0.8j))
    captures = table(
        MIXER, {"moon": wave(0) + echo}, channels=64, noise=0 * NOISE, rng=np.random.default_rng(2)
    )
    f = captures.frequency_hz
    calibration = solve_unpolarized(captures, "moon", reference_hz=[(f[0], f[25]), (f[35], f[-1])])
    result = apply_calibration(calibration, captures)[0].columns()
    assert result["dop"][30] == pytest.approx(0.75, abs=4 * result["dop_std"][30])
    assert result["dop"][:30].max() < 0.015


def test_a_partly_polarized_source_matched_to_output_1():
    c = np.array([[1.2, 0], [0.3 - 0.2j, 0.7j]])
    captures = table(c, {"off": STANDARD["off"], "source": wave(0.2, (1, 0)), "echo": wave(0.6)})
    results = apply_calibration(solve_partial(captures, "source", "off", dop=0.2), captures)
    assert [result.columns()["dop"][0] for result in results[1:]] == pytest.approx([0.2, 0.6])


def test_a_diode_gives_the_gains_and_the_delay_with_honest_uncertainty():
    f = 130e6 + 1e4 * np.arange(3000)
    c = np.zeros((3000, 2, 2), complex)
    c[:, 0, 0], c[:, 1, 1] = 1.1, 0.8 * np.exp(-2j * np.pi * f * 730e-9)
    captures = table(
        c, {name: STANDARD[name] for name in ("off", "both")}, channels=3000, rng=np.random.default_rng(3)
    )
    calibration = solve_diode(captures, "both", "off")
    assert calibration.delay_s == pytest.approx(730e-9, abs=1e-11)
    assert coverage(calibration, c) == pytest.approx([0.95] * 3, abs=0.015)
    assert "Cross-coupling was not measured" in calibration.notes[0]


def test_a_switchs_leakage_does_not_pass_for_a_diode():
    captures = table(receiver(), {"off": STANDARD["off"], "input1": injection((1, 1e-3))})
    with pytest.raises(InputError, match="feeds both inputs coherently"):
        solve_diode(captures, "input1", "off")


def test_with_neither_n_nor_repeats_there_is_no_uncertainty_and_it_says_so():
    captures = table(MIXER, {"sky": wave(0)})
    unknown = CaptureTable(
        captures.frequency_hz, (State("sky", captures.states[0].measured, np.full((1, 1), np.nan)),)
    )
    calibration = solve_unpolarized(unknown, "sky")
    assert np.isfinite(calibration.c).all()
    assert np.isnan(calibration.c_std).all()
    assert any("No uncertainty was evaluated" in note for note in calibration.notes)


def readings(c, frequency_hz, rng, noise=1e-3, repeats=2):
    drives = np.array([[0.9, 0.01j], [0.02, 0.8 * np.exp(1j)]])
    f, output, route = (a.ravel() for a in np.meshgrid(np.tile(frequency_hz, repeats), [0, 1], [0, 1]))
    ratio = (c[output] * drives[route]).sum(axis=1) + noise * (
        rng.normal(size=f.size) + 1j * rng.normal(size=f.size)
    )
    return Readings(f, output, drives[route], ratio)


def test_the_voltmeter_gives_c_with_its_absolute_phase_through_a_leaky_fixture():
    c = MIXER * np.exp(1j)
    calibration = solve_voltmeter(readings(c, np.arange(1.0, 2001), np.random.default_rng(4)))
    within = np.abs((calibration.c - c).real) < 1.96 * calibration.c_std.real
    assert 0.94 < within.mean() < 0.99
    assert np.abs(calibration.c - c).max() < 0.006
    with pytest.raises(InputError, match="Name an off state"):
        apply_calibration(calibration, replace(table(c), frequency_hz=np.array([5.0])))
    result = apply_calibration(calibration, replace(table(c, channels=2), frequency_hz=np.r_[5.0, 6]), "off")
    assert result[1].band_average().flags[0][0].startswith("no digitizer")


def test_steps_b_and_c_agree_in_row_ratios_whatever_the_digitizer_does():
    rng = np.random.default_rng(5)
    injected = solve_fit(table(np.diag([2, 0.5j]) @ MIXER, channels=2000, rng=rng))
    assert np.abs(injected.c - aligned(np.diag([2, 0.5j]) @ MIXER, injected.c)).max() < 0.1
    for comparison in compare(injected, solve_voltmeter(readings(MIXER, injected.frequency_hz, rng))):
        assert (comparison.normalised_error <= 1).mean() == pytest.approx(0.955, abs=0.02)
    turned = solve_voltmeter(readings(MIXER @ np.diag([1, np.exp(0.15j)]), injected.frequency_hz, rng))
    assert not any(comparison.agrees for comparison in compare(injected, turned))


def test_the_closed_form_does_not_trust_a_stuck_switch():
    stuck = {"input2": STANDARD["input1"]}
    assert not solve_tyler(
        table(receiver(-10), channels=50, actual=stuck, rng=np.random.default_rng(6))
    ).trusted.any()
