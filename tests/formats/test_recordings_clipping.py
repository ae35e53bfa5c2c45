"""Clipping in recordings, whether or not the file shows its full scale."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from astropy.utils import iers
from baseband import vdif
from scipy.stats import norm

from polbench.formats.recordings import clipping, correlate_recording, opening

from support.recording_helpers import open_with

SAMPLES = 40_000


@pytest.fixture(autouse=True)
def small_blocks_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 2002)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def warned(caplog):
    def channel_and_share(*paths, **options):
        caplog.clear()
        correlate_recording(open_with(*paths, sample_rate=SAMPLES, **options), fft_size=16)
        found = re.search(r"([\d.]+) % of the samples of channel (\d) are clipped", caplog.text)
        return found and (int(found[2]), float(found[1]) / 100)

    return channel_and_share


def about(share, samples=SAMPLES):
    """Within four standard deviations of the count."""
    return pytest.approx(share, abs=4 * np.sqrt(share / samples))


def noise(*shape):
    return np.random.default_rng(0).normal(size=(SAMPLES, *shape))


def saved(name, samples):
    if name.endswith(".csv"):
        np.savetxt(name, samples, fmt="%.2f", delimiter=",", header="CH1,CH2", comments="")
    else:
        np.save(name, samples)
    return name


@pytest.mark.parametrize(("name", "dtype", "parts"), [("ri16_be", ">i2", 2), ("cu8", "u1", 4)])
def test_clipped_integers_get_a_warning(caplog, name, dtype, parts):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    stored = np.tile(np.array([[low + 2], [high - 1]], dtype), (100, parts))
    for expected in ([], ["a.bin: 2 % of the samples of channel 2 are clipped"]):
        stored.tofile("a.bin")
        correlate_recording(open_with("a.bin", sample_type=name, sample_rate=1), fft_size=16)
        assert [message.split(",")[0] for message in caplog.messages] == expected
        stored[100:104, parts // 2 :] = [[low], [high]] * 2


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("floats.npy", lambda parts: parts[..., 0].astype("f4")),
        ("pairs.npy", lambda parts: (parts @ [1, 1j]).astype("c8")),
        ("twelve_bits.npy", lambda parts: np.round(800 * parts[..., 0]).astype(">i2")),
        ("eight_bits.csv", lambda parts: 0.04 * np.round(50 * parts[..., 0]) + 1.5),
    ],
)
def test_a_rail_is_found_where_the_type_does_not_show_it(warned, name, stored):
    parts = noise(2, 2)
    assert warned(saved(name, stored(parts))) is None
    parts[:, 1] = np.clip(parts[:, 1], -2.5, 2.5)
    assert warned(saved(name, stored(parts))) == (2, about(2 * norm.sf(2.5)))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_rail_is_enough(warned, sign):
    assert warned(saved("a.npy", sign * np.minimum(noise(2), [2, 99]))) == (1, about(norm.sf(2)))


def test_a_long_recording_is_surveyed_to_its_end(warned, monkeypatch):
    monkeypatch.setattr(clipping, "_MOST_SURVEYED", 6000)
    samples = noise(2)
    samples[-SAMPLES // 10 :, 0] *= 6
    expected = 0.1 * 2 * norm.sf(1)
    assert warned(saved("a.npy", np.clip(samples, -6, 6))) == (1, about(expected, 5000))


@pytest.mark.parametrize(
    "wave",
    [
        lambda phase: 100.49 * np.sin(phase),  # As long on its outer level as a tone can be.
        lambda phase: 100 * np.sign(np.sin(phase)) + noise(2),
        lambda phase: 0.3 + 0.1 * noise(2),
        lambda phase: np.zeros((SAMPLES, 2)),
    ],
    ids=["tone", "square", "weak", "silence"],
)
def test_a_signal_that_dwells_on_its_outer_levels_is_not_clipped(warned, wave):
    phase = np.arange(SAMPLES)[:, None] * [1.0, 0.3]
    assert warned(saved("a.npy", np.round(wave(phase)))) is None


def test_real_oscilloscope_exports_are_not_clipped(warned, shared_data):
    folder = shared_data / "scope"
    exports = [[path] for path in folder.glob("[kr]*.csv")] + [sorted(folder.glob("tek_*"))]
    assert [warned(*paths) for paths in exports] == [None] * 6


@pytest.mark.parametrize(
    ("bits", "rms", "expected"),
    [
        (1, 1, 1),
        (2, 2.174564, 2 * norm.sf(1)),
        (4, 1, 2 * norm.sf(6.5 / 2.95)),
        (8, 2, 2 * norm.sf(127 / 35.5 / 2)),
    ],
)
def test_the_outer_levels_of_vdif_are_clipped(warned, bits, rms, expected):
    """The thresholds are those at which baseband encodes."""
    header = {"edv": 0, "nchan": 2, "bps": bits, "samples_per_frame": 4000, "time": Time("2015-01-01")}
    with (
        iers.conf.set_temp("auto_download", False),  # astropy would renew an old table of leap seconds.
        warnings.catch_warnings(action="ignore"),
        vdif.open(Path("a.vdif"), "ws", sample_rate=SAMPLES * units.Hz, **header) as file,
    ):
        file.write(rms * noise(2))
    assert warned("a.vdif")[1] == about(expected)
