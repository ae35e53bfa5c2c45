"""From the digitizer's records to one capture's J', on a range that suits the signals."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from ...analysis import Correlator, Spectrum
from ...analysis.arrays import Array
from ...analysis.measurement.channel_grid import ChannelGrid
from ...analysis.measurement.repeats import CLIPPING_LIMIT
from ...instruments import Bench, BenchFault
from ...instruments.roles import DigitizerSettings, Record
from ..plan import Setting
from ..signals.bench_grid import bench_grid, over_band
from .open_bench import Rack

_HEADROOM = 4.5  # peak over rms; Gaussian noise passes it once in 150,000 samples
_LOOKED_AT = 2**16
_OFFSET_CHANNELS = 2  # the window spreads the digitizer's offset over these


@dataclass
class Accumulator:
    """The average over a capture's records."""

    bench: Bench
    settings: DigitizerSettings
    samples: int = 0
    _clipped: Array = field(default_factory=lambda: np.zeros(2))
    _correlator: Correlator | None = None
    _volts_per_code: Array = field(default_factory=lambda: np.ones(2))

    @property
    def grid(self) -> ChannelGrid:
        return bench_grid(self.bench, self.settings.sample_rate_hz)

    def add(self, record: Record) -> None:
        if self._correlator is None:
            # One thread: the other core is reading the next record.
            self._correlator = self.grid.correlator(threads=1)
            self._volts_per_code = np.array(record.volts_per_code)
        self._correlator.add(record.codes)
        self._correlator.gap()
        self.samples += len(record.codes)
        self._clipped += record.clipped

    @property
    def clipped(self) -> float:
        return float(self._clipped.max() / self.samples)

    def result(self) -> tuple[Spectrum, tuple[float, float]]:
        """J' in V²/Hz at the receiver's input frequencies, over the band, and each channel's rms volts."""
        assert self._correlator is not None
        grid, whole = self.grid, self._correlator.result()
        whole = replace(whole, j=whole.j * np.outer(self._volts_per_code, self._volts_per_code))
        rms_v = np.sqrt(np.diagonal(whole.j[_OFFSET_CHANNELS:].real.sum(axis=0)) * grid.channel_hz)
        return over_band(self.bench, grid, whole), (float(rms_v[0]), float(rms_v[1]))


def acquire(rack: Rack, first: Record | None = None) -> Record:
    """A record, which must be at the held rate and on the scale of the capture's first."""
    record: Record = rack.drivers["digitizer"].acquire()
    assert rack.digitizer is not None
    if not math.isclose(record.sample_rate_hz, rack.digitizer.sample_rate_hz, rel_tol=1e-6) or (
        first is not None and record.volts_per_code != first.volts_per_code
    ):
        raise BenchFault(
            "The digitizer's sample rate or scale changed. It lost power, or someone is using it."
        )
    return record


def rms_v(record: Record) -> Array:
    return record.codes[:_LOOKED_AT].std(axis=0) * record.volts_per_code


def is_clipping(record: Record) -> Array:
    return np.array(record.clipped) > CLIPPING_LIMIT * len(record.codes)


def strongest(settings: Iterable[Setting]) -> list[Setting]:
    """Of each way of connecting a source, the setting that delivers most."""
    kinds: dict[object, list[Setting]] = {}
    every = list(dict.fromkeys(settings))
    for setting in [s for s in every if s.on] or every:
        kinds.setdefault((setting.route, setting.source, setting.bypass, setting.swapped), []).append(setting)
    chosen = []
    for kind in kinds.values():
        top_db = max((s.power_dbm or 0) - s.attenuation_db for s in kind)
        loudest = [s for s in kind if (s.power_dbm or 0) - s.attenuation_db == top_db]
        chosen.append(loudest[len(loudest) // 2])
    return chosen


def needed_range_v(
    rack: Rack, setting: Setting, at_least_v: Array, attempt: Callable[[Callable[[], Any]], Any] = call
) -> Array:
    """The peak volts that each channel needs for a setting. The digitizer ends on a range that holds them.

    Each look and each change goes through `attempt` on its own, so that a fault does not undo the others.
    """

    def look() -> Record:
        rack.apply(setting)
        record = acquire(rack)
        rack.read_back(setting)
        return record

    settings = rack.digitizer or attempt(partial(rack.set_range, (1.0, 1.0)))
    needed_v = at_least_v
    for _ in range(10):
        record = attempt(look)
        seen_v = _HEADROOM * rms_v(record)
        # A signal under one step, or one that clips, shows only which way to go.
        seen_v = np.where(
            is_clipping(record), 1.9 * np.array(settings.range_v), np.maximum(seen_v, record.step_v)
        )
        needed_v = np.maximum(at_least_v, seen_v)
        if (needed_v <= settings.range_v).all() and (needed_v > 0.7 * np.array(settings.range_v)).all():
            break
        change = partial(rack.set_range, (float(needed_v[0]), float(needed_v[1])))
        before, settings = settings, attempt(change)
        if settings == before:
            break
    return needed_v
