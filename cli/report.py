"""`polbench report`."""

from pathlib import Path

import click

from .common import FILE, database_option, emit, monte_carlo_option


@click.command()
@click.argument("run_id", metavar="[RUN]", type=int, required=False)
@database_option
@click.option("--run", "run_option", type=int, help="The same as RUN.")
@click.option(
    "--out",
    "-o",
    type=FILE,
    help="Write only the page, here.  [default: the run's files, beside the database]",
)
@monte_carlo_option
def report(run_id: int | None, run_option: int | None, db: Path, out: Path | None, trials: int | None) -> int:
    """Write the report of RUN, by default the last complete one, from the database alone.

    The exit status is that of the run's verdict.
    """
    from ..procedures import assess, conclude, load_run
    from ..reports import run_report
    from ..store import Log
    from .terminal.summary import exit_status

    if run_id is not None and run_option not in (None, run_id):
        raise click.UsageError("Give RUN or --run, not both.")
    with Log(db) as log:
        run_id = load_run(log, run_option if run_id is None else run_id).run.id
    with Log(db, write=out is None) as log:
        if out:
            assessment = assess(log, run_id, monte_carlo_trials=trials or 0)
            emit(run_report(log, run_id, assessment), out)
        else:
            outcome = conclude(log, run_id, run_report, monte_carlo_trials=trials or 0)
            assessment, out = outcome.assessment, outcome.report_path
    click.echo(f"Run {run_id}: {assessment.verdict}. Report: {out}")
    return exit_status(assessment.verdict)
