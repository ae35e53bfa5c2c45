"""A scheduler on an injected clock, with stand-ins for the bench and the mail."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from polbench.procedures.controls import Controls
from polbench.procedures.schedule.outbox import Outbox
from polbench.procedures.schedule.schedule_file import load_schedule
from polbench.procedures.schedule.scheduler import Scheduler
from polbench.store import Log

HOUR, DAY, MINUTE = timedelta(hours=1), timedelta(days=1), timedelta(minutes=1)
NIGHTLY = "cron: 30 2 * * *, timezone: UTC"


def utc(*fields):
    return datetime(*fields, tzinfo=UTC)


class Killed(BaseException):
    pass


class Mail:
    """In place of a `Notifier`."""

    def __init__(self):
        self.services, self.messages, self.tries, self.is_up = ["MAIL"], [], 0, lambda: True

    def send(self, messages):
        self.tries += len(messages)
        taken = messages if self.is_up() else {}
        self.messages += taken.values()
        return set(taken)


class Site:
    """A database and a clock. Each scheduler is like a new process."""

    def __init__(self, folder, now=None, **timetables):
        lines = [f"- {{name: {name}, bench: b.yaml, {when}}}" for name, when in timetables.items()]
        (folder / "schedule.yaml").write_text("\n".join(["jobs:", *lines]))
        self.jobs, self.log = load_schedule(folder / "schedule.yaml"), Log(folder / "log.db", write=True)
        self.log.query("pragma synchronous = off")
        self.now, self.worked, self.mail, self.script = now or utc(2027, 6, 1, 12), [], Mail(), {}

    def work(self, job, slot):
        self.worked.append((job.name, slot.due_at, self.now))
        step = self.script[job.name].pop(0) if self.script.get(job.name) else "passed"
        if isinstance(step, BaseException):
            raise step
        return step() if callable(step) else (step, "")

    def scheduler(self):
        controls = Controls(now=lambda: self.now)
        outboxes = {job.name: Outbox(self.log, job.name, self.mail, controls.now) for job in self.jobs}
        return Scheduler(self.jobs, self.log, controls, self.work, outboxes, lambda _: None)

    @property
    def told(self):
        return [message.kind for message in self.mail.messages]

    def once(self, later=timedelta()):
        self.now += later
        return self.scheduler().run_due()

    def serve(self, until):
        def wait_until(wake):
            if wake > until:
                raise KeyboardInterrupt
            self.now = max(self.now, wake)

        with suppress(KeyboardInterrupt):
            self.scheduler().serve(wait_until)

    def dues(self, name=None):
        return [due_at for job, due_at, _ in self.worked if name in (None, job)]
