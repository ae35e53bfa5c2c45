"""The smooth model from the command line and the bench file, on a simulated bench."""

from dataclasses import replace

import numpy as np

from polbench.formats import read_calibration
from polbench.procedures import assess
from polbench.procedures.planning.target_reach import median_uncertainty
from polbench.reports import run_report

from support.benches import relative_errors
from support.troubled_bench import FOUR_STATES, TroubledBench
from support.user_files import refusal, solved, succeeds


def test_a_bench_that_smooths_stops_sooner_and_reports_its_single_channels(tmp_path):
    with TroubledBench(tmp_path) as lab:
        lab.edit("retries:", "smooth: true\nretries:")
        body = f"[{{include: {{sequence: '{FOUR_STATES}', with: {{repeats: 1, records: 1}}}}}}]"
        lab.run(
            lab.sequence(
                f"{{repeat: {{until: {{uncertainty: 2.5 %, within: 1 h}}, times: 9, steps: {body}}}}}"
            )
        )
        assessment = assess(lab.log, 1)
        model = assessment.calibration
        assert assessment.verdict == "valid" and lab.events("target")
        lab.assert_near_truth(model)

        def error(calibration):
            return np.sqrt(np.mean(relative_errors(lab.simulated, calibration) ** 2))

        assert error(model) < 0.8 * error(model.unsmoothed)
        assert median_uncertainty(model) < 0.025 < median_uncertainty(model.unsmoothed)
        page = run_report(lab.log, 1, assessment)
        bare = run_report(lab.log, 1, replace(assessment, calibration=replace(model, single_channels=None)))
        assert "faint dots" in page and "faint dots" not in bare
        assert page.count("<path") >= bare.count("<path") + 10

        assert "single_channels" not in solved(lab.db, "--no-smooth")
        assert "linear uncertainty holds" in succeeds("solve", lab.db, "--monte-carlo", 100)
        assert "no c to smooth" in refusal("solve", lab.db, "--method", "noise", "--smooth")
        table = tmp_path / "captures.csv"
        succeeds("export", lab.db, "--format", "captures", "-o", table)
        assert "single_channels" not in solved(table)
        assert "smooth model" in succeeds("solve", table, "--smooth", "-o", tmp_path / "c.npz")
        assert error(read_calibration(tmp_path / "c.npz")) < 0.8 * error(model.unsmoothed)
