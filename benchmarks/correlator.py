"""`correlate` against scipy's spectral estimators, and against the FFTs that it cannot do without."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import fft, signal

from polbench.analysis.arrays import Array, pack
from polbench.analysis.measurement.correlator import correlate

from .row import Row, seconds

PAIRS = 2**24
FFT_SIZE = 1024
THREADS = 2
ROUNDS = 7
_LEAST_SPEED_UP = 25
"""The target against scipy, which transforms each channel twice and on one thread."""
_LEAST_SHARE_OF_BARE_RATE = 0.6
"""The target. Windowing and multiplying allow about 0.73 at best."""
_MOST_ERROR = 1e-5
"""A hundred times the rounding of single precision, in which the correlator transforms."""


def measure(quick: bool) -> list[Row]:
    """Time 2²⁴ int16 pairs. The rounds alternate, so that a busy spell slows both sides."""
    samples = np.random.default_rng(0).integers(-2000, 2000, (PAIRS, 2), dtype=np.int16)
    samples[:, 1] += samples[:, 0]

    def ours() -> Array:
        return pack(correlate(samples, sample_rate_hz=1.0, fft_size=FFT_SIZE, threads=THREADS).j)

    ours_s, bare_s = np.min(
        [(seconds(ours), seconds(_bare_ffts)) for _ in range(2 if quick else ROUNDS)], axis=0
    )
    scipy_s = seconds(lambda: _with_scipy(samples))
    # scipy sums int16 in single precision, so equality is judged against its double-precision result.
    expected = _with_scipy(samples.astype(float))
    error = float(np.max(np.abs(ours() - expected) / np.sqrt(expected[:, :1] * expected[:, 1:2])))
    what = f"correlate, 2²⁴ int16 pairs, FFT size {FFT_SIZE}, {THREADS} threads"
    return [
        Row(
            what,
            f"scipy welch twice and csd: {scipy_s:.2f} s",
            f"{ours_s:.3f} s: {scipy_s / ours_s:.0f}×, equal to {error:.0e}",
            f"{_LEAST_SPEED_UP}× or more, equal to {_MOST_ERROR:.0e}",
            bool(scipy_s / ours_s >= _LEAST_SPEED_UP and error <= _MOST_ERROR),
        ),
        Row(
            what,
            f"the bare FFTs: {bare_s:.3f} s",
            f"{100 * bare_s / ours_s:.0f} % of their rate",
            f"{100 * _LEAST_SHARE_OF_BARE_RATE:g} % or more",
            bool(bare_s / ours_s >= _LEAST_SHARE_OF_BARE_RATE),
        ),
    ]


def _with_scipy(samples: Array) -> Array:
    first, second = samples.T
    settings: dict[str, Any] = {"nperseg": FFT_SIZE, "detrend": False}
    j11, j22 = (signal.welch(channel, **settings)[1] for channel in (first, second))
    j12 = signal.csd(second, first, **settings)[1]
    return np.column_stack([j11, j22, np.real(j12), np.imag(j12)])


def _bare_ffts() -> None:
    """As many single-precision transforms, at their fastest: on a batch that never leaves the cache."""
    batch = np.ones((128, FFT_SIZE), np.float32)
    transforms = 2 * (2 * PAIRS // FFT_SIZE)

    def share(_: int) -> None:
        for _ in range(transforms // len(batch) // THREADS):
            fft.rfft(batch)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(share, range(THREADS)))
