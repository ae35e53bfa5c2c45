"""The transmission of routes and paths, with its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formats import InputError, Network, TextFile
from ..formats.frequency_span import covered
from ..formats.network import parse_ports
from ..formats.rows import format_csv
from ..formats.spelling import suggest
from ..formats.tables import Column, parse_table
from .bench_file import Arm, MeasuredArm, PathTransmission, Radiation, RouteFixture, TransmissionUncertainty

Array = NDArray[Any]
Deviation = Callable[[str, str], float]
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
    "lossy": (0.2, 10.0, -50.0),
    "stated": (0.1, 1.0, -60.0),
    "touchstone": (0.03, 0.3, -70.0),
    "measured": (0.0, 0.0, -70.0),
}
_IDEAL_LOSS_STD_DB = 1.0  # every real fixture loses something, and on all its routes alike
_STD_COLUMNS = (
    "input1_std_db",
    "input2_std_db",
    "input1_std_deg",
    "input2_std_deg",
    "level_std_db",
    "balance_std_db",
)
_MISMATCH_COLUMNS = ("input1_mismatch", "input2_mismatch")
_UNSTATED_MISMATCH = 0.04
"""For a file without those columns: a fixture of 15 dB return loss, measured into 13 dB."""
_REFLECTED = ((0, 1, 1, 2, 2), (0, 1, 2, 1, 2))
"""The rows and the columns of a three-port that are not the transmission from its port 1."""
_REFLECTION_COLUMNS = tuple(
    f"s{row + 1}{column + 1}_{part}" for row, column in zip(*_REFLECTED, strict=True) for part in ("re", "im")
)
FED = 0.1
"""A route feeds an input that gets over this share of the other's voltage. Less is leakage."""
_FAINT = 1e-3
"""Below this share, the leakage's uncertainty dwarfs that of the gain and the phase."""
_VALUE_COLUMNS = ("input1_re", "input1_im", "input2_re", "input2_im")


def exact(group: str, name: str) -> float:
    """The `Deviation` of a bench that is just as its files say."""
    return 0.0


def remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A function of frequencies (F,) that keeps its last results, since a budget asks for them many times."""

    @lru_cache(maxsize=2)
    def of_bytes(frequency_hz: bytes) -> Array:
        values = function(np.frombuffer(frequency_hz))
        values.setflags(write=False)
        return values

    return lambda frequency_hz: of_bytes(np.asarray(frequency_hz, float).tobytes())


def off_by(gain_db: Any, phase_deg: Any = 0.0) -> Any:
    """The voltage factor of a gain and a phase."""
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


@dataclass(frozen=True, eq=False)
class Transmission:
    """Voltage transmission to P ports: the two inputs for a route, one port for a path."""

    group: str
    name: str
    values: Callable[[Array], Array]
    """(F, P)"""
    std: Callable[[Array], Array]
    """(F, 6), in the order of `_STD_COLUMNS`. The last two are common to all routes."""
    leakage_db: float
    span_hz: tuple[float, float] = (0.0, np.inf)
    reflections: Network | None = None
    """A fixture file's, as a three-port: the source's port, then the two cables' ends."""
    mismatch: Callable[[Array], Array] | None = None
    """(F, 2) the rms complex error that mismatch left in a measured fixture, in the unit of `values`."""

    def at(self, frequency_hz: Array, deviation: Deviation = exact) -> Array:
        """(F, P), with each uncertain quantity off by its `deviation`."""
        s, std = self.values(frequency_hz).astype(complex), self.std(frequency_hz)
        strongest = np.abs(s).max(axis=1)
        share = np.abs(s).mean(axis=0) / max(strongest.mean(), np.finfo(float).tiny)
        for port in range(s.shape[1]):
            name = self.name + (f", input {port + 1}" if s.shape[1] > 1 else "")
            if share[port] > _FAINT:
                gain, phase = deviation(self.group, f"{name}, gain"), deviation(self.group, f"{name}, phase")
                s[:, port] *= off_by(gain * std[:, port], phase * std[:, 2 + port])
            if share[port] < FED:
                leak = complex(
                    deviation(self.group, f"{name}, leak in phase"),
                    deviation(self.group, f"{name}, leak in quadrature"),
                )
                s[:, port] += leak * strongest * 10 ** (self.leakage_db / 20)
        if std[:, 4:].any():
            balance_db = deviation(self.group, "all routes, balance") * std[:, 5:] * [-0.5, 0.5]
            s *= off_by(deviation(self.group, "all routes, level") * std[:, 4:5] + balance_db)
        return s

    def guesses(self, frequency_hz: Array) -> tuple[bool, bool]:
        """Whether the gain, and the phase, to a port that it feeds is as uncertain as an ideal one."""
        size = np.abs(self.values(frequency_hz)).mean(axis=0)
        fed, std = np.flatnonzero(size > FED * size.max()), np.median(self.std(frequency_hz), axis=0)
        gain_db, phase_deg, _ = _DEFAULTS["ideal"]
        return bool(std[fed].max() >= gain_db), bool(std[2 + fed].max() >= phase_deg)


