"""Compression: one figure for each output, from every state and channel of a run together.

An output loses gain in proportion to its total power, so the loss is the same in all channels. It is tested
and put in the budget, but not corrected: its estimate has the errors of the attenuator and the fixture, which
a correction would add to the c of a receiver that is linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from ..measurement.capture_table import Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.correlator import CHANNEL_CORRELATION
from ..measurement.gain_changes import (
    COMPRESSION,
    Linearity,
    gain_change,
    jitter_db2,
    positive_part,
    total_power,
)
from ..measurement.repeats import Pooled
from ..solution.calibration import Calibration
from .residuals import Residuals

_CAUTIOUS_DB = 0.5
"""The standard uncertainty where nothing is known. Its 95 % interval reaches the 1 dB compression point."""
_CORRELATION = np.array([[1, 0.64], [0.64, 1]])
"""Of those 0.5 dB, the outputs are taken to share 0.4 dB, and each to have 0.3 dB of its own."""
_UNKNOWN_DB = 30.0
"""Stands for an infinite uncertainty, so that a figure which the states cannot show is still finite."""
_SIGNIFICANT_SIGMAS = 4
"""A normal error is this far on one side in 3e-5 of runs, for each output and for the two together."""
_LEAST_FOUND_DB, _LEAST_UNDECLARED_DB = 0.005, 0.1
"""The latter is for a table with no influences. A source whose match changes when it fires can mimic less."""
_TOLERATED_DB = 0.05
"""An amplifier loses this 13 dB below its 1 dB point. It is no fault, so long as it is in the budget."""
_TOLERATED_SIGMAS = 3
"""Nor is a loss within this many times the standard uncertainty that was stated for it."""
_SELECTION = 1.25
"""A loss of 5 u stays valid only where it reads as 4 u or less, so the budget takes this much more."""
_RIVAL_SIGMAS = 3.5
"""One state's level is off by this much in 5e-4 of runs, if compression is all that is wrong."""
_LAW_ERROR = 0.1
"""The share of the loss by which a real amplifier may depart from a loss in proportion to power."""
_MISFIT_PROBABILITY = 1e-3
_UNDECLARED_DB = 0.02
"""The error allowed in each state's level, if nothing is declared of it or no repeat shows its jitter."""
_MODEL_ERROR = 5e-4
"""Relative, in every element of J': 0.002 dB. However long the run, the test relies on nothing finer."""
_WILD_RATIO = 20
"""A channel whose squared residuals are this many times the usual holds interference."""
_MOST_CHANNELS = 256
"""Bounds the work. With so many, the bench's own uncertainty limits the test, and not noise."""
_NOTABLE_DB = 0.05


@dataclass(frozen=True, eq=False)
class Compression:
    """What a run shows of each output's loss of gain in its strongest state."""

    full_scale: Array
    """(2,) each output's `total_power` in that state."""
    loss_db: Array
    """(2,)"""
    covariance_db2: Array
    """(2, 2)"""
    is_found: bool = False
    """True if the loss is significant, and explains the misfit."""

    def changes(self, pooled: Pooled, losses_db: Array) -> Array:
        """(K, F, S, 2, 2): what each of K pairs of losses (K, 2) does to J'."""
        return gain_change(pooled.mean, -losses_db[:, None, None] * total_power(pooled) / self.full_scale)


def untested(pooled: Pooled) -> Compression:
    """For states that cannot show compression."""
    full_scale = total_power(pooled).max(axis=(0, 1))
    return Compression(np.where(full_scale > 0, full_scale, np.inf), np.zeros(2), _UNKNOWN_DB**2 * np.eye(2))


