"""How a figure moves from run to run: with time, with temperature, and in steps."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..arrays import Array
from .figures import wrap_deg

LEAST_RUNS = 3
_LEAST_FOR_TEMPERATURE = 5
_LEAST_FOR_STEPS = 6
_MOST_JUMPS = 100
_FALSE_ALARM = 1e-3
_FALSE_ALARM_IF_EXPECTED = 0.02
_REACH = 3
"""Advice reaches at most this many times as far as the record does, in time or in temperature."""
_LEAST_WARMING_K = 0.1
"""A thermometer's last digit: a smaller range of temperature shows no coefficient."""
_MOST_COLLINEAR = 0.99
"""The r² of temperature with time beyond which the fit's variances grow over a hundredfold."""
_MOST_AUTOCORRELATION = 0.99
_ROUNDING = 1e-9
_STEP_RISK = 0.05
"""The chance that a step beyond the tolerance falls within one interval."""
_BORNE_OUT_VARIANCE = 2
"""Runs that scatter by less than this times their stated variance bear that variance out."""
_LARGEST_T = {3: 15.0, 4: 10.0}
"""For such runs, the most that a step must stand out, with 3 degrees of freedom and with 4 or more."""


@dataclass(frozen=True)
class LastingChange:
    """A step in a figure, first seen in the run at `index`."""

    index: int
    size: float


@dataclass(frozen=True, eq=False)
class Drift:
    """value = rate · time + coefficient · temperature + steps. What the runs cannot show is NaN."""

    days: Array
    temperature_k: Array
    values: Array
    """As given, with a phase unwrapped."""
    fitted: Array
    """NaN for a run that was left out: one with no value or no temperature, or a lone wild one."""
    per_day: float = np.nan
    per_day_std: float = np.nan
    per_kelvin: float = np.nan
    per_kelvin_std: float = np.nan
    steps: tuple[LastingChange, ...] = ()
    freedom: int = 0

    @property
    def coverage_factor(self) -> float:
        """For 95 %, from Student's t."""
        return float(stdtrit(self.freedom, 0.975))

    @property
    def thermal(self) -> Array:
        """The fit's part that follows temperature, about the mean temperature."""
        if np.isnan(self.per_kelvin):
            return np.zeros_like(self.values)
        return self.per_kelvin * (self.temperature_k - np.nanmean(self.temperature_k))


@dataclass(frozen=True)
class Interval:
    """How long a calibration lasts at a steady temperature. None where the runs cannot say."""

    days: float | None
    reason: str
    kelvins: float | None = None
    """The change of temperature that could alone use up the tolerance, if temperature clearly matters."""


def find_drift(
    days: Array,
    values: Array,
    std: Array,
    temperature_k: Array,
    *,
    phase: bool = False,
    expected: Collection[int] = (),
) -> Drift:
    """Fit one figure over R runs in order of time.

    The arrays are (R,). `std` is each value's statistical uncertainty, and a `phase` is in degrees.

    Steps are sought in the changes from one run to the next, where slow wander cannot pass for one. A jump
    in the last run counts as a step until a later run shows that it did not last. Less evidence is asked
    for at the `expected` runs, where something else is known to have changed.
    """
    values, std = (np.where(np.isfinite(given), given, np.nan) for given in (values, std))
    known = np.isfinite(values)
    warm = known & np.isfinite(temperature_k)
    thermal = 2 * warm.sum() > known.sum() and _separable(days[warm], temperature_k[warm])
    used = np.flatnonzero(warm if thermal else known)
    if used.size < LEAST_RUNS or np.ptp(days[used]) == 0:
        return Drift(days, temperature_k, _unwrapped(values, used, phase), np.full(days.size, np.nan))
    x = np.column_stack([days, temperature_k] if thermal else [days])
    sigma = _sigma(values, std)
    risk = np.where(np.isin(used[1:], list(expected)), _FALSE_ALARM_IF_EXPECTED, _FALSE_ALARM / used.size)
    starts, strays = _steps(x[used], _unwrapped(values, used, phase)[used], sigma[used], risk, phase)
    starts, used = used[starts], np.delete(used, strays)
    values = _unwrapped(values, used, phase)
    firsts, segment = np.unique(np.searchsorted(starts, used, side="right"), True, True)[1:]

    weight = sigma[used] ** -2
    columns = np.column_stack([x[used], values[used]])
    means = np.add.reduceat(columns * weight[:, None], firsts) / np.add.reduceat(weight, firsts)[:, None]
    centred = (columns - means[segment]) / sigma[used, None]
    inverse = np.linalg.pinv(centred[:, :-1])
    slopes = inverse @ centred[:, -1]
    residual = centred[:, -1] - centred[:, :-1] @ slopes
    freedom = used.size - firsts.size - slopes.size
    slope_std = np.linalg.norm(inverse, axis=1) * _inflation(residual, freedom, std[used])
    fitted = np.full(days.size, np.nan)
    fitted[used] = values[used] - residual * sigma[used]
    sizes = np.diff(means[:, -1] - means[:, :-1] @ slopes)
    steps = tuple(
        LastingChange(int(used[at]), float(size)) for at, size in zip(firsts[1:], sizes, strict=True)
    )
    drift = Drift(days, temperature_k, values, fitted, slopes[0], slope_std[0], steps=steps, freedom=freedom)
    return replace(drift, per_kelvin=slopes[1], per_kelvin_std=slope_std[1]) if thermal else drift


