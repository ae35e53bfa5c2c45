"""GPIB through a Prologix adapter, on a socket or a serial port.

pyvisa-py's own support asks the adapter to read once, for 50 ms, and so loses every slower reply.
"""

import re
import time

from .serial_port import SerialPort
from .transport import ByteStream, CannotConnect, explain
from .visa_resource import VisaResource

_LONGEST_READ_S = 3.0
"""The most that an adapter will wait for an instrument to talk. Until then it takes no command."""
_SHORTEST_READ_S = 0.05
_READ_MARGIN_S = 0.1
"""Beyond the adapter's own wait. Some adapters abandon a read when a command arrives."""
_SETUP = (
    "++savecfg 0",  # or else every change of address is written to its EEPROM, which wears out
    "++mode 1",
    "++auto 0",  # an instrument that has nothing to say, such as an 11713A, is never asked to talk
    "++eos 3",
    "++eoi 1",
    "++eot_enable 0",
)
_FIRST_VERSIONS = 3
_QUIET_S = 0.05
_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_FIRST_SECONDARY = 96


class Adapter:
    """One adapter, which all the instruments on its bus share.

    It acknowledges nothing, but carries out commands in order. So its reply to `++ver` shows that all before
    is done, and divides what one instrument said from what the next will say.
    """

    def __init__(self, address: str, wire: VisaResource | SerialPort) -> None:
        self._address, self.wire = address, wire
        self._version = b""
        self._refusal: CannotConnect | None = None
        self._read_s = _LONGEST_READ_S
        self._selected = ""
        self._versions_due = 0
        self._heard = bytearray()
        self._read_ends: float | None = None
        """When the adapter will give up the read in progress, unless it hears more."""

    def open(self, timeout_s: float) -> None:
        """Connect and set the adapter up. After one failure, its other instruments do not wait again."""
        if self._refusal is None and not self._version:
            try:
                self.wire.open(timeout_s)
                self._set_up(timeout_s)
            except CannotConnect as error:
                self._refusal = error
            except Exception as error:
                cause = "no Prologix adapter answers" if isinstance(error, TimeoutError) else explain(error)
                self._refusal = CannotConnect(
                    cause, "Check `prologix`, and that no other program is connected to the adapter."
                )
        if self._refusal is not None:
            self.wire.close()
            raise CannotConnect(f"adapter at {self._address}: {self._refusal.cause}", self._refusal.remedy)

    def send(self, gpib_address: str, line: bytes, timeout_s: float) -> None:
        """Send a command or escaped data for an instrument, and wait until the adapter has passed it on."""
        self.wire.write(self._select(gpib_address) + line + b"\n", timeout_s)
        self._catch_up(timeout_s)  # what comes first is left from an earlier query

    def receive(self, gpib_address: str, wait_s: float) -> bytes:
        """What an instrument says within `wait_s`. It is asked to talk again if the adapter has given up."""
        if self._read_ends is None or gpib_address != self._selected:
            if self._read_ends is not None or self._versions_due:
                self._catch_up(wait_s)
            self.wire.write(self._select(gpib_address) + b"++read eoi\n", wait_s)
            self._read_ends = time.monotonic() + self._read_s + _READ_MARGIN_S
        if data := self.wire.receive(max(0.0, min(wait_s, self._read_ends - time.monotonic()))):
            self._read_ends = time.monotonic() + self._read_s + _READ_MARGIN_S
        elif time.monotonic() >= self._read_ends:
            return self._catch_up(wait_s)  # a reply may be on its way, and then must not be asked for again
        return data

    def _set_up(self, timeout_s: float) -> None:
        self._read_s = min(max(timeout_s, _SHORTEST_READ_S), _LONGEST_READ_S)
        # The first line end closes any line that an earlier program left unfinished.
        lines = ("", *_SETUP, f"++read_tmo_ms {self._read_s * 1e3:.0f}", *["++ver"] * _FIRST_VERSIONS, "")
        self.wire.write("\n".join(lines).encode(), timeout_s)
        deadline = time.monotonic() + timeout_s + _LONGEST_READ_S
        heard_at = time.monotonic()
        # Replies that were due to an earlier connection come first, so ours are the last before a pause.
        while not self._repeated_line() or time.monotonic() < heard_at + _QUIET_S:
            if time.monotonic() > deadline:
                raise TimeoutError
            if data := self.wire.receive(_QUIET_S):
                self._heard += data
                heard_at = time.monotonic()
        self._version = self._repeated_line()
        self._heard.clear()

    def _repeated_line(self) -> bytes:
        """The version's text differs between models. It is the last line heard, once that has come often."""
        line = bytes(self._heard[self._heard.rfind(b"\n", 0, -1) + 1 :])
        return (
            line
            if line.strip() and line.endswith(b"\n") and self._heard.count(line) >= _FIRST_VERSIONS
            else b""
        )

    def _select(self, gpib_address: str) -> bytes:
        changed, self._selected = gpib_address != self._selected, gpib_address
        return f"++addr {gpib_address}\n".encode() if changed else b""

    def _catch_up(self, timeout_s: float) -> bytes:
        """Wait until the adapter is idle. Returns what an instrument said meanwhile."""
        self._read_ends = None
        self._versions_due += 1
        self.wire.write(b"++ver\n", timeout_s)
        deadline = time.monotonic() + timeout_s + self._read_s
        while self._heard.count(self._version) < self._versions_due:
            self._hear(deadline)
        said = bytes(self._heard).replace(self._version, b"")
        self._heard.clear()
        self._versions_due = 0
        return said

    def _hear(self, deadline: float) -> None:
        if (left_s := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._heard += self.wire.receive(left_s)


class PrologixInstrument(ByteStream):
    """One address on an adapter's bus. Its failure leaves the other instruments in use."""

    def __init__(self, adapter: Adapter, primary: int, secondary: int | None) -> None:
        super().__init__()
        self._adapter = adapter
        self._address = f"{primary}" if secondary is None else f"{primary} {_FIRST_SECONDARY + secondary}"

    def open(self, timeout_s: float) -> None:
        """Nothing is sent to the instrument."""
        self._adapter.open(timeout_s)

    def close(self) -> None:
        """Nothing: whoever made the adapter closes it."""

    def check_open(self) -> None:
        """This sees the adapter hang up. An adapter does not say whether an instrument is listening."""
        self._adapter.wire.check_open()

    def clear(self, timeout_s: float) -> None:
        """Send Selected Device Clear."""
        self._send(b"++clr", timeout_s)

    def write(self, data: bytes, timeout_s: float) -> None:
        """The last byte goes with EOI."""
        self._send(_SPECIAL.sub(b"\x1b\\g<0>", data), timeout_s)

    def receive(self, wait_s: float) -> bytes:
        """Address the instrument to talk, if need be."""
        return self._adapter.receive(self._address, wait_s)

    def _send(self, line: bytes, timeout_s: float) -> None:
        self._unread.clear()
        self._adapter.send(self._address, line, timeout_s)
