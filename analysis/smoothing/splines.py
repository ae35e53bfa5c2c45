"""Weighted least squares for a spline plus a few other columns, and the choice of the spline's detail."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..arrays import Array

COEFFICIENT_COST = 2.0
"""Akaike's criterion: a coefficient lowers the expected error only if it lowers χ² by more than this."""

_FEWEST_CHANNELS_PER_COEFFICIENT = 4
_MOST_INTERVALS = 2048
_PATIENCE = 4
"""Once a curve fits, so many finer ones are tried. The last has about four times the coefficients."""
_FITS_SIGMAS = 3
_RIDGE = 1e-11
"""Lets a spline be solved where hardly any channel has weight."""
_LEAST_NEW_SHARE = 1e-8
"""A column with less of its power outside the spline's reach adds only rounding."""


class Spline:
    """The B-splines of one degree at ascending positions (F,), with equally many positions in each interval.

    Such knots follow an uneven grid, and leave no interval empty in a gap.
    """

    def __init__(self, position: Array, degree: int, intervals: int) -> None:
        knots = np.pad(np.quantile(position, np.linspace(0, 1, intervals + 1)), degree, "edge")
        self.degree, self.size = degree, degree + intervals
        self.design = BSpline.design_matrix(position, knots, degree)
        self._transposed = self.design.T
        self._values = self.design.data.reshape(-1, degree + 1).T.copy()
        self._first = self.design.indices[:: degree + 1].astype(np.intp)
        self._pairs = list(combinations_with_replacement(range(degree + 1), 2))

    def factor(self, weight: Array) -> Array:
        """The Cholesky factor of BᵀWB, in LAPACK's lower band form."""
        band, weighted = np.zeros((self.degree + 1, self.size)), self._values * weight
        for i, k in self._pairs:
            band[k - i] += np.bincount(self._first + i, weighted[i] * self._values[k], self.size)
        band[0] = np.where(band[0] > 0, band[0] * (1 + _RIDGE), weight.max())
        return cholesky_banded(band, lower=True, check_finite=False)

    def project(self, weighted: Array) -> Array:
        """Bᵀ times columns (F, K)."""
        return self._transposed @ weighted

    def variance(self, factor: Array) -> Array:
        """(F,) the diagonal of B (BᵀWB)⁻¹ Bᵀ."""
        inverse = cho_solve_banded((factor, True), np.eye(self.size))
        terms = (
            (1 if i == k else 2)
            * self._values[i]
            * self._values[k]
            * inverse[self._first + i, self._first + k]
            for i, k in self._pairs
        )
        return sum(terms, np.zeros(len(self._first)))


class Ladder:
    """Splines on one set of positions: a line, a parabola, and cubics of ever more intervals."""

    def __init__(self, position: Array) -> None:
        most = min(len(position) // _FEWEST_CHANNELS_PER_COEFFICIENT - 3, _MOST_INTERVALS)
        intervals = np.unique(np.rint(np.sqrt(2) ** np.arange(2 * np.log2(_MOST_INTERVALS) + 1)).astype(int))
        self._shapes = [(1, 1), (2, 1), *((3, int(count)) for count in intervals if count <= max(most, 1))]
        self.position = position
        self._built: dict[int, Spline] = {}

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, rung: int) -> Spline:
        if rung not in self._built:
            self._built[rung] = Spline(self.position, *self._shapes[rung])
        return self._built[rung]


@dataclass(frozen=True, eq=False)
class Curve:
    """One series, fitted at one rung of a ladder."""

    rung: int
    values: Array
    """(F,)"""
    coefficients: int
    chi2: float

    @property
    def cost(self) -> float:
        return self.chi2 + COEFFICIENT_COST * self.coefficients


class Regression:
    """Fits of one series (F,) by any spline of a ladder, together with `columns` (F, E).

    `weight` (F,) is zero for a channel that is left out. Otherwise it is the reciprocal of the variance that
    independent channels would need, to give a mean over many of them the noise that it really has.
    """

    def __init__(self, ladder: Ladder, series: Array, weight: Array, columns: Array) -> None:
        size = np.sqrt(weight @ columns**2)
        self._ladder, self._series, self._weight = ladder, series, weight
        self._columns = columns[:, size > 0] / size[size > 0]
        self._weighted = np.column_stack([self._columns, series]) * weight[:, None]
        self._gram = self._columns.T @ self._weighted

    def best(self, sharing: float) -> Curve:
        """The curve of least cost. `sharing` is the factor by which the weights allow for shared noise."""
        freedom = np.count_nonzero(self._weight) / sharing
        best = self.curve(0)
        for rung in range(1, len(self._ladder)):
            if rung > best.rung + _PATIENCE and best.chi2 < freedom + _FITS_SIGMAS * np.sqrt(2 * freedom):
                break
            best = min(best, self.curve(rung), key=lambda curve: curve.cost)
        return best

    def curve(self, rung: int) -> Curve:
        spline = self._ladder[rung]
        _, alone, root, left = self._eliminate(spline)
        amplitudes = root @ (root.T @ left)
        values = spline.design @ (alone[:, -1] - alone[:, :-1] @ amplitudes) + self._columns @ amplitudes
        chi2 = float(self._weight @ (self._series - values) ** 2)
        return Curve(rung, values, spline.size + root.shape[1], chi2)

    def variance(self, rung: int) -> Array:
        """(F,) what noise gives the curve at that rung."""
        spline = self._ladder[rung]
        factor, alone, root, _ = self._eliminate(spline)
        beyond = (self._columns - spline.design @ alone[:, :-1]) @ root
        return spline.variance(factor) + (beyond**2).sum(axis=1)

    def _eliminate(self, spline: Spline) -> tuple[Array, Array, Array, Array]:
        """Take the banded spline out of the normal equations, which leaves a small system for the columns.

        Returns the spline's factor, its coefficients for each column and for the series (M, E + 1), a root
        (E, R) of the small system's inverse, and that system's right side (E,).
        """
        factor, projected = spline.factor(self._weight), spline.project(self._weighted)
        alone = cho_solve_banded((factor, True), projected, check_finite=False)
        left = self._gram - projected[:, :-1].T @ alone
        shares, directions = np.linalg.eigh(left[:, :-1])
        is_new = shares > _LEAST_NEW_SHARE
        return factor, alone, directions[:, is_new] / np.sqrt(shares[is_new]), left[:, -1]
