"""Numbers and quantities as people write them: `136 MHz`, `1,5 dB`, `50ms`."""

import math
import re
import unicodedata
from decimal import Context, Decimal

from ..analysis.errors import InputError
from .spelling import quote

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""1,420 is more than a thousand in London and less than two in Paris."""

_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?:[.,' _][0-9]{3})+(?:[.,][0-9]+)?(?![0-9])")
_DECIMAL = Context(prec=60)  # Scaling in decimal makes 1.001 MHz exactly 1001000 Hz.
_MAX_LENGTH = 400
"""Characters. The largest float, written out in full, has 309 digits."""

_LARGE = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9", "t": "1e12"}
_SMALL = {"": "1", "m": "1e-3", "u": "1e-6", "μ": "1e-6", "n": "1e-9", "p": "1e-12"}
_DIGITS = {"Hz": 10, "s": 4}
"""Shown to people: a frequency to 1 Hz in some GHz, and a duration roughly."""
_OTHER_DIGITS = 6


def _prefixed(symbols: str, prefixes: dict[str, str]) -> dict[str, str]:
    return {prefix + symbol: factor for symbol in symbols.split() for prefix, factor in prefixes.items()}


def _named(names: str, factor: str = "1") -> dict[str, str]:
    return dict.fromkeys(names.split(), factor)


# By unit, each lower-case spelling and its factor.
_FACTORS = {
    "Hz": _prefixed("hz s/s sa/s sps", _LARGE) | _LARGE,
    "s": _prefixed("s sec", _SMALL)
    | _named("secs second seconds")
    | _named("min mins minute minutes", "60")
    | _named("h hr hrs hour hours", "3600")
    | _named("d day days", "86400")
    | _named("week weeks", "604800"),
    "dB": _named("db"),
    "dBm": _named("dbm"),
    "deg": _named("deg degree degrees °") | _named("rad radian radians", repr(180 / math.pi)),
    "K": _named("k kelvin") | _named("mk", "1e-3"),
    "V": _prefixed("v", _SMALL) | _named("volt volts"),
    "A": _prefixed("a", _SMALL) | _named("amp amps"),
    "ohm": _prefixed("ohm ohms ω", _LARGE),
    "%": _named("% percent", "0.01"),
}
_WATTS = _prefixed("w", _SMALL)
_CELSIUS = ("°c", "degc", "c", "celsius")
# Letter case is ignored, so m is mega for some units and milli for others. These spellings are
# correct SI for the other meaning, and are refused.
_AMBIGUOUS = {
    "Hz": ("m", "mHz", "mS/s", "mSa/s"),
    "s": ("Ms",),
    "dBm": ("MW",),
    "K": ("MK",),
    "V": ("MV",),
    "A": ("MA",),
    "ohm": ("mohm", "mohms", "mOhm", "mOhms", "mΩ"),
}
_EXAMPLES = {
    "Hz": "136 MHz",
    "s": "50 ms, 2 min or 1 h",
    "dB": "3 dB",
    "dBm": "-10 dBm or 0.1 mW",
    "deg": "90 deg or 1.57 rad",
    "K": "295 K or 22 degC",
    "V": "28 V or 50 mV",
    "A": "60 mA",
    "ohm": "50 ohm",
    "%": "0.2 %",
}
_SHOWN = {
    "Hz": ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz")),
    "s": ((86400, "d"), (3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")),
    "V": ((1, "V"), (1e-3, "mV"), (1e-6, "uV")),
    "A": ((1, "A"), (1e-3, "mA"), (1e-6, "uA")),
    "ohm": ((1e6, "Mohm"), (1e3, "kohm"), (1, "ohm")),
}


def parse_number(text: str, *, decimal_comma: bool = False) -> float:
    """A finite number, with a decimal point or comma.

    `1,420` could be either of two numbers, and is refused unless `decimal_comma` says that the file
    is known to use decimal commas.
    """
    number, rest = _split(text, "1.5", decimal_comma)
    if rest:
        raise InputError(f"{quote(text)} is not a plain number. Write it like 1.5 or 2e-3, with no unit.")
    return _finite(text, float(number))


def parse_quantity(text: str, unit: str) -> float:
    """Read a number with its unit, such as `136 MHz`, `1,5 dB` or `22 degC`.

    Args:
        text: The number, with a decimal point or comma, and then a unit of the same kind as `unit`, with
            any prefix. A bare number is taken to be in `unit` or, for `%`, to be the fraction itself.
        unit: One of Hz, s, dB, dBm, deg, K, V, A, ohm and %.

    Returns:
        The finite value in `unit`. For `%` it is a fraction: 0.002 for `0.2 %`.

    Raises:
        InputError: If the text is no number, has a unit of another kind, or can be read in two ways, as
            `1,420` and `5 mHz` can.
    """
    number, symbol = _split(text, _EXAMPLES[unit], decimal_comma=False)
    if symbol in _AMBIGUOUS.get(unit, ()):
        raise InputError(
            f"{quote(text)} is ambiguous: m is milli and M is mega. Write it like {_EXAMPLES[unit]}."
        )
    symbol = symbol.lower()
    if not symbol:
        value = float(number)
    elif symbol in _FACTORS[unit]:
        value = float(_DECIMAL.multiply(number, Decimal(_FACTORS[unit][symbol])))
    elif unit == "K" and symbol in _CELSIUS:
        value = float(_DECIMAL.add(number, Decimal("273.15")))
    elif unit == "dBm" and symbol in _WATTS:
        if number <= 0:
            raise InputError(f"{quote(text)} is not a power above zero.")
        value = float(10 * _DECIMAL.multiply(number, Decimal(_WATTS[symbol])).log10(_DECIMAL) + 30)
    else:
        raise InputError(f"{quote(text)} has a unit that does not fit here. Write it like {_EXAMPLES[unit]}.")
    return _finite(text, value)


def format_quantity(value: float, unit: str) -> str:
    """Write a value for people, with a prefix that suits its size.

    Args:
        value: The value in `unit`. For `%` it is a fraction.
        unit: One of the units of `parse_quantity`.

    Returns:
        Text such as `136 MHz`, `50 ms` or `0.2 %`. It is rounded to 10 significant digits for a frequency,
        4 for a time and 6 for the others.
    """
    scale, symbol = (0.01, "%") if unit == "%" else (1, unit)
    if unit in _SHOWN and value and math.isfinite(value):
        scale, symbol = next((step for step in _SHOWN[unit] if abs(value) >= step[0]), _SHOWN[unit][-1])
    digits = _DIGITS.get(unit, _OTHER_DIGITS)
    return f"{value / scale + 0.0:.{digits}g} {symbol}"


def _split(text: str, example: str, decimal_comma: bool) -> tuple[Decimal, str]:
    """The leading number, and what follows it without spaces."""
    plain = text.strip()
    if not plain.isascii():
        # Word processors' minus signs and spaces. A superscript must not become a digit.
        plain = plain.replace("−", "-").replace("–", "-").replace("º", "°")
        plain = "".join(c if c.isdigit() else unicodedata.normalize("NFKC", c) for c in plain[:_MAX_LENGTH])
    match = NUMBER.match(plain) if len(plain) < _MAX_LENGTH else None
    if not match:
        raise InputError(f"{quote(text)} is not a number. Write it like {example}.")
    digits = match.group()
    if (grouped := _GROUPED.match(plain)) and grouped.end() > match.end():
        raise InputError(f"{quote(text)} has thousands separators. Write it without them.")
    if "," in digits and not decimal_comma and MAYBE_THOUSANDS.fullmatch(digits):
        raise InputError(
            f"{quote(text)} is ambiguous. Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    return Decimal(digits.replace(",", ".")), "".join(plain[match.end() :].split())


def _finite(text: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{quote(text)} is too large a number.")
    return value
