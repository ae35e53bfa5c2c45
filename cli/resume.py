"""`polbench resume`."""

from pathlib import Path

import click

from .common import FILE, database_option, trace_option
from .terminal.unsafe import safety_first


@click.command()
@click.argument("run_id", metavar="[RUN]", type=int, required=False)
@database_option
@click.option("--bench", "bench_path", type=FILE, help="Take the instruments' addresses from this file.")
@trace_option
@safety_first
def resume(run_id: int | None, db: Path, bench_path: Path | None, trace: Path | None) -> int:
    """Make the bench safe and finish RUN. The default is the last run that was interrupted or failed.

    The plan and the bench's files come from the database. If the receiver has changed since the run
    stopped, the earlier steps are repeated.
    """
    from ..instruments import load_bench
    from ..procedures import conclude, resume_run
    from ..procedures.acquisition.running import safe_if_refused
    from ..reports import run_report
    from ..store import Log
    from .terminal.console import bench_controls
    from .terminal.summary import show_outcome

    # To read first: a mistyped path must not become an empty database.
    with Log(db) as reader, bench_controls(trace) as controls:
        with safe_if_refused(reader, run_id, None, controls):
            bench = load_bench(bench_path) if bench_path else None
        with safe_if_refused(reader, run_id, bench, controls):
            log = Log(db, write=True)
        with log:
            run_id = resume_run(log, run_id, bench=bench, controls=controls)
            return show_outcome(conclude(log, run_id, run_report))
