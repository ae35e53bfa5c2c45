"""What 8-bit oscilloscopes with a ten-field waveform preamble have in common."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...formats import Count
from ..link import Link
from ..options import MAX_RECORD_LENGTH, DigitizerOptions
from ..roles import DigitizerSettings, Record
from .base import CHECK_PANEL
from .digitizer import DigitizerDriver

_Channel = Annotated[Count, Field(ge=1, le=4)]
_BYTE_FORMAT = 0
_RESET_TIME_S = 10.0
_MOST_TRIES = 4
_HALF_SCALE_CODES = 128
_PREAMBLE_ROUNDING = 0.999
"""A range may seem this much too small, because a preamble has few digits."""
_LARGEST_ZERO_CODE = 2**14
"""With a larger one, a code less the zero code might not fit in 16 bits."""


class ScopeOptions(DigitizerOptions):
    """The keys of an oscilloscope."""

    channels: tuple[_Channel, _Channel] = (1, 2)

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.channels[0] == self.channels[1]:
            raise ValueError("`channels` must name two different channels")
        return self


class Preamble(NamedTuple):
    """The reply to `:WAVeform:PREamble?`."""

    format: float
    type: float
    points: float
    averages: float
    xinc: float
    xorigin: float
    xref: float
    yinc: float
    yorigin: float
    yref: float


def steps_125(low: float, high: float) -> list[float]:
    """The 1-2-5 sequence of a scope's knobs."""
    steps = (float(f"{digit}e{power}") for power in range(-9, 3) for digit in (1, 2, 5))
    return [step for step in steps if low <= step <= high]


class Scope(DigitizerDriver):
    """Takes the rate and the ranges from the preambles of a real record, never from what was asked for."""

    clipped_codes: ClassVar[tuple[int, int]]
    """Codes at or beyond these are clipped."""
    divisions: float
    """From the centre to where a channel clips: nominal at first, then as the preamble has it."""
    slack: ClassVar[float] = 1.0
    """The factor by which a scale that has not been tried may reach further than `divisions` says."""
    _preambles: list[Preamble] | None = None

    def __init__(self, link: Link, options: ScopeOptions) -> None:
        super().__init__(link, options)
        self._reach_v: tuple[dict[float, float], dict[float, float]] = ({}, {})
        """Where each channel clips, on each scale that has been tried."""

    @abstractmethod
    def scales_v(self) -> list[float]:
        """The volts per division to choose from, in rising order."""

    @abstractmethod
    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """Send every setting, and return those to watch."""

    @abstractmethod
    def trigger(self) -> None:
        """Take one new record and stay stopped. Raise if refused, or the old record would pass for new."""

    @abstractmethod
    def read_codes(self, points: int) -> bytes:
        """The selected channel's record."""

    @staticmethod
    @abstractmethod
    def zero_code(preamble: Preamble) -> float:
        """The code for 0 V. The makers differ on what `yorigin` means."""

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """Set up on the smallest ranges that hold these peaks. Asking for the ranges reported keeps them."""
        if self._preambles is None:
            self.link.write("*RST")
            self.wait_for_completion(_RESET_TIME_S)
        scales_v: list[float] = []
        for _ in range(_MOST_TRIES):
            if (better_v := self._choose(range_v)) == scales_v:
                break
            self._try(scales_v := better_v)
        return self._held()

    def take_record(self) -> Record:
        """Trigger once, then read each channel with its own preamble."""
        assert self._preambles is not None
        self.trigger()
        codes = np.empty((2, int(self._preambles[0].points)), np.int16)
        clipped = []
        low, high = self.clipped_codes
        for row, channel, held in zip(codes, self.config.channels, self._preambles, strict=True):
            found = self.select(channel)
            for field in ("points", "xinc", "yinc"):
                self.confirm(f"channel {channel}'s {field}", getattr(found, field), getattr(held, field))
            raw = np.frombuffer(self.read_codes(row.size), np.uint8)
            clipped.append(int(np.count_nonzero(raw <= low) + np.count_nonzero(raw >= high)))
            np.subtract(raw, round(self.zero_code(found)), out=row, dtype=np.int16)
        self.check_errors()  # after a refused selection, both channels would hold the same data
        first, second = self._preambles
        step_v = (first.yinc, second.yinc)
        return Record(codes.T, step_v, step_v, self._held().sample_rate_hz, (clipped[0], clipped[1]))

    def channel_settings(self, scales_v: list[float], **extra: Any) -> dict[str, str | float]:
        """Both channels shown, with no probe factor, filter, inversion or offset."""
        settings: dict[str, str | float] = {}
        for channel, scale_v in zip(self.config.channels, scales_v, strict=True):
            # The probe factor and the impedance limit the scale, so they come first.
            own = {"DISP": True, "PROB": 1, "COUP": "DC", "INV": False, **extra, "SCAL": scale_v, "OFFS": 0}
            settings |= {f":CHAN{channel}:{header}": value for header, value in own.items()}
        if 1 not in self.config.channels:
            settings[":CHAN1:DISP"] = False  # on after a reset, and it would take memory
        return settings

    def _choose(self, range_v: tuple[float, float]) -> list[float]:
        scales = self.scales_v()
        guess = self.slack * self.divisions
        return [
            next((s for s in scales if known_v.get(s, s * guess) >= _PREAMBLE_ROUNDING * peak_v), scales[-1])
            for peak_v, known_v in zip(range_v, self._reach_v, strict=True)
        ]

    def _try(self, scales_v: list[float]) -> None:
        self._settings = None
        watched = self.set_up(scales_v)
        self.trigger()
        first, second = self._preambles = self.first_preambles()
        self.check_errors()
        self.confirm_settings(watched)  # or after a power cut, the preset's ranges would pass for these
        self.confirm(
            "the second channel's sampling", (second.points, second.xinc), (first.points, first.xinc)
        )
        if first.points < 2 * self.config.fft_size:
            cause = (
                f"its records of {first.points:.0f} samples are too short for fft_size {self.config.fft_size}"
            )
            raise self.link.fault(cause, "Lower `fft_size`, or raise `record_length`.")
        ranges_v = (_HALF_SCALE_CODES * first.yinc, _HALF_SCALE_CODES * second.yinc)
        for known_v, scale_v, reach_v in zip(self._reach_v, scales_v, ranges_v, strict=True):
            known_v[scale_v] = reach_v
        self.divisions = min(found / scale for found, scale in zip(ranges_v, scales_v, strict=True))
        self.hold(DigitizerSettings(float(f"{1 / first.xinc:.12g}"), ranges_v), watched)

    def first_preambles(self) -> list[Preamble]:
        """Each channel's, for the first record after a change of settings."""
        return [self.select(channel) for channel in self.config.channels]

    def select(self, channel: int) -> Preamble:
        """Make a channel the one that is read."""
        self.write(f":WAV:SOUR CHAN{channel}")
        reply = self.ask(":WAV:PRE?")
        found = Preamble(*self.parse_numbers(reply, len(Preamble._fields)))
        usable = found.format == _BYTE_FORMAT and 0 < found.points <= MAX_RECORD_LENGTH
        if not (
            usable and found.xinc > 0 and found.yinc > 0 and abs(self.zero_code(found)) < _LARGEST_ZERO_CODE
        ):
            raise self.link.fault(
                f"channel {channel} has no record as set up (preamble {reply})", CHECK_PANEL
            )
        return found
