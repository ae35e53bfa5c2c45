"""The file that other software reads: writing it, withdrawing it, and whether it still suits the bench."""

import logging
import os
import shutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from ...analysis import Assessment, Calibration, Validity, differences, judge
from ...formats import InputError, TextFile, parse_calibration, read_calibration_file, write_atomic
from ...formats.calibration.files import as_kept, encode_calibration, encoding_for, in_encoding, kept_content
from ...store import Log, StoredFile
from ...store.jobs import add_note, drop_notes, has_note
from ...store.recorder import keep_file
from ...store.records import PUBLISHED
from ..results.earlier_calibrations import as_published, baseline_now, resolve
from ..results.limits_file import parse_limits
from ..results.logged_run import load_run
from ..signals.bench_validity import bench_validity
from ..signals.radiated_states import as_used
from .job_files import Prepared

_log = logging.getLogger(__name__)


def publish(log: Log, run_id: int, path: Path) -> None:
    """Put a run's calibration at `path`. The log keeps the text, so that no later solver changes it."""
    logged, present = load_run(log, run_id), _read(path)
    if (kept := logged.file(PUBLISHED)) is not None:
        text = in_encoding(kept, encoding_for(path)).text
    else:
        if present and present[1].source.get("uuid") == logged.run.uuid:
            text = present[0].text  # from a release that kept no copy
        else:
            calibration = resolve(log, run_id)
            source = {**calibration.source, "verdict": logged.run.verdict}
            content = encode_calibration(replace(calibration, source=source), encoding_for(path))
            text = as_kept(path.name, content).text
        keep_file(log, run_id, StoredFile(PUBLISHED, path.name, text))
    if present and (changed := differences(present[1].validity, logged.validity, ["plane"])):
        _log.warning("Run %d replaces another kind of calibration in %s. %s", run_id, path, changed[0])
    if not present or present[0].text != text:
        write_atomic(path, kept_content(TextFile(path.name, text)))


def published_source(path: Path) -> Mapping[str, Any] | None:
    """Where the calibration at `path` says that it comes from. None if the file is missing or damaged."""
    present = _read(path)
    return None if present is None else present[1].source


def refuse_another_databases(log: Log | None, path: Path, jobs: Collection[str]) -> bool:
    """Raise `InputError` if the file is from another database, unless one of `jobs` may take it over.

    Returns whether it is from another. With no log, the database is still to be made.
    """
    source = _foreign_source(log, path)
    if source is None:
        return False
    if log is None or not any(has_note(log, job, "take over", source["uuid"]) for job in jobs):
        this = "a new database" if log is None else f"the database {log.path.absolute()}"
        raise InputError(
            f"{path} is from run {source.get('run')} of another database, named {source.get('database')}, "
            f"so it was not changed. This schedule would use {this}, which has different baselines. "
            "Set the key database in the schedule file to the right database, or let this one take over.",
            "take_over",
        )
    return True


def allow_take_over(log: Log, path: Path, job: str, now: datetime) -> None:
    """Let a job replace the file that is at `path` now, though it is from another database."""
    if source := _foreign_source(log, path):
        add_note(log, job, "take over", source["uuid"], now)


def take_over(log: Log, run_id: int, path: Path, jobs: Collection[str], now: datetime) -> None:
    """Publish in place of another database's file, and keep a copy, since this database has none."""
    copy = _unused_name(path, f"replaced-{now:%Y-%m-%d}")
    try:
        shutil.copy(path, copy)
    except OSError as error:
        raise InputError(
            f"{copy} cannot be written: {error.strerror}. Check that you can write to that folder."
        ) from None
    publish(log, run_id, path)
    for job in jobs:
        drop_notes(log, job, "take over")


def _foreign_source(log: Log | None, path: Path) -> Mapping[str, Any] | None:
    source = published_source(path) or {}
    uuid = source.get("uuid")
    if not isinstance(uuid, str) or (log is not None and log.run_with_uuid(uuid) is not None):
        return None
    return source


def _unused_name(path: Path, remark: str) -> Path:
    target, stem = Path(os.path.realpath(path)), f"{path.stem}.{remark}"
    names = (f"{stem}{f'-{number}' if number > 1 else ''}{path.suffix}" for number in count(1))
    return next(place for name in names if not os.path.lexists(place := target.with_name(name)))


def withdraw_if_another_receivers(path: Path, bench: Validity, now: datetime) -> str:
    """Move aside a file that is not for the bench's receiver, and say so. Empty if there is none."""
    present = _read(path)
    if present is None or not (found := differences(present[1].validity, bench, ["receiver"])):
        return ""
    target, copy = Path(os.path.realpath(path)), _unused_name(path, f"withdrawn-{now:%Y-%m-%d}")
    try:
        target.rename(copy)
    except OSError as error:
        raise InputError(
            f"{path} cannot be withdrawn: {error.strerror}. Remove it manually. {found[0]}"
        ) from None
    return f"{path.name} is withdrawn. It was renamed to {copy.name}. {found[0]}"


def _read(path: Path) -> tuple[TextFile, Calibration] | None:
    """None if the file is missing or damaged."""
    try:
        file = read_calibration_file(path)
        return file, parse_calibration(file)
    except InputError:
        return None


def outdated_by(log: Log, run_id: int, files: Prepared) -> list[str]:
    """In words, each way in which a job's bench now differs from what a run's calibration holds for."""
    plan = files.sequence.plan
    now = replace(bench_validity(as_used(files.bench, plan)), plane=plan.plane)
    return list(map(str, differences(load_run(log, run_id).validity, now)))


def judged_again(log: Log, run_id: int, files: Prepared) -> Assessment | None:
    """A run's calibration against a job's limits as they are now. None if there are none."""
    specification = parse_limits(files.limits)
    if files.limits is None or not specification.limits:
        return None
    calibration = as_published(log, run_id)
    baseline = baseline_now(log, load_run(log, run_id), files.limits)
    judgements = judge(calibration, specification.limits, specification.rule, baseline)
    return Assessment(calibration).with_judgements(specification.rule, judgements)
