"""Choosing the digitizer's range from the signals, and holding it for a whole run."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from operator import call
from typing import Any

import numpy as np

from ...analysis.arrays import Array
from ...instruments import Bench, BenchFault
from ...instruments.roles import Record, Spectra
from ...store.recorder import Recorder
from ..plan import Plan, Setting, Step
from ..planning.routing import is_cabled_by_hand
from ..signals.bench_grid import bench_grid
from ..signals.digitizer_facts import bench_facts
from ..signals.tone_level import attenuator_settings_db
from .by_hand.checked_range import checked_range
from .capture import acquire, converter_rms, is_clipping
from .open_bench import OpenBench
from .recovery import Recovery

Range = tuple[float, float]
"""The peak volts at which each channel clips or, with no voltage scale, that level against 0 dB of gain."""

FIRST_RANGE_V = 1.0
"""Where ranging starts when nothing is known of the signal."""
_HEADROOM = 4.5
"""Peak over rms. Gaussian noise passes it once in 150,000 samples."""
_STEP_UP = 1.9
"""After clipping. It is just under 2, so that it reaches the next range of a 1-2-5 series and no further."""
_WELL_FILLED = 0.7
"""A signal that needs more than this share of its range would not fit the next smaller one."""
_MOST_CHANGES = 10
"""Enough steps of a 1-2-5 series for three decades."""
_MOST_OVERFILL = 1.05
"""The last calibration's range is kept until the signal needs 5 % more, which still hardly clips."""
_MOST_UNDERFILL = 3
"""It is also kept until the signal needs only a third of it, which wastes 1.6 bits."""
_LEAST_OF_CHECKED, _MOST_OF_CHECKED = 0.5, 1.1
"""In voltage. A route that shares the source between the outputs needs about 0.7 of the most."""


def hold_range(
    plan: Plan, recovery: Recovery, recorder: Recorder, fixed_v: Range | None, preferred_v: Range | None
) -> None:
    """Put the digitizer on the one range for the whole run, since a range has its own gain and phase.

    Args:
        plan: Its strongest captures decide the range.
        recovery: The open bench.
        recorder: Gets the range and the sample rate. A resumed run must find those that it began with.
        fixed_v: A range to take without measuring the signals.
        preferred_v: A range to keep if it suits the signals.
    """
    open_bench = recovery.open_bench
    range_v = fixed_v or _range_for(plan, recovery, preferred_v)
    settings = recovery.attempt("setting the range", partial(open_bench.set_range, range_v, confirm=True))
    bench_grid(open_bench.bench, settings.sample_rate_hz)  # refuses a rate that does not suit the band
    before = recorder.log.run(recorder.run_id)
    is_same = before.range_v == settings.range_v and before.sample_rate_hz == settings.sample_rate_hz
    if before.range_v and not is_same:
        raise BenchFault(
            "The digitizer no longer takes the range and rate of this run. Start a new run.",
            instrument="digitizer",
        )
    recorder.set_digitizer(settings.sample_rate_hz, settings.range_v)


def ranging_steps(bench: Bench, plan: Plan, now: datetime) -> tuple[Step, ...]:
    """What a run is expected to look at to choose its range, before its first step."""
    if not plan.has("capture") or bench.digitizer.range_v is not None:
        return ()
    settings = _to_range_on(bench, plan)
    checked, others = _split_by_check(bench, plan, settings)
    if checked and checked_range(bench, now):
        settings = [*others, checked]
    return tuple(Step("capture", setting) for setting in settings)


def _to_range_on(bench: Bench, plan: Plan) -> list[Setting]:
    facts = bench_facts(bench)
    settings = [step.setting for step in plan.steps if step.kind == "capture"]
    # A tone at a radio's centre passes for its offset, and so does not show its level.
    seen = [
        s for s in settings if not (s.on and s.frequency_hz and facts.at_centre(np.array(s.frequency_hz)))
    ]
    chosen = strongest(seen or settings)
    # Backwards, so that an operator ends the ranging on the route that comes first.
    return chosen[::-1] if is_cabled_by_hand(bench) else chosen


def _split_by_check(
    bench: Bench, plan: Plan, settings: list[Setting]
) -> tuple[Setting | None, list[Setting]]:
    """The plan's first setting whose level `check` measures, and those of `settings` that it does not."""
    least_db = attenuator_settings_db(bench)[0]

    def is_checked(s: Setting) -> bool:
        is_full_noise = s.on and s.source == "noise" and s.attenuation_db == least_db
        return is_full_noise and s.route in bench.routes and not s.bypass and is_cabled_by_hand(bench)

    captured = (step.setting for step in plan.steps if step.kind == "capture")
    return next(filter(is_checked, captured), None), [s for s in settings if not is_checked(s)]


