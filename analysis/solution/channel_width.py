"""What a channel's width leaves in a calibration: lines of its budget, flags and notes.

c and N stay the means over each channel, which are right for data in the same channels. The budget has how
far they may be from the values at the stated frequency.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, adjoint
from ..measurement.capture_table import CaptureTable, Influence
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.output_delay import OutputDelay, cross_terms, strongest_delay
from ..measurement.passband import Passband
from ..measurement.ripple import Echo
from ..measurement.window import RESPONSE_VARIANCE, share_kept
from .calibration import C_PARTS, N_PARTS, Calibration, Systematic, to_parameters

CHANNEL_WIDTH = "channel width"
"""The line of the budget."""

_MOST_EDGE_ERROR = 0.1
"""In power, 0.4 dB. A larger error is too far from linear in the neighbours to be estimated from them."""
_LEAST_EDGE_ERROR = 2e-4
"""In power, 0.001 dB."""
_MOST_ECHO = 0.1
"""In voltage. A larger error leaves cross-polarization above −26 dB, which is no calibration."""
_DELAY_UNEVENNESS = 0.01
"""The share by which the delay within a channel is taken to differ from the band's."""
_SUSPECT_LOSS = 0.01
"""A smaller loss, once restored, is not worth naming as the cause of a poor fit."""

_EDGE = ChannelFlag(
    FlagKind.FILTER_EDGE,
    "the gain changes too fast here for a channel to give c and N at its centre; "
    "use a larger fft_size, or end the band inside the filter",
)


def delay_influences(table: CaptureTable, delay: OutputDelay | None) -> list[Influence]:
    """The uncertainty of restoring J12, which is that of the coherence between the injections."""
    if delay is None or delay.is_negligible or delay.is_too_long:
        return []
    error = float(share_kept(delay.turns * (1 + _DELAY_UNEVENNESS))) / delay.kept - 1
    shift = {name: error * cross for name, cross in cross_terms(table.states).items()}
    return [Influence(CHANNEL_WIDTH, "restored coherence", shift, ripples=True)]


def with_delay(calibration: Calibration, delay: OutputDelay | None, fft_size: int | None) -> Calibration:
    """Record the delay in a calibration that was solved from the `restored` table, and say what was done."""
    calibration = replace(calibration, output_delay=delay)
    if delay is None or delay.is_negligible:
        return calibration
    if delay.is_too_long:
        # The solver's own flags would blame something else.
        flags = tuple(tuple(f for f in own if f.kind is FlagKind.CLIPPING) for own in calibration.flags)
        everywhere = np.ones_like(calibration.trusted)
        return replace(calibration, flags=flags, levels=()).without(delay.flag(fft_size), everywhere)
    calibration = _with_lines(calibration, _leakage_errors(calibration, delay)).noted(
        f"In this run {delay}. J12 was divided by {delay.kept:.4f} to correct this, so c and N do not "
        "depend on the channel width."
    )
    failed = calibration.has_flag(FlagKind.POOR_FIT) | calibration.has_flag(FlagKind.WEAK_INJECTION)
    if 1 - delay.kept < _SUSPECT_LOSS or failed.mean() < 0.5:
        return calibration
    reason = f"{delay}, and the correction for that may be the cause; {delay.remedy(fft_size)}"
    return calibration.flagged(ChannelFlag(FlagKind.DELAY, reason), failed)


def _leakage_errors(calibration: Calibration, delay: OutputDelay) -> dict[str, Array]:
    """An input's leakage has the outputs' delay only if that arises after the coupling. If not, it is off."""
    c, lines = np.nan_to_num(calibration.c), {}
    variance = np.diagonal(calibration.random_covariance, axis1=1, axis2=2)[:, C_PARTS]
    variance = np.nan_to_num(variance).reshape(-1, 2, 2, 2).sum(axis=-1)
    for column in (0, 1):
        weaker = int(np.argmin(np.abs(c[:, :, column]).sum(axis=0)))
        noise = variance[:, weaker, column] * np.abs(c[:, 1 - weaker, column]) ** 2
        own = strongest_delay(c[:, 0, column] * np.conj(c[:, 1, column]), noise, delay.channel_hz)
        if own is None:
            continue
        change = np.zeros_like(c)
        error = 1 - delay.kept / float(share_kept(own[0] * delay.channel_hz))
        change[:, weaker, column] = error * c[:, weaker, column]
        lines[f"delay of input {column + 1}'s leakage"] = to_parameters(change, 0 * c)
    return lines


