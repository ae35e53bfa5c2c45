"""Steps a and b together: c and N from any injections that determine them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain

import numpy as np
from scipy.special import chdtrc

from ..arrays import Array, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import chi2_median, small_sample_factor
from ..measurement.repeats import Pooled, pool
from ..measurement.wishart import standardize, whitener, without_tone_noise
from ..solution.calibration import (
    PARAMETER_COUNT,
    Calibration,
    from_parameters,
)
from ..solution.methods import FIT
from .compression import Compression, budgeted, check_compression, estimate_compression, is_fault, untested
from .connections import contrasts, reduce_to_matched
from .fisher_scoring import Estimate, maximize
from .linearity import check_levels
from .propagation import assemble, propagate_rounds
from .residuals import Residuals, level_residuals, residual_variance, second_order
from .self_checks import LOST_IN_NOISE, check_drift, check_precision, check_steady_interference
from .solvability import NEEDED_DIRECTIONS, directions, known_states, missing_injections, weakest

_POOR_FIT_PROBABILITY = 1e-6
"""The false-alarm rate of the χ² test, for each channel."""
_AUDIBLE_CHI2 = 50
"""Noise alone separates two states by this χ², of four degrees of freedom, with a probability of 4e-10."""
_LEAST_RESIDUAL_SCALE = 1e-7
"""Keeps χ² finite on a computed table, whose only errors are from rounding."""
_FREE_PARAMETERS = PARAMETER_COUNT - 1
"""J' cannot show the phase that all of c shares."""
_BATCH_CHANNELS = 512
"""Batches that stay in the processor's cache run about twice as fast as one long one."""

_NOT_CONVERGED = ChannelFlag(FlagKind.POOR_FIT, "no c and N explain these states; check their injections")
_STATES_DISAGREE = ChannelFlag(
    FlagKind.POOR_FIT,
    "the states disagree by more than noise and the declared uncertainties allow; look for "
    "interference, a wrong fixture, a stuck switch or compression",
)


