import json
import sqlite3

import numpy as np
import pytest

from polbench.formats import InputError
from polbench.procedures import import_run
from polbench.store import Log
from polbench.store.recorder import Recorder

from support import synthetic
from support.benches import polbench
from support.user_files import (
    RATE_HZ,
    gaussian,
    matrices,
    mutations,
    refusal,
    sloping_c,
    solved,
    succeeds,
    table_rows,
    through,
    write_rows,
)

LIST = """\
device: <b>Feed</b> 7
date: 31.03.2026
temperature: 21 °C
arrangement: loads
basis: circular
fft_size: 32
band: [99.6 MHz, 100.4 MHz]
options: {sample_rate: 1 MHz, centre_frequency: 100 MHz}
recordings:
  - {file: off.npy, state: off, injection: off}
  - {file: off2.npy, state: off, injection: off}
  - {file: input1.npy, state: one, injection: input1, level: 20}
  - {file: [input2.a.npy, input2.b.npy], state: two, j: {j22: 20}}
  - {file: both.npy, state: both, injection: both, level: 20}
  - {file: quadrature.npy, state: circle, injection: quadrature, level: 20}
  - {file: sky.npy, state: sky}
"""


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("recordings"), np.random.default_rng(1)
    waves = {**synthetic.WAVES, "off2": (0, 0), "quadrature": (0.5**0.5, -1j * 0.5**0.5), "sky": (0.3, 0.1j)}
    for name, wave in waves.items():
        samples = through(lambda f: sloping_c(f, 3e-7), gaussian(synthetic.injection(wave, 20), 2**16, rng))
        np.save(folder / f"{name}.npy", (samples + gaussian(np.eye(2), 2**16, rng)).astype("c8"))
    for letter, samples in zip("ab", np.load(folder / "input2.npy").T, strict=True):
        np.save(folder / f"input2.{letter}.npy", samples)
    np.save(folder / "counts.npy", np.ones((100, 2), "i2"))
    return folder


@pytest.fixture
def listed(recordings, tmp_path):
    """Writes a list beside the recordings, and gives the arguments that import it."""

    def write(text):
        path = recordings / f"{tmp_path.name}.yaml"
        path.write_text(text, encoding="utf-8")
        return "import", path, "--db", tmp_path / "log.db"

    return write


def runs(folder):
    return json.loads(succeeds("runs", "--db", folder / "log.db", "--json"))


