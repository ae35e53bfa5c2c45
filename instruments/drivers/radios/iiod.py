"""The protocol of libiio's daemon, spoken over a link with no C library."""

import errno
import re
from dataclasses import dataclass
from xml.etree import ElementTree

from ...link import Link

_LONGEST_TEXT = 2**20
_CHECK_SETTING = "Check that the bench file's value suits this radio, and that no other program is using it."


@dataclass(frozen=True)
class Context:
    """What the daemon says of itself."""

    attributes: dict[str, str]
    devices: dict[str, ElementTree.Element]
    """By their names."""


class Iiod:
    """An attribute is named as the protocol does: "iio:device1 INPUT voltage0 hardwaregain"."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def command(self, line: str) -> int:
        """Send a line, and return the number that answers it. A negative one is a fault."""
        self._link.write(line)
        return self._number(line)

    def context(self) -> Context:
        """Ask for the description of every device."""
        text = self._text("PRINT")
        try:
            root = ElementTree.fromstring(text)
        except ElementTree.ParseError as error:
            raise self._link.garbled(text) from error
        attributes = {item.get("name", ""): item.get("value", "") for item in root.iter("context-attribute")}
        return Context(attributes, {item.get("name", ""): item for item in root.iter("device")})

    def read(self, attribute: str) -> str:
        """An attribute's value."""
        value = self._text(f"READ {attribute}").rstrip(b"\0").strip().decode("latin-1")
        if not (value.isascii() and value.isprintable()):
            raise self._link.garbled(value)
        return value

    def write(self, attribute: str, value: str) -> None:
        """Set an attribute. The radio may round the value, so read it back."""
        self._link.write_bytes(write_message(attribute, value))
        self._number(f"{attribute} = {value}")

    def read_buffer(self, device: str, samples: int, channels: int, extra_s: float) -> bytes:
        """One new buffer of the device's first few channels, at 16 bits each."""
        mask, size = f"{2**channels - 1:08x}", 2 * channels * samples
        self.command(f"OPEN {device} {samples} {mask}")
        self._link.write(line := f"READBUF {device} {size}")
        chunks: list[bytes] = []
        left = size
        while left:
            length = self._number(line, extra_s)
            if not 0 < length <= left:
                cause = f"its buffer of {size} bytes was cut short, or is too long"
                raise self._link.fault(cause, "Check its connection, or use a smaller record_length.")
            if not chunks and (sent := self._link.read()) != mask:
                raise self._link.garbled(sent)
            chunks.append(self._link.read_bytes(length))
            left -= length
        self.command(f"CLOSE {device}")
        return b"".join(chunks)

    def _number(self, request: str, extra_s: float = 0.0) -> int:
        reply = self._link.read(extra_s=extra_s)
        if not re.fullmatch(r"-?\d{1,10}", reply):
            raise self._link.garbled(reply)
        if (number := int(reply)) < 0:
            # The radio runs Linux, whose first error numbers are those of every system.
            name = errno.errorcode.get(-number, "") if -number <= errno.ERANGE else ""
            raise self._link.fault(
                f"it refuses {request!r} with the error {number} {name}".strip(), _CHECK_SETTING
            )
        return number

    def _text(self, line: str) -> bytes:
        if (length := self.command(line)) > _LONGEST_TEXT:
            raise self._link.garbled(str(length))
        text = self._link.read_bytes(length + 1)
        if not text.endswith(b"\n"):
            raise self._link.garbled(text)
        return text[:-1]


def write_message(attribute: str, value: str) -> bytes:
    """All that is sent to set an attribute."""
    return f"WRITE {attribute} {len(value) + 1}\r\n{value}\0".encode("ascii")
