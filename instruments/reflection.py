"""The reflections of a bench's parts: measured where a file gives them, and otherwise known by their size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..formats import EnrTable, InputError, Network
from ..formats.network import parse_ports
from .bench_file import BenchFile, InputMatch, RouteFixture
from .transmission import FED, Array, Transmission, remembering

Basis = Literal["measured", "stated", "assumed"]
Band = tuple[float, float]

# Each is poorer than most such parts, so that the uncertainty covers a bench that states nothing.
INPUT_RETURN_LOSS_DB = 10.0
INPUT_ISOLATION_DB = 20.0
FIXTURE_RETURN_LOSS_DB = 15.0
SPLITTER_ISOLATION_DB = 20.0
SWITCH_ISOLATION_DB = 30.0
"""Between the cables of a route that feeds one input, where no splitter joins them."""

_PLAUSIBLE = (1e-4, 0.95)
"""Where they measured nothing, programs write zero, some −200 dB, or 0 dB."""
_TRACKING, _NOISE_FLOOR = 3.0, 0.1
"""An analyser's error in a transmission is in proportion to it, down to a floor. Each is a multiple of the
error in a reflection: where that is −40 dB, they are 3 % and −60 dB."""
_UNRESOLVED = 0.5
"""A file does not follow a reflection if every other point predicts the rest no better than this share."""


@dataclass(frozen=True, eq=False)
class Reflection:
    """One S-parameter, as a measured part and an unknown rest."""

    basis: Basis
    size: float
    """The rms size of the unknown part, which may have any phase at any frequency."""
    measured: Callable[[Array], Array] | None = None
    """The complex values (F,) at some frequencies in Hz."""

    def at(self, frequency_hz: Array) -> Array:
        """(F,) the measured part, which is zero if there is none."""
        return self.measured(frequency_hz) if self.measured else np.zeros(len(frequency_hz), complex)


@dataclass(frozen=True, eq=False)
class TwoPort:
    """The reflections at two ports, and the coupling between them."""

    elements: tuple[Reflection, Reflection, Reflection, Reflection]
    """S11, S12, S21 and S22."""

    def at(self, frequency_hz: Array) -> Array:
        """(F, 2, 2) the measured part."""
        return np.stack([item.at(frequency_hz) for item in self.elements], axis=-1).reshape(-1, 2, 2)

    @property
    def size(self) -> Array:
        """(2, 2) the rms size of the unknown part."""
        return np.reshape([item.size for item in self.elements], (2, 2))


@dataclass(frozen=True, eq=False)
class RouteMatch:
    """What a route reflects."""

    ends: TwoPort
    """At the ends of its two cables, with its source's port matched."""
    source_port: Reflection


@dataclass(frozen=True, eq=False)
class BenchMatch:
    """Every reflection that the signal meets on its way into the receiver."""

    inputs: TwoPort
    routes: Mapping[str, RouteMatch]
    noise_on: Reflection
    noise_off: Reflection
    generator: Reflection


def by_size(stated_db: float | None, default_db: float) -> Reflection:
    """A reflection that is known only by a return loss or an isolation, if by that."""
    if stated_db is None:
        return Reflection("assumed", 10 ** (-default_db / 20))
    return Reflection("stated", 10 ** (-stated_db / 20))


def measurement_error(spec: BenchFile, transmission: float | None = None) -> float:
    """The rms error of a measured reflection, or of a measured transmission of that size."""
    of_reflection = 10 ** (spec.uncertainty.reflection_db / 20)
    if transmission is None:
        return of_reflection
    return of_reflection * float(np.clip(_TRACKING * transmission, _NOISE_FLOOR, 1))


def from_network(
    network: Network | None, ports: tuple[int, int], spec: BenchFile, otherwise: Reflection
) -> Reflection:
    """An S-parameter of a file, by its ports counted from 1, or `otherwise` if the file does not give it."""
    if network is None:
        return otherwise
    alone = Network(network.name, network.frequency_hz, network.s[:, [ports[0] - 1]][..., [ports[1] - 1]])
    size, missed = _size_and_miss(alone, np.array(spec.device.band_hz))
    if not _PLAUSIBLE[0] < size < _PLAUSIBLE[1]:
        return otherwise
    measurement = measurement_error(spec, None if ports[0] == ports[1] else size)
    if missed > max(_UNRESOLVED * size, measurement):
        return Reflection("stated", float(np.hypot(size, measurement)))
    # Halving the spacing quarters the error of an interpolation.
    return Reflection(
        "measured", float(np.hypot(measurement, missed / 4)), remembering(partial(_held_at_ends, alone))
    )


def _held_at_ends(network: Network, frequency_hz: Array) -> Array:
    """A file need only span the band, which the edge channels overhang."""
    return network.at(np.clip(frequency_hz, *network.frequency_hz[[0, -1]]))[:, 0, 0]


def _size_and_miss(network: Network, band_hz: Array) -> tuple[float, float]:
    """The rms value about the band, and the rms error with which every other point predicts the rest."""
    first, last = np.searchsorted(network.frequency_hz, band_hz)
    near = slice(max(first - 2, 0), last + 2)
    frequency_hz, s = network.frequency_hz[near], network.s[near]
    size = float(np.sqrt(np.mean(np.abs(network.at(np.linspace(band_hz[0], band_hz[1], 64))) ** 2)))
    if len(s) < 3:
        return size, 0.0
    predicted = Network(network.name, frequency_hz[::2], s[::2]).at(frequency_hz[1:-1:2])
    return size, float(np.sqrt(np.mean(np.abs(predicted - s[1:-1:2]) ** 2)))


