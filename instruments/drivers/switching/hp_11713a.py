"""The HP 11713A, which only listens: what it was last told is all that can be known of it."""

from itertools import product
from typing import Self

from pydantic import model_validator

from ...link import Link
from ...options import Wait
from ...roles import Identity
from ..base import Driver, check_position, exact_setting
from .step_attenuators import LineOptions, PairOptions

_SECTIONS_DB = {
    "8494": (1, 2, 4, 4),
    "8495g": (10, 20, 40),
    "8495k": (10, 20, 20, 20),
    "8496": (10, 20, 40, 40),
}
_DIGITS = {"X": "1234", "Y": "5678"}
SWITCH_SETTLE_S = 0.1
"""The manual gives up to 50 ms for a switch on S9 or S0, and 20 ms more for the unit itself."""


class _Listener(Driver):
    """Keeps the lines, by their digits, in the memory that all roles at the address share."""

    only_listens = True
    gpib_only = True

    def identify(self) -> Identity:
        """What the bench file says, since the unit cannot be asked."""
        return Identity("Hewlett-Packard", "11713A", self.config.serial or "")

    def _lines(self) -> dict[str, bool]:
        self.link.check()
        return self.link.memory.setdefault("11713A", {})

    def _drive(self, lines: dict[str, bool]) -> None:
        """Always sent, even if nothing seems to change: the unit may have been switched off and on."""
        self.write(_message(lines))
        self._lines().update(lines)


def _message(lines: dict[str, bool]) -> str:
    """A comes before B, so that sections go in before others come out."""
    groups = {letter: [d for d in lines if lines[d] == (letter == "A")] for letter in "AB"}
    return "".join(letter + "".join(digits) for letter, digits in groups.items() if digits)


class HP11713AAttenuator(_Listener):
    """The attenuators on X and Y. Opening inserts every section."""

    class Options(PairOptions):
        @model_validator(mode="after")
        def _check_sections(self) -> Self:
            if not set(self.fitted().values()) <= set(_SECTIONS_DB):
                raise ValueError(f"on an 11713A, x and y are each one of {', '.join(_SECTIONS_DB)}")
            return self

    config: Options

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._sections_db = {
            connector: dict(zip(_DIGITS[connector], _SECTIONS_DB[model], strict=False))
            for connector, model in options.fitted().items()
        }
        if not self._lines_for(0).keys() <= self._lines().keys():
            self.make_safe()

    def set_attenuation(self, attenuation_db: float) -> None:
        """Of equal sections the lowest numbered goes in first: 4 dB on an 8494 is section 3."""
        self._drive(self._lines_for(exact_setting(self.name, self.config, attenuation_db)))

    def read_attenuation_db(self) -> float:
        """The nominal total, as remembered."""
        lines = self._lines()
        return float(sum(db for each in self._sections_db.values() for d, db in each.items() if lines[d]))

    def make_safe(self) -> None:
        """Insert every section."""
        lines = self._lines_for(self.config.settings_db()[-1])
        self.link.write_if_failed(_message(lines))
        self._drive(lines)

    def _lines_for(self, total_db: float) -> dict[str, bool]:
        lines: dict[str, bool] = {}
        for connector, share_db in self.config.share_db(total_db).items():
            sections = self._sections_db[connector]
            for inserted in product((True, False), repeat=len(sections)):
                if sum(db for db, on in zip(sections.values(), inserted, strict=True) if on) == share_db:
                    lines.update(zip(sections, inserted, strict=True))
                    break
        return lines


class HP11713ASwitches(_Listener):
    """The lines S9 and S0. Opening moves neither, since one of them may switch a noise source."""

    class Options(LineOptions):
        settle_s: Wait = SWITCH_SETTLE_S

    def command(self, switch: str, position: int) -> str:
        """The line that moves a switch."""
        return _message({switch[1]: position == 2})

    def set_position(self, switch: str, position: int) -> None:
        """Put a switch at B (1) or A (2)."""
        check_position(self.name, self.config, switch, position)
        self._drive({switch[1]: position == 2})

    def read_positions(self) -> dict[str, int]:
        """As remembered. A switch that has not been set is left out."""
        return {f"S{digit}": 2 if closed else 1 for digit, closed in self._lines().items() if digit in "90"}
