"""Judging a calibration against a specification, under a decision rule as in ILAC-G8."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..measurement.channel_flags import FlagKind
from ..solution.calibration import Calibration
from .definitions import QUANTITIES, Bound, FigureOfMerit
from .figures import COVERAGE_FACTOR, Figure, figure, figure_change, wrap_deg
from .lost_signal import dead_channels, has_little_gain
from .trusted_share import channels_that_count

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
_WIDEST_CHANNEL = 0.05
"""Of the span. A limit's band may reach one channel beyond the calibration, and no further than this."""
_BEYOND_DOUBT = 5
"""In standard uncertainties. A channel of little gain counts against a limit if it is this far outside."""
_PASS, _CONDITIONAL_PASS, _CONDITIONAL_FAIL, _FAIL = range(len(OUTCOMES))


@dataclass(frozen=True)
class Limit:
    """Bounds on a figure of merit at every frequency of a band, or on its change since a baseline.

    `quantity` is as a limits file writes it, such as "isolation". The bounds are in the figure's unit.
    """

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

    @property
    def complaint(self) -> str:
        """The sentence for a limit that could not be judged."""
        return f"{self.label} could not be judged: {self.remark}."


def judge(
    calibration: Calibration,
    limits: Iterable[Limit],
    rule: str = "ilac-g8",
    baseline: Calibration | None = None,
) -> tuple[Judgement, ...]:
    """Judge a calibration against limits. With a channel that it does not trust, none can pass outright.

    Where the receiver is dead, it fails a minimum gain and a maximum noise temperature under every rule.
    That judgement has a remark and may have no value.

    Args:
        calibration: What is judged.
        limits: The bounds, each in the unit of its figure.
        rule: The decision rule: ilac-g8, simple, iso-14253, three-sigma or six-sigma.
        baseline: For limits on a change. With None, the calibration is its own baseline.

    Returns:
        A judgement for each figure of each limit, at the channel that came off worst.
    """
    judgements, guard_band = [], RULES[rule] * COVERAGE_FACTOR
    for limit in limits:
        for definition in QUANTITIES[limit.quantity]:
            if limit.change:
                judgements.append(_judge_change(calibration, baseline, definition, limit, guard_band))
            else:
                judgement = _judge(calibration, figure(calibration, definition.name), limit, guard_band)
                judgements.append(_with_dead_channels(judgement, calibration, definition, True))
    return tuple(judgements)


def _judge_change(
    calibration: Calibration,
    baseline: Calibration | None,
    definition: FigureOfMerit,
    limit: Limit,
    guard_band: float,
) -> Judgement:
    values = figure_change(calibration, baseline or calibration, definition.name)
    if baseline and baseline.solved_by.uses_digitizer != calibration.solved_by.uses_digitizer:
        remark = "either this calibration or the baseline includes the digitizer, but not both"
        return Judgement(limit, values.label, values.unit, NOT_JUDGED, remark=remark)
    judgement = _judge(calibration, values, limit, guard_band)
    if baseline is not None:
        was_alive = np.interp(calibration.frequency_hz, baseline.frequency_hz, baseline.trusted, 0, 0) == 1
        return _with_dead_channels(judgement, calibration, definition, was_alive)
    if judgement.outcome != NOT_JUDGED:
        return Judgement(limit, values.label, values.unit, "pass", remark="this is the baseline")
    return judgement


def _inside(calibration: Calibration, limit: Limit) -> Array:
    low_hz, high_hz = limit.band_hz or (-np.inf, np.inf)
    return (calibration.frequency_hz >= low_hz) & (calibration.frequency_hz <= high_hz)


def _with_dead_channels(
    judgement: Judgement, calibration: Calibration, definition: FigureOfMerit, where: Array | bool
) -> Judgement:
    """A limit must not pass because the fault that breaks it also took away the figure's value."""
    limit, bounds = judgement.limit, Bound.NEITHER
    if np.isfinite(limit.minimum):
        bounds |= Bound.MINIMUM
    if np.isfinite(limit.maximum):
        bounds |= Bound.MAXIMUM
    dead, singular = dead_channels(calibration)
    inside = _inside(calibration, limit)
    for lost, broken, fault in (
        (dead, definition.broken_if_dead, "no signal"),
        (singular, definition.broken_if_singular, "only one polarization"),
    ):
        if not (broken & bounds and (channels := np.flatnonzero(lost & inside & where)).size):
            continue
        remark = f"the receiver passes {fault} in {channels.size} of {inside.sum()} channels"
        if judgement.outcome == OUTCOMES[_FAIL]:
            return replace(judgement, remark=remark)
        frequency_hz = float(calibration.frequency_hz[channels[channels.size // 2]])
        return Judgement(limit, judgement.label, judgement.unit, OUTCOMES[_FAIL], frequency_hz, remark=remark)
    return judgement


def _is_beyond(values: Figure, limit: Limit, sigmas: float) -> Array:
    low, high = values.interval(sigmas)
    return (high < limit.minimum) | (low > limit.maximum)


def _judge(calibration: Calibration, values: Figure, limit: Limit, guard_band: float) -> Judgement:
    """`guard_band` is in standard uncertainties."""
    f = calibration.frequency_hz
    low_hz, high_hz = limit.band_hz or (f[0], f[-1])
    inside = _inside(calibration, limit)
    counts = calibration.trusted
    if values.unit != "deg":
        counts = counts | (has_little_gain(calibration) & _is_beyond(values, limit, _BEYOND_DOUBT))
    usable = inside & counts & np.isfinite(values.value) & np.isfinite(values.std)
    channel_hz = min(np.diff(f).min(initial=np.inf), _WIDEST_CHANNEL * (f[-1] - f[0]))
    if low_hz < f[0] - channel_hz or high_hz > f[-1] + channel_hz:
        return Judgement(
            limit,
            values.label,
            values.unit,
            NOT_JUDGED,
            remark="the calibration does not cover the band of this limit",
        )
    if not usable.any():
        return Judgement(
            limit, values.label, values.unit, NOT_JUDGED, remark="no trusted channel gives this figure"
        )
    if values.unit == "deg" and np.isfinite(middle := (limit.minimum + limit.maximum) / 2):
        values = replace(values, value=middle + wrap_deg(values.value - middle))
    low, high = values.interval(guard_band)
    margin = np.minimum(values.value - limit.minimum, limit.maximum - values.value)
    clear = (low >= limit.minimum) & (high <= limit.maximum)
    beyond = _is_beyond(values, limit, guard_band)
    rank = np.select([clear, margin >= 0, beyond], [_PASS, _CONDITIONAL_PASS, _FAIL], _CONDITIONAL_FAIL)
    rank = np.where(usable, rank, -1)
    channel = np.argmin(np.where(rank == rank.max(), margin, np.inf))
    # No run can measure a radio's centre, so it does not stand in the way of a pass.
    unjudged = (inside & ~usable & ~calibration.has_flag(FlagKind.CENTRE)).sum()
    needed = LEAST_TRUSTED * channels_that_count(inside.sum(), calibration, inside)
    too_few = usable.sum() < needed and rank.max() < _CONDITIONAL_FAIL
    best_possible = _CONDITIONAL_PASS if unjudged else _PASS
    return Judgement(
        limit,
        values.label,
        values.unit,
        NOT_JUDGED if too_few else OUTCOMES[max(rank.max(), best_possible)],
        float(f[channel]),
        float(values.value[channel]),
        float(COVERAGE_FACTOR * values.std[channel]),
        f"{unjudged} of {inside.sum()} channels could not be judged" if unjudged else "",
    )
