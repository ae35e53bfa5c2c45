"""From a bench file, and the files that it names, to a checked `Bench`."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..formats import InputError, Number, Text, TextFile, parse_enr, parse_touchstone, read_text
from ..formats.spelling import field_key
from ..formats.unlikely import Doubt, mentioning
from ..formats.validation_errors import Location
from ..formats.yaml import Document, parse_yaml
from .attenuation import Attenuation
from .bench import Bench, InstrumentEntry
from .bench_file import BenchFile
from .connection_checks import check_connections
from .reflection import BenchMatch, input_match, route_match, source_match
from .registry import ROLES, find_driver
from .through import analyser_reference
from .transmission import (
    path_transmission,
    radiated_transmission,
    route_transmission,
)

_TRANSMITTING_PATHS = ("noise", "generator", "reference", "output1", "output2")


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
        check_connections(document, bench)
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
