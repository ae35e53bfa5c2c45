"""The link against a real local server, since timeouts and framing do not show on a mock."""

import contextlib
import io
import logging
import re
import socket
import threading
import time

import numpy as np
import pytest
from pyvisa_py.tcpip import TCPIPSocketSession

from polbench.formats import InputError
from polbench.instruments.errors import BenchFault
from polbench.instruments.link import Links

from support.scripted_instrument import ScriptedInstrument, block, open_driver


@contextlib.contextmanager
def linked(script, timeout_s=5.0, trace=None):
    with ScriptedInstrument(script) as server, Links(trace=trace) as links:
        yield links.open("meter", server.address, timeout_s)


def calls_of(monkeypatch, owner, method):
    """A list that gains the arguments of each call of a method, the object first."""
    calls, original = [], getattr(owner, method)

    def spy(*arguments):
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, method, spy)
    return calls


def hang_up(client):
    client.shutdown(socket.SHUT_RDWR)


def test_a_late_reply_never_answers_the_next_query():
    timed_out, sent = threading.Event(), threading.Event()

    def late(client):
        timed_out.wait(5)
        client.sendall(b"1\n")
        sent.set()

    with linked([("A?", late)], timeout_s=0.05) as link:
        with pytest.raises(
            BenchFault, match=r"meter at TCPIP::127.*no reply to 'A\?' within 0.05 s.*timeout"
        ):
            link.ask("A?")
        timed_out.set()
        assert sent.wait(5)
        for use in (lambda: link.ask("B?"), link.read, lambda: link.write("C")):
            with pytest.raises(BenchFault, match="can no longer be used"):
                use()


def test_a_dropped_connection_is_reported_as_lost_and_does_not_run_into_the_timeout():
    with linked([("A?", hang_up)], timeout_s=20) as link, pytest.raises(BenchFault) as raised:
        link.ask("A?")
    assert "connection was lost (the instrument closed the connection)" in str(raised.value)


def test_a_write_to_an_instrument_that_hung_up_fails():
    gone = threading.Event()
    with linked([("A", lambda client: (hang_up(client), gone.set()))]) as link:
        link.write("A")
        assert gone.wait(5)
        with pytest.raises(BenchFault, match="connection was lost"):
            link.write("B")


def test_a_trickle_of_bytes_does_not_stretch_the_timeout():
    """The line does end, so a link that waited afresh after each byte would return it."""

    def trickle(client):
        for _ in range(500):
            client.sendall(b"1")
            time.sleep(0.002)
        client.sendall(b"\n")

    with linked([("A?", trickle)], timeout_s=0.1) as link, pytest.raises(BenchFault, match="no reply"):
        link.ask("A?")


@pytest.mark.parametrize("reply", [b"1.\xb50\n", b"1\x002\n", b"\n" * 9, b"7" * 5000])
def test_garbled_and_endless_lines(reply):
    with linked([("A?", reply)]) as link, pytest.raises(BenchFault, match="garbled"):
        link.ask("A?")


def test_a_block_is_read_by_its_count_and_lines_follow_it():
    payload = bytes(range(256)) * 9000  # several chunks, with line feeds in them
    with linked([("D?", block(payload) + b"\n"), ("A?", "next")]) as link:
        assert link.ask_block("D?", len(payload)) == payload
        assert link.ask("A?") == "next"


@pytest.mark.parametrize("end", [b"", b"\r\n"])
def test_a_block_whose_line_end_is_optional(end):
    reply = block(b"\nab\r", 1) + end
    with linked([("D?", reply), ("D?", reply), ("A?", "next")]) as link:
        assert [link.ask_block("D?", 4, terminated=False) for _ in range(2)] == [b"\nab\r"] * 2
        assert link.ask("A?") == "next"


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"#210abc", "cut short"),
        (lambda client: (client.sendall(b"#210abc"), hang_up(client)), "cut short.*closed"),
        (b"#9999999999", "announced 999999999 bytes"),
        (b"#10\n", "announced 0 bytes"),
        (b"#210abcdefghijkl\n", "does not end"),
        (b"#0abcdefghij\n", "garbled"),
        (b"#2x0abcdefghij\n", "garbled"),
        (b"{1,2,3}\n", "garbled"),
    ],
)
def test_bad_blocks(reply, message):
    with linked([("D?", reply)], timeout_s=0.3) as link:
        with pytest.raises(BenchFault, match=message):
            link.ask_block("D?", 10)
        with pytest.raises(BenchFault, match="can no longer be used"):
            link.ask("A?")


def test_a_large_block_is_read_in_a_few_large_pieces(monkeypatch):
    """pyvisa's own block read stops at each line feed, of which this noise holds 16e6 / 256 = 62,500."""
    payload = np.random.default_rng(0).bytes(16_000_000)
    reads = calls_of(monkeypatch, TCPIPSocketSession, "read")
    receives = calls_of(monkeypatch, socket.socket, "recv")
    with linked([("D?", block(payload) + b"\n")]) as link:
        assert link.ask_block("D?", len(payload)) == payload
    assert 0 < len(reads) < 100
    assert max(size for _, size, *_ in receives) >= 2**20


