"""What software-defined radios have in common: their keys, their gain, and records from a stream."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ....formats import Count, Decibels, Flag, Frequency, format_quantity
from ....formats.recordings.clipping import ClippingMeter
from ....formats.unlikely import Likely
from ...errors import BenchFault
from ...link import Links
from ...options import MAX_RECORD_LENGTH, ComplexDigitizerOptions, Line
from ...roles import DigitizerSettings, Identity, Record

Block = tuple[NDArray[np.complex64], bool]
"""Samples (n, 2) in fractions of full scale, and whether they follow the last block without a break."""
Gain = Annotated[Decibels, Field(ge=-100, le=200)]

_CLIPS_AT = 0.99
"""Of full scale. A radio's filters and its corrections leave a clipped sample a little off the rail."""
_SURVEYED_SAMPLES, _FEWEST_AT_A_RAIL = 2**14, 10
"""So many of a record are searched for a rail below full scale, which shows if 0.1 % of them lie on it."""
_RATE_WITHIN = 1e-6
_CENTRE_WITHIN_CHANNELS, _CENTRE_WITHIN_HZ = 0.01, 5.0
"""A synthesizer's step is a few hertz."""
_STATED_GAIN_WITHIN_DB, _CHOSEN_GAIN_WITHIN_DB = 0.051, 1.0


class RadioOptions(ComplexDigitizerOptions):
    """A two-channel software-defined radio."""

    in_volts: ClassVar[bool] = False

    record_length: Annotated[Count, Field(ge=32, le=MAX_RECORD_LENGTH)] = 2**20


class TunedRadioOptions(RadioOptions):
    """A radio that its driver sets up."""

    gain_db: Gain | None = None
    """Of both channels. By default each run chooses whole decibels that suit the signals."""
    bandwidth_hz: Annotated[Frequency, Field(gt=0), Likely("Hz", 1e4, serious_below=1e3)] | None = None
    """Of the analogue filter. By default it is the sample rate."""
    antenna: Line | None = None
    """The connector to use, by the radio's own name for it."""
    dc_tracking: Flag = True
    """Whether the radio follows its own offset, and removes it."""

    def gains_db(self, range_v: tuple[float, float], least_db: float, most_db: float) -> list[float]:
        """The stated gain of each channel, or else the most that holds its relative range."""
        if self.gain_db is not None:
            return [self.gain_db] * 2
        # The small addition keeps a rounding error from costing a step.
        wanted_db = (math.floor(-20 * math.log10(value) + 1e-6) for value in range_v)
        return [min(max(db, math.ceil(least_db)), math.floor(most_db)) for db in wanted_db]

    @property
    def gain_within_db(self) -> float:
        """How far a gain may read back from what was set."""
        return _CHOSEN_GAIN_WITHIN_DB if self.gain_db is None else _STATED_GAIN_WITHIN_DB

    @property
    def rate_within_hz(self) -> float:
        """The same for the sample rate."""
        return _RATE_WITHIN * self.sample_rate_hz

    @property
    def centre_within_hz(self) -> float:
        """The same for the centre frequency."""
        return max(_CENTRE_WITHIN_CHANNELS * self.sample_rate_hz / self.fft_size, _CENTRE_WITHIN_HZ)


def settings_at(options: RadioOptions, gains_db: list[float]) -> DigitizerSettings:
    """A radio's settings with these gains on its two channels."""
    first, second = (10 ** (-db / 20) for db in gains_db)
    return DigitizerSettings(options.sample_rate_hz, (first, second))


def radio_record(
    samples: NDArray[np.complex64],
    rate_hz: float,
    bits: int,
    gaps: tuple[int, ...] = (),
    full_scale: float = 1.0,
    check_peak: Callable[[float], None] = lambda peak: None,
) -> Record:
    """A record of contiguous samples (n, 2), whose I and Q each clip at `full_scale`, or where they pile up.

    `check_peak` gets the largest size of I or Q, which is NaN if any sample is.
    """
    parts, rail, clipped = samples.view(np.float32), _CLIPS_AT * full_scale, (0, 0)
    check_peak(peak := float(np.maximum(parts.max(), -parts.min())))
    if peak >= rail:
        # Each sample's two flags are read as one word, and the channels then take turns.
        words = (np.abs(parts) >= rail).view(np.uint16)
        clipped = (int(np.count_nonzero(words[:, 0])), int(np.count_nonzero(words[:, 1])))
    first, second = np.maximum(clipped, _piled_up(samples)).tolist()
    scale, step = 1 / full_scale, 2.0 ** (1 - bits)
    return Record(samples, (scale, scale), (step, step), rate_hz, (first, second), gaps)


