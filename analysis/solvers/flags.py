"""The checks by which a calibration judges itself."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from ..arrays import Array, determinant, inverse, pack, product, trace
from ..measurement.capture_table import Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.correlator import CHANNEL_CORRELATION
from ..measurement.excess_scatter import chi2_median, small_sample_factor
from ..measurement.repeats import Pooled
from ..solution.calibration import Calibration, Level, from_parameters, to_parameters
from .solvability import level_series

_DB = 10 / np.log(10)
WEAK = ChannelFlag(
    FlagKind.WEAK_INJECTION, "the signal is lost in the noise; inject more, or integrate for longer"
)
SINGULAR = ChannelFlag(
    FlagKind.SINGULAR_C,
    "the outputs do not tell the two inputs apart, so nothing can be corrected; "
    "look for a dead channel or a stuck switch",
)


def relative_error(c: Array, covariance: Array) -> Array:
    """(F,) the rms error of c over its size, with each output scaled to the same gain."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)[:, :8].reshape(-1, 2, 4).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((variance / (np.abs(c) ** 2).sum(axis=-1)).mean(axis=-1))


def check_precision(calibration: Calibration) -> Calibration:
    """Remove a singular c, and flag one that noise or unsteady repeats leave very uncertain."""
    c = calibration.c
    cofactors = np.conj(np.stack([c[:, 1, 1], -c[:, 1, 0], -c[:, 0, 1], c[:, 0, 0]], axis=-1)).reshape(
        -1, 2, 2
    )
    size = np.abs(determinant(c))
    along = to_parameters(cofactors * np.exp(1j * np.angle(determinant(c)))[:, None, None], 0 * c)[:, :8]
    variance = np.einsum("fa,fab,fb->f", along, calibration.random_covariance[:, :8, :8], along)
    singular = (size**2 <= 16 * variance) | (size <= 1e-4 * np.linalg.norm(c, axis=-1).prod(axis=-1))
    faint = _is_faint(calibration)
    calibration = calibration.without(WEAK, singular & faint).without(SINGULAR, singular & ~faint)
    noise = relative_error(calibration.c, calibration.random_covariance)
    # Among a thousand channels of a singular c, noise lifts one past four standard deviations.
    nearly = (size**2 <= 100 * variance) & ~singular
    weak = (noise > 0.1) | (nearly & faint)
    calibration = calibration.flagged(
        ChannelFlag(
            FlagKind.SINGULAR_C,
            "nearly so, and noise leaves its inverse uncertain by over 10 %; "
            "look for a dead channel or a stuck switch, or else integrate for longer",
        ),
        nearly & ~weak,
    )
    return calibration.flagged(
        ChannelFlag(
            FlagKind.WEAK_INJECTION,
            "noise leaves c or its inverse uncertain by over 10 %; inject more, or integrate for longer",
        ),
        weak,
    ).flagged(
        ChannelFlag(
            FlagKind.UNSTABLE,
            "the repeats disagree enough to leave c uncertain by over 3 %; look for interference, "
            "a loose cable, a sticking switch or a receiver that is still warming up",
        ),
        relative_error(calibration.c, calibration.scatter_covariance) > np.maximum(noise, 0.03),
    )


def _is_faint(calibration: Calibration) -> Array:
    """(F,) whether noise leaves the gain of both outputs uncertain by over 2 %.

    The rest of c cannot tell: a dead output leaves parts of it open however strong the injection is.
    """
    rows = to_parameters(calibration.c, 0 * calibration.c)[:, :8].reshape(-1, 2, 4)
    covariance = calibration.random_covariance[:, :8, :8].reshape(-1, 2, 4, 2, 4)
    variance = np.einsum("foa,foaob,fob->fo", rows, covariance, rows)
    return (variance > (0.02 * (rows**2).sum(axis=-1)) ** 2).all(axis=-1)


