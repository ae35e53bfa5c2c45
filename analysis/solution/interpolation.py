"""A calibration at frequencies between its own."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, between_phasors
from ..errors import InputError
from ..measurement.channel_flags import ChannelFlag, FlagKind
from .calibration import (
    PARAMETER_COUNT,
    PARAMETERS,
    Calibration,
    InputMatch,
    SingleChannels,
    from_parameters,
)
from .delay import fit_delay_s
from .internal_diode import diode_between

_SAME_FREQUENCY = 1e-9
"""Frequencies within this share of the highest are the same: a file's ten digits round by less."""
WIDE_GAP = 3.5
"""In units of the usual spacing. Two missing channels in a row are bridged without a flag; three are not."""
_CLEAR_SIGMAS = 4
"""An element's phase counts towards its delay beyond this. Noise alone gets there in 3e-4 of channels."""
_REAL_PARTS = [PARAMETERS.index(f"{name}_re") for name in ("c11", "c12", "c21", "c22", "n12")]
_IS_OF_C = np.array([1, 1, 1, 1, 0])


def covers(calibration: Calibration, frequency_hz: Array) -> Array:
    """Which frequencies lie within the calibration's."""
    low, high = calibration.frequency_hz[[0, -1]]
    slack = _SAME_FREQUENCY * max(abs(low), abs(high))
    return (frequency_hz >= low - slack) & (frequency_hz <= high + slack)


def interpolate(calibration: Calibration, frequency_hz: Array, *, keep_phase: bool = False) -> Calibration:
    """The calibration on other frequencies, which must lie within its own.

    Each element is interpolated linearly with its own delay taken out, and keeps its neighbours' flags and
    uncertainty. By default the common phase is dropped: the strongest element becomes real.

    Args:
        calibration: The calibration to take values from.
        frequency_hz: The frequencies wanted, (F,).
        keep_phase: Interpolate the phase that all four elements of c share too, in place of dropping it.

    Returns:
        A calibration at those frequencies. A channel is trusted only if both its neighbours are, and they are
        not far apart.

    Raises:
        InputError: If a frequency lies outside the calibration.
    """
    frequency_hz, own = np.asarray(frequency_hz, float), calibration.frequency_hz
    if not (inside := covers(calibration, frequency_hz)).all():
        raise InputError(
            f"The calibration covers {own[0]:.10g} to {own[-1]:.10g} Hz and is never extrapolated, but "
            f"{(~inside).sum()} frequencies lie outside, such as {frequency_hz[~inside][0]:.10g} Hz. "
            "Leave them out, or calibrate a wider band."
        )
    below, above = _neighbours(own, frequency_hz)
    gap_hz = own[above] - own[below]
    share = np.divide(frequency_hz - own[below], gap_hz, out=np.zeros_like(gap_hz), where=gap_hz > 0)

    phase, delay_s = _phases_and_delays(calibration)
    sides = [(i, weight, frequency_hz - own[i]) for i, weight in ((below, 1 - share), (above, share))]
    common = _common_phase(calibration, -phase[:, 0], sides)[:, None] * _IS_OF_C if keep_phase else 0.0
    ends = [
        (index, weight, _rotation(phase[index] + common + 2 * np.pi * offset_hz[:, None] * delay_s))
        for index, weight, offset_hz in sides
    ]

    def vector(values: Array) -> Array:
        blend = sum(w[:, None] * (turn @ np.nan_to_num(values[i])[..., None])[..., 0] for i, w, turn in ends)
        return np.where(np.isfinite(values[below] + values[above]), blend, np.nan)

    def matrix(values: Array) -> Array:
        return np.sum(
            [w[:, None, None] * (turn @ values[i] @ turn.swapaxes(1, 2)) for i, w, turn in ends], axis=0
        )

    c, noise = from_parameters(vector(calibration.parameters))
    flags, position, diode = calibration.flags, _own_positions(calibration), calibration.internal_diode
    if (single := calibration.single_channels) is not None:
        single_c = from_parameters(vector(calibration.unsmoothed.parameters))[0]
        single = SingleChannels(single_c, matrix(single.random_covariance))
    here = replace(
        calibration,
        frequency_hz=frequency_hz,
        c=c,
        noise=noise,
        random_covariance=matrix(calibration.random_covariance),
        scatter_covariance=matrix(calibration.scatter_covariance),
        systematics=tuple(replace(item, shift=vector(item.shift)) for item in calibration.systematics),
        flags=tuple(tuple(dict.fromkeys(flags[i] + flags[k])) for i, k in zip(below, above, strict=True)),
        trusted=calibration.trusted[below] & calibration.trusted[above],
        reduced_chi2=None,
        input_match=_input_match(calibration.input_match, below, above, share),
        internal_diode=diode and diode_between(diode, own, frequency_hz, below, above, share),
        channel_position=position[below] + share * (position[above] - position[below]),
        single_channels=single,
    )
    wide = gap_hz > WIDE_GAP * np.median(np.diff(own)) if len(own) > 1 else False
    return here.flagged(
        ChannelFlag(FlagKind.WIDE_GAP, "the calibration has no channel near this frequency"), wide
    )


