"""`polbench archive`."""

from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import click

from ..formats import InputError, parse_quantity
from ..formats.dates import parse_date
from ..procedures.exchange.archiving import ONCE_PUBLISHED, archive_runs
from ..store import Log
from .common import FILE, database_option

_LONGEST_S = 100 * 366 * 86400


@click.command()
@database_option
@click.option(
    "--to", type=FILE, required=True, help="The archive. It can be a new file or an existing archive."
)
@click.option("--older-than", metavar="AGE", help="Move the runs that are older than this, such as 365d.")
@click.option("--before", metavar="DATE", help="Move the runs that started before this day, in UTC.")
@click.option(
    "--include-published",
    is_flag=True,
    help="Also move runs that were published and have since been replaced.",
)
@click.option("--dry-run", is_flag=True, help="Only report what would be moved.")
def archive(
    db: Path, to: Path, older_than: str | None, before: str | None, include_published: bool, dry_run: bool
) -> None:
    """Move old runs to another database. Each run is removed only after its copy has been checked.

    Baselines, published and current calibrations, and the drift history stay in this database.
    """
    limit = _limit(older_than, before)
    Log(db).close()  # opening a missing file for writing would make it
    size_bytes = db.stat().st_size
    with Log(db, write=not dry_run) as log:
        done = archive_runs(log, to, limit, include_published=include_published, dry_run=dry_run)
    for run_id, reason in done.kept.items():
        if reason != ONCE_PUBLISHED:
            click.echo(f"Run {run_id} stays: {reason}.")
    if count := list(done.kept.values()).count(ONCE_PUBLISHED):
        click.echo(f"Kept {_runs(count)} published earlier. To move such runs, give --include-published.")
    runs = _runs(len(done.moved))
    if not done.moved:
        click.echo(f"No run from before {limit:%Y-%m-%d %H:%M} UTC can be moved.")
    elif dry_run:
        click.echo(f"{runs} would be moved to {to}.")
    else:
        sizes = f"was {size_bytes / 1e6:.1f} MB, and is now {db.stat().st_size / 1e6:.1f} MB"
        click.echo(f"Moved {runs} to {to}. {db} {sizes}.")


def _runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def _limit(older_than: str | None, before: str | None) -> datetime:
    if before is not None and older_than is None:
        return datetime.combine(parse_date(before), time(), UTC)
    if older_than is None or before is not None:
        raise click.UsageError("Give either --older-than or --before.")
    # A bare number would be read as seconds, and everything would be moved.
    if (
        not older_than.strip()[-1:].isalpha()
        or not 0 <= (age_s := parse_quantity(older_than, "s")) < _LONGEST_S
    ):
        raise InputError("--older-than needs an age with its unit, such as 365d.")
    return datetime.now(UTC) - timedelta(seconds=age_s)