def input_match(spec: BenchFile, network: Callable[[str], Network]) -> TwoPort:
    """What the device's `input_match` describes."""
    given = spec.device.input_match or InputMatch()
    both = _with_ports(network(given.touchstone), 2) if given.touchstone else None
    reflections = []
    for port, own in enumerate((given.input1, given.input2), 1):
        stated = by_size(own.return_loss_db if own else given.return_loss_db, INPUT_RETURN_LOSS_DB)
        if own and own.touchstone:
            stated = from_network(_with_ports(network(own.touchstone), 1), (1, 1), spec, stated)
        reflections.append(from_network(both, (port, port), spec, stated))
        if (name := given.touchstone or (own and own.touchstone)) and reflections[-1].basis == "assumed":
            raise InputError(
                f"{name} has no reflection for input {port}: in the band it is near 0 or near 1. Measure "
                "both inputs, or add return_loss."
            )
    s12, s21 = _coupling(both, (1, 2), spec, by_size(given.isolation_db, INPUT_ISOLATION_DB))
    return TwoPort((reflections[0], s12, s21, reflections[1]))


def _with_ports(network: Network, count: int) -> Network:
    if network.s.shape[1] != count:
        raise InputError(
            f"{network.name} has {network.s.shape[1]} ports, not {count}. Give the two inputs as one .s2p "
            "under touchstone, or as a .s1p each under input1 and input2."
        )
    return network


def _coupling(
    network: Network | None, ports: tuple[int, int], spec: BenchFile, otherwise: Reflection
) -> tuple[Reflection, Reflection]:
    """S12 and S21. Beside two measured reflections, one that is too small to be plausible is just small."""
    ends = (from_network(network, (port, port), spec, otherwise) for port in ports)
    if otherwise.basis == "assumed" and all(end.measured for end in ends):
        otherwise = Reflection("measured", measurement_error(spec, 0.0))
    return from_network(network, ports, spec, otherwise), from_network(
        network, (ports[1], ports[0]), spec, otherwise
    )


def route_match(
    fixture: RouteFixture, transmission: Transmission, spec: BenchFile, network: Callable[[str], Network]
) -> RouteMatch:
    """The reflections that a route's `fixture` describes."""
    share = np.abs(transmission.at(np.array(spec.device.band_hz))).mean(axis=0)
    is_split = share.min() > FED * share.max()
    stated = by_size(fixture.return_loss_db, FIXTURE_RETURN_LOSS_DB)
    isolation = by_size(fixture.isolation_db, SPLITTER_ISOLATION_DB if is_split else SWITCH_ISOLATION_DB)
    ends, coupling = [stated, stated], (isolation, isolation)
    source_port = by_size(
        fixture.source_port_return_loss_db or fixture.return_loss_db, FIXTURE_RETURN_LOSS_DB
    )
    for file, source, cables in _files(fixture, transmission, network):
        source_port = from_network(file, (source, source), spec, source_port)
        for index, port in cables.items():
            ends[index] = from_network(file, (port, port), spec, stated)
        if len(cables) == 2:
            coupling = _coupling(file, (cables[0], cables[1]), spec, isolation)
    if transmission.reflections is not None and not coupling[0].measured:
        coupling = (isolation, isolation)  # a fixture file has zeros for what was not measured
    return RouteMatch(TwoPort((ends[0], *coupling, ends[1])), source_port)


def _files(
    fixture: RouteFixture, transmission: Transmission, network: Callable[[str], Network]
) -> list[tuple[Network, int, dict[int, int]]]:
    """Each of a route's networks, with its source's port, and its ports for inputs 0 and 1."""
    if transmission.reflections is not None:
        return [(transmission.reflections, 1, {0: 2, 1: 3})]
    if fixture.touchstone:
        (source,), ports = parse_ports(fixture.ports_in_use)
        inputs = (0, 1) if fixture.feeds is None else (("input1", "input2").index(fixture.feeds),)
        return [(network(fixture.touchstone), source, dict(zip(inputs, ports, strict=True)))]
    files = []
    for index, arm in enumerate((fixture.input1, fixture.input2)):
        if arm and arm.touchstone:
            (source,), (port,) = parse_ports(arm.ports)
            files.append((network(arm.touchstone), source, {index: port}))
    return files


def source_match(spec: BenchFile, enr: EnrTable | None) -> tuple[Reflection, Reflection, Reflection]:
    """The reflections of the noise source on and off, and of the tone's source."""
    declared = spec.uncertainty
    is_stated = "source_return_loss_db" in declared.model_fields_set
    stated = by_size(declared.source_return_loss_db if is_stated else None, declared.source_return_loss_db)
    if enr is None or enr.reflections is None:
        return stated, stated, stated
    on, off = (
        from_network(Network(enr.name, enr.frequency_hz, values[:, None, None]), (1, 1), spec, stated)
        for values in enr.reflections.T
    )
    return on, off, stated
