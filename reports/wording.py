"""What verdicts, rules and limits mean, in words."""

import math

from ..analysis import Assessment, Calibration, Limit, figure
from ..analysis.checks.change import Change
from ..analysis.merit.figures import COVERAGE_FACTOR
from ..analysis.merit.limits import NOT_JUDGED, RULES
from .notation import frequency, measured, number, with_unit

CHANGE_HEADINGS = ("Since the calibration", "Change", "Noise (k = 2)", "Allowed for the bench", "Tolerance")
IXR_MEANING = "IXR is the intrinsic cross-polarization ratio; a higher value is better."
_NOTABLE_ALLOWANCE = 0.05
"""Of the tolerance."""
_VERDICTS = {
    "invalid": "Do not use this run. The measurement was faulty, so it says nothing about the receiver.",
    "valid": "The calibration passed its own checks and may be used. No limits were set for the receiver.",
    "pass": "The calibration may be used, and the receiver meets every limit under the decision rule.",
    "conditional pass": (
        "The calibration may be used. No value is outside its limit. However, a value is closer to its "
        "limit than the guard band (the margin for uncertainty), or some channels could not be judged."
    ),
    "conditional fail": (
        "A value is outside its limit, but by less than the guard band (the margin for uncertainty)."
    ),
    "fail": (
        "The measurement is valid, and the receiver is outside a limit by more than the guard band (the "
        "margin for uncertainty)."
    ),
}
_VERIFICATIONS = {
    "pass": (
        "The calibration in use still holds. The corrected test states and the noise N are within tolerance."
    ),
    "fail": "The receiver has changed by more than the tolerance since the calibration in use. Recalibrate.",
}
_PARTIAL = {
    "noise-only": (
        "The measurement of N passed its own checks. It does not give the matrix c, so it cannot correct "
        "data."
    ),
    "diagonal": "The calibration passed its own checks, but it does not include the cross-coupling.",
    "up-to-unitary": "The calibration passed its own checks, but it gives only part of the matrix c.",
}
_RULES = {"ilac-g8": "ILAC-G8", "iso-14253": "ISO 14253-1", "three-sigma": "3 sigma", "six-sigma": "6 sigma"}


def verdict_meaning(assessment: Assessment) -> str:
    """A sentence on what the verdict allows."""
    verdict = assessment.verdict
    if assessment.verifies is not None and verdict in _VERIFICATIONS:
        return _VERIFICATIONS[verdict]
    if verdict != "valid":
        return _VERDICTS[verdict]
    if assessment.calibration is None:
        return "The run found no fault. This kind of run does not calibrate the receiver."
    return _PARTIAL.get(assessment.calibration.extent, _VERDICTS[verdict])


def reasons(assessment: Assessment) -> list[str]:
    """What brought the verdict about, unless all is well."""
    verdict = assessment.verdict
    if verdict == "invalid":
        unjudged = [item.complaint for item in assessment.judgements if item.outcome == NOT_JUDGED]
        # Where there is a deeper cause, every limit would only repeat it.
        return [problem for problem in assessment.problems if problem not in unjudged] or unjudged
    if assessment.failed:
        return [
            f"The {change.label} has changed by {change_value(change)}, where the tolerance is "
            f"{change_limit(change, assessment)}."
            for change in assessment.failed
        ]
    return [
        f"{item.label}: {measured(item.value, item.expanded_uncertainty, item.unit)} at "
        f"{frequency(item.frequency_hz)}, where the limit is {requirement(item.limit, item.unit)}"
        + (f"; {item.remark}." if item.remark else ".")
        for item in assessment.judgements
        if item.outcome == verdict != "pass"
    ]


def change_value(change: Change) -> str:
    """A change since the calibration, with its unit."""
    return _minus(change.in_words())


def change_limit(change: Change, assessment: Assessment) -> str:
    """Its tolerance, with its unit."""
    return _minus(change.limit_in_words(assessment.tolerance))


