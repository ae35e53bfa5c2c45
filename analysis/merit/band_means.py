"""The few numbers that stand for a whole calibration."""

import numpy as np

from ..solution.calibration import Calibration
from .figures import Figure, figure

SUMMARY_FIGURES = (
    *("gain", "gain_balance", "phase_balance", "isolation1", "isolation2", "ixr"),
    *("noise_temperature1", "noise_temperature2"),
)


def summary_figures(calibration: Calibration) -> dict[str, tuple[float, float, float]]:
    """Band means over the trusted channels, each with its combined and its statistical uncertainty."""
    values = {name: figure(calibration, name) for name in SUMMARY_FIGURES}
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
