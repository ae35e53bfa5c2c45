import json

import numpy as np
import pytest
import skrf

from polbench.instruments import load_bench
from polbench.procedures import import_run, run_sequence
from polbench.store import Log

from support import synthetic
from support.benches import polbench, small_bench
from support.user_files import column, matrices, read_rows, refusal, solved, succeeds, table_rows, write_rows

FULL, TONES = 1, 2


@pytest.fixture(scope="module")
def bench_log(tmp_path_factory):
    """A simulated bench's database, with the simulator's truth beside it."""
    folder = tmp_path_factory.mktemp("export")
    short = {"repeats": "1", "records": "1", "points": "2"}
    with small_bench(folder, matched=True) as simulated, Log(folder / "log.db", write=True) as log:
        for sequence in ("full", "step-b-tone"):
            run_sequence(sequence, load_bench(simulated.bench_path), log, parameters=short)
        simulated.write_truth(folder / "truth.json", np.linspace(125e6, 147e6, 45))
    return folder / "log.db"


@pytest.fixture
def table(tmp_path):
    states = dict(zip(("=off()", "+one", "-two", "@both"), synthetic.STANDARD.values(), strict=True))
    captures = synthetic.table(synthetic.receiver(), states, channels=3, rng=np.random.default_rng(0))
    return write_rows(tmp_path / "t.csv", table_rows(captures))


@pytest.mark.parametrize("run", [FULL, TONES])
def test_a_bench_runs_table_solves_to_the_same_c(bench_log, tmp_path, run):
    succeeds("export", "--db", bench_log, "--run", run, "--out", tmp_path / "t.csv")
    direct, again = solved(bench_log, "--run", run), solved(tmp_path / "t.csv")
    assert again["frequency_hz"] == direct["frequency_hz"] and all(direct["trusted"])
    np.testing.assert_allclose(matrices(again["c"]), matrices(direct["c"]), rtol=1e-9)
    # The bench's uncertainties help to weight the routes' off states, and do not go with the table.
    difference = np.abs(matrices(again["noise"]) - matrices(direct["noise"]))
    assert (difference < 0.01 * np.abs(matrices(again["noise_std"]))).all()


def test_an_imported_table_comes_back_as_it_went_in_and_its_names_stay_text(table, tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        import_run(table, log)
    text = succeeds("export", tmp_path / "log.db")
    assert read_rows(text) == [row | {"state": "'" + row["state"]} for row in read_rows(table.read_text())]
    (tmp_path / "again.csv").write_text(text)
    assert solved(tmp_path / "again.csv")["c"] == solved(table)["c"]
    assert succeeds("export", tmp_path / "again.csv") == text


def test_the_simulators_truth_and_a_database_serve_as_calibrations(bench_log, tmp_path):
    succeeds("export", bench_log, "--run", FULL, "-o", tmp_path / "t.csv")
    for calibration in ([bench_log.with_name("truth.json")], [bench_log, "--run", FULL]):
        text = succeeds("apply", *calibration, tmp_path / "t.csv", "--average")
        rows = read_rows(text, "verify quadrature")
        assert column(rows, "v") / column(rows, "i") == pytest.approx([1], abs=0.05)


def test_readings_have_a_row_each(bench_log):
    rows = read_rows(succeeds("export", bench_log, "--run", FULL, "--format", "readings"))
    with Log(bench_log) as log:
        ratios = np.concatenate([reading.ratio for reading in log.readings(FULL)])
    assert (column(rows, "ratio_re") + 1j * column(rows, "ratio_im")).tolist() == ratios.tolist()
    assert {(row["route"], row["detector"]) for row in rows} >= {("input1", "output2"), ("input2", "output1")}
    assert "no voltmeter readings" in refusal("export", bench_log, "--format", "readings")
    assert "fixture" in refusal("export", bench_log, "--format", "fixture")


def test_a_voltmeters_calibration_is_exported_whole(bench_log, tmp_path):
    succeeds("export", bench_log, "--run", FULL, "--method", "vvm", "-o", tmp_path / "c.json")
    original = json.loads((tmp_path / "c.json").read_text("utf-8"))
    assert original["method"] == "vvm" and original["noise"] == [None, None]
    assert json.loads(succeeds("export", tmp_path / "c.json", "--format", "json")) == original


def test_scikit_rf_reads_the_four_port(table, tmp_path):
    succeeds("export", table, "--out", tmp_path / "c.S4P")
    network, result = skrf.Network(), solved(table)
    network.read_touchstone(str(tmp_path / "c.S4P"))
    assert network.f.tolist() == result["frequency_hz"]
    assert (network.s[:, 2:, :2] == matrices(result["c"])).all()
    assert not network.s[:, :2].any() and not network.s[:, :, 2:].any()


def test_npz_loads_without_pickle(table, tmp_path):
    succeeds("export", table, "--out", tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz", allow_pickle=False) as archive:
        arrays, result = dict(archive), solved(table)
    for key in ("c", "c_std", "noise"):
        assert (arrays[key] == matrices(result[key])).all()
    assert arrays["method"] == "fit" and arrays["covariance"].shape == (3, 12, 12)


@pytest.mark.parametrize("kind", ["results", "mueller", "touchstone"])
def test_a_calibration_file_of_any_name_exports_as_its_table_does(table, tmp_path, kind):
    (tmp_path / "c.txt").write_text(succeeds("solve", table, "--json"), encoding="utf-16")
    assert succeeds("export", tmp_path / "c.txt", "--format", kind) == succeeds(
        "export", table, "--format", kind
    )


def test_a_partial_method_is_exported_with_its_caveat_or_not_at_all(table):
    source = ("--state", "@both", "--off", "=off()")
    ended = polbench("export", table, "--format", "mueller", "--method", "diode", *source)
    assert ended.status == 0 and "Cross-coupling was not measured" in ended.err
    for kind in ("mueller", "touchstone"):
        assert "complete c" in refusal(
            "export", table, "--format", kind, "--method", "unpolarized", "--state", "@both"
        )


def test_mistaken_arguments(table, tmp_path):
    succeeds("export", table, "-o", tmp_path / "c.json")
    assert "--out" in refusal("export", table, "--format", "npz")
    assert "from the database" in refusal("export", table, "--format", "readings")
    assert "from the database" in refusal("export", tmp_path / "c.json")
    assert "Nothing is solved" in refusal(
        "export", tmp_path / "c.json", "--format", "results", "--method", "tyler"
    )
    assert "Nothing is solved" in refusal("export", table, "--method", "tyler")
    assert "would destroy" in refusal("export", table, "--out", table)
    assert "lost.db" in refusal("export", "--db", tmp_path / "lost.db")
