"""A noise diode on an Aim-TTi PL power supply."""

from typing import Any

from ..base import CHECK_PANEL, format_number
from .supply import Supply


class AimTTiPL(Supply):
    """Each command names its channel."""

    model_pattern = r",PLH?\d"
    usual_port = 9221

    def check_errors(self) -> list[Any]:
        """It has a register of execution errors in place of an error queue."""
        if code := self.ask_integer("EER?", 0, 999):
            raise self.link.fault(f"it reports execution error {code}", CHECK_PANEL)
        return []

    def set_levels(self) -> None:
        """A reply repeats the setting's name."""
        for letter, value in (("V", self.config.voltage_v), ("I", self.config.current_limit_a)):
            name = f"{letter}{self.config.channel}"
            self.write(f"{name} {format_number(value)}")
            self.confirm_level(name, self.parse_numbers(self.ask(f"{name}?").removeprefix(name), 1)[0], value)

    def output_command(self, on: bool) -> str:
        """It names the channel."""
        return f"OP{self.config.channel} {on:d}"

    def read_output(self) -> bool:
        """Whether our channel is switched on."""
        return self.ask_flag(f"OP{self.config.channel}?")

    def measure_v(self) -> float:
        """The reply ends in its unit."""
        reply = self.ask(f"V{self.config.channel}O?")
        if not reply.endswith("V"):
            raise self.link.garbled(reply)
        return self.parse_numbers(reply[:-1], 1)[0]