def recalibration_interval(drift: Drift, tolerance: float) -> Interval:
    """The time for which drift, wander and steps stay within a tolerance, at about 95 %.

    One step may be a single event, such as a repair. The others are taken to recur at random, as often as
    they have so far.
    """
    used = np.isfinite(drift.fitted)
    if not np.isfinite(drift.per_day_std):
        return Interval(None, f"at least {LEAST_RUNS} calibrations at different times are needed")
    days, residual = drift.days[used], (drift.values - drift.fitted)[used]
    k = drift.coverage_factor
    kelvins = None
    if abs(drift.per_kelvin) > k * drift.per_kelvin_std:
        steepest = abs(drift.per_kelvin) + k * drift.per_kelvin_std
        kelvins = float(min(tolerance / steepest, _REACH * np.ptp(drift.temperature_k[used])))
    # What the fit leaves is measured at each lag, since a random walk grows with it and noise does not.
    lags = 2 ** np.arange(int(np.log2(max(days.size / 2, 1))) + 1)
    apart = np.array([np.mean(days[lag:] - days[:-lag]) for lag in lags])
    wander = np.maximum.accumulate(
        [np.sqrt(np.mean((residual[lag:] - residual[:-lag]) ** 2)) for lag in lags]
    )
    if k * wander[0] >= tolerance:
        return Interval(None, "the scatter between runs already reaches the tolerance", kelvins)
    times = _REACH * np.ptp(days) * np.append(0, np.geomspace(1e-6, 1, 600))
    sizes = np.array(sorted((step.size for step in drift.steps), key=abs))
    span = float(np.ptp(days))
    # Small steps add up as a drift and a random walk do.
    small = sizes[:-1][np.abs(sizes[:-1]) <= tolerance]
    rate = max(abs(drift.per_day), abs(drift.per_day + small.sum() / span)) + k * drift.per_day_std
    change = rate * times + k * np.sqrt(np.interp(times, apart, wander) ** 2 + small @ small * times / span)
    longest = float(np.interp(tolerance, change, times))
    large = int((np.abs(sizes) > tolerance).sum())
    if large > 1 and (between := _STEP_RISK * span / (large - 1)) < longest:
        reason = f"{large} steps exceeded the tolerance, and this interval has a 5 % chance of another"
        return Interval(between, reason, kelvins)
    if large and span < longest:
        return Interval(span, "the length of the history, in which a jump exceeded the tolerance", kelvins)
    if change[-1] <= tolerance:
        return Interval(
            longest,
            f"{_REACH} times the length of the history, which is too short to support a longer interval",
            kelvins,
        )
    if small.size:
        return Interval(longest, "when drift, scatter and repeated steps reach the tolerance", kelvins)
    if abs(drift.per_day) > k * drift.per_day_std:
        return Interval(longest, "when drift and scatter reach the tolerance", kelvins)
    if longest < apart[0]:
        return Interval(None, "the runs are too few or too close together to show a rate", kelvins)
    return Interval(
        longest,
        "no steady drift was found; this allows for the largest drift that the scatter could hide",
        kelvins,
    )


