"""Raw, .npy, WAV and SigMF recordings."""

import json
import struct
import tracemalloc
import wave

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from polbench.analysis.errors import InputError
from polbench.analysis.measurement.correlator import correlate
from polbench.formats.recordings import correlate_recording, opening, write_sigmf

from support.recording_helpers import check_values, damaged, open_with, read_all

REAL = np.random.default_rng(0).integers(-100, 100, (300, 2))
COMPLEX = REAL + 1j * REAL[::-1]
IQ = np.ascontiguousarray(COMPLEX).view(float)


@pytest.fixture(autouse=True)
def small_blocks_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 128)
    monkeypatch.chdir(tmp_path)


def save_sigmf(name, samples, captures=(), **fields):
    samples.astype("<i2").tofile(f"{name}.sigmf-data")
    header = {"datatype": "ri16_le", "sample_rate": 1e6, "num_channels": 2, **fields}
    core = [{f"core:{key}": value for key, value in each.items()} for each in (header, *captures)]
    with open(f"{name}.sigmf-meta", "w") as file:  # noqa: PTH123
        json.dump({"global": core[0], "captures": core[1:], "annotations": []}, file)
    return f"{name}.sigmf-meta"


@pytest.mark.parametrize(
    ("name", "stored", "expected"),
    [
        ("ri16_le", REAL.astype("<i2"), REAL),
        (" RI16_BE ", REAL.astype(">i2"), REAL),
        ("ru16_be", (REAL + 2**15).astype(">u2"), REAL),
        ("uint8", (REAL + 128).astype("u1"), REAL),
        ("float32", REAL.astype("<f4"), REAL),
        (">f8", REAL.astype(">f8"), REAL),
        ("short", REAL.astype("<i2"), REAL),
        ("cu8", (IQ + 128).astype("u1"), COMPLEX),
        ("sc16", IQ.astype("<i2"), COMPLEX),
        ("ci32_be", IQ.astype(">i4"), COMPLEX),
        ("cf32_le", IQ.astype("<f4"), COMPLEX),
        ("gr_complex", IQ.astype("<f4"), COMPLEX),
        ("complex128", IQ, COMPLEX),
    ],
)
def test_raw_files_interleaved_or_paired(name, stored, expected):
    stored.tofile("both.raw")
    for number, half in enumerate(np.hsplit(stored, 2)):
        half.tofile(f"{number}.bin")
    for paths in (["both.raw"], ["0.bin", "1.bin"]):
        recording = open_with(*paths, sample_type=name, sample_rate="2 MHz")
        assert (recording.samples, recording.sample_rate_hz) == (300, 2e6)
        assert recording.is_complex == np.iscomplexobj(expected)
        np.testing.assert_array_equal(read_all(recording), expected)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (COMPLEX, {}),
        (COMPLEX.T.astype(">c8"), {}),
        (np.c_[COMPLEX[:, 1], REAL, COMPLEX[:, 0]], {"channels": "4, 1"}),
        (np.stack([REAL, COMPLEX, -REAL], axis=-1), {"subband": 2}),
    ],
)
def test_npy_in_any_arrangement(array, options, order):
    np.save("a.npy", np.asarray(array, order=order))
    np.testing.assert_array_equal(read_all(open_with("a.npy", sample_rate=1, **options)), COMPLEX)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_real_channels_and_iq_pairs(dtype):
    for name, tracks in {"2": REAL, "4": IQ, "a": IQ[:, :2], "b": IQ[:, 2:]}.items():
        wavfile.write(f"{name}.WAV", 48000, (tracks + 128 * (dtype == "u1")).astype(dtype))
    assert open_with("2.WAV").sample_rate_hz == 48000
    np.testing.assert_array_equal(read_all(open_with("2.WAV")), REAL)
    np.testing.assert_array_equal(read_all(open_with("4.WAV")), COMPLEX)
    np.testing.assert_array_equal(read_all(open_with("a.WAV", "b.WAV")), COMPLEX)
    np.testing.assert_array_equal(read_all(open_with("4.WAV", sample_type="ri16", channels=[1, 3])), REAL)


def test_24_bit_wav_is_found_by_its_content():
    with wave.open("take1", "wb") as file:
        file.setparams((2, 3, 96000, 0, "NONE", ""))
        file.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in 70001 * REAL.ravel()))
    np.testing.assert_array_equal(read_all(open_with("take1")), 70001 * REAL)


def test_extensible_rf64_with_a_tuning_chunk(tmp_path):
    data = IQ.astype("<f4").tobytes()
    chunks = {
        b"ds64": struct.pack("<QQQI", 0, len(data), 300, 0),
        b"fmt ": struct.pack("<HHIIHHHHIH14x", 0xFFFE, 4, 2_000_000, 32_000_000, 16, 32, 22, 32, 0, 3),
        b"auxi": struct.pack("<H30xI", 2024, 1_420_000_000),
    }
    header = b"".join(name + struct.pack("<I", len(body)) + body for name, body in chunks.items())
    (tmp_path / "a.wav").write_bytes(
        b"RF64\xff\xff\xff\xffWAVE" + header + b"data\xff\xff\xff\xff" + data + b"end"
    )
    assert open_with("a.wav").centre_frequency_hz == 1.42e9
    np.testing.assert_array_equal(read_all(open_with("a.wav")), COMPLEX)


