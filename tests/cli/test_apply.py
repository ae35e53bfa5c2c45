"""`polbench apply` on capture tables."""

import numpy as np
import pytest

from support import synthetic
from support.benches import polbench
from support.user_files import (
    column,
    elements,
    j_of,
    read_rows,
    refusal,
    sloping_c,
    succeeds,
    table_rows,
    write_calibration,
    write_rows,
)

SKY = np.array([[700, 100 + 200j], [100 - 200j, 300]])
STOKES, DOP = [1000, 400, 200, 400], 0.6
F_HZ = 130e6 + 1e4 * np.arange(5)
C = synthetic.receiver(-10)


def observe(path, states, frequency_hz=F_HZ, c=C, noise=synthetic.NOISE):
    c = np.broadcast_to(c, (len(frequency_hz), 2, 2))
    rows = [
        {"state": name, "frequency_hz": f, **elements(m @ j @ m.conj().T + noise), "n": 1e6}
        for name, j in states.items()
        for f, m in zip(frequency_hz, c, strict=True)
    ]
    return write_rows(path, rows)


@pytest.fixture
def sky(tmp_path):
    return observe(tmp_path / "sky.csv", {"sky": SKY, "blank": 0 * SKY})


@pytest.fixture
def calibration(tmp_path):
    table = write_rows(tmp_path / "bench.csv", table_rows(synthetic.table(C, channels=5, repeats=2)))
    succeeds("solve", table, "--out", tmp_path / "c.json")
    return tmp_path / "c.json"


def test_the_columns_and_their_values(calibration, sky):
    ended = polbench("apply", calibration, sky)
    assert ended.status == 0 and "no verdict recorded" in ended.err and "warning" not in ended.err
    assert ended.out.startswith("state,frequency_hz,j11,j22,j12_re,j12_im,i,q,u,v,dop,dop_std,")
    assert [row["state"] for row in read_rows(ended.out)] == ["sky"] * 5 + ["blank"] * 5
    rows = read_rows(ended.out, "sky")
    assert column(rows, "frequency_hz").tolist() == F_HZ.tolist()
    assert j_of(rows) == pytest.approx(np.tile(SKY, (5, 1, 1)))
    expected = dict(zip("iquv", STOKES, strict=True)) | {"dop": DOP, "polarized": 600, "unpolarized": 400}
    expected |= {"angle_deg": np.degrees(np.arctan2(200, 400)) / 2, "trusted": 1}
    for name, value in expected.items():
        assert column(rows, name) == pytest.approx(value), name
    assert (column(rows, "dop_low") < DOP).all() and (column(rows, "dop_high") > DOP).all()


def test_the_uncertainty_of_dop_matches_its_scatter(tmp_path):
    rng = np.random.default_rng(0)
    for name, injections in (("bench", synthetic.STANDARD), ("sky", {"sky": SKY})):
        write_rows(
            tmp_path / f"{name}.csv", table_rows(synthetic.table(C, injections, channels=300, rng=rng))
        )
    succeeds("solve", tmp_path / "bench.csv", "-o", tmp_path / "c.json")
    rows = read_rows(succeeds("apply", tmp_path / "c.json", tmp_path / "sky.csv"))
    assert np.std((column(rows, "dop") - DOP) / column(rows, "dop_std")) == pytest.approx(1, abs=0.125)  # 3 σ


def test_an_off_state_takes_the_place_of_n(calibration, tmp_path):
    table = observe(tmp_path / "warm.csv", {"sky": SKY, "blank": 0 * SKY}, noise=3 * synthetic.NOISE)
    assert j_of(read_rows(succeeds("apply", calibration, table, "--off", "blank"), "sky"))[
        0
    ] == pytest.approx(SKY)
    assert column(read_rows(succeeds("apply", calibration, table), "sky"), "i").min() > 2000
    assert "Did you mean 'blank'" in refusal("apply", calibration, table, "--off", "Blank")


def test_a_circular_basis_turns_the_stokes_parameters(calibration, sky):
    row = read_rows(succeeds("apply", calibration, sky, "--basis", "circular"))[0]
    assert [float(row[name]) for name in "iquv"] == pytest.approx([1000, 200, 400, 400])


@pytest.mark.parametrize("method", [["unpolarized"], ["partial", "--dop", "20%"]])
def test_what_a_method_cannot_know_is_blank(tmp_path, method):
    source = np.diag([1200, 800] if "partial" in method else [1000, 1000])
    # Output 1 matches input 1, as the method partial assumes.
    table = observe(tmp_path / "t.csv", {"source": source, "off": 0 * SKY, "sky": SKY}, c=np.tril(C))
    succeeds(
        "solve", table, "--state", "source", "--off", "off", "--method", *method, "-o", tmp_path / "c.json"
    )
    ended = polbench("apply", tmp_path / "c.json", table)
    assert "angle and the handedness are unknown" in ended.err
    rows = read_rows(ended.out, "sky")
    assert column(rows, "dop") == pytest.approx(DOP) and (column(rows, "dop_std") > 0).all()
    assert {row[name] for row in rows for name in ("j11", "j12_im", "q", "u", "v", "angle_deg")} == {""}


