"""The 11713 attenuator and switch drivers, with an 8494 on X and an 8496 on Y."""

import re
from collections.abc import Mapping
from typing import ClassVar

from ...rig import Rig
from ..base import Model, Relays, Reply, Session
from ..scpi import ScpiModel, Setting, command
from ..syntax import ScpiError, boolean, choice, integer

_SECTIONS_DB = {"1": 1.0, "2": 2.0, "3": 4.0, "4": 4.0, "5": 10.0, "6": 20.0, "7": 40.0, "8": 40.0}
_LINES = (*_SECTIONS_DB, "S9", "S0")
_OPEN, _CLOSED = 1, 2
_SWITCHING_S = 0.02

# The sections' weights, in the order X1 to X4 or Y1 to Y4, that the 11713B assumes of a declared model.
_WEIGHTS_DB = {
    "NA": (),
    "AG8494": (1, 2, 4, 4),
    "AG8495": (10, 20, 40),
    "AG8496": (10, 20, 40, 40),
    "AG8497": (10, 20, 30, 30),
    "AG84904": (1, 2, 4, 4),
    "AG84905": (10, 20, 30),
    "AG84906": (10, 20, 30, 30),
    "AG84907": (10, 20, 40),
    "AG84908": (5, 10, 20, 30),
}


class _Driver(Model):
    """Ten drive lines. All are open at power-on, which is 0 dB."""

    def __init__(
        self, rig: Rig, *, box: str = "11713", attenuators: bool = True, serial: str = "SIM11713"
    ) -> None:
        self._box = box
        self._attenuators = attenuators
        self._relays = Relays(_LINES, _OPEN)
        super().__init__(rig, serial=serial)

    def jam(self, switch: str) -> None:
        """Hold S9, S0 or a section "1" to "8" where it is."""
        self._relays.jam(switch)

    def _drive(self, lines: Mapping[str, int]) -> None:
        for line, position in lines.items():
            self._relays.move(line, position)

    def _tell_rig(self) -> None:
        positions = self._relays.positions
        if self._attenuators:
            self.rig.set_attenuator({s: db for s, db in _SECTIONS_DB.items() if positions[s] == _CLOSED})
        for switch in ("S9", "S0"):
            self.rig.set_switch(self._box, switch, positions[switch])


class Hp11713A(_Driver):
    """The listen-only 11713A: A inserts the sections after it and B bypasses them.

    It never answers and reports no error, so it has no delays: the client has to wait for the relays.
    S9 and S0 are in position 1 after B and 2 after A. Without `attenuators`, only they are wired up.
    """

    def power_on(self) -> None:
        self._drive(dict.fromkeys(_LINES, _OPEN))
        self._tell_rig()

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        for letter, digits in re.findall("([AB])([0-9 ]*)", message.upper()):
            lines = [_LINES[int(digit) - 1] for digit in digits.replace(" ", "")]
            self._drive(dict.fromkeys(lines, _CLOSED if letter == "A" else _OPEN))
        self._tell_rig()
        return None


def _attenuator_model(text: str) -> str:
    return choice(*_WEIGHTS_DB)(text.upper().rstrip("GHKLM"))


