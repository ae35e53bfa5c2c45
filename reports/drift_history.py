"""The history of runs: a list of them all, and each device's drift."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from ..analysis import InputError
from ..analysis.checks.assessment import INVALID, PASSING
from ..analysis.merit.definitions import DEFINITIONS, Shown, shown_in
from ..analysis.merit.drift import Drift, Interval, find_drift, recalibration_interval
from ..analysis.solution.methods import RUN_METHODS, method_named
from ..store import Log, Result, Run
from .like_runs import Conditions, contrast, like_groups, logged_conditions
from .notation import count, measured, number, with_unit

_LOGGED = shown_in(Shown.SUMMARY)
_FOLLOWED = [item.name for item in shown_in(Shown.DRIFT)]


@dataclass(frozen=True)
class Entry:
    """A run, with its result if it was assessed."""

    run: Run
    result: Result | None
    simulated: bool

    def figure(self, name: str) -> tuple[float, float, float]:
        """Value, combined and statistical standard uncertainty, in the unit shown; NaN if absent."""
        value, std, noise = (self.result.figures if self.result else {}).get(name, (math.nan,) * 3)
        scale = DEFINITIONS[name].per_si_unit
        return scale * value, scale * std, scale * noise

    @property
    def days(self) -> float:
        """Since 1970."""
        return self.run.started_at.timestamp() / 86400

    @property
    def temperature_k(self) -> float:
        return (
            math.nan
            if self.result is None or self.result.temperature_k is None
            else self.result.temperature_k
        )


@dataclass(frozen=True, eq=False)
class Series:
    """One device's usable runs of one kind under the same conditions, in order of time."""

    kind: str
    entries: tuple[Entry, ...]
    drifts: Mapping[str, Drift]
    interval: Interval
    """The shorter of those for gain balance and phase balance."""
    verifications: tuple[Entry, ...]
    split: str = ""
    """Why these runs are not part of the device's series before this one. Empty for its first."""

    @property
    def title(self) -> str:
        subject = self.entries[-1].run.subject
        serial = f", serial {subject.device_serial}" if subject.device_serial else ""
        bench = f" on {subject.bench}" if subject.bench else ""
        simulated = " (simulated)" if self.entries[0].simulated else ""
        return f"{subject.device or 'Unnamed item'}{serial}{bench}{simulated}"

    @property
    def extent(self) -> str:
        days = self.entries[-1].days - self.entries[0].days
        return count(len(self.entries), method_named(self.kind).run_noun) + (
            f" over {_duration(days)}" if days else ""
        )

    @property
    def last_check(self) -> Entry | None:
        """The newest verification, unless a calibration has followed it."""
        return next(
            (entry for entry in self.verifications[-1:] if entry.run.id > self.entries[-1].run.id), None
        )

    @property
    def advice(self) -> str:
        days, kelvins = self.interval.days, self.interval.kelvins
        advice = (
            "No recalibration interval can be suggested"
            if days is None
            else f"Recalibrate every {_duration(days)}"
        )
        advice += f" ({self.interval.reason})."
        return advice + (
            f" Recalibrate when the temperature moves by {_brief(kelvins)} K." if kelvins else ""
        )

    def slopes(self, name: str) -> tuple[str, str]:
        """A figure's change per day and per kelvin, each with its 95 % uncertainty."""
        drift, unit = self.drifts[name], DEFINITIONS[name].unit
        k = drift.coverage_factor
        return (
            measured(drift.per_day, k * drift.per_day_std, unit),
            measured(drift.per_kelvin, k * drift.per_kelvin_std, unit),
        )

    def steps(self, name: str) -> list[str]:
        found = []
        for step in self.drifts[name].steps:
            run, size = (
                self.entries[step.index].run,
                with_unit(number(step.size, "+.3g"), DEFINITIONS[name].unit),
            )
            doubt = "; no later run confirms it" if step.index == len(self.entries) - 1 else ""
            found.append(f"{size} at run {run.id} ({run.started_at:%Y-%m-%d}{doubt})")
        return found


@dataclass(frozen=True, eq=False)
class History:
    """Every run, oldest first, and the drift of each device."""

    entries: tuple[Entry, ...]
    series: tuple[Series, ...]
    gain_tolerance_db: float
    phase_tolerance_deg: float

    columns: ClassVar[tuple[str, ...]] = (
        *("id", "started_at", "status", "sequence", "bench", "device", "device_serial", "simulated"),
        *(
            "kind",
            "verdict",
            "temperature_k",
            *(item.column for item in _LOGGED),
            "report",
        ),
    )

    def rows(self) -> list[tuple[Any, ...]]:
        """The table of runs.

        Returns:
            A row for each run, in the order of `columns`: text, numbers, booleans, or None if unknown.
        """
        return [_row(entry) for entry in self.entries]

    def summary(self) -> list[str]:
        """The drift in words.

        Returns:
            Lines of text, with each series' rates, steps and suggested interval.
        """
        lines = []
        for series in self.series:
            lines.append(f"{series.title}: {series.extent}.")
            if series.split:
                lines.append(f"  {series.split}")
            for name, drift in series.drifts.items():
                per_day, per_kelvin = series.slopes(name)
                parts = [f"{per_day} per day"] if math.isfinite(drift.per_day) else []
                parts += [f"{per_kelvin} per kelvin"] if math.isfinite(drift.per_kelvin) else []
                parts += [f"jump of {step}" for step in series.steps(name)]
                if parts:
                    lines.append(f"  {DEFINITIONS[name].heading}: {'; '.join(parts)}")
            lines.append(f"  {series.advice}")
        return lines


