"""A calibration for an antenna that is not matched, from the antenna's own S-parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array, inverse, product, trace, transform
from ..equations.mismatch import (
    MISMATCH,
    QUIETEST_K,
    bounce_matrix,
    noise_wave_shifts_k,
    reflection_errors,
)
from ..errors import InputError
from ..measurement.validity import FEED
from ..solution.calibration import Calibration, InputMatch, Systematic, to_parameters, unit_steps

Antenna = Callable[[Array], Array]
"""The S-matrix (F, 2, 2) at the ends of an antenna's two cables, at F frequencies in Hz."""

_ANTENNA_STD = 0.01
"""The rms error taken for each of the antenna's S-parameters: that of a fair network analyser."""
_ROOM_K = 296.0


def require_input_match(calibration: Calibration) -> InputMatch:
    """A calibration's input match. Raises `InputError` if it cannot be used with an antenna."""
    if calibration.validity.plane == FEED:
        raise InputError(
            "This calibration includes the feed, and so its mismatch. Leave out the antenna's S-parameters.",
            "antenna",
        )
    if calibration.input_match is None or not calibration.is_oriented:
        raise InputError(
            "An antenna's S-parameters need the receiver's input match and the full matrix c, and this "
            "calibration lacks one of them. Solve it from a run on a bench whose file gives input_match.",
            "antenna",
        )
    return calibration.input_match


def antenna_bounces(calibration: Calibration, antenna: Antenna) -> Array:
    """M (F, 2, 2) at a calibration's frequencies, so that c M is the gain from that antenna."""
    match = require_input_match(calibration)
    g = np.asarray(antenna(calibration.frequency_hz))
    if g.shape != calibration.c.shape or not (np.abs(g) <= 1).all():
        raise InputError(
            "The antenna must be a passive two-port, with no S-parameter above 1. Check that its file holds "
            "the reflections at the ends of its two cables.",
            "antenna",
        )
    return bounce_matrix(g, match.s)


def with_antenna(calibration: Calibration, antenna: Antenna) -> Calibration:
    """The calibration with c M in place of c, and with the errors that the antenna's reflections add.

    N stays as it is, so it must not include the loads if it is to be subtracted.
    """
    bounces = antenna_bounces(calibration, antenna)
    c_step, noise_step = unit_steps()
    c_change = product(c_step, bounces)
    jacobian = to_parameters(c_change, np.broadcast_to(noise_step, c_change.shape)).transpose(1, 2, 0)
    moved = calibration.propagated(jacobian, lambda c: product(c, bounces))
    added = _errors(calibration, antenna(calibration.frequency_hz), bounces)
    return replace(moved, systematics=(*moved.systematics, *added))


def _errors(calibration: Calibration, g: Array, bounces: Array) -> list[Systematic]:
    """From the unknown parts of both S-matrices, and from the receiver's noise that the antenna returns."""
    match, c = require_input_match(calibration), calibration.c
    gain = product(c, bounces)
    products = [(f"input match {name}", product(g, error)) for name, error in reflection_errors(match.size)]
    for name, error in reflection_errors(np.full((2, 2), _ANTENNA_STD)):
        products.append((name, product(error, match.s + match.size)))
    shifts = {}
    for name, change in products:
        c_shift = product(product(gain, change), bounces)
        shifts[name] = to_parameters(c_shift, 0 * c)
    if calibration.kelvin_per_unit and np.isfinite(calibration.noise).any():
        system_k = (
            calibration.kelvin_per_unit * np.nanmedian(trace(transform(inverse(c), calibration.noise))) / 2
        )
        receiver_k = max(float(system_k) - calibration.load_k, QUIETEST_K)
        for name, shift_k in noise_wave_shifts_k(product(bounces, g), receiver_k, _ROOM_K):
            shifts[name] = to_parameters(0 * c, transform(c, shift_k) / calibration.kelvin_per_unit)
    return [
        Systematic(MISMATCH, f"antenna, {name}", np.nan_to_num(shift), ripples=True)
        for name, shift in shifts.items()
    ]
