"""Opening the log safely, and its transactions."""

import logging
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self
from weakref import WeakSet

from sqlite_utils import Database

from ..analysis.errors import InputError
from .network_drives import on_network_share
from .schema import APPLICATION_ID, VERSION, migrations, stand_in_for_migrations

_log = logging.getLogger(__name__)
_open_files: "WeakSet[SqliteFile]" = WeakSet()
_MAGIC = b"SQLite format 3\0"
# The layout of SQLite's file header.
_HEADER_BYTES, _USER_VERSION_BYTES, _APPLICATION_ID_BYTES = 100, slice(60, 64), slice(68, 72)
_FOLD_WAIT_MS = 500
"""Long enough for a reader's query to end. One that holds on must not hold up the bench."""
_THEN = "The data that were already saved are safe. To finish a run, use polbench resume."
_EXPLANATIONS = {
    sqlite3.SQLITE_BUSY: "another program has it locked. Close that program, or end its transaction.",
    sqlite3.SQLITE_FULL: f"the disk is full. Free some space. {_THEN}",
    sqlite3.SQLITE_IOERR: f"the disk is full or failing. Free some space, or repair the disk. {_THEN}",
    sqlite3.SQLITE_READONLY: "it or its folder is read-only. Allow writing, or choose another path.",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened. Check that you can write to its folder.",
}


class StoreError(InputError):
    """The database cannot be used. What it held is untouched."""


class DatabaseMoved(StoreError):
    """The file was moved, replaced or deleted while it was open. Nothing more can be written to it."""


