"""A fit in which each injection's polarization is known, and its level in each channel is not.

The scale of c cannot be told from a level that all states share. So the levels keep their stated sum.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, pack, trace, transform
from ..measurement.capture_table import Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import small_sample_factor
from ..measurement.repeats import Pooled
from ..measurement.wishart import ORTHONORMAL, standardize
from ..solution.calibration import Calibration, Systematic, to_parameters

FREE_LEVELS = "free levels"
"""The name of the budget's line."""

_TINY = np.finfo(float).tiny
_START_RIDGE = 1e-12
"""Keeps a state that a channel lacks at its stated level."""
_DISTINCT = 0.1
"""Between two injections of unit power. It is what turning a linear one by 4° gives."""
_EXACTLY_FITTED = 3
"""Some c takes any three polarizations to any three others."""
_MOST_UNTESTED_SPREAD = 1e3
"""Two states that show one polarization within 2° are explained by a level that is off by this factor."""
_LEAST_LEVEL = 1e-6

_UNTESTED = ChannelFlag(
    FlagKind.UNTESTED,
    "three polarizations with free levels always fit, so a wrong one cannot be detected; measure five or "
    "more",
)
_LEVELS_APART = ChannelFlag(
    FlagKind.POOR_FIT,
    "the fitted levels are over 30 dB from their stated ratios, as when two states have the same "
    "polarization or one has no signal; check the states, or state their levels roughly",
)


def starting_levels(pooled: Pooled, excess: Array) -> Array:
    """(F, S) each injection's level over its stated one, from the J' that it adds (F, S, 2, 2).

    Any c multiplies tr(J_j adj J_k) by |det c|². So each pair of states gives the product of its two levels.
    """
    power = _power(pooled)
    sent, shown = _pair_products(pooled.injected), _pair_products(excess)
    powers = power[:, :, None] * power[:, None]
    usable = (powers > 0) & (sent > 0) & (shown > 0)
    sent, shown = np.where(usable, sent, 0), np.where(usable, shown, 0)
    # Pairs that are alike, or weak, show mostly noise.
    weight = sent / np.maximum(powers, _TINY) * _over_largest(shown)
    log_ratio = np.log(np.where(usable, _over_largest(shown), 1) / np.where(usable, _over_largest(sent), 1))
    normal = weight + (weight.sum(axis=-1) + _START_RIDGE)[..., None] * np.eye(power.shape[1])
    levels = np.exp(np.linalg.solve(normal, (weight * log_ratio).sum(axis=-1)[..., None])[..., 0])
    levels *= (power.sum(axis=1) / np.maximum((power * levels).sum(axis=1), _TINY))[:, None]
    return np.where(power > 0, levels, 1)


def _pair_products(j: Array) -> Array:
    """(F, S, S) tr(J_j adj J_k), which is zero only for two fully polarized signals that are alike."""
    values = pack(j)
    return values @ (values[..., [1, 0, 2, 3]] * [1, 1, -2, -2]).swapaxes(1, 2)


def _over_largest(values: Array) -> Array:
    return values / np.maximum(values.max(axis=(1, 2), keepdims=True), _TINY)


def _power(pooled: Pooled) -> Array:
    """(F, S) of each injection, zero where the state is missing."""
    return np.maximum(trace(pooled.injected), 0) * (pooled.n > 0)


def level_weights(pooled: Pooled) -> Array:
    """(F, S, L) how each state's relative level follows L parameters. The strongest state keeps the sum."""
    power = _power(pooled)
    states = np.eye(power.shape[1])
    strongest = states[np.argmax(power, axis=1)]
    share = power / np.maximum(power.max(axis=1, keepdims=True), _TINY)
    weights = states * (power > 0)[:, None] - strongest[:, :, None] * share[:, None]
    return weights[..., weights.any(axis=(0, 1))]


def at_levels(pooled: Pooled, levels: Array) -> Pooled:
    """The states with each injection multiplied by its level (F, S)."""
    return replace(pooled, injected=pooled.injected * levels[..., None, None])


