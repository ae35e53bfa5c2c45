"""c now = G c, where the diagonal G takes the diode's response on the bench to its response now."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..correction.same_chain import require_same_chain
from ..errors import InputError
from ..measurement.capture_table import CaptureTable
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.output_delay import even_spacing_hz
from ..measurement.validity import Validity, to_source
from ..measurement.window import share_kept
from ..solution.calibration import (
    C_PARTS,
    EXTENT_MEANING,
    N_PARTS,
    PARAMETER_COUNT,
    Calibration,
    SingleChannels,
    Systematic,
    to_parameters,
    unit_steps,
)
from ..solution.internal_diode import COHERENCE, LOG_AMPLITUDES, PHASE, InternalDiode, polar
from ..solution.interpolation import covers, interpolate
from ..solution.methods import TRANSFER
from ..solvers.self_checks import check_precision
from .coherence_check import check_coherence
from .reading import DiodeReading, read_diode
from .stability import DiodeStability, drift_shifts

STABILITY = "diode stability"
_OF_THE_RUN = ("database", "run", "uuid", "sequence", "started_at", "software", "verdict", "table")
"""The keys of a calibration's `source` that say which measurement it was."""
_WORST_WINDOW = 3
"""With no window, a delay costs about this many times the coherence that it does with Hann's."""
_NOT_MEASURED = ChannelFlag(FlagKind.MISSING_DATA, "the calibration has no c or no diode response here")


def transfer_calibration(
    calibration: Calibration,
    table: CaptureTable,
    state: str,
    off: str,
    *,
    stability: DiodeStability | None = None,
    force: bool = False,
) -> Calibration:
    """Update c to the receiver's present gains, from the internal diode's response now.

    Only the two gains and their phase may have changed, after all coupling and after the diode's injection.
    Another digitizer, range or unit is such a change.

    Args:
        calibration: One that holds the diode's response on the bench.
        table: Fresh captures. Its channels within the calibration's band are used.
        state: The name of the state with the diode on.
        off: The name of the state with the diode off, which becomes N.
        stability: How far the diode itself may have drifted. By default 0.1 dB, 0.02 dB and 0.2°.
        force: Go on although the table is known to be of another receiver.

    Returns:
        A calibration on the table's channels, in its unit. Its uncertainty has the bench calibration's, that
        of both readings of the diode, and the diode's stability. It is flagged where the diode's coherence
        has changed.

    Raises:
        InputError: If the calibration has no diode response, or does not suit the table.
    """
    require_diode(calibration)
    if not force:
        require_same_chain(calibration.validity, Validity(receiver=table.validity.receiver))
    before, table = _on_shared_channels(calibration, table)
    assert before.internal_diode is not None
    now = read_diode(table, state, off, calibration.output_delay)
    change = polar(now.response) - polar(before.internal_diode.response)
    drifts = drift_shifts(stability or DiodeStability(), before.c, before.internal_diode.response)
    after = _updated(before, before.internal_diode, now, change, drifts)
    after = after.without(_NOT_MEASURED, ~before.solved | np.isnan(before.internal_diode.response[:, 0, 0]))
    for remark in now.remarks:
        if remark.is_note:
            after = after.noted(remark.flag.reason)
        elif remark.trust:
            after = after.flagged(remark.flag, remark.where, trust=True)
        else:
            after = after.without(remark.flag, remark.where)
    by_delay = _delay_allowance(calibration, after)
    random, other = _coherence_variances(after, before.internal_diode, now)
    other = other + sum(shift[:, COHERENCE] ** 2 for shift in drifts.values())
    after = check_coherence(check_precision(after), change[:, COHERENCE], random, other, by_delay)
    return _described(after, calibration, table)


def require_diode(calibration: Calibration) -> None:
    """Refuse a calibration that cannot be transferred."""
    if calibration.solved_by is TRANSFER:
        raise InputError(
            "This calibration is itself a transfer. Start from the bench's calibration each time, so that "
            "errors do not add up.",
            "run",
        )
    diode = calibration.internal_diode
    if diode is None or np.isnan(diode.response).all():
        raise InputError(
            "This calibration holds no response of an internal diode. Name the diode in the bench file as "
            "internal_diode and calibrate again, or solve a table with the diode's state named."
        )


def _on_shared_channels(calibration: Calibration, table: CaptureTable) -> tuple[Calibration, CaptureTable]:
    if not (inside := covers(calibration, table.frequency_hz)).any():
        low_hz, high_hz = calibration.frequency_hz[[0, -1]]
        raise InputError(
            f"The calibration covers {low_hz:.10g} to {high_hz:.10g} Hz, and the table has no channel there. "
            "Check the table's frequencies and their unit."
        )
    table = table.select(inside)
    if np.array_equal(table.frequency_hz, calibration.frequency_hz):
        return calibration, table
    return interpolate(calibration, table.frequency_hz), table


