"""A run's verdict: on sound and faulty simulated benches, against limits, and against an earlier run."""

from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import figure, interpolate
from polbench.formats import InputError, TextFile, format_calibration
from polbench.instruments import load_bench
from polbench.procedures import SolveOptions, conclude, load_calibration, run_sequence, solve
from polbench.store import Log

from support.benches import QUICK, polbench, relative_errors, small_bench


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "polbench.db", write=True) as opened:
        yield opened


def assessed(sequence, simulated, log, parameters=QUICK, **options):
    run_id = run_sequence(sequence, load_bench(simulated.bench_path), log, parameters=parameters, **options)
    return conclude(log, run_id).assessment


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("compression=1", "Compression"),
        ("attenuator-step=1.5", "Wrong attenuator step: 'level 3 dB'"),
        ("dead-noise-source", "Weak injection"),
        ("dead-channel", "Singular c"),
        ("clipping", "Clipping"),
        ("stuck-switch=inputs.A", "channels can be trusted"),
    ],
)
def test_a_faulty_bench_gives_an_invalid_run_with_the_reason(fault, named, tmp_path, log):
    with small_bench(tmp_path, faults=(fault,), record_length=200_000) as simulated:
        assessment = assessed("steps-ab", simulated, log)
    assert assessment.verdict == "invalid"
    assert named in " ".join(assessment.problems)
    assert not assessment.calibration.trusted.any()


@pytest.mark.parametrize(
    ("fault", "flag"), [("steady-interference", "interference"), ("gain-drift=9", "drift")]
)
def test_what_the_calibration_survives_is_flagged_and_the_result_is_right(fault, flag, tmp_path, log):
    with small_bench(tmp_path, faults=(fault,), record_length=400_000) as simulated:
        assessment = assessed("step-b", simulated, log, {"repeats": "8", "records": "1"})
        errors = relative_errors(simulated, assessment.calibration)
    assert assessment.verdict == "valid"
    assert any(reason.startswith(flag) for reason in assessment.calibration.flag_counts())
    assert np.median(errors) < 0.025


def test_verify_and_step_c_each_catch_a_fixture_error_that_step_b_cannot_see(tmp_path, log):
    with small_bench(tmp_path, imbalance_deg=90, record_length=400_000, matched=True) as simulated:
        alone, verified = (assessed(sequence, simulated, log) for sequence in ("step-b", "steps-ab"))
        both = assessed("full", simulated, log, {**QUICK, "points": "3"})
    assert "Verification missed: 'verify quadrature'" in verified.problems[0]
    assert alone.verdict == "valid"
    assert both.verdict == "invalid"
    assert "Steps disagree" in both.problems[0]
    assert not solve(log.path).trusted.any()


def test_step_a_alone_gives_n_in_each_arrangement_and_says_what_it_is(tmp_path, log):
    with small_bench(tmp_path) as simulated:
        noise = assessed("step-a", simulated, log).calibration
        truth = np.array(simulated.truth(noise.frequency_hz)["noise"]) @ [1, 1j]
        with pytest.raises(InputError, match="Missing: input 1 alone; input 2 alone"):
            solve(log.path)
        text, found = simulated.bench_path.read_text("utf-8"), {}
        for arrangement in ("loads", "terminals", "sky"):
            simulated.bench_path.write_text(
                text.replace("arrangement: loads", f"arrangement: {arrangement}"), "utf-8"
            )
            found[arrangement] = assessed(
                "step-b", simulated, log, {"repeats": "4", "records": "2"}
            ).calibration
        without_off = solve(log.path, "diode", SolveOptions(state="both"), run=3)
        simulated.bench_path.write_text(text.replace("arrangement: loads", "arrangement: terminals"), "utf-8")
        at_terminals = assessed("step-a", simulated, log)
        ambient_k = simulated.world.temperature_k()
    assert at_terminals.verdict == "valid" and len(at_terminals.calibration.levels) == 3
    assert "measure c with step b" in " ".join(at_terminals.calibration.notes)
    assert without_off.arrangement == "terminals" and not without_off.noise.any()
    assert not any("N is the noise of the receiver" in note for note in without_off.notes)
    assert noise.method == "noise" and np.isnan(noise.c).all()
    assert np.mean(noise.noise[:, 0, 0] / truth[:, 0, 0]) == pytest.approx(1, abs=0.03)
    kelvin = {name: figure(c, "noise_temperature1").value.mean() for name, c in found.items()}
    assert kelvin["terminals"] == pytest.approx(kelvin["loads"], abs=25)
    assert kelvin["sky"] == pytest.approx(kelvin["loads"] + ambient_k, abs=25)
    for name, words in {
        "loads": "plus that of the matched loads",
        "terminals": "receiver alone",
        "sky": "plus that of the sky",
    }.items():
        assert words in " ".join(found[name].notes)


