"""The file that other software reads: writing it, withdrawing it, and whether it still suits the bench."""

import os
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from ...analysis import Assessment, Calibration, Validity, differences, judge
from ...formats import InputError, TextFile, parse_calibration, read_calibration_file, write_atomic
from ...formats.calibration.files import as_kept, encode_calibration, encoding_for, in_encoding, kept_content
from ...store import Log, StoredFile
from ...store.recorder import keep_file
from ...store.records import PUBLISHED
from ..results.earlier_calibrations import as_published, baseline_now, resolve
from ..results.limits_file import parse_limits
from ..results.logged_run import load_run
from ..signals.bench_validity import bench_validity
from .job_files import Prepared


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
    if not present or present[0].text != text:
        write_atomic(path, kept_content(TextFile(path.name, text)))


def withdraw_if_another_receivers(path: Path, bench: Validity, now: datetime) -> str:
    """Move aside a file that is not for the bench's receiver, and say so. Empty if there is none."""
    present = _read(path)
    if present is None or not (found := differences(present[1].validity, bench, ["receiver"])):
        return ""
    target, stem = Path(os.path.realpath(path)), f"{path.stem}.withdrawn-{now:%Y-%m-%d}"
    names = (f"{stem}{f'-{number}' if number > 1 else ''}{path.suffix}" for number in count(1))
    copy = next(place for name in names if not os.path.lexists(place := target.with_name(name)))
    try:
        target.rename(copy)
    except OSError as error:
        raise InputError(
            f"{path} cannot be withdrawn: {error.strerror}. Remove it by hand. {found[0]}"
        ) from None
    return f"{path.name} is withdrawn, and kept as {copy.name}. {found[0]}"


def _read(path: Path) -> tuple[TextFile, Calibration] | None:
    """None if the file is missing or damaged."""
    try:
        file = read_calibration_file(path)
        return file, parse_calibration(file)
    except InputError:
        return None


def outdated_by(log: Log, run_id: int, files: Prepared) -> list[str]:
    """In words, each way in which a job's bench now differs from what a run's calibration holds for."""
    return list(map(str, differences(load_run(log, run_id).validity, bench_validity(files.bench))))


def judged_again(log: Log, run_id: int, files: Prepared) -> Assessment | None:
    """A run's calibration against a job's limits as they are now. None if there are none."""
    specification = parse_limits(files.limits)
    if files.limits is None or not specification.limits:
        return None
    calibration = as_published(log, run_id)
    baseline = baseline_now(log, load_run(log, run_id), files.limits)
    judgements = judge(calibration, specification.limits, specification.rule, baseline)
    return Assessment(calibration).with_judgements(specification.rule, judgements)
