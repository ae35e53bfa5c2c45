"""Running a schedule, and looking ahead in it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from heapq import merge

from ...formats import InputError, write_atomic
from ...formats.spelling import suggest
from ...store import DatabaseMoved, Log, StoreError
from ...store.slots import has_begun
from ...store.unsafe import list_unsafe
from ..acquisition.safety.unsafe_state import restore_safety
from ..controls import Controls
from ..results.concluding import Reporter
from .due import pending
from .heartbeat import Heartbeat
from .job_files import Prepared, prepare
from .notifier import Message, Notifier
from .outbox import Outbox
from .publishing import allow_take_over, refuse_another_databases
from .recalibration import work_slot
from .schedule_file import Job
from .scheduler import Scheduler, Turn
from .status import remember_jobs
from .stoppages import report_move, report_start, reporting_refusal
from .systemd import Supervisor
from .unsafe_watch import UnsafeNews, retrying_unsafe

_log = logging.getLogger(__name__)
_UNSAFE_STATUS = 3
_CLOCK_CHECK_S = 1.0
"""A long wait reads the clock this often, since the clock can be set, and the computer suspended."""


def run_schedule(
    jobs: Sequence[Job],
    log: Log,
    *,
    once: bool = False,
    controls: Controls | None = None,
    report: Reporter | None = None,
    index: Callable[[Log], str] | None = None,
    echo: Callable[[Turn], None] = lambda _: None,
    wait_until: Callable[[datetime], None] | None = None,
    recalibrate: str | None = None,
    take_over: bool = False,
) -> int:
    """Run jobs at their times, until stopped.

    Args:
        jobs: What `load_schedule` returned.
        log: A database that is open for writing. It also records which slots are done.
        once: Do only what is due now, and return.
        controls: How to stop the service and follow its runs. `controls.now` is its clock.
        report: Makes the report of each run. Without it, none is written.
        index: Gives the text of index.html, which is written beside the database before and after each turn.
        echo: Is told of each turn.
        wait_until: Sleeps until a time. Give it together with a clock of your own.
        recalibrate: The name of a job to recalibrate and publish now, without `verify`. Nothing else is done.
        take_over: Allow the files that are now at the jobs' `publish` paths to be replaced, though they were
            published from another database.

    Returns:
        With `once` or `recalibrate`, the worst exit status of the turns, or 0 if nothing was due; but 3 if
        a source may still be on. Otherwise it does not return.

    Raises:
        InputError: A notification cannot work, or the files of a job that has never run have a mistake.
            Nothing has moved, and the jobs' services are told.
        DatabaseMoved: The database was moved, replaced or deleted. The jobs' services are told.
        KeyboardInterrupt: `controls.stop` was set.
    """
    controls, supervisor = controls or Controls(), Supervisor()
    controls = replace(controls, alive=partial(_call_each, controls.alive, supervisor.alive))
    with suppress(StoreError):  # a slot reports a database that cannot be read
        restore_safety(log.path, controls)
    requested = None if recalibrate is None else job_named(jobs, recalibrate)
    with reporting_refusal(jobs[0].file, controls.now, log.path, requested=requested is not None):
        outboxes, heartbeats = _services(jobs, log, controls)
        for job in [requested] if requested else jobs:
            if take_over and job.publish:
                allow_take_over(log, job.publish, job.name, controls.now())
        _check_jobs(jobs, log)
    report_start(jobs[0].file)
    try:
        remember_jobs(log, jobs, controls.now())
    except StoreError as error:  # a slot reports a database that stays full or locked
        _log.warning("The jobs could not be saved for polbench status: %s", error)

    def refresh_index() -> None:
        if index:
            try:
                write_atomic(log.path.with_name("index.html"), index(log))
            except Exception as error:  # a page is not worth the service
                _log.warning("The index page could not be updated: %s", error)

    def done(turn: Turn) -> None:
        if turn.outcome == "passed" and turn.job.name in heartbeats and not list_unsafe(log):
            heartbeats[turn.job.name].beat()
        refresh_index()
        echo(turn)

    work = partial(work_slot, jobs=jobs, log=log, controls=controls, report=report, begun=refresh_index)
    scheduler = Scheduler(jobs, log, controls, work, outboxes, done)
    supervisor.ready()
    news = UnsafeNews(log, outboxes, refresh_index)
    try:
        with retrying_unsafe(log, controls):
            news.tell()
            if not (once or requested):
                scheduler.serve(wait_until or partial(_sleep_until, controls, log, news.tell))
            status = scheduler.run_now(requested) if requested else scheduler.run_due()
        return _UNSAFE_STATUS if news.tell() else status
    except DatabaseMoved as error:
        report_move(jobs[0].file, log.path, error, controls.now())
        raise
    except KeyboardInterrupt:
        refresh_index()  # else it would show a slot in progress
        raise


def job_named(jobs: Sequence[Job], name: str) -> Job:
    """Raises `InputError` if there is none."""
    for job in jobs:
        if job.name == name:
            return job
    raise InputError(f"{jobs[0].file} has no job {name!r}. {suggest(name, [job.name for job in jobs])}")


def check_job(job: Job, jobs: Sequence[Job], log: Log | None, *, take_over: bool = False) -> Prepared:
    """As `prepare`, but also raises `InputError` if the job would replace another database's file."""
    prepared = prepare(job)
    if job.publish and not take_over:
        with job.blame("publish"):
            refuse_another_databases(log, job.publish, [other.name for other in jobs])
    return prepared


