"""Choosing the connection for an address, and sharing it among the roles there."""

import contextlib
from collections.abc import Callable
from typing import Self, TextIO

from pyvisa import rname

from ..addresses import PROLOGIX_PORT, SerialSettings, gpib_address, probably_meant, serial_device
from .messages import Link
from .prologix import Adapter as PrologixAdapter
from .prologix import PrologixInstrument
from .serial_port import SerialPort
from .trace import Trace
from .transport import CannotConnect, Transport
from .visa_resource import PYVISA_PY, VisaResource

_DEFAULT_SERIAL = SerialSettings()


class Links:
    """The open connections of a bench, one to an address however many roles are there.

    Args:
        visa_library: As in the bench file. If it is empty, the library is chosen for each address.
        trace: Gets a line for each message.
    """

    def __init__(self, visa_library: str = "", trace: TextIO | None = None) -> None:
        self._visa_library = visa_library
        self.trace = Trace(trace)
        self._closers: list[Callable[[], None]] = []
        self._connections: dict[tuple[str, str], Transport] = {}
        self._adapters: dict[str, PrologixAdapter] = {}
        self._refusals: dict[tuple[str, str], CannotConnect] = {}

    def open(
        self,
        label: str,
        address: str,
        timeout_s: float,
        *,
        serial: SerialSettings = _DEFAULT_SERIAL,
        prologix: str | None = None,
    ) -> Link:
        """Connect to an instrument. Nothing is sent to it.

        Args:
            label: The instrument's name in messages.
            address: Its VISA address.
            timeout_s: For the connection, and for each reply.
            serial: The settings of its serial port, or of the adapter's. The first role there sets them.
            prologix: The VISA address of the Prologix adapter that reaches this GPIB address.

        Returns:
            The link.
        """
        key = (_canonical(prologix), str(gpib_address(address))) if prologix else (_canonical(address), "")
        if key not in self._connections:
            if prologix:
                self._connections[key] = self._behind_adapter(address, prologix, serial)
            else:
                self._connections[key] = _wire(address, self._visa_library, serial)
        shared = self._connections[key]
        link = Link(label, address, timeout_s, shared, self.trace)
        if shared.failure is None:
            try:
                shared.open(timeout_s)
            except CannotConnect as error:
                self._refusals[key] = error
        if refusal := self._refusals.get(key):  # each role at the address is told the cause, with no new wait
            if meant := probably_meant(address, None, aliases=_names_vendor(self._visa_library)):
                raise link.fault("this is not a VISA address", f"You probably mean {meant}") from refusal
            raise link.fault(f"cannot connect ({refusal.cause})", refusal.remedy) from refusal
        link.check()
        return link

    def on_close(self, close: Callable[[], None]) -> None:
        """Have something that is no link closed with the links, such as a device that a library has opened.

        Args:
            close: Called once. Whatever it raises is ignored.
        """
        self._closers.append(close)

    def close(self) -> None:
        """Close every connection. This never raises."""
        self._refusals.clear()
        while self._closers:
            with contextlib.suppress(Exception):
                self._closers.pop()()
        while self._connections:
            _, shared = self._connections.popitem()
            shared.failure = "it was closed"
            shared.close()
        while self._adapters:
            self._adapters.popitem()[1].wire.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _behind_adapter(self, address: str, prologix: str, serial: SerialSettings) -> Transport:
        if (on_bus := gpib_address(address)) is None:
            raise ValueError(f"{address} is not a GPIB address, so a Prologix adapter cannot reach it.")
        key = _canonical(prologix)
        if key not in self._adapters:
            self._adapters[key] = PrologixAdapter(prologix, _wire(prologix, PYVISA_PY, serial))
        return PrologixInstrument(self._adapters[key], *on_bus)


def address_mistake(
    address: str, visa_library: str, usual_port: int | None, *, gpib_only: bool
) -> str | None:
    """The cause and the remedy if VISA cannot use an address, and otherwise None. Nothing is contacted."""
    meant = probably_meant(address, usual_port, aliases=_names_vendor(visa_library))
    if meant is None:
        if _names_vendor(visa_library) or serial_device(address) or _is_visa_name(address):
            return None
        remedy = "Write one such as TCPIP::host::5025::SOCKET, GPIB0::8::INSTR or ASRL3::INSTR"
    elif gpib_only and meant.startswith("TCPIP") and meant.endswith(("INSTR", f"::{PROLOGIX_PORT}::SOCKET")):
        host = meant.split("::")[1]
        remedy = (
            f"This instrument has only GPIB. If it is at 8 on a Prologix adapter, write `address: "
            f"GPIB0::8::INSTR` and `prologix: TCPIP::{host}::{PROLOGIX_PORT}::SOCKET`. Behind a LAN gateway, "
            f"write TCPIP::{host}::gpib0,8::INSTR"
        )
    else:
        remedy = f"You probably mean {meant}"
    return f"{address!r} is not a VISA address. {remedy}"


def _is_visa_name(address: str) -> bool:
    try:
        rname.parse_resource_name(address)
    except Exception:  # it raises more than InvalidResourceName
        return False
    return True


def _names_vendor(visa_library: str) -> bool:
    return visa_library not in ("", PYVISA_PY)


def _wire(address: str, visa_library: str, serial: SerialSettings) -> VisaResource | SerialPort:
    """A serial port is left to a vendor's library that is named, which may number ports its own way."""
    if (device := serial_device(address)) and not _names_vendor(visa_library):
        return SerialPort(device, serial)
    return VisaResource(address, visa_library, serial)


def _canonical(address: str) -> str:
    try:
        return rname.to_canonical_name(address).casefold()
    except Exception:  # an alias, which only a vendor's VISA library can resolve
        return address.casefold()