def test_the_sigmf_logo(shared_data, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2**16)
    recording = open_with(*(shared_data / "voltages").glob("sigmf_logo.*"))
    assert (recording.samples, recording.sample_rate_hz, recording.unit) == (288000, 48000, "counts")
    assert check_values(recording) == pytest.approx([2.89946e7, 2.89279e7, -1.18778e6], rel=5e-6)


def test_a_sigmf_pair_and_options_that_override_it():
    pair = [
        save_sigmf(k, REAL[:, k], [{"sample_start": 0, "frequency": 1e9}], num_channels=1) for k in (0, 1)
    ]
    recording = open_with(*pair)
    assert (recording.sample_rate_hz, recording.centre_frequency_hz) == (1e6, 1e9)
    np.testing.assert_array_equal(read_all(recording), REAL)
    recording = open_with(*pair, sample_rate=5, centre_frequency=0)
    assert (recording.sample_rate_hz, recording.centre_frequency_hz) == (5, 0)


@pytest.mark.parametrize("split", [64, 100])
def test_no_segment_spans_two_sigmf_captures(split):
    recording = open_with(save_sigmf("a", REAL, [{"sample_start": 0}, {"sample_start": split}]))
    parts = [correlate(part, sample_rate_hz=1e6, fft_size=32) for part in (REAL[:split], REAL[split:])]
    np.testing.assert_allclose(
        correlate_recording(recording, fft_size=32).n, parts[0].n + parts[1].n, rtol=1e-3
    )


def test_a_sigmf_dataset_with_a_header_and_a_trailer(tmp_path):
    path = save_sigmf("a", REAL, [{"sample_start": 0, "header_bytes": 3}], dataset="a.dat", trailing_bytes=5)
    (tmp_path / "a.dat").write_bytes(b"abc" + REAL.astype("<i2").tobytes() + b"vwxyz")
    np.testing.assert_array_equal(read_all(open_with(path)), REAL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_sigmf_metadata_as_people_save_it(tmp_path, encoding):
    path = tmp_path / save_sigmf("a", REAL, description="20 DEG")
    path.write_text(path.read_text().replace(" DEG", " °C").replace(", ", ",\r\n"), encoding, newline="")
    np.testing.assert_array_equal(read_all(open_with(path)), REAL)


@pytest.mark.parametrize("samples", [REAL, COMPLEX])
def test_written_sigmf_is_read_by_the_sigmf_package_and_by_us(samples):
    blocks = [samples[:100], samples[:0], samples[100:200], samples[200:], samples[:0]]
    path = write_sigmf("out.v2", blocks, sample_rate_hz=2e6, centre_frequency_hz=1.4e9, description="20 °C")
    theirs = sigmf.fromfile(path)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), samples)
    assert theirs.get_global_field("core:description") == "20 °C"
    assert [capture["core:sample_start"] for capture in theirs.get_captures()] == [0, 100]
    theirs.archive("packed.sigmf")
    for ours in (open_with(path), open_with("packed.sigmf")):
        assert (ours.sample_rate_hz, ours.centre_frequency_hz) == (2e6, 1.4e9)
        np.testing.assert_array_equal(read_all(ours), samples)


@pytest.mark.parametrize("blocks", [[], [COMPLEX, REAL], [REAL, REAL.T], [REAL, REAL * np.nan]])
def test_a_failed_write_leaves_the_old_recording(tmp_path, blocks):
    settings = {"sample_rate_hz": 1.0, "centre_frequency_hz": None, "description": ""}
    write_sigmf("out.sigmf-meta", [REAL], **settings)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError):
        write_sigmf("out.sigmf-meta", blocks, **settings)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("options", "peak_hz", "hand"),
    [
        ({}, 8, 1),
        ({"centre_frequency": 1000}, 1008, 1),
        ({"centre_frequency": 1000, "sideband": "Lower"}, 992, -1),
        ({"sideband": "lower"}, 24, -1),
    ],
)
def test_the_spectrum_is_on_the_radio_frequency_axis(options, peak_hz, hand):
    phase = 2 * np.pi * 8 * np.arange(256) / 64
    np.save("a.npy", np.c_[np.cos(phase), np.sin(phase)])
    spectrum = correlate_recording(open_with("a.npy", sample_rate=64, **options), fft_size=32)
    peak = spectrum.j[:, 0, 0].argmax()
    assert (spectrum.frequency_hz[peak], np.sign(spectrum.j[peak, 0, 1].imag)) == (peak_hz, hand)


