"""Lake Shore temperature monitors and controllers."""

from typing import Annotated

from pydantic import AfterValidator

from ...formats import Text
from ..options import ThermometerOptions
from .base import Driver


def _check_input(name: str) -> str:
    if not (name.isascii() and name.isalnum() and len(name) <= 2):
        raise ValueError("write the input as on the front panel, such as A, C2 or 1")
    return name.upper()


class LakeShore(Driver):
    """Reads one input."""

    class Options(ThermometerOptions):
        input: Annotated[Text, AfterValidator(_check_input)] = "A"

    config: Options
    model_pattern = "LSCI|Lake ?Shore"

    def read_temperature_k(self) -> float:
        """A reading that the instrument marks invalid, or gives as 0 K, is a fault."""
        name = self.config.input
        temperature_k = self.ask_number(f"KRDG? {name}")
        status = self.ask_integer(f"RDGST? {name}", 0, 255)
        if status or temperature_k <= 0:
            cause = f"input {name} has no valid reading ({temperature_k:g} K, status {status})"
            raise self.link.fault(cause, "Check the sensor, its cable and its curve.")
        return temperature_k
