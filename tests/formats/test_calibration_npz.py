"""The calibration file as `.npz`: the same content as JSON, in everything that reads or writes one."""

import io
import json
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from polbench.analysis import Calibration, Influence, interpolate
from polbench.analysis.measurement.output_delay import OutputDelay
from polbench.analysis.solution.calibration import InputMatch
from polbench.formats import (
    InputError,
    format_calibration,
    format_captures,
    read_calibration,
    write_calibration,
)
from polbench.formats.calibration import as_json, as_npz, format_npz
from polbench.formats.calibration.record import Record
from polbench.procedures import SolveOptions, assess, conclude, import_run, solve_table
from polbench.store import Log

from support import synthetic
from support.benches import polbench
from support.lab import edit
from support.schedule_lab import lab_in
from support.user_files import refusal, succeeds

RELEASED = Path(__file__).parents[1] / "released"


def table(channels=3, repeats=4):
    rng = np.random.default_rng(0)
    return synthetic.table(synthetic.receiver(-6), channels=channels, repeats=repeats, rng=rng, jitter=0.01)


def everything():
    """A calibration with a gap, and with something in each of its optional parts."""
    captures = table(5)
    enr = Influence(
        "ENR", "the diode's", {s.name: 0.02 * s.injected for s in captures.states}, 0.5, ripples=True
    )
    solved = interpolate(solve_table(captures, influences=[enr]), captures.frequency_hz[:4] + 1e3)
    return replace(
        solved.without("a | b", np.arange(4) == 1).flagged("Ω\0", trust=True),
        source={"device": "«1»", "c": [None]},
        input_match=InputMatch(np.full((4, 2, 2), 0.1 + 0.2j), np.full((2, 2), 0.01), 75.0),
        output_delay=OutputDelay(1e-9, 1e4),
    )


@pytest.fixture
def csv(tmp_path):
    (path := tmp_path / "t.csv").write_text(format_captures(table()))
    return path


def test_the_record_describes_every_field_of_a_calibration():
    assert {field.name for field in fields(Calibration)} - set(Record.model_fields) == {"systematics"}


@pytest.mark.parametrize(
    "make",
    [
        everything,
        lambda: solve_table(table(1, 1)),
        lambda: solve_table(table(), "diode", SolveOptions("both", "off")),
        lambda: read_calibration(RELEASED / "version-1.json"),
    ],
)
def test_nothing_is_lost(tmp_path, make):
    original = make()
    write_calibration(tmp_path / "c.NPZ", original)
    found = read_calibration((tmp_path / "c.NPZ").rename(tmp_path / "any name"))
    assert format_calibration(found) == format_calibration(original)
    assert found.flags == original.flags
    for name in ("c", "random_covariance", "scatter_covariance", "covariance"):
        np.testing.assert_array_equal(
            getattr(found, name)[found.solved], getattr(original, name)[found.solved]
        )


def test_the_arrays_that_the_first_release_exported_are_still_there():
    written = np.load(io.BytesIO(format_npz(read_calibration(RELEASED / "version-1.json"))))
    with np.load(RELEASED / "export-only.npz") as released:
        assert len(released.files) == 14
        for name, values in released.items():
            assert (written[name].dtype, written[name].shape) == (values.dtype, values.shape), name
            if values.dtype.kind in "fc":
                np.testing.assert_allclose(
                    written[name], values, 1e-9, 1e-12 * abs(values).max(), err_msg=name
                )
            else:
                assert (written[name] == values).all(), name


def test_released_files(csv):
    found, same = (read_calibration(RELEASED / f"version-1.{suffix}") for suffix in ("npz", "json"))
    assert format_calibration(found) == format_calibration(same)
    assert "earlier release" in (message := refusal("apply", RELEASED / "export-only.npz", csv))
    assert "Export it again" in message


@pytest.mark.parametrize("repeats", [1, 4])
def test_a_channel_from_a_table_takes_under_2500_bytes(repeats):
    solved = solve_table(table(200, repeats)).flagged("x" * 500, np.arange(200) == 7)
    assert solved.scatter_covariance.any() == (repeats > 1)
    assert len(format_npz(solved)) < 200 * 2500