def test_nothing_is_extrapolated_and_a_band_can_be_chosen(calibration, tmp_path):
    wide = observe(tmp_path / "wide.csv", {"sky": SKY}, 130e6 + 1e4 * np.arange(-1, 7))
    assert "never extrapolated" in refusal("apply", calibration, wide)
    rows = read_rows(succeeds("apply", calibration, wide, "--band", "130MHz:130.04MHz"))
    assert column(rows, "frequency_hz").tolist() == F_HZ.tolist()
    assert "No channel lies" in refusal("apply", calibration, wide, "--band", "1MHz:2MHz")
    assert "LOW:HIGH" in refusal("apply", calibration, wide, "--band", "2MHz:1MHz")


def test_a_long_delay_is_interpolated_and_averaged_after_correction(tmp_path):
    # The phase turns by 144° from one calibrated point to the next, and eight times over the band.
    own_hz, between_hz = np.linspace(0, 1e6, 21), np.linspace(1e4, 99e4, 37)
    path = write_calibration(tmp_path / "c.json", own_hz, sloping_c(own_hz, 8e-6), noise=synthetic.NOISE)
    table = observe(tmp_path / "t.csv", {"sky": SKY}, between_hz, sloping_c(between_hz, 8e-6))
    assert j_of(read_rows(succeeds("apply", path, table))) == pytest.approx(np.tile(SKY, (37, 1, 1)))
    (row,) = read_rows(succeeds("apply", path, table, "--average"))
    assert [float(row[name]) for name in (*"iquv", "dop")] == pytest.approx([*STOKES, DOP])


def test_a_file_with_only_c_needs_an_off_state_and_claims_no_uncertainty(tmp_path, sky):
    path = write_calibration(tmp_path / "c.json", F_HZ[[0, -1]], C)
    assert "--off" in refusal("apply", path, sky)
    rows = read_rows(succeeds("apply", path, sky, "--off", "blank"), "sky")
    assert column(rows, "dop") == pytest.approx(DOP)
    assert {row["dop_std"] for row in rows} == {""}


def test_a_bare_c_std_does_not_average_down(tmp_path, sky):
    path = write_calibration(tmp_path / "c.json", F_HZ, C, noise=synthetic.NOISE, c_std=np.full((2, 2), 0.02))
    each, mean = (read_rows(succeeds("apply", path, sky, *more), "sky")[0] for more in ([], ["--average"]))
    assert float(mean["i_std"]) == pytest.approx(float(each["i_std"]), rel=0.01)


def test_bad_channels_are_marked_and_left_out_of_averages(tmp_path, sky):
    c = np.stack([C, 2 * C, C, 0 * C, C])
    path = write_calibration(
        tmp_path / "c.json", F_HZ, c, noise=synthetic.NOISE, flags=[[], ["=odd"], [], [], []]
    )
    ended = polbench("apply", path, sky)
    rows = read_rows(ended.out, "sky")
    assert [row["trusted"] for row in rows] == list("10101") and "4 rows cannot be trusted" in ended.err
    assert rows[1]["flags"] == "'=odd" and rows[3]["i"] == "" and "singular" in rows[3]["flags"]
    (row,) = read_rows(succeeds("apply", path, sky, "--average"), "sky")
    assert float(row["i"]) == pytest.approx(1000) and "2 of 5" in row["flags"]
    assert "no average" in refusal("apply", path, sky, "--average", "--band", "130.01MHz:130.01MHz")


def test_a_state_with_no_data_does_not_cost_the_others_their_average(calibration, tmp_path):
    table = observe(tmp_path / "t.csv", {"@lost": np.nan * SKY, "sky": SKY})
    lost, found = read_rows(succeeds("apply", calibration, table, "--average"))
    assert (lost["state"], lost["i"], lost["i_std"], lost["trusted"]) == ("'@lost", "", "", "0")
    assert float(found["dop"]) == pytest.approx(DOP)


def test_mistaken_arguments(calibration, sky, tmp_path):
    assert "calibration file" in refusal("apply", sky, calibration)
    assert "no such file" in refusal("apply", calibration, tmp_path / "lost.csv")
    assert "one capture table" in refusal("apply", calibration, sky, sky)
    assert "no runs" in refusal("apply", calibration, sky, "--run", 1)
    for out in (sky, calibration):
        assert "would destroy" in refusal("apply", calibration, sky, "--out", out)
