"""What an address in a bench file means, and what was probably meant by one that VISA cannot use."""

import re
import sys
from dataclasses import dataclass
from typing import Literal

_HOST = r"[A-Za-z0-9][\w.-]*"
_GPIB = re.compile(r"GPIB\d*::(\d+)(?:::(\d+))?(?:::INSTR)?", re.IGNORECASE)
_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::\d+::SOCKET", re.IGNORECASE)
_SERIAL = re.compile(r"ASRL(.+?)(?:::INSTR)?", re.IGNORECASE)
_HIGHEST_GPIB_ADDRESS = 30
PROLOGIX_PORT = 1234
_SPELLINGS = (
    (r"^(tcpip|gpib|usb)0::", r"\1::"),
    (r"(?<=::|//)(localhost\.?|\[::1\])(?=[:/,]|$)", "127.0.0.1"),
    (r"^(tcpip::[^:]+)(::inst0)?(::instr)?$", r"\1::instr"),
    (r"^(gpib\d*(::\d+)+|asrl[^:]+)$", r"\1::instr"),
)
"""Patterns, and what they become, so that the usual ways to write one address give one name."""


@dataclass(frozen=True)
class SerialSettings:
    """How a serial port frames its characters."""

    baud: int = 9600
    data_bits: int = 8
    parity: Literal["none", "odd", "even"] = "none"
    stop_bits: int = 1


def usual_spelling(address: str) -> str:
    """One name for the usual ways to write an address. It is for comparing, and not for connecting."""
    name = address.strip().lower()
    for pattern, usual in _SPELLINGS:
        name = re.sub(pattern, usual, name)
    return name


def is_socket(address: str) -> bool:
    """Whether this is a raw TCP socket."""
    return bool(_SOCKET.fullmatch(address.strip()))


def serial_device(address: str) -> str | None:
    """The operating system's name for a serial port, or None if the address is of another kind."""
    if not (found := _SERIAL.fullmatch(address.strip())):
        return None
    return f"COM{found[1]}" if sys.platform == "win32" and found[1].isdecimal() else found[1]


def gpib_address(address: str) -> tuple[int, int | None] | None:
    """The primary and any secondary address on a GPIB bus, or None if the address is of another kind."""
    found = _GPIB.fullmatch(address.strip())
    if not found or any(int(number) > _HIGHEST_GPIB_ADDRESS for number in found.groups("0")):
        return None
    return int(found[1]), None if found[2] is None else int(found[2])


def probably_meant(address: str, usual_port: int | None, *, aliases: bool = False) -> str | None:
    """The VISA address for a host, a port or a GPIB number that is written in its everyday form.

    Args:
        address: As in the bench file.
        usual_port: The instrument's TCP port. None if it has none.
        aliases: Whether a vendor's VISA is in use, to which a plain word may be an alias.

    Returns:
        The address to suggest, or None if this one is not in such a form.
    """
    text = address.strip()
    if is_socket(text):
        return None
    if found := re.fullmatch(rf"TCPIP\d*::({_HOST})::?(\d+)(?:::INSTR|::SOCKET)?", text, re.IGNORECASE):
        return f"TCPIP::{found[1]}::{found[2]}::SOCKET"
    if found := re.fullmatch(r"(?:GPIB\d*[: ] *)?(\d{1,2})", text, re.IGNORECASE):
        return f"GPIB0::{int(found[1])}::INSTR"
    if re.fullmatch(r"/dev/\S+", text):
        return f"ASRL{text}::INSTR"
    if "::" in text and not re.fullmatch(r"[\d.]+::\d+", text):
        return None
    if (aliases and re.fullmatch(r"[\w-]+", text)) or re.fullmatch(r"ASRL\S+", text, re.IGNORECASE):
        return None
    if found := re.fullmatch(r"COM(\d+):?", text, re.IGNORECASE):
        return f"ASRL{found[1]}::INSTR"
    if not (found := re.fullmatch(rf"(?:(\w+)://)?({_HOST})(?:(?:::?|,| ) *(\d{{1,5}}))?/?", text)):
        return None
    scheme, host, port = found.groups()
    if port is None or (scheme or "").lower().startswith("http"):  # that would be the port of its web page
        port = usual_port
    return f"TCPIP::{host}::{port}::SOCKET" if port else f"TCPIP::{host}::INSTR"


def check_prologix(address: str) -> str:
    """Return an adapter's address, or raise `ValueError` if it is neither a socket nor a serial port."""
    if is_socket(address) or serial_device(address):
        return address
    meant = probably_meant(address, PROLOGIX_PORT)
    if found := re.fullmatch(
        rf"(?:PRLGX-)?TCPIP\d*::({_HOST})(?:::(\d+))?(?:::\w+)*", address, re.IGNORECASE
    ):
        meant = f"TCPIP::{found[1]}::{found[2] or PROLOGIX_PORT}::SOCKET"
    elif found := re.fullmatch(r"PRLGX-ASRL\d*::(.+)::INTFC", address, re.IGNORECASE):
        meant = f"ASRL{found[1]}::INSTR"
    if meant and not gpib_address(meant):
        raise ValueError(f"write the adapter's VISA address. You probably mean {meant}")
    raise ValueError(
        f"write the adapter's VISA address, such as TCPIP::host::{PROLOGIX_PORT}::SOCKET, ASRL3::INSTR for "
        "COM3, or ASRL/dev/ttyUSB0::INSTR"
    )
