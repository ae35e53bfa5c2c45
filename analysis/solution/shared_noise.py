"""How far a calibration's own noise averages down, on its own channels or on others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..measurement.correlator import CHANNEL_CORRELATION
from .calibration import Calibration


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """What the noise of an interpolated or smoothed calibration adds to a result in each channel."""

    variance: Array
    """(F,), or covariances (F, D, D)."""
    position: Array | None
    """As `Calibration.channel_position`."""
    unsmoothed: Array | None
    """For a smooth model, the `variance` that its single channels would give."""

    def of_mean(self, channels: Array) -> Array:
        """The variance of the mean over the channels of a mask (F,).

        A smooth model has two upper bounds. Over a narrow band its error is one and the same, and does not
        shrink. Over a wide band its mean is that of the single channels, and has their noise.
        """
        if self.unsmoothed is None:
            return variance_of_mean(self.variance, channels, self.position)
        bounds = (
            self.variance[channels].mean(axis=0),
            variance_of_mean(self.unsmoothed, channels, self.position),
        )
        return min(bounds, key=lambda bound: np.trace(np.atleast_2d(bound)))


def shared_noise(calibration: Calibration, propagate: Callable[[Array], Array]) -> SharedNoise | None:
    """The calibration's noise in a result, or None if each channel has its own.

    `propagate` gives the result's variance from a covariance (F, 12, 12) of the parameters.
    """
    position, single = calibration.channel_position, calibration.single_channels
    if position is None and single is None:
        return None
    unsmoothed = None if single is None else propagate(single.random_covariance)
    return SharedNoise(propagate(calibration.random_covariance), position, unsmoothed)


def variance_of_mean(variance: Array, channels: Array, position: Array | None = None) -> Array:
    """The variance that noise gives a mean over channels.

    Args:
        variance: (F, ...) of each channel alone.
        channels: (F,) True for those in the mean.
        position: (F,) as `Calibration.channel_position`, if the values were interpolated.

    Returns:
        The variance (...). It shrinks with the number of measured channels that the mean rests on.
    """
    count = int(channels.sum())
    weight = np.full(count, 1 / count) if position is None else _weight_of_neighbours(position[channels])
    return np.tensordot(np.minimum(1, CHANNEL_CORRELATION * weight), variance[channels], 1) / count


def _weight_of_neighbours(position: Array) -> Array:
    """For each position, the weight that the measured channels beside it have in the mean over all."""
    below = np.floor(position).astype(int)
    share = position - below
    size = below.max() + 2
    weight = (np.bincount(below, 1 - share, size) + np.bincount(below + 1, share, size)) / len(position)
    return (1 - share) * weight[below] + share * weight[below + 1]
