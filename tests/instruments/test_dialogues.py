"""Each driver's exact exchange, line ends included. Anything extra or left over fails."""

import numpy as np
import pytest

from polbench.instruments.drivers.scope import Preamble
from polbench.instruments.drivers.scopes.infiniivision import InfiniiVision
from polbench.instruments.drivers.scopes.rigol_ds1000z import RigolDS1000Z
from polbench.instruments.errors import BenchFault, NotLocked, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.roles import DigitizerSettings, Identity

from support.dialogue import DONE, NO_ERROR, dialogue, hello, read_back, sent, sent_and_read_back
from support.scripted_instrument import ScriptedInstrument, block, open_driver

SUPPLY = hello("THURLBY THANDAR, PL303QMD-P,  360604, 3.00 - 3.02")
SUPPLY_ON = [
    "V2 28",
    ("V2?", "V2 28.000\r"),
    "I2 0.1",
    ("I2?", "I2 0.1000\r"),
    "OP2 1",
    ("EER?", "0"),
    ("OP2?", "1"),
]


def test_aimtti_waits_for_the_measured_voltage():
    rise = [("V2O?", "11.30V"), ("V2O?", "26.10V"), ("V2O?", "27.99V")]
    fall = ["OP2 0", ("EER?", "0"), ("OP2?", "0"), ("V2O?", "19.20V"), ("V2O?", "0.31V")]
    with dialogue("noise_source", "aimtti-pl", SUPPLY + SUPPLY_ON + rise + fall, channel="2") as source:
        assert source.identity == Identity("THURLBY THANDAR", "PL303QMD-P", "360604", "3.00 - 3.02")
        source.set_on(True)
        source.make_safe()


def test_aimtti_sees_a_sagging_supply_and_still_sends_off():
    script = [*SUPPLY, *SUPPLY_ON, ("V2O?", "28.00V"), ("OP2?", "1"), ("V2O?", "9.00V"), "OP2 0"]
    with dialogue("noise_source", "aimtti-pl", script, channel="2") as source:
        source.set_on(True)
        with pytest.raises(BenchFault, match=r"at 9 V, not 28 V.*current_limit"):
            source.is_on()
        with pytest.raises(BenchFault, match="can no longer be used"):
            source.make_safe()


def test_commands():
    keys = {"on": "N 1", "off": "N 0", "setup": ["LEV 3"], "query": "N?", "identity_query": "ID"}
    script = [("ID", "UFX box"), "LEV 3", "N 1", ("N?", "1"), "N 0", ("N?", "0")]
    with dialogue("noise_source", "commands", script, "\r\n", line_end="crlf", **keys) as source:
        assert source.identity.model == "UFX box"
        source.set_on(True)
        source.make_safe()


def test_commands_with_no_query_start_from_off():
    with dialogue("noise_source", "commands", ["N 0", "N 1"], on="N 1", off="N 0") as source:
        assert not source.is_on()
        source.set_on(True)
        assert source.is_on()


def test_a_relay_that_is_on_when_open():
    keys = {"box": "hp-11713a", "switch": "S0", "on_position": "1"}
    with dialogue("noise_source", "relay", ["A0", "B0", "A0"], **keys) as source:
        source.set_on(True)
        source.make_safe()


def test_11713a_attenuator():
    """An Agilent calibration procedure gives A3B124 for 4 dB."""
    script = ["A12345678", "A3B1245678", "A12357B468", "B12345678", "A12345678"]
    with dialogue("attenuator", "hp-11713a", script, x="8494", y="8496") as attenuator:
        for attenuation_db in (4, 57, 0):
            attenuator.set_attenuation(attenuation_db)
        attenuator.make_safe()


def test_11713a_switches():
    with dialogue("switches", "hp-11713a", ["A9", "B0"]) as box:
        assert box.read_positions() == {}
        box.set_position("S9", 2)
        box.set_position("S0", 1)
        assert box.read_positions() == {"S9": 2, "S0": 1}


