"""A calibration in the forms that other programs apply: PSRCHIVE's Jones text, FIR taps, an FPGA's table."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta

import numpy as np

from ...analysis import Calibration
from ...analysis.arrays import Array, inverse
from ...analysis.correction.live_filters import Shortfall, fir_taps, integer_table, leftover
from ...analysis.correction.samples import inverse_response
from ...analysis.measurement.channel_grid import ChannelGrid, Sideband
from ...analysis.solution.calibration import EXTENT_MEANING
from ...analysis.solution.interpolation import WIDE_GAP, covers
from ...formats import InputError
from ...formats.live_filters import format_integer_table, format_taps
from ...formats.psrchive import format_jones
from ...formats.results import require_oriented

_log = logging.getLogger(__name__)

DEFAULT_TAPS, DEFAULT_BITS = 256, 16
_RANGES = {"taps": (4, 2**14), "bits": (2, 32), "channel_count": (1, 2**20)}
_NOTICEABLE_DB = -50.0
"""Cross-polarization above this is as large as a good calibration's own, and gets a warning."""
_GAIN_TOLERANCE_DB = 0.1
_LONE_WIDTH = 1e-3
"""The width given to a calibration's only channel if it states none, as a share of its frequency."""
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


@dataclass(frozen=True)
class ExportOptions:
    """What the formats "psrchive", "taps" and "fpga" need to know of the program that applies them."""

    conjugate: bool | None = None
    """For psrchive: write the conjugate of c, which is the default, or c as it is."""
    centres_hz: tuple[float, float] | None = None
    """For psrchive and fpga: the centres of the lowest and the highest channel of the data."""
    channel_count: int | None = None
    """The number of those channels. Without these two, the calibration's own channels are written."""
    centre_frequency_hz: float | None = None
    """For taps: what 0 Hz in the complex samples stands for."""
    sample_rate_hz: float | None = None
    """For taps."""
    sideband: Sideband | None = None
    """For taps and fpga: "lower" if the band is flipped."""
    taps: int | None = None
    """For taps: the length of each filter, by default 256."""
    bits: int | None = None
    """For fpga: the width of each signed integer, by default 16."""


def check_options(kind: str, options: ExportOptions) -> None:
    """Refuse an option that the format would pass over, or that is out of range."""
    for field in fields(options):
        if (value := getattr(options, field.name)) is None:
            continue
        argument = field.name.removesuffix("_hz")
        words = argument.replace("_", " ")
        if kind not in _TAKEN_BY[field.name]:
            formats = " and ".join(_TAKEN_BY[field.name])
            raise InputError(f"The option '{words}' is for {formats}, and not for {kind}.", argument, "kind")
        if field.name in _RANGES and value not in range(_RANGES[field.name][0], _RANGES[field.name][1] + 1):
            low, high = _RANGES[field.name]
            raise InputError(f"The option '{words}' must be a whole number from {low} to {high}.", argument)


def _psrchive(calibration: Calibration, options: ExportOptions) -> str:
    require_oriented(calibration, "a Jones file")
    frequency_hz, c = _on_channels(calibration, options)
    if options.centres_hz is None:
        _warn_of_nearest_row(c)
        frequency_hz, c = _fenced(calibration, c)
    return format_jones(
        calibration,
        frequency_hz,
        c,
        mjd=_mjd(calibration),
        conjugate=options.conjugate is not False,
        comments=[
            *_origin(calibration),
            "A row of zeros means that there is no trusted calibration in that channel.",
        ],
    )


def _taps(calibration: Calibration, options: ExportOptions) -> str:
    require_oriented(calibration, "correcting filters")
    centre_hz, rate_hz, count = options.centre_frequency_hz, options.sample_rate_hz, options.taps
    if centre_hz is None or rate_hz is None or not rate_hz > 0:
        raise InputError(
            "Taps are made for one stream of complex samples. Give its centre frequency and its sample rate.",
            "centre_frequency",
            "sample_rate",
        )
    grid = ChannelGrid(rate_hz, count or DEFAULT_TAPS, centre_hz, options.sideband or "upper")
    taps, shortfall = fir_taps(calibration, grid)
    flat = np.abs(shortfall.gain_error_db) <= _GAIN_TOLERANCE_DB
    comments = [
        *_origin(calibration),
        f"FIR taps of the inverse of c, for complex samples at {rate_hz:.10g} Hz about {centre_hz:.10g} Hz "
        f"({grid.sideband} sideband).",
        f"Output i is the sum over j of input j filtered by hij. The delay is {len(taps) // 2} samples.",
        _reported(shortfall, f"Filters of {len(taps)} taps leave", "Use more taps."),
        f"The gain is within {_GAIN_TOLERANCE_DB} dB in {flat.sum()} of {flat.size} trusted channels. It "
        "falls to zero where there is no trusted calibration.",
    ]
    _log.info("%s", comments[-1])
    return format_taps(taps, comments)


