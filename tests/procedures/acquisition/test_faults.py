"""The engine on a bench that misbehaves."""

import numpy as np
import pytest

from polbench.instruments import BenchFault
from polbench.instruments.drivers.accessories.lakeshore import LakeShore
from polbench.instruments.drivers.sources.scpi_generator import ScpiGenerator
from polbench.instruments.drivers.voltmeters.hp_8508a import HP8508A
from polbench.procedures import assess

from support.benches import polbench
from support.troubled_bench import SHORT, TroubledBench

LISTENER = {"attenuator": "hp-11713a", "noise_source": "relay"}
TWO_POINTS = {"repeats": "1", "points": "2"}


def power(capture):
    return np.trace(capture.j.sum(axis=0)).real


def test_every_wire_fault_is_logged_and_recovered(tmp_path):
    faults = {
        2: ("noise_source", "drop", "OP1 1"),
        3: ("inputs", "late-reply", "STATE?"),
        4: ("digitizer", "truncate", "WAV:DATA?"),
        5: ("thermometer", "garble", "KRDG?"),
        6: ("digitizer", "error", ":DIG"),
        7: ("attenuator", "power-cycle", "ATT"),
    }
    with TroubledBench(tmp_path, timeout_s=0.5) as lab:
        lab.run(at={n: lambda f=f: lab.servers[f[0]].inject(f[1], match=f[2]) for n, f in faults.items()})
        for step, (name, kind, _) in faults.items():
            assert kind in dict(lab.servers[name].injected)
            assert any(text.startswith(f"step {step}:") for text in lab.events("fault"))
            assert any(text.startswith(f"step {step} ") for text in lab.events("recovered"))
        assert lab.steps() == list(range(8))
        lab.assert_right()
        lab.assert_safe()


def test_faults_of_different_instruments_do_not_use_up_each_others_retries(tmp_path):
    def run_of_bad_luck():
        for name, message in (("digitizer", ":DIG"), ("thermometer", "KRDG?")):
            for _ in range(3):
                lab.servers[name].inject("drop", match=message)

    with TroubledBench(tmp_path, timeout_s=0.5) as lab:
        lab.run(at={2: run_of_bad_luck})
        assert len(lab.events("fault")) > 4  # the default number of retries
        assert len(lab.events("recovered")) == 1
        lab.assert_right()


def test_a_capture_during_which_an_instrument_lost_its_settings_is_taken_again(tmp_path, monkeypatch):
    names = ["noise_source", "attenuator", "select", "inputs", "digitizer"]
    with TroubledBench(tmp_path, timeout_s=1.0) as lab:
        digitize, due = lab.world.digitize, []

        def digitize_after_a_power_cut(*arguments):
            if due and (name := due.pop()):
                lab.servers[name].model.power_cycle()  # the links stay up, so only a read-back can tell
            return digitize(*arguments)

        monkeypatch.setattr(lab.world, "digitize", digitize_after_a_power_cut)
        step = "{route: both, source: noise, attenuator: 3 dB, capture: {state: lit, records: 3}}"
        cuts = {n: lambda name=name: due.extend([name, None]) for n, name in enumerate(names, 2)}
        lab.run(lab.sequence(*[step] * 6), at=cuts)
        assert [text.split()[1] for text in lab.events("recovered")] == ["2", "3", "4", "5", "6"]
        undisturbed, *others = lab.log.captures(1)
        assert [capture.samples for capture in others] == [undisturbed.samples] * 5
        assert [power(capture) / power(undisturbed) for capture in others] == pytest.approx([1] * 5, abs=0.06)


@pytest.mark.parametrize("name", ["attenuator", "generator"])
def test_a_power_cut_between_steps_does_not_raise_the_tone(tmp_path, name):
    with TroubledBench(tmp_path, drivers=LISTENER) as lab:
        read = "{route: input1, attenuator: auto, power: auto, voltmeter: {output: 1, points: 1}}"
        dark = "{source: off, wait: 1 ms}"
        lab.run(lab.sequence(read, dark, read), at={3: lab.servers[name].model.power_cycle})
        first, second = lab.log.readings(1)
        assert second.ratio == pytest.approx(first.ratio, rel=0.02)
        assert lab.world.highest_input_dbm < -85  # the bench file asks for -90 dBm
        assert lab.events("fault") == []


def test_an_analyser_sweeps_only_after_a_listen_only_attenuator_is_set_again(tmp_path):
    with TroubledBench(tmp_path, drivers={**LISTENER, "voltmeter": "keysight-pna"}) as lab:
        sweep = "{route: input1, attenuator: auto, power: auto, voltmeter: {output: 1, points: 2}}"
        lab.run(lab.sequence(sweep, sweep), at={2: lab.servers["attenuator"].model.power_cycle})
        first, second = lab.log.readings(1)
        assert second.ratio == pytest.approx(first.ratio, rel=0.02)


def test_an_analyser_that_restarts_with_its_source_on_is_switched_off_before_anything_moves(tmp_path):
    with TroubledBench(tmp_path, drivers={"voltmeter": "keysight-pna"}) as lab:
        steps = [f"{{route: {r}, source: off, capture: {{state: dark}}}}" for r in ("both", "both", "input1")]
        # The link stays up, so only asking can tell. Step 2 moves nothing, and step 3 does.
        restart = lab.servers["voltmeter"].model.power_cycle
        lab.run(lab.sequence(*steps), at={2: restart, 3: restart})
        assert [text.split()[1] for text in lab.events("recovered")] == ["2", "3"]
        lab.assert_safe()


