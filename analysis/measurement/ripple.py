"""Ripple that is finer than a channel, found as an echo: a peak in the transform of a finer spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .correlator import CHANNEL_CORRELATION
from .fine_spectrum import FineSpectrum
from .window import narrowing_advice, narrowing_needed, share_kept

_LEAST_TURNS = 0.2
"""In turns a channel. The channels themselves show a slower ripple."""
_MOST_FINE_TURNS = 0.35
"""In turns a fine channel, which then keeps 44 % of a ripple."""
_TREND_CHANNELS = 4
"""The half-width of the trend. It takes under 7 % of any ripple that is looked for."""
_STEEP = 0.25
"""In nepers of power a channel, about 1 dB. A filter's edge is steeper, and is left out."""
_CARRIER_SIGMAS, _CARRIER_REACH = 4, 2
_MAD_TO_STD = 1.4826
_FALSE_ALARMS = 1e-5
"""For each of the six searches of a run."""
_OVERSAMPLING = 8
_FEWEST_CHANNELS = 4
_LEAST_IN_EACH_THIRD = 0.3
"""An echo ripples the whole band. What a corner or a carrier leaves is in one part of it."""
_LEAST_BEYOND_CORNERS = 0.5
"""A running median follows a corner, but takes at most a third of an echo's ripple."""
_STRONG = 1.5
"""A capture with this many times the weakest one's power shows mostly the injection."""
_LEAST_ERROR = 1e-3
"""In voltage: −60 dB."""
_ADVISED_ERROR = 2e-3
_MOST_ECHOES = 4


@dataclass(frozen=True)
class Echo:
    """A late copy of an output's voltage."""

    output: int
    """Counted from 0."""
    delay_s: float
    size: float
    """As a share of the voltage. The power ripples by twice this."""
    channel_hz: float

    @property
    def error(self) -> float:
        """The part of `size` that a channel averages away."""
        return self.size * float(1 - share_kept(self.delay_s * self.channel_hz))

    def __str__(self) -> str:
        return (
            f"output {self.output + 1} has an echo of {100 * self.size:.2g} % after "
            f"{1e6 * self.delay_s:.3g} µs, whose ripple is too fine for the channels"
        )

    def remedy(self, fft_size: int | None) -> str:
        """As part of a sentence."""
        factor = narrowing_needed(self.delay_s * self.channel_hz, _ADVISED_ERROR / self.size)
        return (
            f"{narrowing_advice(factor, fft_size)} to resolve it (the same noise in each channel then takes "
            f"{factor} times the samples), or remove the reflection"
        )


def find_echoes(spectra: Sequence[FineSpectrum], channel_hz: float) -> list[Echo]:
    """The echoes in a run's finer spectra that channels of this spacing hide, with the worst first."""
    alike = [s for s in spectra if s.power.shape == spectra[0].power.shape]
    echoes = []
    for output in (0, 1):
        live = [s for s in alike if (s.power[:, output] > 0).all()]
        if not live:
            continue
        power, n = np.array([s.power[:, output] for s in live]), np.array([s.n for s in live])
        level = np.median(power, axis=1)
        relative, strong = power / level[:, None], level > _STRONG * level.min()
        # An echo ahead of the amplifiers may be in the injection alone, or in the receiver's noise alone.
        groups = [np.ones_like(strong), strong, ~strong] if strong.any() else [~strong]
        found = []
        for group in groups:
            mean = np.average(relative[group], axis=0, weights=n[group])
            peaks = _peaks(np.log(mean), n[group].sum(), round(channel_hz / live[0].spacing_hz))
            found.append(
                [Echo(output, turns / live[0].spacing_hz, size, channel_hz) for turns, size in peaks]
            )
        echoes += max(found, key=lambda some: sum(echo.error**2 for echo in some))
    return sorted((echo for echo in echoes if echo.error > _LEAST_ERROR), key=lambda echo: -echo.error)


