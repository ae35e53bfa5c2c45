"""One open VISA resource: the library that serves it, and bytes in and out with pyvisa-py's traps closed."""

import contextlib
import os
import select
import socket
import time
import warnings
from collections.abc import Iterator
from typing import Any, cast

import pyvisa
from pyvisa.constants import Parity, ResourceAttribute, SerialTermination, StatusCode, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument
from pyvisa_py.tcpip import TCPIPSocketSession

from ..addresses import SerialSettings
from .transport import CannotConnect, Transport, explain

PYVISA_PY, VENDOR = "@py", "@ivi"
SOCKET_CHUNK_BYTES = 1 << 20
"""A long reply is read in pieces of this size, and each piece gets the whole timeout."""
MESSAGE_CHUNK_BYTES = 1 << 14
"""The same, on anything but a socket. pyvisa-py splits a VXI-11 read into calls, and before each takes the
whole time so far off the timeout again, so a read of many calls times out at once."""

_REFUSAL_WAIT_S = 0.5
"""A gateway that is busy, or has lost its instrument, drops a new connection within this time."""

CHECK_CABLE = "Check its power, its cable and its address."
_NO_VENDOR = "no vendor's VISA library was found"
_NAME_LIBRARY = (
    'If one is installed, give its path as `visa_library`; `visa_library: "@ivi"` shows why it fails.'
)
_WITHOUT_VENDOR = {
    "GPIB": "For a Prologix adapter, add the key `prologix`. Other adapters need their maker's VISA library, "
    "or linux-gpib with the package gpib-ctypes.",
    "USB": "USB needs a vendor's VISA library, or libusb with the package pyusb.",
}


class _StrictSocket(socket.socket):
    """pyvisa-py spins on a closed socket until its timeout, and never times out while bytes trickle in."""

    deadline = 0.0

    def recv(self, bufsize: int, flags: int = 0, /) -> bytes:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return self._receive(bufsize, flags)

    def receive_within(self, wait_s: float, size: int, flags: int = 0) -> bytes:
        return self._receive(size, flags) if select.select([self], [], [], wait_s)[0] else b""

    def _receive(self, size: int, flags: int) -> bytes:
        data = super().recv(size, flags)
        if not data:
            raise ConnectionResetError("the instrument closed the connection")
        return data


def libraries_for(address: str, visa_library: str) -> tuple[str, ...]:
    """The VISA libraries to try for an address, in order. `visa_library` is the bench file's, or empty."""
    name = address.strip().upper()
    if name.endswith("::SOCKET"):
        return (PYVISA_PY,)  # a vendor's library may take a pause in a reply for its end
    if visa_library:
        return (visa_library,)
    return (VENDOR, PYVISA_PY) if name.startswith(tuple(_WITHOUT_VENDOR)) else (PYVISA_PY,)


