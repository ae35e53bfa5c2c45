"""The one table of figures of merit. Limits, printing, plots, export and history all read it.

To add a figure, add its record to `_RECORDS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from ..arrays import Array, inverse, transform
from ..equations.receiver import condition_number


class Needs(Flag):
    """What a calibration must have determined, besides the diagonal of c."""

    NOTHING = 0
    COUPLING = auto()
    NOISE = auto()
    """N in kelvin. The loads' temperature is taken off the figure."""


class Shown(Flag):
    """Where a figure appears, besides its plot."""

    NOWHERE = 0
    SUMMARY = auto()
    """Printed, exported, in the report's results, and logged as a band mean for the history."""
    MATRIX = auto()
    """In the report's table of c."""
    BUDGET = auto()
    """With its uncertainty budget in the report."""
    DRIFT = auto()
    """Followed from run to run, with its rates and steps."""
    DRIFT_PLOT = auto()
    """Plotted against time and temperature on the index page."""
    RUN_LIST = auto()
    """In the narrow table that `polbench history` prints."""


class Bound(Flag):
    """The sides of a limit."""

    NEITHER = 0
    MINIMUM = auto()
    MAXIMUM = auto()


@dataclass(frozen=True)
class Plot:
    """Figures with one title share a plot, two at most."""

    title: str
    key: str
    """The figure's name in the key of the plot against frequency."""
    drift_key: str = ""
    """And in the key of the plot against time."""


@dataclass(frozen=True)
class FigureOfMerit:
    """All that polbench knows of one figure."""

    name: str
    label: str
    """In full, for printed results and limits."""
    heading: str
    """For tables."""
    unit: str
    function: Callable[[Array, Array], Array] | None
    """The values (F,) from c and N, each (F, 2, 2). None for one number that a whole run gives."""
    needs: Needs = Needs.NOTHING
    shown: Shown = Shown.NOWHERE
    plot: Plot | None = None
    quantity: str = ""
    """What a limits file calls it. A limit holds for every figure of its quantity."""
    decibels: int = 0
    """±20 if the value is that times log10 of an amplitude."""
    narrow_heading: str = ""
    """For the report, where `heading` is too wide."""
    per_si_unit: float = 1.0
    """Turns the logged value into `unit`."""
    broken_if_dead: Bound = Bound.NEITHER
    """The bounds that a receiver breaks where it passes no signal, although the figure has no value there."""
    broken_if_singular: Bound = Bound.NEITHER
    """Likewise where it passes only one polarization."""
    needs_volts: bool = False
    """True if it is only relative where the digitizer has no voltage scale."""

    @property
    def is_phase(self) -> bool:
        """Whether it is an angle in degrees, which wraps."""
        return self.unit == "deg"

    @property
    def column(self) -> str:
        """Its name in CSV and JSON output."""
        return f"{self.name}_{self.unit.lower()}"


def _db(amplitude: Array) -> Array:
    return 20 * np.log10(np.abs(amplitude))


def _ixr_db(c: Array, _: Array) -> Array:
    kappa = condition_number(c)
    return -_db((kappa - 1) / (kappa + 1))


def _element(row: int, column: int) -> tuple[FigureOfMerit, FigureOfMerit]:
    name, is_direct = f"c{row + 1}{column + 1}", row == column
    needs = Needs.NOTHING if is_direct else Needs.COUPLING
    gain = FigureOfMerit(
        name=f"{name}_gain",
        label=f"|{name}|",
        heading=f"|{name}|",
        unit="dB",
        function=lambda c, _: _db(c[:, row, column]),
        needs=needs,
        shown=Shown.MATRIX,
        plot=Plot("Direct gains" if is_direct else "Gains of the cross paths", f"|{name}|"),
        decibels=20,
        needs_volts=True,
    )
    phase = FigureOfMerit(
        name=f"{name}_phase",
        label=f"Phase of {name}",
        heading=f"arg {name}",
        unit="deg",
        function=lambda c, _: np.angle(c[:, row, column], deg=True),
        needs=needs,
        shown=Shown.MATRIX,
        plot=None if is_direct else Plot("Phase of the coupling", f"arg {name}"),
    )
    return gain, phase


_EVERYWHERE = Shown.SUMMARY | Shown.BUDGET | Shown.DRIFT | Shown.DRIFT_PLOT


def _isolation(row: int, shown: Shown) -> FigureOfMerit:
    output, other = row + 1, 2 - row
    ratio = f"|c{output}{output}/c{output}{other}|"
    return FigureOfMerit(
        name=f"isolation{output}",
        label=f"Isolation of output {output} {ratio}",
        heading=f"Isolation {output}",
        unit="dB",
        function=lambda c, _: _db(c[:, row, row] / c[:, row, 1 - row]),
        needs=Needs.COUPLING,
        shown=shown,
        plot=Plot("Isolation", ratio, f"output {output}"),
        quantity="isolation",
        broken_if_singular=Bound.MINIMUM,
        decibels=-20,
    )


