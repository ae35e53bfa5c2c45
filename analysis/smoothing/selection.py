"""Choosing the curves for the real series of c: their features, detail and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Array
from .features import TAIL_COLUMNS, Features
from .noise import Neighbours, measure_neighbours
from .search import local_misfits, proposals
from .splines import COEFFICIENT_COST, Curve, Ladder, Regression

FEWEST_CHANNELS = 16
"""A cubic through fewer channels that share noise is hardly better known than they are."""

_MOST_FEATURES = 12
_LEAST_GAIN = 15.0
"""By this a feature must lower the cost. It pays for the search, which could choose among many places."""
_STIFFER_RUNGS = 4
"""A spline that chases a ripple or a step hides it. One with a quarter of the coefficients shows it."""
_SPARE_RUNGS = 2
"""The stated variance is that of a spline so much finer. This allows for detail too weak to choose."""
_MOST_SWEEPS = 20
_MOST_PASSES = 4
_SETTLED = 0.1
"""The noise is taken as known once a pass moves it by less than this share."""
_ROUGH_SIGMAS = 3.5
_MOST_KEPT = 0.5
"""A curve that keeps more of a channel's variance gains too little to be worth its assumptions."""
_VARIANCE_CHANNELS = 31
_OWN_VARIANCE_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Smoothed:
    """S real series at F channels, after smoothing."""

    values: Array
    """(S, F)"""
    kept: Array
    """(S, F) each value's variance over that stated for its channel. It is 1 where nothing changed."""
    features: Features
    sharing: float
    """The variance of a mean over many channels, over what independent ones of the stated variance give."""


@dataclass(frozen=True, eq=False)
class _Problem:
    ladder: Ladder
    series: Array
    """(S, F)"""
    variance: Array
    """(S, F)"""
    neighbours: Neighbours

    def regression(self, row: int, features: Features, columns: Array) -> Regression:
        weight = ~features.single / (self.variance[row] * self.neighbours.sharing)
        return Regression(self.ladder, self.series[row], weight, columns)

    def fit(self, rows: Sequence[int], features: Features) -> "_Fit":
        columns = features.columns(self.ladder.position)
        regressions = [self.regression(row, features, columns) for row in rows]
        curves = [regression.best(self.neighbours.sharing) for regression in regressions]
        return _Fit(self, list(rows), features, regressions, curves)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The best curves for some of a problem's series, with given features."""

    problem: _Problem
    rows: list[int]
    features: Features
    regressions: list[Regression]
    curves: list[Curve]
    doubt: Array | float = 0.0
    """(S, F) the variance that allows for a feature which is likely but not proven."""

    @property
    def cost(self) -> float:
        single = self.features.single.sum() / self.problem.neighbours.sharing
        # Tails go with every narrow misfit, proven or not, so their cost must not favour a step in its place.
        tails = TAIL_COLUMNS * len(self.features.resonant_runs)
        return sum(curve.cost + COEFFICIENT_COST * (single - tails) for curve in self.curves)

    @property
    def values(self) -> Array:
        return np.array([curve.values for curve in self.curves])

    @property
    def residuals(self) -> Array:
        """(S, F) in standard deviations, and zero in the single channels."""
        misses = self.problem.series[self.rows] - self.values
        return ~self.features.single * misses / np.sqrt(self.problem.variance[self.rows])

    @property
    def fitted_share(self) -> Array:
        """(S,) the share of the noise's variance that the curves have taken out of the residuals."""
        coefficients = np.array([curve.coefficients for curve in self.curves])
        share = coefficients * self.problem.neighbours.sharing / (~self.features.single).sum()
        return np.minimum(share, 0.9)

    @property
    def residual_variance(self) -> Array:
        """(S,) near 1 if the curves leave only the noise."""
        return (self.residuals**2).sum(axis=1) / (~self.features.single).sum() / (1 - self.fitted_share)

    def stiffer(self) -> "_Fit":
        pairs = zip(self.regressions, self.curves, strict=True)
        return replace(
            self, curves=[each.curve(max(curve.rung - _STIFFER_RUNGS, 0)) for each, curve in pairs]
        )


def smooth_series(position: Array, series: Array, variance: Array, element: Array, leeway: Array) -> Smoothed:
    """Fit curves to real series that have their features in common.

    Args:
        position: (F,) ascending from 0 to 1, with at least `FEWEST_CHANNELS`.
        series: (S, F).
        variance: (S, F) of their noise, all above zero.
        element: (S,) equal for the real and the imaginary part of one complex series.
        leeway: (S,) the factor, 1 or more, by which repeats show that the noise may exceed `variance`.

    Returns:
        The curves and their variance. Where none fits or none would help, the values stay as they are.
    """
    ladder, steady = Ladder(position), _steadied(variance)
    groups = [np.flatnonzero(element == number).tolist() for number in np.unique(element)]
    neighbours, scale, passes = Neighbours(), leeway, 0
    while True:
        fit = _select(_Problem(ladder, series, steady * scale[:, None], neighbours), groups)
        if fit is None:
            return Smoothed(series, np.ones_like(series), Features(np.ones(len(position), bool)), 1.0)
        seen = measure_neighbours(fit.residuals, ~fit.features.single, float(fit.fitted_share.mean()))
        seen_scale = np.clip(scale * fit.residual_variance, 1, leeway)
        change = np.append(seen_scale / scale, seen.sharing / neighbours.sharing)
        passes += 1
        if passes == _MOST_PASSES or np.abs(change - 1).max() < _SETTLED:
            return _result(fit, variance, neighbours.sharing * float(scale.max()))
        neighbours, scale = seen, seen_scale