def route_transmission(
    name: str, fixture: RouteFixture, read: Callable[[str], TextFile], network: Callable[[str], Network]
) -> Transmission:
    """What a route's `fixture` describes."""
    label = f"route {name}"
    if fixture.measured:
        return _measured(name, read(fixture.measured), fixture.uncertainty)
    if fixture.touchstone:
        values, span_hz = _touchstone(
            network(fixture.touchstone), fixture.ports_in_use, 1 if fixture.feeds else 2
        )
        place = np.array([IDEAL[fixture.feeds]]) if fixture.feeds else np.ones(2)
        std = _uncertainty(_DEFAULTS["touchstone"], fixture.uncertainty)
        return _declared("fixture", label, lambda f: values(f) * place, *std, span_hz)
    if fixture.input1 or fixture.input2:
        arms = (fixture.input1, fixture.input2)
        (first, second), spans_hz = zip(*(_measured_arm(arm, network) for arm in arms), strict=True)
        span_hz = max(low for low, _ in spans_hz), min(high for _, high in spans_hz)
        std = _uncertainty(_stated_defaults(*filter(None, arms)), fixture.uncertainty)
        return _declared("fixture", label, lambda f: np.stack([first(f), second(f)], 1), *std, span_hz)
    if (nominal := fixture.ideal or name) not in IDEAL:
        raise InputError(
            f"polbench cannot know what the route {name!r} feeds. Give its transmission, or write "
            f"fixture: {{ideal: NAME}}. {suggest(name, list(IDEAL))}"
        )
    if fixture.loss_db is not None:
        lossy = np.multiply(IDEAL[nominal], 10 ** (-fixture.loss_db / 20))
        std = _uncertainty(_DEFAULTS["lossy"], fixture.uncertainty)
        return _declared("fixture", label, lambda f: np.tile(lossy, (len(f), 1)), *std)
    std, leakage_db = _uncertainty(_DEFAULTS["ideal"], fixture.uncertainty)
    std[4] = _IDEAL_LOSS_STD_DB if fixture.uncertainty.gain_db is None else 0
    return _declared("fixture", label, lambda f: np.tile(IDEAL[nominal], (len(f), 1)), std, leakage_db)


def path_transmission(
    name: str, given: PathTransmission | None, network: Callable[[str], Network]
) -> Transmission:
    """What a path's `transmission` describes. One that is left out is lossless, but uncertain."""
    group, label = "fixture" if name == "noise" else "tone paths", f"path {name}"
    path = given or PathTransmission()
    values, span_hz = _measured_arm(path, network)
    std, leakage_db = _uncertainty(_stated_defaults(path), path.uncertainty)
    if name == "noise" and given is None:
        std[:] = 0  # it is part of each route, unless it is given apart
    return _declared(group, label, lambda f: values(f)[:, None], std, leakage_db, span_hz)


