"""Which of a database's calibrations to apply, and saying which was used."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

from ...analysis import Calibration, Validity
from ...analysis.checks.assessment import PASSING
from ...analysis.correction.same_chain import chain_differences
from ...analysis.measurement.validity import FEED, in_words
from ...analysis.solution.methods import RUN_METHODS, by_rank
from ...formats import InputError, read_calibration
from ...store import Log, Run
from ...store.database import is_database
from ..results.assessing import assess
from ..results.earlier_calibrations import current_run, require_one_plane, resolve
from ..results.radio_effects import ONE_OPENING

_log = logging.getLogger(__name__)

_Receiver = tuple[str, str]
_KindAndVerdict = Callable[[int], tuple[str, str]]


def load_calibration(
    path: str | os.PathLike[str], run: int | None = None, *, receiver: tuple[str, str] | None = None
) -> Calibration:
    """Read a calibration file, or solve a database's run afresh.

    Args:
        path: A calibration file or a database.
        run: For a database, the run's number. By default it is the receiver's current calibration: its
            newest that neither failed nor is invalid.
        receiver: The name and the serial number that choose among a database's receivers, as in a capture
            table's `validity`. Either may be blank.

    Returns:
        The calibration. From a database, its `source` has the run's `verdict`.

    Raises:
        InputError: The file cannot be read, has no such calibration, or has several receivers to choose from.
    """
    if not is_database(path):
        if run is not None:
            raise InputError(f"{path} is not a database, so it has no runs. Do not name one.", "run")
        return read_calibration(path)
    with Log(path) as log:
        outcome = cache(lambda run_id: _kind_and_verdict(log, run_id))
        if run is None:
            run = _default_run(log, receiver, outcome)
        calibration = resolve(log, run)
        return replace(calibration, source={**calibration.source, "verdict": outcome(run)[1]})


def announce(calibration: Calibration) -> None:
    """Log which calibration is being used, with a warning if its run did not pass."""
    source, validity = calibration.source, calibration.validity
    run, verdict = source.get("run"), source.get("verdict")
    origin = "a calibration from no logged run"
    if run is not None:
        origin = f"run {run} of {source.get('database') or 'a database'}"
    facts = [
        in_words(validity, "receiver") or "no receiver named",
        f"the verdict {verdict}" if verdict else "no verdict recorded",
        in_words(validity, "range_v") or "no range recorded",
        in_words(validity, "unit") or "no unit recorded",
    ]
    if validity.plane == FEED:
        facts.append("with the feed included")
    _log.info("Using %s: %s.", origin, ", ".join(facts))
    if validity.one_opening:
        _log.warning(
            "%s Its phase balance is right only for data that were taken before the digitizer was opened "
            "again.",
            ONE_OPENING,
        )
    if verdict and verdict not in PASSING:
        _log.warning("This calibration's run has the verdict %s. Read its report before you use it.", verdict)


def _kind_and_verdict(log: Log, run_id: int) -> tuple[str, str]:
    """As logged. A run that nobody has assessed yet is assessed now, and the log is left as it is."""
    if result := log.result(run_id):
        return result.kind, result.verdict
    assessment = assess(log, run_id)
    if assessment.verifies is not None:
        return "verify", assessment.verdict
    return assessment.calibration.method if assessment.calibration else "none", assessment.verdict


def _default_run(log: Log, wanted: _Receiver | None, outcome: _KindAndVerdict) -> int:
    by_receiver: dict[_Receiver, list[Run]] = {}
    for run in reversed(log.runs()):
        if run.status == "complete":
            by_receiver.setdefault((run.subject.device, run.subject.device_serial), []).append(run)
    newest = {
        receiver: found
        for receiver, runs in by_receiver.items()
        if (found := next((run for run in runs if outcome(run.id)[0] in RUN_METHODS), None))
    }
    receiver = _one_receiver(log, newest, wanted)
    runs = by_receiver[receiver]
    require_one_plane(log, runs[0].subject, "run")
    chosen = _passing_run(log, runs, outcome)
    if chosen is None:
        last = newest[receiver].id
        raise InputError(
            f"No calibration of {_name(receiver)} in {log.path} has passed: the newest, run {last}, has the "
            f"verdict {outcome(last)[1]}. Calibrate again, or name a run to use it anyway.",
            "run",
        )
    later = (run.id for run in runs if run.id > chosen and outcome(run.id)[0] in (*RUN_METHODS, "verify"))
    if (last := next(later, None)) is not None and outcome(last)[1] not in PASSING:
        _log.warning(
            "Run %d of this receiver is newer than run %d, and has the verdict %s. The receiver may have "
            "changed.",
            *(last, chosen, outcome(last)[1]),
        )
    return chosen


def _one_receiver(log: Log, newest: dict[_Receiver, Run], wanted: _Receiver | None) -> _Receiver:
    """Of the receivers that have a c, each with its newest such run, the only one or the one wanted."""
    if not newest:
        raise InputError(
            f"{log.path} has no complete run that found c. Run a calibration, finish one with polbench "
            "resume, or name a run.",
            "run",
        )
    data = Validity(receiver=wanted)
    suited = [one for one in newest if any(one) and not chain_differences(Validity(receiver=one), data)]
    if wanted in newest:
        return wanted
    if wanted and len(suited) == 1:
        return suited[0]
    if len(newest) == 1:
        return next(iter(newest))
    listed = "; ".join(f"{_name(receiver)}, last in run {run.id}" for receiver, run in newest.items())
    said = f"The data are of {_name(wanted)}." if wanted else "The data do not name their receiver."
    raise InputError(f"{log.path} has calibrations of several receivers: {listed}. {said} Name a run.", "run")


def _passing_run(log: Log, runs: list[Run], outcome: _KindAndVerdict) -> int | None:
    """The current run among one receiver's, newest first, counting those that have no logged verdict yet."""
    for methods in by_rank():
        current = current_run(log, runs[0].subject, methods)
        for run in runs:
            if run.id == current:
                return current
            if run.verdict is None and outcome(run.id) in set(product(methods, PASSING)):
                return run.id
    return None


def _name(receiver: _Receiver) -> str:
    return in_words(Validity(receiver=receiver), "receiver") if any(receiver) else "a receiver with no name"
