"""Finishing a run after a gap. Real kills are in cli/test_signals.py."""

import pytest

from polbench.formats import InputError
from polbench.instruments import BenchFault, WrongInstrument, load_bench
from polbench.procedures import assess, conclude

from support.benches import QUICK, polbench
from support.troubled_bench import FOUR_STATES, TroubledBench


def test_resume_needs_only_the_database_and_doubles_nothing(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(4)
        assert (lab.log.run(1).status, lab.steps()) == ("interrupted", [0, 1, 2])
        lab.assert_safe()
        for file in lab.path.parent.iterdir():
            file.unlink()
        with pytest.raises(KeyboardInterrupt):
            lab.resume(stop_at=7)
        lab.resume()
        assert (lab.log.run(1).status, lab.steps()) == ("complete", list(range(8)))
        assert len(lab.events("resumed")) == 2 and not lab.events("receiver moved")
        lab.assert_right()
        lab.assert_safe()


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(0, 10), (1, 0)])
def test_a_jump_in_the_gap_has_the_earlier_steps_taken_again(tmp_path, gain_db, phase_deg):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(6)
        lab.world.jump(gain_db, phase_deg)
        lab.resume()
        assert len(lab.events("receiver moved")) == 1
        assert lab.steps() == [*range(5), *range(8)]
        assert lab.log.run(1).captures == 8
        lab.assert_right()


def test_a_slip_of_delay_is_seen_although_the_mean_phase_stays(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(6)
        lab.world.chain.receiver._delay_s[1] += 10e-9  # about the band's centre
        lab.resume()
        assert lab.events("receiver moved")
        lab.assert_right()


@pytest.mark.parametrize("phase_deg", [0, 3])
def test_step_c_is_repeated_only_after_a_jump(tmp_path, phase_deg):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(7, "step-c", {"repeats": "1", "points": "2"})
        lab.world.jump(0, phase_deg)
        lab.resume()
        assert lab.log.run(1).attempt == 1 + bool(phase_deg)
        assert [reading.step for reading in lab.log.readings(1)] == list(range(8))


def test_a_jump_after_the_last_capture_repeats_nothing(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.run()
        with lab.log.transaction() as db:
            db.execute("update runs set status = 'running'")
        lab.world.jump(0, 90)
        lab.resume()
        assert (lab.log.run(1).status, lab.steps()) == ("complete", list(range(8)))

        # Nor is a run lost that was complete but not yet assessed.
        assert conclude(lab.log, lab.resume()).assessment.verdict == "valid"
        with pytest.raises(InputError, match="no run to resume"):
            lab.resume()
        assert polbench("resume", 1, "--db", lab.db).status == 2


def test_the_operator_is_asked_to_undo_prompts_before_a_run_starts_again(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lit, asked = "{route: both, source: noise, capture: {state: lit}}", []

        def operator(text):
            asked.append(text.split(",")[0])
            assert lab.world.sources_on() == []

        lab.interrupt(4, lab.sequence(lit, "{prompt: Fit the pad}", lit, lit), operator=operator)
        lab.world.jump(0, 90)
        lab.resume(operator=operator)
        assert asked == ["Fit the pad", "Put the bench back as the run began", "Fit the pad"]


def test_new_addresses_are_taken_from_a_bench_file_and_nothing_else_is(tmp_path):
    with TroubledBench(tmp_path) as lab, TroubledBench(tmp_path / "moved") as moved:
        lab.interrupt(4)
        for server in lab.servers.values():
            server.set_reachable(False)
        moved.edit("fft_size: 512", "fft_size: 256")
        lab.resume(load_bench(moved.path))
        assert lab.steps() == list(range(8))
        assert len({len(capture.n) for capture in lab.log.captures(1)}) == 1
        assert assess(lab.log, 1).verdict == "valid"
        moved.assert_safe()


def test_another_unit_is_refused_with_the_sources_off(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(4)
        with lab.log.transaction() as db:
            db.execute("update instruments set serial = 'MY123' where name = 'digitizer'")
        lab.servers["generator"].model.respond(":OUTP ON", None)
        assert lab.world.sources_on() == ["generator"]
        with pytest.raises(WrongInstrument, match=r"digitizer is now .* began with .*MY123"):
            lab.resume()
        assert (lab.log.run(1).status, lab.steps()) == ("failed", [0, 1, 2])
        lab.assert_safe()


def test_a_failed_run_resumes_once_the_bench_is_mended(tmp_path):
    with TroubledBench(tmp_path, retries=0) as lab:
        with pytest.raises(BenchFault):
            lab.run(FOUR_STATES, QUICK, at={5: lambda: lab.servers["select"].set_reachable(False)})
        lab.servers["select"].set_reachable(True)
        lab.resume()
        assert (lab.log.run(1).message, lab.steps()) == ("", list(range(8)))
        lab.assert_right()


def test_a_mistyped_path_does_not_become_a_database(tmp_path):
    ended = polbench("resume", "--db", tmp_path / "none.db")
    assert ended.status == 2 and "no database" in ended.err
    assert list(tmp_path.iterdir()) == []


def test_a_power_cut_while_the_range_is_set_is_a_fault_and_not_another_range(tmp_path):
    with TroubledBench(tmp_path, timeout_s=1.0) as lab:
        lab.interrupt(2)
        lab.servers["digitizer"].inject("power-cycle", match=":TIM:RANG 6e-05", drops=False)
        lab.resume()
        assert lab.events("fault") and lab.steps() == list(range(8))
        lab.assert_right()
