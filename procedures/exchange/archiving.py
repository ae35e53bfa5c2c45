"""Moving old runs to another database, and choosing those that must stay."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from ...analysis.checks.assessment import PASSING
from ...analysis.solution.methods import RUN_METHODS
from ...formats import InputError
from ...store import Log, Run
from ...store.archive import (
    check_archive,
    check_copy,
    copy_run,
    published_runs,
    referred_runs,
    remove_runs,
    shrink,
)
from ...store.jobs import known_jobs
from ...store.paths import path_at
from ...store.unsafe import list_unsafe
from ..results.logged_run import RUN_REFERENCE
from ..schedule.publishing import published_source

ONCE_PUBLISHED = "it was published"
"""Why a run stays that only `include_published` would move."""


@dataclass(frozen=True)
class Archived:
    """What became of the runs that were old enough to be archived."""

    moved: tuple[int, ...]
    kept: Mapping[int, str]
    """By the run's number: why it stays."""


def archive_runs(
    log: Log,
    to: str | os.PathLike[str],
    before: datetime,
    *,
    include_published: bool = False,
    dry_run: bool = False,
) -> Archived:
    """Move old runs to another database. None is removed until all have been read back from there.

    Baselines, current calibrations and all that were ever published stay whole. Every run keeps its summary,
    so the drift history does not change. If this is interrupted nothing is lost, and it can be called again.

    Args:
        log: The database, open for writing unless this is a dry run.
        to: The archive. It is created if necessary, and may hold earlier runs of the same database.
        before: Runs that started before this time are moved. Give it with its time zone.
        include_published: Also move the runs that were published once, and have since been replaced.
        dry_run: Only say what would be moved.

    Returns:
        The runs that were moved, and the old ones that stay.

    Raises:
        InputError: The archive cannot be written, is not this database's, or does not read back.
    """
    to, runs, references = Path(to), log.runs(), referred_runs(log, RUN_REFERENCE)
    if to.exists() and to.samefile(log.path):
        raise InputError(f"{to} is the database itself. Name another file for the archive.", "to")
    here = [run for run in runs if run.archive is None]
    old = [run.id for run in here if run.started_at < before]
    needed = _needed(log, here, references, set(old))
    if not include_published:
        needed = dict.fromkeys(published_runs(log), ONCE_PUBLISHED) | needed
    moved = tuple(run_id for run_id in old if run_id not in needed)
    if to.exists():
        with Log(to) as archive:
            check_archive(log, archive)
    if moved and not dry_run:
        # The runs that they refer to are copied too, so that the archive can be used by itself.
        copied = _with_references(moved, references)
        with Log(to, write=True) as archive:
            for run_id in copied:
                copy_run(log, archive, run_id)
        # Opened again, so that SQLite checks the file and nothing is read from its cache.
        with Log(to, write=True) as archive:
            for run_id in moved:
                check_copy(log, archive, run_id)
            remove_runs(log, archive, moved, datetime.now(UTC))
        shrink(log)
    return Archived(moved, {run_id: needed[run_id] for run_id in old if run_id in needed})


def _needed(
    log: Log, runs: Sequence[Run], references: Mapping[int, set[int]], old: set[int]
) -> dict[int, str]:
    """The runs that the next run or slot may need, each with the first reason that applies."""
    needed: dict[int, str] = {}

    def keep(run_ids: Iterable[int | None], reason: str) -> None:
        for run_id in run_ids:
            if run_id is not None:
                needed.setdefault(run_id, reason)

    published, by_id = published_runs(log), {run.id: run for run in runs}
    paths = [path_at(log.path, job.publish) for job in known_jobs(log) if job.publish]
    sources = filter(None, map(published_source, paths))
    keep((log.run_with_uuid(str(source.get("uuid"))) for source in sources), "it is published")
    newest = {(run.job, _receiver(run)): run.id for run in runs if run.id in published}
    keep(newest.values(), "it is the last run that its job published")
    for subject in {_receiver(run): run.subject for run in runs}.values():
        for method in RUN_METHODS:
            passed = log.calibration_runs(subject, PASSING, method)
            keep(passed[-1:], "it is the receiver's first calibration, which is a baseline")
            current = {}
            for run_id in reversed(passed):
                current[by_id[run_id].job, PASSING] = run_id
                if by_id[run_id].verdict == "pass":
                    current[by_id[run_id].job, "outright"] = run_id
            keep(current.values(), "it is a current calibration")
            previous = dict(pairwise(passed))
            keep(map(previous.get, current.values()), "it is the baseline of a current calibration")
    keep((item.run_id for item in list_unsafe(log)), "it left the bench unsafe")
    keep((run.id for run in runs if run.status == "running"), "it is in progress")
    keep({run.job: run.id for run in runs if run.job}.values(), "it is its job's last run")
    keep(log.run_ids("complete")[:1], "it is the last complete run")
    # Only one level: with `baseline: previous` the references form a chain back to the first run.
    for run_id in sorted({*needed, *(by_id.keys() - old)}):
        keep(references.get(run_id, ()), f"run {run_id} verifies it or uses it as its baseline")
    return needed


def _receiver(run: Run) -> tuple[str, str]:
    return run.subject.device, run.subject.device_serial


def _with_references(run_ids: Iterable[int], references: Mapping[int, set[int]]) -> list[int]:
    found, waiting = set(), list(run_ids)
    while waiting:
        if (run_id := waiting.pop()) not in found:
            found.add(run_id)
            waiting += references.get(run_id, ())
    return sorted(found)
