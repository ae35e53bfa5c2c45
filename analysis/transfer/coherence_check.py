"""The one test of a transfer: gains cannot change the diode's coherence between the outputs."""

import numpy as np

from ..arrays import Array
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.correlator import CHANNEL_CORRELATION
from ..solution.calibration import Calibration

_CHANNEL_SIGMAS = 5
"""Noise alone takes one channel in 1.7 million this far."""
_BAND_SIGMAS = 4.5
"""Noise alone takes the band's mean this far in one transfer of 150,000."""
_BIAS_PER_VARIANCE = 2
"""Noise raises a measured coherence by less than this times its variance, which a wide band would show."""
_LEAST_CHANGE = 1e-6
"""Less than this is the rounding of a table."""
_HARMFUL_CHANGE = 0.002
"""A gain that moves by 0.1 % between on and off gives this much, if the diode is half as strong as N."""
_FEWEST_TO_JUDGE_NOISE = 16
_STD_PER_MEDIAN_STEP = 1.43
"""Noise over the median step between neighbours, for Hann channels. It is 1.05 for independent ones."""
_CAUSES = "the diode, the coupling between the outputs or the sky between on and off has changed"


def check_coherence(
    calibration: Calibration,
    change: Array,
    random_variance: Array,
    other_variance: Array,
    explained: tuple[float, float],
) -> Calibration:
    """Flag a clear change (F,) of the coherence, in single channels or in the band's mean.

    `random_variance` (F,) averages down over channels, and `other_variance` (F,) does not. `explained` is the
    range of changes that has a harmless cause. A large change takes the trust away. A small one may still
    mean new coupling, which the flag says.
    """
    variance = random_variance + other_variance
    known = calibration.solved & np.isfinite(variance)
    if not known.any():
        calibration = calibration.noted(
            "There is no uncertainty: the bench's table or this one has neither a column n nor repeats. Only "
            "a large change of the diode's coherence is noticed."
        )
        known = calibration.solved
        random_variance = np.full_like(change, _variance_by_neighbours(change[known]))
        other_variance = np.full_like(change, (_HARMFUL_CHANGE / _CHANNEL_SIGMAS) ** 2)
        variance = random_variance + other_variance
    size = np.abs(change - np.clip(change, *explained))
    alone = known & (size > _CHANNEL_SIGMAS * np.sqrt(variance) + _LEAST_CHANGE)
    rest = known & ~alone
    mean, doubt = _band_mean(change[rest], random_variance[rest], other_variance[rest])
    # Only after the mean: a range that lies to one side of zero would otherwise rectify the noise.
    mean -= np.clip(mean, *explained)
    is_clear = abs(mean) > doubt
    harmful = alone & (size > _HARMFUL_CHANGE)
    if is_clear and abs(mean) > _HARMFUL_CHANGE:
        harmful = harmful | known
    slight = (known if is_clear else alone) & ~harmful
    for where, trust in ((harmful, False), (slight, True)):
        if where.any():
            amount = f"by about {np.median(change[where]):+.2g}"
            remedy = "compare with a new calibration" if trust else "calibrate on the bench again"
            reason = f"its coherence has moved {amount}, which no gain can cause; {_CAUSES}; {remedy}"
            calibration = calibration.flagged(ChannelFlag(FlagKind.DIODE_CHANGED, reason), where, trust=trust)
    return calibration


def _variance_by_neighbours(change: Array) -> float:
    """The noise of the changes, from how neighbouring channels differ. Zero if there are too few."""
    if change.size < _FEWEST_TO_JUDGE_NOISE:
        return 0.0
    return float(_STD_PER_MEDIAN_STEP * np.median(np.abs(np.diff(change)))) ** 2


def _band_mean(change: Array, random_variance: Array, other_variance: Array) -> tuple[float, float]:
    """The weighted mean of the changes, and the most that noise gives it."""
    if not change.size:
        return 0.0, np.inf
    weight = 1 / (random_variance + other_variance + _LEAST_CHANGE**2)
    weight /= weight.sum()
    mean = float(weight @ change)
    from_noise = min(CHANNEL_CORRELATION, change.size) * weight**2 @ random_variance
    std = np.sqrt(from_noise + weight @ other_variance)
    bias = _BIAS_PER_VARIANCE * weight @ random_variance
    return mean, float(_BAND_SIGMAS * std + bias + _LEAST_CHANGE)
