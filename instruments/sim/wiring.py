"""The rack's switches, and the positions that make each route and path."""

from collections.abc import Mapping
from typing import NamedTuple


class Connection(NamedTuple):
    """One route or path."""

    switches: Mapping[str, int]
    by_hand: str
    """The same, for an operator."""


BOXES = {"select": "RC-1SP4T-A18", "inputs": "RC-2SP6T-A12", "spdt": "RC-8SPDT-A18"}
ROUTE_SWITCHES: tuple[str, ...] = ("select.A", "inputs.A", "inputs.B")
ISOLATING_SWITCH = "G"
"""Of the box spdt. In position 2 it passes a NanoVNA's tone."""
AT_POWER_ON = dict.fromkeys(ROUTE_SWITCHES, 0) | {f"spdt.{letter}": 1 for letter in "ABCDEF"}

ROUTES = {
    name: Connection(dict(zip(ROUTE_SWITCHES, positions, strict=True)), by_hand)
    for name, positions, by_hand in (
        ("input1", (1, 1, 4), "the source to input 1, and a load to input 2"),
        ("input2", (2, 4, 1), "the source to input 2, and a load to input 1"),
        ("both", (3, 2, 2), "the source through the splitter to the two inputs"),
        ("quadrature", (4, 3, 3), "the source through the hybrid to the two inputs"),
    )
}
PATHS = {
    "noise": Connection({"spdt.A": 1}, "the noise source as the source"),
    "generator": Connection({"spdt.A": 2}, "the tone as the source"),
    "digitizer": Connection({"spdt.B": 1, "spdt.C": 1}, "the two outputs to the digitizer"),
    "output1": Connection({"spdt.B": 2, "spdt.C": 2, "spdt.D": 1}, "output 1 to the voltmeter's input B"),
    "output2": Connection({"spdt.B": 2, "spdt.C": 2, "spdt.D": 2}, "output 2 to the voltmeter's input B"),
    "straight": Connection({"spdt.E": 1}, "each input's cable to its own input"),
    "swapped": Connection({"spdt.E": 2}, "each input's cable to the other input"),
    "receiver": Connection({"spdt.F": 1}, "the cables to the receiver"),
    "bypass": Connection({"spdt.F": 2}, "each input's cable to its output's cable"),
}

RANGE_SWITCHES = {"spdt.G": "is_connected", "spdt.H": "is_turned_over"}
"""On a bench with a rotator, what position 2 of each of these does to the antenna range."""
OFF_THE_RANGE = {"spdt.G": 1}
RANGE_ROUTES = {
    "antenna": Connection(
        {"spdt.G": 2}, "the source to the rotating radiator, and the feed to the two inputs"
    )
}
RANGE_PATHS = {
    "upright": Connection({"spdt.H": 1}, "the radiator upright in its mount"),
    "turned": Connection({"spdt.H": 2}, "the radiator turned over in its mount"),
}
