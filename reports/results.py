"""A calibration's numbers: over the band, and at a sample of frequencies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..analysis import Calibration, Figure, figure
from ..analysis.arrays import Array
from ..analysis.merit.band_means import delay_std_s
from ..analysis.merit.definitions import DEFINITIONS, FIGURES, Plot, Shown, shown_in
from ..analysis.merit.figures import COVERAGE_FACTOR, RANDOM, SCATTER
from .notation import BLANK, frequency, frequency_unit, measured, number, places, rounded, symbol
from .wording import delay_remark


@dataclass(frozen=True)
class StandIn:
    """What the report shows where a method gives none of the usual figures of merit."""

    heading: str
    plot: Plot


_STORED = "The stored c, one of many that fit"
STAND_INS = {
    "stored_c11_gain": StandIn("Stored |c11|", Plot(_STORED, "|c11|")),
    "stored_c21_gain": StandIn("Stored |c21|", Plot(_STORED, "|c21|")),
    "stored_c21_phase": StandIn("Stored arg c21", Plot("Phase of the stored c", "arg c21")),
    "n11": StandIn("Output noise N11", Plot("Noise at the outputs", "N11")),
    "n22": StandIn("Output noise N22", Plot("Noise at the outputs", "N22")),
}
HEADINGS = {
    **{item.name: item.narrow_heading or item.heading for item in shown_in(Shown.SUMMARY, by_frequency=True)},
    **{name: item.heading for name, item in STAND_INS.items()},
}
ELEMENTS = {item.name: item.heading for item in shown_in(Shown.MATRIX)}
_ROWS = 11
_TURNS_DEG = 20.0
"""A phase that moves further across the band is quoted at its centre, since a mean would say little."""
_ROUNDING_DEG = 1e-6
_LOPSIDED = 1.2
"""An interval with one side this much longer than the other is written with both."""


@dataclass(frozen=True)
class Headline:
    """One of the few numbers that matter."""

    label: str
    value: str
    uncertainty: str
    unit: str
    remark: str = ""


@dataclass(frozen=True)
class ResultTable:
    headings: list[tuple[str, str]]
    rows: list[tuple[list[str], bool]]
    """The cells, and whether the channel is trusted."""


def known_figures(calibration: Calibration) -> dict[str, Figure]:
    """The figures that have a value. N itself stands in where there is no noise temperature."""
    figures = {name: figure(calibration, name) for name in FIGURES}
    if calibration.extent == "up-to-unitary":
        whole = replace(calibration, extent="all")
        figures |= {f"stored_{name}": figure(whole, name) for name in ("c11_gain", "c21_gain", "c21_phase")}
    if not np.isfinite(figures["noise_temperature1"].value).any():
        figures |= {"n11": _output_noise(calibration, 0), "n22": _output_noise(calibration, 1)}
    return {name: values for name, values in figures.items() if np.isfinite(values.value).any()}


def _output_noise(calibration: Calibration, output: int) -> Figure:
    index = 8 + output
    power = np.where(calibration.parameters[:, index] > 0, calibration.parameters[:, index], np.nan)
    variances = {
        RANDOM: calibration.random_covariance[:, index, index],
        SCATTER: calibration.scatter_covariance[:, index, index],
    }
    for item in calibration.systematics:
        variances[item.group] = variances.get(item.group, 0) + item.shift[:, index] ** 2
    in_db = {name: variance * (10 / np.log(10) / power) ** 2 for name, variance in variances.items()}
    return Figure(
        HEADINGS[f"n{output + 1}{output + 1}"], "dB", calibration.frequency_hz, 10 * np.log10(power), in_db
    )


def noise_reference(calibration: Calibration) -> str:
    """What 0 dB of output noise is."""
    return f"re 1 {calibration.units.get('noise') or 'unit of J′'}"


def headlines(calibration: Calibration, figures: Mapping[str, Figure]) -> list[Headline]:
    """Means over the trusted channels, and the delay."""
    lines = []
    for name, label in HEADINGS.items():
        if name in figures and (use := calibration.trusted & np.isfinite(figures[name].value)).any():
            reference = noise_reference(calibration) if name in ("n11", "n22") else ""
            lines.append(_headline(_heading(calibration, name, label), figures[name], use, reference))
            if name == "phase_balance" and (delay_s := calibration.delay_s) is not None:
                lines.append(_delay_headline(delay_s, *delay_std_s(calibration, figures[name])))
    return lines


def _heading(calibration: Calibration, name: str, heading: str) -> str:
    is_relative = name in DEFINITIONS and DEFINITIONS[name].needs_volts and calibration.validity.is_relative
    return f"{heading}, relative" if is_relative else heading


def _delay_headline(delay_s: float, std_s: float, statistical_s: float) -> Headline:
    delay = DEFINITIONS["delay"]
    value, spread = rounded(delay.per_si_unit * delay_s, delay.per_si_unit * COVERAGE_FACTOR * std_s)
    return Headline(
        delay.narrow_heading, value, spread, delay.unit, f"U is {delay_remark(std_s, statistical_s)}"
    )


def _headline(label: str, values: Figure, use: Array, remark: str) -> Headline:
    f, unit = values.frequency_hz, symbol(values.unit)
    if bound := values.bound(use):
        return Headline(
            label, f"{bound[0]} {number(bound[1], '.1f')}", BLANK, unit, "limited by the uncertainty"
        )
    seen = np.unwrap(values.value[use], period=360) if values.unit == "deg" else values.value[use]
    if values.unit == "deg" and np.ptp(seen) > _TURNS_DEG:
        middle = np.argmin(np.where(use, np.abs(f - (f[0] + f[-1]) / 2), np.inf))
        spread = COVERAGE_FACTOR * values.std[middle]
        return Headline(label, *rounded(values.value[middle], spread), unit, f"at {frequency(f[middle])}")
    mean, std, _ = values.band_mean(use)
    if not remark and (spread := np.ptp(seen)) > 0:
        # The mean's small uncertainty must not pass for flatness. A phase keeps to the mean's turn.
        spec = places(np.fmax(spread, COVERAGE_FACTOR * std))
        low, high = (number(mean + end, spec) for end in np.sort(seen - seen.mean())[[0, -1]])
        remark = f"from {low} to {high}"
    return Headline(label, *rounded(mean, COVERAGE_FACTOR * std), unit, remark)


def result_table(
    calibration: Calibration, figures: Mapping[str, Figure], headings: Mapping[str, str]
) -> ResultTable | None:
    """Evenly spread solved channels, each figure with its expanded uncertainty."""
    names, solved = [name for name in headings if name in figures], np.flatnonzero(calibration.solved)
    if not names or not solved.size:
        return None
    scale, unit = frequency_unit(calibration.frequency_hz)
    channels = np.unique(solved[np.linspace(0, solved.size - 1, _ROWS).round().astype(int)])
    spacing = np.diff(calibration.frequency_hz / scale).min(initial=1)
    spec = places(spacing) if calibration.frequency_hz.size > 1 else ".9g"
    columns = [[number(f / scale, spec) for f in calibration.frequency_hz[channels]]]
    for values in (figures[name] for name in names):
        columns.append(_cells(values, channels))
    units = {name: figures[name].unit.replace("deg", "degrees") for name in names}
    units |= dict.fromkeys(("n11", "n22"), f"dB {noise_reference(calibration)}")
    return ResultTable(
        [
            ("Frequency", unit),
            *((_heading(calibration, name, headings[name]), units[name]) for name in names),
        ],
        [(list(cells), bool(calibration.trusted[at])) for at, *cells in zip(channels, *columns, strict=True)],
    )


def _cells(values: Figure, channels: Array) -> list[str]:
    parts = (values.value, COVERAGE_FACTOR * values.std, *values.interval())
    cell = _phase_cell if values.unit == "deg" else _cell
    return [cell(*channel) for channel in zip(*(part[channels].tolist() for part in parts), strict=True)]


def _phase_cell(value: float, expanded: float, *_: float) -> str:
    if abs(value) < _ROUNDING_DEG and not expanded > _ROUNDING_DEG:  # the element that is real by convention
        return "0"
    # From a radian on, the amplitude may be zero, and then any phase would do.
    return BLANK if expanded >= np.degrees(1) else measured(value, expanded)


def _cell(value: float, expanded: float, low: float, high: float) -> str:
    """A value with its interval, which in decibels can be lopsided or open."""
    if high == np.inf or low == -np.inf:
        return f"> {number(low, '.1f')}" if high == np.inf else f"< {number(high, '.1f')}"
    below, above = value - low, high - value
    if max(below, above) > _LOPSIDED * min(below, above) > 0:
        spec = places(min(below, above))
        return f"{number(value, spec)} +{number(above, spec)}/−{number(below, spec)}"
    return measured(value, expanded)
