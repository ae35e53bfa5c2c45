"""Copper Mountain, Keysight ENA and Rohde & Schwarz network analysers, measuring S21."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ....formats import Frequency
from ....formats.unlikely import Likely
from ...link import MAX_LINE_BYTES
from ...options import SweepingVoltmeterOptions, Wait
from ...roles import Identity
from ..base import format_number
from .analyser import Analyser, at_least_two_points

_TEXT_POINT_BYTES = 50
"""Two numbers in full precision, with their commas."""


@dataclass(frozen=True)
class _Dialect:
    """The commands in which the makers differ."""

    model_pattern: str
    output: str
    bandwidth: str
    set_up: tuple[str, ...]
    """These leave S21 as the only trace, so that port 2 never drives the receiver's output."""
    settings: Mapping[str, str | float]
    trace: tuple[str, str]
    """The query that shows what is measured, and its reply."""
    sweep: str
    data: str
    is_binary: bool
    most_points: int


_ONE_TRACE = ("CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL")
_ON_THE_BUS = {"TRIG:SOUR": "BUS", "INIT1:CONT": True}
_DIALECTS = (
    _Dialect(
        model_pattern=r"^(CMT|Copper Mountain|Planar)",
        output="OUTP:STAT",
        bandwidth="SENS1:BWID",
        set_up=("DISP:SPL 1", *_ONE_TRACE),
        settings={**_ON_THE_BUS, "FORM:DATA": "ASC"},  # it sends no binary data over a plain socket
        trace=("CALC1:PAR1:DEF?", "S21"),
        sweep="TRIG:SING",
        data="CALC1:SEL:DATA:SDAT?",
        is_binary=False,
        most_points=MAX_LINE_BYTES // _TEXT_POINT_BYTES,
    ),
    _Dialect(
        model_pattern=r",E50(6\d|7[012])",
        output="OUTP",
        bandwidth="SENS1:BAND",
        set_up=("DISP:SPL D1", *_ONE_TRACE),
        settings={**_ON_THE_BUS, "FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
        trace=("CALC1:PAR1:DEF?", "S21"),
        sweep="TRIG:SING",
        data="CALC1:DATA:SDAT?",
        is_binary=True,
        most_points=1601,
    ),
    _Dialect(
        model_pattern=r"^Rohde.*,Z[NV][A-Z]",
        output="OUTP1",
        bandwidth="SENS1:BAND",
        set_up=("CALC1:PAR:SDEF 'Trc1','S21'", "CALC1:PAR:SEL 'Trc1'"),
        settings={"INIT1:CONT": False, "FORM": "REAL,64", "FORM:BORD": "SWAP"},
        trace=("CALC1:PAR:CAT?", "Trc1,S21"),
        sweep="INIT1:IMM",
        data="CALC1:DATA? SDAT",
        is_binary=True,
        most_points=5001,
    ),
)


class ScpiVna(Analyser):
    """Reads S21 on channel 1, with no error correction. The identity says which maker's commands to use."""

    class Options(SweepingVoltmeterOptions):
        min_frequency_hz: Annotated[Frequency, Field(gt=0)] = 9e3
        max_frequency_hz: Frequency = 20e9
        reading_time_s: Wait = 0.002
        if_bandwidth_hz: Annotated[Frequency, Field(ge=1), Likely("Hz", least=1)] = 1e3

    config: Options
    model_pattern = "|".join(dialect.model_pattern for dialect in _DIALECTS)
    usual_port = 5025

    def identify(self) -> Identity:
        """Also chooses the dialect."""
        identity = super().identify()
        name = f"{identity.maker},{identity.model}"
        self._dialect = next(d for d in _DIALECTS if re.search(d.model_pattern, name, re.IGNORECASE))
        self.most_points = self._dialect.most_points
        return identity

    def sweeps(self, start_hz: float, stop_hz: float, count: int, power_dbm: float) -> list[NDArray[Any]]:
        """The settings are read back after the sweeps too."""
        start_hz, stop_hz, points = at_least_two_points(start_hz, stop_hz, count)
        settings = self._set_up(start_hz, stop_hz, points, power_dbm)
        self.send_settings({self._dialect.output: True})
        sweeps = [self._sweep(points)[:count] for _ in range(self.config.averages)]
        self.confirm_settings({self._dialect.output: True, **settings})
        self._confirm_trace()
        return sweeps

    def is_on(self) -> bool:
        """Whether the source is on. These analysers start up with it on."""
        return self.ask_flag(f"{self._dialect.output}?")

    def make_safe(self) -> None:
        """Switch the source off."""
        self.link.write_if_failed(f"{self._dialect.output} 0")
        self.send_settings({self._dialect.output: False})

    def _set_up(
        self, start_hz: float, stop_hz: float, points: int, power_dbm: float
    ) -> dict[str, str | float]:
        for command in self._dialect.set_up:
            self.write(command)
        # The analyser rounds the bandwidth to one that it has, so that is not read back.
        self.write(f"{self._dialect.bandwidth} {format_number(self.config.if_bandwidth_hz)}")
        settings: dict[str, str | float] = {
            **self._dialect.settings,
            "SENS1:SWE:TYPE": "LIN",
            "SENS1:AVER": False,
            "SENS1:CORR:STAT": False,  # the data come after any calibration that was left on
            "SENS1:SWE:POIN": points,
            "SENS1:FREQ:STAR": start_hz,
            "SENS1:FREQ:STOP": stop_hz,
            "SOUR1:POW": round(power_dbm, 2),
        }
        self.send_settings(settings)
        self._confirm_trace()
        return settings

    def _confirm_trace(self) -> None:
        query, wanted = self._dialect.trace
        found = self.ask(query).strip("\"'")
        if found.upper() != wanted.upper():
            raise self.link.fault(f"it measures {found!r}, not S21 alone", "Preset it, and try again.")

    def _sweep(self, points: int) -> NDArray[Any]:
        self.write(self._dialect.sweep)
        self.wait_for_completion(2 * points / self.config.if_bandwidth_hz)
        self.check_errors()  # after a refused sweep, the data would be those of the one before
        if self._dialect.is_binary:
            return np.frombuffer(self.link.ask_block(self._dialect.data, 16 * points), "<c16")
        return np.array(self.parse_numbers(self.ask(self._dialect.data), 2 * points)).view(complex)
