"""Steps a and b together: c and N from any injections that determine them."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
from scipy.special import chdtrc

from ..arrays import Array, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import chi2_median, overdispersion, small_sample_factor
from ..measurement.repeats import Pooled, pool
from ..measurement.wishart import standardize, whitener, without_tone_noise
from ..solution.calibration import Calibration, from_parameters
from ..solution.methods import FIT
from .fisher_scoring import Estimate, maximize
from .flags import WEAK, check_drift, check_levels, check_precision, check_steady_interference
from .propagation import assemble, round_pulls
from .solvability import directions, known_states, missing_injections, weakest

_POOR_FIT_PROBABILITY = 1e-6
_MOST_JITTER = 0.05  # of a state's mean power; no scatter excuses a misfit beyond this


def solve_fit(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """The maximum-likelihood c and N from every state whose injection is known.

    Raises `InputError`, naming the injection to add, if no channel has enough of them.
    """
    pooled = pool(known_states(table), known_only=True)
    determined = directions(pooled.injected, pooled.n > 0) >= 3
    if not determined.any():
        fullest = np.argmax((pooled.n > 0).sum(axis=1))
        missing = missing_injections(pooled.injected[fullest, pooled.n[fullest] > 0])
        raise InputError(f"These injections do not determine c. Missing: {'; '.join(missing)}.")
    audible = _audible(pooled)
    fitted = determined & audible
    estimate = _maximize_where(fitted, pooled)
    freedom = 4 * (pooled.n > 0).sum(axis=1) - 11
    residual_scale = _residual_scale(estimate, freedom) if not pooled.n_is_known and fitted.any() else 1.0
    gain = estimate.gain * residual_scale

    c = from_parameters(estimate.parameters)[0][:, None]
    # The truth injects J + δJ. A solver that knew would see c δJ c^H less than it does.
    data_shifts = [
        -standardize(estimate.white, pooled.n, transform(c, pooled.shift(influence))).reshape(len(c), -1, 1)
        for influence in influences
    ]
    shifts = [
        (influence, (estimate.gain @ d)[..., 0]) for influence, d in zip(influences, data_shifts, strict=True)
    ]
    pulls = round_pulls(pooled, estimate.white, gain)
    if pooled.is_tone.any():
        tones = transform(c, pooled.injected) * pooled.is_tone[:, None, None]
        gain = without_tone_noise(gain, estimate.white, tones)
    calibration = assemble(FIT, table.frequency_hz, pooled, estimate.parameters, gain, pulls, shifts)
    calibration = calibration.without(WEAK, determined & ~audible)
    calibration = check_precision(_without_undetermined(calibration, pooled, ~determined))
    calibration = calibration.without(
        ChannelFlag(FlagKind.POOR_FIT, "no c and N explain these states; check their injections"),
        calibration.solved & (estimate.converged == 0),
    )

    chi2 = _chi2(estimate, pooled, data_shifts) / residual_scale**2
    calibration = replace(
        calibration, reduced_chi2=np.where(calibration.solved, chi2 / freedom, np.nan)
    ).flagged(
        ChannelFlag(
            FlagKind.POOR_FIT,
            "the states disagree by more than noise and the declared uncertainties allow; look for "
            "interference, a wrong fixture, a stuck switch or compression",
        ),
        calibration.solved & (chdtrc(np.maximum(freedom, 1), chi2) < _POOR_FIT_PROBABILITY),
    )
    if not pooled.n_is_known:
        calibration = calibration.noted(
            "With neither n nor repeats, the uncertainty comes from the fit's residuals."
        )
    return check_steady_interference(check_drift(check_levels(calibration, pooled, influences), pulls))


def _audible(pooled: Pooled) -> Array:
    """(F,) whether any injection stands clear of the noise."""
    base = np.arange(len(pooled.n)), weakest(pooled.injected, pooled.n > 0)
    off, n_off = pooled.mean[base][:, None], pooled.n[base][:, None]
    n = pooled.n * n_off / np.maximum(pooled.n + n_off, np.finfo(float).tiny)
    change = standardize(whitener(off, pooled.power), n, pooled.mean - off)
    return (change**2).sum(axis=-1).max(axis=1) > (50 if pooled.n_is_known else 0)


def _maximize_where(where: Array, pooled: Pooled) -> Estimate:
    """The estimate over all channels, NaN in those that are not fitted."""
    count, size = pooled.n.shape
    whole = Estimate(
        parameters=np.full((count, 12), np.nan),
        white=np.full((count, size, 2, 2), np.nan, complex),
        design=np.full((count, 4 * size, 12), np.nan),
        gain=np.full((count, 12, 4 * size), np.nan),
        residual=np.full((count, 4 * size), np.nan),
        converged=np.zeros(count, bool),
    )
    channels = np.flatnonzero(where)
    # Batches that stay in the processor's cache run about twice as fast as one long one.
    for batch in (channels[start : start + 512] for start in range(0, channels.size, 512)):
        part = maximize(pooled.mean[batch], pooled.n[batch], pooled.injected[batch])
        for item in fields(Estimate):
            getattr(whole, item.name)[batch] = getattr(part, item.name)
    return whole


def _residual_scale(estimate: Estimate, freedom: Array) -> float:
    fitted = np.isfinite(estimate.residual).all(axis=1)
    variance = np.median((estimate.residual[fitted] ** 2).sum(axis=1) / chi2_median(freedom[fitted]))
    return max(float(np.sqrt(variance * small_sample_factor(freedom[fitted].sum()))), 1e-7)


def _without_undetermined(calibration: Calibration, pooled: Pooled, where: Array) -> Calibration:
    present = pooled.n > 0
    for pattern in np.unique(present[where], axis=0):
        channels = where & (present == pattern).all(axis=1)
        missing = missing_injections(pooled.injected[np.argmax(channels), pattern])
        calibration = calibration.without(
            ChannelFlag(FlagKind.MISSING_DATA, f"this channel lacks {'; '.join(missing)}"), channels
        )
    return calibration


def _chi2(estimate: Estimate, pooled: Pooled, data_shifts: list[Array]) -> Array:
    """The residuals against noise, the repeats' scatter and the declared uncertainties together."""
    residual = np.nan_to_num(estimate.residual)
    data_pulls = standardize(estimate.white, pooled.n, pooled.deviations).reshape(-1, *residual.shape)
    variance = np.ones_like(residual)
    if len(data_pulls) > 1:
        noise = np.repeat(pooled.n > 0, 4, axis=1)[:, None] * np.eye(residual.shape[1])
        excess = (overdispersion(data_pulls, noise) - 1).reshape(*pooled.n.shape, 4)
        # An unsteady state excuses only itself. Jitter that most states show excuses them all.
        worst = excess.max(axis=-1)
        worst = np.maximum(worst, np.median(worst, axis=1, keepdims=True))
        excused = np.minimum(worst * small_sample_factor(len(data_pulls) - 1), _MOST_JITTER**2 * pooled.n)
        variance += np.repeat(excused, 4, axis=1)
    if not data_shifts:
        return (residual**2 / variance).sum(axis=1)
    shifts = np.concatenate(data_shifts, axis=-1)
    left = np.nan_to_num(shifts - estimate.design @ (estimate.gain @ shifts))
    # An error of a few per cent has a second-order part, which points in other directions.
    variance += 1e-3 * (left**2).sum(axis=(1, 2))[:, None]
    covariance = left @ left.swapaxes(1, 2) + variance[:, None] * np.eye(residual.shape[1])
    return (residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(axis=1)
