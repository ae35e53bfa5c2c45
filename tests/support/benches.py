"""Small simulated benches, and the command line run in this process."""

import contextlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polbench.cli import main
from polbench.instruments.sim import Scenario, SimulatedBench

RELEASED_SEQUENCES = Path(__file__).parents[1] / "released" / "sequences"
"""Users' copies of shipped sequences that have changed since. Their step-b has one off state."""
QUICK = {"repeats": "2", "records": "1"}
"""Parameters that make a shipped sequence short."""


def small_bench(folder, **scenario):
    """A simulated bench with short records. Use it in a `with` block."""
    return SimulatedBench(Scenario(**{"record_length": 100_000, **scenario}), folder / "bench")


def true_c(simulated, calibration):
    """The simulator's c at a calibration's frequencies, in the calibration's common phase."""
    truth = np.array(simulated.truth(calibration.frequency_hz)["c"]) @ [1, 1j]
    turn = np.angle((np.conj(truth) * np.nan_to_num(calibration.c)).sum(axis=(1, 2)))
    return truth * np.exp(1j * turn)[:, None, None]


def relative_errors(simulated, calibration):
    truth = true_c(simulated, calibration)
    return np.linalg.norm(calibration.c - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


def polbench(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Ended(end.code, out.getvalue(), err.getvalue())
