"""How much of a recording is clipped: at the full scale of its type, or against a rail that it hides."""

import numpy as np

from ...analysis.arrays import Array

_MOST_SURVEYED = 2**19
"""Samples kept to look for rails: a few megabytes, and about 100 of them at the limit of clipping."""
_FEWEST_LEVELS = 16
"""A signal that spans fewer is weak, and can sit on its outer level without being clipped."""
_PILE_UP = 4
"""A pure tone dwells on its outer level up to 1 + √2 times as long as on the next."""
_BY_CHANCE = 10
"""Samples. In the thin tails of noise, a few can land on the outer level and none on the next."""
_NEIGHBOURS = 4
"""More than one, since a converter's levels can be far from equally likely."""


class ClippingMeter:
    """Takes a recording's blocks in order, in bounded memory."""

    def __init__(self, samples: int, full_scale: tuple[float, float] | None) -> None:
        self._full_scale = full_scale
        self._stride = samples // _MOST_SURVEYED + 1
        self._seen = 0
        self._at_full_scale = np.zeros(2)
        self._survey: list[Array] = []

    def add(self, block: Array) -> None:
        """A block (n, 2) that is not empty."""
        parts = np.ascontiguousarray(block).view(block.real.dtype)
        if self._full_scale:
            self._at_full_scale += _count_at(parts, self._full_scale)
        if len(surveyed := parts[-self._seen % self._stride :: self._stride]):
            self._survey.append(surveyed.copy())
        self._seen += len(block)

    def shares(self) -> Array:
        """Of each channel's samples. I and Q each count as half a sample."""
        at_rails = [_share_at_rails(part) for part in np.concatenate(self._survey).T]
        return np.maximum(self._at_full_scale / self._seen, np.reshape(at_rails, (2, -1)).mean(axis=1))


def _count_at(parts: Array, full_scale: tuple[float, float]) -> Array:
    if max(float(parts.max()), -float(parts.min())) < min(full_scale):  # The usual case, and far quicker.
        return np.zeros(2)
    halves = zip(np.hsplit(parts, 2), full_scale, strict=True)
    return np.array([len(parts) * np.mean((half >= limit) | (half <= -limit)) for half, limit in halves])


def _share_at_rails(values: Array) -> float:
    """Noise thins out towards its highest and lowest values. Clipped noise piles up on them."""
    counts = np.unique(values, return_counts=True)[1]
    if len(counts) < _FEWEST_LEVELS:
        return 0.0
    ends = np.array([counts[: _NEIGHBOURS + 1], counts[::-1][: _NEIGHBOURS + 1]])
    is_rail = ends[:, 0] > _PILE_UP * ends[:, 1:].max(axis=1) + _BY_CHANCE
    return float(ends[is_rail, 0].sum() / len(values))
