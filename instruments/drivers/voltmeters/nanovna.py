"""NanoVNAs, in the text protocol of the first models and the binary protocol of the V2 and LiteVNA."""

import struct
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ....formats import Frequency, InputError, PowerDbm
from ...options import SweepingVoltmeterOptions, Wait
from ...roles import Identity
from .analyser import Analyser, at_least_two_points

_PARKED_HZ = 50_000
_PROMPT, _BINARY_GREETING = b"ch> ", b"2"
_PARSER_RESET = bytes(8)
_RAW_S21 = 1 | 4 | 8 | 16 | 32
"""The mask of `scan`: frequency and S21, with no calibration, electrical delay or offset."""
_SCAN_WITHIN_HZ = 2
"""The ends of a scan, and then each of its points, are rounded to whole hertz."""
_POINT_TIME_S = 0.25
"""Allowed for each point. It covers the narrowest bandwidth that the front panel can set."""

_READ_1, _READ_2, _READ_4, _READ_QUEUE = 0x10, 0x11, 0x12, 0x18
_WRITE_1, _WRITE_2, _WRITE_8 = 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _VALUES_PER_POINT, _QUEUE = 0x00, 0x10, 0x20, 0x22, 0x30
_VARIANT, _HARDWARE, _FIRMWARE_MAJOR, _FIRMWARE_MINOR = 0xF0, 0xF2, 0xF3, 0xF4
_V2_VARIANT, _UPDATE_MODE = 2, 0xFF
_LAST_WITH_A_BAD_FIRST_POINT = (1, 1)
_POINT = np.dtype(
    [("forward", "<i4", 2), ("reflected", "<i4", 2), ("transmitted", "<i4", 2), ("index", "<u2"), ("", "V6")]
)


class NanoVnaOptions(SweepingVoltmeterOptions):
    """The keys of a NanoVNA. Its level cannot be set in dBm, so `power` only states it."""

    always_on: ClassVar[bool] = True

    min_frequency_hz: Annotated[Frequency, Field(ge=10e3)] = 50e3
    max_frequency_hz: Frequency = 900e6
    reading_time_s: Wait = 0.035
    power_dbm: PowerDbm = 0.0
    min_power_dbm: PowerDbm = -200.0
    max_power_dbm: PowerDbm = 60.0

    @model_validator(mode="after")
    def _refuse_limits(self) -> Self:
        if {"min_power_dbm", "max_power_dbm"} & self.model_fields_set:
            raise ValueError("a NanoVNA has one level. State it as `power`, and leave its limits out")
        return self


class _NanoVna(Analyser):
    """Its tone cannot be switched off. The bench's `tone_isolator` takes it out."""

    most_points = 101

    @abstractmethod
    def scan(self, start_hz: float, stop_hz: float, count: int) -> NDArray[Any]:
        """One sweep of uncorrected S21."""

    def sweeps(self, start_hz: float, stop_hz: float, count: int, power_dbm: float) -> list[NDArray[Any]]:
        """At the one level that it has."""
        if power_dbm != self.config.power_dbm:
            raise InputError(f"{self.name} cannot change its level of {self.config.power_dbm:g} dBm.")
        return [self.scan(start_hz, stop_hz, count) for _ in range(self.config.averages)]

    def is_on(self) -> bool:
        """Always."""
        self.link.check()
        return True

    def make_safe(self) -> None:
        """Leave the tone at 50 kHz, so that what leaks past the isolation is outside the receiver's band."""
        self.scan(_PARKED_HZ, _PARKED_HZ, 1)

    def _identity(self, model: str, firmware: str) -> Identity:
        return Identity("", model, self.config.serial or "", firmware)


