"""Loopback servers that put simulated instruments behind VXI-11, HiSLIP and a Prologix adapter.

They follow the VXI-11 and IVI-6.1 specifications and the adapter's manual, and share no code with the link.
"""

import contextlib
import re
import socket
import struct
import threading
import time

from polbench.instruments.sim.models.base import Session


class Talker:
    """A model as an IEEE 488.2 device, which holds its reply until it is read.

    `errors` gains what such a device would put in its queue. `slow` has the seconds that a query takes.
    """

    def __init__(self, model, ends_blocks=True):
        self.model, self.ends_blocks = model, ends_blocks
        self.heard, self.errors, self.slow = [], [], {}
        self.clear()

    def clear(self):
        self.output, self._ready_at = b"", 0.0

    def listen(self, message):
        self.heard.append(message)
        if self.output:
            self.errors.append("query interrupted")
        text = message.decode("latin-1").strip()
        with self.model.lock:
            reply = self.model.respond(text, Session())
        end = self.model.terminator if reply and (self.ends_blocks or not reply.is_block) else b""
        self.output = reply.data + end if reply else b""
        self._ready_at = time.monotonic() + self.slow.get(text, 0)

    def talk(self, most, wait_s):
        """Up to `most` bytes, or None if there are none within `wait_s`. END goes with the last of all."""
        if not self.output:
            self.errors.append("query unterminated")
        busy_s = self._ready_at - time.monotonic() if self.output else float("inf")
        time.sleep(max(0, min(busy_s, wait_s)))
        if busy_s > wait_s:
            return None
        data, self.output = self.output[:most], self.output[most:]
        return data


class _FrontEnd(contextlib.AbstractContextManager):
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.clients = []
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __exit__(self, *_):
        self._closing = True
        socket.create_connection(("127.0.0.1", self.port)).close()
        self._acceptor.join()
        self._listener.close()
        self.hang_up()

    def hang_up(self):
        for client in self.clients:
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        while not self._closing:
            self.clients.append(self._listener.accept()[0])
            threading.Thread(target=self._attend, args=(self.clients[-1],), daemon=True).start()

    def _attend(self, client):
        with client, client.makefile("rb") as stream, contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(stream, client.sendall)


def _words(*numbers):
    return struct.pack(f">{len(numbers)}I", *numbers)


class Vxi11(_FrontEnd):
    """The core channel of a LAN gateway. Like some instruments, it fails a read whose timeout is 0."""

    CREATE_LINK, WRITE, READ, CLEAR = 10, 11, 12, 15
    IO_TIMEOUT, TERMCHAR_SET = 15, 0x80

    def __init__(self, talkers, largest_call=1 << 20, call_s=0.0):
        self._talkers, self._largest_call, self._call_s = talkers, largest_call, call_s
        super().__init__()

    def keys(self, number):
        return {"address": f"TCPIP::127.0.0.1,{self.port}::gpib0,{number}::INSTR"}

    def serve(self, stream, send):
        while mark := stream.read(4):
            call = stream.read(int.from_bytes(mark) & 0x7FFF_FFFF)
            # Six words, then two empty credentials of two words each.
            reply = call[:4] + _words(1, 0, 0, 0, 0) + self._carry_out(int.from_bytes(call[20:24]), call[40:])
            send(_words(0x8000_0000 | len(reply)) + reply)

    def _carry_out(self, procedure, arguments):
        words = struct.unpack(">6I", arguments[:24].ljust(24, b"\0"))
        if procedure == self.CREATE_LINK:  # the link's number is the GPIB address
            return _words(0, int(arguments[16 : 16 + words[3]].split(b",")[1]), 0, self._largest_call)
        talker = self._talkers[words[0]]
        if procedure == self.WRITE:
            talker.listen(arguments[20 : 20 + words[4]])
            return _words(0, words[4])
        if procedure == self.READ:
            return self._read(talker, words[1], words[2], words[5] if words[4] & self.TERMCHAR_SET else None)
        if procedure == self.CLEAR:
            talker.clear()
        return _words(0)

    def _read(self, talker, wanted, timeout_ms, termchar):
        time.sleep(self._call_s)
        line = 0 if termchar is None else talker.output.find(termchar, 0, wanted) + 1
        data = talker.talk(line or wanted, timeout_ms / 1e3) if timeout_ms else None
        if data is None:
            return _words(self.IO_TIMEOUT, 0, 0)
        reason = (len(data) == wanted) + 2 * bool(line) + 4 * (not talker.output)
        return _words(0, reason, len(data)) + data + bytes(-len(data) % 4)


