"""What SDR programs add to a WAV file: the radio's tuning and the time of the start."""

import logging
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ..quantities import parse_quantity

_log = logging.getLogger(__name__)

_AUXI = struct.Struct("<8H16xI")
"""The start as a Windows system time, the stop, and the centre frequency in Hz."""
_RCVR = struct.Struct("<I4xI")
"""Perseus: the centre frequency in Hz, a code for the rate, and the start in Unix seconds."""
_FIRST_YEAR, _LAST_YEAR = 1970, 2200
"""Two letters of XML, read as a year, fall outside these."""
_NAMED = re.compile(r"(?:SDRSharp|HDSDR|SDRuno|baseband)_(?:.*_)?(\d{1,12}[kM]?Hz)(?!.*_AF$)(?:_.*)?")


@dataclass(frozen=True)
class Tuning:
    """None stands for what the file does not say."""

    centre_frequency_hz: float | None = None
    stamp_s: float | None = None


def tuning_in_chunks(chunks: dict[bytes, bytes]) -> Tuning:
    """From an `auxi` chunk, binary or XML, or from an `rcvr` chunk."""
    auxi, rcvr = chunks.get(b"auxi", b""), chunks.get(b"rcvr", b"")
    if len(rcvr) >= _RCVR.size:
        frequency_hz, stamp_s = _RCVR.unpack_from(rcvr)
        return Tuning(float(frequency_hz) or None, float(stamp_s) or None)
    if len(auxi) >= _AUXI.size:
        year, month, _, day, hour, minute, second, _, frequency_hz = _AUXI.unpack_from(auxi)
        if _FIRST_YEAR <= year <= _LAST_YEAR:
            stamp_s = None
            with suppress(ValueError):
                stamp_s = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
            return Tuning(float(frequency_hz) or None, stamp_s)
    xml = auxi.replace(b"\0", b"")  # It may be UTF-16 or UTF-8.
    return Tuning(_attribute(xml, b"RadioCenterFreq"), _attribute(xml, b"UTCSeconds"))


def tuning_in_name_hz(path: Path) -> float | None:
    """From the name that a recorder gives its files, as in SDRSharp_20270104_120000Z_1420000000Hz_IQ.wav."""
    if not (match := _NAMED.fullmatch(path.stem)):
        return None
    _log.warning("%s: the centre frequency, %s, is taken from the file's name.", path, match[1])
    return parse_quantity(match[1], "Hz")


def _attribute(xml: bytes, name: bytes) -> float | None:
    match = re.search(rb"\b" + name + rb"""\s*=\s*["'](\d{1,11}(?:\.\d+)?)["']""", xml)
    return (float(match[1]) or None) if match else None
