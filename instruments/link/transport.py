"""What a link needs of a connection, and the part that all plain streams of bytes have in common."""

import contextlib
import time
from abc import ABC, abstractmethod
from typing import Any


class Transport(ABC):
    """One connection, shared by every role at its address.

    A read that gets too little in time raises `TimeoutError`. Other failures raise what the back end does.
    """

    def __init__(self) -> None:
        self.failure: str | None = None
        """Why this connection may not be used again."""
        self.memory: dict[str, Any] = {}
        """What the drivers at this address must know in common."""

    @abstractmethod
    def open(self, timeout_s: float) -> None:
        """Connect, unless that is done already. Raises `CannotConnect`."""

    @abstractmethod
    def close(self) -> None:
        """Never raises."""

    @abstractmethod
    def check_open(self) -> None:
        """Raise if the other end has hung up, which a write alone does not show."""

    def check_accepted(self) -> None:
        """As `check_open`, but late enough to see a new connection that is accepted and then dropped."""
        self.check_open()

    @abstractmethod
    def clear(self, timeout_s: float) -> None:
        """Drop any reply left from an earlier connection, where the back end can."""

    @abstractmethod
    def write(self, data: bytes, timeout_s: float) -> None:
        """Send these bytes and no others."""

    @abstractmethod
    def read_until(self, end: bytes, limit: int, timeout_s: float) -> bytes:
        """Up to and with `end`, or `limit` bytes if that does not come first."""

    @abstractmethod
    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """`count` bytes, whatever they are."""

    def read_block(self, count: int, timeout_s: float, end_wait_s: float) -> tuple[bytes, bytes]:
        """`count` bytes, and the line end or other bytes that follow within `end_wait_s`. None may follow."""
        data = self.read_exactly(count, timeout_s)
        if end_wait_s:
            with contextlib.suppress(TimeoutError):
                return data, self.read_until(b"\n", 2, end_wait_s)
        return data, b""

    def read_until_quiet(self, quiet_s: float, limit: int) -> bytes:
        """All that comes before a pause of `quiet_s`, or `limit` bytes. It may be nothing."""
        data = bytearray()
        with contextlib.suppress(TimeoutError):
            while len(data) < limit:
                data += self.read_exactly(1, quiet_s)
        return bytes(data)


class CannotConnect(Exception):
    """A connection could not be made. `cause` is a clause with no full stop, and `remedy` is a sentence."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


class ByteStream(Transport):
    """A connection that does not mark the end of a message."""

    def __init__(self) -> None:
        super().__init__()
        self._unread = bytearray()

    @abstractmethod
    def receive(self, wait_s: float) -> bytes:
        """Whatever has arrived, as soon as anything has. It is empty if nothing comes in about `wait_s`."""

    def read_until(self, end: bytes, limit: int, timeout_s: float) -> bytes:
        """The timeout is for the whole reply, so a trickle of bytes cannot stretch it."""
        deadline = time.monotonic() + timeout_s
        while (found := self._unread.find(end, 0, limit)) < 0 and len(self._unread) < limit:
            self._read_more(deadline)
        return self._take(limit if found < 0 else found + len(end))

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """The timeout is for each pause, since a long block on a slow port can take minutes."""
        while len(self._unread) < count:
            self._read_more(time.monotonic() + timeout_s)
        return self._take(count)

    def _read_more(self, deadline: float) -> None:
        while (left_s := deadline - time.monotonic()) > 0:
            if data := self.receive(left_s):
                self._unread += data
                return
        raise TimeoutError

    def _take(self, count: int) -> bytes:
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data


def explain(error: BaseException) -> str:
    """A back end's error as a clause on one line."""
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