def is_database(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as SQLite's do."""
    return _header(Path(path)).startswith(_MAGIC)


def timestamp(time: datetime) -> str:
    """As the log writes times: UTC, in text that sorts."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds")


def storable(text: str) -> str:
    """A file's name may hold bytes that are no Unicode, which SQLite refuses."""
    return text.encode(errors="replace").decode()


class SqliteFile:
    """One SQLite file. Threads may share it, and other processes may read while one writes."""

    def __init__(self, path: str | os.PathLike[str], *, write: bool = False, wait_s: float = 10.0) -> None:
        """Open a database. One from an older release is brought up to date, if it is opened for writing.

        Args:
            path: The SQLite file.
            write: Allow writing. The file and its folder are then created if necessary.
            wait_s: How long to wait for another writer, in seconds.

        Raises:
            StoreError: The file is missing, locked, damaged, from a newer release, or not a polbench
                database.
        """
        self.path = Path(path)
        self._lock = threading.RLock()
        with self._translated():
            self._db = self._open(write, wait_s)
        self._place = self.path.absolute()
        self._identity = _identity(self._place)
        self._wal = _wal_of(self._place)
        self._wal_identity = _identity(self._wal)
        _open_files.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Leaving a `with` block does this too."""
        with self._lock:
            self._db.close()
            _open_files.discard(self)

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        """Run an SQL query.

        Args:
            sql: One statement, with ? for each parameter.
            parameters: Their values.

        Returns:
            All of the rows. Each can be read by position or by column name.
        """
        with self._lock, self._translated():
            cursor = self._db.conn.cursor()
            cursor.row_factory = sqlite3.Row
            return cursor.execute(sql, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[Database]:
        """Group writes, so that all or none are kept.

        Returns:
            A context that gives the sqlite-utils database. The writes are on the disk when it ends.
        """
        with self._lock, self._translated(), _immediate(self._db):
            self.check_in_place()
            yield self._db

    def check_in_place(self) -> None:
        """Make sure that the path still leads to the file that was opened.

        SQLite would go on writing to a side file that no database owns, and all of that would be lost.

        Raises:
            DatabaseMoved: It does not.
        """
        with self._translated():
            found = _identity(self._place)
            if found == self._identity:
                self._wal_identity = self._wal_identity or _identity(self._wal)
                return
        message = (
            f"{self._place} was moved, replaced or deleted while it was in use, so polbench has stopped. "
            "The finished runs are in that file. Put it back, or give its new path."
        )
        with suppress(OSError):
            if _identity(self._wal) == self._wal_identity and self._wal.stat().st_size:
                if found is not None and self._wal == _wal_of(self._place):
                    # SQLite would apply it to the file that has taken the place, and ruin that.
                    self._wal = self._wal.replace(f"{self._wal}.saved")
                message += (
                    f" The newest data are in {self._wal}. Keep that file beside the database, under the "
                    "database's name followed by -wal."
                )
        raise DatabaseMoved(message)

    def fold(self) -> None:
        """Bring the write-ahead log into the main file, so that this file alone holds everything.

        Whatever another program is still reading stays in the log until the next time.
        """
        with self._lock, suppress(sqlite3.Error, DatabaseMoved):
            self.check_in_place()
            wait_ms = self._db.execute("pragma busy_timeout").fetchone()[0]
            self._db.execute(f"pragma busy_timeout = {min(wait_ms, _FOLD_WAIT_MS)}")
            try:
                self._db.execute("pragma wal_checkpoint(truncate)").fetchall()
            finally:
                self._db.execute(f"pragma busy_timeout = {wait_ms}")

    def _open(self, write: bool, wait_s: float) -> Database:
        path, header = self.path, _header(self.path)
        if not header and not write:
            raise StoreError(
                f"There is no database at {path}. Give another path, or create one with polbench run.",
                "database",
            )
        if not header and _has_unfolded_writes(path):
            # SQLite would delete that file on making a new database.
            raise StoreError(
                f"{path} is missing, but its newest data are still in {path}-wal. Put the database back, "
                "or move that file beside it. To start a new database, delete that file."
            )
        if header:
            if (
                not header.startswith(_MAGIC)
                or int.from_bytes(header[_APPLICATION_ID_BYTES]) != APPLICATION_ID
            ):
                raise StoreError(
                    f"{path} is not a polbench database, so it was not changed. Choose another path."
                )
            self._refuse_newer(int.from_bytes(header[_USER_VERSION_BYTES]))
        writable = not path.exists() or (os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222))
        if write and not writable:
            raise StoreError(f"{path} is read-only. Allow writing to it, or choose another path.")
        if write:
            path.parent.mkdir(parents=True, exist_ok=True)
        # A reader is warned too: the last to close a database folds its side files in.
        if on_network_share(path):
            _log.warning(
                "%s is on a network share, where SQLite's locks can fail and damage it. Use a local disk.",
                path,
            )
        options = ""
        if not write and not (writable and os.access(path.parent, os.W_OK)):
            # Without its side files, a WAL database on read-only media opens only as immutable.
            options = "?mode=ro" if Path(f"{path}-wal").exists() else "?immutable=1"
        uri = (
            path.absolute()
            .as_uri()
            .replace("file://", "file:////" if path.drive.startswith("\\") else "file://", 1)
        )
        db = Database(
            sqlite3.connect(uri + options, wait_s, uri=True, check_same_thread=False), execute_plugins=False
        )
        try:
            self._prepare(db, write)
        except BaseException:
            db.close()
            raise
        return db

    def _prepare(self, db: Database, write: bool) -> None:
        version = db.execute("pragma user_version").fetchone()[0]
        self._refuse_newer(version)
        db.execute("pragma foreign_keys = on")
        db.execute("pragma synchronous = full")
        if write and db.execute("pragma quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("database disk image is malformed")
        if write or not version:
            # Taking the write lock now finds a locked file before any instrument moves.
            with _immediate(db):
                migrations.apply(db)
            db.execute("pragma journal_mode = wal").fetchall()
        elif version < VERSION:
            db.execute("pragma temp_store = memory")
            stand_in_for_migrations(db, version)
        if not write:
            db.execute("pragma query_only = on")

    def _refuse_newer(self, version: int) -> None:
        if version > VERSION:
            raise StoreError(
                f"{self.path} has format version {version}, from a newer polbench. This release reads up to "
                f"{VERSION}. Upgrade polbench."
            )

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except (sqlite3.DatabaseError, OSError) as error:
            raise StoreError(f"{self.path}: {_explain(error)}") from error


@contextmanager
def _immediate(db: Database) -> Iterator[None]:
    if db.conn.in_transaction:  # a transaction within another stands or falls with it
        yield
        return
    try:
        # A deferred transaction that reads first fails at once on a lock, instead of waiting.
        db.execute("begin immediate")
        yield
        db.commit()
    except BaseException:
        db.rollback()
        raise


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_dev, found.st_ino


def _wal_of(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}-wal")


def _has_unfolded_writes(path: Path) -> bool:
    try:
        return _wal_of(path).stat().st_size > 0
    except OSError:
        return False


def _header(path: Path) -> bytes:
    # Closing any descriptor of a file drops all of this process's POSIX locks on it, so a file that
    # SQLite has open here is not read again.
    if os.path.exists(path) and any(file.path.resolve() == path.resolve() for file in list(_open_files)):  # noqa: PTH110
        return _MAGIC.ljust(_APPLICATION_ID_BYTES.start, b"\0") + APPLICATION_ID.to_bytes(4)
    try:
        if path.is_fifo():  # what is read from a pipe is gone for the reader that comes next
            return b""
        with path.open("rb") as file:
            return file.read(_HEADER_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except OSError as error:
        raise StoreError(
            f"{path} cannot be read: {error.strerror}. Check the permissions, or name another file."
        ) from error


def _explain(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.strerror}. Choose another path."
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    damaged = (
        f"it is damaged ({error}). Restore a backup, or recover the data with the sqlite3 command .recover."
    )
    return _EXPLANATIONS.get(code, damaged)
