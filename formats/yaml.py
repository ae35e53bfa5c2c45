"""The one YAML loader. It leaves scalars as text, for a model to type, and remembers their lines."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

import yaml
from pydantic import BaseModel, TypeAdapter, ValidationError

from ..analysis.errors import InputError
from .fields import match_literals
from .sheets import refuse_workbook
from .spelling import MOST_QUOTED, field_key, quote, without_unit
from .text import MAX_SETTINGS_BYTES, TextFile
from .unlikely import Doubt, mentioning, quantities_in
from .validation_errors import Location, explain, find_key

MAX_VALUES = 100_000
"""Keys and values, with every alias written out."""
MAX_CHARACTERS = 16 * MAX_SETTINGS_BYTES
"""With every alias written out, by which a small file could otherwise fill the memory."""
MAX_DEPTH = 50
"""Far more than any real file, and far less than Python's limit on recursion."""

_T = TypeVar("_T")
_NOTHING = ("", "~", "null", "Null", "NULL")
_TOO_DEEP = f"blocks are nested deeper than the limit of {MAX_DEPTH} levels."
_OWN_DATA: Any = object()
_UNPRINTABLE = re.compile("[^\t\n\r\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class _Node:
    line: int
    value: "str | list[_Node] | dict[str, _Node] | None"
    values: int = 1
    characters: int = 0
    depth: int = 0

    def at_line(self, line: int) -> "_Node":
        return _Node(line, self.value, self.values, self.characters, self.depth)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value


@dataclass(frozen=True, eq=False)
class Document:
    """A parsed YAML file. A location in it is a sequence of keys and list indices."""

    file: TextFile
    data: Any
    """Plain dicts, lists and text, with None for an empty value."""
    _root: _Node = field(repr=False)
    _doubts: dict[tuple[str | int, ...], Doubt] = field(default_factory=dict, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """One for each unlikely value that has been seen so far, with its file, line and key."""
        return tuple(str(self.error(location, doubt.text)) for location, doubt in self._doubts.items())

    def where(self, location: Location = ()) -> str:
        """The file and the line of a location, or of its nearest ancestor that exists."""
        return self.file.where(self._find(location)[0].line)

    def error(self, location: Location, message: str) -> InputError:
        """An error that gives the file, the line and the key. It counts list items from 1."""
        path = "".join(
            f"[{step + 1}]" if isinstance(step, int) else f".{step[:MOST_QUOTED]}" for step in location
        )
        prefix = f"{path.removeprefix('.')}: " if path else ""
        return InputError(f"{self.where(location)}: {prefix}{message}")

    def add_doubt(self, location: Location, doubt: Doubt) -> None:
        """Note that the value at a location is unlikely."""
        self._doubts.setdefault(tuple(location), doubt)

    def refuse_serious_doubts(self, unused: Collection[str] = ()) -> None:
        """Raise `InputError` for the first, unless it is under one of the top keys that no result rests on.

        Not for a file that a run has stored, which must always open.
        """
        for location, doubt in self._doubts.items():
            if doubt.is_serious and without_unit(field_key(str(location[0]))) not in unused:
                raise self.error(location, doubt.text)

    @overload
    def validate(self, model: type[_T], at: Location = (), data: Any = ...) -> _T: ...
    @overload
    def validate(self, model: Any, at: Location = (), data: Any = ...) -> Any: ...
    def validate(self, model: Any, at: Location = (), data: Any = _OWN_DATA) -> Any:
        """What lies at a location, or `data` in its place, as a model or any type that pydantic knows.

        Unlikely values go into `warnings`.
        """
        if data is _OWN_DATA:
            node, exists = self._find(at)
            data = node.plain() if exists else None
        quantities = list(quantities_in(model, data))
        doubts = {place: doubt for place, likely, written in quantities if (doubt := likely.doubt(*written))}
        for place, doubt in doubts.items():
            self.add_doubt((*at, *place), doubt)
        try:
            if isinstance(model, type) and issubclass(model, BaseModel):
                return model.model_validate({} if data is None else data)
            return TypeAdapter(model).validate_python(match_literals(model, data))
        except ValidationError as error:
            place, cause = explain(error, data, {place: likely.unit for place, likely, _ in quantities})
            if doubt := doubts.get(tuple(place)):
                cause = f"{cause.rstrip('.')}. {doubt.guess}".strip()
            # A block's own check may fail because of one of its keys.
            within = (inner for inner in doubts if inner[:-1] == tuple(place))
            with mentioning([str(self.error((*at, *inner), doubts[inner].text)) for inner in within]):
                raise self.error((*at, *place), cause) from None

    def _find(self, location: Location) -> tuple[_Node, bool]:
        node = self._root
        for step in location:
            children: Any = node.value
            if (key := find_key(children, step)) is None:
                return node, False
            node = children[key]
        return node, True


def parse_yaml(file: TextFile) -> Document:
    """Parse one YAML document. Anchors and `<<` merges work; tags and repeated keys are refused."""
    refuse_workbook(file, "a YAML file")
    file.check_size(MAX_SETTINGS_BYTES)
    if odd := _UNPRINTABLE.search(file.text):
        line = file.text.count("\n", 0, odd.start()) + 1
        raise file.error(line, f"the character {odd.group()!r} is not allowed. Save the file as UTF-8.")
    # Text pasted from a web page has no-break spaces, which YAML would take as part of a key.
    text = file.text.replace("\xa0", " ")
    events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        root = _Composer(file, events).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(file, error) from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError):
        raise file.error(None, "this is not valid YAML. Check its characters and its escapes.") from None
    return Document(file, root.plain(), root)


def _syntax_error(file: TextFile, error: yaml.MarkedYAMLError) -> InputError:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    lines = file.text.split("\n")
    line = min(line, len(lines))
    if "nesting depth" in str(error.problem):  # The C parser reads ahead, and may meet its own limit first.
        return file.error(line, _TOO_DEEP)
    if re.match(r" *\t", lines[line - 1]):
        return file.error(line, "this line is indented with a tab, which YAML forbids. Use spaces.")
    column = f" at character {error.problem_mark.column + 1}" if error.problem_mark else ""
    context = f", in the part that begins on line {error.context_mark.line + 1}" if error.context_mark else ""
    return file.error(
        line,
        f"this is not valid YAML{column}{context}. Check the indentation, brackets and quotes. "
        "Put text that holds ': ' or begins with a symbol in single quotes.",
    )


class _Composer:
    """Builds nodes from the parser's events, so that limits hold before anything is expanded."""

    def __init__(self, file: TextFile, events: Iterator[Any]) -> None:
        self.file, self.events = file, events
        self.anchors: dict[str, _Node] = {}
        self.values = self.characters = 0

    def document(self) -> _Node:
        root = _Node(1, None)
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if root.value is None:
                    root = node
                elif node.value is not None:
                    raise self.file.error(node.line, "a second document begins here. Remove the '---' line.")
        return root

    def node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.file.error(
                    line, f"the alias *{event.anchor} has no complete &{event.anchor} block above it."
                )
            node = self.anchors[event.anchor]
            self.count(line, node.values, node.characters, depth + node.depth)
            return node.at_line(line)
        if event.tag is not None:
            raise self.file.error(line, "YAML tags are not allowed. Put text that begins with ! in quotes.")
        values, characters = self.values, self.characters
        self.count(line, 1, len(getattr(event, "value", "")), depth)
        if isinstance(event, yaml.ScalarEvent):
            value, children = None if not event.style and event.value in _NOTHING else event.value, []
        elif isinstance(event, yaml.SequenceStartEvent):
            value = children = [self.node(item, depth + 1) for item in self.until_end()]
        else:
            value = self.mapping(depth + 1)
            children = value.values()
        height = max((child.depth + 1 for child in children), default=0)
        node = _Node(line, value, self.values - values, self.characters - characters, height)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, depth: int) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        merge: _Node | None = None
        for event in self.until_end():
            node = self.node(event, depth)
            key = event.value if isinstance(event, yaml.ScalarEvent) else node.value
            if not isinstance(key, str):
                raise self.file.error(node.line, "a key must be plain text. Put it in quotes.")
            if earlier := merge if key == "<<" else own.get(key):
                raise self.file.error(
                    node.line, f"the key {quote(key)} is repeated from line {earlier.line}. Keep one of them."
                )
            value = self.node(next(self.events), depth).at_line(node.line)
            if key == "<<":
                merge = value
            else:
                own[key] = value
        return own if merge is None else self.merged(merge) | own

    def merged(self, merge: _Node) -> dict[str, _Node]:
        merged: dict[str, _Node] = {}
        for source in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(source.value, dict):
                raise self.file.error(
                    merge.line, "<< takes a block of keys, such as *name, or a list of them."
                )
            for key, node in source.value.items():
                merged.setdefault(key, node)
        return merged

    def count(self, line: int, values: int, characters: int, depth: int) -> None:
        self.values += values
        self.characters += characters
        if depth > MAX_DEPTH:
            raise self.file.error(line, _TOO_DEEP)
        if self.values > MAX_VALUES or self.characters > MAX_CHARACTERS:
            raise self.file.error(
                line,
                f"with any aliases written out, the file exceeds the limit of {MAX_VALUES} values or "
                f"{MAX_CHARACTERS} characters.",
            )
