"""Serial ports, on a pseudo-terminal or pyserial's stand-in for one."""

import contextlib
import io
import sys

import pytest
import serial

from polbench.instruments.addresses import SerialSettings
from polbench.instruments.errors import BenchFault
from polbench.instruments.link import Links
from polbench.instruments.sim.models.base import Model, Reply
from polbench.instruments.sim.serial_cable import SerialCable
from polbench.instruments.sim.server import serve

from support.scripted_instrument import ScriptedInstrument, block, open_driver
from support.stub_rig import StubRig


class Packets(Model):
    """Takes packets of three bytes, and gives each back reversed. It ignores those that begin with 0."""

    speaks_text = False
    terminator = b""

    def power_on(self):
        pass

    def message_length(self, received):
        return 3 if len(received) >= 3 else 0

    def respond(self, message, session, *, refuse=False):
        return None if message[0] == "\0" else Reply(message[::-1].encode("latin-1"))


@contextlib.contextmanager
def packet_link(timeout_s=5.0, trace=None):
    with serve(Packets(StubRig())) as server, SerialCable(server.port) as cable, Links(trace=trace) as links:
        yield links.open("board", cable.address, timeout_s), cable


def test_raw_bytes_pass_unchanged_in_both_directions():
    trace = io.StringIO()
    with packet_link(trace=trace) as (link, _):
        link.write_bytes(b"\n \xa0\x11\r")
        assert link.read_bytes(3) == b"\xa0 \n"
        link.write_bytes(b"\x03> h")
        assert link.read_until(b"h >") == b"\x03\r\x11h >"
        link.write_bytes(b"\0ab")
        assert link.read_until_quiet(0.05) == b""
        link.write_bytes(b"abc")
        assert link.read_bytes(1) + link.read_until_quiet(0.05) == b"cba"
    assert "> 0a 20 a0 11 0d\n" in trace.getvalue()


def test_silence_names_the_ports_settings():
    with packet_link(timeout_s=0.1) as (link, _):
        link.write_bytes(b"\0ab")
        with pytest.raises(BenchFault, match=r"no reply to '00 61 62' within 0.1 s.*`baud`"):
            link.read_bytes(1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_an_unplugged_port_is_noticed_without_a_query():
    with packet_link() as (link, cable):
        cable.close()
        with pytest.raises(BenchFault, match="connection was lost"):
            link.check()


def test_a_virtual_port_can_be_opened_again_whatever_its_framing():
    with serve(Packets(StubRig())) as server, SerialCable(server.port) as cable:
        for _ in range(2):
            with Links() as links:
                link = links.open("board", cable.address, 5, serial=SerialSettings(57600, 7, "odd"))
                link.write_bytes(b"abc")
                assert link.read_bytes(3) == b"cba"


def test_a_port_that_does_not_exist(tmp_path):
    with Links() as links, pytest.raises(BenchFault, match=r"cannot connect.*port's name"):
        links.open("meter", f"ASRL{tmp_path / 'absent'}::INSTR", 1)


def test_clear_drops_an_old_reply_and_a_block_keeps_every_byte():
    payload = bytes(range(256)) * 40
    script = [("OLD?", b"first\nsecond\n"), ("D?", block(payload) + b"\n"), ("A?", "next")]
    with ScriptedInstrument(script) as server, SerialCable(server.port) as cable, Links() as links:
        link = links.open("meter", cable.address, 5)
        assert link.ask("OLD?") == "first"
        link.clear()
        assert link.ask_block("D?", len(payload)) == payload
        assert link.ask("A?") == "next"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (9600, 8, "N", 1)),
        ({"baud": "1200", "data_bits": "7", "parity": "Even", "stop_bits": "2"}, (1200, 7, "E", 2)),
    ],
)
def test_the_bench_files_settings_reach_the_port(keys, expected, monkeypatch):
    """On pyserial's own loop, since a pseudo-terminal has no parity."""
    ports, original = [], serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: ports.append(original(*a, **k)) or ports[0])
    with Links() as links:
        open_driver(links, "noise_source", "commands", address="ASRLloop://::INSTR", on="1", off="0", **keys)
        (port,) = ports
        assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == expected
        assert port.read(2) == b"0\n"
