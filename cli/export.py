"""`polbench export`."""

from pathlib import Path
from typing import Any

import click

from .common import DEFAULT_DATABASE, FILE, emit, out_option, run_option, solve_options

_BY_SUFFIX = {".npz": "npz", ".s4p": "touchstone", ".json": "json"}


@click.command()
@click.argument("source", type=FILE, required=False)
@click.option("--db", type=FILE, default=DEFAULT_DATABASE, help="The SQLite log, if there is no SOURCE.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["captures", "readings", "fixture", "results", "mueller", "npz", "touchstone", "json"]),
    help="The first five are CSV.  [default: by the extension of --out, else captures]",
)
@out_option
@run_option
@solve_options
def export(
    source: Path | None,
    db: Path,
    kind: str | None,
    out: Path | None,
    run_id: int | None,
    method: str,
    **options: Any,
) -> None:
    """Write a run's raw data, or its calibration, in a standard format.

    SOURCE is a database, a capture table or a calibration file.
    """
    from .. import procedures

    source = source or db
    if kind is None:
        kind = _BY_SUFFIX.get(out.suffix.lower(), "captures") if out else "captures"
    if kind == "npz" and out is None:
        raise click.UsageError("The format npz needs --out FILE.")
    emit(
        procedures.export(
            source, kind, run=run_id, method=method, options=procedures.SolveOptions(**options)
        ),
        out,
        source,
    )
