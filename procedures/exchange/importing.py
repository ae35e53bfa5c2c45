"""Logging recordings, or a capture table, as a run."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ... import __version__
from ...analysis import CaptureTable, Orientation, SourceUncertainty, State
from ...analysis.arrays import Array, outer, unpack
from ...analysis.equations.rotating_source import linear_wave
from ...analysis.measurement.correlator import MAX_FFT_SIZE, MIN_FFT_SIZE
from ...analysis.measurement.fine_spectrum import FineSpectrum, finer_grid, summarize
from ...analysis.measurement.validity import FEED, Plane, Validity, known_chain
from ...formats import (
    Count,
    Date,
    Flag,
    InputError,
    Model,
    Number,
    Recording,
    RecordingOptions,
    Temperature,
    Text,
    correlate_recording,
    open_recording,
    parse_captures,
    read_text,
)
from ...formats.captures import state_name
from ...formats.unlikely import mentioning
from ...formats.yaml import Document, parse_yaml
from ...instruments.bench_file import Band, MountAngle, RotatingSourceUncertainty
from ...instruments.transmission import IDEAL
from ...store import Capture, Event, Log, StoredFile, Subject
from ...store.recorder import record_run
from ..results.logged_run import CONDITIONS, FIT_OPTION, UNLIKELY
from ..signals.capture_tables import orientation_readback
from ..signals.fine_spectra import spectrum_readback

DEFAULT_FFT_SIZE = 1024
_ROUNDING_MARGIN = 1.005
"""A fully polarized J, rounded to three digits, can seem this much more than fully polarized."""
_SAME_CHANNEL = 1e-3
"""In channels. Frequencies can differ by this, since an oscilloscope's rate comes from rounded times."""
_FINE_SAMPLES = 2**20
"""About how much of a recording goes into its finer spectrum."""

_Readbacks = Mapping[str, Sequence[Mapping[str, Any]]]
"""By state, what to log with each repeat that was correlated here."""


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Injection(Model):
    """A known J, in any one unit."""

    j11: Annotated[Number, Field(ge=0)] = 0.0
    j22: Annotated[Number, Field(ge=0)] = 0.0
    j12_re: Number = 0.0
    j12_im: Number = 0.0

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if math.hypot(self.j12_re, self.j12_im) > _ROUNDING_MARGIN * math.sqrt(self.j11) * math.sqrt(
            self.j22
        ):
            raise ValueError("no signal has this j: |j12|² cannot exceed j11 × j22.")
        return self


class Entry(RecordingOptions):
    """One recording. It can also have any key of `options`."""

    file: Annotated[
        list[Text], BeforeValidator(_one_or_more, list[Text] | Text), Field(min_length=1, max_length=2)
    ]
    """A file, or one for each channel."""
    state: Annotated[Text, AfterValidator(state_name)]
    """Entries with one name are repeats."""
    injection: Literal["off", "input1", "input2", "both", "quadrature"] | None = None
    """An ideal injection, whose total power is `level`. Without it, `j` or `angle`, the signal is unknown."""
    level: Annotated[Number, Field(gt=0)] = 1.0
    j: Injection | None = None
    angle_deg: MountAngle | None = None
    """Of a linear source in front of the feed. Its level is fitted, so `level` need only be rough."""
    turned_over: Flag = False

    @model_validator(mode="after")
    def _has_one_injection(self) -> Self:
        if self.j and self.injection:
            raise ValueError("give either j, or injection and level.")
        if self.angle_deg is not None and (self.j or self.injection not in (None, "off")):
            raise ValueError("angle says what is injected. Leave out j and injection.")
        if "level" in self.model_fields_set and not self.injection and self.angle_deg is None:
            raise ValueError("level goes with injection or angle. Add that, or leave level out.")
        if self.turned_over and self.angle_deg is None and self.injection != "off":
            raise ValueError("turned_over goes with angle. Add that, or leave turned_over out.")
        return self

    @property
    def orientation(self) -> Orientation | None:
        """None unless a rotating source is on."""
        is_on = self.angle_deg is not None and not self.injection
        return Orientation(self.angle_deg or 0.0, self.turned_over) if is_on else None

    def injected(self) -> Array | None:
        """J (2, 2), or None for an unknown signal."""
        if self.j:
            return unpack(np.array([self.j.j11, self.j.j22, self.j.j12_re, self.j.j12_im]))
        if self.injection:
            return self.level * outer(np.array(IDEAL.get(self.injection, (0, 0)), complex))
        if self.angle_deg is not None:
            return self.level * outer(linear_wave(self.angle_deg))
        return None


