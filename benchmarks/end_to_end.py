"""Coverage on simulated benches, each with its own systematic errors, drawn from what its files declare."""

import tempfile
from pathlib import Path

import numpy as np

from polbench.analysis.arrays import Array
from polbench.instruments import load_bench
from polbench.procedures import run_sequence, solve
from polbench.store import Log

from .accuracy import GAMMAS, gamma_covered, span
from .row import Row
from support import synthetic
from support.benches import QUICK, small_bench

# ENR 0.25 dB, fixture 0.1 dB and 1°: an ordinary bench's, and as large as this short run's noise.
ERROR_SCALE = 10
_SKY_V2_PER_HZ = 3000 * 1.380649e-23 * 50


def trial(seed: int) -> Array:
    """The share of one bench's channels whose interval holds the truth: 7 parts of c, then each γ."""
    with tempfile.TemporaryDirectory() as name:
        db = Path(name, "polbench.db")
        with small_bench(Path(name), seed=seed, error_scale=ERROR_SCALE, record_length=250_000) as simulated:
            with Log(db, write=True) as log:
                run_sequence("step-b", load_bench(simulated.bench_path), log, parameters=QUICK)
            calibration = solve(db)
            truth = simulated.truth(calibration.frequency_hz)
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    rng = np.random.default_rng(seed)
    gammas = [
        gamma_covered(calibration, c, noise, gamma, _SKY_V2_PER_HZ, 1e4, rng).mean() for gamma in GAMMAS
    ]
    return np.array([*synthetic.coverage(calibration, c), *gammas])


def study(trials: int) -> tuple[Array, Array]:
    """The mean of `trial`, and its standard error. Benches count, not channels, which share errors."""
    shares = np.array([trial(seed) for seed in range(trials)])
    return shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(trials)


def measure(quick: bool) -> list[Row]:
    trials = 40 if quick else 1000
    covered, error = study(trials)
    low, high = covered + 2 * error >= 0.94, covered - 2 * error <= 0.96
    baseline = f"{trials:,} benches; counting error up to {100 * error.max():.1f} %"
    listed = ", ".join(f"{100 * share:.1f}" for share in covered[7:])
    return [
        Row(
            "end to end, 95 % intervals on each part of c",
            baseline,
            span(covered[:7]),
            "94 to 96 %",
            bool((low & high)[:7].all()),
        ),
        Row(
            f"end to end, γ = {', '.join(map(str, GAMMAS))}",
            baseline,
            f"{listed} %",
            "94 % or more",
            bool(low[7:].all()),
        ),
    ]
