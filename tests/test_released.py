"""Files that a release wrote must open whole in every later one. Never change them; add more."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polbench.formats import format_calibration, parse_calibration, read_calibration, read_text
from polbench.formats.calibration.record import SMOOTH_VERSION
from polbench.procedures import assess, load_run, schedule_status, solve
from polbench.store import Log
from polbench.store.schema import VERSION
from polbench.store.slots import is_misdated, last_outcome
from polbench.store.unsafe import list_unsafe

from support.benches import polbench

RELEASED = Path(__file__).with_name("released")
ROUNDING = 1e-6


@pytest.fixture
def database(tmp_path):
    """A simulated bench's: a scheduled full-bypass with limits, a verify, an import, a stopped run."""
    return Path(shutil.copy(RELEASED / "version-1.db", tmp_path))


def test_the_current_format_has_its_sample():
    assert (RELEASED / f"version-{VERSION}.db").exists()


def test_version_1_keeps_every_run_with_all_its_data(database):
    with Log(database, write=True) as log:
        runs = [(r.sequence, r.status, r.captures, r.readings, r.verdict) for r in log.runs()]
        assert runs == [
            ("full-bypass", "complete", 26, 16, "pass"),
            ("verify", "complete", 5, 0, "pass"),
            ("import", "complete", 24, 0, "valid"),
            ("step-b", "interrupted", 3, 0, None),
        ]
        assert [assess(log, run_id).verdict for run_id in (1, 2, 3)] == ["pass", "pass", "valid"]
        assert len(log.instruments(1)) == 9
        assert "fault" in [event.kind for event in log.events(1)]
        assert last_outcome(log, "nightly") == "passed"
        assert len(load_run(log, 4).plan.steps) == 16
    for command in (["history"], ["report", 1], ["export", "--run", 1]):
        assert polbench(*command, "--db", database).status == 0


def test_version_2_keeps_its_jobs_slots_and_archived_runs(tmp_path):
    """A simulated job's: a calibration, an archived verify, a retried slot, and a clock that was ahead."""
    for name in ("version-2.db", "version-2-archive.db"):
        shutil.copy(RELEASED / name, tmp_path)
    with Log(tmp_path / "version-2.db", write=True) as log:
        runs = [(r.sequence, r.captures, r.verdict, r.archive) for r in log.runs()]
        assert runs == [
            ("step-b", 12, "valid", None),
            ("verify", 0, "pass", "version-2-archive.db"),
            *[("verify", 8, "pass", None)] * 2,
        ]
        assert len(load_run(log, 2).captures) == 8
        assert [assess(log, run_id).verdict for run_id in (1, 2)] == ["valid", "pass"]
        assert parse_calibration(load_run(log, 1).file("published")).source["uuid"] == log.run(1).uuid
        slots = log.query("select outcome, try_number, misdated from slots order by id")
        assert list(map(tuple, slots[2:])) == [("refused", 1, 0), ("passed", 2, 0), ("passed", 1, 1)]
        assert [is_misdated(log, run_id) for run_id in (3, 4)] == [False, True]
        assert [(item.run_id, item.instrument) for item in list_unsafe(log)] == [(4, "noise_source")]
        assert [(job.name, job.last.outcome) for job in schedule_status(log).jobs] == [("nightly", "passed")]


def test_version_1_solves_to_the_calibration_that_its_release_wrote(database):
    written, solved = parse_calibration(read_text(RELEASED / "version-1.json")), solve(database, run=1)
    assert written.trusted.all() and solved.trusted.all()
    assert (np.abs(solved.c - written.c) <= 0.1 * np.abs(written.c_std)).all()


def test_version_1_keeps_each_uncertainty_that_its_release_budgeted(database):
    """A later release may add lines to the budget, but changes none and drops none."""
    written, solved = parse_calibration(read_text(RELEASED / "version-1.json")), solve(database, run=1)
    std = np.sqrt(np.diagonal(written.covariance, axis1=1, axis2=2))
    random_std = np.sqrt(np.diagonal(written.random_covariance, axis1=1, axis2=2))
    for part in ("random_covariance", "scatter_covariance"):
        change = np.abs(getattr(solved, part) - getattr(written, part))
        assert (change <= ROUNDING * random_std[:, :, None] * random_std[:, None]).all(), part

    lines = {(line.group, line.name): line for line in solved.systematics}
    budgeted = tuple(lines[line.group, line.name] for line in written.systematics)
    assert len(budgeted) == 17
    for new, old in zip(budgeted, written.systematics, strict=True):
        assert (np.abs(new.shift - old.shift) <= ROUNDING * std).all(), old.name
        assert new.load_k == pytest.approx(old.load_k, rel=ROUNDING), old.name

    for part in (np.real, np.imag):
        released = part(written.c_std)
        np.testing.assert_allclose(part(replace(solved, systematics=budgeted).c_std), released, rtol=ROUNDING)
        assert (part(solved.c_std) >= (1 - ROUNDING) * released).all()


def test_a_version_1_calibration_file_loses_nothing():
    file = read_text(RELEASED / "version-1.json")
    old, new = json.loads(file.text), json.loads(format_calibration(parse_calibration(file)))
    for key, value in old.items():
        if key in ("c_std", "noise_std", "covariance", "delay_s"):  # worked out from the others
            np.testing.assert_allclose(new[key], value, rtol=1e-6, atol=1e-9 * np.abs(value).min())
        elif key != "version":
            assert new[key] == value, key


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_a_version_2_calibration_file_keeps_its_smooth_model_and_its_diode(suffix):
    """From a drawn table, of a receiver whose output 2 is 20 ns late."""
    found = read_calibration(RELEASED / f"version-{SMOOTH_VERSION}.{suffix}")
    old, new = json.loads((RELEASED / "version-2.json").read_bytes()), json.loads(format_calibration(found))
    for key, value in old.items():
        if key in ("c_std", "noise_std", "covariance", "delay_s"):  # worked out from the others
            np.testing.assert_allclose(new[key], value, rtol=1e-6, atol=1e-20)
        else:
            assert new[key] == value, key
    late = np.exp(-2j * np.pi * found.frequency_hz * 20e-9)
    truth = np.stack([np.ones_like(late), late], axis=-1)[..., None] * [[1, 0.05j], [0.03, 0.8]]
    assert np.linalg.norm(found.c - truth) < np.linalg.norm(found.unsmoothed.c - truth) < 0.01
    assert found.internal_diode.response[:, 0, 0] == pytest.approx(3 * abs(1 + 0.05j) ** 2, rel=0.01)
