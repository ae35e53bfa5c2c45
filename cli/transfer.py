"""`polbench transfer`."""

from pathlib import Path

import click

from .common import FILE, Quantity, run_option
from .solve import result_options, show_calibration


@click.command()
@click.argument("calibration_path", metavar="CALIBRATION", type=FILE)
@click.argument("table", type=FILE)
@click.option("--state", required=True, help="The state with the internal diode on.")
@click.option("--off", required=True, help="The state with the internal diode off.")
@click.option(
    "--diode-level",
    "level_db",
    type=Quantity("dB", "decibels"),
    help="The standard uncertainty of the diode's own drift in power.  [default: 0.1 dB]",
)
@click.option(
    "--diode-balance",
    "balance_db",
    type=Quantity("dB", "decibels"),
    help="The standard uncertainty of the diode's drift in balance between the inputs.  [default: 0.02 dB]",
)
@click.option(
    "--diode-phase",
    "phase_deg",
    type=Quantity("deg", "angle"),
    help="The standard uncertainty of the diode's drift in phase between the inputs.  [default: 0.2 deg]",
)
@click.option("--force", is_flag=True, help="Continue even if the data are from another receiver.")
@run_option
@result_options
def transfer(
    calibration_path: Path,
    table: Path,
    state: str,
    off: str,
    force: bool,
    run_id: int | None,
    as_json: bool,
    out: Path | None,
    **drifts: float | None,
) -> None:
    """Update CALIBRATION to the receiver's present gains, from its internal diode's response in TABLE.

    CALIBRATION is a calibration file or a database, and must hold the diode's response on the bench.
    """
    from .. import procedures
    from ..analysis import DiodeStability

    stability = DiodeStability(**{name: value for name, value in drifts.items() if value is not None})
    calibration = procedures.transfer(
        calibration_path, table, state, off, run=run_id, stability=stability, force=force
    )
    show_calibration(calibration, as_json, out, calibration_path, table)
