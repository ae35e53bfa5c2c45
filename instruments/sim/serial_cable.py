"""Puts a simulated instrument on a serial port."""

import contextlib
import os
import select
import socket
import sys
import threading
from typing import Self

_HOST = "127.0.0.1"
_PIECE_BYTES = 1 << 16


class SerialCable:
    """A pseudo-terminal whose other end is a server on loopback, such as `serve` makes.

    As with a real cable, the instrument does not see a program open or close the port, and a dropped
    connection only loses bytes. Windows has no pseudo-terminals, so there the address is pyserial's name for
    a port on a socket.

    Attributes:
        address: The port's VISA address.
    """

    def __init__(self, tcp_port: int) -> None:
        self._tcp_port = tcp_port
        self._thread: threading.Thread | None = None
        self.address = f"ASRLsocket://{_HOST}:{tcp_port}::INSTR"
        if sys.platform != "win32":
            import tty

            # The program's end stays open here too, or closing the port would hang up this end.
            self._ours, self._theirs = os.openpty()
            tty.setraw(self._theirs)
            os.set_blocking(self._ours, False)
            self._stop, self._stopped = socket.socketpair()
            self.address = f"ASRL{os.ttyname(self._theirs)}::INSTR"
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Unplug the cable. The server goes on."""
        thread, self._thread = self._thread, None
        if thread is not None:
            self._stop.close()
            thread.join()
            self._stopped.close()
            os.close(self._ours)
            os.close(self._theirs)

    def _run(self) -> None:
        while self._stopped not in select.select([self._ours, self._stopped], [], [])[0]:
            first = os.read(self._ours, _PIECE_BYTES)
            with contextlib.suppress(OSError), socket.create_connection((_HOST, self._tcp_port)) as server:
                server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                server.sendall(first)
                self._carry(server)

    def _carry(self, server: socket.socket) -> None:
        """Until the server hangs up or the cable is unplugged."""
        undelivered = b""
        while True:
            sources = [self._ours, self._stopped] if undelivered else [self._ours, self._stopped, server]
            readable, writable, _ = select.select(sources, [self._ours] if undelivered else [], [])
            if self._stopped in readable:
                return
            if self._ours in readable:
                server.sendall(os.read(self._ours, _PIECE_BYTES))
            if writable:
                undelivered = undelivered[os.write(self._ours, undelivered) :]
            if server in readable and not (undelivered := server.recv(_PIECE_BYTES)):
                return