def test_a_listen_only_attenuator_that_lost_power_between_captures_is_set_again(tmp_path):
    with TroubledBench(tmp_path, drivers={"attenuator": "hp-11713a"}) as lab:
        lab.run(parameters={"attenuator": "3 dB"}, at={2: lab.servers["attenuator"].model.power_cycle})
        lab.assert_right()
        lab.assert_safe()


def test_a_listen_only_attenuator_that_lost_power_within_a_capture_spoils_the_verdict(tmp_path):
    with TroubledBench(tmp_path, drivers=LISTENER) as lab:
        # The cut comes with the command that lights the diode, after the attenuator has been set.
        cut = lambda: lab.servers["attenuator"].inject("power-cycle", match="A0", drops=False)  # noqa: E731
        lab.run(parameters={"attenuator": "3 dB"}, at={2: cut})
        assert lab.servers["attenuator"].injected and not lab.events("fault")
        assert assess(lab.log, 1).verdict == "invalid"


@pytest.mark.parametrize(("switch", "step"), [("select.A", 1), ("inputs.B", 3), ("inputs.A", 7)])
def test_a_switch_that_sticks_silently_spoils_the_verdict(tmp_path, switch, step):
    with TroubledBench(tmp_path) as lab:
        lab.run(at={step: lambda: lab.world.chain.contacts.stick(switch, 0)})
        assert not lab.events("fault")
        assert assess(lab.log, 1).verdict == "invalid"


def test_a_jammed_switch_ends_the_run_after_bounded_tries(tmp_path):
    with TroubledBench(tmp_path, retries=2, faults=("jammed-switch=inputs.B",)) as lab:
        ended = polbench("run", "step-b", "--bench", lab.path, "--db", lab.db, *SHORT)
        assert ended.status == 3
        assert "switch B reads back" in ended.err and "NOT SAFE" not in ended.err
        assert len(lab.events("fault")) == 3
        assert (lab.log.run(1).status, lab.steps()) == ("failed", [])
        lab.assert_safe()


@pytest.mark.parametrize("name", ["generator", "attenuator", "digitizer", "noise_source"])
def test_an_unreachable_instrument_leaves_the_rest_safe(tmp_path, name):
    with TroubledBench(tmp_path, retries=1) as lab:
        with pytest.raises(BenchFault, match=name) as raised:
            lab.run(at={3: lambda: lab.servers[name].set_reachable(False)})
        assert (f"NOT SAFE: could not make {name} safe" in str(raised.value)) == (name != "digitizer")
        assert bool(lab.events("unsafe")) == (name != "digitizer")
        assert lab.world.sources_on() == ["noise_source"] * (name == "noise_source")
        assert name == "attenuator" or sum(lab.world.chain.inserted_db.values()) == 121
        assert lab.world.hot_switchings == 0
        assert (lab.log.run(1).status, lab.steps()) == ("failed", [0, 1])


def test_a_reading_without_lock_is_never_logged(tmp_path, monkeypatch):
    with TroubledBench(tmp_path) as lab:
        ask, lost = HP8508A.ask, []

        def lose_lock_in_the_third(driver, command, *arguments):
            if command.startswith("MEAS?"):
                lost.append(None)
                if len(lost) == 3:
                    lab.world.set_fault("no-lock")
            elif command == "*IDN?":
                lab.world.clear_fault("no-lock")
            return ask(driver, command, *arguments)

        monkeypatch.setattr(HP8508A, "ask", lose_lock_in_the_third)
        lab.edit("driver: hp-8508a", "driver: hp-8508a\n    lock_timeout: 0 s")
        lab.run("step-c", TWO_POINTS)
        assert ["lock" in text for text in lab.events("fault")] == [True]
        calibration = assess(lab.log, 1).calibration
        assert np.abs(calibration.c) == pytest.approx(
            np.abs(lab.world.receiver(calibration.frequency_hz)), rel=0.1
        )

        monkeypatch.undo()
        with pytest.raises(BenchFault, match="no lock"):
            lab.run("step-c", TWO_POINTS, at={3: lambda: lab.world.set_fault("no-lock")})
        assert len(lab.log.readings(2)) == 2
        lab.assert_safe()


@pytest.mark.parametrize("method", ["is_on", "make_safe"])
def test_any_error_from_a_driver_is_a_bench_fault_and_leaves_the_rest_safe(tmp_path, monkeypatch, method):
    with TroubledBench(tmp_path) as lab:
        sound = getattr(ScpiGenerator, method)

        def broken(driver):
            return 1 / 0 if lab.world.sources_on() and lab.steps() else sound(driver)

        monkeypatch.setattr(ScpiGenerator, method, broken)
        lit = "{route: both, source: noise, capture: {state: lit}}"
        if method == "is_on":
            ended = polbench("run", lab.sequence(*[lit] * 6), "--bench", lab.path, "--db", lab.db)
            assert ended.status == 3
            assert "ZeroDivisionError" in ended.err and "test_faults.py, line" in ended.err
            assert "Traceback" not in ended.err
        else:
            lab.run(lab.sequence(lit))  # the generator's second turn comes after the diode's first
        lab.assert_safe()


def test_a_reading_that_is_not_a_number_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(HP8508A, "read_ratio", lambda *_: complex("nan"))
    with TroubledBench(tmp_path, retries=0) as lab:
        with pytest.raises(BenchFault, match="not a number"):
            lab.run("step-c", TWO_POINTS)
        assert lab.log.readings(1) == []
        lab.assert_safe()


def test_a_temperature_that_is_not_a_number_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(LakeShore, "read_temperature_k", lambda *_: float("nan"))
    with TroubledBench(tmp_path, retries=0) as lab:
        with pytest.raises(BenchFault, match="thermometer reads nan"):
            lab.run()
        lab.assert_safe()
