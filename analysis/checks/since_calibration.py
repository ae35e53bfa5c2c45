"""What has changed in a receiver since its calibration, from fresh captures of known states."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ..arrays import Array, inverse, pack, transform
from ..equations.coherency import from_stokes
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.correlator import CHANNEL_CORRELATION
from ..measurement.output_delay import restored
from ..measurement.repeats import pool
from ..solution.calibration import PARAMETERS, Calibration
from ..solution.interpolation import interpolate
from ..solvers.solvability import known_states
from .change import FAIL_SIGMAS, Change, Quantity
from .residuals import (
    Captures,
    Uncertain,
    gain_weights,
    off_weights,
    residual,
    with_errors_of_its_own,
    with_shared_errors,
)

_ALLOWED_SIGMAS = 3
"""Of a systematic error. With the tolerance on top, under 0.3 % of benches go beyond it."""
_SAME_INJECTION = 0.02
"""The room's temperature moves an injection by far less than this share, and an attenuator step by more."""
_NEAR_POLE = 0.9
_MOST_OF_BAND = 0.8
_FEEDS_BOTH = 0.5
_DIAGONAL = [PARAMETERS.index("c11_re"), PARAMETERS.index("c22_re")]
_LEAST_GAIN = 1e-3
"""Keeps what is referred to a dead input finite."""
_TO_MATRIX = pack(from_stokes(np.eye(4), "linear")).T
"""From Stokes parameters to J11, J22 and the two parts of J12."""


@dataclass(frozen=True, eq=False)
class KnownStates:
    """One run's captures of known injections."""

    table: CaptureTable
    influences: Sequence[Influence] = ()
    load_k: float | None = None
    """The temperature of the loads."""

    def select(self, channels: Array) -> "KnownStates":
        """The same on some channels, given as a mask (F,) or as indices."""
        influences = [
            replace(item, shift={name: shift[channels] for name, shift in item.shift.items()})
            for item in self.influences
        ]
        return replace(self, table=self.table.select(channels), influences=influences)


@dataclass(frozen=True, eq=False)
class _Moved:
    """One state's Stokes parameters: what an unchanged receiver would give (F, 4), and the difference."""

    expected: Array
    difference: Uncertain
    has_reference: bool


def changes_since(
    calibration: Calibration,
    now: KnownStates,
    then: Sequence[KnownStates] = (),
    *,
    fitted: Collection[str] | None = None,
    same_files: bool = True,
) -> tuple[Change, ...]:
    """Find how each state's polarization and power have changed, and how N has.

    Args:
        calibration: It must fix the polarization, and cover the frequencies of `now`.
        now: The verification's captures.
        then: Those of the calibration's own run. A state that is also among them is compared with that, so
            that the fixture's errors cancel. Any other is compared with its injection, allowing for them.
        fitted: The names of the states of `now` that are on routes which the fit used. By default, all.
        same_files: False if the bench's files have changed since, so that no systematic error cancels.

    Returns:
        Three changes for each polarized state, and three for N if there is an off state and the calibration
        has an N. None if no channel is trusted in every state.
    """
    # A change is a band mean, which smoothing does not improve, so the single channels serve.
    calibration = calibration.unsmoothed
    here = interpolate(calibration, now.table.frequency_hz)
    usable = here.trusted & here.solved & _is_sound(_captures(here, now, is_now=True))
    if not usable.any():
        return ()
    now = now.select(usable)
    frequency_hz = now.table.frequency_hz
    here = interpolate(calibration, frequency_hz)
    captures = _captures(here, now, is_now=True)
    pooled, has_noise = captures.pooled, bool(np.isfinite(here.noise).all() and here.noise.any())
    ons = [s for s in range(len(pooled.names)) if captures.known(s)[:, 1:].any() and not pooled.is_off[s]]
    offs = np.flatnonzero(pooled.is_off).tolist() if has_noise else []
    if not ons:
        return ()
    used = [s for s in ons if fitted is None or pooled.names[s] in fitted] or ons
    weights = off_weights(here, captures, used)
    here = with_shared_errors(here, captures, used, weights) if same_files else with_errors_of_its_own(here)
    earlier = [
        _captures(here, run.select(np.isin(run.table.frequency_hz, frequency_hz)), is_now=False)
        for run in then
        if same_files and np.isin(frequency_hz, run.table.frequency_hz).all()
    ]
    moved = {state: _moved(here, captures, state, earlier) for state in ons + offs}

    own_hz = calibration.frequency_hz
    band = _Band(int(((own_hz >= frequency_hz[0]) & (own_hz <= frequency_hz[-1])).sum()))
    changes = [
        replace(band.change(quantity, pooled.names[state], values), is_needed=state in used)
        for state in ons
        for quantity, values in _of_a_state(moved[state]).items()
    ]
    if offs:
        compared = [off for off in offs if moved[off].has_reference]
        sources = [moved[s] for s in ons if s in used or moved[s].has_reference]
        if all(moved[off].has_reference for off in weights):
            weights = {off: np.eye(4) / len(compared) for off in compared}
        rise = reduce(add, (moved[off].difference.mapped(weight) for off, weight in weights.items()))
        changes += _of_the_noise(here, captures, _gains(sources), rise.mapped(_TO_MATRIX), band)
    return tuple(changes)


