"""Text files, held whole or streamed, and the one way to write a file."""

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from ..analysis.errors import InputError
from .decoding import HEAD_BYTES, Block, decode, find_encoding, refuse_binary
from .paths import replace_file
from .workbooks import is_workbook, split_sheet_name, workbook_text

MIB = 2**20
MAX_TEXT_BYTES = 256 * MIB
"""For text that is held whole. Parsing it takes several times as much memory."""
MAX_SETTINGS_BYTES = MIB
"""For YAML and ENR files, which people write by hand."""
MAX_TOUCHSTONE_BYTES = 64 * MIB
"""Enough for a four-port at 100,001 points."""
MAX_LINE_LENGTH = 100_000
"""In a table or a stream."""

_LIMITS = {r"\.(ya?ml|enr)": MAX_SETTINGS_BYTES, r"\.(ts|[syzhg]\d+p)": MAX_TOUCHSTONE_BYTES}
_BLOCK_SIZE = 2**16


@dataclass(frozen=True)
class TextSource(ABC):
    """Lines that can be gone through again and again, and the name by which errors call them."""

    name: str

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """Go through the text from its start, in blocks of whole lines.

        Returns:
            For each block, the number of its first line, from 1, and its text with LF line ends.
        """

    def lines(self) -> Iterator[tuple[int, str]]:
        """Go through the lines, without making a copy of the whole text.

        Returns:
            For each line, its number, from 1, and its text without the line end.
        """
        for block in self.blocks():
            yield from lines_of(block)

    def where(self, line: int | None = None) -> str:
        """Name a place in the file, as messages do.

        Args:
            line: The line's number, from 1, or None for the whole file.

        Returns:
            Text such as `bench.yaml, line 3`.
        """
        return self.name if line is None else f"{self.name}, line {line}"

    def error(self, line: int | None, message: str) -> InputError:
        """Make an error that begins with its place in the file.

        Args:
            line: The line's number, from 1, or None for the whole file.
            message: The cause and the remedy.

        Returns:
            The error, for the caller to raise.
        """
        return InputError(f"{self.where(line)}: {message}")


@dataclass(frozen=True)
class TextFile(TextSource):
    """Decoded text with LF line ends, and the name by which errors call it."""

    text: str = field(repr=False)

    def blocks(self) -> Iterator[Block]:
        """Go through the text from its start, in blocks of whole lines.

        Returns:
            For each block of about 64 KiB, the number of its first line, from 1, and its text.
        """
        start, number = 0, 1
        while start < len(self.text):
            block = self.text[start : self.text.find("\n", start + _BLOCK_SIZE) + 1 or None]
            yield number, block
            start, number = start + len(block), number + block.count("\n")

    def check_size(self, max_bytes: int) -> None:
        """Refuse text that is longer than its format allows.

        Args:
            max_bytes: The limit. Each character counts as one byte.

        Raises:
            InputError: If the text is longer.
        """
        if len(self.text) > max_bytes:
            raise _too_large(self.name, max_bytes)


@dataclass(frozen=True)
class TextStream(TextSource):
    """A text file of any size, which stays on disk and is decoded afresh on each pass."""

    encoding: str | None
    stamp: tuple[int, int]

    def blocks(self, *, warn: bool = False) -> Iterator[Block]:
        chunks = _chunks(self.name, self.stamp)
        return decode(self.name, chunks, self.encoding, warn=warn, max_line=MAX_LINE_LENGTH)


def lines_of(block: Block) -> Iterator[tuple[int, str]]:
    """Each line of a block, with its number."""
    return enumerate(block[1].removesuffix("\n").split("\n"), block[0])


