"""Header fields of DADA, GUPPI, WAV, SigMF and GNU Radio files, as their recorders write them."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest

from polbench.analysis.errors import InputError
from polbench.formats.recordings import opening

from support.recording_helpers import damaged, open_with, read_all

PARTS = np.random.default_rng(5).integers(-7, 7, (48, 6, 2, 2))
"""Time, sub-band, polarization, and I and Q."""
SAMPLES = PARTS[..., 0] + 1j * PARTS[..., 1]
PAIR = SAMPLES[:, 0]


@pytest.fixture(autouse=True)
def small_blocks_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 60)
    monkeypatch.chdir(tmp_path)


def save(name, data):
    Path(name).write_bytes(data)
    return name


def same(recording, expected):
    np.testing.assert_array_equal(read_all(recording), expected)


def dada(parts, dtype="i1", **fields):
    usual = {"FREQ": 600, "BW": 12, "TSAMP": 0.5, "NBIT": 8, "NDIM": 2, "NPOL": 2, "NCHAN": 6, "ORDER": "TFP"}
    text = "".join(
        f"{key} {value}  # a note\n" for key, value in (usual | fields).items() if value is not None
    )
    return text.encode().ljust(fields.get("HDR_SIZE", 4096), b"\0") + parts.astype(dtype).tobytes()


@pytest.mark.parametrize(
    "data",
    [
        dada(PARTS),
        dada(PARTS.swapaxes(1, 2), ORDER="TPF"),
        dada(PARTS, "<i2", NBIT=16, HDR_SIZE=8192),
        dada(PARTS + 2**15, ">u2", NBIT=16, ENDIAN="BIG", ENCODING="OFFSETBINARY"),
        dada(PARTS, "<f4", NBIT=32, TSAMP=None),
        dada(PARTS[:, 4], NCHAN=None, ORDER="FTP", FREQ=603, BW=2),
        dada(PARTS[:20], FILE_SIZE=480) + dada(PARTS[20:], FILE_SIZE=672),
    ],
    ids=["tfp", "tpf", "16 bits", "offset binary", "floats", "one sub-band", "joined"],
)
def test_dada_layouts(data, caplog):
    recording = open_with(save("a.dada", data), subband=5 if b"NCHAN" in data else None)
    same(recording, SAMPLES[:, 4])
    assert (recording.sample_rate_hz, recording.centre_frequency_hz, caplog.text) == (2e6, 603e6, "")


@pytest.mark.parametrize(
    ("data", "field"),
    [
        (dada(PARTS, FILE_SIZE=10**9) + b"\1\2\3", "FILE_SIZE"),
        (dada(PARTS, FILE_SIZE=240), "FILE_SIZE"),
        (dada(PARTS.swapaxes(1, 2), ORDER=None), "ORDER"),
    ],
    ids=["short", "stale", "no order"],
)
def test_dada_doubts_are_named(data, field, caplog):
    same(open_with(save("a.dada", data), subband=2), SAMPLES[:, 1])
    assert field in caplog.text


@pytest.mark.parametrize(
    ("field", "value"),
    {
        "ORDER": "FTP",
        "NBIT": 2,
        "NPOL": 4,
        "NANT": 3,
        "STATE": "PPQQ",
        "INSTRUMENT": "CASPSR",
        "DSB": 0,
    }.items(),
)
def test_dada_layouts_that_are_not_read_are_refused_by_their_field(field, value):
    with pytest.raises(InputError, match=f"{field} is '{value}'"):
        open_with(save("a.dada", dada(PARTS, **{field: value})), subband=1)


@pytest.mark.parametrize(
    ("field", "value"), {"INSTRUMENT": "Medusa", "ENDIAN": "BE", "ENCODING": "GRAY"}.items()
)
def test_other_packings_of_16_bits_are_refused_by_their_field(field, value):
    with pytest.raises(InputError, match=f"{field} is '{value}'"):
        open_with(save("a.dada", dada(PARTS, "<i2", NBIT=16, **{field: value})), subband=1)


def test_one_polarization_to_a_file_has_no_packing_of_its_own():
    fields = {"NCHAN": 1, "NPOL": 1, "INSTRUMENT": "CASPSR"}
    same(open_with(*(save(f"{k}.dada", dada(PARTS[:, 4, k], **fields)) for k in (0, 1))), SAMPLES[:, 4])


def test_two_of_four_voltages_can_be_chosen():
    four = PARTS[:, 3:5].astype("i1")
    for name, data, expected in (
        ("a.dada", dada(four, NCHAN=1, NPOL=4), SAMPLES[:, 4]),
        ("a.raw", guppi(four, OBSNCHAN=1, OBSBW=2, NPOL=8), SAMPLES[:, 4]),
        ("b.raw", guppi(four[..., 0], OBSNCHAN=1, OBSBW=1, NPOL=4), SAMPLES[:, 4].real),
    ):
        same(open_with(save(name, data), channels="3,4"), expected)


def guppi(payload, **fields):
    usual = {"BACKEND": "'GUPPI'", "OBSFREQ": 600, "OBSBW": 12, "OBSNCHAN": 6, "NPOL": 4, "TBIN": "'5e-07'"}
    cards = [f"{key:8}= {value}" for key, value in (usual | {"BLOCSIZE": payload.nbytes} | fields).items()]
    header = "".join(card.ljust(80) for card in [*cards, "END"]).encode()
    return header + bytes(-len(header) % 512 if "DIRECTIO" in fields else 0) + payload.tobytes()


BY_SUBBAND = PARTS.swapaxes(0, 1).astype("i1")


@pytest.mark.parametrize(
    "data",
    [
        guppi(BY_SUBBAND, NPOL=2, DIRECTIO=1),
        guppi(BY_SUBBAND.astype("<i2"), NBITS=16),
        guppi((BY_SUBBAND[..., 0] % 16 * 16 + BY_SUBBAND[..., 1] % 16).astype("u1"), NBITS=4),
        guppi(PARTS.astype("i1"), PKTFMT="'SIMPLE'"),
        guppi(BY_SUBBAND, NANTS=2, OBSBW=6, OBSFREQ=603),
        guppi(BY_SUBBAND[:, :28], OVERLAP=8) + guppi(BY_SUBBAND[:, 20:], OVERLAP=8, PKTIDX=20),
    ],
    ids=["npol 2", "16 bits", "4 bits", "simple", "antennas", "overlap"],
)
def test_guppi_layouts(data):
    recording = open_with(save("a.0000.raw", data), subband=5)
    same(recording, SAMPLES[:, 4])
    assert (recording.sample_rate_hz, recording.centre_frequency_hz) == (2e6, 603e6)


def test_a_lost_guppi_block_is_a_gap(monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_VALUES", 1000)
    data = b"".join(guppi(BY_SUBBAND[:, k : k + 12], PKTIDX=k) for k in (0, 12, 36))
    assert [len(block) for block in open_with(save("a.raw", data), subband=1).blocks()] == [24, 0, 12]


@pytest.mark.parametrize(("field", "value"), {"NBITS": 2, "NANTS": 4, "PKTFMT": "VDIF", "TBIN": "x"}.items())
def test_guppi_layouts_that_are_not_read_are_refused_by_their_field(field, value):
    with pytest.raises(InputError, match=f"{field} is '{value}'"):
        open_with(save("a.raw", guppi(BY_SUBBAND, **{field: value})), subband=1)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def wav(parts, before=b"", after=b"", length=None):
    data, tracks = parts.astype("<i2").tobytes(), parts[0].size
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, tracks, 96000, 192000 * tracks, 2 * tracks, 16))
    stated = struct.pack("<I", len(data) if length is None else length)
    return chunk(b"RIFF", b"WAVE" + form + before + b"data" + stated + data + after)


def auxi(second=0):
    return chunk(b"auxi", struct.pack("<8H16xI", 2026, 5, 0, 3, 9, 30, second, 0, 408_000_000))


def console(second=0):
    xml = (
        f'<?xml version="1.0"?><D Zone="{"A" * 900}" RadioCenterFreq="408000000" UTCSeconds="17{second:08}"/>'
    )
    return chunk(b"auxi", xml.encode("utf-16-le"))


def perseus(second=0):
    return chunk(b"rcvr", struct.pack("<III20x", 408_000_000, 1, 1_700_000_000 + second))


@pytest.mark.parametrize("tuning", [auxi, console, perseus])
@pytest.mark.parametrize("place", ["before", "after"])
def test_an_sdr_s_tuning_and_start(tuning, place):
    one = save("1.wav", wav(PARTS[:, 0, 0], **{place: tuning()}))
    recording = open_with(one, save("2.wav", wav(PARTS[:, 0, 1], **{place: tuning(1)})))
    same(recording, PAIR)
    assert recording.centre_frequency_hz == 408e6
    with pytest.raises(InputError, match=r"differ in start time \(20.* and 20"):
        open_with(one, save("2.wav", wav(PARTS[:, 0, 1], **{place: tuning(30)})))
    with pytest.raises(InputError, match=r"I and Q of only one channel.*other tuner"):
        open_with(one)
    same(open_with(one, sample_type="ri16"), PARTS[:, 0, 0])


def test_a_recorder_s_file_name_gives_the_tuning():
    names = [f"HDSDR_20260503_09300{k}Z_408000kHz_RF.wav" for k in (0, 1)]
    assert open_with(*(save(names[k], wav(PARTS[:, 0, k])) for k in (0, 1))).centre_frequency_hz == 408e6
    assert open_with(save("tone_1000Hz.wav", wav(PARTS[:, 0]))).centre_frequency_hz is None


@pytest.mark.parametrize("length", [0, 96, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_wav_length_that_was_never_filled_in(length, caplog):
    same(open_with(save("a.wav", wav(PARTS[:, 0], after=b"\1\2", length=length))), PAIR)
    assert f"header is {length} bytes" in caplog.text


@pytest.mark.parametrize("after", [chunk(b"LIST", b"INFO " * 9), b"TAG".ljust(128), bytes(100)], ids=len)
def test_what_follows_a_wav_s_samples_is_not_read_as_samples(after, caplog):
    same(open_with(save("a.wav", wav(PARTS[:, 0], after=after))), PAIR)
    assert not caplog.text


def sigmf(name, polarization, moment):
    PARTS[:, 0, polarization].astype("i1").tofile(f"{name}.sigmf-data")
    captures = [{"core:sample_start": 0, "core:datetime": moment}]
    content = {"global": {"core:datatype": "ci8", "core:sample_rate": 1e6}, "captures": captures}
    return save(f"{name}.sigmf-meta", json.dumps(content).encode())


@pytest.mark.parametrize("streams", [[{"name": "x"}, {"name": "y"}], [["x", "0a"], ["y", "0b"]]])
def test_a_sigmf_collection_is_a_pair_that_must_start_together(streams):
    sigmf("x", 0, "2026-05-03T09:30:00.25Z"), sigmf("y", 1, "2026-05-03T11:30:01+02:00")
    both = save("a.sigmf-collection", json.dumps({"collection": {"core:streams": streams}}).encode())
    same(open_with(both), PAIR)
    sigmf("y", 1, "2026-05-03T09:31:00Z")
    with pytest.raises(InputError, match=r"09:30:00 and 2026-05-03 09:31:00"):
        open_with(both)


def meta_segment(samples, time_s, length=None):
    def entries(**values):
        pairs = (b"\x09\x07\x02" + struct.pack(">H", len(k)) + k.encode() + v for k, v in values.items())
        return b"".join(pairs) + b"\x06"

    data, tags = samples.astype("<c8").tobytes(), entries(rx_freq=struct.pack(">Bd", 4, 408e6))
    fixed = entries(
        version=struct.pack(">Bi", 3, 0),
        rx_rate=struct.pack(">Bd", 4, 1000),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, 9, 4, time_s),
        size=struct.pack(">Bi", 3, 8),
        type=struct.pack(">Bi", 3, 5),
        cplx=b"\0",
        strt=struct.pack(">BQ", 11, 149 + len(tags)),
        bytes=struct.pack(">BQ", 11, len(data) if length is None else length),
    )
    return fixed + tags + data


@pytest.mark.parametrize(("second_s", "length", "gaps"), [(0.02, None, 0), (0.02, 0, 0), (0.03, None, 1)])
def test_gnu_radio_s_inline_headers(second_s, length, gaps):
    data = [meta_segment(each[:20], 0) + meta_segment(each[20:], second_s, length) for each in PAIR.T]
    recording = open_with(save("1.dat", data[0]), save("2.dat", data[1]))
    same(recording, PAIR)
    assert (recording.sample_rate_hz, recording.centre_frequency_hz) == (1000, 408e6)
    assert sum(not len(block) for block in recording.blocks()) == gaps


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\x89HDF\r\n", "HDF5"),
        (b"\x1f\x8b\x08", "Unpack"),
        (b"#9000001000WAVEDESC", "oscilloscope's binary"),
    ],
)
def test_other_formats_are_not_taken_for_bare_samples(start, cause):
    with pytest.raises(InputError, match=cause):
        open_with(save("a.bin", start.ljust(400, b"\1")), sample_type="ri8", sample_rate=1)
    assert open_with("a.bin", sample_type="ri8", sample_rate=1, format="raw").samples == 200


@pytest.mark.parametrize(
    "samples", [np.zeros(4000), np.full(4000, 5), np.arange(4000) % 8, PARTS], ids=range(4)
)
def test_bare_samples_are_not_taken_for_another_format(samples):
    recording = open_with(save("a.dat", samples.astype("<i4").tobytes()), sample_type="ri32", sample_rate=1)
    same(recording, samples.reshape(-1, 2))


@pytest.mark.parametrize(
    ("name", "data", "within"),
    [
        ("a.dada", dada(PARTS), 160),
        ("a.guppi", guppi(BY_SUBBAND) * 2, 640),
        ("a.dat", meta_segment(PAIR, 0) * 2, 180),
    ],
    ids=["dada", "guppi", "gnuradio"],
)
def test_damage_gives_samples_or_our_error(name, data, within):
    outcomes = set()
    for _ in damaged(Path(save(name, data)), trials=100, within=within):
        try:
            read_all(open_with(name, save(f"2{name}", data), subband=1, channels="1,1"))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
