"""A bench as its files describe it, with no instrument at hand."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, cast, overload

import numpy as np

from ..formats import EnrTable, InputError, TextFile
from ..formats.yaml import parse_yaml
from .attenuation import Attenuation
from .bench_file import BenchFile
from .options import (
    AttenuatorOptions,
    DigitizerOptions,
    GeneratorOptions,
    NoiseSourceOptions,
    Options,
    RotatorOptions,
    SweepingVoltmeterOptions,
    ThermometerOptions,
    VoltmeterOptions,
)
from .reflection import BenchMatch
from .registry import find_driver
from .transmission import (
    Array,
    Deviation,
    Transmission,
    exact,
)

_ENR_REFERENCE_K = 290.0
"""T0 in the definition of the excess noise ratio."""
_DEFAULT_ENR_STD_DB = 0.1
"""Assumed where neither the bench file nor the ENR file states an uncertainty."""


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
