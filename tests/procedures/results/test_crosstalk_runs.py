"""Whole runs on a simulated bench whose digitizer has crosstalk."""

import numpy as np

from polbench.cli.terminal.summary import assessment_lines
from polbench.reports import run_report

from support.benches import QUICK
from support.lab import open_lab

FULL = {**QUICK, "points": "2"}
BOTH_ONLY = """
steps:
  - include: {sequence: full, with: {repeats: 2, records: 1, points: 2}}
  - {route: both, receiver: bypassed, source: tone, attenuator: auto, power: auto}
  - sweep:
      name: frequency
      over: band
      points: 2
      steps:
        - {frequency: $frequency, capture: {state: bypass, purpose: digitizer}}
  - {source: off, capture: {state: bypass off, purpose: digitizer}}
"""


def test_strong_crosstalk_is_measured_removed_and_reported(tmp_path):
    with open_lab(tmp_path, faults=("crosstalk=22",)) as lab:
        outcome = lab.run("full-bypass", FULL)
        result, page = outcome.assessment, run_report(lab.log, outcome.run.id, outcome.assessment)
    assert result.verdict == "valid", result.problems
    assert result.digitizer.extent == "diagonal"
    size = np.abs(result.digitizer_matrix.c)
    np.testing.assert_allclose(
        20 * np.log10(size[:, [0, 1], [1, 0]] / size[:, [0, 1], [0, 1]]), -22, atol=0.3
    )
    for text in ("\n".join(assessment_lines(result)), page):
        assert "measured crosstalk is removed" in text
        assert "dB into channel 2" in text


def test_a_bypass_on_one_route_takes_the_allowance_from_the_bench_file(tmp_path):
    (sequence := tmp_path / "both-only.yaml").write_text(BOTH_ONLY)
    with open_lab(tmp_path, faults=("crosstalk=22",)) as lab:
        lab.edit({"uncertainty/digitizer_crosstalk": "-22 dB"})
        result = lab.run(str(sequence), {}).assessment
    assert result.verdict == "valid", result.problems
    assert (result.digitizer.method, result.digitizer_matrix, len(result.comparisons)) == ("diode", None, 3)
    assert "allows for −22 dB of crosstalk" in "\n".join(assessment_lines(result))
