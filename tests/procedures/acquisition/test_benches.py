"""Whole calibrations on each kind of simulated bench, against the simulator's truth."""

import numpy as np
import pytest

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.procedures import compile_sequence

from support.benches import QUICK, relative_errors
from support.lab import ALL_MANUAL, BY_HAND, open_lab

FULL = {**QUICK, "points": "2"}


def assert_true(lab, assessment, within=0.02):
    assert assessment.verdict == "valid", assessment.problems
    assert np.median(relative_errors(lab.simulated, assessment.calibration)) < within
    assert (lab.pulls(assessment.calibration) < 3).mean() > 0.95
    assert lab.world.hot_switchings == 0


@pytest.mark.parametrize(
    ("scenario", "records"),
    [
        ({"drivers": {"attenuator": "hp-11713a", "noise_source": "relay"}}, 1),
        ({"drivers": {"attenuator": "minicircuits-rcdat", "noise_source": "commands"}}, 1),
        ({"drivers": {"voltmeter": "keysight-pna", "noise_source": "relay"}}, 1),
        ({"drivers": {"digitizer": "rigol-ds1000z"}, "record_length": 60_000}, 4),
        ({"drivers": {"digitizer": "red-pitaya"}, "record_length": None}, 4),
        (ALL_MANUAL, 1),
    ],
    ids=lambda value: "+".join(dict.fromkeys(value["drivers"].values())) if isinstance(value, dict) else "",
)
def test_full_finds_the_true_c_with_every_driver(tmp_path, scenario, records):
    with open_lab(tmp_path, **scenario) as lab:
        assessment = lab.run("full", {**FULL, "records": str(records), "levels": "0 dB, 3 dB"}).assessment
        assert_true(lab, assessment)
        direct = assessment.voltmeter
        np.testing.assert_allclose(direct.c, lab.world.receiver(direct.frequency_hz), rtol=0.03)
        assert [comparison.agrees for comparison in assessment.comparisons] == [True, True]
        assert lab.world.sources_on() == []
        assert lab.world.highest_input_dbm < -85


def test_a_person_with_a_scope_a_noise_source_and_a_splitter_calibrates(tmp_path):
    with open_lab(tmp_path, **BY_HAND) as lab:
        assert_true(lab, lab.run("step-b").assessment)
        assert lab.hands.hot == []
        assert lab.world.sources_on() == []
        assert len(lab.hands.asked) < 40


@pytest.mark.parametrize(
    "tuning",
    [
        {"conversion": (105e6, "upper")},
        {"conversion": (167e6, "lower")},
        {"conversion": (506e6, "lower")},
        {"centre_hz": 620e6},
    ],
    ids=["upper", "lower", "lower-zone-2", "zone-3"],
)
def test_sidebands_and_zones_keep_c_and_the_sign_of_v(tmp_path, tuning):
    with open_lab(tmp_path, record_length=100_000, **tuning) as lab:
        lab.edit({"instruments/digitizer/fft_size": 256})
        assessment = lab.run("steps-ab", {**QUICK, "levels": "0 dB, 3 dB"}).assessment
        assert_true(lab, assessment)
    # The hybrid makes input 2 lag by 90°, so J12 = +j/2 and V = +1. No fit has seen that route.
    [hybrid] = [check for check in assessment.checks if check.state == "verify quadrature"]
    assert hybrid.after[:, 2].min() > 0.95


@pytest.mark.parametrize(
    ("sequence", "reason"),
    [("full", "compares two signals of one frequency.*Run steps-ab"), ("digitizer", "skips the receiver's")],
)
def test_what_cannot_work_through_a_conversion_is_refused_with_the_reason(tmp_path, sequence, reason):
    with open_lab(tmp_path, conversion=(167e6, "lower")) as lab, pytest.raises(InputError, match=reason):
        compile_sequence(sequence, load_bench(lab.path))


@pytest.mark.parametrize("scenario", [{"without": ("noise_source",)}, {"conversion": (167e6, "lower")}])
def test_step_b_runs_on_a_tone(tmp_path, scenario):
    with open_lab(tmp_path, **scenario) as lab:
        assessment = lab.run("step-b-tone", FULL).assessment
        assert assessment.calibration.frequency_hz.tolist() == [126e6, 146e6]
        # The generator's level is known to 0.1 dB, or 1.2 %.
        assert_true(lab, assessment, within=0.04)


