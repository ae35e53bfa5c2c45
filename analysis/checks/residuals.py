"""What a calibration leaves of known states, with each error kept by name so that common ones cancel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..arrays import Array, adjoint, inverse, product, transform
from ..equations.coherency import from_stokes, stokes
from ..equations.mismatch import MISMATCH
from ..measurement.capture_table import Influence
from ..measurement.gain_changes import COMPRESSION, positive_part
from ..measurement.repeats import Pooled
from ..measurement.wishart import unit_changes, whitener
from ..solution.calibration import (
    C_PARTS,
    PARAMETER_COUNT,
    Calibration,
    Systematic,
    to_parameters,
    unit_steps,
)

Origin = Literal["now", "then", "calibration", "jitter now", "jitter then", "systematic"]
"""The first three are noise: of the verification, of the calibration run's captures, and of c and N."""

_UNPOLARIZED = stokes(np.eye(2), "linear")
_LEAST_INFORMATION = 1e-7
"""As a share of the most. No state shows the phase that all of c shares."""
_STATES_FOR_ALL_OF_C = 3


@dataclass(frozen=True, eq=False)
class Uncertain:
    """D numbers at each of F channels. Stokes parameters here are on the inputs' own axes: Q is J11 − J22."""

    value: Array
    """(F, D)"""
    errors: Mapping[tuple[Origin, str], Array]
    """By origin and name, how each of K independent errors moves the value, (F, D, K)."""

    def __add__(self, other: "Uncertain") -> "Uncertain":
        errors = dict(self.errors)
        for key, error in other.errors.items():
            errors[key] = errors[key] + error if key in errors else error
        return Uncertain(self.value + other.value, errors)

    def __sub__(self, other: "Uncertain") -> "Uncertain":
        return self + other.mapped(-np.eye(other.value.shape[1]))

    def mapped(self, matrix: Array) -> "Uncertain":
        """The E numbers that a matrix (E, D) or (F, E, D) makes of these."""
        errors = {key: matrix @ error for key, error in self.errors.items()}
        return Uncertain((matrix @ self.value[..., None])[..., 0], errors)

    def covariance(self, origin: Origin) -> Array:
        """(F, D, D) from the errors of one origin, which must have some."""
        return np.sum([e @ e.swapaxes(1, 2) for key, e in self.errors.items() if key[0] == origin], axis=0)

    def variance(self, *origins: Origin) -> Array:
        """(F, D) from the errors of these origins, or from all if none is named."""
        parts = (error for key, error in self.errors.items() if not origins or key[0] in origins)
        return sum(((part**2).sum(axis=-1) for part in parts), np.zeros_like(self.value))


@dataclass(frozen=True, eq=False)
class Captures:
    """One run's known states, on the frequencies of the calibration that corrects them."""

    when: Literal["now", "then"]
    pooled: Pooled
    influences: Sequence[Influence]
    load_excess: float | None
    """How far the loads are above what N includes of them, in the unit of J. None if that is not known."""

    @cached_property
    def shifts(self) -> Array:
        """(F, S, 4, K) how each influence moves the Stokes parameters at the inputs."""
        shifts = np.array([self.pooled.shift(item) for item in self.influences])
        return np.moveaxis(stokes(shifts.reshape(-1, *self.pooled.mean.shape), "linear"), 0, -1)

    def off_for(self, state: int) -> int | None:
        """The index of the off state on the same connection, or else of any."""
        connections = self.pooled.connections
        offs = np.flatnonzero(self.pooled.is_off).tolist()
        return min(offs, key=lambda off: connections[off] != connections[state], default=None)

    def less_off(self, values: Array, state: int) -> Array:
        """(F, ...) of `values` (F, S, ...): a state's, less its off state's if it is on and has one."""
        off = None if self.pooled.is_off[state] else self.off_for(state)
        return values[:, state] - (0 if off is None else values[:, off])

    def known(self, state: int) -> Array:
        """(F, 4) the Stokes parameters that the bench's files give for a state, less its off state."""
        return stokes(self.less_off(self.pooled.incident, state), "linear")


