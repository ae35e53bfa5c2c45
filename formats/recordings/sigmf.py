"""SigMF recordings and archives. The sigmf package is not used, as it maps whole files into memory."""

import hashlib
import json
import os
import tarfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...analysis.errors import InputError
from ..fields import Count, Frequency
from ..text import MIB, TextFile, decode_text, opened, read_text
from ..validation_errors import explain
from .options import RecordingOptions
from .samples import interleaved, parse_sample_type
from .source import Source, cut_off, needs_option

METADATA, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
COLLECTION = ".sigmf-collection"
MAX_METADATA_BYTES = 64 * MIB
"""Far more than a settings file, since programs write an annotation for each burst."""


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", defer_build=True)


class _Global(_Core):
    datatype: str
    sample_rate: Frequency | None = None
    num_channels: Annotated[Count, Field(ge=1)] = 1
    offset: Count = 0
    dataset: Annotated[str, Field(pattern=r"^[^/\\:\x00]+$")] | None = None
    trailing_bytes: Count = 0
    sha512: str | None = None


class _Capture(_Core):
    sample_start: Count
    frequency: Frequency | None = None
    header_bytes: Count = 0
    datetime: Any = None


class _Metadata(BaseModel):
    model_config = ConfigDict(defer_build=True)

    header: _Global = Field(alias="global")
    captures: list[_Capture] = []


def collection_streams(path: Path) -> list[Path]:
    """The metadata files that a SigMF collection names. Any other file stands for itself."""
    if path.suffix.lower() != COLLECTION:
        return [path]
    content = _json(read_text(path, max_bytes=MAX_METADATA_BYTES))
    try:
        streams = content["collection"]["core:streams"]
        # Before version 1.2, a stream was a list of its name and its hash.
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        files = [path.parent / (name.removesuffix(METADATA) + METADATA) for name in names]
    except (LookupError, TypeError, AttributeError):
        files = []
    if len(files) not in (1, 2):
        raise InputError(
            f"{path}: core:streams names {len(files)} recordings, and polarization needs two. "
            f"Give the two {METADATA} files."
        )
    return files


def sigmf_metadata_path(path: Path) -> Path:
    """The metadata file, given a SigMF data file or the name without an extension. Others are unchanged."""
    if path.suffix.lower() == DATA:
        return _sibling(path, METADATA)
    named = Path(f"{path}{METADATA}")
    return named if not os.path.exists(path) and os.path.exists(named) else path  # noqa: PTH110


def read_sigmf(path: Path, options: RecordingOptions, paired: bool) -> Source:
    """Each capture after the first begins a new record."""
    if path.suffix.lower() == ARCHIVE:
        text, offset_bytes, size_bytes = _archive_contents(path)
        metadata, data_path = _parse(text), path
    else:
        metadata = _parse(read_text(path, max_bytes=MAX_METADATA_BYTES))
        dataset = metadata.header.dataset
        data_path = path.parent / dataset if dataset else _sibling(path, DATA)
        with opened(data_path) as file:
            offset_bytes, size_bytes = 0, file.seek(0, os.SEEK_END)
    header, captures = metadata.header, metadata.captures
    try:
        sample_type = parse_sample_type(options.sample_type or header.datatype)
    except InputError as error:
        raise InputError(f"{path}: core:datatype: {error}") from None
    if any(capture.header_bytes for capture in captures[1:]):
        raise InputError(f"{path}: headers lie between the captures. Convert it to a conforming dataset.")
    frequencies_hz = {capture.frequency for capture in captures if capture.frequency is not None}
    if len(frequencies_hz) > 1 and options.centre_frequency_hz is None:
        raise needs_option(
            f"{path}: the captures are tuned to different frequencies. Split the recording or, "
            f"to average them as one, give a frequency",
            "centre_frequency",
        )

    leading_bytes = captures[0].header_bytes if captures else 0
    sample_bytes = max(0, size_bytes - leading_bytes - header.trailing_bytes)
    layout = interleaved(
        data_path, sample_type, header.num_channels, offset_bytes + leading_bytes, sample_bytes
    )
    starts = sorted({capture.sample_start for capture in captures})
    # Indices should count from core:offset, but many writers count from the start of the file.
    origin = header.offset if starts and starts[0] >= header.offset else 0
    if starts and starts[-1] - origin > layout.samples:
        raise cut_off(data_path, f"a capture starts at sample {starts[-1] - origin} of {layout.samples}")
    if header.sha512 and _sha512(data_path, offset_bytes, size_bytes) != header.sha512.strip().lower():
        raise InputError(
            f"{data_path}: the file is cut off or altered: it does not match core:sha512. "
            "Copy it again or, if the change was meant, delete that key from the metadata."
        )
    return layout.source(
        sample_rate_hz=header.sample_rate,
        centre_frequency_hz=min(frequencies_hz, default=None),
        breaks=tuple(start - origin for start in starts if start > origin),
        stamp_s=_stamp_s(captures[0].datetime) if captures else None,
    )


def _stamp_s(text: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _json(file: TextFile) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for written, value in pairs:
            key = written.strip()
            # A misspelt core:frequency would otherwise be dropped without a word.
            key = key.lower() if key.lower().startswith(("core:", "global", "captures")) else key
            if key in found:
                raise file.error(None, f"the key {key!r} is repeated. Keep one of them.")
            found[key] = value
        return found

    try:
        return json.loads(file.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        cause = f"this is not JSON, or is cut off, at character {error.colno}. Correct it."
        raise file.error(error.lineno, cause) from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise file.error(None, "a number is too long, or the nesting is too deep. Correct it.") from None


def _parse(file: TextFile) -> _Metadata:
    content = _json(file)
    try:
        return _Metadata.model_validate(content)
    except ValidationError as error:
        place, cause = explain(error, content)
        raise file.error(None, f"{'/'.join(map(str, place)) or 'SigMF metadata'}: {cause}") from None


def _archive_contents(path: Path) -> tuple[TextFile, int, int]:
    """The metadata, and where the samples lie within the archive. Nothing is unpacked."""
    with opened(path) as file:
        try:
            with tarfile.open(fileobj=file, mode="r:") as archive:
                members = [member for member in archive if member.isfile()]
            (metadata,), (data,) = ([m for m in members if m.name.endswith(end)] for end in (METADATA, DATA))
        except (tarfile.TarError, ValueError):
            raise InputError(
                f"{path}: this is not a complete, uncompressed archive of one SigMF recording. Unpack it, "
                f"and give the {METADATA} file."
            ) from None
        file.seek(metadata.offset_data)
        text = decode_text(str(path), file.read(min(metadata.size, MAX_METADATA_BYTES)))
    return text, data.offset_data, data.size


def _sha512(path: Path, offset_bytes: int, size_bytes: int) -> str:
    digest = hashlib.sha512()
    with opened(path) as file:
        file.seek(offset_bytes)
        for done in range(0, size_bytes, MIB):
            digest.update(file.read(min(MIB, size_bytes - done)))
    return digest.hexdigest()
