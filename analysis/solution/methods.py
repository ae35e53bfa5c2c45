"""The one table of solve methods, which says what each of them determines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Extent = Literal["all", "diagonal", "up-to-unitary", "noise-only"]


@dataclass(frozen=True)
class Method:
    """A way to solve, and what its result holds."""

    name: str
    description: str
    """One sentence, for reports."""
    extent: Extent = "all"
    """How much of c it determines."""
    uses_digitizer: bool = True
    """If so, c includes the digitizer's gain and skew, and holds on one range of the digitizer."""
    finds_noise: bool = True
    """Whether it can determine N."""
    finds_absolute_phase: bool = False
    """If not, the phase that all four elements of c share is set by convention."""
    takes_one_source: bool = False
    """If so, the caller names a state and its off state. Otherwise the method uses the known injections."""
    needs_dop: bool = False
    """Whether the caller must give the source's degree of polarization."""
    is_cross_checked: bool = False
    """Whether step c, the `verify` captures and Monte Carlo trials can test its result."""
    run_noun: str = ""
    """What a run is called that gives a whole c by this method. Empty if no run ends with it."""


FIT = Method(
    "fit",
    "Maximum-likelihood fit of c and N in J′ = c J cᴴ + N to known injections (steps a and b).",
    is_cross_checked=True,
    run_noun="noise calibration",
)
TYLER = Method("tyler", "Tyler's closed form for c and N in J′ = c J cᴴ + N, from three known injections.")
VOLTMETER = Method(
    "vvm",
    "c read directly with a tone and a vector voltmeter (step c).",
    uses_digitizer=False,
    finds_noise=False,
    finds_absolute_phase=True,
    run_noun="voltmeter run",
)
UNPOLARIZED = Method(
    "unpolarized",
    "The c that makes an unpolarized source look unpolarized.",
    "up-to-unitary",
    takes_one_source=True,
)
PARTIAL = Method(
    "partial",
    "The c that gives a source its known degree of polarization.",
    "up-to-unitary",
    takes_one_source=True,
    needs_dop=True,
)
DIODE = Method(
    "diode",
    "Two gains and their phase difference from one noise source that feeds both inputs.",
    "diagonal",
    takes_one_source=True,
)
NOISE = Method("noise", "N from one injection of noise at several levels (step a).", "noise-only")

TRANSFER = Method(
    "transfer",
    "A bench's c, with its two gains and their phase updated by the receiver's internal diode.",
    run_noun="transfer",
)
"""It starts from another calibration, so it is no way to solve and is not in `METHODS`."""

METHODS: Mapping[str, Method] = {
    method.name: method for method in (FIT, TYLER, VOLTMETER, UNPOLARIZED, PARTIAL, DIODE, NOISE)
}
RUN_METHODS = (FIT.name, TRANSFER.name, VOLTMETER.name)
"""Those by which a run gives a whole c."""


def by_rank(names: Sequence[str] = RUN_METHODS) -> list[list[str]]:
    """Methods in groups of equal standing, best first: step c alone leaves out the digitizer and N."""
    return [[name for name in names if method_named(name).uses_digitizer == uses] for uses in (True, False)]


def method_named(name: str) -> Method:
    """The method of that name. A calibration file of a user's own may name any, and then claims all of c."""
    return {**METHODS, TRANSFER.name: TRANSFER}.get(name) or Method(name, name)
