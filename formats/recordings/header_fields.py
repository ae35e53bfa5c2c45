"""The named fields of a DADA or GUPPI header, with errors that name the field."""

import math
from dataclasses import dataclass
from pathlib import Path

from ...analysis.errors import InputError
from ..spelling import quote

_LARGEST_COUNT = 2**62


@dataclass(frozen=True)
class HeaderFields:
    """A header's values as text, by upper-case name."""

    path: Path
    values: dict[str, str]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def text(self, name: str) -> str:
        """In upper case, and empty if the field is absent."""
        return self.values.get(name, "").upper()

    def number(self, name: str, default: float | None = None) -> float:
        """A finite number. Without a default, the field must be there."""
        if name not in self.values:
            if default is None:
                raise InputError(f"{self.path}: the header has no {name}. Add it, or check the format.")
            return default
        try:
            value = float(self.values[name])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refusal(name, "which is not a number. Correct it")
        return value

    def count(self, name: str, default: int | None = None, least: int = 1) -> int:
        """A whole number that is at least `least`."""
        value = self.number(name, default)
        if value % 1 or not least <= value < _LARGEST_COUNT:
            raise self.refusal(name, f"but it must be a whole number from {least}. Correct it")
        return int(value)

    def refusal(self, name: str, cause_and_remedy: str) -> InputError:
        value = quote(self.values.get(name, ""))
        return InputError(f"{self.path}: {name} is {value} in the header, {cause_and_remedy}.")


def subband_centre_hz(centre_mhz: float, step_mhz: float, index: int, count: int, is_complex: bool) -> float:
    """What 0 Hz in a sub-band's samples stands for. The step is negative where the band is flipped."""
    position = index - count / 2 + (0.5 if is_complex else 0)
    return 1e6 * centre_mhz + position * 1e6 * step_mhz
