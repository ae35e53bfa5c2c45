"""Sources, attenuators, switches and meters, against the facts in their manuals."""

import numpy as np
import pytest

from polbench.instruments.sim import models

from support.raw_client import talk_to
from support.stub_rig import StubRig


@pytest.fixture
def rig():
    return StubRig()


NO_TEXT_IDENTITY = {"Hp11713A", "SerialRelay", "NanoVna", "NanoVnaV2", "Ad9361", "Flowgraph", "SoapyRadio"}


@pytest.mark.parametrize("name", sorted(set(models.__all__) - {"Model", *NO_TEXT_IDENTITY}))
def test_every_identity_says_that_it_is_simulated(rig, name):
    with talk_to(getattr(models, name)(rig, serial="42")) as client:
        assert "SIM42" in (client.ask("*IDN?") or client.ask("SN?"))


@pytest.mark.parametrize(
    "message",
    [
        "FREQ 136e6",
        ":source1:Frequency:cw 136 MHz",
        "freq:fix .136GHZ",
        "SOUR:POW -3 dBm;*WAI;FREQ 136000khz;",
    ],
)
def test_scpi_spellings(rig, message):
    with talk_to(models.ScpiGenerator(rig)) as client:
        assert client.error(message) == 0
        assert rig.frequency_hz == pytest.approx(136e6, abs=1e-6)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("FREQU 1e8", -113),
        ("OUTP:MOD OFF;FREQ 1e8", -113),
        ("FREQ", -109),
        ("FREQ 1e8,2e8", -108),
        ("*RST 1", -108),
        ("FREQ nan", -104),
        ("FREQ 1e8 V", -131),
        ("SOUR2:FREQ 1e8", -114),
        ("FREQ 7 GHz", -222),
        ("OUTP MAYBE", -224),
    ],
)
def test_scpi_errors(rig, message, code):
    with talk_to(models.ScpiGenerator(rig)) as client:
        assert client.error(message) == code
        assert client.ask("SYST:ERR?") == '+0,"No error"'
        assert (rig.frequency_hz, rig.power_dbm) == (1e9, None)


def test_the_error_queue_holds_thirty(rig):
    with talk_to(models.ScpiGenerator(rig)) as client:
        assert [client.error("NO;" * 40), *(client.error("") for _ in range(30))] == [-113] * 29 + [-350, 0]


def test_power_supply(rig):
    with talk_to(models.AimTtiPl(rig)) as client:
        assert client.line("*CLS;V1V 28;I1 0.1;V1?") == b"V1 28.000\r\n"
        assert (client.ask("V1O?"), rig.supply_v) == ("0.000V", 0)
        assert (client.ask("OP1 1;V1O?"), client.ask("I1O?"), rig.supply_v) == ("28.000V", "0.0280A", 28)
        assert client.numbers("V1 31;EER?;EER?;*ESR?") == [100, 0, 16]
        assert client.ask("SYST:ERR?;*ESR?") == "32"
        assert client.ask("I1 0.01;V1O?") == "10.000V"
        client.server.model.power_cycle()
        assert (client.ask("OP1?"), rig.supply_v) == ("0", 0)


def test_noise_box(rig):
    with talk_to(models.CommandNoiseSource(rig)) as client:
        assert (client.ask("NOISE ON\nNOISE?"), rig.supply_v) == ("ON", 28)
        assert (client.ask("NOISE OFF\nNOISE?"), rig.supply_v) == ("OFF", 0)


def test_11713a_obeys_and_never_answers(rig):
    with talk_to(models.Hp11713A(rig, box="k")) as client:
        client.send("A12580\n*IDN?\na39b12")
        client.socket.shutdown(1)
        assert client.file.read() == b""
    assert rig.inserted_db == {"3": 4, "5": 10, "8": 40}
    assert rig.switches == {("k", "S9"): 2, ("k", "S0"): 2}


def test_11713b(rig):
    with talk_to(models.Keysight11713(rig, box="k")) as client:
        assert client.error("ATT:BANK1:X 7") == -221
        assert client.ask("CONF:BANK1:X AG8494g;Y AG8496h;X?") == "AG8494"
        assert client.numbers("ATT:BANK1:X 7;Y 50;X?;Y?") == [7, 50]
        assert rig.inserted_db == {"1": 1, "2": 2, "3": 4, "5": 10, "7": 40}
        assert (client.error("ATT:BANK1:Y 15"), client.error("ROUT:CLOS (@201)")) == (-224, -222)
        client.server.model.jam("S0")
        assert client.ask("ROUT:CLOS (@109,110);CLOS? (@108:110)") == "0,1,0"
        assert rig.switches == {("k", "S9"): 2, ("k", "S0"): 1}
        assert client.ask("CONF:BANK1 OFF;:ROUT:OPEN:ALL;:ATT:BANK1:X?") == "0"
        assert rig.attenuation_db == 57
        assert (client.ask("CONF:BANK1 P24v;BANK1?"), rig.attenuation_db) == ("P24", 0)


def test_a_switch_driver_leaves_the_attenuator_alone(rig):
    models.Keysight11713(rig, attenuators=False)
    assert {call[0] for call in rig.calls} == {"set_switch"}


