"""From matplotlib's axes to compact SVG that can stand inside a page."""

import io
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH_IN = 3.6
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "polbench",
    "text.parse_math": False,
    "font.size": 7.5,
    "axes.edgecolor": "#8a939e",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "axes.axisbelow": True,
    "grid.color": "#e3e7eb",
    "grid.linewidth": 0.5,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}


def svg(
    name: str,
    draw: Callable[["Axes"], None],
    box: tuple[float, float, float, float] = (0.115, 0.18, 0.845, 0.79),
    height_in: float = 1.85,
) -> Markup:
    """One plot. `name` is ours, never a user's, and makes its ids unique in the page."""
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    # A report looks the same whatever the caller's matplotlib settings, and leaves them as they were.
    defaults = {key: rcParamsDefault[key] for key in rcParamsDefault if "backend" not in key}
    text = io.StringIO()
    with rc_context(defaults | _STYLE):  # pyright: ignore[reportArgumentType, reportOperatorIssue]
        figure = Figure(figsize=(_WIDTH_IN, height_in), frameon=False)
        draw(figure.add_axes(box))
        FigureCanvasSVG(figure).print_svg(text, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup(_compact(text.getvalue(), name))


def _compact(document: str, name: str) -> str:
    body = document[document.index("<svg") :]
    body = re.sub(r'\s(?:xmlns(?::\w+)?|version|width|height)="[^"]*(?:pt|svg|xlink|1\.1)"', "", body)
    body = re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r'(\sid="|url\(#|href="#)', rf"\1{name}-", body)
    # The page's own font serves, and a tenth of a point is finer than print.
    body = re.sub(r"font-family: [^;\"]*;? ?", "", body)
    body = re.sub(r"font: ([\d.]+px) [^;\"]*", r"font-size: \1", body)
    body = re.sub(r'\s(?:d|x|y)="[^"]*"', lambda m: re.sub(r"(\.\d)\d+", r"\1", m[0]), body)
    return re.sub(r"\s+", " ", body).replace("> <", "><")
