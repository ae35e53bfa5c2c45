"""How often `verify` fails an unchanged receiver, and how often it catches a worse one.

The runs are drawn, with as many samples as the shipped sequences give on each digitizer.
"""

import tempfile
from collections import Counter
from itertools import cycle, islice, product
from pathlib import Path
from typing import Any

import numpy as np

from .row import Row
from support.drawn_runs import drawn_bench, drawn_run
from support.verify_slots import SAMPLES, Calibrated, noise_temperatures_k, set_noise_temperatures, with_noise

_SLOTS_A_BENCH = 10
_LABS: tuple[dict[str, Any], ...] = ({}, {"match": "unknown"}, {"characterised": False, "match": "unknown"})
_QUIET_K = 50.0
_NOISIER, _COHERENCE = 1.3, 0.95
_MOST_FALSE = 0.01
_FEED = "# MHz S MA R 50\n" + "".join(
    f"{mhz} 0 0 0 0 .98 0 .02 0\n0 0 0 0 .02 0 .98 0\n.98 0 .02 0 0 0 0 0\n.02 0 .98 0 0 0 0 0\n"
    for mhz in (100, 170)
)
"""A feed that loses 0.2 dB. The simulator's own has more than 50 K of noise by itself."""


def slots(seed: int, digitizer: str, lab: dict[str, Any], *, is_quiet: bool) -> Counter[tuple[str, str]]:
    """One calibration and its slots: the count of each verdict, by what had happened to the receiver.

    Each slot verifies the unchanged receiver, and then in turn one that is noisier on input 1, less coherent,
    noisier on input 2, and less coherent. Every other bench is verified from its file alone.
    """
    rng, n, exact = np.random.default_rng(seed), SAMPLES[digitizer], {}
    with tempfile.TemporaryDirectory() as name:
        (feed := Path(name) / "feed.s4p").write_text(_FEED)
        with drawn_bench(Path(name), seed=seed, dut=feed if is_quiet else None, **lab) as simulated:
            world = simulated.world
            if is_quiet:
                set_noise_temperatures(world, [_QUIET_K, _QUIET_K])
            bench = Calibrated(simulated, n, rng, "steps-ab" if seed % 4 > 1 else "step-b")
            usual_k = noise_temperatures_k(world)
            for case, factors, coherence in (
                ("unchanged", (1, 1), 1),
                ("noisier 1", (_NOISIER, 1), 1),
                ("noisier 2", (1, _NOISIER), 1),
                ("incoherent", (1, 1), _COHERENCE),
            ):
                set_noise_temperatures(world, usual_k * factors)
                world.set_coherence(coherence)
                exact[case] = drawn_run(simulated, "verify", n, parameters={"records": "4"})
    faults = islice(cycle(("noisier 1", "incoherent", "noisier 2", "incoherent")), _SLOTS_A_BENCH)
    return Counter(
        (case.split()[0], bench.verify(with_noise(exact[case], rng), as_file=seed % 2 == 1).verdict)
        for fault in faults
        for case in ("unchanged", fault)
    )


def _rows(what: str, counts: Counter[tuple[str, str]], *, must_decide: bool) -> list[Row]:
    rows = []
    for case, label in (
        ("unchanged", "unchanged"),
        ("noisier", "noise temperature up 30 %"),
        ("incoherent", "coherence down 5 %"),
    ):
        passed, invalid, failed = (counts[case, verdict] for verdict in ("pass", "invalid", "fail"))
        total = passed + invalid + failed
        if case == "unchanged":
            target, met = "under 1 % fail", failed < _MOST_FALSE * total
        else:
            target, met = ("all fail", failed == total) if must_decide else ("none passes", not passed)
        measured = f"{passed} pass, {invalid} invalid, {failed} fail"
        rows.append(Row(f"Verify, {what}, {label}", f"{total} slots", measured, target, met))
    return rows


def measure(quick: bool) -> list[Row]:
    usual = islice(enumerate(cycle(product(_LABS, SAMPLES))), 2 if quick else 20)
    quiet = islice(enumerate(product(_LABS[:2], SAMPLES)), 1 if quick else 6)
    counts = [
        sum((slots(seed, digitizer, lab, is_quiet=is_quiet) for seed, (lab, digitizer) in benches), Counter())
        for benches, is_quiet in ((usual, False), (quiet, True))
    ]
    return [
        *_rows("the usual receiver", counts[0], must_decide=True),
        *_rows("a 50 K receiver", counts[1], must_decide=False),
    ]