class NanoVna(_NanoVna):
    """The NanoVNA, NanoVNA-H and NanoVNA-H4."""

    Options = NanoVnaOptions

    def identify(self) -> Identity:
        """A lone carriage return shows which family answers."""
        self.link.clear()
        self.link.write_bytes(b"\r")
        if self.link.read_bytes(1) == _BINARY_GREETING:
            raise self.wrong_instrument("a NanoVNA V2 or a LiteVNA, whose driver is nanovna-v2")
        return self._identity("NanoVNA", " ".join(self._command("version")))

    def scan(self, start_hz: float, stop_hz: float, count: int) -> NDArray[Any]:
        """Each line of the reply has its frequency, which must be the one that was asked for."""
        start_hz, stop_hz, points = at_least_two_points(start_hz, stop_hz, count)
        command = f"scan {round(start_hz)} {round(stop_hz)} {points} {_RAW_S21}"
        lines = self._command(command, _POINT_TIME_S * points)
        if len(lines) != points:
            cause = f"it answered {command!r} with {' '.join(lines)[:60]!r}"
            raise self.link.fault(
                cause, "Check its frequency range, and that its firmware is 0.7.1 or later."
            )
        rows = np.array([self.parse_numbers(",".join(line.split()), 3) for line in lines])
        for found_hz, wanted_hz in zip(rows[:, 0], np.linspace(start_hz, stop_hz, points), strict=True):
            self.confirm("a frequency in Hz", float(found_hz), float(wanted_hz), _SCAN_WITHIN_HZ)
        return (rows[:, 1] + 1j * rows[:, 2])[:count]

    def _command(self, command: str, work_s: float = 0.0) -> list[str]:
        """The lines of its reply. Reading up to the echo first passes over any prompt that was left."""
        self.link.write_bytes(f"{command}\r".encode())
        self.link.read_until(f"{command}\r\n".encode())
        reply = self.link.read_until(_PROMPT, work_s).removesuffix(_PROMPT)
        lines = reply.decode("latin-1").split("\r\n")
        if not all(line.isascii() and line.isprintable() for line in lines):
            raise self.link.garbled(reply)
        return [line for line in lines if line.strip()]


class NanoVnaV2(_NanoVna):
    """The NanoVNA V2 and the LiteVNA. It sweeps endlessly, into a queue."""

    class Options(NanoVnaOptions):
        max_frequency_hz: Frequency = 3e9

    def identify(self) -> Identity:
        """A lone carriage return shows which family answers."""
        self.link.clear()
        self.link.write_bytes(_PARSER_RESET + b"\r")
        if (greeting := self.link.read_bytes(1)) in (b"\r", _PROMPT[:1]):
            raise self.wrong_instrument("a NanoVNA with the text protocol, whose driver is nanovna")
        if greeting != _BINARY_GREETING:
            raise self.link.garbled(greeting)
        registers = (_VARIANT, _HARDWARE, _FIRMWARE_MAJOR, _FIRMWARE_MINOR)
        self.link.write_bytes(b"".join(bytes([_READ_1, register]) for register in registers))
        variant, hardware, major, minor = self.link.read_bytes(len(registers))
        if variant != _V2_VARIANT:
            raise self.wrong_instrument(f"of the unknown variant {variant}")
        if major == _UPDATE_MODE:
            raise self.link.fault("it is waiting for new firmware", "Switch it off and on again.")
        if (major, minor) <= _LAST_WITH_A_BAD_FIRST_POINT:
            self.most_points = 1  # `scan` puts a spare point ahead of a single one
        return self._identity(f"NanoVNA V2, hardware {hardware}", f"{major}.{minor}")

    def scan(self, start_hz: float, stop_hz: float, count: int) -> NDArray[Any]:
        """The points come from anywhere in the endless sweep, so each is placed by its index."""
        if count == 1:
            sweep = (round(start_hz) - 1, 1, 2)
        else:
            sweep = (round(start_hz), round((stop_hz - start_hz) / (count - 1)), count)
        points = sweep[2]
        self.link.write_bytes(
            struct.pack("<BBQBBQ", _WRITE_8, _START, sweep[0], _WRITE_8, _STEP, sweep[1])
            + struct.pack("<BBHBBH", _WRITE_2, _POINTS, points, _WRITE_2, _VALUES_PER_POINT, 1)
            + bytes([_WRITE_1, _QUEUE, 0, _READ_QUEUE, _QUEUE, points])
        )
        data = self.link.read_bytes(points * _POINT.itemsize, extra_s=_POINT_TIME_S * points)
        self.confirm("the sweep's start, step and points", self._read_sweep(), sweep)
        found = np.frombuffer(data, _POINT)
        found = found[np.argsort(found["index"])]
        if not np.array_equal(found["index"], np.arange(points)):
            raise self.link.fault("its sweep has points missing", "Check its cable, and try again.")
        forward, transmitted = (found[wave] @ [1, 1j] for wave in ("forward", "transmitted"))
        if not forward.all():
            raise self.link.fault("its reference reads zero", "Switch it off and on again.")
        return (transmitted / forward)[-count:]

    def _read_sweep(self) -> tuple[int, ...]:
        halves = [bytes([_READ_4, register + half]) for register in (_START, _STEP) for half in (0, 4)]
        self.link.write_bytes(b"".join(halves) + bytes([_READ_2, _POINTS]))
        return struct.unpack("<QQH", self.link.read_bytes(18))
