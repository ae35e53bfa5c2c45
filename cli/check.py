"""`polbench check`."""

from pathlib import Path

import click

from .app import BENCH_FAULT
from .common import bench_option, trace_option


@click.command()
@bench_option
@trace_option
def check(bench_path: Path, trace: Path | None) -> int:
    """Connect to every instrument, test each route, and report any fault.

    Only the addresses in the bench file are contacted. The exit status is 3 if there is a fault.
    """
    from ..instruments import load_bench
    from ..procedures import check_bench
    from .terminal.console import bench_controls
    from .terminal.text import aligned

    bench = load_bench(bench_path)
    with bench_controls(trace) as controls:
        findings = check_bench(bench, controls)
    faults = sum(finding.level == "fault" for finding in findings)
    click.echo(
        "\n".join(
            aligned((f.level.upper() if f.level != "ok" else "ok", f.subject, f.message) for f in findings)
        )
    )
    if not faults:
        click.echo("The bench is ready.")
        return 0
    click.echo("1 fault found." if faults == 1 else f"{faults} faults found.")
    return BENCH_FAULT