def test_the_bypass_lets_steps_b_and_c_compare_in_gain_ratio(tmp_path):
    with open_lab(tmp_path, matched=True) as lab:
        assessment = lab.run("full-bypass", FULL).assessment
        assert_true(lab, assessment)
        assert lab.world.chain.contacts.positions["spdt.F"] == 1
        ratio = assessment.comparisons[-1]
        receiver, whole = lab.world.receiver(ratio.frequency_hz), lab.simulated.truth(ratio.frequency_hz)["c"]
    assert ratio.label == "c22/c11, digitizer removed"
    assert ratio.agrees
    alone, whole = (c[:, 1, 1] / c[:, 0, 0] for c in (receiver, np.array(whole) @ [1, 1j]))
    assert np.abs(whole / alone - 1).min() > 0.04  # so the digitizer matters
    np.testing.assert_allclose(ratio.injected, alone, rtol=0.025)
    np.testing.assert_allclose(ratio.voltmeter, alone, rtol=0.01)


def test_a_wrong_output_path_shows_in_the_gain_ratio_alone(tmp_path):
    with open_lab(tmp_path) as lab:
        lab.edit({"paths/output2/transmission/gain": "-2 dB"})
        assessment = lab.run("full-bypass", FULL).assessment
    assert [comparison.agrees for comparison in assessment.comparisons] == [True, True, False]
    assert assessment.verdict == "invalid"


@pytest.mark.parametrize("gain_db", [-12, 12])
def test_one_range_that_suits_the_strongest_state_is_held(tmp_path, gain_db):
    with open_lab(tmp_path) as lab:
        lab.world.jump(gain_db, 0)
        run = lab.run("step-b").run
        captures = lab.log.captures(run.id)
    assert {tuple(capture.readback["range_v"]) for capture in captures} == {run.range_v}
    assert max(capture.clipped for capture in captures) < 3e-4
    headroom = np.array(run.range_v) / np.max([capture.rms_v for capture in captures], axis=0)
    assert ((headroom > 4) & (headroom < 4.5 * 2.6)).all()


def test_a_stated_range_is_obeyed_and_its_clipping_is_not_passed(tmp_path):
    with open_lab(tmp_path) as lab:
        lab.edit({"instruments/digitizer/range": "80 mV"})
        outcome = lab.run("step-b")
    assert outcome.run.range_v == pytest.approx((0.08, 0.08))
    assert outcome.assessment.verdict == "invalid"
    assert "clipping" in outcome.assessment.problems[0].lower()


def test_the_attenuator_table_is_what_the_analysis_believes(tmp_path):
    with open_lab(tmp_path, faults=("attenuator-step=1.5",)) as lab:
        parameters = {**QUICK, "attenuator": "2 dB"}
        unaware = lab.run("step-b", parameters).assessment.calibration
        assert np.median(relative_errors(lab.simulated, unaware)) == pytest.approx(
            1 - 10 ** (-1.5 / 20), abs=0.02
        )
        true_db = lab.world.chain.attenuator.loss_db({"2": 2}, np.array([136e6]))[0] + 1.5
        lab.path.with_name("attenuator.csv").write_text(
            f"setting_db,attenuation_db\n0,0.4\n2,{true_db + 0.4}\n"
        )
        assert_true(lab, lab.run("step-b", parameters).assessment)


@pytest.mark.parametrize("seed", range(2))
def test_an_uncharacterised_fixture_is_warned_of_and_its_uncertainty_holds_the_truth(tmp_path, seed):
    with open_lab(tmp_path, characterised=False, seed=seed) as lab:
        assessment = lab.run("full", FULL).assessment
        calibration = assessment.calibration
        assert assessment.verdict == "valid", assessment.problems
        assert np.median(relative_errors(lab.simulated, calibration)) > 0.04
        assert lab.pulls(calibration).max() < 3.5
    assert "not characterised on the routes both, input1, input2, quadrature" in assessment.warnings[0]
    assert any("no absolute phase" in warning for warning in assessment.warnings)
