"""A bench: its file and the files that it names, read and checked with no instrument at hand."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, cast, overload

import numpy as np

from ..formats import EnrTable, InputError, Number, Text, TextFile, parse_enr, parse_touchstone, read_text
from ..formats.spelling import field_key, suggest
from ..formats.unlikely import Doubt, mentioning
from ..formats.yaml import Document, parse_yaml
from .attenuation import Attenuation
from .bench_file import BenchFile, Connection, Paths
from .options import (
    AttenuatorOptions,
    DigitizerOptions,
    GeneratorOptions,
    NoiseSourceOptions,
    Options,
    RotatorOptions,
    SweepingVoltmeterOptions,
    SwitchOptions,
    ThermometerOptions,
    VoltmeterOptions,
)
from .reflection import BenchMatch, input_match, route_match, source_match
from .registry import ROLES, find_driver
from .through import analyser_reference
from .transmission import (
    Array,
    Deviation,
    Transmission,
    exact,
    path_transmission,
    radiated_transmission,
    route_transmission,
)

Location = tuple[str, ...]
_ENR_REFERENCE_K = 290.0
"""T0 in the definition of the excess noise ratio."""
_DEFAULT_ENR_STD_DB = 0.1
"""Assumed where neither the bench file nor the ENR file states an uncertainty."""
NEEDS_ISOLATOR = (
    "this analyser cannot switch its tone off, so a switch or the operator must isolate it. Under "
    "instruments, add tone_isolator: {driver: manual}, or a tone_isolator with the driver relay."
)
_RELAY_JOBS = {
    "noise_source": "powers the noise source",
    "internal_diode": "powers the internal diode",
    "tone_isolator": "isolates the tone",
}
_TRANSMITTING_PATHS = ("noise", "generator", "reference", "output1", "output2")


@dataclass(frozen=True)
class InstrumentEntry:
    """One instrument of a bench file. A box of switches has its own name; the others take their role's."""

    role: str
    options: Options


