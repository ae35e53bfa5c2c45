"""Lines and blocks to and from instruments. Every failure becomes a `BenchFault`, and ends the link."""

import contextlib
import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Self, TextIO

from pymeasure.adapters import Adapter
from pyvisa import rname

from .errors import BenchFault
from .visa_resource import VisaResource

MAX_LINE_BYTES = 4096
_QUOTED = 60
"""How much of a garbled reply a message shows."""
_BLANKS = 4
"""Line ends to pass over before a reply: a greeting, or the optional end of a block."""

CHECK_CABLE = "Check its power, its cable and its address."
CHECK_SHARING = "Check its cable, and that no other program is talking to it."
_CHECK_BACK_END = (
    "Check the address. GPIB needs a vendor's VISA library or the package gpib-ctypes, and USB needs pyusb."
)


class Trace:
    """A record of the dialogue. If it cannot be written, the instruments must still be reachable."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def note(self, who: str, direction: str, text: str) -> None:
        """Add a line: `>` was sent, `<` was received, and `!` is a fault."""
        if self._stream is None:
            return
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        try:
            self._stream.write(f"{now} {who} {direction} {text}\n")
            self._stream.flush()
        except (OSError, ValueError) as error:
            self._stream = None
            logging.getLogger(__name__).warning("The trace stops here, since it cannot be written: %s", error)


class Link(Adapter):
    """One instrument's use of a connection, as a pymeasure adapter.

    After one failure it refuses further use, so that a late reply can never answer the next query.
    """

    def __init__(
        self, label: str, address: str, timeout_s: float, shared: VisaResource, trace: Trace
    ) -> None:
        super().__init__()
        self.label = label
        self.timeout_s = timeout_s
        self.line_end = "\n"
        self.memory = shared.memory
        """Common to all roles at this address, and forgotten when the links are closed."""
        self._who = f"{label} at {address}"
        self._shared = shared
        self._trace = trace
        self._last_sent = ""

    def fault(self, cause: str, remedy: str, kind: type[BenchFault] = BenchFault) -> BenchFault:
        """End this link because of a fault.

        Args:
            cause: What went wrong, as a clause with no full stop.
            remedy: What the user can do, as a sentence.
            kind: The class of the fault.

        Returns:
            The fault to raise. Its message names the instrument and its address.
        """
        if not self._shared.failure:
            self._shared.failure = cause
        self._trace.note(self._who, "!", cause)
        return kind(self.describe(cause, remedy))

    def garbled(self, reply: str | bytes) -> BenchFault:
        """The fault for a reply that makes no sense."""
        return self.fault(f"its reply to {self._last_sent!r} is garbled: {reply[:_QUOTED]!r}", CHECK_SHARING)

    def describe(self, cause: str, remedy: str) -> str:
        """A message that names the instrument and its address."""
        return f"{self._who}: {cause}. {remedy}"

    def check(self) -> None:
        """Raise if the link has failed or the other end has hung up. Nothing is sent."""
        with self._guard():
            self._shared.check_open()

    def clear(self) -> None:
        """Drop any reply that the instrument still holds from an earlier connection."""
        with self._guard():
            self._shared.clear(self.timeout_s)

    def ask(self, command: str, extra_s: float = 0.0) -> str:
        """Send a line and read one, allowing `extra_s` beyond the timeout for the instrument's work."""
        with self._guard():
            self._write(command)
            return self._read(extra_s=extra_s)

    def ask_block(self, command: str, size: int, *, terminated: bool = True) -> bytes:
        """Send a query and read an IEEE 488.2 block.

        Args:
            command: The query.
            size: The bytes that the block must announce. A block of another size is a fault, and is left
                unread.
            terminated: Whether a line end follows the block.

        Returns:
            The block's data, without its header.
        """
        with self._guard():
            self._write(command)
            announced = self._read_block_header()
            if announced != size:
                raise self.fault(f"it announced {announced} bytes for {command!r}, not {size}", CHECK_SHARING)
            try:
                data = self._shared.read_exactly(size, self.timeout_s)
                rest = self._shared.read_line(2, self.timeout_s) if terminated else b"\n"
            except OSError as error:
                cause = f"its block of {size} bytes for {command!r} was cut short ({str(error) or 'timeout'})"
                raise self.fault(cause, CHECK_CABLE) from error
            if rest not in (b"\n", b"\r\n"):
                raise self.fault(f"its block for {command!r} does not end after {size} bytes", CHECK_SHARING)
            self._trace.note(self._who, "<", f"[block of {size} bytes]")
            return data

    def ask_secret(self, secret: str, accepted: str) -> bool:
        """Send a line and say if the reply is `accepted`. Neither is shown: the reply may be an echo."""
        with self._guard():
            self._send(secret, shown="[password]")
            reply = self._receive(self.timeout_s).strip()
            self._trace.note(self._who, "<", "[reply to the password]")
            return reply == accepted.encode()

    def write_if_failed(self, command: str) -> None:
        """A last try at switching something off over a failed link. No reply is read, and nothing raised."""
        if self._shared.failure is not None:
            with contextlib.suppress(Exception):
                self._send(command, shown=command)

    def _write(self, command: str, **kwargs: Any) -> None:
        with self._guard():
            if not (command.isascii() and command.isprintable()):
                raise self.fault(f"{command!r} is not one line of ASCII, so it was not sent", "Correct it.")
            self._send(command, shown=command)

    def _read(self, extra_s: float = 0.0, **kwargs: Any) -> str:
        with self._guard(self.timeout_s + extra_s):
            line = self._receive(self.timeout_s + extra_s)
            text = line.decode("latin-1").strip(" \t\r\n")
            self._trace.note(self._who, "<", ascii(text)[1:-1])
            if not (text and text.isascii() and text.isprintable() and len(line) < MAX_LINE_BYTES):
                raise self.garbled(line)
            return text

    def _send(self, line: str, shown: str) -> None:
        self._last_sent = shown
        self._trace.note(self._who, ">", shown)
        self._shared.write((line + self.line_end).encode("ascii"), self.timeout_s)

    def _receive(self, timeout_s: float) -> bytes:
        line = b""
        for _ in range(_BLANKS):
            line = self._shared.read_line(MAX_LINE_BYTES, timeout_s)
            if line.strip():
                break
        return line

    def _read_block_header(self) -> int:
        header = b""
        for _ in range(_BLANKS):
            header = (header + self._shared.read_exactly(2 - len(header), self.timeout_s)).lstrip(b"\r\n")
            if len(header) == 2:
                break
        if header[:1] == b"#" and header[1:].isdigit():
            header += self._shared.read_exactly(int(header[1:]), self.timeout_s)
            if header[2:].isdigit():
                return int(header[2:])
        raise self.garbled(header)

    @contextlib.contextmanager
    def _guard(self, waited_s: float | None = None) -> Iterator[None]:
        if self._shared.failure is not None:
            raise BenchFault(
                self.describe(f"its link is out of use ({self._shared.failure})", "Open it again.")
            )
        try:
            yield
        except BenchFault:
            raise
        except TimeoutError as error:
            cause = f"no reply to {self._last_sent!r} within {waited_s or self.timeout_s:g} s"
            raise self.fault(cause, f"{CHECK_CABLE} If it is only slow, raise `timeout`.") from error
        except Exception as error:  # VISA back ends raise many types, plain Exception among them
            raise self.fault(f"the connection was lost ({_explain(error)})", CHECK_CABLE) from error
        except BaseException:
            self._shared.failure = "an exchange was interrupted"
            raise


class Links:
    """The open connections of a bench, one to an address however many roles are there."""

    def __init__(self, visa_library: str = "@py", trace: TextIO | None = None) -> None:
        self._visa_library = visa_library
        self._trace = Trace(trace)
        self._connections: dict[str, VisaResource] = {}

    def open(self, label: str, address: str, timeout_s: float) -> Link:
        """A link for the instrument called `label` in messages. Nothing is sent."""
        try:
            key = rname.to_canonical_name(address).casefold()
        except Exception:  # an alias, which only a vendor's VISA library can resolve
            key = address.casefold()
        shared = self._connections.setdefault(key, VisaResource())
        link = Link(label, address, timeout_s, shared, self._trace)
        if shared.failure is None:
            try:
                shared.open(address, self._visa_library, timeout_s)
            except Exception as error:
                shared.close()
                on_network = key.startswith("tcpip") and self._visa_library == "@py"
                remedy = CHECK_CABLE if on_network else _CHECK_BACK_END
                raise link.fault(f"cannot connect ({_explain(error)})", remedy) from error
        link.check()
        return link

    def close(self) -> None:
        """Close every connection. This never raises."""
        while self._connections:
            _, shared = self._connections.popitem()
            shared.failure = "it was closed"
            shared.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _explain(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
