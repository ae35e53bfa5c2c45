"""A verification judges what has changed since the calibration, and says when it cannot tell."""

import re
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import Assessment, Limit, Tolerance, judge, solve_fit
from polbench.formats import InputError, TextFile, format_calibration, parse_calibration
from polbench.instruments.sim import Scenario, World
from polbench.procedures.results.limits_file import parse_limits

from support import synthetic
from support.benches import RELEASED_SEQUENCES, polbench, small_bench
from support.drawn_runs import drawn_bench
from support.verify_slots import SAMPLES, Calibrated, noise_temperatures_k, set_noise_temperatures

SCOPE, RED_PITAYA = SAMPLES["rigol-ds1000z"], SAMPLES["red-pitaya"]


@pytest.fixture
def exact(tmp_path):
    with drawn_bench(tmp_path) as simulated:
        yield Calibrated(simulated, SCOPE)


def failed(assessment):
    return {change.label: change.value for change in assessment.failed}


@pytest.mark.parametrize("scenario", [{}, {"characterised": False, "match": "unknown"}])
def test_the_noisiest_digitizer_passes_straight_after_step_b_and_then_sees_each_fault(tmp_path, scenario):
    with drawn_bench(tmp_path, **scenario) as simulated:
        bench = Calibrated(simulated, RED_PITAYA, np.random.default_rng(0))
        same, released = bench.captures(), bench.captures(sequence=RELEASED_SEQUENCES / "verify.yaml")
        set_noise_temperatures(bench.world, noise_temperatures_k(bench.world) * [1, 1.3])
        bench.world.set_coherence(0.95)
        worse = bench.captures()
    bench.calibration = parse_calibration(TextFile("a.json", format_calibration(bench.calibration)))
    assert bench.verify(released).verdict == "pass"
    for as_file in (False, True):
        assert bench.verify(same, as_file=as_file).verdict == "pass"
        found = failed(bench.verify(worse, as_file=as_file))
        assert {"noise at input 2", "degree of polarization of verify both"} <= set(found)
        assert "noise at input 1" not in found


def test_a_noisier_preamplifier_is_measured_in_kelvin_at_its_input(exact):
    exact.world.add_noise(0, 100)
    captures = exact.captures()
    result = exact.verify(captures)
    # The feed ahead of it loses 0.7 dB.
    assert failed(result) == {"noise at input 2": pytest.approx(100 * 10**0.07, rel=0.02)}
    assert re.match(r"changed: noise at input 2 \+11\d\.\d K", result.verification_summary)
    assert exact.verify(captures, noise_percent=50).verdict == "pass"
    assert exact.verify(captures, least_noise_k=150).verdict == "pass"


def test_lost_coherence_lowers_the_degree_of_polarization_of_a_state_on_both_inputs(exact):
    exact.world.set_coherence(0.9)
    captures = exact.captures()
    result = exact.verify(captures)
    # Each of two cross paths of -24 dB adds its amplitude to J12 and to I, in whichever phase it has.
    loss = failed(result)["degree of polarization of verify both"]
    assert loss == pytest.approx(-0.1, rel=4 * 10 ** (-24 / 20))
    assert not result.within_tolerance(result.checks[0])
    assert exact.verify(captures, polarization_percent=15, cross_polarization_db=-30).verdict == "pass"


def test_a_change_of_gain_or_phase_is_not_blamed_on_noise_or_coherence(exact):
    exact.world.jump(0.8, 60)
    assert {change.quantity for change in exact.verify().failed} == {"gain", "cross-polarization"}


def test_a_change_of_delay_fails_though_its_mean_is_zero(exact):
    captures = exact.captures()
    turn = np.ones((21, 2), complex)
    turn[:, 1] = np.exp(1j * np.radians(np.linspace(-5, 5, 21)))
    turned = [replace(c, j=c.j * turn[:, :, None] * turn[:, None].conj()) for c in captures.captures]
    rms = np.sqrt(np.mean(np.sin(np.angle(turn[:, 1]) / 2) ** 2))
    found = failed(exact.verify(replace(captures, captures=turned)))
    assert found["cross-polarization of verify both"] == pytest.approx(rms, rel=0.25)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_quiet_receiver_is_judged_on_its_own_noise_and_not_the_loads(tmp_path, as_file):
    with drawn_bench(tmp_path, matched=True) as simulated:
        set_noise_temperatures(simulated.world, [70, 70])
        bench = Calibrated(simulated, SCOPE)
        simulated.world.chain.receiver._room_k += 12
        simulated.world.add_noise(0, 0)
        assert bench.verify(as_file=as_file).verdict == "pass"
        set_noise_temperatures(simulated.world, [70 * 1.3, 70])
        assert list(failed(bench.verify(as_file=as_file))) == ["noise at input 1"]


def test_a_route_that_the_fit_did_not_use_is_compared_with_the_first_verification(tmp_path):
    with drawn_bench(tmp_path, characterised=False) as simulated:
        bench = Calibrated(simulated, SCOPE, sequence="steps-ab")
        captures = bench.captures()
    with_run, alone = (
        next(c for c in bench.verify(captures, as_file=f).changes if c.subject == "verify quadrature")
        for f in (False, True)
    )
    assert max(with_run.value, with_run.allowance) < 1e-3
    assert 0.01 < alone.value < alone.allowance