@dataclass(frozen=True, eq=False)
class Bench:
    """What `load_bench` returns. `spec` has the file's keys, and the rest what they describe."""

    file: TextFile
    data_files: Mapping[str, TextFile]
    """ENR, attenuator, fixture and input-match files, by their names in the bench file."""
    spec: BenchFile
    instruments: Mapping[str, InstrumentEntry]
    routes: Mapping[str, Transmission]
    paths: Mapping[str, Transmission]
    attenuation: Attenuation
    enr: EnrTable | None
    enr_coverage_factor: float | None
    match: BenchMatch
    warnings: tuple[str, ...] = ()
    """One for each unlikely value in the file."""
    radiating: Mapping[str, Transmission] = field(default_factory=dict)
    """The routes that radiate into the antenna, each to its one wave. `routes` has only the others."""

    @overload
    def options(self, name: Literal["noise_source", "internal_diode"]) -> NoiseSourceOptions | None: ...
    @overload
    def options(self, name: Literal["attenuator"]) -> AttenuatorOptions | None: ...
    @overload
    def options(self, name: Literal["generator"]) -> GeneratorOptions | None: ...
    @overload
    def options(self, name: Literal["voltmeter"]) -> VoltmeterOptions | None: ...
    @overload
    def options(self, name: Literal["digitizer"]) -> DigitizerOptions | None: ...
    @overload
    def options(self, name: Literal["thermometer"]) -> ThermometerOptions | None: ...
    @overload
    def options(self, name: Literal["rotator"]) -> RotatorOptions | None: ...
    @overload
    def options(self, name: str) -> Options | None: ...
    def options(self, name: str) -> Options | None:
        """An instrument's keys in the bench file.

        Args:
            name: A role, such as "digitizer", or the name of a box of switches.

        Returns:
            The driver's `Options`, or None if the bench lacks that instrument.
        """
        return self.instruments[name].options if name in self.instruments else None

    @property
    def digitizer(self) -> DigitizerOptions:
        """The digitizer's keys, for work that needs one. Raises `InputError` if the bench has none."""
        if (options := self.options("digitizer")) is None:
            raise InputError(f"{self.file.name} has no digitizer. Add one under instruments.")
        return options

    @property
    def analyser(self) -> SweepingVoltmeterOptions | None:
        """The voltmeter's keys if it is a network analyser, which makes its own tone. Otherwise None."""
        options = self.options("voltmeter")
        if options is None or not options.sweeps:
            return None
        return cast(SweepingVoltmeterOptions, options)

    @property
    def span_hz(self) -> tuple[float, float]:
        """The lowest and the highest frequency, in Hz, that all of the bench's data files cover."""
        parts = (*self.routes.values(), *self.radiating.values(), *self.paths.values(), self.attenuation)
        spans = [item.span_hz for item in parts]
        if self.enr is not None:
            spans.append((self.enr.frequency_hz[0], self.enr.frequency_hz[-1]))
        return max(low for low, _ in spans), min(high for _, high in spans)

    def check_addresses(self, names: Iterable[str]) -> None:
        """Refuse addresses that cannot work, such as a bare IP address. Nothing is contacted.

        Args:
            names: The instruments that will be opened. A mistake in another does no harm.

        Raises:
            InputError: With a line for each mistake, and the address that was probably meant.
        """
        mistakes = []
        for name in names:
            role, options = self.instruments[name].role, self.instruments[name].options
            judge = getattr(find_driver(role, options.driver), "address_mistake", None)
            if judge and (mistake := judge(options, self.spec.visa_library)):
                block = (role, name) if role == "switches" else (role,)
                mistakes.append(parse_yaml(self.file).error(("instruments", *block, "address"), mistake))
        if mistakes:
            raise InputError("\n".join(map(str, mistakes)))

    def source_temperature_k(self, frequency_hz: Array, deviation: Deviation = exact) -> Array:
        """The noise source's temperature while it is on.

        Args:
            frequency_hz: (F,) radio frequencies, within the ENR table.
            deviation: Says by how many standard uncertainties to move the ENR. By default it is not moved.

        Returns:
            (F,) noise temperatures in kelvin, at the source's connector.

        Raises:
            InputError: The bench has no noise source, or its table does not cover a frequency.
        """
        if self.enr is None:
            raise InputError(f"{self.file.name} has no noise_source. Add one under instruments.")
        std_db = self.spec.uncertainty.enr_db
        if std_db is None and self.enr.uncertainty_db is not None and self.enr_coverage_factor:
            std_db = np.asarray(self.enr.uncertainty_at(frequency_hz)) / self.enr_coverage_factor
        std_db = _DEFAULT_ENR_STD_DB if std_db is None else std_db
        return _ENR_REFERENCE_K * (
            10 ** ((self.enr.at(frequency_hz) + deviation("ENR", "ENR") * std_db) / 10) + 1
        )


def load_bench(path: str | os.PathLike[str]) -> Bench:
    """Read a bench file and the files that it names. No instrument is contacted.

    Args:
        path: The bench file. The names of files in it are relative to its folder.

    Returns:
        The checked bench.

    Raises:
        InputError: A file is missing or has a mistake. The message gives the line and the key.
    """
    return parse_bench(read_text(path), lambda name: read_text(Path(path).parent / name))


def parse_bench(
    file: TextFile, read: Callable[[str], TextFile], *, drivers: bool = True, stored: bool = False
) -> Bench:
    """Build a bench from text, such as a run has stored.

    Args:
        file: The bench file's name and text.
        read: Gives a data file from its name in the bench file.
        drivers: If False, no driver is loaded. The bench then has no instruments, and serves only to analyse
            a run.
        stored: If True, the files are a run's own, and no value is refused for being unlikely.

    Returns:
        The checked bench.

    Raises:
        InputError: A file has a mistake. The message gives the line and the key.
    """
    document = parse_yaml(file)
    spec = document.validate(BenchFile)
    sources = (spec.instruments.noise_source, spec.instruments.generator, spec.instruments.voltmeter)
    if not spec.routes and (any(sources) or spec.instruments.internal_diode is None):
        raise document.error(("routes",), "this needs at least one route from the source to the inputs.")
    instruments = dict(_entries(document, spec)) if drivers else {}
    _doubt_gains(document, spec)
    if not stored:
        needs_temperature = spec.instruments.digitizer is not None and spec.instruments.thermometer is None
        document.refuse_serious_doubts(unused=() if needs_temperature else ["temperature"])
    with mentioning(document.warnings):
        bench = _built(document, spec, instruments, read, stored)
    if drivers:
        _check_connections(document, bench)
    return bench


