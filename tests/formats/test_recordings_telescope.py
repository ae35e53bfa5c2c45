"""DADA, GUPPI and VDIF recordings."""

import sys

import numpy as np
import pytest

from polbench.analysis.errors import InputError
from polbench.formats.recordings import correlate_recording, opening, vdif

from support.recording_helpers import check_values, damaged, open_with, read_all

DADA, GUPPI, VLBI, MWA = "effelsberg_320MHz.dada", "arecibo_puppi.raw", "vlbi_2bit.vdif", "mwa_8bit.vdif"
OPTIONS = {DADA: {}, GUPPI: {"subband": 1}, VLBI: {"channels": "1,2"}, MWA: {"sample_rate": 1.28e6}}


@pytest.fixture
def edited(shared_data, tmp_path):
    def edit(name, change):
        (tmp_path / name).write_bytes(change((shared_data / "voltages" / name).read_bytes()))
        return tmp_path / name

    return edit


@pytest.mark.parametrize(
    ("name", "options", "columns", "expected"),
    [
        (DADA, {}, np.s_[:], [20.5026, 18.4409, 0.318188 - 0.199188j]),
        (GUPPI, {"subband": 1}, np.s_[..., 0], [345.779, 450.345, 8.71491 - 10.7682j]),
        (GUPPI, {"subband": 2}, np.s_[..., 1], [340.6, 443.247, 7.33043 - 12.7631j]),
        (GUPPI, {"subband": 3}, np.s_[..., 2], [338.415, 439.43, 3.48514 + 5.23463j]),
        (GUPPI, {"subband": 4}, np.s_[..., 3], [347.647, 445.38, 8.98617 - 10.7239j]),
        (VLBI, {"channels": "1,2"}, np.s_[:, 0:2], [4.48172, 4.43498, 0.257052]),
        (VLBI, {"channels": "3,4"}, np.s_[:, 2:4], [4.45972, 4.49072, 0.594624]),
        (VLBI, {"channels": "5,6"}, np.s_[:, 4:6], [4.44148, 4.47472, 0.00482496]),
        (VLBI, {"channels": "7,8"}, np.s_[:, 6:8], [4.29174, 4.39473, 0.018074]),
        (MWA, OPTIONS[MWA], np.s_[:], [16.2801, 17.0702, -0.132602 - 0.739048j]),
    ],
)
def test_real_recordings_give_their_check_values(shared_data, name, options, columns, expected):
    path = shared_data / "voltages" / name
    recording = open_with(path, **options)
    assert check_values(recording) == pytest.approx(expected, rel=1e-5)
    with np.load(path.with_suffix(".npz")) as reference:
        assert recording.sample_rate_hz == reference["sample_rate_hz"]
        np.testing.assert_array_equal(read_all(recording), reference["v"][columns])


@pytest.mark.parametrize("name", [DADA, VLBI])
def test_blocks_join_up(shared_data, monkeypatch, name):
    recording = open_with(shared_data / "voltages" / name, **OPTIONS[name])
    (whole,) = recording.blocks()
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 15000)
    np.testing.assert_array_equal(read_all(recording), whole)


def test_a_negative_bandwidth_flips_the_band(edited):
    upper = correlate_recording(open_with(edited(DADA, bytes)), fft_size=64)
    flipped = open_with(edited(DADA, lambda data: data.replace(b"BW           16", b"BW          -16")))
    lower = correlate_recording(flipped, fft_size=64)
    assert (upper.frequency_hz[0], lower.frequency_hz[-1]) == (312e6, 328e6)
    np.testing.assert_array_equal(lower.j, upper.j[::-1].conj())


def test_real_samples_fill_the_band_that_the_header_states(edited):
    def as_real(data):
        return data.replace(b"NDIM         2", b"NDIM         1").replace(b"0.0625 ", b"0.03125")

    frequency_hz = correlate_recording(open_with(edited(DADA, as_real)), fft_size=64).frequency_hz
    assert (frequency_hz[0], frequency_hz[-1]) == (312e6, 328e6)


def test_sub_bands_lie_side_by_side_about_the_centre(shared_data):
    centres_hz = [open_with(shared_data / "voltages" / GUPPI, subband=k).centre_frequency_hz for k in (1, 4)]
    assert centres_hz == pytest.approx([356.6875e6 - 375, 356.6875e6 + 375], abs=1e-3)