def test_a_failed_device_and_a_broken_bench_end_differently(tmp_path):
    limits = tmp_path / "limits.yaml"
    with small_bench(tmp_path) as simulated:

        def status(least):
            limits.write_text(f"limits:\n  - {{quantity: isolation, min: {least}}}\n")
            options = ["--bench", simulated.bench_path, "--db", tmp_path / "a.db", "--limits", limits]
            return polbench("run", "step-b", *options, "--set", "records=1").status

        assert (status("15 dB"), status("40 dB")) == (0, 1)
        simulated.world.set_fault("dead-noise-source")
        assert status("15 dB") == 3


def test_a_change_since_the_baseline_and_a_stale_calibration_are_caught(tmp_path, log):
    limits = TextFile(
        "limits.yaml",
        "limits: [{quantity: phase_balance, change: yes, within: 10 deg}]\n"
        "verify: {cross_polarization: -30 dB}",
    )
    with small_bench(tmp_path, record_length=400_000) as simulated:
        with pytest.raises(InputError, match="no calibration of this receiver to verify"):
            assessed("verify", simulated, log)
        verdicts = [
            assessed(sequence, simulated, log, limits=limits).verdict
            for sequence in ("step-b", "step-b", "verify")
        ]
        simulated.world.jump(0, 20)
        stale, moved = (
            assessed(sequence, simulated, log, limits=limits) for sequence in ("verify", "step-b")
        )
    assert verdicts == ["pass"] * 3
    assert (stale.verdict, stale.verifies, moved.verdict) == ("fail", "run 2", "fail")
    assert max(check.after_db for check in stale.checks) == pytest.approx(
        20 * np.log10(np.sin(np.radians(10))), abs=1
    )
    assert abs(moved.judgements[0].value) == pytest.approx(20, abs=3)
    assert len({run.range_v for run in log.runs()}) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("limits:\n  - {quantity: isolaton, min: 20 dB}", "line 2.*Did you mean 'isolation'"),
        ("limits:\n  - {quantity: ixr}", "line 2.*give min, max or both"),
        ("limits:\n  - {quantity: ixr, min: 3 deg}", "line 2"),
        ("limits:\n  - {quantity: gain, min: 3 dB, max: 2 dB}", "nothing can meet"),
        ("# nothing yet", "sets no limit"),
        ("rule: ilac", "line 1.*ilac-g8"),
    ],
)
def test_a_bad_limits_file_is_refused_before_a_run_is_logged(text, message, tmp_path, log):
    with small_bench(tmp_path) as simulated, pytest.raises(InputError, match=message):
        assessed("step-b", simulated, log, limits=TextFile("limits.yaml", text))
    assert not log.runs()


def test_a_verification_of_too_little_of_the_band_is_invalid(tmp_path, log):
    with small_bench(tmp_path) as simulated:
        calibration = assessed("step-b", simulated, log).calibration
        narrow = interpolate(calibration, calibration.frequency_hz[:3])
        file = TextFile(
            "narrow.json", format_calibration(replace(narrow, source={**narrow.source, "device_serial": "X"}))
        )
        assessment = assessed("verify", simulated, log, verifies=file)
    assert assessment.verdict == "invalid"
    assert "with serial 'X', not" in assessment.problems[0]
    assert "Too little of the band" in assessment.problems[1]
    assert load_calibration(log.path).source["run"] == 1
