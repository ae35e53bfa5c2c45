"""A small end-to-end study of the stated uncertainty. `python -m benchmarks end_to_end` is the long one.

The channels of a bench share its systematic errors, so counting those that an interval covers says little
about 16 benches. Whitening by the stated covariance of the whole band gives independent standard normal
values instead, and their rms has exact bounds. A sound product fails each of the four checks for one set
of benches in a thousand. The benches are matched, since the budget for mismatch is cautious by design.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from support.chance import rms_range
from support.synthetic import aligned, parts

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.accuracy import wave
from benchmarks.end_to_end import SKY_V2_PER_HZ, calibrate

APART = slice(None, None, 2)
"""Next neighbours share their noise through the window."""
FREE = [0, 2, 3, 4, 5, 6, 7]
"""The parts of c, of which c11 is real."""


def normalized_errors(error, covariance, shifts):
    """By what dominates them. `error` is (F, P), `covariance` (F, P, P), and the systematics' (F, P, K)."""
    error, covariance, shifts = error[APART], covariance[APART], shifts[APART]
    root = block_diag(*np.linalg.cholesky(covariance - shifts @ shifts.swapaxes(1, 2)))
    common = np.linalg.solve(root, shifts.reshape(error.size, -1))
    over_noise, directions = np.linalg.eigh(common @ common.T)
    values = directions.T @ np.linalg.solve(root, error.ravel()) / np.sqrt(1 + over_noise)
    return {"noise": values[over_noise <= 1], "systematics": values[over_noise > 1]}


def errors_of_c(bench, _):
    calibration = bench.calibration
    covariance = calibration.covariance[:, FREE][:, :, FREE]
    stated = parts(calibration.c_std)[:, FREE]
    np.testing.assert_allclose(stated**2, np.diagonal(covariance, axis1=1, axis2=2))
    shifts = np.stack([line.shift[:, FREE] for line in calibration.systematics], axis=-1)
    return normalized_errors(
        parts(calibration.c - aligned(bench.c, calibration.c))[:, FREE], covariance, shifts
    )


def errors_of_stokes(bench, rng):
    j = wave(0.5, SKY_V2_PER_HZ)
    truth = [(j[0, 0] + j[1, 1]).real, (j[0, 0] - j[1, 1]).real, 2 * j[0, 1].real, 2 * j[0, 1].imag]
    result = bench.observe(j, rng)
    return normalized_errors(result.stokes - truth, result.covariance, result.errors.shifts)


def test_errors_are_as_large_as_stated_on_benches_with_drawn_systematic_errors():
    """The bounds are about ±7 % for the noise on c, ±9 % for that on a wave, and ±30 % for systematics."""
    benches, rng = [calibrate(seed, matched=True) for seed in range(16)], np.random.default_rng(16)
    for errors_of in (errors_of_c, errors_of_stokes):
        errors = [errors_of(bench, rng) for bench in benches]
        for cause in ("noise", "systematics"):
            values = np.concatenate([each[cause] for each in errors])
            least, most = rms_range(len(values))
            assert least < np.sqrt(np.mean(values**2)) < most, (errors_of.__name__, cause)