def test_a_write_and_a_query_do_not_wait_for_a_delayed_acknowledgement(monkeypatch):
    """Without TCP_NODELAY each pair takes 40 ms."""
    receives = calls_of(monkeypatch, socket.socket, "recv")
    with linked(["A", ("B?", "1")]) as link:
        link.write("A")
        link.ask("B?")
        (ours,) = {call[0] for call in receives}
        assert ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_refused_port():
    with socket.socket() as bound, Links() as links:
        bound.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        with pytest.raises(BenchFault, match=f"meter at {address}: cannot connect.*cable"):
            links.open("meter", address, 0.5)


def test_a_missing_back_end_or_a_bad_address():
    with Links("@absent") as links, pytest.raises(BenchFault, match=r"cannot connect.*absent.*VISA library"):
        links.open("meter", "no address", 1)
    with Links() as links, pytest.raises(BenchFault, match=r"cannot connect.*Check the address"):
        links.open("meter", "no address", 1)


def test_roles_at_one_address_share_a_connection_its_memory_and_its_failure():
    with ScriptedInstrument(["A", ("B?", b"\xff\n"), "OFF"]) as server, Links() as links:
        first = links.open("first", server.address, 5)
        second = links.open("second", server.address.replace("TCPIP", "TCPIP0"), 5)
        assert first.memory is second.memory
        first.write("A")
        first.write_if_failed("not sent")
        with pytest.raises(BenchFault, match="second at"):
            second.ask("B?")
        with pytest.raises(BenchFault, match=r"first at.*can no longer be used"):
            first.write("C")
        first.write_if_failed("OFF")


def test_closing_twice_and_use_after_closing():
    with ScriptedInstrument([]) as server:
        links = Links()
        link = links.open("meter", server.address, 5)
        links.close()
        links.close()
        with pytest.raises(BenchFault, match="closed"):
            link.write("A")


def test_an_interrupted_exchange_ends_the_link():
    class Interrupting(io.StringIO):
        def write(self, text):
            if " < " in text:
                raise KeyboardInterrupt
            return len(text)

    with linked([("A?", "1")], trace=Interrupting()) as link:
        with pytest.raises(KeyboardInterrupt):
            link.ask("A?")
        with pytest.raises(BenchFault, match="interrupted"):
            link.ask("B?")


def test_two_commands_cannot_hide_in_one():
    with linked([]) as link, pytest.raises(BenchFault, match="not one line"):
        link.write("A\nOUTP ON")


def test_the_trace():
    trace = io.StringIO()
    with linked([("A?", "1.5"), ("D?", b"#13xyz\n"), ("B?", b"\xb5\n")], trace=trace) as link:
        link.ask("A?")
        link.ask_block("D?", 3)
        with pytest.raises(BenchFault):
            link.ask("B?")
    pattern = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z meter at TCPIP\S+ (.*)"
    lines = [re.fullmatch(pattern, line)[1] for line in trace.getvalue().splitlines()]
    assert lines[:6] == ["> A?", "< 1.5", "> D?", "< [block of 3 bytes]", "> B?", r"< \xb5"]
    assert lines[6].startswith("! its reply to 'B?' is garbled")


def test_a_trace_that_cannot_be_written_does_not_stop_the_bench(caplog):
    trace = io.StringIO()
    trace.close()
    with linked([("A?", "1")], trace=trace) as link:
        assert link.ask("A?") == "1"
    assert "trace stops" in caplog.text


@pytest.mark.parametrize("reply", ["1", "0", "PWD=opensesame;", None])
def test_a_password_reaches_no_trace_log_or_message(reply, monkeypatch, caplog):
    monkeypatch.setenv("SWITCH_PASSWORD", "opensesame")
    caplog.set_level(logging.DEBUG)
    script = [("PWD=opensesame;", reply)]
    if reply == "1":
        script += [("MN?", "MN=RC-1SPDT-A18"), ("SN?", "SN=1"), ("FIRMWARE?", "E9")]
    trace, message = io.StringIO(), ""
    keys = {"model": "RC-1SPDT-A18", "password_env": "SWITCH_PASSWORD", "timeout": "0.3 s"}
    with ScriptedInstrument(script, "\r\n") as server, Links(trace=trace) as links:
        try:
            open_driver(links, "switches", "minicircuits-rc", address=server.address, **keys)
        except BenchFault as fault:
            message = str(fault)
    assert ("password" in message) == (reply != "1")
    assert "> [password]" in trace.getvalue()
    assert "opensesame" not in trace.getvalue() + message + caplog.text


def test_a_password_put_in_place_of_its_variable_is_not_shown():
    keys = {"model": "RC-1SPDT-A18", "password_env": "opensesame"}
    with ScriptedInstrument([]) as server, Links() as links, pytest.raises(InputError) as raised:
        open_driver(links, "switches", "minicircuits-rc", address=server.address, **keys)
    assert "password_env" in str(raised.value)
    assert "opensesame" not in str(raised.value)
