"""What power supplies that feed a noise diode have in common."""

from abc import ABC, abstractmethod
from typing import Annotated

from pydantic import Field

from ....formats import Count, Current, Voltage
from ...errors import BenchFault
from ...options import NoiseSourceOptions
from ..base import Driver, wait_until

# Fractions of the supply voltage. An avalanche diode is silent long before its supply reaches zero.
_ON_WITHIN = 0.02
_OFF_BELOW = 0.05
_SETTING_WITHIN = 0.01
"""Relative. The supply rounds a setting to its own resolution."""


class SupplyOptions(NoiseSourceOptions):
    """The keys of a supply."""

    channel: Annotated[Count, Field(ge=1, le=3)] = 1
    voltage_v: Annotated[Voltage, Field(gt=0, le=60)] = 28.0
    current_limit_a: Annotated[Current, Field(gt=0, le=3)] = 0.1


class Supply(Driver, ABC):
    """The supply is far slower than the diode, so each change waits for the measured voltage."""

    Options = SupplyOptions
    config: SupplyOptions
    _switched_on = False

    @abstractmethod
    def set_levels(self) -> None:
        """Send the voltage and the current limit, and give what each reads back as to `confirm_level`."""

    @abstractmethod
    def output_command(self, on: bool) -> str:
        """The one line that switches our channel, whichever channel the front panel has selected."""

    @abstractmethod
    def read_output(self) -> bool:
        """Whether our channel is switched on."""

    @abstractmethod
    def measure_v(self) -> float:
        """The voltage at our channel's terminals."""

    def confirm_level(self, what: str, found: float, wanted: float) -> None:
        """Raise `BenchFault` unless a voltage or a current reads back as it was set, apart from rounding."""
        self.confirm(what, found, wanted, _SETTING_WITHIN * wanted)

    def set_on(self, on: bool) -> None:
        """Switch the output. The voltage and the limit are read back before it goes on."""
        self._switched_on = False
        if on:
            self.set_levels()
        self.write(self.output_command(on))
        self.check_errors()
        self.confirm("the output", self.is_on(), on)
        if not wait_until(lambda: self._has_reached(on), self.config.timeout_s):
            raise self._wrong_voltage(on)
        self._switched_on = on
        self.settle()

    def is_on(self) -> bool:
        """Whether the output is on. One that has sagged since it was switched on is a fault."""
        on = self.read_output()
        if on and self._switched_on and not self._has_reached(True):
            raise self._wrong_voltage(True)
        return on

    def make_safe(self) -> None:
        """Switch the output off."""
        self.link.write_if_failed(self.output_command(False))
        self.set_on(False)

    def _has_reached(self, on: bool) -> bool:
        self._measured_v = self.measure_v()
        fraction = self._measured_v / self.config.voltage_v
        return abs(fraction - 1) <= _ON_WITHIN if on else abs(fraction) <= _OFF_BELOW

    def _wrong_voltage(self, on: bool) -> BenchFault:
        return self.link.fault(
            f"its output is at {self._measured_v:g} V, not {self.config.voltage_v if on else 0:g} V",
            "Look for a short circuit, or raise `current_limit`."
            if on
            else "Check that nothing else feeds the noise source, or raise `timeout`.",
        )
