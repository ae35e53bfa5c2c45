"""The messages of GNU Radio's ZeroMQ sinks, with tags passed."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_ITEM_BYTES = 16
_DEEPEST = 50
# A tag's key, value and source are each a PMT: a byte for its type, and then big-endian data.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_TEXT, _PAIRS, _SEQUENCES = 0x02, (0x07, 0x09), (0x08, 0x0C)


class BadMessage(Exception):
    """Its arguments are the cause, as a clause, and the remedy, as a sentence."""


@dataclass(frozen=True)
class Tag:
    """A note on one item of the stream."""

    index: int
    key: Any
    value: Any


@dataclass(frozen=True, eq=False)
class Message:
    """Consecutive items of the stream."""

    index: int
    """Of the first, counted from the start of the flowgraph."""
    tags: list[Tag]
    samples: NDArray[np.complex64]
    """(items, 2). It shares the message's memory."""


def parse_message(data: memoryview | bytes) -> Message:
    """Raises `BadMessage` unless it has the header and holds vectors of two complex numbers."""
    if len(data) < _HEADER.size or _HEADER.unpack_from(data)[:2] != (_MAGIC, _VERSION):
        raise BadMessage(
            "its messages have no header, so a gap would not show", "Set Pass Tags to Yes on the sink."
        )
    *_, index, count = _HEADER.unpack_from(data)
    at, tags = _HEADER.size, []
    try:
        for _ in range(count):
            (tagged,) = struct.unpack_from("<Q", data, at)
            (key, value, _source), at = _values(data, at + 8, 3, 0)
            tags.append(Tag(tagged, key, value))
    except (struct.error, IndexError) as error:
        raise BadMessage("a message ends within its tags", "Check that it is a ZMQ PUB Sink.") from error
    if (len(data) - at) % _ITEM_BYTES:
        raise not_pairs()
    return Message(index, tags, np.frombuffer(data, "<c8", offset=at).reshape(-1, 2))


def not_pairs() -> BadMessage:
    """The error for items of another size."""
    return BadMessage(
        "its items are not pairs of complex numbers",
        "Join the channels with Streams to Vector, and make the sink complex, with a vector length of 2.",
    )


def _values(data: memoryview | bytes, at: int, count: int, depth: int) -> tuple[tuple[Any, ...], int]:
    """So many PMTs in a row, and where they end. They carry no length, so each must be understood."""
    values = []
    for _ in range(count):
        kind, at = data[at], at + 1
        if kind in _CONSTANTS:
            value = _CONSTANTS[kind]
        elif kind in _NUMBERS:
            first, *imaginary = struct.unpack_from(_NUMBERS[kind], data, at)
            value = complex(first, imaginary[0]) if imaginary else first
            at += struct.calcsize(_NUMBERS[kind])
        elif kind == _TEXT:
            (length,) = struct.unpack_from(">H", data, at)
            (text,) = struct.unpack_from(f"{length}s", data, at + 2)
            value, at = text.decode("utf-8", "replace"), at + 2 + length
        elif kind in _PAIRS and depth < _DEEPEST:
            value, at = _values(data, at, 2, depth + 1)
        elif kind in _SEQUENCES and depth < _DEEPEST:
            value, at = _values(data, at + 4, struct.unpack_from(">I", data, at)[0], depth + 1)
        else:
            raise BadMessage(
                f"a tag holds a value of the type {kind:#04x} that cannot be read",
                "Remove that tag with a Tag Gate ahead of the sink.",
            )
        values.append(value)
    return tuple(values), at