def test_11713c_attenuator_rises_before_it_falls_and_powers_the_coils_last():
    script = [
        *hello("Agilent Technologies,11713C,MY1,1.0"),
        *[("CONF:BANK2?", "P5"), "CONF:BANK2 OFF", ("CONF:BANK2?", "OFF")],
        *[("CONF:BANK2:X?", "AG8494"), ("CONF:BANK2:Y?", "NA"), "CONF:BANK2:Y AG8496g"],
        *[("CONF:BANK2:Y?", "AG8496"), "ATT:BANK2:Y 110"],
        *[("ATT:BANK2:X?", "9"), ("ATT:BANK2:Y?", "10"), "ATT:BANK2:Y 20", "ATT:BANK2:X 1"],
        *[("CONF:BANK2?", "OFF"), "CONF:BANK2 P24v"],
        *[("CONF:BANK2?", "P24"), ("ATT:BANK2:X?", "1"), ("ATT:BANK2:Y?", "20")],
        ("CONF:BANK2?", "OFF"),
    ]
    with dialogue("attenuator", "keysight-11713", script, x="8494", y="8496", coil="24 V", bank="2") as unit:
        unit.set_attenuation(21)
        with pytest.raises(BenchFault, match="coil supply reads back as 'OFF'"):
            unit.read_attenuation_db()


def test_11713c_switches():
    script = [
        *hello("Agilent Technologies,11713C,MY1,1.0"),
        *[("CONF:BANK1?", "P15"), ("CONF:BANK1?", "P15")],
        *["ROUT:CLOS (@110)", ("CONF:BANK1?", "P15"), ("CONF:BANK1?", "P15"), ("ROUT:CLOS? (@110)", "1")],
        *[("CONF:BANK1?", "P15"), ("ROUT:CLOS? (@109)", "0"), ("ROUT:CLOS? (@110)", "1")],
    ]
    with dialogue("switches", "keysight-11713", script, coil="15 V") as box:
        box.set_position("S0", 2)
        assert box.read_positions() == {"S9": 1, "S0": 2}


def minicircuits(model):
    return [("MN?", f"MN={model}"), ("SN?", "SN=11501150004"), ("FIRMWARE?", "C9")]


@pytest.mark.parametrize("greeting", [b"", b"\n", b"\r\n"])
def test_rcdat(greeting):
    script = [*minicircuits("RCDAT-6000-90"), (":SETATT=12.75", "1"), (":ATT?", "12.75"), (":SETATT=90", "2")]
    with dialogue(
        "attenuator", "minicircuits-rcdat", script, "\r\n", greeting, model="RCDAT-6000-90"
    ) as unit:
        assert unit.identity.serial == "11501150004"
        unit.set_attenuation(12.75)
        with pytest.raises(BenchFault, match="with '2', not 1"):
            unit.make_safe()


def test_minicircuits_spdt():
    script = [*minicircuits("RC-4SPDT-A18"), ("SETC=1", "1"), ("SWPORT?", "4"), ("SWPORT?", "5")]
    with dialogue("switches", "minicircuits-rc", script, "\r\n", model="RC-4SPDT-A18") as box:
        box.set_position("C", 2)
        assert box.read_positions() == {"A": 2, "B": 1, "C": 2, "D": 1}


def test_minicircuits_sp6t():
    script = [
        *minicircuits("RC-2SP6T-A12"),
        ("SP6TB:STATE:6", "1"),
        ("SP6TB:STATE?", "6"),
        ("SP6TA:STATE?", "0"),
        ("SP6TB:STATE?", "6"),
    ]
    with dialogue("switches", "minicircuits-rc", script, "\r\n", model="RC-2SP6T-A12") as box:
        box.set_position("B", 6)
        assert box.read_positions() == {"A": 0, "B": 6}


GENERATOR = hello("Agilent Technologies, E8257D, US1, C.06")


def test_the_generator_gets_every_digit():
    script = [
        *[*GENERATOR, ":OUTP:MOD OFF", ":FREQ 1420405751.768 Hz", ":POW -12.5 dBm", *DONE],
        *[(":FREQ?", "+1.4204057517680E+09"), (":POW?", "-1.25000000E+001")],
        *[":OUTP ON", *DONE, (":OUTP?", "1"), ":OUTP OFF", *DONE, (":OUTP?", "0")],
    ]
    with dialogue("generator", "scpi-generator", script, setup=[":OUTP:MOD OFF"]) as generator:
        generator.set_tone(1420405751.768, -12.5)
        generator.set_on(True)
        generator.make_safe()


