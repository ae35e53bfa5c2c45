"""The few numbers that stand for a whole calibration."""

from dataclasses import replace

import numpy as np

from ..measurement.validity import Validity
from ..solution.calibration import Calibration
from .definitions import Shown, shown_in
from .figures import RANDOM, SCATTER, Figure, figure, wrap_deg
from .trusted_share import lost_in_every_run

_UNSEEN = 3
"""Losing a share m at one end of a parabola moves a fitted line by about 4 m times its rms residual."""


def figures_by_channel(calibration: Calibration) -> dict[str, Figure]:
    """The figures that a summary shows, by name."""
    return {item.name: figure(calibration, item.name) for item in shown_in(Shown.SUMMARY, by_frequency=True)}


def summary_figures(
    calibration: Calibration, values: dict[str, Figure] | None = None
) -> dict[str, tuple[float, float, float]]:
    """Band means over the trusted channels, each with its combined and its statistical uncertainty.

    `values` is `figures_by_channel`, for a caller that has it already.
    """
    values = values or figures_by_channel(calibration)
    figures = {name: item.band_mean(calibration.trusted) for name, item in values.items()}
    if (delay_s := calibration.delay_s) is not None and calibration.trusted.sum() > 1:
        figures["delay"] = (delay_s, *delay_std_s(calibration, values["phase_balance"]))
    return {name: value for name, value in figures.items() if np.isfinite(value[0])}


def history_figures(calibration: Calibration) -> dict[str, tuple[float, float, float]]:
    """As `summary_figures`, but read at the middle of the band from a line through the trusted channels.

    The two are equal on a trusted, even grid. When some lose trust, a slope moves the mean and not the
    line. A bend still moves the line, so the statistical uncertainty grows to allow for that.
    """
    figures = summary_figures(calibration)
    f, always_lost = calibration.frequency_hz, lost_in_every_run(calibration)
    for name in [item.name for item in shown_in(Shown.SUMMARY, by_frequency=True) if item.name in figures]:
        values = figure(calibration, name)
        used = calibration.trusted & np.isfinite(values.value)
        if used.sum() < 2:
            continue
        offset_hz, y = f[used] - (f[0] + f[-1]) / 2, values.value[used]
        if values.unit == "deg":  # less the delay, so that a gap cannot add a turn
            y = np.unwrap(y - 360 * (calibration.delay_s or 0.0) * offset_hz, period=360)
        x = (offset_hz - offset_hz.mean()) / offset_hz.std()
        lever, slope = -offset_hz.mean() / offset_hz.std(), np.mean(x * y)
        bend = np.mean((y - y.mean() - slope * x) ** 2) - values.variances[RANDOM][used].mean()
        unseen = (_UNSEEN * np.mean(~used & ~always_lost)) ** 2 * np.fmax(bend, 0)
        value = y.mean() + slope * lever
        value = float(wrap_deg(value) if values.unit == "deg" else value)
        extra = unseen + np.nan_to_num(lever * figures[name][2]) ** 2
        figures[name] = _widened(value, figures[name], extra)
        if name == "phase_balance" and "delay" in figures:
            extra = unseen / (360 * offset_hz.std()) ** 2
            figures["delay"] = _widened(figures["delay"][0], figures["delay"], extra)
    return figures


def _widened(value: float, stated: tuple[float, float, float], variance: float) -> tuple[float, float, float]:
    return float(value), float(np.sqrt(stated[1] ** 2 + variance)), float(np.sqrt(stated[2] ** 2 + variance))


def history_conditions(calibration: Calibration) -> Validity:
    """What `history_figures` hold for. A voltmeter may have read any part of the receiver's band."""
    if calibration.solved_by.uses_digitizer:
        return calibration.validity
    f = calibration.frequency_hz
    return replace(calibration.validity, band_hz=(float(f[0]), float(f[-1])))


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
