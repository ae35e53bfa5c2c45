"""The digitizer's own matrix D, which step b includes and step c does not: c_b = D c_c."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, inverse, product
from ..equations.mismatch import PARTS, element
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.repeats import pool
from ..solution.calibration import (
    EXTENT_MEANING,
    Calibration,
    Systematic,
    to_parameters,
    unit_steps,
)
from ..solution.interpolation import covers, interpolate
from ..solution.methods import DIODE
from ..solvers.propagation import assemble, formula_shifts, sensitivity
from ..solvers.self_checks import LOST_IN_NOISE, check_precision

_MOST_CROSSTALK_DB = -10.0
"""More than this is taken for a fault of the bench, which must not be removed from a comparison."""
_GROUP = "digitizer"
_ELEMENTS = ((0, 1), (1, 0))

_NOT_CROSSTALK = ChannelFlag(
    FlagKind.POOR_FIT,
    "a tone into one input reaches the other channel; look for a stuck switch or crossed cables",
)


def solve_digitizer_matrix(
    table: CaptureTable, states: tuple[str, str, str], off: str | None, influences: Sequence[Influence]
) -> Calibration:
    """All of D, from `states` that feed input 1, input 2 and both through the bypass.

    The first two give only the ratio of the channels, so the source need not hold its level between them.
    """
    pooled = pool([table.state(name) for name in (*states, off) if name is not None])

    def formula(mean: Array, incident: Array) -> Array:
        noise = mean[:, 3:].sum(axis=1)
        seen = _frame(mean[:, :3] - noise[:, None])
        sent = _frame(incident[:, :3] - incident[:, 3:].sum(axis=1, keepdims=True))
        d = product(seen, inverse(sent))
        d *= np.exp(-1j * np.angle(d[:, :1, :1]))
        d[:, 0, 0] = d[:, 0, 0].real  # exactly, since that marks it as the phase reference
        return to_parameters(d, noise)

    with np.errstate(divide="ignore", invalid="ignore"):
        x = formula(pooled.mean, pooled.incident)
        jacobian, round_deviations = sensitivity(formula, pooled)
        shifts = list(zip(influences, formula_shifts(formula, pooled, influences), strict=True))
    method = replace(DIODE, extent="all")
    matrix = assemble(method, table.frequency_hz, pooled, x, jacobian, round_deviations, shifts)
    lost = (pooled.n == 0).any(axis=1) | ~np.isfinite(x[..., None] + jacobian).all(axis=(1, 2))
    matrix = check_precision(matrix.without(LOST_IN_NOISE, lost))
    size = np.abs(matrix.c)
    leaks = size[:, [0, 1], [1, 0]] > 10 ** (_MOST_CROSSTALK_DB / 20) * size[:, [0, 1], [0, 1]]
    return matrix.flagged(_NOT_CROSSTALK, leaks.any(axis=1))


def _frame(j: Array) -> Array:
    """(F, 2, 2) whose columns lie along the first two of three waves, and add up to the third.

    `j` (F, 3, 2, 2) holds the waves' coherency matrices.
    """
    pair = np.stack([j[:, 0, :, 0], j[:, 1, :, 1]], axis=-1)
    third = j[:, 2, :, :1] / np.sqrt(j[:, 2, :1, :1].real)
    return pair * (inverse(pair) @ third).swapaxes(1, 2)


def diagonal_part(matrix: Calibration) -> Calibration:
    """The gains and the skew of a digitizer whose whole matrix was measured."""
    kept = to_parameters((1 + 1j) * np.eye(2), np.array([[1, 1 + 1j], [1 - 1j, 1]]))
    return replace(
        matrix,
        c=matrix.c * np.eye(2),
        random_covariance=matrix.random_covariance * np.outer(kept, kept),
        scatter_covariance=matrix.scatter_covariance * np.outer(kept, kept),
        systematics=tuple(replace(item, shift=item.shift * kept) for item in matrix.systematics),
        extent="diagonal",
    ).noted(EXTENT_MEANING["diagonal"])


def is_measured_at(digitizer: Calibration, frequency_hz: Array) -> bool:
    """Whether all of D, crosstalk included, can be removed at these frequencies (F,)."""
    return bool(
        digitizer.extent == "all" and digitizer.trusted.all() and covers(digitizer, frequency_hz).all()
    )


def with_crosstalk(calibration: Calibration, crosstalk_db: float) -> Calibration:
    """With the uncertainty that each output may hold this much of the other, at any phase."""
    errors = {
        f"channel {k + 1} in channel {i + 1}": product(element(i, k), calibration.c) for i, k in _ELEMENTS
    }
    return _with_errors(calibration, errors, crosstalk_db)


def with_crosstalk_in_gains(digitizer: Calibration, crosstalk_db: float) -> Calibration:
    """A diagonal D from one tone on both channels, in which each gain has taken up its crosstalk."""
    errors = {f"gain of channel {i + 1}": product(element(i, i), digitizer.c) for i in range(2)}
    return _with_errors(digitizer, errors, crosstalk_db)


def _with_errors(calibration: Calibration, errors: dict[str, Array], size_db: float) -> Calibration:
    added = (
        Systematic(_GROUP, f"{name}, {part}", _of_c(np.nan_to_num(10 ** (size_db / 20) * unit * error)))
        for name, error in errors.items()
        for part, unit in PARTS
    )
    return replace(calibration, systematics=(*calibration.systematics, *added))


def as_digitized(voltmeter: Calibration, digitizer: Calibration) -> Calibration:
    """D c: step c's result as step b would see it. `digitizer` must cover the voltmeter's frequencies."""
    here, steps = interpolate(digitizer, voltmeter.frequency_hz), unit_steps()[0]
    c = product(here.c, voltmeter.c)
    random, scatter = np.zeros((2, *voltmeter.random_covariance.shape))
    shifts: dict[tuple[str, str], Array] = {}
    for part, change in ((here, product(steps, voltmeter.c)), (voltmeter, product(here.c, steps))):
        jacobian = _of_c(change).transpose(1, 2, 0)
        # A voltmeter gives no N, and the NaN in its place must not spread.
        random += jacobian @ np.nan_to_num(part.random_covariance) @ jacobian.swapaxes(1, 2)
        scatter += jacobian @ np.nan_to_num(part.scatter_covariance) @ jacobian.swapaxes(1, 2)
        for item in part.systematics:
            key = (item.group, item.name)
            shifts[key] = shifts.get(key, 0) + (jacobian @ np.nan_to_num(item.shift)[..., None])[..., 0]
    systematics = tuple(Systematic(*key, shift) for key, shift in shifts.items())
    return replace(
        voltmeter, c=c, random_covariance=random, scatter_covariance=scatter, systematics=systematics
    )


def _of_c(change: Array) -> Array:
    return to_parameters(change, np.zeros_like(change))