def test_a_generator_that_limits_its_power_in_silence():
    script = [*GENERATOR, ":FREQ 100000000 Hz", ":POW -40 dBm", *DONE, (":FREQ?", "1e8"), (":POW?", "-20")]
    with dialogue("generator", "scpi-generator", script) as generator, pytest.raises(BenchFault, match="-20"):
        generator.set_tone(1e8, -40)


VOLTMETER_OK = [("SYST:ERR?", "0,NO ERROR"), ("FORM?", "LINEAR,POLAR"), ("AVER:COUN?", "5")]
VOLTMETER = [
    *hello("HEWLETT-PACKARD,8508A-050,0,REV 2944"),
    *["*RST", "SYST:FORM ASC", "FORM LIN", "FORM POL", "AVER:COUN 5", "TRIG:SOUR FREE"],
    *["SENS TRAN", *VOLTMETER_OK, "MEAS:TIME 5", "MEAS:TIME:STAT ON", "*CLS", "FREQ:BAND 11"],
]
LOCKED, UNLOCKED = ("STAT:OPER:COND?", "8"), ("STAT:OPER:COND?", "12")


def test_8508a_discards_a_reading_that_ends_unlocked():
    reading = ("MEAS? TRAN", "+2.000E+00,-9.000E+01")
    script = [*VOLTMETER, UNLOCKED, LOCKED, reading, UNLOCKED, "*CLS", LOCKED, reading, LOCKED, *VOLTMETER_OK]
    with dialogue("voltmeter", "hp-8508a", script) as voltmeter:
        with pytest.raises(NotLocked, match="lost lock"):
            voltmeter.read_ratio(136e6)
        assert voltmeter.read_ratio(136e6) == pytest.approx(-2j)


@pytest.mark.parametrize("reply", ["nan,0", "1,inf", "9.91E37,0", "1e999,0", "1", "1,2,3", "1_0,2", "-1,0"])
def test_8508a_refuses_a_reading_that_is_not_one(reply):
    script = [*VOLTMETER, LOCKED, ("MEAS? TRAN", reply), LOCKED, *VOLTMETER_OK]
    with dialogue("voltmeter", "hp-8508a", script) as voltmeter, pytest.raises(BenchFault):
        voltmeter.read_ratio(136e6)


def test_pna():
    off, on = ("OUTP", "0", "0"), ("OUTP", "1", "1")
    settings = [
        ("FORM:BORD", "SWAP", "SWAP"),
        ("TRIG:SOUR", "IMM", "IMM"),
        ("SENS1:SWE:TYPE", "LIN", "LIN"),
        ("SENS1:AVER", "0", "0"),
        ("SENS1:CORR", "0", "0"),
        ("SENS1:SWE:POIN", "2", "+2"),
        ("SENS1:FREQ:STAR", "126000000", "+1.26E+008"),
        ("SENS1:FREQ:STOP", "146000000", "+1.46E+008"),
        ("SOUR1:POW1", "-20", "-2.0E+001"),
    ]
    data = b"#232" + np.array([1, 2, 3, -4], "<f8").tobytes() + b"\n"
    script = [
        *hello("Keysight Technologies,N5222B,MY1,A.13"),
        *sent_and_read_back(off),
        *["SYST:CHAN:HOLD", 'CALC1:MEAS1:PAR "B/A,1"', "SENS1:BWID 1000", "FORM REAL,64"],
        *sent_and_read_back(*settings),
        ("CALC1:MEAS1:PAR?", '"B/A,1"'),
        *sent_and_read_back(on),
        *["SENS1:SWE:MODE SING", *DONE, ("CALC1:MEAS1:DATA:SDATA?", data)],
        *read_back(on, *settings),
        *sent_and_read_back(off),
    ]
    with dialogue("voltmeter", "keysight-pna", script) as analyser:
        assert analyser.sweep_ratio(np.array([126e6, 146e6]), -20).tolist() == [1 + 2j, 3 - 4j]


