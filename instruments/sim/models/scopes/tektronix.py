"""Tektronix MSO and MDO oscilloscopes."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from ..base import Reply, Session
from ..scpi import Setting, command
from ..syntax import ERRORS, ScpiError, block, boolean, choice, integer, number
from .scope import Scope, Trace

_BYTES_PER_S = 10e6
_IN_FULL = {"ASCI": "ASCII", "RIB": "RIBINARY", "SRI": "SRIBINARY", "SAM": "SAMPLE", "SEQ": "SEQUENCE"}
"""It spells words out in its replies."""


class _Tektronix(Scope):
    """25 codes to a division, in bytes, and 10 divisions across.

    Replies repeat their header until HEADER 0. Errors are in *ESR? and ALLEV?. A single sequence waits until
    a trigger is forced. Data leaves at 10 MB/s.
    """

    codes_per_division = 25
    offset_sign = -1
    largest_scale_v = 10.0
    settings: ClassVar[Mapping[str, Setting]] = {
        "header": Setting("HEADer", boolean, True),
        "displayed": Setting("SELect:CH#", boolean, False),
        "termination_ohm": Setting("CH#:TERmination", number(50, 1e6), 1e6),
        "coupling": Setting("CH#:COUPling", choice("AC", "DC"), "DC"),
        "offset_v": Setting("CH#:OFFSet", number(-100, 100, "V"), 0.0),
        "position": Setting("CH#:POSition", number(0, 0), 0.0),
        "inverted": Setting("CH#:INVert", boolean, False),
        "probe": Setting("CH#:PRObe:GAIN", number(1, 1), 1.0),
        "mode": Setting("ACQuire:MODe", choice("SAMple", "HIRes", "AVErage"), "SAM"),
        "stop_after": Setting("ACQuire:STOPAfter", choice("RUNSTop", "SEQuence"), "RUNST"),
        "running": Setting("ACQuire:STATE", boolean, True),
        "source": Setting("DATa:SOUrce", choice("CH1", "CH2"), "CH1"),
        "encoding": Setting("DATa:ENCdg", choice("ASCIi", "RIBinary", "SRIbinary"), "RIB"),
        "width": Setting("WFMOutpre:BYT_Nr", integer(1, 1), 1),
        "first": Setting("DATa:STARt", integer(1, 10**8), 1),
        "last": Setting("DATa:STOP", integer(1, 10**8), 1000),
    }

    def reset(self) -> None:
        super().reset()
        self.preset(0.1)

    def rate_hz(self) -> float:
        """The sample rate."""
        raise NotImplementedError

    def show(self, value: Any) -> str:
        return f"{value:.4E}" if isinstance(value, float) else super().show(_IN_FULL.get(value, value))

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        reply = super().respond(message, session, refuse=refuse)
        if reply is None or message.startswith("*") or not self.get("header"):
            return reply
        return Reply(f":{message.upper().partition('?')[0]} ".encode() + reply.data, reply.is_block)

    def describe_error(self, code: int) -> str:
        raise ScpiError(-113)

    @command("ALLEv?")
    def _events(self) -> str:
        events, self.errors = self.errors, []
        return ",".join(f'{-code},"{ERRORS[code]}"' for code in events) or '0,"No events to report"'

    @command("CH#:SCAle")
    def _set_scale(self, channel: int, text: str) -> None:
        super()._set_scale(channel, text)

    @command("CH#:SCAle?")
    def _scale(self, channel: int) -> float:
        return self.scale_v(channel)

    @command("HORizontal:RECOrdlength?")
    def _length(self) -> int:
        return self.get("length")

    @command("TRIGger")
    def _force(self, text: str) -> None:
        choice("FORCe")(text)
        if self.get("running"):
            self.trigger(self.get("length"), self.rate_hz())
            self.busy_s += 0.05 + self.get("length") / self.rate_hz()
            self.put("running", self.get("stop_after") != "SEQ")

    def _trace(self) -> Trace | None:
        return self.traces.get(self.source())

    @command("DATa:SOUrce:AVAILable?")
    def _available(self) -> str:
        return ",".join(f"CH{channel}" for channel in self.traces) or "NONE"

    @command("WFMOutpre:NR_Pt?")
    def _points(self) -> int:
        trace = self._trace()
        return trace.codes[self.get("first") - 1 : self.get("last")].size if trace else 0

    @command("WFMOutpre:XINcr?")
    def _interval_s(self) -> float:
        return 1 / trace.rate_hz if (trace := self._trace()) else 0.0

    @command("WFMOutpre:YMUlt?")
    def _step_v(self) -> float:
        return trace.step_v if (trace := self._trace()) else 0.0

    @command("WFMOutpre:YOFf?")
    def _offset_codes(self) -> float:
        return 0.0

    @command("WFMOutpre:YZEro?")
    def _zero_v(self) -> float:
        return trace.offset_v if (trace := self._trace()) else 0.0

    @command("CURVe?")
    def _curve(self) -> Reply | str:
        if (trace := self._trace()) is None:
            raise ScpiError(-221)
        codes = trace.codes[self.get("first") - 1 : self.get("last")]
        self.busy_s += codes.size / _BYTES_PER_S
        return ",".join(map(str, codes)) if self.get("encoding") == "ASCI" else block(codes)


class TektronixMso(_Tektronix):
    """An MSO44. In manual mode it takes any length, and the nearest rate that divides 6.25 GS/s."""

    identity = "TEKTRONIX,MSO44,{serial},CF:91.1CT FV:2.0.3.950"
    settings: ClassVar[Mapping[str, Setting]] = {
        **_Tektronix.settings,
        "horizontal": Setting("HORizontal:MODe", choice("AUTO", "MANual"), "AUTO"),
        "length": Setting("HORizontal:MODe:RECOrdlength", integer(1000, 31_250_000), 2500),
        "rate_hz": Setting("HORizontal:MODe:SAMPLERate", number(1, 6.25e9), 6.25e9),
    }

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        if name in ("length", "rate_hz") and self.get("horizontal") != "MAN":
            raise ScpiError(-221)
        super().put(name, 6.25e9 / round(6.25e9 / value) if name == "rate_hz" else value, channel)

    def rate_hz(self) -> float:
        return self.get("rate_hz")


class TektronixMdo(_Tektronix):
    """An MDO34. Its timebase goes in steps of 1, 2, 4, and the record fills the screen at up to 2.5 GS/s."""

    identity = "TEKTRONIX,MDO34,{serial},CF:91.1CT FV:v1.10.0"
    settings: ClassVar[Mapping[str, Setting]] = {
        **_Tektronix.settings,
        "length": Setting("HORizontal:RECOrdlength", integer(1000, 10**7), 10_000),
        "scale_s": Setting("HORizontal:SCAle", number(1e-9, 1000), 4e-6),
    }

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        if name == "length":
            value = min((10**3, 10**4, 10**5, 10**6, 5 * 10**6, 10**7), key=lambda n: abs(n - value))
        if name == "scale_s":
            steps = (float(f"{digit}e{math.floor(math.log10(value))}") for digit in (1, 2, 4, 10))
            value = min(steps, key=lambda step: abs(step - value))
        super().put(name, value, channel)

    def rate_hz(self) -> float:
        return min(2.5e9, self.get("length") / (10 * self.get("scale_s")))
