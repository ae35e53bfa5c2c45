"""Rohde & Schwarz RTB oscilloscopes."""

from typing import Annotated

from pydantic import Field

from ....formats import Count, Frequency
from ..base import CHECK_PANEL
from ..scope import Preamble, Scope, ScopeOptions, steps_125

_TIME_DIVISIONS = 12
_THINNED = 1.5
"""Raw samples for each point of a record: 1 if it is whole, and 2 or more if it is thinned."""


class RohdeSchwarzRTB(Scope):
    """Reads 10 bits in unsigned words. The inputs are 1 MΩ, so each needs a feed-through termination."""

    class Options(ScopeOptions):
        sample_rate_hz: Annotated[Frequency, Field(ge=1e3, le=2.5e9)] = 400e6
        record_length: Annotated[Count, Field(ge=10_000, le=20_000_000)] = 1_000_000

    model_pattern = r"Rohde.*,RTB ?2"
    usual_port = 5025
    code_type = "<u2"
    codes_per_step = 64
    divisions = screen_divisions = 5.0

    def scales_v(self) -> list[float]:
        """With a probe factor of 1."""
        return steps_125(1e-3, 5.0)

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """The timebase is the slowest at which the memory gives `sample_rate` or more."""
        settings: dict[str, str | float] = {}
        for channel, scale_v in zip(self.config.channels, scales_v, strict=True):
            settings[f"PROB{channel}:SET:ATT:MAN"] = 1
            own = {"STAT": True, "COUP": "DCL", "SCAL": scale_v, "OFFS": 0, "POS": 0}
            settings |= {f"CHAN{channel}:{header}": value for header, value in own.items()}
        if 1 not in self.config.channels:
            settings["CHAN1:STAT"] = False
        settings |= {"TIM:SCAL": self.timebase_s(_TIME_DIVISIONS), "TRIG:A:MODE": "AUTO"}
        settings |= {"FORM:DATA": "UINT,16", "FORM:BORD": "LSBF"}
        # This may read back as something else: the record says what came of it.
        self.write(f"ACQ:POIN {self.config.record_length}")
        self.send_settings(settings)
        return settings

    def first_preambles(self) -> list[Preamble]:
        """The whole memory can be asked for only while it is stopped."""
        for channel in self.config.channels:
            self.write(f"CHAN{channel}:DATA:POIN MAX")
        preambles = super().first_preambles()
        if self.ask_number("ACQ:SRAT?") * preambles[0].xinc > _THINNED:
            cause = f"it offers a record thinned to {preambles[0].points:.0f} points, and not its raw samples"
            raise self.link.fault(cause, CHECK_PANEL)
        return preambles

    def trigger(self) -> None:
        """In auto mode a single acquisition needs no trigger, and `*OPC?` waits for its end."""
        self.write("SING")
        self.wait_for_completion(self.config.record_length / self.config.sample_rate_hz)
        self.check_errors()

    def select(self, channel: int) -> Preamble:
        """volts = YOR + code × YINC."""
        self._data = f"CHAN{channel}:DATA"
        points, interval_s, volts_per_code, origin_v = (
            self.ask_number(f"{self._data}:{name}?") for name in ("POIN", "XINC", "YINC", "YOR")
        )
        zero_code = -origin_v / volts_per_code if volts_per_code else 0.0
        return self.usable(channel, Preamble.of(points, interval_s, volts_per_code, zero_code))

    def read_codes(self, points: int) -> bytes:
        """In one block."""
        return self.link.ask_block(f"{self._data}?", 2 * points)