def _updated(
    before: Calibration, diode: InternalDiode, now: DiodeReading, change: Array, drifts: dict[str, Array]
) -> Calibration:
    """The new c and N, with three independent errors: the old c's, and those of the diode's two readings."""
    # The other output takes the change of phase, so that the element which the solver made real stays so.
    is_real = before.c[:, :, 0].imag == 0
    turn = np.where((is_real[:, 1] & ~is_real[:, 0])[:, None], [1j, 0], [0, -1j])
    log_gain = change[:, LOG_AMPLITUDES] + change[:, [PHASE]] * turn
    gain = np.exp(np.nan_to_num(log_gain))[:, :, None]
    c = gain * np.nan_to_num(before.c)

    c_steps = gain * unit_steps()[0]
    from_c = to_parameters(c_steps, 0 * c_steps).transpose(1, 2, 0)
    row_steps = np.stack(np.broadcast_arrays([1, 0], [0, 1], turn))[..., None] * c
    from_now = np.zeros((len(c), PARAMETER_COUNT, 8))
    from_now[:, C_PARTS, :3] = to_parameters(row_steps, 0 * row_steps).transpose(1, 2, 0)[:, C_PARTS]
    from_now[:, N_PARTS, 4:] = np.eye(4)
    from_diode = from_now[..., :4]

    def combined(kind: str, old: Calibration = before) -> Array:
        parts = (
            (from_c, _of_c(getattr(old, kind))),
            (from_diode, getattr(diode, kind)),
            (from_now, getattr(now, kind)),
        )
        return np.sum([slope @ covariance @ slope.swapaxes(1, 2) for slope, covariance in parts], axis=0)

    systematics = [
        replace(item, shift=(from_c @ np.nan_to_num(item.shift)[..., None])[..., 0], load_k=0.0)
        for item in before.systematics
    ]
    systematics += [
        Systematic(STABILITY, name, (from_diode @ step[..., None])[..., 0]) for name, step in drifts.items()
    ]
    single = before.single_channels and SingleChannels(
        gain * before.single_channels.c, combined("random_covariance", before.unsmoothed)
    )
    return replace(
        before,
        c=c,
        single_channels=single,
        noise=now.noise,
        random_covariance=combined("random_covariance"),
        scatter_covariance=np.nan_to_num(combined("scatter_covariance")),
        systematics=tuple(item for item in systematics if item.shift.any()),
        output_delay=now.delay,
        internal_diode=None,
        notes=(),
    )


def _of_c(covariance: Array) -> Array:
    """The old N is not used, and may have an unknown uncertainty."""
    kept = np.zeros_like(covariance)
    kept[:, C_PARTS, C_PARTS] = covariance[:, C_PARTS, C_PARTS]
    return kept


def _coherence_variances(after: Calibration, diode: InternalDiode, now: DiodeReading) -> tuple[Array, Array]:
    """Of the change in coherence (F,): the part that averages down over channels, and the rest."""
    at = (slice(None), COHERENCE, COHERENCE)
    random, other = now.random_covariance[at], now.scatter_covariance[at] + diode.scatter_covariance[at]
    if after.channel_position is None:
        return random + diode.random_covariance[at], other
    return random, other + diode.random_covariance[at]  # interpolated channels share the bench's noise


def _delay_allowance(bench: Calibration, after: Calibration) -> tuple[float, float]:
    """The range of changes in coherence that a delay explains, where it has not been restored."""
    spacings_hz = [even_spacing_hz(item.frequency_hz) or 0.0 for item in (bench, after)]
    then, now = (
        0.0
        if item.output_delay
        else _WORST_WINDOW * (1 - float(share_kept((item.delay_s or 0) * spacing_hz)))
        for item, spacing_hz in zip((bench, after), spacings_hz, strict=True)
    )
    if np.isclose(spacings_hz[0], spacings_hz[1]):  # one spectrometer, and so one window
        return min(then - now, 0), max(then - now, 0)
    return -now, then


def _described(after: Calibration, bench: Calibration, table: CaptureTable) -> Calibration:
    """With the conditions of the new data, and the origin of the old."""
    stated, origin = table.validity, {key: bench.source[key] for key in _OF_THE_RUN if key in bench.source}
    conditions = replace(
        stated,
        receiver=bench.validity.receiver or stated.receiver,
        band_hz=None,
        unit=stated.unit or "arbitrary",
        bench_files=None,
        plane=bench.validity.plane,
    )
    of_bench = (*_OF_THE_RUN, "temperature_k", "sample_rate_hz", "bench", "characterisation")
    kept = {key: value for key, value in bench.source.items() if key not in of_bench}
    run = " of the bench" if "run" not in origin else f" of run {origin['run']} in {origin.get('database')}"
    return replace(
        after,
        method=TRANSFER.name,
        arrangement="sky",
        load_k=0.0,
        reduced_chi2=None,
        levels=(),
        units={
            "c": "square root of the table's unit of j over the unit of the bench's injections",
            "noise": "the table's unit of j",
        },
        source={**kept, **to_source(conditions), "transferred_from": origin},
    ).noted(
        EXTENT_MEANING[bench.extent],
        f"c is that{run}, by the method {bench.method}, with the gains updated by the internal "
        "diode. A change ahead of the diode's injection point is not seen.",
        "The bench's c was a smooth model, which can hide weak features." if bench.single_channels else "",
        "N is the off state: the noise of the receiver, plus that of whatever was on the inputs.",
        "The bench was simulated." if bench.source.get("simulated") else "",
    )
