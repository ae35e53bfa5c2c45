"""Switching a bench's sources off, on request."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ....formats import read_text
from ....instruments import Bench
from ....store import Log, StoreError
from ....store.unsafe import Unsafe, clear_unsafe, killed_runs, list_unsafe
from ...controls import Controls
from ..instrument_locks import GATE_WAIT_S
from .hazards import Hazard, Outcomes, hazards_of, read_hazards, secure
from .unsafe_state import faults_in, has_only, note_death, note_safe

_log = logging.getLogger(__name__)


def switch_off(
    bench: Bench | str | os.PathLike[str],
    database: str | os.PathLike[str] | None = None,
    controls: Controls | None = None,
) -> dict[str, str | None]:
    """Switch every source of a bench off, and do nothing else.

    The sources are the noise source, the internal diode, the generator and a network analyser. Each is
    tried on its own. One that another polbench process is driving is not touched.

    Args:
        bench: A bench, or its file. Of a file only the sources' entries are read, so a mistake elsewhere
            in it does no harm.
        database: If this database records one of these sources as unsafe, the record is cleared.
        controls: How to reach an operator, for a source with a manual switch.

    Returns:
        For each source by name: None if it is now off, or else why it may still be on.

    Raises:
        InputError: The file cannot be read as a bench file at all.
    """
    controls = controls or Controls()
    hazards, mistakes = (
        (hazards_of(bench), {}) if isinstance(bench, Bench) else read_hazards(read_text(bench))
    )
    sources = [hazard for hazard in hazards if hazard.is_source]
    outcomes = secure(sources, controls, GATE_WAIT_S)
    try:
        if database is not None and Path(database).is_file():
            _take_note(database, sources, outcomes, controls.now())
    except StoreError as error:
        _log.warning("The state of the sources could not be recorded. %s", error)
    problems: dict[str, Exception] = {**faults_in(outcomes), **mistakes}
    problems.pop("attenuator", None)
    return dict.fromkeys(outcomes) | {name: str(problem) for name, problem in problems.items()}


def _take_note(
    database: str | os.PathLike[str], sources: Sequence[Hazard], outcomes: Outcomes, now: datetime
) -> None:
    with Log(database) as reader:
        if not (list_unsafe(reader) or killed_runs(reader)):
            return
    with Log(database, write=True) as log:
        note_safe(log, sources, outcomes, now, "off")
        for run_id in killed_runs(log):
            if not faults_in(outcomes) and has_only(log, run_id, sources):
                note_death(log, run_id, {}, {}, now)


def confirm_safe(database: str | os.PathLike[str]) -> list[Unsafe]:
    """Record that a person has made safe everything that a database holds to be unsafe.

    Nothing is contacted. This is for an instrument that polbench will never reach again.

    Args:
        database: The database's path.

    Returns:
        The records that were cleared.

    Raises:
        StoreError: The database is missing, or cannot be written.
    """
    with Log(database) as reader:  # a mistyped path must not become an empty database
        items = list_unsafe(reader)
    if items:
        with Log(database, write=True) as log:
            for item in items:
                clear_unsafe(log, item, datetime.now(UTC), "by hand")
    return items


def recorded_unsafe(database: str | os.PathLike[str]) -> list[Unsafe]:
    """What a database holds to be unsafe. One that is missing or cannot be read holds nothing."""
    with suppress(StoreError, OSError):
        if Path(database).is_file():
            with Log(database) as log:
                return list_unsafe(log)
    return []
