"""Keeping two processes from driving one instrument.

Each address has a lock, and a gate before it. A run passes the gate and keeps the lock. A process that only
switches a source off keeps the gate too, so a run that starts meanwhile waits, and is not told "busy".
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...instruments import Bench, BenchBusy, BenchFault
from ...instruments.addresses import usual_spelling
from ...instruments.options import Options
from ...store.file_locks import hold_lock

LOCK_FOLDER_VARIABLE = "POLBENCH_LOCK_FOLDER"
GATE_WAIT_S = 30.0
"""Long enough for another process to give up on a source that does not answer."""

_SHARED_FOLDER = 0o1777


def lock_name(options: Options) -> str:
    """What must be locked to drive an instrument. It is empty for one that a person works."""
    return usual_spelling(options.prologix or options.address)  # an adapter is locked as one


def lock_names(bench: Bench) -> list[str]:
    """All that must be locked to drive a bench, in the order in which every process takes them."""
    names = {lock_name(entry.options) for entry in bench.instruments.values()} - {""}
    return sorted(names) or [f"{bench.spec.name} by hand"]


@contextmanager
def exclusive(bench: Bench) -> Iterator[None]:
    """Hold every instrument's address, so that no other process on this computer drives it meanwhile.

    Raises `BenchBusy` if another process holds one.
    """
    with ExitStack() as held:
        for name in lock_names(bench):
            with _hold(name, "gate", GATE_WAIT_S):
                held.enter_context(_hold(name, "lock"))
        yield


@contextmanager
def briefly(name: str, wait_s: float) -> Iterator[None]:
    """Hold one `lock_name` for a short job, which others wait for. This waits `wait_s` for such a job.

    Raises `BenchBusy` if a run holds it, or if the wait is over.
    """
    with _hold(name, "gate", wait_s), _hold(name, "lock"):
        yield


@contextmanager
def _hold(name: str, suffix: str, wait_s: float = 0.0) -> Iterator[None]:
    path = _lock_folder() / f"polbench-{hashlib.sha256(name.encode()).hexdigest()[:16]}.{suffix}"
    with ExitStack() as stack:
        try:
            _make_shared_folder(path.parent)
            held = stack.enter_context(hold_lock(path, wait_s))
        except OSError as error:
            remedy = "Delete it."
            if os.environ.get(LOCK_FOLDER_VARIABLE):
                remedy = f"Delete it, or set {LOCK_FOLDER_VARIABLE} to a folder that you may write in."
            raise BenchFault(
                f"The bench's lock {path} cannot be taken ({error.strerror}). {remedy}"
            ) from error
        if not held:
            raise BenchBusy(
                f"The bench is busy: another polbench process is using {name}. Wait for it, or stop it."
            )
        yield


def _make_shared_folder(folder: Path) -> None:
    """The first user to come makes it, and must not keep the others out."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(_SHARED_FOLDER)


def _lock_folder() -> Path:
    """By default one for all users and services, which each may have a temporary folder of their own."""
    if chosen := os.environ.get(LOCK_FOLDER_VARIABLE):
        return Path(chosen)
    common = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/tmp"
    return Path(common if os.access(common, os.W_OK) else tempfile.gettempdir())
