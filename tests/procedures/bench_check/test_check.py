"""`check` names each simulated fault, and finds none on a sound bench."""

import re

import pytest

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.procedures import check_bench

from support.lab import ALL_MANUAL, BY_HAND, VOLTMETER_ONLY, open_lab

SOUND = {
    "full rack": {},
    "voltmeter only": VOLTMETER_ONLY,
    "by hand": BY_HAND,
    "all manual": ALL_MANUAL,
    "a tone alone": {"without": ("noise_source", "attenuator")},
    "11713A": {"drivers": {"attenuator": "hp-11713a", "noise_source": "relay"}},
    "PNA": {
        "drivers": {
            "attenuator": "minicircuits-rcdat",
            "noise_source": "commands",
            "voltmeter": "keysight-pna",
        }
    },
    "Rigol": {"drivers": {"digitizer": "rigol-ds1000z"}, "record_length": 60_000},
    "Red Pitaya": {"drivers": {"digitizer": "red-pitaya"}, "record_length": None},
    "lower sideband": {"conversion": (167e6, "lower")},
}


def found(folder, changes=None, **scenario):
    with open_lab(folder, **scenario) as lab:
        lab.edit(changes or {})
        return lab.check()


def faults(findings):
    return " | ".join(f"{f.subject}: {f.message}" for f in findings if f.level == "fault")


def blamed(findings):
    return set(re.findall(r"\b(?:select|inputs|spdt)\.[A-F]\b", faults(findings)))


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_bench_has_no_finding(tmp_path, name):
    quicker = {"instruments/digitizer/fft_size": 128} if name in ("Rigol", "lower sideband") else {}
    assert found(tmp_path, quicker, **SOUND[name]) == []


def test_very_unequal_gains_and_a_tone_far_above_the_noise_are_sound(tmp_path):
    with open_lab(tmp_path) as lab:
        lab.world.jump(-20, 0)
        lab.edit({"levels/tone": "-62 dBm"})
        assert lab.check() == []


def test_an_uncharacterised_bench_gets_warnings_only(tmp_path):
    findings = found(tmp_path, characterised=False)
    assert {finding.level for finding in findings} == {"warning"}
    assert "not characterised" in findings[0].message


def test_a_measured_hybrid_is_sound(tmp_path, shared_data):
    hybrid = {"dut": shared_data / "touchstone" / "ZX10Q-2-19_hybrid.s4p", "ports": "1,4:2,3"}
    assert found(tmp_path / "a", {"instruments/digitizer/fft_size": 128}, centre_hz=1.42e9, **hybrid) == []
    # Far below its band it hardly couples, and these ports then do cross.
    [remark] = found(tmp_path / "b", **hybrid)
    assert (remark.level, remark.subject) == ("warning", "cables")


@pytest.mark.parametrize(
    ("fault", "scenario", "words"),
    [
        ("dead-channel=1", {}, "channel 1: Dead channel: output 1 [^|]*"),
        ("dead-channel=2", BY_HAND, "channel 2: Dead channel: output 2 [^|]*"),
        (
            "dead-channel=2",
            VOLTMETER_ONLY,
            "voltmeter: Dead channel: no signal arrives from output 2[.] [^|]*",
        ),
        (
            "dead-noise-source",
            {},
            "noise source: The noise source does not turn on[^|]*tone does get through.",
        ),
        ("crossed-cables", {}, "cables: Crossed cables[^|]*"),
        ("crossed-cables", VOLTMETER_ONLY, "cables: Crossed cables[^|]*"),
        ("clipping", {}, r"clipping: Clipping: channel 1 [^|]* \| clipping: Clipping: channel 2 [^|]*"),
        ("low-level", {}, r"level: Too few ADC bits [^|]* \| level: Too few ADC bits [^|]*"),
        ("attenuator-step", {}, r"attenuator: Wrong attenuator step: 2 dB gives 2\.[678]\d dB\.[^|]*"),
        ("jammed-switch=inputs.A", {}, "switch inputs.A: [^|]*jammed[^|]*"),
        ("jammed-switch=spdt.D", {}, "switch spdt.D: [^|]*jammed[^|]*"),
    ],
)
def test_each_fault_is_named_and_no_other(tmp_path, fault, scenario, words):
    assert re.fullmatch(words, faults(found(tmp_path, faults=(fault,), **scenario)))


