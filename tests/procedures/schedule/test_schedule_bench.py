"""Scheduled jobs from end to end, on the simulated bench."""

import json

import pytest

from polbench.analysis import figure
from polbench.formats import InputError, TextFile, parse_calibration, read_text
from polbench.instruments import load_bench
from polbench.procedures.acquisition.instrument_locks import exclusive
from polbench.procedures.results.limits_file import parse_limits
from polbench.store import Log

from support.schedule_lab import VERIFY_FIRST, lab_in


@pytest.fixture
def lab(tmp_path):
    with lab_in(tmp_path) as lab:
        yield lab


def sequences(lab):
    return [run.sequence for run in lab.runs()]


def stop_at(step):
    def progress(report):
        if report.step == step:
            raise KeyboardInterrupt

    return progress


def test_verify_first_recalibrates_only_when_the_receiver_has_moved(lab):
    lab.write_jobs(VERIFY_FIRST)
    assert [lab.once(), lab.once(), lab.once(days=1)] == [0, 0, 0]
    assert (sequences(lab), lab.published_run()) == (["step-b", "verify"], 1)
    before = parse_calibration(read_text(lab.published))
    lab.world.jump(0, 20)
    assert lab.once(days=1) == 0
    assert [(run.sequence, run.verdict) for run in lab.runs()[2:]] == [
        ("verify", "fail"),
        ("step-b", "valid"),
    ]
    after = parse_calibration(read_text(lab.published))
    moved_deg = figure(after, "phase_balance").value - figure(before, "phase_balance").value
    assert abs(((moved_deg + 180) % 360 - 180).mean()) == pytest.approx(20, abs=1)
    assert not lab.world.sources_on()


def test_temperature_and_age_each_bring_a_recalibration(lab):
    lab.write_jobs(VERIFY_FIRST | {"max_temperature_change": "1 K", "max_age": "3 d"})
    lab.once()
    start_k = lab.world.temperature_k()
    for day in range(1, 8):
        lab.world.set_day(day)
        if abs(lab.world.temperature_k() - start_k) > 1.5:
            break
    lab.once(days=1)
    assert "temperature has changed" in lab.turns[-1].message
    assert (lab.runs()[1].verdict, lab.published_run()) == ("pass", 3)
    lab.once(days=3)
    assert (sequences(lab), lab.published_run()) == (["step-b", "verify", "step-b", "step-b"], 4)


def test_a_failed_or_invalid_calibration_never_replaces_the_published_one(lab):
    lab.write_jobs({"limits": "limits.yaml"})
    lab.write_limits({"quantity": "gain_balance", "change": "yes", "within": "1 dB"})
    assert lab.once() == 0
    good = lab.published.read_bytes()
    lab.world.jump(-3, 0)
    assert lab.once(days=1) == 1
    lab.world.set_fault("dead-noise-source")
    assert lab.once(days=1) == 3
    assert [run.verdict for run in lab.runs()] == ["pass", "fail", "invalid"]
    assert lab.published.read_bytes() == good


def test_a_conditional_pass_is_published_unless_the_job_wants_an_outright_one(lab):
    lab.once()
    gain = figure(parse_calibration(read_text(lab.published)), "gain")
    # Inside the limit, but by less than the guard band of six standard uncertainties.
    lab.write_limits(
        {"quantity": "gain", "max": f"{(gain.value + 4 * gain.std).max():.3f} dB"}, rule="six-sigma"
    )
    common = {"limits": "limits.yaml"}
    lab.write_jobs(common, common | {"name": "strict", "outright_pass": "yes", "publish": "strict.json"})
    assert lab.once(days=1) == 1
    assert [run.verdict for run in lab.runs()[1:]] == ["conditional pass"] * 2
    assert (lab.published_run(), (lab.folder / "strict.json").exists()) == (2, False)


def test_verify_tests_what_is_published_not_another_jobs_newer_run(lab):
    lab.write_jobs(VERIFY_FIRST, {"name": "other", "publish": None, "every": "365 d"})
    lab.once()
    good = lab.published.read_text()
    lab.published.write_text(json.dumps(json.loads(good) | {"delay_s": 1}))
    lab.once(days=1)
    assert "verify of run 1" in lab.turns[-1].message
    assert lab.published.read_text() == good


