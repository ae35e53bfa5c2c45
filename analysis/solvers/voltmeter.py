"""Step c: c, with its absolute phase, from a vector voltmeter's readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..equations.mismatch import MISMATCH
from ..errors import InputError
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import chi2_median, small_sample_factor
from ..solution.calibration import (
    PARAMETER_COUNT,
    Calibration,
    Systematic,
    from_parameters,
    to_parameters,
)
from ..solution.methods import VOLTMETER
from .fisher_scoring import fix_phase
from .self_checks import check_precision

_LEAST_GRAM_DETERMINANT = 1e-3
"""Of one output's unit drives. One reading from each input gives 1, and readings from only one give 0."""
_DEAD_INPUT_RATIO = 0.03
"""An input that is 30 dB weaker than the other may be only the leakage of an open switch."""

_NOT_READ = ChannelFlag(FlagKind.MISSING_DATA, "an input or an output was not read here")
_DEAD_INPUT = ChannelFlag(
    FlagKind.DEAD_INPUT,
    "one input is 30 dB weaker than the other, and is not the stronger input at either output; look for a "
    "stuck switch",
)


@dataclass(frozen=True, eq=False)
class Readings:
    """M readings, each modelled as ratio = c[output] · drive."""

    frequency_hz: Array
    """(M,) the tone's frequency in each reading."""
    output: Array
    """(M,) the row of c that was read: 0 or 1."""
    drive: Array
    """(M, 2) what the voltmeter would read from each input if the receiver joined it straight to B."""
    ratio: Array
    """(M,) B/A."""
    influences: Sequence[tuple[str, str, Array]] = ()
    """Group, name, and how `drive` moves when that quantity rises by its standard uncertainty."""


def solve_voltmeter(readings: Readings) -> Calibration:
    """c at each frequency that was read. N stays unknown, and the digitizer is not included.

    This is Tyler's step c, solved by least squares for each row of c.

    Args:
        readings: The complex ratios, and how the inputs were driven for each.

    Returns:
        c as a voltage ratio with its absolute phase, on ascending frequencies, with its uncertainty and
        flags. N is NaN.

    Raises:
        InputError: If at no frequency each output was read with the tone on each input.
    """
    if not readings.ratio.size:
        raise InputError("There are no voltmeter readings. Run step-c, or polbench vvm, first.")
    frequency_hz, channel = np.unique(readings.frequency_hz, return_inverse=True)
    count = len(frequency_hz)
    row = (channel, readings.output)
    norm = np.linalg.norm(readings.drive, axis=-1)
    # Scaled to unit drive, readings at different levels count alike.
    drive, ratio = readings.drive / norm[:, None], readings.ratio / norm
    gram = np.zeros((count, 2, 2, 2), complex)
    np.add.at(gram, row, np.conj(drive)[:, :, None] * drive[:, None])
    complete = (np.abs(np.linalg.det(gram)) > _LEAST_GRAM_DETERMINANT).all(axis=1)
    if not complete.any():
        raise InputError("The readings do not determine c: read each output with the tone on each input.")
    gram[~complete] = np.eye(2)
    weights = (np.linalg.inv(gram)[row] @ np.conj(drive)[..., None])[..., 0]

    def estimate(values: Array) -> Array:
        c = np.zeros((count, 2, 2), complex)
        np.add.at(c, row, weights * values[:, None])
        return c

    c = estimate(ratio)
    variance, repeated = _reading_variance(
        ratio - (c[row] * drive).sum(axis=-1), row, np.abs(drive).argmax(axis=-1)
    )
    element_variance = np.zeros((count, 2, 2))
    np.add.at(element_variance, row, np.abs(weights) ** 2 * variance[:, None] / 2)
    diagonal = to_parameters(element_variance * (1 + 1j), 0 * c)
    systematics = tuple(
        Systematic(
            group,
            name,
            to_parameters(estimate(-(c[row] * shift).sum(axis=-1) / norm), 0 * c),
            ripples=group == MISMATCH,
        )
        for group, name, shift in readings.influences
        if shift.any()
    )
    calibration = Calibration(
        method=VOLTMETER.name,
        frequency_hz=frequency_hz,
        c=c,
        noise=np.full_like(c, complex(np.nan, np.nan)),
        random_covariance=diagonal[:, :, None] * np.eye(PARAMETER_COUNT),
        scatter_covariance=np.zeros((count, PARAMETER_COUNT, PARAMETER_COUNT)),
        flags=((),) * count,
        trusted=np.ones(count, bool),
        systematics=systematics,
    ).noted("A voltmeter measures neither N nor the digitizer's own gain and skew.")
    if not repeated:
        calibration = calibration.noted(
            "No reading was repeated, so the uncertainty does not include the voltmeter's noise."
        )
    calibration = check_precision(calibration.without(_NOT_READ, ~complete))
    return calibration.flagged(_DEAD_INPUT, _has_dead_input(c) & calibration.solved)


def _has_dead_input(c: Array) -> Array:
    """(F,) whether one input is far weaker than the other, and both outputs favour the same input.

    A voltmeter is quiet enough to read an open switch's leakage precisely, and take it for the receiver.
    """
    inputs, favoured = np.linalg.norm(c, axis=1), np.abs(c).argmax(axis=2)
    return (inputs.min(axis=1) < _DEAD_INPUT_RATIO * inputs.max(axis=1)) & (favoured[:, 0] == favoured[:, 1])


def without_common_phase(calibration: Calibration) -> Calibration:
    """The same c with its common phase set as the fit sets it, and that phase's error taken out."""
    noise = calibration.random_covariance
    x, jacobian = fix_phase(
        np.nan_to_num(calibration.parameters),
        noise[:, 0, 0] + noise[:, 1, 1],
        np.tile(np.eye(PARAMETER_COUNT), (len(noise), 1, 1)),
    )
    return replace(
        calibration,
        c=np.where(calibration.solved[:, None, None], from_parameters(x)[0], calibration.c),
        random_covariance=jacobian @ noise @ jacobian.swapaxes(1, 2),
        scatter_covariance=jacobian @ calibration.scatter_covariance @ jacobian.swapaxes(1, 2),
        systematics=tuple(
            replace(s, shift=(jacobian @ s.shift[..., None])[..., 0]) for s in calibration.systematics
        ),
    )


def _reading_variance(residual: Array, row: tuple[Array, Array], fed: Array) -> tuple[Array, bool]:
    """Each reading's variance: what its element of c usually shows, or its own repeats' if that is more."""
    element = (*row, fed)
    squares, freedom = np.zeros((row[0].max() + 1, 2, 2)), np.full((row[0].max() + 1, 2, 2), -2.0)
    np.add.at(squares, element, np.abs(residual) ** 2)
    np.add.at(freedom, element, 2)
    variance = np.zeros_like(squares)
    for output, column in np.ndindex(2, 2):
        if (several := freedom[:, output, column] > 0).any():
            total, dof = squares[several, output, column], freedom[several, output, column]
            variance[:, output, column] = (
                2 * np.median(total / chi2_median(dof)) * small_sample_factor(dof.sum())
            )
    return np.maximum(variance, 2 * squares / np.maximum(freedom, 2))[element], bool((freedom > 0).any())
