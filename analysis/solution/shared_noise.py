"""How far a calibration's own noise averages down, on its own channels or on others."""

import numpy as np

from ..arrays import Array
from ..measurement.correlator import CHANNEL_CORRELATION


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
