"""Pictures of the verification states before and after correction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.arrays import Array
from ..analysis.checks.verification import StateCheck
from .charts import BLUE, GREY, ORANGE, RED, Axis, Chart, Trace, chart
from .notation import frequency_unit
from .svg import svg

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# No usual test state lies on the map's seam when it is centred here.
_CENTRE = np.pi / 4
_DOTS = 40
_FAR = np.cos(np.radians(20))
"""Dots further than this from their ring get its number too."""
_POLES = {
    "+Q": (1, 0, 0),
    "−Q": (-1, 0, 0),
    "+U": (0, 1, 0),
    "−U": (0, -1, 0),
    "+V": (0, 0, 1),
    "−V": (0, 0, -1),
}


def state_charts(checks: Sequence[StateCheck], tolerance_db: float | None) -> list[Chart]:
    """The Poincaré sphere before and after, and what is left against frequency."""
    if not checks:
        return []
    frequency_hz = np.unique(np.concatenate([check.frequency_hz for check in checks]))
    scale, unit = frequency_unit(frequency_hz)
    x = frequency_hz / scale

    def worst_db(powers: list[Array]) -> Array:
        worst = np.full(x.size, 1e-12)
        for check, power in zip(checks, powers, strict=True):
            np.fmax.at(worst, np.searchsorted(frequency_hz, check.frequency_hz), power)
        return 10 * np.log10(worst)

    traces = [
        Trace("before", ORANGE, x, worst_db([check.cross_polarization(check.before) for check in checks])),
        Trace("after", BLUE, x, worst_db([check.cross_polarization(check.after) for check in checks])),
    ]
    if tolerance_db is not None:
        traces.append(Trace("limit", RED, x[[0, -1]], np.full(2, tolerance_db), style="limit"))
    note = (
        "The Poincaré sphere. Rings are the injected states, numbered as in the table. Dots are the "
        "measured states across the band."
    )
    return [
        _sphere("before", "Before correction", checks, [check.before for check in checks], ORANGE, note),
        _sphere("after", "After correction", checks, [check.after for check in checks], BLUE, ""),
        *chart("left", "Cross-polarization, worst state", "dB", Axis(f"Frequency ({unit})", x), traces),
    ]


def _sphere(
    name: str, title: str, checks: Sequence[StateCheck], seen: list[Array], colour: str, note: str
) -> Chart:
    def draw(axes: "Axes") -> None:
        axes.set(xlim=(-2.1, 2.1), ylim=(-1.2, 1.2))
        axes.set_axis_off()
        turn = np.append(np.linspace(-1, 1, 25), np.nan)
        meridians = [(np.full(26, at), turn * np.pi / 2) for at in np.linspace(-np.pi, np.pi, 9)]
        parallels = [(turn * np.pi, np.full(26, at)) for at in np.radians([-60, -30, 0, 30, 60])]
        axes.plot(*_hammer(*np.concatenate(meridians + parallels, axis=1)), color="#cfd5db", linewidth=0.5)
        for label, pole in _POLES.items():
            x, y = map(float, _place(np.array(pole, float)))
            axes.text(
                x,
                y + (0.12 if pole[2] > 0 else -0.14 if pole[2] else -0.24),
                label,
                color=GREY,
                ha="center",
                va="center",
                size=6.5,
            )
        for index, (check, directions) in enumerate(zip(checks, seen, strict=True), 1):
            sample = np.unique(np.linspace(0, len(directions) - 1, _DOTS).astype(int))
            x, y = map(float, _place(check.expected[len(directions) // 2]))
            axes.plot(*_place(check.expected[sample]), ".", color="#b8c0c8", ms=2)
            axes.plot(*_place(directions[sample]), ".", color=colour, ms=2.5)
            axes.plot(x, y, "o", color="black", mfc="none", ms=7, mew=0.7)
            axes.text(x + 0.08, y + 0.06, str(index), weight="bold")
            middle = directions[len(directions) // 2]
            if middle @ check.expected[len(directions) // 2] < _FAR:
                x, y = map(float, _place(middle))
                axes.text(x + 0.08, y + 0.06, str(index), weight="bold", color=colour)

    return Chart(title, svg(name, draw, (0, 0, 1, 1), 2.05), note=note)


def _place(direction: Array) -> tuple[Array, Array]:
    q, u, v = direction.T
    return _hammer((np.arctan2(u, q) - _CENTRE + np.pi) % (2 * np.pi) - np.pi, np.arcsin(np.clip(v, -1, 1)))


def _hammer(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """An equal-area map of the whole sphere, 4 wide and 2 high."""
    stretch = np.sqrt(1 + np.cos(latitude) * np.cos(longitude / 2))
    return 2 * np.cos(latitude) * np.sin(longitude / 2) / stretch, np.sin(latitude) / stretch
