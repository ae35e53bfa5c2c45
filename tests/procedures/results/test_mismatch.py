"""Mismatch on simulated benches: corrected where it is measured, and otherwise in the budget."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polbench.analysis import apply_calibration, check_by_monte_carlo, figure, figure_change
from polbench.analysis.merit.band_means import summary_figures
from polbench.formats import TextFile, format_calibration, format_captures, parse_calibration, parse_captures
from polbench.procedures import SolveOptions, solve_table
from polbench.procedures.exchange.exporting import capture_table
from polbench.procedures.results.cross_checks import verified
from polbench.procedures.results.fixture_measurement import solve_fixture
from polbench.procedures.results.solving import solve_logged

from support import synthetic
from support.benches import RELEASED_SEQUENCES
from support.drawn_runs import drawn_bench, drawn_run
from support.lab import edit, open_lab

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.mismatch import cross_polarization, truth_of

from support.drawn_runs import adopt

ENDLESS = 1e10
EXACT_FILES = {"error_scale": 0.01}


def worst_errors(simulated, calibration):
    """The largest error of a part of c, and of a noise temperature, in stated standard uncertainties."""
    c, true_k = truth_of(simulated, calibration)
    error = synthetic.parts(calibration.c - synthetic.aligned(c, calibration.c))
    of_c = np.abs(np.delete(error, 1, axis=1) / np.delete(synthetic.parts(calibration.c_std), 1, axis=1))
    found = [figure(calibration, f"noise_temperature{port}") for port in (1, 2)]
    return of_c.max(), np.max(
        [np.abs(each.value - k) / each.std for each, k in zip(found, true_k.T, strict=True)]
    )


def mismatch_deg(calibration):
    return dict(figure(calibration, "phase_balance").budget(calibration.trusted))["mismatch"]


def left_db(simulated, calibration):
    return 10 * np.log10(cross_polarization(calibration.c, truth_of(simulated, calibration)[0]))


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_match_is_corrected_in_c_in_n_and_in_verify(tmp_path, seed):
    with drawn_bench(tmp_path, seed=seed, **EXACT_FILES) as simulated:
        logged = drawn_run(simulated, "steps-ab", ENDLESS)
        calibration = solve_logged(logged)
        assert calibration.trusted.all() and left_db(simulated, calibration) < -60
        assert max(worst_errors(simulated, calibration)) < 3
        # An uncorrected receiver of 12 dB and fixture of 18 dB are 17 K off.
        assert np.median(figure(calibration, "noise_temperature1").std) < 12
        assert max(check.after_db for check in verified(logged, calibration)) < -58
        assert max(abs(level.error_db) / level.std_db for level in calibration.levels) < 3
        assert "Mismatch is corrected" in " ".join(calibration.notes)


@pytest.mark.parametrize("match", ["return-loss", "unknown"])
@pytest.mark.parametrize("seed", range(3))
def test_mismatch_that_is_not_measured_is_in_the_budget_however_long_the_run(tmp_path, seed, match):
    with drawn_bench(tmp_path, seed=seed, match=match) as simulated:
        calibration = solve_logged(drawn_run(simulated, "steps-ab", ENDLESS))
        assert calibration.trusted.all() and left_db(simulated, calibration) > -45
        assert max(worst_errors(simulated, calibration)) < 2.5
        truth = simulated.truth(calibration.frequency_hz)
    assert figure(calibration, "phase_balance").budget(calibration.trusted)[0][0] == "mismatch"
    delay_s, std_s, statistical_s = summary_figures(calibration)["delay"]
    assert 10 * statistical_s < abs(delay_s - truth["delay_s"]) < 2 * std_s
    notes = " ".join(calibration.notes)
    assert ("assumed to be 10 dB" in notes) == (match == "unknown")
    assert "10 dB pad" in notes and "Measuring the receiver's input match" in notes


@pytest.mark.parametrize("match", ["measured", "unknown"])
@pytest.mark.parametrize("sequence", ["step-b", "steps-ab"])
def test_a_released_sequence_with_one_off_state_still_solves(tmp_path, sequence, match):
    with drawn_bench(tmp_path, seed=4, match=match, **EXACT_FILES) as simulated:
        calibration = solve_logged(drawn_run(simulated, RELEASED_SEQUENCES / f"{sequence}.yaml", ENDLESS))
        assert calibration.trusted.all() and max(worst_errors(simulated, calibration)) < 3


def test_the_uncertainty_is_that_of_the_return_losses(tmp_path):
    """u² = ((g r)² + (h r)²) / 2 for each input of a splitter: 0.025, or 1.43°, for 20, 20 and 12 dB."""
    with drawn_bench(tmp_path, matched=True) as simulated:
        changes = {"device/input_match/return_loss": "12.04 dB"}
        edit(
            simulated.bench_path,
            changes | {f"routes/both/fixture/{key}": "20 dB" for key in ("return_loss", "isolation")},
        )
        calibration = solve_logged(drawn_run(simulated, "step-b", ENDLESS))
    assert mismatch_deg(calibration) == pytest.approx(np.sqrt(2) * 1.43, rel=0.05)


def test_the_advice_on_a_pad_and_on_measuring_comes_true(tmp_path):
    with drawn_bench(tmp_path / "a", match="unknown") as simulated:
        advice = solve_logged(drawn_run(simulated, "step-b", ENDLESS)).notes[-2]
        # Behind the pad the fixture's 15 dB become 35 dB, beside the pad's own 30 dB; and 20 dB become 40.
        padded = {"return_loss": "28.8 dB", "isolation": "40 dB"}
        for route in ("input1", "input2", "both"):
            edit(
                simulated.bench_path,
                {f"routes/{route}/fixture/{key}": value for key, value in padded.items()},
            )
        with_pad = solve_logged(drawn_run(simulated, "step-b", ENDLESS))
    with drawn_bench(tmp_path / "b", error_scale=5) as simulated:  # reflections good to −40 dB
        measured = solve_logged(drawn_run(simulated, "step-b", ENDLESS))
    padded_deg, measured_deg = (float(text.rpartition("±")[2]) for text in advice.split("°")[1:3])
    assert 2 * mismatch_deg(with_pad) == pytest.approx(padded_deg, rel=0.2)
    # The advice rests on the assumed reflections, which are about one and a half times this bench's.
    assert measured_deg / 3 < 2 * mismatch_deg(measured) < measured_deg


@pytest.mark.parametrize(("method", "options"), [("tyler", None), ("diode", SolveOptions("both", "off"))])
@pytest.mark.parametrize("match", ["measured", "unknown"])
def test_the_other_methods_correct_it_or_cover_it_too(tmp_path, match, method, options):
    with drawn_bench(tmp_path, match=match, **EXACT_FILES) as simulated:
        logged = drawn_run(simulated, "step-b", ENDLESS)
        found, (c, _) = solve_logged(logged, method, options), truth_of(simulated, solve_logged(logged))
        if method == "diode":  # it takes what both inputs put into an output for that output's gain
            s = simulated.world.fixture("both", found.frequency_hz)
            c = ((c @ s[..., None])[..., 0] / s)[..., None] * np.eye(2)
    balance = figure(found, "gain_balance")
    error_db = np.abs(balance.value - 20 * np.log10(np.abs(c[:, 0, 0] / c[:, 1, 1])))
    assert error_db.max() < 0.05 if match == "measured" else (error_db < 2 * balance.std).all()


def test_a_band_mean_and_an_average_do_not_shrink_it_and_a_change_is_free_of_it(tmp_path):
    with drawn_bench(tmp_path, match="unknown") as simulated:
        logged = drawn_run(simulated, "step-b", ENDLESS)
        calibration, later = solve_logged(logged), solve_logged(drawn_run(simulated, "steps-ab", ENDLESS))
    phase = figure(calibration, "phase_balance")
    assert phase.band_mean(calibration.trusted)[1] >= phase.std.min()
    both = apply_calibration(calibration, logged.table("calibrate")[0], "off")[-1]
    assert both.band_average().columns()["v_std"][0] >= both.columns()["v_std"].min()
    from_file = parse_calibration(TextFile("c.json", format_calibration(calibration)))
    assert figure_change(later, from_file, "phase_balance").std.max() < phase.std.min() / 10


def test_the_linear_budget_holds_against_monte_carlo(tmp_path):
    with drawn_bench(tmp_path, match="unknown") as simulated:
        logged = drawn_run(simulated, "step-b", 1e5, np.random.default_rng(0))
    assert check_by_monte_carlo(solve_logged(logged), *logged.table("calibrate"), trials=500).agrees


def test_an_exported_table_keeps_its_connections_and_gives_the_same_c(tmp_path):
    with drawn_bench(tmp_path) as simulated:
        logged = drawn_run(simulated, "steps-ab", 1e5, np.random.default_rng(0))
    direct = solve_logged(logged)
    again = solve_table(parse_captures(TextFile("t.csv", format_captures(capture_table(logged)))))
    assert again.trusted.all() and len(again.levels) == len(direct.levels) > 0
    assert (np.abs(again.c - direct.c) < 0.01 * np.abs(direct.c_std)).all()


@pytest.mark.parametrize("sequence", ["fixture-swap", RELEASED_SEQUENCES / "fixture-swap.yaml"])
@pytest.mark.parametrize("match", ["measured", "unknown"])
def test_a_swap_corrects_mismatch_or_hands_its_error_on(tmp_path, match, sequence):
    with drawn_bench(tmp_path, seed=2, match=match, imbalance_db=-0.5, imbalance_deg=10) as simulated:
        adopt(simulated.bench_path, solve_fixture(drawn_run(simulated, sequence, ENDLESS)))
        calibration = solve_logged(drawn_run(simulated, "step-b", ENDLESS))
        assert calibration.trusted.all() and max(worst_errors(simulated, calibration)) < 3
        if (match, sequence) == ("measured", "fixture-swap"):
            assert left_db(simulated, calibration) < -60


def test_a_swap_on_a_poor_receiver_stays_uncertain_for_a_good_one(tmp_path):
    with drawn_bench(tmp_path / "poor", match="unknown") as simulated:
        fixture = solve_fixture(drawn_run(simulated, "fixture-swap", ENDLESS))
        bench_path, band_hz = simulated.bench_path, fixture.frequency_hz
        error = fixture.routes["both"][0] / simulated.world.fixture("both", band_hz)
        adopt(bench_path, fixture)
        edit(bench_path, {"device/input_match": {"return_loss": "100 dB", "isolation": "100 dB"}})
        calibration = solve_logged(drawn_run(simulated, "step-b", 1e3))
    error_deg = np.abs(np.angle(error[:, 1] / error[:, 0], deg=True))
    std_deg = np.sqrt(figure(calibration, "phase_balance").variances["mismatch"])
    assert std_deg.min() > 1 and (error_deg < 2 * std_deg).all()


@pytest.mark.parametrize("match", ["measured", "unknown"])
def test_the_voltmeter_measures_the_fixture_and_c_through_mismatch(tmp_path, match):
    with open_lab(tmp_path, match=match) as lab:
        adopt(lab.path, lab.run("fixture-vvm", {"repeats": "2", "points": "5"}).assessment.fixture)
        outcome = lab.run("step-c", {"repeats": "2", "points": "5"})
        calibration = outcome.assessment.calibration
        truth = replace(calibration, c=lab.world.receiver(calibration.frequency_hz))
    assert outcome.assessment.verdict == "valid"
    for name, corrected in (("gain_balance", 0.15), ("phase_balance", 1.0), ("isolation1", 0.5)):
        found = figure(calibration, name)
        error = np.abs(figure_change(calibration, truth, name).value)
        assert (error < 3 * found.std).all()
        assert error.max() < corrected or match == "unknown"