def check_steady_interference(calibration: Calibration) -> Calibration:
    """Flag channels whose N stands well above their neighbours'."""
    if calibration.solved.sum() < 9:
        return calibration
    solved = calibration.solved
    power = pack(calibration.noise[solved])[:, :2]
    std = np.sqrt(np.diagonal(calibration.random_covariance[solved], axis1=1, axis2=2)[:, 8:10])
    usual = np.median(sliding_window_view(np.pad(power, ((4, 4), (0, 0)), "edge"), 9, axis=0), axis=-1)
    raised = np.zeros_like(solved)
    raised[solved] = ((power > 1.3 * usual) & (usual > 0) & ~(power - usual < 8 * std)).any(axis=-1)
    reason = ChannelFlag(
        FlagKind.INTERFERENCE,
        "N stands above the neighbouring channels', and holds only while that signal does",
    )
    return calibration.flagged(reason, raised, trust=True)


def check_drift(calibration: Calibration, pulls: Array) -> Calibration:
    """Flag a steady change of the outputs' gain or phase from round to round. `pulls` is (K, F, 12)."""
    scatter, random = (
        np.diagonal(part[calibration.solved], axis1=1, axis2=2)
        for part in (calibration.scatter_covariance, calibration.random_covariance)
    )
    if 2 * (scatter > 0.5 * random).any(axis=1).sum() > len(scatter):
        calibration = calibration.noted(
            "The repeats scatter more than noise explains, and the uncertainty has been grown to match."
        )
    rounds, usable = len(pulls), np.isfinite(pulls + calibration.parameters).all(axis=(0, 2))
    if rounds < 3 or not usable.any():
        return calibration
    # How the two outputs' relative gains, and the phase between them, follow the parameters.
    change = product(from_parameters(np.eye(12)[:, None])[0], inverse(calibration.c[usable]))
    first, second = change[..., 0, 0], change[..., 1, 1]
    slope = np.array([first.real, second.real, second.imag - first.imag])
    series = np.median(np.einsum("qaf,kfa->qkf", slope, pulls[:, usable]), axis=-1)
    series = (series - series.mean(axis=1, keepdims=True)) * np.sqrt(rounds * (rounds - 1))
    noise = np.median(
        np.einsum("qaf,fab,qbf->qf", slope, calibration.random_covariance[usable], slope), axis=-1
    )
    noise *= rounds / _independent(usable.sum())
    time = np.linspace(-0.5, 0.5, rounds)
    total = series @ time / (time @ time)
    rest = ((series - total[:, None] * time) ** 2).sum(axis=1) / (rounds - 2)
    # A trend must stand clear of the noise, and of whatever jitter the line leaves.
    jitter = np.where(rest > 3 * noise, stdtrit(rounds - 2, 0.998) ** 2 * rest, 0)
    if not (total**2 * (time @ time) > np.maximum(20 * noise, jitter)).any():
        return calibration
    reason = ChannelFlag(
        FlagKind.DRIFT,
        f"during the run the outputs' gains moved {2 * _DB * total[0]:+.2f} and "
        f"{2 * _DB * total[1]:+.2f} dB and their phase {np.degrees(total[2]):+.2f}°; c is the mean",
    )
    return calibration.flagged(reason, calibration.solved, trust=bool(np.abs(total).max() < 0.05))


def _independent(channels: int) -> float:
    """What a median over channels is worth. It resists interference, and costs π/2 in variance."""
    return max(channels / (CHANNEL_CORRELATION * np.pi / 2), 1)


