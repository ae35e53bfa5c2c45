"""The grammar of SCPI and IEEE 488.2: headers, compound messages, numbers and blocks."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from .base import Reply

ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -200: "Execution error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.ASCII)
_PREFIXES = {"G": 1e9, "MA": 1e6, "K": 1e3, "": 1.0, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}


class ScpiError(Exception):
    """Goes to the instrument's error queue."""

    def __init__(self, code: int) -> None:
        super().__init__(ERRORS[code])
        self.code = code


def _short(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


@functools.cache
def header_pattern(header: str) -> re.Pattern[str]:
    """Compile a header as manuals print it, such as `[SOURce#]:FREQuency[:CW]?`, where # is a suffix.

    It matches upper-case headers that start with a colon.
    """
    pattern = ""
    for optional, mnemonic, suffix in re.findall(r"(\[?):?([*\w]+)(#?)\]?", header):
        node = f":(?:{re.escape(mnemonic.upper())}|{re.escape(_short(mnemonic))})"
        node += "([0-9]{0,3})" if suffix else ""
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern + (r"\?" if header.endswith("?") else ""))


def _split(text: str, separator: str) -> list[str]:
    """Split, except within quotes and brackets."""
    parts = re.findall(rf"""(?:"[^"]*"|'[^']*'|\([^)]*\)|[^{separator}])+""", text)
    return [part.strip() for part in parts if part.strip()]


def parse_message(message: str) -> list[tuple[str, list[str]]]:
    """Each command's full header and its arguments.

    After a semicolon, a header with no leading colon continues in the branch of the one before.
    """
    commands = []
    branch = ""
    for unit in _split(message, ";"):
        header, *rest = unit.split(maxsplit=1)
        header = header.upper()
        if header.startswith("*"):
            header = f":{header}"
        else:
            header = header if header.startswith(":") else f"{branch}:{header}"
            branch = header.rpartition(":")[0]
        commands.append((header, _split("".join(rest), ",")))
    return commands


def number(low: float, high: float, unit: str = "") -> Callable[[str], float]:
    """A parser for a number within limits, with an optional unit and prefix, or MINimum or MAXimum."""
    scales = {prefix + unit: scale for prefix, scale in _PREFIXES.items() if unit} | {"": 1.0}
    if unit == "HZ":
        scales["MHZ"] = 1e6  # the standard's exception to M for milli

    def parse(text: str) -> float:
        text = text.upper()
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return float(low if text.startswith("MIN") else high)
        if not (match := _NUMBER.fullmatch(text)):
            raise ScpiError(-104)
        if match[2] not in scales:
            raise ScpiError(-131)
        value = float(match[1]) * scales[match[2]]
        if not (low <= value <= high or math.isclose(value, low) or math.isclose(value, high)):
            raise ScpiError(-222)
        return value

    return parse


def integer(low: int, high: int) -> Callable[[str], int]:
    """A parser for a number that is rounded to a whole one."""
    parse = number(low, high)
    return lambda text: round(parse(text))


def choice(*mnemonics: str) -> Callable[[str], str]:
    """A parser for one of these words, which returns its short form."""
    forms = {form: _short(word) for word in mnemonics for form in (word.upper(), _short(word))}

    def parse(text: str) -> str:
        if text.upper() not in forms:
            raise ScpiError(-224)
        return forms[text.upper()]

    return parse


def boolean(text: str) -> bool:
    """Parse ON, OFF, 1 or 0."""
    return choice("ON", "OFF", "1", "0")(text) in ("ON", "1")


def quoted(text: str) -> str:
    """Parse a string in either kind of quotes."""
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


def block(payload: bytes | NDArray[Any], digits: int = 0) -> Reply:
    """A definite-length block of bytes or a contiguous array, its count padded to `digits`."""
    view = memoryview(payload) if isinstance(payload, bytes) else payload.data
    count = str(view.nbytes).zfill(digits)
    return Reply(b"".join((f"#{len(count)}{count}".encode(), view)), is_block=True)
