"""A check of the fit's linear uncertainty by Monte Carlo, after JCGM 101 and 102."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.excess_scatter import NORMAL_95
from ..measurement.gain_changes import COMPRESSION
from ..measurement.repeats import Pooled, pool
from ..measurement.wishart import draw, draw_tone
from ..solution.budget import without_group
from ..solution.calibration import (
    C_PARTS,
    Calibration,
    from_parameters,
    to_parameters,
)
from ..solvers.connections import contrasts
from ..solvers.fisher_scoring import maximize
from ..solvers.fit import FIT_SETTINGS
from ..solvers.solvability import known_states, weakest

_FEWEST_TRIALS, MOST_TRIALS = 100, 100_000
_CHANNELS = 5
_STD_TOLERANCE = 0.1
"""An uncertainty that is right within 10 % is good enough to quote."""
_COUNTING_SIGMAS = 3
"""An rms of M trials is uncertain by 1/√(2 M). Chance passes three times that for under 0.3 % of ratios."""
_FIXED_SHARE = 1e-12
"""A part of c with this share of the largest variance is the one that the phase convention sets to zero."""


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
        allowed = _STD_TOLERANCE + _COUNTING_SIGMAS / np.sqrt(2 * self.trials)
        return bool(np.abs(self.std_ratio - 1).max() < allowed)

    def __str__(self) -> str:
        return (
            f"Monte Carlo, {self.trials} trials at {len(self.frequency_hz)} frequencies: the errors of c "
            f"are {self.std_ratio.min():.2f} to {self.std_ratio.max():.2f} times the linear uncertainty, "
            f"whose 95 % intervals contain {100 * self.coverage.min():.1f} to "
            f"{100 * self.coverage.max():.1f} % of the trials. "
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
    """Fit afresh to data drawn around a `solve_fit` result, with noise and every influence drawn too.

    This tests the linear uncertainty in the manner of JCGM 101 and 102.

    Args:
        calibration: The result of `solve_fit`.
        table: The table that it was solved from.
        influences: The influences that it was solved with.
        trials: How many fits to make at each channel, from 100 to 100,000.
        seed: For the random numbers. The same seed gives the same result.

    Returns:
        At up to five trusted channels, the trials' errors of c against its linear uncertainty. `agrees` says
        whether that uncertainty holds.

    Raises:
        InputError: If the calibration is not a fit or has no trusted channel, the table has neither n nor
            repeats, or `trials` is out of range.
    """
    if FIT_SETTINGS in calibration.source:
        raise InputError(
            "The Monte Carlo check needs known levels and a fitted N. Leave it out for this fit.", "trials"
        )
    calibration = calibration.unsmoothed  # the trials are of one channel at a time
    pooled = pool(known_states(table), known_only=True)
    usable = np.flatnonzero(calibration.trusted)
    if not calibration.solved_by.is_cross_checked or not pooled.n_is_known or not usable.size:
        raise InputError("The Monte Carlo check needs the method fit, a trusted channel, and n or repeats.")
    if not _FEWEST_TRIALS <= trials <= MOST_TRIALS:
        raise InputError(
            f"The Monte Carlo check takes {_FEWEST_TRIALS} to {MOST_TRIALS} trials, not {trials}."
        )
    rng = np.random.default_rng(seed)
    channels = np.unique(usable[np.linspace(0, usable.size - 1, _CHANNELS).astype(int)])
    shifts = np.array([pooled.shift(item) for item in influences]).reshape(-1, *pooled.injected.shape)
    # The trials have a linear and steady receiver.
    drawn = without_group(calibration, COMPRESSION).covariance - calibration.scatter_covariance
    linear = np.diagonal(drawn, axis1=1, axis2=2)[:, C_PARTS]
    errors = []
    for f in channels:
        error = _trial_errors(calibration.c[f], pooled, f, shifts[:, f], trials, rng)
        free = linear[f] > _FIXED_SHARE * linear[f].max()
        errors.append(error[:, free] / np.sqrt(linear[f, free]))
    normalized_errors = np.concatenate(errors, axis=1)
    return MonteCarlo(
        trials,
        calibration.frequency_hz[channels],
        np.sqrt((normalized_errors**2).mean(axis=0)),
        (np.abs(normalized_errors) < NORMAL_95).mean(axis=0),
    )


def _trial_errors(
    c: Array, pooled: Pooled, channel: int, shifts: Array, trials: int, rng: np.random.Generator
) -> Array:
    """(trials, 8) the errors of c (2, 2) when it is fitted to drawn data. `shifts` is (K, S, 2, 2)."""
    injected, n = pooled.incident[channel], np.tile(pooled.n[channel], (trials, 1))
    stated = np.broadcast_to(injected, (*n.shape, 2, 2))
    actual = stated + np.tensordot(rng.standard_normal((trials, len(shifts))), shifts, 1)
    # Not the calibration's N, which at the antenna terminals leaves out the fixture's noise.
    quietest = weakest(pooled.injected, pooled.n > 0)[channel]
    noise = pooled.mean[channel, quietest] - transform(c, injected[quietest])
    signal, tones = transform(c, actual), pooled.is_tone
    drawn_n = np.maximum(n, 2)  # a 2×2 Wishart matrix needs two samples
    mean = draw(signal + noise, drawn_n, rng)
    mean[:, tones] = draw_tone(signal[:, tones], noise, drawn_n[:, tones], rng)
    weights = np.tile(contrasts(pooled)[channel], (trials, 1, 1))
    fitted = from_parameters(maximize(mean, n, stated, weights).parameters)[0]
    # Each trial takes the calibration's own phase reference: c11, or else c21.
    reference = fitted[:, 0 if c[0, 0].imag == 0 else 1, :1, None]
    return to_parameters(fitted * np.abs(reference) / reference - c, 0 * fitted)[:, C_PARTS]
