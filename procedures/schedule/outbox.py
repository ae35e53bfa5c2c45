"""A job's messages, each kept until its service has taken it."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal

from ...store import Log, StoreError
from ...store.notifications import Notification, last_kind, save_notifications, unsent_notifications
from ...store.unsafe import list_unsafe
from .notifier import Message, Notifier

Kind = Literal["failure", "limit", "recovery", "crash", "clock", "hung", "unsafe", "safe"]

RESEND = timedelta(minutes=10)
"""Not sooner, since a mail server may lock an account that keeps failing to log in."""

_TITLES = {
    "failure": "failed",
    "limit": "is outside its limits",
    "recovery": "has recovered",
    "crash": "is resumed after a crash",
    "clock": "found that the clock was wrong",
    "hung": "is held by a hung process",
    "unsafe": "is NOT SAFE: a source may still be on",
    "safe": "is safe again",
}
_MOST_QUOTED = 10


@dataclass
class Outbox:
    """It works without the database, whose failure may be the news. A crash can repeat a message."""

    log: Log
    job: str
    notifier: Notifier
    now: Callable[[], datetime]
    _unlogged: dict[str, Notification] = field(default_factory=dict, init=False)
    """By identifier: what the database could not yet be told."""
    _failed_at: datetime | None = field(default=None, init=False)

    @property
    def waiting(self) -> bool:
        """Whether `catch_up` has something to do later."""
        return self._failed_at is not None or bool(self._unlogged)

    @property
    def last_kind(self) -> str | None:
        """Of the newest message, whichever process posted it."""
        unlogged = [item.kind for item in self._unlogged.values()]
        return unlogged[-1] if unlogged else last_kind(self.log, self.job)

    def post(self, kind: Kind, message: str) -> None:
        """Send a message, and with it whatever each service has missed."""
        with suppress(StoreError):
            if unsafe := list_unsafe(self.log):  # whatever else is news, this leads
                kind, message = "unsafe", "\n".join([*map(str, unsafe), message])
        self._keep(
            [
                Notification(str(uuid.uuid4()), self.job, service, self.now(), kind, message)
                for service in self.notifier.services
            ]
        )
        self._deliver()

    def catch_up(self) -> None:
        """Send what was missed, in this process or an earlier one, unless a try has only just failed."""
        if self._failed_at is None or not self._failed_at <= self.now() < self._failed_at + RESEND:
            self._deliver()

    def _deliver(self) -> None:
        known: dict[str, Notification] = {}
        with suppress(StoreError):
            known = {item.uuid: item for item in unsent_notifications(self.log, self.job)}
        unsent = [item for item in (known | self._unlogged).values() if item.sent_at is None]
        missed = {name: [item for item in unsent if item.service == name] for name in self.notifier.services}
        messages = {name: self._as_one(items) for name, items in missed.items() if items}
        taken = self.notifier.send(messages)
        self._failed_at = self.now() if messages.keys() - taken else None
        self._keep([replace(item, sent_at=self.now()) for name in taken for item in missed[name]])

    def _keep(self, notifications: Sequence[Notification]) -> None:
        self._unlogged |= {item.uuid: item for item in notifications}
        if self._unlogged:
            with suppress(StoreError):
                save_notifications(self.log, self._unlogged.values())
                self._unlogged.clear()

    def _as_one(self, notifications: Sequence[Notification]) -> Message:
        """The newest leads, so that a long outage ends in one message and not in a flood."""
        newest, *earlier = reversed(notifications)
        title, parts = f"polbench: {self.job} {_TITLES[newest.kind]}", [newest.message]
        if earlier:
            title += f" (and {len(earlier)} earlier, undelivered)"
        for item in earlier[:_MOST_QUOTED]:
            parts.append(f"Earlier: {self.job} {_TITLES[item.kind]}. {item.message}")
        if more := earlier[_MOST_QUOTED:]:
            parts.append(
                f"Older messages not shown: {len(more)}, the first at {more[-1].at:%Y-%m-%d %H:%M} UTC."
            )
        return Message(newest.kind, title, "\n\n".join([*parts, f"Database: {self.log.path.absolute()}"]))
