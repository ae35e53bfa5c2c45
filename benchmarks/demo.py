"""The demo as a user runs it: its time, and its error against the simulator's truth."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .row import Row, seconds


def _demo(folder: str, *options: object) -> float:
    command = [sys.executable, "-m", "polbench", "demo", "--out", folder, *map(str, options)]
    return seconds(lambda: subprocess.run(command, capture_output=True, check=True, cwd=folder))


def measure(quick: bool) -> list[Row]:
    seeds, days = (2, 3) if quick else (10, 30)
    times_s, errors = [], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            times_s.append(_demo(folder, "--seed", seed))
            found, truth = (
                np.array(json.loads(Path(folder, name).read_text("utf-8"))["c"]) @ [1, 1j]
                for name in ("calibration.json", "truth.json")
            )
        errors.append(
            np.median(np.linalg.norm(found - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2)))
        )
    with tempfile.TemporaryDirectory() as folder:
        month_s = _demo(folder, "--days", days)
    spread = f"{100 * min(errors):.2f} to {100 * max(errors):.2f} %"
    return [
        Row(
            f"`demo`, the slowest of {seeds} seeds",
            "",
            f"{max(times_s):.1f} s",
            "under 30 s",
            max(times_s) < 30,
        ),
        Row(
            "its error in c, as a median over the band", "the truth", spread, "under 2 %", max(errors) < 0.02
        ),
        Row(f"`demo --days {days}`", "", f"{month_s:.0f} s", "under 120 s", month_s < 120),
    ]
