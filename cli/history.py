"""`polbench history`."""

import json
from pathlib import Path

import click

from .common import FILE, Quantity, database_option, emit

_OF_THE_RUN = ("id", "started_at", "status", "sequence", "verdict", "temperature_k")


def index_beside(db: Path) -> Path:
    """Where a database's index page goes. The name is a common one, so another's page is refused."""
    from ..formats import InputError

    path = db.with_name("index.html")
    if path.is_file():
        with path.open("rb") as file:
            if b'<meta name="generator" content="polbench">' not in file.read(1000):
                raise InputError(
                    f"{path} was not written by polbench, so it was not overwritten. Move it, or write the "
                    "page elsewhere with polbench history --out."
                )
    return path


@click.command()
@database_option
@click.option("--device", help="Show only the runs of the receiver with this name or serial number.")
@click.option(
    "--gain-tolerance",
    "gain_tolerance_db",
    type=Quantity("dB", "dB"),
    default="0.15 dB",
    help="The drift in gain balance that the suggested interval allows.",
)
@click.option(
    "--phase-tolerance",
    "phase_tolerance_deg",
    type=Quantity("deg", "angle"),
    default="1 deg",
    help="The drift in phase balance that the suggested interval allows.",
)
@click.option("--out", "-o", type=FILE, help="The index page.  [default: index.html beside the database]")
@click.option("--csv", "form", flag_value="csv", help="Print every column as CSV.")
@click.option("--json", "form", flag_value="json", help="Print every column as JSON.")
def history(
    db: Path,
    device: str | None,
    gain_tolerance_db: float,
    phase_tolerance_deg: float,
    out: Path | None,
    form: str | None,
) -> None:
    """Print the drift over runs and the interval that it suggests, and write the reports' index page."""
    from .. import reports
    from ..analysis.merit.definitions import Shown, shown_in
    from ..formats.paths import path_from
    from ..formats.rows import format_csv
    from ..procedures.schedule.status import schedule_status
    from ..store import Log
    from .terminal.text import aligned

    with Log(db) as log:
        found = reports.history(
            log, device=device, gain_tolerance_db=gain_tolerance_db, phase_tolerance_deg=phase_tolerance_deg
        )
        status = schedule_status(log)
    records = [dict(zip(found.columns, row, strict=True)) for row in found.rows()]
    if form == "json":
        click.echo(json.dumps(records, indent=1))
    elif form == "csv":
        click.echo(format_csv(found.columns, found.rows()), nl=False)
    else:
        shown = (*_OF_THE_RUN, *(item.column for item in shown_in(Shown.RUN_LIST)))
        cells = [[_cell(record[name]) for name in shown] for record in records]
        click.echo("\n".join([*aligned([shown, *cells]), *found.summary()]))
    out = out or index_beside(db)
    emit(reports.history_page(found, path_from(out.parent, db.parent), status), out)
    click.echo(f"Index page: {out}", err=True)


def _cell(value: object) -> object:
    if value is None:
        return ""
    return f"{value:.5g}" if isinstance(value, float) else value
