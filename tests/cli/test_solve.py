"""`polbench solve` on tables as other people's correlators write them."""

import os
import subprocess
import sys

import numpy as np
import pytest

from support import synthetic
from support.benches import polbench
from support.user_files import (
    J_COLUMNS,
    elements,
    matrices,
    refusal,
    solved,
    strict_json,
    succeeds,
    table_rows,
    write_rows,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEAKY, DIAGONAL = synthetic.receiver(-6), np.diag(np.diag(synthetic.receiver()))
SOURCES = {"flat": 3000 * np.eye(2), "partly": np.diag([3600, 2400])}
METHODS = {
    "fit": ([], LEAKY),
    "tyler": ([], LEAKY),
    "noise": ([], LEAKY),
    "diode": (["--state", "both", "--off", "off"], DIAGONAL),
    "unpolarized": (["--state", "flat", "--off", "off"], LEAKY),
    "partial": (["--state", "partly", "--off", "off", "--dop", "0.2"], np.tril(LEAKY)),
}
INJECTED = [f"in_{name}" for name in J_COLUMNS]


def clean_rows(c, channels=4, repeats=3):
    injections = synthetic.STANDARD | SOURCES
    rng = np.random.default_rng(0)
    return table_rows(synthetic.table(c, injections, channels=channels, repeats=repeats, n=1e8, rng=rng))


def scaled(rows, names, factor):
    return [row | {name: row[name] * factor for name in names} for row in rows]


def dropped(rows, name):
    return [{key: value for key, value in row.items() if key != name} for row in rows]


# Each gives the rows, and by how much that multiplies c and N.
FORMS = {
    "clean": lambda c: (clean_rows(c), 1, 1),
    "shuffled": lambda c: (np.random.default_rng(1).permutation(np.array(clean_rows(c))).tolist(), 1, 1),
    "no n": lambda c: (dropped(clean_rows(c), "n"), 1, 1),
    "no repeats": lambda c: (clean_rows(c, repeats=1), 1, 1),
    "neither": lambda c: (dropped(clean_rows(c, repeats=1), "n"), 1, 1),
    "one frequency": lambda c: (clean_rows(c, channels=1), 1, 1),
    "unknown states": lambda c: (
        [{"state": "Cas A", "frequency_hz": 130e6, **elements(9e4 * np.eye(2))}, *clean_rows(c)],
        1,
        1,
    ),
    "a NaN": lambda c: (
        [row | {"j22": "NaN"} if k % 12 == 1 else row for k, row in enumerate(clean_rows(c))],
        1,
        1,
    ),
    "tiny": lambda c: (scaled(clean_rows(c), J_COLUMNS, 1e-30), 1e-15, 1e-30),
    "huge": lambda c: (scaled(clean_rows(c), J_COLUMNS, 1e24), 1e12, 1e24),
    "tiny injection": lambda c: (scaled(clean_rows(c), INJECTED, 1e-26), 1e13, 1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_every_form_of_table(tmp_path, method, form):
    options, truth = METHODS[method]
    rows, gain, power = FORMS[form](truth)
    path = write_rows(tmp_path / "t.csv", rows)
    result = solved(path, "--method", method, *options)
    assert (result["format"], result["version"], result["method"]) == ("polbench-calibration", 1, method)
    assert result["frequency_hz"] == sorted({row["frequency_hz"] for row in rows})
    c = matrices(result["c"])
    assert abs(matrices(result["noise"]) / power - synthetic.NOISE).max() < 0.5
    if method in ("unpolarized", "partial"):
        left = np.linalg.solve(c, truth)  # must be unitary, but for a scale
        assert np.linalg.cond(left) == pytest.approx(1, abs=2e-3)
    elif method != "noise":
        assert abs(c / gain - truth).max() < 2e-3
    assert all(result["trusted"])
    if form in ("neither", "one frequency", "tiny"):
        assert f"Method {method}" in succeeds("solve", path, "--method", method, *options)
    if method != "noise" and form != "neither":
        assert 0 < abs(matrices(result["c_std"])).max() < 2e-3 * abs(c).max()


@pytest.mark.parametrize(("method", "has_ixr"), [("fit", True), ("diode", False)])
def test_the_summary_explains_ixr_only_where_it_gives_it(tmp_path, method, has_ixr):
    options, truth = METHODS[method]
    summary = succeeds(
        "solve", write_rows(tmp_path / "t.csv", clean_rows(truth)), "--method", method, *options
    )
    assert ("  IXR " in summary) is has_ixr
    assert ("intrinsic cross-polarization ratio" in summary) is has_ixr


@pytest.mark.parametrize("method", [name for name in METHODS if name != "noise"])
@pytest.mark.parametrize(
    "dead", [{"j22": 0, "j12_re": 0, "j12_im": 0}, dict.fromkeys(J_COLUMNS, 0), {"j11": ""}]
)
def test_a_dead_channel_is_null_with_a_reason_and_spoils_no_other(tmp_path, method, dead):
    options, truth = METHODS[method]
    rows = [row | dead if row["frequency_hz"] == 130.01e6 else row for row in clean_rows(truth)]
    result = solved(write_rows(tmp_path / "t.csv", rows), "--method", method, *options)
    clean = solved(write_rows(tmp_path / "clean.csv", clean_rows(truth)), "--method", method, *options)
    assert [result[key][1] for key in ("c", "c_std", "noise")] == [None] * 3 and result["flags"][1]
    assert result["trusted"] == [True, False, True, True]
    assert matrices(result["c"])[[0, 2, 3]] == pytest.approx(matrices(clean["c"])[[0, 2, 3]])


@pytest.mark.parametrize("method", [name for name in METHODS if name != "noise"])
def test_a_dead_output_is_no_solution_and_replaces_no_file(tmp_path, method):
    path = write_rows(tmp_path / "t.csv", scaled(clean_rows(LEAKY), J_COLUMNS[1:], 0))
    arguments = ("solve", path, "--method", method, *METHODS[method][0])
    ended = polbench(*arguments, "--json")
    assert ended.status == 2 and "No channel has a solution" in ended.err
    assert strict_json(ended.out)["c"] == [None] * 4
    (tmp_path / "good.json").write_text("kept")
    refusal(*arguments, "--out", tmp_path / "good.json")
    assert (tmp_path / "good.json").read_text() == "kept"


@pytest.mark.parametrize("method", ["fit", "tyler"])
@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ("input1", "input 1 alone"),
        ("input2", "input 2 alone"),
        ("both", "both inputs coherently"),
        ("off", "source off"),
    ],
)
def test_a_missing_injection_is_named(tmp_path, method, state, cause):
    rows = [row for row in clean_rows(LEAKY) if row["state"] not in (state, *SOURCES)]
    assert cause in refusal("solve", write_rows(tmp_path / "t.csv", rows), "--method", method)


@pytest.fixture
def table(tmp_path):
    return write_rows(tmp_path / "t.csv", clean_rows(LEAKY))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--method best", "--method"),
        ("--method vvm", "needs a database"),
        ("--method diode", "--state"),
        ("--method diode --state Both", "Did you mean 'both'"),
        ("--method diode --state input1", "both inputs"),
        ("--method unpolarized --state off --off off", "two different"),
        ("--method unpolarized --state flat --reference 1Hz:2Hz", "No channel lies"),
        ("--method partial --state partly", "--dop"),
        ("--method partial --state partly --dop 20", "below 1"),
        ("--method partial --state partly --dop nan", "--dop"),
        ("--dop 0.2", "--dop"),
        ("--state both", "--state"),
        ("--run 1", "no runs"),
        ("--monte-carlo -1", "trials"),
    ],
)
def test_bad_options(table, options, cause):
    assert cause in refusal("solve", table, *options.split())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (
            b"state,frequency_hz,j11,j22,j12_re,j12_im\na,1,2,3,1.8e300,0\n",
            "line 2: j12_re is above the limit",
        ),
        (b'{"format": "polbench-calibration"}', "this is JSON"),
        (b"state,frequency_hz,j11,j22,j12_re,j12_im\n", "no rows"),
        (b"state,frequency_hz,j11,j22,j12_re,j12_im\na,1,2,3,0,0\n", "known injection"),
        (b"state,frequency_hz,j11,j22,j12_re,j12_im\na,1,-2,3,0,0\n", "line 2"),
        (b"state,frequency_hz,j11,j22,j12_re\na,1,2,3,0\n", "j12_im"),
        (b"SQLite format 3\0" + bytes(200), "not a polbench database"),
        (bytes(range(256)), "binary"),
    ],
)
def test_bad_files(tmp_path, content, cause):
    (tmp_path / "t.csv").write_bytes(content)
    assert cause in refusal("solve", tmp_path / "t.csv")


