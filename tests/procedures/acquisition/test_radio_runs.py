"""Whole runs with a radio or a spectrometer as the digitizer, against the simulator's truth."""

import re
import sys
import types
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polbench.analysis import FlagKind, figure
from polbench.formats import InputError, TextFile, format_captures, parse_captures
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.sim.models.base import Reply
from polbench.instruments.sim.models.scpi import ScpiModel, Setting, command
from polbench.instruments.sim.models.syntax import block, integer
from polbench.instruments.sim.server import serve
from polbench.procedures import (
    check_bench,
    compile_sequence,
    conclude,
    load_run,
    resume_run,
    run_sequence,
    solve_table,
)
from polbench.reports import run_report

from support.benches import QUICK, polbench
from support.lab import open_lab
from support.radios import soapy_module

KR = 1.380649e-23 * 50
DIGITIZER = "instruments/digitizer/"
SMALL = {"without": ("attenuator", "generator", "voltmeter", "thermometer"), "matched": True}
LINEAR = {"uncertainty/compression": "0.001 dB"}  # true here, and the allowance would hide other errors
ONCE = {"repeats": "1", "records": "1"}


@contextmanager
def radio_lab(folder, driver="ad9361", keys=None, **scenario):
    module = {"module": soapy_module()} if driver == "soapysdr" else {}
    with open_lab(folder, drivers={"digitizer": driver}, **{"record_length": 40_000} | scenario) as lab:
        lab.edit({DIGITIZER + key: value for key, value in (module | (keys or {})).items()} | LINEAR)
        yield lab


def assert_true(lab, calibration, scale=1.0):
    """c and the noise temperatures are within their stated uncertainty. c is `scale` times the truth's."""
    trusted = calibration.trusted
    pulls = lab.pulls(replace(calibration, c=calibration.c / scale))[trusted] * scale
    assert np.mean(pulls < 2) > 0.88 and pulls.max() < 5.5
    truth = lab.simulated.truth(calibration.frequency_hz[trusted])
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    undo = np.linalg.inv(c)
    system_k = (undo @ noise @ undo.conj().swapaxes(1, 2)).real / KR
    for port in (0, 1):
        found = figure(calibration, f"noise_temperature{port + 1}")
        true_k = system_k[:, port, port].mean() - lab.world.temperature_k()
        assert abs(found.band_mean(trusted)[0] - true_k) < 4 * found.band_mean(trusted)[1] < 0.25 * true_k


def kinds(lab, run_id=1):
    return [event.kind for event in lab.log.events(run_id)]


def run_with(lab, at_step, action, parameters=QUICK):
    """Step b, with something done just before a step, the first time that it comes."""
    actions = {at_step: action}
    controls = replace(lab.hands.controls(), progress=lambda now: actions.pop(now.step, lambda: None)())
    run_id = run_sequence("step-b", load_bench(lab.path), lab.log, parameters=parameters, controls=controls)
    return conclude(lab.log, run_id)


@pytest.mark.parametrize("driver", ["gnuradio-zmq", "ad9361", "soapysdr"])
def test_each_radio_calibrates_within_its_uncertainty(tmp_path, driver):
    with radio_lab(tmp_path, driver, faults=("overflow=0.3",), **SMALL) as lab:
        assessment = lab.run("step-b").assessment
        calibration = assessment.calibration
        assert assessment.verdict == "valid"
        assert_true(lab, calibration)
        centre = np.abs(calibration.frequency_hz - 136e6) < 1e6
        assert centre.sum() == 5 and (calibration.trusted == ~centre).all()
        assert [[flag.kind for flag in calibration.flags[i]] for i in np.flatnonzero(centre)] == [
            ["centre"]
        ] * 5
        validity = calibration.validity
        assert (validity.unit, validity.centre_hz, validity.one_opening) == ("FS²/Hz", 136e6, True)
        assert driver == "ad9361" or any("gaps" in capture.readback for capture in lab.log.captures(1))