def test_lakeshore():
    script = [*hello("LSCI,MODEL336,1234567/1234567,1.0\r"), ("KRDG? B", "+296.15\r"), ("RDGST? B", "000\r")]
    script += [("KRDG? B", "+500.00\r"), ("RDGST? B", "032\r")]
    with dialogue("thermometer", "lakeshore", script, input="b") as thermometer:
        assert thermometer.read_temperature_k() == 296.15
        with pytest.raises(BenchFault, match="no valid reading"):
            thermometer.read_temperature_k()


@pytest.mark.parametrize(
    ("reply", "wrong"),
    [
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2000,1,A", True),
        ("-99 Unrecognized Command. Model=RCDAT-6000-90 SN=1", True),
        ("+296.15", False),
        ("L#$I,M?DEL336,1,1", False),
        (b"\xb5SCI,MODEL336,1,1\n", False),
    ],
)
def test_a_garbled_identity_is_not_a_wrong_instrument(reply, wrong):
    with (
        ScriptedInstrument([("*IDN?", reply)]) as server,
        Links() as links,
        pytest.raises(BenchFault) as raised,
    ):
        open_driver(links, "thermometer", "lakeshore", address=server.address)
    assert isinstance(raised.value, WrongInstrument) == wrong


def channels(scale, *extra, pair=(1, 2)):
    own = [("DISP", "1", "1"), ("PROB", "1", "+1.0E+00"), ("COUP", "DC", "DC"), ("INV", "0", "0"), *extra]
    own += [("SCAL", scale, scale), ("OFFS", "0", "+0.0E+00")]
    return [(f":CHAN{channel}:{header}", *rest) for channel in pair for header, *rest in own]


def at_once(*exchanges):
    return tuple(";".join(side) for side in zip(*exchanges, strict=True))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("FIFT;", "ONEM;", ":CHAN1:IMP reads back as 'ONEM'"),
        ("FIFT;", "", "garbled"),
        ("BYTE", "BYTE;1", "garbled"),
    ],
)
def test_infiniivision(old, new, complaint):
    settings = channels("0.2", ("BWL", "0", "0"), ("IMP", "FIFT", "FIFT"))
    settings += [(":TIM:MODE", "MAIN", "MAIN"), (":ACQ:TYPE", "NORM", "NORM"), (":TRIG:SWE", "AUTO", "AUTO")]
    settings += [(":WAV:FORM", "BYTE", "BYTE"), (":WAV:UNS", "1", "1")]
    timebase = (":TIM:RANG?", "+64.0E-09")
    trigger = [":DIG CHAN1,CHAN2", *DONE]
    preamble = (":WAV:PRE?", "+0,+0,+3.2E+01,+1,+2.0E-09,-3.2E-08,+0,+6.25E-03,+0.0E+00,+128")
    watched = at_once(*read_back(*settings), timebase)
    first, second = bytes([128, 138, 1, 255] * 8), bytes([10] * 32)
    script = [
        *[*hello("AGILENT TECHNOLOGIES,MSO-X 3054A,MY1,02.41"), "*RST", ("*OPC?", "1")],
        *[*sent(*settings), NO_ERROR, at_once(*read_back(*settings)), ":TIM:RANG 6.4e-08", timebase],
        *[*trigger, ":WAV:SOUR CHAN1", ":WAV:POIN MAX", ":WAV:POIN:MODE RAW"],
        *[":WAV:SOUR CHAN1", preamble, ":WAV:SOUR CHAN2", preamble, (":ACQ:SRAT?", "+500E+06"), NO_ERROR],
        watched,
        *[*trigger, ":WAV:SOUR CHAN1", preamble, (":WAV:DATA?", block(first) + b"\n")],
        *[":WAV:SOUR CHAN2", preamble, (":WAV:DATA?", block(second) + b"\n"), NO_ERROR],
        *[watched, (watched[0], watched[1].replace(old, new, 1))],
    ]
    keys = {"sample_rate": "500 MHz", "record_length": "32", "fft_size": "16"}
    with dialogue("digitizer", "keysight-infiniivision", script, **keys) as scope:
        assert scope.configure((0.5, 0.8)) == DigitizerSettings(500e6, (0.8, 0.8))
        record = scope.acquire()
        scope.read_settings()
        with pytest.raises(BenchFault, match=complaint):
            scope.read_settings()
    assert record.codes[:4].tolist() == [[0, -118], [10, -118], [-127, -118], [127, -118]]
    assert (record.volts_per_code, record.clipped) == ((0.00625, 0.00625), (16, 0))


