"""The fixture: from the attenuator to the two cable ends, as a network of its parts."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from .hardware import Array, delayed, phasor
from .interpolation import interpolate, nodes_hz
from .network import Network, Part, Port, passive
from .reflections import ReflectionDraws
from .scenario import Scenario
from .tuning import Tuning
from .wiring import ROUTE_SWITCHES

# What leaves the selector's four ports for each input.
_BRANCHES = ("line 1", "line 2", "splitter", "hybrid")
_IDEAL = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -1j * 0.5**0.5]])
_SPLITTER = _BRANCHES.index("splitter")
# The branches on ports 1 to 3 of each input's switch. Its other positions end in a load.
_ARRIVING = {"inputs.A": [0, 2, 3], "inputs.B": [1, 2, 3]}
_POSITIONS = 7

_LINKS: list[tuple[Port, Port]] = [
    *((("select.A", port), (branch, 0)) for port, branch in enumerate(_BRANCHES, 1)),
    (("line 1", 1), ("inputs.A", 1)),
    (("line 2", 1), ("inputs.B", 1)),
    (("splitter", 1), ("inputs.A", 2)),
    (("splitter", 2), ("inputs.B", 2)),
    (("hybrid", 1), ("inputs.A", 3)),
    (("hybrid", 2), ("inputs.B", 3)),
    (("inputs.A", 0), ("cable 1", 0)),
    (("inputs.B", 0), ("cable 2", 0)),
]
_PORTS: list[Port] = [("select.A", 0), ("cable 1", 1), ("cable 2", 1)]

_LEAKY_THROUGH = 0.9998
"""What is left for a switch's own path after its three leaks, of −42 dB at most."""
_SWITCH_RETURN_LOSS_DB = {"select.A": (22, 23.5), "inputs.A": (17.6, 20.6), "inputs.B": (17.6, 20.6)}
_SWITCH_LOSS_DB = {"select.A": 0.3, "inputs.A": 0.5, "inputs.B": 0.5}
"""Of switches that reflect. A passive part needs loss to reflect more on one side than on the other."""
_FAR_SIDE = 0.25
"""A switch's reflection at the selected port, against that at its common port."""


