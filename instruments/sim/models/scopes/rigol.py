"""A Rigol DS1000Z oscilloscope."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, block, choice, integer, number
from .scope import Scope, Trace, channel_name

_TWO_CHANNEL_DEPTHS = (6_000, 60_000, 600_000, 6_000_000, 12_000_000)
_MOST_POINTS = {"BYTE": 250_000, "WORD": 125_000, "ASC": 15_625}
_SCREEN_POINTS = 1200
_STALE_S = 0.1
_BYTES_PER_S = 1e6


def _nearest_125(value: float) -> float:
    exponent = math.floor(math.log10(value))
    steps = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / value)))


def _time_scale(text: str) -> float:
    return _nearest_125(number(5e-9, 50, "S")(text))


class RigolDs1000Z(Scope):
    """25 codes to a division about code 127, 12 divisions across, and 500 MS/s on two channels.

    Scales go in steps of 1, 2, 5, and the probe factor starts at 10. The depth can be set only while it
    runs, and memory read only while it is stopped, 250 000 bytes at a time; a bad read gives an empty
    block. After :SINGle it stays deaf, with the old record and the old STOP, for one status query or
    0.1 s. It then says WAIT once and triggers, unless the trigger level is off the screen and needs
    :TFORce. An acquisition takes its own length and 50 ms, and data leaves at 1 MB/s.
    """

    identity = "RIGOL TECHNOLOGIES,DS1104Z,{serial},00.04.05.SP2"
    codes_per_division = 25
    offset_sign = 1
    largest_scale_v = 10.0
    settings: ClassVar[Mapping[str, Setting]] = {
        **Scope.settings,
        "probe": Setting("CHANnel#:PROBe", number(0.01, 1000), 10.0),
        "coupling": Setting("CHANnel#:COUPling", choice("AC", "DC", "GND"), "DC"),
        "limited": Setting("CHANnel#:BWLimit", choice("20M", "OFF"), "OFF"),
        "time_mode": Setting("TIMebase:MODE", choice("MAIN", "XY", "ROLL"), "MAIN"),
        "scale_s": Setting("TIMebase[:MAIN]:SCALe", _time_scale, 1e-6),
        "position_s": Setting("TIMebase[:MAIN]:OFFSet", number(-500, 500, "S"), 0.0),
        "type": Setting("ACQuire:TYPE", choice("NORMal", "AVERages", "PEAK", "HRESolution"), "NORM"),
        "sweep": Setting("TRIGger:SWEep", choice("AUTO", "NORMal", "SINGle"), "AUTO"),
        "trigger_source": Setting("TRIGger:EDGe:SOURce", channel_name, "CHAN1"),
        "mode": Setting("WAVeform:MODE", choice("NORMal", "MAXimum", "RAW"), "NORM"),
        "format": Setting("WAVeform:FORMat", choice("BYTE", "WORD", "ASCii"), "BYTE"),
        "first": Setting("WAVeform:STARt", integer(1, 24_000_000), 1),
        "last": Setting("WAVeform:STOP", integer(1, 24_000_000), _SCREEN_POINTS),
    }

    def reset(self) -> None:
        super().reset()
        self.preset(0.1)
        self._state = "RUN"
        self._depth: int | None = None
        self._deaf_until = 0.0

    def show(self, value: Any) -> str:
        return f"{value:.6e}" if isinstance(value, float) else super().show(value)

    def describe_error(self, code: int) -> str:
        return super().describe_error(code).removeprefix("+")

    def round_scale(self, channel: int, input_scale_v: float) -> float:
        return input_scale_v if self.get("vernier", channel) else _nearest_125(input_scale_v)

    def _interleaving(self) -> int:
        """One channel alone has twice the memory and twice the rate. A hidden trigger source counts too."""
        return 1 if len({*self.displayed(), int(self.get("trigger_source")[-1])}) == 2 else 2

    @command("ACQuire:MDEPth")
    def _set_depth(self, text: str) -> None:
        if self._state == "STOP":
            raise ScpiError(-221)
        depth = None if text.upper() == "AUTO" else integer(1, 24_000_000)(text) / self._interleaving()
        if depth is not None and depth not in _TWO_CHANNEL_DEPTHS:
            raise ScpiError(-224)
        self._depth = None if depth is None else int(depth)

    @command("ACQuire:MDEPth?")
    def _read_depth(self) -> int | str:
        return self._depth * self._interleaving() if self._depth else "AUTO"

    @command("ACQuire:SRATe?")
    def _rate_hz(self) -> float:
        depth = self._depth or _TWO_CHANNEL_DEPTHS[-1]
        return min(500e6, depth / (12 * self.get("scale_s"))) * self._interleaving()

    def _acquire(self) -> None:
        rate_hz = self._rate_hz()
        count = (self._depth or 0) * self._interleaving() or round(12 * self.get("scale_s") * rate_hz)
        self.trigger(count, rate_hz)
        self.busy_s += 0.05 + count / rate_hz

    def _finish(self) -> None:
        self._acquire()
        self._state = "STOP"

    def _is_deaf(self) -> bool:
        return self._state == "WAIT" and time.monotonic() < self._deaf_until

    @command("RUN")
    def _run(self) -> None:
        self._state = "RUN"

    @command("STOP")
    def _stop(self) -> None:
        if self._state == "RUN":
            self._acquire()
        self._state = "STOP"

    @command("SINGle")
    def _single(self) -> None:
        self._deaf_until = time.monotonic() + _STALE_S if self._state == "STOP" else 0.0
        self._state = "WAIT"
        self.put("sweep", "SING")

    @command("TFORce")
    def _force(self) -> None:
        if self._state == "WAIT" and not self._is_deaf():
            self._finish()

    @command("TRIGger:STATus?")
    def _status(self) -> str:
        if self._is_deaf():
            self._deaf_until = 0.0
            return "STOP"
        state = self._state
        screen_v = 4 * self.scale_v(int(self.get("trigger_source")[-1]))
        if state == "WAIT" and abs(self.get("trigger_level_v")) < screen_v:
            self._finish()
        return "AUTO" if state == "RUN" else state

    def _trace(self, *, fresh: bool = False) -> Trace:
        stopped = self._state == "STOP" or self._is_deaf()
        if self.get("mode") == "RAW" and not stopped:
            raise ScpiError(-221)
        if self._state == "RUN" and (fresh or self.source() not in self.traces):
            self._acquire()
        if self.source() not in self.traces:
            raise ScpiError(-221)
        trace = self.traces[self.source()]
        if stopped and self.get("mode") != "NORM":
            return trace
        shown = np.arange(_SCREEN_POINTS) * trace.codes.size // _SCREEN_POINTS
        return replace(trace, codes=trace.codes[shown], rate_hz=trace.rate_hz * shown.size / trace.codes.size)

    @command("WAVeform:PREamble?")
    def _preamble(self) -> str:
        trace = self._trace()
        form = list(_MOST_POINTS).index(self.get("format"))
        mode = ("NORM", "MAX", "RAW").index(self.get("mode"))
        interval_s, start_s = self.time_axis_s(trace)
        return (
            f"{form},{mode},{trace.codes.size},1,{interval_s:.6e},{start_s:.6e},0,"
            f"{trace.step_v:.6e},{round(trace.offset_v / trace.step_v)},127"
        )

    @command("WAVeform:DATA?")
    def _data(self) -> Reply:
        first, last = self.get("first"), self.get("last")
        try:
            trace = self._trace(fresh=True)
            if not first <= last <= trace.codes.size or last - first >= _MOST_POINTS[self.get("format")]:
                raise ScpiError(-222)
        except ScpiError as error:
            self.report(error.code)
            return block(b"", digits=9)
        codes = np.maximum(trace.codes[first - 1 : last].astype(np.int16) + 127, 0)
        codes += codes == 254  # the converter's upper rail reads 255
        if self.get("format") == "ASC":
            volts = (codes - 127) * trace.step_v - trace.offset_v
            payload = ",".join(f"{value:.6e}" for value in volts).encode()
        else:
            payload = codes.astype("u1" if self.get("format") == "BYTE" else "<u2")
        reply = block(payload, digits=9)
        self.busy_s += len(reply.data) / _BYTES_PER_S
        return reply
