"""`polbench correlate`."""

from pathlib import Path
from typing import Any

import click

from .common import FILE, emit, open_with_options, out_option, recording_options


@click.command()
@click.argument("recording", type=FILE, nargs=-1, required=True)
@click.option(
    "--fft-size",
    type=int,
    help="The number of samples in each FFT.  [default: 1024, or less for a short recording]",
)
@click.option("--state", help="The name of the state in the table.  [default: the file's name]")
@recording_options
@out_option
def correlate(
    recording: tuple[Path, ...], fft_size: int | None, state: str | None, out: Path | None, **options: Any
) -> None:
    """Write the capture table of RECORDING: a file with two channels, or one file for each."""
    from ..formats import format_captures
    from ..procedures import table_of_recording

    opened = open_with_options(recording, options)
    table = table_of_recording(opened, recording[0].stem if state is None else state, fft_size)
    emit(format_captures(table), out, *opened.paths, *opened.sample_paths)
