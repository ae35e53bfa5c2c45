"""Tyler's own solution: N from levels [44–46], and c from three injections [47–52]."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, matrix2, trace, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.repeats import Pooled, pool
from ..solution.calibration import (
    C_PARTS,
    PARAMETER_COUNT,
    Calibration,
    from_parameters,
    to_parameters,
)
from ..solution.methods import NOISE, TYLER
from .compression import budgeted, check_compression, is_fault
from .fit import find_compression
from .linearity import check_levels
from .propagation import Formula, assemble, formula_shifts, output_shifts, sensitivity
from .self_checks import LOST_IN_NOISE, check_drift, check_precision, check_steady_interference
from .solvability import known_states, level_series, own_off, shapes

_SOLUTION, _MISS = slice(0, PARAMETER_COUNT), PARAMETER_COUNT
"""Where the results of `_closed_form` hold the parameters, and the miss of |c22|²."""
_POOR_FIT_SIGMAS = 6
"""A normal error makes |c22|² miss by this much in 2e-9 of channels."""
_SETTLED_SIGMAS = 3
"""The other sign must miss by this much more, in quadrature. The true sign does so in under 0.3 %."""
_SAME_LEVEL = 1e-6
"""Stated levels within this share of each other are one level."""
_LEAST_POWER = 1e-6
"""As a share of the strongest level. It keeps weights finite where the noise has been subtracted."""
_ONE_INPUT_SHARE = 0.99
"""An injection feeds one input alone if the other gets 20 dB less."""
_LEAKAGE = np.array([[[0, 1], [1, 1]], [[1, 1], [1, 0]], [[0, 0], [0, 0]]])
"""The elements of each of the three injections that the closed form takes to be zero."""
_LEAST_COHERENCE = 0.2
"""|J12| / tr J of an injection that feeds both. An even split gives 0.5, and a 13.6 dB imbalance this."""

_C22_DISAGREES = ChannelFlag(
    FlagKind.POOR_FIT,
    "|c22| from the coherent state differs from |c22| from the state on input 2; look for a wrong fixture "
    "or a stuck switch",
)
_SIGN_UNSETTLED = ChannelFlag(
    FlagKind.SIGN_UNSETTLED, "|c22| cannot determine the sign of Im c12 here; use the method fit"
)
_MISSING = ChannelFlag(FlagKind.MISSING_DATA, "a state that the method needs has no usable repeat here")


def solve_noise(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """Step a alone: N from one injection at two or more levels, of which one may be the source off.

    N is the intercept of a straight line through the levels, as in Tyler's [44–46].

    Args:
        table: The measured J' of each state, with the injected J where that is known.
        influences: The quantities that make the injections uncertain. Each becomes a line of the budget.

    Returns:
        N at the table's frequencies, in the unit of J', with its uncertainty and flags. c is NaN.

    Raises:
        InputError: If the table has neither the source off nor two levels of one injection.
    """
    pooled = pool(known_states(table), known_only=True)
    noise = _noise_formula(pooled)

    def formula(mean: Array, injected: Array) -> Array:
        return to_parameters(np.zeros_like(mean[:, 0]), noise(mean, injected))

    x = formula(pooled.mean, pooled.incident)
    x[:, C_PARTS] = np.nan
    jacobian, round_deviations = sensitivity(formula, pooled)
    shifts = list(zip(influences, formula_shifts(formula, pooled, influences), strict=True))
    compression = find_compression(table, influences)
    shifts += output_shifts(formula, pooled, budgeted(compression, pooled, influences))
    calibration = assemble(NOISE, table.frequency_hz, pooled, x, jacobian, round_deviations, shifts)
    calibration = calibration.without(_MISSING, ~calibration.solved)
    if any(pooled.connections):
        calibration = calibration.noted(
            "N is as measured on the fixture, and includes the noise that mismatch adds to that of matched "
            "loads. To remove or estimate that noise, measure c with step b."
        )
    calibration = check_compression(calibration, compression, influences)
    calibration = check_levels(calibration, pooled, influences, is_explained=compression.is_found)
    calibration = check_drift(calibration, round_deviations)
    return check_steady_interference(calibration)


def _noise_formula(pooled: Pooled) -> Formula:
    """The intercept of a straight line through the levels. With two it is (J'₂ − k J'₁) / (1 − k)."""
    series = level_series(pooled)
    stated = trace(pooled.injected[:, series])
    only_off = not stated.any()
    if not only_off and not (np.ptp(stated, axis=1) > _SAME_LEVEL * stated.max(axis=1)).any():
        raise InputError("N needs the source off, or one injection at two levels. Add either.")
    power = trace(pooled.mean[:, series])
    floor = _LEAST_POWER * power.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.where(pooled.n[:, series] > 0, pooled.n[:, series] / np.maximum(power, floor) ** 2, 0)
        weight /= weight.sum(axis=1, keepdims=True)

    def formula(mean: Array, incident: Array) -> Array:
        level = trace(incident[:, series] - _at_intercept(pooled, series, incident)[:, None])
        centre = (weight * level).sum(axis=1, keepdims=True)
        spread = (weight * (level - centre) ** 2).sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = weight * np.where(centre == 0, 1, 1 - centre * (level - centre) / spread)
        return (share[..., None, None] * mean[:, series]).sum(axis=1)

    return formula


def _at_intercept(pooled: Pooled, series: list[int], incident: Array) -> Array:
    """(F, 2, 2) what still reaches the inputs where the line through the levels meets the source off."""
    return incident[:, series[0]] if pooled.is_off[series[0]] else np.zeros_like(incident[:, 0])


def solve_tyler(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """Find c and N by Tyler's closed form [44–52], for comparison with `solve_fit`.

    It takes Im c12 from a square root and its sign from |c22|, which noise decides on a good receiver.
    Such channels are flagged, and their uncertainty spans both signs.

    Args:
        table: The measured J' of each state, with the injected J where that is known. It needs input 1 alone,
            input 2 alone, both coherently, and the source off or a second level.
        influences: The quantities that make the injections uncertain. Each becomes a line of the budget.

    Returns:
        c and N at the table's frequencies, with their uncertainty and flags. c11 is real and positive.

    Raises:
        InputError: If an injection that the method needs is missing.
    """
    pooled = pool(known_states(table), known_only=True)
    chosen = _three_injections(pooled)
    branch = partial(_tyler_formula, pooled, chosen)
    compression = find_compression(table, influences)

    with np.errstate(divide="ignore", invalid="ignore"):
        plus, minus = (branch(sign)(pooled.mean, pooled.incident) for sign in (1.0, -1.0))
        sign = np.where(np.abs(plus[:, _MISS]) <= np.abs(minus[:, _MISS]), 1.0, -1.0)
        x, other = (branch(s)(pooled.mean, pooled.incident) for s in (sign, -sign))
        jacobian, round_deviations = sensitivity(branch(sign), pooled)
        shifts = formula_shifts(branch(sign), pooled, influences)
        losses = output_shifts(branch(sign), pooled, budgeted(compression, pooled, influences))
    calibration = assemble(
        TYLER,
        table.frequency_hz,
        pooled,
        x[:, _SOLUTION],
        jacobian[:, _SOLUTION],
        round_deviations[..., _SOLUTION],
        [
            (influence, shift[:, _SOLUTION])
            for influence, shift in (*zip(influences, shifts, strict=True), *losses)
        ],
    )
    calibration = calibration.without(_MISSING, (pooled.n[:, chosen] == 0).any(axis=1))
    calibration = calibration.without(LOST_IN_NOISE, calibration.trusted & ~calibration.solved)
    calibration = check_precision(calibration, two_visits=table.by_hand and len(round_deviations) == 2)
    calibration = check_compression(calibration, compression, influences)
    calibration = check_levels(calibration, pooled, influences, is_explained=compression.is_found)
    calibration = check_drift(calibration, round_deviations[..., _SOLUTION])

    noise_variance = (jacobian[:, _MISS] ** 2).sum(axis=-1)
    jitter = scatter_covariance(round_deviations[..., _MISS:], noise_variance[:, None, None])[:, 0, 0]
    miss_variance = noise_variance + jitter + sum(shift[:, _MISS] ** 2 for shift in shifts)
    if compression.is_found:
        miss_variance = miss_variance + sum(shift[:, _MISS] ** 2 for _, shift in losses)
    misses = x[:, _MISS] ** 2 > _POOR_FIT_SIGMAS**2 * miss_variance
    calibration = calibration.flagged(
        _C22_DISAGREES, calibration.solved & misses & (not is_fault(compression, influences))
    )
    return _check_sign(calibration, x, other, noise_variance)


def _check_sign(calibration: Calibration, chosen: Array, other: Array, noise_variance: Array) -> Calibration:
    """Flag channels where the other sign of Im c12 fits too, and widen their uncertainty to span both."""
    margin = other[:, _MISS] ** 2 - chosen[:, _MISS] ** 2
    unsettled = calibration.solved & ~(margin > _SETTLED_SIGMAS**2 * np.nan_to_num(noise_variance))
    jump = np.where(unsettled[:, None], (other - chosen)[:, _SOLUTION], 0)
    either_sign = jump[:, :, None] * jump[:, None] / 2
    calibration = replace(calibration, scatter_covariance=calibration.scatter_covariance + either_sign)
    return calibration.flagged(_SIGN_UNSETTLED, unsettled)


def _three_injections(pooled: Pooled) -> list[int]:
    """The strongest state of each kind, and of equals the one with most samples."""
    j11, j22, re, im = shapes(pooled).T
    kinds = {
        "input 1 alone": j11 > _ONE_INPUT_SHARE,
        "input 2 alone": j22 > _ONE_INPUT_SHARE,
        "both inputs coherently": np.hypot(re, im) > _LEAST_COHERENCE,
    }
    if missing := [kind for kind, match in kinds.items() if not match.any()]:
        raise InputError(f"The method tyler needs its three injections. Missing: {'; '.join(missing)}.")
    strength, samples, chosen = trace(pooled.injected).max(axis=0), pooled.n.sum(axis=0), []
    for match in kinds.values():
        strongest = match & (strength >= (1 - _SAME_LEVEL) * strength[match].max())
        chosen.append(int(np.argmax(np.where(strongest, samples, -1))))
    return chosen


def _tyler_formula(pooled: Pooled, chosen: list[int], sign: Array | float) -> Formula:
    """`_closed_form` on the three chosen states, each less the source off on its own connection."""
    series, intercept = level_series(pooled), _noise_formula(pooled)
    offs = [None if state in series else own_off(pooled, state) for state in chosen]

    def less_off(values: Array, at_intercept: Array) -> Array:
        return values[:, chosen] - np.stack([at_intercept if i is None else values[:, i] for i in offs], 1)

    def formula(mean: Array, incident: Array) -> Array:
        noise, left_on = intercept(mean, incident), _at_intercept(pooled, series, incident)
        excess, injected = less_off(mean, noise), less_off(incident, left_on)
        c = np.nan_to_num(from_parameters(_closed_form(excess, injected, noise, sign))[0])
        # The report's injections into one input are pure. A first c takes out what is known to leak.
        excess = excess - transform(c[:, None], injected * _LEAKAGE)
        return _closed_form(excess, injected, noise - transform(c, left_on), sign)

    return formula


def _closed_form(excess: Array, injected: Array, noise: Array, sign: Array | float) -> Array:
    """(F, 13): the parameters, then by how much |c22|² from [50] misses that from [48]."""
    both = injected[:, 2]
    first, second = excess[:, 0] / injected[:, 0, :1, :1].real, excess[:, 1] / injected[:, 1, 1:, 1:].real
    cross = (excess[:, 2] - first * both[:, :1, :1] - second * both[:, 1:, 1:]) / np.abs(both[:, :1, 1:])
    c11 = np.sqrt(first[:, 0, 0].real)
    c21 = first[:, 1, 0] / c11
    real = cross[:, 0, 0].real / (2 * c11)
    c12 = real + 1j * sign * np.sqrt(np.maximum(second[:, 0, 0].real - real**2, 0))
    c22 = np.conj(cross[:, 0, 1] - c12 * np.conj(c21)) / c11
    # The report injects in phase. A fixture's own phase goes with input 2, and is taken back out.
    turn = both[:, 0, 1] / np.abs(both[:, 0, 1])
    miss = np.abs(c22) ** 2 - second[:, 1, 1].real
    return np.column_stack([to_parameters(matrix2(c11, c12 * turn, c21, c22 * turn), noise), miss])
