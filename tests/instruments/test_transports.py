"""The link over VXI-11, HiSLIP and a Prologix adapter, and its choice of VISA library."""

import contextlib
import socket
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
from pyvisa_py.tcpip import TCPIPSocketSession

from polbench.instruments.errors import BenchFault
from polbench.instruments.link import Links
from polbench.instruments.sim.models.base import Model, Reply
from polbench.instruments.sim.serial_cable import SerialCable

from support.front_ends import HiSlip, Prologix, Talker, Vxi11
from support.scripted_instrument import ScriptedInstrument, block
from support.stub_rig import StubRig

NOISE = np.random.default_rng(0).bytes(250_000)


class Parrot(Model):
    """`DATA? n` gives n bytes of noise and then a line feed, as a block. Another query gives its own text."""

    def power_on(self):
        pass

    def respond(self, message, session, *, refuse=False):
        if message.startswith("DATA? "):
            return Reply(block(NOISE[: int(message[6:])] + b"\n"), is_block=True)
        return Reply(message[:-1].encode()) if message.endswith("?") else None


def parrot(**options):
    return Talker(Parrot(StubRig()), **options)


def link_to(links, front_end, number, timeout_s=5.0):
    keys = front_end.keys(number)
    return links.open(f"unit {number}", keys["address"], timeout_s, prologix=keys.get("prologix"))


@pytest.mark.parametrize("ends_blocks", [True, False])
@pytest.mark.parametrize("kind", [Vxi11, HiSlip, Prologix])
def test_a_block_is_read_to_its_end_and_no_further(kind, ends_blocks):
    talker = parrot(ends_blocks=ends_blocks)
    with kind({8: talker}) as front_end, Links() as links:
        link = link_to(links, front_end, 8)
        link.clear()
        for size in (40_000, 0, 5):
            assert link.ask_block(f"DATA? {size}", size + 1) == NOISE[:size] + b"\n"
        assert link.ask("next?") == "next"
    assert talker.errors == []


def test_a_long_vxi11_block_in_small_calls_keeps_its_timeout():
    """In one read, 167 calls of 1 ms would take 1 + 2 + … + 167 = 14,000 ms off the timeout."""
    with Vxi11({8: parrot()}, largest_call=1500, call_s=0.001) as gateway, Links() as links:
        assert link_to(links, gateway, 8).ask_block("DATA? 250000", 250_001)[:-1] == NOISE


def test_instruments_share_one_connection_to_an_adapter_and_get_their_own_bytes():
    talkers = {8: parrot(), "9 98": parrot(), 28: parrot()}
    with Prologix(talkers, left_over=b"1\n1\n1\n+1.3") as adapter, Links() as links:
        meter, listener = link_to(links, adapter, 8), link_to(links, adapter, 28)
        module = link_to(links, adapter, "9::2")
        meter.write("first?")
        listener.write("++rst +1E+3")
        assert talkers[28].heard == [b"++rst +1E+3\n"]  # passed on by the time that `write` returns
        assert module.ask("second?") == "second"
        assert meter.read() == "first"
        listener.write_bytes(b"\r\n\x1b+")
        assert len(adapter.clients) == 1
    assert talkers[28].heard[1:] == [b"\r\n\x1b+"]
    assert [talker.errors for talker in talkers.values()] == [[], [], []]
    assert adapter.eeprom_writes == 0


def test_a_reply_slower_than_the_adapters_own_timeout_is_asked_for_again():
    talker = parrot()
    talker.slow["averaged?"] = 0.9
    with Prologix({8: talker}) as adapter, Links() as links:
        link = link_to(links, adapter, 8, timeout_s=0.4)
        assert link.ask("averaged?", extra_s=10) == "averaged"
        assert int(adapter.settings["read_tmo_ms"]) == 400
    assert talker.errors == []


def test_one_instruments_late_reply_neither_answers_nor_fails_another_on_the_bus():
    talkers = {8: parrot(), 19: parrot()}
    talkers[8].slow["late?"] = 1.0
    with Prologix(talkers) as adapter, Links() as links:
        generator, meter = link_to(links, adapter, 19), link_to(links, adapter, 8, timeout_s=0.2)
        with pytest.raises(BenchFault, match="unit 8 at GPIB0::8::INSTR: no reply"):
            meter.ask("late?")
        assert generator.ask("off?") == "off"
    assert talkers[8].output == b""  # the late reply did reach the computer


def test_an_adapter_that_hangs_up_fails_even_a_write_to_a_listener():
    with Prologix({28: parrot()}) as adapter, Links() as links:
        link = link_to(links, adapter, 28)
        adapter.hang_up()
        with pytest.raises(BenchFault, match="connection was lost"):
            link.write("B9")


