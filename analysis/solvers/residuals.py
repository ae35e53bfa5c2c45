"""What a model leaves unexplained, and how much of that noise, jitter and the influences account for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Array, pack, product, trace, unpack
from ..measurement.capture_table import Influence
from ..measurement.excess_scatter import overdispersion, small_sample_factor
from ..measurement.repeats import Pooled
from ..measurement.wishart import standardize, unit_changes, whitener
from .solvability import level_series, own_off

_MOST_JITTER = 0.05
"""As a share of a state's mean power. No scatter excuses a misfit beyond this."""
_SECOND_ORDER_SHARE = 1e-3
"""An error of 3 % has a second-order part with 0.03² of its variance, which points in other directions."""
_SQUARE_TAIL = 4
"""The square of an error passes 16 times its mean about as rarely as a normal error passes 4 u."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """A model of P parameters, linearized at its solution. The data are standardized, 4 S to a channel."""

    values: Array
    """(F, 4 S), NaN in a channel with no solution."""
    variance: Array
    """(F, 4 S): 1 from noise, plus what the repeats show."""
    white: Array
    """(F, S, 2, 2): the whitener of each state."""
    n: Array
    """(F, S), zero for a state that the model leaves out."""
    design: Array
    """(F, 4 S, P): how the data follow the parameters."""
    jacobian: Array
    """(F, P, 4 S): how the parameters follow the data."""
    shifts: Array
    """(F, 4 S, K): what one standard uncertainty of each influence does to the data."""

    def select(self, channels: Array) -> "Residuals":
        """The same for some of the channels."""
        return Residuals(*(getattr(self, item.name)[channels] for item in fields(self)))

    def model(self, mean: Array) -> Array:
        """The model's J' (F, S, 2, 2), given the measured one. Every channel must have a solution."""
        values = self.values.reshape(*self.n.shape, 4)
        return mean - np.einsum("fsk,kfsab->fsab", values, unit_changes(self.white, self.n))

    def standardized(self, changes: Array) -> Array:
        """K changes of J' (K, F, S, 2, 2) as changes of the data (F, 4 S, K)."""
        data = standardize(self.white, self.n, changes)
        return np.moveaxis(data.reshape(len(changes), *self.values.shape), 0, -1)

    def unabsorbed(self, shifts: Array) -> Array:
        """The part of changes of the data (F, 4 S, K) that stays in the residuals."""
        return np.nan_to_num(shifts - self.design @ (self.jacobian @ shifts))

    def allowing(self, shifts: Array) -> "Residuals":
        """The same with further influences, as changes of the data (F, 4 S, K)."""
        return replace(self, shifts=np.concatenate([self.shifts, shifts], axis=-1))

    def chi2(self, noise_scale: float = 1.0) -> Array:
        """(F,) the residuals against noise of this size, the repeats' scatter and the influences together."""
        residual = np.nan_to_num(self.values / noise_scale)
        if not self.shifts.size:
            return (residual**2 / self.variance).sum(axis=1)
        unabsorbed = self.unabsorbed(self.shifts / noise_scale)
        variance = self.variance + _SECOND_ORDER_SHARE * (unabsorbed**2).sum(axis=(1, 2))[:, None]
        if unabsorbed.shape[2] < unabsorbed.shape[1]:
            return _chi2_of_few_shifts(
                residual / np.sqrt(variance), unabsorbed / np.sqrt(variance)[..., None]
            )
        covariance = unabsorbed @ unabsorbed.swapaxes(1, 2) + variance[:, None] * np.eye(residual.shape[1])
        return (residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(axis=1)


def _chi2_of_few_shifts(residual: Array, shifts: Array) -> Array:
    """`Residuals.chi2` for unit variances. Fitting the K shifts (F, D, K) avoids a matrix of D × D."""
    normal = shifts.swapaxes(1, 2) @ shifts + np.eye(shifts.shape[2])
    sizes = np.linalg.solve(normal, shifts.swapaxes(1, 2) @ residual[..., None])
    return ((residual - (shifts @ sizes)[..., 0]) ** 2).sum(axis=1) + (sizes**2).sum(axis=(1, 2))


def residual_variance(pooled: Pooled, white: Array) -> Array:
    """(F, 4 S) the variance of the data that `white` (F, S, 2, 2) standardizes."""
    variance = np.ones((len(pooled.n), 4 * len(pooled.names)))
    rounds = len(pooled.deviations)
    if rounds == 1:
        return variance
    deviations = standardize(white, pooled.n, pooled.deviations).reshape(-1, *variance.shape)
    noise = np.repeat(pooled.n > 0, 4, axis=1)[:, None] * np.eye(variance.shape[1])
    excess = (overdispersion(deviations, noise) - 1).reshape(*pooled.n.shape, 4)
    # An unsteady state excuses only itself. Jitter that most states show excuses them all.
    worst = excess.max(axis=-1)
    worst = np.maximum(worst, np.median(worst, axis=1, keepdims=True))
    excused = np.minimum(worst * small_sample_factor(rounds - 1), _MOST_JITTER**2 * pooled.n)
    return variance + np.repeat(excused, 4, axis=1)


def second_order(pooled: Pooled, influences: Sequence[Influence]) -> list[Array]:
    """For each connection, the change of J (F, S, 2, 2) that the influences' linear shifts leave out.

    A wave that is turned by ε puts ε² of its power into the orthogonal polarization. Only noise is there
    otherwise, so a long run or a strong injection shows it.
    """
    if not any(influence.shift for influence in influences):
        return []
    shifts = np.array([pooled.shift(influence) for influence in influences])
    power = trace(pooled.injected)
    orthogonal = power[..., None, None] * np.eye(2) - pooled.injected
    groups = np.array([own or name for own, name in zip(pooled.connections, pooled.names, strict=True)])
    changes = []
    for group in dict.fromkeys(groups[~pooled.is_off]):
        state = int(np.argmax(power.max(axis=0) * (groups == group)))
        off = own_off(pooled, state)
        shift = shifts[:, :, state] - (0 if off is None else shifts[:, :, off])
        turned = trace(
            product(product(orthogonal[:, state], shift), product(pooled.injected[:, state], shift))
        )
        square = turned.sum(axis=0) / np.where(power[:, state] > 0, power[:, state], np.inf) ** 4
        changes.append(_SQUARE_TAIL * (square[:, None] * (groups == group))[..., None, None] * orthogonal)
    return changes


def level_residuals(pooled: Pooled, influences: Sequence[Influence]) -> Residuals:
    """From a straight line through step a's levels, for injections that do not determine c."""
    n = pooled.n * np.isin(np.arange(len(pooled.names)), level_series(pooled))
    white, power = whitener(pooled.mean, pooled.power), trace(pooled.incident)
    full_scale = np.maximum(np.abs(power).max(axis=1, keepdims=True), np.finfo(float).tiny)

    def standardized(change: Array) -> Array:
        return standardize(white, n, change).reshape(len(n), -1)

    size = np.sqrt(np.abs(pooled.power[..., :, None] * pooled.power[..., None, :]))
    units = [size * unit for unit in unpack(np.eye(4))]
    slopes = [(power / full_scale)[..., None, None] * unit for unit in units]
    design = np.stack([standardized(change) for change in (*slopes, *units)], axis=-1)
    jacobian, data = np.linalg.pinv(design), standardized(pooled.mean)[..., None]
    line = jacobian @ data
    slope = unpack(line[:, None, :4, 0] * pack(size * (1 + 1j)))
    shifts = np.zeros((*design.shape[:2], len(influences)))
    for index, influence in enumerate(influences):
        shifts[..., index] = standardized(
            slope * (trace(pooled.shift(influence)) / full_scale)[..., None, None]
        )
    values = (data - design @ line)[..., 0]
    return Residuals(values, residual_variance(pooled, white), white, n, design, jacobian, shifts)