def test_the_file_is_what_json_prints_and_never_the_table(table, tmp_path):
    assert succeeds("solve", table, "--json", "--out", tmp_path / "c.json") == (
        tmp_path / "c.json"
    ).read_text("utf-8")
    assert "would destroy" in refusal("solve", table, "--out", table)
    assert "cannot write" in refusal("solve", table, "--out", table / "c.json")
    assert "no such file" in refusal("solve", tmp_path / "lost.csv")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdin")
def test_a_table_from_a_pipe_is_read_and_a_closed_pipe_is_no_verdict(table):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "polbench", "solve", "/dev/stdin"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    ended = subprocess.run(
        command, input=table.read_bytes(), stdout=writer, stderr=subprocess.PIPE, env=environment
    )
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (2, b"")


def test_three_tones_with_unequal_levels_solve_and_apply_with_free_levels_and_no_noise(tmp_path):
    tones = {name: j for name, j in synthetic.STANDARD.items() if name != "off"}
    actual = {"input1": 1.07 * tones["input1"], "both": 0.93 * tones["both"]}
    rows = dropped(table_rows(synthetic.table(LEAKY, tones, channels=3, noise=0, actual=actual)), "n")
    path, out = write_rows(tmp_path / "tones.csv", rows), tmp_path / "c.json"
    assert "See --no-noise" in refusal("solve", path, "--free-levels")
    assert "method fit" in refusal("solve", path, "--no-noise", "--method", "tyler")
    assert "untested" in succeeds("solve", path, "--free-levels", "--no-noise", "--out", out)
    content = strict_json(out.read_text("utf-8"))
    assert synthetic.leak_db(matrices(content["c"]), LEAKY) < -100 and all(content["trusted"])
    assert content["source"]["fit"] == {"free_levels": True, "no_noise": True}
    assert "untested" in succeeds("apply", out, path)

    (tmp_path / "list.yaml").write_text("table: tones.csv\nfree_levels: yes\nno_noise: yes\n")
    assert "VALID" in succeeds("import", tmp_path / "list.yaml", "--db", tmp_path / "log.db")
    assert solved(tmp_path / "log.db")["c"] == content["c"]