def test_rcdat(rig):
    with talk_to(models.MiniCircuitsRcdat(rig, password="Pw")) as client:
        assert client.file.readline() == b"\r\n"
        assert [client.ask(m) for m in ("MN?", "PWD=pw;", "PWD=Pw;")] == ["0", "0", "1"]
        assert client.line("MN?") + client.file.read(1) == b"\rMN=RCDAT-6000-110\n\r"
        assert [client.ask(m) for m in (":SETATT=12.8", "SETATT=x", ":ATT?")] == ["1", "0", "12.75"]
        assert (client.ask("SETATT=120"), rig.inserted_db) == ("2", {"solid-state": 110})
        assert client.ask("*IDN?").startswith("-99 Unrecognized Command.")


@pytest.mark.parametrize(
    ("model", "dialogue", "positions"),
    [
        ("RC-2SPDT-A18", {"SETB=1": "1", "SETC=1": "0", "SWPORT?": "2", "SETA?": "-99"}, [1, 2]),
        ("RC-2SP4T-A18", {"SETP=132": "1", "SETP=3": "4", "SP4TA:STATE?": "3", "SETA=1": "-99"}, [3, 4]),
        ("RC-2SP6T-A12", {"SP6TB:STATE:6": "1", "SP6TA:STATE:7": "0", "SP4TA:STATE?": "-99"}, [0, 6]),
    ],
)
def test_switch_boxes(rig, model, dialogue, positions):
    with talk_to(models.MiniCircuitsRc(rig, box="k", model=model)) as client:
        client.file.readline()
        assert {message: client.ask(message).split()[0] for message in dialogue} == dialogue
    assert [rig.switches["k", switch] for switch in "AB"] == positions


def test_a_jammed_switch_shows_only_in_its_read_back(rig):
    with talk_to(models.MiniCircuitsRc(rig, box="k")) as client:
        client.file.readline()
        client.server.model.jam("A")
        assert (client.ask("SETP=3"), client.ask("SWPORT?"), rig.switches["k", "A"]) == ("1", "2", 1)


def test_8508a_formats(rig):
    rig.set_tone(136e6, -10)
    with talk_to(models.Hp8508A(rig)) as client:
        assert client.numbers("MEAS? TRAN") == pytest.approx([0.5, -53.13])
        assert client.numbers("FORM RECT;MEAS? TRAN") == pytest.approx([0.3, -0.4])
        assert client.numbers("FORM LOG;MEAS? AVOL,APOW,BA") == pytest.approx([100, -6.990, -6.021])
        assert client.ask("FORM?") == "LOGARITHMIC,RECTANGULAR"
        client.ask("AVER:COUN 3;:FETC?")
        assert rig.calls[-1] == ("probes", 8)
        assert (client.error("MEAS:TRAN?"), client.ask("SYST:ERR?")) == (-110, "0,NO ERROR")


@pytest.mark.parametrize(("power_dbm", "a_v", "band"), [(None, 0.1, 11), (0, 1e-5, 11), (0, 0.1, 12)])
def test_an_unlocked_8508a_says_so_only_in_its_status(rig, power_dbm, a_v, band):
    rig.set_tone(136e6, power_dbm)
    rig.a_v = a_v
    with talk_to(models.Hp8508A(rig)) as client:
        assert client.error(f"FREQ:BAND {band}") == 0
        assert client.numbers("MEAS? TRAN") != client.numbers("MEAS? TRAN")
        assert (client.error(""), client.ask("STAT:OPER:COND?")) == (0, "4")
        rig.set_tone(136e6, 0)
        rig.a_v = 0.1
        assert client.numbers("FREQ:BAND:AUTO ON;:STAT:OPER:COND?;EVEN?;EVEN?") == [0, 4, 0]


def test_pna(rig):
    rig.ratio = lambda frequency_hz: 1 + 1j * frequency_hz / 1e8
    with talk_to(models.KeysightPna(rig)) as client:
        assert rig.power_dbm is not None
        assert client.error('CALC1:MEAS1:PAR "b/a,1"') == -224
        client.send('CALC1:MEAS1:PAR "B/A,1";:SOUR:POW -20;:SENS:FREQ:STAR 1e8;STOP 3e8')
        assert client.error("SENS1:SWE:POIN 3;MODE SING") == 0
        assert (rig.frequency_hz, rig.power_dbm) == (1e8, -20)
        assert client.numbers("OUTP OFF;:CALC:MEAS:DATA:SDATA?") == pytest.approx([1, 1, 1, 2, 1, 3])
        assert rig.power_dbm is None
        for order, dtype in (("NORM", ">c16"), ("SWAP", "<c16")):
            data = client.block(f"FORM REAL,64;:FORM:BORD {order};:CALC:MEAS:DATA:SDATA?")
            assert np.frombuffer(data, dtype) == pytest.approx([1 + 1j, 1 + 2j, 1 + 3j])


def test_lake_shore(rig):
    with talk_to(models.LakeShore(rig)) as client:
        assert client.line("KRDG? A") == b"+296.150\r\n"
        assert client.numbers("RDGST? A;KRDG? B;RDGST? B") == [0, 0, 128]
