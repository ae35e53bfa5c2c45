"""Numbers, frequencies and times as a certificate writes them."""

import math
from datetime import UTC, datetime

import numpy as np

from ..analysis.arrays import Array

BLANK = "–"


def number(value: float | None, spec: str = ".4g") -> str:
    """With a true minus sign, no negative zero, and a dash for what is not known."""
    if value is None or math.isnan(value):
        return BLANK
    text = format(value, spec)
    return (format(0.0, spec) if float(text) == 0 else text).replace("-", "−").replace("inf", "∞")


def places(uncertainty: float) -> str:
    """The format that keeps two significant digits of an uncertainty."""
    return f".{max(_decimals(uncertainty), 0)}f"


def _decimals(uncertainty: float) -> int:
    return 1 - int(f"{uncertainty:.1e}".partition("e")[2])


def rounded(value: float, uncertainty: float) -> tuple[str, str]:
    """The uncertainty to two significant digits and the value to the same place (JCGM 100, 7.2.6)."""
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        return number(value), BLANK
    decimals, spec = _decimals(uncertainty), places(uncertainty)
    return number(round(value, decimals), spec), number(round(uncertainty, decimals), spec)


def measured(value: float, uncertainty: float, unit: str = "") -> str:
    """Such as "1.94 ± 0.12 dB". An uncertainty that is not known is left out."""
    text, spread = rounded(value, uncertainty)
    return with_unit(text if spread == BLANK else f"{text} ± {spread}", unit)


def symbol(unit: str) -> str:
    return "°" if unit == "deg" else unit


def with_unit(text: str, unit: str) -> str:
    if text == BLANK or not unit:
        return text
    return f"{text}°" if symbol(unit) == "°" else f"{text} {unit}"


def frequency_unit(frequency_hz: Array | float) -> tuple[float, str]:
    largest = np.max(np.abs(frequency_hz))
    return next(
        ((s, name) for s, name in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")) if largest >= s), (1, "Hz")
    )


def frequency(low_hz: float, high_hz: float | None = None) -> str:
    """One frequency, or a span."""
    if math.isnan(low_hz):
        return BLANK
    ends = [low_hz] if high_hz is None or high_hz == low_hz else [low_hz, high_hz]
    scale, unit = frequency_unit(np.array(ends))
    return f"{' to '.join(number(end / scale, '.7g') for end in ends)} {unit}"


def spans(frequency_hz: Array, where: Array, most: int = 6) -> str:
    """The stretches of neighbouring channels that are marked."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2).tolist()
    listed = ", ".join(frequency(frequency_hz[start], frequency_hz[end - 1]) for start, end in edges[:most])
    return listed + (f", and {len(edges) - most} more" if len(edges) > most else "")


def moment(at: datetime | None) -> str:
    return BLANK if at is None else f"{at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
