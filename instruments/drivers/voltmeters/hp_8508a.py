"""The HP 8508A vector voltmeter."""

import cmath
import math
from bisect import bisect_right
from typing import Annotated

from pydantic import AfterValidator, Field

from ....formats import Count, Frequency, InputError, format_quantity
from ...errors import NotLocked
from ...link import Link
from ...options import VoltmeterOptions
from ..base import Driver, wait_until

_BAND_STARTS_MHZ = (0.1, 0.2, 0.6, 1, 3, 5, 8, 15, 25, 50, 80, 150, 250, 500, 1000)
_CALIBRATING, _UNLOCKED = 1, 4
_LONGEST_LOCK_WAIT_S = 30


def _power_of_two(count: int) -> int:
    if not 1 <= count <= 1024 or count & (count - 1):
        raise ValueError("an 8508A averages 1, 2, 4, … or 1024 readings")
    return count


class HP8508A(Driver):
    """Reads B/A. A reading counts only if the voltmeter was locked both before and after it."""

    class Options(VoltmeterOptions):
        min_frequency_hz: Annotated[Frequency, Field(ge=100e3)] = 100e3
        max_frequency_hz: Annotated[Frequency, Field(le=2e9)] = 2e9
        averages: Annotated[Count, AfterValidator(_power_of_two)] = 32

    config: Options
    model_pattern = "8508A"
    gpib_only = True

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._exponent = options.averages.bit_length() - 1
        self._lock_wait_s = min(math.ceil(options.lock_timeout_s), _LONGEST_LOCK_WAIT_S)
        self._band = 0
        for command in (
            "*RST",
            "SYST:FORM ASC",
            "FORM LIN",
            "FORM POL",
            f"AVER:COUN {self._exponent}",
            "TRIG:SOUR FREE",
            "SENS TRAN",
        ):
            self.write(command)
        self._confirm_setup()
        # No working program is known to send these. Without them a lost lock only takes longer to report.
        self.write(f"MEAS:TIME {max(1, self._lock_wait_s)}")
        self.write("MEAS:TIME:STAT ON")
        self.write("*CLS")

    def read_ratio(self, frequency_hz: float) -> complex:
        """B/A at the tone on input A. `NotLocked` leaves the link in use."""
        if not self.config.min_frequency_hz <= frequency_hz <= self.config.max_frequency_hz:
            raise InputError(f"{self.name} does not cover {format_quantity(frequency_hz, 'Hz')}.")
        # A fixed band locks faster than a search.
        band = bisect_right(_BAND_STARTS_MHZ, frequency_hz / 1e6)
        if band != self._band:
            self.write(f"FREQ:BAND {band}")
            self._band = band
        if not wait_until(
            lambda: not self._condition() & (_CALIBRATING | _UNLOCKED), self.config.lock_timeout_s
        ):
            raise self._not_locked(f"found no lock in {self.config.lock_timeout_s:g} s", frequency_hz)
        reply = self.ask("MEAS? TRAN", self._lock_wait_s + self.config.reading_time_s)
        if self._condition() & _UNLOCKED:
            raise self._not_locked("lost lock during a reading", frequency_hz)
        self._confirm_setup()
        magnitude, phase_deg = self.parse_numbers(reply, 2)
        if magnitude < 0 or abs(phase_deg) > 360:
            raise self.link.fault(f"its reading {reply!r} is not a magnitude and a phase", "Check its cable.")
        return cmath.rect(magnitude, math.radians(phase_deg))

    def _condition(self) -> int:
        return self.ask_integer("STAT:OPER:COND?", 0, 65535)

    def _confirm_setup(self) -> None:
        """A key press could turn the same two numbers into decibels, or into real and imaginary parts."""
        self.check_errors()
        self.confirm("the format", self.ask("FORM?").upper().replace(" ", ""), "LINEAR,POLAR")
        self.confirm("the averaging exponent", self.ask_number("AVER:COUN?"), self._exponent)

    def _not_locked(self, what: str, frequency_hz: float) -> NotLocked:
        self.write("*CLS")  # an error about this reading must not fail the next
        cause = f"it {what} at {format_quantity(frequency_hz, 'Hz')}"
        return NotLocked(self.link.describe(cause, "Check that the generator's tone reaches input A."))
