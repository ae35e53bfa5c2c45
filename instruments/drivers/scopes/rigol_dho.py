"""Rigol DHO oscilloscopes."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ....formats import Count, Frequency
from ..scope import ScopeOptions, depth_name
from .rigol_ds1000z import RigolDS1000Z

_DEPTHS = (1_000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000)
_CHUNK_POINTS = 125_000
_TIME_DIVISIONS = 10


def _check_depth(length: int) -> int:
    if length not in _DEPTHS:
        raise ValueError(f"with two channels, a DHO records one of {', '.join(map(str, _DEPTHS))} samples")
    return length


class RigolDHO(RigolDS1000Z):
    """It is triggered as a DS1000Z is, and gives 12 bits in words. Each input needs a termination."""

    class Options(ScopeOptions):  # pyright: ignore[reportIncompatibleVariableOverride]
        sample_rate_hz: Annotated[Frequency, Field(ge=1e3, le=4e9)] = 500e6
        record_length: Annotated[Count, AfterValidator(_check_depth)] = 1_000_000

    model_pattern = r"RIGOL.*,(DHO|HDO)\d{3}"
    code_type = "<u2"
    codes_per_step = 16
    preamble_format = 1
    clipped_codes = None
    divisions = 4.0
    slack = 1.0

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """The timebase is the slowest at which the memory gives `sample_rate` or more."""
        self._run()  # the depth cannot be changed while stopped
        settings = self.channel_settings(scales_v, BWL="OFF")
        settings |= {":ACQ:TYPE": "NORM", ":TIM:MAIN:SCAL": self.timebase_s(_TIME_DIVISIONS)}
        settings[":TRIG:EDG:SOUR"] = f"CHAN{self.config.channels[0]}"  # a hidden source would take memory too
        self.send_settings(settings)
        self.write(f":ACQ:MDEP {depth_name(self.config.record_length)}")  # it reads back as a number
        self.write(":WAV:MODE NORM")  # only a change of mode makes it take up the new depth
        reading: dict[str, str | float] = {":WAV:MODE": "RAW", ":WAV:FORM": "WORD"}
        self.send_settings(reading)
        return settings | reading | {":ACQ:MDEP": self.config.record_length}

    def read_codes(self, points: int) -> bytes:
        """Points count from 1, and both ends of a chunk are included."""
        chunks = []
        for start in range(0, points, _CHUNK_POINTS):
            stop = min(start + _CHUNK_POINTS, points)
            self.write(f":WAV:STAR {start + 1}")
            self.write(f":WAV:STOP {stop}")
            chunks.append(self.link.ask_block(":WAV:DATA?", 2 * (stop - start)))
        return b"".join(chunks)
