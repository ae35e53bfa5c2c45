"""Renaming files and pointing at them, in ways that also work on Windows."""

import os
import time
from os import path as os_path
from pathlib import Path

from ..analysis.errors import InputError

_HELD_OPEN = (5, 32, 33)
"""Windows' errors for a file that is in use: access denied, a sharing violation and a lock violation."""
_TRIES, _PAUSE_S = 40, 0.05


def replace_file(source: Path, target: Path) -> None:
    """Rename a file, over any other. Windows refuses while a reader or a virus scanner has either open.

    Raises:
        InputError: If Windows still refuses after two seconds.
        OSError: For any other failure.
    """
    for _ in range(_TRIES):
        try:
            source.replace(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(_PAUSE_S)
    raise InputError(
        f"{target}: cannot write it: another program has the file open, or it is read-only. "
        "Close that program, and try again."
    )


def path_from(start: str | os.PathLike[str], target: str | os.PathLike[str]) -> str:
    """The way from a folder to a path. It is absolute if they are on different drives."""
    try:
        return os_path.relpath(target, start)
    except ValueError:
        return os_path.abspath(target)  # noqa: PTH100  resolve() would turn a mapped drive into a share
