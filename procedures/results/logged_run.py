"""A logged run as the analysis needs it, rebuilt from the database alone."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...analysis import Readings
from ...analysis.arrays import Array
from ...analysis.measurement.validity import Validity, from_source, to_source
from ...formats import InputError, TextFile
from ...instruments import Bench
from ...instruments.bench_loading import parse_bench
from ...store import Capture, Event, Log, Reading, Run, StoredFile
from ...store.paths import path_at
from ..plan import Plan, Purpose
from ..planning.routing import is_cabled_by_hand
from ..signals.bench_validity import bench_validity
from ..signals.capture_tables import bench_table, imported_table
from ..signals.digitizer_facts import logged_facts
from ..signals.injection import drive, drive_shifts
from ..signals.known_states import Influenced
from ..signals.radiated_states import as_used
from ..signals.skipped_changes import SkippedChange, skipped_changes
from .radio_effects import holds_for_one_opening

RUN_REFERENCE = "run number"
UNLIKELY = "unlikely value"
"""The kind of event by which an imported run keeps the warnings of its list."""
FIT_OPTION = "fit option"
"""The role of an option that an import list sets for every fit of its run."""
CONDITIONS = "conditions"
"""The role of what imported data said of their own receiver, digitizer, range and unit."""


def stored_bench(files: Sequence[StoredFile], *, drivers: bool = False) -> Bench:
    """The bench that a run's files describe. Only with `drivers` does it have its instruments."""
    return _parsed(tuple(file for file in files if file.role in ("bench", "data")), drivers)


@lru_cache(maxsize=4)  # a run, the one it verifies and its baseline mostly share one bench
def _parsed(files: tuple[StoredFile, ...], drivers: bool) -> Bench:
    data = {file.name: TextFile(file.name, file.text) for file in files if file.role == "data"}
    file = next(TextFile(file.name, file.text) for file in files if file.role == "bench")
    return parse_bench(file, data.__getitem__, drivers=drivers, stored=True)


