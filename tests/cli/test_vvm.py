"""`polbench vvm`, on a bench of generator, switches and voltmeter."""

import re

import numpy as np
import pytest

from polbench.analysis import figure
from polbench.formats import TextFile, parse_calibration
from polbench.instruments import load_bench
from polbench.procedures import measure_directly, solve
from polbench.procedures.acquisition.voltmeter_run import direct_sequence

from support.benches import polbench
from support.lab import VOLTMETER_ONLY, example, open_lab


def vvm(lab, *options):
    return polbench("vvm", "--bench", lab.path, "--db", lab.path.with_name("vvm.db"), *options)


def test_one_frequency_is_printed_in_db_and_degrees_and_logged(tmp_path):
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:
        ended, truth = vvm(lab, "--frequency", "140MHz"), lab.world.receiver([140e6])[0]
        assert (ended.status, lab.world.sources_on(), lab.world.hot_switchings) == (0, [], 0)
    printed = re.findall(r"c(\d)(\d) +(\S+) ± (\S+) dB +(\S+) ± ([\d.]+)", ended.out.replace("−", "-"))
    assert len(printed) == 4
    for row, column, gain_db, expanded_db, phase_deg, expanded_deg in np.array(printed, float):
        ratio = (
            10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)) / truth[int(row) - 1, int(column) - 1]
        )
        assert abs(20 * np.log10(abs(ratio))) < 1.5 * expanded_db < 0.5
        assert abs(np.angle(ratio, deg=True)) < 1.5 * expanded_deg < 3
    assert "Isolation" in ended.out
    assert "IXR" in ended.out
    np.testing.assert_allclose(solve(lab.path.with_name("vvm.db"), "vvm").c[0], truth, rtol=0.03)


@pytest.mark.parametrize(("driver", "points"), [("hp-8508a", 3), ("keysight-pna", 21)])
def test_a_sweep_has_the_absolute_phase(tmp_path, driver, points):
    with open_lab(tmp_path, drivers={"voltmeter": driver}, **VOLTMETER_ONLY) as lab:
        ended = vvm(lab, "--sweep", "130MHz:140MHz", "--points", points, "--json")
        calibration = parse_calibration(TextFile("out", ended.out))
        np.testing.assert_allclose(calibration.frequency_hz, np.linspace(130e6, 140e6, points))
        error = np.abs(calibration.c / lab.world.receiver(calibration.frequency_hz) - 1)
    assert np.median(error, axis=0).max() < 0.03


def test_a_network_analyser_takes_a_long_sweep_in_one_go(tmp_path):
    changes = {"instruments/voltmeter/driver": "keysight-pna", "instruments/generator": None}
    bench = load_bench(example(tmp_path, "voltmeter-only", changes))
    plan = direct_sequence(bench, np.linspace(126e6, 146e6, 1601), 1).plan
    assert [(step.kind, len(step.frequencies_hz)) for step in plan.steps] == [("sweep", 1601)] * 4


def test_unmeasured_cables_are_warned_of(tmp_path):
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:
        lab.edit({"paths/reference/transmission": {"gain": "-6 dB"}})
        assert "no measured gain or phase for path reference" in vvm(lab, "--frequency", "136MHz").err


@pytest.mark.parametrize("unmeasured", ["paths/reference/transmission", "routes/input2/fixture"])
def test_with_an_unmeasured_cable_the_absolute_phase_is_not_claimed(tmp_path, unmeasured):
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:
        if "paths" in unmeasured:
            lab.edit({unmeasured: {"gain": "-6 dB"}})
        else:
            lab.edit({unmeasured: "ideal", unmeasured.replace("2", "1"): "ideal"})
        calibration = parse_calibration(TextFile("out", vvm(lab, "--frequency", "136MHz", "--json").out))
        (truth,) = lab.world.receiver([136e6])
    assert any(note.startswith("The absolute phase is not known") for note in calibration.notes)
    assert calibration.c[0, 0, 0].imag == calibration.c_std[0, 0, 0].imag == 0
    for element in ("12", "21", "22"):
        phase = figure(calibration, f"c{element}_phase")
        expected = truth[int(element[0]) - 1, int(element[1]) - 1] / truth[0, 0]
        error_deg = np.angle(np.exp(1j * np.radians(phase.value)) / expected, deg=True)
        assert abs(error_deg) < 3 * phase.std
        if "paths" in unmeasured:  # that cable's 10° is common to all of c, and has gone with its phase
            assert phase.std < 1


