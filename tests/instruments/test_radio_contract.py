"""The digitizer's contract as radios hold it, against their simulators on loopback."""

import contextlib
from itertools import islice

import numpy as np
import pytest

from polbench.instruments.drivers.base import wait_until
from polbench.instruments.drivers.radios.radio import RadioOptions
from polbench.instruments.errors import BenchFault, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.registry import driver_names, find_driver
from polbench.instruments.sim import models
from polbench.instruments.sim.rig import RadioSetting
from polbench.instruments.sim.server import serve

from support.radios import CountingRig, codes, counted, soapy_module
from support.scripted_instrument import open_driver

TUNED, STREAMING = ("ad9361", "soapysdr"), ("gnuradio-zmq", "soapysdr")
RADIOS = ("ad9361", *STREAMING)
KEYS = {"sample_rate": "20 MHz", "centre_frequency": "1420 MHz", "record_length": 20_000, "fft_size": 64}
QUEUED = "3.3 ms"  # two of the simulators' blocks


class Stand:
    def __init__(self, name, stack):
        self.name, self.rig, self.links = name, CountingRig(), Links()
        if name == "gnuradio-zmq":
            self.server = stack.enter_context(models.Flowgraph(self.rig, RadioSetting(20e6, 1420e6, (0, 0))))
            self.keys = {"address": self.server.address, "discard": QUEUED}
        elif name == "ad9361":
            self.server = stack.enter_context(serve(models.Ad9361(self.rig)))
            self.keys = {"address": f"ip:127.0.0.1:{self.server.port}"}
        else:
            self.keys = {"module": soapy_module(), "discard": QUEUED}
            self.server = stack.enter_context(serve(models.SoapyRadio(self.rig)))
            self.keys["address"] = f"driver=polbench_sim,port={self.server.port}"
        stack.enter_context(self.links)

    def open(self, **keys):
        self.links.close()
        return open_driver(self.links, "digitizer", self.name, **KEYS | self.keys | keys)

    def ready(self, **keys):
        radio = self.open(**keys)
        radio.make_safe()
        radio.configure((0.1, 0.1))
        return radio


@pytest.fixture
def stand(name):
    with contextlib.ExitStack() as stack:
        yield Stand(name, stack)


def each(names):
    return pytest.mark.parametrize("name", names)


def test_every_radio_is_here():
    options = {name: find_driver("digitizer", name).Options for name in driver_names("digitizer")}
    assert {name for name, kind in options.items() if issubclass(kind, RadioOptions)} == set(RADIOS)


@each(RADIOS)
def test_a_record_holds_what_the_radio_received(stand):
    radio = stand.open()
    with pytest.raises(BenchFault, match="configure"):
        radio.acquire()
    settings = radio.configure((0.1, 0.1))
    record = radio.acquire()
    assert record.codes.shape == (20_000, 2)
    assert record.sample_rate_hz == settings.sample_rate_hz == stand.rig.settings[-1].rate_hz
    assert stand.rig.settings[-1].centre_hz == 1420e6
    assert (np.diff(counted(record)) == 1).all()
    assert (codes(record)[:, 1] == 1 - 1j).all()
    assert (record.clipped, record.gaps, record.step_v) == ((0, 0), (), (1 / 2048, 1 / 2048))
    stand.rig.level = 2047
    assert radio.acquire().clipped == (0, 20_000)
    assert radio.read_settings() == settings == stand.open().configure(settings.range_v)


@each(RADIOS)
def test_no_sample_from_before_the_call_is_used(stand):
    radio = stand.ready()
    for stand.rig.level in (5, 6, 7):
        assert (codes(radio.acquire())[:, 1].real == stand.rig.level).all()


@each(STREAMING)
def test_the_simulator_does_hold_old_samples(stand):
    radio = stand.ready(discard="0 s")
    # A flowgraph that has not yet seen the last reader go may have emptied its queue, so try again.
    firsts = (codes(radio.acquire())[0, 1].real < stand.rig.level for stand.rig.level in range(1, 100))
    assert any(firsts)


@each(STREAMING)
def test_a_stream_loses_nothing_between_its_records(stand):
    with contextlib.closing(stand.ready().stream()) as stream:
        index = np.concatenate([counted(record) for record in islice(stream, 5)])
    assert (np.diff(index) % 2_000_000 == 1).all()


@pytest.mark.parametrize(
    ("name", "reported"), [("gnuradio-zmq", True), ("soapysdr", True), ("soapysdr", False)]
)
def test_each_overflow_is_a_gap_and_nothing_else_is(stand, reported):
    if not reported:
        stand.server.model.reports_overflows = False
    radio = stand.ready(record_length=200_000)
    stand.rig.overflows = iter([False, True] * 1000)
    record = radio.acquire()
    jumps = np.flatnonzero(np.diff(counted(record)) % 2_000_000 != 1) + 1
    assert len(jumps) >= 2
    assert record.gaps == tuple(jumps)


