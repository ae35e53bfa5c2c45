"""Applying a calibration to users' tables and recordings."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis import Calibration, CaptureTable, Polarization, State
from ..analysis.correlator import MAX_FFT_SIZE
from ..analysis.polarization import COLUMNS
from ..analysis.voltages import correct_voltages
from ..formats import (
    InputError,
    Recording,
    correlate_recording,
    format_csv,
    parse_calibration,
    read_text,
    write_sigmf,
)
from ..store import Log
from ..store.database import is_database
from .importing import DEFAULT_FFT_SIZE
from .logged import load_run
from .references import resolve


def load_calibration(path: str | os.PathLike[str], run: int | None = None) -> Calibration:
    """A calibration file, or a database's run solved afresh: by default its last complete one."""
    if not is_database(path):
        if run is not None:
            raise InputError(f"{path} is not a database, so it has no runs. Leave out --run.")
        return parse_calibration(read_text(path))
    with Log(path) as log:
        return resolve(log, load_run(log, run).run.id)


def table_of_recording(recording: Recording, state: str, fft_size: int | None = None) -> CaptureTable:
    """A recording's spectrum, as a capture table of one unknown state."""
    if fft_size is None:
        fft_size = min(DEFAULT_FFT_SIZE, 2 ** max(recording.samples.bit_length() - 2, 2))
    spectrum = correlate_recording(recording, fft_size=fft_size)
    return CaptureTable(spectrum.frequency_hz, (State(state, spectrum.j[None], spectrum.n[None]),))


def format_corrected(results: Sequence[Polarization]) -> str:
    """CSV with a row for each state and frequency. What is unknown or meaningless is blank."""
    rows = []
    for result in results:
        values = np.column_stack([result.frequency_hz, *result.columns().values()])
        values[~np.isfinite(values)] = np.nan
        for row, trusted, flags in zip(values.tolist(), result.trusted, result.flags, strict=True):
            rows.append([result.state, *row, int(trusted), " | ".join(flags)])
    return format_csv(["state", "frequency_hz", *COLUMNS, "trusted", "flags"], rows)


def correct_recording(calibration: Calibration, recording: Recording, out: str | os.PathLike[str]) -> Path:
    """Write a recording's two calibrated voltage streams as SigMF, and return the metadata's path."""
    stem = (
        Path(out).resolve().with_suffix("") if ".sigmf" in Path(out).suffix.lower() else Path(out).resolve()
    )
    if any(
        ".sigmf" in path.suffix.lower() and path.resolve().with_suffix("") == stem for path in recording.paths
    ):
        raise InputError(f"{out} is the recording itself. Choose another name for the result.")
    rate_hz, flipped = recording.sample_rate_hz, recording.sideband == "lower"
    if flipped and not recording.is_complex:
        raise InputError(
            "SigMF cannot mark real samples of a lower sideband. Correlate the recording, and correct "
            "its table."
        )
    spacing_hz = np.median(np.diff(calibration.frequency_hz)) if len(calibration.frequency_hz) > 1 else 0
    if not spacing_hz:
        raise InputError(
            "A calibration at one frequency cannot correct a band of samples. Calibrate the whole band."
        )
    # Sixteen bins to a calibrated channel keep the filter's own smoothing out of the result.
    size = int(np.clip(2 ** np.ceil(np.log2(16 * rate_hz / spacing_hz)), 64, MAX_FFT_SIZE // 4))
    offset_hz = (np.fft.fftfreq if recording.is_complex else np.fft.rfftfreq)(size, 1 / rate_hz)
    blocks = map(np.conj, recording.blocks()) if flipped else recording.blocks()
    corrected = correct_voltages(calibration, blocks, (recording.centre_frequency_hz or 0.0) + offset_hz)
    description = (
        f"Two polarizations, corrected by polbench with a calibration by the method {calibration.method}."
    )
    return write_sigmf(
        out, corrected, sample_rate_hz=rate_hz, centre_frequency_hz=recording.centre_frequency_hz,
        description=" ".join([description, *calibration.notes]),
    )  # fmt: skip
