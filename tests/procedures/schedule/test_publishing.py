"""The published calibration follows the bench and the limits, and is otherwise left as it is."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from polbench.analysis import figure
from polbench.formats import parse_calibration, read_text
from polbench.procedures.results import earlier_calibrations

from support.schedule_lab import VERIFY_FIRST, lab_in

WATCHER = {"name": "watch", "sequence": "verify", "parameters": {"records": 1}, "limits": "limits.yaml"}


@pytest.fixture
def lab(tmp_path):
    with lab_in(tmp_path) as lab:
        lab.edit_bench(lambda bench: bench["device"].update(band=["130 MHz", "146 MHz"]))
        lab.write_jobs(VERIFY_FIRST)
        assert lab.once() == 0
        yield lab


def published(lab):
    return parse_calibration(read_text(lab.published))


def set_key(*keys, to):
    def change(content):
        for key in keys[:-1]:
            content = content[key]
        content[keys[-1]] = to

    return lambda lab: lab.edit_bench(change)


def new_enr_table(lab):
    next(lab.folder.glob("*.enr")).write_text("[Filetype ENR]\n10 MHz 15.1\n1 GHz 15.0\n")


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (set_key("device", "band", to=["126 MHz", "146 MHz"]), "130 to 146 MHz, not 126 to 146 MHz"),
        (set_key("instruments", "digitizer", "range", to="2 V"), "the digitizer's range"),
        (set_key("device", "basis", to="circular"), "the basis linear, not circular"),
        (new_enr_table, "the ENR table"),
    ],
)
def test_a_bench_that_has_changed_is_calibrated_again(lab, edit, named):
    edit(lab)
    assert lab.once(days=1) == 0
    assert ([run.sequence for run in lab.runs()], lab.published_run()) == (["step-b", "step-b"], 2)
    assert named in lab.turns[-1].message


def test_edits_that_leave_c_alone_bring_no_recalibration(lab):
    def rename_enr(bench):
        source = bench["instruments"]["noise_source"]
        text = (lab.folder / source["enr"]).read_text()
        (lab.folder / "other.enr").write_bytes(text.replace("\n", "\r\n").encode())
        source["enr"] = "other.enr"

    lab.edit_bench(rename_enr)
    set_key("name", to="Another name")(lab)
    set_key("device", "band", to=["132 MHz", "144 MHz"])(lab)
    set_key("instruments", "digitizer", "timeout", to="9 s")(lab)
    lab.write_limits({"quantity": "isolation", "min": "10 dB"})
    assert lab.once(days=1) == 0
    assert ([run.sequence for run in lab.runs()], lab.published_run()) == (["step-b", "verify"], 1)


def test_a_tighter_limit_is_applied_to_what_is_published(lab):
    lab.write_limits({"quantity": "isolation", "min": "45 dB"})
    lab.write_jobs(WATCHER, VERIFY_FIRST)
    assert lab.once(days=1) == 1
    assert [(run.sequence, run.verdict) for run in lab.runs()[1:]] == [("verify", "pass"), ("step-b", "fail")]
    for turn in lab.turns[-2:]:
        assert turn.outcome == "limit"
        assert turn.message.count("Run 1, compared with the present limits: fail") == 1


def test_a_tighter_limit_on_a_change_is_judged_against_the_run_before(lab):
    lab.world.jump(0, 20)
    assert (lab.once(days=1), lab.published_run()) == (0, 3)
    limit = {"quantity": "phase_balance", "change": "yes", "within": "10 deg"}
    (lab.folder / "limits.yaml").write_text(json.dumps({"baseline": "previous", "limits": [limit]}))
    lab.once(days=1)
    assert lab.turns[-1].message.startswith("Run 3, compared with the present limits: fail")


def test_a_watcher_reports_a_calibration_that_no_longer_matches(lab):
    lab.write_jobs(VERIFY_FIRST | {"every": "1000 d"}, WATCHER)
    set_key("device", "basis", to="circular")(lab)
    assert lab.once(days=1) == 3
    assert "Run 1 no longer matches the bench" in lab.turns[-1].message


@pytest.mark.parametrize("how", ["fails", "cannot be reached", "passes"])
def test_another_receivers_file_is_withdrawn_and_kept(lab, how):
    old, earlier = (
        lab.published.read_bytes(),
        lab.published.with_name("calibration.withdrawn-2026-01-02.json"),
    )
    earlier.write_text("kept")
    set_key("device", "serial", to="RX-B")(lab)
    if how == "fails":
        lab.write_limits({"quantity": "isolation", "min": "45 dB"})
    elif how == "cannot be reached":
        set_key("instruments", "digitizer", "serial", to="another")(lab)
    assert lab.once(days=1) == {"fails": 1, "cannot be reached": 3, "passes": 0}[how]
    copy = earlier.with_name("calibration.withdrawn-2026-01-02-2.json")
    assert (copy.read_bytes(), earlier.read_text()) == (old, "kept")
    assert f"withdrawn. It was renamed to {copy.name}" in lab.turns[-1].message
    assert "RX-B" in lab.turns[-1].message
    assert lab.published.exists() == (how == "passes")


def upgrade_solver(monkeypatch):
    """Stands for a later release, whose c is a quarter larger."""
    solve = earlier_calibrations.solve_logged

    def later(*arguments):
        calibration = solve(*arguments)
        return replace(calibration, c=1.25 * calibration.c)

    monkeypatch.setattr(earlier_calibrations, "solve_logged", later)


@pytest.mark.parametrize("then", ["deleted", "published by a release that kept no copy"])
def test_an_upgrade_leaves_a_runs_file_as_it_is_and_verify_tests_that_file(lab, monkeypatch, then):
    before, gain_db = lab.published.read_bytes(), figure(published(lab), "gain").value.max()
    if then == "deleted":
        lab.published.unlink()
    else:
        with closing(sqlite3.connect(lab.database)) as connection, connection:
            assert connection.execute("delete from run_files where role = 'published'").rowcount == 1
    upgrade_solver(monkeypatch)
    lab.write_limits({"quantity": "gain", "max": f"{gain_db + 1:.2f} dB"})
    assert lab.once(days=1) == 0
    assert [(run.sequence, run.verdict) for run in lab.runs()[1:]] == [("verify", "pass")]
    assert lab.published.read_bytes() == before
