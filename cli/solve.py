"""`polbench solve`."""

from pathlib import Path
from typing import Any

import click

from .common import FILE, emit, monte_carlo_option, run_option, solve_options, warn


@click.command()
@click.argument("source", type=FILE)
@run_option
@solve_options
@monte_carlo_option
@click.option("--json", "as_json", is_flag=True, help="Print a calibration file.")
@click.option("--out", "-o", type=FILE, help="Write a calibration file: JSON, or .npz by its name.")
def solve(
    source: Path,
    run_id: int | None,
    method: str,
    trials: int | None,
    as_json: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Find c and N from SOURCE: a database, or a capture table."""
    from .. import procedures
    from ..formats import format_calibration
    from ..formats.calibration.files import encode_calibration, encoding_for
    from ..procedures.exchange.exporting import distrust, require_solution
    from .terminal.summary import calibration_lines

    calibration = procedures.solve(
        source, method, procedures.SolveOptions(**options), run=run_id, monte_carlo_trials=trials or 0
    )
    if out:
        require_solution(calibration)  # or an empty calibration could replace a good one
        emit(encode_calibration(calibration, encoding_for(out)), out, source)
    if as_json:
        emit(format_calibration(calibration), None)
    else:
        click.echo("\n".join(calibration_lines(calibration)))
    require_solution(calibration)
    if as_json or not calibration.trusted.any():
        warn(distrust(calibration))