class Keysight11713(_Driver, ScpiModel):
    """An 11713B: channels 101 to 108 are the sections, 109 is S9 and 110 is S0. A move takes 20 ms.

    Closed means inserted, or position 2. The coil supply is 24 V, and with it off the read-back changes and
    nothing moves. Without `attenuators`, only S9 and S0 are wired up.
    """

    identity = "Agilent Technologies,11713B,{serial},1.00"
    settings: ClassVar[Mapping[str, Setting]] = {
        "supply": Setting("CONFigure:BANK#", choice("OFF", "P24v"), "P24"),
        "ttl": Setting("CONFigure:BANK#:TTL", boolean, False),
        "X": Setting("CONFigure:BANK#:X", _attenuator_model, "NA"),
        "Y": Setting("CONFigure:BANK#:Y", _attenuator_model, "NA"),
    }

    def reset(self) -> None:
        self._drive(dict.fromkeys(_LINES, _OPEN))
        super().reset()

    def apply(self) -> None:
        if self.get("supply") != "OFF":
            self._tell_rig()

    def _move(self, lines: Mapping[str, int]) -> None:
        self._drive(lines)
        self.apply()
        self.busy_s += _SWITCHING_S

    def _read(self, channels: str, position: int) -> str:
        return ",".join(str(int(self._relays.positions[line] == position)) for line in _lines(channels))

    @command("ROUTe:CLOSe")
    def _close(self, channels: str) -> None:
        self._move(dict.fromkeys(_lines(channels), _CLOSED))

    @command("ROUTe:OPEn")
    def _open(self, channels: str) -> None:
        self._move(dict.fromkeys(_lines(channels), _OPEN))

    @command("ROUTe:CLOSe:ALL")
    def _close_all(self) -> None:
        self._close("(@101:110)")

    @command("ROUTe:OPEn:ALL")
    def _open_all(self) -> None:
        self._open("(@101:110)")

    @command("ROUTe:CLOSe?")
    def _is_closed(self, channels: str) -> str:
        return self._read(channels, _CLOSED)

    @command("ROUTe:OPEn?")
    def _is_open(self, channels: str) -> str:
        return self._read(channels, _OPEN)

    def _weights_db(self, side: str) -> dict[str, int]:
        if self.get(side) == "NA":
            raise ScpiError(-221)
        return dict(zip("1234" if side == "X" else "5678", _WEIGHTS_DB[self.get(side)], strict=False))

    def _attenuate(self, side: str, text: str) -> None:
        weights_db = self._weights_db(side)
        left_db = integer(0, sum(weights_db.values()))(text)
        lines = dict.fromkeys(weights_db, _OPEN)
        for line in sorted(weights_db, key=lambda line: -weights_db[line]):
            if weights_db[line] <= left_db:
                lines[line] = _CLOSED
                left_db -= weights_db[line]
        if left_db:
            raise ScpiError(-224)
        self._move(lines)

    def _attenuation_db(self, side: str) -> int:
        return sum(db for s, db in self._weights_db(side).items() if self._relays.positions[s] == _CLOSED)

    @command("ATTenuator:BANK#:X")
    def _set_x(self, _bank: int, text: str) -> None:
        self._attenuate("X", text)

    @command("ATTenuator:BANK#:Y")
    def _set_y(self, _bank: int, text: str) -> None:
        self._attenuate("Y", text)

    @command("ATTenuator:BANK#:X?")
    def _get_x(self, _bank: int) -> int:
        return self._attenuation_db("X")

    @command("ATTenuator:BANK#:Y?")
    def _get_y(self, _bank: int) -> int:
        return self._attenuation_db("Y")


class Keysight11713C(Keysight11713):
    """The first bank of an 11713C, which has a choice of supply and starts at 24 V.

    Attributes:
        driven_at: Each supply on which a line has been driven.
    """

    identity = "Agilent Technologies,11713C,{serial},1.00"
    settings: ClassVar[Mapping[str, Setting]] = {
        **Keysight11713.settings,
        "supply": Setting("CONFigure:BANK#", choice("OFF", "P5v", "P15v", "P24v", "USER"), "P24"),
    }
    driven_at: frozenset[str] = frozenset()

    def _move(self, lines: Mapping[str, int]) -> None:
        self.driven_at |= {self.get("supply")} - {"OFF"}
        super()._move(lines)


def _lines(channels: str) -> list[str]:
    """The lines in a channel list such as (@101,105:108)."""
    if not (channels.startswith("(@") and channels.endswith(")")):
        raise ScpiError(-104)
    lines: list[str] = []
    for item in channels[2:-1].split(","):
        ends = [integer(101, 110)(end.strip()) for end in item.split(":")]
        lines += _LINES[ends[0] - 101 : ends[-1] - 100]
    return lines