def test_what_a_radio_s_calibration_says_and_what_it_holds_for(tmp_path):
    limits = TextFile("limits.yaml", "limits:\n  - {quantity: isolation, min: 15 dB}\n")
    with radio_lab(tmp_path, **SMALL) as lab:
        run_sequence("step-b", load_bench(lab.path), lab.log, parameters=QUICK, limits=limits)
        assessment = conclude(lab.log, 1).assessment
        calibration = assessment.calibration
        assert {judgement.outcome for judgement in assessment.judgements} == {"pass"}
        # Ranging leaves the strongest state between a quarter and a seventh of full scale in I and in Q.
        rms = np.max([capture.rms_v for capture in lab.log.captures(1)], axis=0) / np.sqrt(2)
        assert ((rms > 1 / 7) & (rms < 1 / 4)).all()
        assert figure(calibration, "gain").label == "Mean gain, relative"
        page = run_report(lab.log, 1, assessment)
        assert "Mean gain, relative" in page and "calibration is valid only until" in page
        assert re.search(r"Digitizer gain \d+ dB", page) and "voltage gain" not in page

        table = parse_captures(TextFile("t.csv", format_captures(load_run(lab.log, 1).table("calibrate")[0])))
        assert table.validity.centre_hz == 136e6
        assert solve_table(table).flags == calibration.flags

        np.ones((4096, 2), np.complex64).tofile(path := tmp_path / "sky.cf32")
        described = (
            "--sample-rate",
            "30.72MHz",
            "--sample-type",
            "cf32_le",
            "-o",
            tmp_path / "out.sigmf-meta",
        )
        same, other = (
            polbench("apply", lab.log.path, path, *described, "--centre-frequency", f)
            for f in ("136e6", "137e6")
        )
        assert same.status == 0 and "calibration is valid only until" in same.err
        assert other.status == 2 and "centre frequency 136 MHz, not 137 MHz" in other.err

        verification = lab.run("verify", {"records": "2"}).assessment
        assert verification.verdict != "fail" and all("Too noisy" in text for text in verification.problems)
        lab.world.set_fault("phase-flip=1")
        assert lab.run("verify", {"records": "1"}).assessment.verdict == "fail"
        lab.edit({DIGITIZER + "gain": "10 dB", DIGITIZER + "centre_frequency": "137 MHz"})
        problems = " ".join(lab.run("verify", {"records": "1"}).assessment.problems)
        assert re.search(r"for the gain \d+ dB.*, not 10 dB", problems)
        assert "for the centre frequency 136 MHz, not 137 MHz" in problems


@pytest.mark.parametrize(
    ("driver", "step", "flips"),
    [
        *(("ad9361", step, True) for step in (3, 7, 12)),
        ("ad9361", 8, False),
        ("gnuradio-zmq", 8, True),
        ("gnuradio-zmq", 8, False),
    ],
)
def test_a_reopening_in_mid_run_never_mixes_the_two_phases(tmp_path, driver, step, flips):
    with radio_lab(tmp_path, driver, {"gain": "20 dB"}, **SMALL) as lab:

        def reconnect():
            if flips:
                lab.world.set_fault("phase-flip=1")
            if driver == "gnuradio-zmq":
                lab.simulated.flowgraph.restart()
            else:
                lab.simulated.servers["digitizer"].inject("drop")

        outcome = run_with(lab, step, reconnect)
        calibration = outcome.assessment.calibration
        assert outcome.assessment.verdict == "valid"
        assert_true(lab, calibration)
        assert "fault" in kinds(lab)
        assert outcome.run.attempt == 1 + flips
        # Until step 6 has fed both inputs, these short captures do not show the phase.
        assert ("phase jumps" in kinds(lab)) == (flips and step > 6)
        assert ("That happened in this run" in " ".join(calibration.notes)) == (flips and step > 6)