@pytest.mark.parametrize("fault", ["invalid", "missing"])
def test_a_bad_vdif_frame_is_a_gap(edited, fault):
    def spoil(data):
        start = 4 * 544
        if fault == "missing":
            return data[:start] + data[start + 544 :]
        return data[: start + 3] + bytes([data[start + 3] | 0x80]) + data[start + 4 :]

    whole = read_all(open_with(edited(MWA, bytes), **OPTIONS[MWA]))
    before, gap, after = open_with(edited(MWA, spoil), **OPTIONS[MWA]).blocks()
    assert len(gap) == 0
    np.testing.assert_array_equal(before, whole[:512])
    np.testing.assert_array_equal(after, whole[640:])


@pytest.mark.parametrize(
    ("name", "remedy"), [(MWA, "`sample_rate`"), (VLBI, "`channels`"), (GUPPI, "`subband`")]
)
def test_what_the_file_does_not_say_is_asked_for(shared_data, name, remedy):
    with pytest.raises(InputError, match=remedy):
        open_with(shared_data / "voltages" / name)


@pytest.mark.parametrize(
    ("name", "options", "lost"),
    [(DADA, {}, 26), (GUPPI, {"subband": 4}, 26), (GUPPI, {"subband": 1}, 0), (MWA, OPTIONS[MWA], 128)],
)
def test_a_short_file_gives_its_whole_samples_with_a_warning(edited, caplog, name, options, lost):
    whole = read_all(open_with(edited(name, bytes), **options))
    assert not caplog.text
    short = read_all(open_with(edited(name, lambda data: data[:-101]), **options))
    np.testing.assert_array_equal(short, whole[: len(whole) - lost])
    assert "are read" in caplog.text


def test_a_short_vdif_file_of_several_threads_gives_its_whole_samples(edited):
    whole = read_all(open_with(edited(VLBI, bytes), **OPTIONS[VLBI]))
    short = read_all(open_with(edited(VLBI, lambda data: data[:-101]), **OPTIONS[VLBI]))
    assert len(short) >= len(whole) / 2
    np.testing.assert_array_equal(short, whole[: len(short)])


@pytest.mark.parametrize("name", OPTIONS)
def test_a_file_that_ends_before_its_samples_is_refused(edited, name):
    with pytest.raises(InputError, match=r"cut off|has no NBIT"):
        open_with(edited(name, lambda data: data[:100]), **OPTIONS[name])


@pytest.mark.parametrize("name", OPTIONS)
def test_the_content_tells_the_format(edited, tmp_path, name):
    named = read_all(open_with(path := edited(name, bytes), **OPTIONS[name]))
    np.testing.assert_array_equal(
        read_all(open_with(path.rename(tmp_path / "scan7"), **OPTIONS[name])), named
    )


def test_a_missing_extra_gets_an_install_hint(edited, monkeypatch):
    monkeypatch.setitem(sys.modules, "baseband.vdif", None)
    with pytest.raises(InputError, match=r"polbench\[baseband\]"):
        open_with(edited(VLBI, bytes))


def test_stale_leap_second_tables_are_not_downloaded(tmp_path, monkeypatch):
    from astropy.utils import iers

    asked = []
    monkeypatch.setattr(iers.iers, "download_file", lambda url, **_: asked.append(url))
    monkeypatch.setattr(iers.iers, "is_url_in_cache", lambda _, **__: False)
    with iers.conf.set_temp("auto_max_age", -1e4), vdif._baseband(tmp_path, "vdif"):
        assert len(iers.LeapSeconds.auto_open())
    assert not asked


@pytest.mark.parametrize(("name", "within"), [(DADA, 2500), (GUPPI, 6400), (VLBI, 32), (MWA, 32)])
def test_damage_gives_a_result_or_our_error(edited, name, within):
    path, outcomes = edited(name, bytes), set()
    for _ in damaged(path, trials=25, within=within):
        try:
            outcomes.add(correlate_recording(open_with(path, **OPTIONS[name]), fft_size=64).j.ndim)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {3, "refused"}
