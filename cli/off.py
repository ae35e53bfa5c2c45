"""`polbench off`."""

from pathlib import Path

import click

from .app import BENCH_FAULT
from .common import DEFAULT_DATABASE, FILE, trace_option, warn


@click.command()
@click.option("--bench", "bench_path", type=FILE, help="The bench file.")
@click.option(
    "--db",
    type=FILE,
    default=DEFAULT_DATABASE,
    help="The database. Sources that are switched off are removed from its list of unsafe instruments.",
)
@click.option(
    "--by-hand",
    is_flag=True,
    help="Use instead of --bench if you have made the bench safe yourself. It clears the database's "
    "list of unsafe instruments.",
)
@trace_option
def off(bench_path: Path | None, db: Path, by_hand: bool, trace: Path | None) -> int:
    """Switch every source of a bench off, and do nothing else.

    Only the sources' entries in the bench file are read. The exit status is 3 if a source may still be on.
    """
    from ..procedures import confirm_safe, switch_off
    from ..procedures.acquisition.safety.off import recorded_unsafe
    from ..procedures.acquisition.safety.unsafe_state import not_safe
    from .terminal.console import bench_controls
    from .terminal.text import aligned
    from .terminal.unsafe import unsafe_lines

    if by_hand == (bench_path is not None):
        raise click.UsageError("Give --bench FILE to switch its sources off, or --by-hand, but not both.")
    if bench_path is None:
        cleared = [
            f"The {item.instrument} of run {item.run_id} is recorded as safe." for item in confirm_safe(db)
        ]
        click.echo("\n".join(cleared) or f"{db} lists no unsafe instrument.")
        return 0
    with bench_controls(trace, progress=False) as controls:
        problems = switch_off(bench_path, db, controls)
    rows = [(name, "NOT SAFE" if problem else "off", problem or "") for name, problem in problems.items()]
    click.echo("\n".join(aligned(rows)) if rows else "This bench has no sources.")
    if items := recorded_unsafe(db):
        warn(unsafe_lines(items, db))
    if failed := [name for name, problem in problems.items() if problem]:
        click.echo(not_safe(failed), err=True)
        return BENCH_FAULT
    return 0