def history(
    log: Log, *, device: str | None = None, gain_tolerance_db: float = 0.15, phase_tolerance_deg: float = 1.0
) -> History:
    """Gather a log's runs, and fit the drift of each device.

    Runs with another band, digitizer, range or bench files form a series of their own.

    Args:
        log: The open database.
        device: A name or a serial number, to take only that device's runs.
        gain_tolerance_db: How far gain balance may move between calibrations.
        phase_tolerance_deg: How far phase balance may. Either default alone leaves about −41 dB of
            cross-polarization.

    Returns:
        Every run, and for each device its rates, steps and suggested recalibration interval.
    """
    if not (0 < gain_tolerance_db < math.inf and 0 < phase_tolerance_deg < math.inf):
        raise InputError(
            f"The tolerances must be above zero, not {gain_tolerance_db:g} dB and {phase_tolerance_deg:g}°."
        )
    runs = log.runs()
    chosen = [run for run in runs if device in (None, run.subject.device, run.subject.device_serial)]
    if runs and not chosen:
        names = ", ".join(map(repr, sorted({run.subject.device for run in runs})))
        raise InputError(f"There is no run of the receiver {device!r}. The receivers are: {names}.")
    results, simulated = {result.run_id: result for result in log.results()}, log.simulated_runs()
    entries = tuple(Entry(run, results.get(run.id), run.id in simulated) for run in chosen)
    groups = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.days):
        result, subject = entry.result, entry.run.subject
        if result and result.verdict != INVALID and entry.run.status == "complete":
            groups[subject.device, subject.device_serial, entry.simulated, result.kind].append(entry)
    conditions = logged_conditions(log, results.values())
    tolerances = {"gain_balance": gain_tolerance_db, "phase_balance": phase_tolerance_deg}
    series = []
    for *receiver, kind in sorted(groups):
        if kind in RUN_METHODS:
            checks = groups.get((*receiver, "verify"), []) if method_named(kind).is_cross_checked else []
            series += _split(kind, groups[*receiver, kind], checks, conditions, tolerances)
    return History(entries, tuple(series), gain_tolerance_db, phase_tolerance_deg)


def _split(
    kind: str,
    entries: list[Entry],
    verifications: list[Entry],
    conditions: Mapping[int, Conditions],
    tolerances: Mapping[str, float],
) -> list[Series]:
    """One receiver's runs of one kind, as a series for each set of conditions."""
    own = [conditions[entry.run.id] for entry in entries]
    groups = like_groups(own)
    # A verification tests the newest calibration that passed.
    passed = sorted(
        (entries[index].run.id, at)
        for at, group in enumerate(groups)
        for index in group
        if entries[index].run.verdict in PASSING
    )
    checks = defaultdict(list)
    for entry in verifications:
        before = bisect_left(passed, (entry.run.id,))
        checks[passed[before - 1][1] if before else 0].append(entry)
    series = [
        _series(kind, [entries[index] for index in group], checks[at], tolerances)
        for at, group in enumerate(groups)
    ]
    for at, (earlier, later) in enumerate(pairwise(group[0] for group in groups), 1):
        lead = (
            f"These runs are shown separately from the series that begins with run {entries[earlier].run.id}."
        )
        series[at] = replace(series[at], split=" ".join([lead, *contrast(own[later], own[earlier])]))
    return series


def _series(
    kind: str, entries: list[Entry], verifications: list[Entry], tolerances: Mapping[str, float]
) -> Series:
    days, temperature_k = np.array([(entry.days, entry.temperature_k) for entry in entries]).T

    def follow(name: str, expected: Collection[int] = ()) -> Drift:
        # A series rests on one set of bench files, so only the statistical part tells on a change.
        values, _, std = np.array([entry.figure(name) for entry in entries]).T
        phase = DEFINITIONS[name].is_phase
        return find_drift(days, values, std, temperature_k, phase=phase, expected=expected)

    drifts = {name: follow(name) for name in _FOLLOWED}
    # What moves one figure, such as a cable, usually moves others.
    if stepped := {step.index for drift in drifts.values() for step in drift.steps}:
        drifts = {name: follow(name, stepped) for name in _FOLLOWED}
    intervals = {name: recalibration_interval(drifts[name], limit) for name, limit in tolerances.items()}
    name, shortest = min(intervals.items(), key=lambda item: item[1].days or 0)
    same = len(set(intervals.values())) == 1
    interval = replace(
        shortest,
        reason=shortest.reason if same else f"{DEFINITIONS[name].heading.lower()}: {shortest.reason}",
        kelvins=min((item.kelvins for item in intervals.values() if item.kelvins), default=None),
    )
    shown = {name: drift for name, drift in drifts.items() if np.isfinite(drift.values).any()}
    return Series(kind, tuple(entries), shown, interval, tuple(verifications))


def _row(entry: Entry) -> tuple[Any, ...]:
    run, result, subject = entry.run, entry.result, entry.run.subject
    numbers = (entry.temperature_k, *(entry.figure(item.name)[0] for item in _LOGGED))
    return (
        *(run.id, run.started_at.isoformat(timespec="seconds"), run.status, run.sequence),
        *(subject.bench, subject.device, subject.device_serial, entry.simulated),
        *((result.kind, result.verdict) if result else (None, None)),
        *(value if math.isfinite(value) else None for value in numbers),
        result.report if result else None,
    )


def _brief(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _duration(days: float) -> str:
    if days >= 2:
        return f"{_brief(days)} days"
    return f"{_brief(24 * days)} h" if days >= 1 / 24 else f"{_brief(1440 * days)} min"
