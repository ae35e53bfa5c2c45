"""A calibration updated from a table that holds the internal diode's response now."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from ...analysis import Calibration, DiodeStability, transfer_calibration
from ..results.diode_states import diode_warnings
from .choosing import announce, load_calibration
from .exporting import load_table

_log = logging.getLogger(__name__)


def transfer(
    calibration: str | os.PathLike[str],
    table: str | os.PathLike[str],
    state: str,
    off: str,
    *,
    run: int | None = None,
    stability: DiodeStability | None = None,
    force: bool = False,
) -> Calibration:
    """Update a calibration to the receiver's present gains, from a fresh on and off pair of its diode.

    Args:
        calibration: The path of a calibration file or a database. It must hold the diode's response.
        table: The path of a capture table, or of a database, whose last complete run is used.
        state: The name of the state with the diode on.
        off: The name of the state with the diode off.
        run: If `calibration` is a database, the number of its run. By default it is the current calibration.
        stability: How far the diode itself may have drifted since the bench.
        force: Go on although the table is known to be of another receiver.

    Returns:
        The new calibration, as `polbench.analysis.transfer_calibration` gives it.

    Raises:
        InputError: A file is unreadable, or the calibration has no diode response or is not for this table.
    """
    captures = load_table(table)
    before = load_calibration(calibration, run, receiver=captures.validity.receiver)
    announce(before)
    after = transfer_calibration(before, captures, state, off, stability=stability, force=force)
    if left_out := len(captures.frequency_hz) - len(after.frequency_hz):
        _log.warning("%d of the table's channels lie outside the calibration, and are left out.", left_out)
    for warning in diode_warnings(after):
        _log.warning("%s", warning)
    return replace(after, source={**after.source, "table": Path(table).name})
