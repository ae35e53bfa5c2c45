"""The open drivers of a bench, each with the type of its role."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, cast, overload

from ...instruments import BenchFault
from ...instruments.roles import (
    Attenuator,
    Device,
    Digitizer,
    Generator,
    Rotator,
    Source,
    SweepingVoltmeter,
    Switches,
    Thermometer,
    Voltmeter,
)

SourceName = Literal["noise_source", "generator", "internal_diode", "tone_isolator"]


class OpenDrivers:
    """Drivers by their instruments' names. A fault that one of them raises gets that name as `instrument`.

    The registry has checked that each driver has the methods of its role, which is what makes the types true.
    """

    def __init__(self) -> None:
        self._drivers: dict[str, Device] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._drivers

    @overload
    def __getitem__(self, name: Literal["attenuator"]) -> Attenuator: ...
    @overload
    def __getitem__(self, name: Literal["generator"]) -> Generator: ...
    @overload
    def __getitem__(self, name: SourceName) -> Source: ...
    @overload
    def __getitem__(self, name: Literal["voltmeter"]) -> Voltmeter: ...
    @overload
    def __getitem__(self, name: Literal["digitizer"]) -> Digitizer: ...
    @overload
    def __getitem__(self, name: Literal["thermometer"]) -> Thermometer: ...
    @overload
    def __getitem__(self, name: Literal["rotator"]) -> Rotator: ...
    @overload
    def __getitem__(self, name: str) -> Device: ...
    def __getitem__(self, name: str) -> Device:
        return self._drivers[name]

    def switches(self, box: str) -> Switches:
        """The box of switches with this name."""
        return cast(Switches, self._drivers[box])

    @property
    def analyser(self) -> SweepingVoltmeter:
        """The voltmeter, on a bench where it is a network analyser."""
        return cast(SweepingVoltmeter, self._drivers["voltmeter"])

    def add(self, name: str, driver: Device) -> None:
        """Keep a driver that has just been opened."""
        self._drivers[name] = cast(Device, _Attributing(name, driver))

    def discard(self, name: str) -> None:
        """Forget a driver, if it is there."""
        self._drivers.pop(name, None)

    def only_listens(self, name: str) -> bool:
        """Whether an instrument's read-back comes from its driver's memory, so a power cut does not show.

        A driver says so with the attribute `only_listens`. Where it does not say, an instrument that cannot
        even report its firmware is assumed to report nothing, since setting it again does no harm.
        """
        driver = self._drivers[name]
        return getattr(driver, "only_listens", not driver.identity.firmware)


@contextmanager
def attributed_to(instrument: str) -> Iterator[None]:
    """Give this instrument's name to a `BenchFault` from the block, unless it has one."""
    try:
        yield
    except BenchFault as fault:
        if fault.instrument is None:
            fault.instrument = instrument
        raise


class _Attributing:
    """Stands in for a driver, so that no call to it can raise a fault without a name."""

    def __init__(self, name: str, driver: Device) -> None:
        self._name, self._driver = name, driver

    def __getattr__(self, attribute: str) -> Any:
        value = getattr(self._driver, attribute)
        if not callable(value):
            return value

        def call(*args: Any, **kwargs: Any) -> Any:
            with attributed_to(self._name):
                return value(*args, **kwargs)

        return call