def _piled_up(samples: NDArray[np.complex64]) -> NDArray[np.int64]:
    """(2,) about how many samples lie on a rail of any size, as when a flowgraph scales its radio down."""
    survey = samples[:_SURVEYED_SAMPLES]
    sizes = np.abs(survey.view(np.float32).T, order="C")
    # The usual case, and far quicker than the meter.
    if all(np.count_nonzero(part == part.max()) < _FEWEST_AT_A_RAIL for part in sizes):
        return np.zeros(2, np.int64)
    meter = ClippingMeter(len(survey), None)
    meter.add(survey)
    return np.rint(meter.shares() * len(samples)).astype(np.int64)


class StreamingRadio(ABC):
    """A radio that a library reaches, and that sends an endless stream.

    A subclass's options have `discard_s`, `bits` and `streams = True`. Like a link, it refuses further use
    after one fault.
    """

    identity: Identity
    full_scale = 1.0

    def __init__(self, label: str, options: Any, links: Links) -> None:
        self.config = options
        self._who, self._trace = f"{label} at {options.address}", links.trace
        self._failure: str | None = None
        self._settings: DigitizerSettings | None = None
        links.on_close(self._close_once)

    @abstractmethod
    def blocks(self) -> Generator[Block, None, None]:
        """Start the stream, and give its samples until this is closed. Each wait is bounded."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the radio, however far its opening had come."""

    def check_peak(self, peak: float) -> None:
        """Raise unless the largest I or Q of a record can be a sample of this radio."""
        if not math.isfinite(peak):
            raise self.fault("its samples hold NaN or infinity", "Check that it sends complex floats.")

    def _close_once(self) -> None:
        self._failure = "it was closed"
        self.close()

    def note(self, direction: str, text: str) -> None:
        """Add a line to the trace."""
        self._trace.note(self._who, direction, text)

    def fault(self, cause: str, remedy: str, kind: type[BenchFault] = BenchFault) -> BenchFault:
        """End the use of this radio, and return the fault to raise. See `Link.fault`."""
        self._failure = self._failure or cause
        self.note("!", cause)
        return kind(f"{self._who}: {cause}. {remedy}")

    def check_in_use(self) -> None:
        """Raise if there has been a fault, or the radio is closed."""
        if self._failure:
            raise BenchFault(f"{self._who}: it can no longer be used ({self._failure}). Open it again.")

    def held(self) -> DigitizerSettings:
        """The settings that `configure` has kept."""
        self.check_in_use()
        if self._settings is None:
            raise BenchFault(f"{self._who}: it has not been set up. Call `configure` first.")
        return self._settings

    def acquire(self) -> Record:
        """A record of samples that were all taken after this call."""
        with closing(self.stream()) as records:
            return next(records)

    def stream(self) -> Generator[Record, None, None]:
        """One record after another, of samples that were all taken after the first was asked for."""
        rate_hz = self.held().sample_rate_hz
        with closing(self.blocks()) as blocks:
            for samples, gaps in self._gathered(self._fresh(blocks, rate_hz)):
                self.note("<", f"[record of {len(samples)} samples, with {len(gaps)} gaps]")
                yield radio_record(samples, rate_hz, self.config.bits, gaps, self.full_scale, self.check_peak)

    def _fresh(self, blocks: Iterator[Block], rate_hz: float) -> Iterator[Block]:
        """Queues hold a number of samples, and a network holds them for a time, so both must have passed."""
        until_s, left = time.monotonic() + self.config.discard_s, round(self.config.discard_s * rate_hz)
        for samples, follows in blocks:
            if left <= 0 and time.monotonic() >= until_s:
                yield samples, follows
                break
            left -= len(samples)
        yield from blocks

    def _gathered(self, blocks: Iterator[Block]) -> Iterator[tuple[NDArray[np.complex64], tuple[int, ...]]]:
        """Each record's samples and gaps. A stretch that is too short for one FFT is dropped."""
        length, shortest = self.config.record_length, self.config.fft_size
        record, filled, starts, dropping_since = np.empty((length, 2), np.complex64), 0, [0], None
        for samples, follows in blocks:
            if not follows and filled - starts[-1] >= shortest:
                starts.append(filled)
                dropping_since = None
            elif not follows:
                filled, dropping_since = starts[-1], dropping_since or time.monotonic()
                if time.monotonic() - dropping_since > self.config.timeout_s:
                    waited = format_quantity(self.config.timeout_s, "s")
                    raise self.fault(
                        f"for {waited} it has sent no {shortest} samples in a row without a gap",
                        "Lower sample_rate or fft_size, or give the stream a faster connection.",
                    )
            while len(samples):
                taken = samples[: length - filled]
                record[filled : filled + len(taken)] = taken
                filled, samples = filled + len(taken), samples[len(taken) :]
                if filled == length:
                    yield record, tuple(starts[1:])
                    record, filled, starts, dropping_since = np.empty_like(record), 0, [0], None
