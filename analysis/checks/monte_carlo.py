"""A check of the fit's linear uncertainty by Monte Carlo, after JCGM 101 and 102."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.excess_scatter import NORMAL_95
from ..measurement.repeats import pool
from ..measurement.wishart import draw, draw_tone
from ..solution.calibration import Calibration, from_parameters, to_parameters
from ..solvers.fisher_scoring import maximize
from ..solvers.solvability import known_states, weakest

MOST_TRIALS = 100_000
_CHANNELS = 5


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Over a few channels across the band, for each real and imaginary part of c that is free."""

    trials: int
    frequency_hz: Array
    std_ratio: Array
    """The trials' rms error over the linear standard uncertainty."""
    coverage: Array
    """The share of the trials within ±1.96 linear standard uncertainties."""

    @property
    def agrees(self) -> bool:
        """Whether every ratio is within 10 % of 1, beyond the trials' own counting error."""
        return bool(np.abs(self.std_ratio - 1).max() < 0.1 + 3 / np.sqrt(2 * self.trials))

    def __str__(self) -> str:
        return (
            f"Monte Carlo, {self.trials} trials at {len(self.frequency_hz)} frequencies: the errors of c are "
            f"{self.std_ratio.min():.2f} to {self.std_ratio.max():.2f} times the linear uncertainty, "
            "whose 95 % "
            f"intervals hold {100 * self.coverage.min():.1f} to {100 * self.coverage.max():.1f} %. "
            + ("The linear uncertainty holds." if self.agrees else "The linear uncertainty does NOT hold.")
        )


def check_by_monte_carlo(
    calibration: Calibration,
    table: CaptureTable,
    influences: Sequence[Influence] = (),
    *,
    trials: int = 2000,
    seed: int = 0,
) -> MonteCarlo:
    """Fit afresh to data drawn around a `solve_fit` result, with noise and every influence drawn too."""
    pooled = pool(known_states(table), known_only=True)
    usable = np.flatnonzero(calibration.trusted)
    if not calibration.solved_by.is_cross_checked or not pooled.n_is_known or not usable.size:
        raise InputError("The Monte Carlo check needs the method fit, a trusted channel, and n or repeats.")
    if not 100 <= trials <= MOST_TRIALS:
        raise InputError(f"The Monte Carlo check takes 100 to {MOST_TRIALS} trials, not {trials}.")
    rng = np.random.default_rng(seed)
    channels = np.unique(usable[np.linspace(0, usable.size - 1, _CHANNELS).astype(int)])
    shifts = np.array([pooled.shift(item) for item in influences]).reshape(-1, *pooled.injected.shape)
    linear = np.diagonal(calibration.covariance - calibration.scatter_covariance, axis1=1, axis2=2)[:, :8]
    errors, quietest = [], weakest(pooled.injected, pooled.n > 0)
    for f in channels:
        c, n = calibration.c[f], np.tile(pooled.n[f], (trials, 1))
        stated = np.broadcast_to(pooled.injected[f], (*n.shape, 2, 2))
        actual = stated + np.tensordot(rng.standard_normal((trials, len(shifts))), shifts[:, f], 1)
        # Not the calibration's N, which at the antenna terminals leaves out the fixture's noise.
        noise = pooled.mean[f, quietest[f]] - transform(c, pooled.injected[f, quietest[f]])
        signal, tones = transform(c, actual), pooled.is_tone
        mean = draw(signal + noise, np.maximum(n, 2), rng)
        mean[:, tones] = draw_tone(signal[:, tones], noise, np.maximum(n[:, tones], 2), rng)
        fitted = from_parameters(maximize(mean, n, stated).parameters)[0]
        real = fitted[:, 0 if c[0, 0].imag == 0 else 1, :1, None]
        error = to_parameters(fitted * np.abs(real) / real - c, 0 * fitted)[:, :8]
        free = linear[f] > 1e-12 * linear[f].max()
        errors.append(error[:, free] / np.sqrt(linear[f, free]))
    z = np.concatenate(errors, axis=1)
    return MonteCarlo(
        trials,
        calibration.frequency_hz[channels],
        np.sqrt((z**2).mean(axis=0)),
        (np.abs(z) < NORMAL_95).mean(axis=0),
    )
