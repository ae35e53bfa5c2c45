"""What to simulate: the instruments, the receiver, the lab's knowledge and the faults."""

import math
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ...formats import InputError
from ...formats.spelling import suggest
from .faults import parse_fault
from .wire_faults import WIRE_FAULTS

NANOVNAS = ("nanovna", "nanovna-v2")
S21_ANALYSERS = ("scpi-vna", *NANOVNAS)
RADIOS = ("gnuradio-zmq", "ad9361", "soapysdr")
DRIVERS: Mapping[str, tuple[str, ...]] = {
    "noise_source": (
        "aimtti-pl",
        "rigol-dp800",
        "siglent-spd",
        "relay",
        "serial-relay",
        "commands",
        "manual",
    ),
    "attenuator": ("keysight-11713", "hp-11713a", "minicircuits-rcdat", "manual"),
    "switches": ("minicircuits-rc", "manual"),
    "generator": ("scpi-generator", "manual"),
    "voltmeter": ("hp-8508a", "keysight-pna", *S21_ANALYSERS, "manual"),
    "tone_isolator": ("relay", "serial-relay", "manual"),
    "digitizer": (
        "keysight-infiniivision",
        "rigol-ds1000z",
        "rigol-dho",
        "siglent-sds",
        "tektronix",
        "rs-rtb",
        "red-pitaya",
        *RADIOS,
    ),
    "thermometer": ("lakeshore", "manual"),
    "rotator": ("commands", "manual"),
}
"""What can be simulated in each role. The first is the default, but a rotator must be named."""
MATCH_KNOWLEDGE = ("measured", "return-loss", "unknown")
"""What a lab can know of its reflections. The first is the default."""


@dataclass(frozen=True)
class Scenario:
    """A simulated bench. The default is the full rack, with a receiver for 126 to 146 MHz.

    Every argument is a field, and is described where it is declared.

    Raises:
        InputError: A role, driver or fault is unknown, or a number is outside what can be simulated.
    """

    seed: int = 0
    """Fixes the hardware, the errors of the lab's files, the noise and the faults."""
    dut: str | Path | None = None
    """A Touchstone file that takes the place of the feed network."""
    ports: str = "1,2:3,4"
    """The inputs and outputs of `dut`."""
    centre_hz: float | None = None
    """Of the 20 MHz band: 136 MHz, or 31 MHz for a Red Pitaya with no conversion."""
    conversion: tuple[float, Literal["upper", "lower"]] | None = None
    """The local oscillator in Hz, and the sideband."""
    drivers: Mapping[str, str] = field(default_factory=dict)
    """By role, where it is not the default."""
    without: Collection[str] = frozenset()
    """Roles that the bench lacks."""
    characterised: bool = True
    """Whether the lab has measured its routes. If not, the bench file calls them ideal."""
    imbalance_db: float = 0.0
    """With `imbalance_deg`, an extra on input 2 of the route `both` that no file knows of."""
    imbalance_deg: float = 0.0
    error_scale: float = 1.0
    """Multiplies the declared uncertainties and the errors drawn from them."""
    record_length: int | None = None
    """By default 1 000 000, or what the digitizer has."""
    faults: tuple[str, ...] = ()
    """Each as "name" or "name=value"."""
    realistic_delays: bool = False
    """Whether instruments take the time that real ones do."""
    timeout_s: float | None = None
    """For every instrument: 5 s, or 1 s with wire faults."""
    matched: bool = False
    """Whether every port is a perfect 50 Ω, so that nothing reflects."""
    match: Literal["measured", "return-loss", "unknown"] = "measured"
    """What the lab knows of the reflections: their S-parameters, data-sheet limits, or nothing."""
    internal_diode: bool = False
    """Whether the receiver has a noise diode of its own, with a supply that the bench can switch."""
    source_offset_deg: float | None = None
    """With a rotator, the source's hidden offset. By default it is drawn from its declared uncertainty."""
    pad_db: float = 0.0
    """A fixed attenuator at the end of each of the fixture's two cables, which reduces mismatch."""

    def __post_init__(self) -> None:
        if self.match not in MATCH_KNOWLEDGE:
            raise InputError(
                f"A lab's match cannot be {self.match!r}. Choose from: {', '.join(MATCH_KNOWLEDGE)}.", "match"
            )
        for role in (*self.drivers, *self.without):
            if role not in DRIVERS:
                raise InputError(f"There is no role {role!r}. {suggest(role, list(DRIVERS))}")
        for role, name in self.drivers.items():
            if name not in DRIVERS[role]:
                raise InputError(f"No {role} {name!r} is simulated. {suggest(name, list(DRIVERS[role]))}")
        if self.driver("rotator") and self.driver("tone_isolator") == "relay":
            raise InputError(
                "The simulated rack has no switch left for a rotator beside a NanoVNA's isolator."
            )
        if self.source_offset_deg is not None and not self.driver("rotator"):
            raise InputError("A source's offset needs a rotator. Name a driver for that role.", "driver")
        for spec in self.faults:
            parse_fault(spec)
        for name, low, high in (
            ("seed", 0, math.inf),
            ("centre_hz", 25e6, 5.9e9),
            ("imbalance_db", -20, 2),
            ("imbalance_deg", -360, 360),
            ("source_offset_deg", -45, 45),
            ("pad_db", 0, 40),
            ("error_scale", 0, 100),
            ("record_length", 1024, 12_000_000),
            ("timeout_s", 0.001, 3600),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"Cannot simulate {name} {value:g}. Give from {low:g} to {high:g}.")

    def driver(self, role: str) -> str | None:
        """The instrument that fills a role.

        Args:
            role: A role of the bench file, such as "digitizer".

        Returns:
            The driver's name, or None if the bench lacks the role. A bench with a network analyser has no
            generator, and only one with a NanoVNA has a tone isolator.
        """
        if role in self.without or (role == "generator" and self.has_analyser()):
            return None
        if role == "tone_isolator" and self.driver("voltmeter") not in NANOVNAS:
            return None
        if role == "tone_isolator" and not self.is_switched():
            return "manual"
        return self.drivers.get(role, None if role == "rotator" else DRIVERS[role][0])

    def has_analyser(self) -> bool:
        """Whether the voltmeter makes its own tone.

        Returns:
            True for a network analyser.
        """
        return self.driver("voltmeter") in ("keysight-pna", *S21_ANALYSERS)

    def is_switched(self) -> bool:
        """Whether switch boxes make the routes.

        Returns:
            False where an operator moves the cables.
        """
        return self.driver("switches") == "minicircuits-rc"

    def source_selector(self) -> str:
        """The switch that chooses between the noise source and the tone.

        Returns:
            Its name in the bench file, as "box.switch".
        """
        return "relays.S9" if self.is_switched() and self.driver("attenuator") == "hp-11713a" else "spdt.A"

    def timeout_in_use_s(self) -> float:
        """The timeout that the bench file gives every instrument.

        Returns:
            `timeout_s`, or its default, in seconds.
        """
        has_wire_faults = any(parse_fault(spec)[0] in WIRE_FAULTS for spec in self.faults)
        return self.timeout_s or (1.0 if has_wire_faults else 5.0)

    def rng(self, purpose: str) -> np.random.Generator:
        """A random stream for one purpose, so that changing one part of a bench leaves the others alone.

        Args:
            purpose: Any name.

        Returns:
            A new generator, which starts the same way for the same seed and purpose.
        """
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])
