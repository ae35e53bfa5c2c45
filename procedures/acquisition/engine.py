"""Walking a plan: each step is set, measured, confirmed and only then logged."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

import numpy as np

from ...formats import format_quantity
from ...instruments import BenchFault
from ...store import Capture, Reading
from ...store.recorder import Recorder
from ..controls import Progress
from ..plan import Plan, Step
from ..planning.duration import step_durations_s
from ..signals.bench_grid import bench_grid
from .capture import Accumulator, acquire, needed_range_v, strongest
from .recovery import Station
from .until_target import Loop, find_loops, uncertainty_so_far

_BACKLOG = 3


class Engine:
    """Drives instruments from the calling thread, while another correlates and stores."""

    def __init__(self, plan: Plan, station: Station, recorder: Recorder) -> None:
        self.plan, self.station, self.recorder = plan, station, recorder
        self._rack, self._controls = station.rack, station.controls
        self._worker = ThreadPoolExecutor(1, "polbench-store")
        self._backlog: deque[Future[None]] = deque()
        self._broken = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.shutdown()

    def hold_range(
        self, fixed_v: tuple[float, float] | None, preferred_v: tuple[float, float] | None
    ) -> None:
        """Put the digitizer on the one range for the whole run, since a range has its own gain and phase."""
        rack, range_v = self._rack, fixed_v
        if range_v is None:
            needed_v = np.zeros(2)
            for setting in strongest(step.setting for step in self.plan.steps if step.kind == "capture"):
                self._controls.pause()
                needed_v = needed_range_v(rack, setting, needed_v, partial(self.station.attempt, "ranging"))
            # The last calibration's range, while it suits, keeps range changes out of the drift history.
            suits = (
                preferred_v
                and (needed_v <= 1.05 * np.array(preferred_v)).all()
                and (3 * needed_v > preferred_v).all()
            )
            range_v = preferred_v if preferred_v and suits else (float(needed_v[0]), float(needed_v[1]))
        settings = self.station.attempt("setting the range", partial(rack.set_range, range_v, confirm=True))
        bench_grid(rack.bench, settings.sample_rate_hz)
        before = self.recorder.log.run(self.recorder.run_id)
        if before.range_v and (before.range_v, before.sample_rate_hz) != (
            settings.range_v,
            settings.sample_rate_hz,
        ):
            raise BenchFault("The digitizer no longer takes the range and rate of this run. Start a new run.")
        self.recorder.set_digitizer(settings.sample_rate_hz, settings.range_v)

    def walk(self, start: int = 0) -> None:
        """Take the steps from `start` on, and wait until all are in the log."""
        steps = self.plan.steps
        # A floor keeps the estimate moving on a bench file that states no times.
        ends_s = [0.0, *accumulate(max(d, 1e-3) for d in step_durations_s(self._rack.bench, self.plan))]
        began_s, planned_s = time.monotonic(), 0.0
        loops = find_loops(self.plan, self.recorder.log, self.recorder.run_id)
        index = start
        while index < len(steps):
            step = steps[index]
            spent_s = time.monotonic() - began_s
            pace = spent_s / planned_s if planned_s else 1.0
            left_s = pace * (ends_s[-1] - ends_s[index])
            for loop in loops:
                left_s -= max(
                    pace * max(ends_s[loop.end] - ends_s[max(index, loop.start)], 0) - loop.left_s, 0
                )
            left_s = max(left_s, 1e-3)
            done_s = spent_s + pace * ends_s[start]
            self._controls.progress(
                Progress(index + 1, len(steps), str(step), done_s / (done_s + left_s), left_s)
            )
            self._controls.pause()
            planned_s += ends_s[index + 1] - ends_s[index]
            inside = [loop for loop in loops if loop.start <= index < loop.end]
            if step.kind == "until" and self._is_enough(
                next(loop for loop in inside if (loop.start, loop.end) == (step.loop_start, step.skip_to)),
                index,
            ):
                index = step.skip_to
                continue
            if step.kind == "capture":
                finish = self.station.attempt(f"step {index + 1}", partial(self.capture, index))
                self._later(lambda finish=finish: self.recorder.add_captures([finish()]))
            elif step.kind in ("read", "sweep"):
                reading = self.station.attempt(f"step {index + 1}", partial(self.read, index))
                self._later(partial(self.recorder.add_reading, reading))
            elif step.kind != "until":
                self.hold(step, f"step {index + 1}")
            for loop in inside:
                loop.left_s -= time.monotonic() - began_s - spent_s
            index += 1
        self.flush()
        self._controls.progress(Progress(len(steps), len(steps), "done", 1.0, 0.0))

    def capture(self, index: int) -> Callable[[], Capture]:
        """Acquire a step's records. What is returned gives the capture once the backlog has passed it."""
        step, rack = self.plan.steps[index], self._rack
        rack.apply(step.setting)
        assert rack.digitizer is not None
        average, taken_at, first = Accumulator(rack.bench, rack.digitizer), self._controls.now(), None
        for _ in range(step.records):
            self._controls.pause()
            record = acquire(rack, first)
            first = first or record
            self._later(partial(average.add, record))
        # Read back afterwards: what holds now and was set before held in between.
        readback = rack.read_back(step.setting) | rack.read_back_digitizer()
        temperature_k = rack.temperature_k()

        def finish() -> Capture:
            spectrum, rms_v = average.result()
            measured = (spectrum.frequency_hz, spectrum.j, spectrum.n)
            return Capture(
                index,
                step.text,
                taken_at,
                *measured,
                readback,
                temperature_k,
                average.samples,
                average.clipped,
                rms_v,
            )

        return finish

    def read(self, index: int) -> Reading:
        step, rack = self.plan.steps[index], self._rack
        taken_at = self._controls.now()
        frequency_hz, ratio = rack.read_ratio(step)
        return Reading(
            index, taken_at, frequency_hz, ratio, rack.read_back(step.setting), rack.temperature_k()
        )

    def flush(self) -> None:
        while self._backlog:
            self._backlog.popleft().result()

    def _later(self, job: Callable[[], Any]) -> None:
        def guarded() -> None:
            # After a failed write nothing later may be logged, or a resumed run would skip the gap.
            if not self._broken:
                self._broken = True
                job()
                self._broken = False

        self._backlog.append(self._worker.submit(guarded))
        while self._backlog and (len(self._backlog) > _BACKLOG or self._backlog[0].done()):
            self._backlog.popleft().result()

    def hold(self, step: Step, what: str) -> None:
        """Take a `wait` or `prompt` step."""

        def action() -> None:
            # Nobody should handle cables with a source on.
            self._rack.apply(replace(step.setting, on=False) if step.kind == "prompt" else step.setting)
            if step.kind == "prompt":
                self._rack.ask(step.text)
            self._controls.pause(step.duration_s)

        self.station.attempt(what, action)

    def _is_enough(self, loop: Loop, index: int) -> bool:
        step, last = self.plan.steps[index], index + 1 == loop.end
        if loop.left_s > 0 and not last and not loop.is_due(index):
            return False
        self.flush()
        reached = uncertainty_so_far(self.recorder.log, self.recorder.run_id)
        known = f"c is known to {100 * reached:.3g} %" if np.isfinite(reached) else "c cannot be trusted"
        figures = f"{known}, against a target of {100 * step.target:g} %"
        if reached <= step.target:
            self.station.note("target", f"Target reached: {figures}.")
        elif loop.left_s <= 0:
            limit = format_quantity(step.duration_s, "s")
            self.station.note("target missed", f"The time limit of {limit} passed: {figures}.")
        elif last:
            self.station.note("target missed", f"All repeats are done: {figures}.")
        else:
            return False
        return True