def test_memory_does_not_grow_with_the_file(monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2**16)
    np.ones((2**22, 2), "<i2").tofile("long.bin")
    recording = open_with("long.bin", sample_type="ri16_le", sample_rate=1)
    tracemalloc.start()
    assert sum(map(len, recording.blocks())) == 2**22
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.fixture
def good_files(tmp_path):
    np.save("a.npy", REAL.astype("i2"))
    wavfile.write("a.wav", 8000, REAL.astype("i2"))
    REAL.astype("<i2").tofile("a.bin")
    write_sigmf("a", [REAL], sample_rate_hz=1.0, centre_frequency_hz=5.0, description="")
    sigmf.fromfile("a.sigmf-meta").archive("a.sigmf")
    return tmp_path


@pytest.mark.parametrize(
    ("paths", "options", "cause"),
    [
        ("a.npy", {}, r"a\.npy.*`sample_rate`"),
        ("a.bin", {}, "`sample_type`"),
        ("absent.wav", {}, "absent.wav"),
        ("a.wav a.wav", {}, "twice"),
        ("a.wav a.npy a.bin", {}, "not 3 files"),
        ("a.wav", {"channels": "1,3"}, "'3' does not name"),
        ("a.wav", {"channels": "1,1"}, "twice"),
        ("a.wav", {"subband": 2}, "sub-band"),
        ("a.bin", {"format": "wav"}, "not a little-endian WAV"),
        ("one.npy", {}, "only one channel"),
        ("one.npy a.npy", {}, "each file of a pair"),
        ("one.npy short.npy", {}, r"length \(300 and 299\)"),
        ("four.npy", {}, "`channels`"),
        ("objects.npy", {}, "real or complex numbers"),
        ("arrays.npz", {}, "zip archive"),
        ("nan.npy", {"sample_rate": 1}, r"nan\.npy.*NaN"),
        ("0.sigmf-meta 1.sigmf-meta", {}, "differ in sample rate"),
        ("hops.sigmf-meta", {}, "different frequencies"),
        ("beyond.sigmf-meta", {}, "cut off"),
        ("outside.sigmf-meta", {}, "core:dataset"),
    ],
)
def test_refusals(good_files, paths, options, cause):
    arrays = {"one": REAL[:, 0], "short": REAL[1:, 0], "four": IQ, "nan": REAL * np.nan}
    for name, array in {**arrays, "objects": REAL.astype(object)}.items():
        np.save(name, array)
    np.savez("arrays", REAL)
    for k in (0, 1):
        save_sigmf(k, REAL, num_channels=1, sample_rate=k + 1)
    save_sigmf("hops", REAL, [{"sample_start": k, "frequency": k} for k in (0, 100)])
    save_sigmf("beyond", REAL, [{"sample_start": 301}])
    save_sigmf("outside", REAL, dataset="../a.bin")
    with pytest.raises(InputError, match=cause):
        correlate_recording(open_with(*paths.split(), **options), fft_size=16)


@pytest.mark.parametrize("name", ["float", "complex", "i8", "cf8", "ri24_le", ""])
def test_unclear_sample_types_are_refused(name):
    with pytest.raises(ValueError, match="sample type"):
        open_with("a.bin", sample_type=name)


@pytest.mark.parametrize(
    ("name", "lost"), [("a.npy", 4), ("a.wav", 4), ("a.bin", 2), ("a.sigmf-data", 8), ("a.sigmf-meta", 9)]
)
def test_cut_off_files_are_refused(good_files, name, lost):
    path = good_files / name
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match=rf"{name}.*cut off"):
        open_with(name, sample_rate=1, **({"sample_type": "ri16_le"} if name == "a.bin" else {}))


@pytest.mark.parametrize("name", ["a.npy", "a.wav", "a.sigmf-meta", "a.sigmf"])
def test_damage_gives_a_result_or_our_error(good_files, name):
    outcomes = set()
    for _ in damaged(good_files / name, trials=150, within=3000 if "sigmf" in name else 128):
        try:
            outcomes.add(correlate_recording(open_with(name, sample_rate=1), fft_size=16).j.ndim)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {3, "refused"}


@pytest.mark.parametrize("value", [None, True, -1, 0.5, 1e400, 10**400, "", "\0", [], {}])
def test_any_value_in_sigmf_metadata_gives_a_result_or_our_error(value):
    fields = ["datatype", "sample_rate", "num_channels", "offset", "dataset", "trailing_bytes", "sha512"]
    cases = [{key: value} for key in fields]
    cases += [
        {"captures": [{"sample_start": 0, key: value}]}
        for key in ("sample_start", "frequency", "header_bytes")
    ]
    refused = 0
    for case in cases:
        try:
            correlate_recording(open_with(save_sigmf("a", REAL, **case)), fft_size=16)
        except InputError:
            refused += 1
    assert refused
