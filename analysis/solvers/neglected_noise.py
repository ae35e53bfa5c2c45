"""A fit that takes N as zero, and what the N that is really there does to it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, pack, trace, transform, unpack
from ..equations.coherency import polarized_power
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.repeats import Pooled
from ..solution.calibration import N_PARTS, PARAMETER_COUNT, Calibration, Systematic
from .residuals import Residuals

NEGLECTED_NOISE = "neglected noise"
"""The name of the budget's line."""

FIRST_SHARE = 1e-2
"""N over each output's largest power, for the weights of a first fit, which then shows the true share."""
LEAST_SHARE = 1e-6
"""Keeps the weights finite on a computed table that has no N at all."""
_MOST_SHARE = 0.1
"""Of a state's own power. An error of c this large leaves cross-polarization near −20 dB."""
_PARTS = {"n11": 1.0, "n22": 1.0, "n12_re": 0.5, "n12_im": 0.5}
"""The standard uncertainty of each part of N, in units of the noise that the states show."""
_INDEPENDENT = 1e-6
"""A singular value under this share of the largest is rounding."""

_NOT_NEGLIGIBLE = ChannelFlag(
    FlagKind.WEAK_INJECTION,
    "N is over a tenth of the signal, and cannot be neglected; inject a stronger signal, or fit N with an "
    "off state",
)


def noise_shares(pooled: Pooled, c: Array) -> tuple[Array, Array]:
    """The unpolarized power that c (F, 2, 2) does not explain, with the outputs scaled to the same size.

    Returns the most in any state as a share of the outputs' largest power (F,), and of that state's own (F,).
    """
    root = np.sqrt(np.where(pooled.power > 0, pooled.power, 1))
    scale = root[..., :, None] * root[..., None, :]
    shown, model = pooled.mean / scale, transform(c[:, None], pooled.incident) / scale
    extra = np.abs(_least_eigenvalue(shown) - _least_eigenvalue(model)) * (pooled.n > 0)
    own = extra / np.where(trace(shown) > 0, trace(shown), np.inf)
    return np.nan_to_num(extra.max(axis=1)), np.nan_to_num(own.max(axis=1))


def _least_eigenvalue(j: Array) -> Array:
    return (trace(j) - polarized_power(j)) / 2


def noise_floor(pooled: Pooled, share: Array | float) -> Array:
    """(F, 2, 2) an uncorrelated N that is this share (F,) of each output's largest power."""
    return np.reshape(share, (-1, 1, 1)) * pooled.power * np.eye(2)


def _noise_errors(floor: Array) -> Array:
    """(4, F, 2, 2) one standard uncertainty of each part of N."""
    root = np.sqrt(np.diagonal(floor, axis1=1, axis2=2))
    return unpack(np.diag(list(_PARTS.values())))[:, None] * root[:, :, None] * root[:, None]


def noise_shifts(residuals: Residuals, floor: Array) -> Array:
    """(F, 4 S, 4) what an N of about the size of `floor` (F, 2, 2) does to the standardized data."""
    errors = _noise_errors(floor)[:, :, None]
    return -residuals.standardized(np.broadcast_to(errors, (len(errors), *residuals.white.shape)))


def beyond_noise(residuals: Residuals, shifts: Array) -> tuple[Array, Array]:
    """The residuals (F, 4 S) that no N could explain, and the degrees of freedom (F,) that this costs."""
    directions, sizes, _ = np.linalg.svd(residuals.unabsorbed(shifts), full_matrices=False)
    kept = sizes > _INDEPENDENT * sizes[:, :1]
    along = np.einsum("fdk,fd->fk", directions, residuals.values) * kept
    return residuals.values - np.einsum("fdk,fk->fd", directions, along), kept.sum(axis=1)


def with_neglected_noise(calibration: Calibration, pooled: Pooled, floor: Array, moved: Array) -> Calibration:
    """Put N in the budget, and distrust channels where it is not small.

    `moved` (F, 12, 4) is how the parameters follow `noise_shifts`.
    """
    solved = calibration.solved
    if not solved.any():
        return calibration
    shifts = np.nan_to_num(np.moveaxis(moved[:, :PARAMETER_COUNT], -1, 0))
    shifts[..., N_PARTS] = pack(_noise_errors(floor))
    lines = (
        Systematic(NEGLECTED_NOISE, name, shift * solved[:, None], ripples=True)
        for name, shift in zip(_PARTS, shifts, strict=True)
    )
    _, share = noise_shares(pooled, calibration.c)
    usual = float(np.median(share[solved]))
    size = f"{-10 * np.log10(usual):.0f} dB" if usual > LEAST_SHARE else "60 dB or more"
    return (
        replace(calibration, systematics=(*calibration.systematics, *lines))
        .flagged(_NOT_NEGLIGIBLE, solved & (share > _MOST_SHARE))
        .noted(
            "N was not measured, and is taken as zero. The unpolarized part of the states shows that it is "
            f"about {size} below the signal."
        )
    )
