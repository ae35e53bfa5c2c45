"""The layouts of other makers' oscilloscope exports: counts, settings and unnamed columns."""

import numpy as np
import pytest

from polbench.analysis.errors import InputError

from support.recording_helpers import open_with, read_all

COUNTS = np.random.default_rng(3).integers(-100, 100, (30, 2))
VOLTS = COUNTS * [0.002, 0.04]  # 50 mV and 1 V a division, of 25 counts.


@pytest.fixture
def save(tmp_path):
    def write(header, row, name="scope.csv", encoding="utf-8"):
        rows = [
            row.format(k=k, t=f"{k * 4e-6:.4e}", a=f"{a:.3f}", b=f"{b:.3f}", m=m, n=n)
            for k, ((a, b), (m, n)) in enumerate(zip(VOLTS, COUNTS, strict=True))
        ]
        (tmp_path / name).write_text("\n".join([header, *rows, ""]), encoding)
        return tmp_path / name

    return write


def instek(*channels):
    rows = ["Source,CH{0},", "Vertical Units,V,", "Vertical Scale,{1},", "Horizontal Units,S,"]
    rows += ["Sampling Period,4.000e-06,", "Time,03-May-26 09:30:00,", "Waveform Data,,"]
    return "\n".join("".join(row.format(k, {1: 0.05, 2: 1}[k]) for k in channels) for row in rows)


def check(recording):
    assert (recording.sample_rate_hz, recording.unit) == (250e3, "V")
    np.testing.assert_allclose(read_all(recording), VOLTS, rtol=1e-12)


@pytest.mark.parametrize("rows", [("{m},", "{n},"), ("{t},{a},", "{t},{b},")], ids=["counts", "volts"])
def test_a_gw_instek_pair(save, rows):
    check(open_with(save(instek(1), rows[0], "1.csv"), save(instek(2), rows[1], "2.csv")))


YOKOGAWA = "BlockNumber,1,1\nTraceName,CH1,CH2\nBlockSize,30,30\nVUnit,V,V\nHResolution,4e-6,4e-6\nHUnit,s,s"
NAMES = "CH1 (V),CH2 (V)"
LAYOUTS = {
    "counts side by side": (instek(2, 1), "{n},,{m},,"),
    "volts side by side": (instek(1, 2), "{t},{a},,{t},{b},,"),
    "a step for each count": ("YIncrement,0.002,YIncrement,0.04\nTime,CH1,CH2", "{t},{m},{n}"),
    "labelled rows": (YOKOGAWA, ",{a},{b},"),
    "labelled rows and times": (YOKOGAWA, "{t},{a},{b},"),
    "interval": (f"Time interval\t :,4.00uS\nindex,{NAMES}", "{k},{a},{b}"),
    "rate in a comment": (f"#Date Time: 2026-05-03 09:30\n#Sample rate: 2.5e+05Hz\n{NAMES}", "{a},{b}"),
    "unit after the key": (f"sample_rate_khz,250\n{NAMES}", "{a},{b}"),
    "unit after an interval": (f"Sample Period us,4\n{NAMES}", "{a},{b}"),
    "tabs": ("#Sample rate: 250kHz\n#Samples: 30\nChannel 1 (V)\tChannel 2 (V)", "{a}\t{b}"),
    "spaces": ("# Sampling rate = 250 kS/s\nCH1 (V) CH2 (V)", "{a} {b}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    check(open_with(save(*LAYOUTS[layout])))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_recognised_by_its_content(save, encoding):
    check(open_with(save(f"Time,{NAMES}", "{t},{a},{b}", "trace.dat", encoding)))


def test_times_may_come_last(save):
    recording = open_with(save("", "{a},{b},{t}"))
    assert recording.sample_rate_hz == 250e3
    np.testing.assert_allclose(read_all(recording), VOLTS)


def test_a_column_of_counts_is_not_called_volts(save):
    assert open_with(save("Vertical Units,V\nTime,CH1 (LSB),CH2 (LSB)", "{t},{m},{n}")).unit == "counts"


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("", "{a},{t}", "only one channel"),
        ("Vertical Units,V\nVertical Scale,0.05\nTime,CH1,CH2", "{t},{m},{n}", "converter's counts"),
        ("Time,CH1 (dBV),CH2 (dBV)", "{t},{a},{b}", "is in dBV"),
    ],
)
def test_what_is_not_two_waveforms_is_refused(save, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read_all(open_with(save(header, row)))


@pytest.mark.parametrize("mark", ["∞", "-∞", "Infinity", "-9.9E+37"])
@pytest.mark.parametrize("line", [2, 9])
def test_over_range_is_called_clipping(save, mark, line):
    path = save(f"Time,{NAMES}", "{t},{a},{b}")
    rows = path.read_text().split("\n")
    rows[line - 1] = f"{rows[line - 1].rpartition(',')[0]},{mark}"
    path.write_text("\n".join(rows), "utf-8")
    with pytest.raises(InputError, match=f"line {line}: column 3 .*clipped.*larger range"):
        read_all(open_with(path))


@pytest.mark.parametrize(
    "settings",
    [
        "Sampling Rate,250 kSa/s",
        "Sample Rate,250 KS/s",
        "Sample Interval (us),4",
        "Delta_X,4e-6",
        "Range,500 mV\n% Acquisition rate: 2.5e+05 Hz",
    ],
)
def test_a_setting_above_two_columns_is_not_their_heading(save, settings):
    recording = open_with(save(f"{settings}\nCH1,CH2", "{a},{b}"))
    assert recording.sample_rate_hz == pytest.approx(250e3)
    np.testing.assert_allclose(read_all(recording), VOLTS, atol=1e-6)
