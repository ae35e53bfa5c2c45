"""Telling a live run from a killed one: its process holds a lock, which the system frees when it dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .database import StoreError

_PROBE_WAIT_S, _CLAIM_WAIT_S = 0.1, 1.0
"""A reader that tests a lock holds it for a moment, so others wait a little before they call it held."""


def _lock_path(database: Path, uuid: str) -> Path:
    return Path(f"{database.resolve()}-{uuid}.lock")


@contextmanager
def claim(database: Path, uuid: str) -> Iterator[None]:
    """Hold a run as this process's own."""
    path = _lock_path(database, uuid)
    lock = FileLock(path, mode=0o666)  # so that other users can tell, too
    try:
        lock.acquire(timeout=_CLAIM_WAIT_S)
    except Timeout as error:
        raise StoreError(
            "That run is still going in another process. Wait for it, or stop it first."
        ) from error
    except OSError as error:
        raise StoreError(f"{path} cannot be created: {error.strerror}. Choose another folder.") from error
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            path.unlink()


def is_claimed(database: Path, uuid: str) -> bool:
    """Whether a live process holds the run with this identifier."""
    path = _lock_path(database, uuid)
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=_PROBE_WAIT_S, mode=0o666):
            return False
    except OSError:  # held, or another user's and so not to be told from held
        return True
