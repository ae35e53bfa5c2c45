"""What the SCPI network analysers have in common: a span, a source, and a trace as text or floats."""

import numpy as np

from ..base import Reply
from ..scpi import ScpiModel, command
from ..syntax import block, choice


class SweptAnalyser(ScpiModel):
    """A subclass has the settings start_hz, stop_hz, points, power_dbm, on and order."""

    block_digits = 0
    """The digits of a block's length. With 0 it has as few as it needs."""

    def frequencies_hz(self) -> list[float]:
        """The points of a sweep."""
        return np.linspace(self.get("start_hz"), self.get("stop_hz"), self.get("points")).tolist()

    def tune(self, frequency_hz: float) -> None:
        """Move the tone, if the source is on."""
        self.rig.set_tone(frequency_hz, self.get("power_dbm") if self.get("on") else None)

    def numbers(self, values: list[float], bits: int) -> Reply | str:
        """A block of floats, or text if `bits` is 0."""
        if not bits:
            return ",".join(map(self.show, values))
        order = ">" if self.get("order") == "NORM" else "<"
        return block(np.array(values, f"{order}f{bits // 8}"), self.block_digits)

    @command("SENSe#:FREQuency:STARt")
    def _set_start(self, _channel: int, text: str) -> None:
        self.put("start_hz", self.settings["start_hz"].parse(text))
        self.put("stop_hz", max(self.get("start_hz"), self.get("stop_hz")))

    @command("SENSe#:FREQuency:STOP")
    def _set_stop(self, _channel: int, text: str) -> None:
        self.put("stop_hz", self.settings["stop_hz"].parse(text))
        self.put("start_hz", min(self.get("start_hz"), self.get("stop_hz")))


def format_bits(kind: str, bits: str) -> int:
    """The size of a float that FORMat:DATA asks for, or 0 for text."""
    allowed = choice("0") if choice("ASCii", "REAL")(kind) == "ASC" else choice("32", "64")
    return int(allowed(bits))
