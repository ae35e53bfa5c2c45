"""Step a at the antenna terminals [46], where N is the preamplifiers' alone."""

from dataclasses import replace

import numpy as np

from ..arrays import adjoint, product
from .calibration import NOISE_MEANING, Calibration, from_parameters, to_parameters


def at_terminals(calibration: Calibration) -> Calibration:
    """Take the fixture's own noise, at `load_k`, out of N. An attenuator cannot, so this needs c."""
    if not calibration.is_oriented or not calibration.kelvin_per_unit:
        notes = tuple(note for note in calibration.notes if note != NOISE_MEANING["terminals"])
        return replace(calibration, arrangement="loads", notes=notes).noted(
            "N is the preamplifiers plus the fixture's own noise at the antenna terminals (arrangement ii). "
            "Taking the latter out needs c, from step b."
        )
    c, load = calibration.c, calibration.load_k / calibration.kelvin_per_unit
    per_kelvin = to_parameters(0 * c, product(c, adjoint(c)) / calibration.kelvin_per_unit)
    half = product(from_parameters(np.eye(12)[:, None])[0], adjoint(c))
    slope = np.eye(12) - load * to_parameters(0 * half, half + adjoint(half)).transpose(1, 2, 0)
    return replace(
        calibration,
        noise=calibration.noise - load * product(c, adjoint(c)),
        random_covariance=slope @ calibration.random_covariance @ slope.swapaxes(1, 2),
        scatter_covariance=slope @ calibration.scatter_covariance @ slope.swapaxes(1, 2),
        systematics=tuple(
            replace(s, shift=(slope @ s.shift[..., None])[..., 0] - s.load_k * per_kelvin, load_k=0.0)
            for s in calibration.systematics
        ),
        load_k=0.0,
    )
