"""Mini-Circuits attenuators and switch boxes, on their Telnet port."""

import re
from abc import abstractmethod

from .....formats import InputError
from ...rig import Rig
from ..base import Model, Relays, Reply, Session


class _MiniCircuits(Model):
    """Greets with CR LF, and answers every line with LF CR, in that order.

    With a password, it says 0 until it has had it.
    """

    terminator = b"\n\r"
    greeting = b"\r\n"

    def __init__(self, rig: Rig, model: str, password: str | None, serial: str) -> None:
        self._model = model
        self._password = password
        super().__init__(rig, serial=serial)

    def can_refuse(self, message: str) -> bool:
        return not message.endswith("?") and not message.upper().startswith("PWD=")

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply:
        if message.upper().startswith("PWD="):
            session.logged_in = self._password in (None, message[4:].removesuffix(";"))
            return Reply(b"1" if session.logged_in else b"0")
        if refuse or not (session.logged_in or self._password is None):
            return Reply(b"0")
        message = message.upper().removeprefix(":")
        identity = {"MN?": f"MN={self._model}", "SN?": f"SN={self.serial}", "FIRMWARE?": "E9"}
        unknown = f"-99 Unrecognized Command. Model={self._model} SN={self.serial}"
        return Reply((identity.get(message) or self._answer(message) or unknown).encode())

    @abstractmethod
    def _answer(self, message: str) -> str | None:
        """None for a command that this model does not have."""


class MiniCircuitsRcdat(_MiniCircuits):
    """A solid-state attenuator with 0.25 dB steps and no delay, which powers up at its maximum.

    It rounds a request without saying so. Too high a one sets the maximum, and is answered 2.
    """

    def __init__(
        self, rig: Rig, model: str = "RCDAT-6000-110", password: str | None = None, *, serial: str = "SIM6000"
    ) -> None:
        if not (match := re.fullmatch(r"RCDAT-\w+-(\d+)", model)):
            raise InputError(f"Cannot simulate an attenuator {model!r}. Give a name like RCDAT-6000-110.")
        self._max_db = float(match[1])
        super().__init__(rig, model, password, serial)

    def power_on(self) -> None:
        self._set(self._max_db)

    def _set(self, attenuation_db: float) -> None:
        self._attenuation_db = round(min(attenuation_db, self._max_db) * 4) / 4
        self.rig.set_attenuator({"solid-state": self._attenuation_db})

    def _answer(self, message: str) -> str | None:
        if message in ("ATT?", "CHAN:1:ATT?"):
            return str(self._attenuation_db)
        if not (match := re.fullmatch("(?:SETATT=|CHAN:1:SETATT:)(.*)", message)):
            return None
        if not re.fullmatch(r"[0-9]+\.?[0-9]*", match[1]):
            return "0"
        self._set(float(match[1]))
        return "2" if float(match[1]) > self._max_db else "1"


class MiniCircuitsRc(_MiniCircuits):
    """A box of mechanical SPDT, SP4T or SP6T switches, named from A. A move takes 25 ms.

    SPDTs power up at port 1 and the others disconnected. Each kind knows only its own commands.
    """

    def __init__(
        self,
        rig: Rig,
        box: str = "switches",
        model: str = "RC-8SPDT-A18",
        password: str | None = None,
        *,
        serial: str = "SIM1800",
    ) -> None:
        if not (match := re.fullmatch(r"RC-([1-8])SP([D46])T-\w+", model)):
            raise InputError(f"Cannot simulate a switch box {model!r}. Give a name like RC-2SP6T-A12.")
        self._box = box
        self._ports = 2 if match[2] == "D" else int(match[2])
        self._rest = 1 if self._ports == 2 else 0
        self._relays = Relays("ABCDEFGH"[: int(match[1])], self._rest)
        super().__init__(rig, model, password, serial)

    def jam(self, switch: str) -> None:
        """Hold a switch where it is. Commands to it still succeed, and only the read-back shows it."""
        self._relays.jam(switch)

    def power_on(self) -> None:
        self._move(dict.fromkeys(self._relays.positions, self._rest))

    def _move(self, positions: dict[str, int]) -> str:
        if not all(
            switch in self._relays.positions and self._rest <= position <= self._ports
            for switch, position in positions.items()
        ):
            return "0"
        for switch, position in positions.items():
            self._relays.move(switch, position)
            self.rig.set_switch(self._box, switch, self._relays.positions[switch])
        self.busy_s += 0.025
        return "1"

    def _answer(self, message: str) -> str | None:
        if self._ports != 6:
            if message == "SWPORT?":
                return str(self._mask())
            if match := re.fullmatch("SETP=([0-9]{1,3})", message):
                return self._set_mask(int(match[1]))
        if self._ports == 2:
            match = re.fullmatch("SET([A-H])=([0-9])", message)
            return self._move({match[1]: int(match[2]) + 1}) if match else None
        if not (match := re.fullmatch(rf"SP{self._ports}T([A-H]):STATE(?:\?|:([0-9]))", message)):
            return None
        if match[2]:
            return self._move({match[1]: int(match[2])})
        return str(self._relays.positions.get(match[1], 0))

    def _mask(self) -> int:
        positions = enumerate(self._relays.positions.values())
        if self._ports == 2:
            return sum((port - 1) << i for i, port in positions)
        return sum(1 << (4 * i + port - 1) for i, port in positions if port)

    def _set_mask(self, mask: int) -> str:
        switches = list(enumerate(self._relays.positions))
        if self._ports == 2:
            return self._move({switch: (mask >> i & 1) + 1 for i, switch in switches})
        fields = {switch: mask >> 4 * i & 15 for i, switch in switches}
        if any(field.bit_count() > 1 for field in fields.values()):
            return "4"  # the vendor's status for an invalid state
        return self._move({switch: field.bit_length() for switch, field in fields.items()})
