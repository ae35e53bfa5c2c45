"""Messages through apprise. Its URLs hold secrets, so only their variables' names are ever shown."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

from ..formats import InputError

Kind = Literal["failure", "limit", "recovery"]

_log = logging.getLogger(__name__)
_TYPES = {"failure": "failure", "limit": "warning", "recovery": "success"}
_LOGGERS_OF_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")


class Notifier:
    """Sends to the apprise URLs in some environment variables. Raises `InputError` if one is unusable."""

    def __init__(self, variables: Sequence[str], *, wait_s: float = 20.0) -> None:
        self._services = {name: _service(name) for name in variables}
        self._wait_s = wait_s

    def send(self, kind: Kind, title: str, body: str) -> None:
        """Send plain text. A service that fails, or is slower than `wait_s`, costs only a warning."""
        delivered: set[str] = set()

        def deliver(name: str) -> None:
            from apprise import NotifyFormat, NotifyType

            with suppress(Exception):  # whatever it raises may quote the URL
                style = {"notify_type": NotifyType(_TYPES[kind]), "body_format": NotifyFormat.TEXT}
                if self._services[name].notify(body=body, title=title, **style):
                    delivered.add(name)

        threads = [threading.Thread(target=deliver, args=[name], daemon=True) for name in self._services]
        for thread in threads:
            thread.start()
        deadline_s = time.monotonic() + self._wait_s
        for thread in threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        for name in sorted(self._services.keys() - delivered):
            _log.warning("The service in %s did not take the message %r. Check it and its URL.", name, title)


def _service(variable: str) -> Any:
    urls = os.environ.get(variable, "").strip()
    if not urls:
        raise InputError(f"the environment variable {variable} is not set. Set it to an apprise URL.")
    for name in _LOGGERS_OF_URLS:
        logger = logging.getLogger(name)
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    try:
        import apprise
    except ImportError:
        raise InputError("notifications need apprise. Install it: pip install 'polbench[apprise]'") from None
    # Its own pool of threads would keep the process from exiting while a service hangs.
    service = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
    with suppress(Exception):
        if service.add(urls):
            return service
    raise InputError(
        f"apprise does not understand the URL in {variable}. It needs one such as mailto://, ntfy:// or json://."
    )
