"""Each radio's driver against a fixed exchange, and other people's software against ours."""

import contextlib
import struct
import sys
import threading

import numpy as np
import pytest
import zmq
from pydantic import ValidationError

from polbench.formats import InputError
from polbench.instruments.drivers.radios.gnuradio_messages import BadMessage, parse_message
from polbench.instruments.drivers.radios.radio import radio_record
from polbench.instruments.drivers.radios.soapysdr import _BLIND_STREAM_ARGUMENTS
from polbench.instruments.errors import BenchFault, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.sim import models
from polbench.instruments.sim.models.base import Model, Reply
from polbench.instruments.sim.server import serve

from support.radios import CountingRig, codes, require_pyadi, soapy_module
from support.scripted_instrument import make_options, open_driver

KEYS = {"sample_rate": "20 MHz", "centre_frequency": "408 MHz", "record_length": 32, "fft_size": 16}
# GNU Radio 3.10.12's PUB sink sent this: three items, with a tag of each type that the driver reads.
FROM_GNU_RADIO = bytes.fromhex(
    "f05f0100000000000000000700000000000000010000000000000002000772785f74696d650c000000020b00000000000000"
    "0c043fd0000000000000020003737263010000000000000002000772785f667265710441b851960000000001010000000000"
    "0000020004646963740907020001620009070200016103fffffffd060101000000000000000200017a053ff0000000000000"
    "40000000000000000101000000000000000200036269670d0000010000000000010100000000000000020004706169720706"
    "02000178010100000000000000020003766563080000000203000000070300000007010000003a0000000000008039000000"
    "000000803a000000000000003a000000000000c03a000000000000403a00000000"
)


def test_a_message_from_the_real_gnu_radio():
    message = parse_message(FROM_GNU_RADIO)
    assert (2048 * message.samples).tolist() == [[1, 0.5], [2, 1], [3, 1.5]]
    assert message.index == 0 and {tag.index for tag in message.tags} == {1}
    assert {tag.key: tag.value for tag in message.tags} == {
        "rx_time": (12, 0.25),
        "rx_freq": 408e6,
        "dict": (("b", True), (("a", -3), None)),
        "z": 1 + 2j,
        "big": 2**40,
        "pair": (None, "x"),
        "vec": (7, 7),
    }
    for length in range(len(FROM_GNU_RADIO) - 48):
        with pytest.raises(BadMessage):
            parse_message(FROM_GNU_RADIO[:length])


def message(index, count, *tags, value=None):
    """Items whose channel 1 holds their index. Each tag is (index, key, PMT)."""
    head = struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags))
    for at, key, pmt in tags:
        head += struct.pack("<Q", at) + struct.pack(">BH", 2, len(key)) + key.encode() + pmt + b"\x01"
    first = np.arange(index, index + count) / 2048 if value is None else np.full(count, value)
    return head + np.column_stack([first, np.zeros(count)]).astype("<c8").tobytes()


def double(value):
    return struct.pack(">Bd", 4, value)


@contextlib.contextmanager
def published(messages, kind=zmq.XPUB, **keys):
    """The driver, on a sink that sends these to its first subscriber."""
    with zmq.Context() as context, context.socket(kind) as socket, Links() as links:
        socket.linger = 0
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        radio = open_driver(
            links, "digitizer", "gnuradio-zmq", address=address, **KEYS | {"discard": 0} | keys
        )
        radio.configure((1, 1))

        def send():
            if socket.poll(10_000):
                for each in messages:
                    socket.send_multipart(each if isinstance(each, list) else [each])

        (thread := threading.Thread(target=send)).start()
        try:
            yield radio
        finally:
            thread.join()


