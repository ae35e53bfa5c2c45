"""The batched fit against a general least-squares solver, channel by channel."""

import numpy as np
from scipy.optimize import least_squares

from polbench.analysis import CaptureTable, solve_fit
from polbench.analysis.arrays import Array

from .row import Row, seconds
from support import synthetic

_LEAST_SPEED_UP = 50
"""The target for solving all channels in one batch."""
_MOST_APART = 0.2
"""In standard uncertainties. The two weigh the states a little differently, so they are not equal."""


def measure(quick: bool) -> list[Row]:
    channels = 256 if quick else 4096
    table = synthetic.table(synthetic.receiver(), channels=channels, rng=np.random.default_rng(0))
    ours_s = seconds(lambda: solve_fit(table).covariance, best_of=5)
    theirs: list[Array] = []
    theirs_s = seconds(lambda: theirs.extend(_one_channel(table, channel) for channel in range(channels)))
    calibration = solve_fit(table)
    apart = np.abs(np.array(theirs) - calibration.c) / np.abs(calibration.c_std)
    return [
        Row(
            f"fit with covariance and all checks, {channels:,} channels",
            f"`least_squares` per channel: {theirs_s:.1f} s",
            f"{ours_s:.3f} s: {theirs_s / ours_s:.0f}×, equal to {apart.max():.2f} u",
            f"{_LEAST_SPEED_UP}× or more",
            bool(theirs_s / ours_s >= _LEAST_SPEED_UP and apart.max() < _MOST_APART),
        )
    ]


def _one_channel(table: CaptureTable, channel: int) -> Array:
    """As one would write it by hand: whitened residuals, a start near the answer, numerical derivatives."""
    measured = np.array([state.measured[0, channel] for state in table.states])
    injected = np.array([np.asarray(state.injected)[channel] for state in table.states])
    white = np.linalg.inv(np.linalg.cholesky(measured)) * table.states[0].n[0, channel] ** 0.25

    def matrices(x: Array) -> tuple[Array, Array]:
        c = np.array([[x[0], x[1] + 1j * x[2]], [x[3] + 1j * x[4], x[5] + 1j * x[6]]])
        return c, np.array([[x[7], x[9] + 1j * x[10]], [x[9] - 1j * x[10], x[8]]])

    def residuals(x: Array) -> Array:
        c, noise = matrices(x)
        r = white @ (measured - c @ injected @ c.conj().T - noise) @ synthetic.dagger(white)
        return np.concatenate(
            [r[:, 0, 0].real, r[:, 1, 1].real, 2**0.5 * r[:, 0, 1].real, 2**0.5 * r[:, 0, 1].imag]
        )

    off = measured[0].real
    fit = least_squares(residuals, [1, 0, 0, 0, 0, 1, 0, off[0, 0], off[1, 1], 0, 0], x_scale="jac")
    np.linalg.inv(fit.jac.T @ fit.jac)
    return matrices(fit.x)[0]
