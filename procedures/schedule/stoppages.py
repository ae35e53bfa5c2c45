"""Telling someone, once, that a schedule cannot start or has had to stop.

The cause may be the schedule file or the database, so this relies on neither. What has been said is kept in a
small file of its own, until the schedule starts again.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from ...formats import InputError, Text, read_text, write_atomic
from ...formats.yaml import parse_yaml
from ...store import DatabaseMoved
from ..acquisition.safety.off import recorded_unsafe
from .notifier import Message, Notifier
from .outbox import RESEND
from .schedule_file import ScheduleFile

USUAL_VARIABLE = "POLBENCH_NOTIFY"
"""Used when a schedule file is too damaged to name any."""
_NOTIFY = re.compile(r"""\bnotify["']?\s*:\s*(\[[^\]]*|(?:-\s+["']?\w+["']?\s*(?:\n\s*|$))+|["']?\w+)""")


@dataclass(frozen=True)
class Stoppage:
    """Why a schedule is not running, and who knows."""

    reason: str
    moved_database: str | None = None
    """Where the database was, if it was moved while in use."""
    told: list[str] = field(default_factory=list)
    """The services that took the message."""
    tried_at_s: float = 0.0


@contextmanager
def reporting_refusal(
    schedule: Path,
    now: Callable[[], datetime] = lambda: datetime.now(UTC),
    database: Path | None = None,
    *,
    requested: bool = False,
) -> Iterator[None]:
    """Report an error in the block as a refused start, and raise it again.

    If `database` holds anything to be unsafe, that leads the message. A `requested` slot that is refused
    stops no schedule, and whoever asked for it sees the error, so that is not reported.
    """
    try:
        yield
    except (InputError, OSError) as error:
        if requested:
            raise
        unsafe = recorded_unsafe(database) if database else []
        text = "\n".join([*map(str, unsafe), str(error)])
        title = "is NOT SAFE, and cannot start" if unsafe else "cannot start"
        _report(schedule, Stoppage(text), title, text, now())
        raise


def report_move(schedule: Path, database: Path, error: DatabaseMoved, now: datetime) -> None:
    """Report that the schedule has stopped because its database was moved."""
    text = " ".join([str(error), *getattr(error, "__notes__", ())])
    _report(schedule, Stoppage(_moved_reason(database), str(database.resolve())), "has stopped", text, now)


def _report(schedule: Path, stoppage: Stoppage, title: str, text: str, now: datetime) -> None:
    """Send the text to each of the schedule's services that has not yet been told this reason."""
    before, notifier = stoppage_of(schedule), _notifier(schedule)
    if not (notifier.services or os.path.exists(schedule)):  # noqa: PTH110
        return
    if before is not None and before.reason == stoppage.reason:
        if 0 <= now.timestamp() - before.tried_at_s < RESEND.total_seconds():
            return
        stoppage = before
    elif before is None and any(map(os.path.exists, _places(schedule))):
        return  # a full disk kept only the file's name
    elif before is not None and stoppage.moved_database is None:
        stoppage = replace(stoppage, moved_database=before.moved_database)
    body = f"{text}\nNo job runs until this is fixed.\n\n{_where(schedule)}"
    message = Message("failure", f"polbench: {schedule.name} {title}", body)
    owed = [service for service in notifier.services if service not in stoppage.told]
    if owed or stoppage is not before:
        taken = notifier.send(dict.fromkeys(owed, message))
        _keep(schedule, replace(stoppage, told=[*stoppage.told, *sorted(taken)], tried_at_s=now.timestamp()))


def report_start(schedule: Path) -> None:
    """Forget a stoppage, and say so to those who were told of it."""
    before = stoppage_of(schedule)
    for place in _places(schedule):
        with suppress(OSError):
            place.unlink()
    if before is not None and stoppage_of(schedule) is None:  # else every start would say it
        notifier = _notifier(schedule)
        message = Message("recovery", f"polbench: {schedule.name} has started again", _where(schedule))
        notifier.send({service: message for service in notifier.services if service in before.told})


def refuse_if_moved(schedule: Path, database: Path) -> None:
    """Raise `InputError` if a new database would take the place of one that was moved while in use."""
    before = stoppage_of(schedule)
    if before and before.moved_database == str(database.resolve()) and not database.exists():
        raise InputError(_moved_reason(database), "take_over")


def _moved_reason(database: Path) -> str:
    """The same when the service stops and at each later start, so that only one message is sent."""
    return (
        f"{database.resolve()} was moved, replaced or deleted while the schedule was using it. Put it back, "
        "or set the key database in the schedule file to its new path. You can also let a new database "
        "take over."
    )


def stoppage_of(schedule: Path) -> Stoppage | None:
    """Why the schedule last stopped or was refused, unless it has started since."""
    for place in _places(schedule):
        with suppress(OSError, ValueError, TypeError):
            return Stoppage(**json.loads(place.read_bytes()))
    return None


def _keep(schedule: Path, stoppage: Stoppage) -> None:
    places = _places(schedule)
    for place in places:
        with suppress(InputError):
            return write_atomic(place, json.dumps(asdict(stoppage)))
    if stoppage.told:
        for place in places:
            with suppress(OSError):
                return place.touch()
    return None


def _places(schedule: Path) -> list[Path]:
    """Beside the schedule file or, where that cannot be written, in the user's cache."""
    file = Path(os.path.realpath(schedule))
    places = [file.with_name(f".{file.name}.stopped")] if os.path.isdir(file.parent) else []  # noqa: PTH112
    with suppress(RuntimeError):  # a service's user may have no home
        cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        name = hashlib.sha256(os.fsencode(file)).hexdigest()[:16]
        places.append(Path(cache, "polbench", f"{name}.stopped"))
    return places


def _where(schedule: Path) -> str:
    return f"Schedule: {schedule.absolute()}"


def _notifier(schedule: Path) -> Notifier:
    """For those of the schedule's variables that work."""
    usable = []
    for variable in dict.fromkeys(_variables(schedule)):
        with suppress(InputError):
            Notifier([variable])
            usable.append(variable)
    return Notifier(usable)


def named_database(schedule: Path) -> Path | None:
    """The database that a schedule file names, even if the rest of the file is too damaged to read."""
    with suppress(InputError):
        file = read_text(schedule)
        for text in (file.text, *re.findall(r"(?im)^database\s*:.*", file.text)):
            with suppress(InputError):
                if name := parse_yaml(replace(file, text=text)).validate(Text | None, ("database",)):
                    return schedule.parent / name
    return None


def _variables(schedule: Path) -> list[str]:
    with suppress(InputError):
        jobs = parse_yaml(read_text(schedule)).validate(ScheduleFile).jobs
        return [name for job in jobs for name in job.variables]
    with suppress(InputError):
        values = _NOTIFY.findall(re.sub(r"#.*", "", read_text(schedule).text))
        if names := [name for name in re.findall(r"\w+", " ".join(values)) if name in os.environ]:
            return names
    return [USUAL_VARIABLE]
