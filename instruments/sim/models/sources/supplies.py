"""Rigol and Siglent supplies, with a noise diode that draws 28 mA at 28 V on channel 1."""

from collections.abc import Mapping
from typing import ClassVar

from ..base import Reply, Session
from ..scpi import ScpiModel, Setting, command
from ..syntax import ScpiError, boolean, choice, integer, number

_DIODE_OHM = 1000.0


class _Supply(ScpiModel):
    """Too low a current limit pulls channel 1's voltage down. Switching an output takes 50 ms."""

    def output_v(self, channel: int) -> float:
        """At a channel's terminals."""
        most_v = self.get("amps") * _DIODE_OHM if channel == 1 else self.get("volts", channel)
        return min(self.get("volts", channel), most_v) * self.get("on", channel)

    def apply(self) -> None:
        self.rig.power_noise_source(self.output_v(1))

    def channel(self, name: str) -> int:
        """The number in a name such as CH1."""
        return int(choice(*(f"CH{n}" for n in range(1, self.channels + 1)))(name)[-1])

    def switch(self, channel: int, text: str) -> None:
        """Switch an output."""
        self.put("on", boolean(text), channel)
        self.busy_s += 0.05


class RigolDp800(_Supply):
    """A DP832. Commands with no channel act on the selected one. Channel 3 stops at 5.3 V."""

    identity = "RIGOL TECHNOLOGIES,DP832,{serial},00.01.16"
    channels = 3
    settings: ClassVar[Mapping[str, Setting]] = {
        "selected": Setting("INSTrument:NSELect", integer(1, 3), 1),
        "volts": Setting("[SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", number(0, 32), 0.0),
        "amps": Setting("[SOURce]:CURRent", number(0, 3.2), 3.0),
        "on": Setting("OUTPut[:STATe]", boolean, False),
        "beeps": Setting("SYSTem:BEEPer[:STATe]", boolean, False),
    }

    def describe_error(self, code: int) -> str:
        return super().describe_error(code).removeprefix("+")

    @command("SYSTem:REMote", "SYSTem:LOCal")
    def _lock_panel(self) -> None:
        """There is no front panel."""

    @command("*OPT?")
    def _options(self) -> str:
        return "0,0,0,DP8-LAN,0"

    @command("[SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, text: str) -> None:
        channel = self.get("selected")
        self.put("volts", number(0, 5.3 if channel == 3 else 32)(text), channel)

    @command("[SOURce]:CURRent")
    def _set_amps(self, text: str) -> None:
        self.put("amps", self.settings["amps"].parse(text), self.get("selected"))

    @command("[SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _volts(self) -> str:
        return f"{self.get('volts', self.get('selected')):.3f}"

    @command("[SOURce]:CURRent?")
    def _amps(self) -> str:
        return f"{self.get('amps', self.get('selected')):.3f}"

    @command("OUTPut[:STATe]")
    def _set_output(self, first: str, second: str = "") -> None:
        self.switch(self.channel(first) if second else self.get("selected"), second or first)

    @command("OUTPut[:STATe]?")
    def _output(self) -> str:
        return "ON" if self.get("on", self.get("selected")) else "OFF"

    @command("MEASure:VOLTage[:DC]?")
    def _measured_volts(self) -> str:
        return f"{self.output_v(self.get('selected')):.4f}"


class SiglentSpd(_Supply):
    """An SPD3303X. It takes one command to a message, and has no common commands but *IDN?."""

    identity = "Siglent Technologies,SPD3303X,{serial},1.01.01.02.05,V3.0"
    channels = 2
    settings: ClassVar[Mapping[str, Setting]] = {
        "selected": Setting("INSTrument", choice("CH1", "CH2"), "CH1"),
        "volts": Setting("CH#:VOLTage", number(0, 32), 0.0),
        "amps": Setting("CH#:CURRent", number(0, 3.2), 3.2),
        "on": Setting("OUTPut", boolean, False),
    }

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        if ";" in message or (message.startswith("*") and message.upper() != "*IDN?"):
            self.report(-113)
            return None
        return super().respond(message, session, refuse=refuse)

    def show(self, value: object) -> str:
        return f"{value:.3f}" if isinstance(value, float) else super().show(value)

    def describe_error(self, code: int) -> str:
        return f"{code}  {'Error' if code else 'No Error'}"

    @command("OUTPut")
    def _set_output(self, name: str, state: str) -> None:
        self.switch(self.channel(name), state)

    @command("OUTPut?")
    def _output(self) -> None:
        raise ScpiError(-113)

    @command("SYSTem:STATus?")
    def _status(self) -> str:
        independent = 0x04
        return hex(independent | 0x10 * self.get("on", 1) | 0x20 * self.get("on", 2))

    @command("MEASure:VOLTage?")
    def _measured_volts(self, name: str) -> float:
        return float(self.output_v(self.channel(name)))