def _captures(calibration: Calibration, run: KnownStates, *, is_now: bool) -> Captures:
    pooled = pool(known_states(restored(run.table, calibration.output_delay)), known_only=True)
    knows_loads = calibration.load_k > 0 or calibration.arrangement == "terminals"
    excess = None
    if knows_loads and run.load_k and calibration.kelvin_per_unit:
        excess = (run.load_k - calibration.load_k) / calibration.kelvin_per_unit
    return Captures("now" if is_now else "then", pooled, run.influences, excess)


def _is_sound(captures: Captures) -> Array:
    """(F,) whether every state has data that can be trusted."""
    doubted = [remark.where for remark in captures.pooled.remarks if not remark.trust]
    return np.asarray((captures.pooled.n > 0).all(axis=1) & ~np.any(doubted, axis=0))


def _moved(calibration: Calibration, now: Captures, state: int, earlier: Sequence[Captures]) -> _Moved:
    left, known = residual(calibration, now, state), now.known(state)
    twins = [(run, twin) for run in earlier for twin in _twins(now, state, run)]
    if twins:
        run, twin = max(twins, key=lambda pair: pair[0].pooled.n[:, pair[1]].sum())
        before = residual(calibration, run, twin)
        # Otherwise a calibration that was wrong from the start would pass, since nothing has changed.
        if _is_explained(before, None if now.pooled.is_off[state] else known):
            return _Moved(known + before.value, left - before, has_reference=True)
    return _Moved(known, left, has_reference=False)


def _twins(now: Captures, state: int, then: Captures) -> list[int]:
    """The states of an earlier run that had the same connection and injection."""
    ours, theirs = now.pooled, then.pooled
    injected = ours.injected[:, state]
    distance = np.abs(theirs.injected - injected[:, None]).max(axis=(0, 2, 3))
    is_alike = (distance <= _SAME_INJECTION * np.abs(injected).max()) & _is_sound(then).all()
    return [int(s) for s in np.flatnonzero(is_alike) if theirs.connections[s] == ours.connections[state]]


def _is_explained(left: Uncertain, known: Array | None) -> bool:
    """Whether a residual is within its errors. Along a known wave it is of second order, and is left out."""
    if known is not None:
        power = np.broadcast_to(np.eye(1, 4), (len(known), 1, 4))
        left = left.mapped(np.concatenate([power, _across(known)], axis=1))
    return bool((np.median(left.value**2 - FAIL_SIGMAS**2 * left.variance(), axis=0) <= 0).all())


def _length(wave: Array) -> Array:
    return np.maximum(np.linalg.norm(wave[:, 1:], axis=1), np.finfo(float).tiny ** 0.25)


def _across(wave: Array) -> Array:
    """(F, 2, 4) unit steps across a Stokes vector (F, 4): in the inputs' balance, and in their phase."""
    along = wave[:, 1:] / _length(wave)[:, None]
    pole = np.eye(3)[int(np.median(np.abs(along[:, 0])) > _NEAR_POLE)]
    phase = np.cross(pole, along)
    phase /= np.maximum(np.linalg.norm(phase, axis=1, keepdims=True), np.finfo(float).tiny)
    return np.pad(np.stack([np.cross(along, phase), phase], axis=1), ((0, 0), (0, 0), (1, 0)))


def _of_a_state(moved: _Moved) -> Mapping[Quantity, Uncertain]:
    expected, difference = moved.expected, moved.difference
    seen, power, length = expected + difference.value, expected[:, 0], _length(expected)
    gain = difference.mapped(np.eye(1, 4) / power[:, None, None])
    typical_gain = max(1 + float(np.median(gain.value)), _LEAST_GAIN)

    # Half the chord on the Poincaré sphere is the amplitude in the orthogonal state, however large the turn.
    along, across = expected[:, 1:] / length[:, None], difference.mapped(_across(expected))
    chord = np.linalg.norm(seen[:, 1:] / _length(seen)[:, None] - along, axis=1, keepdims=True)
    bearing = np.arctan2(across.value[:, 1], across.value[:, 0])
    turn = across.mapped(np.eye(2) / (2 * typical_gain * length)[:, None, None])
    turn = replace(turn, value=chord / 2 * np.column_stack([np.cos(bearing), np.sin(bearing)]))

    degree, scale = length / power, 1 / (typical_gain * power)
    loss = difference.mapped((np.column_stack([-degree, along]) * scale[:, None])[:, None])
    # Noise across a Stokes vector lengthens it.
    lengthening = (across.variance("now") - across.variance("then")).sum(axis=1)
    polarized = np.sqrt(np.maximum(_length(seen) ** 2 - lengthening, 0))
    loss = replace(loss, value=((polarized - degree * seen[:, 0]) * scale)[:, None])
    return {"cross-polarization": turn, "gain": gain, "degree of polarization": loss}


