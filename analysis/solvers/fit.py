"""Steps a and b together: c and N from any injections that determine them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.special import chdtrc

from ..arrays import Array, transform
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import chi2_median, small_sample_factor
from ..measurement.repeats import Pooled
from ..measurement.wishart import standardize, without_tone_noise
from ..solution.calibration import PARAMETER_COUNT, Calibration, from_parameters
from ..solution.methods import FIT
from .compression import Compression, budgeted, check_compression, estimate_compression, is_fault, untested
from .connections import contrasts, reduce_to_matched
from .estimation import (
    Fitted,
    fit_states,
    is_audible,
    maximize_where,
    pool_known,
    without_levels,
    without_unfitted,
)
from .fisher_scoring import Estimate
from .free_levels import influences_at_levels, with_levels, without_level_changes
from .linearity import check_levels
from .neglected_noise import beyond_noise, noise_shifts, with_neglected_noise
from .propagation import assemble, propagate_rounds
from .residuals import Residuals, level_residuals, residual_variance, second_order
from .self_checks import check_drift, check_precision, check_steady_interference
from .solvability import NEEDED_DIRECTIONS, directions

FIT_SETTINGS = "fit"
"""The key of a calibration's `source` that says how a fit departed from known levels and an unknown N."""

_POOR_FIT_PROBABILITY = 1e-6
"""The false-alarm rate of the χ² test, for each channel."""
_LEAST_RESIDUAL_SCALE = 1e-7
"""Keeps χ² finite on a computed table, whose only errors are from rounding."""

_NOT_CONVERGED = ChannelFlag(FlagKind.POOR_FIT, "no c and N explain these states; check their injections")
_STATES_DISAGREE = ChannelFlag(
    FlagKind.POOR_FIT,
    "the states disagree by more than noise and the declared uncertainties allow; look for "
    "interference, a wrong fixture, a stuck switch or compression",
)


def solve_fit(
    table: CaptureTable,
    influences: Sequence[Influence] = (),
    *,
    free_levels: bool = False,
    no_noise: bool = False,
) -> Calibration:
    """Find the maximum-likelihood c and N from every state whose injection is known.

    The model is J' = c J c^H + N, Tyler's [44], with complex Wishart noise. It takes the place of his steps a
    and b [44–52]. A state is measured against the off state of its own `connection`, where there is one.

    Args:
        table: The measured J' of each state, with the injected J where that is known.
        influences: The quantities that make the injections uncertain. Each becomes a line of the budget.
            With `linearity` among them, so does the compression that the states cannot rule out.
        free_levels: Take only each injection's polarization as known, and fit its level in each channel. The
            levels keep their stated sum. This needs an off state, or `no_noise`.
        no_noise: Take N as zero, as for strong tones. No off state is needed, and none is used. What the
            states show of N is in the budget.

    Returns:
        c and N at the table's frequencies, with their uncertainty and flags. c11 is real and positive, or c21
        where noise hides c11.

    Raises:
        InputError: If no channel has enough injections. The message names those to add.
    """
    fitted = fit_states(pool_known(table, no_noise=no_noise), free_levels=free_levels, no_noise=no_noise)
    pooled, estimate, freedom = fitted.pooled, fitted.estimate, fitted.freedom
    sum_std = None
    if free_levels:
        influences = influences_at_levels(influences, pooled, fitted.levels)
        pooled, sum_std = without_level_changes(
            pooled, from_parameters(estimate.parameters)[0], estimate.white
        )
    residuals = fit_residuals(estimate, pooled, influences)
    residual_scale = noise_scale(fitted, residuals)
    neglected = None if fitted.floor is None else noise_shifts(residuals, fitted.floor)
    if neglected is not None:
        residuals = residuals.allowing(neglected)
        freedom = np.where(freedom > beyond_noise(residuals, neglected)[1], freedom, 0)
    compression = estimate_compression(pooled, residuals, estimate.converged)
    losses = budgeted(compression, pooled, influences)
    loss_shifts = -residuals.standardized(
        np.reshape([change for _, change in losses], (-1, *pooled.mean.shape))
    )
    calibration, round_deviations = _with_uncertainty(
        table.frequency_hz,
        without_levels(fitted),
        pooled,
        residual_scale,
        [*influences, *(part for part, _ in losses)],
        residuals.shifts[..., : len(influences)],
        loss_shifts,
    )

    two_visits = table.by_hand and len(round_deviations) == 2
    calibration = check_precision(without_unfitted(calibration, fitted), two_visits=two_visits)
    calibration = calibration.without(_NOT_CONVERGED, calibration.solved & ~estimate.converged)
    calibration = check_compression(calibration, compression, influences, free_levels=free_levels)
    chi2 = (residuals.allowing(loss_shifts) if compression.is_found else residuals).chi2(residual_scale)
    calibration = _check_fit(calibration, chi2, freedom, is_explained=is_fault(compression, influences))
    if not pooled.n_is_known and np.isfinite(residual_scale):
        calibration = calibration.noted(
            "With neither n nor repeats, the uncertainty comes from the fit's residuals."
        )
    if sum_std is not None:
        calibration = with_levels(calibration, fitted.stated, fitted.levels, sum_std)
    else:
        calibration = check_levels(calibration, pooled, influences, is_explained=compression.is_found)
    if fitted.floor is not None and neglected is not None:
        calibration = with_neglected_noise(calibration, pooled, fitted.floor, estimate.jacobian @ neglected)
    if free_levels or no_noise:
        settings = {"free_levels": free_levels, "no_noise": no_noise}
        calibration = replace(calibration, source={FIT_SETTINGS: settings})
    calibration = check_drift(calibration, round_deviations)
    return check_steady_interference(calibration)


