"""Telling systemd that the service is ready and alive, as sd_notify(3) describes."""

import math
import os
import socket
import time
from contextlib import suppress

_LONGEST_GAP_S = 10.0
"""Frequent signs of life leave nearly all of the watchdog's time for a long solve, which gives none."""


class Supervisor:
    """The service manager that started this process, if there is one."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if hasattr(socket, "AF_UNIX") else ""
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._gap_s, self._last_s = _gap_s(), -math.inf

    def ready(self) -> None:
        """The start has succeeded."""
        self._send("READY=1")

    def alive(self) -> None:
        """Call it from the thread that does the work, so that the signs stop when that thread hangs."""
        if self._gap_s is not None and time.monotonic() - self._last_s >= self._gap_s:
            self._last_s = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(text.encode(), self._address)


def _gap_s() -> float | None:
    """The time between signs of life. None if no watchdog watches this process."""
    timeout_us, own_id = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if not timeout_us.isdecimal() or os.environ.get("WATCHDOG_PID", own_id) != own_id:
        return None
    return min(int(timeout_us) / 1e6 / 4, _LONGEST_GAP_S)
