"""`polbench apply` on samples."""

import json
import tracemalloc

import numpy as np
import pytest
import sigmf

from polbench.formats.recordings import opening

from support.benches import polbench
from support.user_files import RATE_HZ, gaussian, refusal, sloping_c, succeeds, through, write_calibration

CENTRE_HZ, COUNT = 100e6, 70_000
J = np.array([[7, 1 + 2j], [1 - 2j, 3]])
RATE = ("--sample-rate", RATE_HZ)


@pytest.fixture
def calibration(tmp_path):
    offset_hz = np.linspace(-0.5, 0.5, 33) * RATE_HZ
    return write_calibration(tmp_path / "c.json", CENTRE_HZ + offset_hz, sloping_c(offset_hz))


def wave(low, high):
    """Complex samples with J, between two fractions of the sample rate about the centre frequency."""
    spectrum = np.fft.fft(gaussian(J, COUNT, np.random.default_rng(0)), axis=0)
    spectrum[(np.fft.fftfreq(COUNT) < low) | (np.fft.fftfreq(COUNT) > high)] = 0
    return np.fft.ifft(spectrum, axis=0)


def corrected(calibration, samples, *options):
    source, out = calibration.with_name("in.npy"), calibration.with_name("out.sigmf-meta")
    np.save(source, samples)
    assert succeeds("apply", calibration, source, *RATE, *options, "--out", out).strip() == str(out)
    file = sigmf.fromfile(str(out))
    file.validate()
    assert file.get_global_field("core:sample_rate") == RATE_HZ
    return np.asarray(file.read_samples()), file.get_captures()[0]["core:frequency"]


def assert_same_wave(found, expected):
    """Sample for sample, but for the ends, where the filter lacks what came before and after."""
    assert found.shape == expected.shape and np.iscomplexobj(found) == np.iscomplexobj(expected)
    assert abs(found - expected)[300:-300].max() < 2e-3 * expected.std()


@pytest.mark.parametrize("sideband", ["upper", "lower"])
def test_complex_samples_become_the_wave_at_the_inputs(calibration, sideband):
    truth = wave(-0.45, 0.45)
    recorded = through(sloping_c, truth)
    recorded = recorded.conj() if sideband == "lower" else recorded
    found, centre_hz = corrected(
        calibration, recorded, "--centre-frequency", CENTRE_HZ, "--sideband", sideband
    )
    assert centre_hz == CENTRE_HZ
    assert_same_wave(found, truth)
    assert found.T @ found.conj() / COUNT / 0.9 == pytest.approx(J, abs=0.1)


@pytest.mark.parametrize("sideband", ["upper", "lower"])
def test_real_samples_come_out_as_an_upper_sideband(calibration, sideband, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2 * 333)  # odd blocks, shorter than the filter
    truth, time_s = wave(0.05, 0.45), np.arange(COUNT)[:, None] / RATE_HZ
    lo_hz = RATE_HZ / 2 if sideband == "lower" else 0.0
    recorded = (through(sloping_c, truth) * np.exp(-2j * np.pi * lo_hz * time_s)).real
    found, centre_hz = corrected(
        calibration, recorded, "--centre-frequency", CENTRE_HZ + lo_hz, "--sideband", sideband
    )
    assert centre_hz == CENTRE_HZ
    assert_same_wave(found, truth.real)


def test_what_is_not_calibrated_is_removed_with_a_warning(tmp_path):
    offset_hz = np.linspace(0, 0.5, 17) * RATE_HZ
    path = write_calibration(tmp_path / "c.json", CENTRE_HZ + offset_hz, sloping_c(offset_hz))
    recorded = through(sloping_c, wave(0.05, 0.45) + wave(-0.45, -0.05))
    assert_same_wave(corrected(path, recorded, "--centre-frequency", CENTRE_HZ)[0], wave(0.05, 0.45))
    arguments = ("apply", path, tmp_path / "in.npy", *RATE, "--out", tmp_path / "x")
    assert "50 % of the recording's band" in polbench(*arguments, "--centre-frequency", CENTRE_HZ).err
    assert "centre frequency" in refusal(*arguments)


@pytest.fixture
def two_captures(tmp_path):
    samples = np.concatenate([wave(-0.4, 0.4)[:1000], np.zeros((10, 2))])
    samples.astype("<c8").tofile(tmp_path / "in.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:num_channels": 2}
    captures = [{"core:sample_start": start, "core:frequency": CENTRE_HZ} for start in (0, 1000)]
    (tmp_path / "in.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    return tmp_path / "in.sigmf-meta"


def test_nothing_leaks_across_a_gap(calibration, two_captures, tmp_path):
    file = sigmf.fromfile(succeeds("apply", calibration, two_captures, "-o", tmp_path / "out").strip())
    assert [capture["core:sample_start"] for capture in file.get_captures()] == [0, 1000]
    assert np.asarray(file.read_samples()).any(axis=1).tolist() == [True] * 1000 + [False] * 10


def test_the_recording_is_never_overwritten(calibration, two_captures, tmp_path):
    (tmp_path / "alias.sigmf-data").hardlink_to(tmp_path / "in.sigmf-data")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for out in ("in", "in.sigmf", "in.sigmf-meta", "in.sigmf-data", "alias"):
        assert "would destroy" in refusal("apply", calibration, two_captures, "-o", tmp_path / out)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_options_that_do_not_suit_samples(calibration, two_captures, tmp_path):
    assert "--out NAME.sigmf-meta" in refusal("apply", calibration, two_captures)
    assert "polbench correlate" in refusal("apply", calibration, two_captures, "-o", tmp_path / "out.csv")
    assert "for capture tables" in refusal(
        "apply", calibration, two_captures, "-o", tmp_path / "o", "--average"
    )
    single = write_calibration(tmp_path / "one.json", [CENTRE_HZ], np.eye(2))
    assert "one frequency" in refusal("apply", single, two_captures, "-o", tmp_path / "o")


def test_memory_does_not_grow_with_the_recording(calibration, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2**15)
    options = (*RATE, "--centre-frequency", CENTRE_HZ, "--sample-type", "cf32", "-o", tmp_path / "out")
    peaks = []
    for count in (2**10, 2**16, 2**20):  # the first only loads the libraries
        np.ones((count, 2), "<c8").tofile(tmp_path / "in.bin")
        if count > 2**10:
            tracemalloc.start()
        succeeds("apply", calibration, tmp_path / "in.bin", *options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "out.sigmf-data").stat().st_size == 2**24
    assert peaks[2] < 1.2 * peaks[1] < 2**24


def test_the_content_tells_a_recording_whose_name_does_not(calibration):
    path, out = calibration.with_name("scan.001"), calibration.with_name("out.sigmf-meta")
    header = f"HDR_SIZE 4096\nFREQ 100\nTSAMP {1e6 / RATE_HZ}\nNBIT 32\nNDIM 2\nNPOL 2\n"
    truth = wave(-0.45, 0.45)
    path.write_bytes(header.encode().ljust(4096, b"\0") + through(sloping_c, truth).astype("<c8").tobytes())
    assert "--out NAME.sigmf-meta" in refusal("apply", calibration, path)
    succeeds("apply", calibration, path, "--out", out)
    assert_same_wave(np.asarray(sigmf.fromfile(str(out)).read_samples()), truth)
