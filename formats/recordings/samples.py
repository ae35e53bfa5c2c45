"""Binary samples: the names of their types, and reading them block by block."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..text import opened
from .source import Channel, Source, cut_off

MAX_COLUMNS = 2**16
"""Each gets a record of its own, so a damaged header must not announce millions."""

_ALIASES = {
    "gr_complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "sc8": "ci8",
    "cs16": "ci16",
    "cs8": "ci8",
    "short": "ri16",
    "double": "rf64",
}
_AMBIGUOUS = {
    "complex": "cf32_le (GNU Radio) or cf64_le (numpy)",
    "float": "rf32_le (GNU Radio) or rf64_le (numpy)",
    "int": "ri32_le (GNU Radio) or ri64_le (numpy)",
    "byte": "ri8 (signed) or ru8 (unsigned)",
}
_SIZES = {"f": (2, 4, 8), "i": (1, 2, 4, 8), "u": (1, 2, 4, 8)}


@dataclass(frozen=True)
class SampleType:
    """How one sample is stored. A complex one is two parts, I then Q."""

    kind: str
    """numpy's letter: f, i or u."""
    part_bytes: int
    is_complex: bool = False
    byte_order: str = "<"

    @property
    def size_bytes(self) -> int:
        return self.part_bytes * (2 if self.is_complex else 1)

    @property
    def unit(self) -> str:
        return "arbitrary" if self.kind == "f" else "counts"

    @property
    def full_scale(self) -> float | None:
        return None if self.kind == "f" else 2.0 ** (8 * self.part_bytes - 1) - 1

    def decode(self, data: bytes) -> Array:
        """The samples as numbers, with unsigned ones centred on zero."""
        if self.part_bytes == 3:
            # Only WAV has 24 bits, which are signed and little-endian.
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            parts = padded.view("<i4")[:, 0] >> 8
        else:
            parts = np.frombuffer(data, f"{self.byte_order}{self.kind}{self.part_bytes}")
        if self.kind == "u":
            parts = (parts ^ (1 << (8 * self.part_bytes - 1))).view(f"i{self.part_bytes}")
        if not self.is_complex:
            return parts
        pairs = np.result_type(parts.dtype, np.complex64)
        return parts.astype(f"f{pairs.itemsize // 2}", copy=False).view(pairs)


@dataclass(frozen=True)
class Nibbles(SampleType):
    """A complex sample in one byte: I in the upper four bits and Q in the lower, each signed."""

    kind: str = "i"
    part_bytes: int = 1
    is_complex: bool = True

    @property
    def size_bytes(self) -> int:
        return 1

    @property
    def full_scale(self) -> float | None:
        return 7.0

    def decode(self, data: bytes) -> Array:
        packed = np.frombuffer(data, np.int8)
        return super().decode(np.column_stack([packed >> 4, (packed << 4) >> 4]).tobytes())


