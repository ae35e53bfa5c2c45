"""A transfer by the internal diode across gain changes of 3 dB and 4 ns, on drawn tables."""

from collections.abc import Iterator

import numpy as np

from polbench.analysis import DiodeStability, FlagKind, transfer_calibration
from polbench.procedures import SolveOptions, solve_table

from .row import Row
from support import diode_tables, synthetic

_STEADY, _DEFAULT = DiodeStability(0, 0, 0), DiodeStability()


def _drifted(rng: np.random.Generator, stability: DiodeStability) -> np.ndarray:
    level_db, balance_db, phase_deg = rng.normal(size=3) * [
        stability.level_db,
        stability.balance_db,
        stability.phase_deg,
    ]
    amplitude = 10 ** ((level_db + np.array([balance_db, -balance_db]) / 2) / 20)
    drift = amplitude * np.exp([0, 1j * np.radians(phase_deg)])
    return drift[:, None] * diode_tables.DIODE * drift.conj()


def measure(quick: bool) -> Iterator[Row]:
    trials, frequency_hz = 30 if quick else 400, diode_tables.frequencies_hz(106)
    change = diode_tables.gain_change(frequency_hz)
    truth = change @ diode_tables.receiver(frequency_hz)
    for name, stability in (("a steady diode", _STEADY), ("a diode that drifts as declared", _DEFAULT)):
        rng, leaks, alone, held, flagged = np.random.default_rng(0), [], [], [], 0
        for _ in range(trials):
            bench = diode_tables.bench_table(frequency_hz, rng=rng)
            before = solve_table(bench, options=SolveOptions(internal_diode="diode"))
            field = diode_tables.field_table(frequency_hz, change, rng=rng, diode=_drifted(rng, stability))
            after = transfer_calibration(before, field, "on", "off", stability=stability)
            leaks.append(diode_tables.leak_db(after.c, truth))
            ideal = solve_table(field, "diode", SolveOptions(state="on", off="off"))
            alone.append(diode_tables.leak_db(ideal.c, truth))
            held.append(synthetic.coverage(after, truth))
            flagged += not after.trusted.all() or bool(after.has_flag(FlagKind.DIODE_CHANGED).any())
        coverage, is_steady = np.mean(held, axis=0), stability is _STEADY
        yield Row(
            f"cross-polarization after a transfer, {name}",
            f"the method diode: {np.median(alone):.1f} dB",
            f"{np.median(leaks):.1f} dB, and {max(leaks):.1f} dB at worst",
            "−65 dB or less" if is_steady else "",
            max(leaks) <= -65 or not is_steady,
        )
        yield Row(
            "its 95 % intervals on each part of c",
            "the truth",
            f"{100 * coverage.min():.1f} to {100 * coverage.max():.1f} %; {flagged} of {trials} have a flag",
            "93 % or more",
            coverage.min() >= 0.93,
        )
