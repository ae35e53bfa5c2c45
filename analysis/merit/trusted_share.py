"""How much of a band ought to be trusted."""

from ..arrays import Array
from ..measurement.channel_flags import FlagKind
from ..solution.calibration import Calibration

_LEAST_PASSED = 1 / 3
"""The share of the band that a filter's edges must leave. With less, the filter or the band is wrong."""


def channels_that_count(channels: int, calibration: Calibration, among: Array | bool = True) -> float:
    """Of so many channels, those that ought to be trusted."""
    passed = channels - int((lost_in_every_run(calibration) & among).sum())
    return max(passed, _LEAST_PASSED * channels)


def lost_in_every_run(calibration: Calibration) -> Array:
    """(F,) a filter's edges and a radio's centre, which are no fault of the run."""
    return calibration.has_flag(FlagKind.FILTER_EDGE) | calibration.has_flag(FlagKind.CENTRE)
