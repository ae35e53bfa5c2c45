"""How keys are matched, and what to say when one matches nothing."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_UNIT_SUFFIX = re.compile(r"(?<=.)_(hz|s|db|dbm|deg|k|v|a|ohm)$")
_MOST_LISTED = 40
"""Choices. More would bury the message."""
MOST_QUOTED = 60
"""Characters of a user's value, so that a message stays readable."""
MOST_MATCHED = 200
"""Characters of a key or a heading. No real one is longer, and matching a huge one is slow."""


def field_key(text: str) -> str:
    """A key without its letter case and padding, and with `_` for `-` or a space."""
    return re.sub(r"[\s_-]+", "_", text.strip().casefold())


def without_unit(name: str) -> str:
    """The key for a field's name: `sample_rate` for `sample_rate_hz`."""
    return _UNIT_SUFFIX.sub("", name)


def quote(value: object) -> str:
    """A user's value as a message shows it: quoted, on one line, and short."""
    text = str(value)
    return repr(text if len(text) <= MOST_QUOTED else text[: MOST_QUOTED - len("...")] + "...")


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that gives the nearest valid spelling or, if none is near, the choices."""
    choices = list(dict.fromkeys(map(str, valid)))
    by_key = {field_key(choice): choice for choice in choices}
    if nearest := get_close_matches(field_key(str(word)[:MOST_MATCHED]), by_key, n=1):
        return f"Did you mean {by_key[nearest[0]]!r}?"
    if not choices:
        return "There are none to choose from."
    more = ", ..." if len(choices) > _MOST_LISTED else "."
    return f"The choices are: {', '.join(map(repr, choices[:_MOST_LISTED]))}{more}"