def influences_at_levels(influences: Sequence[Influence], pooled: Pooled, levels: Array) -> list[Influence]:
    """An injection's errors are in proportion to its level (F, S)."""
    factors = dict(zip(pooled.names, levels.T[..., None, None], strict=True))
    return [
        replace(item, shift={name: shift * factors.get(name, 1) for name, shift in item.shift.items()})
        for item in influences
    ]


def without_level_changes(pooled: Pooled, c: Array, white: Array) -> tuple[Pooled, Array]:
    """Take out of the repeats' scatter what a change of level explains, since a free level may change.

    `white` (F, S, 2, 2) is each state's whitener. Also returns the relative standard uncertainty (F,) that
    those changes give the levels' sum.
    """
    signal = np.nan_to_num(transform(c[:, None], pooled.injected))
    along = np.nan_to_num(standardize(white, pooled.n, signal))
    deviations = np.nan_to_num(standardize(white, pooled.n, pooled.deviations))
    changes = (deviations * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), _TINY)
    power = _power(pooled)
    of_sum = (changes * power).sum(axis=-1) / np.maximum(power.sum(axis=-1), _TINY)
    std = np.sqrt((of_sum**2).sum(axis=0))
    return replace(pooled, deviations=pooled.deviations - changes[..., None, None] * signal), std


def is_untested(pooled: Pooled) -> Array:
    """(F,) whether there are so few polarizations that a wrong one would fit as well."""
    power = _power(pooled)
    shapes = pack(pooled.injected) * ORTHONORMAL / np.where(power > 0, power, np.inf)[..., None]
    counted = np.zeros(power.shape, bool)
    for state in range(power.shape[1]):
        alike = np.linalg.norm(shapes - shapes[:, state, None], axis=-1) < _DISTINCT
        counted[:, state] = (power[:, state] > 0) & ~(alike & counted).any(axis=1)
    return counted.sum(axis=1) <= _EXACTLY_FITTED


def with_levels(calibration: Calibration, stated: Pooled, levels: Array, sum_std: Array) -> Calibration:
    """Say what the fitted levels (F, S) were, and put the doubt that they cast on the scale in the budget.

    `sum_std` (F,) is as `without_level_changes` gives it.
    """
    solved, power = calibration.solved, _power(stated)
    if not solved.any():
        return calibration
    std = np.hypot(_mean_level_std(power, levels), sum_std)
    scale = to_parameters(calibration.c * std[:, None, None] / 2, 0 * calibration.c)
    line = Systematic(FREE_LEVELS, "mean level", np.nan_to_num(scale), ripples=True)
    calibration = replace(calibration, systematics=(*calibration.systematics, line))

    levels_db = 10 * np.log10(np.maximum(levels, _LEAST_LEVEL))[solved]
    counted = power[solved] > 0
    by_state_db = (levels_db * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    furthest = int(np.argmax(np.abs(by_state_db)))
    calibration = calibration.noted(
        "The levels were fitted in each channel. They differ from the stated ones by "
        f"{np.sqrt(np.mean(levels_db[counted] ** 2)):.2f} dB rms, and most in {stated.names[furthest]!r}, "
        f"by {by_state_db[furthest]:+.2f} dB. The gain that all of c shares depends on the sum of the "
        "stated levels."
    )
    untested = is_untested(stated) & solved
    if not untested.any():
        return calibration
    lowest = np.where(power > 0, levels, np.inf).min(axis=1)
    highest = np.where(power > 0, levels, 0).max(axis=1)
    calibration = calibration.flagged(_LEVELS_APART, untested & (highest > _MOST_UNTESTED_SPREAD * lowest))
    return calibration.flagged(_UNTESTED, untested, trust=True).noted(
        "The fit is untested: there are no extra data to check c against. An error in an injection's "
        "polarization goes straight into c, and is missing from the uncertainty unless it was declared."
    )


def _mean_level_std(power: Array, levels: Array) -> Array:
    """(F,) the relative standard uncertainty of the levels' sum, if their errors are independent."""
    share = power / np.maximum(power.sum(axis=1, keepdims=True), _TINY)
    freedom = np.maximum(1 / np.maximum((share**2).sum(axis=1), 1 / power.shape[1]) - 1, 1)
    return np.sqrt((share * (levels - 1) ** 2).sum(axis=1) / freedom * small_sample_factor(freedom))
