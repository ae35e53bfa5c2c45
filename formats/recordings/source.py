"""What the reader of each format tells about one file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ...analysis.measurement.channel_grid import Sideband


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


def how_to_give(option: str) -> str:
    """The remedy for a missing option, named as in an import list."""
    return f"with --{option.replace('_', '-')}, or `{option}:` in an import list"


def missing_sample_rate(path: Path) -> InputError:
    return InputError(
        f"{path}: the file does not state its sample rate. Give it {how_to_give('sample_rate')}."
    )


def cut_off(path: Path, evidence: str) -> InputError:
    return InputError(f"{path}: the file is cut off: {evidence}. Copy or record it again.")


def choose_subband(path: Path, count: int, chosen: int | None) -> int:
    """The index of the sub-band that the user numbered from 1."""
    if chosen is None and count == 1:
        return 0
    if chosen is None or chosen > count:
        raise InputError(f"{path}: choose a sub-band from 1 to {count} {how_to_give('subband')}.")
    return chosen - 1
