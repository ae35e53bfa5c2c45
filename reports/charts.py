"""Traces with uncertainty bands on one pair of axes. Titles and keys are the page's, not the picture's."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import TYPE_CHECKING, Literal

import numpy as np
from markupsafe import Markup

from ..analysis.arrays import Array
from .svg import svg

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, GREY, RED = "#0b62a4", "#d55e00", "#00805e", "#59636e", "#b3261e"
_COLUMNS = 160
"""About how many distinct places a plot has across its width."""
_MOST_RINGS = 60
"""More points than this are drawn as dots with no bars, which would hide one another."""
# For ticks a year, a month, a day, an hour, a minute and a second apart.
_DATES = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%M:%S"]
_ROUND_DATES = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]


@dataclass(frozen=True, eq=False)
class Trace:
    """Values against x, which ascends unless they are drawn as points."""

    label: str
    colour: str
    x: Array
    y: Array
    interval: tuple[Array, Array] | None = None
    style: Literal["line", "points", "limit", "cloud"] = "line"
    """A cloud is faint dots behind everything else."""
    trusted: Array | None = None
    """The points that set the scale."""


@dataclass(frozen=True)
class Chart:
    """A finished picture, with the traces that its key names."""

    title: str
    picture: Markup
    key: Sequence[Trace] = ()
    note: str = ""


@dataclass(frozen=True, eq=False)
class Axis:
    """The horizontal axis, and what is marked along it."""

    label: str
    x: Array
    untrusted: Array | None = None
    flagged: Array | None = None
    steps: Sequence[float] = ()
    dates: bool = False
    """x is in days since 1970."""


def chart(
    name: str,
    title: str,
    unit: str,
    axis: Axis,
    traces: Sequence[Trace],
    *,
    level: float | None = None,
) -> list[Chart]:
    """The chart, or nothing if no trace has a value. `level` is drawn as a dotted line."""
    shown = [trace for trace in traces if np.isfinite(trace.y).any()]
    if not shown:
        return []

    def draw(axes: "Axes") -> None:
        limits = _limits(shown, level)
        _frame(axes, axis, limits)
        for trace in shown:
            _trace(axes, trace, limits)
        if level is not None:
            axes.axhline(level, color=GREY, linewidth=1, linestyle=":")

    title += f" ({unit.replace('deg', 'degrees')})" if unit else ""
    return [Chart(title, svg(name, draw), [trace for trace in shown if trace.label])]


def _limits(traces: Sequence[Trace], level: float | None) -> tuple[float, float]:
    """Room for every trusted value, and for all but the widest few intervals."""
    ends = [] if level is None else [level]
    for trace in traces:
        use = np.isfinite(trace.y)
        if trace.trusted is not None and (use & trace.trusted).any():
            use &= trace.trusted
        ends += [trace.y[use].min(), trace.y[use].max()]
        for end, quantile in zip(trace.interval or (), (0.02, 0.98), strict=False):
            if (finite := use & np.isfinite(end)).any():
                ends.append(np.quantile(end[finite], quantile))
    low, high = min(ends), max(ends)
    margin = max(0.08 * (high - low), 1e-4 * abs(high), 1e-4)
    return low - margin, high + margin


def _frame(axes: "Axes", axis: Axis, limits: tuple[float, float]) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    low, high = axis.x.min(), axis.x.max()
    margin = 0.025 * (high - low) or (1 if axis.dates else 1e-3 * abs(high) or 1)
    axes.set(xlim=(low - margin, high + margin), ylim=limits, xlabel=axis.label)
    # Fixed places spare matplotlib from measuring every tick label first.
    axes.xaxis.set_label_coords(0.5, -0.135)
    axes.yaxis.set_label_coords(0, 0.5)
    axes.set_title("", y=1)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if axis.dates:
        locator = AutoDateLocator(UTC, minticks=2, maxticks=6)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            ConciseDateFormatter(locator, UTC, _DATES, zero_formats=_ROUND_DATES, show_offset=False)
        )
    axes.grid(True)
    for where, height, colour in ((axis.untrusted, 1, "#f6d5d2"), (axis.flagged, 0.04, "#e0a100")):
        if where is not None and where.any():
            bars = _bars(axis.x, where, (high - low + 2 * margin) / _COLUMNS)
            axes.broken_barh(
                bars, (0, height), color=colour, linewidth=0, transform=axes.get_xaxis_transform()
            )
    if axis.steps:
        axes.vlines(axis.steps, *limits, color=RED, linewidth=0.9, linestyle="--")


def _bars(x: Array, where: Array, least: float) -> list[tuple[float, float]]:
    """Start and width of each marked stretch, wide enough to see, and merged where they touch."""
    width = max(float(np.median(np.diff(x))) if x.size > 1 else 0, least)
    stretches = np.split(x[where], np.flatnonzero(np.diff(x[where]) > 1.5 * width) + 1)
    return [(part[0] - width / 2, part[-1] - part[0] + width) for part in stretches]


def _trace(axes: "Axes", trace: Trace, limits: tuple[float, float]) -> None:
    reach = limits[0] - np.ptp(limits), limits[1] + np.ptp(limits)
    x, y = trace.x, np.clip(trace.y, *reach)
    known = np.isfinite(y)
    ends = trace.interval and [np.where(known, np.clip(end, *reach), np.nan) for end in trace.interval]
    if trace.style == "limit":
        axes.plot(x, y, color=trace.colour, linewidth=1.1, linestyle="--")
        return
    if trace.style == "cloud":
        keep = _distinct(x, y, limits)
        # As very short strokes of one path, dots take a third of the space that markers would.
        dots = (
            np.repeat(x[keep], 3) + np.tile([0, 1e-3 * np.ptp(x), np.nan], keep.size),
            np.repeat(y[keep], 3),
        )
        axes.plot(*dots, color=trace.colour, linewidth=1.7, solid_capstyle="round", alpha=0.3, zorder=1)
        return
    if trace.style == "points" or x.size == 1:
        keep = _distinct(x, y, limits)
        few = keep.size <= _MOST_RINGS
        if ends and few:
            stems = np.column_stack([ends[0][keep], ends[1][keep], np.full(keep.size, np.nan)])
            axes.plot(np.repeat(x[keep], 3), stems.ravel(), color=trace.colour, linewidth=0.6)
        face = "white" if few else trace.colour
        axes.plot(
            x[keep], y[keep], "o", color=trace.colour, ms=3 if few else 1.2, mew=0.8, mfc=face, zorder=3
        )
        return
    if ends:
        at, low, _ = _envelope(x, ends[0])
        axes.fill_between(at, low, _envelope(x, ends[1])[2], color=trace.colour, alpha=0.2, linewidth=0)
    if dense := x.size > 2 * _COLUMNS:
        at, low, high = _envelope(x, y)
        x, y = np.repeat(at, 2), np.column_stack([low, high]).ravel()
    axes.plot(x, y, color=trace.colour, linewidth=0.6 if dense else 0.9, alpha=0.75 if dense else 1)
    # A line cannot show a channel whose neighbours are both missing.
    present = np.pad(np.isfinite(y), 1)
    if (alone := present[1:-1] & ~present[:-2] & ~present[2:]).any():
        axes.plot(x[alone], y[alone], ".", color=trace.colour, ms=2.5)


def _envelope(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The least and the greatest value in each column of the picture, so that no spike is lost."""
    if x.size <= 2 * _COLUMNS:
        return x, y, y
    starts = np.linspace(0, x.size, _COLUMNS, endpoint=False).astype(int)
    middles = np.add.reduceat(x, starts) / np.diff(starts, append=x.size)
    return middles, np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)


def _distinct(x: Array, y: Array, limits: tuple[float, float]) -> Array:
    """The indices of the points that do not hide behind one another."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    cells = np.column_stack([x[known] / (np.ptp(x[known]) or 1), y[known] / np.ptp(limits) / 2])
    return known[np.unique(np.round(cells * _COLUMNS / 2), axis=0, return_index=True)[1]]