def _doubt_gains(document: Document, spec: BenchFile) -> None:
    for name, route in spec.routes.items():
        for key, arm in (("input1", route.fixture.input1), ("input2", route.fixture.input2)):
            if arm and not arm.touchstone and arm.gain_db > 0:
                text = (
                    f"a route without an amplifier cannot have a gain of {arm.gain_db:g} dB. If this is its "
                    f"loss, write {-arm.gain_db:g} dB."
                )
                document.add_doubt(("routes", name, "fixture", key, "gain"), Doubt(text))


def _built(
    document: Document,
    spec: BenchFile,
    instruments: Mapping[str, InstrumentEntry],
    read: Callable[[str], TextFile],
    stored: bool,
) -> Bench:
    data_files: dict[str, TextFile] = {}

    @cache
    def kept(name: str) -> TextFile:
        return data_files.setdefault(name, read(name))

    @cache
    def network(name: str) -> Any:
        return parse_touchstone(kept(name), impedance_ohm=spec.impedance_ohm)

    def key(role: str, name: str, kind: Any) -> Any:
        return document.validate(kind | None, ("instruments", role, name))

    band_hz = np.array(spec.device.band_hz)
    routes, radiating, matches, paths = {}, {}, {}, {}
    for name, route in spec.routes.items():
        if route.radiates:
            with _blamed(document, ("routes", name, "radiates")):
                radiating[name] = radiated_transmission(name, route.radiates, network)
                if not radiating[name].at(band_hz).any():
                    raise InputError("nothing reaches the antenna on this route.")
            continue
        with _blamed(document, ("routes", name, "fixture")):
            routes[name] = route_transmission(name, route.fixture, kept, network)
            if not routes[name].at(band_hz).any():
                raise InputError("nothing reaches either input on this route.")
            matches[name] = route_match(route.fixture, routes[name], spec, network)
    with _blamed(document, ("device", "input_match")):
        inputs = input_match(spec, network)
    for name in _TRANSMITTING_PATHS:
        with _blamed(document, ("paths", name, "transmission")):
            path = getattr(spec.paths, name)
            paths[name] = path_transmission(name, path and path.transmission, network)
            paths[name].at(band_hz)
    with _blamed(document, ("instruments", "voltmeter", "through")):
        driver, through = key("voltmeter", "driver", Text), key("voltmeter", "through", Text)
        if own_reference := analyser_reference(spec, driver, through and network(through)):
            paths["reference"] = own_reference
            own_reference.at(band_hz)
    enr_name, table_name = key("noise_source", "enr", Text), key("attenuator", "table", Text)
    enr = None
    if enr_name:
        with _blamed(document, ("instruments", "noise_source", "enr")):
            enr = parse_enr(kept(enr_name), stored=stored)
            enr.at(band_hz)
    with _blamed(document, ("instruments", "attenuator", "table")):
        attenuation = (
            Attenuation.measured(kept(table_name), spec.uncertainty, stored=stored)
            if table_name
            else Attenuation(spec.uncertainty)
        )
    match = BenchMatch(inputs, matches, *source_match(spec, enr or None))
    coverage_factor = key("noise_source", "enr_coverage_factor", Number)
    described = (routes, paths, attenuation, enr, coverage_factor, match)
    return Bench(document.file, data_files, spec, instruments, *described, document.warnings, radiating)


@contextmanager
def _blamed(document: Document, location: Location) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise document.error(location, str(error)) from error


def _entries(document: Document, spec: BenchFile) -> Iterator[tuple[str, InstrumentEntry]]:
    for role in ROLES:
        block = getattr(spec.instruments, role)
        if block is None:
            continue
        names = list(block) if role == "switches" else [role]
        for name in names:
            location = ("instruments", role, name) if role == "switches" else ("instruments", role)
            if role == "switches" and (field_key(name) in ROLES or "." in name):
                raise document.error(
                    location,
                    "a box's name must have no full stop, and must differ from the names of the roles.",
                )
            yield name, instrument_entry(document, role, location)


def instrument_driver(document: Document, role: str, location: Location) -> type[Any]:
    """The driver that the entry at a location of a bench file names."""
    driver = document.validate(Text | None, (*location, "driver"))
    with _blamed(document, (*location, "driver")):
        return find_driver(role, driver if ":" in (driver or "") else (driver or "").strip().lower())


