"""What a channel's width does: J' is the true spectrum convolved with the Hann window's power response."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

RESPONSE_VARIANCE = 1 / 3
"""The second moment of that response, in channels squared. So a channel reads P + P''/6 for a power P."""


def share_kept(turns: ArrayLike) -> Array:
    """The share that a channel keeps of a term whose phase turns this often from one channel to the next.

    `turns` is a delay times the channel spacing, of any shape. The result is the window's autocorrelation.
    """
    x = np.minimum(np.abs(turns), 1)
    kept = (1 - x) * (2 + np.cos(2 * np.pi * x)) / 3 + np.sin(2 * np.pi * x) / (2 * np.pi)
    return np.maximum(kept, 0)


def narrowing_needed(turns: float, most_loss: float) -> int:
    """The power of two by which channels must narrow to lose no more than `most_loss` of such a term."""
    factor = 2
    while 1 - share_kept(turns / factor) > most_loss:
        factor *= 2
    return factor


def narrowing_advice(factor: int, fft_size: int | None) -> str:
    """How to get channels that are `factor` times narrower, as part of a sentence."""
    if fft_size is None:
        return f"use channels {factor} times narrower"
    return f"set fft_size to {factor * fft_size}"
