"""Results as plain text."""

import math
from contextlib import suppress

import click
import numpy as np

from ...analysis import Assessment, Calibration, figure
from ...analysis.checks.assessment import INVALID, PASSING
from ...analysis.merit.band_means import SUMMARY_FIGURES, summary_figures
from ...analysis.merit.figures import COVERAGE_FACTOR
from ...analysis.solvers.cable_swap import MeasuredFixture
from ...procedures import Outcome
from ...reports.notation import frequency, measured, number
from ...reports.wording import requirement, verdict_meaning
from ..app import BENCH_FAULT, OUTSIDE_LIMITS
from .text import aligned


def calibration_lines(calibration: Calibration) -> list[str]:
    """The band means, the largest lines of the budget, the flags and the notes."""
    f, trusted = calibration.frequency_hz, calibration.trusted
    lines = [
        f"Method {calibration.method}: {trusted.sum()} of {len(f)} channels trusted, "
        f"{frequency(f[0], f[-1])}."
    ]
    means, rows = summary_figures(calibration), []
    for name in SUMMARY_FIGURES:
        item = figure(calibration, name)
        if bound := item.bound(trusted):
            rows.append(
                (f"  {item.label}", f"{bound[0]} {number(bound[1], '.1f')} dB", "lost in the uncertainty")
            )
        if name not in means:
            continue
        parts = item.mean_variances(trusted)
        largest = f"mostly from {max(parts, key=parts.__getitem__)}" if means[name][1] > 0 else ""
        rows.append(
            (
                f"  {item.label}",
                measured(means[name][0], COVERAGE_FACTOR * means[name][1], item.unit),
                largest,
            )
        )
    if "delay" in means:
        rows.append(
            (
                "  Delay of c11/c22",
                measured(1e9 * means["delay"][0], COVERAGE_FACTOR * 1e9 * means["delay"][2], "ns"),
                "statistical only",
            )
        )
    if not rows and calibration.noise[trusted].any():
        noise, std = (
            np.median(values[trusted].real, axis=0) for values in (calibration.noise, calibration.noise_std)
        )
        unit = calibration.units.get("noise", "")
        rows = [
            (
                f"  N{i + 1}{i + 1}",
                f"{noise[i, i]:.5g} ± {COVERAGE_FACTOR * std[i, i]:.2g}",
                f"median, in {unit}",
            )
            for i in (0, 1)
        ]
    lines += ["Over the band, with expanded uncertainty (k = 2):", *aligned(rows)] if rows else []
    lines += [
        f"Flag on {count} of {len(f)} channels: {reason}."
        for reason, count in list(calibration.flag_counts().items())[:12]
    ]
    return lines + list(calibration.notes)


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
        if np.abs(s).min() > 0.1 * np.abs(s).max():
            gain = measured(20 * np.log10(abs(s[1] / s[0])), math.hypot(u[0], u[1], u[5]), "dB")
            phase = measured(math.degrees(np.angle(s[1] / s[0])), math.hypot(u[2], u[3]), "deg")
            rows.append((f"  {name}", gain, phase))
    heading = f"Input 2 against input 1 at {frequency(fixture.frequency_hz[middle])} (± is k = 2):"
    return [heading, *aligned(rows)] if rows else []


def assessment_lines(assessment: Assessment) -> list[str]:
    calibration = assessment.calibration
    lines = (
        [f"Verifies {assessment.verifies}."]
        if assessment.verifies
        else calibration_lines(calibration)
        if calibration
        else []
    )
    lines += [
        f"Step b against step c, {c.label}: E_n = {c.median_error:.2f} (1 or less is agreement)."
        for c in assessment.comparisons
    ]
    if assessment.digitizer and "delay" in (own := summary_figures(assessment.digitizer)):
        gain, skew = (
            measured(scale * own[name][0], COVERAGE_FACTOR * scale * own[name][1], unit)
            for name, scale, unit in (("gain_balance", 1, "dB"), ("delay", 1e9, "ns"))
        )
        lines.append(f"The digitizer alone: gain balance {gain}, skew {skew}.")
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
        lines += aligned([("Cross-polarization", "before", "after", "noise alone"), *rows])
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
    return 0 if verdict in PASSING else BENCH_FAULT if verdict == INVALID else OUTSIDE_LIMITS
