"""A logged run as the analysis needs it, rebuilt from the database alone."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ...analysis import CaptureTable, Influence, Readings, State
from ...analysis.arrays import Array
from ...analysis.measurement.correlator import CHANNEL_CORRELATION
from ...formats import InputError, TextFile
from ...instruments import Bench
from ...instruments.bench import parse_bench
from ...store import Capture, Log, Reading, Run, StoredFile
from ..plan import Plan, Purpose
from ..signals.injection import TEMPERATURE, drive, injected, shifts

RUN_REFERENCE = "run number"
TONE_CHANNELS = 7  # the window's main lobe is 4 wide; 7 hold all but 0.01 % of a tone
_NAN = complex(np.nan, np.nan)

Influenced = tuple[CaptureTable, list[Influence]]


def stored_bench(files: Sequence[StoredFile], *, drivers: bool = False) -> Bench:
    return _parsed(tuple(file for file in files if file.role in ("bench", "data")), drivers)


@lru_cache(maxsize=4)  # a run, the one it verifies and its baseline mostly share one bench
def _parsed(files: tuple[StoredFile, ...], drivers: bool) -> Bench:
    data = {file.name: TextFile(file.name, file.text) for file in files if file.role == "data"}
    file = next(TextFile(file.name, file.text) for file in files if file.role == "bench")
    return parse_bench(file, data.__getitem__, drivers=drivers)


@dataclass(frozen=True, eq=False)
class LoggedRun:
    """A run with its files and raw data, as `load_run` gives it."""

    run: Run
    database: str
    files: Sequence[StoredFile]
    captures: Sequence[Capture]
    readings: Sequence[Reading]
    simulated: bool

    def file(self, role: str) -> TextFile | None:
        return next((TextFile(file.name, file.text) for file in self.files if file.role == role), None)

    def reference(self, role: str) -> int | TextFile | None:
        file = self.file(role)
        return int(file.text) if file and file.name == RUN_REFERENCE else file

    @cached_property
    def plan(self) -> Plan | None:
        """None for an imported run."""
        file = self.file("plan")
        return file and Plan.from_json(file.text)

    @cached_property
    def bench(self) -> Bench | None:
        return self.plan and stored_bench(self.files)

    @cached_property
    def temperature_k(self) -> float | None:
        measured = [
            item.temperature_k for item in self.captures or self.readings if item.temperature_k is not None
        ]
        return float(np.mean(measured)) if measured else None

    def provenance(self) -> dict[str, Any]:
        run = self.run
        source = {
            "database": self.database,
            "run": run.id,
            "uuid": run.uuid,
            "sequence": run.sequence,
            "started_at": run.started_at.isoformat(),
            "software": run.software,
            "bench": run.subject.bench,
            "device": run.subject.device,
            "device_serial": run.subject.device_serial,
            "simulated": self.simulated,
            "temperature_k": self.temperature_k,
            "sample_rate_hz": run.sample_rate_hz,
            "range_v": run.range_v and list(run.range_v),
        }
        if self.bench is not None:
            spec = self.bench.spec
            texts = [file.text for file in self.bench.data_files.values()]
            texts += [repr(route.fixture) for route in spec.routes.values()] + [repr(spec.paths)]
            source["characterisation"] = hashlib.sha256("".join(texts).encode()).hexdigest()[:16]
        return source

    def captures_for(self, *purposes: Purpose) -> list[Capture]:
        plan = self.plan
        return [
            c
            for c in self.captures
            if ("calibrate" if plan is None else plan.steps[c.step].purpose) in purposes
        ]

    def table(self, *purposes: Purpose) -> Influenced:
        """The captures for some purposes. Only those for the first have a known injection."""
        captures = self.captures_for(*purposes)
        if not self.captures_for(purposes[0]):
            hint = (
                " It has voltmeter readings: use the method vvm."
                if self.readings
                else " Name another with --run."
            )
            raise InputError(
                f"Run {self.run.id} ({self.run.sequence}) has no captures to {purposes[0]} with.{hint}"
            )
        if self.plan is None or self.bench is None:
            return imported_table(captures), []
        return bench_table(self.bench, self.plan, captures, self.temperature_k or 0.0, purposes[0])

    def voltmeter_readings(self) -> Readings:
        """Step c's."""
        bench, plan = self.bench, self.plan
        taken = [r for r in self.readings if plan and plan.steps[r.step].purpose == "calibrate"]
        if not taken or bench is None or plan is None:
            raise InputError(
                f"Run {self.run.id} ({self.run.sequence}) has no step c readings. Run step-c or polbench vvm."
            )
        frequency_hz = np.concatenate([reading.frequency_hz for reading in taken])
        settings = [plan.steps[r.step].setting.at_no_frequency for r in taken for _ in r.frequency_hz]
        drives = np.zeros((len(settings), 2), complex)
        moved: dict[tuple[str, str], Array] = {}
        for setting in dict.fromkeys(settings):
            rows = np.array([other == setting for other in settings])
            model = partial(drive, bench, setting, frequency_hz[rows])
            drives[rows] = model()
            for key, shift in shifts(model):
                moved.setdefault(key, np.zeros_like(drives))[rows] = shift
        output = np.array([setting.detector == "output2" for setting in settings], int)
        ratio = np.concatenate([reading.ratio for reading in taken])
        return Readings(frequency_hz, output, drives, ratio, [(*key, shift) for key, shift in moved.items()])


