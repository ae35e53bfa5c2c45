"""S-parameters against frequency, and the paths between chosen ports."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.arrays import Array, between_phasors, phase_step
from ..analysis.errors import InputError
from .frequency_span import covered
from .quantities import format_quantity
from .spelling import quote

_MAX_PHASE_STEP_DEG = 120
"""Unwrapping fails at 180°, and a step that seems near it may have passed it."""
_WEAK = 0.1
"""Relative to the strongest path. The phase of a path weaker than this may be mere noise."""
_AT_A_POINT = 1e-6
"""Of a step. A frequency this near to one of the file's is that one, and needs no interpolation."""
_MAX_PORTS_TEXT = 200
"""Characters. Enough to name 64 ports."""


@dataclass(frozen=True, eq=False)
class Network:
    """S-parameters (F, P, P) on ascending frequencies. `s[:, 1, 0]` is S21."""

    name: str
    frequency_hz: Array
    s: Array

    def at(self, frequency_hz: ArrayLike) -> Array:
        """Interpolate all the S-parameters, in magnitude and unwrapped phase.

        Args:
            frequency_hz: Frequencies in Hz, of any shape (...).

        Returns:
            S, complex (..., P, P), as ratios of voltage waves.

        Raises:
            InputError: If a frequency lies outside the network's. Nothing is extrapolated.
        """
        return between_phasors(*self._neighbours(self.s, frequency_hz))

    def transmission(self, frequency_hz: ArrayLike, inputs: Sequence[int], outputs: Sequence[int]) -> Array:
        """Interpolate the paths from some ports to others, in magnitude and unwrapped phase.

        Args:
            frequency_hz: Frequencies in Hz, of any shape (...).
            inputs: The ports that are driven, counted from 1.
            outputs: The ports that receive, counted from 1.

        Returns:
            S, complex (..., outputs, inputs), as ratios of voltage waves.

        Raises:
            InputError: If a port is missing or named twice, if a frequency lies outside the network's, or
                if its points lie too far apart to follow the phase of a main path.
        """
        ports, count = [*inputs, *outputs], self.s.shape[1]
        if not (len(inputs) and len(outputs)):
            raise InputError(f"{self.name}: name at least one input port and one output port.")
        for port in ports:
            if not 1 <= port <= count:
                raise InputError(f"{self.name} has no port {port}. Its ports are 1 to {count}.")
            if ports.count(port) > 1:
                raise InputError(f"{self.name}: port {port} is named twice. Name each port once.")
        paths = self.s[:, np.array(outputs) - 1][:, :, np.array(inputs) - 1]
        below, above, share = self._neighbours(paths, frequency_hz)
        strength = np.minimum(abs(below), abs(above))
        main = strength > _WEAK * strength.max(axis=(-2, -1), keepdims=True)
        between = (share > _AT_A_POINT) & (share < 1 - _AT_A_POINT)
        lost = (main & between & (np.degrees(abs(phase_step(below, above))) > _MAX_PHASE_STEP_DEG)).any(
            axis=(-2, -1)
        )
        if lost.any():
            near = format_quantity(float(np.asarray(frequency_hz)[lost].flat[0]), "Hz")
            raise InputError(
                f"{self.name}: near {near} the phase turns by more than {_MAX_PHASE_STEP_DEG} deg from one "
                "point to the next, too far to interpolate. Measure it with more points."
            )
        return between_phasors(below, above, share)

    def _neighbours(self, s: Array, frequency_hz: ArrayLike) -> tuple[Array, Array, Array]:
        """The points below and above each frequency, and its share of the way between them."""
        wanted, count = covered(self.name, self.frequency_hz, frequency_hz), len(self.frequency_hz)
        position = np.asarray(np.interp(wanted, self.frequency_hz, np.arange(count)))
        index = position.astype(int)
        return s[index], s[np.minimum(index + 1, count - 1)], np.asarray(position - index)[..., None, None]


def parse_ports(text: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The inputs and outputs in `1,4:2,3`."""
    sides = [re.split(r"\s*,\s*|\s+", side.strip()) for side in text[:_MAX_PORTS_TEXT].split(":")]
    if len(sides) != 2 or not all(re.fullmatch("0*[1-9][0-9]?", port) for side in sides for port in side):
        raise InputError(
            f"{quote(text)} is not a choice of ports. Write inputs:outputs, from 1, as in 1,4:2,3."
        )
    inputs, outputs = (tuple(map(int, side)) for side in sides)
    if len({*inputs, *outputs}) < len(inputs) + len(outputs):
        raise InputError(f"{quote(text)} names a port twice. Name each port once.")
    return inputs, outputs
