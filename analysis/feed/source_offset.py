"""The angle between a source's polarization and its mount's zero line, from turning the source over.

A source at θ + θ0 stands at θ − θ0 once it is turned over. No c explains that step, so θ0 can be fitted. It
is one number for all channels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, inverse, transform
from ..equations.coherency import Basis, stokes
from ..equations.rotating_source import rotation
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.correlator import CHANNEL_CORRELATION
from ..solution.calibration import from_parameters
from ..solvers.estimation import fit_states, pool_known
from ..solvers.fit import fit_residuals, noise_scale
from ..solvers.free_levels import influences_at_levels
from .source_errors import mount_errors, offset_error

_MOST_CHANNELS = 128
"""Bounds the work. With so many, the mount's errors limit the offset, and not noise."""
_MOST_STEPS = 8
_SETTLED_DEG = 1e-4
_LONGEST_STEP_DEG = 10.0
_WILD_RATIO = 20
"""A channel whose squared residuals are this many times the usual holds interference."""
_LEAST_VISIBLE = 1e-6
"""The share of the offset's effect, in power, that no c absorbs. Less is rounding."""


@dataclass(frozen=True)
class FittedOffset:
    """In degrees."""

    value_deg: float
    noise_std_deg: float
    moved_deg: Mapping[str, float]
    """By the name of each of the mount's errors, how far one standard uncertainty of it moves the value."""

    @property
    def std_deg(self) -> float:
        """The combined standard uncertainty."""
        return float(np.linalg.norm([self.noise_std_deg, *self.moved_deg.values()]))


def source_frames(table: CaptureTable, offset_deg: float, basis: Basis = "linear") -> dict[str, Array]:
    """By state, the matrix (2, 2) from the stated wave to the one with this offset, in a basis."""
    return {
        state.name: rotation(state.orientation.side * offset_deg, basis)
        for state in table.states
        if state.orientation
    }


def in_frames(table: CaptureTable, frames: Mapping[str, Array]) -> CaptureTable:
    """The table with the injection of each state that `frames` names transformed by its matrix."""
    states = (
        replace(state, injected=transform(frames[state.name], state.injected))
        if state.name in frames and state.injected is not None
        else state
        for state in table.states
    )
    return replace(table, states=tuple(states))


def fit_offset(table: CaptureTable, std: Mapping[str, float], *, no_noise: bool) -> FittedOffset | None:
    """The offset, within ±45°. None if the states cannot show it. `std` is as `in_use` gives it."""
    if len({state.orientation.side for state in table.states if state.orientation}) < 2:
        return None
    # Other injections may be in another basis, and the offset does not need them.
    known = (state for state in table.states if state.injected is not None)
    states = [s for s in known if s.orientation or not np.nan_to_num(np.asarray(s.injected)).any()]
    count = len(table.frequency_hz)
    table = replace(table, states=tuple(states)).select(np.arange(0, count, -(-count // _MOST_CHANNELS)))
    offset_deg, found = _start_deg(table, no_noise), None
    for _ in range(_MOST_STEPS):
        found = _step(in_frames(table, source_frames(table, offset_deg)), std, no_noise)
        if found is None:
            return None
        offset_deg += float(np.clip(found.value_deg, -_LONGEST_STEP_DEG, _LONGEST_STEP_DEG))
        if abs(found.value_deg) < _SETTLED_DEG:
            break
    return found and replace(found, value_deg=offset_deg)


def _start_deg(table: CaptureTable, no_noise: bool) -> float:
    """Calibrated by the upright states alone, those that are turned over seem to be off by −2 θ0."""
    pooled = pool_known(table, no_noise=no_noise)
    sides = {state.name: state.orientation.side for state in table.states if state.orientation}
    turned = np.array([sides.get(name) == -1 for name in pooled.names])
    try:
        fitted = fit_states(replace(pooled, n=pooled.n * ~turned), free_levels=True, no_noise=no_noise)
    except InputError:
        return 0.0
    c, noise = from_parameters(fitted.estimate.parameters)
    seen = stokes(transform(inverse(c)[:, None], pooled.mean - noise[:, None]))[..., 1:3] @ [1, 1j]
    turns = (seen * (stokes(pooled.injected)[..., 1:3] @ [1, -1j]))[turned & (pooled.n > 0)]
    turns = turns[np.isfinite(turns)]
    return -float(np.angle(np.exp(1j * np.angle(turns)).sum(), deg=True)) / 4


def _step(table: CaptureTable, std: Mapping[str, float], no_noise: bool) -> FittedOffset | None:
    """What is left of the offset in a table's injections, by least squares on the fit's residuals."""
    try:
        fitted = fit_states(pool_known(table, no_noise=no_noise), free_levels=True, no_noise=no_noise)
    except InputError:
        return None
    errors: Sequence[Influence] = [offset_error(table, "one degree", 1.0), *mount_errors(table, std)]
    errors = influences_at_levels(errors, fitted.stated, fitted.levels)
    residuals = fit_residuals(fitted.estimate, fitted.pooled, errors)
    squares = (residuals.values**2).sum(axis=1)
    usable = fitted.estimate.converged & np.isfinite(squares)
    if not usable.any():
        return None
    usable &= squares <= _WILD_RATIO * np.median(squares[usable])
    effects = residuals.unabsorbed(residuals.shifts[..., : len(errors)])[usable]
    per_deg = effects[..., 0]
    information = float((per_deg**2).sum())
    if information <= _LEAST_VISIBLE * (residuals.shifts[usable, :, 0] ** 2).sum():
        return None
    moved_deg = np.einsum("fd,fdk->k", per_deg, effects[..., 1:]) / information
    variance = min(CHANNEL_CORRELATION, usable.sum()) * (per_deg**2 * residuals.variance[usable]).sum()
    return FittedOffset(
        # A shift is what a solver would take away, so the residuals have the opposite sign.
        -float((per_deg * residuals.values[usable]).sum()) / information,
        float(np.nan_to_num(noise_scale(fitted, residuals)) * np.sqrt(variance) / information),
        {error.name: float(moved) for error, moved in zip(errors[1:], moved_deg, strict=True)},
    )
