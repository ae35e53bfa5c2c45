"""What the reader of each format tells about one file."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ...analysis.measurement.channel_grid import Sideband

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Channel:
    """One stream of samples. None stands for what the file does not say."""

    name: str
    samples: int
    is_complex: bool
    unit: str
    sample_rate_hz: float | None = None
    centre_frequency_hz: float | None = None
    sideband: Sideband = "upper"
    start_s: float | None = None
    breaks: tuple[int, ...] = ()
    """The samples that do not follow on from the one before."""
    full_scale: float | None = None
    """The size at which a sample, or one of its parts, counts as clipped."""
    stamp_s: float | None = None
    """The start by the computer's clock, in Unix seconds. Unlike `start_s`, it is good only to a second."""


@dataclass(frozen=True)
class Source:
    """One file's channels, and the way to read them."""

    path: Path
    channels: tuple[Channel, ...]
    read: Callable[[Sequence[int], int], Iterator[Array]]
    """(indices of channels, size) to blocks of shape (size, channels). Only the last may be shorter."""
    width: int
    """Values decoded for each sample, wanted or not."""
    nan_is_gap: bool = False


def needs_option(message: object, option: str) -> InputError:
    """An error whose remedy, the end of `message`, is to give one of `RecordingOptions`."""
    return InputError(f"{message} with the option `{option}`.", option)


def missing_sample_rate(path: Path) -> InputError:
    return needs_option(f"{path}: the file does not state its sample rate. Give it", "sample_rate")


def cut_off(path: Path, evidence: str) -> InputError:
    return InputError(f"{path}: the file is cut off: {evidence}. Copy or record it again.")


def warn_of_length(path: Path, field: str, stated_bytes: int, found_bytes: int) -> None:
    """Say that a length in a header is not that of the samples, which are read all the same."""
    _log.warning(
        "%s: %s is %d bytes, but %d bytes of samples are there. All complete samples are read.",
        *(path, field, stated_bytes, found_bytes),
    )


def choose_subband(path: Path, count: int, chosen: int | None) -> int:
    """The index of the sub-band that the user numbered from 1."""
    if chosen is None and count == 1:
        return 0
    if chosen is None or chosen > count:
        raise needs_option(f"{path}: choose a sub-band from 1 to {count}", "subband")
    return chosen - 1