class VisaResource(Transport):
    """An address that pyvisa opens."""

    def __init__(self, address: str, visa_library: str, serial: SerialSettings) -> None:
        super().__init__()
        self._address, self._serial = address, serial
        self._libraries = libraries_for(address, visa_library)
        self._resource: MessageBasedResource | None = None
        self._socket: _StrictSocket | None = None
        self._connected_s = 0.0
        self._timeout_s: float | None = None
        self._surplus = b""
        """pyvisa-py's USB session can return more than it was asked for."""

    def open(self, timeout_s: float) -> None:
        """Use the first library that can open the address."""
        if self._resource is not None:
            return
        causes = []
        for library in self._libraries:
            manager = None
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # about optional back ends; one that is needed raises
                    manager = pyvisa.ResourceManager(library)
                    return self._open_with(manager, timeout_s)
            except Exception as error:  # back ends raise many types, plain Exception among them
                self.close()
                cause = f"no answer within {timeout_s:g} s" if _is_timeout(error) else explain(error)
                if len(self._libraries) == 1:
                    causes.append(cause)
                elif library == VENDOR:
                    causes.append(
                        _NO_VENDOR if manager is None else f"the vendor's VISA library says: {cause}"
                    )
                else:
                    causes.append(f"pyvisa-py says: {cause}")
        raise CannotConnect("; ".join(causes), self._remedy(vendor_missing=_NO_VENDOR in causes))

    def _remedy(self, *, vendor_missing: bool) -> str:
        name = self._address.strip().upper()
        needs = next((text for kind, text in _WITHOUT_VENDOR.items() if name.startswith(kind)), "")
        if vendor_missing:
            return f"{needs} {_NAME_LIBRARY}"
        if len(self._libraries) > 1:
            return (
                f"{CHECK_CABLE} For a Prologix adapter, add the key `prologix`."
                if "GPIB" in name
                else CHECK_CABLE
            )
        if self._libraries != (PYVISA_PY,):
            return "Check the address, and the VISA library that `visa_library` names."
        if needs:
            return f'{needs} To use a vendor\'s library, remove `visa_library: "@py"` from the bench file.'
        return CHECK_CABLE if name.startswith("TCPIP") else "Check the address: it must be a VISA address."

    def _open_with(self, manager: pyvisa.ResourceManager, timeout_s: float) -> None:
        resource = manager.open_resource(self._address, open_timeout=max(1, round(timeout_s * 1e3)))
        self._resource = cast(MessageBasedResource, resource)
        self._resource.read_termination = "\n"
        session = getattr(manager.visalib, "sessions", {}).get(resource.session)
        if isinstance(session, TCPIPSocketSession):
            self._adopt_socket(session)
        elif isinstance(resource, SerialInstrument):
            resource.baud_rate, resource.data_bits = self._serial.baud, self._serial.data_bits
            resource.parity = Parity[self._serial.parity]
            resource.stop_bits = StopBits.one if self._serial.stop_bits == 1 else StopBits.two
            resource.end_input = SerialTermination.none  # or a line feed would end a binary read

    def _adopt_socket(self, session: Any) -> None:
        session.interface = self._socket = _StrictSocket(fileno=session.interface.detach())
        self._connected_s = time.monotonic()
        session.max_recv_size = SOCKET_CHUNK_BYTES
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
        """Only a socket can tell."""
        if self._socket is not None:
            self._socket.receive_within(0, 1, socket.MSG_PEEK)

    def check_accepted(self) -> None:
        """The system takes a new socket's bytes before the program at the other end has agreed to."""
        if self._socket is not None:
            left_s = self._connected_s + _REFUSAL_WAIT_S - time.monotonic()
            self._socket.receive_within(max(left_s, 0), 1, socket.MSG_PEEK)

    def clear(self, timeout_s: float) -> None:
        """A new socket holds nothing old. pyvisa-py cannot clear a USB instrument."""
        resource = self._ready(timeout_s)
        if self._socket is None:
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                resource.clear()

    def write(self, data: bytes, timeout_s: float) -> None:
        """Send these bytes and no others."""
        self.check_open()
        with _timeouts():
            self._ready(timeout_s).write_raw(data)

    def receive(self, wait_s: float) -> bytes:
        """As `ByteStream.receive`, for a socket that is read in no other way."""
        if self._socket is None:
            raise ConnectionError("the link is closed")
        return self._socket.receive_within(wait_s, MESSAGE_CHUNK_BYTES)

    def read_until(self, end: bytes, limit: int, timeout_s: float) -> bytes:
        """Where the instrument marks the end of its message, that ends a line too."""
        if end != b"\n" or self._surplus:
            return self._read_bytewise(end, limit, timeout_s)
        with _timeouts():
            return self._ready(timeout_s).read_bytes(limit, break_on_termchar=True)

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """The timeout is for each piece."""
        chunk = MESSAGE_CHUNK_BYTES if self._socket is None else SOCKET_CHUNK_BYTES
        pieces, missing = [self._surplus], count - len(self._surplus)
        with self._binary(timeout_s):
            while missing > 0:
                pieces.append(self._ready(timeout_s).read_bytes(min(chunk, missing), chunk_size=chunk))
                missing -= len(pieces[-1])
        data = b"".join(pieces)
        self._surplus = data[count:]
        return data[:count]

    def read_block(self, count: int, timeout_s: float, end_wait_s: float) -> tuple[bytes, bytes]:
        """A read beyond the end of a message is an error to an instrument, so the last read stops there."""
        if not count or self._socket is not None or isinstance(self._resource, SerialInstrument):
            return super().read_block(count, timeout_s, end_wait_s)
        data = self.read_exactly(count - 1, timeout_s)
        tail, self._surplus = self._surplus, b""
        if not tail:
            with self._binary(timeout_s):
                tail = self._ready(timeout_s).read_bytes(len(b"x\r\n"), break_on_termchar=True)
        if not tail:
            raise ConnectionError("the message ended early")
        return data + tail[:1], tail[1:]

    def _read_bytewise(self, end: bytes, limit: int, timeout_s: float) -> bytes:
        data, deadline = bytearray(), time.monotonic() + timeout_s
        while not data.endswith(end) and len(data) < limit:
            if time.monotonic() > deadline:
                raise TimeoutError
            data += self.read_exactly(1, timeout_s)
        return bytes(data)

    @contextlib.contextmanager
    def _binary(self, timeout_s: float) -> Iterator[None]:
        """With termination on, every line feed in binary data would end a read."""
        resource = self._ready(timeout_s)
        resource.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        try:
            with _timeouts():
                yield
        finally:
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, True)

    def _ready(self, timeout_s: float) -> MessageBasedResource:
        if self._resource is None:
            raise ConnectionError("the link is closed")
        if timeout_s != self._timeout_s:
            self._resource.timeout = max(1.0, timeout_s * 1e3)
            self._timeout_s = timeout_s
        if self._socket is not None:
            self._socket.deadline = time.monotonic() + timeout_s
        return self._resource


def _is_timeout(error: Exception) -> bool:
    """pyvisa-py reports a host that never answers by the bare number of VISA's status."""
    return (
        isinstance(error, TimeoutError)
        or getattr(error, "error_code", None) == StatusCode.error_timeout
        or str(error).endswith((str(int(StatusCode.error_timeout)), "error_timeout"))
    )


@contextlib.contextmanager
def _timeouts() -> Iterator[None]:
    try:
        yield
    except pyvisa.VisaIOError as error:
        if error.error_code == StatusCode.error_timeout:
            raise TimeoutError from error
        raise
