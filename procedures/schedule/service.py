"""Running a schedule, and looking ahead in it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from heapq import merge

from ...formats import InputError, write_atomic
from ...store import Log
from ...store.slots import has_begun
from ..controls import Controls
from ..results.concluding import Reporter
from .job_files import prepare
from .notifier import Notifier
from .outbox import Outbox
from .recalibration import work_slot
from .schedule_file import Job
from .scheduler import Scheduler, Turn, pending

_log = logging.getLogger(__name__)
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
) -> int:
    """Run jobs at their times, until stopped.

    Args:
        jobs: What `load_schedule` returned.
        log: A database that is open for writing. It also records which slots are done.
        once: Do only what is due now, and return.
        controls: How to stop the service and follow its runs. `controls.now` is its clock.
        report: Makes the report of each run. Without it, none is written.
        index: Gives the text of index.html, which is written beside the database after each turn.
        echo: Is told of each turn.
        wait_until: Sleeps until a time. Give it together with a clock of your own.

    Returns:
        With `once`, the worst exit status of the turns, or 0 if nothing was due. Otherwise it does not
        return.

    Raises:
        InputError: A notification cannot work, or the files of a job that has never run have a mistake.
            Nothing has moved.
        KeyboardInterrupt: `controls.stop` was set.
    """
    controls, outboxes = controls or Controls(), {}
    for job in jobs:
        with job.blame("notify"):
            outboxes[job.name] = Outbox(log, job.name, Notifier(job.spec.variables), controls.now)
        try:
            prepare(job)
        except InputError as error:
            # Under cron every call is a start, and so is the end of a power cut: the other jobs must go on.
            if not has_begun(log, job.name):
                raise
            _log.warning("The job %r will fail until this is mended: %s", job.name, error)

    def done(turn: Turn) -> None:
        if index and turn.outcome != "busy":
            try:
                write_atomic(log.path.with_name("index.html"), index(log))
            except Exception as error:  # a page is not worth the service
                _log.warning("The index page was not refreshed: %s", error)
        echo(turn)

    work = partial(work_slot, jobs=jobs, log=log, controls=controls, report=report)
    scheduler = Scheduler(jobs, log, controls, work, outboxes, done)
    if not once:
        scheduler.serve(wait_until or partial(_sleep_until, controls))
    return scheduler.run_due()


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
        due_at, last = pending(log, job, now)
        if due_at is not None:
            yield due_at, job
        due_at = max(now, last.due_at) if last else now
        while True:
            yield (due_at := job.timetable.after(due_at)), job

    return merge(*map(slots, jobs), key=lambda slot: slot[0])


def _sleep_until(controls: Controls, wake: datetime) -> None:
    began = controls.now()
    while began <= (now := controls.now()) < wake:
        controls.pause(min((wake - now).total_seconds(), _CLOCK_CHECK_S))
