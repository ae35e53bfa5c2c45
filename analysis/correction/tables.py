"""Applying a calibration: J = c⁻¹ (J' − N) c⁻ᴴ, with the errors of both."""

import numpy as np

from ..arrays import Array, adjoint, inverse, product, trace, transform
from ..equations.coherency import degree_of_polarization, stokes
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, State
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.repeats import pool
from ..measurement.wishart import unit_changes, whitener
from ..solution.calibration import Calibration, from_parameters
from ..solution.interpolation import interpolate
from ..solvers.propagation import propagate_rounds
from .polarization import Errors, Polarization


def apply_calibration(
    calibration: Calibration, table: CaptureTable, off: str | None = None
) -> list[Polarization]:
    """Correct every state of a table, after subtracting the state `off` or else the calibration's N."""
    require_c(calibration)
    if off is None and not np.isfinite(calibration.noise).any():
        raise InputError(
            f"A calibration by the method {calibration.method} has no N to subtract. Name an off state.",
            "off",
        )
    here = interpolate(calibration, table.frequency_hz).flagged(
        ChannelFlag(
            FlagKind.NO_DIGITIZER,
            "c is from the voltmeter, so the digitizer's own jacobian and skew stay in this result",
        ),
        not calibration.solved_by.uses_digitizer,
        trust=True,
    )
    return [correct_state(here, state, None if off is None else table.state(off)) for state in table.states]


def require_c(calibration: Calibration) -> None:
    if not np.isfinite(calibration.c).any():
        raise InputError("This calibration has no c at any frequency, so it can correct nothing.")


def correct_state(calibration: Calibration, state: State, off: State | None) -> Polarization:
    """Correct one state with a calibration that is already on its frequencies."""
    pooled = pool([state] if off is None else [state, off])
    signs = np.array([1.0, -1.0])[: len(pooled.names)]
    undo, basis = inverse(calibration.c), calibration.basis
    excess = pooled.mean[:, 0] - (calibration.noise if off is None else pooled.mean[:, 1])
    j = np.where(pooled.n.min(axis=1)[:, None, None] > 0, transform(undo, excess), np.nan)

    white = whitener(pooled.mean, pooled.power)
    changes = stokes(transform(undo[:, None], unit_changes(white, pooled.n)), basis) * signs[:, None]
    jacobian = changes.transpose(1, 3, 2, 0).reshape(len(j), 4, -1) * (1 if pooled.n_is_known else np.nan)
    random = jacobian @ jacobian.swapaxes(1, 2)
    scatter = scatter_covariance(propagate_rounds(pooled, white, jacobian), random)
    shifts = (
        np.array([item.shift for item in calibration.systematics]).reshape(-1, len(j), 12).transpose(1, 2, 0)
    )

    def errors(wave: Array) -> Errors:
        c_step, noise_step = from_parameters(np.eye(12)[:, None])
        half = product(product(undo, c_step), wave)
        slope = -stokes(half + adjoint(half) + (off is None) * transform(undo, noise_step), basis).transpose(
            1, 2, 0
        )
        return Errors(
            random + slope @ calibration.random_covariance @ slope.swapaxes(1, 2),
            scatter + slope @ calibration.scatter_covariance @ slope.swapaxes(1, 2),
            slope @ shifts,
        )

    # No c changes a fully polarized wave's γ; an error in c lengthens only what is unpolarized.
    unpolarized = trace(j) / 2 * np.sqrt(np.clip(1 - np.nan_to_num(degree_of_polarization(j)) ** 2, 0, 1))
    flagged = calibration.flagged(
        ChannelFlag(FlagKind.MISSING_DATA, "no usable repeat here"), (pooled.n == 0).any(axis=1)
    )
    for remark in pooled.remarks:
        flagged = flagged.flagged(remark.flag, remark.where, trust=remark.trust)
    return Polarization(
        state=state.name,
        frequency_hz=calibration.frequency_hz,
        stokes=stokes(j, basis),
        errors=errors(j),
        lengthening=errors(unpolarized[:, None, None] * np.eye(2)),
        flags=flagged.flags,
        trusted=flagged.trusted,
        oriented=calibration.extent != "up-to-unitary",
        basis=basis,
    )
