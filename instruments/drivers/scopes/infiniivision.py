"""Keysight and Agilent InfiniiVision oscilloscopes."""

import re
from collections.abc import Sequence

from ..base import CHECK_PANEL, format_number
from ..scope import Preamble, Scope, ScopeOptions, steps_125

_MEASUREMENT_RECORD = 62_500
_THINNED = 1.5
"""Raw samples for each point of a record: 1 if it is whole, and 2 or more if it is thinned."""


class InfiniiVision(Scope):
    """Reads the raw record as bytes. The scope chooses its own rate, from the timebase and its memory."""

    Options = ScopeOptions
    # The X-series and the 5000 to 7000 series. An Infiniium or a DSO1000A has another language.
    model_pattern = r"(KEYSIGHT|AGILENT).*,(DSO|MSO|EDU)-?(X ?[1-6]| ?[5-7])\d{3}"
    usual_port = 5025
    clipped_codes = (1, 255)
    divisions = 4.0

    def ask_each(self, queries: Sequence[str]) -> list[str]:
        """In one message, which is answered in one line with semicolons."""
        reply = self.ask(";".join(queries))
        if reply.count(";") != len(queries) - 1:
            raise self.link.garbled(reply)
        return [field.strip() for field in reply.split(";")]

    def scales_v(self) -> list[float]:
        """A 50 Ω input takes less than a 1 MΩ one."""
        return steps_125(2e-3, 1.0 if self._has_50_ohms() else 5.0)

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """The timebase spans `record_length` samples at `sample_rate`."""
        impedance = {"IMP": "FIFT"} if self._has_50_ohms() else {}
        settings = self.channel_settings(scales_v, BWL=False, **impedance)
        settings |= {":TIM:MODE": "MAIN", ":ACQ:TYPE": "NORM", ":TRIG:SWE": "AUTO"}
        settings |= {":WAV:FORM": "BYTE", ":WAV:UNS": True}
        self.send_settings(settings)
        # This may read back as something else: the preamble says what came of it.
        self.write(f":TIM:RANG {format_number(self._duration_s())}")
        return settings | {":TIM:RANG": self.ask_number(":TIM:RANG?")}

    def first_preambles(self) -> list[Preamble]:
        """The raw record is asked for once there is one, in the order of Keysight's own example."""
        self.write(f":WAV:SOUR CHAN{self.config.channels[0]}")
        self.write(":WAV:POIN MAX")  # this changes the mode too
        self.write(":WAV:POIN:MODE RAW")
        preambles = super().first_preambles()
        points, interval_s = preambles[0].points, preambles[0].xinc
        if points <= _MEASUREMENT_RECORD and self.ask_number(":ACQ:SRAT?") * interval_s > _THINNED:
            cause = f"it offers a record thinned to {points:.0f} points, and not its raw samples"
            raise self.link.fault(cause, CHECK_PANEL)
        return preambles

    def trigger(self) -> None:
        """`:DIGitize` clears the old record, and holds back the next reply until it has a new one."""
        self.write(":DIG " + ",".join(f"CHAN{channel}" for channel in self.config.channels))
        self.wait_for_completion(self._duration_s())
        self.check_errors()

    def read_codes(self, points: int) -> bytes:
        """In one block."""
        return self.link.ask_block(":WAV:DATA?", points)

    @staticmethod
    def zero_code(preamble: Preamble) -> float:
        """volts = (code − yref) × yinc + yorigin."""
        return preamble.yref - preamble.yorigin / preamble.yinc

    def _duration_s(self) -> float:
        return self.config.record_length / self.config.sample_rate_hz

    def _has_50_ohms(self) -> bool:
        return not re.search(r"X ?[12]\d{3}", self.identity.model.upper())
