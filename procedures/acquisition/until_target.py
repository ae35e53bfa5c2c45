"""Integrating to a target uncertainty: how far a run has come, and how long it may go on."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from ...analysis import Calibration
from ...analysis.measurement.gain_changes import COMPRESSION
from ...analysis.solution.budget import without_group
from ...store import Log
from ..plan import Plan
from ..planning.target_reach import median_uncertainty, without_allowances
from ..results.logged_run import load_run
from ..results.solving import SolveOptions, solve_table

_GROWTH_BETWEEN_FITS = 1.05
"""A fit reads the whole run, so a long loop is judged only each time it has grown by a twentieth."""


@dataclass
class Loop:
    """The steps from `start` up to `end`, which repeat until a target is reached."""

    start: int
    end: int
    left_s: float
    _judged: int = 0

    def is_due(self, index: int) -> bool:
        """Whether to judge the loop at this step. If so, it counts as judged."""
        if index - self.start < _GROWTH_BETWEEN_FITS * self._judged:
            return False
        self._judged = index - self.start
        return True


def find_loops(plan: Plan, log: Log, run_id: int) -> list[Loop]:
    """Each with the time that it has left. Time before an interruption counts, but the gap does not."""
    limits_s = {(s.loop_start, s.skip_to): s.duration_s for s in plan.steps if s.kind == "until"}
    if not limits_s:
        return []
    taken = sorted((item.step, item.taken_at) for item in (*log.captures(run_id), *log.readings(run_id)))
    resumed = [event.at for event in log.events(run_id) if event.kind == "resumed"]
    loops = []
    for (start, end), limit_s in limits_s.items():
        spans = pairwise(at for step, at in taken if start <= step < end)
        spent_s = sum((b - a).total_seconds() for a, b in spans if not any(a < at <= b for at in resumed))
        loops.append(Loop(start, end, limit_s - spent_s))
    return loops


def uncertainty_so_far(log: Log, run_id: int, target: float) -> tuple[float, float]:
    """What counts against a target, and the whole: each c's relative uncertainty, as a median over the band.

    They differ only if the default allowances, which no repeat removes, would put the target out of reach.
    """
    logged = load_run(log, run_id)
    table, influences = logged.table("calibrate")
    options = SolveOptions(smooth=logged.bench is not None and logged.bench.spec.smooth)
    calibration = solve_table(table, options=options, influences=influences)
    whole = median_uncertainty(calibration)
    if _lasting_uncertainty(calibration.unsmoothed) < target:
        return whole, whole
    return median_uncertainty(without_allowances(calibration)), whole


def _lasting_uncertainty(calibration: Calibration) -> float:
    """What an endless run would leave of `median_uncertainty`."""
    nothing = 0 * calibration.random_covariance
    steady = replace(calibration, random_covariance=nothing, scatter_covariance=nothing)
    floor, if_linear = median_uncertainty(steady), median_uncertainty(without_group(steady, COMPRESSION))
    if math.isinf(floor):
        return floor
    # Noise limits the test of compression too, and about so much of that line will still go.
    statistical = median_uncertainty(replace(calibration, systematics=()))
    return math.sqrt(max(floor**2 - statistical**2, if_linear**2))
