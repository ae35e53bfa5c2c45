"""`polbench schedule`."""

import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import click

from ..procedures.schedule.job_files import prepare
from ..procedures.schedule.schedule_file import load_schedule
from ..procedures.schedule.scheduler import Turn, show_slot
from ..procedures.schedule.service import run_schedule, upcoming
from ..reports import history, history_page, run_report
from ..store import Log
from .common import FILE, database_option, trace_option, warn
from .history import index_beside
from .terminal.console import bench_controls


def index_page(log: Log) -> str:
    """The history of a log, as the page that lies beside it. Raises `InputError` if another's lies there."""
    index_beside(log.path)
    return history_page(history(log))


@click.command()
@click.argument("file", type=FILE)
@database_option
@click.option("--once", is_flag=True, help="Do what is due, and exit with the worst status.")
@click.option(
    "--list",
    "count",
    type=click.IntRange(1, 1000),
    is_flag=False,
    flag_value=10,
    metavar="[N]",
    help="Check the jobs and print the next N slots, or 10. Nothing is contacted.",
)
@trace_option
def schedule(file: Path, db: Path, once: bool, count: int | None, trace: Path | None) -> int:
    """Run the jobs of the schedule FILE at their times, until Ctrl-C or SIGTERM.

    A new job runs at once, and missed slots are made up once. Each slot prints a line.
    """
    if once and count:
        raise click.UsageError("Give --once or --list, not both.")
    jobs, now = load_schedule(file), datetime.now(UTC)
    if count or not db.exists():  # a mistake then leaves no empty database behind
        for job in jobs:
            warnings = prepare(job).warnings
            for warning in warnings if count else ():  # A run gives them itself.
                warn(warning)
    if count:
        with ExitStack() as stack:
            log = stack.enter_context(Log(db)) if db.exists() else None
            for due_at, job in islice(upcoming(jobs, now, log), count):
                line = show_slot(job, due_at)
                click.echo(f"{line}  (due now)" if due_at <= now else line)
        return 0
    with bench_controls(trace, progress=sys.stderr.isatty()) as controls, Log(db, write=True) as log:
        if not once:
            due_at, job = next(upcoming(jobs, now, log))
            click.echo(f"Serving {file} until stopped. First: {show_slot(job, due_at)}", err=True)
        return run_schedule(
            jobs, log, once=once, controls=controls, report=run_report, index=index_page, echo=_show
        )


def _show(turn: Turn) -> None:
    with suppress(OSError):  # a closed pipe or a full disk must not end the service
        click.echo(turn)
