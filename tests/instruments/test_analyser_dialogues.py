"""The exact exchanges of the S21 analysers, the supplies and the relay board, and their faults."""

import contextlib
import struct

import numpy as np
import pytest
from pydantic import ValidationError

from polbench.instruments.errors import BenchFault, WrongInstrument
from polbench.instruments.link import Links
from polbench.instruments.sim import models
from polbench.instruments.sim.server import serve

from support.dialogue import DONE, NO_ERROR, byte_dialogue, dialogue, hello, read_back, sent_and_read_back
from support.scripted_instrument import block, make_options, open_driver
from support.stub_rig import StubRig

TWO_POINTS_HZ = np.array([126e6, 146e6])
ONE_TRACE = ["CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL"]
BUS = [("TRIG:SOUR", "BUS", "BUS"), ("INIT1:CONT", "1", "1")]
SWAPPED = ("FORM:BORD", "SWAP", "SWAP")
BINARY = block(np.array([1, 2, 3, -4], "<f8").tobytes(), 6) + b"\n"
MAKERS = {
    "CMT, M5180, 21000001, 21.3.1/2": (
        "OUTP:STAT",
        ["DISP:SPL 1", *ONE_TRACE, "SENS1:BWID 1000"],
        [*BUS, ("FORM:DATA", "ASC", "ASC")],
        ("CALC1:PAR1:DEF?", "S21"),
        ["TRIG:SING", *DONE, ("CALC1:SEL:DATA:SDAT?", "+1.0E+00,+2.0E+00,+3.0E+00,-4.0E+00")],
    ),
    "Agilent Technologies,E5071C,MY46100001,B.13.10": (
        "OUTP",
        ["DISP:SPL D1", *ONE_TRACE, "SENS1:BAND 1000"],
        [*BUS, ("FORM:DATA", "REAL", "REAL"), SWAPPED],
        ("CALC1:PAR1:DEF?", "S21"),
        ["TRIG:SING", *DONE, ("CALC1:DATA:SDAT?", BINARY)],
    ),
    "Rohde-Schwarz,ZNL3-2Port,1323001203100001,1.41": (
        "OUTP1",
        ["CALC1:PAR:SDEF 'Trc1','S21'", "CALC1:PAR:SEL 'Trc1'", "SENS1:BAND 1000"],
        [("INIT1:CONT", "0", "0"), ("FORM", "REAL,64", "REAL,64"), SWAPPED],
        ("CALC1:PAR:CAT?", "'Trc1,S21'"),
        ["INIT1:IMM", *DONE, ("CALC1:DATA? SDAT", BINARY)],
    ),
}


@contextlib.contextmanager
def served(model, role, name, **keys):
    with serve(model) as server, Links() as links:
        yield server, open_driver(links, role, name, address=server.address, **keys)


def rig_with_a_delay():
    rig = StubRig()
    rig.ratio = lambda frequency_hz: 0.5 * np.exp(-2j * np.pi * frequency_hz * 30e-9)
    return rig


@pytest.mark.parametrize("identity", MAKERS)
def test_scpi_vna(identity):
    output, set_up, own, trace, sweep = MAKERS[identity]
    off, on = (output, "0", "0"), (output, "1", "1")
    settings = [
        *own,
        ("SENS1:SWE:TYPE", "LIN", "LIN"),
        ("SENS1:AVER", "0", "0"),
        ("SENS1:CORR:STAT", "0", "0"),
        ("SENS1:SWE:POIN", "2", "+2"),
        ("SENS1:FREQ:STAR", "126000000", "+1.26E+008"),
        ("SENS1:FREQ:STOP", "146000000", "+1.46E+008"),
        ("SOUR1:POW", "-20", "-2.0E+001"),
    ]
    script = [*hello(identity), *sent_and_read_back(off), *set_up, *sent_and_read_back(*settings), trace]
    script += [*sent_and_read_back(on), *sweep, *read_back(on, *settings), trace, *sent_and_read_back(off)]
    with dialogue("voltmeter", "scpi-vna", script) as analyser:
        assert analyser.sweep_ratio(TWO_POINTS_HZ, -20).tolist() == [1 + 2j, 3 - 4j]


def test_a_trace_that_would_drive_port_2_is_refused_before_the_source_comes_on():
    rig = StubRig()
    with served(models.RohdeSchwarzZnb(rig), "voltmeter", "scpi-vna") as (_, analyser):
        analyser.write("CALC1:PAR:SDEF 'Trc2','S22'")
        analyser.wait_for_completion()
        rig.calls.clear()
        with pytest.raises(BenchFault, match="Trc2,S22', not S21 alone"):
            analyser.sweep_ratio(TWO_POINTS_HZ, -20)
    assert {call[2] for call in rig.calls} == {None}


