"""What a user can say about a recording."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ...analysis.errors import InputError
from ...analysis.measurement.channel_grid import Sideband
from ..fields import Count, Frequency, Model, Text
from ..unlikely import Likely
from .samples import parse_sample_type

LIKELY_SAMPLE_RATE = Likely("Hz", 8e3, 1e11)
"""From a sound card's lowest."""


class RecordingOptions(Model):
    """What the files do not say, or say wrongly. A stated value overrides the file's."""

    format: Literal["sigmf", "npy", "wav", "raw", "dada", "guppi", "vdif", "csv"] | None = None
    """By default, found from the extension or the content."""
    sample_rate_hz: Annotated[Frequency, Field(gt=0), LIKELY_SAMPLE_RATE] | None = None
    """Samples a second in each channel. An I/Q pair is one sample."""
    centre_frequency_hz: Frequency | None = None
    """The radio frequency that 0 Hz in the samples stands for."""
    sideband: Sideband | None = None
    """Lower if the band is flipped, as it is when I and Q are swapped."""
    sample_type: Text | None = None
    """Of a raw file, such as cf32_le, ri16_le or cu8. For WAV, it says whether tracks are real or I/Q."""
    channels: tuple[Text, Text] | None = None
    """Channels 1 and 2, by name or by number from 1."""
    subband: Annotated[Count, Field(ge=1)] | None = None
    """Which sub-band of channelised data, by number from 1."""

    @field_validator("sample_type")
    @classmethod
    def _known_type(cls, name: str | None) -> str | None:
        if name is not None:
            parse_sample_type(name)
        return name

    @field_validator("channels", mode="before")
    @classmethod
    def _two_names(cls, value: Any) -> Any:
        names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
        if isinstance(names, list | tuple) and len(names) != 2:
            raise InputError("name two channels, as in CH1,CH3 or 2,1.")
        return names
