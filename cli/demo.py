"""`polbench demo`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from ..formats import parse_calibration, read_text
from ..instruments import load_bench
from ..instruments.sim import Scenario, SimulatedBench
from ..procedures import Controls, Outcome, conclude, run_sequence
from ..reports import run_report
from ..store import Log
from .common import FOLDER, trace_option
from .sim import scenario_options
from .terminal.console import bench_controls
from .terminal.summary import show_outcome


def run_demo(folder: Path, scenario: Scenario | None = None, controls: Controls | None = None) -> Outcome:
    """Run the sequence `full` on a simulated bench.

    Args:
        folder: Gets polbench.db, calibration.json, report.html and truth.json.
        scenario: The simulated bench. By default it is the full rack with no faults.
        controls: How to stop the run and follow its progress.

    Returns:
        The run with its assessment.
    """
    with (
        SimulatedBench(scenario or Scenario(), folder / "bench") as simulated,
        Log(folder / "polbench.db", write=True) as log,
    ):
        run_id = run_sequence("full", load_bench(simulated.bench_path), log, controls=controls)
        outcome = conclude(log, run_id, run_report, folder=folder)
        if calibration := outcome.assessment.calibration:
            simulated.write_truth(folder / "truth.json", calibration.frequency_hz)
    return outcome


@click.command()
@click.option(
    "--out",
    type=FOLDER,
    default=Path("logs", "demo"),
    help="The folder for the database, the calibration, the report and the simulator's true values.",
)
@scenario_options
@click.option(
    "--days", type=click.IntRange(1, 366), help="Follow a drifting receiver for this many simulated days."
)
@trace_option
def demo(out: Path, days: int | None, trace: Path | None, **scenario: Any) -> int:
    """Start the simulated bench and run steps a to c on it, through the code that a real bench uses."""
    # The simulated bench dies with this process, so a guard would have nothing to switch off.
    with bench_controls(trace, progress=days is None, guarded=False) as controls:
        if days:
            from .demo_days import run_days

            return run_days(out, days, Scenario(**scenario), controls)
        outcome = run_demo(out, Scenario(**scenario), controls)
    status = show_outcome(outcome)
    if (found := outcome.assessment.calibration) and found.solved.any():
        truth = parse_calibration(read_text(out / "truth.json")).c[found.solved]
        c = found.c[found.solved]
        turn = np.exp(1j * np.angle((np.conj(truth) * c).sum(axis=(1, 2))))[:, None, None]
        error = np.linalg.norm(c - truth * turn, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
        click.echo(
            f"Compared with the simulator's true value, the error of c is {100 * np.median(error):.2f} % "
            "(median over the band)."
        )
    return status