def test_solve_apply_and_export_give_what_they_give_with_json(tmp_path, csv):
    files = [tmp_path / "c.json", tmp_path / "c.npz"]
    for path in files:
        succeeds("solve", csv, "--out", path)
    assert zipfile.is_zipfile(files[1]) and "apply or export" in refusal("solve", files[1])
    assert succeeds("apply", files[0], csv) == succeeds("apply", files[1], csv)
    assert succeeds("export", files[1], "--format", "json") == files[0].read_text()
    succeeds("export", files[0], "--out", tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == files[1].read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"record": None, "covariance": None}, "not a calibration file"),
        ({"record": np.array('{"format": "polbench-calibration", "version": 2}')}, "Upgrade"),
        ({"record": np.zeros(2)}, "not a complete"),
        ({"scatter_covariance_upper": None}, "lacks the array scatter_covariance"),
        ({"random_covariance_upper": np.zeros((3, 77))}, "no upper triangles"),
        ({"c": np.zeros((2, 2, 2))}, r"c: must have the shape \[3, 2, 2\]"),
        ({"c": np.full((3, 2, 2), "1")}, "c: must hold"),
        ({"c": np.full((3, 2, 2), 1e200)}, "c: must lie"),
        ({"c": np.full((3, 2, 2), None)}, "more than plain arrays"),
        ({"frequency_hz": np.array([1, np.nan, 3])}, "frequency_hz: must hold finite"),
        ({"trusted": np.ones(3)}, "trusted: must hold"),
        ({"budget.4.shift": np.ones(3)}, "no place"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, change, cause):
    members = dict(np.load(io.BytesIO(format_npz(solve_table(table()))))) | change
    np.savez(tmp_path / "c.npz", **{name: values for name, values in members.items() if values is not None})
    with pytest.raises(InputError, match=f"c.npz.*{cause}"):
        read_calibration(tmp_path / "c.npz")


def test_a_damaged_file_is_refused_or_is_the_same_calibration(tmp_path):
    original, rng, path = solve_table(table(2)), np.random.default_rng(0), tmp_path / "c.npz"
    whole, text, refused = format_npz(original), format_calibration(original), 0
    for trial, at in enumerate(rng.integers(len(whole), size=100)):
        flipped = whole[:at] + bytes([whole[at] ^ 1 << trial % 8]) + whole[at + 1 :]
        path.write_bytes(flipped if trial % 10 else whole[:at])
        try:
            assert format_calibration(read_calibration(path)) == text
        except InputError:
            refused += 1
    assert 30 < refused < 100