def residual(calibration: Calibration, captures: Captures, state: int) -> Uncertain:
    """The Stokes parameters of a corrected state less the known ones, in the unit of J.

    The state's off state is subtracted. From an off state itself, or where there is none, N is.
    """
    pooled, undo = captures.pooled, inverse(calibration.c)
    off = None if pooled.is_off[state] else captures.off_for(state)
    has_loads = off is None and captures.load_excess is not None
    per_kelvin = _UNPOLARIZED / (calibration.kelvin_per_unit or np.inf) * has_loads
    known = captures.known(state) + _UNPOLARIZED * (captures.load_excess or 0.0) * has_loads
    excess = captures.less_off(pooled.mean, state) - (calibration.noise if off is None else 0)
    jacobian = _jacobian(undo, from_stokes(known, "linear"), subtracts_noise=off is None)

    errors: dict[tuple[Origin, str], Array] = {
        (captures.when, pooled.names[index]): sign * _noise(pooled, index, undo)
        for index, sign in ((state, 1), (off, -1))
        if index is not None
    }
    own_variance = sum((error**2).sum(axis=(1, 2)) for error in errors.values())
    errors["calibration", ""] = from_calibration = jacobian @ _root(calibration.random_covariance)
    scatter = jacobian @ _root(calibration.scatter_covariance)
    errors["jitter then", ""] = scatter
    if off is not None:
        # One capture cannot show its own jitter. It has the calibration's, in proportion to its noise.
        theirs = (from_calibration**2).sum(axis=(1, 2))
        ratio = np.divide(own_variance, theirs, out=np.zeros_like(theirs), where=theirs > 0)
        origin = "jitter now" if captures.when == "now" else "jitter then"
        errors[origin, pooled.names[state]] = scatter * np.sqrt(ratio)[:, None, None]

    in_parameters = np.reshape(
        [item.shift for item in calibration.systematics], (-1, len(undo), PARAMETER_COUNT)
    )
    for items, shifts, sign in (
        (calibration.systematics, jacobian @ np.nan_to_num(np.moveaxis(in_parameters, 0, -1)), 1),
        (captures.influences, captures.less_off(captures.shifts, state), -1),
    ):
        shifts = sign * (shifts + np.outer(per_kelvin, [item.load_k for item in items]))
        for index in np.flatnonzero(shifts.any(axis=(0, 1))).tolist():
            key = "systematic", _name(items[index])
            errors[key] = shifts[..., index, None] + errors.get(key, 0)
    return Uncertain(stokes(transform(undo, excess), "linear") - known, errors)


def gain_weights(waves: Sequence[Array], noises: Sequence[Array]) -> list[Array]:
    """Least squares for a small E in c (1 + E): for each state, (F, 8, 4) from its residual to E's parts.

    `waves` are the states' Stokes vectors (F, 4), and `noises` their covariances (F, 4, 4). Fewer than three
    states cannot give the cross terms, which are then zero.
    """
    free = np.ones(8) if len(waves) >= _STATES_FOR_ALL_OF_C else np.repeat(np.eye(2).ravel(), 2)
    designs = [
        -_jacobian(np.eye(2), from_stokes(wave, "linear"), subtracts_noise=False)[..., C_PARTS] * free
        for wave in waves
    ]
    weighted = [d.swapaxes(1, 2) @ np.linalg.pinv(noise) for d, noise in zip(designs, noises, strict=True)]
    information = np.sum([w @ d for w, d in zip(weighted, designs, strict=True)], axis=0)
    covariance = np.linalg.pinv(information, _LEAST_INFORMATION, hermitian=True)
    return [covariance @ each for each in weighted]


