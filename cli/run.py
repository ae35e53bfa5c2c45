"""`polbench run`."""

from datetime import UTC, datetime
from pathlib import Path

import click

from .common import FILE, bench_option, database_option, trace_option, warn
from .terminal.unsafe import safety_first


@click.command()
@click.argument("sequence")
@bench_option
@database_option
@click.option(
    "--dry-run", is_flag=True, help="Check the plan and print it with its duration. Nothing is contacted."
)
@click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Change one of the sequence's parameters."
)
@click.option("--limits", type=FILE, help="A limits file to judge the result by.")
@click.option(
    "--calibration",
    type=FILE,
    help="For verify and transfer: the file to test or update.  [default: the last run that passed]",
)
@trace_option
@safety_first
def run(
    sequence: str,
    bench_path: Path,
    db: Path,
    dry_run: bool,
    settings: tuple[str, ...],
    limits: Path | None,
    calibration: Path | None,
    trace: Path | None,
) -> int:
    """Carry out SEQUENCE, log it, and write its calibration and report beside the database.

    SEQUENCE is a file, or one of: full, steps-ab, step-a, step-b, step-b-tone, step-c, verify, to-target,
    fixture-swap, fixture-vvm, digitizer, full-bypass, rotating-source, vvm, diode, transfer.
    """
    from ..formats import InputError, read_calibration_file, read_text
    from ..instruments import load_bench
    from ..procedures import compile_sequence, conclude, run_sequence
    from ..procedures.acquisition.ranging import ranging_steps
    from ..procedures.acquisition.running import require_operator
    from ..procedures.planning.bench_warnings import bench_warnings
    from ..procedures.planning.duration import step_durations_s
    from ..procedures.planning.foresight import foreseen_problems
    from ..procedures.planning.prompts import planned_tasks
    from ..procedures.planning.routing import operator_needs
    from ..procedures.results.limits_file import parse_limits
    from ..reports import run_report
    from ..store import Log
    from .terminal.console import bench_controls, clock
    from .terminal.summary import show_outcome
    from .terminal.text import aligned

    if malformed := [text for text in settings if "=" not in text]:
        raise click.BadParameter(
            f"write {malformed[0]!r} as NAME=VALUE, such as repeats=8.", param_hint="--set"
        )
    bench = load_bench(bench_path)
    compiled = compile_sequence(sequence, bench, dict(text.split("=", 1) for text in settings))
    plan = compiled.plan
    limits_file = read_text(limits) if limits else None
    specification = parse_limits(limits_file)
    problems = foreseen_problems(bench, plan, specification.limits)
    # A run goes ahead, since its captures may be meant for another method of `solve`.
    for warning in (*specification.warnings, *(() if dry_run else problems)):
        warn(warning)
    if dry_run and problems:
        raise InputError("\n".join(problems))
    if dry_run:
        for warning in bench_warnings(bench, plan, datetime.now(UTC).date()):
            warn(warning)
        durations_s = step_durations_s(bench, plan)
        click.echo("\n".join(aligned(enumerate(plan.steps, 1))))
        needs, tasks = operator_needs(bench, plan), []
        if needs:
            steps = ranging_steps(bench, plan, datetime.now(UTC)) + plan.steps
            tasks = [task for step in planned_tasks(bench, steps, joined=True) for task in step]
        operator_s = sum(task.duration_s for task in tasks)
        total_s, bound = sum(durations_s) + operator_s, "at most" if plan.has("until") else "about"
        click.echo(f"{len(plan.steps)} steps, duration {bound} {clock(total_s)} ({total_s:.0f} s).")
        if needs:
            cables = sum(task.moves_cables for task in tasks)
            click.echo(f"It needs an operator: {'; '.join(needs)}.")
            click.echo(
                f"Prompts: {len(tasks)}, with {cables} about cables. The duration includes "
                f"{clock(operator_s)} for them."
            )
        return 0
    verifies = read_calibration_file(calibration) if calibration else None
    with bench_controls(trace) as controls:
        require_operator(bench, plan, controls)
        with Log(db, write=True) as log:
            run_id = run_sequence(
                compiled, bench, log, limits=limits_file, verifies=verifies, controls=controls
            )
            return show_outcome(conclude(log, run_id, run_report))