def warn_of_foreseen(job: Job, prepared: Prepared) -> None:
    """Only a warning, since a schedule that ran before must still start."""
    for problem in prepared.foreseen:
        _log.warning("Job %r: %s", job.name, problem)


def _check_jobs(jobs: Sequence[Job], log: Log) -> None:
    for job in jobs:
        if not has_begun(log, job.name):
            warn_of_foreseen(job, check_job(job, jobs, log))
            continue
        # Under cron every call is a start, and so is the end of a power cut: the other jobs must go on.
        try:
            warn_of_foreseen(job, prepare(job))
        except InputError as error:
            _log.warning("The job %r will fail until this is fixed: %s", job.name, error)


def _services(
    jobs: Sequence[Job], log: Log, controls: Controls
) -> tuple[dict[str, Outbox], dict[str, Heartbeat]]:
    outboxes, heartbeats = {}, {}
    for job in jobs:
        with job.blame("notify"):
            outboxes[job.name] = Outbox(log, job.name, Notifier(job.spec.variables), controls.now)
        if job.spec.heartbeat:
            with job.blame("heartbeat"):
                heartbeats[job.name] = Heartbeat(job.spec.heartbeat)
    return outboxes, heartbeats


def _call_each(*functions: Callable[[], None]) -> None:
    for function in functions:
        function()


def send_test_message(jobs: Sequence[Job]) -> dict[str, bool]:
    """Send one message to each service that the jobs notify. No instrument or database is touched.

    A heartbeat URL is checked for its form but not called, since a call would report a good slot.

    Args:
        jobs: What `load_schedule` returned.

    Returns:
        Whether each service took it, by the name of its variable.

    Raises:
        InputError: No job has `notify`, or a variable is missing or unusable.
    """
    for job in jobs:
        with job.blame("notify"):
            Notifier(job.spec.variables)
        if job.spec.heartbeat:
            with job.blame("heartbeat"):
                Heartbeat(job.spec.heartbeat)
    notifier = Notifier(list(dict.fromkeys(name for job in jobs for name in job.spec.variables)))
    if not notifier.services:
        raise InputError(
            f"No job of {jobs[0].file} has the key notify, so no message can be sent. Add that key."
        )
    body = f"This is a test, and nothing is wrong.\n\nSchedule: {jobs[0].file}"
    taken = notifier.send(dict.fromkeys(notifier.services, Message("test", "polbench: test message", body)))
    return {service: service in taken for service in notifier.services}


def upcoming(jobs: Sequence[Job], now: datetime, log: Log | None = None) -> Iterator[tuple[datetime, Job]]:
    """List the slots to come.

    Args:
        jobs: What `load_schedule` returned.
        now: The time to start from, with its time zone.
        log: Says which slots are done. Without it, every job is taken to be new.

    Returns:
        Each slot's time in UTC with its job, in order and without end. One that is not after `now` is due at
        once.
    """

    def slots(job: Job) -> Iterator[tuple[datetime, Job]]:
        due_at, last = pending(log, job.timing, now)
        if due_at is not None:
            yield due_at, job
        elif last and (at := job.timing.retry_at(last, last.outcome, last.finished_at or now)):
            yield at, job
        due_at = max(now, last.due_at) if last else now
        while True:
            yield (due_at := job.timetable.after(due_at)), job

    return merge(*map(slots, jobs), key=lambda slot: slot[0])


def _sleep_until(controls: Controls, log: Log, meanwhile: Callable[[], object], wake: datetime) -> None:
    began = controls.now()
    while began <= (now := controls.now()) < wake:
        controls.pause(min((wake - now).total_seconds(), _CLOCK_CHECK_S))
        log.check_in_place()
        meanwhile()