class ImportFile(Model):
    """A polbench import list."""

    device: Text = ""
    serial: Text = ""
    laboratory: Text = ""
    date: Date | None = None
    """When the recordings were made. By default, now."""
    temperature_k: Annotated[Temperature, Field(gt=0)] | None = None
    basis: Literal["linear", "circular"] = "linear"
    arrangement: Literal["loads", "terminals", "sky"] | None = None
    free_levels: Flag = False
    no_noise: Flag = False
    """This and `free_levels` are the options of `solve`, for the run's report and every fit of it."""
    reference_plane: Plane | None = None
    """Where the injections are known. Angles are always in front of the feed."""
    source_uncertainty: RotatingSourceUncertainty = RotatingSourceUncertainty()
    """For angles. Each takes the place of what a table declares."""
    fft_size: Annotated[Count, Field(ge=MIN_FFT_SIZE, le=MAX_FFT_SIZE)] = DEFAULT_FFT_SIZE
    band_hz: Band | None = None
    """The channels to keep."""
    options: RecordingOptions = RecordingOptions()
    """For every recording."""
    recordings: list[Entry] = Field(default_factory=list)
    table: Text | None = None
    """A capture table, in place of recordings."""


def import_run(source: str | os.PathLike[str], log: Log, *, device: str | None = None) -> int:
    """Log recordings or a capture table as a complete run. It is logged whole or not at all.

    Args:
        source: An import list (.yaml or .yml), or a capture table.
        log: A database that is open for writing.
        device: The receiver's name, in place of the one in the list.

    Returns:
        The run's number. `conclude` then gives the result.

    Raises:
        InputError: A file has a mistake, or the recordings do not belong together.
    """
    file, listed = read_text(source), Path(source).suffix.lower() in (".yaml", ".yml")
    if listed:
        document = parse_yaml(file)
        content, table, readbacks = _read_list(document, Path(source).parent)
        warnings = document.warnings
    else:
        content, table, readbacks, warnings = ImportFile(), parse_captures(file), {}, ()
    if content.band_hz:
        with mentioning(warnings):
            table = within_band(table, content.band_hz)
    taken_at = datetime.combine(content.date, time(), UTC) if content.date else datetime.now(UTC)
    labels = {"basis": content.basis, "arrangement": content.arrangement}
    files = [StoredFile("label", name, text) for name, text in labels.items() if text]
    files += [
        StoredFile(FIT_OPTION, name, "") for name in ("free_levels", "no_noise") if getattr(content, name)
    ]
    files.append(StoredFile("import", file.name, file.text if listed else ""))
    if chain := known_chain(table.validity):
        files.append(StoredFile(CONDITIONS, "of the data", json.dumps(chain)))
    subject = Subject(
        "Imported", content.laboratory, content.device if device is None else device, content.serial
    )
    with (
        log.transaction(),
        record_run(
            log, sequence="import", subject=subject, files=files, software=__version__, started_at=taken_at
        ) as recorder,
    ):
        recorder.add_captures(_captures(table, readbacks, taken_at, content.temperature_k))
        for warning in warnings:
            recorder.add_event(Event(taken_at, UNLIKELY, warning))
        recorder.mark("complete", taken_at)
    return recorder.run_id


def within_band(table: CaptureTable, band_hz: tuple[float, float]) -> CaptureTable:
    """The channels from one frequency to another, both included."""
    f = table.frequency_hz
    if not (inside := (f >= band_hz[0]) & (f <= band_hz[1])).any():
        raise InputError(f"No channel lies in that band. The data cover {f[0]:.10g} to {f[-1]:.10g} Hz.")
    return table.select(inside)


def _captures(
    table: CaptureTable, readbacks: _Readbacks, taken_at: datetime, temperature_k: float | None
) -> Iterator[Capture]:
    rows = ((state, repeat) for state in table.states for repeat in range(len(state.n)))
    for step, (state, repeat) in enumerate(rows):
        measured = (table.frequency_hz, state.measured[repeat], state.n[repeat])
        readback = dict(readbacks[state.name][repeat]) if readbacks else {}
        readback |= orientation_readback(state, table.source_uncertainty)
        if state.connection:
            readback["connection"] = state.connection
        yield Capture(
            step,
            state.name,
            taken_at,
            *measured,
            readback,
            temperature_k=temperature_k,
            injected=state.injected,
        )


def _read_list(document: Document, folder: Path) -> tuple[ImportFile, CaptureTable, _Readbacks]:
    at = () if isinstance(document.data, list) else ("recordings",)
    content = document.validate(ImportFile) if at else ImportFile(recordings=document.validate(list[Entry]))
    if bool(content.recordings) == bool(content.table):
        raise document.error((), "give either recordings, as a list, or a table.")
    if not content.table:
        with mentioning(document.warnings):
            table, readbacks = _correlated(document, at, content, folder)
        return content, _as_listed(document, content, table), readbacks
    if content.model_fields_set & {"fft_size", "options"}:
        raise document.error(("table",), "fft_size and options are for recordings. Leave them out.")
    return content, _as_listed(document, content, parse_captures(read_text(folder / content.table))), {}


