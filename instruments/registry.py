"""Finds a driver by its name in a bench file, and opens it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from ..formats import InputError
from ..formats.spelling import suggest
from . import options as role_options
from . import roles
from .errors import WrongInstrument

if TYPE_CHECKING:
    from .link import Links

ENTRY_POINT_GROUP = "polbench.drivers"

ROLES: dict[str, tuple[type, type[role_options.Options]]] = {
    "noise_source": (roles.Source, role_options.NoiseSourceOptions),
    "internal_diode": (roles.Source, role_options.NoiseSourceOptions),
    "attenuator": (roles.Attenuator, role_options.AttenuatorOptions),
    "switches": (roles.Switches, role_options.SwitchOptions),
    "generator": (roles.Generator, role_options.GeneratorOptions),
    "voltmeter": (roles.Voltmeter, role_options.VoltmeterOptions),
    "tone_isolator": (roles.Source, role_options.IsolatorOptions),
    "digitizer": (roles.Digitizer, role_options.DigitizerOptions),
    "thermometer": (roles.Thermometer, role_options.ThermometerOptions),
    "rotator": (roles.Rotator, role_options.RotatorOptions),
}


def driver_names(role: str) -> list[str]:
    """The built-in drivers for a role, then those that installed packages offer for it."""
    if role not in ROLES:
        raise InputError(f"There is no role {role!r}. {suggest(role, list(ROLES))}")
    names = list(_built_in(role))
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            _check(_load(entry.name, entry.value), role, entry.name)
        except InputError:
            continue  # for another role, or broken: asking for it by name says which
        if entry.name not in names:
            names.append(entry.name)
    return names


def find_driver(role: str, name: str) -> type[Any]:
    """The class for a built-in name, an entry point in `polbench.drivers`, or `module:Class`."""
    if name in _built_in(role):
        return _built_in(role)[name]
    targets = [entry.value for entry in entry_points(group=ENTRY_POINT_GROUP, name=name)]
    if re.fullmatch(r"\w[\w.]*:\w+", name):
        targets.append(name)
    if not targets or role not in ROLES:
        valid = driver_names(role)
        raise InputError(f"There is no {role} driver {name!r}. {suggest(name, valid)}")
    return _check(_load(name, targets[0]), role, name)


def open_instrument(
    role: str, name: str, options: role_options.Options, links: Links, operator: roles.Operator | None
) -> roles.Device:
    """Connect to an instrument with the driver `name`, and check who answers. No source is switched on."""
    label = f"{role} ({name})"
    driver = find_driver(role, name).open(label, options, links, operator)
    found = driver.identity.serial
    if options.serial is not None and found.casefold() != options.serial.strip().casefold():
        raise WrongInstrument(
            f"{label} at {options.address}: its serial number is {found!r}, not {options.serial!r}. "
            "Connect the right unit, or correct `serial` in the bench file."
        )
    return driver


def _built_in(role: str) -> Mapping[str, type[roles.Device]]:
    from .drivers.built_in import BUILT_IN  # pyvisa and pymeasure are slow to import

    return BUILT_IN.get(role, {})


def _load(name: str, target: str) -> Any:
    module, _, attribute = target.partition(":")
    try:
        return getattr(import_module(module), attribute)
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(
            f"The driver {name!r} cannot be loaded: {type(error).__name__}: {error}. "
            "Check the spelling, and that its module is installed or on PYTHONPATH."
        ) from error


def _check(driver: Any, role: str, name: str) -> type[Any]:
    protocol, base = ROLES[role]
    options = getattr(driver, "Options", None)
    if role == "voltmeter" and getattr(options, "sweeps", False):
        protocol = roles.SweepingVoltmeter
    needed = ["open", *(method for method in dir(protocol) if not method.startswith("_"))]
    lacking = [method for method in needed if not callable(getattr(driver, method, None))]
    if lacking:
        raise InputError(f"The driver {name!r} cannot fill the role {role}: it lacks {', '.join(lacking)}.")
    if not (isinstance(options, type) and issubclass(options, base)):
        raise InputError(f"The driver {name!r} needs a class `Options` that derives from {base.__name__}.")
    for method in ("settings_db", "positions"):
        if hasattr(base, method) and getattr(options, method) is getattr(base, method):
            raise InputError(f"The driver {name!r} cannot fill the role {role}: its Options lacks {method}.")
    return driver
