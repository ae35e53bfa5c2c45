"""A Keysight PNA as a ratio meter that sweeps its own tone."""

import contextlib
import re
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from ...formats import Frequency, InputError, Text
from ...formats.unlikely import Likely
from ..errors import BenchFault
from ..link import Link
from ..options import SweepingVoltmeterOptions, Wait
from ..roles import FREQUENCY_TOLERANCE_HZ
from .base import Driver, format_number

_LARGEST_RATIO = 1e30
"""Above any reading, and below SCPI's codes for infinity and not-a-number."""


def _check_ratio(ratio: str) -> str:
    if not re.fullmatch(r"\w+/\w+,[1-4]", ratio, re.ASCII):
        raise ValueError("write two receivers and the source port, such as B/A,1")
    return ratio


class KeysightPNA(Driver):
    """Uses measurement 1 of channel 1. It is not reset, since a preset switches the source on."""

    class Options(SweepingVoltmeterOptions):
        min_frequency_hz: Annotated[Frequency, Field(gt=0)] = 10e6
        max_frequency_hz: Frequency = 26.5e9
        reading_time_s: Wait = 0.002
        ratio: Annotated[Text, AfterValidator(_check_ratio)] = "B/A,1"
        if_bandwidth_hz: Annotated[Frequency, Field(ge=1), Likely("Hz", least=1)] = 1e3

    config: Options
    model_pattern = r",N52\d\d"
    usual_port = 5025

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.make_safe()

    def sweep_ratio(self, frequency_hz: NDArray[Any], power_dbm: float) -> NDArray[Any]:
        """The mean of `averages` sweeps. The tone is on only while they last."""
        wanted_hz = np.asarray(frequency_hz, dtype=float)
        count = wanted_hz.size
        if not (count and wanted_hz.ndim == 1 and wanted_hz[0] <= wanted_hz[-1]) or not np.allclose(
            wanted_hz, np.linspace(wanted_hz[0], wanted_hz[-1], count), rtol=0, atol=FREQUENCY_TOLERANCE_HZ
        ):
            raise InputError(f"{self.name} sweeps only frequencies that rise in even steps.")
        settings = self._set_up(float(wanted_hz[0]), float(wanted_hz[-1]), count, power_dbm)
        try:
            self.send_settings({"OUTP": True})
            sweeps = [self._sweep(count) for _ in range(self.config.averages)]
            self.confirm_settings({"OUTP": True, **settings})
        except BaseException:
            with contextlib.suppress(BenchFault):
                self.make_safe()
            raise
        self.make_safe()
        return np.mean(sweeps, axis=0)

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
        ratio = np.frombuffer(self.link.ask_block("CALC1:MEAS1:DATA:SDATA?", 16 * count), "<c16")
        if not np.all(np.abs(ratio) < _LARGEST_RATIO):
            raise self.link.fault("its sweep holds values that are not finite", "Check the reference input.")
        return ratio
