"""The index page: every run with a link to its report, under each device's drift."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ..analysis.arrays import Array
from ..analysis.checks.assessment import PASSING
from ..analysis.merit.definitions import DEFINITIONS, Shown, by_title, shown_in
from ..analysis.merit.drift import Drift
from ..analysis.merit.figures import COVERAGE_FACTOR
from ..analysis.solution.methods import by_rank
from ..store import Overview
from .charts import BLUE, ORANGE, RED, Axis, Chart, Trace, chart
from .drift_history import Entry, History, Series
from .pages import render

_PLOTS = by_title({item.name: item.plot for item in shown_in(Shown.DRIFT_PLOT)})


@dataclass(frozen=True)
class _Receiver:
    """One line of the summary at the top."""

    newest: Entry
    passed: Entry | None
    """Its newest calibration that passed. A voltmeter run counts only if there is no noise calibration."""
    verification: Entry | None
    series: int | None
    """Which of the history's series shows its drift now."""


def history_page(history: History, link_base: str = "", status: Overview | None = None) -> str:
    """The index page of a database.

    Args:
        history: As `history` gives it.
        link_base: The path from the page's folder to the database's, for the links to reports.
        status: As `schedule_status` gives it. The page then begins with the jobs and whatever is wrong.

    Returns:
        One HTML page that needs no other file.
    """
    return render(
        "history.html",
        history=history,
        status=status,
        receivers=_receivers(history),
        entries={entry.run.id: entry for entry in history.entries},
        definitions=DEFINITIONS,
        simulated=sum(entry.simulated for entry in history.entries),
        charts=[_charts(f"s{index}", series) for index, series in enumerate(history.series)],
        link=lambda report: _link(Path(link_base, report)),
    )


def _receivers(history: History) -> list[_Receiver]:
    groups: dict[tuple[str, str, bool], list[Entry]] = {}
    for entry in history.entries:
        subject = entry.run.subject
        # A run that never reached an instrument does not say whether it was simulated.
        if entry.result:
            groups.setdefault((subject.device, subject.device_serial, entry.simulated), []).append(entry)
    series_of = {entry.run.id: at for at, series in enumerate(history.series) for entry in series.entries}
    receivers = []
    for _, entries in sorted(groups.items()):
        newest_first = [(entry, entry.result) for entry in reversed(entries) if entry.result]
        passed = next(
            (
                entry
                for methods in by_rank()
                for entry, result in newest_first
                if result.kind in methods and result.verdict in PASSING
            ),
            None,
        )
        verification = next((entry for entry, result in newest_first if result.kind == "verify"), None)
        if verification and passed and verification.run.id < passed.run.id:
            verification = None
        shown = (entry for entry in (passed, *reversed(entries)) if entry and entry.run.id in series_of)
        series = next((series_of[entry.run.id] for entry in shown), None)
        receivers.append(_Receiver(entries[-1], passed, verification, series))
    return receivers


def _link(path: Path) -> str:
    """Quoting leaves no colon, so no name can pass for a scheme such as javascript: or http:."""
    return path.as_uri() if path.is_absolute() else quote(os.fsencode(path.as_posix()))


def _charts(prefix: str, series: Series) -> list[Chart]:
    charts = []
    for index, (title, names) in enumerate(_PLOTS.items() if len(series.entries) > 1 else ()):
        by_time, by_temperature, steps = [], [], set()
        for (name, plot), colour in zip(names.items(), (BLUE, ORANGE), strict=False):
            if (drift := series.drifts.get(name)) is None:
                continue
            spread = COVERAGE_FACTOR * np.array([entry.figure(name)[2] for entry in series.entries])
            used = np.isfinite(drift.fitted)
            points = Trace(plot.drift_key, colour, drift.days, drift.values, style="points")
            by_time += [_with_bars(points, spread), Trace("", colour, *_fit_between_steps(drift))]
            steps |= {drift.days[step.index - 1 : step.index + 1].mean() for step in drift.steps}
            if np.isfinite(drift.per_kelvin):
                order = np.flatnonzero(used)[np.argsort(drift.temperature_k[used])]
                x, line = drift.temperature_k[order], drift.thermal[order]
                points = replace(points, x=x, y=line + (drift.values - drift.fitted)[order])
                by_temperature += [
                    _with_bars(points, spread[order]),
                    Trace("", colour, x[[0, -1]], line[[0, -1]]),
                ]
        if not by_time:
            continue
        unit, days = DEFINITIONS[next(iter(names))].unit, by_time[0].x
        time = Axis("Date (UTC)", days, steps=sorted(steps), dates=True)
        charts += chart(f"{prefix}t{index}", title, unit, time, by_time)
        if by_temperature:
            temperature = Axis("Temperature (K)", np.concatenate([trace.x for trace in by_temperature]))
            charts += chart(
                f"{prefix}k{index}",
                f"{title}, thermal part",
                unit,
                temperature,
                by_temperature,
            )
    return charts + _verifications(f"{prefix}v", series)


def _fit_between_steps(drift: Drift) -> tuple[Array, Array]:
    """With a gap at each step, which a line across it would show as a slope."""
    used = np.flatnonzero(np.isfinite(drift.fitted))
    gaps = np.searchsorted(used, [step.index for step in drift.steps])
    return np.insert(drift.days[used], gaps, drift.days[used[gaps]]), np.insert(
        drift.fitted[used], gaps, np.nan
    )


def _verifications(name: str, series: Series) -> list[Chart]:
    """The cross-polarization as each calibration aged."""
    if not series.verifications:
        return []
    traces = []
    for label, colour in (("passed", BLUE), ("failed", RED)):
        chosen = [e for e in series.verifications if (e.run.verdict in PASSING) == (label == "passed")]
        days, left_db = (
            np.array([(e.days, e.figure("cross_polarization")[0]) for e in chosen]).reshape(-1, 2).T
        )
        traces.append(Trace(label, colour, days, left_db, style="points"))
    time = Axis(
        "Date (UTC)", np.array([e.days for e in (*series.entries, *series.verifications)]), dates=True
    )
    return chart(name, "Cross-polarization in verifications", "dB", time, traces)


def _with_bars(trace: Trace, spread: Array) -> Trace:
    return replace(trace, interval=(trace.y - spread, trace.y + spread))
