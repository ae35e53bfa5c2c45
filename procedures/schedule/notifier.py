"""Messages through apprise. Its URLs hold secrets, so only their variables' names are ever shown."""

import logging
import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...formats import InputError

_log = logging.getLogger(__name__)
_TYPES = {"failure": "failure", "limit": "warning", "recovery": "success"}
_TYPES |= {"crash": "warning", "clock": "warning", "hung": "failure", "test": "info"}
_TYPES |= {"unsafe": "failure", "safe": "success"}
_LOGGERS_OF_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")


@dataclass(frozen=True)
class Message:
    """Plain text, of one of the kinds that `_TYPES` lists."""

    kind: str
    title: str
    body: str


class Notifier:
    """Sends to the apprise URLs in some environment variables. Raises `InputError` if one is unusable."""

    def __init__(self, variables: Sequence[str], *, wait_s: float = 20.0) -> None:
        self._services = {
            variable if place == 1 else f"{variable} (URL {place})": service
            for variable in variables
            for place, service in enumerate(_services(variable), 1)
        }
        self._wait_s = wait_s

    @property
    def services(self) -> list[str]:
        """A name for each URL."""
        return list(self._services)

    def send(self, messages: Mapping[str, Message]) -> set[str]:
        """Give each service named its message, and return those that took it within `wait_s`."""
        delivered: set[str] = set()

        def deliver(name: str, message: Message) -> None:
            from apprise import NotifyFormat, NotifyType

            with suppress(Exception):  # whatever it raises may quote the URL
                style = {"notify_type": NotifyType(_TYPES[message.kind]), "body_format": NotifyFormat.TEXT}
                if self._services[name].notify(body=message.body, title=message.title, **style):
                    delivered.add(name)

        threads = [threading.Thread(target=deliver, args=item, daemon=True) for item in messages.items()]
        for thread in threads:
            thread.start()
        deadline_s = time.monotonic() + self._wait_s
        for thread in threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        in_time = delivered.copy()
        for name in sorted(messages.keys() - in_time):
            _log.warning(
                "The service in %s did not accept the message %r. Check the service and its URL.",
                name,
                messages[name].title,
            )
        return in_time


def _services(variable: str) -> list[Any]:
    """One for each URL, so that a retry repeats nothing to those that work."""
    urls = os.environ.get(variable, "").strip()
    if not urls:
        raise InputError(f"the environment variable {variable} is not set. Set it to an apprise URL.")
    for name in _LOGGERS_OF_URLS:
        logger = logging.getLogger(name)
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    try:
        from apprise import Apprise, AppriseAsset, OverflowMode
    except ImportError:
        raise InputError("notifications need apprise. Install it: pip install 'polbench[apprise]'") from None
    # Its own pool of threads would keep the process from exiting while a service hangs.
    asset = AppriseAsset(async_mode=False)
    with suppress(Exception):
        if (parsed := Apprise(asset=asset)).add(urls):
            for plugin in parsed:
                # A service that refuses long messages would otherwise refuse the same one for ever.
                if plugin.overflow_mode == OverflowMode.UPSTREAM:
                    plugin.overflow_mode = OverflowMode.TRUNCATE
            return [Apprise(plugin, asset=asset) for plugin in parsed]
    raise InputError(
        f"apprise does not understand the URL in {variable}. "
        "Use a URL that begins with, for example, mailto://, ntfy:// or json://."
    )
