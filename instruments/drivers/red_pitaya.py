"""The Red Pitaya STEMlab 125-14, through its SCPI server."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from ...formats import Count, Frequency
from ..options import DigitizerOptions, Wait
from ..roles import DigitizerSettings, Record
from .base import wait_until
from .digitizer import DigitizerDriver

_CLOCK_HZ = 125e6
_BUFFER = 16384
_FULL_SCALE = 2**13
_RANGES_V = {"LV": 1.0, "HV": 20.0}
_RATE_WITHIN = 1e-3
"""Relative, so that a bench file can give a rate such as 7.8125 MHz to four digits."""


def _check_rate(rate_hz: float) -> float:
    for power in range(17):
        if abs(rate_hz * 2**power / _CLOCK_HZ - 1) < _RATE_WITHIN:
            return _CLOCK_HZ / 2**power
    raise ValueError("a Red Pitaya samples at 125 MHz divided by 1, 2, 4, … or 65536")


def _check_length(length: int) -> int:
    if length != _BUFFER:
        raise ValueError(f"a Red Pitaya's record is always {_BUFFER} samples")
    return length


class RedPitaya(DigitizerDriver):
    """Needs OS 2.00-15 or later. The inputs are 1 MΩ, and jumpers on the board set their range."""

    class Options(DigitizerOptions):
        sample_rate_hz: Annotated[Frequency, AfterValidator(_check_rate)] = _CLOCK_HZ
        record_length: Annotated[Count, AfterValidator(_check_length)] = _BUFFER
        acquisition_time_s: Wait = 0.05
        jumpers: Literal["LV", "HV"] = "LV"

    config: Options
    model_pattern = "REDPITAYA"
    line_end = "\r\n"

    def configure(self, range_v: tuple[float, float]) -> DigitizerSettings:
        """The ranges are those of the jumpers, whatever is asked for."""
        self.write("ACQ:RST")
        self.write("ACQ:DATA:FORMAT BIN")
        settings: dict[str, str | float] = {
            "ACQ:DEC": round(_CLOCK_HZ / self.config.sample_rate_hz),
            "ACQ:SOUR1:GAIN": self.config.jumpers,
            "ACQ:SOUR2:GAIN": self.config.jumpers,
            "ACQ:DATA:UNITS": "RAW",
            "ACQ:TRIG:DLY": _BUFFER // 2,  # the whole buffer comes after the trigger, so none of it is old
        }
        self.send_settings(settings)
        peak_v = _RANGES_V[self.config.jumpers]
        return self.hold(DigitizerSettings(self.config.sample_rate_hz, (peak_v, peak_v)), settings)

    def take_record(self) -> Record:
        """One buffer of each channel."""
        self.write("ACQ:START")
        self.write("ACQ:TRIG NOW")
        self.check_errors()
        if not wait_until(self._is_full, self.config.timeout_s + _BUFFER / self.config.sample_rate_hz):
            raise self.link.fault("its buffer did not fill", "Restart its SCPI server, or raise `timeout`.")
        blocks = [self.link.ask_block(f"ACQ:SOUR{n}:DATA?", 2 * _BUFFER, terminated=False) for n in (1, 2)]
        codes = np.frombuffer(b"".join(blocks), ">i2").astype(np.int16).reshape(2, _BUFFER)
        if codes.min() < -_FULL_SCALE or codes.max() > _FULL_SCALE:
            raise self.link.fault("its samples are not signed 14-bit codes", "Check that it is a 125-14.")
        first, second = np.count_nonzero((codes <= -_FULL_SCALE) | (codes >= _FULL_SCALE - 1), axis=1)
        code_v = _RANGES_V[self.config.jumpers] / _FULL_SCALE
        step_v = (code_v, code_v)
        return Record(codes.T, step_v, step_v, self.config.sample_rate_hz, (int(first), int(second)))

    def _is_full(self) -> bool:
        status = self.ask("ACQ:TRIG:STAT?")
        if status not in ("TD", "WAIT"):
            raise self.link.garbled(status)
        # TD alone proves nothing: it is also the reply while the trigger is disabled.
        return status == "TD" and self.ask_flag("ACQ:TRIG:FILL?")
