"""Results as plain text."""

import math
from collections.abc import Mapping
from contextlib import suppress

import click
import numpy as np

from ...analysis import Assessment, Calibration, figure
from ...analysis.checks.assessment import standing
from ...analysis.merit.band_means import figures_by_channel, summary_figures
from ...analysis.merit.definitions import DEFINITIONS, Shown, shown_in
from ...analysis.merit.figures import COVERAGE_FACTOR
from ...analysis.solvers.cable_swap import MeasuredFixture
from ...procedures import Outcome
from ...reports.notation import frequency, measured, number
from ...reports.wording import (
    CHANGE_HEADINGS,
    IXR_MEANING,
    change_rows,
    crosstalk_in_comparison,
    delay_remark,
    measured_crosstalk,
    requirement,
    verdict_meaning,
)
from ..app import BENCH_FAULT, OUTSIDE_LIMITS
from .text import aligned

Row = tuple[str, str, str]
_MOST_FLAGS = 12
_FED = 0.1
"""A route feeds an input whose voltage is over this share of the other's. Less is leakage."""


def calibration_lines(calibration: Calibration) -> list[str]:
    """The band means, the largest lines of the budget, the flags and the notes."""
    f, trusted = calibration.frequency_hz, calibration.trusted
    lines = [
        f"Method {calibration.method}: {trusted.sum()} of {len(f)} channels trusted, "
        f"{frequency(f[0], f[-1])}."
    ]
    if rows := _figure_rows(calibration) or _noise_rows(calibration):
        lines += ["Over the band, with expanded uncertainty (k = 2):", *aligned(rows)]
    if any(label.strip() == DEFINITIONS["ixr"].label for label, _, _ in rows):
        lines.append(IXR_MEANING)
    lines += [
        f"Flag on {count} of {len(f)} channels: {reason}."
        for reason, count in list(calibration.flag_counts().items())[:_MOST_FLAGS]
    ]
    return lines + list(calibration.notes)


def _figure_rows(calibration: Calibration) -> list[Row]:
    figures = figures_by_channel(calibration)
    means, trusted, rows = summary_figures(calibration, figures), calibration.trusted, []
    for definition in shown_in(Shown.SUMMARY, by_frequency=True):
        values = figures[definition.name]
        label = f"  {values.label}"
        if bound := values.bound(trusted):
            rows.append((label, f"{bound[0]} {number(bound[1], '.1f')} dB", "limited by the uncertainty"))
        if definition.name in means:
            parts = values.mean_variances(trusted)
            largest = f"mostly from {max(parts, key=parts.__getitem__)}" if sum(parts.values()) > 0 else ""
            rows.append((label, _mean(means, definition.name), largest))
    if "delay" in means:
        rows.append(
            (f"  {DEFINITIONS['delay'].label}", _mean(means, "delay"), delay_remark(*means["delay"][1:]))
        )
    return rows


def _mean(means: Mapping[str, tuple[float, float, float]], name: str) -> str:
    definition, (value, std, _) = DEFINITIONS[name], means[name]
    scale = definition.per_si_unit
    return measured(scale * value, COVERAGE_FACTOR * scale * std, definition.unit)


def _noise_rows(calibration: Calibration) -> list[Row]:
    """N itself, for a method that gives no figure of merit."""
    trusted = calibration.trusted
    if not calibration.noise[trusted].any():
        return []
    noise, std = (
        np.median(values[trusted].real, axis=0) for values in (calibration.noise, calibration.noise_std)
    )
    remark = f"median, in {calibration.units.get('noise', '')}"
    return [
        (f"  N{i + 1}{i + 1}", f"{noise[i, i]:.5g} ± {COVERAGE_FACTOR * std[i, i]:.2g}", remark)
        for i in (0, 1)
    ]


def matrix_lines(calibration: Calibration) -> list[str]:
    """c in dB and degrees at each frequency, with isolation and IXR."""
    items = {name: figure(calibration, name) for name in ("isolation1", "isolation2", "ixr")}
    items |= {
        f"c{e}_{part}": figure(calibration, f"c{e}_{part}")
        for e in (11, 12, 21, 22)
        for part in ("gain", "phase")
    }
    lines = []
    for channel, frequency_hz in enumerate(calibration.frequency_hz):
        cell = {
            name: measured(i.value[channel], COVERAGE_FACTOR * i.std[channel], i.unit)
            for name, i in items.items()
        }
        rows = [(f"  c{e}", cell[f"c{e}_gain"], cell[f"c{e}_phase"]) for e in (11, 12, 21, 22)]
        rows += [("  Isolation 1, 2", cell["isolation1"], cell["isolation2"]), ("  IXR", cell["ixr"], "")]
        lines += [
            f"{frequency(frequency_hz)}  (± is k = 2)",
            *aligned(rows),
            *(f"  Flag: {f}." for f in calibration.flags[channel]),
        ]
    return lines


