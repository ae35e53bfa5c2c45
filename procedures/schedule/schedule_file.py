"""The schedule file: its jobs and their timetables."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, model_validator

from ...formats import Count, Duration, Flag, InputError, Model, Text, read_text
from ...formats.fields import TemperatureChange
from ...formats.spelling import suggest
from ...formats.unlikely import Likely
from ...formats.yaml import Document, parse_yaml
from .due import Timing
from .timetable import Cron, Every

_log = logging.getLogger(__name__)

_Span = Annotated[Duration, Field(ge=1, le=3660 * 86400), Likely("s", least=120)]
_LARGEST_CHANGE_K = 200
"""A larger change was written in °C, and so was converted to an absolute temperature."""


class JobEntry(Model):
    """A sequence to run on a timetable. Paths are relative to the schedule file."""

    name: Annotated[Text, Field(min_length=1)]
    """The database knows the job's slots and calibrations by this."""
    cron: Text | None = None
    """Minute, hour, day of month, month and day of week."""
    timezone: Text | None = None
    """Such as Europe/Berlin or UTC."""
    every_s: _Span | None = None
    """An interval, in place of cron."""
    bench: Text
    sequence: Text = "full"
    """A file, or a shipped sequence's name."""
    parameters: dict[Text, Any] = Field(default_factory=dict)
    calibration: Text | None = None
    """For the sequence transfer: the bench's calibration file. By default, the database's current one."""
    limits: Text | None = None
    outright_pass: Flag = False
    """Count a conditional pass as outside the limits."""
    verify_first: Flag = False
    """Run verify, and the sequence only if the calibration in use no longer holds."""
    verify_parameters: dict[Text, Any] = Field(default_factory=dict)
    max_temperature_change_k: Annotated[TemperatureChange, Field(gt=0)] | None = None
    """With verify_first: recalibrate once the temperature is this far from the calibration's."""
    max_age_s: _Span | None = None
    """With verify_first: recalibrate at the last slot before the calibration gets older than this."""
    publish: Text | None = None
    """Where the newest calibration that passed is kept for other software."""
    calibration_format: Literal["json", "npz"] | None = None
    """Of each run's own calibration file, in place of the bench file's choice."""
    notify: Text | list[Text] | None = None
    """The names of environment variables that hold apprise URLs."""
    heartbeat: Text | None = None
    """The name of an environment variable that holds a URL, which is called after each slot that passes."""
    retry_after_s: _Span | None = None
    """Try a slot that failed again after this time. One that is outside its limits is not tried again."""
    max_retries: Annotated[Count, Field(ge=1)] = 3
    """With retry_after: how often one slot is tried again."""

    @property
    def variables(self) -> list[str]:
        """`notify`, as a list."""
        if self.notify is None:
            return []
        return [self.notify] if isinstance(self.notify, str) else self.notify

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.cron is None) == (self.every_s is None):
            raise ValueError("give either the key cron, with a timezone, or the key every")
        if self.cron is not None and self.timezone is None:
            raise ValueError("cron needs a timezone, such as Europe/Berlin or UTC")
        if not self.verify_first and (
            self.verify_parameters or self.max_temperature_change_k or self.max_age_s
        ):
            raise ValueError("verify_parameters, max_temperature_change and max_age need verify_first: yes")
        if (self.max_temperature_change_k or 0) > _LARGEST_CHANGE_K:
            raise ValueError("max_temperature_change is a difference, so write it in K, such as 2 K")
        if "max_retries" in self.model_fields_set and not self.retry_after_s:
            raise ValueError("max_retries needs retry_after, such as 30 min")
        if self.retry_after_s and self.every_s and self.retry_after_s >= self.every_s:
            raise ValueError(
                "retry_after must be shorter than every, or no retry could come before the next slot"
            )
        return self


class ScheduleFile(Model):
    """A polbench schedule."""

    database: Annotated[Text, Field(min_length=1)] | None = None
    """The SQLite log of these jobs, relative to this file."""
    jobs: Annotated[list[JobEntry], Field(min_length=1)]


