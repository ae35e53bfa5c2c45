"""`polbench solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .common import FILE, emit, monte_carlo_option, run_option, solve_options, stacked, warn

if TYPE_CHECKING:
    from ..analysis import Calibration

result_options = stacked(
    click.option("--json", "as_json", is_flag=True, help="Print a calibration file."),
    click.option("--out", "-o", type=FILE, help="Write a calibration file: JSON, or .npz by its name."),
)


@click.command()
@click.argument("source", type=FILE)
@run_option
@solve_options
@monte_carlo_option
@result_options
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

    calibration = procedures.solve(
        source, method, procedures.SolveOptions(**options), run=run_id, monte_carlo_trials=trials or 0
    )
    show_calibration(calibration, as_json, out, source)


def show_calibration(calibration: "Calibration", as_json: bool, out: Path | None, *sources: Path) -> None:
    """Print a calibration, and write it to `out`, which must not be one of its sources."""
    from ..formats import format_calibration
    from ..formats.calibration.files import encode_calibration, encoding_for
    from ..procedures.exchange.exporting import distrust, require_solution
    from .terminal.summary import calibration_lines

    if out:
        require_solution(calibration)  # or an empty calibration could replace a good one
        emit(encode_calibration(calibration, encoding_for(out)), out, *sources)
    if as_json:
        emit(format_calibration(calibration), None)
    else:
        click.echo("\n".join(calibration_lines(calibration)))
    require_solution(calibration)
    if as_json or not calibration.trusted.any():
        warn(distrust(calibration))
