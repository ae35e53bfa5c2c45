"""Coverage of the small-signal truth on simulated benches whose receivers compress by a known amount."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polbench.analysis import Calibration, CaptureTable, Influence, figure, solve_fit
from polbench.analysis.arrays import Array
from polbench.analysis.measurement.excess_scatter import NORMAL_95

from .row import Row
from support import synthetic
from support.drawn_runs import drawn_bench, drawn_run
from support.nonlinear import compressed, with_noise

_V2_PER_HZ_PER_K = 1.380649e-23 * 50
_FIGURES = ("gain", "gain_balance", "noise_temperature1", "noise_temperature2")
_LOSSES_DB = (0.0, 0.03, 0.06, 0.3, 0.5, 0.8)
_SHARES = np.array([1.17, 0.83])
"""Output 1 has more gain, and so loses more."""
_SAMPLES, _REPEATS = 1e4, 4
_LEAST_COVERED, _MOST_INVALID = 0.93, 0.02


@dataclass(frozen=True)
class ExactBench:
    """One bench's noise-free table of steps a and b, and its truth."""

    table: CaptureTable
    influences: list[Influence]
    c: Array
    noise: Array
    load_k: float


def exact_bench(seed: int, match: str) -> ExactBench:
    with tempfile.TemporaryDirectory() as name, drawn_bench(Path(name), seed=seed, match=match) as simulated:
        table, influences = drawn_run(simulated, "steps-ab", _SAMPLES).table("calibrate")
        truth, load_k = simulated.truth(table.frequency_hz), simulated.world.temperature_k()
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    return ExactBench(table, influences, c, noise, load_k)


def covered(bench: ExactBench, calibration: Calibration) -> Array:
    """For each figure, whether the 95 % interval of its band mean holds the truth."""
    calibration = replace(calibration, kelvin_per_unit=1 / _V2_PER_HZ_PER_K, load_k=bench.load_k)
    truth = replace(calibration, c=synthetic.aligned(bench.c, calibration.c), noise=bench.noise)
    means = [
        [figure(item, name).band_mean(item.trusted) for item in (calibration, truth)] for name in _FIGURES
    ]
    return np.array([abs(found[0] - true[0]) <= NORMAL_95 * found[1] for found, true in means])


def trial(bench: ExactBench, loss_db: float, rng: np.random.Generator, *, has_levels: bool) -> Array | None:
    """`covered` for one run, or None if the run is not valid."""
    states = tuple(s for s in bench.table.states if has_levels or not s.name.startswith("level"))
    table = compressed(replace(bench.table, states=states), loss_db * _SHARES)
    calibration = solve_fit(with_noise(table, _SAMPLES, _REPEATS, rng), bench.influences)
    return covered(bench, calibration) if calibration.trusted.mean() > 0.9 else None


def measure(quick: bool) -> list[Row]:
    count, rng, rows = 3 if quick else 200, np.random.default_rng(0), []
    for match in ("measured", "unknown"):
        benches = [exact_bench(seed, match) for seed in range(count)]
        for has_levels in (False, True):
            runs = [
                [trial(b, loss_db, rng, has_levels=has_levels) for b in benches] for loss_db in _LOSSES_DB
            ]
            valid = [[run for run in each if run is not None] for each in runs]
            share = float(np.mean([run for each in valid for run in each], axis=0).min())
            counts = ", ".join(str(len(each)) for each in valid)
            rows.append(
                Row(
                    f"Compression, {'steps a and b' if has_levels else 'step b'}, match {match}",
                    f"{count} benches at {', '.join(f'{loss:g}' for loss in _LOSSES_DB)} dB",
                    f"{counts} valid; the worst figure is covered in {100 * share:.0f} % of those",
                    f"{100 * _LEAST_COVERED:.0f} %, and linear receivers valid",
                    share >= _LEAST_COVERED and len(valid[0]) >= (1 - _MOST_INVALID) * count,
                )
            )
    return rows
