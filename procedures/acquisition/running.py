"""Starting and resuming logged runs."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from ... import __version__
from ...analysis.solution.methods import FIT
from ...formats import InputError, TextFile
from ...instruments import Bench, BenchFault
from ...sequences import FOLDER
from ...store import Event, Log, StoredFile, Subject
from ...store.recorder import Recorder, record_run, reopen_run
from ..controls import Controls
from ..plan import Plan
from ..planning.bench_warnings import bench_warnings
from ..planning.compiler import CompiledSequence, compile_sequence
from ..planning.duration import step_durations_s
from ..planning.prompts import planned_tasks
from ..planning.routing import instruments_used, operator_needs
from ..results.earlier_calibrations import Reference, current_run, reference_files
from ..results.logged_run import load_run, stored_bench
from ..results.radio_effects import PHASE_REPEATS
from .engine import Engine
from .identities import record_instruments
from .instrument_locks import exclusive
from .ranging import Range, hold_range, ranging_steps
from .recovery import make_safe, recovering
from .reopening import resume_at, try_reopenings, walk_unmixed
from .safety.unsafe_state import note_safe

_log = logging.getLogger(__name__)
_GOOD_NEWS = ("recovered", "resumed", "target", PHASE_REPEATS)


def subject_of(bench: Bench) -> Subject:
    """The bench and the receiver, as the log names them."""
    spec = bench.spec
    return Subject(spec.name, spec.laboratory, spec.device.name, spec.device.serial)


def run_sequence(
    sequence: str | os.PathLike[str] | CompiledSequence,
    bench: Bench,
    log: Log,
    *,
    parameters: Mapping[str, Any] | None = None,
    limits: TextFile | None = None,
    verifies: Reference | None = None,
    controls: Controls | None = None,
    job: str | None = None,
) -> int:
    """Carry out a sequence and log it. Sources are off afterwards, however it ends.

    Args:
        sequence: A sequence file, a shipped sequence's name, or the result of `compile_sequence`.
        bench: The bench to drive.
        log: A database that is open for writing.
        parameters: Values for the sequence's parameters, by name. They are not used if it is compiled
            already.
        limits: A limits file, which is stored with the run and judges its result.
        verifies: What `verify` is to test, or `transfer` to update: a run's number or a calibration file. By
            default it is the receiver's last calibration that passed.
        controls: How to stop the run, follow its progress and reach an operator.
        job: The name of the scheduled job that the run belongs to.

    Returns:
        The run's number. `conclude` then gives the result.

    Raises:
        InputError: The bench cannot take the sequence, or a file has a mistake. Nothing has moved.
        BenchBusy: Another process is driving the bench.
        BenchFault: The bench cannot go on. `resume_run` can finish the run later.
        KeyboardInterrupt: `controls.stop` was set. `resume_run` can finish the run later.
    """
    compiled = (
        sequence if isinstance(sequence, CompiledSequence) else compile_sequence(sequence, bench, parameters)
    )
    return run_compiled(
        compiled, bench, log, controls or Controls(), limits=limits, verifies=verifies, job=job
    )


def run_compiled(
    compiled: CompiledSequence,
    bench: Bench,
    log: Log,
    controls: Controls,
    *,
    limits: TextFile | None = None,
    verifies: Reference | None = None,
    job: str | None = None,
    again: Callable[[int], bool] = lambda _: False,
) -> int:
    """As `run_sequence`. While `again(run_id)` says so, the plan is walked anew, as a further attempt."""
    plan, subject = compiled.plan, subject_of(bench)
    require_operator(bench, plan, controls)
    references, fixed_v = reference_files(log, subject, plan, limits, verifies)
    files = [
        StoredFile("bench", bench.file.name, bench.file.text),
        StoredFile("plan", plan.name, plan.to_json()),
        *(
            StoredFile("sequence", file.name.replace(f"{FOLDER}{os.sep}", "shipped "), file.text)
            for file in compiled.files
        ),
        *(StoredFile("data", name, file.text) for name, file in bench.data_files.items()),
        *references,
    ]
    for warning in bench_warnings(bench, plan, controls.now().date()):
        _log.warning(warning)
    started = {
        "sequence": plan.name,
        "subject": subject,
        "software": __version__,
        "started_at": controls.now(),
    }
    with exclusive(bench), record_run(log, files=files, job=job, **started) as recorder:
        _drive(plan, bench, recorder, controls, fixed_v, again)
    return recorder.run_id


def resume_run(
    log: Log, run_id: int | None = None, *, bench: Bench | None = None, controls: Controls | None = None
) -> int:
    """Finish an interrupted or failed run, from the plan and the files that it stored.

    If the receiver has moved since the run stopped, the earlier steps are taken again.

    Args:
        log: The run's database, open for writing.
        run_id: The run's number. By default it is the last run that is unfinished.
        bench: Gives the instruments' addresses if they have changed. All else stays as the run began.
        controls: How to stop the run, follow its progress and reach an operator.

    Returns:
        The run's number. `conclude` then gives the result.

    Raises:
        InputError: There is no such run to resume, or it cannot be resumed on this bench.
        BenchFault: The bench is busy, or cannot go on.
        KeyboardInterrupt: `controls.stop` was set.
    """
    controls = controls or Controls()
    run_id = _run_to_resume(log) if run_id is None else run_id
    with reopen_run(log, run_id) as recorder:
        logged = load_run(log, run_id)
        if logged.plan is None or (logged.run.status == "complete" and log.result(run_id)):
            raise InputError(f"Run {run_id} is complete or was imported, so there is nothing to resume.")
        if logged.run.status == "complete":
            return run_id  # it was stopped before `conclude`
        if bench:
            with safe_if_refused(log, run_id, None, controls):  # at the addresses that the run used
                bench.check_addresses(instruments_used(bench, logged.plan))
        with safe_if_refused(log, run_id, bench, controls):
            stored = stored_bench(logged.files, drivers=True)
            if bench and (lacking := set(instruments_used(stored, logged.plan)) - set(bench.instruments)):
                raise InputError(
                    f"{bench.file.name} lacks {', '.join(sorted(lacking))}, which run {run_id} used. Put "
                    "that back in the file, or start a new run."
                )
            require_operator(stored, logged.plan, controls)
            verified = logged.reference("verifies") if logged.plan.only_verifies else None
            fixed_v = logged.run.range_v
            if fixed_v is None:
                _, fixed_v = reference_files(log, logged.run.subject, logged.plan, None, verified)
        moved = _readdressed(stored, bench)
        with exclusive(moved):
            _drive(logged.plan, moved, recorder, controls, fixed_v, lambda _: False, resumed=True)
    return run_id


@contextmanager
def safe_if_refused(log: Log, run_id: int | None, bench: Bench | None, controls: Controls) -> Iterator[None]:
    """If the block refuses to resume a run, switch off what it left on all the same. `log` is only read."""
    try:
        yield
    except InputError as refusal:
        try:
            logged = load_run(log, _run_to_resume(log) if run_id is None else run_id)
            if logged.plan is not None and logged.run.status != "complete":
                moved = _readdressed(stored_bench(logged.files, drivers=True), bench)
                make_safe(moved, instruments_used(moved, logged.plan), controls)
                _log.info("The sources are off.")
        except InputError:
            _log.warning("The bench was not contacted. Check that its sources are off.")
        except BenchFault as fault:
            raise BenchFault(f"{refusal}\n{fault}") from fault
        raise


def _run_to_resume(log: Log) -> int:
    unfinished = log.run_ids("running", "interrupted", "failed")
    unassessed = (run_id for run_id in log.run_ids("complete")[:1] if not log.result(run_id))
    for run_id in chain(unfinished, unassessed):
        if log.run(run_id).status != "running" and any(file.role == "plan" for file in log.files(run_id)):
            return run_id
    raise InputError(
        f"{log.path} has no run to resume: each is complete, or still running in another process."
    )


def _readdressed(stored: Bench, moved: Bench | None) -> Bench:
    entries = {
        name: replace(entry, options=entry.options.reached_as(options))
        for name, entry in stored.instruments.items()
        if moved and (options := moved.options(name))
    }
    return replace(stored, instruments={**stored.instruments, **entries})


def require_operator(bench: Bench, plan: Plan, controls: Controls) -> None:
    """Raise `InputError` if the plan needs a person at the bench and `controls` has no operator."""
    if controls.operator is None and (needs := operator_needs(bench, plan)):
        raise InputError(
            f"This needs an operator ({'; '.join(needs)}), and there is no terminal. Run it from one."
        )


def _drive(
    plan: Plan,
    bench: Bench,
    recorder: Recorder,
    controls: Controls,
    fixed_v: Range | None,
    again: Callable[[int], bool],
    *,
    resumed: bool = False,
) -> None:
    run_id, log = recorder.run_id, recorder.log

    def note(kind: str, message: str) -> None:
        _log.log(logging.INFO if kind in _GOOD_NEWS else logging.WARNING, "%s", message)
        recorder.add_event(Event(controls.now(), kind, message))

    durations_s = zip(plan.steps, step_durations_s(bench, plan), strict=True)
    longest_sweep_s = max((duration_s for step, duration_s in durations_s if step.kind == "sweep"), default=0)
    lead_in = () if fixed_v else ranging_steps(bench, plan, controls.now())
    try:
        with (
            recovering(
                bench, instruments_used(bench, plan), controls, note, recorder, longest_sweep_s
            ) as recovery,
            Engine(plan, recovery, recorder, lead_in) as engine,
        ):
            done = log.steps_done(run_id)
            if resumed:
                recorder.mark("running", None)
                note("resumed", f"Run {run_id} is resumed after {len(done)} logged steps.")
            if (prompter := recovery.open_bench.prompter) and operator_needs(bench, plan) and not resumed:
                tasks = planned_tasks(bench, lead_in + plan.steps, joined=controls.joins_prompts)
                work_s = sum(step_durations_s(bench, plan))
                prompter.expect([task.duration_s for task in chain.from_iterable(tasks)], work_s)
            recovery.attempt("opening the bench", lambda: None)
            opened = recovery.open_bench
            note_safe(log, opened.hazards, opened.identities, controls.now(), f"run {run_id}")
            record_instruments(bench, opened.identities, recorder)
            if plan.has("capture"):
                stated_v = bench.digitizer.range_v
                if fixed_v is None and stated_v is not None:
                    fixed_v = (stated_v, stated_v)
                last = current_run(log, subject_of(bench), [FIT.name], plane=plan.plane)
                hold_range(
                    plan,
                    recovery,
                    recorder,
                    fixed_v,
                    None if last is None else log.run(last).range_v,
                )
            walk_unmixed(engine, resume_at(engine))
            while again(run_id):
                recorder.start_again()
                walk_unmixed(engine)
            try_reopenings(engine)
    except BaseException as error:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        with suppress(InputError):  # a run that cannot be marked shows as interrupted
            recorder.mark(status, controls.now(), str(error))
        # With `resumable`, a front end can add its own way of finishing the run.
        _log.warning("Run %d is %s.", run_id, status, extra={"resumable": (run_id, log.path)})
        raise
    recorder.mark("complete", controls.now())
