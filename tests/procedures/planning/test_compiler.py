"""Sequences compile to checked plans. Nothing here opens an instrument."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.procedures import Plan, compile_sequence
from polbench.procedures.planning.duration import step_durations_s
from polbench.sequences import FOLDER, shipped_names

from support.damaged_yaml import mutants
from support.lab import example
from support.oversized import ENDLESS_STEPS, write_endless_sequences
from support.work import calls_made


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return load_bench(example(tmp_path_factory.mktemp("rack")))


@pytest.fixture
def plan_of(bench, tmp_path):
    def compiled(*steps, on=bench, head="", given=None):
        path = tmp_path / "mine.yaml"
        path.write_text(head + "steps:\n" + "".join(f"  - {step}\n" for step in steps))
        return compile_sequence(path, on, given).plan

    return compiled


@pytest.mark.parametrize(
    "name", sorted(set(shipped_names()) - {"to-target", "rotating-source", "diode", "transfer"})
)
def test_every_shipped_sequence_compiles_and_survives_the_log(bench, name):
    plan = compile_sequence(name, bench).plan
    assert Plan.from_json(plan.to_json()) == plan
    assert not (plan.steps[-1].setting.swapped or plan.steps[-1].setting.bypass)


def test_a_target_below_the_fixtures_own_uncertainty_is_refused(bench):
    with pytest.raises(InputError, match=r"cannot be reached.*\(fixture"):
        compile_sequence("to-target", bench)


def test_repeats_put_every_state_at_the_same_mean_time(bench):
    steps = compile_sequence("step-b", bench).plan.steps
    times = {
        name: [i for i, step in enumerate(steps) if step.text == name] for name in {s.text for s in steps}
    }
    assert {name: sum(each) / 4 for name, each in times.items()} == dict.fromkeys(
        ("off input1", "input1", "input2", "off input2", "off", "both"), 11.5
    )


def test_step_a_has_at_least_three_levels(bench):
    steps = compile_sequence("step-a", bench).plan.steps
    assert {step.setting.attenuation_db for step in steps if step.setting.on} == {0, 3, 5, 10}


@pytest.mark.parametrize("extra", ["alternate: no, steps: [", "steps: [{wait: 1 s}, "])
def test_rounds_go_forwards_if_told_to_or_if_they_wait(plan_of, extra):
    plan = plan_of("route: both", f"repeat: {{times: 2, {extra}{{capture: a}}, {{capture: b}}]}}")
    assert "".join(step.text for step in plan.steps) == "abab"


def test_settings_hold_and_parameters_reach_them(plan_of):
    plan = plan_of(
        "{route: input2, source: noise}",
        "sweep: {name: db, values: $levels, steps: [{attenuator: $db, capture: '$$${db}!'}]}",
        head="parameters: {levels: [1 dB]}\n",
        given={"levels": "3 dB,10dB"},
    )
    assert [(s.text, s.setting.route, s.setting.attenuation_db) for s in plan.steps] == [
        ("$3 dB!", "input2", 3),
        ("$10dB!", "input2", 10),
    ]


def test_a_tones_level_is_found_from_the_paths(bench, tmp_path):
    # -10 dBm, less 6 dB in the path and 79 dB, is the bench's -95 dBm.
    tone = compile_sequence("step-c", bench).plan.steps[0].setting
    assert (tone.power_dbm, tone.attenuation_db) == (-10, 79)
    # With no attenuator the power comes down: -60 dBm through 46 dB.
    alone = compile_sequence("step-c", load_bench(example(tmp_path, "voltmeter-only"))).plan.steps[0].setting
    assert (alone.power_dbm, alone.attenuation_db) == (-14, 0)


def test_the_duration_counts_records_waits_and_settling(plan_of, bench):
    plan = plan_of("{route: both, capture: {state: a, records: 6}}", "wait: 2 min")
    # The switches and the attenuator together, and the source twice, at 50 ms each.
    assert step_durations_s(bench, plan) == pytest.approx([6 * 0.5 + 3 * 0.05, 120])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("rout: both", r"steps\[2\].rout: unknown key. Did you mean 'route'"),
        ("route: bth", r"steps\[2\].route: .*Did you mean 'both'"),
        ("source: nois", r"steps\[2\].source: .*Did you mean 'noise'"),
        ("capture: {state: a, record: 2}", r"steps\[2\].capture.record: .*Did you mean 'records'"),
        ("include: step_bb", r"steps\[2\].include: .*Did you mean 'step-b'"),
        ("include: {sequence: full, with: {repeat: 1}}", r"steps\[2\].include.with.repeat: .*'repeats'"),
        ("include: mine.yaml", ".*includes itself"),
        ("wait: $tme", r"steps\[2\].wait: there is no parameter 'tme'"),
        ("wait: 5 dB", r"steps\[2\].wait: "),
        ("{wait: 1 s, capture: a}", ".*one action"),
        ("repeat: {times: 2, steps: [{rute: both}]}", r"steps\[2\].repeat.steps\[1\].rute: "),
        ("repeat: {times: 2, steps: [{route: both}]}", ".*nothing but settings"),
        ("repeat: {times: 2}", ".*needs a list of steps"),
        ("{source: noise, attenuator: 2.5 dB, capture: b}", ".*no setting of 2.5 dB"),
        ("{source: noise, capture: a}", ".*the state 'a' has another injection or purpose at .*line 2"),
        ("{source: tone, capture: b}", ".*no frequency"),
        ("{source: tone, frequency: 200 MHz, capture: b}", ".*outside the range of the device's band"),
        (
            "voltmeter: {output: 1, frequencies: [136 MHz, 3 GHz]}",
            ".*3 GHz is outside the range of the voltmeter",
        ),
        ("{power: 20 dBm, attenuator: 90 dB, voltmeter: {output: 1, points: 2}}", ".*20 dBm is outside"),
        (
            "{source: tone, frequency: 136 MHz, power: 5 dBm, attenuator: 0 dB, wait: 1 s}",
            ".*-4.0 dBm.*Add 6 dB",
        ),
        ("{receiver: bypassed, capture: b}", ".*purpose: digitizer"),
        ("voltmeter: {input: 1, points: 2}", ".*only through the bypass"),
    ],
)
def test_an_error_names_the_file_the_line_the_key_and_the_remedy(plan_of, step, message):
    with pytest.raises(InputError, match=f"mine.yaml, line 3: {message}"):
        plan_of("{route: both, capture: a}", step)


@pytest.mark.parametrize(
    ("template", "name", "message"),
    [
        ("low-cost", "full", "role voltmeter.*or run step-b,"),
        ("low-cost", "step-a", "role attenuator.*or run step-b,"),
        ("low-cost", "step-b-tone", "role generator"),
        ("low-cost", "fixture-vvm", "or run fixture-swap"),
        ("voltmeter-only", "full", "role digitizer.*or run step-c"),
    ],
)
def test_a_missing_role_is_named_with_what_to_run_instead(tmp_path, template, name, message):
    with pytest.raises(InputError, match=message):
        compile_sequence(name, load_bench(example(tmp_path, template)))


def test_noise_above_the_safe_input_is_refused(tmp_path):
    # 9900 K over the 1 GHz of its table is -68.6 dBm.
    delicate = load_bench(example(tmp_path, changes={"device/max_input": "-70 dBm"}))
    with pytest.raises(InputError, match=r"-68.6 dBm into the receiver.*Add 2 dB"):
        compile_sequence("step-b", delicate)
    assert compile_sequence("step-b", delicate, {"attenuator": "2 dB"}).plan.has("capture")


def test_an_error_in_an_include_shows_the_way_there(plan_of):
    with pytest.raises(InputError, match=r"step-a.yaml, line \d+.*\n.*steps-ab.yaml.*\n.*mine.yaml, line 2$"):
        plan_of("include: {sequence: steps-ab, with: {levels: 0.5 dB}}")


def test_a_file_beside_an_include_wins_over_the_shipped_name(plan_of, tmp_path):
    assert plan_of("include: step-b").has("capture")
    (tmp_path / "step-b.yaml").write_text("steps: [{wait: 7 s}]")
    assert [step.duration_s for step in plan_of("include: step-b").steps] == [7]


@pytest.mark.parametrize(("step", "limit"), ENDLESS_STEPS.items())
def test_a_plan_past_a_limit_is_refused_without_being_unfolded(plan_of, tmp_path, step, limit):
    """`python -m benchmarks refusal` measures the time."""
    write_endless_sequences(tmp_path)

    def refuse():
        with pytest.raises(InputError, match=limit):
            plan_of("route: both", step)

    # The compiler may visit 5000 steps, and reading one takes some hundreds of calls.
    assert calls_made(refuse) < 5000 * 1000


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(shipped_names()).flatmap(lambda name: mutants(FOLDER / f"{name}.yaml")))
def test_any_damaged_sequence_gives_a_plan_or_an_input_error(bench, tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "damaged-sequence.yaml"
    path.write_text(text, "utf-8")
    with suppress(InputError):
        plan = compile_sequence(path, bench).plan
        assert all(map(str, plan.steps))
        assert len(step_durations_s(bench, plan)) == len(plan.steps) > 0
