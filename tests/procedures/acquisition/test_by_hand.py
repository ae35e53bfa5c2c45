"""A bench worked by hand: how many prompts it takes, and that the short cuts are safe."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from polbench.analysis import FlagKind, solve_fit
from polbench.cli.terminal.keyboard import prompt_text
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.roles import Record
from polbench.instruments.sim.operator import Hands
from polbench.instruments.sim.templates import TEMPLATES
from polbench.procedures import Controls, assess, check_bench, compile_sequence, run_sequence
from polbench.procedures.acquisition.by_hand.checked_range import checked_range, keep_range, range_path
from polbench.procedures.acquisition.by_hand.sensing import SourceWatch
from polbench.procedures.acquisition.ranging import ranging_steps
from polbench.procedures.planning.prompts import planned_tasks
from polbench.procedures.results.logged_run import load_run

from support.lab import ALL_MANUAL, example, open_lab

LOW_COST = {
    "drivers": {"noise_source": "manual", "switches": "manual"},
    "without": TEMPLATES["low-cost"]["without"],
}


class Operator(Hands):
    """Does what each prompt says, but for the cable changes whose numbers are in `skips`."""

    def __init__(self, world, skips=()):
        super().__init__(world)
        self.prompts, self.skips = [], skips

    @property
    def cables(self):
        return sum("Connect" in prompt for prompt in self.prompts)

    def __call__(self, prompt):
        self.prompts.append(prompt)
        if "Connect" in prompt and self.cables in self.skips:
            prompt = ". ".join(text for text in prompt.instructions if "Connect" not in text)
        return super().__call__(prompt) if prompt else ""


def run(lab, sequence, operator, joined=True, **parameters):
    controls = Controls(operator=operator, joins_prompts=joined)
    parameters = {"records": 1} | parameters
    return run_sequence(sequence, load_bench(lab.path), lab.log, parameters=parameters, controls=controls)


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    with open_lab(tmp_path_factory.mktemp("by-hand"), **LOW_COST) as lab:
        operator = Operator(lab.world)
        findings = check_bench(load_bench(lab.path), Controls(operator=operator, joins_prompts=True))
        assert {finding.level for finding in findings} == {"ok"}
        yield lab, operator


def test_a_first_calibration_takes_few_prompts_and_moves_no_cable_with_the_source_on(checked):
    lab, checking = checked
    operators = [checking, Operator(lab.world), Operator(lab.world)]
    assert assess(lab.log, run(lab, "fixture-swap", operators[1])).fixture is not None
    result = assess(lab.log, run(lab, "step-b", operators[2]))
    assert (result.verdict, result.warnings) == ("valid", ())
    assert lab.pulls(result.calibration).max() < 5
    assert sum(len(o.prompts) for o in operators) <= 40 and sum(o.cables for o in operators) <= 16
    assert (lab.world.hot_switchings, lab.world.sources_on()) == (0, [])
    for operator in operators:
        count = len(operator.prompts)
        assert [(p.number, p.total) for p in operator.prompts] == [(n + 1, count) for n in range(count)]
        assert operator.prompts[0].left_s > 45 * operator.cables > operator.prompts[-1].left_s
        # Moving a cable changes the power too, so such a prompt always needs its Enter.
        assert not any(p.is_done for p in operator.prompts if "Connect" in p)
    shown = prompt_text(checking.prompts[2]).splitlines()
    assert shown[0].startswith("Prompt 3 of 5, about") and shown[1] == ">>> 1. Switch the noise source OFF."


@pytest.mark.parametrize(
    ("skip", "verdict", "route", "like"), [(2, "valid", "input1", "both"), (3, "invalid", "input2", "input1")]
)
def test_a_skipped_cable_change_is_named(checked, skip, verdict, route, like):
    lab, _ = checked
    result = assess(lab.log, run(lab, "step-b", Operator(lab.world, [skip])))
    said = (result.problems or result.warnings)[0]
    assert result.verdict == verdict and said.startswith("A cable change was skipped")
    assert f"route {route} shows the same signal as the route {like}" in said
    assert verdict == "invalid" or lab.pulls(result.calibration).max() < 5


def test_connectors_that_do_not_repeat_show_in_two_visits(tmp_path):
    with open_lab(tmp_path, faults=("reconnection=4",), **LOW_COST) as lab:
        result = assess(lab.log, run(lab, "step-b", Operator(lab.world)))
    assert result.verdict == "invalid" and "repeats to 4" in result.problems[-1]


def test_a_stop_in_a_joined_prompt_asks_for_the_source_to_be_switched_off(checked):
    lab, _ = checked
    hands = Operator(lab.world)

    def stopping(prompt):
        hands(prompt)
        if len(hands.prompts) == 2:
            assert lab.world.sources_on()
            raise KeyboardInterrupt
        return ""

    with pytest.raises(KeyboardInterrupt):
        run(lab, "step-b", stopping)
    assert lab.world.sources_on() == []


def test_a_range_from_before_a_change_of_gain_is_not_used(checked):
    lab, _ = checked
    lab.world.set_fault("clipping=6")
    try:
        run_id = run(lab, "step-b", Operator(lab.world), repeats=1)
    finally:
        lab.world.clear_fault("clipping")
    assert "changed since the check" in lab.log.events(run_id)[0].message
    assert max(capture.clipped for capture in lab.log.captures(run_id)) < 3e-4


@pytest.mark.parametrize(
    ("scenario", "sequence", "joined"),
    [(LOW_COST, "step-b", False), (ALL_MANUAL, "step-b", True), (ALL_MANUAL, "step-c", False)],
)
def test_the_count_is_that_of_a_run(tmp_path, scenario, sequence, joined):
    parameters = {"repeats": 1} | ({"points": 1} if sequence == "step-c" else {"records": 1})
    with open_lab(tmp_path, **scenario) as lab:
        bench, operator = load_bench(lab.path), Operator(lab.world)
        compiled = compile_sequence(sequence, bench, parameters)
        run_sequence(compiled, bench, lab.log, controls=Controls(operator=operator, joins_prompts=joined))
    steps = ranging_steps(bench, compiled.plan, datetime.now(UTC)) + compiled.plan.steps
    tasks = [task for step in planned_tasks(bench, steps, joined=joined) for task in step]
    assert (len(tasks), sum(t.moves_cables for t in tasks)) == (len(operator.prompts), operator.cables)
    assert joined or not any(p.instructions or p.is_done for p in operator.prompts)


def test_a_kept_range_serves_only_the_same_chain_for_a_day(tmp_path):
    bench, now = load_bench(example(tmp_path, "low-cost")), datetime.now(UTC)
    keep_range(bench, (0.3, 0.2), now)
    edited = load_bench(example(tmp_path, "low-cost", {"routes/both/fixture": {"loss": "1 dB"}}))
    assert checked_range(edited, now + timedelta(hours=23)) == (0.3, 0.2)
    np.testing.assert_allclose(np.abs(edited.routes["both"].at(np.array([5e7]))) ** 2, 0.5 / 10**0.1)
    assert checked_range(bench, now + timedelta(hours=25)) is None
    assert checked_range(load_bench(example(tmp_path, "low-cost", {"device/serial": "2"})), now) is None
    range_path(bench).write_text("[1")
    assert checked_range(bench, now) is None


@pytest.mark.parametrize(
    ("to_on", "powers", "seen"),
    [
        (True, [1, 1, 1, 4, 4, 4], True),
        (False, [4, 4, 1, 1, 1], True),
        (True, [1, 1, 4, 4, 1, 4, 4, 1], False),  # bursts
        (True, [1, 1, 1.3, 1.3, 1.3, 1.3], False),  # drift
        (True, [1, 1, 2, 3, 4, 5, 6], False),  # still rising
        (True, [4, 4, 1, 1, 1, 1], False),  # the wrong way
        (False, [4, 1, 1, 1, 1, 1], False),  # a burst just before the prompt
    ],
)
def test_only_a_steady_step_is_taken_for_the_source(to_on, powers, seen):
    noise = np.random.default_rng(0).normal(0, 100, (len(powers), 20_000, 2))
    codes = (noise * np.sqrt([[[power, 1]] for power in powers])).astype(np.int16)
    records = (Record(c, (1.0, 1.0), (1.0, 1.0), 1e6, (0, 0)) for c in codes)
    watch = SourceWatch(records.__next__, to_on, itertools.count().__next__)
    answers = [watch() for _ in powers[2:]]
    assert answers == [False] * (len(answers) - 1) + [seen]


def test_a_fault_while_watching_is_kept_for_later():
    records = [Record(np.arange(8, dtype=np.int16).reshape(4, 2), (1.0, 1.0), (1.0, 1.0), 1e6, (0, 0))] * 2

    def acquire():
        if not records:
            raise BenchFault("gone")
        return records.pop()

    watch = SourceWatch(acquire, True)
    assert not watch() and str(watch.fault) == "gone"


def test_a_small_drift_between_two_visits_is_valid_and_covered_only_by_hand(checked):
    lab, _ = checked
    hands = Operator(lab.world)

    def drifting(prompt):
        lab.world.set_day(2 * hands.cables)  # 0.4° at each cable change
        return hands(prompt)

    try:
        run_id = run(lab, "step-b", drifting, records=4)
        result = assess(lab.log, run_id)
        lab.world.set_day(hands.cables)
        assert result.verdict == "valid" and "repeats to 4" in result.warnings[0]
        assert lab.pulls(result.calibration).max() < 5
    finally:
        lab.world.set_day(0)
    table, influences = load_run(lab.log, run_id).table("calibrate")
    automatic = solve_fit(replace(table, by_hand=False), influences)
    assert automatic.has_flag(FlagKind.UNSTABLE).mean() > 0.5
    np.testing.assert_array_equal(automatic.covariance, solve_fit(table, influences).covariance)


@pytest.mark.parametrize("forgotten", ["source ON", "source OFF"])
def test_a_source_left_in_the_wrong_state_is_not_valid(checked, forgotten):
    lab, _ = checked
    hands, asked = Operator(lab.world), itertools.count(1)

    def forgetting(prompt):
        return "" if forgotten in prompt and "Connect" not in prompt and next(asked) == 2 else hands(prompt)

    result = assess(lab.log, run(lab, "step-b", forgetting))
    assert result.verdict == "invalid" and "source was not switched" in result.problems[-1]
