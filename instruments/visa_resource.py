"""One open VISA resource: bytes in and out, with pyvisa-py's socket traps closed."""

import contextlib
import os
import select
import socket
import time
import warnings
from collections.abc import Iterator
from typing import Any, cast

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource
from pyvisa_py.tcpip import TCPIPSocketSession

CHUNK_BYTES = 1 << 20
"""A long reply is read in pieces of this size, and each piece gets the whole timeout."""


class _StrictSocket(socket.socket):
    """pyvisa-py spins on a closed socket until its timeout, and never times out while bytes trickle in."""

    deadline = 0.0

    def recv(self, bufsize: int, flags: int = 0, /) -> bytes:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return self._receive(bufsize, flags)

    def check_open(self) -> None:
        if select.select([self], [], [], 0)[0]:
            self._receive(1, socket.MSG_PEEK)

    def _receive(self, size: int, flags: int) -> bytes:
        data = super().recv(size, flags)
        if not data:
            raise ConnectionResetError("the instrument closed the connection")
        return data


class VisaResource:
    """Shared by every role at one address. It raises whatever its back end does."""

    def __init__(self) -> None:
        self.failure: str | None = None
        """Why this connection may not be used again."""
        self.memory: dict[str, Any] = {}
        """What the drivers at this address must know in common."""
        self._resource: MessageBasedResource | None = None
        self._socket: _StrictSocket | None = None
        self._timeout_s: float | None = None

    def open(self, address: str, visa_library: str, timeout_s: float) -> None:
        """Connect, unless that is done already."""
        if self._resource is not None:
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about optional back ends; one that is needed raises
            manager = pyvisa.ResourceManager(visa_library)
            resource = manager.open_resource(address, open_timeout=max(1, round(timeout_s * 1e3)))
        self._resource = cast(MessageBasedResource, resource)
        self._resource.read_termination = "\n"
        session = getattr(manager.visalib, "sessions", {}).get(resource.session)
        if isinstance(session, TCPIPSocketSession):
            self._adopt_socket(session)

    def _adopt_socket(self, session: Any) -> None:
        session.interface = self._socket = _StrictSocket(fileno=session.interface.detach())
        session.max_recv_size = CHUNK_BYTES
        # pyvisa-py reports a refused connection as open, and cannot set TCP_NODELAY through VISA.
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, os.strerror(code))
        self._socket.getpeername()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        """Never raises."""
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def check_open(self) -> None:
        """Raise if the other end has hung up, which a write alone does not show."""
        if self._socket is not None:
            self._socket.check_open()

    def clear(self, timeout_s: float) -> None:
        """Drop any reply left from an earlier connection, which GPIB, USB and serial ports keep."""
        resource = self._ready(timeout_s)
        if resource.resource_class != "SOCKET":
            with contextlib.suppress(pyvisa.Error, NotImplementedError):  # not every back end can
                resource.clear()

    def write(self, data: bytes, timeout_s: float) -> None:
        """Send these bytes and no others."""
        self.check_open()
        self._ready(timeout_s).write_raw(data)

    def read_line(self, limit: int, timeout_s: float) -> bytes:
        """Up to and with a line feed, or `limit` bytes if none comes first."""
        with _timeouts():
            return self._ready(timeout_s).read_bytes(limit, break_on_termchar=True)

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """`count` bytes, whatever they are."""
        resource = self._ready(timeout_s)
        # With termination on, every line feed in binary data would end a read.
        resource.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        with _timeouts():
            pieces = [
                self._ready(timeout_s).read_bytes(min(CHUNK_BYTES, count - start), chunk_size=CHUNK_BYTES)
                for start in range(0, count, CHUNK_BYTES)
            ]
        resource.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        return b"".join(pieces)

    def _ready(self, timeout_s: float) -> MessageBasedResource:
        if self._resource is None:
            raise ConnectionError("the link is closed")
        if timeout_s != self._timeout_s:
            self._resource.timeout = max(1.0, timeout_s * 1e3)
            self._timeout_s = timeout_s
        if self._socket is not None:
            self._socket.deadline = time.monotonic() + timeout_s
        return self._resource


@contextlib.contextmanager
def _timeouts() -> Iterator[None]:
    try:
        yield
    except pyvisa.VisaIOError as error:
        if error.error_code == StatusCode.error_timeout:
            raise TimeoutError from error
        raise