def _peaks(level: Array, n: float, refinement: int) -> list[tuple[float, float]]:
    """Each echo in a log power spectrum (F,), as turns a fine channel and a share of the voltage."""
    if len(level) < _FEWEST_CHANNELS * refinement:
        return []
    residual, sharp, used = _flattened(level, refinement)
    if (count := used.sum()) < _FEWEST_CHANNELS * refinement:
        return []
    length = 1 << int(_OVERSAMPLING * len(level) - 1).bit_length()
    turns = np.fft.rfftfreq(length)
    searched = (turns >= _LEAST_TURNS / refinement) & (turns <= _MOST_FINE_TURNS)
    turns = turns[searched]
    # The logarithm of a mean of n powers has a variance of about 1/(n − ½).
    noise = CHANNEL_CORRELATION * _overlap_penalty(turns) / (max(n - 0.5, 0.5) * count)
    threshold, kept, peaks = np.log(len(level) / _FALSE_ALARMS), share_kept(turns), []
    for _ in range(_MOST_ECHOES):
        sizes = np.fft.rfft(residual, length)[searched] / count / kept
        ratio = np.abs(sizes) ** 2 / noise
        best = int(np.argmax(ratio))
        # Whatever is not an echo spreads over all delays, and so lifts the median too.
        if ratio[best] < threshold * max(1, np.median(ratio) / np.log(2)):
            break
        phasor = sizes[best] * kept[best] * np.exp(2j * np.pi * turns[best] * np.arange(len(level)))
        ripple = 2 * np.real(phasor) * used
        thirds = np.array_split(np.flatnonzero(used), 3)
        is_even = all(residual[i] @ ripple[i] > _LEAST_IN_EACH_THIRD * ripple[i] @ ripple[i] for i in thirds)
        if is_even and sharp @ ripple > _LEAST_BEYOND_CORNERS * ripple @ ripple:
            peaks.append((float(turns[best]), float(abs(sizes[best]))))
        residual = residual - ripple
    return peaks


def _overlap_penalty(turns: Array) -> Array:
    """The variance at each lag over that at none, as half-overlapped windows weight the samples unevenly."""
    lags, time = np.linspace(0, _MOST_FINE_TURNS, 8)[:, None], np.arange(128) / 128
    products = (np.sin(np.pi * time) * np.sin(np.pi * np.minimum(time + lags, 1))) ** 2
    weights = products[:, :64] + products[:, 64:]
    unevenness = (weights**2).mean(axis=1) / weights.mean(axis=1) ** 2
    return np.interp(turns, lags[:, 0], unevenness / unevenness[0])


def _flattened(level: Array, refinement: int) -> tuple[Array, Array, Array]:
    """The level (F,) less its trend, the same less its running median, and which channels count.

    Steep edges and carriers do not, and are zero.
    """
    half = _TREND_CHANNELS * refinement // 2
    # On a slope the median would follow a ripple too.
    level = level - np.median(level[half:] - level[:-half]) / half * np.arange(len(level))
    rough = np.median(sliding_window_view(np.pad(level, half, "edge"), 2 * half + 1), axis=1)
    padded = np.pad(rough, refinement, "edge")
    steep = np.abs(padded[2 * refinement :] - padded[: -2 * refinement]) > 2 * _STEEP
    used = ~_widened(steep, refinement)
    if not used.any():
        return 0 * level, 0 * level, used
    spread = _MAD_TO_STD * np.median(np.abs(level - rough)[used])
    used &= ~_widened(np.abs(level - rough) > _CARRIER_SIGMAS * spread, _CARRIER_REACH)
    trend = _trend(level, used, _TREND_CHANNELS * refinement)
    return (level - trend) * used, (level - rough) * used, used


def _widened(mask: Array, reach: int) -> Array:
    return np.asarray(sliding_window_view(np.pad(mask, reach), 2 * reach + 1).any(axis=1))


def _trend(level: Array, used: Array, reach: int) -> Array:
    """(F,) a straight line through the used channels around each one, with triangular weights."""
    offset = np.arange(-reach, reach + 1) / reach

    def moment(values: Array, order: int) -> Array:
        return np.correlate(np.pad(values * used, reach), (1 - np.abs(offset)) * offset**order)

    count, first, second = (moment(np.ones(len(level)), order) for order in range(3))
    spread = count * second - first**2
    fitted = second * moment(level, 0) - first * moment(level, 1)
    return np.divide(fitted, spread, out=level.copy(), where=spread > 1e-9)
