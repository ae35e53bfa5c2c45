"""Where the gain changes so fast that a channel's mean is not the value at its centre."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, pack
from .capture_table import CaptureTable
from .repeats import pool
from .window import RESPONSE_VARIANCE

_CLEAR_SIGMAS = 4
"""Noise alone gives a slope or a bend this large in 6e-5 of channels."""
_NEIGHBOUR_CORRELATION = 0.47
"""Between the noise in the powers of adjacent Hann channels: 4/9, and a little more from the overlap."""
_FLOOR_SIGMAS = 2
"""A power under this is lost in the noise, and is taken to be this so that it has a logarithm."""
_BROAD_CHANNELS, _BROAD_SPREAD = 5, np.log(4)
"""A tone cannot fill five channels in a row to within 6 dB."""
_SHARP_CORNER = 2
"""A sharp corner at a channel's centre costs it about twice what a smooth bend with those neighbours does."""
_STOPBAND = np.log(0.1)


@dataclass(frozen=True, eq=False)
class Passband:
    """The shape of each output's response to the injected noise, in nepers of power."""

    frequency_hz: Array
    """(F,) evenly spaced."""
    level: Array
    """(F, 2)"""
    variance: Array
    """(F, 2) from noise."""
    deviations: Array
    """(K, F, 2) how far each of K rounds moves the level."""

    @property
    def is_broad(self) -> bool:
        """Whether the injection was noise, which fills its channels. Tones have no width to lose by."""
        if len(self.level) < _BROAD_CHANNELS:
            return False
        clear = np.where(self.variance < 1 / _CLEAR_SIGMAS**2, self.level, np.nan)
        spread = np.ptp(sliding_window_view(clear, _BROAD_CHANNELS, axis=0), axis=-1)
        return bool((spread < _BROAD_SPREAD).any())

    @property
    def is_stopped(self) -> Array:
        """(F,) whether an output is 10 dB or more below the top of its passband."""
        top = np.sort(self.level, axis=0)[-min(_BROAD_CHANNELS, len(self.level))]
        return np.asarray((self.level - top < _STOPBAND).any(axis=1))

    def slope(self) -> Array:
        """(F, 2) the rms of the steps to the two neighbours, where they stand clear of the noise."""
        steps = np.pad(self._clear_difference(1), ((1, 1), (0, 0)), "edge")
        return np.sqrt((steps[:-1] ** 2 + steps[1:] ** 2) / 2)

    def error(self) -> Array:
        """(F, 2) the relative error of each channel's power, as a value at its centre.

        For a level L that is (L'' + L'²)/6. The two parts are added in size, since three channels cannot
        place a corner well enough to say that they cancel.
        """
        bend = np.abs(self._clear_difference(2))
        # All of a bend at an end may be that last channel's own error.
        error = np.vstack([bend[0], _SHARP_CORNER * bend * RESPONSE_VARIANCE / 2, bend[-1]])
        return error + self.slope() ** 2 * RESPONSE_VARIANCE / 2

    def unseen(self) -> Array:
        """(F, 2) the rms error that noise could hide in the two end channels, which lack a neighbour."""
        unseen = np.zeros_like(self.level)
        unseen[[0, -1]] = np.nan_to_num(_CLEAR_SIGMAS * np.sqrt(self._noise(2)[[0, -1]] / 3))
        return unseen

    def _noise(self, order: int) -> Array:
        """(F − order, 2) the variance of a difference along frequency."""
        weights = np.diff(np.eye(order + 1), order)[:, 0]
        terms = sliding_window_view(np.sqrt(self.variance), order + 1, axis=0) * weights
        shared = 2 * _NEIGHBOUR_CORRELATION * (terms[..., 1:] * terms[..., :-1]).sum(axis=-1)
        return (terms**2).sum(axis=-1) + shared

    def _clear_difference(self, order: int) -> Array:
        """(F − order, 2) a difference along frequency. Zero where noise or interference could give it."""
        noise = self._noise(order)
        scatter = (np.diff(self.deviations, order, axis=1) ** 2).sum(axis=0)
        difference = np.diff(self.level, order, axis=0)
        return np.where(difference**2 > _CLEAR_SIGMAS**2 * np.maximum(noise, scatter), difference, 0)


def find_passband(table: CaptureTable) -> Passband:
    """From each output's strongest state less its weakest, in which steady interference cancels."""
    pooled = pool([state for state in table.states if state.injected is not None] or table.states)
    power, deviations = pack(pooled.mean)[..., :2], pack(pooled.deviations)[..., :2]
    total = np.log(np.maximum(power, np.finfo(float).tiny)).mean(axis=0)
    signs = np.zeros_like(total)
    signs[total.argmin(axis=0), [0, 1]] = -1
    signs[total.argmax(axis=0), [0, 1]] = 1
    noise = power / np.sqrt(np.where(pooled.n > 0, pooled.n, np.inf))[..., None]
    std = np.sqrt(((signs * noise) ** 2).sum(axis=1))
    excess = np.maximum((signs * power).sum(axis=1), np.maximum(_FLOOR_SIGMAS * std, np.finfo(float).tiny))
    present = ((pooled.n > 0)[..., None] | (signs == 0)).all(axis=1) & (std > 0)
    variance = np.where(present, (std / excess) ** 2, np.nan)
    return Passband(table.frequency_hz, np.log(excess), variance, (signs * deviations).sum(axis=2) / excess)
