"""Which calibration is current, and which earlier ones a run verifies or takes as its baseline."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from ...analysis import Calibration
from ...analysis.checks.assessment import PASSING
from ...analysis.measurement.validity import CONNECTORS, FEED, Plane
from ...analysis.solution.methods import FIT, RUN_METHODS, TRANSFER, VOLTMETER, by_rank
from ...formats import InputError, TextFile, parse_calibration, read_calibration_file
from ...formats.calibration.files import as_kept, encode_calibration
from ...formats.spelling import field_key
from ...store import Log, StoredFile, Subject
from ...store.records import PUBLISHED
from ..plan import Plan
from .limits_file import parse_limits
from .logged_run import RUN_REFERENCE, LoggedRun, load_run
from .solving import solve_logged
from .transfer_runs import TRANSFERS, check_transferable

Reference = int | TextFile
"""A run's number in the same log, or a calibration file."""


def current_run(
    log: Log,
    subject: Subject,
    methods: Sequence[str] = RUN_METHODS,
    verdicts: tuple[str, ...] = PASSING,
    jobs: Collection[str] | None = None,
    plane: Plane | None = None,
) -> int | None:
    """The run whose calibration is current for a receiver: its newest with one of these verdicts.

    Step c alone leaves out the digitizer, so among `methods` it never displaces a noise calibration or a
    transfer. With `jobs`, only runs that those jobs made count. With `plane`, only those that do or do not
    include the feed.
    """
    passed = (
        run_id
        for rank in by_rank(methods)
        for run_id in sorted(
            (r for method in rank for r in log.calibration_runs(subject, verdicts, method)), reverse=True
        )
    )
    passed = (run_id for run_id in passed if plane is None or _plane(log, run_id) == plane)
    return next((run_id for run_id in passed if jobs is None or log.run(run_id).job in jobs), None)


def require_one_plane(log: Log, subject: Subject, argument: str) -> None:
    """Refuse to choose for a receiver that has both kinds of calibration. `argument` is how to name one."""
    connected, radiated = (current_run(log, subject, plane=plane) for plane in (CONNECTORS, FEED))
    if connected and radiated:
        raise InputError(
            f"{log.path} has two kinds of calibration of this receiver: run {connected} is at its "
            f"connectors, and run {radiated} includes the feed. Name the one that you want.",
            argument,
        )


def _plane(log: Log, run_id: int) -> Plane:
    result = log.result(run_id)
    return (result and result.validity and result.validity.plane) or CONNECTORS


def resolve(log: Log, reference: Reference) -> Calibration:
    """The calibration that a reference stands for: a file's, or a run's solved afresh."""
    if isinstance(reference, TextFile):
        return parse_calibration(reference)
    logged = load_run(log, reference)
    return solve_logged(logged, FIT.name if logged.captures else VOLTMETER.name)


def as_published(log: Log, reference: Reference) -> Calibration:
    """As `resolve`, but a run that was published stands for that file, which is what others use."""
    published = None if isinstance(reference, TextFile) else load_run(log, reference).file(PUBLISHED)
    return resolve(log, published or reference)


def baseline_now(log: Log, logged: LoggedRun, limits: TextFile) -> Calibration | None:
    """What another limits file takes as a finished run's baseline. None if it needs none, or is its own."""
    specification, run = parse_limits(limits), logged.run
    if logged.plan is None or not any(limit.change for limit in specification.limits):
        return None
    folder = Path(limits.name).parent
    baseline = _baseline(log, run.subject, logged.plan, specification.baseline, folder, before=run.id)
    return None if baseline is None or baseline == run.id else resolve(log, baseline)


def reference_files(
    log: Log, subject: Subject, plan: Plan, limits: TextFile | None, verifies: Reference | None
) -> tuple[list[StoredFile], tuple[float, float] | None]:
    """What a run must keep to be judged later, and the digitizer range that it must use, if any."""
    specification = parse_limits(limits)
    files = [] if limits is None else [StoredFile("limits", limits.name, limits.text)]
    if plan.only_verifies:
        verifies = current_run(log, subject, [FIT.name], plane=CONNECTORS) if verifies is None else verifies
        if verifies is None:
            raise InputError(
                f"{log.path} holds no calibration of this receiver to verify. Run full first, or name a "
                "calibration.",
                "verifies",
            )
        range_v = resolve(log, verifies).validity.range_v
        files.append(_stored("verifies", verifies))
        return files, range_v
    if plan.only_transfers:
        files.append(_to_transfer(log, subject, verifies))
    elif verifies is not None:
        raise InputError(
            f"The sequence {plan.name} does not verify or transfer a calibration. Do not name a calibration.",
            "verifies",
        )
    if limits is not None and any(limit.change for limit in specification.limits):
        baseline = _baseline(log, subject, plan, specification.baseline, Path(limits.name).parent)
        if baseline is not None:
            resolve(log, baseline)
            files.append(_stored("baseline", baseline))
    return files, None


def _to_transfer(log: Log, subject: Subject, reference: Reference | None) -> StoredFile:
    """A run keeps the calibration itself, so that its result outlasts that calibration's own run."""
    if reference is None:
        require_one_plane(log, subject, "verifies")
        reference = current_run(log, subject, [FIT.name])
    if reference is None:
        raise InputError(
            f"{log.path} holds no calibration of this receiver to transfer. Name the bench's file.",
            "verifies",
        )
    calibration = as_published(log, reference)
    check_transferable(calibration, (subject.device, subject.device_serial))
    if not isinstance(reference, TextFile):
        reference = as_kept(f"run {reference}", encode_calibration(calibration, "npz"))
    return _stored(TRANSFERS, reference)


def _baseline(
    log: Log, subject: Subject, plan: Plan, choice: str, folder: Path, before: float = math.inf
) -> Reference | None:
    if field_key(choice) in ("first", "previous"):
        method = TRANSFER if plan.only_transfers else FIT if plan.has("capture") else VOLTMETER
        passed = log.calibration_runs(subject, PASSING, method.name)
        passed = [run_id for run_id in passed if run_id < before]
        passed = [run_id for run_id in passed if plan.plane in (None, _plane(log, run_id))]
        return passed[-1 if field_key(choice) == "first" else 0] if passed else None
    return int(choice) if choice.isdecimal() else read_calibration_file(folder / choice)


def _stored(role: str, reference: Reference) -> StoredFile:
    if isinstance(reference, TextFile):
        return StoredFile(role, reference.name, reference.text)
    return StoredFile(role, RUN_REFERENCE, str(reference))
