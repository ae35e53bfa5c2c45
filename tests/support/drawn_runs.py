"""Runs of any length in an instant: J' is drawn around the simulator's true value, with no samples."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from polbench.instruments import load_bench
from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures import LoggedRun, compile_sequence
from polbench.procedures.results.fixture_measurement import fixture_file
from polbench.store import Capture, Run, StoredFile, Subject

from . import synthetic
from .lab import edit

_DAY = datetime(2026, 1, 1, tzinfo=UTC)


def drawn_bench(folder, **scenario):
    """A bench for `drawn_run`. It has no voltmeter, and an attenuator that is simple to set."""
    defaults = {"drivers": {"attenuator": "minicircuits-rcdat"}, "without": ("voltmeter", "generator")}
    return SimulatedBench(Scenario(**defaults | scenario), folder)


def files_of(bench):
    """A bench's files as a run keeps them."""
    data = [StoredFile("data", name, file.text) for name, file in bench.data_files.items()]
    return [StoredFile("bench", bench.file.name, bench.file.text), *data]


def described_by(logged, bench):
    """The same captures, as a lab with other files would have logged them."""
    kept = [file for file in logged.files if file.role not in ("bench", "data")]
    return replace(logged, files=[*kept, *files_of(bench)])


def drawn_run(simulated, sequence, n, rng=None, parameters=None):
    """A sequence's noise captures, with n samples to a record and channel. With no `rng` they are exact."""
    bench, world = load_bench(simulated.bench_path), simulated.world
    plan = compile_sequence(sequence, bench, {"repeats": "1", "records": "1", **(parameters or {})}).plan
    frequency_hz = np.linspace(*bench.spec.device.band_hz, 21)
    captures = []
    for index, step in enumerate(plan.steps):
        if step.kind != "capture":
            continue
        for name in (step.setting.route, "noise", "swapped" if step.setting.swapped else "straight"):
            world.connect(name)
        world.set_attenuator({"solid-state": step.setting.attenuation_db})
        world.power_noise_source(28.0 if step.setting.on else 0.0)
        j, samples = world.coherency(frequency_hz), float(n * step.records)
        world.power_noise_source(0.0)
        measured = j if rng is None else synthetic.average(j, samples, rng)
        counts = np.full(len(frequency_hz), samples)
        captures.append(
            Capture(index, step.text, _DAY, frequency_hz, measured, counts, {}, world.temperature_k())
        )
    run = Run(1, "", plan.name, "complete", _DAY, _DAY, "", Subject(), None, 1, None, None, "", 0, 0, None)
    files = [*files_of(bench), StoredFile("plan", plan.name, plan.to_json())]
    return LoggedRun(run, "", files, captures, [], True)


def adopt(path, fixture):
    """Name a measured fixture on every route of a bench file."""
    path.with_name("fixture.csv").write_text(fixture_file(fixture), "utf-8")
    edit(path, {f"routes/{name}/fixture": {"measured": "fixture.csv"} for name in load_bench(path).routes})
