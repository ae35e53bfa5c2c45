"""`polbench schedule`."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path

import click

from ..procedures.schedule.schedule_file import Job, load_schedule
from ..procedures.schedule.scheduler import Turn, show_slot
from ..procedures.schedule.service import (
    check_job,
    job_named,
    run_schedule,
    send_test_message,
    upcoming,
    warn_of_foreseen,
)
from ..procedures.schedule.status import schedule_status
from ..procedures.schedule.stoppages import named_database, refuse_if_moved, reporting_refusal
from ..reports import history, history_page, run_report
from ..store import Log
from .app import BAD_INPUT
from .common import DEFAULT_DATABASE, FILE, trace_option, warn
from .history import index_beside
from .terminal.console import bench_controls
from .terminal.unsafe import minding_unsafe


def index_page(log: Log, now: datetime | None = None) -> str:
    """The page that lies beside a log. Raises `InputError` if another's lies there."""
    index_beside(log.path)
    return history_page(history(log), status=schedule_status(log, now))


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--db", type=FILE, help=f"The database.  [default: the one that FILE names, or {DEFAULT_DATABASE}]"
)
@click.option("--once", is_flag=True, help="Run the jobs that are due, and exit with their highest status.")
@click.option(
    "--list",
    "count",
    type=click.IntRange(1, 1000),
    is_flag=False,
    flag_value=10,
    metavar="[N]",
    help="Check the jobs and print the next N slots (10 by default). No instrument is contacted.",
)
@click.option("--now", "job_name", metavar="JOB", help="Recalibrate and publish this job now, and exit.")
@click.option(
    "--test-message", is_flag=True, help="Send a test message to each notification service, and exit."
)
@click.option(
    "--take-over", is_flag=True, help="Allow this database to replace a file that another database published."
)
@trace_option
def schedule(
    file: Path,
    db: Path | None,
    once: bool,
    count: int | None,
    job_name: str | None,
    test_message: bool,
    take_over: bool,
    trace: Path | None,
) -> int:
    """Run the jobs of the schedule FILE at their times, until Ctrl-C or SIGTERM.

    A slot is a time at which a job is due. A new job runs immediately. A job that has missed one or more
    slots runs once. Each slot prints one line.
    """
    if sum([once, count is not None, job_name is not None, test_message]) > 1:
        raise click.UsageError("Give only one of --once, --list, --now and --test-message.")
    if test_message:
        return _send_test(load_schedule(file))
    if count:
        return _list(load_schedule(file), db, count, take_over)
    likely_db = db or named_database(file) or DEFAULT_DATABASE
    with minding_unsafe(likely_db):
        return _serve(file, db, likely_db, once, job_name, take_over, trace)


def _serve(
    file: Path,
    db: Path | None,
    likely_db: Path,
    once: bool,
    job_name: str | None,
    take_over: bool,
    trace: Path | None,
) -> int:
    reporting = partial(reporting_refusal, file, database=likely_db, requested=job_name is not None)
    with reporting():
        jobs = load_schedule(file)
    if job_name is not None:
        job_named(jobs, job_name)  # before a database is made
    with ExitStack() as stack:
        with reporting():
            db = _database(jobs, db)
            if not db.exists():  # a mistake then leaves no empty database behind
                if not take_over:
                    refuse_if_moved(file, db)
                for job in jobs:
                    check_job(job, jobs, None, take_over=take_over)
            controls = stack.enter_context(bench_controls(trace, progress=sys.stderr.isatty()))
            log = stack.enter_context(Log(db, write=True))
        if not once and job_name is None:
            due_at, job = next(upcoming(jobs, controls.now(), log))
            click.echo(f"Running {file} until it is stopped. First slot: {show_slot(job, due_at)}", err=True)
        return run_schedule(
            jobs,
            log,
            once=once,
            recalibrate=job_name,
            take_over=take_over,
            controls=controls,
            report=run_report,
            index=index_page,
            echo=_show,
        )


def _database(jobs: Sequence[Job], given: Path | None) -> Path:
    named = jobs[0].database
    if given and named and given.resolve() != named.resolve():
        warn(f"--db is used instead of {named}, which the schedule file names.")
    return given or named or DEFAULT_DATABASE


def _list(jobs: Sequence[Job], db: Path | None, count: int, take_over: bool) -> int:
    db, now = _database(jobs, db), datetime.now(UTC)
    with ExitStack() as stack:
        log = stack.enter_context(Log(db)) if db.exists() else None
        for job in jobs:
            prepared = check_job(job, jobs, log, take_over=take_over)
            for warning in prepared.warnings:
                warn(warning)
            warn_of_foreseen(job, prepared)
        for due_at, job in islice(upcoming(jobs, now, log), count):
            line = show_slot(job, due_at)
            click.echo(f"{line}  (due now)" if due_at <= now else line)
    return 0


def _send_test(jobs: Sequence[Job]) -> int:
    taken = send_test_message(jobs)
    for service, is_taken in taken.items():
        click.echo(f"{service}: {'sent' if is_taken else 'NOT sent'}")
    return 0 if all(taken.values()) else BAD_INPUT


def _show(turn: Turn) -> None:
    with suppress(OSError):  # a closed pipe or a full disk must not end the service
        click.echo(turn)
