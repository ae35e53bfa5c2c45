"""The state of a database's jobs: what is published, what ran, what comes next, and what is wrong."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ...formats import format_quantity
from ...store import Log, Run
from ...store.jobs import KnownJob, has_published, jobs_with_slots, known_jobs, save_jobs
from ...store.overview import EndedSlot, JobStatus, Overview, Publication, in_round_units
from ...store.paths import path_at, path_from
from ...store.slots import Slot, is_job_held, is_misdated, last_finished_slot
from ...store.unsafe import list_unsafe
from .due import CLOCK_TOLERANCE, Timing, has_stalled, last_progress, latest_slot
from .publishing import published_source
from .schedule_file import Job, timetable_of
from .stoppages import stoppage_of

_LEAST_GRACE, _MOST_GRACE = timedelta(seconds=30), timedelta(minutes=15)
"""A slot is overdue when the next one has come too, within these bounds. cron may call every ten minutes."""


def remember_jobs(log: Log, jobs: Sequence[Job], now: datetime) -> None:
    """Log what `schedule_status` must know of the jobs."""
    for file in dict.fromkeys(job.file for job in jobs):
        schedule = path_from(log.path, file)
        known = [
            KnownJob(
                name=job.name,
                schedule=schedule,
                known_since=now,
                publish=path_from(log.path, job.publish) if job.publish else None,
                **job.spec.model_dump(include={"cron", "timezone", "every_s", "max_age_s", "retry_after_s"}),
                max_retries=job.spec.max_retries,
            )
            for job in jobs
            if job.file == file
        ]
        save_jobs(log, schedule, known)


def schedule_status(log: Log, now: datetime | None = None) -> Overview:
    """Find the state of each job that uses a database. No instrument is contacted, and nothing is changed.

    Args:
        log: The open database.
        now: The present time, with its time zone. By default it is read from the clock.

    Returns:
        Each job's published run, last outcome and next slot; the runs in progress; and all that is wrong.
    """
    now, known = now or datetime.now(UTC), known_jobs(log)
    running = tuple(run for run in map(log.run, log.run_ids("running")) if run.status == "running")
    slots = {job.name: latest_slot(log, job.name, now) for job in known}
    # A schedule's jobs run one after another, so the others wait while one is worked on.
    busy = {job.schedule for job in known if _is_advancing(log, slots[job.name], now)}
    jobs = [_job_status(log, job, slots[job.name], running, job.schedule in busy, now) for job in known]
    if not known:  # only an earlier release has run the schedule
        jobs = [JobStatus(name, last=_ended(log, name)) for name in jobs_with_slots(log)]
    stopped = tuple(
        f"{Path(schedule).name} is not running: {stoppage.reason}"
        for schedule in dict.fromkeys(job.schedule for job in known)
        if (stoppage := stoppage_of(path_at(log.path, schedule)))
        and not _has_run_since(stoppage.tried_at_s, [slots[j.name] for j in known if j.schedule == schedule])
    )
    return Overview(now, tuple(jobs), running, tuple(list_unsafe(log)), stopped)


def _has_run_since(time_s: float, slots: Sequence[Slot | None]) -> bool:
    """A second start can be refused, as in a shell that lacks a variable, while the service goes on."""
    return any(slot is not None and slot.taken_at.timestamp() > time_s for slot in slots)


def _job_status(
    log: Log, job: KnownJob, slot: Slot | None, running: Sequence[Run], queued: bool, now: datetime
) -> JobStatus:
    published, problems = _publication(log, job, now)
    next_at, in_progress, late = None, _is_in_progress(log, slot), ""
    if os.path.exists(path_at(log.path, job.schedule)):  # noqa: PTH110
        timetable = timetable_of(job.cron, job.timezone, job.every_s)
        timing = Timing(job.name, timetable, job.retry_after_s, job.max_retries)
        if slot is not None and in_progress:
            next_at = timetable.after(slot.due_at)
            if has_stalled(log, slot, now):
                late = f"It has made no progress since {last_progress(log, slot):%Y-%m-%d %H:%M} UTC."
        elif slot is not None and slot.in_work:
            next_at, late = (
                slot.due_at,
                "Its process died during a slot, and no scheduler has resumed that slot.",
            )
        else:
            if slot is None:
                next_at = job.known_since
            else:
                next_at = slot.due_at if slot.outcome is None else timing.next_after(slot, now)
            grace = min(max(timetable.after(next_at) - next_at, _LEAST_GRACE), _MOST_GRACE)
            if not queued and now - next_at > grace:
                late = (
                    f"Its slot of {next_at:%Y-%m-%d %H:%M} UTC is overdue by "
                    f"{in_round_units((now - next_at).total_seconds())}. "
                    "Check that the scheduler is running and that the bench is free."
                )
    return JobStatus(
        job.name,
        published=published,
        last=_ended(log, job.name),
        next_slot_at=next_at,
        in_progress=in_progress,
        run_in_progress=next((run.id for run in running if run.job == job.name), None),
        overdue=bool(late),
        problems=tuple(filter(None, [late, *problems])),
    )


def _is_in_progress(log: Log, slot: Slot | None) -> bool:
    return slot is not None and slot.outcome is None and is_job_held(log, slot.job)


def _is_advancing(log: Log, slot: Slot | None, now: datetime) -> bool:
    return slot is not None and _is_in_progress(log, slot) and not has_stalled(log, slot, now)


def _ended(log: Log, job: str) -> EndedSlot | None:
    slot = last_finished_slot(log, job)
    if slot is None or slot.outcome is None:
        return None
    return EndedSlot(slot.due_at, slot.finished_at or slot.started_at, slot.outcome, slot.message)


def _publication(log: Log, job: KnownJob, now: datetime) -> tuple[Publication | None, list[str]]:
    """From the file itself, since that is what other software reads."""
    if job.publish is None:
        return None, []
    path = path_at(log.path, job.publish)
    source = published_source(path)
    if source is None:
        return None, [f"{path} is missing, withdrawn or damaged."] if has_published(log, job.name) else []
    run_id = log.run_with_uuid(str(source.get("uuid")))
    if run_id is None:
        return None, [f"{path} is not from a run of this database."]
    run = log.run(run_id)
    is_dated = run.started_at <= now + CLOCK_TOLERANCE and not is_misdated(log, run_id)
    age_s = max((now - run.started_at).total_seconds(), 0.0) if is_dated else None
    problems = []
    if job.max_age_s and age_s is None:
        problems.append(
            f"The age of run {run_id} is not known, because the clock was ahead or has gone back."
        )
    elif job.max_age_s and age_s and age_s > job.max_age_s:
        problems.append(f"Run {run_id} is older than max_age, {format_quantity(job.max_age_s, 's')}.")
    return Publication(str(path), run_id, run.started_at, age_s, run.verdict), problems
