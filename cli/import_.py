"""`polbench import`."""

from pathlib import Path

import click

from .common import FILE, database_option


@click.command("import")
@click.argument("source", type=FILE)
@database_option
@click.option("--device", help="The receiver's name, by which history groups runs.")
def import_(source: Path, db: Path, device: str | None) -> int:
    """Log SOURCE as a run and report on it: a YAML list of recordings, or a capture table."""
    from ..procedures import conclude, import_run
    from ..reports import run_report
    from ..store import Log
    from .terminal.summary import show_outcome

    with Log(db, write=True) as log:
        return show_outcome(conclude(log, import_run(source, log, device=device), run_report))
