"""Rigol DS1000Z oscilloscopes."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ....formats import Count, Frequency
from ..base import wait_until
from ..scope import Preamble, Scope, ScopeOptions, steps_125

_DEPTHS = (6_000, 60_000, 600_000, 6_000_000, 12_000_000)
_CHUNK_POINTS = 250_000
_TIME_DIVISIONS = 12
_FASTEST_S, _SLOWEST_S = 5e-9, 50
"""The timebase, for each division."""
_ROUNDING_MARGIN = 1.001
"""Keeps a timebase that is exactly right from being passed over for a rounding error."""
_RATE_WITHIN = 1e-5
"""Relative. It allows for the few digits of a preamble."""


def _check_depth(length: int) -> int:
    if length not in _DEPTHS:
        raise ValueError(
            f"with two channels, a DS1000Z records one of {', '.join(map(str, _DEPTHS))} samples"
        )
    return length


class RigolDS1000Z(Scope):
    """Reads the raw record in chunks. The inputs are 1 MΩ, so each needs a feed-through termination."""

    class Options(ScopeOptions):
        sample_rate_hz: Annotated[Frequency, Field(ge=1e3, le=500e6)] = 500e6
        record_length: Annotated[Count, AfterValidator(_check_depth)] = 600_000

    config: Options
    model_pattern = r"RIGOL.*,(DS|MSO)1\d{3}Z"
    usual_port = 5555
    clipped_codes = (0, 255)
    divisions = 128 / 25
    slack = 1.1  # a raw record's step is the converter's own, and only near the screen's

    def write(self, command: str, **kwargs: Any) -> None:
        """Each command is finished before the next is sent, as in libsigrok's driver."""
        self.link.write(command)
        self.wait_for_completion()

    def wait_for_completion(self, work_s: float = 0.0) -> None:
        """It answers `*OPC?` with 0 while it is busy, where IEEE 488.2 would have it hold the reply."""
        if not wait_until(lambda: self.parse_flag(self.ask("*OPC?", work_s)), self.config.timeout_s + work_s):
            raise self.link.fault("it stays busy", "Restart it, or raise `timeout`.")

    def scales_v(self) -> list[float]:
        """With a probe factor of 1."""
        return steps_125(1e-3, 10.0)

    def set_up(self, scales_v: list[float]) -> dict[str, str | float]:
        """The timebase is the slowest at which the memory gives `sample_rate` or more."""
        self._run()  # the depth cannot be changed while stopped
        wanted_s = self.config.record_length / self.config.sample_rate_hz / _TIME_DIVISIONS
        settings = self.channel_settings(scales_v, BWL="OFF")
        settings |= {
            ":TRIG:EDG:SOUR": f"CHAN{self.config.channels[0]}",  # a hidden source would take memory too
            ":ACQ:TYPE": "NORM",
            ":TIM:MAIN:SCAL": steps_125(_FASTEST_S, min(_ROUNDING_MARGIN * wanted_s, _SLOWEST_S))[-1],
        }
        settings |= {":ACQ:MDEP": self.config.record_length, ":WAV:MODE": "RAW", ":WAV:FORM": "BYTE"}
        self.send_settings(settings)
        return settings

    def first_preambles(self) -> list[Preamble]:
        """A preamble that described the screen would give the wrong sample rate."""
        preambles = super().first_preambles()
        rate_hz = self.ask_number(":ACQ:SRAT?")
        self.confirm("the record's sample rate in Hz", 1 / preambles[0].xinc, rate_hz, _RATE_WITHIN * rate_hz)
        return preambles

    def select(self, channel: int) -> Preamble:
        """Some firmware always gives the screen's 1200 points, so the length is the depth that was set."""
        return super().select(channel)._replace(points=self.config.record_length)

    def trigger(self) -> None:
        """Just after `:SINGle` the status may be the old STOP. Seeing it run first makes the next one new."""
        self._run()
        self.link.write(":SING")  # it is not finished until it has triggered
        self.check_errors()
        duration_s = self.config.record_length / self.config.sample_rate_hz
        if not wait_until(self._force_until_stopped, self.config.timeout_s + duration_s):
            raise self.link.fault("it did not finish a single acquisition", "Restart it, or raise `timeout`.")

    def read_codes(self, points: int) -> bytes:
        """Points count from 1, and both ends of a chunk are included."""
        chunks = []
        for start in range(0, points, _CHUNK_POINTS):
            stop = min(start + _CHUNK_POINTS, points)
            self.write(f":WAV:STAR {start + 1}")
            self.write(f":WAV:STOP {stop}")
            chunks.append(self.link.ask_block(":WAV:DATA?", stop - start))
        return b"".join(chunks)

    @staticmethod
    def zero_code(preamble: Preamble) -> float:
        """volts = (code − yorigin − yref) × yinc."""
        return preamble.yorigin + preamble.yref

    def _run(self) -> None:
        self.write(":TRIG:SWE AUTO")
        self.write(":RUN")
        self.check_errors()
        if not wait_until(lambda: self._status() != "STOP", self.config.timeout_s):
            raise self.link.fault("it stays stopped when told to run", "Restart it, or raise `timeout`.")

    def _force_until_stopped(self) -> bool:
        status = self._status()
        if status == "WAIT":
            self.write(":TFOR")
        return status == "STOP"

    def _status(self) -> str:
        status = self.ask(":TRIG:STAT?")
        if status not in ("TD", "WAIT", "RUN", "AUTO", "STOP"):
            raise self.link.garbled(status)
        return status