def _range_for(plan: Plan, recovery: Recovery, preferred_v: Range | None) -> Range:
    bench = recovery.open_bench.bench

    def measure(settings: Iterable[Setting]) -> Array:
        needed_v = np.zeros(2)
        for setting in settings:
            recovery.controls.pause()
            needed_v = needed_range_v(
                recovery.open_bench, setting, needed_v, partial(recovery.attempt, "ranging")
            )
        return needed_v

    settings = _to_range_on(bench, plan)
    first, others = _split_by_check(bench, plan, settings)
    if first and (checked_v := checked_range(bench, recovery.controls.now())):
        needed_v = np.maximum(measure(others), checked_v)
        if not _agrees_with_check(measure([first]), np.array(checked_v)):
            recovery.note("range", "The signal has changed since the check, so every route is measured.")
            needed_v = measure(settings)
    else:
        needed_v = measure(settings)
    # The last calibration's range, while it suits, keeps range changes out of the drift history.
    if preferred_v and _still_suits(np.array(preferred_v), needed_v):
        return preferred_v
    return float(needed_v[0]), float(needed_v[1])


def _agrees_with_check(needed_v: Array, checked_v: Array) -> bool:
    """Whether one route's need fits what the check found for all routes."""
    share = needed_v / checked_v
    return bool(_LEAST_OF_CHECKED <= share.max() <= _MOST_OF_CHECKED)


def _still_suits(range_v: Array, needed_v: Array) -> bool:
    return bool((needed_v <= _MOST_OVERFILL * range_v).all() and (_MOST_UNDERFILL * needed_v > range_v).all())


def strongest(settings: Iterable[Setting]) -> list[Setting]:
    """Of each way of connecting a source, the setting that delivers most."""
    kinds: dict[object, list[Setting]] = {}
    every = list(dict.fromkeys(settings))
    for setting in [s for s in every if s.on or s.diode] or every:
        # Each output peaks at an angle of its own, which one of four sectors comes close to.
        sector = None if setting.angle_deg is None else setting.angle_deg % 180 // 45
        kind = kinds.setdefault(
            (setting.route, setting.source, setting.bypass, setting.swapped, setting.diode, sector), []
        )
        if not kind or setting.turned_over == kind[0].turned_over:
            kind.append(setting)
    chosen = []
    for kind in kinds.values():
        top_db = max(map(_level_db, kind))
        equals = [setting for setting in kind if _level_db(setting) == top_db]
        chosen.append(equals[len(equals) // 2])  # of a swept tone, the middle of the band
    return chosen


def _level_db(setting: Setting) -> float:
    return (setting.power_dbm or 0) - setting.attenuation_db


def needed_range_v(
    open_bench: OpenBench,
    setting: Setting,
    at_least_v: Array,
    attempt: Callable[[Callable[[], Any]], Any] = call,
) -> Array:
    """Measure the peak volts that each channel needs. The digitizer ends on a range that holds them.

    Args:
        open_bench: The bench, with its digitizer open.
        setting: The signal to measure.
        at_least_v: (2,) peak volts that other settings need.
        attempt: Carries out each record and each change on its own, so that a fault does not undo the others.

    Returns:
        (2,) peak volts, no less than `at_least_v`.
    """

    def take_record() -> Record | Spectra:
        open_bench.apply(setting)
        record = acquire(open_bench)
        open_bench.read_back(setting)
        return record

    settings = open_bench.digitizer or attempt(partial(open_bench.set_range, (FIRST_RANGE_V, FIRST_RANGE_V)))
    needed_v, options = at_least_v, open_bench.bench.digitizer
    for _ in range(_MOST_CHANGES):
        record, range_v = attempt(take_record), np.array(settings.range_v)
        # A signal under one step, or one that clips, shows only which way to go.
        seen = np.maximum(_HEADROOM * converter_rms(record, options), record.step_v)
        seen_v = seen if options.in_volts else seen * range_v
        needed_v = np.maximum(at_least_v, np.where(is_clipping(record), _STEP_UP * range_v, seen_v))
        if (needed_v <= range_v).all() and (needed_v > _WELL_FILLED * range_v).all():
            break
        change = partial(open_bench.set_range, (float(needed_v[0]), float(needed_v[1])))
        before, settings = settings, attempt(change)
        if settings == before:
            break
    return needed_v
