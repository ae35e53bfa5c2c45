"""Applying a calibration: J = c⁻¹ (J' − N) c⁻ᴴ, with the errors of both."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, adjoint, inverse, product, trace, transform
from ..equations.coherency import Basis, degree_of_polarization, stokes
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, State
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.output_delay import LEAST_KEPT, OutputDelay, even_spacing_hz, restoring
from ..measurement.repeats import Pooled, pool
from ..measurement.wishart import unit_changes, whitener
from ..solution.calibration import PARAMETER_COUNT, Calibration, unit_steps
from ..solution.interpolation import interpolate
from ..solution.shared_noise import shared_noise
from ..solvers.propagation import propagate_rounds
from .antenna import Antenna, with_antenna
from .inputs import Inputs, for_inputs, holds_loads, loads_in_doubt, stated_inputs
from .physical import leeway_share
from .polarization import Polarization, StokesErrors, flag_unphysical
from .same_chain import require_same_chain

_ROUNDING = 0.05
"""Rounding, compression or a restored J12 may make a strong signal this much more than fully polarized."""


def apply_calibration(
    calibration: Calibration,
    table: CaptureTable,
    off: str | None = None,
    *,
    inputs: Inputs | None = None,
    antenna: Antenna | None = None,
    force: bool = False,
) -> list[Polarization]:
    """Correct every state of a table, after subtracting the state `off` or else the calibration's N.

    The correction is J = c⁻¹ (J' − N) c⁻ᴴ, the inverse of Tyler's [44]. First J12 regains what the delay
    between the outputs cost it, if the table is from `table_of_recording` or has the calibration's spacing.

    Args:
        calibration: It is interpolated to the table's frequencies.
        table: The measured J' of each state, in the unit in which the calibration was measured.
        off: The name of a state to subtract in place of N.
        inputs: What was on the receiver's inputs. With "antenna", the loads' noise is first taken out of N.
            With "loads", N is subtracted whole. With None it is too, and the result is flagged if that may be
            wrong. It has no effect with `off`.
        antenna: Gives the S-matrix (F, 2, 2) of what was on the inputs, at F frequencies in Hz, such as
            `Network.at`. The result is then what that antenna would deliver into matched loads. This implies
            that `inputs` is "antenna".
        force: Go on although the table is known to be of another receiver, digitizer, range or unit.

    Returns:
        One result for each state, in the table's order and in the unit of the calibration's injections. Its
        uncertainty includes the data's and the calibration's.

    Raises:
        InputError: If the calibration has no c or does not cover the table, if the table is of another
            chain, or if it is not known what to subtract.
    """
    require_c(calibration)
    inputs = stated_inputs(inputs, antenna)
    if not force:
        require_same_chain(calibration.validity, table.validity)
    if off is None and not np.isfinite(calibration.noise).any():
        raise InputError(
            f"A calibration by the method {calibration.method} has no N to subtract. Name an off state.",
            "off",
        )
    if off is None:
        calibration = for_inputs(calibration, inputs)
        if loads := loads_in_doubt(calibration, table, inputs):
            reason = f"{loads} is subtracted, which is wrong if an antenna was connected instead"
            calibration = calibration.flagged(ChannelFlag(FlagKind.LOADS, reason), trust=True)
    here = interpolate(calibration, table.frequency_hz).flagged(
        ChannelFlag(
            FlagKind.NO_DIGITIZER,
            "c is from the voltmeter, so the digitizer's own gain and skew stay in this result",
        ),
        not calibration.solved_by.uses_digitizer,
        trust=True,
    )
    if antenna is not None:
        here = with_antenna(here, antenna)
    spacing_hz, delay = even_spacing_hz(table.frequency_hz), calibration.output_delay
    states, doubt = table.states, None
    if all(state.channel_hz for state in states):
        if delay is None and (delay_s := calibration.delay_s) is not None:
            here = replace(here, output_delay=OutputDelay(delay_s, states[0].channel_hz or 0.0))
    elif delay is not None and not delay.is_negligible:
        if delay.has_spacing(spacing_hz):
            states = tuple(replace(state, channel_hz=spacing_hz) for state in states)
        else:
            doubt = replace(delay, channel_hz=spacing_hz or delay.channel_hz)
    off_state = None if off is None else table.state(off)
    return [flag_unphysical(correct_state(here, state, off_state, doubt)) for state in states]


def require_c(calibration: Calibration) -> None:
    """Refuse a calibration that has no c."""
    if not np.isfinite(calibration.c).any():
        raise InputError("This calibration has no c at any frequency, so it cannot correct data.")


def correct_state(
    calibration: Calibration, state: State, off: State | None, doubt: OutputDelay | None = None
) -> Polarization:
    """Correct one state with a calibration that is already on its frequencies.

    `doubt` is a loss of coherence that the state may or may not have, since its window is unknown.
    """
    calibration, factors = _coherence_factors(calibration, state)
    pooled = pool([state] if off is None else [state, off])
    undo, basis = inverse(calibration.c), calibration.basis
    mean = pooled.mean * factors
    subtracted = calibration.noise if off is None else mean[:, 1]
    excess = mean[:, 0] - subtracted
    j = np.where(pooled.n.min(axis=1)[:, None, None] > 0, transform(undo, excess), np.nan)

    random, scatter = _data_covariances(pooled, undo, basis, factors)
    if doubt is not None and not doubt.is_negligible and not state.is_tone:
        lost = stokes(transform(undo, excess * (restoring(max(doubt.kept, LEAST_KEPT)) - 1)), basis)
        scatter = scatter + lost[:, :, None] * lost[:, None]
        reason = f"{doubt} if it is from a Hann window; the window is unknown, so that is in the uncertainty"
        calibration = calibration.flagged(ChannelFlag(FlagKind.DELAY, reason), trust=True)
    shifts = np.array([item.shift for item in calibration.systematics if not item.ripples])
    shifts = shifts.reshape(-1, len(j), PARAMETER_COUNT).transpose(1, 2, 0)
    # An error whose course across the band is unknown must not cancel in a band average.
    uneven = calibration.scatter_covariance + calibration.ripple_covariance

    def errors(wave: Array) -> StokesErrors:
        jacobian = _calibration_jacobian(undo, wave, basis, subtracts_noise=off is None)

        def carried(covariance: Array) -> Array:
            return jacobian @ covariance @ jacobian.swapaxes(1, 2)

        shared = shared_noise(calibration, carried)
        noise = carried(calibration.random_covariance) if shared is None else shared.variance
        return StokesErrors(random + noise, scatter + carried(uneven), jacobian @ shifts, shared)

    # No c changes a fully polarized wave's γ; an error in c lengthens only what is unpolarized.
    unpolarized = trace(j) / 2 * np.sqrt(np.clip(1 - np.nan_to_num(degree_of_polarization(j)) ** 2, 0, 1))
    flagged = calibration.flagged(
        ChannelFlag(FlagKind.MISSING_DATA, "no usable repeat here"), (pooled.n == 0).any(axis=1)
    )
    for remark in pooled.remarks:
        flagged = flagged.flagged(remark.flag, remark.where, trust=remark.trust)
    share = leeway_share(np.where(pooled.n > 0, pooled.n, np.nan).min(axis=1))
    leeway = share[:, None] * stokes(transform(undo, subtracted), basis)
    holds_no_signal = holds_loads(calibration) or calibration.arrangement == "terminals"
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
        leeway=leeway + _ROUNDING * np.abs(stokes(j, basis)[:, :1]) * [1, 0, 0, 0]
        if pooled.n_is_known
        else None,
        is_difference=off is not None or not holds_no_signal,
    )


def _coherence_factors(calibration: Calibration, state: State) -> tuple[Calibration, Array]:
    """The factors (2, 2) that restore a state's J12, and the calibration with a flag that says so."""
    if calibration.output_delay is None or state.channel_hz is None or state.is_tone:
        return calibration, restoring(1)
    delay = replace(calibration.output_delay, channel_hz=state.channel_hz)
    if delay.is_negligible:
        return calibration, restoring(1)
    if delay.is_too_long:
        return calibration.flagged(delay.flag(None)), restoring(1)
    reason = f"{delay}; this loss is corrected, which is right for a signal that is wider than a channel"
    return calibration.flagged(ChannelFlag(FlagKind.DELAY, reason), trust=True), restoring(delay.kept)


def _data_covariances(pooled: Pooled, undo: Array, basis: Basis, factors: Array) -> tuple[Array, Array]:
    """The Stokes covariances (F, 4, 4) from the data's noise, and from its repeats' scatter beyond that."""
    signs = np.array([1.0, -1.0])[: len(pooled.names)]  # the off state is subtracted
    white = whitener(pooled.mean, pooled.power)
    changes = (
        stokes(transform(undo[:, None], unit_changes(white, pooled.n) * factors), basis) * signs[:, None]
    )
    jacobian = changes.transpose(1, 3, 2, 0).reshape(len(undo), 4, -1)
    if not pooled.n_is_known:
        jacobian = np.full_like(jacobian, np.nan)
    random = jacobian @ jacobian.swapaxes(1, 2)
    return random, scatter_covariance(propagate_rounds(pooled, white, jacobian), random)


def _calibration_jacobian(undo: Array, wave: Array, basis: Basis, *, subtracts_noise: bool) -> Array:
    """(F, 4, 12): how the Stokes parameters of a corrected wave (F, 2, 2) follow c and N. `undo` is c⁻¹."""
    c_step, noise_step = unit_steps()
    half = product(product(undo, c_step), wave)
    change = half + adjoint(half)
    if subtracts_noise:
        change = change + transform(undo, noise_step)
    return -stokes(change, basis).transpose(1, 2, 0)
