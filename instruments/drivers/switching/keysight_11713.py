"""Keysight 11713B and C attenuator and switch drivers."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ....formats import Count, InputError, Voltage
from ...errors import WrongInstrument
from ...link import Link
from ...options import Options
from ..base import Driver, check_position, exact_setting
from .step_attenuators import STEPS, LineOptions, PairOptions

_HIGHEST_COIL_V = 24


def _check_coil(coil_v: float) -> float:
    if coil_v not in (5, 15, 24):
        raise ValueError("the coil supply is 5 V, 15 V or 24 V: see the data sheet of what it drives")
    return coil_v


Coil = Annotated[Voltage, AfterValidator(_check_coil)]
Bank = Annotated[Count, Field(ge=1, le=2)]


class _BankOptions(Options):
    coil_v: Coil
    bank: Bank = 1


class _Bank(Driver):
    """One bank, whose lines share a coil supply. No source shows an error queue, so all is read back."""

    model_pattern = r"11713[B-E]"
    usual_port = 5025

    def __init__(self, link: Link, options: Any) -> None:
        super().__init__(link, options)
        self._bank = f"BANK{options.bank}"
        self._supply = f"P{options.coil_v:g}"
        self._powered = False
        if link.memory.setdefault(self._bank, self._supply) != self._supply:
            cause = f"another instrument on bank {options.bank} has a different `coil`"
            raise InputError(link.describe(cause, "A bank has one supply: give both the same."))
        if "11713B" in self.identity.model.upper() and (options.coil_v, options.bank) != (_HIGHEST_COIL_V, 1):
            cause = "it is an 11713B, which has one bank and only a 24 V supply"
            remedy = "Correct `coil` and `bank`. Coils for 5 V or 15 V need an 11713C."
            raise link.fault(cause, remedy, WrongInstrument)
        if self._read_supply() not in (self._supply, "OFF"):
            # Too high a supply could burn a coil. Ours is switched on once the lines are set.
            self.write(f"CONF:{self._bank} OFF")
            self.confirm("the coil supply", self._read_supply(), "OFF")

    def protect_coils_if_failed(self) -> None:
        """Before a last command over a failed link: the fault may be that the unit is back at 24 V."""
        if self.config.coil_v < _HIGHEST_COIL_V:
            self.link.write_if_failed(f"CONF:{self._bank} {self._supply}v")

    def _read_supply(self) -> str:
        return self.ask(f"CONF:{self._bank}?").upper().rstrip("V")

    def _protect_coils(self) -> None:
        """Called before a line moves, since a power cut or a key press can raise the supply."""
        if self.config.coil_v < _HIGHEST_COIL_V and (found := self._read_supply()) != "OFF":
            self.confirm("the coil supply", found, self._supply)

    def _power_coils(self) -> None:
        """Called after the lines are set, since power moves every relay to whatever its line says."""
        if not self._powered and self._read_supply() != self._supply:
            self.write(f"CONF:{self._bank} {self._supply}v")
        self._powered = True

    def _confirm_coils(self) -> None:
        """Lines read back as set even when no relay can follow them."""
        if self._powered:
            self.confirm("the coil supply", self._read_supply(), self._supply)


class Keysight11713Attenuator(_Bank):
    """The attenuators on X and Y of one bank."""

    class Options(_BankOptions, PairOptions):
        pass

    config: Options

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        for connector, model in options.fitted().items():
            steps, header = STEPS[model], f"CONF:{self._bank}:{connector}"
            # The reply may lack the suffix, which alone tells the two kinds of 8495 apart.
            if self.ask(f"{header}?").upper() not in (steps.declared_as.upper(), f"AG{model.upper()}"):
                self.write(f"{header} {steps.declared_as}")
                self.confirm_settings({header: steps.declared_as[:-1]})
                self.write(self._command(connector, steps.maximum_db))

    def set_attenuation(self, attenuation_db: float) -> None:
        """The attenuator that rises moves first, so that the total does not dip on the way."""
        wanted = self.config.share_db(exact_setting(self.name, self.config, attenuation_db))
        now = self._read_shares()
        self._drive({key: wanted[key] for key in sorted(wanted, key=lambda key: now[key] - wanted[key])})

    def read_attenuation_db(self) -> float:
        """The nominal total."""
        return float(sum(self._read_shares().values()))

    def make_safe(self) -> None:
        """Insert every section."""
        shares = self.config.share_db(self.config.settings_db()[-1])
        self.protect_coils_if_failed()
        for connector, share_db in shares.items():
            self.link.write_if_failed(self._command(connector, share_db))
        self._drive(shares)

    def _command(self, connector: str, share_db: int) -> str:
        return f"ATT:{self._bank}:{connector} {share_db}"

    def _drive(self, shares: dict[str, int]) -> None:
        self._protect_coils()
        for connector, share_db in shares.items():
            self.write(self._command(connector, share_db))
        self._power_coils()
        self.confirm("the attenuation in dB", self._read_shares(), shares)

    def _read_shares(self) -> dict[str, int]:
        self._confirm_coils()
        return {
            connector: self.ask_integer(f"ATT:{self._bank}:{connector}?", 0, STEPS[model].maximum_db)
            for connector, model in self.config.fitted().items()
        }


class Keysight11713Switches(_Bank):
    """The lines S9 and S0 of one bank."""

    class Options(_BankOptions, LineOptions):
        pass

    config: Options

    def command(self, switch: str, position: int) -> str:
        """The line that moves a switch."""
        return f"ROUT:{'CLOS' if position == 2 else 'OPEN'} (@{self._channel(switch)})"

    def set_position(self, switch: str, position: int) -> None:
        """Open a line (1) or close it (2)."""
        check_position(self.name, self.config, switch, position)
        self._protect_coils()
        self.write(self.command(switch, position))
        self._power_coils()
        self._confirm_coils()
        self.confirm(f"switch {switch}", self._read(switch), position)

    def read_positions(self) -> dict[str, int]:
        """The state of the drive, which need not be that of the contacts."""
        self._confirm_coils()
        return {switch: self._read(switch) for switch in self.config.positions()}

    def _read(self, switch: str) -> int:
        return 2 if self.ask_flag(f"ROUT:CLOS? (@{self._channel(switch)})") else 1

    def _channel(self, switch: str) -> int:
        return 100 * self.config.bank + {"S9": 9, "S0": 10}[switch]
