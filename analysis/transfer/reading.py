"""One reading of the internal diode, from an on state and an off state."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, pack
from ..errors import InputError
from ..measurement.capture_table import CaptureTable
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.excess_scatter import scatter_covariance
from ..measurement.output_delay import OutputDelay, even_spacing_hz, find_delay, restored
from ..measurement.repeats import Remark, pool
from ..solution.calibration import Calibration
from ..solution.internal_diode import COHERENCE, LOG_AMPLITUDES, PHASE, InternalDiode, polar
from ..solvers.propagation import sensitivity

_MOST_STD = 0.1
"""Of an amplitude's logarithm, and of the phase in radians. Up to this, first-order propagation holds."""
_LEAST_COHERENCE = 0.02
"""Leakage between the outputs gives two independent diodes about this much, with a phase of its own."""
_AMPLE_COHERENCE = 0.5
"""Above this, a noisy phase is for want of power."""

_MISSING = ChannelFlag(FlagKind.MISSING_DATA, "the diode's on state or off state has no usable repeat here")
_WEAK = ChannelFlag(
    FlagKind.WEAK_INJECTION,
    "the internal diode is lost in the noise; check that it switches, or integrate longer",
)
_INCOHERENT = ChannelFlag(
    FlagKind.WEAK_INJECTION,
    "the internal diode's noise is not coherent between the outputs, so it gives no phase; one diode must "
    "feed both inputs",
)


@dataclass(frozen=True, eq=False)
class DiodeReading:
    """The diode's response and the off state, with the covariances of `polar` (4) and then of N (4)."""

    response: Array
    """(F, 2, 2), NaN where it cannot be used."""
    noise: Array
    """(F, 2, 2)"""
    random_covariance: Array
    """(F, 8, 8)"""
    scatter_covariance: Array
    """(F, 8, 8)"""
    delay: OutputDelay | None
    """The delay whose loss of coherence has been restored."""
    remarks: tuple[Remark, ...]


def read_diode(table: CaptureTable, state: str, off: str, earlier: OutputDelay | None) -> DiodeReading:
    """On less off. `earlier` is the delay between the outputs as the calibration showed it."""
    if state == off:
        raise InputError(
            f"The diode's on state and off state are both {state!r}. Name two different ones.", "off"
        )
    pair, delay = _coherent_pair(table, state, off, earlier)
    pooled = pool(pair.states)
    response = pooled.mean[:, 0] - pooled.mean[:, 1]

    def formula(mean: Array, _: Array) -> Array:
        numbers = polar(mean[:, 0] - mean[:, 1])
        # Against the nominal phase, so that no step crosses ±180°.
        numbers[:, PHASE] = np.angle((mean[:, 0, 0, 1] - mean[:, 1, 0, 1]) * response[:, 0, 1].conj())
        return np.column_stack([numbers, pack(mean[:, 1])])

    with np.errstate(invalid="ignore"):
        jacobian, round_deviations = sensitivity(formula, pooled)
    random, numbers = jacobian @ jacobian.swapaxes(1, 2), polar(response)
    std = np.sqrt(np.diagonal(random, axis1=1, axis2=2))
    is_noisy = ~(std <= _MOST_STD) & pooled.n_is_known
    missing = (pooled.n == 0).any(axis=1)
    weak = (is_noisy | ~np.isfinite(numbers[:, :1] + numbers[:, 1:2]))[:, LOG_AMPLITUDES].any(
        axis=1
    ) & ~missing
    weak |= is_noisy[:, PHASE] & (numbers[:, COHERENCE] > _AMPLE_COHERENCE) & ~missing
    incoherent = (is_noisy[:, PHASE] | (numbers[:, COHERENCE] < _LEAST_COHERENCE)) & ~weak & ~missing
    remarks = [*pooled.remarks]
    remarks += [
        Remark(*pair, trust=False) for pair in ((_MISSING, missing), (_WEAK, weak), (_INCOHERENT, incoherent))
    ]
    if delay is not None and delay.is_too_long:
        remarks.append(Remark(delay.flag(None), np.ones_like(missing), trust=False))
    unusable = np.any([remark.where for remark in remarks if not remark.trust], axis=0)[:, None, None]
    random = np.where(unusable, np.nan, random)
    return DiodeReading(
        np.where(unusable, complex(np.nan, np.nan), response),
        pooled.mean[:, 1],
        random,
        np.nan_to_num(scatter_covariance(round_deviations, random)),
        delay,
        tuple(remarks),
    )


def _coherent_pair(
    table: CaptureTable, state: str, off: str, earlier: OutputDelay | None
) -> tuple[CaptureTable, OutputDelay | None]:
    """The two states, with what a delay between the outputs cost J12 restored where the window is known."""
    states = [replace(table.state(name), injected=None, offset=None) for name in (state, off)]
    spacing_hz = even_spacing_hz(table.frequency_hz)
    if earlier and earlier.has_spacing(spacing_hz):
        states = [replace(item, channel_hz=item.channel_hz or spacing_hz) for item in states]
    pair = replace(table, states=tuple(states))
    delay = find_delay(pair, earlier.delay_s if earlier else None)
    return restored(pair, delay), delay


def with_internal_diode(calibration: Calibration, table: CaptureTable, state: str, off: str) -> Calibration:
    """Keep the internal diode's response in a calibration, so that `transfer_calibration` can update it.

    Args:
        calibration: One that includes the digitizer.
        table: Captures on the calibration's channels, taken while the gains were those of the calibration.
        state: The name of the state with the diode on.
        off: The name of the same state with the diode off.

    Returns:
        The calibration with its `internal_diode`, and a note on the channels where that is of no use.

    Raises:
        InputError: If the calibration cannot be transferred, or the table is on other channels.
    """
    if not calibration.solved_by.uses_digitizer or calibration.extent == "noise-only":
        raise InputError(
            f"The method {calibration.method} gives no c that includes the digitizer, so the diode cannot "
            "transfer it. Use the method fit.",
            "method",
        )
    if not np.array_equal(table.frequency_hz, calibration.frequency_hz):
        raise InputError(
            "The diode's states must be on the calibration's own channels. Take them in one run."
        )
    reading = read_diode(table, state, off, calibration.output_delay)
    diode = InternalDiode(
        reading.response, reading.random_covariance[:, :4, :4], reading.scatter_covariance[:, :4, :4]
    )
    usable = np.isfinite(reading.response[:, 0, 0])
    notes = [f"The internal diode's response is kept for {usable.sum()} of {usable.size} channels."]
    notes += [
        f"In {remark.where.sum()} channels it is not kept: {remark.flag.reason}."
        for remark in reading.remarks
        if not remark.trust and remark.where.any()
    ]
    return replace(calibration, internal_diode=diode).noted(" ".join(notes))
