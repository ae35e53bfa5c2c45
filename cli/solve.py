"""`polbench solve`."""

from pathlib import Path
from typing import Any

import click

from .common import FILE, emit, run_option, solve_options


@click.command()
@click.argument("source", type=FILE)
@run_option
@solve_options
@click.option(
    "--monte-carlo",
    "trials",
    type=int,
    metavar="TRIALS",
    help="Check the fit's uncertainty with this many trials.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a calibration file.")
@click.option("--out", "-o", type=FILE, help="Write a calibration file.")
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
    from ..formats import InputError, format_calibration
    from .summary import calibration_lines

    calibration = procedures.solve(
        source, method, procedures.SolveOptions(**options), run=run_id, monte_carlo_trials=trials or 0
    )
    if out or as_json:
        emit(format_calibration(calibration), out, source)
    if out or not as_json:
        click.echo("\n".join(calibration_lines(calibration)))
    if not calibration.solved.any():
        raise InputError(
            f"No channel has a solution: {next(iter(calibration.flag_counts()), 'there are no data')}."
        )
    if as_json and not calibration.trusted.all():
        click.echo(
            f"warning: {(~calibration.trusted).sum()} channels are not trusted. Their flags say why.",
            err=True,
        )
