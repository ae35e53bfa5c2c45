"""A service's care for sources that may still be on: trying them again, and telling of each change."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from ...store import Log, StoreError
from ...store.unsafe import list_unsafe
from ..acquisition.safety.hazards import RETRY_S
from ..acquisition.safety.unsafe_state import restore_safety
from ..controls import Controls
from .outbox import Outbox

_log = logging.getLogger(__name__)


@contextmanager
def retrying_unsafe(log: Log, controls: Controls) -> Iterator[None]:
    """Keep trying while the block lasts. It takes a thread, since another bench's job may run for hours."""
    ended = threading.Event()

    def retry() -> None:
        while not ended.wait(RETRY_S):
            try:
                if any(item.address for item in list_unsafe(log)):
                    restore_safety(log.path, Controls(now=controls.now), wait_s=0)
            except StoreError:  # the next slot reports that
                pass
            except Exception:
                _log.exception("An unexpected error occurred while switching a source off.")

    thread = threading.Thread(target=retry, name="polbench-unsafe", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@dataclass
class UnsafeNews:
    """Says once that something is unsafe, and once that it is safe again, whichever process sees it."""

    log: Log
    outboxes: Mapping[str, Outbox]
    """By the job's name."""
    changed: Callable[[], None]
    """Is called when a source has become unsafe or safe, as far as this process can know."""
    _was_unsafe: bool = field(default=False, init=False)

    def tell(self) -> bool:
        """Send what has not been said yet. Returns whether anything is unsafe."""
        with suppress(StoreError):
            items = list_unsafe(self.log)
            listening = [job for job, outbox in self.outboxes.items() if outbox.notifier.services]
            told = [job for job in listening if self.outboxes[job].last_kind == "unsafe"]
            if told and not items:
                for job in told:
                    self.outboxes[job].post("safe", "Every source is off again.")
            elif items and not told:
                # What a run by hand left on is news for whoever hears of the first job.
                for job in [j for j in listening if any(item.job == j for item in items)] or listening[:1]:
                    self.outboxes[job].post("unsafe", "Switch sources off by hand.")
            if bool(items) != self._was_unsafe or (told and not items):
                self.changed()
            self._was_unsafe = bool(items)
        return self._was_unsafe