def test_an_adapter_on_a_serial_port_survives_reopening_during_a_read():
    talker = parrot()
    talker.slow["late?"] = 0.8
    with Prologix({8: talker, 9: parrot()}) as adapter, SerialCable(adapter.port) as cable:
        adapter.address = cable.address
        with Links() as links, pytest.raises(BenchFault, match="no reply"):
            link_to(links, adapter, 9)
            link_to(links, adapter, 8, timeout_s=0.2).ask("late?")
        with Links() as links:
            assert link_to(links, adapter, 8).ask("new?") == "new"


def test_an_adapter_that_cannot_be_reached_is_named():
    with socket.socket() as bound, Links() as links:
        bound.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        for number in (8, 8, 19):
            with pytest.raises(
                BenchFault, match=rf"::{number}::INSTR: cannot connect \(adapter at {address}"
            ):
                links.open("meter", f"GPIB0::{number}::INSTR", 0.5, prologix=address)


def test_a_host_that_never_answers(monkeypatch):
    def never(session):
        session.interface = socket.socket()
        return pyvisa.constants.StatusCode.error_timeout

    monkeypatch.setattr(TCPIPSocketSession, "_connect", never)
    with Links() as links, pytest.raises(BenchFault, match=r"cannot connect \(no answer within 2 s\)"):
        links.open("meter", "TCPIP::127.0.0.1::1::SOCKET", 2)


@pytest.fixture
def libraries(monkeypatch):
    """Stands in for every VISA library. One is `installed`, and may `reach` the instrument."""
    state = SimpleNamespace(installed={"@py", "@ivi", "visa64.dll"}, reach=set(), tried=[], pieces=[])

    def manager(library):
        def open_resource(address, **_):
            if library not in state.reach:
                raise ValueError(f"{library} finds nothing")
            ignored = dict.fromkeys(("write_raw", "set_visa_attribute", "close"), lambda *_: None)
            return SimpleNamespace(session=1, read_bytes=lambda *_, **__: state.pieces.pop(0), **ignored)

        state.tried.append(library)
        if library not in state.installed:
            raise OSError("Could not open VISA library")
        return SimpleNamespace(open_resource=open_resource, visalib=None)

    monkeypatch.setattr(pyvisa, "ResourceManager", manager)
    return state


GPIB, USB = "GPIB0::8::INSTR", "USB0::0x0957::0x1796::MY1::INSTR"


@pytest.mark.parametrize(
    ("address", "named", "reach", "tried"),
    [
        (GPIB, "", {"@ivi", "@py"}, ["@ivi"]),
        (USB, "", {"@ivi", "@py"}, ["@ivi"]),
        (USB, "", {"@py"}, ["@ivi", "@py"]),
        (GPIB, "@py", {"@ivi", "@py"}, ["@py"]),
        (GPIB, "visa64.dll", {"visa64.dll"}, ["visa64.dll"]),
        ("TCPIP::127.0.0.1::INSTR", "", {"@ivi", "@py"}, ["@py"]),
        ("TCPIP::127.0.0.1::INSTR", "@ivi", {"@ivi", "@py"}, ["@ivi"]),
        ("TCPIP::127.0.0.1::1::SOCKET", "@ivi", {"@ivi", "@py"}, ["@py"]),
        ("ASRL3::INSTR", "@ivi", {"@ivi", "@py"}, ["@ivi"]),
    ],
)
def test_which_library_opens_an_address(libraries, address, named, reach, tried):
    libraries.reach = reach
    with Links(named) as links:
        links.open("meter", address, 1)
    assert libraries.tried == tried


def test_a_gpib_failure_says_whether_a_vendors_library_was_found(libraries):
    with Links() as links, pytest.raises(BenchFault, match=r"library says: @ivi finds nothing.*power"):
        links.open("meter", GPIB, 1)
    libraries.installed = {"@py"}
    advice = r'no vendor.s VISA library was found.*`prologix`.*linux-gpib.*`visa_library: "@ivi"`'
    with Links() as links, pytest.raises(BenchFault, match=advice):
        links.open("meter", GPIB, 1)


def test_a_usb_read_that_returns_more_than_was_asked_for_loses_nothing(libraries):
    libraries.reach, libraries.pieces = {"@py"}, [b"#210abcd", b"efghij\n", b"next\n"]
    with Links("@py") as links:
        link = links.open("scope", USB, 1)
        assert link.ask_block("D?", 10) == b"abcdefghij"
        assert link.ask("A?") == "next"


@pytest.mark.parametrize("lost_byte", [False, True])
def test_a_socket_block_needs_no_line_end_unless_earlier_blocks_had_one(lost_byte):
    replies = [b"#14abcd\n", b"#14abd\n"] if lost_byte else [b"#14abcd", b"#14abcd"]
    with ScriptedInstrument([("D?", reply) for reply in replies]) as server, Links() as links:
        link = links.open("scope", server.address, 0.5)
        assert link.ask_block("D?", 4) == b"abcd"
        with pytest.raises(BenchFault, match="cut short") if lost_byte else contextlib.nullcontext():
            assert link.ask_block("D?", 4) == b"abcd"
