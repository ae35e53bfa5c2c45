"""Testing a calibration on known states that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..correction.tables import correct_state
from ..equations.coherency import stokes
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.repeats import pool
from ..solution.calibration import Calibration
from ..solution.interpolation import interpolate
from ..solvers.solvability import known_states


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
        return not (typical_db > self.expected_db + 12 or abs(self.gain_error_db) > 4 * self.gain_std_db)

    @property
    def noise_floor_db(self) -> float:
        return _mean_db(self.noise_floor)


def _mean_db(power: Array) -> float:
    return float(10 * np.log10(max(power.mean(), 1e-30)))


def verify(
    calibration: Calibration, table: CaptureTable, influences: Sequence[Influence] = ()
) -> tuple[StateCheck, ...]:
    """Correct each known state, less the table's source-off state, and compare it with its injection."""
    if not calibration.is_oriented:
        raise InputError(f"A calibration by the method {calibration.method} fixes no polarization to verify.")
    here = interpolate(calibration, table.frequency_hz)
    states = known_states(table)
    injected = {state.name: stokes(np.asarray(state.injected), here.basis) for state in states}
    lit = [state for state in states if np.nan_to_num(injected[state.name][:, 1:]).any()]
    off = next((state for state in states if state not in lit), None)
    checks = []
    for state in lit:
        result = correct_state(here, state, off)
        pooled = pool([state] if off is None else [state, off])
        shown = stokes(pooled.mean[:, 0] - (here.noise if off is None else pooled.mean[:, 1]), here.basis)
        known = injected[state.name] - (0 if off is None else injected[off.name])
        good = result.trusted & np.isfinite(result.stokes + known).all(axis=1)
        if not good.any():
            continue
        expected, before, after = (_direction(values[good]) for values in (known, shown, result.stokes))
        shifts = [stokes(pooled.shift(influence)[good, 0], here.basis) for influence in influences]
        covariance = result.covariance[good] + sum(s[:, :, None] * s[:, None] for s in shifts)
        floor, allowed = (_spread(part, known[good]) for part in (result.errors.random[good], covariance))
        gain_db = _gain_error_db(result.stokes[good, 0], result.errors.random[good, 0, 0], known[good, 0])
        gain_std_db = 10 / np.log(10) * np.median(np.sqrt(covariance[:, 0, 0]) / np.abs(known[good, 0]))
        figures = (floor, float(gain_db), _mean_db(allowed), float(gain_std_db))
        checks.append(StateCheck(state.name, table.frequency_hz[good], expected, before, after, *figures))
    return tuple(checks)


def _gain_error_db(power: Array, variance: Array, known: Array) -> float:
    """The band's median, unless a fifth of the channels are further off than that, beyond their noise."""
    error, slack = power / known - 1, 3 * np.sqrt(np.nan_to_num(variance)) / np.abs(known)
    clear = np.sign(error) * np.maximum(np.abs(error) - slack, 0)
    candidates = 1 + np.array([np.median(error), *np.quantile(clear, [0.2, 0.8])])
    return max((10 * np.log10(np.maximum(candidates, 1e-30))).tolist(), key=abs)


def _spread(covariance: Array, wave: Array) -> Array:
    """(F,) the mean cross-polarization that errors of this covariance give a wave's Stokes vector."""
    along, part = _direction(wave), covariance[:, 1:, 1:]
    across = np.trace(part, axis1=1, axis2=2) - np.einsum("fa,fab,fb->f", along, part, along)
    return across / (4 * (wave[:, 1:] ** 2).sum(axis=-1))


def _direction(s: Array) -> Array:
    return s[:, 1:] / np.maximum(np.linalg.norm(s[:, 1:], axis=-1, keepdims=True), np.finfo(float).tiny)
