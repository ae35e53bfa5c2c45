"""The uncertainty budget, ranked, with what to improve first."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..analysis import Figure
from ..analysis.arrays import Array
from ..analysis.merit.definitions import Shown, shown_in
from ..analysis.merit.figures import COVERAGE_FACTOR, RANDOM, SCATTER
from .notation import number, places, with_unit
from .results import HEADINGS

_REMEDIES = {
    RANDOM: "integrate for longer, or inject a stronger signal",
    SCATTER: "let the receiver settle, and look for a loose cable or interference",
    "ENR": "have the noise source's ENR calibrated more accurately",
    "attenuator": "measure the attenuator's steps, and give its table",
    "fixture": (
        "measure the fixture, if you have not done so, and give its loss in the bench file (a cable swap "
        "cannot measure the loss)"
    ),
    "temperature": "measure the loads' temperature more accurately",
    "tone paths": "measure the generator's and the voltmeter's cables",
    "mismatch": (
        "measure the receiver's input match and the fixture's reflections, or add fixed attenuators (pads)"
    ),
    "compression": (
        "run step a with a measured attenuator (with a rotating source, add a weaker level), or state the "
        "receiver's linearity"
    ),
    "image": "filter the image or the alias more strongly",
    "channel width": "use a larger fft_size",
    "generator": "measure the generator's level",
    "voltmeter": "use a more accurate voltmeter",
    "free levels": "keep the source's level steadier, or measure more states",
    "neglected noise": "inject a stronger signal, or fit N with an off state",
    "source coupling": "measure the gain from the source to the antenna",
    "source offset": (
        "turn the source over and repeat the angles, or position it more accurately when you turn it over"
    ),
    "source ellipticity": "use a purer source, such as a wire grid, and declare its ellipticity",
    "mount angles": "set the mount more accurately, or measure more angles",
}
_OUTPUT_NOISE = ("n11", "n22")
_LEAST_LISTED = 0.005
"""Of the combined uncertainty. A smaller line would round to nothing."""


@dataclass(frozen=True)
class Budget:
    """One figure's budget for a single channel."""

    label: str
    lines: list[tuple[str, str, float]]
    """Source, standard uncertainty, and share of the variance; largest first."""
    combined: str
    expanded: str
    advice: str


def budgets(figures: Mapping[str, Figure], where: Array) -> list[Budget]:
    """Of a pair of figures, the more uncertain one stands for both."""
    found = []
    for names in (*_budgeted(), _OUTPUT_NOISE):
        ranked = {name: lines for name in names if name in figures and (lines := figures[name].budget(where))}
        if ranked:
            name = max(ranked, key=lambda name: sum(std**2 for _, std in ranked[name]))
            found.append(_budget(HEADINGS[name], figures[name].unit, ranked[name]))
    return found


def _budgeted() -> list[list[str]]:
    """The names of the figures with a budget, those of one quantity together."""
    groups: dict[str, list[str]] = {}
    for item in shown_in(Shown.BUDGET):
        groups.setdefault(item.quantity or item.name, []).append(item.name)
    return list(groups.values())


def _budget(label: str, unit: str, lines: list[tuple[str, float]]) -> Budget:
    total = math.hypot(*(std for _, std in lines))

    def text(std: float, like: float) -> str:
        return with_unit(number(std, places(like)), unit)

    first = lines[0][0]
    return Budget(
        label,
        [
            (name, text(std, total / 10), (std / total) ** 2)
            for name, std in lines
            if std > _LEAST_LISTED * total
        ],
        text(total, total / 10),
        text(COVERAGE_FACTOR * total, COVERAGE_FACTOR * total),
        _REMEDIES.get(first, f"measure the {first} more accurately"),
    )
