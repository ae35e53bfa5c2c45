"""What a set of injections can determine."""

import numpy as np

from ..arrays import Array, pack, trace, unpack
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, State
from ..measurement.repeats import Pooled
from ..measurement.wishart import ORTHONORMAL

NEEDED_DIRECTIONS = 3
"""The injections must differ in this many independent ways to determine c and N."""
_SAME_INJECTION = 1e-9
"""A difference between injections under this share of the largest is rounding."""
_LEAST_INDEPENDENCE = 1e-5
"""The least eigenvalue of a new direction. Rounded columns, or a switch's leakage, stay below it."""
_SAME_SHAPE = 2e-3
"""Injections whose J over its trace agree within this differ only in level, rounding allowed for."""
_SAME_SHAPE_ON_A_CONNECTION = 0.05
"""An exported table's weak levels also hold the change of the source's reflection when it fires."""

_REMEDIES = {
    "the source off, with zeros as its injection (or one injection at a second level)": (0, 0, 0, 0),
    "input 1 alone": (1, 0, 0, 0),
    "input 2 alone": (0, 1, 0, 0),
    "both inputs coherently": (0.5, 0.5, 0.5, 0),
}


def known_states(table: CaptureTable) -> list[State]:
    """The states whose injection is known."""
    states = [s for s in table.states if s.injected is not None and np.isfinite(s.injected).any()]
    if not states:
        raise InputError(
            "No state has a known injection. Fill in the columns in_j11, in_j22, in_j12_re and in_j12_im "
            "(zeros for the source off) or in_angle_deg, or use the method unpolarized, partial or diode "
            "with a state."
        )
    return states


def weakest(injected: Array, present: Array) -> Array:
    """(F,) the index of each channel's weakest injection (F, S, 2, 2) of those `present` (F, S)."""
    return np.argmin(np.where(present, trace(injected), np.inf), axis=1)


def directions(injected: Array, present: Array) -> Array:
    """(F,) how many independent ways the injections (F, S, 2, 2) that are `present` (F, S) differ."""
    base = injected[np.arange(len(injected)), weakest(injected, present)]
    steps = pack(injected - base[:, None]) * ORTHONORMAL * present[..., None]
    size = np.linalg.norm(steps, axis=-1, keepdims=True)
    steps = np.divide(
        steps, size, out=np.zeros_like(steps), where=size > _SAME_INJECTION * size.max(axis=1, keepdims=True)
    )
    return (np.linalg.eigvalsh(steps.swapaxes(1, 2) @ steps) > _LEAST_INDEPENDENCE).sum(axis=-1)


def missing_injections(injected: Array) -> list[str]:
    """What would complete one channel's injections (S, 2, 2)."""
    scale = trace(injected).max(initial=0) or 1.0
    missing = []
    for remedy, values in _REMEDIES.items():
        more = np.concatenate([injected, scale * unpack(np.array([values], float))])
        before, after = (
            directions(j[None], np.ones((1, len(j)), bool))[0] if len(j) else -1 for j in (injected, more)
        )
        if before < min(after, NEEDED_DIRECTIONS):
            injected = more
            missing.append(remedy)
    return missing


def shapes(pooled: Pooled) -> Array:
    """(S, 4) each injection's polarization as `pack` of J over its trace; zeros for the source off."""
    total = (pack(pooled.injected) * (pooled.n > 0)[..., None]).swapaxes(0, 1)
    power = total[..., :2].sum(axis=-1)
    # One channel serves for all, since a fixture's phase turns across the band.
    channel = np.argmax((power > 0).sum(axis=0))
    return total[:, channel] / np.where(power[:, channel] > 0, power[:, channel], 1)[:, None]


def level_series(pooled: Pooled) -> list[int]:
    """Step a: the largest set of states that differ only in level, the source off included, weakest first."""
    shape, joined = shapes(pooled), same_connection(pooled)
    is_off = ~shape.any(axis=-1)
    distance = np.abs(shape[:, None] - shape[None]).max(axis=-1)
    alike = distance < np.where(joined, _SAME_SHAPE_ON_A_CONNECTION, _SAME_SHAPE)
    own_off = joined & is_off
    alike = (alike & ~is_off) | np.where(own_off.any(axis=1, keepdims=True), own_off, is_off)
    members = np.flatnonzero(alike[np.argmax(alike.sum(axis=1))])
    return sorted(members.tolist(), key=lambda index: trace(pooled.injected[:, index]).max())


def same_connection(pooled: Pooled) -> Array:
    """(S, S) whether two states are known to have the same cabling."""
    names = pooled.connections
    return np.array([[first is not None and first == second for second in names] for first in names])


def own_off(pooled: Pooled, state: int) -> int | None:
    """The index of the off state on a state's own connection, if there is one."""
    return next(iter(np.flatnonzero(same_connection(pooled)[state] & pooled.is_off).tolist()), None)
