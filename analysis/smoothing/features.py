"""What a spline follows badly, as columns of a fit: echoes, steps and the tails of resonances."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array

TAIL_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class Features:
    """The features that all elements of c share. Positions run from 0 to 1 across the band."""

    single: Array
    """(F,) True for the channels that the curve leaves out, and that keep their own values."""
    echoes: tuple[float, ...] = ()
    """Each ripple's cycles across the band."""
    steps: tuple[int, ...] = ()
    """The first channel after each step."""
    resonances: tuple[int, ...] = ()
    """A channel in the run of single channels that holds each resonance."""

    def __len__(self) -> int:
        return len(self.echoes) + len(self.steps) + len(self.resonances)

    def with_single(self, channels: Array) -> "Features":
        return replace(self, single=self.single | channels)

    def with_resonance(self, channels: Array, centre: int) -> "Features":
        """With these channels single, and with tails from the run of them that holds `centre`."""
        return replace(self.with_single(channels), resonances=(*self.resonances, centre))

    @property
    def resonant_runs(self) -> list[Array]:
        """The indices of each run of single channels that holds a resonance."""
        run = np.cumsum(~self.single)
        return [
            np.flatnonzero(self.single & (run == number)) for number in np.unique(run[list(self.resonances)])
        ]

    def columns(self, position: Array) -> Array:
        """(F, E) the shapes that the fit may add to a spline."""
        columns = []
        for cycles in self.echoes:
            # The sloping pair lets the ripple's size change, and carries the uncertainty of its period.
            angle = 2 * np.pi * cycles * position
            columns += [
                part * slope for part in (np.cos(angle), np.sin(angle)) for slope in (1, position - 0.5)
            ]
        for channel in self.steps:
            after = position >= position[channel]
            columns += [1.0 * after, after * (position - position[channel])]
        for run in self.resonant_runs:
            # Away from a pole, its response is a series in the reciprocal of the distance.
            distance = position - position[run[[0, -1]]].mean()
            tail = np.divide(1, distance, out=np.zeros_like(distance), where=~self.single)
            columns += [tail**power for power in range(1, TAIL_COLUMNS + 1)]
        return np.reshape(columns, (-1, len(position))).T