def test_a_file_that_unpacks_past_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    write_calibration(tmp_path / "c.npz", solved := solve_table(table()))
    monkeypatch.setattr(as_npz, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_calibration(tmp_path / "c.npz")
    with pytest.raises(InputError, match="in parts"):
        format_npz(solved)


@pytest.mark.parametrize("name", ["c.json", "c.npz"])
def test_what_could_not_be_read_back_is_not_written(tmp_path, name):
    solved = solve_table(table())
    for broken in ({"frequency_hz": solved.frequency_hz[::-1]}, {"c": 1e160 * solved.c}, {"load_k": np.nan}):
        with pytest.raises(InputError, match=f"not written.*{next(iter(broken))}"):
            write_calibration(tmp_path / name, replace(solved, **broken))
    assert not (tmp_path / name).exists()


def test_json_is_written_up_to_the_limit_that_is_read(monkeypatch):
    monkeypatch.setattr(as_json, "_SAMPLED_CHANNELS", 10)
    solved = solve_table(table(40, 1))
    size = len(format_calibration(solved))
    monkeypatch.setattr(as_json, "MAX_TEXT_BYTES", size)
    assert len(format_calibration(solved)) == size
    for limit in (size - 1, size // 2):
        monkeypatch.setattr(as_json, "MAX_TEXT_BYTES", limit)
        with pytest.raises(InputError, match=r"40 channels.*\.npz"):
            format_calibration(solved)


def test_too_many_channels_for_json_lose_nothing(tmp_path, csv, monkeypatch, caplog):
    monkeypatch.setattr(as_json, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "c.json").write_text("kept")
    for command in ("solve", "export"):
        assert ".npz" in refusal(command, csv, "--out", tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == "kept"
    with Log(tmp_path / "log.db", write=True) as log:
        outcome = conclude(log, import_run(csv, log))
    assert outcome.calibration_path.name == "log-run-1.npz" and "too many for a JSON" in caplog.text
    assert read_calibration(outcome.calibration_path).source["verdict"] == outcome.run.verdict


def test_a_schedule_publishes_verifies_compares_and_withdraws_npz(tmp_path, monkeypatch):
    bench, published, own = (
        tmp_path / "bench.yaml",
        tmp_path / "c.npz",
        tmp_path / "logs" / "polbench-run-1.npz",
    )
    with lab_in(tmp_path) as lab:
        edit(bench, {"device/band": ["132 MHz", "140 MHz"]})
        job = {"publish": "c.npz", "calibration_format": "npz"}
        lab.write_jobs(job)
        assert lab.once() == 0
        assert read_calibration(published).source["run"] == 1
        assert (read_calibration(own).c == read_calibration(published).c).all()
        assert not own.with_suffix(".json").exists()

        # A job that only watches puts back a damaged file, from the copy in the log.
        first = published.read_bytes()
        published.write_bytes(first[:1000])
        watch = {"sequence": "verify", "parameters": {"records": 1}, "limits": "limits.yaml"}
        lab.write_jobs(job | watch)
        assert lab.once(days=1) == 0 and published.read_bytes() == first

        monkeypatch.setattr("polbench.reports.run_report", lambda *_: "")  # most of a run's time
        options = "--bench", bench, "--db", tmp_path / "other.db", "--set", "records=1"
        limits = {"baseline": "c.npz", "limits": [{"quantity": "gain", "change": "yes", "within": "1 dB"}]}
        (tmp_path / "change.yaml").write_text(json.dumps(limits))
        edit(bench, {"calibration_format": "NPZ"})
        ended = polbench(
            "run", "step-b", *options, "--set", "repeats=2", "--limits", tmp_path / "change.yaml"
        )
        assert ended.status == 0 and "other-run-1.npz" in ended.out
        with Log(tmp_path / "other.db") as log:
            (change,) = assess(log, 1).judgements
        assert 0 < abs(change.value) < 1  # Against itself, it would be zero.
        ended = polbench(
            "run", "verify", *options, "--calibration", published, "--limits", tmp_path / "limits.yaml"
        )
        assert ended.status == 0 and f"Verifies {published}" in ended.out

        edit(bench, {"device/serial": "another", "instruments/digitizer/serial": "not there"})
        lab.write_jobs(job)
        assert lab.once(days=1) == 3 and not published.exists()
    (withdrawn,) = tmp_path.glob("c.withdrawn-*.npz")
    assert withdrawn.read_bytes() == first


@pytest.mark.parametrize("remedy", ["npz", "fewer channels"])
def test_a_calibration_too_large_for_json_is_not_published_and_the_job_recovers(
    tmp_path, monkeypatch, remedy
):
    bench = tmp_path / "bench.yaml"
    with lab_in(tmp_path) as lab:
        edit(bench, {"device/band": ["132 MHz", "140 MHz"], "instruments/digitizer/fft_size": 256})
        assert lab.once() == 0
        first = lab.published.read_bytes()
        monkeypatch.setattr(as_json, "MAX_TEXT_BYTES", 2 * len(first))
        edit(bench, {"instruments/digitizer/fft_size": 1024})
        assert lab.once(days=1) == 2 and lab.published.read_bytes() == first
        assert ".npz" in lab.turns[-1].message and "Run 2 (step-b): valid" in lab.turns[-1].message
        if remedy == "npz":
            lab.published = tmp_path / "c.npz"
            lab.write_jobs({"publish": "c.npz"})
        else:
            edit(bench, {"instruments/digitizer/fft_size": 256})
        assert lab.once(days=1) == 0 and read_calibration(lab.published).source["run"] == 3