def _as_listed(document: Document, content: ImportFile, table: CaptureTable) -> CaptureTable:
    """The table with what the list says of its plane and its source."""
    plane = FEED if table.has_angles else table.validity.plane
    if plane and content.reference_plane not in (None, plane):
        raise document.error(("reference_plane",), f"the data show that it is {plane}. Leave this out.")
    declared = content.source_uncertainty.model_dump(exclude_none=True)
    if declared and not table.has_angles:
        raise document.error(("source_uncertainty",), "this is for states with an angle. Leave it out.")
    return replace(
        table,
        validity=replace(table.validity, plane=plane or content.reference_plane),
        source_uncertainty=SourceUncertainty(**(asdict(table.source_uncertainty) | declared)),
    )


def _correlated(
    document: Document, at: tuple[str, ...], content: ImportFile, folder: Path
) -> tuple[CaptureTable, _Readbacks]:
    readbacks: dict[str, list[dict[str, Any]]] = {}
    states: dict[str, State] = {}
    seen: dict[object, int] = {}
    frequency_hz, unit, validity = np.zeros(0), "", Validity()
    for index, entry in enumerate(content.recordings):
        stated = entry.model_fields_set & set(RecordingOptions.model_fields)
        options = content.options.model_copy(update={name: getattr(entry, name) for name in stated})
        try:
            recording = open_recording([folder / name for name in entry.file], options)
            samples = (*(path.resolve() for path in recording.paths), options.channels, options.subband)
            if (earlier := seen.setdefault(samples, index)) != index:
                raise InputError(f"entry {earlier + 1} names this recording too. List each one once.")
            is_fitted = entry.injected() is not None
            spectrum = correlate_recording(recording, fft_size=content.fft_size, refuse_clipping=is_fitted)
            if not index:
                frequency_hz, unit, validity = spectrum.frequency_hz, recording.unit, recording.validity
            if recording.unit != unit:
                raise InputError(
                    f"its unit ({recording.unit}) differs from the first recording's ({unit}). Save all "
                    "recordings in the same unit."
                )
            if not _same_channels(frequency_hz, spectrum.frequency_hz):
                raise InputError(
                    "its sample rate, centre frequency or sideband differs from the first recording's. "
                    "Import each tuning as a run of its own."
                )
            states[entry.state] = _with_repeat(states.get(entry.state), entry, spectrum.j, spectrum.n)
            readback = spectrum_readback(content.fft_size, _fine_spectrum(recording, content, frequency_hz))
            readbacks.setdefault(entry.state, []).append(readback)
        except InputError as error:
            raise document.error((*at, index), str(error)) from error
    return CaptureTable(frequency_hz, tuple(states.values()), validity), readbacks


def _fine_spectrum(recording: Recording, content: ImportFile, frequency_hz: Array) -> FineSpectrum | None:
    """The band in finer channels, from the start of a recording. None if it is too short or too broken."""
    low_hz, high_hz = content.band_hz or frequency_hz[[0, -1]]
    channels = int(((frequency_hz >= low_hz) & (frequency_hz <= high_hz)).sum())
    grid = finer_grid(recording.grid(content.fft_size), channels, min(recording.samples, _FINE_SAMPLES))
    if grid is None:
        return None
    correlator, left, unbroken, longest = grid.correlator(), _FINE_SAMPLES, 0, 0
    for block in recording.blocks():
        part = block[:left]
        if len(part):
            correlator.add(part)
            unbroken += len(part)
        else:
            correlator.gap()
            unbroken = 0
        longest, left = max(longest, unbroken), left - len(part)
        if not left:
            break
    if longest < grid.fft_size:
        return None
    return summarize(grid.to_radio(correlator.result()), low_hz, high_hz)


def _same_channels(first_hz: Array, other_hz: Array) -> bool:
    slack_hz = _SAME_CHANNEL * (first_hz[1] - first_hz[0])
    return first_hz.shape == other_hz.shape and np.abs(first_hz - other_hz).max() <= slack_hz


def _with_repeat(state: State | None, entry: Entry, j: Array, n: Array) -> State:
    injected = entry.injected()
    known = None if injected is None else np.tile(injected, (len(n), 1, 1))
    if state is None:
        return State(entry.state, j[None], n[None], known, orientation=entry.orientation)
    is_same = np.array_equal(np.asarray(known), np.asarray(state.injected))
    if not is_same or entry.orientation != state.orientation:
        raise InputError(
            f"the state {entry.state!r} has another injection above. Give this one its own name."
        )
    return replace(
        state, measured=np.concatenate([state.measured, j[None]]), n=np.concatenate([state.n, n[None]])
    )
