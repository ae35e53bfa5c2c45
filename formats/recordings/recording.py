"""A two-channel recording, whatever its format, and its spectrum."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ...analysis.measurement.channel_grid import ChannelGrid, Sideband
from ...analysis.measurement.correlator import Spectrum
from ...analysis.measurement.repeats import CLIPPING_LIMIT
from ...analysis.measurement.validity import Validity
from .clipping import ClippingMeter

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Recording:
    """Two channels of samples on disk, as `open_recording` found them."""

    paths: tuple[Path, ...]
    sample_paths: tuple[Path, ...]
    """Where the samples lie: the same files, unless those hold only metadata."""
    sample_rate_hz: float
    centre_frequency_hz: float | None
    """The radio frequency that 0 Hz in the samples stands for: for real samples, an edge of the band."""
    sideband: Sideband
    """Lower where the band is flipped, so that radio frequency falls as frequency in the samples rises."""
    samples: int
    """In each channel, counting any that the file marks as invalid."""
    is_complex: bool
    unit: str
    """The unit that the file names, such as V; otherwise counts (integers) or arbitrary."""
    _read: Callable[[], Iterator[Array]] = field(repr=False)
    _full_scale: tuple[float, float] | None = field(default=None, repr=False)

    @property
    def validity(self) -> Validity:
        """What the files say of the chain that they came through: only the unit of their spectrum."""
        return Validity(unit=f"{self.unit}²/Hz")

    def blocks(self) -> Iterator[Array]:
        """Read the samples from the start, in blocks of bounded size.

        Returns:
            Arrays (n, 2) in `unit`, with a column for each channel, complex if `is_complex`. An empty block
            marks a gap, across which the samples do not follow on.

        Raises:
            InputError: While reading, if a file turns out to be damaged or has changed.
        """
        return self._read()

    def grid(self, fft_size: int) -> ChannelGrid:
        """Say at which radio frequencies the channels of the recording's spectrum lie.

        Args:
            fft_size: Samples in each transform. The channels are `sample_rate_hz / fft_size` apart.

        Returns:
            The channel grid. With no centre frequency, real samples give frequencies that rise from 0 Hz,
            and complex ones are centred on it.
        """
        lo_hz = self.centre_frequency_hz
        if lo_hz is None:
            lo_hz = self.sample_rate_hz / 2 if self.sideband == "lower" and not self.is_complex else 0.0
        return ChannelGrid(self.sample_rate_hz, fft_size, lo_hz, self.sideband)


def correlate_recording(recording: Recording, *, fft_size: int, refuse_clipping: bool = False) -> Spectrum:
    """Average a whole recording into its coherency spectrum, in constant memory.

    Args:
        recording: The samples, from `open_recording`.
        fft_size: Samples in each transform. The channels are the sample rate over this apart.
        refuse_clipping: Whether clipped samples are an error. Otherwise a warning is logged.

    Returns:
        J', complex (F, 2, 2), as a density in the recording's unit squared per Hz, with the number of
        independent samples (F,). The F frequencies ascend, and are radio frequencies if the recording has
        a centre frequency.

    Raises:
        InputError: If the samples are damaged, too few for one transform, or clipped with `refuse_clipping`.
    """
    grid = recording.grid(fft_size)
    correlator = grid.correlator()
    meter = ClippingMeter(recording.samples, recording._full_scale)
    for block in recording.blocks():
        with _naming_files(recording):
            if len(block):
                correlator.add(block)
                meter.add(block)
            else:
                correlator.gap()
    with _naming_files(recording):
        spectrum = grid.to_radio(correlator.result())
    if (share := (clipped := meter.shares()).max()) > CLIPPING_LIMIT:
        message = (
            f"{_names(recording)}: {100 * share:.3g} % of the samples of channel {clipped.argmax() + 1} are "
            "clipped, so its power reads low. Record it again with less gain, or with more bits."
        )
        if refuse_clipping:
            raise InputError(message)
        _log.warning("%s", message)
    return spectrum


def _names(recording: Recording) -> str:
    return " and ".join(map(str, recording.paths))


@contextmanager
def _naming_files(recording: Recording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_names(recording)}: {error}") from None
