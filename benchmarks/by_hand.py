"""A first calibration on the low-cost bench: its prompts, and its uncertainty when the bench is unsteady."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from polbench.analysis import figure
from polbench.analysis.arrays import Array
from polbench.instruments import load_bench
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.instruments.sim.operator import Hands
from polbench.instruments.sim.templates import TEMPLATES
from polbench.procedures import Controls, assess, check_bench, run_sequence
from polbench.procedures.results.fixture_measurement import fixture_file
from polbench.store import Log

from .row import Row

_MOST_PROMPTS, _MOST_CABLES = 40, 16
_LEAST_COVERAGE = 0.9
"""Of a nominal 95 %. A bench's errors are common to its channels, so a few benches give a coarse figure."""
_BENCHES = {
    "steady": ((), 0.0, 2),
    "connectors of 0.2°": (("reconnection=0.2",), 0.0, 2),
    "drift": ((), 1.0, 2),
    "drift, 4 repeats": ((), 1.0, 4),
    "drift and connectors of 1°": (("reconnection=1",), 1.0, 2),
    "drift and connectors of 1°, 4 repeats": (("reconnection=1",), 1.0, 4),
}
"""Each one's faults, the days by which the receiver ages during a cable change, and step b's repeats."""
_STEADY_CABLES = 4
"""Ageing starts after this many cable changes, and so ends before the receiver's gain jumps on day 16."""


class _Operator(Hands):
    def __init__(self, simulated: SimulatedBench, days: float) -> None:
        super().__init__(simulated.world)
        self.days, self.prompts, self.cables = days, 0, 0

    def day(self, cables: float) -> float:
        return self.days * max(cables - _STEADY_CABLES, 0)

    def __call__(self, text: str) -> str:
        self.prompts += 1
        if "Connect" in text:
            self.cables += 1
            self.world.set_day(self.day(self.cables))
        return super().__call__(text)


def measure(quick: bool) -> list[Row]:
    seeds, rows, counts = range(201, 204 if quick else 213), [], []
    for name, (faults, days, repeats) in _BENCHES.items():
        results = [first_calibration(seed, faults, days, repeats) for seed in seeds]
        counts += [count for count, _ in results if repeats == 2]
        valid = [errors for _, errors in results if errors is not None]
        error, std = np.concatenate(valid, axis=1)
        coverage, size = (np.abs(error) < 2 * std).mean(axis=0), np.median(2 * std, axis=0)
        rows.append(
            Row(
                f"By hand, {name}: gain and phase balance within k = 2",
                f"{len(valid)} valid of {len(seeds)} benches",
                f"{100 * coverage[0]:.0f} % within {size[0]:.2f} dB; "
                f"{100 * coverage[1]:.0f} % within {size[1]:.1f}°",
                f"{100 * _LEAST_COVERAGE:.0f} %",
                bool(coverage.min() >= _LEAST_COVERAGE),
            )
        )
    prompts, cables = np.max(counts, axis=0)
    count = Row(
        "Prompts of `check`, `fixture-swap` and `step-b` by hand",
        f"{len(counts)} benches",
        f"at most {prompts}, with {cables} about cables",
        f"{_MOST_PROMPTS} and {_MOST_CABLES}",
        bool(prompts <= _MOST_PROMPTS and cables <= _MOST_CABLES),
    )
    return [count, *rows]


def first_calibration(
    seed: int, faults: tuple[str, ...], days: float, repeats: int
) -> tuple[tuple[int, int], Array | None]:
    """The counts of prompts, and the errors and standard uncertainties (2, F, 2) in dB and degrees.

    The bench is matched and says so, since the allowance for mismatch would hide everything else.
    """
    template = TEMPLATES["low-cost"]
    drivers = template["drivers"] | {"digitizer": "keysight-infiniivision"}  # it can take short records
    scenario = Scenario(
        seed,
        drivers=drivers,
        without=template["without"],
        characterised=False,
        matched=True,
        faults=faults,
        record_length=100_000,
    )
    with (
        tempfile.TemporaryDirectory() as name,
        SimulatedBench(scenario, name) as simulated,
        Log(Path(name, "polbench.db"), write=True) as log,
    ):
        path, operator = simulated.bench_path, _Operator(simulated, days)
        controls = Controls(operator=operator, joins_prompts=True)
        content = yaml.safe_load(path.read_text("utf-8"))
        del content["uncertainty"]["swap_gain"], content["uncertainty"]["swap_phase"]  # as in the template
        path.write_text(yaml.safe_dump(content, sort_keys=False), "utf-8")
        check_bench(load_bench(path), controls)
        fixture = assess(log, run_sequence("fixture-swap", load_bench(path), log, controls=controls)).fixture
        if fixture is None:
            return (operator.prompts, operator.cables), None
        Path(name, "fixture.csv").write_text(fixture_file(fixture), "utf-8")
        for route in content["routes"].values():
            limits = route["fixture"] if isinstance(route["fixture"], dict) else {}
            route["fixture"] = limits | {"measured": "fixture.csv"}
        path.write_text(yaml.safe_dump(content, sort_keys=False), "utf-8")
        first = operator.cables + 1
        result = assess(
            log,
            run_sequence("step-b", load_bench(path), log, parameters={"repeats": repeats}, controls=controls),
        )
        counts, calibration = (operator.prompts, operator.cables), result.calibration
        if calibration is None or result.verdict == "invalid":
            return counts, None
        simulated.world.set_day(operator.day((first + operator.cables) / 2))  # the middle of the run
        truth = np.array(simulated.truth(calibration.frequency_hz)["c"]) @ [1, 1j]
    ratio = calibration.c[:, 1, 1] / calibration.c[:, 0, 0] / (truth[:, 1, 1] / truth[:, 0, 0])
    error = np.column_stack([20 * np.log10(np.abs(ratio)), np.angle(ratio, deg=True)])
    std = np.column_stack([figure(calibration, f"{part}_balance").std for part in ("gain", "phase")])
    return counts, np.stack([error, std])[:, calibration.trusted]