def load_run(log: Log, run_id: int | None = None) -> LoggedRun:
    """A run; by default the last complete one."""
    if run_id is None:
        if not (complete := log.run_ids("complete")):
            raise InputError(
                f"{log.path} has no complete run. Finish one with polbench resume, or name one with --run."
            )
        run_id = complete[0]
    run, simulated = log.run(run_id), any(item.simulated for item in log.instruments(run_id))
    return LoggedRun(
        run, log.path.name, log.files(run_id), log.captures(run_id), log.readings(run_id), simulated
    )


def _by_state(captures: Sequence[Capture]) -> dict[str, list[Capture]]:
    states: dict[str, list[Capture]] = {}
    for capture in captures:
        states.setdefault(capture.state, []).append(capture)
    return states


def imported_table(captures: Sequence[Capture]) -> CaptureTable:
    """Captures that carry their own injections, and may each have other frequencies."""
    frequency_hz = np.unique(np.concatenate([capture.frequency_hz for capture in captures]))
    states = []
    for name, repeats in _by_state(captures).items():
        shape = (len(repeats), len(frequency_hz))
        measured, n, known = (
            np.full((*shape, 2, 2), _NAN),
            np.full(shape, np.nan),
            np.full((shape[1], 2, 2), _NAN),
        )
        for repeat, capture in enumerate(repeats):
            channels = np.searchsorted(frequency_hz, capture.frequency_hz)
            measured[repeat, channels], n[repeat, channels] = capture.j, capture.n
            if capture.injected is not None:
                known[channels] = capture.injected
        states.append(State(name, measured, n, known if np.isfinite(known).any() else None))
    return CaptureTable(frequency_hz, tuple(states))


def solved_channels(bench: Bench, frequency_hz: Array) -> Array:
    """The channels that span the band, as far as the bench's files reach."""
    (low, high), (least, most) = bench.spec.device.band_hz, bench.span_hz
    channel_hz = frequency_hz[1] - frequency_hz[0]
    spanning = (frequency_hz > low - channel_hz) & (frequency_hz < high + channel_hz)
    channels = spanning & (frequency_hz >= least) & (frequency_hz <= most)
    if not channels.any():
        raise InputError(
            "No channel lies where the bench's ENR and fixture files reach. Use a larger fft_size."
        )
    return channels


def bench_table(
    bench: Bench, plan: Plan, captures: Sequence[Capture], ambient_k: float, known: Purpose
) -> Influenced:
    """Noise is solved channel by channel. Tones, if there is no noise, are solved at their frequencies."""
    settings = {capture.step: plan.steps[capture.step].setting for capture in captures}
    sources = {s.source for step, s in settings.items() if s.on and plan.steps[step].purpose == known}
    source = "generator" if sources == {"generator"} else "noise"
    captures = [c for c in captures if not settings[c.step].on or settings[c.step].source == source]
    channels_hz = captures[0].frequency_hz
    if source == "noise":
        channels = np.flatnonzero(solved_channels(bench, channels_hz))[:, None]
        frequency_hz = channels_hz[channels[:, 0]]
    else:
        frequency_hz = np.unique(
            [settings[c.step].frequency_hz or 0.0 for c in captures if settings[c.step].on]
        )
        nearest = np.abs(channels_hz - frequency_hz[:, None]).argmin(axis=1)
        channels = nearest[:, None] + np.arange(TONE_CHANNELS) - TONE_CHANNELS // 2
    width = channels.shape[1]
    states = []
    moved: dict[tuple[str, str], dict[str, Array]] = {TEMPERATURE: {}}
    for name, repeats in _by_state(captures).items():
        step = plan.steps[repeats[0].step]
        measured = np.stack([capture.j[channels].mean(axis=1) for capture in repeats])
        n = np.stack([capture.n[channels].sum(axis=1) for capture in repeats]) / min(
            width, CHANNEL_CORRELATION
        )
        clipped = np.array([capture.clipped or 0.0 for capture in repeats])
        if is_tone := source == "generator" and step.setting.on:
            tones = np.searchsorted(
                frequency_hz, [settings[capture.step].frequency_hz or 0.0 for capture in repeats]
            )
            measured, n, clipped = _gather_tones(tones, measured, n, clipped)
        model = partial(
            injected, bench, step.setting, frequency_hz, ambient_k, width * (channels_hz[1] - channels_hz[0])
        )
        states.append(State(name, measured, n, model() if step.purpose == known else None, clipped, is_tone))
        for key, shift in shifts(model) if step.purpose == known else ():
            moved.setdefault(key, {})[name] = shift
    load_std_k = bench.spec.uncertainty.temperature_k
    influences = [Influence(*key, shift, load_std_k * (key == TEMPERATURE)) for key, shift in moved.items()]
    return CaptureTable(frequency_hz, tuple(states)), influences


def _gather_tones(tones: Array, measured: Array, n: Array, clipped: Array) -> tuple[Array, Array, Array]:
    """Each capture holds one tone; a sweep of them makes one repeat."""
    repeat = np.array([np.count_nonzero(tones[:index] == tone) for index, tone in enumerate(tones)])
    shape, rows = (repeat.max() + 1, measured.shape[1]), np.arange(len(tones))
    swept, counts, worst = np.full((*shape, 2, 2), _NAN), np.full(shape, np.nan), np.zeros(shape[0])
    swept[repeat, tones], counts[repeat, tones] = measured[rows, tones], n[rows, tones]
    np.maximum.at(worst, repeat, clipped)
    return swept, counts, worst
