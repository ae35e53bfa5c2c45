"""A noise diode on an Aim-TTi PL power supply."""

from typing import Annotated

from pydantic import Field

from ...formats import Count, Current, Voltage
from ..errors import BenchFault
from ..options import NoiseSourceOptions
from .base import CHECK_PANEL, Driver, format_number, wait_until

# Fractions of the supply voltage. An avalanche diode is silent long before its supply reaches zero.
_ON_WITHIN = 0.02
_OFF_BELOW = 0.05
_SETTING_WITHIN = 0.01
"""Relative. The supply rounds a setting to its own resolution."""


class AimTTiPL(Driver):
    """The supply is far slower than the diode, so each change waits for the measured voltage."""

    class Options(NoiseSourceOptions):
        channel: Annotated[Count, Field(ge=1, le=3)] = 1
        voltage_v: Annotated[Voltage, Field(gt=0, le=60)] = 28.0
        current_limit_a: Annotated[Current, Field(gt=0, le=3)] = 0.1

    config: Options
    model_pattern = r",PLH?\d"
    usual_port = 9221
    _switched_on = False

    def set_on(self, on: bool) -> None:
        """Switch the output. The voltage and the limit are read back before it goes on."""
        channel = self.config.channel
        self._switched_on = False
        if on:
            for name, value in (
                (f"V{channel}", self.config.voltage_v),
                (f"I{channel}", self.config.current_limit_a),
            ):
                self.write(f"{name} {format_number(value)}")
                found = self.parse_numbers(self.ask(f"{name}?").removeprefix(name), 1)[0]
                self.confirm(name, found, value, _SETTING_WITHIN * value)
        self.write(f"OP{channel} {on:d}")
        if code := self.ask_integer("EER?", 0, 999):
            raise self.link.fault(f"it reports execution error {code}", CHECK_PANEL)
        self.confirm("the output", self.is_on(), on)
        if not wait_until(lambda: self._has_reached(on), self.config.timeout_s):
            raise self._wrong_voltage(on)
        self._switched_on = on
        self.settle()

    def is_on(self) -> bool:
        """Whether the output is on. One that has sagged since it was switched on is a fault."""
        on = self.ask_flag(f"OP{self.config.channel}?")
        if on and self._switched_on and not self._has_reached(True):
            raise self._wrong_voltage(True)
        return on

    def make_safe(self) -> None:
        """Switch the output off."""
        self.link.write_if_failed(f"OP{self.config.channel} 0")
        self.set_on(False)

    def _has_reached(self, on: bool) -> bool:
        reply = self.ask(f"V{self.config.channel}O?")
        if not reply.endswith("V"):
            raise self.link.garbled(reply)
        self._measured_v = self.parse_numbers(reply[:-1], 1)[0]
        fraction = self._measured_v / self.config.voltage_v
        return abs(fraction - 1) <= _ON_WITHIN if on else abs(fraction) <= _OFF_BELOW

    def _wrong_voltage(self, on: bool) -> BenchFault:
        return self.link.fault(
            f"its output is at {self._measured_v:g} V, not {self.config.voltage_v if on else 0:g} V",
            "Look for a short circuit, or raise `current_limit`."
            if on
            else "Check that nothing else feeds the noise source, or raise `timeout`.",
        )
