import re

import numpy as np
import pytest
from scipy.signal import lfilter

from polbench.formats import InputError
from polbench.procedures import load_calibration

from support import synthetic
from support.benches import polbench
from support.user_files import (
    RATE_HZ,
    column,
    read_rows,
    refusal,
    sloping_c,
    succeeds,
    write_calibration,
)

CENTRE_HZ = 100e6
OFFSET_HZ = np.linspace(-0.4, 0.4, 81) * RATE_HZ
STREAM = ("--centre-frequency", "100MHz", "--sample-rate", f"{RATE_HZ}Hz")


@pytest.fixture
def receiver(tmp_path):
    trusted = [k != 5 for k in range(len(OFFSET_HZ))]
    return write_calibration(
        tmp_path / "c.json", CENTRE_HZ + OFFSET_HZ, sloping_c(OFFSET_HZ), trusted=trusted
    )


def jones(text):
    rows = np.loadtxt(text.splitlines())
    return rows[:, 1], rows[:, 2:].copy().view(complex).reshape(-1, 2, 2)


def leak(correction, c):
    left = correction @ c
    common = np.trace(left, axis1=1, axis2=2) / 2
    return (abs(left - common[:, None, None] * np.eye(2)) ** 2).sum(axis=(1, 2)) / (2 * abs(common) ** 2)


def test_the_rows_are_those_that_pac_accepted(shared_data):
    folder = shared_data / "psrchive"
    expected_hz, expected = jones((folder / "calibration.jones").read_text())
    text = succeeds("export", folder / "calibration.json", "--format", "psrchive")
    frequency_hz, c = jones(text)
    assert "# conjugated: yes\n" in text
    assert frequency_hz[1:-1] == pytest.approx(expected_hz) and c[1:-1] == pytest.approx(expected, abs=1e-10)
    assert frequency_hz[[0, -1]].tolist() == [1399e6, 1432e6] and not c[[0, -1]].any()


def test_a_jones_file_corrects_the_sky_as_pac_did(shared_data):
    folder = shared_data / "psrchive"
    ended = polbench("apply", folder / "calibration.jones", folder / "sky.csv", "--off", "off")
    rows = read_rows(ended.out, "on")
    for name, value in zip("iquv", (10, 3, -4, 5), strict=True):
        assert column(rows, name) == pytest.approx(np.full(32, value), abs=1e-6)
        assert np.isnan(column(rows, f"{name}_std")).all()
    assert "the conjugate is assumed" in ended.err
    assert "off state" in refusal("apply", folder / "calibration.jones", folder / "sky.csv")


def test_a_real_telescopes_file_is_read_by_its_content(shared_data, tmp_path):
    (path := tmp_path / "solution.txt").write_bytes((shared_data / "psrchive" / "meerkat.jones").read_bytes())
    found = load_calibration(path)
    assert len(found.frequency_hz) == 1024 and found.frequency_hz[0] == 856e6
    assert found.c[0] == pytest.approx(np.diag([0.6751769007266304 + 0.7376558497871363j, 1]))
    assert len(read_rows(succeeds("export", path, "--format", "mueller"))) == 1024


@pytest.mark.parametrize("choice", ["--conjugate", "--no-conjugate"])
def test_either_conjugation_is_stated_and_reads_back(receiver, tmp_path, choice):
    succeeds("export", receiver, choice, "--out", tmp_path / "c.jones")
    expected = sloping_c(OFFSET_HZ)
    written = jones((tmp_path / "c.jones").read_text())[1][1]
    assert written == pytest.approx(expected[0].conj() if choice == "--conjugate" else expected[0])
    found = load_calibration(tmp_path / "c.jones")
    assert np.flatnonzero(~found.trusted).tolist() == [5]
    assert np.array_equal(found.c[found.trusted], np.delete(expected, 5, axis=0))


def test_the_datas_channels_are_interpolated_and_never_extrapolated(receiver):
    grid = ("--centres", "99.503MHz:100.503MHz", "--channel-count", "101")
    ended = polbench("export", receiver, "--format", "psrchive", "--no-conjugate", *grid)
    frequency_hz, c = jones(ended.out)
    offset_hz = frequency_hz - CENTRE_HZ
    usable = (abs(offset_hz) <= 0.4e6) & (abs(offset_hz - OFFSET_HZ[5]) > 1e4)
    assert np.array_equal(c.any(axis=(1, 2)), usable)
    assert leak(np.linalg.inv(c[usable]), sloping_c(offset_hz[usable])).max() < 1e-10
    assert "nearest row" not in ended.err
    # 2 µs turns the phase by 3.6° in half a channel, and tan²(1.8°) is −30 dB.
    assert "about -30 dB" in polbench("export", receiver, "--format", "psrchive").err


def test_a_wide_gap_is_fenced_off(tmp_path):
    path = write_calibration(tmp_path / "c.json", [1e8, 1.01e8, 1.02e8, 2e8, 2.01e8], synthetic.receiver())
    frequency_hz, c = jones(succeeds("export", path, "--format", "psrchive"))
    assert frequency_hz[~c.any(axis=(1, 2))].tolist() == [99e6, 103e6, 199e6, 202e6]