def change_rows(assessment: Assessment) -> list[tuple[str, ...]]:
    """For each change: its outcome, then a cell for each of `CHANGE_HEADINGS`."""
    return [
        (
            change.outcome(assessment.tolerance),
            change.label[0].upper() + change.label[1:],
            change_value(change),
            _minus(change.in_words(COVERAGE_FACTOR * change.std)),
            _minus(change.in_words(change.allowance))
            if change.allowance > _NOTABLE_ALLOWANCE * change.limit(assessment.tolerance)
            else "",
            change_limit(change, assessment),
        )
        for change in assessment.changes
    ]


def _minus(text: str) -> str:
    return text.replace("-", "−")


def decision_rule(assessment: Assessment) -> str:
    """The statement of the decision rule that a certificate needs."""
    if assessment.changes:
        return (
            "The part of each change that the bench's uncertainty could explain is subtracted first. The "
            "rest passes if it is within the tolerance, and at least 3 u below twice the tolerance, where u "
            "is its standard uncertainty. It fails if it is outside the tolerance, and at least 4 u above "
            "half the tolerance. Otherwise the run is too noisy to tell."
        )
    if assessment.verifies is not None:
        return (
            "Simple acceptance, with no guard band: after correction each state's cross-polarization "
            f"is at most {number(assessment.tolerance.cross_polarization_db)} dB, and its power is within "
            f"±{number(assessment.tolerance.gain_db)} dB."
        )
    if not assessment.judgements or assessment.rule is None or assessment.verdict == "invalid":
        return "None, since no statement of conformity is made."
    if not (guard := RULES[assessment.rule]):
        return "Simple acceptance, with no guard band (w = 0), at every frequency."
    return (
        f"{_RULES.get(assessment.rule, assessment.rule)}, with a guard band w = {guard:g} U (k = 2) at "
        "every frequency. A value passes if it is inside the limit by w or more. It fails if it is outside "
        "the limit by more than w. Between these, the outcome is conditional."
    )


def requirement(limit: Limit, unit: str) -> str:
    """A limit's bounds and band, such as "≥ 20 dB, 130 to 140 MHz"."""
    low, high = number(limit.minimum, ".6g"), number(limit.maximum, ".6g")
    if math.isinf(limit.minimum):
        text = f"≤ {high}"
    elif math.isinf(limit.maximum):
        text = f"≥ {low}"
    else:
        text = f"{low} to {high}"
    return with_unit(text, unit) + (f", {frequency(*limit.band_hz)}" if limit.band_hz else "")


def crosstalk_in_comparison(assessment: Assessment) -> str:
    """What the comparison of steps b and c did about the digitizer's crosstalk. Empty if there is none."""
    if not assessment.comparisons:
        return ""
    if (allowed_db := assessment.comparisons[0].crosstalk_db) is None:
        return "The digitizer's measured crosstalk is removed from this comparison."
    if math.isinf(allowed_db):
        return "This comparison assumes that the digitizer has no crosstalk."
    return (
        f"This comparison allows for {number(allowed_db)} dB of crosstalk in the digitizer "
        "(digitizer_crosstalk in the bench file). The sequence full-bypass measures it."
    )


def measured_crosstalk(assessment: Assessment) -> str:
    """The digitizer's crosstalk over the band, or why the bypass did not give it. Empty if it did not try."""
    if (matrix := assessment.digitizer_matrix) is None:
        return ""
    if not matrix.trusted.all():
        return (
            f"The digitizer's crosstalk could not be measured: {matrix.flags[matrix.trusted.argmin()][-1]}."
        )
    return (
        f"The digitizer's crosstalk is {_crosstalk(matrix, 1)} into channel 1, and {_crosstalk(matrix, 2)} "
        "into channel 2. The fixture's own leakage and mismatch limit this measurement."
    )


def _crosstalk(matrix: Calibration, channel: int) -> str:
    isolation = figure(matrix, f"isolation{channel}")
    if bound := isolation.bound(matrix.trusted):
        return f"under {number(-bound[1], '.1f')} dB"
    mean_db, std_db, _ = isolation.band_mean(matrix.trusted)
    return measured(-mean_db, COVERAGE_FACTOR * std_db, "dB")


def delay_remark(std_s: float, statistical_s: float) -> str:
    """What the delay's uncertainty comes from. Errors that are common to all channels are not in it."""
    return "mostly from ripple" if std_s**2 > 2 * statistical_s**2 else "mostly statistical"
