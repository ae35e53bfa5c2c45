"""The demo as a user runs it: its time, and its error against the simulator's truth."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .row import Row, seconds

_MOST_DEMO_S, _MOST_MONTH_S = 30, 120
"""The targets: what a new user will wait for."""
_MOST_ERROR = 0.02
"""The target: twice what noise and the declared systematics leave in the demo's c."""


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
            f"under {_MOST_DEMO_S} s",
            max(times_s) < _MOST_DEMO_S,
        ),
        Row(
            "its error in c, as a median over the band",
            "the truth",
            spread,
            f"under {100 * _MOST_ERROR:g} %",
            max(errors) < _MOST_ERROR,
        ),
        Row(
            f"`demo --days {days}`",
            "",
            f"{month_s:.0f} s",
            f"under {_MOST_MONTH_S} s",
            month_s < _MOST_MONTH_S,
        ),
    ]
