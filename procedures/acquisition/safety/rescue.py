"""What a guard does once its run has died, hung, or given up on a source."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....formats import TextFile
from ....instruments import BenchBusy, BenchFault
from ....store import Event, Log, StoreError
from ....store.recorder import Recorder
from ....store.unsafe import STALLED, is_killed, list_unsafe
from ...controls import Controls
from ..instrument_locks import briefly
from .guard import stall_message
from .hazards import RETRY_S, Hazard, Outcomes, read_hazards, secure
from .unsafe_state import faults_in, note_death, note_safe, note_unsafe, with_logged_serials

PATIENCE_S = 24 * 3600.0
"""How long a guard goes on trying a source that does not answer."""

_UNRECORDED_PATIENCE_S = 3600.0
"""The same with no database, where nobody can see the guard's reason or call it off."""
_BUSY_TRIES = 3
"""With no database to ask, a bench that stays busy for this many tries has been taken over."""
_WRITE_WAIT_S = 1.0
"""For a locked database. It is short, because the next try at the source waits for it."""


def rescue(orders: Mapping[str, Any], told_to_end: Callable[[], bool]) -> None:
    """Make the run's instruments safe, and keep trying until they are or somebody else has seen to it."""
    _keep_trying(orders, told_to_end)
    for name in orders["locks"]:  # taking a lock and letting go deletes the file that a killed run left
        with suppress(BenchFault), briefly(name, 0):
            pass


def _keep_trying(orders: Mapping[str, Any], told_to_end: Callable[[], bool]) -> None:
    controls, connections = Controls(), orders["connections"]
    hazards, mistakes = read_hazards(TextFile(*orders["bench"]))
    pending = [
        hazard.with_options(**connections[hazard.name])
        for hazard in hazards
        if hazard.name in orders.get("only", connections)
    ]
    account = _Account.of(orders, controls) if orders["database"] else None
    # A driver that only the run's own program could load must not pass for a source that is off.
    beyond_reach = {name: BenchFault(str(error)) for name, error in mistakes.items() if name in connections}
    deadline_s, busy_tries = time.monotonic() + (PATIENCE_S if account else _UNRECORDED_PATIENCE_S), 0
    while pending := (account.still_owed(pending) if account else pending):
        last_try = told_to_end() or time.monotonic() > deadline_s
        outcomes = secure(pending, controls, wait_s=0)
        if account:
            account.note(pending, outcomes, beyond_reach)
        faults = faults_in(outcomes)
        busy = any(isinstance(fault, BenchBusy) for fault in faults.values())
        busy_tries = busy_tries + 1 if busy else 0
        pending = [hazard for hazard in pending if hazard.name in faults]
        if last_try or (not account and busy_tries >= _BUSY_TRIES):
            return
        if not busy and all(hazard.options.needs_operator for hazard in pending):
            return
        time.sleep(RETRY_S)


@dataclass
class _Account:
    """The run's database. If that fails, the rescue goes on without it."""

    database: Path
    run_id: int
    controls: Controls
    died: bool
    """Or else it ended in good order, and handed over what it could not reach."""
    recorded: bool
    """Whether the database has been told of all that is pending."""
    stall: str
    """Why the guard killed the run, until that is in the database."""
    tried: bool = False

    @classmethod
    def of(cls, orders: Mapping[str, Any], controls: Controls) -> "_Account":
        stall = stall_message(orders["stall_timeout_s"]) if orders.get("stalled") else ""
        died, recorded = "only" not in orders, orders.get("recorded", False)
        return cls(Path(orders["database"]), orders["run_id"], controls, died, recorded, stall)

    def still_owed(self, pending: Sequence[Hazard]) -> list[Hazard]:
        """Those that nobody else has made safe or taken over. Each gets one try in any case."""
        if not self.tried:
            return list(pending)
        if not self.database.exists():  # deleting it is the last way to call a guard off
            return []
        with suppress(StoreError), Log(self.database) as log:
            pending = with_logged_serials(pending, log, self.run_id)
            if self.recorded or (self.died and not is_killed(log, self.run_id)):
                unsafe = {(item.instrument, item.address) for item in list_unsafe(log)}
                return [hazard for hazard in pending if (hazard.name, hazard.address) in unsafe]
        return list(pending)

    def note(
        self, tried: Sequence[Hazard], outcomes: Outcomes, beyond_reach: Mapping[str, BenchFault]
    ) -> None:
        """Write down what a try has changed."""
        self.tried, faults, now = True, faults_in(outcomes), self.controls.now()
        if (self.recorded and len(faults) == len(outcomes)) or not self.database.exists():
            return
        with suppress(StoreError), Log(self.database, write=True, wait_s=_WRITE_WAIT_S) as log:
            if self.stall:
                Recorder(log, self.run_id).add_event(Event(now, STALLED, self.stall))
                self.stall = ""
            note_safe(log, tried, outcomes, now, "the run's guard")
            if self.recorded or any(isinstance(fault, BenchBusy) for fault in faults.values()):
                return
            if self.died:
                addresses = {hazard.name: hazard.address for hazard in tried}
                note_death(log, self.run_id, addresses, {**faults, **beyond_reach}, now)
            else:
                for hazard in (hazard for hazard in tried if hazard.name in faults):
                    note_unsafe(log, self.run_id, hazard, now, str(faults[hazard.name]))
            self.recorded = True