def with_stuck(folder, case, **scenario):
    """A case is a switch and the position that it is stuck at."""
    switch, position = case.split("@")
    with open_lab(folder, **scenario) as lab:
        lab.world.set_switch(*switch.split("."), int(position))
        lab.world.set_fault(f"stuck-switch={switch}")
        return switch, lab.check()


@pytest.mark.parametrize(
    "case",
    [
        "select.A@1",
        "inputs.A@1",
        "inputs.B@1",
        *(f"spdt.{x}@1" for x in "ACDF"),
        *(f"spdt.{x}@2" for x in "BEF"),
    ],
)
def test_a_stuck_switch_is_named_alone(tmp_path, case):
    switch, findings = with_stuck(tmp_path, case)
    assert blamed(findings) == {switch}
    assert not re.search("Crossed|cannot tell", faults(findings))


@pytest.mark.parametrize(
    "case", ["select.A@2", "select.A@3", "inputs.A@1", "spdt.D@1", "spdt.E@2", "spdt.F@2"]
)
def test_the_voltmeter_alone_names_a_stuck_switch(tmp_path, case):
    switch, findings = with_stuck(tmp_path, case, **VOLTMETER_ONLY)
    assert blamed(findings) == {switch}
    assert not re.search("Crossed|cannot tell", faults(findings))


@pytest.mark.parametrize(
    ("case", "scenario", "suspects"),
    [
        # With the selector stuck on input 1, only leakage reaches input 2's switch: too faint for a scope.
        ("select.A@1", {"without": ("voltmeter",)}, "inputs.B or select.A"),
        # This bench file has only one position for either, so neither may be moved.
        ("spdt.B@1", VOLTMETER_ONLY, "spdt.B or spdt.C"),
        ("spdt.A@1", VOLTMETER_ONLY, "spdt.A, .* or spdt.F"),
    ],
)
def test_suspects_that_cannot_be_told_apart_are_said_to_be(tmp_path, case, scenario, suspects):
    assert re.search(
        f"{suspects}. The signals cannot tell which.$", faults(with_stuck(tmp_path, case, **scenario)[1])
    )


def test_an_unlocked_voltmeter(tmp_path):
    findings = found(tmp_path, {"instruments/voltmeter/lock_timeout": "50 ms"}, faults=("no-lock",))
    assert re.fullmatch("voltmeter: Unlocked voltmeter: [^|]*input A.", faults(findings))


def test_a_range_far_too_large_leaves_too_few_bits(tmp_path):
    assert faults(found(tmp_path, {"instruments/digitizer/range": "4 V"})).count("Too few ADC bits") == 2


def test_a_band_that_the_sample_rate_cannot_cover(tmp_path):
    findings = found(tmp_path, {"instruments/digitizer/sample_rate": "250 MHz"})
    assert re.fullmatch(
        "sample rate: A sample rate of 250 MHz cannot cover [^|]* 125 MHz[^|]*", faults(findings)
    )


def test_wrong_and_unreachable_instruments_are_all_listed(tmp_path):
    with open_lab(tmp_path) as lab:
        servers = lab.simulated.servers
        lab.edit(
            {
                "instruments/digitizer/address": servers["thermometer"].address,
                "instruments/thermometer": None,
                "temperature": "296 K",
                "instruments/switches/select/serial": "12345",
                "instruments/voltmeter/timeout": "0.2 s",
            }
        )
        servers["voltmeter"].set_reachable(False)
        findings = {finding.subject: finding for finding in lab.check()}
    assert set(findings) == {"select", "voltmeter", "digitizer", "wiring"}
    assert "serial number is 'SIMSELECT', not '12345'" in findings["select"].message
    assert "the instrument there is 'LSCI" in findings["digitizer"].message
    assert servers["voltmeter"].address in findings["voltmeter"].message
    assert findings["wiring"].message.startswith("Not checked")


def test_an_overdue_calibration_is_a_warning(tmp_path):
    dates = {
        "instruments/generator/calibration_due": "2001-02-03",
        "instruments/voltmeter/calibration_due": "2999-01-01",
    }
    [finding] = found(tmp_path, dates, **VOLTMETER_ONLY)
    assert (finding.level, finding.message) == (
        "warning",
        "The calibration of generator was due on 2001-02-03.",
    )


def test_a_prompt_on_any_path_that_it_uses_needs_an_operator(tmp_path):
    with open_lab(tmp_path) as lab:
        lab.edit({"paths/output2/prompt": "Move the probe"})
        with pytest.raises(InputError, match="path output2 has a prompt"):
            check_bench(load_bench(lab.path))
