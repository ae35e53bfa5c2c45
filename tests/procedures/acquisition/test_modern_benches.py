"""Whole calibrations with the S21 analysers, the newer oscilloscopes and supplies, against the truth."""

import numpy as np
import pytest

from polbench.analysis import figure
from polbench.formats import InputError
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.sim.templates import TEMPLATES
from polbench.procedures import (
    Controls,
    check_bench,
    compile_sequence,
    conclude,
    measure_directly,
    measure_through,
    solve,
    switch_off,
)

from support.benches import QUICK, polbench, relative_errors
from support.lab import example, open_lab

SWEEP_HZ = [126e6, 136e6, 146e6]


def errors_over_uncertainty(lab, calibration):
    error = calibration.c - lab.world.receiver(calibration.frequency_hz)
    return np.abs(error.view(float) / calibration.c_std.view(float))


def vvm(lab):
    run_id = measure_directly(load_bench(lab.path), lab.log, SWEEP_HZ, controls=lab.hands.controls())
    return conclude(lab.log, run_id).assessment


def vna_lab(folder, driver="nanovna", **scenario):
    drivers = TEMPLATES["vna"]["drivers"] | {"voltmeter": driver}
    return open_lab(folder, drivers=drivers, without=TEMPLATES["vna"]["without"], **scenario)


@pytest.mark.parametrize(
    ("digitizer", "noise_source", "voltmeter"),
    [
        ("siglent-sds", "siglent-spd", "nanovna"),
        ("rigol-dho", "rigol-dp800", "nanovna-v2"),
        ("tektronix", "serial-relay", "scpi-vna"),
        ("rs-rtb", "rigol-dp800", None),
    ],
)
def test_the_true_c_is_found_within_its_uncertainty(tmp_path, digitizer, noise_source, voltmeter):
    drivers = {"digitizer": digitizer, "noise_source": noise_source, "voltmeter": voltmeter or "hp-8508a"}
    drivers["tone_isolator"] = "serial-relay" if voltmeter == "nanovna-v2" else "relay"
    with open_lab(tmp_path, drivers=drivers, record_length=100_000) as lab:
        lab.edit({"instruments/digitizer/fft_size": 256})
        parameters = {**QUICK, "levels": "0 dB, 3 dB", "points": "2"}
        assessment = (lab.run("full", parameters) if voltmeter else lab.run("step-b")).assessment
        assert assessment.verdict == "valid", assessment.problems
        assert np.median(relative_errors(lab.simulated, assessment.calibration)) < 0.02
        assert (lab.pulls(assessment.calibration) < 3).mean() > 0.95
        if voltmeter:
            assert errors_over_uncertainty(lab, assessment.voltmeter).max() < 3
            assert [comparison.agrees for comparison in assessment.comparisons] == [True, True]
        assert (lab.world.sources_on(), lab.world.hot_switchings) == ([], 0)
        assert lab.world.highest_input_dbm < -85  # a NanoVNA's tone never meets a low attenuation


@pytest.mark.parametrize("driver", ["nanovna", "scpi-vna"])
def test_an_analyser_and_a_person_read_c_with_a_through_of_their_own(tmp_path, driver):
    with vna_lab(tmp_path, driver) as lab:
        through = lab.path.with_name("through.s2p")
        through.unlink()
        lab.edit({"instruments/voltmeter/through": None})
        assert set(load_bench(lab.path).instruments) <= {"voltmeter", "tone_isolator"}
        without = vvm(lab)
        measure_through(load_bench(lab.path), through, controls=lab.hands.controls())
        lab.edit({"instruments/voltmeter/through": "through.s2p"})
        assert check_bench(load_bench(lab.path), lab.hands.controls())[-1].level == "ok"
        lab.hands.asked.clear()
        assessment = vvm(lab)
        assert lab.world.sources_on() == []
        truth = lab.world.receiver(SWEEP_HZ)
        assert errors_over_uncertainty(lab, assessment.calibration).max() < 3
    assert (assessment.verdict, without.verdict) == ("valid", "valid")
    np.testing.assert_allclose(assessment.calibration.c, truth, rtol=0.03)
    isolating = [text.split(":")[0] for text in lab.hands.asked if " the tone:" in text]
    assert isolating == (
        ["Isolate the tone", "Connect the tone", "Isolate the tone"] if "nano" in driver else []
    )

    # With no through the gain is off, and says so. Ratios are as good as before.
    assert any("has no through" in text for text in without.warnings)
    assert not any("has no through" in text for text in assessment.warnings)
    error = np.abs(np.abs(without.calibration.c) - np.abs(truth))[:, 0, 0]
    assert (0.05 * np.abs(truth[:, 0, 0]) < error).all()
    assert (error < 2 * without.calibration.c_std[:, 0, 0].real).all()
    assert "absolute phase is not known" in " ".join(without.calibration.notes)
    ixr = [figure(each.calibration, "ixr") for each in (without, assessment)]
    assert ixr[0].value == pytest.approx(ixr[1].value, abs=0.2)
    assert ixr[0].std == pytest.approx(ixr[1].std, rel=0.1)

    # The database alone gives both again, though no driver is loaded then.
    for run_id, each in ((1, without), (2, assessment)):
        again = solve(tmp_path / "polbench.db", "vvm", run=run_id)
        np.testing.assert_allclose(again.c_std, each.calibration.c_std)


