"""A whole run against the time that its instruments take."""

import multiprocessing
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path
from unittest.mock import patch

from polbench.instruments import load_bench
from polbench.instruments.drivers.base import Driver
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import run_sequence
from polbench.procedures.acquisition.open_bench import OpenBench
from polbench.procedures.planning.duration import settling_time_s
from polbench.store import Log

from .row import Row, seconds

_MOST_OVERHEAD = 0.05
"""The target: the instruments set the pace of a run, and the software adds no more than this share."""


def measure(quick: bool) -> list[Row]:
    waits_s: list[list[float]] = []  # for each wait, the settling times that it covers
    source_settles, bench_settles = Driver.settle, OpenBench._settle

    def settle_source(driver: Driver) -> None:
        waits_s.append([driver.config.settle_s])
        source_settles(driver)

    def settle_bench(open_bench: OpenBench, names: list[str]) -> None:
        waits_s.append([settling_time_s(open_bench.bench, name) for name in names])
        bench_settles(open_bench, names)

    parameters = {"repeats": "2", "records": "1"} if quick else {}
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with (
        tempfile.TemporaryDirectory() as name,
        Log(Path(name, "polbench.db"), write=True) as log,
        patch.object(Driver, "settle", settle_source),
        patch.object(OpenBench, "_settle", settle_bench),
    ):
        # Real instruments do not wait for our interpreter's lock, so these get a process of their own.
        server = context.Process(target=_serve, args=(name, theirs), daemon=True)
        server.start()
        theirs.close()
        bench = load_bench(ours.recv())
        run_s = seconds(lambda: run_sequence("full", bench, log, parameters=parameters))
        ours.send("stop")
        busy_s = ours.recv()
        server.join()
    settling_s, waited_s = sum(map(sum, waits_s)), sum(map(max, waits_s))
    delays_s = busy_s + settling_s
    return [
        Row(
            "`full` with realistic instrument delays, simulated",
            f"those delays: {busy_s:.1f} s of work and {settling_s:.1f} s of settling",
            f"{run_s:.1f} s: {100 * (run_s / delays_s - 1):+.1f} %. Settling together saved "
            f"{settling_s - waited_s:.1f} s, and all else cost {run_s - busy_s - waited_s:.1f} s",
            f"within {100 * _MOST_OVERHEAD:g} %",
            run_s <= (1 + _MOST_OVERHEAD) * delays_s,
        )
    ]


def _serve(folder: str, parent: Connection) -> None:
    """Send the bench file's path, serve until told to stop, then send the sum of the delays."""
    with SimulatedBench(Scenario(realistic_delays=True), folder) as simulated:
        parent.send(simulated.bench_path)
        parent.recv()
        parent.send(sum(server.delay_s for server in set(simulated.servers.values())))
