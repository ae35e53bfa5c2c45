"""Stopping a run in good order when Windows closes its console, logs its user off or shuts down.

Python turns these events into SIGBREAK, but its handler only sets a flag, and Windows ends the process as
soon as that handler returns. So ours does not return until the bench is safe.
"""

import ctypes
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

CLOSE, LOG_OFF, SHUT_DOWN = 2, 5, 6
"""Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT."""

Handler = Callable[[int], bool]
Install = Callable[[Handler], Callable[[], object]]
"""Adds a handler to the console, and returns what removes it."""

_log = logging.getLogger(__name__)


@contextmanager
def stop_on_console_events(stop: threading.Event, install: Install | None = None) -> Iterator[None]:
    """Set `stop` on any of the three events, and keep Windows waiting until the block has ended."""
    ended = threading.Event()

    def handler(event: int) -> bool:  # Windows calls it in a thread of its own
        if event not in (CLOSE, LOG_OFF, SHUT_DOWN):
            return False  # Ctrl-C and Ctrl-Break go on to Python's handler
        stop.set()
        ended.wait()
        return True

    remove = (install or _install)(handler)
    try:
        yield
    finally:
        ended.set()  # first, since removing a handler waits for one that is running
        remove()


def _install(handler: Handler) -> Callable[[], object]:
    if sys.platform != "win32":
        return lambda: None
    callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handler)
    set_handler = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
    if not set_handler(callback, True):
        _log.warning("Closing this window will not stop the run in good order. Use Ctrl-C.")
    return lambda: set_handler(callback, False)  # this also keeps the callback from being collected
