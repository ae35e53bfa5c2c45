import json
import re
import subprocess
import sys

import numpy as np
import pytest

from polbench.formats import InputError, parse_captures, read_text

from support.benches import polbench
from support.user_files import column, j_of, read_rows, refusal, succeeds

# Zero-lag J11, J22 and J12, as computed for the data's own notes.
VOLTAGES = {
    "effelsberg_320MHz.dada": ("", 18.4197, 17.6992, 0.656914 - 0.514629j),  # less its first four samples
    "arecibo_puppi.raw": ("--subband 2", 340.6, 443.247, 7.33043 - 12.7631j),
    "vlbi_2bit.vdif": ("--channels 3,4", 4.45972, 4.49072, 0.594624),
    "mwa_8bit.vdif": ("--sample-rate 1.28MHz", 16.2801, 17.0702, -0.132602 - 0.739048j),
    "sigmf_logo.sigmf-meta": ("", 2.89946e7, 2.89279e7, -1.18778e6),
}
# Means and standard deviations in volts, and the correlation coefficient.
SCOPES = {
    "rigol_DS1102E.csv": ([1.491467, 2.734667], [2.778484, 2.6799], -0.99945),
    "rigol_DS2072A.csv": ([0.217901, 0.220714], [0.116034, 0.117233], 0.97853),
    "rigol_DS4024.csv": ([1.426784, 8.3e-05], [1.484415, 0.006373], -0.00291),
    "rigol_DS1052E_converted.csv": ([-0.002427, 2.257666], [0.512822, 2.400423], 0.00706),
    "keysight_two_channel.csv": ([-0.000686, -0.0008], [0.000729, 0.001539], 0.76395),
    "tek_TBS1022_CH1.CSV tek_TBS1022_CH2.CSV": ([0.051328, -0.066688], [1.558764, 1.319204], -0.99445),
}


def integral(*arguments):
    rows = read_rows(succeeds("correlate", *arguments))
    return j_of(rows).sum(axis=0) * np.diff(column(rows, "frequency_hz")).mean()


def assert_integrates_to(arguments, j11, j22, j12):
    """The window fades the ends of a file: 1/16 of a short one by default, and less in short segments."""
    assert np.diagonal(integral(*arguments)).real == pytest.approx([j11, j22], rel=1 / 16)
    found = integral(*arguments, "--fft-size", 32)[0, 1]
    found = found if isinstance(j12, complex) else found.real
    assert abs(found - j12) < 0.01 * (j11 * j22) ** 0.5 + abs(j12) / 16


@pytest.mark.parametrize("name", VOLTAGES)
def test_a_telescope_recording_integrates_to_its_power(shared_data, name):
    options, *expected = VOLTAGES[name]
    assert_integrates_to([shared_data / "voltages" / name, *options.split()], *expected)


@pytest.mark.parametrize("names", SCOPES)
def test_a_scope_export_integrates_to_its_power(shared_data, names):
    (m1, m2), (s1, s2), rho = SCOPES[names]
    paths = [shared_data / "scope" / name for name in names.split()]
    assert_integrates_to(paths, m1**2 + s1**2, m2**2 + s2**2, m1 * m2 + rho * s1 * s2)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("scope/siglent_SDS1202XE_one_channel.csv", "only one channel"),
        ("scope/tek_TBS1022_CH1.CSV", "only one channel"),
        ("voltages/vlbi_2bit.vdif", "--channels"),
        ("voltages/mwa_8bit.vdif", "--sample-rate"),
        ("voltages/arecibo_puppi.raw", "--subband"),
        ("voltages/mwa_8bit.npz", "Save it as .npy"),
    ],
)
def test_what_a_real_file_lacks_is_named(shared_data, name, cause):
    assert cause in refusal("correlate", shared_data / name)


@pytest.fixture
def tone(tmp_path):
    """Amplitudes 3 and 2 at +125 Hz, with channel 2 a quarter turn behind."""
    np.save(tmp_path / "tone.npy", np.exp(2j * np.pi * np.arange(2000) / 8)[:, None] * [3, -2j])
    return tmp_path / "tone.npy"


