"""A rotating source's angles in capture tables and import lists."""

import numpy as np
import pytest

from support import rotating, synthetic
from support.benches import polbench
from support.user_files import (
    elements,
    gaussian,
    matrices,
    refusal,
    solved,
    succeeds,
    table_rows,
    write_rows,
)

C = synthetic.receiver(-15)


def angle_rows():
    table, rows = (
        rotating.table(C, np.random.default_rng(0), angles_deg=(0, 36, 72, 108, 144), channels=2),
        [],
    )
    for state in table.states:
        own = state.orientation
        stands = {"in_angle_deg": own.angle_deg, "in_turned_over": "yes" * own.turned_over} if own else {}
        for f, j in zip(table.frequency_hz, state.measured[0], strict=True):
            row = {"state": state.name, "frequency_hz": f, **elements(j), "n": 1e6}
            rows.append(row | (stands or {"in_level": 0}) | {"in_ellipticity_std_deg": 0.25})
    return rows


def test_a_table_of_angles_solves_the_same_after_import_and_export(tmp_path):
    path, db = write_rows(tmp_path / "angles.csv", angle_rows()), tmp_path / "log.db"
    direct = solved(path)
    assert synthetic.leak_db(matrices(direct["c"]), C) < -65
    assert direct["source"]["plane"] == "feed"
    assert direct["source"]["fit"]["offset_deg"] == pytest.approx(2, abs=0.02)
    assert "0.25° for the source's ellipticity (declared)" in " ".join(direct["notes"])

    succeeds("import", path, "--db", db)
    succeeds("export", db, "--format", "captures", "--out", tmp_path / "again.csv")
    for again in (solved(db), solved(tmp_path / "again.csv")):
        assert again["source"]["plane"] == "feed"
        assert np.allclose(again["c"], direct["c"]) and np.allclose(again["c_std"], direct["c_std"])
    assert "Use the method fit" in refusal("solve", path, "--method", "tyler")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"in_angle_deg": 1.0}, "another angle or side above"),
        ({"in_turned_over": "maybe"}, "Write 1 or 0"),
        ({"in_angle_deg": 1e9}, "Give degrees"),
        ({"in_level": -3}, "not in dB"),
        ({"in_j11": 1, "in_j22": 0, "in_j12_re": 0, "in_j12_im": 0}, "Give one of the two"),
        ({"in_angle_deg": "", "in_level": 2}, "in_level goes with in_angle_deg"),
        ({"in_ellipticity_std_deg": 0.5}, "in_ellipticity_std_deg differs"),
        ({"in_ellipticity_std_deg": -1}, "from 0 to 10 degrees"),
        ({"reference_plane": "sky"}, "Write connectors or feed"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, change, message):
    rows = angle_rows()
    rows[3] |= change
    error = refusal("solve", write_rows(tmp_path / "angles.csv", rows))
    assert message in error and "line 5" in error


def test_recordings_listed_with_angles_give_the_feed(tmp_path):
    rng, entries = np.random.default_rng(1), ["  - {file: off.npy, state: off, injection: off}"]
    np.save(tmp_path / "off.npy", gaussian(np.eye(2), 30_000, rng))
    for over in (False, True):
        for angle in (0, 45, 90, 135):
            j = synthetic.injection(C @ rotating.wave(angle + (-3 if over else 3)), rng.normal(100, 7))
            np.save(tmp_path / f"{angle}{over}.npy", gaussian(j + np.eye(2), 30_000, rng))
            name = f"{angle}{over}"
            entries.append(f"  - {{file: {name}.npy, state: {name}, angle: {angle}, turned_over: {over}}}")
    head = "fft_size: 16\noptions: {sample_rate: 2 MHz, centre_frequency: 1 GHz}\n"
    listed, db = tmp_path / "list.yaml", tmp_path / "log.db"
    listed.write_text(f"{head}source_uncertainty: {{angle: 0.05 deg}}\nrecordings:\n" + "\n".join(entries))
    assert "0.05° for each angle of the mount (declared)" in succeeds("import", listed, "--db", db)
    found = solved(db)
    assert synthetic.leak_db(matrices(found["c"]), C) < -45
    assert found["source"]["fit"]["offset_deg"] == pytest.approx(3, abs=0.1)

    for entry, message in (
        ("angle: 0, injection: both", "Leave out j and injection"),
        ("turned_over: yes", "turned_over goes with angle"),
    ):
        listed.write_text(f"{head}recordings:\n  - {{file: off.npy, state: a, {entry}}}")
        assert message in refusal("import", listed, "--db", db)


def test_apply_does_not_mix_the_feed_with_the_connectors(tmp_path):
    angles, db = write_rows(tmp_path / "angles.csv", angle_rows()), tmp_path / "log.db"
    rows = table_rows(synthetic.table(C, channels=2))
    unstated = write_rows(tmp_path / "unstated.csv", rows)
    on_loads = write_rows(tmp_path / "loads.csv", [row | {"on_loads": 1} for row in rows])
    succeeds("import", angles, "--db", db)
    assert "for signals in front of the feed, not at the connectors" in refusal("apply", db, on_loads)
    assert "includes the feed" in refusal("apply", db, unstated, "--inputs", "loads")
    ended = polbench("apply", db, unstated)
    assert ended.status == 0 and "with the feed included" in ended.err and "Name an off state" in ended.err

    succeeds("import", on_loads, "--db", db)
    assert "run 2 is at its connectors, and run 1 includes the feed" in refusal("apply", db, unstated)
    assert "at the connectors, not in front of the feed" in refusal("apply", db, angles, "--run", "2")
    succeeds("apply", db, on_loads, "--run", "2")