def test_a_flip_that_no_fault_announces_is_found_between_the_repeats(tmp_path):
    with radio_lab(tmp_path, keys={"gain": "20 dB"}, **SMALL) as lab:
        outcome = run_with(lab, 8, lambda: lab.world.jump(0, 180))
        assert (outcome.assessment.verdict, kinds(lab)) == ("valid", ["phase jumps"])
        assert_true(lab, outcome.assessment.calibration)


def test_a_radio_that_is_reopened_for_ever_ends_the_run(tmp_path):
    with radio_lab(tmp_path, keys={"gain": "20 dB"}, record_length=4096, **SMALL) as lab:
        lab.edit({"retries": 1, "retry_wait": "0 s"})
        server = lab.simulated.servers["digitizer"]
        controls = replace(lab.hands.controls(), progress=lambda now: now.step == 2 and server.inject("drop"))
        with pytest.raises(BenchFault, match="opened again too often"):
            run_sequence("step-b", load_bench(lab.path), lab.log, parameters=ONCE, controls=controls)
        assert lab.world.sources_on() == []


@pytest.mark.parametrize("flips", [False, True])
def test_resume_checks_the_phase(tmp_path, flips):
    with radio_lab(tmp_path, **SMALL) as lab:

        def stop():
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run_with(lab, 8, stop)
        if flips:
            lab.world.set_fault("phase-flip=1")
        outcome = conclude(lab.log, resume_run(lab.log))
        assert (outcome.assessment.verdict, outcome.run.attempt) == ("valid", 1 + flips)
        assert_true(lab, outcome.assessment.calibration)


@pytest.mark.parametrize("flips", [False, True])
def test_only_a_test_lifts_the_limit_to_one_opening(tmp_path, flips):
    faults = ("phase-flip=1",) if flips else ()
    with radio_lab(tmp_path, keys={"test_reopenings": 2}, faults=faults, **SMALL) as lab:
        calibration = lab.run("step-b", ONCE).assessment.calibration
        assert calibration.validity.one_opening is flips
        notes = " ".join(calibration.notes)
        assert ("calibration is valid only until" in notes, "after each of 2 reopenings" in notes) == (
            flips,
            not flips,
        )
        assert_true(lab, calibration)


def test_the_iq_image_is_in_the_budget(tmp_path):
    with radio_lab(tmp_path, faults=("iq-image=12",), record_length=200_000, **SMALL) as lab:
        calibration = lab.run("step-b", ONCE).assessment.calibration
        assert calibration.trusted.sum() == 38 and np.nanmax(lab.pulls(calibration)) < 3
        others = tuple(item for item in calibration.systematics if item.group != "image")
        assert np.nanmax(lab.pulls(replace(calibration, systematics=others))) > 5


def test_tones_and_check_behind_a_mixer_of_the_lower_sideband(tmp_path):
    scenario = SMALL | {"without": ("voltmeter",), "conversion": (336e6, "lower")}
    with radio_lab(tmp_path, record_length=16_384, **scenario) as lab:
        findings = check_bench(load_bench(lab.path))
        assert {finding.level for finding in findings} == {"ok"}
        # The radio has another gain for the tone than for the noise, which must not show.
        assert re.search(r"its gain is [+-]0\.\d dB", " ".join(finding.message for finding in findings))
        assessment = lab.run("step-b-tone", {"repeats": "1", "points": "5"}).assessment
        calibration = assessment.calibration
        assert assessment.verdict == "valid"
        assert calibration.trusted.tolist() == [True, True, False, True, True]
        assert calibration.has_flag(FlagKind.CENTRE)[2]
        assert np.nanmax(lab.pulls(calibration)) < 4


def test_the_fixture_and_the_radio_alone_are_measured_around_the_centre(tmp_path):
    scenario = {"without": ("voltmeter",), "matched": True, "characterised": False, "imbalance_deg": 7}
    with radio_lab(tmp_path, **scenario) as lab:
        fixture = lab.run("fixture-swap", {"repeats": "1", "records": "2"}).assessment.fixture
        found, truth = fixture.routes["both"][0], lab.world.fixture("both", fixture.frequency_hz)
        error_deg = np.angle(found[:, 1] / found[:, 0] / truth[:, 1] * truth[:, 0], deg=True)
        assert len(error_deg) == 38 and np.abs(error_deg).max() < 1
        matrix = lab.run("digitizer", {"points": "3"}).assessment.digitizer_matrix
        assert matrix.frequency_hz.tolist() == [126e6, 146e6] and matrix.trusted.all()


