"""The few numbers that stand for a whole calibration."""

import numpy as np

from ..solution.calibration import Calibration
from .definitions import Shown, shown_in
from .figures import Figure, figure


def summary_figures(calibration: Calibration) -> dict[str, tuple[float, float, float]]:
    """Band means over the trusted channels, each with its combined and its statistical uncertainty."""
    values = {
        item.name: figure(calibration, item.name) for item in shown_in(Shown.SUMMARY, by_frequency=True)
    }
    figures = {name: item.band_mean(calibration.trusted) for name, item in values.items()}
    if (delay_s := calibration.delay_s) is not None and calibration.trusted.sum() > 1:
        std_s = delay_std_s(calibration, values["phase_balance"])
        figures["delay"] = (delay_s, std_s, std_s)
    return {name: value for name, value in figures.items() if np.isfinite(value[0])}


def delay_std_s(calibration: Calibration, phase_balance: Figure) -> float:
    """The statistical part: a line's slope is as uncertain as its mean, over the rms width of its band."""
    usable = calibration.trusted & np.isfinite(phase_balance.value)
    if usable.sum() < 2:
        return np.nan
    return float(phase_balance.band_mean(usable)[2] / 360 / calibration.frequency_hz[usable].std())
