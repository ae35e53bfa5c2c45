import numpy as np
import pytest

from polbench.procedures import load_calibration

from support.benches import polbench
from support.diode_tables import DIODE, bench_table, field_table, frequencies_hz, gain_change, receiver
from support.user_files import matrices, refusal, strict_json, succeeds, table_rows, write_rows

F = frequencies_hz(5)
PAIR = ("--state", "on", "--off", "off")


@pytest.fixture
def bench(tmp_path):
    return write_rows(tmp_path / "bench.csv", table_rows(bench_table(F)))


@pytest.fixture
def field(tmp_path):
    return write_rows(tmp_path / "field.csv", table_rows(field_table(F, gain_change(F))))


@pytest.mark.parametrize(("name", "off"), [("c.json", ()), ("c.npz", ("--off", "off"))])
def test_the_diode_is_kept_in_the_file_and_transfers_it(bench, field, tmp_path, name, off):
    assert "kept for 5 of 5" in succeeds(
        "solve", bench, "--internal-diode", "diode", *off, "-o", tmp_path / name
    )
    found = strict_json(succeeds("transfer", tmp_path / name, field, *PAIR, "--json"))
    assert matrices(found["c"]) == pytest.approx(gain_change(F) @ receiver(F), abs=1e-7)
    text = succeeds(
        "transfer", tmp_path / name, field, *PAIR, "--diode-phase", "1deg", "-o", tmp_path / "new.npz"
    )
    assert "± 2.0°" in text and "mostly from diode stability" in text
    assert np.array_equal(load_calibration(tmp_path / "new.npz").c, matrices(found["c"]))
    assert "itself a transfer" in refusal("transfer", tmp_path / "new.npz", field, *PAIR)
    before = (tmp_path / name).read_bytes()
    refusal("transfer", tmp_path / name, field, *PAIR, "-o", tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_a_changed_diode_is_warned_of(bench, tmp_path):
    succeeds("solve", bench, "--internal-diode", "diode", "-o", tmp_path / "c.json")
    table = field_table(F, gain_change(F, delay_s=0), diode=DIODE * [[1, 0.9], [0.9, 1]])
    ended = polbench(
        "transfer", tmp_path / "c.json", write_rows(tmp_path / "f.csv", table_rows(table)), *PAIR
    )
    assert "its coherence has moved" in ended.err and "0 of 5 channels trusted" in ended.out


def test_mistakes_are_refused_with_the_remedy(bench, field, tmp_path):
    succeeds("solve", bench, "-o", tmp_path / "plain.json")
    assert "holds no response" in refusal("transfer", tmp_path / "plain.json", field, *PAIR)
    assert "Did you mean 'diode'" in refusal("solve", bench, "--internal-diode", "diodes")
    assert "two different" in refusal("solve", bench, "--internal-diode", "diode", "--off", "diode")
    assert "--diode-level" in refusal(
        "transfer", tmp_path / "plain.json", field, *PAIR, "--diode-level", "-1dB"
    )