def read_text(path: str | os.PathLike[str], *, max_bytes: int | None = None) -> TextFile:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends.

    A warning is logged if the code page had to be guessed. An Excel workbook gives its sheets as CSV, from
    which the readers of tables choose.

    Args:
        path: The file, or a pipe. `lab.xlsx#ENR` names one sheet of a workbook.
        max_bytes: The largest size to accept. The default is 1 MiB for YAML and `.enr` files, 64 MiB for
            Touchstone and 256 MiB for others.

    Returns:
        The text with LF line ends, and `path` as the name by which errors call it.

    Raises:
        InputError: If the file cannot be read, is too large, is binary data, or is damaged in its encoding.
    """
    name, extension = os.fspath(path), Path(path).suffix.lower()
    workbook, sheet = split_sheet_name(name)
    if is_workbook(workbook):
        return TextFile(name, workbook_text(workbook, sheet))
    if max_bytes is None:
        limits = (limit for suffix, limit in _LIMITS.items() if re.fullmatch(suffix, extension))
        max_bytes = next(limits, MAX_TEXT_BYTES)
    with opened(workbook) as stream:
        if _stamp(stream)[0] > max_bytes:
            raise _too_large(name, max_bytes)
        data = stream.read(HEAD_BYTES)
        refuse_binary(name, data)
        # A pipe does not tell its size beforehand.
        data += b"".join(islice(iter(partial(stream.read, MIB), b""), max_bytes // MIB + 1))
    if len(data) > max_bytes:
        raise _too_large(name, max_bytes)
    return decode_text(name, data)


def decode_text(name: str, data: bytes) -> TextFile:
    """The text of a file that is already in memory."""
    blocks = decode(name, [data], find_encoding(lambda: [data]), warn=True)
    return TextFile(name, "".join(text for _, text in blocks))


def stream_text(path: str | os.PathLike[str]) -> TextStream:
    """The same text as `read_text` gives, in memory that does not grow with the file."""
    name = os.fspath(path)
    if Path(name).is_fifo() or Path(name).is_char_device():
        raise InputError(f"{name}: a pipe or a device can be read only once. Save its content to a file.")
    with opened(name) as stream:
        stamp = _stamp(stream)
        refuse_binary(name, stream.read(HEAD_BYTES))
    file = TextStream(name, find_encoding(partial(_chunks, name, stamp)), stamp)
    next(file.blocks(warn=True), None)  # Once, and about the top, where the names and units are.
    return file


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file open for reading, with the system's errors turned into ours."""
    name = os.fspath(path)
    if "\0" in name:
        raise InputError(f"{name!r} is not a file name.")
    try:
        if Path(name).is_dir():
            raise InputError(f"{name}: this is a folder. Name a file in it.")
        with Path(name).open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}.") from None


def write_atomic(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write a file whole or not at all, so that a reader never sees a part of it.

    Args:
        path: The file. Its folder is made if need be. An existing file is replaced and keeps its
            permissions, and a link is followed. A device or a pipe is written to directly.
        data: The content. Text is written as UTF-8, with its line ends unchanged.

    Raises:
        InputError: If it cannot be written. An existing file is then as it was.
    """
    content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
    try:
        if Path(path).exists() and not Path(path).is_file():
            # Renaming over a device or a pipe would replace it.
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{os.fspath(path)}: cannot write it: {cause}. Choose another place.") from None


def protect_sources(out: Path, sources: Iterable[Path]) -> None:
    """Refuse to write a result over a file that it is made from, under any of that file's names."""
    if out.is_file() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out} holds data that this would destroy. Choose another name for the result.")


def _replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    staged = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with staged.open("xb") as stream:
            with suppress(OSError):  # A new file, or a file system without permissions.
                shutil.copymode(target, staged)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        replace_file(staged, target)
    finally:
        staged.unlink(missing_ok=True)


def _too_large(name: str, max_bytes: int) -> InputError:
    limit = f"{max_bytes / MIB:g} MiB" if max_bytes >= MIB else f"{max_bytes} bytes"
    return InputError(f"{name}: larger than the limit of {limit} for such a file. Is it the right file?")


def _stamp(stream: BinaryIO) -> tuple[int, int]:
    """The file's size and the time of its last change."""
    status = os.fstat(stream.fileno())
    return status.st_size, status.st_mtime_ns


def _chunks(name: str, stamp: tuple[int, int]) -> Iterator[bytes]:
    """What one pass has checked must still hold in the next, so the file may not change."""
    with opened(name) as stream:
        while (chunk := stream.read(_BLOCK_SIZE)) and _stamp(stream) == stamp:
            yield chunk
        if _stamp(stream) != stamp:
            raise InputError(
                f"{name}: the file changed while it was being read. Try again when it is complete."
            )