def test_crossed_cables_are_warned_of(tmp_path):
    with open_lab(tmp_path, faults=("crossed-cables",), **VOLTMETER_ONLY) as lab:
        lab.edit({"instruments/generator/calibration_due": "2001-02-03"})
        said = vvm(lab, "--frequency", "136MHz").err
    assert (said.count("cables are crossed"), said.count("was due on 2001-02-03")) == (1, 1)


def test_watching_follows_an_adjustment_and_ends_on_a_whole_c(tmp_path):
    seen = []
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:

        def watch(calibration):
            seen.append(calibration.c[0, 1, 1])
            lab.world.jump(1, 10)
            return len(seen) < 3

        run_id = measure_directly(load_bench(lab.path), lab.log, [136e6], watch=watch)
        assert (lab.log.run(run_id).status, lab.world.sources_on()) == ("complete", [])
    np.testing.assert_allclose(np.diff(np.log(np.abs(seen))), np.log(10) / 20, atol=0.005)
    assert solve(tmp_path / "polbench.db", "vvm").c[0, 1, 1] == seen[-1]


def test_lock_is_waited_for(tmp_path):
    with open_lab(tmp_path, faults=("loss-of-lock=0.05",), **VOLTMETER_ONLY) as lab:
        ended = vvm(lab, "--points", 5, "--json")
        calibration = parse_calibration(TextFile("out", ended.out))
        np.testing.assert_allclose(calibration.c, lab.world.receiver(calibration.frequency_hz), rtol=0.03)


@pytest.mark.parametrize("switch", ["select.A", "spdt.A", "spdt.B", "spdt.D"])
def test_a_stuck_switch_gives_no_valid_c(tmp_path, switch):
    with open_lab(tmp_path, faults=(f"stuck-switch={switch}",), **VOLTMETER_ONLY) as lab:
        assert vvm(lab, "--frequency", "136MHz").status == 3


def test_no_reading_is_logged_without_lock(tmp_path):
    with open_lab(tmp_path, faults=("no-lock",), **VOLTMETER_ONLY) as lab:
        lab.edit({"instruments/voltmeter/lock_timeout": "20 ms", "retries": 1})
        ended = polbench("vvm", "--bench", lab.path, "--db", lab.log.path, "--frequency", "136MHz")
        assert (ended.status, ended.out, "no lock" in ended.err) == (3, "", True)
        assert (lab.log.run(1).status, list(lab.log.readings(1)), lab.world.sources_on()) == (
            "failed",
            [],
            [],
        )


@pytest.mark.parametrize(
    ("scenario", "frequency", "message"),
    [
        (VOLTMETER_ONLY, "3GHz", "error: 3 GHz is outside the range of the voltmeter"),
        ({"conversion": (105e6, "upper")}, "136MHz", "error: Step c cannot work on a receiver that converts"),
        ({"drivers": {"voltmeter": "manual"}}, "136MHz", "error: This needs an operator"),
    ],
)
def test_a_refusal_logs_nothing(tmp_path, scenario, frequency, message):
    with open_lab(tmp_path, **scenario) as lab:
        ended = vvm(lab, "--frequency", frequency)
    assert (ended.status, ended.err[: len(message)]) == (2, message)
    assert not lab.path.with_name("vvm.db").exists()