@dataclass(frozen=True, eq=False)
class Job:
    """A job of a schedule file. The files that it names have not been read."""

    spec: JobEntry
    timetable: Cron | Every
    folder: Path
    document: Document
    index: int
    database: Path | None = None
    """The one that the schedule file names, if it does."""

    @property
    def file(self) -> Path:
        """The schedule file."""
        return self.folder / Path(self.document.file.name).name

    @property
    def timing(self) -> Timing:
        """When it runs, and when it tries again."""
        return Timing(self.name, self.timetable, self.spec.retry_after_s, self.spec.max_retries)

    @property
    def name(self) -> str:
        """As the database knows it."""
        return self.spec.name

    @property
    def publish(self) -> Path | None:
        """Where its calibration is published, if anywhere."""
        return Path(os.path.normpath(self.folder / self.spec.publish)) if self.spec.publish else None

    def blame(self, key: str) -> AbstractContextManager[None]:
        """Point errors at one of the job's keys.

        Args:
            key: The key, as in the schedule file.

        Returns:
            A context in which an `InputError` gains that key's file and line.
        """
        return _blamed(self.document, self.index, key)


def load_schedule(path: str | os.PathLike[str]) -> tuple[Job, ...]:
    """Read a schedule file. The files that its jobs name are not read yet.

    Args:
        path: The schedule file. The paths in it are relative to its folder.

    Returns:
        Its jobs, in the file's order.

    Raises:
        InputError: The file has a mistake. The message gives the line and the key.
    """
    document = parse_yaml(read_text(path))
    jobs: list[Job] = []
    content, folder = document.validate(ScheduleFile), Path(path).absolute().parent
    database = folder / content.database if content.database else None
    for index, spec in enumerate(content.jobs):
        with _blamed(document, index, "timezone"):
            _zone(spec.timezone)
        with _blamed(document, index, "cron"):
            timetable = timetable_of(spec.cron, spec.timezone, spec.every_s)
        job = Job(spec, timetable, folder, document, index, database)
        _check_variables(job, "notify", spec.variables)
        _check_variables(job, "heartbeat", [] if spec.heartbeat is None else [spec.heartbeat])
        for other in jobs:
            _check_pair(job, other)
        jobs.append(job)
    for warning in document.warnings:
        _log.warning("%s", warning)
    return tuple(jobs)


def timetable_of(cron: str | None, timezone: str | None, every_s: float | None) -> Cron | Every:
    """The timetable that these keys of a job describe."""
    zone = _zone(timezone)
    return Every(timedelta(seconds=round(every_s)), zone) if every_s else Cron(cron or "", zone)


def _check_variables(job: Job, key: str, names: list[str]) -> None:
    with job.blame(key):
        # What was written is not repeated, since it may be the secret itself.
        if not all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) for name in names):
            raise InputError(
                f"give only the name of an environment variable, such as POLBENCH_{key.upper()}, "
                "and put the URL in that variable."
            )


def _check_pair(job: Job, other: Job) -> None:
    with job.blame("name"):
        if job.name == other.name:
            raise InputError(f"another job is named {job.name!r}. Give each job its own name.")
    alike = (job.folder / job.spec.bench, job.spec.outright_pass) == (
        other.folder / other.spec.bench,
        other.spec.outright_pass,
    )
    with job.blame("publish"):
        if job.publish and job.publish == other.publish and not alike:
            raise InputError(
                f"the job {other.name!r} publishes there too, with a different bench or outright_pass. "
                "Give both jobs the same values, or choose another path."
            )


def _zone(name: str | None) -> tzinfo:
    if name is None or name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        hint = hint if hint.startswith("Did you mean") else "Give a name such as Europe/Berlin, or UTC."
        raise InputError(f"there is no such time zone. {hint}") from None


@contextmanager
def _blamed(document: Document, index: int, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(document.error(("jobs", index, key), str(error)), *error.arguments) from error
