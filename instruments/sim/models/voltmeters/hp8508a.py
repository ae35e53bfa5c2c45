"""The HP 8508A vector voltmeter."""

import cmath
import math
import random
from collections.abc import Mapping
from typing import ClassVar

from ...rig import Probes
from ..scpi import ScpiModel, Setting, command
from ..syntax import ERRORS, ScpiError, boolean, choice, integer, number

_BAND_EDGES_MHZ = (0.1, 0.2, 0.6, 1, 3, 5, 8, 15, 25, 50, 80, 150, 250, 500, 1000, 2000)
_LEAST_LOCK_V = 1e-3
_UNLOCKED = 4
_quantity = choice("AVOLtage", "BVOLtage", "APOWer", "BPOWer", "BA", "PHASe", "TRANsmission", "CORE")


class Hp8508A(ScpiModel):
    """Locks to 1 mV or more on input A, from 100 kHz to 2 GHz.

    Unlocked, it still answers MEAS? with plausible numbers and no error: only the operation status
    tells. (What the real one returns is not known; this is the worst case.) A reading takes 20 ms and
    1 ms for each average, and 50 ms more at a new frequency. Results have four digits, and are text
    only: FP64 is refused.
    """

    identity = "HEWLETT-PACKARD,8508A-050,{serial},REV 2944"
    settings: ClassVar[Mapping[str, Setting]] = {
        "exponent": Setting("AVERage:COUNt", integer(0, 10), 5),
        "trigger": Setting("TRIGger:SOURce", choice("FREErun", "BUS"), "FREE"),
        "auto_band": Setting("FREQuency:BAND:AUTO", boolean, True),
        "band": Setting("FREQuency:BAND", integer(1, 15), 1),
        "timeout_s": Setting("MEASure:TIMEout", number(0, 30, "S"), 30.0),
        "times_out": Setting("MEASure:TIMEout:STATe", boolean, True),
        "encoding": Setting("SYSTem:FORMat", choice("ASCii"), "ASC"),
        "normalised": Setting("CORRection:STATe", boolean, False),
        "impedance_ohm": Setting("INPut:IMPedance", choice("50", "75"), "50"),
        "analog": Setting("DANalog", boolean, False),
        "rising": Setting("STATus:OPERation:PTRansition", integer(0, 32767), 32767),
        "falling": Setting("STATus:OPERation:NTRansition", integer(0, 32767), 0),
    }

    def power_on(self) -> None:
        self._garbage = random.Random(self.serial)
        self._condition = self._events = 0
        self._last_hz = 0.0
        super().power_on()

    def reset(self) -> None:
        self._logarithmic = self._rectangular = False
        self._quantities = ["AVOL"]
        self._triggered: str | None = None
        super().reset()

    def show(self, value: object) -> str:
        return f"{value:+.3E}" if isinstance(value, float) else super().show(value)

    def describe_error(self, code: int) -> str:
        if code == -113:
            return "-110,CMD HEADER ERROR"
        return f"{code},{ERRORS.get(code, 'No error').upper()}"

    def _probe(self, averages: int) -> Probes | None:
        """The inputs while locked. Updates the operation status."""
        probes = self.rig.probes(averages)
        band = self.get("band")
        edges_mhz = _BAND_EDGES_MHZ if self.get("auto_band") else _BAND_EDGES_MHZ[band - 1 : band + 1]
        locked = (
            probes is not None
            and abs(probes.a_v) >= _LEAST_LOCK_V
            and edges_mhz[0] <= probes.frequency_hz / 1e6 <= edges_mhz[-1]
        )
        condition = 0 if locked else _UNLOCKED
        self._events |= condition & ~self._condition & self.get("rising")
        self._events |= ~condition & self._condition & self.get("falling")
        self._condition = condition
        return probes if locked else None

    def _read(self) -> str:
        if self.get("analog"):
            raise ScpiError(-221)
        averages = 2 ** self.get("exponent")
        probes = self._probe(averages)
        if probes is None:
            a_v, b_v = (
                cmath.rect(self._garbage.uniform(0.005, 0.05), self._garbage.uniform(-math.pi, math.pi))
                for _ in "AB"
            )
            probes = Probes(0.0, a_v, b_v)
        self.busy_s += 0.02 + 0.001 * averages + 0.05 * (probes.frequency_hz != self._last_hz)
        self._last_hz = probes.frequency_hz
        return ";".join(
            ",".join(self.show(float(value)) for value in self._values_of(quantity, probes))
            for quantity in self._quantities
        )

    def _values_of(self, quantity: str, probes: Probes) -> list[float]:
        def scaled(value: float, per_decade: int, reference: float) -> float:
            return per_decade * math.log10(max(value, 1e-30) / reference) if self._logarithmic else value

        ratio = probes.b_v / probes.a_v
        a_v, b_v, ohm = abs(probes.a_v), abs(probes.b_v), float(self.get("impedance_ohm"))
        polar = [scaled(abs(ratio), 20, 1), math.degrees(cmath.phase(ratio))]
        volts = [scaled(a_v, 20, 1e-6), scaled(b_v, 20, 1e-6)]
        return {
            "AVOL": volts[:1],
            "BVOL": volts[1:],
            "APOW": [scaled(a_v**2 / ohm, 10, 1e-3)],
            "BPOW": [scaled(b_v**2 / ohm, 10, 1e-3)],
            "BA": polar[:1],
            "PHAS": polar[1:],
            "TRAN": [ratio.real, ratio.imag] if self._rectangular else polar,
            "CORE": [*volts, polar[1]],
        }[quantity]

    @command("SENSe")
    def _sense(self, first: str, *others: str) -> None:
        self._quantities = [_quantity(text) for text in (first, *others)]

    @command("MEASure?")
    def _measure(self, first: str, *others: str) -> str:
        self._sense(first, *others)
        return self._read()

    @command("*TRG")
    def _trigger(self) -> None:
        self._triggered = self._read()

    @command("FETCh?")
    def _fetch(self) -> str:
        if self.get("trigger") == "FREE":
            return self._read()
        if self._triggered is None:
            raise ScpiError(-230)
        return self._triggered

    @command("FORMat")
    def _set_format(self, first: str, *others: str) -> None:
        for word in map(choice("LINear", "LOGarithmic", "POLar", "RECTangular"), (first, *others)):
            if word in ("LIN", "LOG"):
                self._logarithmic = word == "LOG"
            else:
                self._rectangular = word == "RECT"

    @command("FORMat?")
    def _format(self) -> str:
        scale = "LOGARITHMIC" if self._logarithmic else "LINEAR"
        return f"{scale},{'RECTANGULAR' if self._rectangular else 'POLAR'}"

    @command("FREQuency:BAND")
    def _fix_band(self, text: str) -> None:
        self.put("band", self.settings["band"].parse(text))
        self.put("auto_band", False)

    @command("STATus:OPERation:CONDition?")
    def _read_condition(self) -> int:
        self._probe(1)
        return self._condition

    @command("STATus:OPERation[:EVENt]?")
    def _read_events(self) -> int:
        self._probe(1)
        events, self._events = self._events, 0
        return events

    @command("*CAL?")
    def _calibrate(self) -> int:
        return 0
