"""One slot on the bench: verify, recalibrate if need be, and publish. It can be cut short and resumed."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from ...analysis import Assessment, differences
from ...analysis.checks.assessment import PASSING, standing
from ...formats import InputError, format_quantity
from ...formats.calibration.as_json import TooLargeForJsonError
from ...store import Log
from ...store.slots import Slot, is_misdated, last_runs
from ...store.unsafe import killed_runs
from ..acquisition.running import resume_run, run_sequence, subject_of
from ..acquisition.safety.unsafe_state import restore_safety
from ..controls import Controls
from ..planning.compiler import CompiledSequence
from ..results.concluding import Outcome, Reporter, conclude
from ..results.earlier_calibrations import current_run
from ..results.logged_run import load_run
from ..signals.bench_validity import bench_validity
from .job_files import Prepared, prepare
from .publishing import (
    judged_again,
    outdated_by,
    publish,
    refuse_another_databases,
    take_over,
    withdraw_if_another_receivers,
)
from .schedule_file import Job
from .scheduler import SlotOutcome

_log = logging.getLogger(__name__)


def work_slot(
    job: Job,
    slot: Slot,
    *,
    jobs: Sequence[Job],
    log: Log,
    controls: Controls,
    report: Reporter | None,
    begun: Callable[[], None],
) -> tuple[SlotOutcome, str]:
    """Do what is left of a slot, and say how it ended. `jobs` is the whole schedule.

    `begun` is called once the bench is safe, before anything is measured.
    """
    if killed_runs(log):  # by another process, since this one started
        restore_safety(log.path, controls)
    for run_id in last_runs(log, job.name, 1):
        if run_id <= slot.after_run and log.run(run_id).status == "complete" and not log.result(run_id):
            try:
                conclude(log, run_id, report, calibration_format=job.spec.calibration_format)
            except Exception as error:  # an old run must not hold up every later slot
                _log.warning("Run %d of the job %r cannot be assessed: %s", run_id, job.name, error)
    begun()
    publishers = {
        other.name for other in jobs if other is job or (job.publish and other.publish == job.publish)
    }
    return _Work(job, slot, prepare(job), publishers, log, controls, report).carry_out()


@dataclass(frozen=True)
class _Work:
    job: Job
    slot: Slot
    files: Prepared
    publishers: set[str]
    log: Log
    controls: Controls
    report: Reporter | None

    def carry_out(self) -> tuple[SlotOutcome, str]:
        path, bench = self.job.publish, bench_validity(self.files.bench)
        if path:
            refuse_another_databases(self.log, path, self.publishers)
        withdrawn = withdraw_if_another_receivers(path, bench, self.controls.now()) if path else ""
        try:
            watches = self.files.sequence.plan.only_verifies
            try:
                # First, so that what verify tests is what other software reads.
                in_use = self._publish()
            except TooLargeForJsonError:
                if watches:
                    raise
                in_use = None  # the bench may have fewer channels now, and only a new run can show that
            outcome, message = self._watch(in_use) if watches else self._keep_calibrated(in_use)
        except Exception as error:
            if withdrawn:
                error.add_note(withdrawn)
            raise
        return outcome, f"{withdrawn} {message}".strip()

    def _watch(self, in_use: int | None) -> tuple[SlotOutcome, str]:
        verified = self._run(self.files.sequence, in_use)
        outcome, tested = standing(verified.assessment.verdict), load_run(self.log, verified.run.id)
        run_id = tested.reference("verifies")
        assert isinstance(run_id, int)
        stands, objection = self._standing(run_id)
        return stands if outcome == "passed" else outcome, f"{_describe(verified)} {objection}"

    def _keep_calibrated(self, in_use: int | None) -> tuple[SlotOutcome, str]:
        files, reason = self.files, ""
        if self.slot.requested:
            reason = "Recalibrated on request. "
        elif files.verify and self._begun(files.sequence) is not None:
            reason = "An interrupted recalibration was continued. "
        elif files.verify:
            holds, reason = self._test(files.verify, in_use)
            if holds:
                return "passed", reason
        result = self._run(files.sequence, None)
        outcome, message = standing(result.assessment.verdict, self._accepted), reason + _describe(result)
        if not (self.job.publish or files.verify):
            return outcome, message
        try:
            in_use = self._publish()
        except InputError as error:
            error.add_note(f"Nothing new is published. {message}")
            raise
        if in_use is not None and in_use >= result.run.id:
            return outcome, f"{message} Run {in_use} is {'published' if self.job.publish else 'in use'}."
        calibration = result.assessment.calibration
        if outcome == "passed" and (calibration is None or calibration.solved_by.uses_digitizer):
            outcome, message = (
                "fault",
                " ".join([message, "The run did not determine the matrix c.", *result.assessment.warnings]),
            )
        if in_use is None:
            return outcome, f"{message} No calibration is in use yet."
        objection = self._standing(in_use)[1]
        return outcome, f"{message} Run {in_use} stays in use. {'' if objection in reason else objection}"

    def _standing(self, run_id: int) -> tuple[SlotOutcome, str]:
        """Whether a run's calibration suits the bench and the limits as they are now, and if not, why."""
        if outdated := outdated_by(self.log, run_id, self.files):
            return "fault", " ".join([f"Run {run_id} no longer matches the bench.", *outdated])
        judged = judged_again(self.log, run_id, self.files)
        if judged is None or judged.verdict in self._accepted:
            return "passed", ""
        lead = f"Run {run_id}, compared with the present limits"
        return standing(judged.verdict, self._accepted), _verdict_in_words(lead, judged)

    @property
    def _accepted(self) -> tuple[str, ...]:
        return ("pass",) if self.job.spec.outright_pass else PASSING

    def _publish(self) -> int | None:
        """Bring the published file up to date, and return the run whose calibration is in use."""
        subject = subject_of(self.files.bench)
        run_id = current_run(self.log, subject, verdicts=self._accepted, jobs=self.publishers)
        if run_id is None or (path := self.job.publish) is None:
            return run_id
        # Asked again, since another database may have published during the run.
        if refuse_another_databases(self.log, path, self.publishers):
            take_over(self.log, run_id, path, self.publishers, self.controls.now())
        else:
            publish(self.log, run_id, path)
        return run_id

    def _test(self, verify: CompiledSequence, in_use: int | None) -> tuple[bool, str]:
        """Whether the calibration in use still holds, and why."""
        spec, log = self.job.spec, self.log
        if in_use is None:
            return False, "There was no calibration yet. "
        if objection := self._standing(in_use)[1]:
            return False, f"{objection} "
        if spec.max_age_s and is_misdated(log, in_use):
            return False, f"The age of run {in_use} is not known, because the clock was wrong. "
        age = self.job.timetable.after(self.controls.now()) - log.run(in_use).started_at
        if spec.max_age_s and age > timedelta(seconds=spec.max_age_s):
            return (
                False,
                f"Run {in_use} would be over {format_quantity(spec.max_age_s, 's')} old by the next slot. ",
            )
        verified = self._run(verify, in_use)
        holds, text = verified.assessment.verdict == "pass", f"{_describe(verified)} "
        # Only a run shows which digitizer answers, and what rate it takes.
        if changed := differences(load_run(log, in_use).validity, load_run(log, verified.run.id).validity):
            return False, text + "".join(f"{item} " for item in changed if item.text not in text)
        now_k, then_k = self._temperature_k(verified.run.id), self._temperature_k(in_use)
        if holds and spec.max_temperature_change_k:
            if now_k is None or then_k is None:
                return False, f"{text}The temperature of this run or of the calibration is missing. "
            if abs(now_k - then_k) >= spec.max_temperature_change_k:
                return False, f"{text}However, the temperature has changed by {now_k - then_k:+.1f} K. "
        return holds, text

    def _temperature_k(self, run_id: int) -> float | None:
        result = self.log.result(run_id)
        return None if result is None else result.temperature_k

    def _begun(self, sequence: CompiledSequence, verifies: int | None = None) -> int | None:
        """The slot's own run of a sequence, if an earlier try began one."""
        for run_id in last_runs(self.log, self.job.name, 1):
            if run_id > self.slot.after_run:
                logged = load_run(self.log, run_id)
                same = (logged.run.sequence, logged.run.subject) == (
                    sequence.plan.name,
                    subject_of(self.files.bench),
                )
                if same and verifies in (None, logged.reference("verifies")):
                    return run_id
        return None

    def _run(self, sequence: CompiledSequence, verifies: int | None) -> Outcome:
        log, files, controls = self.log, self.files, self.controls
        run_id = self._begun(sequence, verifies)
        if run_id is None:
            options = {"limits": files.limits, "verifies": files.transfers or verifies, "controls": controls}
            run_id = run_sequence(sequence, files.bench, log, job=self.job.name, **options)
        elif log.run(run_id).status != "complete":
            resume_run(log, run_id, bench=files.bench, controls=controls)
        return conclude(log, run_id, self.report, calibration_format=self.job.spec.calibration_format)


def _describe(result: Outcome) -> str:
    assessment, run = result.assessment, result.run
    what = f"{run.sequence} of {assessment.verifies}" if assessment.verifies else run.sequence
    return _verdict_in_words(f"Run {run.id} ({what})", assessment)


def _verdict_in_words(lead: str, assessment: Assessment) -> str:
    details = [summary] if (summary := assessment.verification_summary) else []
    details += [
        f"{j.label} {j.value:.4g} ± {j.expanded_uncertainty:.2g} {j.unit} "
        f"at {format_quantity(j.frequency_hz, 'Hz')}"
        if math.isfinite(j.value)
        else f"{j.label}: {j.remark.rstrip('.')}"
        for j in assessment.judgements
        if j.outcome == assessment.verdict != "pass"
    ]
    return " ".join([", ".join([f"{lead}: {assessment.verdict}", *details]) + ".", *assessment.problems])
