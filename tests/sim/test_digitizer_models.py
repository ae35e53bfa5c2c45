"""The digitizers' records, turned into volts by each maker's own formula."""

import numpy as np
import pytest

from polbench.instruments.sim.models import InfiniiVision, RedPitaya, RigolDs1000Z

from support.raw_client import talk_to
from support.stub_rig import StubRig

KEYSIGHT = ":CHAN1:SCAL 20mV;:CHAN2:SCAL 10mV;:TIM:RANG 200us;:WAV:POIN MAX;POIN:MODE RAW;:DIG CHAN1,CHAN2"
RIGOL = ":CHAN1:PROB 1;SCAL 0.02;:CHAN2:DISP 1;:ACQ:MDEP 600000;:WAV:MODE RAW;:STOP"


@pytest.mark.parametrize(
    ("form", "dtype"),
    [("BYTE", "u1"), ("BYTE;UNS 0", "i1"), ("WORD", ">u2"), ("WORD;UNS 0;BYT LSBF", "<i2")],
)
def test_infiniivision_gives_both_channels_of_one_trigger(form, dtype):
    rig = StubRig()
    with talk_to(InfiniiVision(rig, memory=100_000)) as client:
        assert client.error(f":CHAN2:OFFS 10mV;{KEYSIGHT};:WAV:FORM {form}") == 0
        for channel, step_v in ((1, 0.16 / 256), (2, 0.08 / 256)):
            _, _, points, _, xinc, _, _, yinc, yorigin, yref = client.numbers(f":WAV:SOUR CHAN{channel};PRE?")
            volts = (np.frombuffer(client.block(":WAV:DATA?"), dtype) - yref) * yinc + yorigin
            assert (points, xinc) == (100_000, 2e-9)
            assert np.abs(volts - rig.volts(100_000)[channel - 1]).max() <= step_v / 2
    assert rig.triggers == 1


@pytest.mark.parametrize(("form", "dtype", "top"), [("BYTE", "u1", 0xFF), ("WORD", ">u2", 0xFFFF)])
def test_infiniivision_marks_clipping(form, dtype, top):
    with talk_to(InfiniiVision(StubRig())) as client:
        codes = np.frombuffer(client.block(f":CHAN1:SCAL 1mV;:TIM:RANG 1e-7;:WAV:FORM {form};DATA?"), dtype)
        assert (codes.min(), codes.max()) == (1, top)


@pytest.mark.parametrize("change", [":RUN", ":WAV:POIN:MODE NORM", ":ACQ:TYPE PEAK"])
def test_infiniivision_thins_all_but_the_stopped_raw_record(change):
    with talk_to(InfiniiVision(StubRig(), memory=100_000)) as client:
        assert len(client.block(f"{KEYSIGHT};{change};:WAV:DATA?")) == 50_000
        assert client.numbers(":WAV:PRE?")[4] == 4e-9


def test_infiniivision_limits():
    with talk_to(InfiniiVision(StubRig())) as client:
        for range_s, rate_hz in ((1e-6, 2e9), (2e-3, 500e6), (2.1e-3, 400e6), (3e-3, 312.5e6)):
            assert client.numbers(f":TIM:RANG {range_s};:ACQ:SRAT?") == [rate_hz]
        assert client.error(":CHAN1:SCAL 10") == -222
        assert client.numbers(":CHAN1:PROB 10;SCAL?") == [50]
        assert client.error(":DIG CHAN1;:WAV:SOUR CHAN2;DATA?") == -221


def test_rigol_formula_chunks_and_clipping():
    rig = StubRig()
    with talk_to(RigolDs1000Z(rig)) as client:
        assert client.error(f":CHAN1:OFFS 0.02;:CHAN2:SCAL 0.01;{RIGOL}") == 0
        _, _, points, _, xinc, _, _, yinc, yorigin, yref = client.numbers(":WAV:PRE?")
        assert (points, xinc, yinc, yorigin, yref) == (600_000, 2e-9, 0.02 / 25, 25, 127)
        codes = np.frombuffer(client.block(":WAV:STAR 8;STOP 250007;DATA?"), "u1")
        assert np.abs((codes - yorigin - yref) * yinc - rig.volts(250_007)[0, 7:]).max() <= yinc / 2
        clipped = client.block(":WAV:SOUR CHAN2;DATA?")
        assert (min(clipped), max(clipped)) == (0, 255)
        assert (client.block(":WAV:STOP 250008;DATA?"), client.error("")) == (b"", -222)
        assert (client.error(":ACQ:MDEP 6000"), client.error(":RUN;:ACQ:MDEP 12000")) == (-221, -224)
        assert (client.block(":WAV:STOP 100;DATA?"), client.error("")) == (b"", -221)


def test_rigol_says_stop_before_it_has_started():
    rig = StubRig()
    with talk_to(RigolDs1000Z(rig)) as client:
        assert (client.ask(f"{RIGOL};:SING;:TRIG:STAT?"), rig.triggers) == ("STOP", 1)
        assert (client.ask(":TRIG:STAT?;STAT?"), rig.triggers) == ("WAIT;STOP", 2)


def test_red_pitaya():
    rig = StubRig()
    with talk_to(RedPitaya(rig)) as client:
        assert client.error("ACQ:DEC 3") == -224
        assert (client.line("ACQ:TRIG NOW;TRIG:STAT?;FILL?"), rig.triggers) == (b"TD;0\r\n", 0)
        assert client.ask("ACQ:DEC 8;DATA:FORMAT BIN;:ACQ:START;TRIG NOW;TRIG:FILL?") == "1"
        assert rig.calls == [("digitize", 16384, 125e6 / 8, (1, 1), 14)]
        volts = np.frombuffer(client.block("*RST;ACQ:SOUR2:DATA?"), ">f4")
        assert np.abs(volts - rig.volts(16384)[1]).max() <= 2**-14
        codes = np.frombuffer(client.block("ACQ:DATA:UNITS RAW;:ACQ:SOUR1:DATA?"), ">i2")
        assert np.array_equal(codes, rig.codes[0])
        assert client.ask("ACQ:RST;SOUR1:DATA?").startswith("{0.02")
