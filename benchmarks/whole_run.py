"""A whole run against the time that its instruments take."""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from polbench.instruments import load_bench
from polbench.instruments.drivers.base import Driver
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import run_sequence
from polbench.store import Log

from .row import Row, seconds


def measure(quick: bool) -> list[Row]:
    settling_s: list[float] = []

    def settle(driver: Driver) -> None:
        settling_s.append(driver.config.settle_s)
        time.sleep(driver.config.settle_s)

    with (
        tempfile.TemporaryDirectory() as name,
        SimulatedBench(Scenario(realistic_delays=True), name) as simulated,
        Log(Path(name, "polbench.db"), write=True) as log,
        patch.object(Driver, "settle", settle),
    ):
        bench, parameters = (
            load_bench(simulated.bench_path),
            {"repeats": "2", "records": "1"} if quick else {},
        )
        run_s = seconds(lambda: run_sequence("full", bench, log, parameters=parameters))
        busy_s = sum(server.delay_s for server in set(simulated.servers.values()))
    delays_s = busy_s + sum(settling_s)
    return [
        Row(
            "`full` with realistic instrument delays, simulated",
            f"those delays: {busy_s:.1f} s of work and {sum(settling_s):.1f} s of settling",
            f"{run_s:.1f} s: {100 * (run_s / delays_s - 1):+.1f} %",
            "within 5 %",
            run_s <= 1.05 * delays_s,
        )
    ]