def find_compression(table: CaptureTable, influences: Sequence[Influence]) -> Compression:
    """What all of a table's known states show of compression, for a method that uses only some of them."""
    pooled = pool_known(table)
    if not pooled.n_is_known:
        return untested(pooled)
    audible = is_audible(pooled)
    fitted = audible & (directions(pooled.injected, pooled.n > 0) >= NEEDED_DIRECTIONS)
    if not fitted.any():
        return estimate_compression(pooled, level_residuals(pooled, influences), audible)
    estimate = maximize_where(fitted, pooled, contrasts(pooled))
    return estimate_compression(pooled, fit_residuals(estimate, pooled, influences), estimate.converged)


def fit_residuals(estimate: Estimate, pooled: Pooled, influences: Sequence[Influence]) -> Residuals:
    """Its first shifts are those of `influences`, and the rest their second-order parts."""
    changes = chain(map(pooled.shift, influences), second := second_order(pooled, influences))
    shifts = np.zeros((*estimate.residual.shape, len(influences) + len(second)))
    for index, change in enumerate(changes):
        shifts[..., index] = _data_shift(estimate, pooled, change)
    variance = residual_variance(pooled, estimate.white)
    return Residuals(
        estimate.residual, variance, estimate.white, pooled.n, estimate.design, estimate.jacobian, shifts
    )


def _with_uncertainty(
    frequency_hz: Array,
    estimate: Estimate,
    pooled: Pooled,
    residual_scale: float,
    influences: Sequence[Influence],
    data_shifts: Array,
    loss_shifts: Array,
) -> tuple[Calibration, Array]:
    """The calibration, and how far each of K rounds moves its parameters (K, F, 12).

    `influences` names the columns of `data_shifts` and then of `loss_shifts`. The latter, from compression,
    add to the uncertainty but have no say in the value.
    """
    # Each of these arrays takes 100 MB for 65,536 channels, so none is copied or kept without need.
    jacobian = estimate.jacobian if residual_scale == 1 else estimate.jacobian * residual_scale
    from_noise, shifts = _noise_jacobian(jacobian, estimate, pooled), estimate.jacobian @ data_shifts
    covariance = from_noise @ from_noise.swapaxes(1, 2) + shifts @ shifts.swapaxes(1, 2)
    reduction = reduce_to_matched(estimate.parameters, covariance)
    del covariance
    matrix = reduction.matrix
    shifts = np.concatenate([shifts, estimate.jacobian @ loss_shifts], axis=-1)
    round_deviations = propagate_rounds(pooled, estimate.white, matrix @ jacobian)
    parameters = (matrix @ estimate.parameters[..., None])[..., 0]
    systematics = list(zip(influences, np.moveaxis(matrix @ shifts, -1, 0), strict=True))
    if matrix.shape[-1] > PARAMETER_COUNT:  # or else it is the identity
        from_noise = matrix @ from_noise
    calibration = assemble(FIT, frequency_hz, pooled, parameters, from_noise, round_deviations, systematics)
    np.add(calibration.scatter_covariance, reduction.unexplained, out=calibration.scatter_covariance)
    return calibration, round_deviations


def _data_shift(estimate: Estimate, pooled: Pooled, change: Array) -> Array:
    """(F, 4 S): the change of the standardized data that stands for a change of J (F, S, 2, 2)."""
    c = from_parameters(estimate.parameters)[0][:, None]
    # The truth injects J + δJ. A solver that knew would see c δJ c^H less than it does.
    return -standardize(estimate.white, pooled.n, transform(c, change)).reshape(len(c), -1)


def _noise_jacobian(jacobian: Array, estimate: Estimate, pooled: Pooled) -> Array:
    """The Jacobian that gives the covariance from noise, to which a steady tone's own power adds nothing."""
    if not pooled.is_tone.any():
        return jacobian
    c = from_parameters(estimate.parameters)[0][:, None]
    tones = transform(c, pooled.injected) * pooled.is_tone[:, None, None]
    return without_tone_noise(jacobian, estimate.white, tones)


def _check_fit(calibration: Calibration, chi2: Array, freedom: Array, *, is_explained: bool) -> Calibration:
    """Record the goodness of fit, and flag a misfit that neither chance nor a known fault explains."""
    tested = calibration.solved & (freedom > 0)
    if calibration.solved.any() and not tested.any():
        return calibration
    improbable = chdtrc(np.maximum(freedom, 1), chi2) < _POOR_FIT_PROBABILITY
    calibration = replace(calibration, reduced_chi2=np.where(tested, chi2 / np.maximum(freedom, 1), np.nan))
    return calibration if is_explained else calibration.flagged(_STATES_DISAGREE, tested & improbable)


def noise_scale(fitted: Fitted, residuals: Residuals) -> float:
    """The size of the noise in the standardized data.

    It is 1, unless the table has neither n nor repeats. Then it is what the residuals show, and NaN if
    the fit leaves none.
    """
    values, freedom = residuals.values, fitted.freedom
    usable = np.isfinite(values).all(axis=1)
    if fitted.stated.n_is_known or not usable.any():
        return 1.0
    if fitted.floor is not None:
        values, cost = beyond_noise(residuals, noise_shifts(residuals, fitted.floor))
        freedom = freedom - cost
    if not (usable := usable & (freedom > 0)).any():
        return np.nan
    variance = np.median((values[usable] ** 2).sum(axis=1) / chi2_median(freedom[usable]))
    return max(float(np.sqrt(variance * small_sample_factor(freedom[usable].sum()))), _LEAST_RESIDUAL_SCALE)
