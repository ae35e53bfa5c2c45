"""`polbench history`."""

import json
import os
from pathlib import Path

import click

from .common import FILE, Quantity, database_option, emit

_SHOWN = ("id", "started_at", "sequence", "status", "verdict", "temperature_k")


@click.command()
@database_option
@click.option("--device", help="Only the runs of the device with this name or serial number.")
@click.option(
    "--gain-tolerance",
    "gain_tolerance_db",
    type=Quantity("dB", "dB"),
    default="0.15 dB",
    help="For the suggested interval.",
)
@click.option(
    "--phase-tolerance",
    "phase_tolerance_deg",
    type=Quantity("deg", "angle"),
    default="1 deg",
    help="Likewise.",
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
    from ..formats.rows import format_csv
    from ..store import Log
    from .text import aligned

    with Log(db) as log:
        found = reports.history(
            log, device=device, gain_tolerance_db=gain_tolerance_db, phase_tolerance_deg=phase_tolerance_deg
        )
    records = [dict(zip(found.columns, row, strict=True)) for row in found.rows()]
    if form == "json":
        click.echo(json.dumps(records, indent=1))
    elif form == "csv":
        click.echo(format_csv(found.columns, found.rows()), nl=False)
    else:
        shown = [
            name
            for name in found.columns
            if name in _SHOWN
            or name.startswith(("gain_b", "phase", "delay", "isolation1", "noise_temperature1"))
        ]
        cells = [
            [
                "" if r[name] is None else f"{r[name]:.5g}" if isinstance(r[name], float) else r[name]
                for name in shown
            ]
            for r in records
        ]
        click.echo("\n".join([*aligned([shown, *cells]), *found.summary()]))
    out = out or db.with_name("index.html")
    emit(reports.history_page(found, os.path.relpath(db.parent, out.parent)), out)
    click.echo(f"Index page: {out}", err=True)
