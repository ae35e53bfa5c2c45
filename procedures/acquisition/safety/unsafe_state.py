"""Keeping account of what may still be on, and trying it again."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from ....formats import InputError, TextFile
from ....instruments import BenchBusy, BenchFault
from ....instruments.options import SweepingVoltmeterOptions
from ....instruments.registry import ROLES
from ....instruments.roles import Identity
from ....store import Event, Log, StoreError
from ....store.unsafe import Unsafe, clear_unsafe, close_killed_run, killed_runs, list_unsafe, record_unsafe
from ...controls import Controls
from ..instrument_locks import GATE_WAIT_S
from .hazards import Hazard, Outcomes, read_hazards, secure

_log = logging.getLogger(__name__)


def restore_safety(
    database: str | os.PathLike[str], controls: Controls | None = None, *, wait_s: float = GATE_WAIT_S
) -> list[Unsafe]:
    """Try again to make safe whatever a database's runs may have left on.

    That is each instrument that is recorded as unsafe, and those of a run whose process died unnoticed.
    Nothing else is contacted, and no operator is asked. The bench file is not needed, since runs store it.

    Args:
        database: The database's path. If it cannot be written, the instruments are made safe all the same.
        controls: Gives the clock and the trace.
        wait_s: How long to wait for another process that is switching the same source off, in seconds.

    Returns:
        What may still be on.

    Raises:
        StoreError: The database cannot be read.
    """
    controls, left = replace(controls or Controls(), operator=None), []
    with Log(database) as log:
        recorded = list_unsafe(log)
        for run_id in killed_runs(log):
            left += _after_death(log, run_id, controls, wait_s)
        for run_id in dict.fromkeys(item.run_id for item in recorded):
            items = [item for item in recorded if item.run_id == run_id]
            left += _try_again(log, run_id, items, controls, wait_s)
    return left


def _after_death(log: Log, run_id: int, controls: Controls, wait_s: float) -> list[Unsafe]:
    hazards, mistakes = _stored_hazards(log, run_id)
    outcomes = secure(hazards, controls, wait_s)
    if any(isinstance(outcome, BenchBusy) for outcome in outcomes.values()):
        return []  # whoever drives the bench now has made it safe
    faults = {name: BenchFault(str(error)) for name, error in mistakes.items()} | faults_in(outcomes)
    addresses, now = {hazard.name: hazard.address for hazard in hazards}, controls.now()
    _write(log.path, lambda writer: note_death(writer, run_id, addresses, faults, now))
    if not faults:
        _log.info("The process of run %d had died. Its sources are off.", run_id)
    job = log.run(run_id).job
    return [Unsafe(run_id, job, name, addresses.get(name, ""), now, str(f)) for name, f in faults.items()]


def _try_again(
    log: Log, run_id: int, items: Sequence[Unsafe], controls: Controls, wait_s: float
) -> list[Unsafe]:
    addresses = {item.instrument: item.address for item in items}
    hazards = [
        hazard.at(addresses[hazard.name])
        for hazard in _stored_hazards(log, run_id)[0]
        if hazard.name in addresses
    ]
    outcomes = secure(hazards, controls, wait_s)
    safe = [name for name, outcome in outcomes.items() if isinstance(outcome, Identity)]
    if safe:
        _write(log.path, lambda writer: note_safe(writer, hazards, outcomes, controls.now(), "a later try"))
    return [item for item in items if item.instrument not in safe]


def _write(database: Path, change: Callable[[Log], object]) -> None:
    """Switching off comes first, and never waits for a database that is locked or full."""
    try:
        with Log(database, write=True) as log:
            change(log)
    except StoreError as error:
        _log.warning("The state of the sources could not be recorded. %s", error)


def faults_in(outcomes: Outcomes) -> dict[str, BenchFault]:
    """The instruments that may not be safe."""
    return {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, BenchFault)}


def note_death(
    log: Log,
    run_id: int,
    addresses: Mapping[str, str],
    faults: Mapping[str, BenchFault],
    now: datetime,
) -> None:
    """End a run whose process has died, with what became of its sources. A resumed run is left alone."""
    cause = "Its process had died."
    if faults:
        event = Event(now, "unsafe", " ".join([cause, not_safe(faults), *map(str, faults.values())]))
    else:
        event = Event(now, "made safe", f"{cause} Sources are now off.")
    close_killed_run(
        log, run_id, event, [(name, addresses.get(name, ""), str(fault)) for name, fault in faults.items()]
    )


def not_safe(names: Iterable[str]) -> str:
    """What is said when instruments could not be made safe."""
    return f"NOT SAFE: could not make {' or '.join(names)} safe. Switch sources off by hand."


def note_unsafe(log: Log, run_id: int, hazard: Hazard, now: datetime, message: str) -> None:
    """Record an instrument as unsafe, unless this run only failed to reach one that is so already."""
    known = {(item.instrument, item.address) for item in list_unsafe(log)}
    if log.instruments(run_id) or (hazard.name, hazard.address) not in known:
        record_unsafe(log, run_id, hazard.name, hazard.address, now, message)


def note_safe(
    log: Log, hazards: Sequence[Hazard], outcomes: Mapping[str, object], now: datetime, by: str
) -> None:
    """Clear every record of the instruments whose outcome is an `Identity`, whichever run made it."""
    for item in list_unsafe(log):
        for hazard in hazards:
            identity = outcomes.get(hazard.name)
            if isinstance(identity, Identity) and _is_same(log, item, hazard, identity):
                clear_unsafe(log, item, now, by)
                _log.info("The %s that run %d left unsafe is safe now.", item.instrument, item.run_id)


def _is_same(log: Log, item: Unsafe, hazard: Hazard, identity: Identity) -> bool:
    if item.instrument != hazard.name:
        return False
    logged = {unit.name: unit for unit in log.instruments(item.run_id)}.get(item.instrument)
    if logged is None:
        return True  # that run never opened its bench and so switched nothing on; its address may be a typo
    stored = [old for old in _stored_hazards(log, item.run_id)[0] if old.name == hazard.name]
    if not stored or _drivers_own_keys(stored[0]) != _drivers_own_keys(hazard):
        return False  # it may be another channel of the same supply
    if stored[0].at(item.address).place == hazard.place:
        return True
    return bool(identity.serial) and (identity.model, identity.serial) == (logged.model, logged.serial)


def has_only(log: Log, run_id: int, sources: Sequence[Hazard]) -> bool:
    """Whether each source of a run's bench is among these."""
    given = [(source.place, _drivers_own_keys(source)) for source in sources]
    stored, mistakes = _stored_hazards(log, run_id)
    return not mistakes and all((h.place, _drivers_own_keys(h)) in given for h in stored if h.is_source)


def _drivers_own_keys(hazard: Hazard) -> dict[str, object]:
    common = SweepingVoltmeterOptions if hazard.name == "voltmeter" else ROLES[hazard.name][1]
    return {key: value for key, value in hazard.options if key == "driver" or key not in common.model_fields}


def _stored_hazards(log: Log, run_id: int) -> tuple[list[Hazard], dict[str, InputError]]:
    for file in log.files(run_id):
        if file.role == "bench":
            with suppress(InputError):
                hazards, mistakes = read_hazards(TextFile(file.name, file.text))
                return with_logged_serials(hazards, log, run_id), mistakes
    return [], {}


def with_logged_serials(hazards: Sequence[Hazard], log: Log, run_id: int) -> list[Hazard]:
    """Require the units that a run used. Hours later, somebody else's supply may have that address."""
    serials = {unit.name: unit.serial.strip() for unit in log.instruments(run_id)}
    return [h.with_options(serial=serials[h.name]) if serials.get(h.name) else h for h in hazards]
