"""The transmission of routes and paths, with its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formats import (
    Column,
    InputError,
    Network,
    TextFile,
    format_csv,
    format_quantity,
    parse_ports,
    parse_table,
    suggest,
)
from .bench_file import Arm, PathTransmission, RouteFixture, TransmissionUncertainty

Array = NDArray[Any]
Error = Callable[[str, str], float]
"""By how many standard uncertainties the quantity with this group and name is taken to be off."""

IDEAL: Mapping[str, tuple[complex, complex]] = {
    "input1": (1, 0),
    "input2": (0, 1),
    "both": (0.5**0.5, 0.5**0.5),
    "quadrature": (0.5**0.5, -1j * 0.5**0.5),
}
# form: standard uncertainty of gain in dB and of phase in degrees, and leakage in dB
_DEFAULTS = {
    "ideal": (0.5, 10.0, -50.0),
    "stated": (0.1, 1.0, -60.0),
    "touchstone": (0.03, 0.3, -70.0),
    "measured": (0.0, 0.0, -70.0),
}
_STD_COLUMNS = (
    "input1_std_db",
    "input2_std_db",
    "input1_std_deg",
    "input2_std_deg",
    "level_std_db",
    "balance_std_db",
)
_VALUE_COLUMNS = ("input1_re", "input1_im", "input2_re", "input2_im")


def exact(group: str, name: str) -> float:
    """The `Error` of a bench that is just as its files say."""
    return 0.0


def off_by(gain_db: Any, phase_deg: Any = 0.0) -> Any:
    """The voltage factor of a gain and a phase."""
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


def within(what: str, known_hz: Array, frequency_hz: Array) -> None:
    """Refuse to extrapolate a file."""
    low, high = known_hz[0] * (1 - 1e-9), known_hz[-1] * (1 + 1e-9)
    if frequency_hz.min() < low or frequency_hz.max() > high:
        a, b, c, d = (
            format_quantity(f, "Hz") for f in (*known_hz[[0, -1]], frequency_hz.min(), frequency_hz.max())
        )
        raise InputError(
            f"{what} covers {a} to {b}, but {c} to {d} is needed. Measure it over the whole band."
        )


@dataclass(frozen=True, eq=False)
class Transmission:
    """Voltage transmission to P ports: the two inputs for a route, one port for a path."""

    group: str
    name: str
    form: str
    values: Callable[[Array], Array]
    """(F, P)"""
    std: Callable[[Array], Array]
    """(F, 6), in the order of `_STD_COLUMNS`. The last two are common to all the routes of a file."""
    leakage_db: float
    span_hz: tuple[float, float] = (0.0, np.inf)

    def at(self, frequency_hz: Array, error: Error = exact) -> Array:
        """(F, P), with each uncertain quantity off by its `error`."""
        s, std = self.values(frequency_hz).astype(complex), self.std(frequency_hz)
        strongest = np.abs(s).max(axis=1)
        share = np.abs(s).mean(axis=0) / max(strongest.mean(), np.finfo(float).tiny)
        for port in range(s.shape[1]):
            name = self.name + (f", input {port + 1}" if s.shape[1] > 1 else "")
            if share[port] > 1e-3:
                gain, phase = error(self.group, f"{name}, gain"), error(self.group, f"{name}, phase")
                s[:, port] *= off_by(gain * std[:, port], phase * std[:, 2 + port])
            if share[port] < 0.1:
                leak = complex(
                    error(self.group, f"{name}, leak in phase"),
                    error(self.group, f"{name}, leak in quadrature"),
                )
                s[:, port] += leak * strongest * 10 ** (self.leakage_db / 20)
        if self.form == "measured":
            balance_db = error(self.group, "all routes, balance") * std[:, 5:] * [-0.5, 0.5]
            s *= off_by(error(self.group, "all routes, level") * std[:, 4:5] + balance_db)
        return s


def route_transmission(
    name: str, fixture: RouteFixture, read: Callable[[str], TextFile], network: Callable[[str], Network]
) -> Transmission:
    """What a route's `fixture` describes."""
    label = f"route {name}"
    if fixture.measured:
        return _measured(name, read(fixture.measured), fixture.uncertainty)
    if fixture.touchstone:
        values, span_hz = _touchstone(network(fixture.touchstone), fixture.ports, 1 if fixture.feeds else 2)
        place = np.array([IDEAL[fixture.feeds]]) if fixture.feeds else np.ones(2)
        return _declared(
            "fixture", label, "touchstone", lambda f: values(f) * place, fixture.uncertainty, span_hz
        )
    if fixture.input1 or fixture.input2:
        arms = (fixture.input1, fixture.input2)
        return _declared(
            "fixture", label, "stated", lambda f: np.stack([_arm(a, f) for a in arms], 1), fixture.uncertainty
        )
    if (nominal := fixture.ideal or name) not in IDEAL:
        raise InputError(
            f"polbench cannot know what the route {name!r} feeds. Give its transmission, or write "
            f"fixture: {{ideal: NAME}}. {suggest(name, list(IDEAL))}"
        )
    return _declared(
        "fixture", label, "ideal", lambda f: np.tile(IDEAL[nominal], (len(f), 1)), fixture.uncertainty
    )


