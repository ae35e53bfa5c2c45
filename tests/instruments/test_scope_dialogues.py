"""The exact exchanges of the Siglent, Tektronix, Rigol DHO and R&S oscilloscopes."""

import struct

import numpy as np
import pytest

from polbench.instruments.errors import BenchFault, WrongInstrument

from support.dialogue import DONE, NO_ERROR, dialogue, hello, read_back, sent, sent_and_read_back
from support.scripted_instrument import block

RESET = ["*RST", ("*OPC?", "1")]
KEYS = {"sample_rate": "500 MHz", "record_length": "10000"}


def channels(pattern, *own):
    return [[(pattern.format(channel) + header, *rest) for header, *rest in own] for channel in (1, 2)]


def samples(kind, *codes):
    return np.resize(np.array(codes, kind), 10_000).tobytes()


def first_volts(record):
    return (record.codes[:4] * record.volts_per_code).T


def descriptor(per_division, probe):
    data = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for offset, value in {156: 0.1, 160: 0.0, 164: per_division, 176: 2e-9, 328: probe}.items():
        struct.pack_into("<f", data, offset, value)
    return block(bytes(data), 9) + b"\n"


def siglent_script(model, width, per_division=30, probe=1):
    """Up to the end of `configure`, and then what a record starts with and selects each channel with."""
    run = [":TRIG:MODE AUTO", (":TRIG:MODE?", "AUTO"), ":TRIG:RUN", (":TRIG:STAT?", "Auto")]
    trigger = [*run, ":TRIG:MODE SINGLE", (":TRIG:STAT?", "Arm"), (":TRIG:STAT?", "Ready")]
    trigger += [":TRIG:MODE FTRIG", (":TRIG:STAT?", "FStop")]
    own = [("SWIT", "ON", "ON"), ("COUP", "DC", "DC"), ("INV", "OFF", "OFF"), ("IMP", "FIFT", "FIFTy")]
    first, second = channels(":CHAN{}:", *own, ("SCAL", "0.1", "1.00E-01"), ("OFFS", "0", "0.00E+00"))
    settings = [*first, *second, (":ACQ:TYPE", "NORM", "NORMal"), (":ACQ:MDEP", "10k", "10k")]
    settings += [(":TIM:SCAL", "2e-06", "2.00E-06"), (":WAV:WIDT", width, width)]
    preamble = [(":WAV:PRE?", descriptor(per_division, probe)), (":ACQ:POIN?", "1.00E+04")]
    selects = [[f":WAV:SOUR C{n}", (":WAV:SOUR?", f"C{n}"), *preamble] for n in (1, 2)]
    script = [*hello(f"Siglent Technologies,{model},SDS2H1,1.2"), *RESET, *run]
    script += [":CHAN1:PROB VAL,1", ":CHAN2:PROB VAL,1", *sent(*settings), *read_back(*settings)]
    return [*script, *trigger, *selects[0], *selects[1], *read_back(*settings)], trigger, selects


