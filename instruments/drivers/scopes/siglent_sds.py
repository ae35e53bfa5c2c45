"""Siglent SDS oscilloscopes with the newer, SCPI commands."""

import re
import struct
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ....formats import Count, Frequency
from ...options import MAX_RECORD_LENGTH
from ...roles import Identity
from ..base import CHECK_PANEL, wait_until
from ..scope import Preamble, Scope, ScopeOptions, depth_name, steps_125

_TIME_DIVISIONS = 10
_DESCRIPTOR_BYTES = 346
_SCALING_AT, _INTERVAL_AT, _PROBE_AT = 156, 176, 328
_BYTE_CODES_PER_DIVISION = (16, 32)
"""The least and the most at which a byte spans the screen's eight divisions, and not far more."""
_STOPPED = ("STOP", "FSTOP")
_RUNNING = ("ARM", "READY", "AUTO", "TRIG'D", "ROLL")


class SiglentSDS(Scope):
    """Reads words from the 12-bit models and bytes from the others, a page at a time."""

    class Options(ScopeOptions):
        sample_rate_hz: Annotated[Frequency, Field(ge=1e3, le=20e9)] = 500e6
        record_length: Annotated[Count, Field(ge=1000, le=MAX_RECORD_LENGTH)] = 1_000_000

    model_pattern = r"Siglent.*,SDS(\d+X[ _]?(HD|Plus)|[3-7]\d{3})"
    usual_port = 5025
    divisions = 4.0

    def identify(self) -> Identity:
        """Also chooses the width of a sample."""
        identity = super().identify()
        has_12_bits = re.search(r"HD|SDS[67]\d{3}", identity.model.upper())
        self.code_type, self.codes_per_step = ("<i2", 16) if has_12_bits else ("i1", 1)
        return identity

    def check_errors(self) -> list[Any]:
        """Not every firmware is known to keep an error queue, so each command is read back instead."""
        return []

    def scales_v(self) -> list[float]:
        """A 50 Ω input takes less than a 1 MΩ one."""
        return steps_125(1e-3, 1.0 if self._has_50_ohms() else 10.0)

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """The timebase is the slowest at which the memory gives `sample_rate` or more."""
        self._run()  # it ignores a new depth or timebase while it is stopped
        impedance = {"IMP": "FIFT"} if self._has_50_ohms() else {}
        settings: dict[str, str | float] = {}
        for channel, scale_v in zip(self.config.channels, scales_v, strict=True):
            self.write(f":CHAN{channel}:PROB VAL,1")  # each record's descriptor confirms it
            # It ignores the scale of a channel that is off.
            own = {"SWIT": "ON", "COUP": "DC", "INV": "OFF", **impedance, "SCAL": scale_v, "OFFS": 0}
            settings |= {f":CHAN{channel}:{header}": value for header, value in own.items()}
        if 1 not in self.config.channels:
            settings[":CHAN1:SWIT"] = "OFF"
        settings |= {
            ":ACQ:TYPE": "NORM",
            ":ACQ:MDEP": depth_name(self.config.record_length),
            ":TIM:SCAL": self.timebase_s(_TIME_DIVISIONS),
            ":WAV:WIDT": "BYTE" if self.code_type == "i1" else "WORD",
        }
        self.send_settings(settings)
        return settings

    def trigger(self) -> None:
        """Seeing it run first shows that the next Stop is that of a new record."""
        self._run()
        self.write(":TRIG:MODE SINGLE")
        self.await_record(self._force_until_stopped)

    def select(self, channel: int) -> Preamble:
        """From the binary descriptor, where volts = (code × scale / codes per division − offset) × probe."""
        self.send_settings({":WAV:SOUR": f"C{channel}"})
        descriptor = self.link.ask_block(":WAV:PRE?", _DESCRIPTOR_BYTES)
        scale_v, offset_v, per_division = _floats(descriptor, _SCALING_AT, 3)
        [interval_s], [probe] = _floats(descriptor, _INTERVAL_AT, 1), _floats(descriptor, _PROBE_AT, 1)
        self.confirm(f"channel {channel}'s probe factor", probe, 1)
        volts_per_code = scale_v / self._codes_per_division(per_division)
        zero_code = offset_v / volts_per_code if volts_per_code else 0.0
        points = self.ask_integer(":ACQ:POIN?", 0, MAX_RECORD_LENGTH)
        return self.usable(channel, Preamble.of(points, interval_s, volts_per_code, zero_code))

    def read_codes(self, points: int) -> bytes:
        """Points count from 0. A page can have any length, so each starts where the last ended."""
        width, data = np.dtype(self.code_type).itemsize, bytearray()
        while len(data) < width * points:
            self.send_settings({":WAV:STAR": len(data) // width})
            page = self.link.ask_block(":WAV:DATA?", width * points - len(data), or_less=True)
            if not page or len(page) % width:
                raise self.link.fault(f"it sent a page of {len(page)} bytes", CHECK_PANEL)
            data += page
        return bytes(data)

    def _codes_per_division(self, stated: float) -> float:
        """The descriptor may count in bytes or in words, whichever width is set."""
        least, most = _BYTE_CODES_PER_DIVISION
        for of_a_byte in (stated, stated / 256):
            if least <= of_a_byte <= most:
                return of_a_byte if self.code_type == "i1" else 256 * of_a_byte
        raise self.link.fault(f"it states {stated:g} codes per division, which is impossible", CHECK_PANEL)

    def _run(self) -> None:
        self.send_settings({":TRIG:MODE": "AUTO"})
        if not wait_until(self._run_until_running, self.config.timeout_s):
            raise self.link.fault("it stays stopped when told to run", "Restart it, or raise `timeout`.")

    def _run_until_running(self) -> bool:
        self.write(":TRIG:RUN")
        return self._status() not in _STOPPED

    def _force_until_stopped(self) -> bool:
        status = self._status()
        if status in ("READY", "AUTO"):
            self.write(":TRIG:MODE FTRIG")
        return status in _STOPPED

    def _status(self) -> str:
        status = self.ask(":TRIG:STAT?")
        if status.upper() not in (*_STOPPED, *_RUNNING):
            raise self.link.garbled(status)
        return status.upper()

    def _has_50_ohms(self) -> bool:
        return not re.match(r"SDS8\d\dX", self.identity.model.upper())


def _floats(descriptor: bytes, offset: int, count: int) -> list[float]:
    """To the six digits that 32 bits hold, so that an interval of 2 ns gives exactly 500 MHz."""
    return [float(f"{value:.6g}") for value in struct.unpack_from(f"<{count}f", descriptor, offset)]
