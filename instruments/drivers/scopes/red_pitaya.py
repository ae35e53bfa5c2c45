"""The Red Pitaya STEMlab 125-14, through its SCPI server."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from ....formats import Count, Frequency
from ...options import DigitizerOptions, Wait
from ...roles import DigitizerSettings, Identity, Record
from ..base import wait_until
from ..digitizer import DigitizerDriver

_CLOCK_HZ = 125e6
_BUFFER = 16384
_FULL_SCALE = 2**13
_RANGES_V = {"LV": 1.0, "HV": 20.0}
_RATE_WITHIN = 1e-3
"""Relative, so that a bench file can give a rate such as 7.8125 MHz to four digits."""
_NEAR_FULL_SCALE = 0.95
"""A sample beyond this share of the range counts as clipped. From OS 2.07, the board's own calibration moves
the rails by some per cent."""
_LOWEST_RAIL = 0.75
"""As a share of the range. A rail that lies lower than `_NEAR_FULL_SCALE` is found from the samples on it."""
_BELOW_RAIL = 0.02
"""As a share of the range. Noise that clips at 3.6 σ, the limit, has 3.4 times as many samples on the rail as
in this band below it."""
_HIGHEST_RAIL = 1.5
_UNITS_QUERY = "ACQ:DATA:UNITS?"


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
        acquisition_time_s: Wait = 0.25  # five replies, which the server delays by about 45 ms each
        jumpers: Literal["LV", "HV"] = "LV"

    config: Options
    model_pattern = "REDPITAYA"
    usual_port = 5000
    line_end = "\r\n"
    _in_volts = False

    def identify(self) -> Identity:
        """Every board has the same identity, so its name is asked too. The oldest OS does not know that."""
        identity = super().identify()
        self.write("SYST:BRD:NAME?")
        reply = self.ask(_UNITS_QUERY)
        if not reply.endswith(("RAW", "VOLTS")):
            self.link.read()
            if re.search(r"\d+-\d+", reply) and "125-14" not in reply:
                raise self.wrong_instrument(f"a {reply}, and this driver is for the STEMlab 125-14")
        self.write("*CLS")
        return identity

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
        self._confirm_rate(settings)
        self._in_volts = not (self._gives_raw(1) and self._gives_raw(2))
        if self._in_volts:
            self.write("*CLS")
            self.send_settings({"ACQ:DATA:UNITS": "VOLTS"})
            settings["ACQ:DATA:UNITS"] = "VOLTS"
        peak_v = _RANGES_V[self.config.jumpers]
        return self.hold(DigitizerSettings(self.config.sample_rate_hz, (peak_v, peak_v)), settings)

    def take_record(self) -> Record:
        """One buffer of each channel."""
        self.write("ACQ:START")
        self.write("ACQ:TRIG NOW")
        self.check_errors()
        if not wait_until(self._is_full, self.config.timeout_s + _BUFFER / self.config.sample_rate_hz):
            raise self.link.fault("its buffer did not fill", "Restart its SCPI server, or raise `timeout`.")
        code_v = _RANGES_V[self.config.jumpers] / _FULL_SCALE
        kind = np.dtype(">f4" if self._in_volts else ">i2")
        size = kind.itemsize * _BUFFER
        blocks = [self.link.ask_block(f"ACQ:SOUR{n}:DATA?", size, terminated=False) for n in (1, 2)]
        values = np.frombuffer(b"".join(blocks), kind).reshape(2, _BUFFER)
        codes = (values / code_v).astype(np.float32) if self._in_volts else values.astype(np.int16)
        if not -_HIGHEST_RAIL * _FULL_SCALE < codes.min() <= codes.max() < _HIGHEST_RAIL * _FULL_SCALE:
            cause = "its samples are far beyond the range of a 14-bit converter"
            raise self.link.fault(
                cause, "Check that it is a 125-14, and that its own calibration is correct."
            )
        step_v = (code_v, code_v)
        clipped = (_count_clipped(codes[0]), _count_clipped(codes[1]))
        return Record(codes.T, step_v, step_v, self.config.sample_rate_hz, clipped)

    def _confirm_rate(self, settings: dict[str, str | float]) -> None:
        [rate_hz] = self.parse_numbers(self.ask("ACQ:SRAT?").removesuffix("Hz"), 1)
        if abs(rate_hz / self.config.sample_rate_hz - 1) > _RATE_WITHIN:
            self.confirm_settings(settings)  # a power cut changes the rate too, and is worth another try
            clock_mhz = _CLOCK_HZ * rate_hz / self.config.sample_rate_hz / 1e6
            raise self.wrong_instrument(f"a board with a clock of {clock_mhz:.5g} MHz, not a STEMlab 125-14")

    def _gives_raw(self, channel: int) -> bool:
        """OS 2.07 sends no raw block if the FPGA applies the board's calibration. A second query shows that
        at once. Volts are not read always, because on an older OS they have another scale than the codes."""
        self.write(f"ACQ:SOUR{channel}:DATA?")
        self.write(_UNITS_QUERY)
        gives_block = self.link.read_bytes(1) == b"#"
        if gives_block:
            if not (digits := self.link.read_bytes(1)).isdigit():
                raise self.link.garbled(digits)
            self.link.read_bytes(int(digits) + 2 * _BUFFER)
        if not (reply := self.link.read()).endswith("AW"):
            raise self.link.garbled(reply)
        return gives_block

    def _is_full(self) -> bool:
        status = self.ask("ACQ:TRIG:STAT?")
        if status not in ("TD", "WAIT"):
            raise self.link.garbled(status)
        # TD alone proves nothing: it is also the reply while the trigger is disabled.
        return status == "TD" and self.ask_flag("ACQ:TRIG:FILL?")


def _count_clipped(codes: NDArray[Any]) -> int:
    count = 0
    for side in (codes, -codes):
        top, limit = side.max(), _NEAR_FULL_SCALE * _FULL_SCALE
        if _LOWEST_RAIL * _FULL_SCALE < top < limit and _piles_up(side, top):
            limit = top
        count += np.count_nonzero(side >= limit)
    return int(count)


def _piles_up(codes: NDArray[Any], top: float) -> bool:
    """Noise thins out towards its highest value, and a tone dwells just below it. Only a rail holds more."""
    at_top = np.count_nonzero(codes == top)
    just_below = np.count_nonzero(codes > top - _BELOW_RAIL * _FULL_SCALE) - at_top
    return bool(at_top > max(1, just_below))
