"""Where a step stands among sequence files, and the parameters that hold there."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ...formats import InputError
from ...formats.spelling import suggest
from ...formats.yaml import Document
from ...sequences import FOLDER, shipped_names

Parameters = Mapping[str, Any]
MAX_CHARACTERS = 2**20
_PLACEHOLDER = re.compile(r"\$(?:(\$)|\{(\w+)\}|([A-Za-z_]\w*))")
_Model = TypeVar("_Model")


def find_sequence(name: str, folder: Path | None = None) -> Path:
    """A sequence's file. In an include's `folder` a file wins over a shipped name, so that edits count."""
    shipped = [FOLDER / f"{name}.yaml"] if name in shipped_names() else []
    own = [Path(folder or "", name + suffix) for suffix in ("", ".yaml", ".yml")]
    for path in (*own, *shipped) if folder else (*shipped, *own):
        # Not Path.exists, which raises on an overlong name.
        if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112
            return path
    copy = Path("sequences", f"{Path(name).stem}.yaml")
    if folder is None and os.path.exists(copy):  # noqa: PTH110
        raise InputError(
            f"There is no shipped sequence {name!r}. To run your own, give its path: {copy.as_posix()}"
        )
    beside = [path.stem for path in sorted(folder.glob("*.y*ml"))] if folder else []
    hint = suggest(Path(name).stem, [*shipped_names(), *beside])
    raise InputError(f"There is no sequence file or shipped sequence {name[:200]!r}. {hint}")


@dataclass(frozen=True)
class Scope:
    """A location in a sequence file, with the parameters that hold there and the include that led to it."""

    path: Path
    document: Document
    parameters: Parameters
    includer: "Scope | None" = None
    location: tuple[str | int, ...] = ()

    def at(self, *steps: str | int) -> "Scope":
        """The scope of a part of this one, by its keys and list indices."""
        return replace(self, location=(*self.location, *steps))

    @property
    def chain(self) -> "list[Scope]":
        """This scope, then each include that led to it."""
        return [self, *(self.includer.chain if self.includer else ())]

    @property
    def where(self) -> str:
        """The file and the line, for a message."""
        return self.document.where(self.location)

    def error(self, message: object) -> InputError:
        """An error with the file, the line and the key, and the includes that led there."""
        return self._traced(self.document.error(self.location, str(message)))

    def validate(self, model: type[_Model], data: Any) -> _Model:
        """The data as a model. A mistake raises `InputError`, with the includes that led here."""
        try:
            return self.document.validate(model, self.location, data)
        except InputError as error:
            raise self._traced(error) from None

    def substitute(self, data: Any) -> Any:
        """Replace $name. A value that is only a placeholder may become a list."""
        if isinstance(data, dict):
            return {key: self._substitute_at(key, value) for key, value in data.items()}
        if isinstance(data, list):
            return [self._substitute_at(index, value) for index, value in enumerate(data)]
        if not isinstance(data, str):
            return data
        if whole := _PLACEHOLDER.fullmatch(data):
            return self._value(whole)
        length = 0

        def text(match: re.Match[str]) -> str:
            nonlocal length
            if (value := self._value(match)) is None or isinstance(value, list | dict):
                raise self.error(f"{match[0]} is not a single value, so it cannot be used inside a text.")
            if (length := length + len(str(value))) > MAX_CHARACTERS:
                raise self.error(f"this expands to more than the limit of {MAX_CHARACTERS} characters.")
            return str(value)

        return _PLACEHOLDER.sub(text, data)

    def _substitute_at(self, key: str | int, value: Any) -> Any:
        plain = isinstance(value, str) and "$" not in value
        return value if plain else self.at(key).substitute(value)

    def _value(self, match: re.Match[str]) -> Any:
        if match[1]:
            return "$"
        if (name := match[2] or match[3]) not in self.parameters:
            hint = suggest(name, list(self.parameters)) if self.parameters else "Declare it under parameters."
            raise self.error(f"there is no parameter {name!r}. {hint} Write $$ for a dollar sign.")
        return self.parameters[name]

    def _traced(self, error: InputError) -> InputError:
        return InputError("\n  included from ".join([str(error), *(p.where for p in self.chain[1:])]))