def radiated_transmission(name: str, given: Radiation, network: Callable[[str], Network]) -> Transmission:
    """What a route's `radiates` describes: one port, the wave at the antenna. Its phase is of no account."""
    arm = MeasuredArm(gain_db=given.gain_db or 0.0, touchstone=given.touchstone, ports=given.ports)
    values, span_hz = _measured_arm(arm, network)
    std = np.array([given.uncertainty.gain_db, 0, 0, 0, 0, 0.0])
    return _declared("source coupling", f"route {name}", lambda f: values(f)[:, None], std, -np.inf, span_hz)


def _stated_defaults(*arms: MeasuredArm) -> tuple[float, float, float]:
    """A gain or a phase that is left out is taken as zero, and is as uncertain as an ideal one."""
    if not (arms := tuple(arm for arm in arms if not arm.touchstone)):
        return _DEFAULTS["touchstone"]
    has_gain = all("gain_db" in arm.model_fields_set for arm in arms)
    has_phase = any({"phase_deg", "delay_s"} & arm.model_fields_set for arm in arms)
    gain, phase = (_DEFAULTS["stated" if has else "ideal"] for has in (has_gain, has_phase))
    return gain[0], phase[1], _DEFAULTS["stated"][2]


def _arm(arm: Arm | None, frequency_hz: Array) -> Array:
    if arm is None:
        return np.zeros(len(frequency_hz), complex)
    return off_by(arm.gain_db, arm.phase_deg - 360 * frequency_hz * arm.delay_s)


def _measured_arm(
    arm: MeasuredArm | None, network: Callable[[str], Network]
) -> tuple[Callable[[Array], Array], tuple[float, float]]:
    """The transmission (F,) as a function of frequency, and the span over which it is known."""
    if arm is None or not arm.touchstone:
        return lambda f: _arm(arm, f), (0.0, np.inf)
    values, span_hz = _touchstone(network(arm.touchstone), arm.ports, 1)
    return lambda f: values(f)[:, 0] * _arm(arm, f), span_hz


def _touchstone(
    network: Network, ports: str, count: int
) -> tuple[Callable[[Array], Array], tuple[float, float]]:
    inputs, outputs = parse_ports(ports)
    if (len(inputs), len(outputs)) != (1, count):
        example = '"1:2,3", or "1:2" with feeds: input1' if count == 2 else '"1:2"'
        raise InputError(f"ports {ports!r} does not fit here. Write it like {example}.")
    span_hz = float(network.frequency_hz[0]), float(network.frequency_hz[-1])
    return lambda f: network.transmission(f, inputs, outputs)[:, :, 0], span_hz


def _uncertainty(defaults: tuple[float, float, float], given: TransmissionUncertainty) -> tuple[Array, float]:
    stated = (given.gain_db, given.phase_deg, given.leakage_db)
    gain, phase, leak = (usual if own is None else own for own, usual in zip(stated, defaults, strict=True))
    return np.array([gain, gain, phase, phase, 0.0, 0.0]), leak


def _declared(
    group: str,
    name: str,
    values: Callable[[Array], Array],
    std: Array,
    leakage_db: float,
    span_hz: tuple[float, float] = (0.0, np.inf),
) -> Transmission:
    return Transmission(
        group,
        name,
        remembering(values),
        remembering(lambda f: np.tile(std, (len(f), 1))),
        leakage_db,
        span_hz,
    )


