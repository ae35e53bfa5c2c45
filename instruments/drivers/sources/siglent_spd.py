"""A noise diode on a Siglent SPD power supply."""

import re
import time
from typing import Annotated, Any

from pydantic import Field

from ....formats import Count
from ...roles import Identity
from ..base import format_number
from .supply import Supply, SupplyOptions

_PAUSE_S = 0.01
"""An SPD3303X can lose a message that follows another at once, or a reply that is read at once."""
_OUTPUT_BITS = {1: 0x10, 2: 0x20}


class SiglentSPD(Supply):
    """It departs from IEEE 488.2, so it gets one command at a time, and no common command but `*IDN?`."""

    class Options(SupplyOptions):
        channel: Annotated[Count, Field(ge=1, le=2)] = 1

    model_pattern = r"Siglent.*,SPD[13]\d{3}X"
    usual_port = 5025

    def identify(self) -> Identity:
        """On a model with one channel, the second channel's status bit has another meaning."""
        identity = super().identify()
        if self.config.channel == 2 and identity.model.upper().startswith("SPD1"):
            raise self.wrong_instrument(f"an {identity.model}, which has no channel 2")
        return identity

    def write(self, command: str, **kwargs: Any) -> None:
        """Pause after each command."""
        if command != "*CLS":
            self.link.write(command)
            time.sleep(_PAUSE_S)

    def ask(self, command: str, query_delay: float | None = None) -> str:
        """Pause between a query and its reply."""
        self.write(command)
        return self.link.read()

    def check_errors(self) -> list[Any]:
        """Its error messages are not in SCPI's form. Every command is read back instead."""
        return []

    def set_levels(self) -> None:
        """A channel ignores a level beyond its range."""
        for name, value in (("VOLT", self.config.voltage_v), ("CURR", self.config.current_limit_a)):
            header = f"CH{self.config.channel}:{name}"
            self.write(f"{header} {format_number(value)}")
            self.confirm_level(header, self.ask_number(f"{header}?"), value)

    def output_command(self, on: bool) -> str:
        """It names the channel."""
        return f"OUTP CH{self.config.channel},{'ON' if on else 'OFF'}"

    def read_output(self) -> bool:
        """From the status word, which is hexadecimal."""
        reply = self.ask("SYST:STAT?")
        if not re.fullmatch(r"0x[0-9a-f]{1,4}", reply, re.IGNORECASE):
            raise self.link.garbled(reply)
        return bool(int(reply, 16) & _OUTPUT_BITS[self.config.channel])

    def measure_v(self) -> float:
        """The voltage at our channel's terminals."""
        return self.ask_number(f"MEAS:VOLT? CH{self.config.channel}")