def path_transmission(
    name: str, given: PathTransmission | None, network: Callable[[str], Network]
) -> Transmission:
    """What a path's `transmission` describes. One that is left out is lossless, but uncertain."""
    group = "fixture" if name == "noise" else "tone paths"
    if given is None:
        # The noise source's path is part of each route unless it is given apart.
        nothing = (
            TransmissionUncertainty(gain_db=0, phase_deg=0) if name == "noise" else TransmissionUncertainty()
        )
        return _declared(group, f"path {name}", "ideal", lambda f: np.ones((len(f), 1)), nothing)
    if given.touchstone:
        values, span_hz = _touchstone(network(given.touchstone), given.ports, 1)
        return _declared(
            group,
            f"path {name}",
            "touchstone",
            lambda f: values(f) * _arm(given, f)[:, None],
            given.uncertainty,
            span_hz,
        )
    return _declared(group, f"path {name}", "stated", lambda f: _arm(given, f)[:, None], given.uncertainty)


def _arm(arm: Arm | None, frequency_hz: Array) -> Array:
    if arm is None:
        return np.zeros(len(frequency_hz), complex)
    return off_by(arm.gain_db, arm.phase_deg - 360 * frequency_hz * arm.delay_s)


def _touchstone(
    network: Network, ports: str, count: int
) -> tuple[Callable[[Array], Array], tuple[float, float]]:
    inputs, outputs = parse_ports(ports)
    if (len(inputs), len(outputs)) != (1, count):
        example = '"1:2,3", or "1:2" with feeds: input1' if count == 2 else '"1:2"'
        raise InputError(f"ports {ports!r} does not fit here. Write it like {example}.")
    span_hz = float(network.frequency_hz[0]), float(network.frequency_hz[-1])
    return lambda f: network.transmission(f, inputs, outputs)[:, :, 0], span_hz


def _uncertainty(form: str, given: TransmissionUncertainty) -> tuple[Array, float]:
    stated = (given.gain_db, given.phase_deg, given.leakage_db)
    gain, phase, leak = (
        usual if own is None else own for own, usual in zip(stated, _DEFAULTS[form], strict=True)
    )
    return np.array([gain, gain, phase, phase, 0, 0]), leak


def _declared(
    group: str,
    name: str,
    form: str,
    values: Callable[[Array], Array],
    uncertainty: TransmissionUncertainty,
    span_hz: tuple[float, float] = (0.0, np.inf),
) -> Transmission:
    std, leakage_db = _uncertainty(form, uncertainty)
    return Transmission(group, name, form, values, lambda f: np.tile(std, (len(f), 1)), leakage_db, span_hz)


def _measured(route: str, file: TextFile, extra: TransmissionUncertainty) -> Transmission:
    numbers = (*_VALUE_COLUMNS, *_STD_COLUMNS)
    table = parse_table(
        file, [Column("route", "text"), Column("frequency_hz", "frequency"), *map(Column, numbers)]
    )
    rows = np.flatnonzero(np.array(table["route"]) == route)
    if not rows.size:
        raise InputError(f"{file.name} has no route {route!r}. {suggest(route, sorted(set(table['route'])))}")
    rows = rows[np.argsort(table.filled("frequency_hz")[rows], kind="stable")]
    known_hz = table["frequency_hz"][rows]
    if (repeated := np.flatnonzero(np.diff(known_hz) == 0)).size:
        raise table.error(int(rows[repeated[0] + 1]), "this repeats a route and frequency. Keep one row.")
    data = np.column_stack([table.filled(name)[rows] for name in numbers])
    s = data[:, 0:4:2] + 1j * data[:, 1:4:2]
    more, leakage_db = _uncertainty("measured", extra)

    def at(frequency_hz: Array, columns: Array) -> Array:
        within(file.name, known_hz, frequency_hz)
        return np.column_stack([np.interp(frequency_hz, known_hz, column) for column in columns.T])

    # Cables turn the phase fast but the two arms alike, so the second is taken relative to the first.
    main = np.unwrap(np.angle(s[:, np.argmax(np.abs(s).mean(axis=0))]))[:, None]
    phase = main + np.unwrap(np.angle(s * np.exp(-1j * main)), axis=0)
    return Transmission(
        "fixture",
        f"route {route}",
        "measured",
        lambda f: at(f, np.abs(s)) * np.exp(1j * at(f, phase)),
        lambda f: np.hypot(at(f, data[:, 4:]), more),
        leakage_db,
        (float(known_hz[0]), float(known_hz[-1])),
    )


def format_fixture(frequency_hz: Array, routes: Mapping[str, tuple[Array, Array]]) -> str:
    """A fixture file, from each route's transmission (F, 2) and standard uncertainties (F, 6)."""
    rows = [
        [route, float(f), s[0].real, s[0].imag, s[1].real, s[1].imag, *u]
        for route, (values, std) in routes.items()
        for f, s, u in zip(frequency_hz, values.tolist(), std.tolist(), strict=True)
    ]
    return format_csv(["route", "frequency_hz", *_VALUE_COLUMNS, *_STD_COLUMNS], rows)
