"""What every benchmark reports, and how it takes a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement beside its baseline and its target."""

    what: str
    baseline: str
    measured: str
    target: str
    met: bool


def seconds(work: Callable[[], object], best_of: int = 1) -> float:
    """The shortest wall time of some tries."""
    times_s = []
    for _ in range(best_of):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)
