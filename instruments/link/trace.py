"""The record of every message to and from the instruments."""

import logging
from datetime import UTC, datetime
from typing import TextIO


class Trace:
    """A record of the dialogue. If it cannot be written, the instruments must still be reachable."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def note(self, who: str, direction: str, text: str) -> None:
        """Add a line: `>` was sent, `<` was received, and `!` is a fault."""
        if self._stream is None:
            return
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        try:
            self._stream.write(f"{now} {who} {direction} {text}\n")
            self._stream.flush()
        except (OSError, ValueError) as error:
            self._stream = None
            logging.getLogger(__name__).warning("The trace stops here, since it cannot be written: %s", error)
