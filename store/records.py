"""What the log holds, as plain records. Times are UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

from ..analysis.arrays import Array
from ..analysis.measurement.validity import Validity

Status = Literal["running", "interrupted", "failed", "complete"]

DIODE = "noise_diode"
"""Listed apart from `noise_source`, which is whatever switches it."""
PUBLISHED = "published"
"""The role of a run's calibration file, once a schedule has published it."""
VALIDITY = "validity"
"""The role under which `Result.validity` is kept among a run's files, where equal texts share one row."""


@dataclass(frozen=True)
class Subject:
    """What a run measures, and where."""

    bench: str = ""
    laboratory: str = ""
    device: str = ""
    device_serial: str = ""


@dataclass(frozen=True)
class Run:
    """One run, with counts of its current attempt's data."""

    id: int
    uuid: str
    sequence: str
    status: Status
    started_at: datetime
    finished_at: datetime | None
    software: str
    subject: Subject
    job: str | None
    attempt: int
    """Rises when the receiver moved in a gap. Earlier attempts' data stay, but are not used."""
    sample_rate_hz: float | None
    range_v: tuple[float, float] | None
    """The digitizer's, held for the whole run."""
    message: str
    captures: int
    readings: int
    verdict: str | None
    archive: str | None = None
    """The database to which its raw data were moved, as a path from this database's folder."""


@dataclass(frozen=True)
class StoredFile:
    """An input of a run, as text. The role says what it was for: bench, sequence, plan, data, …"""

    role: str
    name: str
    text: str


@dataclass(frozen=True)
class Instrument:
    """An instrument as it identified itself in a run, or the noise diode as its ENR file names it."""

    name: str
    driver: str
    address: str
    maker: str
    model: str
    serial: str
    firmware: str
    calibration_due: date | None
    calibrated: date | None = None

    @property
    def simulated(self) -> bool:
        """The simulator's serial numbers say so."""
        return self.serial.startswith("SIM")


@dataclass(frozen=True, eq=False)
class Capture:
    """Raw J' from one step of a plan."""

    step: int
    state: str
    taken_at: datetime
    frequency_hz: Array
    """(F,) at the receiver's input."""
    j: Array
    """(F, 2, 2), in V²/Hz from a bench, or in an import's own unit."""
    n: Array
    """(F,) independent samples in each channel."""
    readback: Mapping[str, Any] = field(default_factory=dict)
    """The instruments' states, as they reported them afterwards."""
    temperature_k: float | None = None
    samples: int | None = None
    clipped: float | None = None
    """The share of samples at full scale, in the worse channel."""
    rms_v: tuple[float, float] | None = None
    injected: Array | None = None
    """Only in imported runs. A bench's injections are worked out from its files."""


@dataclass(frozen=True, eq=False)
class Reading:
    """B/A from one step of a plan, at one frequency or over a sweep."""

    step: int
    taken_at: datetime
    frequency_hz: Array
    """(F,)"""
    ratio: Array
    """(F,) complex."""
    readback: Mapping[str, Any]
    temperature_k: float | None


@dataclass(frozen=True)
class Event:
    """Something that happened in a run, such as a fault."""

    at: datetime
    kind: str
    message: str


@dataclass(frozen=True)
class Result:
    """A run's few numbers, kept so that a history need not solve every run again."""

    run_id: int
    kind: str
    """The calibration's method, or "verify" or "fixture"."""
    verdict: str
    temperature_k: float | None
    figures: Mapping[str, tuple[float, float, float]]
    """By name: the value at mid-band, its combined standard uncertainty, and the statistical part alone."""
    report: str | None = None
    """The report's path: relative to the database's folder, where that is possible."""
    validity: Validity | None = None
    """What the figures hold for. None without a calibration, and in results from an earlier release."""