def estimate_compression(pooled: Pooled, residuals: Residuals, usable: Array) -> Compression:
    """Find the losses by generalized least squares on the residuals of the `usable` channels (F,)."""
    nothing, channels = untested(pooled), _tame_channels(residuals, usable)
    if not channels.size or not pooled.n_is_known:
        return nothing
    is_declared = bool(residuals.shifts[channels].any())
    residuals = residuals.select(channels)
    # Effects that were worked out from the measured J' would share the residuals' noise, which is a bias.
    mean, modelled = residuals.model(pooled.mean[channels]), pooled.mean.copy()
    modelled[channels] = mean
    per_db = residuals.standardized(nothing.changes(replace(pooled, mean=modelled), np.eye(2))[:, channels])
    states = np.eye(len(pooled.names))[:, None, :, None]
    # A wrong level moves what the injection adds to the weakest state.
    weakest = np.argmin(np.where(pooled.n.any(axis=0), total_power(pooled).sum(axis=(0, 2)), np.inf))
    levels = residuals.standardized(
        gain_change(mean - mean[:, weakest, None], states[~pooled.is_off] * np.ones(2))
    )
    jitter = positive_part(jitter_db2(pooled, channels), 0.5)
    gains = np.concatenate([states * jitter[..., part] for part in range(2)])
    in_band = residuals.allowing(residuals.standardized(gain_change(mean, gains)))
    if not is_declared or len(pooled.deviations) == 1:
        in_band = in_band.allowing(_UNDECLARED_DB * levels)

    information, score = _normal_equations(in_band, np.concatenate([per_db, levels], axis=-1))
    loss_db, covariance = _band_estimate(information, score, [0, 1])
    is_found = (
        _is_significant(loss_db, covariance, _LEAST_FOUND_DB if is_declared else _LEAST_UNDECLARED_DB)
        and not _has_rival(information, score, loss_db)
        and _fits(in_band.allowing(per_db * np.abs(loss_db)))
    )
    return Compression(nothing.full_scale, loss_db, covariance, is_found)