def parse_sample_type(name: str) -> SampleType:
    """A type from its name in SigMF, GNU Radio or numpy. It is little-endian unless the name says not."""
    text = name.strip().lower()
    if text in _AMBIGUOUS:
        raise InputError(f"the sample type {name!r} is ambiguous. Write {_AMBIGUOUS[text]}.")
    text = re.sub(r"^(?=int|uint|float)(.)[a-z]+", r"r\1", _ALIASES.get(text, text))
    found = None
    if match := re.fullmatch(r"([rc])([fiu])(8|16|32|64)(_le|_be)?", text):
        found = SampleType(match[2], int(match[3]) // 8, match[1] == "c", ">" if match[4] == "_be" else "<")
    elif match := re.fullmatch(r"([<>|])([fiu])([1248])", text):
        found = SampleType(match[2], int(match[3]), False, match[1])
    elif match := re.fullmatch(r"([<>])c(8|16)", text):
        found = SampleType("f", int(match[2]) // 2, True, match[1])
    if found is None or found.part_bytes not in _SIZES[found.kind]:
        raise InputError(
            f"{name!r} is not a sample type. Write r (real) or c (complex), then f, i or u and the bits, "
            "as in cf32_le, ri16_le or cu8."
        )
    return found


class Segment(NamedTuple):
    """A stretch of samples between two headers."""

    offset_bytes: int
    samples: int


@dataclass(frozen=True)
class Layout:
    """Where a file's samples lie."""

    path: Path
    sample_type: SampleType
    offset_bytes: int
    samples: int
    columns: int
    planar: bool = False
    """Whether each column is stored whole, one after another, instead of interleaved."""
    segments: tuple[Segment, ...] = ()
    """Where interleaved samples lie, if they are not in one stretch."""

    def source(self, columns: Sequence[int] | None = None, **header: Any) -> Source:
        """Those columns, or all, as channels numbered from 1. `header` holds further fields of `Channel`."""
        if self.columns > MAX_COLUMNS:
            raise InputError(
                f"{self.path}: the file has {self.columns} channels, and the limit is {MAX_COLUMNS}. "
                "Save the two that are wanted."
            )
        offered = range(self.columns) if columns is None else columns
        kind = self.sample_type
        channels = tuple(
            Channel(
                str(k + 1), self.samples, kind.is_complex, kind.unit, full_scale=kind.full_scale, **header
            )
            for k in range(len(offered))
        )
        return Source(
            self.path,
            channels,
            lambda chosen, size: self._read([offered[k] for k in chosen], size),
            self.columns,
        )

    def _read(self, columns: Sequence[int], size: int) -> Iterator[Array]:
        """Blocks (size, columns). Plain reads, since the pages of a memory map would stay resident."""
        segments = self.segments or (Segment(self.offset_bytes, self.samples),)
        firsts = list(accumulate((segment.samples for segment in segments), initial=0))
        value_bytes = self.sample_type.size_bytes
        with opened(self.path) as file:

            def values(offset_bytes: int, first: int, count: int) -> Array:
                file.seek(offset_bytes + first * value_bytes)
                data = file.read(count * value_bytes)
                if len(data) < count * value_bytes:
                    raise cut_off(self.path, "it shrank while it was being read")
                return self.sample_type.decode(data)

            def rows(start: int, stop: int) -> Array:
                parts = []
                while start < stop:
                    index = bisect_right(firsts, start) - 1
                    count = min(stop, firsts[index + 1]) - start
                    first = (start - firsts[index]) * self.columns
                    parts.append(values(segments[index].offset_bytes, first, count * self.columns))
                    start += count
                return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(-1, self.columns)

            for start in range(0, self.samples, size):
                count = min(size, self.samples - start)
                if self.planar:
                    starts = (k * self.samples + start for k in columns)
                    yield np.column_stack([values(self.offset_bytes, first, count) for first in starts])
                else:
                    block = rows(start, start + count)
                    yield block if list(columns) == list(range(self.columns)) else block[:, columns]


def segmented(path: Path, sample_type: SampleType, columns: int, segments: Sequence[Segment]) -> Layout:
    """The layout of interleaved samples that lie in several stretches."""
    samples = sum(segment.samples for segment in segments)
    return Layout(path, sample_type, 0, samples, columns, segments=tuple(segments))


def interleaved(
    path: Path, sample_type: SampleType, columns: int, offset_bytes: int, size_bytes: int
) -> Layout:
    """The layout of samples that fill `size_bytes`."""
    frame_bytes = columns * sample_type.size_bytes
    samples, left_over = divmod(size_bytes, frame_bytes)
    if left_over:
        raise InputError(
            f"{path}: the file is cut off, or its sample type is wrong: {size_bytes} bytes are not a whole "
            f"number of {frame_bytes}-byte samples of {columns} channel(s). Check the type, or copy it again."
        )
    return Layout(path, sample_type, offset_bytes, samples, columns)