def test_recordings_alone_give_a_calibration_a_report_and_a_history(listed, tmp_path):
    assert "VALID" in succeeds(*listed(LIST))
    database = tmp_path / "log.db"
    result = solved(database)
    offset_hz = np.array(result["frequency_hz"]) - 100e6
    assert offset_hz.tolist() == (np.arange(-12, 13) * RATE_HZ / 32).tolist()
    # J′ is a density, and the injections were stated as powers.
    c, truth = matrices(result["c"]), sloping_c(offset_hz, 3e-7) / RATE_HZ**0.5
    error, std = synthetic.parts(c - truth), synthetic.parts(matrices(result["c_std"]))
    assert np.sqrt(np.mean((error[std > 0] / std[std > 0]) ** 2)) == pytest.approx(1, abs=0.25)
    assert abs(c - truth).max() < 0.05 * abs(truth).max()
    assert result["delay_s"] == pytest.approx(3e-7, rel=0.03)
    assert matrices(result["noise"]).mean(axis=0) * RATE_HZ == pytest.approx(np.eye(2), abs=0.02)
    assert (result["basis"], result["arrangement"]) == ("circular", "loads")
    assert result["source"]["temperature_k"] == pytest.approx(294.15)
    assert json.loads((tmp_path / "log-run-1.json").read_text()) == result
    assert [(run["status"], run["captures"]) for run in runs(tmp_path)] == [("complete", 7)]

    assert "valid" in succeeds("report", "--db", database, "--out", tmp_path / "again.html")
    page = (tmp_path / "again.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Feed" in page and "<b>Feed" not in page
    assert "2026-03-31" in succeeds("history", "--db", database)
    assert "would destroy" in refusal("report", 1, "--db", database, "--out", database)
    assert "no run 9" in refusal("report", "--run", 9, "--db", database)


def test_a_clipped_recording_may_be_logged_but_not_fitted(listed, recordings, tmp_path):
    samples = 12_000 * np.random.default_rng(4).normal(size=(10_000, 2))  # 0.6 % lie beyond full scale
    np.save(recordings / "loud.npy", np.clip(samples, -32768, 32767).astype("i2"))
    entry = "- {file: loud.npy, state: a, sample_rate: 1 MHz, injection: both}\n"
    assert "are clipped" in refusal(*listed(entry))
    assert runs(tmp_path) == []
    ended = polbench(*listed(entry.replace(", injection: both", "")))
    assert ended.status == 0 and "are clipped" in ended.err


def test_a_ragged_table_solves_the_same_once_imported(tmp_path):
    rng = np.random.default_rng(2)
    rows = table_rows(synthetic.table(synthetic.receiver(), channels=6, repeats=3, rng=rng))
    del rows[40], rows[3]
    table = write_rows(tmp_path / "table.csv", rows, without=["n"])
    with Log(tmp_path / "log.db", write=True) as log:
        import_run(table, log)
        (tmp_path / "list.yml").write_text("table: table.csv\nband: [130.02 MHz, 1 GHz]\n")
        import_run(tmp_path / "list.yml", log)
    direct, imported = solved(table), solved(tmp_path / "log.db", "--run", 1)
    for key in ("frequency_hz", "c", "c_std", "noise", "flags"):
        assert imported[key] == direct[key]
    assert solved(tmp_path / "log.db")["frequency_hz"] == direct["frequency_hz"][2:]


def test_unknown_signals_are_logged_and_give_no_calibration(listed, tmp_path):
    text = succeeds(*listed("- {file: sky.npy, state: sky, sample_rate: 1 MHz}\n"))
    assert "does not calibrate the receiver" in text and "No state has a known injection" in text
    assert not (tmp_path / "log-run-1.json").exists()
    assert "in_j11" in refusal("solve", tmp_path / "log.db")
    assert solved(tmp_path / "log.db", "--method", "unpolarized")["method"] == "unpolarized"


def test_a_missing_injection_is_named(listed, tmp_path):
    ended = polbench(
        *listed("".join(line for line in LIST.splitlines(True) if "two" not in line and "circle" not in line))
    )
    assert "Missing: input 2 alone" in ended.out
    assert "input 2 alone" in refusal("solve", tmp_path / "log.db")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("sky.npy", "lost.npy", "line 16: recordings[7]"),
        ("sky.npy", '"a\\0b.npy"', "not a file name"),
        ("sky.npy", "both.npy", "entry 5 names this recording too"),
        ("sky.npy", "counts.npy", "its unit (counts) differs"),
        ("state: sky", "state: sky, centre_frequency: 101 MHz", "differs from the first"),
        ("state: sky", "state: sky, sideband: lower", "differs from the first"),
        ("state: sky", "state: both", "another injection"),
        ("state: sky", "state: sky, level: 2", "level goes with injection"),
        ("state: sky", "state: ' '", "cannot name a state"),
        ("j22: 20}", "j22: 20}, injection: input2", "either j"),
        ("j22: 20", "j22: 20, j12_re: 1e200", "no signal has this j"),
        ("injection: input1", "injection: input 3", "not a choice"),
        ("fft_size: 32", "fft_size: 1e12", "line 6: fft_size"),
        ("fft_size: 32", "table: t.csv", "either recordings"),
        ("[99.6 MHz, 100.4 MHz]", "[1 MHz, 2 MHz]", "No channel lies in that band"),
        ("sample_rate: 1 MHz, ", "", "`sample_rate`"),
    ],
)
def test_a_bad_list_is_refused_and_logs_nothing(listed, tmp_path, old, new, cause):
    assert cause in refusal(*listed(LIST.replace(old, new)))
    assert runs(tmp_path) == []


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, 130), (sqlite3.OperationalError("full"), 2)]
)
def test_an_import_that_is_stopped_while_writing_leaves_no_run(listed, tmp_path, monkeypatch, error, status):
    def stop(*_):
        raise error

    monkeypatch.setattr(Recorder, "mark", stop)
    assert polbench(*listed(LIST)).status == status
    assert runs(tmp_path) == []


def test_a_damaged_list_gives_a_run_or_our_own_error(tmp_path):
    for name in ("off", "off2", "input1", "both", "quadrature", "sky"):
        np.save(tmp_path / f"{name}.npy", np.ones((64, 2), "c8"))
    for letter in "ab":
        np.save(tmp_path / f"input2.{letter}.npy", np.ones(64, "c8"))
    pieces = [
        "",
        "~",
        "0",
        "-1",
        "1e300",
        "1e-320",
        "[]",
        "{}",
        "[1]",
        ":",
        "\n",
        "*a",
        "x" * 300,
        ".",
        "off",
    ]
    accepted = 0
    with Log(tmp_path / "log.db", write=True) as log:
        for text in mutations(LIST, pieces, 300, np.random.default_rng(3)):
            (tmp_path / "list.yaml").write_text(text, encoding="utf-8")
            try:
                accepted = import_run(tmp_path / "list.yaml", log)
            except InputError as error:
                assert "list.yaml" in str(error)
        assert [run.status for run in log.runs()] == ["complete"] * accepted
    assert 10 < accepted < 290
