"""The whole job, as a new user first sees it."""

import json
import re
import shutil

import numpy as np

from support.benches import polbench


def matrices(content, key="c"):
    return np.array(content[key]) @ [1, 1j]


def read(path):
    return json.loads(path.read_text("utf-8"))


def test_the_demo_finds_the_truth_and_the_database_alone_gives_it_again(tmp_path):
    out = tmp_path / "demo"
    ended = polbench("demo", "--out", out, "--seed", 11)
    assert ended.status == 0, ended.err
    found, truth = read(out / "calibration.json"), read(out / "truth.json")
    assert found["frequency_hz"] == truth["frequency_hz"]
    assert found["frequency_hz"][0] <= 126e6 and found["frequency_hz"][-1] >= 146e6
    for key in ("c", "noise"):
        error = np.linalg.norm(matrices(found, key) - matrices(truth, key), axis=(1, 2))
        assert np.median(error / np.linalg.norm(matrices(truth, key), axis=(1, 2))) < 0.02
    assert (np.abs(np.array(found["c"]) - truth["c"]) <= 5 * np.array(found["c_std"]) + 1e-9).all()
    assert abs(found["delay_s"] - truth["delay_s"]) < 0.1e-9
    # Noise leads in one channel, but 22 channels cut it to a third, and systematic errors not at all.
    assert re.search("Gain balance.*mostly from (fixture|mismatch|compression)", ended.out)
    assert "Mismatch is corrected" in ended.out
    assert "SIMULATED" in (out / "report.html").read_text("utf-8").upper()

    alone = shutil.copy(out / "polbench.db", tmp_path / "alone.db")
    shutil.rmtree(out)
    again = json.loads(polbench("solve", alone, "--json").out)
    assert (again["c"], again["c_std"]) == (found["c"], found["c_std"])
    (run,) = json.loads(polbench("runs", "--db", alone, "--json").out)
    assert (run["id"], run["status"], run["captures"]) == (1, "complete", 52)


def test_both_steps_find_the_row_ratios_of_a_measured_hybrid(tmp_path, shared_data):
    path = shared_data / "touchstone" / "ZX10Q-2-19_hybrid.s4p"
    ended = polbench("demo", "--out", tmp_path, "--dut", path, "--ports", "1,4:2,3")
    assert ended.status == 0, ended.err
    # Read here, and not by polbench: MHz, then dB and degrees row by row.
    lines = [
        line.partition("!")[0] for line in path.read_text("latin-1").splitlines() if not line.startswith("#")
    ]
    rows = np.array(" ".join(lines).split(), float).reshape(-1, 33)
    s = (10 ** (rows[:, 1::2] / 20) * np.exp(1j * np.radians(rows[:, 2::2]))).reshape(-1, 4, 4)
    for method in ("fit", "vvm"):
        found = json.loads(polbench("solve", tmp_path / "polbench.db", "--method", method, "--json").out)
        c, f_mhz = matrices(found), np.array(found["frequency_hz"]) / 1e6
        relative_std = np.abs(matrices(found, "c_std")) / np.abs(c)
        for row, measured in enumerate((s[:, 1, 3] / s[:, 1, 0], s[:, 2, 0] / s[:, 2, 3])):
            error = c[:, row, 1 - row] / c[:, row, row] / np.interp(f_mhz, rows[:, 0], measured) - 1
            assert abs(error.mean()) < 0.01
            assert (np.abs(error) < 3 * relative_std[:, row].sum(axis=1)).all()
