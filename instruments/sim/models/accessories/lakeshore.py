"""A Lake Shore temperature monitor."""

from ..scpi import ScpiModel, command
from ..syntax import ScpiError, choice

_input = choice("A", "B", "C", "D")


class LakeShore(ScpiModel):
    """A model 336 with a sensor on input A. A reading takes 10 ms.

    The other inputs read 0 K, with a status that says so. Errors show only in *ESR?.
    """

    terminator = b"\r\n"
    identity = "LSCI,MODEL336,{serial}/#######,2.9"

    def _kelvin(self, name: str) -> float:
        self.busy_s += 0.01
        return self.rig.temperature_k() if _input(name) == "A" else 0.0

    @command("KRDG?")
    def _read_kelvin(self, name: str) -> str:
        return f"{self._kelvin(name):+.3f}"

    @command("CRDG?")
    def _read_celsius(self, name: str) -> str:
        return f"{self._kelvin(name) - 273.15:+.3f}"

    @command("RDGST?")
    def _read_status(self, name: str) -> str:
        return "000" if _input(name) == "A" else "128"

    def describe_error(self, code: int) -> str:
        raise ScpiError(-113)