def _own_positions(calibration: Calibration) -> Array:
    """Where a calibration's channels lie among those that were measured and still count, (F,)."""
    position = calibration.channel_position
    if position is None:
        return np.arange(len(calibration.frequency_hz), dtype=float)
    # A coarser grid has lost the channels between its own, and a finer one cannot bring them back.
    return position[0] + np.concatenate([[0], np.cumsum(np.clip(np.diff(position), 0, 1))])


def _common_phase(calibration: Calibration, phase: Array, sides: list[tuple[Array, Array, Array]]) -> Array:
    """A phase between the calibration's frequencies, from each side's indices, weights and offsets in Hz."""
    phasor = np.exp(1j * phase)
    delay_s = fit_delay_s(calibration.frequency_hz, np.where(calibration.solved, phasor, 0)) or 0.0
    turned = [w * phasor[i] * np.exp(2j * np.pi * offset_hz * delay_s) for i, w, offset_hz in sides]
    return np.angle(np.sum(turned, axis=0))


def _input_match(match: InputMatch | None, below: Array, above: Array, share: Array) -> InputMatch | None:
    if match is None:
        return None
    return replace(match, s=between_phasors(match.s[below], match.s[above], share[:, None, None]))


def _neighbours(own: Array, frequency_hz: Array) -> tuple[Array, Array]:
    """The indices in `own` below and above each frequency. They are equal where it is one of `own`."""
    slack = _SAME_FREQUENCY * np.abs(own).max()
    below = np.searchsorted(own, frequency_hz + slack, side="right") - 1
    above = np.where(frequency_hz - own[below] <= slack, below, np.minimum(below + 1, len(own) - 1))
    return below, above


def _phases_and_delays(calibration: Calibration) -> tuple[Array, Array]:
    """For c11, c12, c21, c22 and N12: the turn (F, 5) that removes the common phase, and the delays (5,)."""
    c, solved = np.nan_to_num(calibration.c).reshape(-1, 4), calibration.solved
    size = np.median(np.abs(c[solved]), axis=0) if solved.any() else np.zeros(4)
    phase = -np.angle(c[:, np.argmax(size)])[:, None] * _IS_OF_C
    values = np.column_stack([calibration.c.reshape(-1, 4), calibration.noise[:, 0, 1]]) * np.exp(1j * phase)
    variance = np.diagonal(calibration.random_covariance, axis1=1, axis2=2)[:, _REAL_PARTS]
    clear = np.isfinite(values) & ~(np.abs(values) ** 2 <= _CLEAR_SIGMAS**2 * variance)

    def delay_s(element: int, otherwise_s: float) -> float:
        if 2 * clear[:, element].sum() <= solved.sum():
            return otherwise_s
        return (
            fit_delay_s(calibration.frequency_hz, np.where(clear[:, element], values[:, element], 0)) or 0.0
        )

    # What is lost in the noise has no delay of its own to find, and takes that of its output.
    first, second = (delay_s(row + int(np.argmax(size[row : row + 2])), 0.0) for row in (0, 2))
    fallbacks = (first, first, second, second, first - second)
    return phase, np.array([delay_s(element, fallback) for element, fallback in enumerate(fallbacks)])


def _rotation(angle: Array) -> Array:
    """(F, 12, 12) that turns the five complex parameters by their angles (F, 5)."""
    turn = np.tile(np.eye(PARAMETER_COUNT), (len(angle), 1, 1))
    re = np.array(_REAL_PARTS)
    turn[:, re, re] = turn[:, re + 1, re + 1] = np.cos(angle)
    turn[:, re + 1, re], turn[:, re, re + 1] = np.sin(angle), -np.sin(angle)
    return turn