def _steadied(variance: Array) -> Array:
    """A channel's variance is worked out from its own noisy c, and as a weight would pull the curve down."""
    usual = np.array([median_filter(row, _VARIANCE_CHANNELS, mode="nearest") for row in variance])
    return np.where(np.abs(np.log(variance / usual)) < np.log(_OWN_VARIANCE_RATIO), usual, variance)


def _select(problem: _Problem, groups: Sequence[Sequence[int]]) -> _Fit | None:
    """Find each element's features, and then leave out whatever still misses. None if too little is left."""
    features, fits, doubt = (
        Features(np.zeros(problem.series.shape[1], bool)),
        [],
        np.zeros_like(problem.series),
    )
    for rows in groups:
        fit, doubt[rows] = _with_features(problem.fit(rows, features))
        fits.append(fit)
        features = fit.features
    for _ in range(_MOST_SWEEPS):
        fits = [fit if fit.features is features else problem.fit(fit.rows, features) for fit in fits]
        found = [local_misfits(fit.residuals, ~features.single, problem.neighbours) for fit in fits]
        found = [(misfits, worst) for misfits, worst in found if misfits.any()]
        if not found:
            return _Fit(
                problem,
                [row for fit in fits for row in fit.rows],
                features,
                [regression for fit in fits for regression in fit.regressions],
                [curve for fit in fits for curve in fit.curves],
                doubt,
            )
        for misfits, worst in found:
            has_room = len(features) < _MOST_FEATURES
            features = features.with_resonance(misfits, worst) if has_room else features.with_single(misfits)
        if not _leaves_enough(features):
            break
    return None


def _leaves_enough(features: Features) -> bool:
    return bool((~features.single).sum() >= FEWEST_CHANNELS)


def _with_features(fit: _Fit) -> tuple[_Fit, Array]:
    """Add the feature that lowers the cost most, for as long as one clearly does.

    Also returns the variance (S, F) that allows for one more feature, if that is likely but not proven.
    """
    problem = fit.problem
    while True:
        trials = [
            problem.fit(fit.rows, features)
            for residuals in (fit.residuals, fit.stiffer().residuals)
            for features in proposals(fit.features, problem.ladder.position, residuals, problem.neighbours)
            if _leaves_enough(features)
        ]
        best = min([fit, *trials], key=lambda trial: trial.cost)
        clear = best if best.cost <= fit.cost - _LEAST_GAIN else _weak_step(fit, trials)
        if clear is None or len(fit.features) >= _MOST_FEATURES:
            other = np.where(
                best.features.single & ~fit.features.single, problem.series[fit.rows], best.values
            )
            return fit, (other - fit.values) ** 2
        fit = clear


def _weak_step(fit: _Fit, trials: Sequence[_Fit]) -> _Fit | None:
    """A trial whose step is proven, although the wide margin of single channels beside it costs too much."""
    for trial in trials:
        if len(trial.features.steps) > len(fit.features.steps):
            bare = fit.problem.fit(fit.rows, replace(trial.features, single=fit.features.single))
            if bare.cost <= fit.cost - _LEAST_GAIN:
                return trial
    return None


def _result(fit: _Fit, stated_variance: Array, sharing: float) -> Smoothed:
    problem, top = fit.problem, len(fit.problem.ladder) - 1
    pairs = zip(fit.regressions, fit.curves, strict=True)
    variance = np.array([each.variance(min(curve.rung + _SPARE_RUNGS, top)) for each, curve in pairs])
    rough = _rough_share(fit)[:, None]
    values = fit.values + rough * (problem.series - fit.values)
    kept = (rough * problem.variance + (1 - rough) * (variance + fit.doubt)) / stated_variance
    single = fit.features.single | (kept * stated_variance > _MOST_KEPT * problem.variance) | (kept >= 1)
    return Smoothed(
        np.where(single, problem.series, values), np.where(single, 1, kept), fit.features, sharing
    )


def _rough_share(fit: _Fit) -> Array:
    """(S,) the share of the residuals' variance that is beyond the noise, where that is clear.

    It is detail too fine for any curve and too even to be found in one place. The best estimate then keeps
    that share of each residual, and of each channel's variance.
    """
    variance = fit.residual_variance
    freedom = (~fit.features.single).sum() * (1 - fit.fitted_share)
    squared = Neighbours(fit.problem.neighbours.correlation**2)
    is_rough = variance > 1 + _ROUGH_SIGMAS * np.sqrt(2 * squared.sharing / freedom)
    return np.where(is_rough, 1 - 1 / np.maximum(variance, 1), 0)
