"""Oscilloscope CSV."""

import tracemalloc

import numpy as np
import pytest

from polbench.analysis.errors import InputError
from polbench.formats import text
from polbench.formats.recordings import correlate_recording, opening

from support.recording_helpers import damaged, open_with, read_all

VOLTS = np.random.default_rng(0).integers(-9999, 9999, (40, 2)) / 1e4


def export(header="Time (s),CH1 (V),CH2 (V)", row="{t:.6e},{a:.4f},{b:.4f}"):
    """Forty samples at 500 kHz."""
    rows = [
        row.format(k=k, t=(k - 10) * 2e-6, us=(k - 10) * 2, a=a, b=b, mv=b * 1e3)
        for k, (a, b) in enumerate(VOLTS)
    ]
    return "\n".join([header, *rows, ""])


def with_line(number, row):
    lines = export().split("\n")
    lines[number - 1 : number] = [] if row is None else [row]
    return "\n".join(lines)


@pytest.fixture
def save(tmp_path):
    def write(content, name="scope.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """A small file is one block, which is read row by row. In pieces it is read as a large file is."""
    if request.param == "in pieces":
        monkeypatch.setattr(text, "_BLOCK_SIZE", 101)
        monkeypatch.setattr(opening, "_BLOCK_VALUES", 14)


@pytest.mark.parametrize(
    ("pattern", "samples", "rate_hz", "means", "deviations", "correlation"),
    [
        ("rigol_DS1102E*", 600, 5e5, [1.491467, 2.734667], [2.778484, 2.6799], -0.99945),
        ("rigol_DS2072A*", 1400, 1e8, [0.217901, 0.220714], [0.116034, 0.117233], 0.97853),
        ("rigol_DS4024*", 1356, 5e5, [1.426784, 8.3e-05], [1.484415, 0.006373], -0.00291),
        ("rigol_DS1052E*", 8192, 5e8, [-0.002427, 2.257666], [0.512822, 2.400423], 0.00706),
        ("keysight*", 2000, 1e9, [-0.000686, -0.0008], [0.000729, 0.001539], 0.76395),
        ("tek*", 2500, 1e7, [0.051328, -0.066688], [1.558764, 1.319204], -0.99445),
    ],
)
@pytest.mark.parametrize("european", [False, True])
def test_real_exports_give_their_check_values(
    shared_data, save, european, pattern, samples, rate_hz, means, deviations, correlation
):
    paths = sorted((shared_data / "scope").glob(pattern))
    if european:
        paths = [
            save(p.read_text().replace(",", ";").replace(".", ",").encode("utf-16"), p.name) for p in paths
        ]
    recording = open_with(*paths)
    volts = read_all(recording)
    assert (recording.samples, recording.sample_rate_hz, recording.unit) == (samples, rate_hz, "V")
    assert volts.mean(axis=0) == pytest.approx(means, abs=5e-7)
    assert volts.std(axis=0) == pytest.approx(deviations, abs=5e-7)
    assert np.corrcoef(volts.T)[0, 1] == pytest.approx(correlation, abs=5e-6)


def test_the_one_channel_export_is_refused(shared_data):
    with pytest.raises(InputError, match=r"siglent.*only one channel"):
        open_with(shared_data / "scope" / "siglent_SDS1202XE_one_channel.csv")


def test_the_one_channel_export_gives_its_check_values_in_a_pair(shared_data, save):
    content = (shared_data / "scope" / "siglent_SDS1202XE_one_channel.csv").read_bytes()
    with pytest.raises(InputError, match=r"line 1: .*140000, but there are 4000 samples"):
        open_with(save(content, "1.csv"), save(content, "2.csv"))
    recording = open_with(*(save(content.replace(b":140000", b":4000"), f"{k}.csv") for k in (1, 2)))
    volts = read_all(recording)[:, 0]
    assert (recording.samples, recording.sample_rate_hz, recording.unit) == (4000, 5e5, "V")
    assert (volts.mean(), volts.std()) == pytest.approx((0.01154, 1.178428), abs=5e-7)


FORMS = {
    "byte-order mark": export().encode("utf-8-sig"),
    "utf-16": export().encode("utf-16"),
    "code page": export("Zeit [µs],CH1 [V],CH2 [V]", "{us},{a},{b}").encode("cp1252"),
    "crlf": export().replace("\n", "\r\n"),
    "cr": export().replace("\n", "\r"),
    "no last line break": export().rstrip(),
    "semicolons": export().replace(",", ";").replace(".", ","),
    "tabs": export().replace(",", "\t").replace(".", ","),
    "spaces": export().replace(",", "  "),
    "quotes": export('"Time (s)","CH1 (V)","CH2 (V)"', '"{t}","{a}","{b}"'),
    "comments": export().replace("\n2.0", "\n#1,2,3\n2.0"),
    "title": "Bench 3, run 12\n2024\n" + export(),
    "empty rows": export().replace("\n", "\n\n,,\n"),
    "case and padding": export(" TIME ( S ) , ch1 (v) , Ch2 (V) ", " {t} , {a} , {b} "),
    "another order": export("CH2,CH1,Time\nV,V,s", "{b},{a},{t}"),
    "settings first": export("Increment,Start,CH2,CH1,X\n2e-6,0,Volt,Volt,Sequence", ",,{b},{a},{k}"),
    "full-width brackets": export("Time（us）,CH1（V）,CH2（mV）", "{us},{a},{mv}"),
    "prefixed units": export("Time,Channel A,Channel B\n(us),(V),(mV)", "{us},{a},{mv}"),
    "typographic minus": export().replace("-", "−"),
    "prefixes in words": export("Time in microseconds,CH1 (volts),CH2 (Millivolts)", "{us},{a},{mv}"),
    "units in words": export("in s,C1 in V,C2 in V"),
    "suffixed units": export("time_us,ch1_v,ch2_mv", "{us},{a},{mv}"),
    "other columns": export("No,Time,Note,CH1,MATH,CH2\n,s,-,V,V,V", "{k},{t},ok,{a},1.5,{b}"),
    "unnamed channels": export("t (s),left (V),case (degC),right (V)", "{t},{a},21.5,{b}"),
    "step in a heading": export("CH1V,CH2V,t0 = -2e-05,tInc = 2e-06", "{a},{b},,"),
    "rate in a setting": export("Sample Rate (kHz),500\nIndex,CH1 (V),CH2 (V)", "{k},{a},{b}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_same_recording(save, pieces, form):
    recording = open_with(save(FORMS[form]))
    assert (recording.sample_rate_hz, recording.unit) == (5e5, "V")
    np.testing.assert_allclose(read_all(recording), VOLTS, rtol=1e-12)


def test_without_headings_or_without_times(save):
    recording = open_with(save(export("")))
    assert (recording.sample_rate_hz, recording.unit) == (5e5, "arbitrary")
    np.testing.assert_array_equal(read_all(recording), VOLTS)
    np.testing.assert_array_equal(read_all(open_with(save(export("", "{a},{b}")), sample_rate=1)), VOLTS)


def test_rounded_times_give_the_true_rate(save):
    rows = [f"{k / 3e6:.3e},{k % 7},{k % 5}\n" for k in range(600)]
    assert open_with(save("".join(rows))).sample_rate_hz == 3e6


def test_a_deep_record_may_outrun_the_digits_of_its_times(save, caplog):
    rows = [f"{k * 1.25e-9:.5e},1,2\n" for k in range(50_000, 100_000)]  # To 1 ns, from 100 µs on
    assert open_with(save("".join(["Time,CH1,CH2\n", *rows]))).sample_rate_hz == 8e8
    assert "too few digits to show a lost row" in caplog.text
    with pytest.raises(InputError, match="line 102: the time steps are uneven"):
        open_with(save("".join(["Time,CH1,CH2\n", *rows[:100], *rows[120:]])))


def test_one_lost_row_shows_in_a_deep_record_whose_times_are_exact(save):
    rows = [f"{k}e-9,1,2\n" for k in range(100_000) if k != 50_000]
    with pytest.raises(InputError, match="line 50001: the time steps are uneven"):
        open_with(save("".join(rows)))


def test_a_pair_keeps_in_step_though_its_rows_differ_in_length(save, pieces):
    pair = save(export("Time,CH1", "{t},{a}"), "1.csv"), save(export("Time,CH2", "{t:.9e},{b:.9f}"), "2.csv")
    np.testing.assert_array_equal(read_all(open_with(*pair)), VOLTS)


def test_memory_does_not_grow_with_the_file(save, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_SIZE", 2**14)
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2**10)
    path = save("Time,CH1,CH2\n" + "".join(f"{k}e-9,0.5,0.25{'':200}\n" for k in range(8000)))
    open_with(save(export(), "warm.csv"))
    tracemalloc.start()
    count = sum(map(len, open_with(path).blocks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 8000
    assert peak < path.stat().st_size / 2


def test_a_file_that_changes_after_its_checks_is_refused(save):
    recording = open_with(save(export()))
    save(with_line(20, None))
    with pytest.raises(InputError, match="changed while it was being read"):
        read_all(recording)


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [
        ("Time μs", "cp932"),
        ("Time_μs", "cp936"),
        ("Time/μs", "cp1253"),
        ("t мкс", "cp1251"),
        ("мкс", "utf-8"),
    ],
)
def test_a_time_unit_that_cannot_be_read_is_not_taken_for_seconds(save, heading, encoding):
    path = save(export(f"{heading},CH1,CH2", "{k}.5,{a},{b}").encode(encoding))
    with pytest.raises(InputError, match=r"unit of the time column.*Time \(us\).*`sample_rate`"):
        open_with(path)
    assert open_with(path, sample_rate=5e5).sample_rate_hz == 5e5


@pytest.mark.parametrize("channels", ["ch 4, CH1", "4,1", [4, "ch1"]])
def test_channels_by_name_or_number(save, channels):
    path = save(export("Time,CH1,CH3,CH4", "{t},{b},0.5,{a}"))
    np.testing.assert_array_equal(read_all(open_with(path, channels=channels)), VOLTS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_line(20, None), "line 20: the time steps are uneven"),
        (with_line(3, None), "line 3: the time steps are uneven"),
        (with_line(20, "1.62345678e-05,0.1,0.1"), "line 20: the time steps are uneven"),
        (with_line(20, "1.6e-05,,0.1"), "line 20: column 2 is blank"),
        (with_line(20, "1.6e-05,0.1,9.9e37"), "line 20: column 3 .*out of range"),
        (with_line(20, "1.6e-05,0,1,0,1"), "line 20: .*more numbers"),
        (with_line(20, "1.6e-05,0.1\n1.8e-05,0.1,0.1,0.1"), "line 20: the row has 2 of 3 cells"),
        (with_line(30, "3.6e-05,0.1,clip"), "line 30: column 3: 'clip' is not a number"),
        (with_line(30, "3.6e-05,0.1,\0"), "line 30: this is binary"),
        (with_line(30, '3.6e-05,0.1,"1,234"'), "line 30: '1,234' is ambiguous"),
        (with_line(2, "-2e-05,clip,0.1"), "line 2: column 2: 'clip' is not a number"),
        (with_line(2, "NaN,0.1,0.1"), "line 2: column 1 is blank"),
        (with_line(2, "#VALUE!,0.1,0.1"), "line 2: column 1: .* is not a number"),
        (export()[:-10], "line 41: .*cut off"),
        (export()[:-3], "line 41: .*cut off"),
        ("Record Length,50\n" + export(), "line 1: .*cut off"),
        (export("Time,CH1", "{t},{a}"), "only one channel"),
        (export("Time,CH1,Temperature", "{t},{a},{b}"), "only one channel"),
        (export("Time,CH1,CH2,CH3", "{t},{a},{b},{a}"), "CH1, CH2, CH3.*`channels`"),
        (export("X,CH1,CH2", "{k},{a},{b}"), "`sample_rate`"),
        (export("Frequency (Hz),CH1,CH2"), "horizontal axis is in 'Hz'"),
        (export("Time (s),CH1 (V),CH2 (A)"), "differ in unit"),
        ("Time,CH1,CH2\n", "no columns of samples"),
        ("", "no columns of samples"),
    ],
    ids=lambda value: value if len(value) < 50 and "\n" not in value else "",
)
def test_broken_exports_are_refused_with_file_line_and_cause(save, pieces, content, cause):
    with pytest.raises(InputError, match=rf"scope\.csv.*{cause}"):
        read_all(open_with(save(content)))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (export("Time,CH2", "{t},{b}").rsplit("\n", 2)[0] + "\n", "length"),
        (export("Time (ms),CH2", "{t},{b}"), "sample rate"),
        ("Time (us),CH2\n" + "".join(f"{2 * k},0.5\n" for k in range(40)), "start time"),
    ],
    ids=["length", "rate", "start"],
)
def test_a_pair_must_come_from_one_acquisition(save, second, cause):
    with pytest.raises(InputError, match=rf"1\.csv and .*2\.csv: .*differ in {cause}"):
        open_with(save(export("Time,CH1", "{t},{a}"), "1.csv"), save(second, "2.csv"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["crlf", "spaces", "semicolons", "step in a heading", "rate in a setting"])
def test_damage_gives_a_result_or_our_error(save, form):
    path, outcomes = save(FORMS[form]), set()
    for _ in damaged(path, trials=150, within=150):
        try:
            outcomes.add(correlate_recording(open_with(path), fft_size=16).j.ndim)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {3, "refused"}
