"""What a server needs of a simulated instrument."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

from ....formats import InputError
from ..rig import Rig


@dataclass(frozen=True)
class Reply:
    """An answer, without its terminator."""

    data: bytes
    is_block: bool = False
    is_terminated: bool = True
    """False if no terminator follows it."""


@dataclass
class Session:
    """The little that an instrument remembers per connection."""

    logged_in: bool = False


class Model(ABC):
    """An instrument's state and language. Its serial number always starts with SIM."""

    terminator = b"\n"
    greeting = b""
    speaks_text = True
    """If False, a message reaches `respond` with its white space, as one character for each byte."""

    def __init__(self, rig: Rig, *, serial: str = "SIM00001") -> None:
        self.rig = rig
        self.serial = serial if serial.startswith("SIM") else f"SIM{serial}"
        self.lock = threading.RLock()
        self.busy_s = 0.0
        """How long the real instrument would have spent on the current message."""
        self.power_cycle()

    def power_cycle(self) -> None:
        """Return to the power-on settings, and tell the rig."""
        with self.lock:
            self.power_on()

    @abstractmethod
    def power_on(self) -> None:
        """Set up all the state that a power cut loses."""

    @abstractmethod
    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        """Carry out a message, or with `refuse` fail its first command."""

    def message_length(self, received: bytes) -> int:
        """The length of the first message in these bytes, or 0 if it is not whole yet."""
        return received.find(b"\n") + 1

    def can_refuse(self, message: str) -> bool:
        """Whether the message holds a command whose failure the instrument could report."""
        return False


class Relays:
    """Named relays, any of which can jam."""

    def __init__(self, names: Collection[str], position: int) -> None:
        self.positions = dict.fromkeys(names, position)
        self._jammed: set[str] = set()

    def move(self, name: str, position: int) -> None:
        """Move a relay, if it is free to."""
        if name not in self._jammed:
            self.positions[name] = position

    def jam(self, name: str) -> None:
        """Hold a relay where it is for good."""
        if name not in self.positions:
            raise InputError(f"There is no switch {name!r} to jam. Choose from: {', '.join(self.positions)}.")
        self._jammed.add(name)