class Fixture:
    """Three leaky switches, two lines, a splitter, a hybrid and two cables."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        rng = scenario.rng("fixture")
        self._tuning = tuning
        unequal = rng.choice([-0.5, 0.5], (4, 1)) * np.array([1, -1])
        loss_db = rng.uniform(0.6, 0.9, (4, 1)) + unequal * rng.uniform(0.15, 0.4, (4, 1))
        self._branches = _IDEAL * phasor(-loss_db) / _LEAKY_THROUGH**2
        self._slope_db = rng.uniform(-0.03, 0.0, (4, 2))
        lag_deg = rng.uniform(-4, 4, (4, 1)) + rng.permutation(unequal) * rng.uniform(3, 7, (4, 1))
        leaks = phasor(rng.uniform(-46, -42, (3, 4)), rng.uniform(0, 360, (3, 4)))
        self._leaks = {
            name: row[_ARRIVING.get(name, slice(None))]
            for name, row in zip(ROUTE_SWITCHES, leaks, strict=True)
        }
        self._pad = phasor(-scenario.pad_db)
        self._hidden = phasor(scenario.imbalance_db, scenario.imbalance_deg)

        rng = scenario.rng("fixture switches and cables")
        self._arm_delay_s = 1e-9 + lag_deg / 360 / tuning.centre_hz
        self._cable_delay_s = 3e-9 if scenario.matched else rng.uniform(3e-9, 9e-9)
        self._switch_loss_db = dict.fromkeys(ROUTE_SWITCHES, 0.0) if scenario.matched else _SWITCH_LOSS_DB
        self.switch_loss_db = self._switch_loss_db["select.A"] + self._switch_loss_db["inputs.A"]
        """The part of each route's loss that a matched bench does not have."""
        self._switch_reflections = {name: np.zeros(_POSITIONS, complex) for name in ROUTE_SWITCHES}
        if not scenario.matched:
            for name, (least_db, most_db) in _SWITCH_RETURN_LOSS_DB.items():
                # The positions share the common port, so their reflections are alike but not the same.
                phase_deg = rng.uniform(0, 360) + rng.uniform(-45, 45, _POSITIONS)
                return_loss_db = rng.uniform(least_db, most_db, _POSITIONS)
                self._switch_reflections[name] = phasor(-return_loss_db, phase_deg)
        draw = ReflectionDraws(scenario, "fixture").draw
        self._arm_reflections = np.array([[draw((36.5, 40)).at_0_hz for _ in range(2)] for _ in _BRANCHES])
        self._arm_coupling = {name: draw((20.5, 23)).at_0_hz for name in ("splitter", "hybrid")}
        self._solved = cache(self._solve)

    def network(self, switches: Mapping[str, int], frequency_hz: Array, *, as_known: bool = False) -> Network:
        """Its parts, linked and solved. With `as_known`, as it was before the hidden imbalance arose."""
        parts = {name: passive(self._switch(name, switches[name])) for name in ROUTE_SWITCHES}
        for index, name in enumerate(_BRANCHES):
            parts[name] = passive(self._branch(index, frequency_hz, as_known))
        cable = delayed(frequency_hz, self._cable_delay_s)[:, None, None] * np.array([[0, 1], [1, 0]])
        parts["cable 1"] = parts["cable 2"] = passive(cable * self._pad)
        return Network(parts, _LINKS)

    def _switch(self, name: str, position: int) -> Array:
        """Its S-matrix, with the common port first. Ports that are not selected are terminated inside it."""
        paths = self._leaks[name].copy()
        s = np.zeros((paths.size + 1, paths.size + 1), complex)
        s[0, 0] = self._switch_reflections[name][position]
        if 1 <= position <= paths.size:
            paths[position - 1] = 1
            s[position, position] = -_FAR_SIDE * s[0, 0].conjugate()
        s[0, 1:] = s[1:, 0] = paths * _LEAKY_THROUGH * phasor(-self._switch_loss_db[name])
        return s

    def _branch(self, index: int, frequency_hz: Array, as_known: bool) -> Array:
        """The S-matrix of a line, the splitter or the hybrid, with the lines to the inputs' switches."""
        slopes = phasor(self._slope_db[index] * self._tuning.across(frequency_hz)[:, None])
        forward = self._branches[index] * slopes
        if index == _SPLITTER and not as_known:
            forward[:, 1] *= self._hidden
        s = np.zeros((frequency_hz.size, 3, 3), complex)
        s[:, 0, 1:] = s[:, 1:, 0] = forward
        s[:, [1, 2], [1, 2]] = self._arm_reflections[index]
        s[:, 1, 2] = s[:, 2, 1] = self._arm_coupling.get(_BRANCHES[index], 0)
        lines = delayed(frequency_hz[:, None], np.array([0, *self._arm_delay_s[index]]))
        s *= lines[:, :, None] * lines[:, None, :]
        ports = [0, *(1 + np.flatnonzero(_IDEAL[index]))]
        return s[:, ports][:, :, ports]

    def _solve(self, positions: tuple[int, ...], span: int, as_known: bool) -> Part:
        switches = dict(zip(ROUTE_SWITCHES, positions, strict=True))
        return self.network(switches, nodes_hz(self._tuning.centre_hz, span), as_known=as_known).as_part(
            _PORTS
        )

    def at_nodes(self, switches: Mapping[str, int], span: int, *, as_known: bool = False) -> Part:
        """The whole fixture as a three-port, at the frequencies that `nodes_hz` gives for a span."""
        positions = tuple(switches[name] for name in ROUTE_SWITCHES)
        return self._solved(positions, span, as_known and self._hidden != 1)

    def s(self, switches: Mapping[str, int], frequency_hz: Array, *, as_known: bool = False) -> Array:
        """Its S-matrix (F, 3, 3). The ports are the attenuator's input at 0 dB, and the two cable ends."""
        return interpolate(
            frequency_hz,
            self._tuning.centre_hz,
            lambda span: self.at_nodes(switches, span, as_known=as_known).s,
        )
