"""`polbench status`."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import click

from ..procedures.schedule.status import schedule_status
from ..store import JobStatus, Log, Overview
from .app import BENCH_FAULT
from .common import database_option
from .terminal.text import aligned

_HEADINGS = ("job", "state", "published", "last slot (UTC)", "next slot (UTC)")


@click.command()
@database_option
@click.option("--json", "as_json", is_flag=True, help="Print a JSON object.")
def status(db: Path, as_json: bool) -> int:
    """Show each scheduled job: what is published, how its last slot ended, and when it runs next.

    No instrument is contacted. The exit status is 3 if a source may still be on, a job is overdue, or
    another problem needs your attention.
    """
    with Log(db) as log:
        found = schedule_status(log)
    if as_json:
        content = {**asdict(found), "problems": found.problems}
        click.echo(json.dumps(content, indent=1, default=lambda time: time.isoformat()))
    else:
        click.echo("\n".join(_lines(found)))
    return BENCH_FAULT if found.problems else 0


def _lines(found: Overview) -> list[str]:
    table = (
        aligned([_HEADINGS, *map(_row, found.jobs)]) if found.jobs else ["No schedule uses this database."]
    )
    remarks = [
        f"Run {run.id} ({run.sequence}) has been in progress since {_time(run.started_at)} UTC."
        for run in found.running
    ]
    remarks += [
        f"{job.name}, last slot: {job.last.message}"
        for job in found.jobs
        if job.last and job.last.outcome != "passed" and job.last.message
    ]
    lines: list[str] = []
    for part in (_printable(found.problems), table, _printable(remarks)):
        lines += ["", *part] if lines and part else part
    return lines


def _printable(sentences: list[str]) -> list[str]:
    return aligned([sentence] for sentence in sentences)


def _row(job: JobStatus) -> tuple[str, ...]:
    published, last = job.published, job.last
    return (
        job.name,
        job.state,
        f"run {published.run}, {published.age}" if published else "-",
        f"{_time(last.finished_at)} {last.outcome}" if last else "-",
        _time(job.next_slot_at) if job.next_slot_at else "-",
    )


def _time(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"
