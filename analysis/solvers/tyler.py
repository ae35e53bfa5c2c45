"""Tyler's own solution: N from levels [44–46], and c from three injections [47–52]."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, matrix2, trace
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.repeats import Pooled, pool
from ..solution.calibration import Calibration, to_parameters
from ..solution.methods import NOISE, TYLER
from .flags import WEAK, check_drift, check_levels, check_precision, check_steady_interference
from .propagation import Formula, assemble, formula_shifts, sensitivity
from .solvability import known_states, level_series, shapes

_MISSING = ChannelFlag(FlagKind.MISSING_DATA, "a state that the method needs has no usable repeat here")


def solve_noise(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """Step a alone: N from one injection at two or more levels, of which one may be the source off."""
    pooled = pool(known_states(table), known_only=True)
    noise = _noise_formula(pooled)

    def formula(mean: Array, injected: Array) -> Array:
        return to_parameters(np.zeros_like(mean[:, 0]), noise(mean, injected))

    x = formula(pooled.mean, pooled.injected)
    x[:, :8] = np.nan
    gain, pulls = sensitivity(formula, pooled)
    shifts = list(zip(influences, formula_shifts(formula, pooled, influences), strict=True))
    calibration = assemble(NOISE, table.frequency_hz, pooled, x, gain, pulls, shifts)
    calibration = calibration.without(_MISSING, ~calibration.solved)
    return check_steady_interference(check_drift(check_levels(calibration, pooled, influences), pulls))


def _noise_formula(pooled: Pooled) -> Formula:
    """The intercept of a straight line through the levels. With two it is (J'₂ − k J'₁) / (1 − k)."""
    series = level_series(pooled)
    stated = trace(pooled.injected[:, series])
    only_off = not stated.any()
    if not only_off and not (np.ptp(stated, axis=1) > 1e-6 * stated.max(axis=1)).any():
        raise InputError("N needs the source off, or one injection at two levels. Add either.")
    power = trace(pooled.mean[:, series])
    floor = 1e-6 * power.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = np.where(pooled.n[:, series] > 0, pooled.n[:, series] / np.maximum(power, floor) ** 2, 0)
        weight /= weight.sum(axis=1, keepdims=True)

    def formula(mean: Array, injected: Array) -> Array:
        level = trace(injected[:, series])
        centre = (weight * level).sum(axis=1, keepdims=True)
        spread = (weight * (level - centre) ** 2).sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = weight * np.where(centre == 0, 1, 1 - centre * (level - centre) / spread)
        return (share[..., None, None] * mean[:, series]).sum(axis=1)

    return formula


def solve_tyler(table: CaptureTable, influences: Sequence[Influence] = ()) -> Calibration:
    """The report's closed form, for comparison with `solve_fit`.

    It takes Im c12 from a square root and its sign from |c22|, which noise decides on a good receiver.
    Such channels are flagged, and their uncertainty spans both signs.
    """
    pooled = pool(known_states(table), known_only=True)
    chosen, noise = _three_injections(pooled), _noise_formula(pooled)

    def branch(sign: Array | float) -> Formula:
        return lambda mean, injected: _closed_form(
            mean[:, chosen], injected[:, chosen], noise(mean, injected), sign
        )

    with np.errstate(divide="ignore", invalid="ignore"):
        plus, minus = (branch(sign)(pooled.mean, pooled.injected) for sign in (1.0, -1.0))
        sign = np.where(np.abs(plus[:, 12]) <= np.abs(minus[:, 12]), 1.0, -1.0)
        x, other = (branch(s)(pooled.mean, pooled.injected) for s in (sign, -sign))
        gain, pulls = sensitivity(branch(sign), pooled)
        shifts = formula_shifts(branch(sign), pooled, influences)
    calibration = assemble(
        TYLER, table.frequency_hz, pooled, x[:, :12], gain[:, :12], pulls[..., :12],
        [(influence, shift[:, :12]) for influence, shift in zip(influences, shifts, strict=True)],
    )  # fmt: skip
    calibration = calibration.without(_MISSING, (pooled.n[:, chosen] == 0).any(axis=1))
    calibration = calibration.without(WEAK, calibration.trusted & ~calibration.solved)
    calibration = check_drift(check_levels(check_precision(calibration), pooled, influences), pulls[..., :12])

    noise_variance = (gain[:, 12] ** 2).sum(axis=-1)
    jitter = scatter_covariance(pulls[..., 12:], noise_variance[:, None, None])[:, 0, 0]
    allowed = noise_variance + jitter + sum(shift[:, 12] ** 2 for shift in shifts)
    calibration = calibration.flagged(
        ChannelFlag(
            FlagKind.POOR_FIT,
            "|c22| from the coherent state is not that from input 2's; look for a wrong fixture or a "
            "stuck switch",
        ),
        calibration.solved & (x[:, 12] ** 2 > 36 * allowed),
    )

    # Settled means that the other sign misses |c22| by three standard deviations more than this one.
    margin = other[:, 12] ** 2 - x[:, 12] ** 2
    unsettled = calibration.solved & ~(margin > 9 * np.nan_to_num(noise_variance))
    jump = np.where(unsettled[:, None], (other - x)[:, :12], 0)
    either_sign = jump[:, :, None] * jump[:, None] / 2
    return replace(calibration, scatter_covariance=calibration.scatter_covariance + either_sign).flagged(
        ChannelFlag(
            FlagKind.SIGN_UNSETTLED,
            "|c22| cannot tell the sign of Im c12 here; the method fit has no such trouble",
        ),
        unsettled,
    )


def _three_injections(pooled: Pooled) -> list[int]:
    """The strongest state of each kind."""
    j11, j22, re, im = shapes(pooled).T
    kinds = {
        "input 1 alone": j11 > 0.999,
        "input 2 alone": j22 > 0.999,
        "both inputs coherently": np.hypot(re, im) > 0.2,
    }
    if missing := [kind for kind, match in kinds.items() if not match.any()]:
        raise InputError(f"The method tyler needs its three injections. Missing: {'; '.join(missing)}.")
    strength = trace(pooled.injected).max(axis=0)
    return [int(np.argmax(np.where(match, strength, -1))) for match in kinds.values()]


def _closed_form(mean: Array, injected: Array, noise: Array, sign: Array | float) -> Array:
    """(F, 13): the parameters, then by how much |c22|² from [50] misses that from [48]."""
    excess, both = mean - noise[:, None], injected[:, 2]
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
