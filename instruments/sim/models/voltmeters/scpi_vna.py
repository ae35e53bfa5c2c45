"""Network analysers that measure S21: Copper Mountain, Keysight ENA, and Rohde & Schwarz."""

import random
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...rig import Rig
from ..base import Reply
from ..scpi import Setting, command
from ..syntax import ScpiError, boolean, choice, integer, number, quoted
from .swept import SweptAnalyser, format_bits

_frequency = number(100e3, 8e9, "HZ")
_parameter = choice("S11", "S21", "S12", "S22")
_FLOOR = 1e-6
"""What an analyser reads with no tone, rms."""
_USERS_CORRECTION = 0.5j
"""What a calibration that someone left on does to S21."""


def read_s21(rig: Rig, averages: int, floor: random.Random) -> complex:
    """The rig's input A stands for the reference receiver inside the analyser."""
    probes = rig.probes(averages)
    if probes is None:
        return _FLOOR * complex(floor.gauss(), floor.gauss())
    return probes.b_v / probes.a_v


class _Vna(SweptAnalyser):
    """One channel, which measures S11 after a preset. S11, S12 and S22 read zero.

    It starts sweeping with its source **on** at −5 dBm. Between sweeps the tone stays at the start frequency,
    and the trace stays as it was. A sweep takes 20 ms, and 1.2 / bandwidth for each point.
    """

    settings: ClassVar[Mapping[str, Setting]] = {
        "start_hz": Setting("SENSe#:FREQuency:STARt", _frequency, 100e3),
        "stop_hz": Setting("SENSe#:FREQuency:STOP", _frequency, 8e9),
        "points": Setting("SENSe#:SWEep:POINts", integer(2, 1601), 201),
        "type": Setting("SENSe#:SWEep:TYPE", choice("LINear"), "LIN"),
        "bandwidth_hz": Setting("SENSe#:BANDwidth[:RESolution]", number(1, 1e6, "HZ"), 10e3),
        "averaging": Setting("SENSe#:AVERage[:STATe]", boolean, False),
        "corrected": Setting("SENSe#:CORRection[:STATe]", boolean, False),
        "power_dbm": Setting("SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", number(-55, 10, "DBM"), -5.0),
        "on": Setting("OUTPut#[:STATe]", boolean, True),
        "continuous": Setting("INITiate#:CONTinuous", boolean, True),
        "order": Setting("FORMat:BORDer", choice("NORMal", "SWAPped"), "NORM"),
    }

    @command("SYSTem:PRESet")
    def reset(self) -> None:
        self._s21 = np.zeros(201, complex)
        self._floor = random.Random(self.serial)
        super().reset()

    def apply(self) -> None:
        self.tune(self.get("start_hz"))

    def sweep(self) -> None:
        """Measure every point."""
        averages = max(1, round(10e3 / self.get("bandwidth_hz")))  # one stands for 10 kHz
        readings = []
        for frequency_hz in self.frequencies_hz():
            self.tune(frequency_hz)
            readings.append(read_s21(self.rig, averages, self._floor))
        self._s21 = np.array(readings)
        self.apply()
        self.busy_s += 0.02 + 1.2 * len(readings) / self.get("bandwidth_hz")

    def trace(self, parameter: str) -> list[float]:
        """The last sweep, as real and imaginary parts in turn."""
        values = self._s21 if parameter == "S21" else np.zeros_like(self._s21)
        return (values * (_USERS_CORRECTION if self.get("corrected") else 1)).view(float).tolist()


class _BusTriggered(_Vna):
    """The commands that Copper Mountain took over from the ENA. TRIG:SING needs the bus as its source."""

    settings: ClassVar[Mapping[str, Setting]] = {
        **_Vna.settings,
        "traces": Setting("CALCulate#:PARameter:COUNt", integer(1, 1), 1),
        "parameter": Setting("CALCulate#:PARameter#:DEFine", _parameter, "S11"),
        "trigger": Setting("TRIGger[:SEQuence]:SOURce", choice("INTernal", "BUS"), "INT"),
        "format": Setting("FORMat:DATA", choice("ASCii", "REAL"), "ASC"),
    }

    def reply(self, values: list[float]) -> Reply | str:
        """Numbers in the format that is set."""
        return self.numbers(values, 64 if self.get("format") == "REAL" else 0)

    def formatted(self) -> Reply | str:
        """The trace as it is shown."""
        parts = np.array(self.trace(self.get("parameter")))
        if self.get("shown_as") == "MLOG":
            parts = (20 * np.log10(np.maximum(np.abs(parts.view(complex)), 1e-10)) + 0j).view(float)
        return self.reply(parts.tolist())

    @command("CALCulate#:PARameter#:SELect")
    def _select(self, _channel: int, _trace: int) -> None:
        """There is only one trace."""

    @command("TRIGger[:SEQuence]:SINGle")
    def _trigger(self) -> None:
        if self.get("trigger") != "BUS" or not self.get("continuous"):
            raise ScpiError(-221)
        self.sweep()

    @command("CALCulate#[:SELected]:DATA:SDATa?")
    def _data(self, _channel: int) -> Reply | str:
        if self.get("trigger") == "INT" and self.get("continuous"):
            self.sweep()
        return self.reply(self.trace(self.get("parameter")))

    @command("SENSe#:FREQuency:DATA?")
    def _stimulus(self, _channel: int) -> Reply | str:
        return self.reply(self.frequencies_hz())


