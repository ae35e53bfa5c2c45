"""`polbench solve` to `.npz` against reading and fitting alone: its cost, its growth and its memory."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polbench.formats import format_captures

from .row import Row
from support import synthetic

_MOST_OVERHEAD = 1.5
_MOST_MEMORY_MB = 1000
_MOST_BYTES = 2500
"""For each channel."""
_MOST_GROWTH = 1.25
"""Of the time for each channel. Large arrays no longer fit the processor's cache."""

# The clock starts after the imports, which would otherwise hide the cost of a small table.
_TIMED = """
import contextlib, io, os, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import polbench.cli.solve, polbench.cli.terminal.summary
from polbench.analysis import solve_fit
from polbench.cli import main
from polbench.formats import parse_captures, read_text
start_s = time.process_time()
with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
    {work}
print(time.process_time() - start_s)
"""
_READ_AND_FIT = "solve_fit(parse_captures(read_text('table.csv')))"
_SOLVE = "main(['solve', 'table.csv', '--out', 'calibration.npz'])"
# A child's peak memory starts from its parent's, so a small process in between launches and measures it.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit_bytes / 1e6)
"""


@dataclass(frozen=True)
class _Cost:
    channels: int
    baseline_s: float
    solve_s: float
    memory_mb: float
    channel_bytes: float


def measure(quick: bool) -> list[Row]:
    """Times are the processor's. Memory is not measured on Windows."""
    few, many = _cost(4096, best_of=3), _cost(16_384 if quick else 65_536, best_of=1 if quick else 2)
    jittery = [_row(_cost(4096, best_of=3, repeats=4), ", four repeats that scatter")]
    if not quick:
        jittery.append(_row(_cost(65_536, best_of=1, repeats=3), ", three repeats that scatter"))
    more, longer = many.channels / few.channels, many.solve_s / few.solve_s
    growth = Row(
        f"the time for {more:.0f} times the channels",
        f"reading and fitting: {many.baseline_s / few.baseline_s:.1f}×",
        f"{longer:.1f}×",
        f"in proportion, within {100 * (_MOST_GROWTH - 1):.0f} %",
        longer <= _MOST_GROWTH * more,
    )
    return [_row(few), _row(many), growth, *jittery]


def _row(cost: _Cost, remark: str = "") -> Row:
    overhead = cost.solve_s / cost.baseline_s
    return Row(
        f"solve to .npz, {cost.channels:,} channels{remark}",
        f"reading and fitting: {cost.baseline_s:.2f} s",
        f"{cost.solve_s:.2f} s: {overhead:.2f}×, {cost.memory_mb:.0f} MB of memory, "
        f"{cost.channel_bytes / 1e3:.2f} kB a channel",
        f"{_MOST_OVERHEAD}× or less, under {_MOST_MEMORY_MB} MB and {_MOST_BYTES / 1e3} kB",
        overhead <= _MOST_OVERHEAD and cost.memory_mb < _MOST_MEMORY_MB and cost.channel_bytes < _MOST_BYTES,
    )


def _cost(channels: int, best_of: int, repeats: int = 1) -> _Cost:
    rng, jitter = np.random.default_rng(0), 0.01 if repeats > 1 else 0.0
    table = synthetic.table(synthetic.receiver(), channels=channels, repeats=repeats, jitter=jitter, rng=rng)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "table.csv").write_text(format_captures(table), "utf-8")
        tries = [(_run(_READ_AND_FIT, folder), _run(_SOLVE, folder)) for _ in range(best_of)]
        (baseline_s, _), (solve_s, memory_mb) = map(min, zip(*tries, strict=True))
        size_bytes = (folder / "calibration.npz").stat().st_size
    return _Cost(channels, baseline_s, solve_s, memory_mb, size_bytes / channels)


def _run(work: str, folder: Path) -> tuple[float, float]:
    """Seconds and peak megabytes, in a process of its own."""
    launcher = [] if sys.platform == "win32" else [sys.executable, "-c", _LAUNCHER]
    command = [*launcher, sys.executable, "-c", _TIMED.format(work=work)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=folder).stdout.split()
    return float(printed[0]), float(printed[1] if launcher else "nan")