def with_edges(calibration: Calibration, passband: Passband) -> Calibration:
    """Put the error from a steep or bent passband in the budget, and distrust channels where it is large.

    `passband` has the calibration's channels, and may have more on each side.
    """
    own = np.searchsorted(passband.frequency_hz, calibration.frequency_hz)
    error, slope = passband.error(), passband.slope()[own].mean(axis=1)
    edge = error.max(axis=1) > _MOST_EDGE_ERROR
    beyond = _joined(edge, passband.is_stopped)[own] & ~calibration.trusted
    error = np.hypot(error, passband.unseen())
    error = np.where(error > _LEAST_EDGE_ERROR, np.minimum(error, 1), 0)[own]
    # A slope moves the channel's centre of weight, where a delay has turned the phase.
    turns = calibration.output_delay.turns if calibration.output_delay else 0.0
    moved = 2 * np.pi * abs(turns) * slope * RESPONSE_VARIANCE
    radians = np.hypot(error.max(axis=1) / 2, np.where(moved > _LEAST_EDGE_ERROR, moved, 0))
    lines = {f"slope of output {i + 1}": _gain_shift(calibration, i, error[:, i] / 2) for i in (0, 1)}
    lines["slope, in phase"] = _phase_shift(calibration, radians)
    return _with_lines(calibration, lines).flagged(_EDGE, edge[own] | beyond)


def _joined(seeds: Array, others: Array) -> Array:
    """(F,) the channels of either mask that an unbroken run of them joins to one of `seeds`."""
    either = seeds | others
    run = np.cumsum(~either)
    return either & np.isin(run, run[seeds])


def with_echoes(calibration: Calibration, echoes: Sequence[Echo], fft_size: int | None) -> Calibration:
    """Put the ripple that the channels hide in the budget, and flag it. `echoes` has the worst first."""
    if not echoes:
        return calibration
    # An echo of any phase moves the gain and the phase by 1/√2 of its size each.
    std = np.sqrt([sum(echo.error**2 for echo in echoes if echo.output == i) / 2 for i in (0, 1)])
    shifts = {f"ripple of output {i + 1}": _gain_shift(calibration, i, std[i]) for i in (0, 1)}
    shifts["ripple in phase"] = _phase_shift(calibration, np.hypot(*std))
    lines = {}
    # N ripples with c only if the echo arises after the receiver's noise does.
    for name, shift in shifts.items():
        for label, parts in (("c", C_PARTS), ("N", N_PARTS)):
            lines[f"{name}, in {label}"] = part = np.zeros_like(shift)
            part[:, parts] = shift[:, parts]
    worst = echoes[0]
    flag = ChannelFlag(FlagKind.RIPPLE, f"{worst}, and is in the uncertainty; {worst.remedy(fft_size)}")
    return _with_lines(calibration, lines).flagged(flag, calibration.solved, trust=worst.error < _MOST_ECHO)


def _gain_shift(calibration: Calibration, output: int, size: Array | complex) -> Array:
    """(F, 12) the change of c and N when an output's voltage is multiplied by 1 + `size`."""
    step = np.zeros((len(calibration.c), 2, 2), complex)
    step[:, output, output] = size
    half = step @ np.nan_to_num(calibration.noise)
    return to_parameters(step @ np.nan_to_num(calibration.c), half + adjoint(half))


def _phase_shift(calibration: Calibration, radians: Array) -> Array:
    """(F, 12) for a turn of the phase between the outputs, which leaves the real element of c real."""
    first, second = (_gain_shift(calibration, i, sign * 1j * radians) for i, sign in ((0, -1), (1, 1)))
    return np.where(calibration.c[:, 0, :1].imag == 0, second, first)


def _with_lines(calibration: Calibration, shifts: dict[str, Array]) -> Calibration:
    lines = (Systematic(CHANNEL_WIDTH, name, s, ripples=True) for name, s in shifts.items() if s.any())
    return replace(calibration, systematics=(*calibration.systematics, *lines))
