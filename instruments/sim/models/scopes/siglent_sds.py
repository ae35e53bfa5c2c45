"""Siglent SDS oscilloscopes with the newer, SCPI commands."""

import struct
from collections.abc import Mapping
from typing import Any, ClassVar

from ...rig import Rig
from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, block, boolean, choice, integer, number
from .scope import Scope, Trace

_DEPTHS = {"10K": 10**4, "100K": 10**5, "1M": 10**6, "10M": 10**7}
_FASTEST_HZ = 1e9
_BYTES_PER_S = 10e6


class SiglentSds(Scope):
    """An SDS2104X HD: 12 bits, with 7680 codes to a division in words, and 10 divisions across.

    While it is stopped it ignores a new depth or timebase, and it ignores the scale of a channel that is
    off. A single acquisition is Ready until it is forced. A page holds `page` points at most, which can be
    fewer than :WAVeform:MAXPoint? says, and two line feeds follow it. Data leaves at 10 MB/s.
    """

    identity = "Siglent Technologies,SDS2104X HD,{serial},2.5.1.2.2.5"
    bits = 12
    codes_per_division = 480
    offset_sign = 1
    largest_scale_v = 10.0
    settings: ClassVar[Mapping[str, Setting]] = {
        **Scope.settings,
        "displayed": Setting("CHANnel#:SWITch", boolean, False),
        "probe": Setting("CHANnel#:PROBe", number(1e-6, 1e6), 1.0),
        "coupling": Setting("CHANnel#:COUPling", choice("DC", "AC", "GND"), "DC"),
        "impedance": Setting("CHANnel#:IMPedance", choice("ONEMeg", "FIFTy"), "ONEM"),
        "scale_s": Setting("TIMebase:SCALe", number(1e-9, 1000, "S"), 1e-6),
        "depth": Setting("ACQuire:MDEPth", choice(*_DEPTHS), "10M"),
        "type": Setting("ACQuire:TYPE", choice("NORMal", "PEAK"), "NORM"),
        "trigger_mode": Setting("TRIGger:MODE", choice("AUTO", "NORMal", "SINGle", "FTRIG"), "AUTO"),
        "source": Setting("WAVeform:SOURce", choice("C1", "C2"), "C1"),
        "width": Setting("WAVeform:WIDTh", choice("BYTE", "WORD"), "BYTE"),
        "first": Setting("WAVeform:STARt", integer(0, 10**8), 0),
    }

    def __init__(self, rig: Rig, *, page: int = 400_000, serial: str = "SIM2104") -> None:
        self._page = page
        super().__init__(rig, serial=serial)

    def reset(self) -> None:
        self._state = "Auto"
        super().reset()
        self.preset(1.0)

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return "ON" if value else "OFF"
        return f"{value:.2E}" if isinstance(value, float) else super().show(value)

    def put(self, name: str, value: Any, channel: int = 1) -> None:
        if not (name in ("depth", "scale_s") and "Stop" in self._state):
            super().put(name, value, channel)

    def round_scale(self, channel: int, input_scale_v: float) -> float:
        return input_scale_v if self.get("displayed", channel) else self._input_scale_v[channel]

    @command("CHANnel#:PROBe")
    def _set_probe(self, channel: int, kind: str, factor: str = "1") -> None:
        choice("DEFault", "VALue")(kind)
        self.put("probe", self.settings["probe"].parse(factor), channel)

    @command("ACQuire:SRATe?")
    def _rate_hz(self) -> float:
        return min(_FASTEST_HZ, _DEPTHS[self.get("depth")] / (10 * self.get("scale_s")))

    @command("ACQuire:POINts?")
    def _points(self) -> float:
        return float(round(10 * self.get("scale_s") * self._rate_hz()))

    @command("TRIGger:MODE")
    def _set_trigger_mode(self, text: str) -> None:
        self.put("trigger_mode", mode := self.settings["trigger_mode"].parse(text))
        if mode == "SING":
            self._state = "Ready"
        elif mode == "FTRIG":
            self.trigger(round(self._points()), self._rate_hz())
            self.busy_s += 0.05 + 10 * self.get("scale_s")
            self._state = "FStop"

    @command("TRIGger:RUN")
    def _run(self) -> None:
        self._state = "Auto" if self.get("trigger_mode") == "AUTO" else "Ready"

    @command("TRIGger:STATus?")
    def _status(self) -> str:
        return self._state

    @command("WAVeform:MAXPoint?")
    def _longest_page(self) -> int:
        return 5_000_000

    def _trace(self) -> Trace:
        if self.source() not in self.traces:
            raise ScpiError(-221)
        return self.traces[self.source()]

    @command("WAVeform:PREamble?")
    def _descriptor(self) -> Reply:
        """All zeros, until there is a record."""
        descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
        if trace := self.traces.get(self.source()):
            probe, padding = self.get("probe", self.source()), 2 ** (16 - self.bits)
            scale_v = trace.step_v * self.codes_per_division
            scaling = (scale_v / probe, trace.offset_v / probe, padding * self.codes_per_division)
            struct.pack_into("<3f", descriptor, 156, *scaling)
            struct.pack_into("<h", descriptor, 172, 16 if self.bits > 8 else 8)
            struct.pack_into("<f", descriptor, 176, 1 / trace.rate_hz)
            struct.pack_into("<f", descriptor, 328, probe)
        return block(bytes(descriptor), digits=9)

    @command("WAVeform:DATA?")
    def _data(self) -> Reply:
        words = self._trace().codes[self.get("first") :][: self._page].astype("<i2") << (16 - self.bits)
        page = block(words if self.get("width") == "WORD" else (words >> 8).astype("i1"), digits=9)
        self.busy_s += len(page.data) / _BYTES_PER_S
        return Reply(page.data + b"\n", is_block=True)


class SiglentSdsPlus(SiglentSds):
    """An SDS2104X Plus, with 8 bits. Its descriptor counts codes in words, even while it sends bytes."""

    identity = "Siglent Technologies,SDS2104X Plus,{serial},1.5.2R3"
    bits = 8
    codes_per_division = 30
