"""Limits and the history, from the command line on a simulated bench."""

import re

import numpy as np

from polbench.instruments.sim.linear_faults import LinearFaults
from polbench.reports import history
from polbench.store import Log

from support.benches import QUICK, polbench, small_bench


def run(simulated, folder, limit):
    (limits := folder / "limits.yaml").write_text(f"limits: [{limit}]")
    settings = [part for key, value in QUICK.items() for part in ("--set", f"{key}={value}")]
    options = ("--bench", simulated.bench_path, "--db", folder / "lab.db", "--limits", limits)
    return polbench("run", "step-b", *options, *settings)


def series_of(folder):
    with Log(folder / "lab.db") as log:
        return history(log).series


def test_a_renamed_bench_keeps_its_baseline_and_its_history(tmp_path):
    limit = "{quantity: phase_balance, change: yes, within: 5 deg}"
    with small_bench(tmp_path) as simulated:
        assert run(simulated, tmp_path, limit).status == 0
        text = simulated.bench_path.read_text()
        simulated.bench_path.write_text(re.sub(r"(?m)^name:.*", "name: Renamed", text))
        simulated.world.jump(0, 40)
        assert run(simulated, tmp_path, limit).status == 1
    (series,) = series_of(tmp_path)
    assert [entry.run.subject.bench == "Renamed" for entry in series.entries] == [False, True]


def test_a_voltmeter_at_another_frequency_is_not_drift(tmp_path):
    with small_bench(tmp_path) as simulated:
        for frequency in ("130 MHz", "140 MHz", "130 MHz"):
            options = ("--bench", simulated.bench_path, "--db", tmp_path / "lab.db")
            assert polbench("vvm", *options, "--frequency", frequency).status == 0
    first, second = series_of(tmp_path)
    assert (len(first.entries), len(second.entries)) == (2, 1)
    assert "140 MHz" in second.split


def test_a_receiver_that_is_dead_at_the_top_of_its_band_fails(tmp_path, monkeypatch):
    def amplifiers(_, frequency_hz):
        return np.where(frequency_hz > 143e6, 1e-3, 1.0)[:, None] * np.ones(2, complex)

    monkeypatch.setattr(LinearFaults, "amplifiers", amplifiers)
    with small_bench(tmp_path) as simulated:
        assert run(simulated, tmp_path, "{quantity: gain, min: 60 dB}").status == 1


def test_filter_edges_count_only_inside_the_band_of_a_limit(tmp_path):
    with small_bench(tmp_path, faults=("filter-edges",)) as simulated:
        assert run(simulated, tmp_path, "{quantity: gain, min: 70 dB, band: [131 MHz, 141 MHz]}").status == 0
        assert run(simulated, tmp_path, "{quantity: gain, min: 70 dB}").status == 1
