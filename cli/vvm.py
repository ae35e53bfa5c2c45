"""`polbench vvm`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from .common import FILE, FREQUENCY, SPAN, bench_option, database_option, trace_option, warn
from .terminal.unsafe import safety_first


@click.command()
@bench_option
@click.option(
    "--frequency", "frequencies_hz", type=FREQUENCY, multiple=True, help="Can be given several times."
)
@click.option(
    "--sweep",
    "sweep_hz",
    type=SPAN,
    help="A span to sweep.  [default: the band; with --watch, its centre]",
)
@click.option("--points", type=click.IntRange(1, 10_000), default=11, help="Of a sweep.")
@click.option(
    "--repeats", type=click.IntRange(1, 1000), default=2, help="Of each reading; two or more show its noise."
)
@click.option(
    "--watch", is_flag=True, help="Measure over and over until Ctrl-C, while you adjust the receiver."
)
@click.option("--json", "as_json", is_flag=True, help="Print a calibration file.")
@click.option(
    "--through",
    "through_path",
    type=FILE,
    help="In place of c, measure a network analyser with its cables joined, and write this .s2p file.",
)
@database_option
@trace_option
@safety_first
def vvm(
    bench_path: Path,
    frequencies_hz: tuple[float, ...],
    sweep_hz: tuple[float, float] | None,
    points: int,
    repeats: int,
    watch: bool,
    as_json: bool,
    through_path: Path | None,
    db: Path,
    trace: Path | None,
) -> int:
    """Read c directly with the vector voltmeter, print it in dB and degrees, and log it as a run."""
    import numpy as np

    from ..formats import format_calibration
    from ..instruments import load_bench
    from ..procedures import conclude, measure_directly
    from ..procedures.acquisition.running import require_operator
    from ..procedures.acquisition.voltmeter_run import direct_sequence
    from ..procedures.planning.bench_warnings import bench_warnings
    from ..procedures.planning.routing import operator_needs
    from ..store import Log
    from .terminal.console import bench_controls
    from .terminal.summary import exit_status, matrix_lines

    bench = load_bench(bench_path)
    if through_path:
        if watch or as_json:
            raise click.UsageError("--through measures no c, so it takes neither --watch nor --json.")
        every_hz = (*frequencies_hz, *(sweep_hz or ()))
        return _through(bench, through_path, (min(every_hz), max(every_hz)) if every_hz else None, trace)
    if watch and not (sweep_hz or frequencies_hz):
        frequencies_hz = (sum(bench.spec.device.band_hz) / 2,)  # a sweep would not fit the screen
    if sweep_hz or not frequencies_hz:
        frequencies_hz += tuple(np.linspace(*(sweep_hz or bench.spec.device.band_hz), points))
    plan = direct_sequence(bench, frequencies_hz, repeats).plan
    with bench_controls(trace, progress=not watch) as controls:
        require_operator(bench, plan, controls)
        # A live display would write over an operator's prompts.
        live = _live_display(as_json, in_place=not operator_needs(bench, plan)) if watch else nullcontext()
        with Log(db, write=True) as log, live as display:
            run_id = measure_directly(
                bench, log, frequencies_hz, repeats=repeats, watch=display, controls=controls
            )
            outcome = conclude(log, run_id)
    assessment = outcome.assessment
    if calibration := assessment.calibration:
        click.echo(
            format_calibration(calibration)
            if as_json
            else "\n".join([*matrix_lines(calibration), *calibration.notes])
        )
    said = bench_warnings(bench, plan, outcome.run.started_at.date())
    for text in assessment.warnings:
        if text not in said:
            warn(text)
    click.echo("\n".join([*assessment.problems, f"Logged as run {run_id} in {db}."]), err=True)
    return exit_status(assessment.verdict)


def _through(bench: Any, path: Path, span_hz: tuple[float, float] | None, trace: Path | None) -> int:
    import numpy as np

    from ..formats import format_quantity
    from ..procedures import measure_through
    from .terminal.console import bench_controls

    with bench_controls(trace, progress=False) as controls:
        frequency_hz, s21 = measure_through(bench, path, span_hz, controls)
    gain_db, ends = 20 * np.log10(np.abs(s21)), [format_quantity(hz, "Hz") for hz in frequency_hz[[0, -1]]]
    reads = f"{gain_db.min():.2f} to {gain_db.max():.2f} dB"
    click.echo(f"From {ends[0]} to {ends[1]}, the through reads {reads}. Wrote {path}.")
    folder = Path(bench.file.name).resolve().parent
    name = path.resolve().relative_to(folder) if path.resolve().is_relative_to(folder) else path.resolve()
    if bench.analyser.through != name.as_posix():
        click.echo(f"To use it, add this under voltmeter in {bench.file.name}:  through: {name.as_posix()}")
    return 0


@contextmanager
def _live_display(to_stderr: bool, *, in_place: bool) -> Iterator[Callable[[Any], bool]]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from .terminal.trimming import TrimScreen

    screen = TrimScreen()
    at_terminal = in_place and (sys.stderr if to_stderr else sys.stdout).isatty()
    with Live(console=Console(stderr=to_stderr), transient=True) if at_terminal else nullcontext() as live:

        def show(calibration: Any) -> bool:
            text = "\n".join(screen.lines(calibration))
            if live:
                live.update(
                    Text(f"{text}\nPress Ctrl-C to stop after the current measurement."), refresh=True
                )
            else:
                click.echo(text, err=to_stderr)
            return True

        yield show
