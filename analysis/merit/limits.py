"""Judging a calibration against a specification, under a decision rule as in ILAC-G8."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..solution.calibration import Calibration
from .figures import COVERAGE_FACTOR, Figure, figure, figure_change, wrap_deg

RULES: Mapping[str, float] = {
    "ilac-g8": 1.0,
    "simple": 0.0,
    "iso-14253": 0.83,
    "three-sigma": 1.5,
    "six-sigma": 3.0,
}
"""Each rule's guard band, in expanded uncertainties (k = 2)."""

OUTCOMES = ("pass", "conditional pass", "conditional fail", "fail")
NOT_JUDGED = "not judged"
LEAST_TRUSTED = 0.8
"""The share of its channels that a run, a verification or a limit needs in order to count."""

QUANTITIES: Mapping[str, tuple[str, ...]] = {
    "gain": ("gain",),
    "gain_balance": ("gain_balance",),
    "phase_balance": ("phase_balance",),
    "isolation": ("isolation1", "isolation2"),
    "ixr": ("ixr",),
    "noise_temperature": ("noise_temperature1", "noise_temperature2"),
}
"""What a limit can name, and the figures that must all meet it."""


@dataclass(frozen=True)
class Limit:
    """Bounds on one of `QUANTITIES` at every frequency of a band, or on its change since a baseline."""

    quantity: str
    minimum: float = -np.inf
    maximum: float = np.inf
    band_hz: tuple[float, float] | None = None
    change: bool = False


@dataclass(frozen=True)
class Judgement:
    """One figure against one limit, at the channel that came off worst."""

    limit: Limit
    label: str
    unit: str
    outcome: str
    """One of `OUTCOMES`, or `NOT_JUDGED` with the reason in `remark`."""
    frequency_hz: float = np.nan
    value: float = np.nan
    expanded_uncertainty: float = np.nan
    remark: str = ""


def judge(
    calibration: Calibration,
    limits: Iterable[Limit],
    rule: str = "ilac-g8",
    baseline: Calibration | None = None,
) -> tuple[Judgement, ...]:
    """Judge every limit. Channels that the calibration does not trust cannot pass outright."""
    judgements, k = [], RULES[rule] * COVERAGE_FACTOR
    for limit in limits:
        for name in QUANTITIES[limit.quantity]:
            if not limit.change:
                judgements.append(_judge(calibration, figure(calibration, name), limit, k))
                continue
            values = figure_change(calibration, baseline or calibration, name)
            judgement = _judge(calibration, values, limit, k)
            if baseline is None and judgement.outcome != NOT_JUDGED:
                judgement = Judgement(limit, values.label, values.unit, "pass", remark="this is the baseline")
            elif baseline and baseline.solved_by.uses_digitizer != calibration.solved_by.uses_digitizer:
                remark = "only one of this and the baseline includes the digitizer"
                judgement = Judgement(limit, values.label, values.unit, NOT_JUDGED, remark=remark)
            judgements.append(judgement)
    return tuple(judgements)


def worst_outcome(judgements: Iterable[Judgement]) -> str:
    """The outcome of them all. A limit that could not be judged is outranked only by a failure."""
    order = (*OUTCOMES[:2], NOT_JUDGED, *OUTCOMES[2:])
    return max((judgement.outcome for judgement in judgements), key=order.index, default="pass")


def _judge(calibration: Calibration, values: Figure, limit: Limit, k: float) -> Judgement:
    f = calibration.frequency_hz
    low_hz, high_hz = limit.band_hz or (f[0], f[-1])
    inside = (f >= low_hz) & (f <= high_hz)
    usable = inside & calibration.trusted & np.isfinite(values.value) & np.isfinite(values.std)
    channel_hz = min(np.diff(f).min(initial=np.inf), 0.05 * (f[-1] - f[0]))
    if low_hz < f[0] - channel_hz or high_hz > f[-1] + channel_hz:
        return Judgement(
            limit, values.label, values.unit, NOT_JUDGED, remark="the calibration does not span its band"
        )
    if not usable.any():
        return Judgement(
            limit, values.label, values.unit, NOT_JUDGED, remark="no trusted channel gives this figure"
        )
    if values.unit == "deg" and np.isfinite(middle := (limit.minimum + limit.maximum) / 2):
        values = replace(values, value=middle + wrap_deg(values.value - middle))
    low, high = values.interval(k)
    margin = np.minimum(values.value - limit.minimum, limit.maximum - values.value)
    clear = (low >= limit.minimum) & (high <= limit.maximum)
    beyond = (high < limit.minimum) | (low > limit.maximum)
    rank = np.where(usable, np.select([clear, margin >= 0, beyond], [0, 1, 3], 2), -1)
    channel = np.argmin(np.where(rank == rank.max(), margin, np.inf))
    unjudged = inside.sum() - usable.sum()
    too_few = usable.sum() < LEAST_TRUSTED * inside.sum() and rank.max() < 2
    return Judgement(
        limit,
        values.label,
        values.unit,
        NOT_JUDGED if too_few else OUTCOMES[max(rank.max(), int(unjudged > 0))],
        float(f[channel]),
        float(values.value[channel]),
        float(COVERAGE_FACTOR * values.std[channel]),
        f"{unjudged} of {inside.sum()} channels could not be judged" if unjudged else "",
    )
