"""Calibrations, corrected data and voltmeter readings, in the forms that other programs read."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ..analysis.arrays import Array
from ..analysis.correction.polarization import COLUMNS, Polarization
from ..analysis.equations.receiver import mueller
from ..analysis.errors import InputError
from ..analysis.merit.definitions import Shown, shown_in
from ..analysis.merit.figures import figure
from ..analysis.solution.calibration import PARAMETERS, Calibration, to_parameters
from .rows import format_csv
from .touchstone import format_touchstone


def format_results(calibration: Calibration) -> str:
    """CSV: c, N and the figures of merit, each with its combined standard uncertainty."""
    std = to_parameters(calibration.c_std, calibration.noise_std)
    columns = {}
    for name, value, uncertainty in zip(PARAMETERS, calibration.parameters.T, std.T, strict=True):
        columns |= {name: value, f"{name}_std": uncertainty}
    for definition in shown_in(Shown.SUMMARY, by_frequency=True):
        values, std_column = (
            figure(calibration, definition.name),
            f"{definition.name}_std_{definition.unit.lower()}",
        )
        columns |= {definition.column: values.value, std_column: values.std}
    return _table(calibration, columns)


def format_mueller(calibration: Calibration) -> str:
    """CSV: the Mueller matrix that takes the true (I, Q, U, V) to those shown, as m_ii … m_vv."""
    require_oriented(calibration, "a Mueller matrix")
    values = mueller(calibration.c, calibration.basis).reshape(-1, 16).T
    return _table(calibration, dict(zip((f"m_{a}{b}" for a in "iquv" for b in "iquv"), values, strict=True)))


def _table(calibration: Calibration, columns: dict[str, Array]) -> str:
    values = np.column_stack([calibration.frequency_hz, *columns.values()])
    values[~np.isfinite(values)] = np.nan
    rows = zip(values.tolist(), calibration.trusted, calibration.flags, strict=True)
    return format_csv(
        ["frequency_hz", *columns, "trusted", "flags"],
        [[*row, int(ok), " | ".join(flags)] for row, ok, flags in rows],
    )


def format_four_port(calibration: Calibration) -> str:
    """The trusted channels as Touchstone: ports 1 and 2 are the inputs, 3 and 4 the outputs."""
    require_oriented(calibration, "a Touchstone file")
    kept = calibration.trusted & calibration.solved
    s = np.zeros((kept.sum(), 4, 4), complex)
    s[:, 2:, :2] = calibration.c[kept]
    comments = [
        f"c from polbench, by the method {calibration.method}: S31 = c11, S32 = c12, S41 = c21, S42 = c22.",
        "Reflections and reverse transmission were not measured, and are written as zero.",
    ]
    if not calibration.solved_by.finds_absolute_phase:
        comments.append("The phase common to all four is arbitrary.")
    if not kept.all():
        comments.append(f"{(~kept).sum()} channels that are not trusted are left out.")
    comments += calibration.notes
    return format_touchstone(calibration.frequency_hz[kept], s, comments)


def require_oriented(calibration: Calibration, what: str) -> None:
    """Refuse a calibration that does not fix angle and handedness, or has no trusted channel."""
    if not calibration.is_oriented or not calibration.trusted.any():
        raise InputError(
            f"This calibration (method {calibration.method}) has no trusted, complete c for {what}. Use the "
            "method fit or vvm."
        )


def format_corrected(results: Sequence[Polarization]) -> str:
    """Corrected data as `polbench apply` writes them.

    Args:
        results: One for each state, as `correct_table` gives them.

    Returns:
        CSV with a row for each state and frequency. What is unknown or meaningless is blank.
    """
    rows = []
    for result in results:
        values = np.column_stack([result.frequency_hz, *result.columns().values()])
        values[~np.isfinite(values)] = np.nan
        for row, trusted, flags in zip(values.tolist(), result.trusted, result.flags, strict=True):
            rows.append([result.state, *row, int(trusted), " | ".join(flags)])
    return format_csv(["state", "frequency_hz", *COLUMNS, "trusted", "flags"], rows)


def format_readings(sweeps: Iterable[tuple[datetime, Mapping[str, Any], Array, Array]]) -> str:
    """CSV of voltmeter sweeps, each given as its time, the bench's state, frequencies (F,) and B/A (F,)."""
    keys = ("route", "detector", "attenuation_db", "swapped", "bypass")
    rows = [
        [taken_at.isoformat(), *(str(state.get(key, "")) for key in keys), f, ratio.real, ratio.imag]
        for taken_at, state, frequency_hz, ratios in sweeps
        for f, ratio in zip(frequency_hz.tolist(), ratios.tolist(), strict=True)
    ]
    return format_csv(["taken_at", *keys, "frequency_hz", "ratio_re", "ratio_im"], rows)
