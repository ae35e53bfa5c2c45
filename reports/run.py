"""One run's report."""

import hashlib
import re
from typing import Any

import numpy as np

from .. import __version__
from ..analysis import Assessment, Calibration, figure
from ..analysis.measurement.validity import Validity, gains_in_words
from ..analysis.solution.calibration import NOISE_MEANING
from ..store import Log, Run, StoredFile
from ..store.records import PUBLISHED
from . import wording
from .budget import budgets
from .notation import BLANK, number, spans, with_unit
from .pages import render
from .results import ELEMENTS, HEADINGS, Headline, headlines, known_figures, result_table
from .spectra import spectra
from .states import state_charts

_BALANCES = ("gain_balance", "phase_balance")


def run_report(log: Log, run_id: int, assessment: Assessment) -> str:
    """The report of a run.

    Args:
        log: The open database.
        run_id: The run's number.
        assessment: What `assess` found for that run.

    Returns:
        One HTML page that needs no other file, no script and no network.
    """
    run, instruments = log.run(run_id), log.instruments(run_id)
    verifying = assessment.verifies is not None
    # A verification carries the calibration that it tested, which has a report of its own.
    calibration = None if verifying else assessment.calibration
    day, digitizer = run.started_at.date(), assessment.digitizer
    # The chart holds noise and the fixture's error, so a tolerance on the change does not belong on it.
    tolerance_db = (
        assessment.tolerance.cross_polarization_db if verifying and not assessment.changes else None
    )
    files = [file for file in log.files(run_id) if file.role != PUBLISHED]
    findings = {} if calibration is None else _findings(assessment, calibration)
    return render(
        "run.html",
        run=run,
        # It goes into the style sheet, where HTML's escaping does not protect.
        identifier=re.sub(r"[^0-9A-Za-z-]", "", run.uuid),
        assessment=assessment,
        calibration=calibration,
        wording=wording,
        simulated=any(instrument.simulated for instrument in instruments),
        instruments=instruments,
        overdue=[item for item in instruments if item.calibration_due and item.calibration_due < day],
        files=[
            (file.role, _file_name(file), hashlib.sha256(file.text.encode()).hexdigest()) for file in files
        ],
        baseline=next((_file_name(file) for file in files if file.role == "baseline"), None),
        version=__version__,
        relative_gain=_relative_gain(log, run),
        temperatures_k=log.temperatures_k(run_id),
        events=log.events(run_id),
        headlines=findings.pop("headlines", []) + _verification_headlines(assessment),
        digitizer=digitizer and headlines(digitizer, {name: figure(digitizer, name) for name in _BALANCES}),
        state_charts=state_charts(assessment.checks, tolerance_db),
        **findings,
    )


def _relative_gain(log: Log, run: Run) -> str:
    """The digitizer's gain in words, if it has no voltage scale."""
    if run.range_v is None or not Validity(unit=log.unit(run.id)).is_relative:
        return ""
    return gains_in_words(run.range_v)


def _file_name(file: StoredFile) -> str:
    """Without its folder. A reference to a run is kept as a file that holds just the number."""
    return f"run {file.text}" if file.text.isdigit() else re.split(r"[/\\]", file.name)[-1]


def _findings(assessment: Assessment, calibration: Calibration) -> dict[str, Any]:
    figures = known_figures(calibration)
    return {
        "headlines": headlines(calibration, figures),
        "charts": spectra(assessment, calibration, figures),
        "flags": _flags(calibration),
        "noise_meaning": NOISE_MEANING.get(calibration.arrangement or "", ""),
        "budgets": budgets(figures, calibration.trusted),
        "results": result_table(calibration, figures, HEADINGS),
        "elements": result_table(calibration, figures, ELEMENTS),
    }


def _flags(calibration: Calibration) -> list[dict[str, Any]]:
    rows = []
    for reason, channels in calibration.flag_counts().items():
        where = np.array([reason in reasons for reasons in calibration.flags])
        rows.append(
            {
                "reason": reason,
                "channels": channels,
                "trusted": int((where & calibration.trusted).sum()),
                "where": spans(calibration.frequency_hz, where),
            }
        )
    return rows


def _verification_headlines(assessment: Assessment) -> list[Headline]:
    if not (checks := assessment.checks):
        return []
    worst = max(checks, key=lambda check: check.after_db)
    remark = f"worst state; the noise floor is {with_unit(number(worst.noise_floor_db, '.1f'), 'dB')}"
    lines = [Headline("Cross-polarization left", number(worst.after_db, ".1f"), BLANK, "dB", remark)]
    if assessment.verifies is not None:
        error_db = max((check.gain_error_db for check in checks), key=abs)
        lines.append(Headline("Power error", number(error_db, "+.2f"), BLANK, "dB", "worst state"))
    if noises := [
        change for change in assessment.changes if change.quantity == "noise" and change.is_in_kelvin
    ]:
        noise = max(noises, key=lambda change: abs(change.value))
        lines.append(Headline("Change in noise", number(noise.value, "+.1f"), BLANK, "K", noise.subject))
    return lines
