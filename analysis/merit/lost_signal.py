"""Untrusted channels that still say something against the receiver."""

import numpy as np

from ..arrays import Array
from ..measurement.channel_flags import FlagKind
from ..solution.calibration import N_POWERS, Calibration
from ..solvers.self_checks import relative_error

_OF_LITTLE_GAIN = {FlagKind.WEAK_INJECTION, FlagKind.SINGULAR_C, FlagKind.FILTER_EDGE}
_DROWNED = 4
"""Output noise 6 dB above the band's median is taken for interference, which can hide any gain."""
_PRECISE = 0.05
"""A channel is lost at a relative error of c of 15 % or more, so chance cannot lose one next to this."""
_FALLEN = 0.5
"""In voltage gain, 6 dB. The last channels before a loss are uncertain by about 1 dB."""


def has_little_gain(calibration: Calibration) -> Array:
    """(F,) the channels whose only fault is a weak or steep response.

    The uncertainty of their figures allows for that, so a figure far beyond a limit still counts.
    """
    of_trusted = {flag.kind for i in np.flatnonzero(calibration.trusted) for flag in calibration.flags[i]}
    harmless = of_trusted - {FlagKind.INTERFERENCE}
    kinds = [{flag.kind for flag in flags} for flags in calibration.flags]
    alone = np.array([bool(own & _OF_LITTLE_GAIN) and own <= _OF_LITTLE_GAIN | harmless for own in kinds])
    return alone & ~calibration.trusted & ~_is_drowned(calibration)


def dead_channels(calibration: Calibration) -> tuple[Array, Array]:
    """The channels without a solution for which the receiver is to blame, as two masks (F,).

    In the first no signal gets through. In the second, c has no inverse: one polarization gets through.
    The bench is cleared by the channels on each side of a stretch. They must show no interference, and
    either a strong injection or a gain that is already falling.
    """
    solved, trusted = calibration.solved, calibration.trusted
    lost = has_little_gain(calibration) & ~solved
    if not lost.any() or not trusted.any():
        return np.zeros_like(lost), np.zeros_like(lost)
    gain = np.linalg.norm(calibration.c, axis=-1)
    has_fallen = (gain < _FALLEN * np.median(gain[trusted], axis=0)).any(axis=-1)
    is_precise = relative_error(calibration.c, calibration.random_covariance) < _PRECISE
    witnesses = np.flatnonzero(solved)
    above = np.searchsorted(witnesses, np.arange(solved.size))
    sides = witnesses[np.clip([above - 1, above], 0, witnesses.size - 1)]
    lost &= (has_fallen | is_precise)[sides].any(axis=0) & ~_is_drowned(calibration)[sides].any(axis=0)
    singular = calibration.has_flag(FlagKind.SINGULAR_C)
    return lost & calibration.has_flag(FlagKind.WEAK_INJECTION) & ~singular, lost & singular


def _is_drowned(calibration: Calibration) -> Array:
    """(F,) judged by N's standard deviation, which goes as N and outlasts the removal of a solution."""
    if not calibration.trusted.any():
        return np.zeros_like(calibration.trusted)
    variance = np.diagonal(calibration.random_covariance, axis1=1, axis2=2)[:, N_POWERS]
    usual = np.median(variance[calibration.trusted], axis=0)
    return np.asarray((variance > _DROWNED**2 * usual).any(axis=-1))
