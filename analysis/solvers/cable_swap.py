"""A measured fixture, and how to measure one: by swapping the two inputs' cables, or with a voltmeter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, inverse, pack, trace, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.correlator import CHANNEL_CORRELATION
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.repeats import pool
from .propagation import formula_shifts, sensitivity
from .solvability import own_off

_HIGHEST_DEGREE = 6
_CHANNELS_PER_DEGREE = 4
"""Neighbouring channels share noise, so this leaves two independent points for each degree."""
_ROUGH_PROBABILITY = 1e-4
"""How often noise alone makes one smooth series look too rough for its polynomial."""
_LEAST_FED_SHARE = 0.1
"""An input that gets 20 dB less than the route's other input gets only leakage."""
_OWN_SCATTER_RATIO = 25
"""Noise alone gives the rounds this many times its variance in 6e-7 of results, or fewer past two rounds."""
_MOST_STD = 0.1
"""In nepers and radians: 0.87 dB or 5.7°. A fixture that is known no better is not worth a file."""


@dataclass(frozen=True, eq=False)
class MeasuredFixture:
    """What a fixture file holds."""

    frequency_hz: Array
    routes: Mapping[str, tuple[Array, Array]]
    """Each route's transmission (F, 2), and its standard uncertainties (F, 6) in the file's order."""
    leakage_db: float | None = None
    """The bench file's own figure for leakage, if the method could not measure that."""
    mismatch: Mapping[str, tuple[Array, Array]] | None = None
    """Each route's rms error from mismatch (F, 2), and its measured reflections as a three-port (F, 3, 3)."""


@dataclass(frozen=True, eq=False)
class MeasuredRoute:
    """A route's transmission to the two inputs, (F, 2), and the measurement's own uncertainty, (F, 2)."""

    transmission: Array
    gain_std_db: Array
    phase_std_deg: Array
    mismatch: Array
    """(F, 2) the rms complex error that mismatch leaves, in the unit of `transmission`."""


def solve_swap(
    table: CaptureTable,
    straight: Mapping[str, str],
    swapped: Mapping[str, str],
    off: tuple[str, str],
    stated: Mapping[str, Array],
    mismatch: Sequence[Influence] | None = None,
) -> dict[str, MeasuredRoute]:
    """Each route's transmission, from the same noise source with the cables straight and swapped.

    `straight` and `swapped` name each route's state, `off` the two source-off states, and `stated` gives
    each route's assumed transmission (F, 2). input1 and input2 show where the receiver sends each input.
    Swapping inverts the imbalance of `both` but not the receiver's, which separates them. Noise cannot
    show the overall level, nor a route's common phase, so those stay as stated.

    A state is taken less the off state of its own connection, if it has one. With `mismatch`, the table's
    injections are what the stated routes would deliver, known reflections included. What the method makes
    of those is taken out, and these influences give the error from the reflections that are not known.
    """
    lacking = [route for route in ("input1", "input2", "both") if route not in straight]
    if lacking or "both" not in swapped:
        raise InputError(
            "Measuring the fixture needs the routes input1, input2 and both, and both again swapped."
        )
    routes = list(straight)
    names = [*straight.values(), swapped["both"]]
    others = (state.name for state in table.states if state.injected is not None and not state.injected.any())
    pooled = pool([table.state(name) for name in dict.fromkeys((*names, *off, *others))])
    usual = [pooled.names.index(off[0])] * len(routes) + [pooled.names.index(off[1])]
    offs = [index if (own := own_off(pooled, state)) is None else own for state, index in enumerate(usual)]
    nominal = np.stack([stated[route] for route in routes], axis=1)
    fed = np.abs(nominal).mean(axis=0) > _LEAST_FED_SHARE * np.abs(nominal).mean(axis=0).max(
        axis=-1, keepdims=True
    )
    first, second, both = (routes.index(route) for route in ("input1", "input2", "both"))

    def formula(mean: Array, _: Array) -> Array:
        """For each route and input, the log of the measured transmission over the stated."""
        excess = mean[:, : len(offs)] - mean[:, offs]
        excess, crossed = excess[:, :-1], excess[:, -1]
        undo = inverse(np.stack([_direction(excess[:, first]), _direction(excess[:, second])], axis=-1))
        seen, crossed = transform(undo[:, None], excess), transform(undo, crossed)
        power, crossed_power = pack(seen)[..., :2], pack(crossed)[..., :2]
        # Each input's gain, apart from a common factor, and then the phase between the two.
        gain = np.sqrt(power[:, both] * crossed_power)
        cross = seen[..., 0, 1] * np.conj(nominal[..., 0]) * nominal[..., 1]
        doubled = (
            cross[:, both] * np.conj(crossed[:, 0, 1]) * np.conj(nominal[:, both, 0]) * nominal[:, both, 1]
        )
        receiver = np.angle(cross[:, both]) - _continuous(doubled) / 2
        level = np.where(fed, np.log(np.where(fed, power / gain[:, None] / np.abs(nominal) ** 2, 1)) / 2, 0)
        level -= fed * level.sum(axis=(1, 2), keepdims=True) / fed.sum()
        phase = np.angle(cross * np.exp(-1j * receiver)[:, None]) * fed.all(axis=-1)
        return np.concatenate([level, phase[..., None] * [0, -1]], axis=-1).reshape(len(mean), -1)

    with np.errstate(divide="ignore", invalid="ignore"):
        result = formula(pooled.mean, pooled.injected)
        if mismatch is not None:
            result = result - formula(pooled.incident, pooled.injected)
        result = result.reshape(-1, len(routes), 4)
        shifts = formula_shifts(lambda mean, incident: formula(incident, mean), pooled, mismatch or ())
        jacobian, round_deviations = sensitivity(formula, pooled)
    std = _standard_uncertainty(jacobian, round_deviations).reshape(result.shape)
    clipped = any(not remark.trust and remark.where.any() for remark in pooled.remarks)
    if clipped or not (np.isfinite(result + std).all() and np.median(std, axis=0).max() < _MOST_STD):
        raise InputError(
            "The fixture cannot be measured from these captures: they are weak, clipped or unsteady. Run "
            "polbench check, or take more records."
        )
    result, std = _smoothed(table.frequency_hz, result, std)
    measured = nominal * np.exp(result[..., :2] + 1j * result[..., 2:])
    # As a complex error of any phase on each input, which is no smaller in size or in phase than this.
    variance = (np.reshape(shifts, (-1, *result.shape)) ** 2).sum(axis=0)
    left = np.sqrt(np.maximum(2 * variance[..., :2], variance[..., 3:])) * np.abs(measured)
    return {
        route: MeasuredRoute(
            measured[:, i], 20 / np.log(10) * std[:, i, :2], np.degrees(std[:, i, 2:]), left[:, i]
        )
        for i, route in enumerate(routes)
    }


