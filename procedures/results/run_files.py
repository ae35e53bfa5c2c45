"""Naming the files that lie beside the database, so that no run's take the place of another's."""

from pathlib import Path

from ...formats import InputError, parse_calibration, read_calibration_file
from ...store import Log, Run

_SUFFIXES = (".html", ".json", ".npz", "-fixture.csv")
_OUR_PAGE = b'<meta name="generator" content="polbench">'


def own_stem(log: Log, run: Run) -> str:
    """What a run's files are called, before their suffix.

    A database that is replaced, or restored from a backup, gives out the same run numbers again.
    """
    usual = f"{log.path.stem}-run-{run.id}"
    distinct = f"{usual}-{run.uuid[:8]}"
    if _files(log, distinct):
        return distinct
    answers = [_is_of(path, run) for path in _files(log, usual)]
    if False in answers:
        return distinct
    # Files that do not say whose they are can be this run's only if it has been concluded before.
    return usual if not answers or True in answers or log.result(run.id) else distinct


def _files(log: Log, stem: str) -> list[Path]:
    return [path for suffix in _SUFFIXES if (path := log.path.with_name(stem + suffix)).is_file()]


def _is_of(path: Path, run: Run) -> bool | None:
    """None if the file does not say."""
    try:
        if path.suffix == ".html":
            page = path.read_bytes()
            return run.uuid.encode() in page if _OUR_PAGE in page else None
        if path.suffix == ".csv":
            return None
        uuid = parse_calibration(read_calibration_file(path)).source.get("uuid")
    except (InputError, OSError):
        return None
    return None if uuid is None else uuid == run.uuid
