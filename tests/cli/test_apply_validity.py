"""`polbench apply`: which calibration it takes, which data it refuses, and what was on the inputs."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import CaptureTable, State, Validity
from polbench.formats import TextFile, format_calibration, format_captures, parse_captures
from polbench.instruments import load_bench
from polbench.procedures import conclude, import_run, load_calibration, run_sequence
from polbench.procedures.results.solving import solve_logged
from polbench.store import Log
from polbench.store.recorder import save_result

from support import synthetic
from support.benches import QUICK, polbench, small_bench
from support.drawn_runs import drawn_bench, drawn_run
from support.user_files import column, read_rows, refusal, solved, succeeds, write_calibration, write_rows

C = synthetic.receiver()


def write_table(path, injections=synthetic.STANDARD, c=C, **conditions):
    table = replace(synthetic.table(c, injections, channels=3), validity=Validity(**conditions))
    path.write_text(format_captures(table), "utf-8")
    return path


def logged(folder, *runs):
    """A database of imported runs, each given as its receiver and its verdict. None is not assessed."""
    table = write_table(folder / "bench.csv")
    with Log(folder / "lab.db", write=True) as log:
        for device, verdict in runs:
            run = import_run(table, log, device=device)
            if verdict:
                conclude(log, run)
                save_result(log, replace(log.result(run), verdict=verdict))
    return folder / "lab.db", table


def test_a_failed_run_is_used_only_when_named(tmp_path):
    files = logged(tmp_path, ("A", "pass"), ("A", "invalid"), ("A", "fail"))
    said = polbench("apply", *files).err
    assert "Using run 1 of lab.db: the receiver 'A', the verdict pass" in said
    assert "warning: Run 3 of this receiver is newer" in said
    named = polbench("apply", *files, "--run", 3)
    assert named.status == 0 and "warning: This calibration's run has the verdict fail" in named.err
    succeeds("solve", files[0], "--run", 3, "--out", tmp_path / "c.json")
    for file in ("c.json", "lab-run-1.json"):
        assert "the verdict" in polbench("apply", tmp_path / file, files[1]).err


def test_a_receiver_with_only_failed_runs_has_no_default(tmp_path):
    message = refusal("apply", *logged(tmp_path, ("A", "conditional fail")))
    assert "verdict conditional fail" in message and "--run" in message


def test_a_run_that_was_never_assessed_counts_if_it_is_sound(tmp_path):
    database, _ = logged(tmp_path, ("A", "pass"), ("A", None))
    with Log(database, write=True) as log:
        import_run(write_table(tmp_path / "dead.csv", c=0 * C), log, device="A")
    source = load_calibration(database).source
    assert (source["run"], source["verdict"]) == (2, "valid")


def test_only_the_data_or_a_run_choose_among_receivers(tmp_path):
    database, table = logged(tmp_path, ("A", "pass"), ("B", "pass"), ("C", "fail"))
    message = refusal("apply", database, table)
    assert all(word in message for word in ("'A', last in run 1", "'B'", "'C'", "--run"))
    assert "Using run 1 " in polbench("apply", database, write_table(table, receiver=("A", "7"))).err
    assert "not 'A'" in refusal("apply", database, table, "--run", 2)
    assert "The data are of the receiver 'D'" in refusal(
        "apply", database, write_table(table, receiver=("D", ""))
    )


@pytest.fixture(scope="module")
def bench_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with small_bench(folder) as simulated, Log(folder / "lab.db", write=True) as log:
        run_sequence("step-b", load_bench(simulated.bench_path), log, parameters=QUICK)
    succeeds("solve", folder / "lab.db", "--out", folder / "c.json")
    succeeds("export", folder / "lab.db", "--out", folder / "own.csv")
    return folder


@pytest.mark.parametrize("data", ["lab.db", "own.csv"])
def test_a_benchs_own_captures_raise_no_warning(bench_run, data):
    ended = polbench("apply", bench_run / "lab.db", bench_run / data)
    assert ended.status == 0 and "warning" not in ended.err
    assert all(word in ended.err for word in ("run 1", "SIM0", "the verdict valid", "the range"))


def test_other_data_get_a_warning_that_names_the_loads_and_the_option(bench_run, tmp_path):
    rows = read_rows((bench_run / "own.csv").read_text("utf-8"))
    files = bench_run / "c.json", write_rows(tmp_path / "t.csv", rows, without=["on_loads"])
    unsaid, said = polbench("apply", *files), polbench("apply", *files, "--inputs", "loads")
    assert "warning: N includes the loads' 29" in unsaid.err and "--inputs" in unsaid.err
    assert "warning" not in said.err + polbench("apply", *files, "--off", "off").err
    assert column(read_rows(unsaid.out), "i").tolist() == column(read_rows(said.out), "i").tolist()


def test_a_database_or_its_table_on_another_range_is_refused(bench_run, tmp_path):
    database = shutil.copy(bench_run / "lab.db", tmp_path)
    with Log(database, write=True) as log, log.transaction():
        log.query("update runs set range1_v = 20, range2_v = 20")
    succeeds("export", database, "--out", tmp_path / "t.csv")
    for data in (database, tmp_path / "t.csv"):
        message = refusal("apply", bench_run / "c.json", data)
        assert "not 20 V" in message and "--force" in message
        forced = polbench("apply", bench_run / "c.json", data, "--force")
        assert forced.status == 0 and "warning: The calibration is for the range" in forced.err


@pytest.mark.parametrize(("kind", "is_refused"), [(np.int16, True), (np.float32, False)])
def test_counts_are_refused_by_a_calibration_in_volts(tmp_path, kind, is_refused):
    np.save(tmp_path / "r.npy", (100 * np.random.default_rng(0).normal(size=(4000, 2))).astype(kind))
    recording = tmp_path / "r.npy", "--sample-rate", "1MHz"
    succeeds("correlate", *recording, "--out", tmp_path / "t.csv")
    path = write_calibration(tmp_path / "c.json", [0, 5e5], C, noise=0 * C, source={"unit": "V²/Hz"})
    for data in ([tmp_path / "t.csv"], [*recording, "--out", tmp_path / "out.sigmf-meta"]):
        ended = polbench("apply", path, *data)
        assert (ended.status, "not counts²/Hz" in ended.err) == (2 * is_refused, is_refused)
        succeeds("apply", path, *data, "--force")


def test_solve_and_import_carry_a_tables_conditions_into_the_calibration(tmp_path):
    conditions = {"unit": "counts²/Hz", "range_v": (1.0, 2.0), "receiver": ("A", "007"), "digitizer": "X, 1"}
    table = write_table(tmp_path / "t.csv", **conditions)
    succeeds("import", table, "--db", tmp_path / "lab.db")
    succeeds("solve", table, "--out", tmp_path / "c.json")
    for name in ("lab.db", "c.json"):
        validity = load_calibration(tmp_path / name).validity
        assert {key: getattr(validity, key) for key in conditions} == conditions


def test_an_exported_table_says_that_its_n_holds_the_loads(bench_run):
    assert solved(bench_run / "own.csv")["arrangement"] == "loads"


def test_a_users_own_columns_are_passed_over_and_mixed_conditions_are_refused(tmp_path):
    def table(headings, *cells):
        rows = [f"sky,{index + 1},1,1,0,0,{cell}\n" for index, cell in enumerate(cells)]
        return "".join([f"state,frequency_hz,j11,j22,j12_re,j12_im,{headings}\n", *rows])

    def parsed(text):
        return parse_captures(TextFile("t.csv", text)).validity

    assert parsed(table("unit,range_v,receiver", "3,wide,left")) == Validity()
    assert parsed(table("J unit", "", "arbitrary", "V²/Hz", "V^2/Hz")).unit == "V²/Hz"
    assert parsed(table("receiver_name", "Feed 7", "Feed\xa07")).receiver == ("Feed 7", "")
    for text in (table("j_unit", "V²/Hz", "counts"), table("range1_v,range2_v", "1,1", "1,2")):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        assert "line 3" in refusal("solve", tmp_path / "t.csv")


def test_an_antenna_on_the_simulated_bench_reads_its_true_polarization(tmp_path):
    """600 K with γ = 0.1. Subtracting the loads too gives 0.197."""
    frequency_hz = np.linspace(126e6, 146e6, 81)
    with drawn_bench(tmp_path / "bench", error_scale=0.01, matched=True) as simulated:
        calibration = solve_logged(drawn_run(simulated, "step-b", 1e10))
        sky_k = 540 * np.eye(2) + synthetic.injection((0.6, 0.8j), 120)
        simulated.world.connect_antenna(np.zeros((2, 2)), sky_k)
        state = State("sky", simulated.world.coherency(frequency_hz)[None], np.full((1, 81), 1e10))
    (tmp_path / "c.json").write_text(format_calibration(calibration), "utf-8")
    (tmp_path / "t.csv").write_text(format_captures(CaptureTable(frequency_hz, (state,))))
    command = "apply", tmp_path / "c.json", tmp_path / "t.csv", "--average"
    (told,), (untold,) = (read_rows(succeeds(*command, *more)) for more in (["--inputs", "antenna"], []))
    assert float(told["dop"]) == pytest.approx(0.1, abs=0.002)
    assert float(told["dop_low"]) < 0.1 < float(told["dop_high"])
    assert abs(float(told["i"]) - 1200 * 1.380649e-23 * 50) < 2 * float(told["i_std"])
    assert float(untold["dop"]) == pytest.approx(0.197, abs=0.005)