@each(STREAMING)
def test_a_stream_that_is_all_gaps_is_a_fault(stand):
    radio = stand.ready(record_length=200_000, fft_size=65_536)
    radio.config = radio.config.model_copy(update={"timeout_s": 0.5})
    stand.rig.overflows = iter(lambda: True, None)
    with pytest.raises(BenchFault, match=r"no 65536 samples in a row|no samples came|does not answer"):
        radio.acquire()


@each(TUNED)
def test_the_gain_follows_the_range_unless_it_is_stated(stand):
    radio = stand.open()
    settings = radio.configure((0.095, 1e-9))
    radio.acquire()
    most_db = {"ad9361": 71, "soapysdr": 76}[stand.name]
    assert stand.rig.settings[-1].gain_db == (20, most_db)
    assert settings.range_v == pytest.approx((0.1, 10 ** (-most_db / 20)))
    tunings = stand.rig.tunings
    assert radio.configure(settings.range_v) == settings
    assert stand.rig.tunings == tunings
    assert stand.open(gain="40 dB").configure((1, 1)).range_v == pytest.approx((0.01, 0.01))


@each(TUNED)
@pytest.mark.parametrize(
    "keys", [{"gain": "90 dB"}, {"centre_frequency": "7 GHz"}, {"antenna": "Z"}], ids=str
)
def test_a_setting_that_the_radio_cannot_make_is_refused(stand, keys):
    with pytest.raises(BenchFault, match=r"refuses|reads back as|no antenna Z"):
        stand.ready(**keys)


@each(TUNED)
def test_automatic_gain_and_the_transmitter_are_off_and_stay_watched(stand):
    radio, values = stand.ready(), stand.server.model.values
    if stand.name == "ad9361":
        safe = {f"INPUT voltage{i} gain_control_mode": "manual" for i in "01"}
        safe |= {f"OUTPUT voltage{i} hardwaregain": "-89.750000 dB" for i in "01"}
        safe["OUTPUT altvoltage1 powerdown"] = "1"
    else:
        safe = {("GainMode", "1", i): 0 for i in "01"} | {("Gain", "0", i): 0 for i in "01"}
    assert safe.items() <= values.items()
    for key in safe:
        values[key] = "2" if stand.name == "ad9361" else 1.0
        with pytest.raises(BenchFault, match=r"reads back as|is now"):
            radio.read_settings()
        radio = stand.ready()


@each(RADIOS)
def test_a_restart_is_noticed_and_reopening_recovers(stand):
    radio = stand.ready()
    radio.acquire()
    stand.server.restart() if stand.name == "gnuradio-zmq" else stand.server.model.power_cycle()
    with pytest.raises(BenchFault, match=r"127\.0\.0\.1|port="):
        radio.acquire()
        radio.read_settings()
    with pytest.raises(BenchFault, match="can no longer be used"):
        radio.acquire()
    assert stand.ready().acquire().samples == 20_000


@each(TUNED)
@pytest.mark.parametrize("kind", ["drop", "garble", "error"])
def test_a_fault_at_any_stage_is_raised_or_harmless(stand, kind):
    for count, after in enumerate(range(0, 300, 5)):
        stand.links.close()
        stand.server.model.power_cycle()
        stand.server.inject(kind, after)
        try:
            record = stand.ready().acquire()
        except BenchFault as fault:
            assert not isinstance(fault, WrongInstrument)
            assert str(stand.server.port) in str(fault)
        else:
            assert (np.diff(counted(record)) == 1).all() and stand.rig.settings[-1].gain_db == (20, 20)
            if len(stand.server.injected) == count:  # the work ended before the fault was due
                break
    else:
        pytest.fail("the work never ends")
    assert count > 2


@each(TUNED)
def test_one_receiver_or_another_serial_number_is_the_wrong_instrument(stand):
    assert stand.open(serial="sim00001").identity.serial == "SIM00001"
    with pytest.raises(WrongInstrument, match="serial number is 'SIM"):
        stand.open(serial="1234")
    stand.server.model.receivers = 1
    with pytest.raises(WrongInstrument, match="only one receiver"):
        stand.open()


@each(["ad9361"])
def test_the_transmitter_goes_off_even_over_a_failed_link(stand):
    radio = stand.open()
    radio.link.fault("a test says so", "")
    with pytest.raises(BenchFault, match="can no longer be used"):
        radio.make_safe()
    assert wait_until(lambda: stand.server.model.values["OUTPUT altvoltage1 powerdown"] == "1", 5)