@dataclass(frozen=True, eq=False)
class LoggedRun:
    """A run with its files and raw data, as `load_run` gives it."""

    run: Run
    database: str
    files: Sequence[StoredFile]
    captures: Sequence[Capture]
    readings: Sequence[Reading]
    simulated: bool
    digitizer: str | None = None
    """Its maker, model and serial number."""
    events: Sequence[Event] = ()

    def file(self, role: str) -> TextFile | None:
        """One of the run's stored files.

        Args:
            role: What it was for, such as "bench" or "limits".

        Returns:
            The first with that role, or None.
        """
        return next((TextFile(file.name, file.text) for file in self.files if file.role == role), None)

    def reference(self, role: str) -> int | TextFile | None:
        """An earlier calibration that the run refers to.

        Args:
            role: "verifies" or "baseline".

        Returns:
            A run's number, a calibration file, or None.
        """
        file = self.file(role)
        return int(file.text) if file and file.name == RUN_REFERENCE else file

    @cached_property
    def plan(self) -> Plan | None:
        """None for an imported run."""
        file = self.file("plan")
        return None if file is None else Plan.from_json(file.text)

    @cached_property
    def bench(self) -> Bench | None:
        """As the run's files describe it, with no instruments. None for an imported run."""
        return None if self.plan is None else as_used(stored_bench(self.files), self.plan)

    @cached_property
    def skipped_changes(self) -> list[SkippedChange]:
        """The cable changes that the operator confirmed, but that the captures show were not made."""
        return skipped_changes(self.bench, self.plan, self.captures) if self.bench and self.plan else []

    @cached_property
    def temperature_k(self) -> float | None:
        """The mean temperature of the fixture and loads, where it was logged."""
        measured = [
            item.temperature_k for item in self.captures or self.readings if item.temperature_k is not None
        ]
        return float(np.mean(measured)) if measured else None

    @cached_property
    def validity(self) -> Validity:
        """The conditions of this run's data, and so of a calibration from them."""
        run, labels = self.run, self.labels
        if self.bench is not None and self.plan is not None:
            facts = logged_facts(self.captures)
            one_opening = holds_for_one_opening(facts, self.events)
            described = replace(
                bench_validity(self.bench),
                unit=facts.unit,
                centre_hz=facts.centre_hz,
                one_opening=one_opening,
                plane=self.plan.plane,
            )
        else:
            file = self.file(CONDITIONS)
            stated = json.loads(file.text) if file else {}
            if run.subject.device or run.subject.device_serial:
                stated |= {"device": run.subject.device, "device_serial": run.subject.device_serial}
            described = replace(
                from_source(stated),
                basis=labels.get("basis"),
                arrangement=labels.get("arrangement"),
            )
        spacing_hz = np.diff(self.captures[0].frequency_hz) if self.captures else np.zeros(0)
        width_hz = float(np.median(spacing_hz)) if spacing_hz.size else None
        digitizer, range_v = self.digitizer or described.digitizer, run.range_v or described.range_v
        return replace(described, channel_width_hz=width_hz, digitizer=digitizer, range_v=range_v)

    @property
    def labels(self) -> dict[str, str]:
        """What an import list said of the data, such as their basis."""
        return {file.name: file.text for file in self.files if file.role == "label"}

    def provenance(self) -> dict[str, Any]:
        """Where a calibration from this run comes from.

        Returns:
            The calibration file's `source`.
        """
        run = self.run
        source = {
            "database": self.database,
            "run": run.id,
            "uuid": run.uuid,
            "sequence": run.sequence,
            "started_at": run.started_at.isoformat(),
            "software": run.software,
            "bench": run.subject.bench,
            "simulated": self.simulated,
            "temperature_k": self.temperature_k,
            "sample_rate_hz": run.sample_rate_hz,
            **to_source(self.validity),
        }
        if self.bench is not None:
            spec = self.bench.spec
            texts = [file.text for file in self.bench.data_files.values()]
            texts += [repr(route.fixture) for route in spec.routes.values()] + [repr(spec.paths)]
            texts.append(repr(spec.device.input_match))
            source["characterisation"] = hashlib.sha256("".join(texts).encode()).hexdigest()[:16]
        return source

    def captures_for(self, *purposes: Purpose) -> list[Capture]:
        """Some of the captures.

        Args:
            purposes: Any of calibrate, verify, fixture and digitizer. Imported captures are to calibrate.

        Returns:
            Those taken for one of these, in the plan's order, without those of `skipped_changes`.
        """
        plan, skipped = self.plan, {step for change in self.skipped_changes for step in change.steps}
        return [
            c
            for c in self.captures
            if ("calibrate" if plan is None else plan.steps[c.step].purpose) in purposes
            and c.step not in skipped
        ]

    def table(self, *purposes: Purpose) -> Influenced:
        """Some of the captures, ready to solve.

        Args:
            purposes: As for `captures_for`. Only the states of the first are given their injection.

        Returns:
            The capture table, in V²/Hz from a bench, and the uncertainties of its injections.
        """
        captures = self.captures_for(*purposes)
        if not self.captures_for(purposes[0]):
            lack = f"Run {self.run.id} ({self.run.sequence}) has no captures to {purposes[0]} with."
            if self.readings:
                raise InputError(f"{lack} It has voltmeter readings: use the method vvm.", "method")
            raise InputError(f"{lack} Name another run.", "run")
        if self.plan is None or self.bench is None:
            return replace(imported_table(captures), validity=self.validity), []
        table, influences = bench_table(
            self.bench, self.plan, captures, self.temperature_k or 0.0, purposes[0]
        )
        on_loads = self.bench.spec.device.arrangement != "sky"
        by_hand = is_cabled_by_hand(self.bench)
        return replace(table, validity=self.validity, on_loads=on_loads, by_hand=by_hand), influences

    def voltmeter_readings(self) -> Readings:
        """The readings of step c.

        Returns:
            Each B/A with what drove the inputs, ready for `solve_voltmeter`.
        """
        bench, plan = self.bench, self.plan
        taken = [r for r in self.readings if plan and plan.steps[r.step].purpose == "calibrate"]
        if not taken or bench is None or plan is None:
            raise InputError(
                f"Run {self.run.id} ({self.run.sequence}) has no step c readings. Run step-c or polbench vvm."
            )
        frequency_hz = np.concatenate([reading.frequency_hz for reading in taken])
        settings = [plan.steps[r.step].setting.at_no_frequency for r in taken for _ in r.frequency_hz]
        drives = np.zeros((len(settings), 2), complex)
        moved: dict[tuple[str, str], Array] = {}
        for setting in dict.fromkeys(settings):
            rows = np.array([other == setting for other in settings])
            drives[rows] = drive(bench, setting, frequency_hz[rows])
            for key, shift in drive_shifts(bench, setting, frequency_hz[rows]):
                moved.setdefault(key, np.zeros_like(drives))[rows] = shift
        output = np.array([setting.detector == "output2" for setting in settings], int)
        ratio = np.concatenate([reading.ratio for reading in taken])
        return Readings(frequency_hz, output, drives, ratio, [(*key, shift) for key, shift in moved.items()])


def load_run(log: Log, run_id: int | None = None) -> LoggedRun:
    """Read a run with all its files and raw data.

    Args:
        log: The open database.
        run_id: The run's number; by default the last complete one.

    Returns:
        The run, which needs the database no more.
    """
    if run_id is None:
        if not (complete := log.run_ids("complete")):
            raise InputError(
                f"{log.path} has no complete run. Finish one with polbench resume, or name one.", "run"
            )
        run_id = complete[0]
    run = log.run(run_id)
    return _read_run(log, run) if run.archive is None else _read_archived_run(log, run, run.archive)


def _read_archived_run(log: Log, run: Run, archive: str) -> LoggedRun:
    path, seen = path_at(log.path, archive), set()
    while path not in seen and os.path.exists(path):  # noqa: PTH110
        seen.add(path)
        with Log(path) as other:
            if other.run_with_uuid(run.uuid) != run.id:
                break
            if (further := other.run(run.id).archive) is None:
                return replace(_read_run(other, run), database=log.path.name)
        path = path_at(path, further)  # the archive was archived in its turn
    raise InputError(
        f"Run {run.id} was moved to the archive {path}, and is not there now. Put that file back, or name it "
        "as the database.",
        "database",
    )


def _read_run(log: Log, run: Run) -> LoggedRun:
    run_id, instruments = run.id, log.instruments(run.id)
    digitizers = (f"{i.maker} {i.model} {i.serial}".strip() for i in instruments if i.name == "digitizer")
    return LoggedRun(
        run,
        log.path.name,
        log.files(run_id),
        log.captures(run_id),
        log.readings(run_id),
        simulated=any(item.simulated for item in instruments),
        digitizer=next(digitizers, None),
        events=log.events(run_id),
    )
