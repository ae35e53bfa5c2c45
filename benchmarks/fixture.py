"""How well each shipped sequence finds an imbalance of 0.5 dB and 10° that no file knows of."""

import tempfile
from pathlib import Path

import numpy as np

from polbench.analysis.arrays import Array
from polbench.instruments import load_bench
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import assess, run_sequence
from polbench.store import Log

from .row import Row

_MOST_DB, _MOST_DEG = 0.02, 0.2
"""The targets. Together they leave a cross-polarization of about −54 dB."""


def measure(quick: bool) -> list[Row]:
    seeds, rows = range(101, 103 if quick else 121), []
    for sequence in ("fixture-swap", "fixture-vvm"):
        errors = np.concatenate([_errors(sequence, seed) for seed in seeds])
        worst, rms = np.abs(errors).max(axis=0), np.sqrt((errors**2).mean(axis=0))
        rows.append(
            Row(
                f"`{sequence}`, error of the imbalance of the route both",
                f"{len(seeds)} benches",
                f"worst channel {worst[0]:.3f} dB and {worst[1]:.3f}°; rms {rms[0]:.3f} dB and {rms[1]:.3f}°",
                f"{_MOST_DB} dB and {_MOST_DEG}°",
                bool((worst < [_MOST_DB, _MOST_DEG]).all()),
            )
        )
    return rows


def _errors(sequence: str, seed: int) -> Array:
    """(F, 2) in dB and degrees. Half of the benches call their routes ideal, and are matched.

    Mismatch that is not measured would leave its own error, which the fixture file then states.
    """
    is_ideal = seed % 4 >= 2
    scenario = Scenario(
        seed=seed,
        imbalance_db=-0.5 if seed % 2 else 0.5,
        imbalance_deg=10,
        characterised=not is_ideal,
        matched=is_ideal,
    )
    with (
        tempfile.TemporaryDirectory() as name,
        SimulatedBench(scenario, name) as simulated,
        Log(Path(name, "polbench.db"), write=True) as log,
    ):
        fixture = assess(log, run_sequence(sequence, load_bench(simulated.bench_path), log)).fixture
        assert fixture is not None
        first, second = (fixture.routes["both"][0] / simulated.world.fixture("both", fixture.frequency_hz)).T
    return np.column_stack([20 * np.log10(np.abs(second / first)), np.angle(second / first, deg=True)])
