"""A Keysight InfiniiVision oscilloscope."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...rig import Rig
from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, block, boolean, choice, integer, number
from .scope import CHANNELS, Scope, Trace, channel_name

_RATES_HZ = (2e9, 1e9, *(r / 10**n for n in range(9) for r in (5e8, 4e8, 3.125e8, 2.5e8, 2e8, 1.25e8, 1e8)))
_MEASUREMENT_RECORD = 62_500
_ARMING_S = 0.02
_BYTES_PER_S = 10e6


class InfiniiVision(Scope):
    """8 bits over 8 divisions of 1 mV to 5 V, with `memory` points for each channel.

    The sample rate is the highest at which the time range fits the memory. The whole record can be read
    only while stopped, in RAW or MAXimum points mode, with the main time base and no peak detection;
    otherwise it is thinned to 62 500 points or fewer. While it runs, each read is of a new trigger.
    Clipped samples read 1 and 0xFF or 0xFFFF. An acquisition takes its time range and 20 ms, and data
    leaves at 10 MB/s.
    """

    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3052T,{serial},07.50.2021102830"
    codes_per_division = 32
    offset_sign = -1
    largest_scale_v = 5.0
    settings: ClassVar[Mapping[str, Setting]] = {
        **Scope.settings,
        "probe": Setting("CHANnel#:PROBe", number(0.001, 10_000), 1.0),
        "skew_s": Setting("CHANnel#:PROBe:SKEW", number(0, 0, "S"), 0.0),
        "coupling": Setting("CHANnel#:COUPling", choice("AC", "DC"), "DC"),
        "impedance": Setting("CHANnel#:IMPedance", choice("ONEMeg", "FIFTy"), "ONEM"),
        "limited": Setting("CHANnel#:BWLimit", boolean, False),
        "units": Setting("CHANnel#:UNITs", choice("VOLT", "AMPere"), "VOLT"),
        "time_mode": Setting("TIMebase:MODE", choice("MAIN", "WINDow", "XY", "ROLL"), "MAIN"),
        "range_s": Setting("TIMebase[:MAIN]:RANGe", number(1e-8, 500, "S"), 1e-3),
        "position_s": Setting("TIMebase:POSition", number(-500, 500, "S"), 0.0),
        "reference": Setting("TIMebase:REFerence", choice("LEFT", "CENTer", "RIGHt"), "CENT"),
        "type": Setting("ACQuire:TYPE", choice("NORMal", "AVERage", "HRESolution", "PEAK"), "NORM"),
        "mode": Setting("ACQuire:MODE", choice("RTIMe", "SEGMented"), "RTIM"),
        "complete": Setting("ACQuire:COMPlete", integer(100, 100), 100),
        "sweep": Setting("TRIGger:SWEep", choice("AUTO", "NORMal"), "AUTO"),
        "format": Setting("WAVeform:FORMat", choice("BYTE", "WORD", "ASCii"), "BYTE"),
        "unsigned": Setting("WAVeform:UNSigned", boolean, True),
        "order": Setting("WAVeform:BYTeorder", choice("LSBFirst", "MSBFirst"), "MSBF"),
        "points_mode": Setting("WAVeform:POINts:MODE", choice("NORMal", "MAXimum", "RAW"), "NORM"),
        "points": Setting("WAVeform:POINts", integer(100, 10**9), 1000),
    }

    def __init__(self, rig: Rig, *, memory: int = 1_000_000, serial: str = "SIM3052") -> None:
        self._memory = memory
        super().__init__(rig, serial=serial)

    def reset(self) -> None:
        super().reset()
        self.preset(5.0)
        self._running = True

    @command("ACQuire:SRATe[:ANALog]?")
    def _rate_hz(self) -> float:
        fitting = (rate for rate in _RATES_HZ if round(rate * self.get("range_s")) <= self._memory)
        return next(fitting, _RATES_HZ[-1])

    @command("ACQuire:POINts[:ANALog]?")
    def _count(self) -> int:
        return round(self._rate_hz() * self.get("range_s"))

    @command("TIMebase:SCALe")
    def _set_time_scale(self, text: str) -> None:
        self.put("range_s", 10 * number(1e-9, 50, "S")(text))

    @command("TIMebase:SCALe?")
    def _time_scale(self) -> float:
        return self.get("range_s") / 10

    def _acquire(self) -> None:
        self.trigger(self._count(), self._rate_hz())
        self.busy_s += _ARMING_S + self.get("range_s")

    @command("DIGitize")
    def _digitize(self, *sources: str) -> None:
        if self.get("time_mode") != "MAIN":
            raise ScpiError(-221)
        if named := [int(channel_name(source)[-1]) for source in sources]:
            for channel in CHANNELS:
                self.put("displayed", channel in named, channel)
        self._single()

    @command("SINGle")
    def _single(self) -> None:
        self._acquire()
        self._running = False

    @command("RUN")
    def _run(self) -> None:
        self._running = True

    @command("STOP")
    def _stop(self) -> None:
        if self._running:
            self._single()

    @command("TRIGger:FORCe")
    def _force(self) -> None:
        """Noise has always triggered it already."""

    @command("OPERegister:CONDition?")
    def _condition(self) -> int:
        return 8 if self._running else 0

    def _trace(self, *, fresh: bool = False) -> Trace:
        """The selected channel, thinned to what the waveform settings allow."""
        if self._running and (fresh or self.source() not in self.traces):
            self._acquire()
        if self.source() not in self.traces or self.source() not in self.displayed():
            raise ScpiError(-221)
        trace = self.traces[self.source()]
        whole = (
            not self._running
            and self.get("points_mode") != "NORM"
            and self.get("time_mode") == "MAIN"
            and self.get("type") != "PEAK"
        )
        limit = self.get("points") if whole else min(self.get("points"), _MEASUREMENT_RECORD)
        stride = math.ceil(trace.codes.size / limit)
        return replace(trace, codes=trace.codes[::stride], rate_hz=trace.rate_hz / stride)

    @command("WAVeform:POINts?")
    def _points(self) -> int:
        return self._trace().codes.size

    @command("WAVeform:PREamble?")
    def _preamble(self) -> str:
        trace = self._trace()
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.get("format")]
        kind = ("NORM", "PEAK", "AVER", "HRES").index(self.get("type"))
        padding = 1 if self.get("format") == "BYTE" else 256
        interval_s, start_s = self.time_axis_s(trace)
        return (
            f"{form:+d},{kind:+d},{trace.codes.size:+d},+1,{interval_s:+.8E},{start_s:+.8E},+0,"
            f"{trace.step_v / padding:+.8E},{trace.offset_v:+.8E},{128 * padding * self.get('unsigned'):+d}"
        )

    @command("WAVeform:DATA?")
    def _data(self) -> Reply:
        trace = self._trace(fresh=True)
        codes = trace.codes.view(np.uint8) ^ np.uint8(0x80)
        codes += codes == 0  # 0 marks a hole
        if self.get("format") == "ASC":
            volts = (codes - 128.0) * trace.step_v + trace.offset_v
            payload = ",".join(f"{value: .5e}" for value in volts).encode()
        elif self.get("format") == "BYTE":
            payload = codes if self.get("unsigned") else codes ^ np.uint8(0x80)
        else:
            words = codes.astype(np.uint16) << 8
            words[codes == 1], words[codes == 0xFF] = 1, 0xFFFF
            if not self.get("unsigned"):
                words ^= 0x8000
            payload = words.astype("<u2" if self.get("order") == "LSBF" else ">u2", copy=False)
        reply = block(payload, digits=8)
        self.busy_s += len(reply.data) / _BYTES_PER_S
        return reply
