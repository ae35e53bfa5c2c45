"""Data out: a run's captures, or a calibration, in a standard form."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from typing import get_args

import numpy as np

from ...analysis import Calibration, CaptureTable, State
from ...analysis.arrays import Array
from ...analysis.measurement.repeats import CLIPPING_LIMIT
from ...analysis.solution.calibration import EXTENT_MEANING
from ...formats import InputError, format_calibration, format_captures
from ...formats.calibration import format_npz, is_calibration_file
from ...formats.results import format_four_port, format_mueller, format_readings, format_results
from ...formats.spelling import suggest
from ..plan import Purpose
from ..results.fixture_measurement import fixture_file, solve_fixture
from ..results.logged_run import LoggedRun
from ..results.solving import SolveOptions, open_source, solve
from .choosing import load_calibration
from .other_software import WRITERS, ExportOptions, check_options

_log = logging.getLogger(__name__)

_OF_CALIBRATION: dict[str, Callable[[Calibration], str | bytes]] = {
    "results": format_results,
    "npz": format_npz,
    "touchstone": format_four_port,
    "mueller": format_mueller,
    "json": format_calibration,
}
FORMATS = ("captures", "readings", "fixture", *_OF_CALIBRATION, *WRITERS)


def export(
    source: str | os.PathLike[str],
    kind: str,
    *,
    run: int | None = None,
    method: str = "fit",
    options: SolveOptions | None = None,
    output: ExportOptions | None = None,
) -> str | bytes:
    """Give a run's data, or a calibration, in a standard format.

    Args:
        source: A database, a capture table or a calibration file.
        kind: "captures", "readings" or "fixture" for a run's data. "results", "mueller", "npz", "touchstone"
            or "json" for a calibration. "psrchive", "taps" or "fpga" for a program that applies it.
        run: For a database, the run's number. By default it is the last complete run.
        method: How to solve, where the format needs a calibration and the source is not one.
        options: That method's options.
        output: The options of the formats "psrchive", "taps" and "fpga".

    Returns:
        The file's content: bytes for "npz", and text for the others.

    Raises:
        InputError: The source does not hold what the format needs, or no channel has a solution.
    """
    if kind not in FORMATS:
        raise InputError(f"There is no format {kind!r}. {suggest(kind, FORMATS)}")
    output = output or ExportOptions()
    check_options(kind, output)
    is_solved, needs_calibration = is_calibration_file(source), kind in (*_OF_CALIBRATION, *WRITERS)
    if (is_solved or not needs_calibration) and (method != "fit" or options not in (None, SolveOptions())):
        raise InputError(
            f"Nothing is solved to export {kind} from {source}. Leave out the method and its options.",
            "method",
        )
    if needs_calibration:
        calibration = load_calibration(source, run) if is_solved else solve(source, method, options, run=run)
        require_solution(calibration)
        content = (
            WRITERS[kind](calibration, output) if kind in WRITERS else _OF_CALIBRATION[kind](calibration)
        )
        for caveat in filter(None, (EXTENT_MEANING[calibration.extent], distrust(calibration))):
            _log.warning("%s", caveat)
        return content
    logged = None if is_solved else open_source(source, run)
    if isinstance(logged, CaptureTable) and kind == "captures":
        return format_captures(logged)
    if not isinstance(logged, LoggedRun):
        raise InputError(
            f"{source} has no {kind}. Export those from the database, or choose another format.", "kind"
        )
    if kind == "captures":
        return format_captures(capture_table(logged))
    return fixture_file(solve_fixture(logged)) if kind == "fixture" else _readings(logged)


def require_solution(calibration: Calibration) -> None:
    """Refuse a calibration in which no channel was solved, with the commonest reason."""
    if not calibration.solved.any():
        reason = next(iter(calibration.flag_counts()), "there are no data")
        raise InputError(f"No channel has a solution: {reason}.")


def distrust(calibration: Calibration) -> str:
    """A sentence on the channels that are not trusted, or nothing if there are none."""
    if not (count := (~calibration.trusted).sum()):
        return ""
    return f"{count} of {calibration.trusted.size} channels are not trusted. Their flags say why."


def load_table(source: str | os.PathLike[str]) -> CaptureTable:
    """A capture table, or the captures of a database's last complete run."""
    data = open_source(source)
    return capture_table(data) if isinstance(data, LoggedRun) else data


def capture_table(logged: LoggedRun) -> CaptureTable:
    """A run's captures, which solve to the same c: states that the fit must not see have no injection."""
    purposes: list[Purpose] = [purpose for purpose in get_args(Purpose) if logged.captures_for(purpose)]
    table, _ = logged.table(*purposes or ["calibrate"])
    states = []
    for state in table.states:
        clipped = np.zeros(len(state.n), bool) if state.clipped is None else state.clipped > CLIPPING_LIMIT
        # The table has no column for clipping, so what is clipped goes out as missing.
        measured = np.where(clipped[:, None, None, None], np.nan, state.measured)
        states.append(replace(state, measured=measured, injected=_beyond_off(state, table), offset=None))
    return replace(table, states=tuple(states))


def _beyond_off(state: State, table: CaptureTable) -> Array | None:
    """A table has no column for a connection's own noise, so its change from the off state is injected."""
    if state.injected is None or state.offset is None or not state.injected.any():
        return state.injected
    offs = (other for other in table.states if other.injected is not None and not other.injected.any())
    off = next((other for other in offs if other.connection == state.connection), None)
    if off is None or off.offset is None:
        return state.injected
    return state.injected + state.offset - off.offset


def _readings(logged: LoggedRun) -> str:
    if not logged.readings:
        raise InputError(f"Run {logged.run.id} has no voltmeter readings. Choose another.", "run")
    return format_readings((r.taken_at, r.readback, r.frequency_hz, r.ratio) for r in logged.readings)
