"""`polbench correlate` on a long recording against a short one: time in proportion, in constant memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .row import Row

SHORT_BYTES = 400_000_000
MEMORY_LIMIT_MB = 300

# A child's peak memory starts from its parent's, so a small process in between launches and measures it.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit_bytes / 1e6)
"""


def measure(quick: bool) -> list[Row]:
    """4 GB against 400 MB, or a tenth of each when quick. Memory is not measured on Windows."""
    short_bytes = SHORT_BYTES // 10 if quick else SHORT_BYTES
    (short_s, short_mb), (long_s, long_mb) = _correlate(short_bytes), _correlate(10 * short_bytes)
    return [
        Row(
            f"correlate on a {short_bytes / 1e5:.0f} MB recording",
            f"{short_bytes / 1e6:.0f} MB: {short_s:.1f} s, {short_mb:.0f} MB of memory",
            f"{long_s:.1f} s ({long_s / short_s:.1f}×), {long_mb:.0f} MB of memory",
            f"10× the time or less, under {MEMORY_LIMIT_MB} MB",
            long_s <= 10 * short_s and long_mb < MEMORY_LIMIT_MB,
        )
    ]


def _correlate(size_bytes: int) -> tuple[float, float]:
    """Seconds and peak megabytes of the whole command, start-up included."""
    megabyte = np.random.default_rng(0).integers(-2000, 2000, 500_000).astype("<i2").tobytes()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "noise.bin"
        with path.open("wb") as file:
            file.writelines(megabyte for _ in range(size_bytes // len(megabyte)))
            file.flush()
            os.fsync(file.fileno())
        command = [sys.executable, "-m", "polbench", "correlate", str(path)]
        command += ["--sample-type", "ri16_le", "--sample-rate", "1e6", "--fft-size", "1024"]
        launcher = [] if sys.platform == "win32" else [sys.executable, "-c", _LAUNCHER]
        start = time.perf_counter()
        result = subprocess.run([*launcher, *command], check=True, stdout=subprocess.PIPE, cwd=folder)
        return time.perf_counter() - start, float(result.stdout if launcher else "nan")
