"""Testing a calibration on known states that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..correction.tables import correct_state
from ..equations.coherency import Basis, stokes
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence, State
from ..measurement.repeats import pool
from ..solution.calibration import Calibration
from ..solution.interpolation import interpolate
from ..solvers.solvability import known_states

_UNEXPLAINED_SIGMAS = 4
"""A normal error of the gain exceeds this, in either direction, for 6e-5 of states."""
_UNEXPLAINED_DB = 12
"""The same factor of four, for cross-polarization, which is the square of an error."""
_GAIN_SLACK_SIGMAS = 3
"""Noise takes 0.3 % of channels beyond this, far fewer than the fifth that would count."""
_FIFTHS = (0.2, 0.8)
_LEAST_RATIO = 1e-30
"""Keeps a level in decibels finite."""


@dataclass(frozen=True, eq=False)
class StateCheck:
    """One injected state, at the F channels where it could be checked."""

    state: str
    frequency_hz: Array
    expected: Array
    """(F, 3) the injected polarization, as a unit vector (Q, U, V) on the Poincaré sphere."""
    before: Array
    """As the receiver shows it."""
    after: Array
    """After correction."""
    noise_floor: Array
    """(F,) the cross-polarization that noise alone, in this check and in the calibration, would leave."""
    gain_error_db: float
    """Corrected over injected power: the band's median, or what a fifth of the channels exceed."""
    expected_db: float = np.nan
    """The cross-polarization that all the uncertainties together would leave, the fixture's included."""
    gain_std_db: float = np.nan

    def cross_polarization(self, direction: Array) -> Array:
        """(F,) the share of the polarized power that lies in the state orthogonal to the expected one."""
        return ((direction - self.expected) ** 2).sum(axis=-1) / 4

    @property
    def before_db(self) -> float:
        return _mean_db(self.cross_polarization(self.before))

    @property
    def after_db(self) -> float:
        """The mean over the band, noise included."""
        return _mean_db(self.cross_polarization(self.after))

    @property
    def is_explained(self) -> bool:
        """False if it misses by over four times what the uncertainties allow."""
        # The median, since a check has too few repeats to leave out a burst in one channel.
        typical_db = _mean_db(np.median(self.cross_polarization(self.after), keepdims=True))
        wrong_polarization = typical_db > self.expected_db + _UNEXPLAINED_DB
        wrong_gain = abs(self.gain_error_db) > _UNEXPLAINED_SIGMAS * self.gain_std_db
        return not (wrong_polarization or wrong_gain)

    @property
    def noise_floor_db(self) -> float:
        return _mean_db(self.noise_floor)


def _mean_db(power: Array) -> float:
    return float(10 * np.log10(max(power.mean(), _LEAST_RATIO)))


def verify(
    calibration: Calibration, table: CaptureTable, influences: Sequence[Influence] = ()
) -> tuple[StateCheck, ...]:
    """Correct each known state, less the source off, and compare it with its injection.

    Args:
        calibration: It is interpolated to the table's frequencies.
        table: States with known injections that the calibration was not solved from. If none of them is the
            source off, the calibration's N is subtracted.
        influences: The quantities that make those injections uncertain. They widen the miss that counts as
            explained.

    Returns:
        For each polarized state that has a trusted channel, its cross-polarization before and after
        correction, and its gain error in dB.

    Raises:
        InputError: If the calibration fixes no angle or does not cover the table, or no injection is known.
    """
    if not calibration.is_oriented:
        raise InputError(
            f"A calibration by the method {calibration.method} does not determine the polarization, so it "
            "cannot be verified."
        )
    here = interpolate(calibration, table.frequency_hz)
    states = known_states(table)
    source_on = [state for state in states if np.nan_to_num(_injected(state, here.basis)[:, 1:]).any()]
    offs = [state for state in states if state not in source_on]
    checks = (_check_state(here, state, _off_for(state, offs), influences) for state in source_on)
    return tuple(check for check in checks if check is not None)


def _off_for(state: State, offs: Sequence[State]) -> State | None:
    """The off state on the same connection, or else any."""
    return min(offs, key=lambda off: off.connection != state.connection, default=None)


def _injected(state: State, basis: Basis) -> Array:
    return stokes(np.asarray(state.injected), basis)


def _less_off(values: Array) -> Array:
    """(F, 2, 2) from a state's values and perhaps its off state's, (F, 1 or 2, 2, 2)."""
    return values[:, 0] - values[:, 1:].sum(axis=1)


def _check_state(
    calibration: Calibration, state: State, off: State | None, influences: Sequence[Influence]
) -> StateCheck | None:
    """One state against a calibration on its frequencies. None if no channel can be checked."""
    basis = calibration.basis
    result = correct_state(calibration, state, off)
    pooled = pool([state] if off is None else [state, off])
    shown = stokes(pooled.mean[:, 0] - (calibration.noise if off is None else pooled.mean[:, 1]), basis)
    known = _injected(state, basis) - (0 if off is None else _injected(off, basis))
    known = known + stokes(_less_off(pooled.offset), basis)
    good = result.trusted & np.isfinite(result.stokes + known).all(axis=1)
    if not good.any():
        return None
    known, corrected, random = known[good], result.stokes[good], result.errors.random[good]
    shifts = [stokes(_less_off(pooled.shift(influence))[good], basis) for influence in influences]
    covariance = result.covariance[good] + sum(s[:, :, None] * s[:, None] for s in shifts)
    return StateCheck(
        state=state.name,
        frequency_hz=calibration.frequency_hz[good],
        expected=_direction(known),
        before=_direction(shown[good]),
        after=_direction(corrected),
        noise_floor=_spread(random, known),
        gain_error_db=float(_gain_error_db(corrected[:, 0], random[:, 0, 0], known[:, 0])),
        expected_db=_mean_db(_spread(covariance, known)),
        gain_std_db=float(10 / np.log(10) * np.median(np.sqrt(covariance[:, 0, 0]) / np.abs(known[:, 0]))),
    )


def _gain_error_db(power: Array, variance: Array, known: Array) -> float:
    """The band's median, unless a fifth of the channels are further off than that, beyond their noise."""
    error, slack = power / known - 1, _GAIN_SLACK_SIGMAS * np.sqrt(np.nan_to_num(variance)) / np.abs(known)
    clear = np.sign(error) * np.maximum(np.abs(error) - slack, 0)
    candidates = 1 + np.array([np.median(error), *np.quantile(clear, _FIFTHS)])
    return max((10 * np.log10(np.maximum(candidates, _LEAST_RATIO))).tolist(), key=abs)


def _spread(covariance: Array, wave: Array) -> Array:
    """(F,) the mean cross-polarization that errors of this covariance give a wave's Stokes vector."""
    along, part = _direction(wave), covariance[:, 1:, 1:]
    across = np.trace(part, axis1=1, axis2=2) - np.einsum("fa,fab,fb->f", along, part, along)
    return across / (4 * (wave[:, 1:] ** 2).sum(axis=-1))


def _direction(s: Array) -> Array:
    return s[:, 1:] / np.maximum(np.linalg.norm(s[:, 1:], axis=-1, keepdims=True), np.finfo(float).tiny)