@pytest.mark.parametrize("pair", [(1, 2), (3, 4)])
def test_rigol_reads_in_chunks_after_seeing_the_scope_run(pair):
    first, second = (f":WAV:SOUR CHAN{channel}" for channel in pair)
    settings = channels("0.1", ("BWL", "OFF", "OFF"), pair=pair)
    if 1 not in pair:
        settings += [(":CHAN1:DISP", "0", "0")]
    settings += [(":TRIG:EDG:SOUR", f"CHAN{pair[0]}", f"CHAN{pair[0]}")]
    settings += [(":ACQ:TYPE", "NORM", "NORM"), (":TIM:MAIN:SCAL", "0.0001", "1.000000e-04")]
    settings += [
        (":ACQ:MDEP", "600000", "600000"),
        (":WAV:MODE", "RAW", "RAW"),
        (":WAV:FORM", "BYTE", "BYTE"),
    ]
    run = [":TRIG:SWE AUTO", ":RUN", NO_ERROR, (":TRIG:STAT?", "STOP"), (":TRIG:STAT?", "AUTO")]
    trigger = [
        *run,
        ":SING",
        NO_ERROR,
        (":TRIG:STAT?", "WAIT"),
        ":TFOR",
        (":TRIG:STAT?", "TD"),
        (":TRIG:STAT?", "STOP"),
    ]
    preamble = (":WAV:PRE?", "0,2,600000,1,2.000000e-09,-6.000000e-04,0,4.000000e-03,0,127")
    chunks = []
    for start, stop, code in ((1, 250000, 128), (250001, 500000, 129), (500001, 600000, 130)):
        data = block(bytes([code]) * (stop - start + 1), 9) + b"\n"
        chunks += [f":WAV:STAR {start}", f":WAV:STOP {stop}", (":WAV:DATA?", data)]
    script = [
        *[*hello("RIGOL TECHNOLOGIES,DS1104Z Plus,DS1ZA1,00.04.04"), "*RST", *run],
        *sent_and_read_back(*settings),
        *[*trigger, first, preamble, second, preamble],
        *[(":ACQ:SRAT?", "5.000000e+08"), NO_ERROR, *read_back(*settings)],
        *[*trigger, first, preamble, *chunks],
        *[second, preamble, *chunks, NO_ERROR],
    ]
    # Every command but :SING is waited for, and the scope says 0 until it is done.
    waits = [("*OPC?", "0"), ("*OPC?", "1")]
    script = [
        each for step in script for each in (step, *waits * (isinstance(step, str) and step != ":SING"))
    ]
    with dialogue("digitizer", "rigol-ds1000z", script, channels=pair) as scope:
        assert scope.configure((0.5, 0.5)) == DigitizerSettings(500e6, (0.512, 0.512))
        codes = scope.acquire().codes
    assert codes[[0, 249999, 250000, 499999, 500000, -1], 1].tolist() == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("after_block", [b"", b"\r\n"])