def off_weights(calibration: Calibration, captures: Captures, fitted: Sequence[int]) -> dict[int, Array]:
    """How the off states of the states `fitted` make up N, as in the fit: (F, 4, 4) for each, by its index.

    The fit takes out of N what the differences between connections show of mismatch, so a plain mean would
    differ from it by several kelvin.
    """
    pooled, undo = captures.pooled, inverse(calibration.c)
    offs = sorted({off for off in map(captures.off_for, fitted) if off is not None})
    count, size = len(undo), 4 * len(offs)
    if len(offs) < 2 or all(item.group != MISMATCH for item in calibration.systematics):
        return {off: np.eye(4) / len(offs) for off in offs}
    state = residual(replace(calibration, systematics=()), replace(captures, influences=()), fitted[0])
    noise_ratio = np.median(state.variance("calibration").sum(axis=1) / state.variance("now").sum(axis=1))
    covariance = np.zeros((count, size, size))
    for start, off in zip(range(0, size, 4), offs, strict=True):
        noise = _noise(pooled, off, undo)
        covariance[:, start : start + 4, start : start + 4] = noise_ratio * noise @ noise.swapaxes(1, 2)
    shifts = captures.shifts[:, offs].reshape(count, size, len(captures.influences))
    covariance += shifts @ shifts.swapaxes(1, 2)
    mean = np.tile(np.eye(4), len(offs)) / len(offs)
    contrasts = np.kron(np.diff(np.eye(len(offs)), axis=0), np.eye(4))
    shown = mean @ covariance @ contrasts.T @ np.linalg.pinv(contrasts @ covariance @ contrasts.T)
    return dict(zip(offs, np.split(mean - shown @ contrasts, len(offs), axis=-1), strict=True))


def with_shared_errors(
    calibration: Calibration, captures: Captures, fitted: Sequence[int], offs: Mapping[int, Array]
) -> Calibration:
    """The calibration with a systematic for each of a verification's influences, so that they cancel.

    A calibration keeps mismatch only as a size, and an older one not at all. What such an error did is worked
    out again: to c from the states `fitted`, which are like those that gave it, and to N from `offs`, as
    `off_weights` gives them. Compression is left out, since it is the same at the same level.
    """
    kept = [item for item in calibration.systematics if not item.ripples and item.group != COMPRESSION]
    names, c, pooled = set(map(_name, kept)), calibration.c, captures.pooled
    noises = [_noise(pooled, state, inverse(c)) for state in fitted]
    weights = gain_weights([captures.known(s) for s in fitted], [n @ n.swapaxes(1, 2) for n in noises])
    shifts = captures.shifts
    steps = np.sum([w @ captures.less_off(shifts, s) for s, w in zip(fitted, weights, strict=True)], axis=0)
    steps = np.moveaxis(steps[:, ::2] + 1j * steps[:, 1::2], -1, 0).reshape(-1, *c.shape)
    in_noise = sum((weight @ shifts[:, off] for off, weight in offs.items()), 0 * shifts[:, 0])
    noise = transform(c, from_stokes(np.moveaxis(in_noise, -1, 0), "linear"))
    for item, shift in zip(captures.influences, -to_parameters(product(c, steps), noise), strict=True):
        if _name(item) not in names:
            kept.append(Systematic(item.group, item.name, shift, item.load_k))
    return replace(calibration, systematics=tuple(kept))


def with_errors_of_its_own(calibration: Calibration) -> Calibration:
    """The calibration with its systematics renamed, so that none cancels against a verification's."""
    renamed = (replace(item, name=f"{item.name}, as it was") for item in calibration.systematics)
    return replace(calibration, systematics=tuple(renamed))


def _name(item: Influence | Systematic) -> str:
    return f"{item.group}: {item.name}"


def _noise(pooled: Pooled, state: int, undo: Array) -> Array:
    """(F, 4, 4) how four independent errors from a state's noise move its corrected Stokes parameters."""
    white = whitener(pooled.mean[:, state], pooled.power[:, 0])
    return stokes(transform(undo, unit_changes(white, pooled.n[:, state])), "linear").transpose(1, 2, 0)


def _root(covariance: Array) -> Array:
    """A square root of (F, 12, 12). It is scaled first, since c and N are many decades apart."""
    covariance = np.nan_to_num(covariance)
    std = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    return std[:, :, None] * positive_part(covariance * scale[:, :, None] * scale[:, None], 0.5)


def _jacobian(undo: Array, wave: Array, *, subtracts_noise: bool) -> Array:
    """(F, 4, 12): how the Stokes parameters of a corrected wave (F, 2, 2) follow c and N."""
    c_step, noise_step = unit_steps()
    half = product(product(undo, c_step), wave)
    change = half + adjoint(half) + (transform(undo, noise_step) if subtracts_noise else 0)
    return -stokes(change, "linear").transpose(1, 2, 0)
