"""Repeating until c is known well enough."""

import re
from datetime import UTC, datetime, timedelta
from itertools import count

import numpy as np

from polbench.instruments import load_bench
from polbench.procedures import Controls, assess, run_sequence
from polbench.procedures.acquisition.until_target import Loop

from support.benches import polbench, relative_errors
from support.troubled_bench import FOUR_STATES, TroubledBench


def loop(lab, uncertainty, within, times=40):
    body = f"[{{include: {{sequence: '{FOUR_STATES}', with: {{repeats: 1, records: 1}}}}}}]"
    until = f"{{uncertainty: {uncertainty}, within: {within}}}"
    return lab.sequence(f"{{repeat: {{until: {until}, times: {times}, steps: {body}}}}}")


def test_a_loop_stops_at_its_target_even_across_a_gap(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.interrupt(11, loop(lab, "2.5 %", "1 h"))
        lab.resume()
        (message,) = lab.events("target")
        assert 2.1 < float(re.search(r"known to (\S+) %", message)[1]) <= 2.5
        assert len(lab.steps()) == len(set(lab.steps())) > 12
        assessment = assess(lab.log, 1)
        assert assessment.verdict == "valid"
        assert np.median(relative_errors(lab.simulated, assessment.calibration)) < 0.03


def test_a_loop_stops_at_its_time_limit_with_a_warning(tmp_path):
    with TroubledBench(tmp_path) as lab:
        shown = []
        run_sequence(
            loop(lab, "0.6 %", "1 ms"),
            load_bench(lab.path),
            lab.log,
            controls=Controls(progress=shown.append),
        )
        assert len(lab.steps()) == 8  # two repeats at least, so that they can be compared
        assert any("time limit of 1 ms passed" in text for text in assess(lab.log, 1).warnings)
        assert shown[0].left_s < 1  # and not the minutes that all 40 repeats would take


def test_time_before_a_gap_counts_towards_the_limit_and_the_gap_does_not(tmp_path):
    def clock(step, start=datetime(2030, 1, 1, tzinfo=UTC)):
        ticks = count()
        return lambda: start + next(ticks) * step

    with TroubledBench(tmp_path) as lab:
        lab.interrupt(4, loop(lab, "0.6 %", "1 h", 3), now=clock(timedelta(minutes=31)))
        lab.resume()
        assert len(lab.steps()) == 8 and "time limit" in lab.events("target missed")[0]
    with TroubledBench(tmp_path / "other") as lab:
        lab.interrupt(
            4, loop(lab, "0.6 %", "1 h", 3), now=clock(timedelta(seconds=1), datetime(2020, 1, 1, tzinfo=UTC))
        )
        try:
            lab.resume(stop_at=7)
        except KeyboardInterrupt:
            lab.resume()
        assert len(lab.events("resumed")) == 2
        assert len(lab.steps()) == 12 and "All repeats" in lab.events("target missed")[0]


def test_a_target_that_systematics_exceed_is_refused_before_anything_moves(tmp_path):
    with TroubledBench(tmp_path) as lab:
        ended = polbench("run", loop(lab, "0.1 %", "1 h"), "--bench", lab.path, "--db", lab.db)
        assert ended.status == 2
        assert "cannot be reached" in ended.err and "ENR 0.29 %" in ended.err  # 0.025 dB of power, in voltage
        assert lab.log.runs() == [] and lab.world.highest_input_dbm == -np.inf


def test_mismatch_alone_refuses_no_target_but_the_run_says_what_it_leaves(tmp_path):
    with TroubledBench(tmp_path, match="unknown", record_length=250_000) as lab:
        lab.run(loop(lab, "2 %", "1 h"))
        (message,) = lab.events("target missed")
        apart, whole = map(float, re.findall(r"known to (\S+) %", message))
        # Return losses of 10 and 15 dB leave each input's voltage uncertain by 5.6 % or more.
        assert apart <= 2 and whole > 5
        assert message in assess(lab.log, 1).warnings


def test_a_long_loop_is_judged_ever_more_rarely():
    long = Loop(0, 10_000, 1.0)
    judged = [index for index in range(9, 10_000, 5) if long.is_due(index)]
    assert judged[:10] == list(range(9, 59, 5)) and len(judged) < 120
    assert judged[-1] > 9400
