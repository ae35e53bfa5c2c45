"""What a channel's width does: a delay between the outputs, filter edges, and ripple finer than a channel."""

import numpy as np

from polbench.analysis import FlagKind
from polbench.analysis.measurement.ripple import find_echoes
from polbench.procedures import solve_table

from .accuracy import LEAST_COVERED, at_least
from .row import Row
from support import wide_channels as wide

_MOST_FALSE_ALARMS = 0.01
_LEAST_FOUND = 0.95
_COUNTING_ERRORS = 2


def _coverage(what: str, trials: int, kind: str) -> Row:
    rng, covered = np.random.default_rng(0), []
    for _ in range(trials):
        corner = rng.uniform(8, 9)
        response = (
            wide.skirts(rng.uniform(1, 10), (corner, corner + 0.2))
            if kind == "edges"
            else wide.delayed(rng.uniform(0.03, 0.3))
        )
        calibration = solve_table(wide.table(response, rng))
        covered.append(
            np.abs(wide.errors_in_u(calibration, *wide.truth(response))[calibration.trusted]) < 1.96
        )
    share = float(np.vstack(covered).mean(axis=0).min())
    return Row(
        f"{what}: 95 % intervals on the worst part of c and N",
        f"{trials} tables",
        f"{100 * share:.1f} %",
        at_least(LEAST_COVERED),
        bool(
            share + _COUNTING_ERRORS * np.sqrt(share * (1 - share) / sum(map(len, covered))) >= LEAST_COVERED
        ),
    )


def _false_alarms(trials: int) -> Row:
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(trials):
        corner = rng.uniform(7, 13)
        response = wide.skirts(10 ** rng.uniform(-1, 1.3), (corner, corner + 0.2))
        spectra = wide.fine_spectra(response, rng, carrier=rng.choice([0, 10 ** rng.uniform(0, 2)]))
        flat = solve_table(wide.table(wide.flat, rng))
        alarms += bool(find_echoes(spectra, wide.CHANNEL_HZ)) or bool(
            flat.has_flag(FlagKind.FILTER_EDGE).any()
        )
    return Row(
        "an edge or a carrier taken for an echo, or a flat band for an edge",
        f"{trials} runs",
        f"{alarms} runs",
        f"under {100 * _MOST_FALSE_ALARMS:g} %",
        alarms < _MOST_FALSE_ALARMS * trials,
    )


def _echoes_found(trials: int, size: float) -> Row:
    rng = np.random.default_rng(2)
    runs = (wide.fine_spectra(wide.echo(size, rng.uniform(0.3, 8)), rng, rounds=12) for _ in range(trials))
    found = sum(bool(find_echoes(spectra, wide.CHANNEL_HZ)) for spectra in runs)
    return Row(
        f"an echo of {100 * size:g} % found in 48 captures",
        f"{trials} runs, 0.3 to 8 turns a channel",
        f"{found} runs",
        at_least(_LEAST_FOUND),
        found >= _LEAST_FOUND * trials,
    )


def measure(quick: bool) -> list[Row]:
    trials = 20 if quick else 80
    return [
        _coverage("edges of 1 to 10 dB a channel", trials, "edges"),
        _coverage("a delay of 0.03 to 0.3 turns a channel", trials, "delay"),
        _false_alarms(2 * trials),
        _echoes_found(trials // 4, 0.02),
    ]