def _measured(route: str, file: TextFile, extra: TransmissionUncertainty) -> Transmission:
    numbers = (*_VALUE_COLUMNS, *_STD_COLUMNS)
    keys = (Column("route", "text"), Column("frequency_hz", "frequency"))
    optional = (
        Column(name, required=False) for name in ("leakage_db", *_MISMATCH_COLUMNS, *_REFLECTION_COLUMNS)
    )
    table = parse_table(file, [*keys, *map(Column, numbers), *optional])
    for name in (*_STD_COLUMNS, *(name for name in _MISMATCH_COLUMNS if name in table)):
        table.refuse(table.filled(name) < 0, "an uncertainty cannot be negative.")
    rows = np.flatnonzero(np.array(table["route"]) == route)
    if not rows.size:
        raise InputError(f"{file.name} has no route {route!r}. {suggest(route, sorted(set(table['route'])))}")
    rows = rows[np.argsort(table.filled("frequency_hz")[rows], kind="stable")]
    known_hz = table["frequency_hz"][rows]
    if (repeated := np.flatnonzero(np.diff(known_hz) == 0)).size:
        raise table.error(int(rows[repeated[0] + 1]), "this repeats a route and frequency. Keep one row.")
    data = np.column_stack([table.filled(name)[rows] for name in numbers])
    s = data[:, 0:4:2] + 1j * data[:, 1:4:2]
    gain_db, phase_deg, leakage_db = _DEFAULTS["measured"]
    if "leakage_db" in table:
        table.refuse(
            table.filled("leakage_db") > 0,
            "leakage is weaker than the signal, so it is negative in dB. Write it like -50.",
        )
        leakage_db = float(table["leakage_db"][rows].max())
    more, leakage_db = _uncertainty((gain_db, phase_deg, leakage_db), extra)

    def at(frequency_hz: Array, columns: Array) -> Array:
        frequency_hz = covered(file.name, known_hz, frequency_hz)
        return np.column_stack([np.interp(frequency_hz, known_hz, column) for column in columns.T])

    def optional_columns(names: tuple[str, ...]) -> Array:
        return np.column_stack([table.filled(n)[rows] if n in table else np.zeros(rows.size) for n in names])

    reflections, parts = np.zeros((rows.size, 3, 3), complex), optional_columns(_REFLECTION_COLUMNS)
    reflections[:, *_REFLECTED] = parts[:, ::2] + 1j * parts[:, 1::2]
    left = optional_columns(_MISMATCH_COLUMNS)
    if not any(name in table for name in _MISMATCH_COLUMNS):
        left = _UNSTATED_MISMATCH * np.abs(s)

    # Cables turn the phase fast but the two arms alike, so the second is taken relative to the first.
    main = np.unwrap(np.angle(s[:, np.argmax(np.abs(s).mean(axis=0))]))[:, None]
    phase = main + np.unwrap(np.angle(s * np.exp(-1j * main)), axis=0)
    return Transmission(
        "fixture",
        f"route {route}",
        remembering(lambda f: at(f, np.abs(s)) * np.exp(1j * at(f, phase))),
        remembering(lambda f: np.hypot(at(f, data[:, 4:]), more)),
        leakage_db,
        (float(known_hz[0]), float(known_hz[-1])),
        Network(file.name, known_hz, reflections),
        lambda f: at(f, left),
    )


def format_fixture(
    frequency_hz: Array,
    routes: Mapping[str, tuple[Array, Array]],
    leakage_db: float | None = None,
    mismatch: Mapping[str, tuple[Array, Array]] | None = None,
) -> str:
    """A fixture file, from each route's transmission (F, 2) and standard uncertainties (F, 6).

    `mismatch` has each route's error from mismatch (F, 2), and its reflections as a three-port (F, 3, 3).
    """
    leakage_db = _DEFAULTS["measured"][2] if leakage_db is None else leakage_db
    rows = []
    for route, (values, std) in routes.items():
        left, reflections = (mismatch or {}).get(
            route, (np.zeros(values.shape), np.zeros((len(values), 3, 3)))
        )
        leakage = np.full(len(values), leakage_db)
        numbers = (frequency_hz, _parts(values), std, leakage, left, _parts(reflections[:, *_REFLECTED]))
        rows += [[route, *row] for row in np.column_stack(numbers).tolist()]
    headings = (*_VALUE_COLUMNS, *_STD_COLUMNS, "leakage_db", *_MISMATCH_COLUMNS, *_REFLECTION_COLUMNS)
    return format_csv(["route", "frequency_hz", *headings], rows)


def _parts(values: Array) -> Array:
    return np.stack([np.real(values), np.imag(values)], axis=-1).reshape(len(values), -1)