def _gains(sources: Sequence[_Moved]) -> Uncertain:
    """(F, 2) the relative change of each input's power gain, with the states weighted as in the fit."""
    weights = gain_weights([s.expected for s in sources], [s.difference.covariance("now") for s in sources])
    parts = (
        _unturned(s).mapped(2 * weight[:, _DIAGONAL]) for s, weight in zip(sources, weights, strict=True)
    )
    return reduce(add, parts)


def _unturned(moved: _Moved) -> Uncertain:
    """A state's difference without any change of phase between the inputs, which may be far from small."""
    expected, value = moved.expected, moved.difference.value.copy()
    cross = np.linalg.norm(expected[:, 2:], axis=1, keepdims=True)
    if np.median(cross[:, 0] / expected[:, 0]) > _FEEDS_BOTH:
        seen = np.linalg.norm(expected[:, 2:] + value[:, 2:], axis=1, keepdims=True)
        value[:, 2:] = expected[:, 2:] * (seen / cross - 1)
    return replace(moved.difference, value=value)


def _of_the_noise(
    calibration: Calibration, now: Captures, gain: Uncertain, rise: Uncertain, band: "_Band"
) -> list[Change]:
    """N at the inputs, from its `rise` (F, 4), packed, less what the change of `gain` (F, 2) explains."""
    unit = calibration.kelvin_per_unit or 1.0
    noise = pack(transform(inverse(calibration.c), calibration.noise))[:, :2]
    system = noise + (now.load_excess or 0.0)
    own = np.maximum(unit * np.median(noise, axis=0) - calibration.load_k, 0)
    parts, gains = {}, np.maximum(1 + np.median(gain.value, axis=0), _LEAST_GAIN)
    for port in range(2):
        left = rise.mapped(np.eye(4)[[port]]) - gain.mapped(system[:, port, None, None] * np.eye(2)[port])
        parts[f"at input {port + 1}"] = left.mapped(np.eye(1) * unit / gains[port]), own[port]
    shared = rise.mapped(np.eye(4)[2:] * unit / np.sqrt(np.prod(gains)))
    parts["common to the inputs"] = shared, own.mean()
    is_in_kelvin = bool(calibration.kelvin_per_unit)
    return [
        replace(band.change("noise", subject, values), receiver_noise=float(size), is_in_kelvin=is_in_kelvin)
        for subject, (values, size) in parts.items()
    ]


@dataclass(frozen=True)
class _Band:
    """Turns values at each channel into one `Change`."""

    calibration_channels: int
    """Within the band. The calibration's noise averages down over no more than these."""

    def change(self, quantity: Quantity, subject: str, values: Uncertain) -> Change:
        count = len(values.value)
        own = _of_the_mean(values.variance("now"), count) + np.median(values.variance("jitter now"), axis=0)
        theirs = (
            _of_the_mean(values.variance("then"), count)
            + _of_the_mean(values.variance("calibration"), min(count, self.calibration_channels))
            + np.median(values.variance("jitter then"), axis=0)
        )
        noise = values.variance("now", "then", "calibration", "jitter now", "jitter then")
        allowed = _ALLOWED_SIGMAS * np.sqrt(values.variance("systematic"))

        # Interference in a few channels must not move the mean.
        middle, reach = np.median(values.value, axis=0), FAIL_SIGMAS * np.sqrt(noise)
        mean = np.clip(values.value, middle - reach, middle + reach).mean(axis=0)
        size = float(np.linalg.norm(np.maximum(np.abs(mean) - allowed.mean(axis=0), 0)))
        value = float(mean[0] if len(mean) == 1 else np.linalg.norm(mean))

        beyond = np.linalg.norm(np.maximum(np.abs(values.value) - allowed, 0), axis=1)
        if quantity == "cross-polarization":
            # Its mean power, so that a change of delay shows, though it turns the two halves opposite ways.
            least_rms = max(np.sqrt(np.mean(beyond**2)) - FAIL_SIGMAS * np.sqrt((own + theirs).max()), 0)
            proven = float(np.sqrt(max(least_rms**2 - noise.sum(axis=1).mean(), 0)))
            value = max(value, proven)
        else:
            clear = np.maximum(beyond - reach.max(axis=1), 0)
            proven = float(np.quantile(clear, _MOST_OF_BAND, method="lower"))
            if proven > abs(value):
                is_lower = len(mean) == 1 and np.median(values.value[clear >= proven]) < 0
                value = -proven if is_lower else proven
        own_std, their_std = (float(np.sqrt(variance.max())) for variance in (own, theirs))
        return Change(
            quantity, subject, value, size, proven, own_std, their_std, float(allowed.mean(axis=0).max())
        )


def _of_the_mean(variance: Array, channels: int) -> Array:
    """(D,) the variance of the band's mean, from each channel's (F, D)."""
    return variance.mean(axis=0) * min(1, CHANNEL_CORRELATION / max(channels, 1))
