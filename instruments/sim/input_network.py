"""All that is ahead of the receiver's amplifiers, as one network: sources, attenuator, fixture and loads."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .antenna import Antenna
from .antenna_range import AntennaRange, Mount
from .fixture import Fixture
from .hardware import Array, StepAttenuator, phasor
from .interpolation import interpolate, nodes_hz
from .network import Network, Part, Port, active, passive
from .receiver import Receiver
from .reflections import Reflection, Reflections
from .tuning import Tuning

_SELECTOR_LEAK = 10 ** (-90 / 20)
_STATES_KEPT = 1024
"""More than a run visits. Each takes 6 kB."""

_RACK_LINKS: list[tuple[Port, Port]] = [
    (("noise source", 0), ("selector", 1)),
    (("tone", 0), ("selector", 2)),
    (("selector", 0), ("attenuator", 0)),
    (("attenuator", 1), ("fixture", 0)),
    (("fixture", 1), ("swap", 0)),
    (("fixture", 2), ("swap", 1)),
]
_LOAD_LINKS: list[tuple[Port, Port]] = [
    (("bypass", 2), ("receiver", 0)),
    (("bypass", 3), ("receiver", 1)),
    (("bypass", 4), ("spdt.B", 0)),
    (("bypass", 5), ("spdt.C", 0)),
]


@dataclass(frozen=True)
class State:
    """The settings that decide the network."""

    switches: tuple[tuple[str, int], ...]
    inserted_db: tuple[tuple[str, float], ...]
    extra_loss_db: float
    """Of a faulty attenuator."""
    diode_firing: bool
    antenna: Antenna | None
    mount: Mount | None = None
    """Set while the antenna range takes the fixture's place."""
    contact: tuple[complex, complex] = (1, 1)
    """The transmission of each cable's connectors, as they were last tightened."""


class Arrivals(NamedTuple):
    """The waves that go into the receiver's two inputs or, through the bypass, into the two detectors.

    Each is for a unit wave emitted somewhere, after all its reflections.
    """

    from_noise_source: Array
    """(F, 2)."""
    from_tone: Array
    """(F, 2)."""
    from_cable_ends: Array
    """(F, 2, 2). An antenna's waves start there, and so does interference."""
    from_receiver: Array
    """(F, 2, 2), for the noise that leaves its inputs."""
    thermal_noise: Array
    """(F, 2, 2): the coherency from all the passive parts, for each kelvin of the room's temperature."""


