"""From bytes to lines of text: the one decoding layer, for files that are held whole or streamed."""

import codecs
import io
import locale
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from ..analysis.errors import InputError
from .spelling import quote
from .workbooks import refuse_other_spreadsheets

Block = tuple[int, str]
"""Whole lines with LF ends, after the number of the first. Only a file's last line may lack its end."""

_log = logging.getLogger(__name__)

HEAD_BYTES = 4096
"""Enough of a file's start to tell its encoding, or that it is not text."""
_WESTERN = "cp1252"
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
# Windows reads the bytes that its Western page leaves undefined as Latin-1.
_FROM_LATIN_1 = {byte: bytes([byte]).decode(_WESTERN, "ignore") or chr(byte) for byte in range(128, 160)}
# Comments do not matter, and the code pages 1250 to 1258 agree on these four signs.
_GUESS = re.compile(r"^(?![ \t]*[!#])[\x00-\t\x0b-\x7f°µ±\xa0]*+[^\n]", re.MULTILINE)
_UTF16_ZEROS = 0.25
"""Of all bytes. Plain letters in UTF-16 have a zero in every second byte, and other text has none."""
_SHOWN_BEFORE, _SHOWN_AFTER = 20, 30
"""Characters round a doubtful one, by which a reader can know the word."""


def find_encoding(chunks: Callable[[], Iterable[bytes]]) -> str | None:
    """The encoding that the file gives away, or else this computer's code page if only that fits.

    None stands for UTF-8, with the Western code page for whatever is not valid in it.
    """
    if marked := _marked_encoding(next(iter(chunks()), b"")[:HEAD_BYTES]):
        return marked
    local = locale.getencoding()
    if local.startswith("cp") and local != _WESTERN and not _fits("utf-8", chunks()):
        return local if _fits(local, chunks()) else None
    return None


def refuse_binary(name: str, head: bytes) -> None:
    """Refuse what is not text by its first bytes, before the rest is read."""
    refuse_other_spreadsheets(name, head)
    if head.startswith(b"PK") and name.lower().endswith(".npz"):
        raise InputError(
            f"{name}: this is a NumPy archive, not text. If it is a calibration file, give it where a "
            "calibration is wanted, such as to apply or export, or to read_calibration in Python."
        )
    _clean(name, 1, head.decode(_marked_encoding(head) or "latin-1", "ignore").rstrip("\x1a"))


def decode(
    name: str, chunks: Iterable[bytes], encoding: str | None, *, warn: bool, max_line: float = float("inf")
) -> Iterator[Block]:
    """The text, a block for each chunk. With `warn`, say so once if a code page had to be guessed."""
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    number, rest = 1, ""
    for chunk in chain(filter(None, chunks), [b""]):
        try:
            text = rest + decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            raise _damaged(name, number, rest, error, encoding or "utf-8") from None
        # A CR at the very end may be half of a CR LF. Ctrl-Z ends files from DOS-era instruments.
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        text, rest = (text[:end], text[end:]) if chunk else (text.rstrip("\x1a"), "")
        is_western = not text.isascii() and _STRAY_BYTE.search(text)
        text = _clean(name, number, _NOT_ASCII.sub(_as_western, text) if is_western else text)
        page = _WESTERN if is_western else encoding or ""
        if warn and page.startswith("cp") and (guess := _GUESS.search(text)):
            _warn_of_guess(name, number, guess, page)
            warn = False
        if text:
            yield number, text
        number += text.count("\n")
        if len(rest) > max_line:
            raise line_too_long(name, number, max_line)


def line_too_long(name: str, line: int, limit: float) -> InputError:
    return InputError(f"{name}, line {line}: the line is longer than the limit of {limit} characters.")


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > _UTF16_ZEROS * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _fits(encoding: str, chunks: Iterable[bytes]) -> bool:
    try:
        for _ in codecs.iterdecode(chunks, encoding):
            pass
    except (UnicodeDecodeError, LookupError):
        return False
    return True


def _as_western(run: re.Match[str]) -> str:
    """A run that is valid UTF-8 stays so, since the file may have been through two editors.

    Any other is read byte by byte. Two of its bytes may pass for UTF-8, and make one name of two.
    """
    if not _STRAY_BYTE.search(run[0]):
        return run[0]
    return run[0].encode("utf-8", "surrogateescape").decode("latin-1").translate(_FROM_LATIN_1)


def _clean(name: str, number: int, text: str) -> str:
    # Joined files have byte-order marks in the middle.
    text = _with_lf(text.replace("\ufeff", ""))
    # One search for each is many times as fast as a regular expression for all.
    if controls := [control for control in _CONTROLS if control in text]:
        line = number + text.count("\n", 0, min(map(text.index, controls)))
        raise InputError(
            f"{name}, line {line}: this is binary data, not text. If it is a spreadsheet, save it as CSV."
        )
    return text


def _with_lf(text: str) -> str:
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


def _damaged(name: str, number: int, before: str, error: UnicodeDecodeError, encoding: str) -> InputError:
    line = number + _with_lf(before + error.object[: error.start].decode(encoding, "ignore")).count("\n")
    family = re.sub("-[LB]E$", "", encoding.upper())
    return InputError(
        f"{name}, line {line}: the file begins as {family} text but is damaged or cut off here. "
        "Save it again as UTF-8."
    )


def _warn_of_guess(name: str, number: int, guess: re.Match[str], page: str) -> None:
    text, at = guess.string, guess.end()
    _log.warning(
        "%s, line %d: the file is not UTF-8, and nothing in it names its code page. Read in code page %s, "
        "it says %s. If that is wrong, save the file as UTF-8.",
        name,
        number + text.count("\n", 0, at),
        page.removeprefix("cp"),
        quote(text[max(guess.start(), at - _SHOWN_BEFORE) : at + _SHOWN_AFTER].partition("\n")[0].strip()),
    )