def _tame_channels(residuals: Residuals, usable: Array) -> Array:
    """The indices of the channels to use."""
    squares = (residuals.values**2).sum(axis=1)
    channels = np.flatnonzero(usable & np.isfinite(squares))
    if not channels.size:
        return channels
    usual = max(float(np.median(squares[channels])), residuals.values.shape[1] / 4)
    channels = channels[squares[channels] <= _WILD_RATIO * usual]
    return channels[:: -(-channels.size // _MOST_CHANNELS)]


def _normal_equations(residuals: Residuals, effects: Array) -> tuple[Array, Array]:
    """Each channel's information (F, Q, Q) and score (F, Q) on Q quantities with `effects` (F, 4 S, Q).

    Each channel is given the noise of the band's mean, and the whole of every influence. So no influence
    averages down, which holds whether it is common to the channels or ripples.
    """
    noise = residuals.variance * min(1, CHANNEL_CORRELATION / len(effects))
    noise = noise + _MODEL_ERROR**2 * np.repeat(residuals.n, 4, axis=1)
    shifts, effects = residuals.unabsorbed(residuals.shifts), residuals.unabsorbed(effects)
    covariance = shifts @ shifts.swapaxes(1, 2) + noise[:, None] * np.eye(noise.shape[1])
    weighted = np.linalg.solve(covariance, effects).swapaxes(1, 2)
    return weighted @ effects, (weighted @ residuals.values[..., None])[..., 0]


def _band_estimate(information: Array, score: Array, chosen: list[int]) -> tuple[Array, Array]:
    """The values of some quantities, and a covariance that holds however the channels' errors relate."""
    mean = information[:, chosen][:, :, chosen].mean(axis=0)
    covariance = np.linalg.inv(mean + np.eye(len(chosen)) / _UNKNOWN_DB**2)
    return covariance @ score[:, chosen].mean(axis=0), covariance


def _is_significant(loss_db: Array, covariance: Array, least_db: float) -> bool:
    """For either output, or for a loss that is the same in both."""
    common = np.linalg.solve(covariance, np.ones(2))
    weights = np.vstack([np.eye(2), common / common.sum()])
    std_db = np.sqrt(np.einsum("ka,ab,kb->k", weights, covariance, weights))
    is_clear = weights @ loss_db > np.maximum(_SIGNIFICANT_SIGMAS * std_db, least_db)
    # An output that gains with power is no compression, but a sign of some other fault.
    expands = loss_db < -np.maximum(_SIGNIFICANT_SIGMAS * std_db[:2], _LAW_ERROR * loss_db.max())
    return bool(is_clear.any() and not expands.any())


def _has_rival(information: Array, score: Array, loss_db: Array) -> bool:
    """Whether some state's level is still wrong once compression is allowed for, as with a bad attenuator."""
    for level in range(2, score.shape[1]):
        values, covariance = _band_estimate(information, score, [0, 1, level])
        if abs(values[2]) > np.hypot(_RIVAL_SIGMAS * np.sqrt(covariance[2, 2]), _LAW_ERROR * loss_db.max()):
            return True
    return False


def _fits(residuals: Residuals) -> bool:
    """Whether the usual channel has no misfit left."""
    freedom = 4 * (residuals.n > 0).sum(axis=1) - np.einsum(
        "fdp,fpd->f", residuals.design, residuals.jacobian
    )
    return bool(np.median(residuals.chi2() / chdtri(np.maximum(freedom, 1), _MISFIT_PROBABILITY)) < 1)


def budgeted(
    compression: Compression, pooled: Pooled, influences: Sequence[Influence]
) -> list[tuple[Influence, Array]]:
    """The budget's compression as independent parts, each with its change of J' (F, S, 2, 2).

    There are none unless `influences` has a `Linearity`.
    """
    root_db = positive_part(_not_ruled_out_db2(compression, influences), 0.5)
    if not root_db.any() or pooled.is_off.all():
        return []
    parts = (Influence(COMPRESSION, f"mainly of output {output}", {}) for output in (1, 2))
    return list(zip(parts, compression.changes(pooled, root_db), strict=True))


def _stated(influences: Sequence[Influence]) -> Linearity | None:
    return next((item for item in influences if isinstance(item, Linearity)), None)


def _not_ruled_out_db2(compression: Compression, influences: Sequence[Influence]) -> Array:
    """(2, 2) the mean square of the two losses.

    A loss that is not corrected counts with its square, beside its variance. The stated or the cautious
    size limits that, unless the data outweigh it.
    """
    stated = _stated(influences)
    if stated is None:
        return np.zeros((2, 2))
    loss_db = compression.loss_db
    shown = _SELECTION**2 * np.outer(loss_db, loss_db) + compression.covariance_db2
    if compression.is_found:
        return shown
    if stated.std_db == 0:
        return np.zeros((2, 2))
    prior = (stated.std_db or _CAUTIOUS_DB) ** 2 * _CORRELATION
    root = positive_part(prior, 0.5)
    undo = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(undo @ shown @ undo)
    likeliest = vectors.T @ undo @ prior @ np.linalg.solve(prior + compression.covariance_db2, loss_db)
    return root @ (vectors * np.minimum(values, np.maximum(likeliest**2, 1))) @ vectors.T @ root


def is_fault(compression: Compression, influences: Sequence[Influence]) -> bool:
    """Whether compression was found, and is too large to be left to the budget."""
    stated = _stated(influences)
    if stated is None or not compression.is_found:
        return compression.is_found
    return bool(compression.loss_db.max() > max(_TOLERATED_DB, _TOLERATED_SIGMAS * (stated.std_db or 0)))


def check_compression(
    calibration: Calibration,
    compression: Compression,
    influences: Sequence[Influence],
    *,
    free_levels: bool = False,
) -> Calibration:
    """Flag every solved channel if compression `is_fault`. Otherwise note a large line in the budget."""
    if is_fault(compression, influences):
        loss_db, std_db = compression.loss_db, np.sqrt(np.diagonal(compression.covariance_db2))
        flag = ChannelFlag(
            FlagKind.COMPRESSION,
            f"in the strongest state the outputs lose {loss_db[0]:.2f} and {loss_db[1]:.2f} dB of gain (u = "
            f"{std_db.max():.2f} dB); inject a weaker signal, or check the stated levels and reflections",
        )
        return calibration.flagged(flag, calibration.solved)
    stated = _stated(influences)
    if stated is None or not any(item.group == COMPRESSION for item in calibration.systematics):
        return calibration
    first, second = np.sqrt(np.diagonal(_not_ruled_out_db2(compression, influences)))
    if stated.std_db is not None or max(first, second) < _NOTABLE_DB:
        return calibration
    remedy = (
        "repeat the states at a lower level"
        if free_levels
        else "run step a with a measured attenuator and source"
    )
    return calibration.noted(
        f"This run cannot rule out compression. The uncertainty allows {first:.2f} dB for output 1 and "
        f"{second:.2f} dB for output 2 in the strongest state; {_CAUTIOUS_DB:g} dB is assumed where the "
        f"data give no closer bound. To reduce this uncertainty, {remedy}. Or inject a weaker signal, at "
        "which the receiver is known to be linear, and state that in the bench file (uncertainty: "
        "compression)."
    )