def _fpga(calibration: Calibration, options: ExportOptions) -> str:
    require_oriented(calibration, "a table of its inverse")
    frequency_hz, c = _on_channels(calibration, options)
    bits, is_flipped = options.bits or DEFAULT_BITS, options.sideband == "lower"
    table, scale, shortfall = integer_table(np.nan_to_num(inverse(c)), bits)
    comments = [
        *_origin(calibration),
        f"The inverse of c, multiplied by {scale!r} and rounded to signed integers of {bits} bits.",
        "Output i is the sum over j of mij times the complex voltage of input j in that channel.",
        "A row of zeros means that there is no trusted calibration in that channel.",
        _reported(shortfall, f"Rounding to {bits} bits leaves", "Use more bits."),
    ]
    if is_flipped:
        comments.append("The spectrum is inverted, so the values are conjugated and the frequency falls.")
        frequency_hz, table = frequency_hz[::-1], table[::-1].conj()
    return format_integer_table(frequency_hz, table, comments)


WRITERS: dict[str, Callable[[Calibration, ExportOptions], str]] = {
    "psrchive": _psrchive,
    "taps": _taps,
    "fpga": _fpga,
}
_TAKEN_BY = {
    "conjugate": ("psrchive",),
    "centres_hz": ("psrchive", "fpga"),
    "channel_count": ("psrchive", "fpga"),
    "centre_frequency_hz": ("taps",),
    "sample_rate_hz": ("taps",),
    "sideband": ("taps", "fpga"),
    "taps": ("taps",),
    "bits": ("fpga",),
}


def _on_channels(calibration: Calibration, options: ExportOptions) -> tuple[Array, Array]:
    """The frequencies to write, and c there. It is zero where there is no trusted calibration."""
    centres_hz, count = options.centres_hz, options.channel_count
    if centres_hz is None and count is None:
        kept = calibration.trusted & calibration.solved
        return calibration.frequency_hz, np.where(kept[:, None, None], calibration.c, 0)
    if centres_hz is None or count is None or (count > 1) != (centres_hz[0] < centres_hz[1]):
        raise InputError(
            "Give the centres of the data's lowest and highest channels, and the number of channels.",
            "centres",
            "channel_count",
        )
    frequency_hz = np.linspace(*centres_hz, count)
    if not covers(calibration, frequency_hz).any():
        low_hz, high_hz = calibration.frequency_hz[[0, -1]]
        raise InputError(
            f"None of those channels lies within the calibration, which covers {low_hz:.10g} to "
            f"{high_hz:.10g} Hz. Check their frequencies and the unit.",
            "centres",
        )
    return frequency_hz, np.nan_to_num(inverse(inverse_response(calibration, frequency_hz)))


def _fenced(calibration: Calibration, c: Array) -> tuple[Array, Array]:
    """With rows of zeros beside the band and inside wide gaps: `pac` takes the nearest row, however far."""
    own_hz = calibration.frequency_hz
    steps_hz = np.diff(own_hz)
    lone_hz = calibration.validity.channel_width_hz or _LONE_WIDTH * abs(own_hz[0])
    spacing_hz = float(np.median(steps_hz)) if steps_hz.size else lone_hz
    wide = steps_hz > WIDE_GAP * spacing_hz
    fences_hz = np.concatenate(
        [own_hz[np.r_[True, wide]] - spacing_hz, own_hz[np.r_[wide, True]] + spacing_hz]
    )
    frequency_hz = np.concatenate([own_hz, fences_hz])
    order = np.argsort(frequency_hz)
    return frequency_hz[order], np.concatenate([c, np.zeros((len(fences_hz), 2, 2))])[order]


def _warn_of_nearest_row(c: Array) -> None:
    pairs = c[:-1].any(axis=(1, 2)) & c[1:].any(axis=(1, 2))
    if not pairs.any():
        return
    # Midway between two rows the error is half of their difference, which is a quarter in power.
    midway_db = _db(np.median(leftover(inverse(c[:-1][pairs]), c[1:][pairs]).cross_polarization) / 4)
    if midway_db > _NOTICEABLE_DB:
        _log.warning(
            "PSRCHIVE uses the nearest row and does not interpolate. If the data's channels lie between the "
            "calibration's, that leaves about %.0f dB of cross-polarization. In that case, export again with "
            "the centres and the count of the data's channels.",
            midway_db,
        )


def _reported(shortfall: Shortfall, subject: str, remedy: str) -> str:
    """A sentence on the cross-polarization that is left, which is logged too."""
    median_db, worst_db = (_db(pick(shortfall.cross_polarization)) for pick in (np.median, np.max))
    sentence = (
        f"{subject} {median_db:.1f} dB of cross-polarization in the median channel and {worst_db:.1f} dB in "
        "the worst, besides the calibration's own error."
    )
    if median_db > _NOTICEABLE_DB:
        _log.warning("%s %s", sentence, remedy)
    else:
        _log.info("%s", sentence)
    return sentence


def _db(ratio: float) -> float:
    """An exact correction is given as the limit of double precision."""
    return float(10 * np.log10(max(ratio, np.finfo(float).eps ** 2)))


def _origin(calibration: Calibration) -> list[str]:
    run = calibration.source.get("run")
    of_run = "" if run is None else f", from run {run} of {calibration.source.get('database')}"
    lines = [f"Written by polbench. The method was {calibration.method}{of_run}."]
    return [*lines, *filter(None, [EXTENT_MEANING[calibration.extent]]), *calibration.notes]


def _mjd(calibration: Calibration) -> float:
    """The start of the calibration's run, or the present where it has none."""
    try:
        moment = datetime.fromisoformat(str(calibration.source.get("started_at"))).astimezone(UTC)
    except ValueError:
        moment = datetime.now(UTC)
    return (moment - _MJD_ZERO) / timedelta(days=1)
