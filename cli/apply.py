"""`polbench apply`."""

from pathlib import Path
from typing import Any

import click

from .common import FILE, SPAN, emit, open_with_options, out_option, recording_options


@click.command()
@click.argument("calibration_path", metavar="CALIBRATION", type=FILE)
@click.argument("data", metavar="TABLE_OR_RECORDING...", type=FILE, nargs=-1, required=True)
@click.option("--off", help="Subtract this state, not the calibration's N.")
@click.option("--band", "band_hz", type=SPAN, help="Use only these frequencies.")
@click.option(
    "--average",
    is_flag=True,
    help="One row for each state: the mean of its trusted channels, after correction.",
)
@click.option(
    "--basis",
    type=click.Choice(["linear", "circular"]),
    help="What the two inputs are.  [default: the calibration's]",
)
@out_option
@recording_options
def apply(
    calibration_path: Path,
    data: tuple[Path, ...],
    off: str | None,
    band_hz: tuple[float, float] | None,
    average: bool,
    basis: Any,
    out: Path | None,
    **options: Any,
) -> None:
    """Correct a capture table, as CSV; or a recording's samples, as SigMF at --out NAME.sigmf-meta.

    CALIBRATION is a calibration file, or a database whose last complete run is solved.
    """
    from dataclasses import replace

    from ..analysis import apply_calibration
    from ..analysis.calibration import EXTENT_MEANING
    from ..formats import InputError
    from ..procedures import LoggedRun, correct_recording, format_corrected, load_calibration
    from ..procedures.exporting import capture_table
    from ..procedures.importing import within_band
    from ..procedures.solving import open_source

    calibration = load_calibration(calibration_path)
    calibration = replace(calibration, basis=basis or calibration.basis)
    if EXTENT_MEANING[calibration.extent]:
        click.echo(f"warning: {EXTENT_MEANING[calibration.extent]}", err=True)
    if _is_recording(data, out, options):
        if out is None or off or band_hz or average:
            raise InputError(
                "A recording needs --out NAME.sigmf-meta. --off, --band and --average are for tables."
            )
        click.echo(correct_recording(calibration, open_with_options(data, options), out))
        return
    source = open_source(data[0])
    table = capture_table(source) if isinstance(source, LoggedRun) else source
    results = apply_calibration(calibration, within_band(table, band_hz) if band_hz else table, off)
    if doubtful := sum((~result.trusted).sum() for result in results):
        fate = "left out of the averages" if average else "marked in the columns trusted and flags"
        click.echo(f"warning: {doubtful} rows cannot be trusted, and are {fate}.", err=True)
    emit(
        format_corrected([r.band_average() for r in results] if average else results),
        out,
        calibration_path,
        *data,
    )


def _is_recording(data: tuple[Path, ...], out: Path | None, options: dict[str, Any]) -> bool:
    """A scope's CSV and a capture table share an extension, so the options and the output decide."""
    suffix = data[0].suffix.lower()
    samples = suffix.startswith((".sigmf", ".npy", ".wav", ".dada", ".vdif", ".raw", ".cf32", ".cfile"))
    return (
        samples
        or len(data) > 1
        or any(options.values())
        or (out is not None and ".sigmf" in out.suffix.lower())
    )
