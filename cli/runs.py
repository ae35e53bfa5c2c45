"""`polbench runs`."""

import json
from pathlib import Path

import click

from .common import database_option, warn

_SHOWN = 50
_HEADINGS = ("id", "started (UTC)", "sequence", "device", "status", "captures", "readings", "verdict")


@click.command()
@database_option
@click.option(
    "--last",
    type=click.IntRange(1, 10**9),
    help=f"List only this many of the newest runs.  [default: {_SHOWN}, or all with --json]",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
def runs(db: Path, last: int | None, as_json: bool) -> None:
    """List the runs, oldest first. A run whose process was killed is shown as interrupted.

    Any source that may still be on is named after the list.
    """
    from dataclasses import asdict

    from ..store import Log
    from ..store.unsafe import killed_runs, list_unsafe
    from .terminal.text import aligned
    from .terminal.unsafe import unsafe_lines

    with Log(db) as log:
        found = log.runs(last or (None if as_json else _SHOWN))
        unsafe, killed = list_unsafe(log), killed_runs(log)
    for run_id in killed:
        warn(f"Run {run_id} was killed, and a source may be on. To switch it off: polbench off --bench FILE")
    if as_json:
        listed = [
            asdict(run) | {"unsafe": [u.instrument for u in unsafe if u.run_id == run.id]} for run in found
        ]
        click.echo(json.dumps(listed, indent=1, default=lambda time: time.isoformat()))
        warn(unsafe_lines(unsafe, db) if unsafe else "")
        return
    rows = [
        (
            r.id,
            f"{r.started_at:%Y-%m-%d %H:%M}",
            r.sequence,
            r.subject.device,
            "archived" if r.archive else r.status,
            r.captures,
            r.readings,
            r.verdict or "",
        )
        for r in found
    ]
    click.echo("\n".join(aligned([_HEADINGS, *rows])))
    if unsafe:
        click.echo(unsafe_lines(unsafe, db))
    if not last and found and found[0].id > 1:
        click.echo(f"These are the newest {_SHOWN} runs. To see more, give --last.", err=True)