def test_cables_that_were_not_joined_give_no_through(tmp_path):
    with vna_lab(tmp_path, "nanovna-v2", faults=("low-level=40",)) as lab:
        lab.world.connect("input1")
        lab.world.connect("output1")
        careless = Controls(operator=lambda text: "" if "through" in text else lab.hands(text))
        with pytest.raises(BenchFault, match="which is not a through"):
            measure_through(load_bench(lab.path), tmp_path / "new.s2p", controls=careless)
        assert lab.world.sources_on() == []
    assert not (tmp_path / "new.s2p").exists()


@pytest.mark.parametrize(
    ("template", "name", "complaint"),
    [("voltmeter-only", "t.s2p", "needs a network analyser"), ("vna", "t.csv", "must end in .s2p")],
)
def test_a_through_that_cannot_be_measured_contacts_nothing(tmp_path, template, name, complaint):
    ended = polbench("vvm", "--bench", example(tmp_path, template), "--through", tmp_path / name)
    assert (ended.status, complaint in ended.err) == (2, True)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"instruments/tone_isolator": None}, "cannot switch its tone off, so a switch or the operator"),
        ({"paths/generator/transmission/gain": "-40 dB"}, "fixed at 0 dBm.* Add 20 dB to the pad"),
        ({"instruments/voltmeter/through": "t.s1p"}, "a through is a .s2p file"),
        ({"instruments/voltmeter/through": "narrow.s2p"}, "through: .*narrow.s2p"),
        (
            {"instruments/voltmeter/through": "narrow.s2p", "paths/reference/transmission/gain": "0 dB"},
            "takes the place of the path reference",
        ),
    ],
)
def test_a_nanovna_bench_that_would_be_unsafe_or_wrong_gets_no_plan(tmp_path, changes, complaint):
    (tmp_path / "t.s1p").write_text("# MHz S RI R 50\n100 0.1 0\n200 0.1 0\n")
    (tmp_path / "narrow.s2p").write_text("# MHz S RI R 50\n130 0 0 1 0 0 0 0 0\n140 0 0 1 0 0 0 0 0\n")
    with pytest.raises(InputError, match=complaint):
        compile_sequence("step-c", load_bench(example(tmp_path, "vna", changes)))


def test_off_works_the_isolator_and_never_calls_a_nanovna_off(tmp_path):
    with open_lab(tmp_path, drivers={"voltmeter": "nanovna"}) as lab:
        lab.simulated.servers["voltmeter"].set_reachable(False)
        lab.world.pass_tone(True)
        assert lab.world.sources_on() == ["generator"]
        assert switch_off(lab.path) == {"noise_source": None, "tone_isolator": None}
        assert lab.world.sources_on() == []
        lab.edit({"instruments/tone_isolator": None})
        assert "cannot switch its tone off" in switch_off(lab.path)["voltmeter"]


def test_a_tone_that_nobody_isolated_is_not_called_safe(tmp_path):
    with vna_lab(tmp_path) as lab:

        def leaves_in_the_middle(text):
            if "output2" in text or lab.hands.asked[-1:] == ["gone"]:
                lab.hands.asked.append("gone")
                raise BenchFault("The terminal has closed.")
            return lab.hands(text)

        lab.edit({"retries": 0})
        with pytest.raises(BenchFault, match="NOT SAFE: could not make tone_isolator safe"):
            measure_directly(
                load_bench(lab.path), lab.log, SWEEP_HZ, controls=Controls(operator=leaves_in_the_middle)
            )
        assert lab.world.sources_on() == ["generator"]


def test_the_isolating_switch_is_in_no_route(tmp_path):
    with open_lab(tmp_path, drivers={"voltmeter": "nanovna"}) as lab:
        lab.edit({"instruments/tone_isolator/switch": "D"})
        with pytest.raises(InputError, match="this switch isolates the tone"):
            load_bench(lab.path)
