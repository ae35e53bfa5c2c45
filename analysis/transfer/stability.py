"""The internal diode's own drift, which no reading can tell from a change of the gains."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint, inverse, product
from ..errors import InputError
from ..solution.internal_diode import PHASE, polar

_NEPERS_PER_DB = np.log(10) / 20
_STEP = 1e-3
"""The share of a standard uncertainty over which a slope is taken."""


@dataclass(frozen=True)
class DiodeStability:
    """Standard uncertainties of the diode's own drift since the bench."""

    level_db: float = 0.1
    """Of its power in both inputs together."""
    balance_db: float = 0.02
    """Of its power in input 1 over that in input 2."""
    phase_deg: float = 0.2
    """Of its phase between the inputs."""

    def __post_init__(self) -> None:
        for name, most, unit in (("level_db", 10, "dB"), ("balance_db", 10, "dB"), ("phase_deg", 180, "deg")):
            if not 0 <= getattr(self, name) <= most:
                word = name.split("_")[0]
                raise InputError(
                    f"The uncertainty of the diode's {word} must be from 0 to {most} {unit}.", f"diode_{word}"
                )


def drift_shifts(stability: DiodeStability, c: Array, response: Array) -> dict[str, Array]:
    """By name, how each drift of one standard uncertainty moves the diode's `polar` numbers (F, 4).

    The diode may be injected behind the coupling in c or ahead of it. Each drift is given for the first case,
    and then by what the second adds, which is large only for a receiver such as one with a hybrid.
    """
    level, balance = stability.level_db * _NEPERS_PER_DB, stability.balance_db * _NEPERS_PER_DB
    in_voltage = {
        "balance": np.diag([balance / 2, -balance / 2]),
        "phase": np.diag([0, -1j * np.radians(stability.phase_deg)]),
    }
    shifts = {"diode level": _moved(response, level * np.eye(2))}
    for name, drift in in_voltage.items():
        behind = _moved(response, drift)
        shifts[f"diode {name}"] = behind
        ahead = _moved(response, product(product(c, drift), inverse(c)))
        shifts[f"diode {name}, ahead of the coupling"] = ahead - behind
    return {name: np.nan_to_num(shift) for name, shift in shifts.items()}


def _moved(response: Array, drift: Array) -> Array:
    """The change in `polar` (F, 4) as the diode's voltages are multiplied by 1 + drift."""
    half = _STEP * product(drift, response)
    above, below = response + half + adjoint(half), response - half - adjoint(half)
    change = polar(above) - polar(below)
    change[:, PHASE] = np.angle(above[:, 0, 1] * below[:, 0, 1].conj())
    return change / (2 * _STEP)
