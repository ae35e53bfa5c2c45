"""Text files as people save them: the one decoding layer, and the one way to write a file."""

import codecs
import locale
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..analysis.errors import InputError

MIB = 2**20
MAX_TEXT_BYTES = 256 * MIB
MAX_SETTINGS_BYTES = MIB
"""For YAML and ENR files, which people write by hand."""
MAX_TOUCHSTONE_BYTES = 64 * MIB

_LIMITS = {r"\.(ya?ml|enr)": MAX_SETTINGS_BYTES, r"\.(ts|[syzhg]\d+p)": MAX_TOUCHSTONE_BYTES}
_HEAD_BYTES = 4096
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# From the escapes for bytes that are not UTF-8. Windows reads those undefined in its page as Latin-1.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


@dataclass(frozen=True)
class TextFile:
    """Decoded text with LF line ends, and the name by which errors call it."""

    name: str
    text: str = field(repr=False)

    def where(self, line: int | None = None) -> str:
        """The name of the file, and the line if there is one."""
        return self.name if line is None else f"{self.name}, line {line}"

    def error(self, line: int | None, message: str) -> InputError:
        """An error about that line, or about the whole file."""
        return InputError(f"{self.where(line)}: {message}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, from 1, without a second copy of the whole text."""
        start, number = 0, 1
        while start < len(self.text):
            end = self.text.find("\n", start + 65536)
            end = len(self.text) if end < 0 else end
            block = self.text[start:end].split("\n")
            yield from enumerate(block, number)
            start, number = end + 1, number + len(block)

    def check_size(self, max_bytes: int) -> None:
        """Refuse text that is longer than its format allows."""
        if len(self.text) > max_bytes:
            raise _too_large(self.name, max_bytes)


def read_text(path: str | os.PathLike[str], *, max_bytes: int | None = None) -> TextFile:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends.

    `max_bytes` defaults to 1 MiB for YAML and `.enr` files, 64 MiB for Touchstone and 256 MiB for others.
    """
    name, source = os.fspath(path), Path(path)
    if max_bytes is None:
        limits = (limit for suffix, limit in _LIMITS.items() if re.fullmatch(suffix, source.suffix.lower()))
        max_bytes = next(limits, MAX_TEXT_BYTES)
    if "\0" in name:
        raise InputError(f"{name!r} is not a file name.")
    try:
        if source.is_dir():
            raise InputError(f"{name}: this is a folder. Name a file in it.")
        if source.stat().st_size > max_bytes:
            raise _too_large(name, max_bytes)
        with source.open("rb") as stream:
            data = bytearray(stream.read(_HEAD_BYTES))
            encoding = _marked_encoding(data)
            # A recording given by mistake is refused before it is read.
            _clean(name, data.decode(encoding or "latin-1", "ignore"))
            while len(data) <= max_bytes and (block := stream.read(MIB)):
                data += block
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}.") from None
    if len(data) > max_bytes:
        raise _too_large(name, max_bytes)
    return _clean(name, _decode(name, data, encoding))


def write_atomic(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write a file whole or not at all, text as UTF-8, making its folder if need be."""
    content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
    try:
        if Path(path).exists() and not Path(path).is_file():
            # Renaming over a device or a pipe would replace it.
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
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
        staged.replace(target)
    finally:
        staged.unlink(missing_ok=True)


def _too_large(name: str, max_bytes: int) -> InputError:
    limit = f"{max_bytes / MIB:g} MiB" if max_bytes >= MIB else f"{max_bytes} bytes"
    return InputError(f"{name}: larger than the limit of {limit} for such a file. Is it the right file?")


def _marked_encoding(head: bytearray) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(name: str, data: bytearray, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_code_page(data)
        line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise InputError(
            f"{name}, line {line}: the file begins as {encoding.upper()} text but is damaged or cut off "
            "here. Save it again as UTF-8."
        ) from None


def _decode_code_page(data: bytearray) -> str:
    """Nothing in a file names its code page, so take this computer's, or else the Western one."""
    local = locale.getencoding()
    if local.startswith("cp") and local != "cp1252":
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(local)
    # What is valid UTF-8 stays so: the file may have been through two editors.
    return data.decode("utf-8", "surrogateescape").translate(_WESTERN)


def _clean(name: str, text: str) -> TextFile:
    # Ctrl-Z ends files from DOS-era instruments; joined files have marks in the middle.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    file = TextFile(name, text)
    if control := _CONTROL.search(text):
        raise file.error(
            text.count("\n", 0, control.start()) + 1,
            "this is binary data, not text. If it is a spreadsheet, save it as CSV.",
        )
    return file
