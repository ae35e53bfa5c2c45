"""The mount of a rotating source."""

import re

from ...rig import Rig
from ..base import Model, Reply, Session

_DEGREES_PER_QUERY = 40.0
_DEGREES_PER_S = 20.0


class CommandRotator(Model):
    """An invented stage controller: MOVE degrees, POS?, STOP and *IDN?. It turns at 20° a second.

    A move advances only as the position is asked for, so a driver that does not wait finds it unfinished. It
    ignores anything else in silence, and keeps its position through a power cut.
    """

    def __init__(self, rig: Rig, *, serial: str = "SIM00001") -> None:
        self._angle_deg = 0.0
        self.is_jammed = False
        """If set, the mount stays where it is."""
        super().__init__(rig, serial=serial)

    def power_on(self) -> None:
        self._target_deg = self._angle_deg

    def can_refuse(self, message: str) -> bool:
        return message.upper().startswith("MOVE")

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        message = message.upper()
        if message == "*IDN?":
            return Reply(f"polbench,Rotator,{self.serial},1.0".encode())
        if message == "POS?":
            self._advance()
            return Reply(f"POS {self._angle_deg:.3f}".encode())
        if message == "STOP":
            self._target_deg = self._angle_deg
        elif (found := re.fullmatch(r"MOVE ([+-]?\d{1,3}(\.\d*)?)", message)) and not refuse:
            self._target_deg = float(found[1])
        return None

    def _advance(self) -> None:
        step_deg = max(-_DEGREES_PER_QUERY, min(self._target_deg - self._angle_deg, _DEGREES_PER_QUERY))
        if step_deg and not self.is_jammed:
            is_last = abs(step_deg) < _DEGREES_PER_QUERY
            self._angle_deg = self._target_deg if is_last else self._angle_deg + step_deg
            self.busy_s += abs(step_deg) / _DEGREES_PER_S
            self.rig.turn_source(self._angle_deg)