def check_levels(calibration: Calibration, pooled: Pooled, influences: Sequence[Influence]) -> Calibration:
    """Compare step a's measured level steps with the stated ones, which tests receiver and attenuator."""
    series = level_series(pooled)
    usable = (pooled.n[:, series] > 0).all(axis=1) & calibration.solved
    if len(series) < 3 or not usable.any() or not pooled.n_is_known:
        return calibration
    levels = _level_errors(pooled, series, usable, influences)
    calibration = replace(calibration, levels=levels)
    wrong = [level for level in levels if abs(level.error_db) > max(4.5 * level.std_db, 0.005)]
    if not wrong:
        return calibration
    worst = max(wrong, key=lambda level: abs(level.error_db))
    # Compression robs the strongest level most, so each weaker one reads higher than the one before.
    rising = all(
        weaker.error_db > stronger.error_db - weaker.std_db and weaker.error_db > 0
        for weaker, stronger in pairwise(levels)
    )
    if rising and worst.error_db > 0:
        reason = ChannelFlag(
            FlagKind.COMPRESSION,
            f"the strongest level reads {worst.error_db:.2f} dB low against {worst.state!r}; "
            "inject less (or an attenuator step is wrong)",
        )
    else:
        reason = ChannelFlag(
            FlagKind.WRONG_ATTENUATOR_STEP,
            f"{worst.state!r} reads {worst.error_db:+.2f} dB from its stated level; "
            "measure the attenuator and give its table",
        )
    return calibration.flagged(reason, calibration.solved)


def _level_errors(
    pooled: Pooled, series: list[int], usable: Array, influences: Sequence[Influence]
) -> tuple[Level, ...]:
    scale = np.where(pooled.power > 0, pooled.power, 1)[usable]
    mean = pack(pooled.mean[usable][:, series])
    power = (mean[..., :2] / scale).sum(axis=-1)
    squares = ((mean[..., :2] / scale) ** 2).sum(axis=-1) + 2 * (mean[..., 2:] ** 2).sum(
        axis=-1
    ) / scale.prod(axis=-1)
    variance = squares / pooled.n[usable][:, series]
    pulls = (pack(pooled.deviations[:, usable][:, :, series])[..., :2] / scale).sum(axis=-1)
    freedom = max(len(pulls) - 1, 1)
    # Gain jitter, as a share of the power: the levels' own scatter beyond noise, pooled over all of them.
    with np.errstate(divide="ignore", invalid="ignore"):
        scatter = (np.median(pulls / power, axis=1) ** 2).sum(axis=0)
        beyond = scatter - np.median(variance / power**2, axis=0) / _independent(usable.sum())
        # A table's rows may come in any order, which hides from the band what each channel shows.
        each = np.median((pulls**2).sum(axis=0) / variance, axis=0) * freedom / chi2_median(freedom)
        beyond = np.fmax(beyond, (each - 2) * np.median(variance / power**2, axis=0))
    jitter = max(np.nan_to_num(beyond).mean(), 0) * small_sample_factor(len(series) * freedom)
    stated = trace(pooled.injected[usable][:, series])
    shifts = [trace(pooled.shift(influence)[usable][:, series]) for influence in influences]

    def share(values: Array, index: int, of: Array) -> Array:
        """The relative change of one level's excess less that of the strongest's."""
        return (values[..., index] - values[..., 0]) / (of[:, index] - of[:, 0]) - (
            values[..., -1] - values[..., 0]
        ) / (of[:, -1] - of[:, 0])

    levels = []
    for index in range(1, len(series) - 1):
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = (stated[:, index] - stated[:, 0]) / (stated[:, -1] - stated[:, 0])
            ratio = np.median((power[:, index] - power[:, 0]) / (power[:, -1] - power[:, 0]) / expected)
            weights = np.stack([share(unit, index, power) for unit in np.eye(len(series))], axis=-1)
            noise = np.median((weights**2 * variance).sum(axis=-1)) / _independent(usable.sum())
            unsteady = jitter * np.median(((weights * power) ** 2).sum(axis=-1))
            declared = sum(np.median(share(shift, index, stated)) ** 2 for shift in shifts)
        total = noise + declared + unsteady
        if np.isfinite(total) and ratio > 0 and np.median(expected) > 0:
            stated_db, std_db = _DB * np.log(np.median(expected)), _DB * np.sqrt(total)
            levels.append(
                Level(
                    pooled.names[series[index]], float(stated_db), float(_DB * np.log(ratio)), float(std_db)
                )
            )
    return tuple(levels)
