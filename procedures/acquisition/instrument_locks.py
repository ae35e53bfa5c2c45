"""Keeping two processes from driving one instrument."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...instruments import Bench, BenchFault


@contextmanager
def exclusive(bench: Bench) -> Iterator[None]:
    """Hold every instrument's address, so that no other process on this computer drives it meanwhile."""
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
                raise BenchFault(
                    f"The bench is busy: another polbench process is driving {address}. Wait for it, "
                    "or stop it."
                ) from error
            except OSError as error:
                raise BenchFault(
                    f"The bench's lock {path} cannot be taken ({error.strerror}). Delete it."
                ) from error
        yield


def _lock_folder() -> Path:
    """One for all users and services, which each may have a temporary folder of their own."""
    common = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/tmp"
    return Path(common if os.access(common, os.W_OK) else tempfile.gettempdir())
