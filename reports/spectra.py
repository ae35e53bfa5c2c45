"""A calibration's plots against frequency."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..analysis import Assessment, Calibration, Figure, Limit, figure
from ..analysis.arrays import Array
from ..analysis.checks.digitizer import as_digitized, is_measured_at, with_crosstalk, with_crosstalk_in_gains
from ..analysis.merit.definitions import DEFINITIONS, QUANTITIES, Needs, by_title
from ..analysis.merit.figures import wrap_deg
from ..analysis.solution.interpolation import covers
from .charts import BLUE, GREEN, ORANGE, RED, Axis, Chart, Trace, chart
from .notation import frequency_unit
from .results import STAND_INS, known_figures, noise_reference

_PLOTS = by_title({name: item.plot for name, item in (*DEFINITIONS.items(), *STAND_INS.items())})
_OF_C = {name for name, item in DEFINITIONS.items() if Needs.NOISE not in item.needs}
"""The figures that a smooth model makes smooth. N keeps its single channels."""
_MOST_POINTS = 20
"""Fewer voltmeter readings than this are drawn as points, since a line would claim what lies between."""
_CLUSTERED = 0.3
"""The length of the mean phasor above which some phases have a centre."""


def frequency_axis(calibration: Calibration) -> Axis:
    scale, unit = frequency_unit(calibration.frequency_hz)
    flagged = calibration.trusted & np.array([bool(reasons) for reasons in calibration.flags])
    return Axis(f"Frequency ({unit})", calibration.frequency_hz / scale, ~calibration.trusted, flagged)


def spectra(assessment: Assessment, calibration: Calibration, figures: Mapping[str, Figure]) -> list[Chart]:
    """Every plot for which the calibration has values. One frequency is better read from the tables."""
    if calibration.frequency_hz.size == 1:
        return []
    axis, scale = frequency_axis(calibration), frequency_unit(calibration.frequency_hz)[0]
    tones, charts = _step_c(assessment), []
    singles = {} if calibration.single_channels is None else known_figures(calibration.unsmoothed)
    for index, (title, names) in enumerate(_PLOTS.items()):
        traces, unit = [], ""
        for (name, plot), colour in zip(names.items(), (BLUE, ORANGE), strict=False):
            if name not in figures:
                continue
            values, unit = figures[name], figures[name].unit
            centre = _centre_deg(values.value)
            style = (
                "points"
                if not calibration.solved_by.uses_digitizer and axis.x.size < _MOST_POINTS
                else "line"
            )
            traces.append(
                replace(
                    _trace(plot.key, colour, values, scale, centre), trusted=calibration.trusted, style=style
                )
            )
            if name in singles and name in _OF_C:
                single = _trace("", colour, singles[name], scale, centre)
                traces.append(replace(single, interval=None, trusted=calibration.trusted, style="cloud"))
            if name in tones:
                tone = _trace("step c", colour if len(names) > 1 else ORANGE, tones[name], scale, centre)
                traces.append(replace(tone, style="points"))
        limits = [
            item.limit
            for item in assessment.judgements
            if not item.limit.change and QUANTITIES[item.limit.quantity][0].name in names
        ]
        if "n11" in names:
            unit = f"dB {noise_reference(calibration)}"
        charts += chart(f"f{index}", title, unit, axis, traces + _limits(limits, traces, scale))
    if calibration.reduced_chi2 is not None:
        fit = Trace("reduced χ²", BLUE, axis.x, calibration.reduced_chi2, trusted=calibration.trusted)
        charts += chart("chi2", "Goodness of fit", "", axis, [fit], level=1)
    errors = [
        Trace(item.label, colour, item.frequency_hz / scale, item.normalised_error, style="points")
        for item, colour in zip(assessment.comparisons, (BLUE, ORANGE, GREEN), strict=False)
    ]
    return charts + chart("en", "Step b against step c", "Eₙ", axis, errors, level=1)


def _limits(limits: Sequence[Limit], traces: Sequence[Trace], scale: float) -> list[Trace]:
    """The bounds that are broken or near. One far away would flatten the plot."""
    if not (limits and traces):
        return []
    values = np.concatenate([trace.y for trace in traces])
    low, high = np.nanmin(values), np.nanmax(values)
    reach, x, y = 2 * (high - low), [], []
    for limit in dict.fromkeys(limits):
        least, most = limit.minimum, limit.maximum
        if QUANTITIES[limit.quantity][0].is_phase and np.isfinite(least + most):
            turns_deg = 360 * round((low + high - least - most) / 720)
            least, most = least + turns_deg, most + turns_deg
        start, end = np.divide(limit.band_hz, scale) if limit.band_hz else traces[0].x[[0, -1]]
        for bound, is_near in ((least, least >= low - reach), (most, most <= high + reach)):
            if is_near:
                x += [start, end, np.nan]
                y += [bound, bound, np.nan]
    return [Trace("limit", RED, np.array(x), np.array(y), style="limit")]


def _centre_deg(angle_deg: Array) -> float:
    """Where to centre a turn, so that a phase near ±180° is not torn in two."""
    phasors = np.exp(1j * np.radians(angle_deg[np.isfinite(angle_deg)]))
    return float(np.angle(phasors.sum(), deg=True)) if abs(phasors.sum()) > _CLUSTERED * phasors.size else 0.0


def _trace(label: str, colour: str, values: Figure, scale: float, centre_deg: float) -> Trace:
    y, interval = values.value, values.interval()
    if values.unit == "deg":
        y, spread = centre_deg + wrap_deg(y - centre_deg), np.minimum(interval[1] - y, 180)
        interval = y - spread, y + spread
    return Trace(label, colour, values.frequency_hz / scale, y, interval)


def _step_c(assessment: Assessment) -> dict[str, Figure]:
    """Step b's figures by the voltmeter: the row ratios, and the balance once the digitizer is added."""
    voltmeter, digitizer, matrix = assessment.voltmeter, assessment.digitizer, assessment.digitizer_matrix
    if voltmeter is None:
        return {}
    allowed_db = next((item.crosstalk_db for item in assessment.comparisons), None)
    if matrix is not None and is_measured_at(matrix, voltmeter.frequency_hz):
        digitizer, allowed_db = matrix, None
    seen = voltmeter if allowed_db is None else with_crosstalk(voltmeter, allowed_db)
    names = ["isolation1", "isolation2"]
    if digitizer is not None and digitizer.solved.any() and covers(digitizer, voltmeter.frequency_hz).all():
        if allowed_db is not None:
            digitizer = with_crosstalk_in_gains(digitizer, allowed_db)
        seen = as_digitized(seen, digitizer)
        names += ["gain_balance", "phase_balance"]
    tones = {name: figure(seen, name) for name in names}
    return {
        name: replace(tone, value=np.where(voltmeter.trusted, tone.value, np.nan))
        for name, tone in tones.items()
    }
