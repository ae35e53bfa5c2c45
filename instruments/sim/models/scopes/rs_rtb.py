"""A Rohde & Schwarz RTB oscilloscope."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, block, boolean, choice, integer, number
from .scope import Scope, Trace

_CONVERTER_HZ = 1.25e9
_SCREEN_POINTS = 1200
_PADDING = 64
_BYTES_PER_S = 5e6


class RohdeSchwarzRtb(Scope):
    """An RTB2004: 10 bits, with 100 steps to a division, and 12 divisions across.

    The rate is the highest that divides 1.25 GS/s and fits the memory, so a record can be shorter than the
    memory. It is thinned for the screen until CHANnel:DATA:POINts MAXimum. The probe factor starts at 10.
    Data leaves at 5 MB/s.
    """

    identity = "Rohde&Schwarz,RTB2004,{serial},02.400"
    bits = 10
    codes_per_division = 100
    offset_sign = -1
    largest_scale_v = 5.0
    settings: ClassVar[Mapping[str, Setting]] = {
        **Scope.settings,
        "displayed": Setting("CHANnel#:STATe", boolean, False),
        "probe": Setting("PROBe#:SETup:ATTenuation:MANual", number(0.001, 1e4), 10.0),
        "coupling": Setting("CHANnel#:COUPling", choice("DCLimit", "ACLimit", "GND"), "DCL"),
        "position": Setting("CHANnel#:POSition", number(0, 0), 0.0),
        "extent": Setting("CHANnel#:DATA:POINts", choice("DEFault", "MAXimum", "DMAXimum"), "DEF"),
        "scale_s": Setting("TIMebase:SCALe", number(1e-9, 500, "S"), 1e-4),
        "depth": Setting("ACQuire:POINts[:VALue]", integer(10_000, 20_000_000), 10_000),
        "trigger_mode": Setting("TRIGger:A:MODE", choice("AUTO", "NORMal"), "AUTO"),
        "order": Setting("FORMat:BORDer", choice("MSBFirst", "LSBFirst"), "MSBF"),
    }

    def reset(self) -> None:
        super().reset()
        self.preset(0.005)
        self._format = "ASC,0"

    def show(self, value: Any) -> str:
        return f"{value:.9E}" if isinstance(value, float) else super().show(value)

    @command("*OPT?")
    def _options(self) -> str:
        return "0"

    @command("*STB?")
    def _status_byte(self) -> int:
        return 4 if self.errors else 0

    @command("FORMat[:DATA]")
    def _set_format(self, kind: str, bits: str = "0") -> None:
        wanted = f"{choice('ASCii', 'REAL', 'UINTeger')(kind)},{bits}"
        self._format = choice("ASC,0", "REAL,32", "UINT,16")(wanted)

    @command("FORMat[:DATA]?")
    def _read_format(self) -> str:
        return self._format

    @command("ACQuire:SRATe?")
    def _rate_hz(self) -> float:
        return _CONVERTER_HZ / math.ceil(12 * self.get("scale_s") * _CONVERTER_HZ / self.get("depth") - 1e-9)

    @command("SINGle")
    def _single(self) -> None:
        self.trigger(round(12 * self.get("scale_s") * self._rate_hz()), self._rate_hz())
        self.busy_s += 0.05 + 12 * self.get("scale_s")

    def _trace(self, channel: int) -> Trace:
        """An empty one, until there is a record."""
        trace = self.traces.get(channel, Trace(np.zeros(0, np.int16), 1.0, 0.0, 0.0))
        stride = max(trace.codes.size // _SCREEN_POINTS, 1) if self.get("extent", channel) == "DEF" else 1
        return replace(trace, codes=trace.codes[::stride], rate_hz=trace.rate_hz / stride)

    @command("CHANnel#:DATA:POINts?")
    def _points(self, channel: int) -> int:
        return self._trace(channel).codes.size

    @command("CHANnel#:DATA:XINCrement?")
    def _interval_s(self, channel: int) -> float:
        return 1 / self._trace(channel).rate_hz

    @command("CHANnel#:DATA:YINCrement?")
    def _volts_per_code(self, channel: int) -> float:
        return self._trace(channel).step_v / _PADDING

    @command("CHANnel#:DATA:YORigin?")
    def _origin_v(self, channel: int) -> float:
        trace = self._trace(channel)
        return trace.offset_v - 2 ** (self.bits - 1) * trace.step_v

    @command("CHANnel#:DATA?")
    def _data(self, channel: int) -> Reply | str:
        trace, order = self._trace(channel), "<" if self.get("order") == "LSBF" else ">"
        if not trace.codes.size:
            raise ScpiError(-230)
        self.busy_s += 2 * trace.codes.size / _BYTES_PER_S
        if self._format == "UINT,16":
            return block((trace.codes.astype(np.int32) * _PADDING + 32768).astype(f"{order}u2"))
        volts = trace.codes * trace.step_v + trace.offset_v
        if self._format == "REAL,32":
            return block(volts.astype(f"{order}f4"))
        return ",".join(map(self.show, volts.tolist()))
