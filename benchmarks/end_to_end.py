"""Coverage on simulated benches, each with its own systematic errors, drawn from what its files declare."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polbench.analysis import Calibration, Polarization
from polbench.analysis.arrays import Array
from polbench.instruments import load_bench
from polbench.procedures import run_sequence, solve
from polbench.store import Log

from .accuracy import (
    GAMMAS,
    LEAST_COVERED,
    at_least,
    gamma_covered,
    observe,
    span,
    wave,
)
from .row import Row
from support import synthetic
from support.benches import QUICK, small_bench

# ENR 0.25 dB, fixture 0.1 dB and 1°: an ordinary bench's, and as large as this short run's noise.
ERROR_SCALE = 10
_V2_PER_HZ_PER_K = 1.380649e-23 * 50
SKY_V2_PER_HZ = 3000 * _V2_PER_HZ_PER_K
_PARTS_OF_C = 7
"""Eight real numbers, less the common phase."""
_COUNTING_ERRORS = 2
"""A share misses its target only by more than this many of its own standard errors."""


@dataclass(frozen=True)
class Calibrated:
    """One bench's calibration, and the truth (F, 2, 2) at its frequencies."""

    calibration: Calibration
    c: Array
    receiver_noise: Array
    """N without the loads."""

    def observe(self, j: Array, rng: np.random.Generator) -> Polarization:
        """A wave J (2, 2), in V²/Hz, from an antenna in place of the loads, whose noise is taken out of N."""
        return observe(self.calibration, self.c, self.receiver_noise, j, 1e4, rng)


def calibrate(seed: int, **scenario: Any) -> Calibrated:
    """A short step b on the bench of that seed, through drivers, servers and database."""
    with tempfile.TemporaryDirectory() as name:
        db = Path(name, "polbench.db")
        with small_bench(
            Path(name), seed=seed, error_scale=ERROR_SCALE, record_length=250_000, **scenario
        ) as simulated:
            with Log(db, write=True) as log:
                run_sequence("step-b", load_bench(simulated.bench_path), log, parameters=QUICK)
            calibration = solve(db)
            truth = simulated.truth(calibration.frequency_hz)
            load_k = simulated.world.chain.receiver.ambient_k()
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    return Calibrated(calibration, c, noise - load_k * _V2_PER_HZ_PER_K * c @ synthetic.dagger(c))


def trial(seed: int) -> Array:
    """The share of one bench's channels whose interval holds the truth: 7 parts of c, then each γ."""
    bench, rng = calibrate(seed), np.random.default_rng(seed)
    gammas = [gamma_covered(bench.observe(wave(gamma, SKY_V2_PER_HZ), rng), gamma).mean() for gamma in GAMMAS]
    return np.array([*synthetic.coverage(bench.calibration, bench.c), *gammas])


def study(trials: int) -> tuple[Array, Array]:
    """The mean of `trial`, and its standard error. Benches count, not channels, which share errors."""
    shares = np.array([trial(seed) for seed in range(trials)])
    return shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(trials)


def measure(quick: bool) -> list[Row]:
    trials = 40 if quick else 1000
    covered, error = study(trials)
    enough = covered + _COUNTING_ERRORS * error >= LEAST_COVERED
    baseline = f"{trials:,} benches; counting error up to {100 * error.max():.1f} %"
    listed = ", ".join(f"{100 * share:.1f}" for share in covered[_PARTS_OF_C:])
    return [
        Row(
            "end to end, 95 % intervals on each part of c",
            baseline,
            span(covered[:_PARTS_OF_C]),
            # The lines for mismatch and compression are cautious. `accuracy` holds the upper bound.
            at_least(LEAST_COVERED),
            bool(enough[:_PARTS_OF_C].all()),
        ),
        Row(
            f"end to end, γ = {', '.join(map(str, GAMMAS))}",
            baseline,
            f"{listed} %",
            at_least(LEAST_COVERED),
            bool(enough[_PARTS_OF_C:].all()),
        ),
    ]
