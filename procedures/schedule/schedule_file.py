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

from ...formats import Duration, Flag, InputError, Model, Text, read_text
from ...formats.fields import TemperatureChange
from ...formats.spelling import suggest
from ...formats.unlikely import Likely
from ...formats.yaml import Document, parse_yaml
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

    @property
    def variables(self) -> list[str]:
        """`notify`, as a list."""
        if self.notify is None:
            return []
        return [self.notify] if isinstance(self.notify, str) else self.notify

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.cron is None) == (self.every_s is None):
            raise ValueError("give either cron, with a timezone, or every")
        if self.cron is not None and self.timezone is None:
            raise ValueError("cron needs a timezone, such as Europe/Berlin or UTC")
        if not self.verify_first and (
            self.verify_parameters or self.max_temperature_change_k or self.max_age_s
        ):
            raise ValueError("verify_parameters, max_temperature_change and max_age need verify_first: yes")
        if (self.max_temperature_change_k or 0) > _LARGEST_CHANGE_K:
            raise ValueError("max_temperature_change is a difference, so write it in K, such as 2 K")
        return self


class ScheduleFile(Model):
    """A polbench schedule."""

    jobs: Annotated[list[JobEntry], Field(min_length=1)]


@dataclass(frozen=True, eq=False)
class Job:
    """A job of a schedule file. The files that it names have not been read."""

    spec: JobEntry
    timetable: Cron | Every
    folder: Path
    document: Document
    index: int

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
    for index, spec in enumerate(document.validate(ScheduleFile).jobs):
        with _blamed(document, index, "timezone"):
            zone = _zone(spec.timezone)
        with _blamed(document, index, "cron"):
            every_s = spec.every_s
            timetable = (
                Every(timedelta(seconds=round(every_s)), zone) if every_s else Cron(spec.cron or "", zone)
            )
        job = Job(spec, timetable, Path(path).absolute().parent, document, index)
        with job.blame("notify"):
            # What was written is not repeated, since it may be the secret itself.
            if not all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) for name in spec.variables):
                raise InputError(
                    "give only the name of an environment variable, such as POLBENCH_NOTIFY, "
                    "and put the URL in that variable."
                )
        for other in jobs:
            _check_pair(job, other)
        jobs.append(job)
    for warning in document.warnings:
        _log.warning("%s", warning)
    return tuple(jobs)


def _check_pair(job: Job, other: Job) -> None:
    with job.blame("name"):
        if job.name == other.name:
            raise InputError(f"another job is named {job.name!r}. Give each its own name.")
    alike = (job.folder / job.spec.bench, job.spec.outright_pass) == (
        other.folder / other.spec.bench,
        other.spec.outright_pass,
    )
    with job.blame("publish"):
        if job.publish and job.publish == other.publish and not alike:
            raise InputError(
                f"the job {other.name!r} publishes there too, with another bench or outright_pass. "
                "Make them alike, or choose another path."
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
        raise document.error(("jobs", index, key), str(error)) from error
