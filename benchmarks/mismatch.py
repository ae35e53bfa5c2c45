"""Coverage, cross-polarization and false alarms on simulated benches with random mismatch."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polbench.analysis import Calibration, figure
from polbench.analysis.arrays import Array
from polbench.instruments import load_bench
from polbench.instruments.sim import SimulatedBench
from polbench.procedures import assess, run_sequence
from polbench.procedures.results.fixture_measurement import solve_fixture
from polbench.procedures.results.solving import solve_logged
from polbench.store import Log

from .accuracy import span
from .row import Row
from support import synthetic
from support.benches import small_bench
from support.drawn_runs import adopt, drawn_bench, drawn_run

KNOWLEDGE: dict[str, dict[str, Any]] = {
    "matched": {"matched": True},
    "measured match": {"match": "measured"},
    "return losses only": {"match": "return-loss"},
    "nothing declared": {"match": "unknown"},
    "nothing declared, and `fixture: ideal`": {"match": "unknown", "characterised": False},
}
_PARAMETERS = {"repeats": "2", "records": "1", "points": "3"}
_V2_PER_HZ_PER_K = 1.380649e-23 * 50
_LEAST_COVERED, _MOST_INVALID, _MOST_LOST_DB = 0.93, 0.02, 3.0
_LONG_RUN_N, _LONG_RUN_DB = 1.4e6, -60
"""The n of a channel after 384 million samples, as in `cross_polarization`; and the target."""
_CARDINAL_WAVES = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5


@dataclass(frozen=True)
class Trial:
    """One bench's calibration against its truth."""

    is_valid: bool
    c_covered: Array
    """(7,) for each free part of c, the share of channels whose 95 % interval holds the truth."""
    noise_covered: Array
    """(2,) likewise for the noise temperatures."""
    cross_polarization: float


def cross_polarization(c: Array, true_c: Array) -> float:
    """The share of power that ends in the orthogonal state: the band's mean, for the worst of six states."""
    seen = np.linalg.solve(c, true_c) @ _CARDINAL_WAVES.T
    wanted = np.abs((seen * _CARDINAL_WAVES.T.conj()).sum(axis=1)) ** 2 / (np.abs(seen) ** 2).sum(axis=1)
    return float((1 - wanted).mean(axis=0).max())


def truth_of(simulated: SimulatedBench, calibration: Calibration) -> tuple[Array, Array]:
    """The true c (F, 2, 2) and noise temperatures (F, 2) at a calibration's frequencies."""
    truth = simulated.truth(calibration.frequency_hz)
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    undo = np.linalg.inv(c)
    system_k = np.diagonal(undo @ noise @ synthetic.dagger(undo), axis1=1, axis2=2).real / _V2_PER_HZ_PER_K
    return c, system_k - simulated.world.chain.receiver.ambient_k()


def trial(seed: int, sequence: str = "full", **scenario: Any) -> Trial:
    """A short run on the bench of that seed, through drivers, servers and database."""
    parameters = {key: value for key, value in _PARAMETERS.items() if key != "points" or sequence == "full"}
    with (
        tempfile.TemporaryDirectory() as name,
        small_bench(Path(name), **{"seed": seed, "record_length": 250_000, **scenario}) as simulated,
        Log(Path(name, "polbench.db"), write=True) as log,
    ):
        assessment = assess(
            log, run_sequence(sequence, load_bench(simulated.bench_path), log, parameters=parameters)
        )
        calibration = assessment.calibration
        assert calibration is not None
        c, true_k = truth_of(simulated, calibration)
    found = [figure(calibration, f"noise_temperature{port}") for port in (1, 2)]
    covered = [np.abs(each.value - k) <= 1.96 * each.std for each, k in zip(found, true_k.T, strict=True)]
    solved = calibration.solved
    return Trial(
        assessment.verdict == "valid",
        synthetic.coverage(calibration, c),
        np.mean(covered, axis=1),
        cross_polarization(calibration.c[solved], c[solved]),
    )


def long_run(seed: int, **scenario: Any) -> float:
    """The cross-polarization left after `fixture-swap` and `step-b`, with J' drawn in place of samples."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as name, drawn_bench(Path(name), seed=seed, **scenario) as simulated:
        adopt(simulated.bench_path, solve_fixture(drawn_run(simulated, "fixture-swap", _LONG_RUN_N, rng)))
        calibration = solve_logged(drawn_run(simulated, "step-b", _LONG_RUN_N, rng))
        return cross_polarization(calibration.c, truth_of(simulated, calibration)[0])


def _long_run_row(benches: int) -> Row:
    matched, measured = (
        np.array([long_run(seed, **KNOWLEDGE[name]) for seed in range(benches)])
        for name in ("matched", "measured match")
    )

    def words(left: Array) -> str:
        return "mean {:.1f} dB, worst {:.1f} dB".format(*10 * np.log10([left.mean(), left.max()]))

    return Row(
        f"a long run with a measured match, {benches} benches",
        f"matched: {words(matched)}",
        f"{words(measured)}; {(10 * np.log10(measured) < _LONG_RUN_DB).sum()} reach the target",
        f"a mean below −{-_LONG_RUN_DB} dB",
        bool(10 * np.log10(measured.mean()) < _LONG_RUN_DB),
    )


def measure(quick: bool) -> list[Row]:
    benches, rows, left_db = 10 if quick else 200, [], {}
    for name, scenario in KNOWLEDGE.items():
        trials = [trial(seed, **scenario) for seed in range(benches)]
        c, noise = (
            np.mean([getattr(t, key) for t in trials], axis=0) for key in ("c_covered", "noise_covered")
        )
        invalid = sum(not each.is_valid for each in trials)
        left_db[name] = 10 * np.log10(np.mean([each.cross_polarization for each in trials]))
        met = min(c.min(), noise.min()) >= _LEAST_COVERED and invalid < _MOST_INVALID * benches
        measured = (
            f"c {span(c)}; noise temperatures {span(noise)}; {invalid} invalid; {left_db[name]:.1f} dB left"
        )
        rows.append(
            Row(f"`full`, {name}", f"{benches} benches", measured, "93 % or more; under 2 %", bool(met))
        )
    lost_db = left_db["measured match"] - left_db["matched"]
    baseline = f"matched: {left_db['matched']:.1f} dB"
    what = "cross-polarization with a measured match"
    rows.append(Row(what, baseline, f"{lost_db:+.1f} dB", "within 3 dB", bool(lost_db < _MOST_LOST_DB)))
    return [*rows, _long_run_row(benches)]
