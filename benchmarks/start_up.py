"""How long the command takes to say what it can do."""

import subprocess
import sys
import tempfile

from .row import Row, seconds

_MOST_S = 0.3
"""The target: short enough to feel immediate, which leaves no room to import numpy and pydantic."""


def measure(quick: bool) -> list[Row]:
    def time_s(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return seconds(
            lambda: subprocess.run(command, capture_output=True, check=True, cwd=tempfile.gettempdir()),
            3 if quick else 9,
        )

    help_s, bare_s = time_s("-m", "polbench", "--help"), time_s("-c", "pass")
    return [
        Row(
            "`polbench --help`",
            f"Python alone: {bare_s:.3f} s",
            f"{help_s:.3f} s",
            f"under {_MOST_S} s",
            help_s < _MOST_S,
        )
    ]
