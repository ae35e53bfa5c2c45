"""Coverage and false alarms with a declared image or alias, on tables drawn from the Wishart distribution."""

from itertools import product

import numpy as np

from polbench.analysis import solve_fit
from polbench.procedures.signals.mirror_bands import mirror_influences

from .row import Row
from support.mirrored import AMBIENT_K, EVERY_ROUTE, STEPS_AB, mirrored

_LEAST_COVERED, _MOST_DISTRUSTED = 0.93, 0.002


def measure(quick: bool) -> list[Row]:
    """The worst case over rejections, feeds, lengths of run and sets of routes."""
    rng, trials = np.random.default_rng(0), 400 if quick else 1500
    samples = (1e3,) if quick else (1e3, 1e5, 1e10)
    declared, undeclared, distrusted = [], [], []
    for (rejection_db, routes), hybrid, n in product(
        ((13, STEPS_AB), (20, EVERY_ROUTE)), (False, True), samples
    ):
        benches = mirrored(rng, trials, rejection_db, hybrid=hybrid)
        table = benches.table(rng, n, routes)
        calibration = solve_fit(table, mirror_influences(table, 10 ** (-rejection_db / 10), AMBIENT_K))
        declared.append(benches.least_coverage(calibration))
        undeclared.append(benches.least_coverage(solve_fit(table)))
        distrusted.append(1 - calibration.trusted.mean())
    return [
        Row(
            "Least coverage of 95 % intervals, with an image at −13 or −20 dB",
            f"{100 * min(undeclared):.1f} % if it is not declared",
            f"{100 * min(declared):.1f} %",
            f"at least {100 * _LEAST_COVERED:g} %",
            min(declared) >= _LEAST_COVERED,
        ),
        Row(
            "Sound channels that are not trusted, with that image",
            "",
            f"{100 * np.mean(distrusted):.2f} %",
            f"under {100 * _MOST_DISTRUSTED:g} %",
            bool(np.mean(distrusted) < _MOST_DISTRUSTED),
        ),
    ]
