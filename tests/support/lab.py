"""A simulated bench with its log and its operator, and the example benches with an ENR table."""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import yaml

from polbench.instruments import load_bench
from polbench.instruments.sim import SimulatedBench
from polbench.procedures import check_bench, conclude, run_sequence
from polbench.sequences import FOLDER
from polbench.store import Log

from support.benches import QUICK, small_bench
from support.operator import Hands

BY_HAND = {
    "drivers": {"noise_source": "manual", "switches": "manual"},
    "without": ("attenuator", "generator", "voltmeter", "thermometer"),
}
VOLTMETER_ONLY = {"without": ("noise_source", "attenuator", "digitizer", "thermometer")}
ALL_MANUAL = {
    "drivers": dict.fromkeys(
        ("noise_source", "attenuator", "switches", "generator", "voltmeter", "thermometer"), "manual"
    )
}
READER, WRITER = getattr(yaml, "CBaseLoader", yaml.BaseLoader), getattr(yaml, "CSafeDumper", yaml.SafeDumper)
ENR_ROWS = "10 MHz, 15.2, 0.2\n1 GHz, 15.2, 0.2\n"


def edit(path, changes):
    """Set keys of a YAML file, written as a/b/c. None removes one."""
    content = yaml.load(path.read_text("utf-8"), READER)
    for keys, value in changes.items():
        *parents, last = keys.split("/")
        block = content
        for key in parents:
            block = block.setdefault(key, {})
        if value is None:
            del block[last]
        else:
            block[last] = value
    path.write_text(yaml.dump(content, Dumper=WRITER, sort_keys=False), "utf-8")


def example(folder, template="full-rack", changes=None):
    """The path of a shipped bench, whose addresses are placeholders: compile against it, never run."""
    path = folder / "bench.yaml"
    path.write_text((FOLDER / "benches" / f"{template}.yaml").read_text("utf-8"), "utf-8")
    (folder / "noise-source.enr").write_text("[Filetype ENR]\n" + ENR_ROWS)
    if changes:
        edit(path, changes)
    return path


@dataclass
class AttendedBench:
    """A simulated bench with its log, and an operator who does what the prompts ask."""

    simulated: SimulatedBench
    log: Log
    hands: Hands

    @property
    def world(self):
        return self.simulated.world

    @property
    def path(self):
        return self.simulated.bench_path

    def edit(self, changes):
        if changes:
            edit(self.path, changes)

    def run(self, sequence, parameters=QUICK, **keys):
        bench, controls = load_bench(self.path), self.hands.controls()
        return conclude(
            self.log,
            run_sequence(sequence, bench, self.log, parameters=parameters, controls=controls, **keys),
        )

    def check(self):
        """The findings that are not ok."""
        findings = check_bench(load_bench(self.path), self.hands.controls())
        assert self.world.sources_on() == []
        assert self.world.hot_switchings == 0
        return [finding for finding in findings if finding.level != "ok"]

    def pulls(self, calibration):
        """The error of each part of c over its stated uncertainty."""
        truth = np.array(self.simulated.truth(calibration.frequency_hz)["c"]) @ [1, 1j]
        error, std = (
            values.reshape(-1, 4).view(float) for values in (calibration.c - truth, calibration.c_std)
        )
        return np.abs(np.delete(error, 1, axis=1) / np.delete(std, 1, axis=1))


@contextmanager
def open_lab(folder, **scenario):
    """The default scope samples in its third Nyquist zone, where the band fills much of the spectrum."""
    defaults = {"record_length": 80_000} if "digitizer" not in scenario.get("drivers", {}) else {}
    with (
        small_bench(folder, **defaults | scenario) as simulated,
        Log(folder / "polbench.db", write=True) as log,
    ):
        lab = AttendedBench(simulated, log, Hands(simulated))
        plain = not {"centre_hz", "conversion"} & set(scenario)
        if plain and simulated.scenario.driver("digitizer") == "keysight-infiniivision":
            lab.edit({"instruments/digitizer/sample_rate": "100 MHz", "instruments/digitizer/fft_size": 80})
        yield lab