@pytest.mark.parametrize("per_division", [30, 7680])
@pytest.mark.parametrize(
    ("model", "width", "kind", "division"),
    [("SDS2354X HD", "WORD", "<i2", 7680), ("SDS2104X Plus", "BYTE", "i1", 30)],
)
def test_siglent_pages_by_what_came(model, width, kind, division, per_division):
    script, trigger, selects = siglent_script(model, width, per_division)
    data = samples(kind, 0, division, -2 * division, 4 * division)

    def page(start, stop):
        reply = block(data[start * len(data) // 10_000 : stop * len(data) // 10_000], 9) + b"\n\n"
        return [f":WAV:STAR {start}", (":WAV:STAR?", f"{start}"), (":WAV:DATA?", reply)]

    script += [*trigger, *selects[0], *page(0, 7001), *page(7001, 10_000), *selects[1], *page(0, 10_000)]
    with dialogue("digitizer", "siglent-sds", script, **KEYS) as scope:
        settings, record = scope.configure((0.3, 0.3)), scope.acquire()
    assert (settings.sample_rate_hz, settings.range_v) == (500e6, pytest.approx((0.396, 0.396)))
    assert first_volts(record) == pytest.approx(np.tile([0, 0.1, -0.2, 0.4], (2, 1)))
    assert np.array_equal(*record.codes.T)
    assert record.clipped == (2500, 2500)


@pytest.mark.parametrize(
    ("keys", "complaint"), [({"per_division": 480}, "480 codes"), ({"probe": 10}, "probe")]
)
def test_a_siglent_descriptor_that_would_give_wrong_volts(keys, complaint):
    script = siglent_script("SDS2354X HD", "WORD", **keys)[0]
    with (
        pytest.raises(BenchFault, match=complaint),
        dialogue("digitizer", "siglent-sds", script, **KEYS) as scope,
    ):
        scope.configure((0.3, 0.3))


@pytest.mark.parametrize(
    ("name", "identity"),
    [("siglent-sds", "Siglent Technologies,SDS1104X-E,1,2"), ("tektronix", "TEKTRONIX,MSO2024B,1,2")],
)
def test_a_model_with_other_commands_is_refused(name, identity):
    with pytest.raises(WrongInstrument), dialogue("digitizer", name, [("*IDN?", identity)], **KEYS):
        pass


@pytest.mark.parametrize(
    ("model", "commands", "depth", "timing"),
    [
        ("MSO54B", ["HOR:MODE MAN", "HOR:MODE:SAMPLER 500000000"], "HOR:MODE:RECO", "HOR:MODE:SAMPLER?"),
        ("MDO4104C", ["HOR:SCALE 2e-06"], "HOR:RECORDLENGTH", "HOR:SCALE?"),
    ],
)
def test_tektronix(model, commands, depth, timing):
    no_error = ("*ESR?", "0")
    own = [("TER", "50", "50.0000"), ("COUP", "DC", "DC"), ("SCALE", "0.1", "100.0000E-3")]
    first, second = channels("CH{}:", *own, ("OFFSET", "0", "0.0E+0"), ("POSITION", "0", "0.0E+0"))
    settings = [("HEADER", "0", "0"), ("ACQ:MODE", "SAM", "SAMPLE"), ("ACQ:STOPAFTER", "SEQ", "SEQUENCE")]
    settings += [
        ("SELECT:CH1", "1", "1"),
        *first,
        ("SELECT:CH2", "1", "1"),
        *second,
        (depth, "10000", "10000"),
    ]
    settings += [("DATA:ENCDG", "SRI", "SRIBINARY"), ("WFMOUTPRE:BYT_N", "1", "1")]
    settings += [("DATA:START", "1", "1"), ("DATA:STOP", "10000", "10000")]
    trigger = ["ACQ:STATE 0", "ACQ:STATE 1", no_error, ("ACQ:STATE?", "1"), "TRIG FORC", ("ACQ:STATE?", "0")]
    trigger.append(("*OPC?", "1"))
    query = "WFMOUTPRE:NR_P?;:WFMOUTPRE:XINCR?;:WFMOUTPRE:YMULT?;:WFMOUTPRE:YOFF?;:WFMOUTPRE:YZERO?"
    preamble = (query, "10000;1.6000E-9;4.0000E-3;3.0000;8.0000E-3")
    curve = ("CURVE?", block(samples("i1", 1, 26, -49, -127), 5) + b"\n")
    script = [
        *hello(f"TEKTRONIX,{model},C01,CF:91.1CT FV:1.4"),
        *RESET,
        *commands,
        *sent(*settings),
        no_error,
    ]
    script += [*read_back(*settings), (timing, "1"), *trigger, "DATA:SOURCE CH1", preamble]
    script += ["DATA:SOURCE CH2", preamble, no_error, *read_back(*settings), (timing, "1")]
    script += [*trigger, "DATA:SOURCE CH1", preamble, curve, "DATA:SOURCE CH2", preamble, curve, no_error]
    script += [*trigger[:2], ("*ESR?", "16"), ("ALLEV?", '221,"Settings conflict"')]
    with dialogue("digitizer", "tektronix", script, **KEYS) as scope:
        assert scope.configure((0.3, 0.3)).sample_rate_hz == 625e6
        record = scope.acquire()
        with pytest.raises(BenchFault, match="Settings conflict"):
            scope.acquire()
    assert first_volts(record)[0] == pytest.approx([0, 0.1, -0.2, -0.512])
    assert record.clipped == (2500, 2500)


def test_rigol_dho_takes_its_length_from_the_depth():
    def done(*commands):
        return [step for command in commands for step in (command, ("*OPC?", "1"))]

    run = [*done(":TRIG:SWE AUTO", ":RUN"), NO_ERROR, (":TRIG:STAT?", "AUTO")]
    trigger = [*run, ":SING", NO_ERROR, (":TRIG:STAT?", "WAIT"), *done(":TFOR"), (":TRIG:STAT?", "STOP")]
    own = [("DISP", "1", "1"), ("PROB", "1", "1"), ("COUP", "DC", "DC"), ("INV", "0", "0")]
    own += [("BWL", "OFF", "OFF"), ("SCAL", "0.1", "1.000000E-1"), ("OFFS", "0", "0.000")]
    first, second = channels(":CHAN{}:", *own)
    settings = [*first, *second, (":ACQ:TYPE", "NORM", "NORM"), (":TIM:MAIN:SCAL", "2e-06", "2.000000E-6")]
    settings.append((":TRIG:EDG:SOUR", "CHAN1", "CHAN1"))
    reading = [(":WAV:MODE", "RAW", "RAW"), (":WAV:FORM", "WORD", "WORD")]
    preamble = (":WAV:PRE?", "1,2,1000,1,3.200000E-9,-1.6E-5,0,1.333333E-5,0,32768")
    data = (":WAV:DATA?", block(samples("<u2", 32768, 40268, 17768, 62768), 9) + b"\n")
    script = [*hello("RIGOL TECHNOLOGIES,DHO924S,DHO9A1,00.01.02"), ("*OPC?", "1"), *RESET, *run]
    script += [*done(*sent(*settings)), NO_ERROR, *read_back(*settings)]
    script += [*done(":ACQ:MDEP 10k", ":WAV:MODE NORM", *sent(*reading)), NO_ERROR, *read_back(*reading)]
    script += [*trigger, *done(":WAV:SOUR CHAN1"), preamble, *done(":WAV:SOUR CHAN2"), preamble]
    script += [(":ACQ:SRAT?", "3.125E+8"), NO_ERROR, *read_back(*settings, *reading)]
    script += [(":ACQ:MDEP?", "1.0000E+04"), *trigger]
    for channel in (1, 2):
        script += [*done(f":WAV:SOUR CHAN{channel}"), preamble, *done(":WAV:STAR 1", ":WAV:STOP 10000"), data]
    with dialogue("digitizer", "rigol-dho", [*script, NO_ERROR], **KEYS) as scope:
        assert scope.configure((0.3, 0.3)).sample_rate_hz == 312.5e6
        record = scope.acquire()
    assert first_volts(record)[0] == pytest.approx([0, 0.1, -0.2, 0.4])
    assert (len(record.codes), record.clipped) == (10_000, (2500, 2500))


def rtb_script(rate):
    own = [("STAT", "1", "1"), ("COUP", "DCL", "DCL"), ("SCAL", "0.1", "1.00E-01")]
    first, second = channels("CHAN{}:", *own, ("OFFS", "0", "0.00E+00"), ("POS", "0", "0.00E+00"))
    settings = [("PROB1:SET:ATT:MAN", "1", "1.0E+00"), *first, ("PROB2:SET:ATT:MAN", "1", "1.0E+00"), *second]
    settings += [("TIM:SCAL", "1e-06", "1.00E-06"), ("TRIG:A:MODE", "AUTO", "AUTO")]
    settings += [("FORM:DATA", "UINT,16", "UINT,16"), ("FORM:BORD", "LSBF", "LSBF")]
    replies = {"POIN": "10000", "XINC": "1.6E-09", "YINC": "2.0E-05", "YOR": "-6.0E-01"}
    selects = [[(f"CHAN{n}:DATA:{name}?", reply) for name, reply in replies.items()] for n in (1, 2)]
    script = [*hello("Rohde&Schwarz,RTB2004,1333.1005k04/1,02.300"), *RESET, "ACQ:POIN 10000"]
    script += [*sent_and_read_back(*settings), "SING", *DONE, "CHAN1:DATA:POIN MAX", "CHAN2:DATA:POIN MAX"]
    return [*script, *selects[0], *selects[1], ("ACQ:SRAT?", rate), NO_ERROR, *read_back(*settings)], selects


def test_rs_rtb():
    script, selects = rtb_script("6.25E+08")
    data = block(samples("<u2", 30_000, 35_000, 20_000, 55_000), 5) + b"\n"
    script += [
        "SING",
        *DONE,
        *selects[0],
        ("CHAN1:DATA?", data),
        *selects[1],
        ("CHAN2:DATA?", data),
        NO_ERROR,
    ]
    with dialogue("digitizer", "rs-rtb", script, **KEYS) as scope:
        assert scope.configure((0.3, 0.3)).range_v == pytest.approx((0.495, 0.495))
        record = scope.acquire()
    assert first_volts(record)[1] == pytest.approx([0, 0.1, -0.2, 0.5])
    assert (record.sample_rate_hz, record.clipped) == (625e6, (2500, 2500))


def test_a_thinned_rtb_record_is_refused():
    script = rtb_script("1.25E+09")[0]
    with pytest.raises(BenchFault, match="thinned"), dialogue("digitizer", "rs-rtb", script, **KEYS) as scope:
        scope.configure((0.3, 0.3))
