"""A Keysight PNA network analyser, with its receivers A and B on the voltmeter's two inputs."""

import math
import random
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, boolean, choice, integer, number, quoted
from .swept import SweptAnalyser, format_bits

_frequency = number(10e6, 26.5e9, "HZ")
_FLOOR_V = 1e-7
# The numerator and denominator of each parameter, where R is the analyser's own source.
_PARAMETERS = {"S11": "AR", "S21": "BR", "B/A,1": "BA", "A/B,1": "AB"}


class KeysightPna(SweptAnalyser):
    """One channel with one measurement, which is S11 after a preset.

    It starts sweeping with its source **on** at −5 dBm, and holding the sweep leaves the tone on at the
    start frequency: only OUTP OFF ends it. In hold, the trace stays as it was whatever is changed.
    Parameter names are case sensitive. A sweep takes 20 ms, and 1.2 / bandwidth for each point.
    """

    identity = "Keysight Technologies,N5222B,{serial},A.13.95.09"
    settings: ClassVar[Mapping[str, Setting]] = {
        "start_hz": Setting("SENSe#:FREQuency:STARt", _frequency, 10e6),
        "stop_hz": Setting("SENSe#:FREQuency:STOP", _frequency, 26.5e9),
        "cw_hz": Setting("SENSe#:FREQuency[:CW][:FIXed]", _frequency, 1e9),
        "points": Setting("SENSe#:SWEep:POINts", integer(1, 100_001), 201),
        "type": Setting("SENSe#:SWEep:TYPE", choice("LINear", "CW"), "LIN"),
        "mode": Setting("SENSe#:SWEep:MODE", choice("HOLD", "CONTinuous", "SINGle"), "CONT"),
        "bandwidth_hz": Setting("SENSe#:BWIDth[:RESolution]", number(1, 15e6, "HZ"), 100e3),
        "averaging": Setting("SENSe#:AVERage[:STATe]", boolean, False),
        "corrected": Setting("SENSe#:CORRection[:STATe]", boolean, False),
        "power_dbm": Setting("SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]", number(-90, 13, "DBM"), -5.0),
        "on": Setting("OUTPut[:STATe]", boolean, True),
        "trigger": Setting("TRIGger[:SEQuence]:SOURce", choice("IMMediate", "MANual"), "IMM"),
        "order": Setting("FORMat:BORDer", choice("NORMal", "SWAPped"), "NORM"),
    }

    @command("SYSTem:PRESet")
    def reset(self) -> None:
        self._parameter = "S11"
        self._bits = 0
        self._trace = np.zeros(201, complex)
        self._floor = random.Random(self.serial)
        super().reset()

    def apply(self) -> None:
        self.tune(self.frequencies_hz()[0])

    def frequencies_hz(self) -> list[float]:
        if self.get("type") == "CW":
            return [self.get("cw_hz")] * self.get("points")
        return super().frequencies_hz()

    def _measure(self, frequency_hz: float) -> complex:
        self.tune(frequency_hz)
        # One average stands for a bandwidth of 10 kHz.
        probes = self.rig.probes(max(1, round(10e3 / self.get("bandwidth_hz"))))
        if probes is None:
            a_v, b_v = (_FLOOR_V * complex(self._floor.gauss(), self._floor.gauss()) for _ in "AB")
        else:
            a_v, b_v = probes.a_v, probes.b_v
        volts = {"A": a_v, "B": b_v, "R": math.sqrt(0.05 * 10 ** (self.get("power_dbm") / 10))}
        numerator, denominator = _PARAMETERS[self._parameter]
        return volts[numerator] / (volts[denominator] or _FLOOR_V)

    @command("SENSe#:SWEep:TIME?")
    def _sweep_time_s(self, _channel: int = 1) -> float:
        return 1.2 * self.get("points") / self.get("bandwidth_hz")

    @command("INITiate#[:IMMediate]")
    def _sweep(self, _channel: int = 1) -> None:
        self._trace = np.array([self._measure(frequency_hz) for frequency_hz in self.frequencies_hz()])
        self.apply()
        self.busy_s += 0.02 + self._sweep_time_s()

    @command("SENSe#:SWEep:MODE")
    def _set_mode(self, _channel: int, text: str) -> None:
        mode = self.settings["mode"].parse(text)
        if mode == "SING" and self.get("trigger") == "IMM":
            self._sweep()
            mode = "HOLD"
        self.put("mode", mode)

    @command("SYSTem:CHANnels:HOLD")
    def _hold(self) -> None:
        self.put("mode", "HOLD")

    @command("CALCulate#:MEASure#:PARameter")
    def _set_parameter(self, _channel: int, _measurement: int, text: str) -> None:
        if quoted(text) not in _PARAMETERS:
            raise ScpiError(-224)
        self._parameter = quoted(text)

    @command("CALCulate#:MEASure#:PARameter?")
    def _read_parameter(self, _channel: int, _measurement: int) -> str:
        return f'"{self._parameter}"'

    @command("FORMat[:DATA]")
    def _set_format(self, kind: str, bits: str = "0") -> None:
        self._bits = format_bits(kind, bits)

    @command("FORMat[:DATA]?")
    def _format(self) -> str:
        return f"{'REAL' if self._bits else 'ASC'},{self._bits:+d}"

    @command("CALCulate#:MEASure#:DATA:SDATA?")
    def _data(self, _channel: int, _measurement: int) -> Reply | str:
        if self.get("mode") == "CONT" and self.get("trigger") == "IMM":
            self._sweep()
        return self.numbers(self._trace.view(float).tolist(), self._bits)

    @command("CALCulate#:MEASure#:X[:VALues]?")
    def _stimulus(self, _channel: int, _measurement: int) -> Reply | str:
        return self.numbers(self.frequencies_hz(), self._bits)