def _noise_temperature(index: int, shown: Shown) -> FigureOfMerit:
    port = index + 1
    return FigureOfMerit(
        name=f"noise_temperature{port}",
        label=f"Noise temperature at input {port}",
        heading=f"Noise temperature {port}",
        narrow_heading=f"Noise temp. {port}",
        unit="K",
        function=lambda c, noise: transform(inverse(c), noise)[:, index, index].real,
        needs=Needs.COUPLING | Needs.NOISE,
        shown=shown,
        plot=Plot("Noise temperature", f"input {port}", f"input {port}"),
        quantity="noise_temperature",
        broken_if_dead=Bound.MAXIMUM,
        broken_if_singular=Bound.MAXIMUM,
    )


_RECORDS = (
    *_element(0, 0),
    *_element(0, 1),
    *_element(1, 0),
    *_element(1, 1),
    FigureOfMerit(
        name="gain",
        label="Mean gain",
        heading="Mean gain",
        unit="dB",
        function=lambda c, _: _db(np.linalg.norm(c, axis=(1, 2)) / np.sqrt(2)),
        shown=Shown.SUMMARY | Shown.BUDGET | Shown.DRIFT,
        quantity="gain",
        needs_volts=True,
        broken_if_dead=Bound.MINIMUM,
        broken_if_singular=Bound.MINIMUM,
        decibels=20,
    ),
    FigureOfMerit(
        name="gain_balance",
        label="Gain balance |c11/c22|",
        heading="Gain balance",
        unit="dB",
        function=lambda c, _: _db(c[:, 0, 0] / c[:, 1, 1]),
        shown=_EVERYWHERE | Shown.RUN_LIST,
        plot=Plot("Gain balance", "|c11/c22|"),
        quantity="gain_balance",
        broken_if_singular=Bound.MINIMUM | Bound.MAXIMUM,
        decibels=20,
    ),
    FigureOfMerit(
        name="phase_balance",
        label="Phase balance arg(c11/c22)",
        heading="Phase balance",
        unit="deg",
        function=lambda c, _: np.angle(c[:, 0, 0] / c[:, 1, 1], deg=True),
        shown=_EVERYWHERE | Shown.RUN_LIST,
        plot=Plot("Phase balance", "arg(c11/c22)"),
        quantity="phase_balance",
    ),
    FigureOfMerit(
        name="delay",
        label="Delay of c11/c22",
        heading="Delay",
        narrow_heading="Delay, 2 behind 1",
        unit="ns",
        function=None,
        shown=Shown.SUMMARY | Shown.DRIFT | Shown.DRIFT_PLOT | Shown.RUN_LIST,
        plot=Plot("Delay", ""),
        per_si_unit=1e9,
    ),
    _isolation(0, _EVERYWHERE | Shown.RUN_LIST),
    _isolation(1, _EVERYWHERE),
    FigureOfMerit(
        name="ixr",
        label="IXR",
        heading="IXR",
        unit="dB",
        function=_ixr_db,
        needs=Needs.COUPLING,
        shown=Shown.SUMMARY,
        plot=Plot("Intrinsic cross-polarization ratio", "IXR"),
        quantity="ixr",
        broken_if_singular=Bound.MINIMUM,
        decibels=-20,
    ),
    _noise_temperature(0, _EVERYWHERE | Shown.RUN_LIST),
    _noise_temperature(1, _EVERYWHERE),
    FigureOfMerit(
        name="cross_polarization",
        label="Cross-polarization left",
        heading="Cross-polarization left",
        unit="dB",
        function=None,
        shown=Shown.SUMMARY,
    ),
)

DEFINITIONS: Mapping[str, FigureOfMerit] = {record.name: record for record in _RECORDS}
FIGURES = tuple(record.name for record in _RECORDS if record.function)
"""The names of those that have a value at each frequency."""
QUANTITIES: Mapping[str, tuple[FigureOfMerit, ...]] = {
    quantity: tuple(record for record in _RECORDS if record.quantity == quantity)
    for quantity in (record.quantity for record in _RECORDS if record.quantity)
}
"""What a limit can name, and the figures that must all meet it."""


def shown_in(place: Shown, *, by_frequency: bool = False) -> list[FigureOfMerit]:
    """The figures that appear in a place; with `by_frequency`, only those that have a value at each."""
    return [record for record in _RECORDS if place in record.shown and (record.function or not by_frequency)]


def by_title(plots: Mapping[str, Plot | None]) -> dict[str, dict[str, Plot]]:
    """Figures' plots by their names, gathered under each title."""
    gathered: dict[str, dict[str, Plot]] = {}
    for name, plot in plots.items():
        if plot:
            gathered.setdefault(plot.title, {})[name] = plot
    return gathered