def _standard_uncertainty(jacobian: Array, round_deviations: Array) -> Array:
    """(F, P) from noise and from the scatter of the rounds."""
    covariance = jacobian @ jacobian.swapaxes(1, 2)
    noise = np.diagonal(covariance, axis1=1, axis2=2)
    scatter = np.diagonal(scatter_covariance(round_deviations, covariance), axis1=1, axis2=2)
    # Among so many results, chance alone makes the odd one scatter. Drift shows across the whole band.
    has_own_scatter = (round_deviations**2).sum(axis=0) > _OWN_SCATTER_RATIO * noise
    return np.sqrt(noise + np.where(has_own_scatter, scatter, np.median(scatter, axis=0)))


def _smoothed(frequency_hz: Array, values: Array, std: Array) -> tuple[Array, Array]:
    """A polynomial in frequency through each series (F, ...), unless one of them has finer structure.

    Cables and splitters change slowly, so this mostly takes out noise. The uncertainty stays at least a
    single channel's, which covers a ripple that is too small to be seen.
    """
    count, live = len(frequency_hz), (std > 0).all(axis=0)
    degrees = range(1, min(count // _CHANNELS_PER_DEGREE, _HIGHEST_DEGREE) + 1)
    if not degrees:
        return values, std
    series, noise = values[:, live], std[:, live]
    fits = [
        np.column_stack(
            [
                np.polynomial.Legendre.fit(frequency_hz, y, degree, w=1 / u)(frequency_hz)
                for y, u in zip(series.T, noise.T, strict=True)
            ]
        )
        for degree in degrees
    ]
    chi2 = (((np.array(fits) - series) / noise) ** 2).sum(axis=1) / CHANNEL_CORRELATION
    # Akaike's criterion. One degree serves all, so that noise which two series share still cancels.
    best = int(np.argmin(chi2.mean(axis=1) + 2 * np.array(degrees)))
    freedom = count / CHANNEL_CORRELATION - degrees[best] - 1
    if freedom < 1 or chi2[best].max() > chdtri(freedom, _ROUGH_PROBABILITY):
        return values, std
    values, std = values.copy(), std.copy()
    values[:, live], std[:, live] = fits[best], noise * np.sqrt(np.maximum(chi2[best] / freedom - 1, 1))
    return values, std


def _direction(excess: Array) -> Array:
    """The outputs' pattern for a polarized injection: the stronger column, which noise harms least."""
    stronger = int(np.nanmedian(excess[:, 1, 1].real / trace(excess)) > 0.5)
    return excess[:, :, stronger] / excess[:, stronger, stronger, None]


def _continuous(phasors: Array) -> Array:
    """The unwrapped phase, on the turn that is nearest zero in the middle of the band."""
    phase = np.unwrap(np.angle(np.nan_to_num(phasors)))
    return phase - 2 * np.pi * np.round(np.median(phase) / (2 * np.pi))


def mean_transmission(repeats: Sequence[Sequence[Array]]) -> tuple[Array, Array]:
    """The transmission (F, 2), and the noise on its size and its phase (F, 2), relative and in radians.

    `repeats[f][i]` holds every reading of input i at frequency f. The noise is pooled over the frequencies.
    """
    mean = np.array([[cell.mean() for cell in row] for row in repeats])
    variance = np.array([[cell.var() / max(len(cell) - 1, 1) for cell in row] for row in repeats])
    return mean, np.minimum(np.sqrt(variance.mean(axis=0) / 2) / np.abs(mean), 1)


def common_errors(errors: Array) -> tuple[float, complex]:
    """What K relative errors (K, 2) of the readings of the two inputs add up to.

    Returns the relative uncertainty of the level of both, and that of one against the other, whose real
    part is for the size and whose imaginary part is for the phase.
    """
    balance = np.diff(errors, axis=1)
    level = float(np.linalg.norm(errors.mean(axis=1).real))
    return level, complex(np.linalg.norm(balance.real), np.linalg.norm(balance.imag))
