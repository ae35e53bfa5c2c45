"""A USB serial relay board of the LCUS kind."""

from collections.abc import Callable

from ...rig import Rig
from ..base import Model, Reply, Session

_SUPPLY_V = 28.0


class SerialRelay(Model):
    """Two relays, of which the first feeds the noise diode, or else calls `works`. A relay takes 10 ms.

    It ignores a command with a wrong sum. It answers the byte FF with a line for each relay.
    """

    speaks_text = False
    terminator = b""

    def __init__(self, rig: Rig, *, works: Callable[[bool], None] | None = None) -> None:
        self._works = works or (lambda on: rig.power_noise_source(_SUPPLY_V * on))
        super().__init__(rig)

    def power_on(self) -> None:
        self._energized = {1: False, 2: False}
        self._works(False)

    def message_length(self, received: bytes) -> int:
        length = 4 if received[0] == 0xA0 else 1
        return length if len(received) >= length else 0

    def can_refuse(self, message: str) -> bool:
        return len(message) == 4

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        data = message.encode("latin-1")
        if data == b"\xff":
            lines = (f"CH{relay}: {'ON' if on else 'OFF'}\r\n" for relay, on in self._energized.items())
            return Reply("".join(lines).encode())
        if len(data) == 4 and sum(data[:3]) % 256 == data[3] and data[1] in self._energized and not refuse:
            self._energized[data[1]] = data[2] == 1
            self._works(self._energized[1])
            self.busy_s += 0.01
        return None
