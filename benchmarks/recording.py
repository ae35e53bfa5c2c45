"""`polbench correlate` on a long recording against a short one: time in proportion, in constant memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from .row import Row

RAW_BYTES, CSV_BYTES = 400_000_000, 40_000_000
MEMORY_LIMIT_MB = 300
"""The target: less than either long file, so that neither can be held whole."""
_LONGER = 10
"""The long file over the short one, in size and so at most in time."""

Writer = Callable[[Path, int], list[str]]
"""Writes a file of that many bytes into a folder, and gives the arguments that read it."""

# A child's peak memory starts from its parent's, so a small process in between launches and measures it.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit_bytes / 1e6)
"""


def measure(quick: bool) -> list[Row]:
    """Each length is a tenth when quick. Memory is not measured on Windows."""
    share = 10 if quick else 1
    return [
        _compare("recording", _write_raw, RAW_BYTES // share),
        _compare("oscilloscope CSV", _write_csv, CSV_BYTES // share),
    ]


def _compare(what: str, write: Writer, short_bytes: int) -> Row:
    (short_s, short_mb), (long_s, long_mb) = (_correlate(write, k * short_bytes) for k in (1, _LONGER))
    return Row(
        f"correlate on a {_LONGER * short_bytes / 1e6:.0f} MB {what}",
        f"{short_bytes / 1e6:.0f} MB: {short_s:.1f} s, {short_mb:.0f} MB of memory",
        f"{long_s:.1f} s ({long_s / short_s:.1f}×), {long_mb:.0f} MB of memory",
        f"{_LONGER}× the time or less, under {MEMORY_LIMIT_MB} MB",
        long_s <= _LONGER * short_s and long_mb < MEMORY_LIMIT_MB,
    )


def _write_raw(folder: Path, size_bytes: int) -> list[str]:
    megabyte = np.random.default_rng(0).integers(-2000, 2000, 500_000).astype("<i2").tobytes()
    _write(folder / "noise.bin", (megabyte for _ in range(size_bytes // len(megabyte))))
    return ["noise.bin", "--sample-type", "ri16_le", "--sample-rate", "1e6"]


def _write_csv(folder: Path, size_bytes: int) -> list[str]:
    volts = [f"{a:+.4f},{b:+.4f}" for a, b in np.random.default_rng(0).normal(0, 0.1, (100_000, 2))]
    rows = (f"{1e-6 * k:.8e},{volts[k % len(volts)]}\n".encode() for k in range(size_bytes // 31))
    _write(folder / "noise.csv", chain([b"Time (s),CH1 (V),CH2 (V)\n"], rows))
    return ["noise.csv"]


def _write(path: Path, parts: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())


def _correlate(write: Writer, size_bytes: int) -> tuple[float, float]:
    """Seconds and peak megabytes of the whole command, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = write(Path(folder), size_bytes)
        command = [sys.executable, "-m", "polbench", "correlate", *arguments, "--fft-size", "1024"]
        launcher = [] if sys.platform == "win32" else [sys.executable, "-c", _LAUNCHER]
        start = time.perf_counter()
        result = subprocess.run([*launcher, *command], check=True, stdout=subprocess.PIPE, cwd=folder)
        return time.perf_counter() - start, float(result.stdout if launcher else "nan")
