"""A new figure of merit takes one record: a copy of the package is given one, and then used."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import polbench

ROOT = Path(polbench.__file__).parent
RECORD = """
    FigureOfMerit(
        name="determinant",
        label="Size of det c",
        heading="Determinant",
        unit="dB",
        function=lambda c, _: _db(np.linalg.det(np.nan_to_num(c))),
        needs=Needs.COUPLING,
        shown=_EVERYWHERE,
        plot=Plot("Determinant of c", "det"),
        quantity="determinant",
    ),
"""
USE = """
import sys
from pathlib import Path

from polbench.cli import main
from support.benches import small_bench

def command(line):
    try:
        main(line.split())
    except SystemExit as end:
        print("status", end.code)

with small_bench(Path(), record_length=50_000):
    for _ in range(2):
        command("run step-b --bench bench/bench.yaml --limits limits.yaml --set repeats=2 --set records=1")
command("export --format results --out results.csv")
sys.stdout = open("history.csv", "w")
command("history --csv")
"""


def test_one_record_is_enough_to_limit_print_plot_export_and_follow_a_figure(tmp_path):
    copy = tmp_path / "source" / "polbench"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "tests", "logs", "docs", "build"))
    table = copy / "analysis" / "merit" / "definitions.py"
    table.write_text(table.read_text("utf-8").replace("\n_RECORDS = (", f"\n_RECORDS = ({RECORD}"), "utf-8")
    (tmp_path / "limits.yaml").write_text("limits: [{quantity: determinant, max: 100 dB}]")
    path = os.pathsep.join([str(copy.parent), str(Path(__file__).parents[2])])
    printed = subprocess.run(
        [sys.executable, "-c", USE],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        encoding="utf-8",
        check=True,
    ).stdout

    # Two channels of about 75 dB each are far over the limit.
    assert printed.count("status 1") == 2
    assert printed.count("\n  Size of det c") == printed.count("  fail  Size of det c") == 2
    logs = tmp_path / "logs"
    report = (logs / "polbench-run-2.html").read_text("utf-8")
    assert 'aria-label="Determinant of c (dB)"' in report and "<th>Determinant</th>" in report
    assert 'aria-label="Determinant of c (dB)"' in (logs / "index.html").read_text("utf-8")
    c = np.array(json.loads((logs / "polbench-run-2.json").read_text("utf-8"))["c"]) @ [1, 1j]
    expected_db = 20 * np.log10(np.abs(c[:, 0, 0] * c[:, 1, 1] - c[:, 0, 1] * c[:, 1, 0]))
    exported, followed = (
        list(csv.DictReader(io.StringIO((tmp_path / name).read_text("utf-8-sig"))))
        for name in ("results.csv", "history.csv")
    )
    np.testing.assert_allclose([float(row["determinant_db"]) for row in exported], expected_db)
    np.testing.assert_allclose(float(followed[1]["determinant_db"]), expected_db.mean())
