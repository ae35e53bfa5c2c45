"""From any solver's parameters and sensitivities to a checked calibration."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..measurement.capture_table import Influence
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.repeats import Pooled
from ..measurement.wishart import standardize, unit_changes, whitener
from ..solution.calibration import EXTENT_MEANING, Calibration, Systematic, from_parameters
from ..solution.methods import Method

Formula = Callable[[Array, Array], Array]
"""Real results (F, P) from the pooled J' and the incident J, both (F, S, 2, 2)."""

_BATCH_CHANNELS = 4096
"""Bounds the memory of the temporary arrays."""


def propagate_rounds(pooled: Pooled, white: Array, jacobian: Array) -> Array:
    """(K, F, P): how far each of K rounds moves P results.

    The results follow the data, standardized by `white` (F, S, 2, 2), through `jacobian` (F, P, 4 S).
    """
    moves = np.empty((len(pooled.deviations), *jacobian.shape[:2]))
    for first in range(0, len(jacobian), _BATCH_CHANNELS):
        batch = slice(first, first + _BATCH_CHANNELS)
        deviations = pooled.deviations[:, batch]
        data = standardize(white[batch], pooled.n[batch], deviations).reshape(*deviations.shape[:2], -1)
        moves[:, batch] = np.moveaxis(jacobian[batch] @ np.moveaxis(data, 0, -1), -1, 0)
    return moves


def sensitivity(formula: Formula, pooled: Pooled) -> tuple[Array, Array]:
    """A formula's Jacobian (F, P, 4 S) on the standardized data, and its round deviations (K, F, P).

    The differences are taken over steps of one standard deviation (JCGM 100, 5.1.4).
    """
    white = whitener(pooled.mean, pooled.power)
    if not pooled.n_is_known:
        jacobian = np.full((*formula(pooled.mean, pooled.incident).shape, 4 * len(pooled.names)), np.nan)
        return jacobian, propagate_rounds(pooled, white, jacobian)
    columns = []
    changes = unit_changes(white, pooled.n)
    for state in np.eye(len(pooled.names)):
        for change in changes * state[:, None, None]:
            above, below = (formula(pooled.mean + sign * change, pooled.incident) for sign in (1, -1))
            columns.append((above - below) / 2)
    jacobian = np.stack(columns, axis=-1)
    return jacobian, propagate_rounds(pooled, white, jacobian)


def formula_shifts(formula: Formula, pooled: Pooled, influences: Sequence[Influence]) -> list[Array]:
    """How each influence moves a formula's results: one array (F, P) for each."""
    steps = (pooled.shift(influence) for influence in influences)
    return [
        (formula(pooled.mean, pooled.incident + s) - formula(pooled.mean, pooled.incident - s)) / 2
        for s in steps
    ]


def output_shifts(
    formula: Formula, pooled: Pooled, changes: Sequence[tuple[Influence, Array]]
) -> list[tuple[Influence, Array]]:
    """How a formula's results (F, P) move for influences that each add a change (F, S, 2, 2) to J'."""
    mean, incident = pooled.mean, pooled.incident
    return [(item, (formula(mean - s, incident) - formula(mean + s, incident)) / 2) for item, s in changes]


def assemble(
    method: Method,
    frequency_hz: Array,
    pooled: Pooled,
    parameters: Array,
    jacobian: Array,
    round_deviations: Array,
    systematics: Sequence[tuple[Influence, Array]],
) -> Calibration:
    """A calibration with its statistical and systematic uncertainty, and the flags from pooling.

    `parameters` and each influence's shift are (F, 12). `jacobian` (F, 12, 4 S) and `round_deviations` (K, F,
    12) are as `sensitivity` gives them.
    """
    c, noise = from_parameters(parameters)
    covariance = jacobian @ jacobian.swapaxes(1, 2)
    calibration = Calibration(
        method=method.name,
        frequency_hz=frequency_hz,
        c=c,
        noise=noise,
        random_covariance=covariance,
        scatter_covariance=scatter_covariance(round_deviations, covariance),
        flags=((),) * len(frequency_hz),
        trusted=np.ones(len(frequency_hz), bool),
        systematics=tuple(
            Systematic(
                influence.group, influence.name, np.nan_to_num(shift), influence.load_k, influence.ripples
            )
            for influence, shift in systematics
            if shift.any() or influence.load_k
        ),
        extent=method.extent,
    ).noted(EXTENT_MEANING[method.extent])
    for remark in pooled.remarks:
        if remark.is_note:
            calibration = calibration.noted(remark.flag.reason)
        else:
            calibration = calibration.flagged(remark.flag, remark.where, trust=remark.trust)
    if not pooled.n_is_known and not np.isfinite(covariance).any():
        return calibration.noted(
            "No uncertainty was evaluated: the table has neither a column n nor repeats."
        )
    return calibration
