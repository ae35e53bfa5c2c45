"""The fit's estimate in every channel that allows one, before any uncertainty or check."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..measurement.capture_table import CaptureTable
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.repeats import Pooled, pool
from ..measurement.wishart import standardize, whitener
from ..solution.calibration import PARAMETER_COUNT, Calibration, from_parameters
from .connections import contrasts
from .fisher_scoring import Estimate, Variant, maximize
from .free_levels import at_levels, level_weights, starting_levels
from .neglected_noise import FIRST_SHARE, LEAST_SHARE, noise_floor, noise_shares
from .self_checks import LOST_IN_NOISE
from .solvability import NEEDED_DIRECTIONS, directions, known_states, missing_injections, weakest

_AUDIBLE_CHI2 = 50
"""Noise alone separates two states by this χ², of four degrees of freedom, with a probability of 4e-10."""
_FREE_IN_C, _FREE_IN_N = 7, 4
"""J' cannot show the phase that all of c shares."""
_BATCH_CHANNELS = 512
"""Batches that stay in the processor's cache run about twice as fast as one long one."""

_NO_OFF_STATE = ChannelFlag(FlagKind.MISSING_DATA, "this channel has no state with the source off")


@dataclass(frozen=True, eq=False)
class Fitted:
    """An estimate for F channels, which is NaN in those that were not fitted."""

    stated: Pooled
    """The states that were used, with their injections as the table gives them."""
    estimate: Estimate
    levels: Array
    """(F, S) each injection's level over its stated one. All are 1 unless they are free."""
    floor: Array | None
    """(F, 2, 2) the size of N, if the fit took it as zero."""
    shared_parameters: int
    """How many of the estimate's parameters are those of c, N and the connections. The levels follow."""
    freedom: Array
    """(F,) the residuals' degrees of freedom."""
    determined: Array
    """(F,) whether the injections determine the parameters."""
    audible: Array
    """(F,) whether any injection stands clear of the noise."""

    @property
    def pooled(self) -> Pooled:
        """The states with their injections at the fitted levels."""
        return at_levels(self.stated, self.levels)


def pool_known(table: CaptureTable, *, no_noise: bool = False) -> Pooled:
    """The states that a fit uses. One that takes N as zero has no use for an off state."""
    states = known_states(table)
    if no_noise:
        states = [state for state in states if np.nan_to_num(np.asarray(state.injected)).any()] or states
    return pool(states, known_only=True)


def fit_states(pooled: Pooled, *, free_levels: bool = False, no_noise: bool = False) -> Fitted:
    """Maximize the likelihood in each channel. It is an error if the injections determine c in none."""
    determined, audible = _determined(pooled, no_noise), is_audible(pooled)
    levels, weights, noise_weights = (
        np.ones(pooled.n.shape),
        np.zeros((*pooled.n.shape, 0)),
        contrasts(pooled),
    )
    if free_levels:
        determined = determined if no_noise else determined & _has_off_state(pooled)
        base = np.arange(len(pooled.n)), weakest(pooled.injected, pooled.n > 0)
        levels = starting_levels(pooled, pooled.mean - (0 if no_noise else pooled.mean[base][:, None]))
        weights = level_weights(at_levels(pooled, levels))
    start, shared = at_levels(pooled, levels), PARAMETER_COUNT + 4 * noise_weights.shape[-1]

    def fit(floor: Array | None) -> tuple[Estimate, Array]:
        variant = Variant(weights, start.injected, floor)
        estimate = maximize_where(determined & audible, start, noise_weights, variant)
        change = weights @ np.nan_to_num(estimate.parameters[:, shared:, None])
        return estimate, levels * (1 + change[..., 0])

    floor = noise_floor(pooled, FIRST_SHARE) if no_noise else None
    estimate, fitted_levels = fit(floor)
    if no_noise:
        share, _ = noise_shares(at_levels(pooled, fitted_levels), from_parameters(estimate.parameters)[0])
        floor = noise_floor(pooled, np.maximum(share, LEAST_SHARE))
        estimate, fitted_levels = fit(floor)
    free = _FREE_IN_C + (0 if no_noise else _FREE_IN_N) + weights.any(axis=1).sum(axis=1)
    freedom = 4 * (pooled.n > 0).sum(axis=1) - 4 * noise_weights.any(axis=1).sum(axis=1) - free
    return Fitted(pooled, estimate, fitted_levels, floor, shared, freedom, determined, audible)


