"""Lines and blocks to and from instruments. Every failure becomes a `BenchFault`, and ends the link."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pymeasure.adapters import Adapter

from ..addresses import serial_device
from ..errors import BenchFault
from .trace import Trace
from .transport import Transport, explain
from .visa_resource import CHECK_CABLE

MAX_LINE_BYTES = 4096
_QUOTED = 60
"""How much of a garbled reply a message shows."""
_BLANKS = 4
"""Line ends to pass over before a reply: a greeting, or the optional end of a block."""
_BLOCK_END_WAIT_S = 0.25
"""For the line end after an instrument's first block, which may have none. It allows for a delayed ACK."""
_ENDS_BLOCKS = "ends blocks"
_MAX_REPLY_BYTES = 1 << 20
_CHECK_SHARING = "Check its cable, and that no other program is talking to it."
_CHECK_SERIAL = "Check its power and its cable, and `baud`, `data_bits` and `parity` in the bench file."


class Link(Adapter):
    """One instrument's use of a connection, as a pymeasure adapter.

    After one failure it refuses further use, so that a late reply can never answer the next query.
    """

    def __init__(self, label: str, address: str, timeout_s: float, shared: Transport, trace: Trace) -> None:
        super().__init__()
        self.label = label
        self.timeout_s = timeout_s
        self.line_end = "\n"
        self.memory = shared.memory
        """Common to all roles at this address, and forgotten when the links are closed."""
        self.is_serial = serial_device(address) is not None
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
        cause = f"its reply to {self._last_sent!r} is garbled: {reply[:_QUOTED]!r}"
        return self.fault(cause, _CHECK_SERIAL if self.is_serial else _CHECK_SHARING)

    def describe(self, cause: str, remedy: str) -> str:
        """A message that names the instrument and its address."""
        return f"{self._who}: {cause}. {remedy}"

    def check(self) -> None:
        """Raise if the link has failed or the other end has hung up. Nothing is sent."""
        with self._guard():
            self._shared.check_open()

    def check_accepted(self) -> None:
        """As `check`, after a command that must have arrived and gets no reply. A new link may take 0.5 s."""
        with self._guard():
            self._shared.check_accepted()

    def clear(self) -> None:
        """Drop any reply that the instrument still holds from an earlier connection."""
        with self._guard():
            self._shared.clear(self.timeout_s)

    def ask(self, command: str, extra_s: float = 0.0) -> str:
        """Send a line and read one, allowing `extra_s` beyond the timeout for the instrument's work."""
        with self._guard():
            self._write(command)
            return self._read(extra_s=extra_s)

    def ask_block(self, command: str, size: int, *, terminated: bool = True, or_less: bool = False) -> bytes:
        """Send a query and read an IEEE 488.2 block.

        Args:
            command: The query.
            size: The bytes that the block must announce. A block of another size is a fault, and is left
                unread.
            terminated: If True, a line end after the block is read. An instrument may send none, but one that
                has sent one must go on doing so. If False, no time is spent in waiting for one.
            or_less: Accept a smaller block too, from an instrument that chooses the length of its pages.

        Returns:
            The block's data, without its header.
        """
        with self._guard():
            self._write(command)
            announced = self._read_block_header()
            if or_less:
                size = min(size, announced)
            if announced != size:
                cause = f"it announced {announced} bytes for {command!r}, not {size}"
                raise self.fault(cause, _CHECK_SHARING)
            ends_blocks = self.memory.get(_ENDS_BLOCKS) if terminated else False
            end_wait_s = {None: _BLOCK_END_WAIT_S, True: self.timeout_s, False: 0.0}[ends_blocks]
            try:
                data, rest = self._shared.read_block(size, self.timeout_s, end_wait_s)
                if ends_blocks and not rest:  # a byte was lost, and the line end has taken its place
                    raise TimeoutError
            except OSError as error:
                cause = f"its block of {size} bytes for {command!r} was cut short ({str(error) or 'timeout'})"
                raise self.fault(cause, CHECK_CABLE) from error
            if rest not in (b"", b"\n", b"\r\n"):
                raise self.fault(f"its block for {command!r} does not end after {size} bytes", _CHECK_SHARING)
            if terminated:
                self.memory[_ENDS_BLOCKS] = bool(rest)
            self._trace.note(self._who, "<", f"[block of {size} bytes]")
            return data

    def write_bytes(self, content: bytes, **kwargs: Any) -> None:
        """Send these bytes, with no line end, to an instrument that does not speak in lines."""
        with self._guard():
            self._send_bytes(content, shown=content.hex(" "))

    def read_bytes(self, count: int = 1, break_on_termchar: bool = False, **kwargs: Any) -> bytes:
        """Read exactly `count` bytes. The keyword `extra_s` adds to the timeout."""
        timeout_s = self.timeout_s + kwargs.get("extra_s", 0.0)
        with self._guard(timeout_s):
            return self._noted(self._shared.read_exactly(count, timeout_s))

    def read_until(self, end: bytes, extra_s: float = 0.0) -> bytes:
        """Read up to and with `end`, such as a prompt, allowing `extra_s` beyond the timeout."""
        with self._guard(self.timeout_s + extra_s):
            data = self._noted(self._shared.read_until(end, _MAX_REPLY_BYTES, self.timeout_s + extra_s))
            if not data.endswith(end):
                raise self.garbled(data)
            return data

    def read_until_quiet(self, quiet_s: float) -> bytes:
        """Read all that comes before a pause of `quiet_s`. Silence is no fault, and gives no bytes."""
        with self._guard():
            return self._noted(self._shared.read_until_quiet(quiet_s, MAX_LINE_BYTES))

    def ask_secret(self, secret: str, accepted: str) -> bool:
        """Send a line and say if the reply is `accepted`. Neither is shown: the reply may be an echo."""
        with self._guard():
            self._send(secret, shown="[password]")
            reply = self._receive(self.timeout_s).strip()
            self._trace.note(self._who, "<", "[reply to the password]")
            return reply == accepted.encode()

    def write_if_failed(self, command: str | bytes) -> None:
        """A last try at switching something off over a failed link. No reply is read, and nothing raised."""
        if self._shared.failure is not None:
            with contextlib.suppress(Exception):
                if isinstance(command, bytes):
                    self._send_bytes(command, shown=command.hex(" "))
                else:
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
        self._send_bytes((line + self.line_end).encode("ascii"), shown)

    def _send_bytes(self, data: bytes, shown: str) -> None:
        self._last_sent = shown
        self._trace.note(self._who, ">", shown)
        self._shared.write(data, self.timeout_s)

    def _noted(self, data: bytes) -> bytes:
        more = f" [and {len(data) - _QUOTED} bytes more]" if len(data) > _QUOTED else ""
        self._trace.note(self._who, "<", repr(data[:_QUOTED])[2:-1] + more)
        return data

    def _receive(self, timeout_s: float) -> bytes:
        line = b""
        for _ in range(_BLANKS):
            line = self._shared.read_until(b"\n", MAX_LINE_BYTES, timeout_s)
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
                self.describe(f"its link can no longer be used ({self._shared.failure})", "Open it again.")
            )
        try:
            yield
        except BenchFault:
            raise
        except TimeoutError as error:
            cause = f"no reply to {self._last_sent!r} within {waited_s or self.timeout_s:g} s"
            check = _CHECK_SERIAL if self.is_serial else CHECK_CABLE
            raise self.fault(cause, f"{check} If it is only slow, raise `timeout`.") from error
        except Exception as error:  # VISA back ends raise many types, plain Exception among them
            raise self.fault(f"the connection was lost ({explain(error)})", CHECK_CABLE) from error
        except BaseException:
            self._shared.failure = "an exchange was interrupted"
            raise
