"""Pydantic's list of errors as one cause in plain words, and the place in the data where it lies."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .quantities import format_quantity
from .spelling import field_key, quote, suggest, without_unit

Location = Sequence[str | int]

_BOUNDS = {
    "greater_than": ("gt", "more than"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "less than"),
    "less_than_equal": ("le", "at most"),
    "multiple_of": ("multiple_of", "a multiple of"),
}
_SHAPES = {
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "keys with values (key: value)"),
    **dict.fromkeys(("list_type", "tuple_type", "set_type", "frozen_set_type"), "a list such as [a, b]"),
    "string_type": "text",
}
_MOST_ERRORS = 50
"""Only the first is reported, and its rivals follow it closely. A damaged file can have thousands."""


def find_key(container: Any, part: str | int) -> Any:
    """The key or index of `container` that a step of a location means, however it was spelt; or None."""
    if isinstance(container, list | tuple):
        return part if isinstance(part, int) and 0 <= part < len(container) else None
    if not isinstance(container, Mapping):
        return None
    if part in container:
        return part
    for spell in (field_key, lambda text: without_unit(field_key(text))):
        for key in container:
            if spell(str(key)) == spell(str(part)):
                return key
    return None


def explain(
    error: ValidationError, data: Any, units: Mapping[Any, str] | None = None
) -> tuple[Location, str]:
    """The place and the cause of the first thing wrong with `data`. `units` has each quantity's, by place."""
    found = [(_place(details, data), details) for details in error.errors(include_url=False)[:_MOST_ERRORS]]
    # A union fails once for each member. The member that got furthest is the one the user meant.
    first = found[0][0]
    rivals = [item for item in found if item[0][: len(first)] == first]
    place, details = max(rivals, key=lambda item: (len(item[0]), _telling(item[1])))
    if details["type"] == "missing" and isinstance(details["loc"][-1], str):
        return place, f"the key {details['loc'][-1]!r} is missing. Add it."
    return place, _cause(details, (units or {}).get(place))


def _telling(details: ErrorDetails) -> int:
    """How much an error tells the user: a wrong type least, then a wrong choice, then any other."""
    if details["type"].endswith("_type"):
        return 0
    if details["type"] == "literal_error":
        return 1
    return 2


def _place(details: ErrorDetails, data: Any) -> tuple[str | int, ...]:
    """The error's location without the steps that are not in the data, such as the members of unions."""
    steps = details["loc"]
    if details["type"] == "bad_key":
        steps = (*steps, details.get("ctx", {})["key"])
    place = []
    for step in steps[:-1] if details["type"] == "missing" else steps:
        if (key := find_key(data, step)) is not None:
            place.append(key)
            data = data[key]
    return tuple(place)


def _cause(details: ErrorDetails, unit: str | None) -> str:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    if kind == "bad_key":
        return context["cause"]
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "scalar_type" or kind in _SHAPES:
        return f"expected {_SHAPES.get(kind) or context['expected']}, but found {_describe(value)}."
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        bound = f"{context[name]:.12g}" if isinstance(context[name], float) else context[name]
        if unit and context[name]:
            bound = format_quantity(context[name], unit)
        return f"must be {words} {bound}, but is {quote(value)}."
    if kind in ("literal_error", "enum", "union_tag_invalid"):
        listed = context.get("expected") or context["expected_tags"]
        choices = [choice.strip("'\"") for choice in re.findall(r"'[^']*'|\"[^\"]*\"|[-\d.]+", listed)]
        word = context.get("tag", value)
        if not isinstance(word, str):
            return f"expected {listed}, but found {_describe(word)}."
        return f"{quote(word)} is not a choice here. {suggest(word, choices)}"
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing. Add it."
    if kind == "missing":
        return "the list has too few items."
    if kind == "too_short":
        return f"too few items: it needs at least {context['min_length']}."
    if kind == "too_long":
        return f"too many items: it takes at most {context['max_length']}."
    return f"{details['msg'][:1].lower()}{details['msg'][1:]}, but found {_describe(value)}."


def _describe(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "keys with values"
    return "a list" if isinstance(value, list | tuple) else quote(value)
