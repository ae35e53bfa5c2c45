"""A noise diode whose supply passes through a USB serial relay board of the LCUS kind."""

import re
import time
from typing import Annotated

from pydantic import Field

from ....formats import Count, Flag
from ...link import Link
from ...options import NoiseSourceOptions
from ...roles import Identity
from ..base import Driver

_SWITCH, _STATUS = 0xA0, b"\xff"
_QUIET_S = 0.03
"""A reply has no mark at its end, but no pause this long within it."""


class SerialRelay(Driver):
    """The diode is on while the relay is energized, so that it is off when the board loses power."""

    class Options(NoiseSourceOptions):
        relay: Annotated[Count, Field(ge=1, le=8)] = 1
        read_back: Flag = True

    config: Options

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._on = False
        if not options.read_back:
            self.make_safe()  # the only way to know the state of a board that cannot be asked

    def identify(self) -> Identity:
        """A board has no identity to give."""
        self.link.clear()
        return Identity(model="serial relay board", serial=self.config.serial or "")

    def set_on(self, on: bool) -> None:
        """Move the relay."""
        self.link.write_bytes(self._command(on))
        self.link.read_until_quiet(_QUIET_S)  # some boards answer a command, and all need a pause after it
        self._on = on
        self.confirm("the relay", self.is_on(), on)
        self.settle()

    def is_on(self) -> bool:
        """What the board reports: a byte or a line for each relay. Without `read_back`, what was sent."""
        if not self.config.read_back:
            self.link.check()
            return self._on
        self.link.write_bytes(_STATUS)
        reply = self._status()
        if set(reply) <= {0, 1}:
            states = dict(enumerate(map(bool, reply), 1))
        elif re.fullmatch(rb"(\s*CH\d: ?(ON|OFF))+\s*", reply):
            states = {int(n): state == b"ON" for n, state in re.findall(rb"CH(\d): ?(ON|OFF)", reply)}
        else:
            raise self.link.garbled(reply)
        if self.config.relay not in states:
            raise self.link.fault(f"it reports no relay {self.config.relay}", "Correct `relay`.")
        return states[self.config.relay]

    def make_safe(self) -> None:
        """Release the relay."""
        self.link.write_if_failed(self._command(False))
        self.set_on(False)

    def _command(self, on: bool) -> bytes:
        head = bytes([_SWITCH, self.config.relay, on])
        return head + bytes([sum(head)])

    def _status(self) -> bytes:
        deadline = time.monotonic() + self.config.timeout_s
        while not (reply := self.link.read_until_quiet(_QUIET_S)):
            if time.monotonic() > deadline:
                remedy = "Check its port. If this board cannot report, add `read_back: no`."
                raise self.link.fault("it does not report the state of its relays", remedy)
        return reply