def _injections(pooled: Pooled, no_noise: bool) -> tuple[Array, Array]:
    """The injections (F, S, 2, 2) and which are present (F, S). A known N is as good as an off state."""
    if not no_noise:
        return pooled.injected, pooled.n > 0
    return (
        np.pad(pooled.injected, ((0, 0), (0, 1), (0, 0), (0, 0))),
        np.pad(pooled.n > 0, ((0, 0), (0, 1)), constant_values=True),
    )


def _determined(pooled: Pooled, no_noise: bool) -> Array:
    """(F,) whether the injections determine c and N. It is an error if they do so nowhere."""
    injected, present = _injections(pooled, no_noise)
    determined = directions(injected, present) >= NEEDED_DIRECTIONS
    if determined.any():
        return determined
    fullest = np.argmax(present.sum(axis=1))
    message = (
        "These injections do not determine c. "
        f"Missing: {'; '.join(missing_injections(injected[fullest, present[fullest]]))}."
    )
    if (directions(*_injections(pooled, no_noise=True)) >= NEEDED_DIRECTIONS).any():
        raise InputError(f"{message} If the signals are far above the noise, N can be neglected.", "no_noise")
    raise InputError(message)


def _has_off_state(pooled: Pooled) -> Array:
    """(F,) It is an error if no channel has one, since a second level then says nothing of N."""
    found = np.asarray(((pooled.n > 0) & ~pooled.injected.any(axis=(2, 3))).any(axis=1))
    if not found.any():
        raise InputError(
            "With free levels, N needs a state with the source off. Add one, with zeros as its injection. "
            "If the signals are far above the noise, N can be neglected.",
            "no_noise",
        )
    return found


def is_audible(pooled: Pooled) -> Array:
    """(F,) whether any injection stands clear of the noise."""
    base = np.arange(len(pooled.n)), weakest(pooled.injected, pooled.n > 0)
    off, n_off = pooled.mean[base][:, None], pooled.n[base][:, None]
    n = pooled.n * n_off / np.maximum(pooled.n + n_off, np.finfo(float).tiny)
    change = standardize(whitener(off, pooled.power), n, pooled.mean - off)
    return (change**2).sum(axis=-1).max(axis=1) > (_AUDIBLE_CHI2 if pooled.n_is_known else 0)


def maximize_where(where: Array, pooled: Pooled, weights: Array, variant: Variant | None = None) -> Estimate:
    """The estimate over all channels, NaN in those that are not fitted."""
    count, size = pooled.n.shape
    parameters = PARAMETER_COUNT + 4 * weights.shape[-1] + (variant.level_weights.shape[-1] if variant else 0)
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
        own = variant.select(batch) if variant else None
        part = maximize(pooled.mean[batch], pooled.n[batch], incident[batch], weights[batch], own)
        for item in fields(Estimate):
            getattr(whole, item.name)[batch] = getattr(part, item.name)
    return whole


def without_levels(fitted: Fitted) -> Estimate:
    """The estimate of c, N and the connections alone. Its Jacobian still allows for the free levels."""
    estimate, shared = fitted.estimate, slice(fitted.shared_parameters)
    return replace(
        estimate,
        parameters=estimate.parameters[:, shared],
        design=estimate.design[..., shared],
        jacobian=estimate.jacobian[:, shared],
    )


def without_unfitted(calibration: Calibration, fitted: Fitted) -> Calibration:
    """Remove the channels that were not fitted, and say why."""
    calibration = calibration.without(LOST_IN_NOISE, fitted.determined & ~fitted.audible)
    injected, present = _injections(fitted.stated, no_noise=fitted.floor is not None)
    for pattern in np.unique(present[~fitted.determined], axis=0):
        channels = ~fitted.determined & (present == pattern).all(axis=1)
        missing = missing_injections(injected[np.argmax(channels), pattern])
        flag = ChannelFlag(FlagKind.MISSING_DATA, f"this channel lacks {'; '.join(missing)}")
        calibration = calibration.without(flag if missing else _NO_OFF_STATE, channels)
    return calibration
