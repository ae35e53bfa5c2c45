"""Calling a URL after each good slot, so that a monitor elsewhere notices when the calls stop."""

import logging
import os
import threading
from base64 import b64encode
from contextlib import suppress
from urllib.parse import unquote, urlsplit
from urllib.request import Request, urlopen

from ... import __version__
from ...formats import InputError

_log = logging.getLogger(__name__)
_TRIES = 2
"""One lost call would raise a false alarm."""


class Heartbeat:
    """The URL in an environment variable. Whoever knows it can hide a failure, so it is never shown."""

    def __init__(self, variable: str, *, wait_s: float = 20.0) -> None:
        self._variable, self._wait_s = variable, wait_s
        self._request = _request(variable)

    def beat(self) -> bool:
        """Call the URL, and say whether it answered well in time. A failure costs only a warning."""
        answered = threading.Event()

        def call() -> None:
            for _ in range(_TRIES):
                # Whatever it raises may quote the URL.
                with suppress(Exception), urlopen(self._request, timeout=self._wait_s / _TRIES):
                    answered.set()
                    return

        # In a thread, since the timeout covers neither the name's look-up nor a reply that trickles in.
        thread = threading.Thread(target=call, daemon=True)
        thread.start()
        thread.join(self._wait_s)
        if not answered.is_set():
            _log.warning(
                "The call to the heartbeat URL in %s failed. Check the URL and the monitor.", self._variable
            )
        return answered.is_set()


def _request(variable: str) -> Request:
    url = os.environ.get(variable, "").strip()
    if not url:
        raise InputError(f"the environment variable {variable} is not set. Set it to the monitor's URL.")
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and len(url.split()) == 1:
            request = Request(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
            request.add_header("User-Agent", f"polbench/{__version__}")
            if parts.username:
                login = unquote(f"{parts.username}:{parts.password or ''}").encode()
                request.add_unredirected_header("Authorization", f"Basic {b64encode(login).decode()}")
            return request
    raise InputError(f"{variable} must contain one URL that begins with http:// or https://.")
