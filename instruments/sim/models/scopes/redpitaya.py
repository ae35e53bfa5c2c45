"""A Red Pitaya STEMlab 125-14."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...rig import Rig
from ..base import Reply, Session
from ..scpi import ScpiModel, Setting, command
from ..syntax import ScpiError, block, choice, integer

_SAMPLES = 16_384
_BITS = 14
_CLOCKS_HZ = {" 125-": 125e6, " 250-": 250e6, " 122-": 122.88e6, " 65-": 62.5e6}
_REPLY_S = 0.045
"""The server sends a reply and its line end in two writes, and the second waits for a delayed ACK."""
_RANGE_V = {"LV": 1.0, "HV": 20.0}
_BYTES_PER_S = 5e6
_trigger_source = choice("DISABLED", "NOW", "CH1_PE", "CH1_NE", "CH2_PE", "CH2_NE", "EXT_PE", "EXT_NE")


def _decimation(text: str) -> int:
    value = integer(1, 65_536)(text)
    if value.bit_count() != 1:
        raise ScpiError(-224)
    return value


class RedPitaya(ScpiModel):
    """16 384 samples of 14 bits, at 125 MS/s over a power of two. The jumpers follow the gain setting.

    ACQ:RST returns to ASCII and VOLTS, and *RST resets nothing here. A trigger without ACQ:START leaves
    the old buffer, and the status says TD whenever the trigger is disabled. Nothing is wired to the
    external trigger, and ACQ:AVG does not filter. An acquisition takes its own length and 1 ms, each reply
    45 ms, and data leaves at 5 MB/s.

    Args:
        rig: What is on its inputs.
        os_version: Up to 2.05, RAW is the converter's own codes. 2.07 refuses RAW unless `gain` is 1, as it
            does with the calibration in the FPGA. 3.00 multiplies the codes by `gain`, with no clamp.
        gain: The board's own calibration, which VOLTS always includes.
        board: Its name, which gives its clock. OS 2.00-15 cannot be asked for it.
    """

    terminator = b"\r\n"
    identity = "REDPITAYA,INSTR2024,{serial},{os_version}"
    channels = 2
    settings: ClassVar[Mapping[str, Setting]] = {
        "decimation": Setting("ACQ:DEC", _decimation, 1),
        "averaging": Setting("ACQ:AVG", choice("ON", "OFF"), "ON"),
        "gain": Setting("ACQ:SOUR#:GAIN", choice(*_RANGE_V), "LV"),
        "units": Setting("ACQ:DATA:Units", choice("VOLTS", "RAW"), "VOLTS"),
        "format": Setting("ACQ:DATA:FORMAT", choice("ASCII", "BIN"), "ASCII"),
        "delay": Setting("ACQ:TRig:DLY", integer(-8192, 2**31), 0),
    }

    def __init__(
        self,
        rig: Rig,
        os_version: str = "2.04-35",
        gain: float = 1.0,
        board: str = "STEMlab 125-14 v1.1",
        *,
        serial: str = "SIM00001",
    ) -> None:
        self.os_version, self._gain, self._board = os_version, gain, board
        self._clock_hz = next(hz for name, hz in _CLOCKS_HZ.items() if name in board)
        super().__init__(rig, serial=serial)

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        reply = super().respond(message, session, refuse=refuse)
        if reply is not None:
            self.busy_s += _REPLY_S
        return reply

    def power_on(self) -> None:
        self._codes = np.zeros((2, _SAMPLES), np.int16)
        super().power_on()

    @command("ACQ:RST")
    def reset(self) -> None:
        super().reset()
        self._started = self._filled = False
        self._source = "DISABLED"

    @command("*RST")
    def _preset(self) -> None:
        """It resets the outputs and pins, which the bench does not use."""

    def describe_error(self, code: int) -> str:
        return super().describe_error(code).removeprefix("+")

    def _range_v(self, channel: int) -> float:
        return _RANGE_V[self.get("gain", channel)]

    @command("ACQ:START")
    def _start(self) -> None:
        self._started, self._filled = True, False

    @command("ACQ:STOP")
    def _stop(self) -> None:
        self._started = False

    @command("ACQ:TRig")
    def _trigger(self, text: str) -> None:
        self._source = _trigger_source(text)
        if self._started and self._source.startswith(("NOW", "CH")):
            rate_hz = self._clock_hz / self.get("decimation")
            self._codes = self.rig.digitize(_SAMPLES, rate_hz, (self._range_v(1), self._range_v(2)), _BITS)
            self._started, self._filled = False, True
            self.busy_s += 0.001 + _SAMPLES / rate_hz
        if not self._source.startswith("EXT"):
            self._source = "DISABLED"

    @command("ACQ:TRig:STAT?")
    def _status(self) -> str:
        return "TD" if self._source == "DISABLED" else "WAIT"

    @command("ACQ:TRig:FILL?")
    def _is_filled(self) -> bool:
        return self._filled

    @command("ACQ:SRATe?")
    def _rate(self) -> str:
        return f"{self._clock_hz / self.get('decimation'):9.0f} Hz"

    @command("SYSTem:BRD:Name?")
    def _name(self) -> str:
        if self.os_version == "2.00-15":
            raise ScpiError(-113)
        return self._board

    @command("ACQ:BUF:SIZE?")
    def _size(self) -> int:
        return _SAMPLES

    @command("ACQ:SOUR#:DATA?")
    def _data(self, channel: int) -> Reply:
        values, raw = self._codes[channel - 1], self.get("units") == "RAW"
        if not raw:
            values = values * (self._gain * self._range_v(channel) / 2 ** (_BITS - 1))
        elif self.os_version >= "3":
            values = np.rint(values * self._gain).astype(np.int16)
        elif self.os_version >= "2.07" and self._gain != 1:
            raise ScpiError(-200)
        if self.get("format") == "BIN":
            reply = block(values.astype(">i2" if raw else ">f4"))
        else:
            text = ",".join(str(value) if raw else f"{value:.6f}" for value in values.tolist())
            reply = Reply(f"{{{text}}}".encode())
        self.busy_s += len(reply.data) / _BYTES_PER_S
        return reply
