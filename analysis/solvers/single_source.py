"""What one source can tell: an unpolarized one [36–40], a partly polarized one [41–43], or a diode."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, determinant, matrix2, trace, transform
from ..errors import InputError
from ..measurement.capture_table import CaptureTable, Influence, State
from ..measurement.channel_flags import ChannelFlag, FlagKind
from ..measurement.correlator import CHANNEL_CORRELATION
from ..measurement.repeats import pool
from ..solution.calibration import Calibration, to_parameters
from ..solution.methods import DIODE, PARTIAL, UNPOLARIZED, Method
from .compression import Compression, budgeted, check_compression
from .fit import find_compression
from .propagation import assemble, formula_shifts, output_shifts, sensitivity
from .self_checks import check_drift, check_precision

Span = tuple[float, float]

_LEAST_COHERENCE = 0.03
"""|J12| / tr J of a diode, about 30 dB of imbalance. A switch's leakage is coherent too, but is weaker,
and far too poorly known to measure a gain with."""

_MISSING = ChannelFlag(FlagKind.MISSING_DATA, "a state has no usable repeat here")
_NO_EXCESS = ChannelFlag(
    FlagKind.WEAK_INJECTION, "the source is not stronger than the off state in both polarizations"
)


def solve_unpolarized(
    table: CaptureTable, state: str, off: str | None = None, *, reference_hz: Sequence[Span] = ()
) -> Calibration:
    """The inverse of Tyler's C' [36–40], which makes an unpolarized source look unpolarized.

    With `reference_hz`, stretches of noise beside a signal are averaged, and their one c serves the
    whole spectrum, as Tyler reduced his lunar echoes.

    Args:
        table: The measured J' of each state.
        state: The name of the state with the source on.
        off: The name of the state with the source off, which is N. Without it, N is taken as zero.
        reference_hz: Stretches (lowest, highest) in Hz to average into one solution. Without any, each
            channel is solved by itself.

    Returns:
        A lower triangular c with c22 = 1, and N. That c is known only up to a unitary matrix and a scale: it
        corrects the degree of polarization, but not angle or handedness.

    Raises:
        InputError: If a state is unknown, both names are the same, or no channel lies in `reference_hz`.
    """
    return _orthonormalize(UNPOLARIZED, table, state, off, 0.0, reference_hz)


def solve_partial(
    table: CaptureTable, state: str, off: str | None = None, *, dop: float, reference_hz: Sequence[Span] = ()
) -> Calibration:
    """As `solve_unpolarized`, for a source whose polarized part matches output 1: Tyler's [41–43].

    Args:
        table: The measured J' of each state.
        state: The name of the state with the source on.
        off: The name of the state with the source off, which is N. Without it, N is taken as zero.
        dop: The source's degree of polarization, at least 0 and below 1.
        reference_hz: Stretches (lowest, highest) in Hz to average into one solution. Without any, each
            channel is solved by itself.

    Returns:
        A lower triangular c with c22 = 1, and N. That c is known only up to a unitary matrix and a scale: it
        corrects the degree of polarization, but not angle or handedness.

    Raises:
        InputError: As `solve_unpolarized`, or if `dop` is out of range.
    """
    if not 0 <= dop < 1:
        raise InputError(f"The source's degree of polarization must be at least 0 and below 1, not {dop:g}.")
    return _orthonormalize(PARTIAL, table, state, off, dop, reference_hz).noted(
        "The source's polarized part is assumed to match output 1. If it does not, the result is wrong."
    )


def solve_diode(
    table: CaptureTable, state: str, off: str | None = None, influences: Sequence[Influence] = ()
) -> Calibration:
    """Two gains and a differential phase from one noise diode, `state` less `off`.

    Unless the table gives the injection, the diode is taken to put one unit into each input, in phase.

    Args:
        table: The measured J' of each state.
        state: The name of the state with the source on.
        off: The name of the state with the source off, which is N. Without it, N is taken as zero.
        influences: The quantities that make the injections uncertain. Each becomes a line of the budget.

    Returns:
        A diagonal c with c11 real, and N. Cross-coupling is taken as zero.

    Raises:
        InputError: If a state is unknown, both names are the same, or the state does not feed both inputs
            coherently.
    """
    stated = table.state(state).injected
    known = stated is not None
    if known and not (np.abs(stated[:, 0, 1]) > _LEAST_COHERENCE * trace(stated)).any():
        raise InputError(
            f"The method diode needs a state that feeds both inputs coherently; {state!r} does not."
        )

    def diagonal(excess: Array, injected: Array) -> Array:
        j = injected if known else np.ones_like(injected)
        first, second = (np.sqrt(excess[:, i, i].real / j[:, i, i].real) for i in range(2))
        turn = np.conj(excess[:, 0, 1]) * j[:, 0, 1]
        return matrix2(first, 0, 0, second * turn / np.abs(turn))

    if known:
        compression = find_compression(table, influences)
        calibration = _solve(DIODE, table, state, off, diagonal, influences, compression)
        return check_compression(calibration, compression, influences)
    calibration = _solve(DIODE, table, state, off, diagonal, influences)
    return calibration.noted("The diode is assumed to put one unit into each input, in phase.")


def _orthonormalize(
    method: Method, table: CaptureTable, state: str, off: str | None, dop: float, reference_hz: Sequence[Span]
) -> Calibration:
    def lower_triangle(excess: Array, _: Array) -> Array:
        j11 = np.where(excess[:, 0, 0].real > 0, excess[:, 0, 0].real, np.nan)
        c11 = j11 / np.sqrt(determinant(excess).real * (1 + dop) / (1 - dop))
        return matrix2(c11, 0, c11 * excess[:, 1, 0] / j11, 1)

    if not reference_hz:
        return _solve(method, table, state, off, lower_triangle)
    beside = _average_over(table, reference_hz)
    one = _solve(method, beside, state, off, lower_triangle)
    everywhere = np.zeros(len(table.frequency_hz), int)
    spans = ", ".join(f"{low:.10g} to {high:.10g} Hz" for low, high in reference_hz)
    return replace(
        one,
        frequency_hz=table.frequency_hz,
        c=one.c[everywhere],
        noise=one.noise[everywhere],
        # One error is shared by all channels, so a band average must not shrink it.
        random_covariance=0 * one.random_covariance[everywhere],
        scatter_covariance=one.covariance[everywhere],
        flags=one.flags * len(everywhere),
        trusted=one.trusted[everywhere],
    ).noted(f"One c and N, from {spans}, are used for every channel.")


def _average_over(table: CaptureTable, spans_hz: Sequence[Span]) -> CaptureTable:
    f = table.frequency_hz
    inside = np.any([(f >= low) & (f <= high) for low, high in spans_hz], axis=0)
    if not inside.any():
        raise InputError(
            f"No channel lies in the reference band. The table covers {f[0]:.10g} to {f[-1]:.10g} Hz."
        )

    def average(state: State) -> State:
        good = np.isfinite(state.measured).all(axis=(-2, -1)) & inside
        count = good.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            mean = (
                np.where(good[..., None, None], state.measured, 0).sum(axis=1, keepdims=True)
                / count[..., None, None]
            )
            n = np.where(good, state.n, 0).sum(axis=1, keepdims=True) / np.minimum(count, CHANNEL_CORRELATION)
        return State(state.name, mean, n, clipped=state.clipped)

    return CaptureTable(np.array([f[inside].mean()]), tuple(average(state) for state in table.states))


def _solve(
    method: Method,
    table: CaptureTable,
    state: str,
    off: str | None,
    find_c: Callable[[Array, Array], Array],
    influences: Sequence[Influence] = (),
    compression: Compression | None = None,
) -> Calibration:
    if state == off:
        raise InputError(f"The state and the off state are both {state!r}. Name two different ones.")
    pooled = pool([table.state(name) for name in (state, off) if name is not None])

    def formula(mean: Array, incident: Array) -> Array:
        noise = mean[:, 1:].sum(axis=1)
        c = find_c(mean[:, 0] - noise, incident[:, 0] - incident[:, 1:].sum(axis=1))
        if method.extent == "diagonal":  # otherwise c has no scale, and N stays as it was measured
            noise = noise - transform(c, (incident - pooled.injected)[:, 1:].sum(axis=1))
        return to_parameters(c, noise)

    with np.errstate(divide="ignore", invalid="ignore"):
        x = formula(pooled.mean, pooled.incident)
        jacobian, round_deviations = sensitivity(formula, pooled)
        shifts = list(zip(influences, formula_shifts(formula, pooled, influences), strict=True))
        if compression is not None:
            shifts += output_shifts(formula, pooled, budgeted(compression, pooled, influences))
    calibration = assemble(method, table.frequency_hz, pooled, x, jacobian, round_deviations, shifts)
    missing = (pooled.n == 0).any(axis=1)
    lost = ~np.isfinite(x).all(axis=1) | (pooled.n_is_known & ~np.isfinite(jacobian).all(axis=(1, 2)))
    calibration = calibration.without(_MISSING, missing).without(_NO_EXCESS, lost & ~missing)
    calibration = check_drift(check_precision(calibration), round_deviations)
    if off:
        return calibration
    return calibration.noted("No off state was given, so N is taken as zero.")
