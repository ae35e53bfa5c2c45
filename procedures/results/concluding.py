"""The end of a run: its verdict in the log, and its files beside the database."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...analysis import Assessment, Calibration
from ...analysis.merit.band_means import history_conditions, history_figures
from ...formats import write_atomic
from ...formats.calibration.as_json import TooLargeForJsonError
from ...formats.calibration.files import Encoding, encode_calibration
from ...formats.paths import path_from
from ...store import Log, Result, Run
from ...store.recorder import save_result
from .assessing import assess_logged
from .fixture_measurement import fixture_file
from .logged_run import load_run
from .run_files import own_stem

_log = logging.getLogger(__name__)

Reporter = Callable[[Log, int, Assessment], str]
"""`polbench.reports.run_report`, or anything else that turns a run into a page."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run, what it shows, and the files that were written for it."""

    run: Run
    assessment: Assessment
    calibration_path: Path | None
    report_path: Path | None
    fixture_path: Path | None


def conclude(
    log: Log,
    run_id: int,
    report: Reporter | None = None,
    *,
    folder: Path | None = None,
    monte_carlo_trials: int = 0,
    calibration_format: Encoding | None = None,
) -> Outcome:
    """Assess a run, write its files and log its summary. Doing so again only writes them again.

    Args:
        log: The database, open for writing.
        run_id: The run's number.
        report: Makes the report, such as `polbench.reports.run_report`. With None there is no report.
        folder: A folder of the run's own, for calibration.json, report.html and fixture.csv. With None
            they go beside the database, as DATABASE-run-N.json, .html and -fixture.csv. If another
            run has that name, N is followed by the beginning of this run's identifier.
        monte_carlo_trials: If not 0, check the fit's uncertainty with this many trials.
        calibration_format: "json" or "npz", which is also the calibration file's extension. By default it is
            npz if the run already has such a file, and otherwise the bench file's choice. A calibration that
            is too large for JSON is written as npz, with a warning.

    Returns:
        The run, its assessment, and the paths of the files that were written.
    """
    logged = load_run(log, run_id)
    assessment = assess_logged(log, logged, monte_carlo_trials)
    stem = own_stem(log, logged.run)

    def write(own_name: str, suffix: str, content: str | bytes) -> Path:
        path = folder / own_name if folder else log.path.with_name(stem + suffix)
        write_atomic(path, content)
        return path

    calibration = assessment.calibration if assessment.verifies is None else None
    is_fixture = logged.plan is not None and logged.plan.measures_fixture
    calibration_path = fixture_path = report_path = link = None
    if calibration:
        judged = replace(calibration, source={**calibration.source, "verdict": assessment.verdict})
        if calibration_format is None and not folder and log.path.with_name(f"{stem}.npz").exists():
            calibration_format = "npz"  # A job chose it, or it was too large for JSON.
        chosen = calibration_format or (logged.bench.spec.calibration_format if logged.bench else "json")
        chosen, content = _encoded(judged, chosen)
        calibration_path = write(f"calibration.{chosen}", f".{chosen}", content)
    if assessment.fixture and not assessment.problems:
        fixture_path = write("fixture.csv", "-fixture.csv", fixture_file(assessment.fixture))
    if report:
        report_path = write("report.html", ".html", report(log, run_id, assessment))
        link = Path(path_from(log.path.parent, report_path)).as_posix()
    figures = history_figures(calibration) if calibration else {}
    validity = history_conditions(calibration) if calibration else None
    if assessment.checks:
        figures["cross_polarization"] = (max(check.after_db for check in assessment.checks), np.nan, np.nan)
    if calibration:
        kind = calibration.method
    elif is_fixture:
        kind = "fixture"
    else:
        kind = "verify" if assessment.verifies else "none"
    save_result(log, Result(run_id, kind, assessment.verdict, logged.temperature_k, figures, link, validity))
    return Outcome(log.run(run_id), assessment, calibration_path, report_path, fixture_path)


def _encoded(calibration: Calibration, encoding: Encoding) -> tuple[Encoding, str | bytes]:
    try:
        return encoding, encode_calibration(calibration, encoding)
    except TooLargeForJsonError:
        _log.warning(
            "These %d channels are too many for a JSON calibration file, so the run's file is .npz. To stop "
            "this warning, write calibration_format: npz in the bench file.",
            len(calibration.frequency_hz),
        )
        return "npz", encode_calibration(calibration, "npz")
