"""The state of a database's jobs at one moment, as plain records for the terminal and the index page."""

from dataclasses import dataclass
from datetime import datetime

from .records import Run
from .unsafe import Unsafe


@dataclass(frozen=True)
class Publication:
    """The calibration that lies at a job's `publish` path."""

    path: str
    run: int
    started_at: datetime
    age_s: float | None
    """None if the clock was wrong."""
    verdict: str | None

    @property
    def age(self) -> str:
        """In words."""
        return "age unknown" if self.age_s is None else f"{in_round_units(self.age_s)} old"


@dataclass(frozen=True)
class EndedSlot:
    """How a slot ended."""

    due_at: datetime
    finished_at: datetime
    outcome: str
    message: str


@dataclass(frozen=True)
class JobStatus:
    """One job of a schedule."""

    name: str
    published: Publication | None = None
    last: EndedSlot | None = None
    next_slot_at: datetime | None = None
    """It may have passed. None if the schedule file is gone, or only an earlier release has run it."""
    in_progress: bool = False
    run_in_progress: int | None = None
    overdue: bool = False
    problems: tuple[str, ...] = ()

    @property
    def state(self) -> str:
        """In a word or two."""
        if self.overdue:
            return "overdue"
        if self.in_progress:
            return f"run {self.run_in_progress} in progress" if self.run_in_progress else "in progress"
        return "waiting" if self.next_slot_at else "not scheduled"


@dataclass(frozen=True)
class Overview:
    """What `polbench status` shows."""

    at: datetime
    jobs: tuple[JobStatus, ...]
    running: tuple[Run, ...]
    """Every run in progress, scheduled or not."""
    unsafe: tuple[Unsafe, ...]
    stopped: tuple[str, ...]
    """For each schedule that stopped or was refused its start, why."""

    @property
    def problems(self) -> list[str]:
        """All that needs a person, in words, with the most urgent first."""
        of_jobs = [f"{job.name}: {problem}" for job in self.jobs for problem in job.problems]
        return [*map(str, self.unsafe), *self.stopped, *of_jobs]


def in_round_units(duration_s: float) -> str:
    """Such as "40 min" or "3 d"."""
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if duration_s >= 2 * size_s:
            return f"{duration_s / size_s:.0f} {unit}"
    return f"{duration_s:.0f} s"