class CopperMountain(_BusTriggered):
    """A Cobalt C4220. It sends no binary data over its socket."""

    identity = "CMT, C4220, {serial}, 24.1.2/2"
    settings: ClassVar[Mapping[str, Setting]] = {
        **_BusTriggered.settings,
        "bandwidth_hz": Setting("SENSe#:BWIDth[:RESolution]", number(1, 1e6, "HZ"), 10e3),
        "layout": Setting("DISPlay:SPLit", integer(1, 1), 1),
        "shown_as": Setting("CALCulate#:TRACe#:FORMat", choice("MLOGarithmic", "POLar"), "MLOG"),
    }

    def reply(self, values: list[float]) -> Reply | str:
        if self.get("format") != "ASC":
            raise ScpiError(-221)
        return super().reply(values)

    @command("CALCulate#:TRACe#:DATA:FDATa?")
    def _formatted(self, _channel: int, _trace: int) -> Reply | str:
        return self.formatted()

    @command("INITiate#[:IMMediate]")
    def _initiate(self, _channel: int) -> None:
        """It already waits for a trigger while it is continuous."""

    @command("SERVice:CHANnel:COUNt?", "SERVice:CHANnel:ACTive?")
    def _channel(self) -> int:
        return 1

    @command("SERVice:CHANnel#:TRACe:ACTive?")
    def _active_trace(self, _channel: int) -> int:
        return 1

    @command("DISPlay:WINDow#:ACTivate")
    def _activate(self, _channel: int) -> None:
        """There is only one channel."""


class KeysightEna(_BusTriggered):
    """An E5062A. Every block begins with #6. Channels 2 to 4 remember their settings and never sweep."""

    identity = "Agilent Technologies,E5062A,{serial},A.03.01"
    block_digits = 6
    channels = 4
    settings: ClassVar[Mapping[str, Setting]] = {
        **_BusTriggered.settings,
        "layout": Setting("DISPlay:SPLit", choice("D1"), "D1"),
        "attenuation_db": Setting("SOURce#:POWer:ATTenuation", integer(0, 0), 0),
        "shown_as": Setting("CALCulate#[:SELected]:FORMat", choice("MLOGarithmic", "POLar"), "MLOG"),
    }

    @command("CALCulate#[:SELected]:DATA:FDATa?")
    def _formatted(self, _channel: int) -> Reply | str:
        return self.formatted()


class RohdeSchwarzZnb(_Vna):
    """A ZNB8. Its traces have names, and a preset leaves Trc1 measuring S21."""

    identity = "Rohde-Schwarz,ZNB8-2Port,{serial},3.45"

    @command("SYSTem:PRESet")
    def reset(self) -> None:
        self._traces, self._selected, self._bits = {"Trc1": "S21"}, "Trc1", 0
        super().reset()

    def _known(self, text: str) -> str:
        if quoted(text) not in self._traces:
            raise ScpiError(-224)
        return quoted(text)

    @command("CALCulate#:PARameter:SDEFine")
    def _define(self, _channel: int, name: str, parameter: str) -> None:
        self._traces[quoted(name)] = _parameter(quoted(parameter))
        self._selected = quoted(name)

    @command("CALCulate#:PARameter:SELect")
    def _select(self, _channel: int, name: str) -> None:
        self._selected = self._known(name)

    @command("CALCulate#:PARameter:SELect?")
    def _selection(self, _channel: int) -> str:
        return f"'{self._selected}'"

    @command("CALCulate#:PARameter:CATalog?")
    def _catalogue(self, _channel: int) -> str:
        return "'" + ",".join(f"{name},{parameter}" for name, parameter in self._traces.items()) + "'"

    @command("INSTrument:NSELect?")
    def _channel(self) -> int:
        return 1

    @command("FORMat[:DATA]")
    def _set_format(self, kind: str, bits: str = "0") -> None:
        self._bits = format_bits(kind, bits)

    @command("FORMat[:DATA]?")
    def _format(self) -> str:
        return f"{'REAL' if self._bits else 'ASC'},{self._bits}"

    @command("INITiate#[:IMMediate]")
    def _initiate(self, _channel: int) -> None:
        if self.get("continuous"):
            raise ScpiError(-221)
        self.sweep()

    @command("CALCulate#:DATA?")
    def _data(self, _channel: int, kind: str) -> Reply | str:
        choice("SDATa")(kind)
        if self.get("continuous"):
            self.sweep()
        return self.numbers(self.trace(self._traces[self._selected]), self._bits)