class EarlyV2(models.NanoVnaV2):
    firmware = (1, 1)


@pytest.mark.parametrize(
    ("model", "name", "points"),
    [
        (models.CopperMountain, "scpi-vna", 201),
        (models.NanoVna, "nanovna", 203),
        (models.NanoVnaV2, "nanovna-v2", 203),
        (EarlyV2, "nanovna-v2", 3),
    ],
)
def test_a_long_sweep_is_taken_in_parts_and_without_the_users_correction(model, name, points):
    rig, frequency_hz = rig_with_a_delay(), np.linspace(100e6, 171e6, points)
    with served(model(rig), "voltmeter", name) as (server, analyser):
        if name == "scpi-vna":
            server.model.put("corrected", True)
        assert analyser.sweep_ratio(frequency_hz, 0) == pytest.approx(rig.ratio(frequency_hz), rel=2e-5)


def shell(command, *lines):
    return f"{command}\r".encode(), "\r\n".join([command, *lines, "ch> "]).encode()


PARK = shell("scan 50000 50001 2 61", "50000 0.0 0.0 ", "50001 0.0 0.0 ")
SHELL_OPENS = [(b"\r", b"\r\nch> \r\nNanoVNA Shell\r\nch> "), shell("version", "1.2.52"), PARK]
SCAN = "scan 126000000 146000000 2 61"


def test_nanovna_passes_over_its_greeting():
    script = [*SHELL_OPENS, shell(SCAN, "126000000 0.5 -0.25 ", "146000000 -0.001 2.0 "), PARK]
    with byte_dialogue("voltmeter", "nanovna", script) as analyser:
        assert analyser.identity.firmware == "1.2.52"
        assert analyser.sweep_ratio(TWO_POINTS_HZ, 0).tolist() == [0.5 - 0.25j, -0.001 + 2j]


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ((), "firmware is 0.7.1 or later"),
        (("frequency range is invalid",), "frequency range is invalid"),
        (("126000000 0.5 0.1", "136000000 0.5 0.1"), "a frequency in Hz reads back as 136000000"),
        (("126000000 0.5 0.1", "146000000 nan 0.1"), "garbled"),
        (("126000000 0.5 0.1", "146000000 0.\xb5 0.1"), "garbled"),
    ],
)
def test_a_scan_that_is_not_what_was_asked_for(lines, complaint):
    with (
        byte_dialogue("voltmeter", "nanovna", [*SHELL_OPENS, shell(SCAN, *lines)]) as analyser,
        pytest.raises(BenchFault, match=complaint),
    ):
        analyser.sweep_ratio(TWO_POINTS_HZ, 0)


def v2_sweep(start_hz, step_hz, *points, reads_back_hz=None):
    """Each point is its index, its forward wave and its transmitted wave."""
    start, step = start_hz.to_bytes(8, "little"), step_hz.to_bytes(8, "little")
    request = b"\x23\x00" + start + b"\x23\x10" + step + bytes.fromhex("21200200 21220100 203000 183002")
    data = b"".join(
        struct.pack("<6iH6x", int(a.real), int(a.imag), 7, 7, int(b.real), int(b.imag), index)
        for index, a, b in points
    )
    registers = (reads_back_hz or start_hz).to_bytes(8, "little") + step + b"\x02\x00"
    return [(request, data), (bytes.fromhex("1200 1204 1210 1214 1120"), registers)]


V2_PARK = v2_sweep(49_999, 1, (0, 1, 0), (1, 1, 0))
V2_OPENS = [(bytes(8) + b"\r", b"2"), (bytes.fromhex("10f0 10f2 10f3 10f4"), b"\2\3\1\4"), *V2_PARK]


def test_nanovna_v2_places_points_by_their_index():
    script = [*V2_OPENS, *v2_sweep(126_000_000, 20_000_000, (1, 1000j, 250), (0, -2000, 1000)), *V2_PARK]
    with byte_dialogue("voltmeter", "nanovna-v2", script) as analyser:
        assert analyser.identity.firmware == "1.4"
        assert analyser.sweep_ratio(TWO_POINTS_HZ, 0).tolist() == [-0.5, -0.25j]


@pytest.mark.parametrize(
    ("points", "reads_back_hz", "complaint"),
    [
        (((1, 9, 1), (1, 9, 1)), None, "points missing"),
        (((0, 0, 1), (1, 9, 1)), None, "reference reads zero"),
        (((0, 9, 1), (1, 9, 1)), 100_000_000, "start, step and points reads back"),
    ],
)
def test_a_v2_sweep_that_is_not_what_was_asked_for(points, reads_back_hz, complaint):
    script = [*V2_OPENS, *v2_sweep(126_000_000, 20_000_000, *points, reads_back_hz=reads_back_hz)]
    with (
        byte_dialogue("voltmeter", "nanovna-v2", script) as analyser,
        pytest.raises(BenchFault, match=complaint),
    ):
        analyser.sweep_ratio(TWO_POINTS_HZ, 0)


