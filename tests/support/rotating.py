"""Capture tables of a rotating source, from first principles. Nothing here calls the solvers' code."""

from dataclasses import replace

import numpy as np

from polbench.analysis import Orientation, SourceUncertainty

from support import synthetic

TWELVE = tuple(range(0, 180, 15))
EXACT = SourceUncertainty(0.0, 0.0, 0.0, 0.0)


def wave(angle_deg, ellipticity_deg=0.0):
    angle, ellipticity = np.radians([angle_deg, ellipticity_deg])
    major, minor = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    return np.cos(ellipticity) * major + 1j * np.sin(ellipticity) * minor


def table(
    c,
    rng,
    *,
    angles_deg=TWELVE,
    sides=(False, True),
    offset_deg=2.0,
    ellipticity_deg=0.0,
    angle_std_deg=0.0,
    turn_over_deg=0.0,
    declared=EXACT,
    level=3000.0,
    off=True,
    channels=16,
    **keys,
):
    """Each state's level is scattered by 0.3 dB in each channel. `keys` go to `synthetic.table`."""
    stands = {f"{a} {'over' if over else 'up'}": Orientation(a, over) for over in sides for a in angles_deg}
    stated, actual = {"off": np.zeros((2, 2))} if off else {}, {}
    for name, own in stands.items():
        true_deg = own.angle_deg + (turn_over_deg - offset_deg if own.turned_over else offset_deg)
        true = wave(true_deg + rng.normal(0, angle_std_deg), ellipticity_deg)
        stated[name] = synthetic.injection(wave(own.angle_deg), level)
        actual[name] = synthetic.injection(true, level) * 10 ** rng.normal(0, 0.03, (channels, 1, 1))
    made = synthetic.table(c, stated, channels=channels, actual=actual, rng=rng, **({"n": 1e6} | keys))
    states = tuple(replace(state, orientation=stands.get(state.name)) for state in made.states)
    return replace(made, states=states, source_uncertainty=declared)


def polarization_errors(found, c):
    """(F, 6) what is wrong with a calibration's c beyond a common gain, in its standard uncertainties.

    They are the real and imaginary parts of c⁻¹ δc along the three Pauli matrices. The uncertainty of the
    common gain is in every element of c, and would hide them there.
    """
    pauli = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])

    def along_pauli(matrices):
        values = np.einsum("pab,...ba->...p", pauli, matrices) / 2
        return np.concatenate([values.real, values.imag], axis=-1)

    left = np.linalg.solve(found.c, np.broadcast_to(c, found.c.shape))
    errors = along_pauli(2 * left / np.trace(left, axis1=1, axis2=2)[:, None, None])
    steps = (np.eye(8)[:, ::2] + 1j * np.eye(8)[:, 1::2]).reshape(8, 1, 2, 2)
    slopes = along_pauli(np.linalg.inv(found.c) @ steps)
    return errors / np.sqrt(np.einsum("afp,fab,bfp->fp", slopes, found.covariance[:, :8, :8], slopes))
