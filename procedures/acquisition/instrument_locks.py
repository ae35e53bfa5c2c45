"""Keeping two processes from driving one instrument."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...instruments import Bench, BenchBusy, BenchFault

LOCK_FOLDER_VARIABLE = "POLBENCH_LOCK_FOLDER"


@contextmanager
def exclusive(bench: Bench) -> Iterator[None]:
    """Hold every instrument's address, so that no other process on this computer drives it meanwhile.

    Raises `BenchBusy` if another process holds one.
    """
    addresses = {
        entry.options.address.lower().replace("tcpip0:", "tcpip:").replace("gpib0:", "gpib:")
        for entry in bench.instruments.values()
        if entry.options.address
    }
    with ExitStack() as held:
        for address in sorted(addresses) or [f"{bench.spec.name} by hand"]:
            path = _lock_folder() / f"polbench-{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
            try:
                held.enter_context(FileLock(path, timeout=0, mode=0o666))
            except Timeout as error:
                raise BenchBusy(
                    f"The bench is busy: another polbench process is driving {address}. Wait for it, "
                    "or stop it."
                ) from error
            except OSError as error:
                remedy = "Delete it."
                if os.environ.get(LOCK_FOLDER_VARIABLE):
                    remedy = f"Delete it, or set {LOCK_FOLDER_VARIABLE} to a folder that you may write in."
                raise BenchFault(
                    f"The bench's lock {path} cannot be taken ({error.strerror}). {remedy}"
                ) from error
        yield


def _lock_folder() -> Path:
    """By default one for all users and services, which each may have a temporary folder of their own."""
    if chosen := os.environ.get(LOCK_FOLDER_VARIABLE):
        return Path(chosen)
    common = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/tmp"
    return Path(common if os.access(common, os.W_OK) else tempfile.gettempdir())
