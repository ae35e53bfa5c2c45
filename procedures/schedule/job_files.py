"""A job's files, read and checked with no instrument at hand."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...formats import InputError, TextFile, parse_calibration, read_calibration_file, read_text
from ...formats.calibration.files import may_be_replaced
from ...instruments import Bench, load_bench
from ...sequences import shipped_names
from ...store.database import is_database
from ..plan import Plan
from ..planning.compiler import CompiledSequence, compile_sequence
from ..planning.foresight import foreseen_problems
from ..planning.routing import operator_needs
from ..results.limits_file import parse_limits
from ..results.transfer_runs import check_transferable
from .schedule_file import Job


@dataclass(frozen=True, eq=False)
class Prepared:
    """What a job's files said when they were read."""

    bench: Bench
    sequence: CompiledSequence
    verify: CompiledSequence | None
    limits: TextFile | None
    transfers: TextFile | None = None

    @property
    def warnings(self) -> list[str]:
        """One for each unlikely value in these files."""
        plans = [compiled.plan for compiled in (self.sequence, self.verify) if compiled]
        of_plans = [text for plan in plans for text in plan.warnings]
        return list(dict.fromkeys([*of_plans, *parse_limits(self.limits).warnings]))

    @property
    def foreseen(self) -> list[str]:
        """What a dry run of the job's sequence would refuse."""
        return foreseen_problems(self.bench, self.sequence.plan, parse_limits(self.limits).limits)


def prepare(job: Job) -> Prepared:
    """Read a job's files. Raises `InputError` unless it can run with nobody there."""
    spec = job.spec
    with job.blame("bench"):
        bench = load_bench(job.folder / spec.bench)
    with job.blame("sequence"):
        name = spec.sequence if spec.sequence in shipped_names() else job.folder / spec.sequence
        sequence = _unattended(bench, compile_sequence(name, bench, spec.parameters))
    with job.blame("limits"):
        limits = read_text(job.folder / spec.limits) if spec.limits else None
        specification = parse_limits(limits)
    with job.blame("outright_pass"):
        if spec.outright_pass and not specification.limits:
            raise InputError("the job has no limits to pass. Name a limits file with at least one limit.")
    plan, verify = sequence.plan, None
    if spec.verify_first:
        with job.blame("verify_first"):
            if not plan.has("capture", purpose="calibrate"):
                raise InputError(
                    f"{plan.name} makes no calibration that verify could test. Use a sequence such as full."
                )
            verify = _unattended(bench, compile_sequence("verify", bench, spec.verify_parameters))
    with job.blame("max_temperature_change"):
        if spec.max_temperature_change_k and "thermometer" not in bench.instruments:
            raise InputError("the bench has no thermometer. Add one to the bench file, or remove this key.")
    if job.publish:
        with job.blame("publish"):
            if not (
                plan.only_verifies
                or plan.only_transfers
                or plan.has("capture", "read", "sweep", purpose="calibrate")
            ):
                raise InputError(f"{plan.name} makes no calibration to publish. Remove this key.")
            _check_replaceable(job.publish)
    with job.blame("calibration"):
        transfers = (
            _to_transfer(job, bench, plan, job.folder / spec.calibration) if spec.calibration else None
        )
    return Prepared(bench, sequence, verify, limits, transfers)


def _to_transfer(job: Job, bench: Bench, plan: Plan, path: Path) -> TextFile:
    if not plan.only_transfers:
        raise InputError(f"this key is for the sequence transfer, not for {plan.name}. Remove it.")
    if job.publish and job.publish.resolve() == path.resolve():
        raise InputError(
            "publishing would replace this file, and every transfer needs it. Publish to another file."
        )
    file = read_calibration_file(path)
    check_transferable(parse_calibration(file), (bench.spec.device.name, bench.spec.device.serial))
    return file


def _unattended(bench: Bench, sequence: CompiledSequence) -> CompiledSequence:
    if needs := operator_needs(bench, sequence.plan):
        raise InputError(
            f"{sequence.plan.name} needs an operator ({'; '.join(needs)}), so it cannot be scheduled. "
            "Use polbench run to start it."
        )
    return sequence


def _check_replaceable(path: Path) -> None:
    existing = next((place for place in (path, *path.parents) if os.path.exists(place)), path)  # noqa: PTH110
    if existing == path:
        if is_database(path) or not may_be_replaced(path):
            raise InputError(
                f"{path} is not a calibration file, so polbench will not replace it. "
                "Move it, or choose another path."
            )
        existing = path.resolve().parent
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"{existing} is not a folder that you can write to. Choose another path.")
