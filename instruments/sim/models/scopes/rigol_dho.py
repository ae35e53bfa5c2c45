"""A Rigol DHO oscilloscope."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, block, choice, number
from .rigol import RigolDs1000Z

_DEPTHS = {"1K": 10**3, "10K": 10**4, "100K": 10**5, "1M": 10**6, "5M": 5 * 10**6, "10M": 10**7}
_MOST_POINTS = 250_000
_PADDING = 16
_BYTES_PER_S = 5e6


class RigolDho(RigolDs1000Z):
    """A DHO804, which runs, stops and triggers as a DS1000Z does, but gives 12 bits in words.

    A division is 7500 codes about 32768, there are 10 across, and two channels sample at up to 625 MS/s. The
    preamble's count is that of the page. After a change of depth, only 1000 points can be read until the
    waveform mode has changed. Data leaves at 5 MB/s.
    """

    identity = "RIGOL TECHNOLOGIES,DHO804,{serial},00.01.02"
    bits = 12
    codes_per_division = 7500 / _PADDING
    settings: ClassVar[Mapping[str, Setting]] = {
        **RigolDs1000Z.settings,
        "probe": Setting("CHANnel#:PROBe", number(0.001, 50_000), 1.0),
        "format": Setting("WAVeform:FORMat", choice("BYTE", "WORD"), "BYTE"),
    }

    def reset(self) -> None:
        super().reset()
        self._depth = self._readable = _DEPTHS["10K"]

    def _interleaving(self) -> int:
        return 1

    @command("ACQuire:MDEPth")
    def _set_depth(self, text: str) -> None:
        if self._state == "STOP":
            raise ScpiError(-221)
        self._depth, self._readable = _DEPTHS[choice(*_DEPTHS)(text)], 1000

    @command("ACQuire:MDEPth?")
    def _read_depth(self) -> int | str:
        return f"{self._depth:.4E}"

    @command("WAVeform:MODE")
    def _set_mode(self, text: str) -> None:
        if (mode := self.settings["mode"].parse(text)) != self.get("mode"):
            self._readable = self._depth or 0
        self.put("mode", mode)

    @command("ACQuire:SRATe?")
    def _rate_hz(self) -> float:
        return min(625e6, (self._depth or 0) / (10 * self.get("scale_s")))

    @command("WAVeform:PREamble?")
    def _preamble(self) -> str:
        trace, is_word = self._trace(), self.get("format") == "WORD"
        volts_per_code = trace.step_v / _PADDING if is_word else trace.step_v * _PADDING
        mode = ("NORM", "MAX", "RAW").index(self.get("mode"))
        interval_s, start_s = self.time_axis_s(trace)
        page = self.get("last") - self.get("first") + 1
        return (
            f"{is_word:d},{mode},{page},1,{interval_s:.6E},{start_s:.6E},0,"
            f"{volts_per_code:.6E},{round(trace.offset_v / volts_per_code)},{32768 if is_word else 128}"
        )

    @command("WAVeform:DATA?")
    def _data(self) -> Reply:
        first, last = self.get("first"), self.get("last")
        try:
            trace = self._trace(fresh=True)
            if not first <= last <= min(trace.codes.size, self._readable) or last - first >= _MOST_POINTS:
                raise ScpiError(-222)
        except ScpiError as error:
            self.report(error.code)
            return block(b"", digits=9)
        words = trace.codes[first - 1 : last].astype(np.int32) * _PADDING + 32768
        reply = block(words.astype("<u2") if self.get("format") == "WORD" else (words >> 8).astype("u1"), 9)
        self.busy_s += len(reply.data) / _BYTES_PER_S
        return reply