def fixture_lines(fixture: MeasuredFixture) -> list[str]:
    """The imbalance of each route that feeds both inputs, in the middle of the band."""
    middle, rows = len(fixture.frequency_hz) // 2, []
    for name, (transmission, std) in fixture.routes.items():
        s, u = transmission[middle], COVERAGE_FACTOR * std[middle]
        if np.abs(s).min() > _FED * np.abs(s).max():
            gain = measured(20 * np.log10(abs(s[1] / s[0])), math.hypot(u[0], u[1], u[5]), "dB")
            phase = measured(math.degrees(np.angle(s[1] / s[0])), math.hypot(u[2], u[3]), "deg")
            rows.append((f"  {name}", gain, phase))
    heading = f"Input 2 relative to input 1 at {frequency(fixture.frequency_hz[middle])} (± is k = 2):"
    return [heading, *aligned(rows)] if rows else []


def assessment_lines(assessment: Assessment) -> list[str]:
    """All that a run shows, but its verdict."""
    lines = []
    if assessment.verifies:
        lines.append(f"Verifies {assessment.verifies}.")
    elif assessment.calibration:
        lines += calibration_lines(assessment.calibration)
    lines += [
        f"Step b against step c, {c.label}: E_n = {c.median_error:.2f} (they agree if it is 1 or less)."
        for c in assessment.comparisons
    ]
    if allowance := crosstalk_in_comparison(assessment):
        lines.append(allowance)
    if assessment.digitizer and "delay" in (own := summary_figures(assessment.digitizer)):
        gain, skew = _mean(own, "gain_balance"), _mean(own, "delay")
        lines.append(f"The digitizer alone: gain balance {gain}, skew {skew}.")
    if crosstalk := measured_crosstalk(assessment):
        lines.append(crosstalk)
    lines += fixture_lines(assessment.fixture) if assessment.fixture else []
    if assessment.checks:
        rows = [
            (
                f"  {c.state}",
                f"{number(c.before_db, '.1f')} dB",
                f"{number(c.after_db, '.1f')} dB",
                f"{number(c.noise_floor_db, '.1f')} dB",
            )
            for c in assessment.checks
        ]
        lines += aligned([("Cross-polarization", "before", "after", "noise floor"), *rows])
    if changes := change_rows(assessment):
        rows = [(f"  {label}", *cells, outcome) for outcome, label, *cells in changes]
        lines += aligned([(*CHANGE_HEADINGS, ""), *rows])
    rows = [
        (
            f"  {j.outcome}",
            j.label,
            measured(j.value, j.expanded_uncertainty, j.unit),
            f"limit {requirement(j.limit, j.unit)}",
            j.remark,
        )
        for j in assessment.judgements
    ]
    lines += (
        [f"Limits, at the worst channel, under the rule {assessment.rule}:", *aligned(rows)] if rows else []
    )
    lines += [str(assessment.monte_carlo)] if assessment.monte_carlo else []
    lines += [f"Warning: {text}" for text in assessment.warnings] + [
        f"Problem: {text}" for text in assessment.problems
    ]
    return lines


def show_outcome(outcome: Outcome) -> int:
    """Print how a run ended, and return its exit status."""
    run, assessment = outcome.run, outcome.assessment
    files = {
        "Calibration": outcome.calibration_path,
        "Fixture": outcome.fixture_path,
        "Report": outcome.report_path,
    }
    lines = [
        f"Run {run.id} ({run.sequence}): {assessment.verdict.upper()}. {verdict_meaning(assessment)}",
        *assessment_lines(assessment),
    ]
    lines += [f"{name}: {path}" for name, path in files.items() if path]
    if outcome.fixture_path:
        lines.append(
            "Copy the fixture file beside the bench file, and give each route  fixture: {measured: FILE}"
        )
    with suppress(OSError):  # the results are on disk, so a closed terminal must not hide the verdict
        click.echo("\n".join(lines))
    return exit_status(assessment.verdict)


def exit_status(verdict: str) -> int:
    """A command's exit status for a verdict."""
    return {"passed": 0, "limit": OUTSIDE_LIMITS, "fault": BENCH_FAULT}[standing(verdict)]