@pytest.mark.parametrize(
    ("model", "name", "right"),
    [(models.NanoVna, "nanovna-v2", "nanovna"), (EarlyV2, "nanovna", "nanovna-v2")],
)
def test_the_other_family_of_nanovna_is_named(model, name, right):
    with (
        pytest.raises(WrongInstrument, match=rf"whose driver is {right}\."),
        served(model(StubRig()), "voltmeter", name),
    ):
        pass


def test_a_nanovna_has_no_range_of_power():
    with pytest.raises(ValidationError, match="one level"):
        make_options("voltmeter", "nanovna", address="unused", min_power="-50 dBm")


def test_rigol_dp800_confirms_its_channel_before_it_sets_a_voltage():
    no_error = ("SYST:ERR?", '0,"No error"')
    select = [":INST:NSEL 2", no_error, (":INST:NSEL?", "2")]
    script = [*hello("RIGOL TECHNOLOGIES,DP832,DP8C1,00.01.14"), *select]
    script += [":SOUR:VOLT 28", (":SOUR:VOLT?", "28.000"), ":SOUR:CURR 0.1", (":SOUR:CURR?", "0.100")]
    script += [":OUTP:STAT CH2,ON", no_error, *select, (":OUTP:STAT?", "ON")]
    script += [(":MEAS:VOLT:DC?", "12.1000"), (":MEAS:VOLT:DC?", "27.9950")]
    script += [":INST:NSEL 2", NO_ERROR, (":INST:NSEL?", "1"), ":OUTP:STAT CH2,OFF"]
    with dialogue("noise_source", "rigol-dp800", script, channel="2") as source:
        source.set_on(True)
        with pytest.raises(BenchFault, match="NSEL reads back"):
            source.set_on(True)
        with pytest.raises(BenchFault, match="can no longer be used"):
            source.make_safe()


def test_siglent_spd_reads_its_own_status_bit():
    script = [("*IDN?", "Siglent Technologies,SPD3303X-E,SPD3X1,1.01.01.02.05,V3.0")]
    script += ["CH2:VOLT 28", ("CH2:VOLT?", "28.00"), "CH2:CURR 0.1", ("CH2:CURR?", "0.10")]
    script += ["OUTP CH2,ON", ("SYST:STAT?", "0x24"), ("MEAS:VOLT? CH2", "28.01")]
    script += ["OUTP CH2,OFF", ("SYST:STAT?", "0x14"), ("MEAS:VOLT? CH2", "9.20"), ("MEAS:VOLT? CH2", "0.40")]
    with dialogue("noise_source", "siglent-spd", script, channel="2") as source:
        source.set_on(True)
        source.make_safe()
    with (
        pytest.raises(WrongInstrument, match="no channel 2"),
        dialogue("noise_source", "siglent-spd", [("*IDN?", "Siglent,SPD1305X,1,2")], channel="2"),
    ):
        pass


ON, OFF = (bytes.fromhex("a00201a3"), None), (bytes.fromhex("a00200a2"), None)


@pytest.mark.parametrize(
    ("on", "off"), [(b"\0\1", b"\1\0"), (b"CH1:OFF\r\nCH2: ON\r\n", b"CH1: ON\r\nCH2:OFF\r\n")]
)
def test_serial_relay_reads_either_kind_of_status(on, off):
    script = [ON, (b"\xff", on), OFF, (b"\xff", off), ON, (b"\xff", off), OFF]
    with byte_dialogue("noise_source", "serial-relay", script, relay="2") as source:
        source.set_on(True)
        source.set_on(False)
        with pytest.raises(BenchFault, match="relay reads back as False"):
            source.set_on(True)
        with pytest.raises(BenchFault, match="can no longer be used"):
            source.make_safe()


def test_a_silent_relay_board_is_used_only_if_the_bench_file_says_so():
    with byte_dialogue("noise_source", "serial-relay", [OFF, ON], relay="2", read_back="no") as source:
        source.set_on(True)
        assert source.is_on()
    for reply, complaint in ((None, "add `read_back: no`"), (b"\1", "no relay 2"), (b"ch> ", "garbled")):
        keys = {"relay": "2", "timeout": "5 s" if reply else "50 ms"}
        with (
            byte_dialogue("noise_source", "serial-relay", [(b"\xff", reply)], **keys) as source,
            pytest.raises(BenchFault, match=complaint),
        ):
            source.is_on()