def solve_fit(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """Find the maximum-likelihood c and N from every state whose injection is known.

    The model is J' = c J c^H + N, Tyler's [44], with complex Wishart noise. It takes the place of his steps a
    and b [44–52]. A state is measured against the off state of its own `connection`, where there is one.

    Args:
        table: The measured J' of each state, with the injected J where that is known.
        influences: The quantities that make the injections uncertain. Each becomes a line of the budget.
            With `linearity` among them, so does the compression that the states cannot rule out.

    Returns:
        c and N at the table's frequencies, with their uncertainty and flags. c11 is real and positive, or c21
        where noise hides c11.

    Raises:
        InputError: If no channel has enough injections. The message names those to add.
    """
    pooled = pool(known_states(table), known_only=True)
    determined, audible = _determined(pooled), _audible(pooled)
    fitted = determined & audible
    weights = contrasts(pooled)
    estimate = _maximize_where(fitted, pooled, weights)
    freedom = 4 * (pooled.n > 0).sum(axis=1) - 4 * weights.any(axis=1).sum(axis=1) - _FREE_PARAMETERS
    residual_scale = _residual_scale(estimate, freedom) if not pooled.n_is_known and fitted.any() else 1.0
    residuals = _residuals(estimate, pooled, influences)
    compression = estimate_compression(pooled, residuals, estimate.converged)
    losses = budgeted(compression, pooled, influences)
    loss_shifts = -residuals.standardized(
        np.reshape([change for _, change in losses], (-1, *pooled.mean.shape))
    )
    calibration, round_deviations = _with_uncertainty(
        table.frequency_hz,
        estimate,
        pooled,
        residual_scale,
        [*influences, *(part for part, _ in losses)],
        residuals.shifts[..., : len(influences)],
        loss_shifts,
    )

    calibration = calibration.without(LOST_IN_NOISE, determined & ~audible)
    calibration = _without_undetermined(calibration, pooled, ~determined)
    calibration = check_precision(calibration)
    calibration = calibration.without(_NOT_CONVERGED, calibration.solved & ~estimate.converged)
    calibration = check_compression(calibration, compression, influences)
    chi2 = (residuals.allowing(loss_shifts) if compression.is_found else residuals).chi2() / residual_scale**2
    calibration = _check_fit(calibration, chi2, freedom, is_explained=is_fault(compression, influences))
    if not pooled.n_is_known:
        calibration = calibration.noted(
            "With neither n nor repeats, the uncertainty comes from the fit's residuals."
        )
    calibration = check_levels(calibration, pooled, influences, is_explained=compression.is_found)
    calibration = check_drift(calibration, round_deviations)
    return check_steady_interference(calibration)


def find_compression(table: CaptureTable, influences: Sequence[Influence]) -> Compression:
    """What all of a table's known states show of compression, for a method that uses only some of them."""
    pooled = pool(known_states(table), known_only=True)
    if not pooled.n_is_known:
        return untested(pooled)
    audible = _audible(pooled)
    fitted = audible & (directions(pooled.injected, pooled.n > 0) >= NEEDED_DIRECTIONS)
    if not fitted.any():
        return estimate_compression(pooled, level_residuals(pooled, influences), audible)
    estimate = _maximize_where(fitted, pooled, contrasts(pooled))
    return estimate_compression(pooled, _residuals(estimate, pooled, influences), estimate.converged)


def _residuals(estimate: Estimate, pooled: Pooled, influences: Sequence[Influence]) -> Residuals:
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
    jacobian = estimate.jacobian * residual_scale
    from_noise, shifts = _noise_jacobian(jacobian, estimate, pooled), estimate.jacobian @ data_shifts
    covariance = from_noise @ from_noise.swapaxes(1, 2) + shifts @ shifts.swapaxes(1, 2)
    reduction = reduce_to_matched(estimate.parameters, covariance)
    matrix = reduction.matrix
    shifts = np.concatenate([shifts, estimate.jacobian @ loss_shifts], axis=-1)
    round_deviations = propagate_rounds(pooled, estimate.white, matrix @ jacobian)
    calibration = assemble(
        FIT,
        frequency_hz,
        pooled,
        (matrix @ estimate.parameters[..., None])[..., 0],
        matrix @ from_noise,
        round_deviations,
        list(zip(influences, np.moveaxis(matrix @ shifts, -1, 0), strict=True)),
    )
    scatter = calibration.scatter_covariance + reduction.unexplained
    return replace(calibration, scatter_covariance=scatter), round_deviations


def _determined(pooled: Pooled) -> Array:
    """(F,) whether the injections determine c and N. It is an error if they do so nowhere."""
    present = pooled.n > 0
    determined = directions(pooled.injected, present) >= NEEDED_DIRECTIONS
    if not determined.any():
        fullest = np.argmax(present.sum(axis=1))
        missing = missing_injections(pooled.injected[fullest, present[fullest]])
        raise InputError(f"These injections do not determine c. Missing: {'; '.join(missing)}.")
    return determined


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
    solved = calibration.solved
    improbable = chdtrc(np.maximum(freedom, 1), chi2) < _POOR_FIT_PROBABILITY
    calibration = replace(calibration, reduced_chi2=np.where(solved, chi2 / freedom, np.nan))
    return calibration if is_explained else calibration.flagged(_STATES_DISAGREE, solved & improbable)


def _audible(pooled: Pooled) -> Array:
    """(F,) whether any injection stands clear of the noise."""
    base = np.arange(len(pooled.n)), weakest(pooled.injected, pooled.n > 0)
    off, n_off = pooled.mean[base][:, None], pooled.n[base][:, None]
    n = pooled.n * n_off / np.maximum(pooled.n + n_off, np.finfo(float).tiny)
    change = standardize(whitener(off, pooled.power), n, pooled.mean - off)
    return (change**2).sum(axis=-1).max(axis=1) > (_AUDIBLE_CHI2 if pooled.n_is_known else 0)


def _maximize_where(where: Array, pooled: Pooled, weights: Array) -> Estimate:
    """The estimate over all channels, NaN in those that are not fitted."""
    (count, size), parameters = pooled.n.shape, PARAMETER_COUNT + 4 * weights.shape[-1]
    whole = Estimate(
        parameters=np.full((count, parameters), np.nan),
        white=np.full((count, size, 2, 2), np.nan, complex),
        design=np.full((count, 4 * size, parameters), np.nan),
        jacobian=np.full((count, parameters, 4 * size), np.nan),
        residual=np.full((count, 4 * size), np.nan),
        converged=np.zeros(count, bool),
    )
    channels, incident = np.flatnonzero(where), pooled.incident
    for start in range(0, channels.size, _BATCH_CHANNELS):
        batch = channels[start : start + _BATCH_CHANNELS]
        part = maximize(pooled.mean[batch], pooled.n[batch], incident[batch], weights[batch])
        for item in fields(Estimate):
            getattr(whole, item.name)[batch] = getattr(part, item.name)
    return whole


def _residual_scale(estimate: Estimate, freedom: Array) -> float:
    """The size of the noise as the residuals show it, for a table that has neither n nor repeats."""
    fitted = np.isfinite(estimate.residual).all(axis=1)
    variance = np.median((estimate.residual[fitted] ** 2).sum(axis=1) / chi2_median(freedom[fitted]))
    return max(float(np.sqrt(variance * small_sample_factor(freedom[fitted].sum()))), _LEAST_RESIDUAL_SCALE)


def _without_undetermined(calibration: Calibration, pooled: Pooled, where: Array) -> Calibration:
    present = pooled.n > 0
    for pattern in np.unique(present[where], axis=0):
        channels = where & (present == pattern).all(axis=1)
        missing = missing_injections(pooled.injected[np.argmax(channels), pattern])
        calibration = calibration.without(
            ChannelFlag(FlagKind.MISSING_DATA, f"this channel lacks {'; '.join(missing)}"), channels
        )
    return calibration