def test_standard_output_holds_only_the_table(tone):
    ended = polbench("correlate", tone, "--sample-rate", "1kHz", "--centre-frequency", "1MHz")
    header, *lines = ended.out.splitlines()
    released = "state,frequency_hz,j11,j22,j12_re,j12_im,n,in_j11,in_j22,in_j12_re,in_j12_im"
    assert header == f"{released},j_unit,radio_centre_hz"
    assert len(lines) == 64 and "the FFT size is 64" in ended.err
    assert all(re.fullmatch(r"tone(,[-+.e\d]+){6},,,,,\w+\^2/Hz,1000000(\.0)?", line) for line in lines)
    rows = read_rows(ended.out)
    assert column(rows, "frequency_hz")[column(rows, "j11").argmax()] == 1_000_125
    assert j_of(rows).sum(axis=0) * 1000 / 64 == pytest.approx(np.array([[9, 6j], [-6j, 4]]))


def test_tables_of_sub_bands_can_be_joined_unless_one_channel_has_two_centres(tone, tmp_path):
    def joined(*centres):
        options = ("--sample-rate", "1kHz", "--centre-frequency")
        first, second = (succeeds("correlate", tone, *options, centre) for centre in centres)
        (path := tmp_path / "joined.csv").write_text(first + second.partition("\n")[2])
        return parse_captures(read_text(path))

    assert joined("1MHz", "1MHz").validity.centre_hz == 1e6
    wide = joined("1MHz", "1.001MHz")
    assert len(wide.frequency_hz) == 128 and wide.validity.centre_hz is None
    with pytest.raises(InputError, match=r"radio_centre_hz differs.*[Ss]plit the table"):
        joined("1MHz", "1.0005MHz")


def test_the_size_and_the_state_are_the_users(tone):
    rows = read_rows(succeeds("correlate", tone, "--sample-rate", "1e3", "--fft-size", 10, "--state", "=1+1"))
    assert [row["state"] for row in rows] == ["'=1+1"] * 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "--sample-rate"),
        ("--sample-rate 0", "--sample-rate"),
        ("--sample-rate nan", "--sample-rate"),
        ("--sample-rate 1e3 --fft-size 0", "FFT size"),
        ("--sample-rate 1e3 --fft-size 4096", "too few samples"),
        ("--sample-rate 1e3 --fft-size 99999999999", "FFT size"),
        ("--sample-rate 1e3 --channels 1", "--channels"),
        ("--sample-rate 1e3 --sample-type float", "--sample-type"),
    ],
)
def test_bad_options(tone, options, cause):
    assert cause in refusal("correlate", tone, *options.split())


def test_the_table_never_replaces_the_recording(tmp_path):
    meta, data = tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data"
    header = {"core:datatype": "ri8", "core:sample_rate": 1000, "core:num_channels": 2}
    meta.write_text(json.dumps({"global": header}))
    data.write_bytes(bytes(range(200)))
    for given in (meta, data, tmp_path / "a"):
        for out in (meta, data):
            assert "would destroy" in refusal("correlate", given, "--out", out)
    assert data.read_bytes() == bytes(range(200))
    assert succeeds("correlate", meta, "--out", tmp_path / "a.csv") == ""
    assert (tmp_path / "a.csv").read_text() == succeeds("correlate", meta)


def test_commands_on_files_load_no_instrument_or_plotting_library(tone, tmp_path):
    script = """
import sys
from polbench.cli import main
for line in (
    "correlate tone.npy --sample-rate 1e3 -o t.csv",
    "solve t.csv --method diode -o c.json",
    "apply c.json t.csv",
    "export t.csv --format captures",
):
    try:
        main(line.split())
    except SystemExit as end:
        assert end.code == 0, line
assert not {"pyvisa", "pymeasure", "matplotlib", "skrf", "baseband", "scipy.signal"} & set(sys.modules)
"""
    rng = np.random.default_rng(0)
    np.save(tone, rng.normal(size=(50_000, 2)) + rng.normal(size=(50_000, 1)))
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
