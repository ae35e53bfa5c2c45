"""The guard's own process: it waits beside a run, and acts if the run dies or hangs.

It is started as a script, and imports nothing of polbench until it must act, so that it costs a run almost
nothing. Its input is the orders, as one line of JSON, and then one line for each message from the run.
The system closes that pipe when the run's process dies, however it dies.
"""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

PROGRESS, WAITING, DONE = "", "waiting", "done"
"""The run has advanced; it waits for a person; or all is safe. Any other line changes the orders, and
hands the bench over."""

_POLL_S = 0.25
_LONGEST_TICK_S = 1.0
"""More time than this between two looks means that the computer slept, which is no fault of the run."""
_GRACE_S = 30.0
"""The longest that a run which was told to end may go without a sign of life, before it is killed."""


def main() -> None:
    """Watch over the run that started this process."""
    told_to_end: list[int] = []
    # A shutdown signals everybody at once, and the guard must be the last to go.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: told_to_end.append(number))
    orders = _watch(json.loads(sys.stdin.readline()))
    if orders is not None:
        sys.path[:] = orders["path"]
        import_module(orders["module"]).rescue(orders, lambda: bool(told_to_end))
    os._exit(0)  # a thread may be left in a driver that hangs


def _watch(orders: dict[str, Any]) -> dict[str, Any] | None:
    """Wait for the run's end. Returns the orders for a rescue, or None if none is needed."""
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    threading.Thread(target=_read, args=[lines], daemon=True).start()
    pid, limit_s, interrupt = orders["pid"], orders["stall_timeout_s"], orders["interrupt"]
    quiet_s, last_message = 0.0, PROGRESS
    while True:
        began_s = time.monotonic()
        try:
            line = lines.get(timeout=_POLL_S)
        except queue.Empty:
            # A child that the run forked would keep the pipe open.
            if sys.platform != "win32" and os.getppid() != pid:
                return orders
            if last_message != WAITING:
                quiet_s += min(time.monotonic() - began_s, _LONGEST_TICK_S)
            if quiet_s > limit_s and interrupt:
                _send(pid, interrupt)
                _send(pid, signal.SIGCONT)  # a stopped process must wake to act on it
                quiet_s, limit_s, interrupt = 0.0, min(limit_s, _GRACE_S), None
            elif quiet_s > limit_s:
                _send(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                return orders | {"stalled": True}
            continue
        if line is None:
            return orders
        if line == DONE:
            return None
        if line not in (PROGRESS, WAITING):
            return orders | json.loads(line)
        quiet_s, last_message = 0.0, line


def _read(lines: "queue.SimpleQueue[str | None]") -> None:
    with suppress(OSError):
        for line in sys.stdin:
            lines.put(line.strip())
    lines.put(None)


def _send(pid: int, number: int) -> None:
    with suppress(OSError):
        os.kill(pid, number)


if __name__ == "__main__":
    main()
