"""`polbench demo --days`: the scheduler and a drifting receiver, on a clock that skips the waiting."""

from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import click

from ..formats import parse_calibration, read_text, write_atomic
from ..instruments.sim import Scenario, SimulatedBench
from ..procedures import Controls
from ..procedures.schedule.schedule_file import load_schedule
from ..procedures.schedule.scheduler import Turn
from ..procedures.schedule.service import run_schedule
from ..reports import run_report
from ..store import Log
from .schedule import index_page

_JOB = "daily demo"
_SCHEDULE = f"""\
database: ../polbench.db
jobs:
  - name: {_JOB}
    every: 1 d
    bench: bench.yaml
    sequence: steps-ab
    parameters: {{repeats: 2, records: 2}}
    verify_first: yes
    verify_parameters: {{records: 2}}
    publish: ../calibration.json
"""


def run_days(folder: Path, days: int, scenario: Scenario, controls: Controls | None = None) -> int:
    """Verify daily and recalibrate when necessary, printing a line a day. Returns the worst day's status.

    `folder` gets the database, the reports and index.html, and the newest calibration that passed with its
    report.html and the truth.json of its day. In a folder used before, the days go on from the last.
    """
    controls, published, statuses = controls or Controls(), folder / "calibration.json", [0]
    with (
        SimulatedBench(scenario, folder / "bench") as simulated,
        Log(folder / "polbench.db", write=True) as log,
    ):
        write_atomic(folder / "bench" / "schedule.yaml", _SCHEDULE)
        jobs = load_schedule(folder / "bench" / "schedule.yaml")
        before = [run.started_at for run in log.runs() if run.job == _JOB]
        origin, first = (before[0], (before[-1] - before[0]).days + 1) if before else (controls.now(), 0)
        day, recalibrations = first, 0

        def show(turn: Turn) -> None:
            nonlocal recalibrations
            click.echo(f"Day {day:2}  {simulated.world.temperature_k():.1f} K  {turn.message}")
            statuses.append(turn.status)
            run_id = log.runs(last=1)[0].id if turn.outcome == "passed" else None
            if run_id and (result := log.result(run_id)) and result.kind == "fit" and result.report:
                recalibrations += 1
                write_atomic(folder / "report.html", (folder / result.report).read_bytes())
                simulated.write_truth(
                    folder / "truth.json", parse_calibration(read_text(published)).frequency_hz
                )

        clocked = replace(controls, now=lambda: origin + timedelta(days=day))
        for day in range(first, first + days):
            simulated.world.set_day(day)
            # Only the last day's index page would be seen.
            index = partial(index_page, now=clocked.now()) if day == first + days - 1 else None
            run_schedule(jobs, log, once=True, controls=clocked, report=run_report, index=index, echo=show)
    click.echo(f"Calibrated on {recalibrations} of {days} simulated days. History: {folder / 'index.html'}")
    return max(statuses)