def test_check_finds_a_centre_frequency_that_the_flowgraph_does_not_have(tmp_path):
    keys = {"centre_frequency": "138 MHz"}
    with radio_lab(
        tmp_path, "gnuradio-zmq", keys, without=("noise_source", "voltmeter"), matched=True
    ) as lab:
        assert any("Wrong frequency" in finding.message for finding in lab.check())
        lab.edit({DIGITIZER + "centre_frequency": "150 MHz"})
        with pytest.raises(InputError, match=r"cover 136\.08 MHz to 163\.92 MHz.*Change centre_frequency"):
            compile_sequence("step-b-tone", load_bench(lab.path))


class Spectrometer(ScpiModel):
    """The board that the manual's example drives. Its full scale is 2 V at a gain of 0 dB."""

    identity = "Lab,Spectrometer,{serial},1"
    settings = {  # noqa: RUF012
        "gain": Setting("GAIN", integer(0, 40), 0),
        "size": Setting("FFT:SIZE", integer(16, 4096), 16),
    }

    @command("RATE?")
    def _rate(self):
        return 100e6

    @command("ACC:RUN?")
    def _run(self, text):
        size, self.full_scale_v = self.get("size"), 2 * 10 ** (-self.get("gain") / 20)
        codes = self.rig.digitize(int(text) * size, 100e6, (self.full_scale_v,) * 2, 8)
        window = np.sin(np.pi * np.arange(size) / size) ** 2
        first, second = np.fft.rfft(codes.reshape(2, -1, size) * window)[..., : size // 2]
        cross = first * second.conj()
        self.sums = np.stack([abs(first) ** 2, abs(second) ** 2, cross.real, cross.imag], -1).sum(axis=0)
        return Reply(b"%d,%d" % tuple(np.count_nonzero(abs(codes + 0.5) > 127, axis=1)))

    @command("ACC:DATA?")
    def _data(self):
        return block(self.sums.astype("<f8"))


def test_the_manual_s_spectrometer_driver_does_all_that_a_scope_does(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "radios.md").read_text("utf-8")
    (code,) = re.findall(r"(?ms)^```python\n(.*?)^```$", page)
    assert len(code.splitlines()) < 50
    monkeypatch.setitem(sys.modules, "lab_fpga", module := types.ModuleType("lab_fpga"))
    exec(code, module.__dict__)
    with (
        open_lab(tmp_path, without=("voltmeter",), matched=True) as lab,
        serve(board := Spectrometer(lab.world)) as server,
    ):
        lab.edit({DIGITIZER + "driver": "lab_fpga:FpgaSpectrometer", DIGITIZER + "address": server.address})
        lab.edit(LINEAR)
        assert lab.check() == []

        def stop():
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run_with(lab, 8, stop)
        outcome = conclude(lab.log, resume_run(lab.log))
        calibration = outcome.assessment.calibration
        assert (outcome.assessment.verdict, outcome.run.attempt) == ("valid", 1) and calibration.trusted.all()
        assert (calibration.validity.unit, calibration.validity.one_opening) == ("FS²/Hz", True)
        assert 1 / 7 < np.max([capture.rms_v for capture in lab.log.captures(1)]) < 1 / 4
        assert_true(lab, calibration, 1 / board.full_scale_v)

        tones = lab.run("step-b-tone", {"repeats": "1", "points": "2"}).assessment.calibration
        scale = 1 / board.full_scale_v
        assert tones.trusted.all() and (lab.pulls(replace(tones, c=tones.c / scale)) * scale).max() < 4
