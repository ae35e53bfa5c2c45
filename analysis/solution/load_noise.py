"""Step a at the antenna terminals [46], where N is the preamplifiers' alone."""

from dataclasses import replace

import numpy as np

from ..arrays import adjoint, product
from .calibration import (
    NOISE_MEANING,
    PARAMETER_COUNT,
    Calibration,
    to_parameters,
    unit_steps,
)


def at_terminals(calibration: Calibration) -> Calibration:
    """Take the fixture's own noise, at `load_k`, out of N. An attenuator cannot, so this needs c."""
    if not calibration.is_oriented or not calibration.kelvin_per_unit:
        notes = tuple(note for note in calibration.notes if note != NOISE_MEANING["terminals"])
        return replace(calibration, arrangement="loads", notes=notes).noted(
            "N is the noise of the receiver plus the fixture's own noise at the antenna terminals. To "
            "remove the fixture's noise, measure c with step b."
        )
    c, load = calibration.c, calibration.load_k / calibration.kelvin_per_unit
    per_kelvin = to_parameters(0 * c, product(c, adjoint(c)) / calibration.kelvin_per_unit)
    half = product(unit_steps()[0], adjoint(c))
    jacobian = np.eye(PARAMETER_COUNT) - load * to_parameters(0 * half, half + adjoint(half)).transpose(
        1, 2, 0
    )
    moved = calibration.propagated(jacobian)
    return replace(
        moved,
        noise=calibration.noise - load * product(c, adjoint(c)),
        systematics=tuple(
            replace(s, shift=s.shift - s.load_k * per_kelvin, load_k=0.0) for s in moved.systematics
        ),
        load_k=0.0,
    )
