"""Tektronix MSO and MDO oscilloscopes."""

import re
from typing import Any

from ..base import CHECK_PANEL, format_number
from ..scope import Preamble, Scope, ScopeOptions, steps_125

_TIME_DIVISIONS = 10
_ERROR_BITS = 0b111100
"""Of the event status register: query, device, execution and command errors."""
_SCALING = ("NR_P", "XINCR", "YMULT", "YOFF", "YZERO")


class Tektronix(Scope):
    """Reads one signed byte a sample, which every model can send."""

    Options = ScopeOptions
    model_pattern = r"TEKTRONIX,(MSO[456]\d(B|LP)?|MDO3\d|MDO[34]\d{3}[\w-]*|MSO4\d{3}[\w-]*)$"
    usual_port = 4000
    code_type = "i1"
    divisions = screen_divisions = 5.0  # an MDO shows four each way, but converts five

    def check_errors(self) -> list[Any]:
        """It has an event queue in place of SCPI's error queue."""
        if self.ask_integer("*ESR?", 0, 255) & _ERROR_BITS:
            raise self.link.fault(f"it reports {self.ask('ALLEV?')}", CHECK_PANEL)
        return []

    def scales_v(self) -> list[float]:
        """At 50 Ω."""
        return steps_125(1e-3, 1.0)

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """A 4, 5 or 6 series is given the rate. The others take it from the timebase."""
        length = self.config.record_length
        settings: dict[str, str | float] = {"HEADER": False, "ACQ:MODE": "SAM", "ACQ:STOPAFTER": "SEQ"}
        for channel, scale_v in zip(self.config.channels, scales_v, strict=True):
            settings[f"SELECT:CH{channel}"] = True
            own = {"TER": 50, "COUP": "DC", "SCALE": scale_v, "OFFSET": 0, "POSITION": 0}
            settings |= {f"CH{channel}:{header}": value for header, value in own.items()}
        if 1 not in self.config.channels:
            settings["SELECT:CH1"] = False
        if re.fullmatch(r"MSO[456]\d(B|LP)?", self.identity.model.upper()):
            self.write("HOR:MODE MAN")
            timing, wanted = "HOR:MODE:SAMPLER", self.config.sample_rate_hz
            depth = "HOR:MODE:RECO"
        else:
            timing, wanted = "HOR:SCALE", self.timebase_s(_TIME_DIVISIONS)
            depth = "HOR:RECORDLENGTH"
        # This may read back as something else: the preamble says what came of it.
        self.write(f"{timing} {format_number(wanted)}")
        settings |= {depth: length, "DATA:ENCDG": "SRI", "WFMOUTPRE:BYT_N": 1}
        settings |= {"DATA:START": 1, "DATA:STOP": length}
        self.send_settings(settings)
        return settings | {timing: self.ask_number(f"{timing}?")}

    def trigger(self) -> None:
        """A single sequence waits for a trigger even in auto mode, so one is forced."""
        self.write("ACQ:STATE 0")
        self.write("ACQ:STATE 1")
        self.check_errors()
        self.await_record(self._force_until_stopped)
        self.wait_for_completion()

    def select(self, channel: int) -> Preamble:
        """volts = (code − YOFF) × YMULT + YZERO."""
        self.write(f"DATA:SOURCE CH{channel}")
        reply = self.ask(";:".join(f"WFMOUTPRE:{name}?" for name in _SCALING))
        points, interval_s, volts_per_code, offset_codes, zero_v = self.parse_numbers(reply, len(_SCALING))
        zero_code = offset_codes - zero_v / volts_per_code if volts_per_code else 0.0
        return self.usable(channel, Preamble.of(points, interval_s, volts_per_code, zero_code))

    def read_codes(self, points: int) -> bytes:
        """In one block."""
        return self.link.ask_block("CURVE?", points)

    def _force_until_stopped(self) -> bool:
        if not self.ask_flag("ACQ:STATE?"):
            return True
        self.write("TRIG FORC")  # it is ignored until the scope is ready
        return False