def instrument_entry(document: Document, role: str, location: Location) -> InstrumentEntry:
    """One entry of a bench file, checked on its own."""
    options = document.validate(instrument_driver(document, role, location).Options, location)
    if ":" not in options.driver:
        options = options.model_copy(update={"driver": options.driver.strip().lower()})
    if role == "noise_source" and not getattr(options, "enr", True):
        raise document.error(location, "the key enr is missing. Name the file of the source's ENR table.")
    if role == "internal_diode" and getattr(options, "enr", False):
        raise document.error((*location, "enr"), "the diode's response is measured, so leave this out.")
    return InstrumentEntry(role, options)


def _check_connections(document: Document, bench: Bench) -> None:
    switches = {
        f"{box}.{switch}": positions
        for box, entry in bench.instruments.items()
        if isinstance(entry.options, SwitchOptions)
        for switch, positions in entry.options.positions().items()
    }
    connections: dict[Location, Connection | None] = {
        ("routes", n): route for n, route in bench.spec.routes.items()
    }
    connections |= {("paths", name): getattr(bench.spec.paths, name) for name in Paths.model_fields}
    for location, connection in connections.items():
        for name, position in connection.switches.items() if connection else ():
            if name not in switches:
                hint = (
                    suggest(name, list(switches)) if switches else "Add its box under instruments: switches."
                )
                raise document.error((*location, "switches", name), f"there is no such switch. {hint}")
            if position not in switches[name]:
                valid = ", ".join(map(str, switches[name]))
                raise document.error(
                    (*location, "switches", name), f"it has no position {position}. Use one of {valid}."
                )
    for role, job in _RELAY_JOBS.items():
        source = bench.options(role)
        for box, entry in bench.instruments.items():
            shared = entry.role == "switches" and source and entry.options.address == source.address
            relay = f"{box}.{getattr(source, 'switch', '')}"
            for location, connection in connections.items():
                if shared and connection and relay in connection.switches:
                    raise document.error((*location, "switches", relay), f"this switch {job}. Use another.")
    if bench.analyser and bench.analyser.always_on and "tone_isolator" not in bench.instruments:
        raise document.error(("instruments", "voltmeter", "driver"), NEEDS_ISOLATOR)
    _check_alternatives(document, bench, connections)
    has = bench.instruments.__contains__
    if bench.radiating and not has("rotator"):
        raise document.error(
            ("routes", next(iter(bench.radiating)), "radiates"),
            "its source must be turned. Add a rotator under instruments, such as rotator: {driver: manual}",
        )
    if bench.spec.routes and has("digitizer") and not has("thermometer") and bench.spec.temperature_k is None:
        raise document.error(
            (), "there is no thermometer, so state the fixture's temperature: add temperature: 296 K"
        )


def _check_alternatives(
    document: Document, bench: Bench, connections: Mapping[Location, Connection | None]
) -> None:
    """Where nothing would move between two connections, one would be measured in the other's name."""
    made = {location for location, link in connections.items() if link and (link.switches or link.prompt)}
    undone = [("swapped", "straight"), ("bypass", "receiver"), ("turned", "upright")]
    rivals = [("upright", "turned"), ("straight", "swapped"), ("receiver", "bypass"), ("output1", "output2")]
    if bench.enr and (bench.options("generator") or bench.analyser):
        undone += [("generator", "noise"), ("noise", "generator")]
        if ("paths", "noise") in made:  # or else a combiner joins the sources
            rivals.append(("noise", "generator"))
    for there, back in undone:
        if ("paths", there) in made and ("paths", back) not in made:
            raise document.error(
                ("paths", there), f"nothing undoes this. Add the path {back}, with switches or a prompt."
            )
    pairs = [(("paths", a), ("paths", b)) for a, b in rivals]
    for first, second in (*combinations([("routes", name) for name in bench.spec.routes], 2), *pairs):
        if (a := connections[first]) and (b := connections[second]) and not _undo_each_other(a, b):
            remedy = "Give each its own position of one switch, or each its own prompt."
            raise document.error(second, f"nothing distinguishes this from {first[1]}. {remedy}")


def _undo_each_other(a: Connection, b: Connection) -> bool:
    """A switch or a prompt that only one of them has would stay as that one left it."""
    moves = any(b.switches.get(name, position) != position for name, position in a.switches.items())
    return moves or bool(a.prompt and b.prompt and a.prompt != b.prompt)
