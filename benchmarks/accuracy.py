"""Error against the Cramér–Rao bound, and coverage, on tables drawn from the Wishart distribution."""

import numpy as np

from polbench.analysis import Calibration, apply_calibration, solve_fit, solve_tyler
from polbench.analysis.arrays import Array

from .row import Row
from support import synthetic
from support.synthetic import STANDARD, receiver, table

GAMMAS = (0, 0.01, 0.5, 1)


def measure(quick: bool) -> list[Row]:
    trials, rng = 2000 if quick else 20_000, np.random.default_rng(1970)
    receivers = {f"coupling {db} dB": receiver(db) for db in range(-10, -70, -10)}
    receivers |= {"quadrature hybrid": synthetic.HYBRID}
    rows = []
    for name, c in receivers.items():
        captures, bound = table(c, channels=trials, rng=rng), synthetic.cramer_rao(c)
        fit, closed = solve_fit(captures), solve_tyler(captures)
        ratio, wrong = synthetic.rms_error(fit, c) / bound, np.mean(closed.c[:, 0, 1].imag * c[0, 1].imag < 0)
        baseline = (
            f"closed form: {synthetic.rms_error(closed, c) / bound:.1f}, sign wrong in {100 * wrong:.0f} %"
        )
        rows.append(
            Row(
                f"rms error over the bound, {name}",
                baseline,
                f"{ratio:.3f}",
                "within 5 %",
                abs(ratio - 1) < 0.05,
            )
        )
    for what, repeats, jitter, least, most in (
        ("1 repeat", 1, 0, 0.94, 0.96),
        ("12 repeats", 12, 0, 0.94, 0.96),
        ("12 repeats with 1 % gain jitter", 12, 0.01, 0.92, 1),
    ):
        fit = solve_fit(table(receiver(), channels=trials, repeats=repeats, jitter=jitter, rng=rng))
        covered = synthetic.coverage(fit, receiver())
        target = "92 % or more" if jitter else "94 to 96 %"
        met = bool(least <= covered.min() and covered.max() <= most)
        rows.append(
            Row(f"95 % intervals on each part of c, {what}", f"{trials:,} trials", span(covered), target, met)
        )
    fit = solve_fit(table(receiver(), channels=trials, rng=rng))
    covered = np.array(
        [gamma_covered(fit, receiver(), synthetic.NOISE, gamma, 3000, 1e5, rng).mean() for gamma in GAMMAS]
    )
    listed = ", ".join(f"{100 * share:.1f}" for share in covered)
    what = f"95 % intervals on γ = {', '.join(map(str, GAMMAS))}"
    return [
        *rows,
        Row(what, f"{trials:,} trials", f"{listed} %", "94 % or more", bool(covered.min() >= 0.94)),
    ]


def span(shares: Array) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f} %"


def gamma_covered(
    calibration: Calibration,
    c: Array,
    noise: Array,
    gamma: float,
    power: float,
    n: float,
    rng: np.random.Generator,
) -> Array:
    """For each channel, whether the interval holds the γ of a wave seen through the true c and N."""
    wave = (1 - gamma) * power / 2 * np.eye(2) + gamma * synthetic.injection((0.6, 0.8 * np.exp(1j)), power)
    sky = table(
        c, {"sky": wave, "off": STANDARD["off"]}, channels=len(calibration.c), n=n, noise=noise, rng=rng
    )
    result = apply_calibration(calibration, type(sky)(calibration.frequency_hz, sky.states))[0].columns()
    return (result["dop_low"] <= gamma) & (gamma <= result["dop_high"])