class InputNetwork:
    """Solves the network once for each state, and interpolates it across frequency."""

    def __init__(
        self,
        tuning: Tuning,
        reflections: Reflections,
        attenuator: StepAttenuator,
        fixture: Fixture,
        receiver: Receiver,
        antenna_range: AntennaRange,
    ) -> None:
        self._centre_hz = tuning.centre_hz
        self._reflections, self._attenuator = reflections, attenuator
        self._fixture, self._receiver = fixture, receiver
        self._range = antenna_range
        self._at_nodes = lru_cache(_STATES_KEPT)(self._solve_rack)

    def arrivals(self, state: State, frequency_hz: Array) -> Arrivals:
        """At any frequencies (F,)."""
        if state.antenna:
            # Not interpolated, since an antenna need not be smooth.
            columns = self._solve_antenna(state, state.antenna, frequency_hz)
        else:
            columns = interpolate(frequency_hz, self._centre_hz, lambda span: self._at_nodes(state, span))
        return Arrivals(
            columns[..., 0], columns[..., 1], columns[..., 2:4], columns[..., 4:6], columns[..., 6:]
        )

    def rack_parts(self, state: State, span: int) -> dict[str, Part]:
        """The parts from the sources to the cable ends, at the nodes of a span."""
        frequency_hz, reflections = nodes_hz(self._centre_hz, span), self._reflections
        switches, inserted_db = dict(state.switches), dict(state.inserted_db)
        selector = np.zeros((3, 3))
        selector[0, 1:] = selector[1:, 0] = np.where(
            np.array([1, 2]) == switches["spdt.A"], 1, _SELECTOR_LEAK
        )
        loss_db = self._attenuator.loss_db(inserted_db, frequency_hz) + state.extra_loss_db
        diode = reflections.diode_on if state.diode_firing else reflections.diode_off
        return {
            "noise source": _one_port(diode, frequency_hz),
            "tone": _one_port(reflections.tone_path, frequency_hz),
            "selector": passive(selector),
            "attenuator": passive(reflections.attenuator_s(sum(inserted_db.values()), loss_db, frequency_hz)),
            "fixture": self._fixture.at_nodes(switches, span),
            "swap": _ideal_switch(4, (3, 2) if switches["spdt.E"] == 2 else (2, 3), state.contact),
        }

    def _solve_rack(self, state: State, span: int) -> Array:
        if state.mount:
            return self._solve_range(state, state.mount, nodes_hz(self._centre_hz, span))
        network, columns = self._solve(
            state,
            nodes_hz(self._centre_hz, span),
            self.rack_parts(state, span),
            _RACK_LINKS,
            [("swap", 2), ("swap", 3)],
        )
        return np.dstack([network.transfer(_exits(state), [("noise source", 0), ("tone", 0)]), columns])

    def _solve_range(self, state: State, mount: Mount, frequency_hz: Array) -> Array:
        parts = {"feed": passive(self._range.feed_s(frequency_hz))}
        _, columns = self._solve(state, frequency_hz, parts, [], [("feed", 0), ("feed", 1)])
        loss_db = self._attenuator.loss_db(dict(state.inserted_db), frequency_hz) + state.extra_loss_db
        wave = phasor(-loss_db)[:, None] * self._range.wave(mount, frequency_hz)
        arriving = columns[..., :2] @ self._range.feed_gain(frequency_hz) @ wave[..., None]
        selected = np.where(np.array([1, 2]) == dict(state.switches)["spdt.A"], 1, _SELECTOR_LEAK)
        return np.dstack([arriving * selected, columns])

    def _solve_antenna(self, state: State, antenna: Antenna, frequency_hz: Array) -> Array:
        parts = {"antenna": active(antenna.s_at(frequency_hz))}
        _, columns = self._solve(state, frequency_hz, parts, [], [("antenna", 0), ("antenna", 1)])
        return np.dstack([np.zeros((frequency_hz.size, 2, 2)), columns])

    def _solve(
        self,
        state: State,
        frequency_hz: Array,
        parts: dict[str, Part],
        links: list[tuple[Port, Port]],
        cable_ends: list[Port],
    ) -> tuple[Network, Array]:
        """Put the loads on two cable ends. The array (F, 2, 6) is the last three fields of `Arrivals`."""
        switches, exits = dict(state.switches), _exits(state)
        loads = {
            "bypass": _ideal_switch(6, (exits[0][1], exits[1][1])),
            "receiver": active(self._receiver.input_match(frequency_hz)),
        }
        for switch, by_position in self._reflections.detectors.items():
            loads[switch] = _one_port(by_position.get(switches[switch], Reflection()), frequency_hz)
        joins = [(end, ("bypass", port)) for port, end in enumerate(cable_ends)]
        network = Network(parts | loads, [*links, *joins, *_LOAD_LINKS])
        transfers = network.transfer(exits, [*cable_ends, ("receiver", 0), ("receiver", 1)])
        return network, np.dstack([transfers, network.thermal_noise(exits)])


def _exits(state: State) -> list[Port]:
    """The ports of the bypass switch that the cable ends are connected to."""
    first = 4 if ("spdt.F", 2) in state.switches else 2
    return [("bypass", first), ("bypass", first + 1)]


def _one_port(reflection: Reflection, frequency_hz: Array) -> Part:
    return passive(reflection.at(frequency_hz)[:, None, None])


def _ideal_switch(ports: int, connected: tuple[int, int], gains: tuple[complex, complex] = (1, 1)) -> Part:
    """Connects its ports 0 and 1 to two others, with these gains and no length, and terminates the rest."""
    s = np.zeros((ports, ports), complex)
    s[(0, 1), connected] = s[connected, (0, 1)] = gains
    return passive(s)