def test_a_note_stays_a_comment(tmp_path):
    notes = ["one\n1 2 3 4 5 6 7 8 9 10", "conjugated: no", "a,=1+1"]
    path = write_calibration(tmp_path / "c.json", [1e8, 2e8], synthetic.receiver(), notes=notes)
    succeeds("export", path, "--out", tmp_path / "c.jones")
    assert load_calibration(tmp_path / "c.jones").c[0] == pytest.approx(synthetic.receiver())
    assert ",=" not in succeeds("export", path, "--format", "fpga")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n", "no rows"),
        ("6e4 1e9 1 0 0 0 0 0 1 0\n6e4 2e9 1 0 0 0 0\n", "line 2: a row of a Jones file has ten numbers"),
        ("6e4 1e9 1 0 0 0 0 0 1 0\n6.1e4 1e9 1 0 0 0 0 0 1 0\n", "line 2: this frequency has a row already"),
        ("# conjugated: maybe\n6e4 1e9 1 0 0 0 0 0 1 0\n", "line 1: conjugated must be yes or no"),
        ("6e4 1e9 0 0 0 0 0 0 0 0\n", "inverted"),
    ],
)
def test_a_bad_jones_file_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "c.jones").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_calibration(tmp_path / "c.jones")


@pytest.mark.parametrize("sideband", ["upper", "lower"])
@pytest.mark.parametrize("count", [256, 255])
def test_the_taps_undo_the_receiver_on_samples(receiver, sideband, count):
    text = succeeds("export", receiver, "--format", "taps", *STREAM, "--sideband", sideband, "--taps", count)
    taps = np.loadtxt(text.splitlines(), delimiter=",").view(complex).reshape(-1, 2, 2)
    wave, offset_hz, time = np.array([0.6, 0.3 - 0.7j]), 123_456.0, np.arange(600)
    tone = np.exp(2j * np.pi * offset_hz * time / RATE_HZ)[:, None]
    shown, expected = tone * (sloping_c(np.array([offset_hz]))[0] @ wave), tone * wave
    if sideband == "lower":
        shown, expected = shown.conj(), expected.conj()
    out = np.stack([sum(lfilter(taps[:, i, j], 1, shown[:, j]) for j in range(2)) for i in range(2)], axis=-1)
    assert out[-1] == pytest.approx(expected[-1 - count // 2], abs=1e-3)


def test_too_few_taps_for_a_delay_are_reported(tmp_path):
    path = write_calibration(tmp_path / "c.json", CENTRE_HZ + OFFSET_HZ, sloping_c(OFFSET_HZ, 12e-6))
    assert "Use more taps" in polbench("export", path, "--format", "taps", *STREAM, "--taps", 32).err
    assert "warning" not in polbench("export", path, "--format", "taps", *STREAM).err


@pytest.mark.parametrize("bits", [6, 16])
def test_the_integer_table_fills_its_bits_and_states_what_rounding_leaves(receiver, bits):
    ended = polbench("export", receiver, "--format", "fpga", "--bits", bits)
    rows = np.loadtxt(ended.out.splitlines(), delimiter=",")
    table = rows[:, 2:].copy().view(complex).reshape(-1, 2, 2)
    assert abs(rows[:, 2:]).max() == 2 ** (bits - 1) - 1 and not table[5].any()
    table, c = np.delete(table, 5, axis=0), np.delete(sloping_c(OFFSET_HZ), 5, axis=0)
    scale = float(re.search(r"multiplied by (\S+)", ended.out)[1])
    assert abs((table - scale * np.linalg.inv(c)).view(float)).max() <= 0.5 + 1e-9
    assert f"{10 * np.log10(leak(table, c).max()):.1f} dB in the worst" in ended.out
    assert ("Use more bits" in ended.err) == (bits == 6)


def test_a_flipped_bands_table_is_conjugated_and_falls(receiver):
    upper, lower = (
        np.loadtxt(succeeds("export", receiver, "--format", "fpga", *more).splitlines(), delimiter=",")
        for more in ((), ("--sideband", "lower"))
    )
    assert np.array_equal(lower[::-1, 1:], upper[:, 1:] * [1, *[1, -1] * 4])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--format", "taps"), "--centre-frequency and --sample-rate"),
        (("--format", "taps", "--centre-frequency", "1GHz", "--sample-rate", "1MHz"), "fewer than two"),
        (("--format", "taps", *STREAM, "--taps", "0"), "from 4 to"),
        (("--format", "results", "--no-conjugate"), "is for psrchive"),
        (("--format", "fpga", "--channel-count", "8"), "--centres"),
        (("--format", "fpga", "--channel-count", "8", "--centres", "1GHz:2GHz"), "None of those channels"),
    ],
)
def test_options_that_cannot_serve_are_refused(receiver, options, cause):
    assert cause in refusal("export", receiver, *options)
