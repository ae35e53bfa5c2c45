"""A Keysight PNA as a ratio meter that sweeps its own tone."""

import re
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from ....formats import Frequency, Text
from ....formats.unlikely import Likely
from ...options import SweepingVoltmeterOptions, Wait
from ..base import format_number
from .analyser import Analyser


def _check_ratio(ratio: str) -> str:
    if not re.fullmatch(r"\w+/\w+,[1-4]", ratio, re.ASCII):
        raise ValueError("write two receivers and the source port, such as B/A,1")
    return ratio


class KeysightPNA(Analyser):
    """Uses measurement 1 of channel 1."""

    class Options(SweepingVoltmeterOptions):
        min_frequency_hz: Annotated[Frequency, Field(gt=0)] = 10e6
        max_frequency_hz: Frequency = 26.5e9
        reading_time_s: Wait = 0.002
        ratio: Annotated[Text, AfterValidator(_check_ratio)] = "B/A,1"
        if_bandwidth_hz: Annotated[Frequency, Field(ge=1), Likely("Hz", least=1)] = 1e3

    config: Options
    model_pattern = r",N52\d\d"
    usual_port = 5025

    def sweeps(self, start_hz: float, stop_hz: float, count: int, power_dbm: float) -> list[NDArray[Any]]:
        """The settings are read back after the sweeps too."""
        settings = self._set_up(start_hz, stop_hz, count, power_dbm)
        self.send_settings({"OUTP": True})
        sweeps = [self._sweep(count) for _ in range(self.config.averages)]
        self.confirm_settings({"OUTP": True, **settings})
        return sweeps

    def is_on(self) -> bool:
        """Whether the source is on. A PNA starts up with it on."""
        return self.ask_flag("OUTP?")

    def make_safe(self) -> None:
        """Switch the source off."""
        self.link.write_if_failed("OUTP 0")
        self.send_settings({"OUTP": False})

    def _set_up(
        self, start_hz: float, stop_hz: float, count: int, power_dbm: float
    ) -> dict[str, str | float]:
        self.write("SYST:CHAN:HOLD")  # any other channel would sweep too, at its own power
        self.write(f'CALC1:MEAS1:PAR "{self.config.ratio}"')
        # The analyser rounds the bandwidth to one that it has, so that is not read back.
        self.write(f"SENS1:BWID {format_number(self.config.if_bandwidth_hz)}")
        self.write("FORM REAL,64")
        settings: dict[str, str | float] = {
            "FORM:BORD": "SWAP",
            "TRIG:SOUR": "IMM",
            "SENS1:SWE:TYPE": "LIN",
            "SENS1:AVER": False,
            "SENS1:CORR": False,  # the data come after any calibration that was left on
            "SENS1:SWE:POIN": count,
            "SENS1:FREQ:STAR": start_hz,
            "SENS1:FREQ:STOP": stop_hz,
            f"SOUR1:POW{self.config.ratio[-1]}": round(power_dbm, 2),
        }
        self.send_settings(settings)
        found = self.ask("CALC1:MEAS1:PAR?").strip("\"'").replace(" ", "").replace("_", ",")
        self.confirm("the ratio", found, self.config.ratio)
        return settings

    def _sweep(self, count: int) -> NDArray[Any]:
        self.write("SENS1:SWE:MODE SING")
        self.wait_for_completion(2 * count / self.config.if_bandwidth_hz)
        self.check_errors()  # after a refused sweep, the data would be those of the one before
        return np.frombuffer(self.link.ask_block("CALC1:MEAS1:DATA:SDATA?", 16 * count), "<c16")
