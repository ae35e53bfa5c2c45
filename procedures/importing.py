"""Logging recordings, or a capture table, as a run."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from .. import __version__
from ..analysis import CaptureTable, State
from ..analysis.arrays import outer, unpack
from ..formats import (
    Count,
    Date,
    InputError,
    Model,
    Number,
    RecordingOptions,
    Temperature,
    Text,
    TextFile,
    correlate_recording,
    open_recording,
    parse_captures,
    parse_yaml,
    read_text,
)
from ..instruments.bench_file import Band
from ..instruments.fixture import IDEAL
from ..store import Capture, Log, StoredFile, Subject
from ..store.recorder import record_run

DEFAULT_FFT_SIZE = 1024


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Injection(Model):
    """A known J, in any one unit."""

    j11: Annotated[Number, Field(ge=0)] = 0.0
    j22: Annotated[Number, Field(ge=0)] = 0.0
    j12_re: Number = 0.0
    j12_im: Number = 0.0


class Entry(RecordingOptions):
    """One recording. It can also have any key of `options`."""

    file: Annotated[
        list[Text], BeforeValidator(_one_or_more, list[Text] | Text), Field(min_length=1, max_length=2)
    ]
    """A file, or one for each channel."""
    state: Annotated[Text, Field(min_length=1)]
    """Entries with one name are repeats."""
    injection: Literal["off", "input1", "input2", "both", "quadrature"] | None = None
    """An ideal injection, whose total power is `level`. With neither this nor `j`, the signal is unknown."""
    level: Annotated[Number, Field(gt=0)] = 1.0
    j: Injection | None = None


class ImportFile(Model):
    """A polbench import list."""

    device: Text = ""
    serial: Text = ""
    laboratory: Text = ""
    date: Date | None = None
    """When the recordings were made. By default, now."""
    temperature_k: Temperature | None = None
    basis: Literal["linear", "circular"] = "linear"
    arrangement: Literal["loads", "terminals", "sky"] | None = None
    fft_size: Count = DEFAULT_FFT_SIZE
    band_hz: Band | None = None
    """The channels to keep."""
    options: RecordingOptions = RecordingOptions()
    """For every recording."""
    recordings: list[Entry] = Field(default_factory=list)
    table: Text | None = None
    """A capture table, in place of recordings."""


def import_run(source: str | os.PathLike[str], log: Log, *, device: str | None = None) -> int:
    """Log an import list (.yaml) or a capture table as a complete run, and return its number."""
    file, listed = read_text(source), Path(source).suffix.lower() in (".yaml", ".yml")
    content, table = _read_list(file, Path(source).parent) if listed else (ImportFile(), parse_captures(file))
    if content.band_hz:
        table = within_band(table, content.band_hz)
    taken_at = datetime.combine(content.date, time(), UTC) if content.date else datetime.now(UTC)
    labels = {"basis": content.basis, "arrangement": content.arrangement}
    files = [StoredFile("label", name, text) for name, text in labels.items() if text]
    files.append(StoredFile("import", file.name, file.text if listed else ""))
    subject = Subject(
        "Imported", content.laboratory, content.device if device is None else device, content.serial
    )
    with record_run(
        log, sequence="import", subject=subject, files=files, software=__version__, started_at=taken_at
    ) as recorder:
        recorder.add_captures(_captures(table, taken_at, content.temperature_k))
        recorder.mark("complete", taken_at)
    return recorder.run_id


def within_band(table: CaptureTable, band_hz: tuple[float, float]) -> CaptureTable:
    f = table.frequency_hz
    if not (inside := (f >= band_hz[0]) & (f <= band_hz[1])).any():
        raise InputError(f"No channel lies in that band. The data cover {f[0]:.10g} to {f[-1]:.10g} Hz.")
    return table.select(inside)


def _captures(table: CaptureTable, taken_at: datetime, temperature_k: float | None) -> Iterator[Capture]:
    rows = ((state, repeat) for state in table.states for repeat in range(len(state.n)))
    for step, (state, repeat) in enumerate(rows):
        measured = (table.frequency_hz, state.measured[repeat], state.n[repeat])
        yield Capture(
            step, state.name, taken_at, *measured, temperature_k=temperature_k, injected=state.injected
        )


def _read_list(file: TextFile, folder: Path) -> tuple[ImportFile, CaptureTable]:
    document = parse_yaml(file)
    at = () if isinstance(document.data, list) else ("recordings",)
    content = document.validate(ImportFile) if at else ImportFile(recordings=document.validate(list[Entry]))
    if bool(content.recordings) == bool(content.table):
        raise document.error((), "give either recordings, as a list, or a table.")
    if content.table:
        return content, parse_captures(read_text(folder / content.table))
    states: dict[str, State] = {}
    frequency_hz = None
    for index, entry in enumerate(content.recordings):
        try:
            own = {
                name: getattr(entry, name)
                for name in entry.model_fields_set & set(RecordingOptions.model_fields)
            }
            recording = open_recording(
                [folder / name for name in entry.file], content.options.model_copy(update=own)
            )
            spectrum = correlate_recording(recording, fft_size=content.fft_size)
            frequency_hz = spectrum.frequency_hz if frequency_hz is None else frequency_hz
            if frequency_hz.shape != spectrum.frequency_hz.shape or (
                np.abs(frequency_hz - spectrum.frequency_hz).max()
                > 1e-3 * (frequency_hz[1] - frequency_hz[0])
            ):
                raise InputError("its sample rate or centre frequency differs from the first recording's.")
            states[entry.state] = _with_repeat(states.get(entry.state), entry, spectrum.j, spectrum.n)
        except InputError as error:
            raise document.error((*at, index), str(error)) from error
    assert frequency_hz is not None
    return content, CaptureTable(frequency_hz, tuple(states.values()))


def _with_repeat(state: State | None, entry: Entry, j: np.ndarray, n: np.ndarray) -> State:
    if entry.j and (entry.injection or "level" in entry.model_fields_set):
        raise InputError("give either j, or injection and level.")
    known = None
    if entry.j:
        if entry.j.j12_re**2 + entry.j.j12_im**2 > 1.01 * entry.j.j11 * entry.j.j22:
            raise InputError("no signal has this j: |j12|² cannot exceed j11 × j22.")
        known = np.tile(unpack(np.array(list(entry.j.model_dump().values()))), (len(n), 1, 1))
    elif entry.injection:
        known = np.tile(
            entry.level * outer(np.array(IDEAL.get(entry.injection, (0, 0)), complex)), (len(n), 1, 1)
        )
    if state is None:
        return State(entry.state, j[None], n[None], known)
    if not np.array_equal(np.asarray(known), np.asarray(state.injected)):
        raise InputError(
            f"the state {entry.state!r} has another injection above. Give this one its own name."
        )
    return State(
        entry.state, np.concatenate([state.measured, j[None]]), np.concatenate([state.n, n[None]]), known
    )
