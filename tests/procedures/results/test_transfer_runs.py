"""The internal diode, through drivers, simulator and database."""

import numpy as np
import pytest
import yaml

from polbench.formats import InputError
from polbench.instruments import load_bench
from polbench.instruments.sim import internal_diode
from polbench.procedures import check_bench, compile_sequence, load_calibration

from support.benches import polbench, small_bench, true_c
from support.raw_client import RawClient
from support.schedule_lab import ScheduledBench
from support.user_files import refusal, succeeds

SHORT = ("--set", "repeats=2", "--set", "records=4")


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A bench that has made bench.json, and site.yaml for the same receiver with only its diode."""
    with small_bench(tmp_path_factory.mktemp("diode"), internal_diode=True, matched=True) as simulated:
        folder = simulated.bench_path.parent
        out = succeeds("run", "step-b", "--bench", simulated.bench_path, "--db", folder / "lab.db", *SHORT)
        assert "response is kept for 22 of 22 channels" in out
        (folder / "bench.json").write_bytes((folder / "lab-run-1.json").read_bytes())
        whole = yaml.safe_load(simulated.bench_path.read_text("utf-8"))
        instruments = {role: whole["instruments"][role] for role in ("internal_diode", "digitizer")}
        site = {"name": "Site", "device": whole["device"], "instruments": instruments}
        (folder / "site.yaml").write_text(yaml.safe_dump(site), "utf-8")
        yield simulated


@pytest.fixture
def moved(calibrated):
    for fault in ("low-level=3", "output-delay=4"):
        calibrated.world.set_fault(fault)
    yield calibrated
    for name in ("low-level", "output-delay"):
        calibrated.world.clear_fault(name)


def deviations(simulated, calibration):
    truth = true_c(simulated, calibration)
    return np.abs(calibration.c - truth) / np.abs(calibration.c_std)


def test_a_transfer_follows_the_gains_and_becomes_current(moved):
    folder = moved.bench_path.parent
    out = succeeds("run", "transfer", "--bench", folder / "site.yaml", "--db", folder / "lab.db", *SHORT)
    assert "Run 2 (transfer): VALID" in out and not moved.world.sources_on()
    found = load_calibration(folder / "lab.db")
    assert (found.method, found.source["run"], found.source["transferred_from"]["run"]) == ("transfer", 2, 1)
    assert found.trusted.all() and deviations(moved, found).max() < 4
    assert np.median(deviations(moved, load_calibration(folder / "bench.json"))[:, 0, 0]) > 10
    assert "internal diode" in (folder / "lab-run-2.html").read_text("utf-8")
    # The run's own captures, as a table, give the same c.
    succeeds("export", folder / "lab.db", "--out", folder / "pair.csv")
    pair = ("--state", "diode on", "--off", "diode off", "--out", folder / "again.json")
    succeeds("transfer", folder / "bench.json", folder / "pair.csv", *pair)
    assert load_calibration(folder / "again.json").c == pytest.approx(found.c, rel=1e-6)
    succeeds("history", "--db", folder / "lab.db")
    verified = polbench(
        "run", "verify", "--bench", moved.bench_path, "--db", folder / "lab.db", "--set", "records=1"
    )
    assert "It does not test run 2" in verified.out + verified.err


def test_a_job_publishes_a_transfer_and_keeps_it_when_the_diode_changes(moved, monkeypatch):
    lab = ScheduledBench(moved.bench_path.parent, moved)
    job = {
        "bench": "site.yaml",
        "sequence": "transfer",
        "calibration": "bench.json",
        "parameters": {"repeats": 2},
    }
    lab.write_jobs(job)
    lab.once()
    assert lab.published_run() == 1 and deviations(moved, load_calibration(lab.published)).max() < 4
    monkeypatch.setattr(internal_diode, "_INCOHERENT_SHARE", 0.4)
    lab.once(days=1)
    assert [run.verdict for run in lab.runs()] == ["valid", "invalid"] and lab.published_run() == 1
    assert "coherence has moved" in str(lab.turns[-1]) and not moved.world.sources_on()
    lab.write_jobs(job | {"publish": "bench.json"})
    assert "every transfer needs it" in refusal("schedule", lab.schedule, "--list")


def test_check_tests_the_diode_and_off_switches_it_off(calibrated, monkeypatch):
    site = calibrated.bench_path.with_name("site.yaml")
    findings = check_bench(load_bench(site))
    assert {finding.level for finding in findings} == {"ok"} and "raises the outputs" in findings[-1].message
    monkeypatch.setattr(internal_diode, "_EXCESS_K", 0.0)
    assert check_bench(load_bench(site))[-1].level == "fault"
    with RawClient(calibrated.servers["internal_diode"]) as client:
        assert client.ask("V1 28;OP1 1;OP1?") == "1"
    assert calibrated.world.sources_on() == ["internal_diode"]
    assert polbench("off", "--bench", site).status == 0 and not calibrated.world.sources_on()


def test_mistakes_are_refused_before_anything_moves(calibrated, tmp_path):
    folder, db = calibrated.bench_path.parent, ("--db", tmp_path / "new.db")
    site = folder / "site.yaml"
    assert "--calibration" in refusal("run", "transfer", "--bench", site, *db)
    assert "no route" in refusal("run", "step-b", "--bench", site, *db)
    (other := folder / "other.yaml").write_text(site.read_text("utf-8").replace("SIM0", "SIM9"), "utf-8")
    message = refusal("run", "transfer", "--bench", other, "--calibration", folder / "bench.json", *db)
    assert "not 'Simulated receiver' with serial 'SIM9'" in message
    (tmp_path / "on.yaml").write_text("steps: [{source: diode, capture: {state: on, purpose: diode}}]")
    with pytest.raises(InputError, match="one with it off"):
        compile_sequence(tmp_path / "on.yaml", load_bench(site))


def test_a_bench_that_smooths_also_smooths_its_transfers(moved, tmp_path):
    folder, db = moved.bench_path.parent, tmp_path / "site.db"
    site = folder / "smooth.yaml"
    site.write_text((folder / "site.yaml").read_text("utf-8") + "smooth: true\n", "utf-8")
    succeeds("run", "transfer", "--bench", site, "--calibration", folder / "bench.json", "--db", db, *SHORT)
    model = load_calibration(db)
    assert model.single_channels is not None and deviations(moved, model).max() < 4
    succeeds("solve", db, "--no-smooth", "--out", tmp_path / "single.json")
    assert load_calibration(tmp_path / "single.json").c == pytest.approx(model.unsmoothed.c)