def _separable(days: Array, temperature_k: Array) -> bool:
    """Whether temperature has moved, and not merely in step with time."""
    if days.size < _LEAST_FOR_TEMPERATURE or np.ptp(temperature_k) < _LEAST_WARMING_K or np.ptp(days) == 0:
        return False
    return bool(np.corrcoef(days, temperature_k)[0, 1] ** 2 < _MOST_COLLINEAR)


def _unwrapped(values: Array, used: Array, phase: bool) -> Array:
    """Only the runs in use settle the turn. The others take the one nearest to their neighbours."""
    if not phase or not used.size:
        return values
    guide = np.interp(np.arange(values.size), used, np.unwrap(values[used], period=360))
    return guide + wrap_deg(values - guide)


def _sigma(values: Array, std: Array) -> Array:
    """No run counts for more than the typical one, since the receiver's own scatter is common to all."""
    stated = std[np.isfinite(std)]
    rounding = _ROUNDING * np.nanmax(np.abs(values)) or 1.0
    return np.fmax(std, max(np.median(stated) if stated.size else 0, rounding))


def _inflation(residual: Array, freedom: int, std: Array) -> float:
    """Grows an uncertainty to match the scatter, and again where neighbouring runs err alike."""
    if freedom < 1:
        return np.nan
    squares = residual @ residual
    alike = np.clip(residual[1:] @ residual[:-1] / squares, 0, _MOST_AUTOCORRELATION) if squares else 0
    least = 1.0 if np.isfinite(std).any() else 0.0
    return float(np.sqrt(max(squares / freedom * (1 + alike) / (1 - alike), least)))


def _steps(x: Array, y: Array, sigma: Array, risk: Array, phase: bool) -> tuple[list[int], list[int]]:
    """The runs that begin a lasting change, and the lone wild ones."""
    if y.size < _LEAST_FOR_STEPS:
        return [], []
    scale = np.hypot(sigma[1:], sigma[:-1])
    jumps, slopes = _jumps(np.diff(x, axis=0) / scale[:, None], np.diff(y) / scale, risk)
    level = y - x @ slopes
    starts, strays = [], []
    for after in sorted(jump + 1 for jump in jumps):
        near = level[np.clip(np.arange(after - 3, after + 3), 0, y.size - 1)]
        # How far the runs on each side of the jump stand from the two beyond them.
        apart = np.array([near[2] - near[:2], near[3] - near[4:]])
        lone = np.abs(wrap_deg(apart) if phase else apart).min(axis=1)
        if lone.max() < abs(near[3] - near[2]) / 2:
            starts.append(after)
        else:
            strays.append(after - 1 + int(np.argmax(lone)))
    return starts, strays


def _jumps(x: Array, y: Array, risk: Array) -> tuple[list[int], Array]:
    """The outliers of a regression in standard deviations, and its slopes without them.

    Suspects are set aside one by one and the last to fail decides, so that one cannot hide another (as in
    Rosner's generalised ESD test).
    """
    rest, suspects = np.arange(y.size), []
    found = [], np.linalg.pinv(x) @ y
    for _ in range(min(y.size // 3, _MOST_JUMPS)):
        inverse = np.linalg.pinv(x[rest])
        residual = y[rest] - x[rest] @ (inverse @ y[rest])
        excess = residual**2 / np.maximum(1 - (x[rest] * inverse.T).sum(axis=1), _ROUNDING)
        worst = np.argmax(excess)
        suspects.append(int(rest[worst]))
        rest = np.delete(rest, worst)
        if (freedom := rest.size - x.shape[1]) < 2:
            break
        variance = max((residual @ residual - excess[worst]) / freedom, 1)
        critical = stdtrit(freedom, 1 - risk[suspects[-1]] / 2)
        # A few runs say little of their scatter, unless they bear out their stated uncertainties.
        if freedom >= min(_LARGEST_T) and variance < _BORNE_OUT_VARIANCE:
            critical = min(critical, _LARGEST_T[min(freedom, max(_LARGEST_T))])
        if excess[worst] > variance * critical**2:
            found = list(suspects), np.linalg.pinv(x[rest]) @ y[rest]
    return found
