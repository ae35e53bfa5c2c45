"""What the simulated oscilloscopes share: two vertical channels, and the record of one trigger."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..scpi import ScpiModel, Setting, command
from ..syntax import boolean, choice, number

CHANNELS: tuple[int, ...] = (1, 2)
channel_name = choice("CHANnel1", "CHANnel2")


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel's record, with the settings that it was taken at."""

    codes: NDArray[Any]
    """Signed steps of the converter, with zero at the centre of the screen."""
    rate_hz: float
    step_v: float
    offset_v: float


class Scope(ScpiModel):
    """An oscilloscope, with only channel 1 on after a reset.

    The probe factor scales the volts that it reports. Input impedance, coupling and bandwidth limit are
    remembered, but do not change the signal: the cables are taken to be terminated.
    """

    channels = 2
    bits: ClassVar[int] = 8
    codes_per_division: ClassVar[float]
    offset_sign: ClassVar[int]
    """Whether a positive offset moves the trace up or down."""
    largest_scale_v: ClassVar[float]
    settings: ClassVar[Mapping[str, Setting]] = {
        "displayed": Setting("CHANnel#:DISPlay", boolean, False),
        "offset_v": Setting("CHANnel#:OFFSet", number(-100, 100, "V"), 0.0),
        "inverted": Setting("CHANnel#:INVert", boolean, False),
        "vernier": Setting("CHANnel#:VERNier", boolean, False),
        "source": Setting("WAVeform:SOURce", channel_name, "CHAN1"),
        "trigger_mode": Setting("TRIGger:MODE", choice("EDGE"), "EDGE"),
        "trigger_source": Setting("TRIGger[:EDGE]:SOURce", channel_name, "CHAN1"),
        "trigger_level_v": Setting("TRIGger[:EDGE]:LEVel", number(-100, 100, "V"), 0.0),
        "trigger_slope": Setting("TRIGger[:EDGE]:SLOPe", choice("POSitive", "NEGative"), "POS"),
    }

    def preset(self, input_scale_v: float) -> None:
        """The vertical state after a reset."""
        self._input_scale_v = dict.fromkeys(CHANNELS, input_scale_v)
        self.traces: dict[int, Trace] = {}
        self.put("displayed", True, 1)

    def scale_v(self, channel: int) -> float:
        """Volts per division, at the tip of the probe."""
        return self._input_scale_v[channel] * self.get("probe", channel)

    def round_scale(self, channel: int, input_scale_v: float) -> float:
        """The scale that a request for this one gives."""
        return input_scale_v

    def displayed(self) -> list[int]:
        """The channels that are on."""
        return [channel for channel in CHANNELS if self.get("displayed", channel)]

    def source(self) -> int:
        """The channel that waveform queries read."""
        return int(self.get("source")[-1])

    def time_axis_s(self, trace: Trace) -> tuple[float, float]:
        """The interval between samples, and the time of the first."""
        return 1 / trace.rate_hz, self.get("position_s") - trace.codes.size / trace.rate_hz / 2

    def trigger(self, count: int, rate_hz: float) -> None:
        """Record the channels that are on."""
        top = 2 ** (self.bits - 1)
        first_v, second_v = (top * self._input_scale_v[c] / self.codes_per_division for c in CHANNELS)
        both = self.rig.digitize(count, rate_hz, (first_v, second_v), self.bits)
        self.traces = {}
        for channel in self.displayed():
            codes, offset_v = both[channel - 1], self.get("offset_v", channel)
            step_v = self.scale_v(channel) / self.codes_per_division
            if offset_v or self.get("inverted", channel):
                signal = codes * (-1.0 if self.get("inverted", channel) else 1.0)
                codes = np.clip(signal + self.offset_sign * round(offset_v / step_v), -top, top - 1)
            self.traces[channel] = Trace(
                codes.astype(np.int8 if self.bits == 8 else np.int16), rate_hz, step_v, offset_v
            )

    def _scale_parser(self, channel: int, divisions: int) -> Callable[[str], float]:
        factor = divisions * self.get("probe", channel)
        return lambda text: number(1e-3 * factor, self.largest_scale_v * factor, "V")(text) / factor

    @command("CHANnel#:SCALe")
    def _set_scale(self, channel: int, text: str) -> None:
        self._input_scale_v[channel] = self.round_scale(channel, self._scale_parser(channel, 1)(text))

    @command("CHANnel#:RANGe")
    def _set_range(self, channel: int, text: str) -> None:
        self._input_scale_v[channel] = self.round_scale(channel, self._scale_parser(channel, 8)(text))

    @command("CHANnel#:SCALe?")
    def _scale(self, channel: int) -> float:
        return self.scale_v(channel)

    @command("CHANnel#:RANGe?")
    def _range(self, channel: int) -> float:
        return 8 * self.scale_v(channel)
