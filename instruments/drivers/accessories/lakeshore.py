"""Lake Shore temperature monitors and controllers."""

import time
from typing import Annotated, Any

from pydantic import AfterValidator

from ....formats import Text
from ...options import Baud, DataBits, Parity, ThermometerOptions
from ...roles import Identity
from ..base import Driver

_SERIAL_PAUSE_S = 0.05
"""The older models' manuals ask for this after each message on a serial port."""


def _check_input(name: str) -> str:
    if not (name.isascii() and name.isalnum() and len(name) <= 2):
        raise ValueError("write the input as on the front panel, such as A, C2 or 1")
    return name.upper()


class LakeShore(Driver):
    """Reads one input."""

    class Options(ThermometerOptions):
        input: Annotated[Text, AfterValidator(_check_input)] = "A"
        baud: Baud = 57600
        data_bits: DataBits = 7
        parity: Parity = "odd"

    config: Options
    model_pattern = "LSCI|Lake ?Shore"
    usual_port = 7777

    def identify(self) -> Identity:
        """On a serial port, the older models need CR LF."""
        if self.link.is_serial:
            self.link.line_end = "\r\n"
        return super().identify()

    def write(self, command: str, **kwargs: Any) -> None:
        """Send a command, after any pause that the port needs."""
        self._pause()
        super().write(command, **kwargs)

    def ask(self, command: str, query_delay: float | None = None) -> str:
        """Send a query and read its reply, after any pause that the port needs."""
        self._pause()
        return super().ask(command, query_delay)

    def _pause(self) -> None:
        if self.link.is_serial:
            time.sleep(_SERIAL_PAUSE_S)

    def read_temperature_k(self) -> float:
        """A reading that the instrument marks invalid, or gives as 0 K, is a fault."""
        name = self.config.input
        temperature_k = self.ask_number(f"KRDG? {name}")
        status = self.ask_integer(f"RDGST? {name}", 0, 255)
        if status or temperature_k <= 0:
            cause = f"input {name} has no valid reading ({temperature_k:g} K, status {status})"
            raise self.link.fault(cause, "Check the sensor, its cable and its curve.")
        return temperature_k
