"""Talks to a simulated instrument over a bare socket, with none of the product's link or drivers."""

import contextlib
import socket

from polbench.instruments.sim.server import serve


class RawClient(contextlib.AbstractContextManager):
    def __init__(self, server):
        self.server = server
        self.socket = socket.create_connection(("127.0.0.1", server.port), timeout=10)
        self.file = self.socket.makefile("rb")

    def __exit__(self, *_):
        self.file.close()
        self.socket.close()

    def send(self, message):
        self.socket.sendall(message.encode() + b"\n")

    def line(self, message):
        self.send(message)
        return self.file.readline()

    def ask(self, message):
        return self.line(message).decode().strip()

    def numbers(self, message):
        return [float(field) for field in self.ask(message).replace(";", ",").split(",")]

    def error(self, message):
        """The code that a message leaves in the error queue. Any reply to it would fail this."""
        self.send(message)
        return int(self.ask("SYST:ERR?").split(",")[0])

    def block(self, message):
        self.send(message)
        mark, digits = self.file.read(2).decode()
        assert mark == "#"
        payload = self.file.read(int(self.file.read(int(digits))))
        assert self.file.readline() in (b"\n", b"\r\n")
        return payload


@contextlib.contextmanager
def talk_to(model, **options):
    with serve(model, **options) as server, RawClient(server) as client:
        yield client