def test_red_pitaya_refuses_a_record_that_it_has_had_before(after_block):
    settings = [("ACQ:DEC", "8", "8"), ("ACQ:SOUR1:GAIN", "HV", "HV"), ("ACQ:SOUR2:GAIN", "HV", "HV")]
    settings += [("ACQ:DATA:UNITS", "RAW", "RAW"), ("ACQ:TRIG:DLY", "8192", "8192")]
    data = block(b"\x00\x0a\xff\xfe\x1f\xff\xe0\x00" * 4096, 5) + after_block
    triggered = ("ACQ:TRIG:STAT?", "TD")
    capture = [
        "ACQ:START",
        "ACQ:TRIG NOW",
        NO_ERROR,
        ("ACQ:TRIG:STAT?", "WAIT"),
        triggered,
        ("ACQ:TRIG:FILL?", "0"),
    ]
    capture += [triggered, ("ACQ:TRIG:FILL?", "1"), ("ACQ:SOUR1:DATA?", data), ("ACQ:SOUR2:DATA?", data)]
    script = [*hello("REDPITAYA,INSTR2024,0,01-16"), ("SYST:BRD:NAME?", "STEMlab 125-14 v1.1")]
    script += [("ACQ:DATA:UNITS?", "VOLTS"), "*CLS", "ACQ:RST", "ACQ:DATA:FORMAT BIN"]
    script += [*sent_and_read_back(*settings), ("ACQ:SRAT?", " 15625000 Hz")]
    for channel in (1, 2):
        script += [(f"ACQ:SOUR{channel}:DATA?", data), ("ACQ:DATA:UNITS?", "RAW")]
    script += [*capture, *capture]
    with dialogue("digitizer", "red-pitaya", script, "\r\n", sample_rate="15.625 MHz", jumpers="HV") as board:
        assert board.configure((1, 1)) == DigitizerSettings(15.625e6, (20, 20))
        record = board.acquire()
        with pytest.raises(BenchFault, match="same record twice"):
            board.acquire()
    assert record.codes[:4, 0].tolist() == [10, -2, 8191, -8192]
    assert (record.volts_per_code[0], record.clipped) == (20 / 8192, (8192, 8192))


def test_the_preamble_published_with_pklaus_ds1054z():
    preamble = Preamble(0, 0, 1200, 1, 2.000000e-05, -1.456000e-02, 0, 4.000000e-02, -75, 127)
    assert (127 - RigolDS1000Z.zero_code(preamble)) * preamble.yinc == pytest.approx(3.0)


def test_the_preamble_published_with_pymeasures_dsox1102g():
    preamble = Preamble(1, 0, 62500, 1, 1.6e-08, -0.0005, 0, 0.0007851759, 0, 32768)
    assert InfiniiVision.zero_code(preamble) == 32768
    raised = preamble._replace(yorigin=1.5)  # Keysight's origin is in volts, and is the centre code's voltage
    assert (32768 - InfiniiVision.zero_code(raised)) * raised.yinc == pytest.approx(1.5)


STAGE = {"move": "1PA{angle}", "query": "1TP", "reply": "1TP{angle}"}


def test_a_rotator_waits_until_it_has_been_at_its_angle_twice():
    positions = [("1TP", f"1TP{angle}") for angle in ("12.0", "45.02", "45.6", "45.01", "45.00")]
    script = ["1MO", "1PA45.000", *positions, "1ST"]
    with dialogue(
        "rotator", "commands", script, end="\r\n", line_end="crlf", setup=["1MO"], stop="1ST", **STAGE
    ) as rotator:
        rotator.set_angle(45)
        rotator.make_safe()


def test_a_rotator_that_counts_steps_backwards_wraps_and_acknowledges():
    keys = STAGE | {"units_per_degree": "-100", "decimals": "0", "acknowledgement": "OK"}
    script = [("1PA-1500", "ok"), *[("1TP", "1TP 34500")] * 2, ("1PA0", "ERR 3")]
    with dialogue("rotator", "commands", script, **keys) as rotator:
        rotator.set_angle(15)
        with pytest.raises(BenchFault, match="answered '1PA0' with 'ERR 3'"):
            rotator.set_angle(0)


@pytest.mark.parametrize("reply", ["45.0", "1TPnan", "1TP4 5"])
def test_a_rotators_reply_must_have_the_stated_form(reply):
    with (
        dialogue("rotator", "commands", [("1TP", reply)], **STAGE) as rotator,
        pytest.raises(BenchFault, match="`reply` in the bench file"),
    ):
        rotator.read_angle_deg()
