"""From a calibration of single channels to a smooth one."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..measurement.correlator import CHANNEL_CORRELATION
from ..solution.calibration import (
    C_PARTS,
    PARAMETER_COUNT,
    PARAMETERS,
    SMOOTHING,
    Calibration,
    SingleChannels,
    Systematic,
    from_parameters,
)
from ..solvers.fit import FIT_SETTINGS
from .common_gain import is_worth_parting, scaled
from .features import Features
from .phases import delay_angles, real_element, referred_to, turned
from .selection import FEWEST_CHANNELS, smooth_series

_FIXED_SHARE = 1e-12
"""A part with no more than this share of its element's variance is fixed by the method or by convention."""
_UNSTEADY_RATIO = 4
"""A channel whose repeats scatter this many times more than is usual would spoil its neighbours."""
_BIAS_PER_VARIANCE = 0.25
"""A part's bias over its output's variance, both relative. Simulated fits, hybrids too, gave 0 to 0.35."""
_NEGLIGIBLE = 0.2
"""A bias under this share of the whole band's noise adds under 2 % to any uncertainty, and gets no line."""
_HIDDEN_NARROW_SIGMAS, _HIDDEN_STEP_SIGMAS = 5, 2
"""The weakest features that are usually found, over a single channel's noise."""


def smooth_calibration(calibration: Calibration) -> Calibration:
    """Fit a smooth model of c across frequency, which lowers its noise.

    Each element, with its delay taken out, is fitted by a spline and by any ripple, step or resonance that
    the data show. Channels that are not trusted, or that the curve does not explain, keep their own values.
    N, the flags and the systematic errors stay as they are.

    Args:
        calibration: As a solver gave it.

    Returns:
        A calibration on the same channels, with the solver's c in `single_channels` and a note of what was
        found. If there are too few channels, or no curve helps, only a note is added.

    Raises:
        InputError: If the calibration has no c or no uncertainty, or is already smoothed or interpolated.
    """
    _require_smoothable(calibration)
    used = _usable(calibration)
    if used.sum() < FEWEST_CHANNELS:
        return calibration.noted(
            f"c is not smoothed: that needs {FEWEST_CHANNELS} trusted channels with noise of their own, and "
            f"there are {used.sum()}."
        )
    frequency_hz = calibration.frequency_hz[used]
    position = (frequency_hz - frequency_hz[0]) / np.ptp(frequency_hz)
    x, random = np.nan_to_num(calibration.parameters[used]), calibration.random_covariance[used]
    own_reference = real_element(calibration.c[used]) if calibration.is_oriented else None

    free_levels = bool(calibration.source.get(FIT_SETTINGS, {}).get("free_levels"))
    flat, angle, gain, to_flat = _flattened(
        position, x, np.nan_to_num(random), own_reference is not None, free_levels
    )
    covariance = _carried(to_flat, np.nan_to_num(random))
    variance = _variances(covariance)
    scatter = _variances(_carried(to_flat, np.nan_to_num(calibration.scatter_covariance[used])))
    in_element = np.repeat(variance.reshape(-1, 4, 2).sum(axis=-1), 2, axis=1)
    free = np.flatnonzero((variance > _FIXED_SHARE * in_element).all(axis=0))
    kept, fits = np.ones_like(flat), []
    # Free levels may leave the common gain rough, which must not keep the ratios from being smoothed.
    for parts in (parts for parts in (free[free != gain], free[free == gain]) if parts.size):
        leeway = 1 + np.median(scatter[:, parts] / variance[:, parts], axis=0)
        fits.append(smooth_series(position, flat[:, parts].T, variance[:, parts].T, parts // 2, leeway))
        flat[:, parts], kept[:, parts] = fits[-1].values.T, fits[-1].kept.T
    if not (is_changed := (kept < 1).any(axis=1)).any():
        return calibration.noted("c is not smoothed: it has too much detail for these channels.")

    # The stiffer of two curves holds all the noise that they share.
    covariance *= np.minimum(kept[:, :, None], kept[:, None])
    x, to_own = _restored(flat, angle, gain, own_reference)
    changed = np.flatnonzero(used)[is_changed]
    c, smooth_random = calibration.c.copy(), calibration.random_covariance.copy()
    c[changed] = from_parameters(x[is_changed])[0]
    smooth_random[changed] = np.where(np.isfinite(random), _carried(to_own, covariance), np.nan)[is_changed]
    excess = max(fits[0].sharing / CHANNEL_CORRELATION, 1)
    smoothed = replace(
        calibration,
        c=c,
        random_covariance=smooth_random,
        systematics=(*calibration.systematics, *_solver_bias(calibration, c, changed)),
        single_channels=SingleChannels(calibration.c, excess * calibration.random_covariance),
    )
    return smoothed.noted(_description(smoothed, calibration, fits[0].features, frequency_hz, changed))


def _require_smoothable(calibration: Calibration) -> None:
    if calibration.extent == "noise-only":
        raise InputError(f"The method {calibration.method} gives no c to smooth. Do not smooth it.", "smooth")
    if calibration.single_channels is not None or calibration.channel_position is not None:
        raise InputError(
            "This calibration is already smoothed or interpolated, so its channels are not separate "
            "measurements. Smooth the calibration that the solver gave."
        )
    if calibration.solved.any() and not np.isfinite(_variances(calibration.random_covariance)).any():
        raise InputError(
            "Smoothing needs each channel's uncertainty, to separate detail from noise. Give the table a "
            "column n or repeats, or do not smooth it.",
            "smooth",
        )


def _usable(calibration: Calibration) -> Array:
    """(F,) the channels that go into the fit."""
    random = _variances(calibration.random_covariance).sum(axis=1)
    usable = calibration.trusted & calibration.solved & (random > 0)
    if usable.any():
        total = (
            1 + np.nan_to_num(_variances(calibration.scatter_covariance)[usable]).sum(axis=1) / random[usable]
        )
        usable[usable] = total <= _UNSTEADY_RATIO * np.median(total)
    return usable


def _variances(covariance: Array) -> Array:
    """(F, 8) of the parts of c."""
    return np.diagonal(covariance, axis1=1, axis2=2)[:, C_PARTS]


def _carried(jacobian: Array, covariance: Array) -> Array:
    return jacobian @ covariance @ jacobian.swapaxes(1, 2)


def _flattened(
    position: Array, x: Array, covariance: Array, is_relative: bool, has_free_levels: bool
) -> tuple[Array, Array, int | None, Array]:
    """The parameters (F, 12) as they are smoothed.

    Also returns the angles (F, 4) of the delays that were taken out, the part by which the others were
    divided if there is one, and the Jacobian.
    """
    jacobian, gain = np.eye(x.shape[1]), None
    if is_relative:
        # A weak reference would put its phase noise, and any change of reference, into every other element.
        strongest = 2 * int(np.argmax(np.median(np.abs(from_parameters(x)[0][:, :, 0]), axis=0)))
        x, jacobian = referred_to(x, np.full(len(x), strongest))
        if is_worth_parting(x, _carried(jacobian, covariance), 2 * strongest, has_free_levels):
            gain = 2 * strongest
            x, divided = scaled(x, gain, -1)
            jacobian = divided @ jacobian
    variance = _variances(_carried(jacobian, covariance) if is_relative else covariance)
    angle = delay_angles(
        position, from_parameters(x)[0].reshape(-1, 4), variance.reshape(-1, 4, 2).sum(axis=-1)
    )
    flat, turn = turned(x, -angle)
    return flat, angle, gain, turn @ jacobian


def _restored(flat: Array, angle: Array, gain: int | None, reference: Array | None) -> tuple[Array, Array]:
    """The parameters with their delays and the solver's own phase reference, and the Jacobian."""
    x, turn = turned(flat, angle)
    if gain is not None:
        x, multiplied = scaled(x, gain, 1)
        turn = multiplied @ turn
    if reference is None:
        return x, turn
    x, jacobian = referred_to(x, reference)
    return x, jacobian @ turn


def _solver_bias(single: Calibration, smooth_c: Array, changed: Array) -> list[Systematic]:
    """c is not linear in J', so noise biases each channel in proportion to its variance.

    That is lost in one channel's noise. But it is alike in all, so a curve through thousands keeps it.
    """
    variance = _variances(single.random_covariance[changed])
    of_output = np.repeat(variance.reshape(-1, 2, 4).sum(axis=-1), 4, axis=1)
    bias = _BIAS_PER_VARIANCE * of_output / np.repeat(np.linalg.norm(smooth_c[changed], axis=-1), 4, axis=1)
    lines = []
    for part in np.flatnonzero((variance > _FIXED_SHARE * of_output).any(axis=0)):
        if (bias[:, part] > _NEGLIGIBLE * np.sqrt(variance[:, part] / len(changed))).any():
            shift = np.zeros((len(smooth_c), PARAMETER_COUNT))
            shift[changed, part] = bias[:, part]
            lines.append(Systematic(SMOOTHING, f"bias of {PARAMETERS[part]} by noise", shift, ripples=True))
    return lines


def _description(
    smoothed: Calibration, single: Calibration, features: Features, frequency_hz: Array, changed: Array
) -> str:
    now, before = (_variances(each.random_covariance[changed]).sum(axis=1) for each in (smoothed, single))
    text = (
        f"c is a smooth model across frequency, with {np.sqrt(np.median(now / before)):.2g} of the single "
        "channels' noise. Neighbouring channels share that error."
    )
    if found := _features_found(features, frequency_hz):
        text += f" The model has terms for {', '.join(found)}."
    if left_out := int(smoothed.solved.sum()) - len(changed):
        text += f" In {left_out} of {smoothed.solved.size} channels, c keeps the single channel's value."
    return f"{text} {_what_can_hide(single, changed)}"


def _what_can_hide(single: Calibration, changed: Array) -> str:
    std = np.sqrt(_variances(single.random_covariance[changed]).reshape(-1, 2, 4).max(axis=-1))
    percent = 100 * np.median(std / np.linalg.norm(single.c[changed], axis=-1), axis=0).max()
    narrow, step = (float(f"{k * percent:.2g}") for k in (_HIDDEN_NARROW_SIGMAS, _HIDDEN_STEP_SIGMAS))
    return (
        f"The curve can hide a narrow resonance under about {narrow:g} % of an output's voltage gain, or a "
        f"step under about {step:g} %. The uncertainty does not include them."
    )


def _features_found(features: Features, frequency_hz: Array) -> list[str]:
    found = []
    if features.echoes:
        delays = ", ".join(f"{1e9 * cycles / np.ptp(frequency_hz):.4g}" for cycles in sorted(features.echoes))
        found.append(f"ripple (a delay of {delays} ns)")
    middles = [int(np.median(run)) for run in features.resonant_runs]
    for name, channels in (("a step", features.steps), ("narrow detail", middles)):
        if channels:
            found.append(
                f"{name} (near {', '.join(f'{frequency_hz[i] / 1e6:.7g}' for i in sorted(channels))} MHz)"
            )
    return found
