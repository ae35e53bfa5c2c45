"""Ten years of daily runs against one."""

import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from polbench.instruments import load_bench
from polbench.procedures import conclude, run_sequence
from polbench.store import Log
from polbench.store.recorder import record_run, save_result

from .row import Row, seconds
from support.benches import QUICK, polbench, small_bench

_IN_PROPORTION, _UNCHANGED = 11, 1.25
"""The most that ten times the runs may multiply a time by, with room for the noise of timing."""


def measure(quick: bool) -> list[Row]:
    few, many = (36, 360) if quick else (365, 3650)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        db = folder / "polbench.db"
        with small_bench(folder) as simulated, Log(db, write=True) as log:
            conclude(log, run_sequence("steps-ab", load_bench(simulated.bench_path), log, parameters=QUICK))
        commands = {"runs": ("runs", "--db", db), "solve": ("solve", db), "history": ("history", "--db", db)}
        times_s = []
        for count in (few, many):
            _copy_first_run(db, count)
            times_s.append({key: seconds(lambda c=c: _succeed(c), best_of=5) for key, c in commands.items()})
    return [
        Row(
            f"`{key}` on {many:,} runs, without start-up",
            f"{few} runs: {1e3 * times_s[0][key]:.0f} ms",
            f"{1e3 * times_s[1][key]:.0f} ms: {times_s[1][key] / times_s[0][key]:.1f}×",
            "in proportion" if key == "history" else "unchanged",
            times_s[1][key] / times_s[0][key] < (_IN_PROPORTION if key == "history" else _UNCHANGED),
        )
        for key in commands
    ]


def _succeed(command: tuple[object, ...]) -> None:
    if (ended := polbench(*command)).status:
        raise RuntimeError(ended.err)


def _copy_first_run(db: Path, count: int) -> None:
    with Log(db, write=True) as log:
        run, files, captures, result = log.run(1), log.files(1), log.captures(1), log.result(1)
        assert result is not None
        for day in range(log.runs(1)[0].id, count):
            at = run.started_at + timedelta(days=day)
            header = {
                "sequence": run.sequence,
                "subject": run.subject,
                "software": run.software,
                "started_at": at,
            }
            with record_run(log, files=files, **header) as recorder:
                recorder.add_instruments(log.instruments(1))
                recorder.add_captures(captures)
                recorder.mark("complete", at)
            save_result(log, replace(result, run_id=recorder.run_id))