def test_a_calibration_that_never_fitted_its_own_run_does_not_pass_as_unchanged(exact):
    exact.calibration = replace(exact.calibration, c=exact.calibration.c * 1.15)
    assert "gain of verify both" in failed(exact.verify())


def test_too_noisy_is_invalid_and_the_records_that_it_asks_for_are_enough(tmp_path):
    with drawn_bench(tmp_path) as simulated:
        bench = Calibrated(simulated, 60, parameters={"repeats": "1", "records": "200"})
        result = bench.verify(bench.captures(1))
        assert (result.verdict, result.failed) == ("invalid", ())
        needed = int(re.search(r"Verify with (\d+) records in place of 1", result.problems[0])[1])
        assert bench.verify(bench.captures(needed)).verdict == "pass"
        assert bench.verify(bench.captures(needed // 10)).verdict == "invalid"
        bench.world.jump(0, 20)
        assert bench.verify(bench.captures(1)).verdict == "fail"


def test_more_records_cannot_make_up_for_a_noisy_calibration(tmp_path):
    with drawn_bench(tmp_path) as simulated:
        bench = Calibrated(simulated, 60, parameters={"repeats": "1", "records": "1"})
        result = bench.verify(bench.captures(1000))
    assert result.verdict == "invalid"
    assert "The calibration's own noise is the limit" in result.problems[0]


def test_another_chain_is_invalid_and_other_files_are_a_warning(exact):
    captures, calibration = exact.captures(), exact.calibration
    captures = replace(captures, digitizer="A 1", run=replace(captures.run, range_v=(0.4, 0.4)))
    for source, verdict, words in (
        ({"device_serial": "X"}, "invalid", "the receiver"),
        ({"digitizer": "B 2"}, "invalid", "the digitizer"),
        ({"range_v": [2, 2]}, "invalid", "the range"),
        ({"unit": "counts²"}, "invalid", "data in"),
        ({"bench_files": {}}, "pass", "files have changed"),
    ):
        exact.calibration = replace(calibration, source={**calibration.source, **source})
        result = exact.verify(captures)
        assert result.verdict == verdict
        assert words in (result.problems or result.warnings)[0]


def test_sampled_faults_fail_from_the_command_line(tmp_path):
    limits = tmp_path / "limits.yaml"
    limits.write_text("verify: {cross_polarization: -30 dB}")
    with small_bench(tmp_path, without=("voltmeter", "generator")) as simulated:
        options = ["--bench", simulated.bench_path, "--db", tmp_path / "a.db", "--limits", limits]
        assert polbench("run", "step-b", *options, "--set", "records=1").status == 0
        simulated.world.add_noise(0, 150)
        simulated.world.set_coherence(0.95)
        ended = polbench("run", "verify", *options, "--set", "records=2")
    assert ended.status == 1
    assert re.search(r"Noise at input 1 .* pass\n +Noise at input 2 +\+1\d\d\.\d K .* fail", ended.out)
    assert re.search(r"Degree of polarization of verify both +−[3-6]\.\d\d % .* fail", ended.out)
    assert "The noise at input 2 has changed by" in (tmp_path / "a-run-2.html").read_text("utf-8")


def test_a_limits_file_sets_each_tolerance():
    text = "verify: {gain: 1 dB, polarization: 3 %, noise: 20 %, least_noise: 2 K}"
    assert parse_limits(TextFile("limits.yaml", text)).tolerance == Tolerance(-40, 1, 3, 20, 2)


@pytest.mark.parametrize("entry", ["noise: 0.1", "noise: 10 K", "polarization: 0 %", "least_noise: 5 degC"])
def test_a_doubtful_tolerance_is_refused(entry):
    with pytest.raises(InputError, match="line 1"):
        parse_limits(TextFile("limits.yaml", f"verify: {{{entry}}}"))


@pytest.mark.parametrize(
    ("least_db", "problems", "verdict"),
    [(40, (), "fail"), (10, (), "invalid"), (40, ("Clipped.",), "invalid")],
)
def test_a_clear_failure_outranks_a_limit_that_could_not_be_judged(least_db, problems, verdict):
    calibration = solve_fit(synthetic.table(synthetic.receiver(-25), n=1e8))
    judgements = judge(calibration, [Limit("isolation", least_db), Limit("gain", 0, band_hz=(1e9, 2e9))])
    result = Assessment(calibration, problems).with_judgements("ilac-g8", judgements)
    assert result.verdict == verdict
    assert any("could not be judged" in text for text in result.problems + result.warnings)


def test_the_simulator_refuses_an_impossible_receiver():
    world = World(Scenario())
    with pytest.raises(InputError, match="0 K or more"):
        world.add_noise(-1000, 0)
    with pytest.raises(InputError, match="from 0 to 1"):
        world.set_coherence(1.1)
