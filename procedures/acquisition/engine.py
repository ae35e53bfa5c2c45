"""Walking a plan: each step is set, measured, confirmed and only then logged."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain
from typing import Any, Self

import numpy as np

from ...formats import format_quantity
from ...store import Capture, Reading
from ...store.recorder import Recorder
from ..controls import Progress
from ..plan import Plan, Step
from ..planning.duration import step_durations_s
from ..planning.prompts import planned_tasks
from ..planning.routing import operator_needs
from .capture import Accumulator, records
from .recovery import Recovery
from .until_target import Loop, find_loops, uncertainty_so_far

_BACKLOG = 3
"""The most jobs that may wait for the other thread. Each can hold a record in memory."""
_SHORTEST_S = 1e-3
"""A floor under estimated times, which keeps the progress moving on a bench file that states none."""


class Engine:
    """Drives instruments from the calling thread, while another correlates and stores."""

    def __init__(
        self, plan: Plan, recovery: Recovery, recorder: Recorder, lead_in: tuple[Step, ...] = ()
    ) -> None:
        """`lead_in` has what ranging takes before the plan, which decides the first step's prompts."""
        self._lead_in = lead_in
        self.plan, self.recovery, self.recorder = plan, recovery, recorder
        self._open_bench, self._controls = recovery.open_bench, recovery.controls
        self._worker = ThreadPoolExecutor(1, "polbench-store")
        self._backlog: deque[Future[None]] = deque()
        self._broken = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.shutdown()

    @property
    def phase_can_jump(self) -> bool:
        """Whether the plan captures with a digitizer whose phase may change when it is opened again."""
        return self.plan.has("capture") and not self._open_bench.bench.digitizer.keeps_phase

    def walk(self, start: int = 0) -> int | None:
        """Take the steps from `start` on, and wait until all are in the log.

        If a digitizer whose phase can jump is opened again, it stops, and logs no capture from the new
        opening. It then returns the next step to take.
        """
        steps, opening, can_jump = self.plan.steps, self._open_bench.openings, self.phase_can_jump
        ends_s = [
            0.0,
            *accumulate(max(d, _SHORTEST_S) for d in step_durations_s(self._open_bench.bench, self.plan)),
        ]
        began_s, planned_s = time.monotonic(), 0.0
        loops = find_loops(self.plan, self.recorder.log, self.recorder.run_id)
        index, prompter = start, self._open_bench.prompter
        tasks_s, waited_s = self._operator_times_s(), prompter.waited_s if prompter else 0.0
        while index < len(steps):
            step = steps[index]
            spent_s = time.monotonic() - began_s
            working_s = spent_s - (prompter.waited_s - waited_s if prompter else 0.0)
            pace = working_s / planned_s if planned_s else 1.0
            left_s = pace * (ends_s[-1] - ends_s[index])
            for loop in loops:
                left_s -= max(
                    pace * max(ends_s[loop.end] - ends_s[max(index, loop.start)], 0) - loop.left_s, 0
                )
            if prompter and tasks_s:
                ahead_s = list(chain.from_iterable(tasks_s[index:]))
                prompter.expect(ahead_s, left_s)
                left_s += sum(ahead_s)
            left_s = max(left_s, _SHORTEST_S)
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
                finish = self.recovery.attempt(f"step {index + 1}", partial(self._capture, index))
                if can_jump and self._open_bench.openings != opening:
                    self.flush()
                    return index
                self._later(lambda finish=finish: self.recorder.add_captures([finish()]))
            elif step.kind in ("read", "sweep"):
                reading = self.recovery.attempt(f"step {index + 1}", partial(self._read, index))
                self._later(partial(self.recorder.add_reading, reading))
            elif step.kind != "until":
                self.hold(step, f"step {index + 1}")
            for loop in inside:
                loop.left_s -= time.monotonic() - began_s - spent_s
            index += 1
            if can_jump and self._open_bench.openings != opening:
                self.flush()
                return index
        self.flush()
        self._controls.progress(Progress(len(steps), len(steps), "done", 1.0, 0.0))
        return None

    def _operator_times_s(self) -> list[list[float]]:
        """The time of each prompt of each step, and of leaving the bench safe. Empty with no operator."""
        bench = self._open_bench.bench
        if not operator_needs(bench, self.plan):
            return []
        tasks = planned_tasks(bench, self._lead_in + self.plan.steps, joined=self._controls.joins_prompts)
        return [[task.duration_s for task in step] for step in tasks[1 + len(self._lead_in) :]]

    def _capture(self, index: int) -> Callable[[], Capture]:
        """Acquire a step's records. What is returned gives the capture once the backlog has passed it."""
        step, open_bench = self.plan.steps[index], self._open_bench
        open_bench.apply(step.setting)
        assert open_bench.digitizer is not None
        average, taken_at = Accumulator(open_bench.bench, open_bench.digitizer), self._controls.now()
        with closing(records(open_bench)) as stream:
            for _ in range(step.records):
                self._controls.pause()
                self._later(partial(average.add, next(stream)))
        # Read back afterwards: what holds now and was set before held in between.
        readback = open_bench.read_back(step.setting) | open_bench.read_back_digitizer()
        temperature_k = open_bench.temperature_k()

        def finish() -> Capture:
            spectrum, rms_v = average.result()
            measured = (spectrum.frequency_hz, spectrum.j, spectrum.n)
            return Capture(
                index,
                step.text,
                taken_at,
                *measured,
                readback | average.readback(),
                temperature_k,
                average.samples,
                average.clipped,
                rms_v,
            )

        return finish

    def _read(self, index: int) -> Reading:
        step, open_bench = self.plan.steps[index], self._open_bench
        taken_at = self._controls.now()
        frequency_hz, ratio = open_bench.read_ratio(step)
        return Reading(
            index,
            taken_at,
            frequency_hz,
            ratio,
            open_bench.read_back(step.setting),
            open_bench.temperature_k(),
        )

    def retake_capture(self, index: int, what: str) -> Capture:
        """Take a capture step again, without logging it. `what` names this in the message of a fault."""
        finish = self.recovery.attempt(what, partial(self._capture, index))
        self.flush()
        return finish()

    def retake_reading(self, index: int, what: str) -> Reading:
        """Take a voltmeter step again, without logging it. `what` names this in the message of a fault."""
        return self.recovery.attempt(what, partial(self._read, index))

    def flush(self) -> None:
        """Wait until every record is correlated and every finished step is in the log."""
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
            self._open_bench.apply(replace(step.setting, on=False) if step.kind == "prompt" else step.setting)
            if step.kind == "prompt":
                self._open_bench.ask(step.text)
            self._controls.pause(step.duration_s)

        self.recovery.attempt(what, action)

    def _is_enough(self, loop: Loop, index: int) -> bool:
        step, last = self.plan.steps[index], index + 1 == loop.end
        if loop.left_s > 0 and not last and not loop.is_due(index):
            return False
        self.flush()
        reached, whole = uncertainty_so_far(self.recorder.log, self.recorder.run_id, step.target)
        known = f"c is known to {100 * reached:.3g} %" if np.isfinite(reached) else "c cannot be trusted"
        figures = f"{known}, against a target of {100 * step.target:g} %"
        if reached <= step.target < whole:
            self.recovery.note(
                "target missed",
                f"Apart from mismatch, compression and any image, {figures}. With those included, it is "
                f"known to {100 * whole:.3g} %, and more repeats cannot improve that. The report's budget "
                "says what can.",
            )
        elif reached <= step.target:
            self.recovery.note("target", f"Target reached: {figures}.")
        elif loop.left_s <= 0:
            limit = format_quantity(step.duration_s, "s")
            self.recovery.note("target missed", f"The time limit of {limit} passed: {figures}.")
        elif last:
            self.recovery.note("target missed", f"All repeats are done: {figures}.")
        else:
            return False
        return True
