"""Paths that a database keeps. They lead from its folder, so that a whole tree of files can be moved."""

import os
from pathlib import Path

from .database import storable


def path_from(database: Path, path: Path) -> str:
    """A path as the database keeps it."""
    place = path.parent.resolve() / path.name
    try:
        return storable(Path(os.path.relpath(place, database.parent.resolve())).as_posix())
    except ValueError:  # on another of Windows' drives
        return storable(place.as_posix())


def path_at(database: Path, kept: str) -> Path:
    """Where a path that the database keeps now leads."""
    return Path(os.path.normpath(database.parent.resolve() / kept))
