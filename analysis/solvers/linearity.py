"""Step a's test of linearity: do the measured level steps equal the stated ones?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import Array, pack, trace
from ..measurement.capture_table import Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import chi2_median, independent_channels, small_sample_factor
from ..measurement.repeats import Pooled
from ..solution.calibration import Calibration, Level
from .solvability import level_series

_DB = 10 / np.log(10)
_FEWEST_LEVELS = 3
"""The weakest and the strongest level define the line, so only a third can miss it."""
_WRONG_LEVEL_SIGMAS = 4.5
"""A normal error exceeds this, in either direction, for 7 levels in a million."""
_LEAST_ERROR_DB = 0.005
"""An error under 0.1 % of the power is not reported, however small its uncertainty is."""
_WELL_BELOW_DB, _LEAST_SHARE = 2, 0.25
"""Under compression, a level 2 dB down already reads high by 0.37 of what the weakest can."""
_NOISE_ALLOWANCE = 2
"""A single channel's scatter counts as jitter only beyond this many times the variance of its noise."""


def check_levels(
    calibration: Calibration, pooled: Pooled, influences: Sequence[Influence], *, is_explained: bool
) -> Calibration:
    """Compare step a's measured level steps with the stated ones, which tests receiver and attenuator.

    The result has `levels` filled in. If one of them is wrong, every solved channel is flagged, unless the
    fault `is_explained` already.
    """
    series = level_series(pooled)
    usable = (pooled.n[:, series] > 0).all(axis=1) & calibration.solved
    if len(series) < _FEWEST_LEVELS or not usable.any() or not pooled.n_is_known:
        return calibration
    levels = _level_errors(pooled, series, usable, influences)
    calibration = replace(calibration, levels=levels)
    wrong = [level for level in levels if _is_wrong(level)]
    if not wrong or is_explained:
        return calibration
    worst = max(wrong, key=lambda level: abs(level.error_db))
    return calibration.flagged(_diagnosis(levels, worst), calibration.solved)


def _is_wrong(level: Level) -> bool:
    return abs(level.error_db) > max(_WRONG_LEVEL_SIGMAS * level.std_db, _LEAST_ERROR_DB)


def _diagnosis(levels: Sequence[Level], worst: Level) -> ChannelFlag:
    # Compression robs the strongest level most, so each weaker one reads higher than the one before.
    rising = all(
        weaker.error_db > stronger.error_db - weaker.std_db and weaker.error_db > 0
        for weaker, stronger in pairwise(levels)
    )
    all_high = all(
        level.error_db + level.std_db > _LEAST_SHARE * worst.error_db
        for level in levels
        if level.stated_db < -_WELL_BELOW_DB
    )
    if rising and all_high and worst.error_db > 0:
        return ChannelFlag(
            FlagKind.COMPRESSION,
            f"the strongest level reads {worst.error_db:.2f} dB low compared with {worst.state!r}; inject a "
            "weaker signal, or check the attenuator's steps",
        )
    return ChannelFlag(
        FlagKind.WRONG_ATTENUATOR_STEP,
        f"{worst.state!r} reads {worst.error_db:+.2f} dB from its stated level; "
        "measure the attenuator and give its table",
    )


def _level_errors(
    pooled: Pooled, series: list[int], usable: Array, influences: Sequence[Influence]
) -> tuple[Level, ...]:
    """Each level between the weakest and the strongest, against the line through those two."""
    power, variance, round_deviations = _total_power(pooled, series, usable)
    jitter = _gain_jitter(power, variance, round_deviations)
    stated = trace(pooled.incident[usable][:, series])
    shifts = [trace(pooled.shift(influence)[usable][:, series]) for influence in influences]
    levels = []
    for index in range(1, len(series) - 1):
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = _relative_excess(stated, index)
            ratio = np.median(_relative_excess(power, index) / expected)
            weights = np.stack([_step_change(unit, index, power) for unit in np.eye(len(series))], axis=-1)
            noise = np.median((weights**2 * variance).sum(axis=-1)) / independent_channels(len(power))
            unsteady = jitter * np.median(((weights * power) ** 2).sum(axis=-1))
            declared = sum(np.median(_step_change(shift, index, stated)) ** 2 for shift in shifts)
        total = noise + declared + unsteady
        if np.isfinite(total) and ratio > 0 and np.median(expected) > 0:
            level = Level(
                state=pooled.names[series[index]],
                stated_db=float(_DB * np.log(np.median(expected))),
                error_db=float(_DB * np.log(ratio)),
                std_db=float(_DB * np.sqrt(total)),
            )
            levels.append(level)
    return tuple(levels)


def _total_power(pooled: Pooled, series: list[int], usable: Array) -> tuple[Array, Array, Array]:
    """The two outputs' power at L levels, with each output scaled to its largest.

    Returns the power (F, L), its variance from noise (F, L), and its deviation in each round (K, F, L).
    """
    scale = np.where(pooled.power > 0, pooled.power, 1)[usable]
    mean = pack(pooled.mean[usable][:, series])
    outputs = mean[..., :2] / scale
    cross_squared = 2 * (mean[..., 2:] ** 2).sum(axis=-1) / scale.prod(axis=-1)
    variance = ((outputs**2).sum(axis=-1) + cross_squared) / pooled.n[usable][:, series]
    round_deviations = (pack(pooled.deviations[:, usable][:, :, series])[..., :2] / scale).sum(axis=-1)
    return outputs.sum(axis=-1), variance, round_deviations


def _gain_jitter(power: Array, variance: Array, round_deviations: Array) -> Array:
    """The relative variance of a level's power beyond what noise explains, pooled over all levels."""
    channels, levels = power.shape
    freedom = max(len(round_deviations) - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = np.median(variance / power**2, axis=0)
        band_scatter = (np.median(round_deviations / power, axis=1) ** 2).sum(axis=0)
        in_band = band_scatter - noise / independent_channels(channels)
        # A table's rows may come in any order, which hides from the band what each channel shows.
        ratio = (
            np.median((round_deviations**2).sum(axis=0) / variance, axis=0) * freedom / chi2_median(freedom)
        )
        beyond_noise = np.fmax(in_band, (ratio - _NOISE_ALLOWANCE) * noise)
    return max(np.nan_to_num(beyond_noise).mean(), 0) * small_sample_factor(levels * freedom)


def _relative_excess(power: Array, index: int) -> Array:
    """(F,) one level's excess over the weakest, as a share of the strongest level's."""
    return (power[:, index] - power[:, 0]) / (power[:, -1] - power[:, 0])


def _step_change(change: Array, index: int, power: Array) -> Array:
    """(F,) the relative change of `_relative_excess` when `power` (F, L) moves by a small `change`."""
    own = (change[..., index] - change[..., 0]) / (power[:, index] - power[:, 0])
    strongest = (change[..., -1] - change[..., 0]) / (power[:, -1] - power[:, 0])
    return own - strongest