class HiSlip(_FrontEnd):
    """A server with a sub-address for each instrument, in synchronized mode."""

    HEADER = struct.Struct(">2sBBIQ")
    INITIALIZE, DATA, DATA_END, CLEAR_COMPLETE = 0, 6, 7, 8
    MESSAGE_SIZE, ASYNC_INITIALIZE, ASYNC_CLEAR = 15, 17, 19
    PACKET_BYTES = 20_000

    def __init__(self, talkers):
        self._talkers = talkers
        super().__init__()

    def keys(self, number):
        return {"address": f"TCPIP::127.0.0.1::hislip{number},{self.port}::INSTR"}

    def serve(self, stream, send):
        def answer(kind, parameter=0, payload=b""):
            send(self.HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        while header := stream.read(self.HEADER.size):
            _, kind, _, parameter, length = self.HEADER.unpack(header)
            payload = stream.read(length)
            if kind == self.INITIALIZE:
                number = int(payload.removeprefix(b"hislip"))
                talker = self._talkers[number]
                answer(kind + 1, 0x0100_0000 | number)
            elif kind == self.DATA_END:
                talker.listen(payload)
                while talker.output:
                    data = talker.talk(self.PACKET_BYTES, 10)
                    answer(self.DATA if talker.output else self.DATA_END, parameter, data)
            elif kind == self.ASYNC_CLEAR:
                answer(23)
            elif kind in (self.CLEAR_COMPLETE, self.MESSAGE_SIZE, self.ASYNC_INITIALIZE):
                answer(kind + 1, payload=payload)


class Prologix(_FrontEnd):
    """An adapter as another program left it: reading after each write, and saving every setting.

    It carries out one line at a time, so a read that waits holds up all that follows.
    """

    LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)

    def __init__(self, talkers, left_over=b""):
        self._talkers, self._left_over = talkers, left_over
        self.settings = {"mode": "0", "auto": "1", "eos": "0", "eoi": "0", "eot_enable": "1"}
        self.settings |= {"savecfg": "1", "read_tmo_ms": "20", "addr": "30"}
        self.eeprom_writes = 0
        super().__init__()
        self.address = f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    def keys(self, number):
        return {"address": f"GPIB0::{number}::INSTR", "prologix": self.address}

    def serve(self, stream, send):
        send(self._left_over)
        received = b""
        while more := stream.read1():
            received += more
            while line := self.LINE.match(received):
                received = received[line.end() :]
                if line[1].startswith(b"++"):
                    send(self._command(*line[1][2:].decode().partition(" ")[::2]))
                elif line[1]:
                    send(self._pass_on(line[1]))

    def _talker(self):
        addressed = {str(number): talker for number, talker in self._talkers.items()}
        return addressed.get(self.settings["addr"]) if self.settings["mode"] == "1" else None

    def _command(self, name, value):
        if name == "ver":
            return b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
        if name == "read":
            return self._read()
        if name == "clr" and self._talker():
            self._talker().clear()
        elif name in self.settings and value:
            self.settings[name] = value
            self.eeprom_writes += self.settings["savecfg"] == "1"
        elif name in self.settings:
            return self.settings[name].encode() + b"\r\n"
        return b""

    def _pass_on(self, line):
        data = re.sub(rb"\x1b(.)|\+", lambda found: found[1] or b"", line, flags=re.DOTALL)
        if self._talker():
            self._talker().listen(data + (b"\r\n", b"\r", b"\n", b"")[int(self.settings["eos"])])
        return self._read() if self.settings["auto"] == "1" else b""

    def _read(self):
        wait_s = int(self.settings["read_tmo_ms"]) / 1e3
        if self._talker() is None:
            time.sleep(wait_s)
            return b""
        data = self._talker().talk(1 << 30, wait_s)
        return data + b"*" * (self.settings["eot_enable"] == "1") if data else b""
