"""Puts a simulated instrument on a loopback TCP port."""

import contextlib
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator
from typing import Self

from .models.base import Model, Reply, Session
from .wire_faults import Injector, WireFaults

_HOST = "127.0.0.1"
_LONGEST_MESSAGE = 1 << 16
_RESET_ON_CLOSE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Server:
    """One instrument, open to any number of clients. Made by `serve`."""

    def __init__(self, model: Model, faults: WireFaults | None, realistic_delays: bool) -> None:
        self.model = model
        self._overrun_s = 0.0
        self.delay_s = 0.0
        """The sum of the realistic delays so far."""
        self.follows: list[Server] = []
        """Servers that only listen. No reply paces their clients, so this one lets them catch up first."""
        self._realistic_delays = realistic_delays
        self._injector = Injector(faults)
        self._reachable = True
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._listener = socket.create_server((_HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self.address = f"TCPIP::{_HOST}::{self.port}::SOCKET"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def injected(self) -> list[tuple[str, str]]:
        """The faults so far, each as its kind and the message that it struck."""
        return list(self._injector.fired)

    def inject(
        self, kind: str, after: int = 0, match: str = "", *, late_s: float | None = None, drops: bool = True
    ) -> None:
        """Cause one fault, letting `after` applicable messages that contain `match` (any case) pass first.

        `late_s` is for a late reply, and `drops` says whether a power cycle ends the connections.
        """
        self._injector.cue(kind, after, match, late_s, drops)

    def set_reachable(self, reachable: bool) -> None:
        """Pull or replace the network cable. The instrument keeps its settings.

        Connections are reset rather than refused, so that no other process can take the port meanwhile.
        """
        with self._lock:
            self._reachable = reachable
        if not reachable:
            self._drop_clients()

    def catch_up(self) -> None:
        """Wait, for a second at most, until all that has arrived has been carried out."""
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            with self._lock:
                if not self._clients or not select.select(list(self._clients), [], [], 0)[0]:
                    return
            time.sleep(0.0002)

    def close(self) -> None:
        """End every connection and thread, and free the port."""
        if self._closing.is_set():
            return
        self._closing.set()
        # Closing a listener does not wake accept() on every system; a connection does.
        with contextlib.suppress(OSError):
            socket.create_connection((_HOST, self.port), timeout=1).close()
        self._acceptor.join()
        self._listener.close()
        for thread in self._drop_clients():
            thread.join()

    def _drop_clients(self, spare: socket.socket | None = None) -> list[threading.Thread]:
        with self._lock:
            for client in self._clients.keys() - {spare}:
                _reset_on_close(client)
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
            return list(self._clients.values())

    def _accept(self) -> None:
        while not self._closing.is_set():
            try:
                client, _ = self._listener.accept()
            except OSError:
                self._closing.wait(0.01)
                continue
            with self._lock:
                if self._reachable:
                    self._clients[client] = threading.Thread(target=self._talk, args=(client,), daemon=True)
                    self._clients[client].start()
                else:
                    _reset_on_close(client)
                    client.close()

    def _talk(self, client: socket.socket) -> None:
        session = Session()
        try:
            with contextlib.suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.sendall(self.model.greeting)
                for data in _messages(client, self.model):
                    _acknowledge(client)
                    message = data.decode("latin-1")
                    if self.model.speaks_text:
                        message = message.strip()
                    if message and not self._handle(client, session, message):
                        _reset_on_close(client)
                        break
        finally:
            with self._lock:
                del self._clients[client]
                client.close()

    def _handle(self, client: socket.socket, session: Session, message: str) -> bool:
        """Carry out one message. False ends the connection."""
        model = self.model
        for listener in self.follows:
            listener.catch_up()
        with model.lock:
            started = time.monotonic()
            kinds = ("drop", "power-cycle", "error") if model.can_refuse(message) else ("drop", "power-cycle")
            fault = self._injector.draw(kinds, message)
            if fault and fault.kind == "drop":
                return False
            if fault and fault.kind == "power-cycle":
                model.power_cycle()
                if fault.drops:
                    self._drop_clients(spare=client)
                    return False
            model.busy_s = 0.0
            reply = model.respond(message, session, refuse=fault is not None and fault.kind == "error")
            busy_s = model.busy_s if self._realistic_delays else 0.0
            self.delay_s += busy_s
            deadline = started + busy_s
            if busy_s:
                # A record takes longer to compute than to acquire, so its transfer makes up the time.
                deadline -= self._overrun_s
                self._overrun_s = max(time.monotonic() - deadline, 0.0)
        if reply is None:
            self._wait_until(deadline)
        else:
            self._send(client, message, reply, deadline)
        return not self._closing.is_set()

    def _send(self, client: socket.socket, message: str, reply: Reply, deadline: float) -> None:
        data, end = reply.data, self.model.terminator if reply.is_terminated else b""
        fault = self._injector.draw(("late-reply", "truncate" if reply.is_block else "garble"), message)
        if fault and fault.kind == "late-reply":
            self._closing.wait(fault.late_s)
        elif fault and fault.kind == "garble":
            data = self._injector.garble(data)
        elif fault:
            data, end = self._injector.truncate(data), b""
        if reply.is_block:
            # All but the last byte goes at once, so that the deadline absorbs our own sending time.
            client.sendall(memoryview(data)[:-1])
            data = data[-1:]
        self._wait_until(deadline)
        client.sendall(data + end)

    def _wait_until(self, deadline: float) -> None:
        if (left_s := deadline - time.monotonic()) > 0:
            self._closing.wait(left_s)


def _messages(client: socket.socket, model: Model) -> Iterator[bytes]:
    """Each message stays in the socket until the next is asked for, so that `catch_up` sees it."""
    begun = b""
    while len(begun) < _LONGEST_MESSAGE and (waiting := client.recv(_LONGEST_MESSAGE, socket.MSG_PEEK)):
        if length := model.message_length(begun + waiting):
            yield (begun + waiting)[:length]
            client.recv(length - len(begun))
            begun = b""
        else:
            begun += client.recv(len(waiting))


def _reset_on_close(client: socket.socket) -> None:
    with contextlib.suppress(OSError):
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)


def _acknowledge(client: socket.socket) -> None:
    """Spare a client without TCP_NODELAY the 40 ms that a delayed ACK adds to a write and then a query."""
    if sys.platform == "linux":
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def serve(model: Model, *, faults: WireFaults | None = None, realistic_delays: bool = False) -> Server:
    """Serve a model on a free port of 127.0.0.1 until it is closed.

    With `realistic_delays`, each operation lasts the time that the model's docstring states. That time
    is a deadline: computing the samples counts towards it, and any overrun towards the next.
    """
    return Server(model, faults, realistic_delays)