def test_gnuradio_zmq_discards_and_then_breaks_at_each_loss_and_overflow():
    script = [
        message(0, 60),
        message(60, 40),  # 5 µs are 100 items
        [b"key", message(100, 18, (101, "note", b"\x00"))],
        message(130, 5),  # too few between two losses
        message(140, 40, (160, "rx_time", double(1.0))),
    ]
    with published(script, discard="5 us", record_length=50) as radio:
        record = radio.acquire()
    assert codes(record)[:, 0].tolist() == [*range(100, 118), *range(140, 172)]
    assert record.gaps == (18, 38)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ([message(0, 20)[19:]], "no header.*Pass Tags"),
        ([message(0, 20)[:-8]], "not pairs"),
        ([message(4 * i, 2) for i in range(12)], "not pairs"),
        ([message(500, 20), message(0, 20)], "started again"),
        ([message(0, 20, (0, "taps", b"\x0a\x08"))], "type 0x0a.*Tag Gate"),
        ([message(0, 20, (0, "deep", b"\x07" * 5000))], "type 0x07"),
        ([message(0, 20, (0, "rx_freq", double(408e6)), (9, "rx_freq", double(409e6)))], "rx_freq changed"),
        ([message(0, 40, value=np.nan)], "gnuradio-zmq.*NaN"),
        ([message(0, 40, value=12.0)], "reach 12.*Set full_scale"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gnuradio_zmq_names_what_is_wrong_with_a_stream(script, cause):
    with published(script) as radio, pytest.raises(BenchFault, match=cause):
        radio.acquire()


@pytest.mark.parametrize(
    ("tuned_hz", "rate_hz", "is_sound"),
    [(408e6 + 3, 20e6, True), (413e6, 20e6, False), (413e6, 40e6, True), (420e6, 40e6, False)],
)
def test_gnuradio_zmq_stops_for_good_at_a_tuning_that_is_not_the_stated_one(tuned_hz, rate_hz, is_sound):
    tags = [(0, "rx_freq", double(tuned_hz)), (0, "rx_rate", double(rate_hz))]
    outcome = contextlib.nullcontext() if is_sound else pytest.raises(WrongInstrument, match="not to 408 MHz")
    with published([message(0, 40, *tags)]) as radio, outcome:
        assert radio.acquire().samples == 32


@pytest.mark.parametrize("step", [2.0**-23, 2.0**-11], ids=["floats", "codes"])
def test_a_radio_that_clips_below_full_scale_is_seen_to_and_a_weak_one_is_not(step):
    parts = (np.rint(np.random.default_rng(0).normal(0, 0.1, (40_000, 4)) / step) * step).astype("f4")
    assert radio_record(parts.view("c8"), 1e6, 12).clipped == (0, 0)
    assert radio_record(np.rint(10 * parts).view("c8") / 2048, 1e6, 12).clipped == (0, 0)
    parts[:, 2:] = parts[:, 2:].clip(-0.2, 0.2)
    # Noise is beyond two standard deviations for 4.6 % of the time.
    first, second = radio_record(parts.view("c8"), 1e6, 12).clipped
    assert first == 0 and second / 40_000 == pytest.approx(0.046, abs=0.005)


def test_gnuradio_zmq_refuses_a_push_sink_and_says_how_to_get_pyzmq(monkeypatch):
    with pytest.raises(BenchFault, match="not a PUB sink"), published([], zmq.PUSH):
        pass
    monkeypatch.setitem(sys.modules, "zmq", None)
    with Links() as links, pytest.raises(InputError, match=r"pip install 'polbench\[zmq\]'"):
        open_driver(links, "digitizer", "gnuradio-zmq", address="tcp://127.0.0.1:1", **KEYS)


@pytest.mark.parametrize(
    ("name", "keys", "remedy"),
    [
        ("gnuradio-zmq", {"address": "tcp://*:5555"}, "tcp://127.0.0.1:5555"),
        ("gnuradio-zmq", {"address": "127.0.0.1"}, "tcp://host:port"),
        ("gnuradio-zmq", {"address": "127.0.0.1:1", "test_reopenings": 3}, "run verify"),
        ("gnuradio-zmq", {"address": "127.0.0.1:1", "range": "1 V"}, "no voltage scale"),
        ("ad9361", {"address": "ip:"}, "ip:host"),
        ("ad9361", {"address": "ip:127.0.0.1", "sample_rate": "2 MHz"}, "2.084 to 61.44 MHz.*fft_size"),
        ("ad9361", {"address": "usb:1.2.5"}, "ip:host"),
        ("soapysdr", {"address": "serial=31E6C2A"}, "name the SoapySDR module"),
    ],
)
def test_keys_that_would_search_or_mislead_are_refused_before_anything_is_opened(name, keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        make_options("digitizer", name, **KEYS | keys)


class Scripted(Model):
    """Answers each message in turn, whatever it is, and keeps what it heard."""

    speaks_text = False
    message_length = models.Ad9361.message_length

    def __init__(self, script):
        super().__init__(None)
        self.replies, self.heard = (reply for _, reply in script), []

    def power_on(self):
        pass

    def respond(self, message, session, *, refuse=False):
        self.heard.append(message)
        return Reply(next(self.replies), is_terminated=False)


def text(value):
    return b"%d\n%s\n" % (len(value), value.encode())


def setting(name, value, reply=None):
    return [
        (f"WRITE iio:device1 {name} {len(value) + 1}\r\n{value}\0", b"%d\n" % (len(value) + 1)),
        (f"READ iio:device1 {name}\r\n", text(f"{reply or value}\0")),
    ]


def test_ad9361():
    scanned = '<channel><scan-element format="le:S12/16&gt;&gt;0"/></channel>' * 4
    context = (
        '<context><context-attribute name="local,kernel" value="4.19"/><device id="iio:device1" '
        f'name="ad9361-phy"/><device id="iio:device6" name="cf-ad9361-lpc">{scanned}</device></context>'
    )
    data = np.tile(np.array([1, -2, -2048, 4], "<i2"), 1056).tobytes()
    script = [
        ("PRINT\r\n", text(context)),
        *setting("INPUT voltage0 gain_control_mode", "manual"),
        *setting("INPUT voltage1 gain_control_mode", "manual"),
        ("READ iio:device1 INPUT voltage0 filter_fir_en\r\n", text("1")),
        setting("INPUT voltage0 sampling_frequency", "3000000")[0],
        *setting("INPUT voltage0 filter_fir_en", "0"),
        *setting("INPUT voltage0 sampling_frequency", "20000000", "19999999"),
        *setting("INPUT voltage0 rf_bandwidth", "20000000"),
        *setting("INPUT voltage0 rf_port_select", "A_BALANCED"),
        *setting("OUTPUT altvoltage0 frequency", "408000000", "407999998"),
        *setting("INPUT voltage0 quadrature_tracking_en", "0"),
        *setting("INPUT voltage0 rf_dc_offset_tracking_en", "1"),
        *setting("INPUT voltage0 bb_dc_offset_tracking_en", "1"),
        *setting("OUTPUT altvoltage1 powerdown", "1"),
        *setting("OUTPUT voltage0 hardwaregain", "-89.75", "-89.750000 dB"),
        *setting("OUTPUT voltage1 hardwaregain", "-89.75", "-89.750000 dB"),
        ("TIMEOUT 5000\r\n", b"0\n"),
        ("SET iio:device6 BUFFERS_COUNT 1\r\n", b"0\n"),
        ("READ iio:device1 INPUT voltage0 hardwaregain_available\r\n", text("[-3 1 71]")),
        *setting("INPUT voltage0 hardwaregain", "20", "20.000000 dB"),
        *setting("INPUT voltage1 hardwaregain", "-3", "-3.000000 dB"),
        ("OPEN iio:device6 1056 0000000f\r\n", b"0\n"),
        ("READBUF iio:device6 8448\r\n", b"8000\n0000000f\n" + data[:8000] + b"448\n" + data[8000:]),
        ("CLOSE iio:device6\r\n", b"0\n"),
        ("OPEN iio:device6 1056 0000000f\r\n", b"0\n"),
        ("READBUF iio:device6 8448\r\n", b"8000\n0000000f\n" + data[:8000] + b"0\n"),
    ]
    with serve(model := Scripted(script)) as server, Links() as links:
        radio = open_driver(links, "digitizer", "ad9361", address=f"ip:127.0.0.1:{server.port}", **KEYS)
        radio.configure((0.1, 5))
        record = radio.acquire()
        with pytest.raises(BenchFault, match="cut short"):
            radio.acquire()
    assert model.heard == [sent for sent, _ in script]
    assert codes(record).tolist() == [[1 - 2j, -2048 + 4j]] * 32 and record.clipped == (0, 32)


def test_another_iio_device_is_the_wrong_instrument():
    script = [("PRINT", text('<context><device id="iio:device0" name="ad7291"/></context>'))]
    with serve(Scripted(script)) as server, Links() as links, pytest.raises(WrongInstrument, match="ad7291"):
        open_driver(links, "digitizer", "ad9361", address=f"127.0.0.1:{server.port}", **KEYS)


def test_soapysdr_through_the_real_library():
    def both(name, value, direction=1, channel=0):
        return [
            (f"set {name} {direction} {channel} {value}", "0"),
            (f"get {name} {direction} {channel}", value),
        ]

    tuned = {"SampleRate": "20000000", "Antenna": "RX2", "Frequency": "408000000", "Bandwidth": "20000000"}
    tuned |= {"GainMode": "0", "DCOffsetMode": "1"}
    tuning = [step for channel in (0, 1) for item in tuned.items() for step in both(*item, channel=channel)]
    quiet = both("Gain", "-12", direction=0)
    samples = np.arange(80).reshape(2, 40) * (1 - 1j) / 2048
    script = [
        *(("open", "A1"), ("channels 1", "2"), *tuning),
        *(("channels 0", "1"), ("gains 0", "-12 64"), *quiet, *tuning[1::2], quiet[1]),
        *(("setup 1 CF32 0 1 alignPhase=true", "0"), ("gains 1", "0 76")),
        *(*both("Gain", "40"), *both("Gain", "40", channel=1)),
        *(("time", "5000"), ("activate 4 100005000", "0"), ("read 65536", "-4 0")),
        *(("read 65536", b"40 100005000\n" + samples.astype("<c8").tobytes()), ("deactivate", "0")),
        *(("time", "0"), ("activate 4 100000000", "0"), ("read 65536", "-6 0"), ("deactivate", "0")),
    ]
    model = Scripted(
        [(sent, f"{reply}\n".encode() if isinstance(reply, str) else reply) for sent, reply in script]
    )
    keys = {"module": soapy_module(), "gain": 40, "antenna": "RX2", "stream_arguments": "alignPhase=true"}
    with serve(model) as server, Links() as links:
        address = f"driver=polbench_sim,port={server.port}"
        radio = open_driver(links, "digitizer", "soapysdr", address=address, discard=0, **KEYS | keys)
        radio.configure((1, 1))
        assert (radio.acquire().codes == samples.T[:32]).all()
        with pytest.raises(BenchFault, match="time error"):
            radio.acquire()
    assert [line.strip() for line in model.heard] == [sent for sent, _ in script]


def test_soapysdr_takes_each_read_alone_from_a_module_that_shows_no_losses(monkeypatch):
    monkeypatch.setitem(_BLIND_STREAM_ARGUMENTS, "polbench_sim", {})
    monkeypatch.setattr(models.SoapyRadio, "needs_timed_start", False)
    keys = KEYS | {"module": soapy_module(), "record_length": 70_000, "discard": 0}
    with serve(models.SoapyRadio(CountingRig())) as server, Links() as links:
        radio = open_driver(
            links, "digitizer", "soapysdr", address=f"driver=polbench_sim,port={server.port}", **keys
        )
        radio.configure((1, 1))
        assert radio.acquire().gaps == (32768, 65536)


def test_soapysdr_says_how_to_get_its_library(tmp_path):
    keys = KEYS | {"address": "driver=polbench_sim", "library": str(tmp_path / "absent.so")}
    with Links() as links, pytest.raises(InputError, match=r"absent\.so.*Install SoapySDR 0\.8"):
        open_driver(links, "digitizer", "soapysdr", **keys)


def test_pyadi_iio_works_with_our_ad9361():
    require_pyadi()
    import adi

    rig = CountingRig()
    with serve(models.Ad9361(rig)) as server:
        radio = adi.ad9361(f"ip:127.0.0.1:{server.port}")  # with a host, libiio searches for nothing
        radio.gain_control_mode_chan0 = radio.gain_control_mode_chan1 = "manual"
        radio.rx_hardwaregain_chan0, radio.rx_hardwaregain_chan1 = 31, 12
        radio.rx_lo, radio.rx_enabled_channels, radio.rx_buffer_size = 408_000_000, [0, 1], 70_000
        first, second = radio.rx()
        assert (radio.sample_rate, radio.rx_hardwaregain_chan0, radio.tx_hardwaregain_chan1) == (
            30.72e6,
            31,
            -10,
        )
        radio.rx_destroy_buffer()
        radio.close()
    assert (rig.settings[-1].centre_hz, rig.settings[-1].gain_db) == (408e6, (31, 12))
    assert (first.real + 1000 * first.imag == np.arange(70_000)).all() and (second == 1 - 1j).all()
