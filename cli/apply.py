"""`polbench apply`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .common import (
    FILE,
    SPAN,
    basis_option,
    emit,
    open_with_options,
    out_option,
    recording_options,
    run_option,
    warn,
)

_OF_SAMPLES = (".sigmf", ".npy", ".wav", ".dada", ".guppi", ".vdif", ".raw", ".cf32", ".cfile")


@click.command()
@click.argument("calibration_path", metavar="CALIBRATION", type=FILE)
@click.argument("data", metavar="TABLE_OR_RECORDING...", type=FILE, nargs=-1, required=True)
@click.option("--off", help="Subtract this state, not the calibration's N.")
@click.option(
    "--inputs",
    type=click.Choice(["antenna", "loads"], case_sensitive=False),
    help="What was on the receiver's inputs. For an antenna, the loads' noise is not subtracted.",
)
@click.option("--band", "band_hz", type=SPAN, help="Use only these frequencies.")
@click.option(
    "--average",
    is_flag=True,
    help="One row for each state: the mean of its trusted channels, after correction.",
)
@click.option(
    "--antenna",
    "antenna_paths",
    type=FILE,
    multiple=True,
    help="The antenna's S-parameters at its cables' ends: one .s2p, or a .s1p for each. "
    "Implies --inputs antenna.",
)
@click.option(
    "--force",
    is_flag=True,
    help="Continue even if the data are from another receiver, digitizer, range or unit.",
)
@basis_option
@run_option
@out_option
@recording_options
def apply(
    calibration_path: Path,
    data: tuple[Path, ...],
    off: str | None,
    inputs: Any,
    band_hz: tuple[float, float] | None,
    average: bool,
    antenna_paths: tuple[Path, ...],
    force: bool,
    basis: Any,
    run_id: int | None,
    out: Path | None,
    **options: Any,
) -> None:
    """Correct a capture table, as CSV; or a recording's samples, as SigMF at --out NAME.sigmf-meta.

    CALIBRATION is a calibration file, or a database, whose current calibration is solved afresh.
    """
    from dataclasses import replace

    from ..analysis.correction.inputs import stated_inputs
    from ..analysis.solution.calibration import EXTENT_MEANING
    from ..formats import InputError
    from ..procedures import (
        correct_recording,
        correct_table,
        format_corrected,
        load_antenna,
        load_calibration,
    )
    from ..procedures.exchange.exporting import load_table

    table = None if _is_recording(data, out, options) else load_table(data[0])
    calibration = load_calibration(
        calibration_path, run_id, receiver=table.validity.receiver if table else None
    )
    calibration = replace(calibration, basis=basis or calibration.basis)
    warn(EXTENT_MEANING[calibration.extent])
    antenna = load_antenna(calibration, *antenna_paths) if antenna_paths else None
    inputs = stated_inputs(inputs, antenna)
    if table is not None:
        with _naming_options():
            results = correct_table(
                calibration,
                table,
                off=off,
                band_hz=band_hz,
                average=average,
                inputs=inputs,
                antenna=antenna,
                force=force,
            )
        emit(format_corrected(results), out, calibration_path, *data, *antenna_paths)
    elif out is None or not (out.suffix + ".sigmf").lower().startswith(".sigmf"):
        raise InputError(
            "A recording's samples are written as SigMF: give --out NAME.sigmf-meta. For CSV, give one "
            "capture table, such as polbench correlate writes."
        )
    elif off or band_hz or average:
        raise InputError("--off, --band and --average are for capture tables. Leave them out.")
    else:
        recording = open_with_options(data, options)
        click.echo(correct_recording(calibration, recording, out, antenna=antenna, force=force))


@contextmanager
def _naming_options() -> Iterator[None]:
    """A warning from the library names its arguments, which here are options."""

    def name_options(record: logging.LogRecord) -> bool:
        if arguments := getattr(record, "arguments", ()):
            record.msg += f" See {' and '.join(f'--{name}' for name in arguments)}."
        return True

    logger = logging.getLogger("polbench.procedures.exchange.applying")
    logger.addFilter(name_options)
    try:
        yield
    finally:
        logger.removeFilter(name_options)


def _is_recording(data: tuple[Path, ...], out: Path | None, options: dict[str, Any]) -> bool:
    """A scope's CSV and a capture table share an extension, so the options and the output decide."""
    return (
        data[0].suffix.lower().startswith(_OF_SAMPLES)
        or _shows_samples(data[0])
        or len(data) > 1
        or any(value is not None for value in options.values())
        or (out is not None and out.suffix.lower().startswith(".sigmf"))
    )


def _shows_samples(path: Path) -> bool:
    from ..formats import InputError
    from ..formats.recordings.recognising import format_of
    from ..store.database import is_database

    try:
        # Looking into a pipe would use up its start.
        return path.is_file() and not is_database(path) and format_of(path) not in ("csv", "raw")
    except InputError:
        return False
