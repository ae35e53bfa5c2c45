"""What a calibration holds for, and how data or a bench differ from that."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

Aspect = Literal[
    "receiver",
    "band_hz",
    "channel_width_hz",
    "digitizer",
    "range_v",
    "centre_hz",
    "unit",
    "basis",
    "arrangement",
    "bench_files",
    "plane",
]
ASPECTS: tuple[Aspect, ...] = get_args(Aspect)
OF_THE_CHAIN: tuple[Aspect, ...] = ("receiver", "digitizer", "range_v", "centre_hz", "unit", "plane")
"""Where one of these differs, c is that of another chain, and gives a wrong result."""

Plane = Literal["connectors", "feed"]
CONNECTORS: Plane = "connectors"
FEED: Plane = "feed"

VOLTS_SQUARED = "V²/Hz"
"""The unit of J' on a bench."""
FULL_SCALE_SQUARED = "FS²/Hz"
"""The same where the digitizer has no voltage scale, and gives fractions of full scale."""

_SAME = 1e-6
"""Numbers within this share are equal: instruments report their settings to about seven digits."""
_UNITS = {
    VOLTS_SQUARED: "v|volts?",
    FULL_SCALE_SQUARED: "fs|fullscale",
    "mV²/Hz": "mv|millivolts?",
    "µV²/Hz": "[uμ]v|microvolts?",
    "A²/Hz": "a|amps?|amperes?",
    "counts²/Hz": "counts?|codes?|adus?|lsbs?",
    "W/Hz": "w|watts?",
    "K": "k|kelvins?",
    "Jy": "jy|janskys?",
}
"""The units of J' that can be told apart, each with the names of what it is a power or a density of."""


@dataclass(frozen=True)
class Validity:
    """The conditions of a calibration, of some data or of a bench. None stands for "not known"."""

    receiver: tuple[str, str] | None = None
    """Its name and its serial number."""
    band_hz: tuple[float, float] | None = None
    channel_width_hz: float | None = None
    digitizer: str | None = None
    """Its maker, model and serial number."""
    range_v: tuple[float, float] | None = None
    """The digitizer's, which sets its gain, for each channel. With the unit "FS²/Hz", 1 is a gain of 0 dB."""
    unit: str | None = None
    """Of J', such as "V²/Hz"."""
    basis: str | None = None
    arrangement: str | None = None
    """What N includes."""
    bench_files: Mapping[str, str] | None = None
    """A digest of each part of the bench's description that c and N rest on, by that part's name."""
    centre_hz: float | None = None
    """The radio frequency at the centre of complex samples."""
    one_opening: bool | None = None
    """True if the phase between the outputs holds only until the digitizer is opened again."""
    plane: Plane | None = None
    """Where J is taken: at the receiver's "connectors", or in front of the "feed", which c then includes."""

    @property
    def is_relative(self) -> bool:
        """Whether the digitizer has no voltage scale, so that gains are relative."""
        return known_unit(self.unit or "") == FULL_SCALE_SQUARED


@dataclass(frozen=True)
class Difference:
    """One way in which something differs from what a calibration holds for."""

    aspect: Aspect
    text: str
    """A sentence, such as "The calibration is for the range 0.4 V, not 2 V."."""

    def __str__(self) -> str:
        return self.text


def differences(
    calibrated: Validity, other: Validity, aspects: Collection[Aspect] = ASPECTS
) -> tuple[Difference, ...]:
    """Compare what a calibration holds for with some data or a bench.

    Args:
        calibrated: The calibration's record.
        other: That of the data or the bench.
        aspects: The fields to compare; by default all.

    Returns:
        Each difference, in words. What either side does not know is no difference, and nor is a band that
        lies within the calibration's, or a unit that is arbitrary or only spelled otherwise.
    """
    found = []
    for aspect in aspects:
        ours, theirs = getattr(calibrated, aspect), getattr(other, aspect)
        if ours is not None and theirs is not None and (text := _difference(aspect, calibrated, other)):
            found.append(Difference(aspect, text))
    return tuple(found)


def known_unit(text: str) -> str | None:
    """A unit of J' in one spelling, as "V²/Hz" for "volt^2 / hz". None for "arbitrary" and other words."""
    letters = re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())
    ending = r"(?:2|sq|squared)?(?:(?:per)?(?:hz|hertz)1?)?"
    return next(
        (unit for unit, names in _UNITS.items() if re.fullmatch(f"(?:{names}){ending}", letters)), None
    )


def in_words(validity: Validity, aspect: Aspect) -> str:
    """One aspect, such as "the range 0.4 V". Empty if it is not known, and for the bench's files."""
    value = getattr(validity, aspect)
    if value is None or aspect not in _WORDS:
        return ""
    name, spell = _wording(validity, aspect)
    return f"{name} {spell(value)}"


def _wording(validity: Validity, aspect: Aspect) -> tuple[str, Callable[[Any], str]]:
    return ("the gain", gains_in_words) if aspect == "range_v" and validity.is_relative else _WORDS[aspect]


