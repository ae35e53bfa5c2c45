"""Locks between processes, whichever users they belong to. The system frees one when its holder dies.

A lock is held on an open file, and being able to read that file is enough. Its holder deletes it on letting
go. One that a killed process left behind stops nobody, and the next holder deletes it if it may.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_S = 0.01
_FOR_ALL = 0o666
_NEW_FILE_WAIT_S = 0.2
"""A new file is under its maker's umask for a moment, so a refusal is believed only after this."""
# In a folder that everybody may write in, the name may be a link or a pipe.
_FLAGS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


@contextmanager
def hold_lock(path: Path, wait_s: float = 0.0) -> Iterator[bool]:
    """Whether the lock was got within `wait_s`. Raises `OSError` if its file can be neither made nor read."""
    descriptor = _acquire(path, wait_s)
    try:
        yield descriptor is not None
    finally:
        if descriptor is not None:
            _release(path, descriptor)


def is_locked(path: Path, wait_s: float = 0.0) -> bool:
    """Whether somebody holds a lock, and does not let go within `wait_s`. No file is made or deleted."""
    deadline_s = time.monotonic() + wait_s
    while True:
        try:
            descriptor = os.open(path, os.O_RDONLY | _FLAGS)
        except FileNotFoundError:
            return False
        except OSError:  # it cannot be told from one that is held
            return True
        try:
            if _try_lock(descriptor, shared=True):
                _unlock(descriptor)
                return False
        finally:
            os.close(descriptor)
        if time.monotonic() >= deadline_s:
            return True
        time.sleep(_POLL_S)


def _acquire(path: Path, wait_s: float) -> int | None:
    began_s = time.monotonic()
    while True:
        try:
            descriptor = _open(path)
        except PermissionError:
            if time.monotonic() - began_s > _NEW_FILE_WAIT_S:
                raise
            time.sleep(_POLL_S)
            continue
        try:
            locked = _try_lock(descriptor)
            if locked and _is_named(descriptor, path):
                return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)
        if locked:  # its last holder has just deleted that file, so the lock is now another file
            continue
        if time.monotonic() - began_s >= wait_s:
            return None
        time.sleep(_POLL_S)


def _open(path: Path) -> int:
    """Linux refuses O_CREAT on another user's file in /tmp, even to root, so only a new file gets it."""
    while True:
        with suppress(FileNotFoundError):
            try:
                return os.open(path, os.O_RDWR | _FLAGS)  # NFS locks only a file that is open for writing
            except PermissionError:
                return os.open(path, os.O_RDONLY | _FLAGS)
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, _FOR_ALL)
            if sys.platform != "win32":
                with suppress(OSError):  # some file systems have no permissions
                    os.fchmod(descriptor, _FOR_ALL)
            return descriptor


def _is_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int, *, shared: bool = False) -> bool:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

    def _unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

    def _release(path: Path, descriptor: int) -> None:
        with suppress(OSError):
            _unlock(descriptor)
        os.close(descriptor)
        with suppress(OSError):  # Windows refuses while the next holder has it open, which is as it should be
            path.unlink()

else:
    import fcntl

    def _try_lock(descriptor: int, *, shared: bool = False) -> bool:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                return False
            raise
        return True

    def _unlock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def _release(path: Path, descriptor: int) -> None:
        with suppress(OSError):  # while it is still held, so that nobody else's lock is deleted
            path.unlink()
        with suppress(OSError):  # closing is not enough if a forked child has a copy
            _unlock(descriptor)
        os.close(descriptor)
