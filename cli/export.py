"""`polbench export`."""

from pathlib import Path
from typing import Any

import click

from .common import (
    DEFAULT_DATABASE,
    FILE,
    FREQUENCY,
    SPAN,
    emit,
    out_option,
    run_option,
    solve_options,
    stacked,
)

_BY_SUFFIX = {".npz": "npz", ".s4p": "touchstone", ".json": "json", ".jones": "psrchive"}
_FORMATS = (
    *("captures", "readings", "fixture", "results", "mueller"),
    *("npz", "touchstone", "json", "psrchive", "taps", "fpga"),
)

_output_options = stacked(
    click.option(
        "--conjugate/--no-conjugate",
        default=None,
        help="psrchive: write the conjugate of c, or c as it is.  [default: the conjugate]",
    ),
    click.option(
        "--centres",
        "centres_hz",
        type=SPAN,
        help="psrchive, fpga: the centres of the data's lowest and highest channels.",
    ),
    click.option("--channel-count", type=int, help="psrchive, fpga: the number of the data's channels."),
    click.option(
        "--centre-frequency",
        "centre_frequency_hz",
        type=FREQUENCY,
        help="taps: the centre frequency of the complex samples.",
    ),
    click.option(
        "--sample-rate",
        "sample_rate_hz",
        type=FREQUENCY,
        help="taps: the sample rate of the complex samples.",
    ),
    click.option(
        "--sideband",
        type=click.Choice(["upper", "lower"]),
        help="taps, fpga: use lower if the spectrum is inverted.",
    ),
    click.option("--taps", type=int, help="taps: the length of each filter.  [default: 256]"),
    click.option("--bits", type=int, help="fpga: the width of each integer.  [default: 16]"),
)


@click.command()
@click.argument("source", type=FILE, required=False)
@click.option("--db", type=FILE, default=DEFAULT_DATABASE, help="The SQLite log, if there is no SOURCE.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(_FORMATS),
    help="The first five are CSV.  [default: by the extension of --out, else captures]",
)
@out_option
@run_option
@solve_options
@_output_options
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
    from dataclasses import fields

    from .. import procedures

    source = source or db
    if kind is None:
        kind = _BY_SUFFIX.get(out.suffix.lower(), "captures") if out else "captures"
    if kind == "npz" and out is None:
        raise click.UsageError("The format npz needs --out FILE.")
    output = procedures.ExportOptions(
        **{field.name: options.pop(field.name) for field in fields(procedures.ExportOptions)}
    )
    solving = procedures.SolveOptions(**options)
    emit(
        procedures.export(source, kind, run=run_id, method=method, options=solving, output=output),
        out,
        source,
    )
