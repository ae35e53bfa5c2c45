"""Dates in their common spellings."""

import re
from datetime import date

from ..analysis.errors import InputError
from .spelling import quote

# Not from `calendar`, whose names follow the computer's locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME = re.compile(r"[t\s,.]+\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)([t\s.]?\d{4}(\d\d)?z?)?")
_MAX_LENGTH = 80
"""Characters. A date in words, with its weekday, time and zone, is shorter."""
_SHORTEST_MONTH = 3
"""Letters. With two, March could be May."""


def parse_date(text: str) -> date:
    """A date such as 2027-03-31, 20270331, 31.03.2027 or 31 March 2027. A time after it is passed over.

    01/02/2027 is refused, since its day and month can be read either way, and so is a two-digit year.
    """
    plain = _WEEKDAY.sub("", _TIME.sub("", text.strip().lower()[:_MAX_LENGTH]))
    try:
        readings = {date(*fields) for fields in _readings(plain)}
    except (ValueError, OverflowError):
        readings = set()
    if len(readings) > 1:
        raise InputError(f"{quote(text)} is ambiguous. Write {' or '.join(map(str, sorted(readings)))}.")
    if not readings:
        raise InputError(f"{quote(text)} is not a date. Write it like 2027-03-31.")
    return readings.pop()


def _readings(plain: str) -> list[tuple[int, int, int]]:
    """Each (year, month, day) that the text could mean."""
    if compact := _COMPACT.fullmatch(plain):
        return [(int(compact[1]), int(compact[2]), int(compact[3]))]
    parts = re.findall(r"\d+|[^\d\s,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain))
    if len(parts) != 3:
        return []
    year_first = len(parts[0]) == 4 and parts[0].isdigit()
    year, first, second = parts if year_first else (parts[2], *parts[:2])
    if len(year) != 4:
        return []
    for name, day in ((first, second), (second, first)):
        for month, full_name in enumerate(_MONTHS, 1):
            if len(name) >= _SHORTEST_MONTH and full_name.startswith(name):
                return [(int(year), month, int(day))]
    if year_first:
        return [(int(year), int(first), int(second))]
    orders = [(second, first)] if "." in plain else [(second, first), (first, second)]
    return [(int(year), int(month), int(day)) for month, day in orders if int(month) <= len(_MONTHS)]
