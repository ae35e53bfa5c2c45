"""What a long simulated run leaves, on a fixture that polbench has measured itself."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from polbench.instruments import load_bench
from polbench.procedures import conclude, run_sequence
from polbench.store import Log

from .mismatch import cross_polarization
from .row import Row
from support.benches import small_bench, true_c

_MOST_DB = -60
"""The target: 10 dB better than the best published bench result that we know."""


def measure(quick: bool) -> list[Row]:
    records = 4 if quick else 96
    with (
        tempfile.TemporaryDirectory() as name,
        small_bench(Path(name), record_length=1_000_000) as simulated,
        Log(Path(name, "polbench.db"), write=True) as log,
    ):
        path, parameters = simulated.bench_path, {"repeats": "4", "records": str(records)}
        conclude(
            log,
            run_sequence("fixture-swap", load_bench(path), log, parameters=parameters),
            folder=path.parent,
        )
        content = yaml.safe_load(path.read_text("utf-8"))
        for route in content["routes"].values():
            route["fixture"] = {"measured": "fixture.csv"}
        path.write_text(yaml.safe_dump(content), "utf-8")
        calibration = conclude(
            log, run_sequence("step-b", load_bench(path), log, parameters=parameters)
        ).assessment.calibration
        checks = conclude(
            log, run_sequence("verify", load_bench(path), log, parameters=parameters)
        ).assessment.checks
        assert calibration is not None and len(checks) == 4
        true_db = 10 * np.log10(cross_polarization(calibration.c, true_c(simulated, calibration)))
    worst = max(checks, key=lambda check: check.after_db)
    what = f"cross-polarization after correction, {4 * records} million samples a state"
    before = f"before: {min(c.before_db for c in checks):.0f} to {max(c.before_db for c in checks):.0f} dB"
    measured = (
        f"`verify`'s worst state: {worst.after_db:.1f} dB (noise alone: {worst.noise_floor_db:.1f} dB); "
        f"against the truth: {true_db:.1f} dB"
    )
    return [
        Row(what, before, measured, f"below −{-_MOST_DB} dB", bool(max(worst.after_db, true_db) < _MOST_DB))
    ]
