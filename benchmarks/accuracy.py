"""Error against the Cramér–Rao bound, and coverage, on tables drawn from the Wishart distribution."""

from dataclasses import replace

import numpy as np

from polbench.analysis import (
    Calibration,
    CaptureTable,
    Polarization,
    apply_calibration,
    solve_fit,
    solve_tyler,
)
from polbench.analysis.arrays import Array

from .row import Row
from support import synthetic
from support.synthetic import receiver, table

GAMMAS = (0, 0.01, 0.5, 1)
LEAST_COVERED, MOST_COVERED = 0.94, 0.96
"""The target for a 95 % interval. Counting 20,000 trials is good to 0.15 %."""
COVERAGE_TARGET = f"{100 * LEAST_COVERED:g} to {100 * MOST_COVERED:g} %"
_LEAST_COVERED_WITH_JITTER = 0.92
"""Lower, since the jitter is known only from the scatter of 12 repeats."""
_MOST_OFF_THE_BOUND = 0.05
"""The target for the fit's rms error, as a share of the Cramér–Rao bound."""
_LOAD_K = 296.0


def measure(quick: bool) -> list[Row]:
    trials, rng = 2000 if quick else 20_000, np.random.default_rng(1970)
    receivers = {f"coupling {db} dB": receiver(db) for db in range(-10, -70, -10)}
    receivers |= {"quadrature hybrid": synthetic.HYBRID}
    return [
        *(_error_row(name, c, trials, rng) for name, c in receivers.items()),
        _coverage_row("1 repeat", 1, 0, trials, rng),
        _coverage_row("12 repeats", 12, 0, trials, rng),
        _coverage_row("12 repeats with 1 % gain jitter", 12, 0.01, trials, rng),
        _gamma_row(trials, rng),
        _antenna_row(trials, rng),
    ]


def _error_row(name: str, c: Array, trials: int, rng: np.random.Generator) -> Row:
    captures, bound = table(c, channels=trials, rng=rng), synthetic.cramer_rao(c)
    fit, closed = solve_fit(captures), solve_tyler(captures)
    ratio, wrong = synthetic.rms_error(fit, c) / bound, np.mean(closed.c[:, 0, 1].imag * c[0, 1].imag < 0)
    return Row(
        f"rms error over the bound, {name}",
        f"closed form: {synthetic.rms_error(closed, c) / bound:.1f}, sign wrong in {100 * wrong:.0f} %",
        f"{ratio:.3f}",
        f"within {100 * _MOST_OFF_THE_BOUND:g} %",
        abs(ratio - 1) < _MOST_OFF_THE_BOUND,
    )


def _coverage_row(name: str, repeats: int, jitter: float, trials: int, rng: np.random.Generator) -> Row:
    fit = solve_fit(table(receiver(), channels=trials, repeats=repeats, jitter=jitter, rng=rng))
    covered = synthetic.coverage(fit, receiver())
    if jitter:
        target, met = at_least(_LEAST_COVERED_WITH_JITTER), covered.min() >= _LEAST_COVERED_WITH_JITTER
    else:
        target, met = COVERAGE_TARGET, covered.min() >= LEAST_COVERED and covered.max() <= MOST_COVERED
    return Row(
        f"95 % intervals on each part of c, {name}", f"{trials:,} trials", span(covered), target, bool(met)
    )


def _gamma_row(trials: int, rng: np.random.Generator) -> Row:
    """Calibrated at the antenna terminals, so that N is the receiver's alone."""
    fit = replace(solve_fit(table(receiver(), channels=trials, rng=rng)), arrangement="terminals")
    results = [observe(fit, receiver(), synthetic.NOISE, wave(gamma, 3000), 1e5, rng) for gamma in GAMMAS]
    covered = np.mean(list(map(gamma_covered, results, GAMMAS)), axis=1)
    return Row(
        f"95 % intervals on γ = {', '.join(map(str, GAMMAS))}",
        f"{trials:,} trials",
        f"{', '.join(f'{100 * share:.1f}' for share in covered)} %",
        at_least(LEAST_COVERED),
        bool(covered.min() >= LEAST_COVERED),
    )


def _antenna_row(trials: int, rng: np.random.Generator) -> Row:
    """Calibrated on loads, whose noise is in N but not in what an antenna then delivers."""
    c, gamma = receiver(), 0.1
    fit = solve_fit(
        table(c, channels=trials, noise=synthetic.NOISE + _LOAD_K * c @ synthetic.dagger(c), rng=rng)
    )
    fit = replace(fit, arrangement="loads", kelvin_per_unit=1.0, load_k=_LOAD_K)
    covered = gamma_covered(observe(fit, c, synthetic.NOISE, wave(gamma, 2 * 600), 1e5, rng), gamma).mean()
    return Row(
        f"95 % intervals on γ = {gamma} of a 600 K antenna in place of the loads, with no off state",
        f"{trials:,} trials",
        f"{100 * covered:.1f} %",
        COVERAGE_TARGET,
        bool(LEAST_COVERED <= covered <= MOST_COVERED),
    )


def at_least(share: float) -> str:
    return f"{100 * share:g} % or more"


def span(shares: Array) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f} %"


def wave(gamma: float, power: float) -> Array:
    """J (2, 2) of an elliptical wave with that degree of polarization and total power."""
    return (1 - gamma) * power / 2 * np.eye(2) + gamma * synthetic.injection((0.6, 0.8 * np.exp(1j)), power)


def observe(
    calibration: Calibration, c: Array, receiver_noise: Array, j: Array, n: float, rng: np.random.Generator
) -> Polarization:
    """The corrected result of n samples of a wave J (2, 2) from an antenna.

    `c` and `receiver_noise` are the truth, (2, 2) or (F, 2, 2). The antenna takes the place of the loads, so
    `receiver_noise` must not hold theirs.
    """
    sky = table(c, {"sky": j}, channels=len(calibration.c), n=n, noise=receiver_noise, rng=rng)
    return apply_calibration(
        calibration, CaptureTable(calibration.frequency_hz, sky.states), inputs="antenna"
    )[0]


def gamma_covered(result: Polarization, gamma: float) -> Array:
    """(F,) whether each channel's interval holds the true γ."""
    columns = result.columns()
    return (columns["dop_low"] <= gamma) & (gamma <= columns["dop_high"])