def test_a_voltmeter_run_that_passes_is_no_fault_though_it_displaces_no_noise_calibration(lab):
    lab.write_jobs({}, {"name": "tone", "sequence": "vvm", "parameters": {}})
    assert (lab.once(), lab.published_run()) == (0, 1)
    assert lab.turns[1].message == "Run 2 (vvm): valid. Run 1 stays in use."


@pytest.mark.parametrize("bound", ["within: 20 degC", "min: -20 K, max: 20 °C"])
def test_a_limit_on_noise_temperature_is_not_read_as_a_celsius_temperature(bound):
    text = f"limits: [{{quantity: noise_temperature, change: yes, {bound}}}]"
    with pytest.raises(InputError, match=r"line 1.*Write it in K"):
        parse_limits(TextFile("limits.yaml", text))


@pytest.mark.parametrize("days", [0, 1])
def test_a_crash_between_the_run_and_publishing_is_mended(lab, days):
    def crash(*_):
        raise KeyboardInterrupt

    lab.write_jobs(VERIFY_FIRST)
    with pytest.raises(KeyboardInterrupt):
        lab.once(report=crash)
    assert not lab.published.exists()
    assert lab.once(days) == 0
    assert (sequences(lab), lab.published_run()) == (["step-b", "verify"][: 1 + days], 1)


def test_an_interrupted_slot_is_resumed_with_nothing_doubled(lab):
    with pytest.raises(KeyboardInterrupt):
        lab.once(progress=stop_at(5))
    assert [(run.status, run.captures) for run in lab.runs()] == [("interrupted", 4)]
    assert lab.once() == lab.once() == 0
    assert [(run.status, run.captures) for run in lab.runs()] == [("complete", 12)]
    assert lab.published_run() == 1


def test_a_busy_bench_leaves_the_slot_due(lab):
    with exclusive(load_bench(lab.folder / "bench.yaml")):
        assert lab.once() == 3
    assert lab.once() == 0
    assert [turn.outcome for turn in lab.turns] == ["busy", "passed"]


def test_a_job_whose_files_break_later_fails_alone(lab):
    (lab.folder / "pause.yaml").write_text("steps: [{wait: 1 ms}]")
    pause = {"sequence": "pause.yaml", "parameters": {}, "publish": None}
    lab.write_jobs(pause | {"limits": "limits.yaml"}, pause | {"name": "other"})
    assert lab.once() == 0
    (lab.folder / "limits.yaml").write_text("rule: lenient")
    assert lab.once(days=1, index=lambda log: f"{len(log.runs())} runs") == 2
    assert [turn.outcome for turn in lab.turns[2:]] == ["refused", "passed"]
    assert lab.database.with_name("index.html").read_text() == "3 runs"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bench": "lost.yaml"}, "no such file"),
        ({"sequence": "ful"}, "no sequence file"),
        ({"parameters": {"repeat": 2}}, "no parameter 'repeat'"),
        ({"sequence": "ask.yaml", "parameters": {}}, "needs an operator"),
        ({"limits": "bench.yaml"}, "unknown key"),
        ({"outright_pass": "yes"}, "no limits to pass"),
        ({"sequence": "verify", "verify_first": "yes"}, "makes no calibration"),
        ({"publish": "bench.yaml"}, "not a calibration file"),
        ({"publish": "logs/polbench.db"}, "not a calibration file"),
        ({"publish": "logs"}, "cannot be read"),
        ({"publish": "bench.yaml/c.json"}, "not a folder"),
    ],
)
def test_a_new_jobs_mistakes_are_found_before_any_job_runs(lab, change, complaint):
    (lab.folder / "ask.yaml").write_text("steps: [{prompt: Open the lid}]")
    lab.write_jobs({"name": "sound", "publish": None}, change)
    with pytest.raises(InputError, match=f"schedule.yaml, line .*{complaint}"):
        lab.once()
    with Log(lab.database) as log:
        assert not log.runs() and not log.query("select * from slots")
