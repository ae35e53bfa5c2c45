"""What is uncertain about a rotating source, as influences on its injections."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace

import numpy as np

from ..arrays import Array, adjoint, product, trace
from ..equations.rotating_source import Orientation, SourceUncertainty
from ..measurement.capture_table import CaptureTable, Influence

OFFSET, ELLIPTICITY, MOUNT = "source offset", "source ellipticity", "mount angles"
"""The names of the budget's lines."""

ASSUMED = {"offset_deg": 1.0, "ellipticity_deg": 1.0, "angle_deg": 0.2, "turn_over_deg": 0.2}
"""What is taken where nothing is declared: a dipole or a horn, lined up by eye and set by a protractor."""

_TURN = np.array([[0, -1], [1, 0]], complex)
_CIRCULAR = np.array([[0, -1j], [1j, 0]])
"""A linear wave of unit power with an ellipticity angle χ has χ times this added to its J."""
_HALF = 0.5**0.5
"""A mount may repeat its error at an angle after the turn-over, or not. Half of the variance is shared."""


def in_use(declared: SourceUncertainty) -> dict[str, float]:
    """Each standard uncertainty by its field's name, with the assumed one where none is declared."""
    return {name: ASSUMED[name] if value is None else value for name, value in asdict(declared).items()}


def _oriented(table: CaptureTable) -> dict[str, tuple[Orientation, Array]]:
    return {
        state.name: (state.orientation, state.injected)
        for state in table.states
        if state.orientation and state.injected is not None
    }


def turning(table: CaptureTable, group: str, name: str, by_deg: Callable[[Orientation], float]) -> Influence:
    """An influence that turns each state's polarization by an angle. The injections are along e1 and e2."""
    shift = {}
    for state, (orientation, injected) in _oriented(table).items():
        if angle_deg := by_deg(orientation):
            half = np.radians(angle_deg) * product(_TURN, injected)
            shift[state] = half + adjoint(half)
    return Influence(group, name, shift)


def offset_error(table: CaptureTable, name: str, std_deg: float) -> Influence:
    """An error of the source's offset, which turning it over reverses."""
    return turning(table, OFFSET, name, lambda own: own.side * std_deg)


def mount_errors(table: CaptureTable, std: Mapping[str, float]) -> list[Influence]:
    """The error of each setting of the mount, and of the turn-over. `std` is as `in_use` gives it."""
    orientations = list(dict.fromkeys(orientation for orientation, _ in _oriented(table).values()))

    def error(name: str, moved: list[Orientation], std_deg: float) -> Influence:
        return turning(table, MOUNT, name, lambda own: std_deg if own in moved else 0.0)

    errors = []
    for angle_deg in dict.fromkeys(own.angle_deg for own in orientations):
        sides, name = [own for own in orientations if own.angle_deg == angle_deg], f"at {angle_deg:g}°"
        if len(sides) == 1:
            errors.append(error(name, sides, std["angle_deg"]))
            continue
        errors.append(error(name, sides, _HALF * std["angle_deg"]))
        for own in sides:
            side = "turned over" if own.turned_over else "upright"
            errors.append(error(f"{name}, {side}", [own], _HALF * std["angle_deg"]))
    if turned := [own for own in orientations if own.turned_over]:
        errors.append(replace(error("turn-over", turned, std["turn_over_deg"]), group=OFFSET))
    return errors


def ellipticity_errors(table: CaptureTable, std_deg: float) -> list[Influence]:
    """The source's ellipticity. Turning it over reverses the hand of some sources, and not of others."""
    states = _oriented(table)
    kept = {
        name: np.radians(std_deg) * trace(j)[:, None, None] * _CIRCULAR for name, (_, j) in states.items()
    }
    errors = [Influence(ELLIPTICITY, "ellipticity", kept)]
    if len({orientation.side for orientation, _ in states.values()}) > 1:
        reversing = {name: states[name][0].side * shift for name, shift in kept.items()}
        errors.append(Influence(ELLIPTICITY, "ellipticity that the turn-over reverses", reversing))
    return errors
