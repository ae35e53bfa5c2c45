"""What oscilloscopes have in common: choosing scales, and turning a record's codes into volts."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...formats import Count
from ..link import Link
from ..options import MAX_RECORD_LENGTH, DigitizerOptions
from ..roles import DigitizerSettings, Record
from .base import CHECK_PANEL, wait_until
from .digitizer import DigitizerDriver

_Channel = Annotated[Count, Field(ge=1, le=4)]
_RESET_TIME_S = 10.0
_MOST_TRIES = 4
_HALF_SCALE_CODES = 128
_INSIDE_THE_SCREEN = 0.99
"""A converter that only just spans the screen must still be seen to clip."""
_ROUNDING_MARGIN = 1.001
"""Keeps a timebase that is exactly right from being passed over for a rounding error."""
_PREAMBLE_ROUNDING = 0.999
"""A range may seem this much too small, because a preamble has few digits."""
_LARGEST_ZERO_CODE = 2**14
"""For each byte of a code. With a larger one, a code less the zero code might not fit its integer."""


class ScopeOptions(DigitizerOptions):
    """The keys of an oscilloscope."""

    channels: tuple[_Channel, _Channel] = (1, 2)

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.channels[0] == self.channels[1]:
            raise ValueError("`channels` must name two different channels")
        return self


class Preamble(NamedTuple):
    """The reply to `:WAVeform:PREamble?` of a Keysight or a Rigol. The others' facts take the same form."""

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

    @classmethod
    def of(cls, points: float, interval_s: float, volts_per_code: float, zero_code: float) -> "Preamble":
        """From the four facts that matter."""
        return cls(0, 0, points, 1, interval_s, 0, 0, volts_per_code, 0, zero_code)


def steps_125(low: float, high: float) -> list[float]:
    """The 1-2-5 sequence of a scope's knobs."""
    steps = (float(f"{digit}e{power}") for power in range(-9, 3) for digit in (1, 2, 5))
    return [step for step in steps if low <= step <= high]


def depth_name(length: int) -> str:
    """A memory depth as a scope's menu shows it, such as 100k or 1.25M."""
    return f"{length / 1e6:g}M" if length >= 1e6 else f"{length / 1e3:g}k"


class Scope(DigitizerDriver):
    """Takes the rate and the ranges from the preambles of a real record, never from what was asked for."""

    code_type = "u1"
    """The numpy type of a sample on the wire."""
    codes_per_step = 1
    """How many codes make one step of the converter, whose samples may be padded to 16 bits."""
    preamble_format: ClassVar[int] = 0
    clipped_codes: ClassVar[tuple[int, int] | None] = None
    """Codes at or beyond these are clipped. Where they are not known, all that leaves the screen is."""
    screen_divisions: ClassVar[float] = 4.0
    """From the centre of the screen to its top."""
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
    def zero_code(preamble: Preamble) -> float:
        """The code for 0 V. The makers differ on what `yorigin` means."""
        return preamble.yref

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
        settings, code_type = self._held(), np.dtype(self.code_type)
        codes = np.empty((2, int(self._preambles[0].points)), f"i{2 * code_type.itemsize}")
        clipped = []
        for index, (channel, held) in enumerate(zip(self.config.channels, self._preambles, strict=True)):
            found = self.select(channel)
            for field in ("points", "xinc", "yinc"):
                self.confirm(f"channel {channel}'s {field}", getattr(found, field), getattr(held, field))
            raw, zero = (
                np.frombuffer(self.read_codes(codes.shape[1]), code_type),
                round(self.zero_code(found)),
            )
            np.subtract(raw, zero, out=codes[index], dtype=codes.dtype)
            edge = math.floor(settings.range_v[index] / found.yinc)
            low, high = self.clipped_codes or (zero - edge, zero + edge)
            clipped.append(int(np.count_nonzero(raw <= low) + np.count_nonzero(raw >= high)))
        self.check_errors()  # after a refused selection, both channels would hold the same data
        first_v, second_v = (preamble.yinc for preamble in self._preambles)
        step_v = (self.codes_per_step * first_v, self.codes_per_step * second_v)
        return Record(codes.T, (first_v, second_v), step_v, settings.sample_rate_hz, (clipped[0], clipped[1]))

    def timebase_s(self, divisions: int) -> float:
        """The slowest 1-2-5 time for each division at which the record gives `sample_rate` or more."""
        wanted_s = self.config.record_length / self.config.sample_rate_hz / divisions
        return steps_125(0, max(_ROUNDING_MARGIN * wanted_s, 1e-9))[-1]

    def await_record(self, is_done: Callable[[], bool]) -> None:
        """Poll until a single acquisition is over."""
        duration_s = self.config.record_length / self.config.sample_rate_hz
        if not wait_until(is_done, self.config.timeout_s + duration_s):
            raise self.link.fault("it did not finish a single acquisition", "Restart it, or raise `timeout`.")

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
        ranges_v = (self._range_v(first, scales_v[0]), self._range_v(second, scales_v[1]))
        for known_v, scale_v, reach_v in zip(self._reach_v, scales_v, ranges_v, strict=True):
            known_v[scale_v] = reach_v
        self.divisions = min(found / scale for found, scale in zip(ranges_v, scales_v, strict=True))
        self.hold(DigitizerSettings(float(f"{1 / first.xinc:.12g}"), ranges_v), watched)

    def _range_v(self, preamble: Preamble, scale_v: float) -> float:
        if self.clipped_codes:
            return _HALF_SCALE_CODES * preamble.yinc
        limits, zero = np.iinfo(self.code_type), self.zero_code(preamble)
        rail_v = min(zero - limits.min, limits.max - zero) * preamble.yinc
        return _INSIDE_THE_SCREEN * min(self.screen_divisions * scale_v, rail_v)

    def first_preambles(self) -> list[Preamble]:
        """Each channel's, for the first record after a change of settings."""
        return [self.select(channel) for channel in self.config.channels]

    def select(self, channel: int) -> Preamble:
        """Make a channel the one that is read."""
        self.write(f":WAV:SOUR CHAN{channel}")
        return self.usable(
            channel, Preamble(*self.parse_numbers(self.ask(":WAV:PRE?"), len(Preamble._fields)))
        )

    def usable(self, channel: int, found: Preamble) -> Preamble:
        """Return a preamble if it describes a record that can be read."""
        has_record = found.format == self.preamble_format and 0 < found.points <= MAX_RECORD_LENGTH
        largest_zero = _LARGEST_ZERO_CODE ** np.dtype(self.code_type).itemsize
        if not (
            has_record and found.xinc > 0 and found.yinc > 0 and abs(self.zero_code(found)) < largest_zero
        ):
            shown = ",".join(f"{field:g}" for field in found)
            raise self.link.fault(
                f"channel {channel} has no record as set up (preamble {shown})", CHECK_PANEL
            )
        return found
