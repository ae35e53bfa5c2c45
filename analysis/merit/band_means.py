"""The few numbers that stand for a whole calibration."""

import numpy as np

from ..solution.calibration import Calibration
from .definitions import Shown, shown_in
from .figures import RANDOM, SCATTER, Figure, figure


def summary_figures(calibration: Calibration) -> dict[str, tuple[float, float, float]]:
    """Band means over the trusted channels, each with its combined and its statistical uncertainty."""
    values = {
        item.name: figure(calibration, item.name) for item in shown_in(Shown.SUMMARY, by_frequency=True)
    }
    figures = {name: item.band_mean(calibration.trusted) for name, item in values.items()}
    if (delay_s := calibration.delay_s) is not None and calibration.trusted.sum() > 1:
        figures["delay"] = (delay_s, *delay_std_s(calibration, values["phase_balance"]))
    return {name: value for name, value in figures.items() if np.isfinite(value[0])}


def delay_std_s(calibration: Calibration, phase_balance: Figure) -> tuple[float, float]:
    """The delay's combined standard uncertainty, and its statistical part.

    A line's slope is as uncertain as its mean, over the rms width of its band. An error that is common to
    all channels does not tilt it, but one that ripples can tilt it by as much.
    """
    usable = calibration.trusted & np.isfinite(phase_balance.value)
    if usable.sum() < 2:
        return np.nan, np.nan
    variances = phase_balance.mean_variances(usable)
    statistical = variances[RANDOM] + variances[SCATTER]
    ripple = sum(variances[group] for group in {s.group for s in calibration.systematics if s.ripples})
    seconds_per_deg = 1 / 360 / float(calibration.frequency_hz[usable].std())
    return seconds_per_deg * float(np.sqrt(statistical + ripple)), seconds_per_deg * float(
        np.sqrt(statistical)
    )
