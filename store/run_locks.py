"""Telling a live run from a killed one: its process holds a lock, which the system frees when it dies."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .database import StoreError
from .file_locks import hold_lock, is_locked

_PROBE_WAIT_S, _CLAIM_WAIT_S = 0.1, 1.0
"""A reader that tests a lock holds it for a moment, so others wait a little before they call it held."""


def _lock_path(database: Path, uuid: str) -> Path:
    return Path(f"{database.resolve()}-{uuid}.lock")


@contextmanager
def claim(database: Path, uuid: str) -> Iterator[None]:
    """Hold a run as this process's own."""
    path = _lock_path(database, uuid)
    with ExitStack() as stack:
        try:
            held = stack.enter_context(hold_lock(path, _CLAIM_WAIT_S))
        except OSError as error:
            raise StoreError(f"{path} cannot be created: {error.strerror}. Choose another folder.") from error
        if not held:
            raise StoreError(
                "That run is still running in another process. Wait until it ends, or stop it first."
            )
        yield


def is_claimed(database: Path, uuid: str) -> bool:
    """Whether a live process holds the run with this identifier."""
    return is_locked(_lock_path(database, uuid), _PROBE_WAIT_S)


def remove_dead_claim(database: Path, uuid: str) -> None:
    """Delete the file that a killed run left, unless a live process has taken the run up."""
    if (path := _lock_path(database, uuid)).exists():
        with suppress(OSError), hold_lock(path):
            pass