def gains_in_words(range_v: tuple[float, float]) -> str:
    """The relative ranges of a digitizer that has no voltage scale, as its gains."""
    return " and ".join(dict.fromkeys(f"{round(-20 * math.log10(v), 3) + 0:g} dB" for v in range_v if v > 0))


def _difference(aspect: Aspect, calibrated: Validity, other: Validity) -> str:
    ours, theirs = getattr(calibrated, aspect), getattr(other, aspect)
    if aspect == "bench_files":
        changed = [part for part in {**ours, **theirs} if ours.get(part) != theirs.get(part)]
        return f"The bench's files have changed since the calibration: {', '.join(changed)}." * bool(changed)
    if aspect == "band_hz":
        is_same = ours[0] * (1 - _SAME) <= theirs[0] and theirs[1] <= ours[1] * (1 + _SAME)
    elif aspect == "unit":
        is_same = len({known_unit(ours), known_unit(theirs)} - {None}) < 2
    else:
        is_same = _equal(ours, theirs)
    (name, spell), (_, spell_theirs) = _wording(calibrated, aspect), _wording(other, aspect)
    return "" if is_same else f"The calibration is for {name} {spell(ours)}, not {spell_theirs(theirs)}."


def _equal(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, tuple):
        return all(map(_equal, ours, theirs))
    return ours == theirs if isinstance(ours, str) else math.isclose(ours, theirs, rel_tol=_SAME)


def _megahertz(*frequencies_hz: float) -> str:
    return " to ".join(f"{frequency_hz / 1e6:.7g}" for frequency_hz in frequencies_hz) + " MHz"


_WORDS: Mapping[Aspect, tuple[str, Callable[[Any], str]]] = {
    "receiver": ("the receiver", lambda both: f"{both[0]!r}" + f" with serial {both[1]!r}" * bool(both[1])),
    "band_hz": ("the band", lambda band_hz: _megahertz(*band_hz)),
    "channel_width_hz": ("channels of", _megahertz),
    "digitizer": ("the digitizer", repr),
    "range_v": ("the range", lambda both: " and ".join(dict.fromkeys(f"{v:.7g} V" for v in both))),
    "centre_hz": ("the centre frequency", _megahertz),
    "unit": ("data in", str),
    "basis": ("the basis", str),
    "arrangement": ("the arrangement", str),
    "plane": ("signals", lambda plane: "in front of the feed" if plane == FEED else "at the connectors"),
}

_IN_SOURCE = ("band_hz", "channel_width_hz", "digitizer", "range_v", "unit", "bench_files")
_IN_SOURCE_IF_KNOWN = ("centre_hz", "one_opening", "plane")


def to_source(validity: Validity) -> dict[str, Any]:
    """The keys that a calibration's `source` keeps. Its basis and arrangement have keys of their own."""
    values = {field.name: getattr(validity, field.name) for field in fields(validity)}
    source = {key: list(values[key]) if isinstance(values[key], tuple) else values[key] for key in _IN_SOURCE}
    source |= {key: values[key] for key in _IN_SOURCE_IF_KNOWN if values[key] is not None}
    device, serial = validity.receiver or ("", "")
    return {"device": device, "device_serial": serial, **source}


def known_chain(validity: Validity) -> dict[str, Any]:
    """As `to_source`, but only what is known of the receiver, the digitizer, the range and the unit."""
    chain = Validity(**{aspect: getattr(validity, aspect) for aspect in OF_THE_CHAIN})
    return {key: value for key, value in to_source(chain).items() if value}


def from_source(source: Mapping[str, Any]) -> Validity:
    """What a calibration's `source` says. Users may put anything there, so an odd value counts as unknown."""

    def text(key: str) -> str | None:
        return source[key] or None if isinstance(source.get(key), str) else None

    def pair(key: str) -> tuple[float, float] | None:
        value = source.get(key)
        is_pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_number, value))
        return (float(source[key][0]), float(source[key][1])) if is_pair else None

    device, serial, files = text("device"), text("device_serial"), source.get("bench_files")
    # Before a bench's calibrations named their plane, all were at the connectors.
    plane = source.get("plane") or (CONNECTORS if "characterisation" in source else None)
    return Validity(
        receiver=(device or "", serial or "") if device or serial else None,
        band_hz=pair("band_hz"),
        channel_width_hz=source["channel_width_hz"] if _is_number(source.get("channel_width_hz")) else None,
        digitizer=text("digitizer"),
        range_v=pair("range_v"),
        unit=text("unit"),
        bench_files=files if isinstance(files, Mapping) else None,
        centre_hz=source["centre_hz"] if _is_number(source.get("centre_hz")) else None,
        one_opening=source["one_opening"] if isinstance(source.get("one_opening"), bool) else None,
        plane=plane if plane in get_args(Plane) else None,
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300
