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
_CAUSES = "the diode, the coupling between the outputs or the sky between on and off has changed"


def check_coherence(
    calibration: Calibration, change: Array, random_variance: Array, other_variance: Array
) -> Calibration:
    """Flag a clear change (F,) of the coherence, in single channels or in the band's mean.

    `random_variance` (F,) averages down over channels, and `other_variance` (F,) does not. A large change
    takes the trust away. A small one may still mean new coupling, which the flag says.
    """
    variance = random_variance + other_variance
    known = calibration.solved & np.isfinite(variance)
    if not known.any():
        calibration = calibration.noted("Without n or repeats, only a large change of coherence is noticed.")
        variance, known = np.full_like(change, (_HARMFUL_CHANGE / _CHANNEL_SIGMAS) ** 2), calibration.solved
        random_variance, other_variance = 0 * variance, variance
    size = np.abs(change)
    alone = known & (size > _CHANNEL_SIGMAS * np.sqrt(variance) + _LEAST_CHANGE)
    rest = known & ~alone
    mean, is_clear = _band_mean(change[rest], random_variance[rest], other_variance[rest])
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


def _band_mean(change: Array, random_variance: Array, other_variance: Array) -> tuple[float, bool]:
    """The weighted mean of the changes, and whether it is beyond what noise gives."""
    if not change.size:
        return 0.0, False
    weight = 1 / (random_variance + other_variance + _LEAST_CHANGE**2)
    weight /= weight.sum()
    mean = float(weight @ change)
    from_noise = min(CHANNEL_CORRELATION, change.size) * weight**2 @ random_variance
    std = np.sqrt(from_noise + weight @ other_variance)
    bias = _BIAS_PER_VARIANCE * weight @ random_variance
    return mean, bool(abs(mean) > _BAND_SIGMAS * std + bias + _LEAST_CHANGE)
