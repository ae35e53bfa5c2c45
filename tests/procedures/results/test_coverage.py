"""A small end-to-end coverage study. `python -m benchmarks end_to_end` is the long one."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.end_to_end import study


def test_intervals_cover_on_benches_with_drawn_systematic_errors():
    covered, error = study(16)
    assert (covered + 3 * error >= 0.94).all()
    # Intervals half as wide again would cover 99.7 %.
    assert 0.90 < covered[:7].mean() < 0.99
