"""Mini-Circuits Ethernet switches and attenuators, on TCP port 23. They answer every command."""

import os
import re
from typing import Annotated

from pydantic import AfterValidator, Field

from ....formats import Decibels, InputError, Text
from ...options import AttenuatorOptions, Line, SwitchOptions
from ...roles import ATTENUATION_TOLERANCE_DB, Identity
from ..base import CHECK_PANEL, Driver, check_position, even_steps, exact_setting, format_number

_NAMES = "ABCDEFGH"
_SWITCH_MODEL = r"RC-([1-8])SP([D46])T-[A-Z0-9-]+"
_ATTENUATOR_MODEL = r"RCDAT-[A-Z0-9]+-([1-9]\d{0,2})(?:[A-Z][A-Z0-9]*)?"


def _model_like(pattern: str, examples: str) -> AfterValidator:
    def check(model: str) -> str:
        model = model.upper().removesuffix("+")
        if not re.fullmatch(pattern, model):
            raise ValueError(f"write the model as on the unit's label, such as {examples}")
        return model

    return AfterValidator(check)


SwitchModel = Annotated[Text, _model_like(_SWITCH_MODEL, "RC-8SPDT-A18, RC-1SP4T-A18 or RC-2SP6T-A12")]


class _Unit(Driver):
    line_end = "\r\n"
    usual_port = 23

    def identify(self) -> Identity:
        """Log in if there is a password, then ask the model and the serial number."""
        if self.config.password_env is not None and not self.link.memory.get("logged in"):
            self._log_in(self.config.password_env)
        reply = self.ask("MN?")
        model = reply.removeprefix("MN=").upper().removesuffix("+")
        if reply == "0":
            raise self.link.fault("it refuses commands", "If it has a password, set `password_env`.")
        if not re.fullmatch(r"[A-Z][A-Z0-9]+(-[A-Z0-9]+)+", model):
            raise self.link.garbled(reply)
        if model != self.config.model:
            raise self.wrong_instrument(f"{model}, not {self.config.model}")
        serial = self.ask("SN?").removeprefix("SN=")
        if not serial.isalnum():
            raise self.link.garbled(serial)
        return Identity("Mini-Circuits", model, serial, self.ask("FIRMWARE?"))

    def _log_in(self, variable: str) -> None:
        # The variable's name is not shown either, in case the password was put in its place.
        password = os.environ.get(variable, "")
        if not (password and password.isascii() and password.isprintable()) or ";" in password:
            cause = "the environment variable that `password_env` names holds no usable password"
            raise InputError(self.link.describe(cause, "Set it to the password: ASCII with no semicolon."))
        if not self.link.ask_secret(f"PWD={password};", accepted="1"):
            remedy = "Check the environment variable that `password_env` names."
            raise self.link.fault("it did not accept the password", remedy)
        self.link.memory["logged in"] = True

    def _set(self, command: str) -> None:
        status = self.ask(command)
        if status != "1":
            raise self.link.fault(f"it answered {command!r} with {status[:60]!r}, not 1", CHECK_PANEL)


class MiniCircuitsSwitches(_Unit):
    """An RC box of SPDT, SP4T or SP6T switches, named from A."""

    class Options(SwitchOptions):
        model: SwitchModel
        password_env: Line | None = None

        def positions(self) -> dict[str, tuple[int, ...]]:
            """From the model's name: RC-2SP6T has two switches of six positions."""
            count, throws = re.findall(_SWITCH_MODEL, self.model)[0]
            ports = tuple(range(1, int(throws.replace("D", "2")) + 1))
            return dict.fromkeys(_NAMES[: int(count)], ports)

    config: Options

    def command(self, switch: str, position: int) -> str:
        """The line that moves a switch."""
        throws = len(self.config.positions()[switch])
        return f"SET{switch}={position - 1}" if throws == 2 else f"SP{throws}T{switch}:STATE:{position}"

    def set_position(self, switch: str, position: int) -> None:
        """Connect a switch's common port to the port of this number."""
        check_position(self.name, self.config, switch, position)
        self._set(self.command(switch, position))
        if (found := self._read([switch])[switch]) != position:
            cause = f"switch {switch} reads back as {found}, not {position}"
            raise self.link.fault(cause, "It is jammed, or lacks its supply, or someone else is moving it.")

    def read_positions(self) -> dict[str, int]:
        """An SP4T or SP6T that connects nothing, as after power-up, is at 0."""
        return self._read(list(self.config.positions()))

    def _read(self, switches: list[str]) -> dict[str, int]:
        throws = len(self.config.positions()["A"])
        if throws == 2:
            mask = self.ask_integer("SWPORT?", 0, 255)
            return {switch: 1 + (mask >> _NAMES.index(switch) & 1) for switch in switches}
        return {switch: self.ask_integer(f"SP{throws}T{switch}:STATE?", 0, throws) for switch in switches}


class MiniCircuitsAttenuator(_Unit):
    """A one-channel RCDAT."""

    class Options(AttenuatorOptions):
        model: Annotated[Text, _model_like(_ATTENUATOR_MODEL, "RCDAT-6000-90")]
        step_db: Annotated[Decibels, Field(ge=0.05, le=10)] = 0.25
        password_env: Line | None = None

        def settings_db(self) -> tuple[float, ...]:
            """Up to the maximum in the model's name."""
            return even_steps(int(re.findall(_ATTENUATOR_MODEL, self.model)[0]), self.step_db)

    config: Options

    def set_attenuation(self, attenuation_db: float) -> None:
        """Status 2, for a request that the unit cut down to its maximum, is a fault like any other."""
        setting_db = exact_setting(self.name, self.config, attenuation_db)
        self._set(f":SETATT={format_number(setting_db)}")
        self.confirm(
            "the attenuation in dB", self.read_attenuation_db(), setting_db, ATTENUATION_TOLERANCE_DB
        )

    def read_attenuation_db(self) -> float:
        """The nominal setting."""
        return self.ask_number(":ATT?")

    def make_safe(self) -> None:
        """Set the maximum."""
        maximum_db = self.config.settings_db()[-1]
        self.link.write_if_failed(f":SETATT={format_number(maximum_db)}")
        self.set_attenuation(maximum_db)
