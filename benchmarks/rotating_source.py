"""The feed from a rotating source, on simulated antenna ranges with errors drawn as declared."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from polbench.analysis.arrays import Array

from .accuracy import LEAST_COVERED, at_least, span
from .row import Row
from support import rotating, synthetic
from support.lab import open_lab

_MOST_DB = -58
_OFFSET_DEG = 2.0
_COUNTING_ERRORS = 2
"""A share misses its target only by more than this many of its own standard errors."""
_WIDE_CHANNELS = {"instruments/digitizer/sample_rate": "100 MHz", "instruments/digitizer/fft_size": 48}
"""Channels of 2 MHz, so that the samples go far. They need the band in the middle of a Nyquist zone."""


def trial(seed: int, parameters: dict[str, str], **scenario: Any) -> dict[str, Any]:
    """One run of the shipped sequence through drivers, servers and database, against the truth."""
    with (
        tempfile.TemporaryDirectory() as name,
        open_lab(Path(name), seed=seed, centre_hz=125e6, drivers={"rotator": "commands"}, **scenario) as lab,
    ):
        lab.edit(_WIDE_CHANNELS)
        assessment = lab.run("rotating-source", {"records": "1", "off_records": "1", **parameters}).assessment
        found = assessment.calibration
        c = np.array(lab.world.truth(found.frequency_hz, with_feed=True)["c"]) @ [1, 1j]
        offset_deg, fit = lab.world.chain.range.offset_deg, found.source["fit"]
    return {
        "leak_db": synthetic.leak_db(found.c, c),
        "covered": synthetic.coverage(found, c),
        "polarization_covered": (np.abs(rotating.polarization_errors(found, c)) <= 1.96).mean(axis=0),
        "is_valid": assessment.verdict == "valid",
        "offset_error_deg": fit.get("offset_deg", np.nan) - offset_deg,
        "offset_std_deg": fit.get("offset_std_deg", np.nan),
    }


def _study(trials: int, parameters: dict[str, str], **scenario: Any) -> dict[str, Array]:
    results = [trial(seed, parameters, **scenario) for seed in range(trials)]
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def _coverage_row(what: str, study: dict[str, Array]) -> Row:
    """Benches count, not channels, which share their errors."""
    shares = np.hstack([study["covered"], study["polarization_covered"]])
    invalid = int((~study["is_valid"]).sum())
    covered, error = shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    return Row(
        f"{what}: 95 % intervals on each part of c, and on its six errors of polarization",
        f"{len(shares)} benches; counting error up to {100 * error.max():.1f} %",
        f"{span(covered[:-6])}, and {span(covered[-6:])}; "
        f"{invalid} invalid; median {np.median(study['leak_db']):.1f} dB",
        at_least(LEAST_COVERED),
        bool((covered + _COUNTING_ERRORS * error >= LEAST_COVERED).all()) and not invalid,
    )


def measure(quick: bool) -> list[Row]:
    deep = _study(3 if quick else 20, {}, record_length=1_000_000, source_offset_deg=_OFFSET_DEG)
    # Ten times the errors: those of a mount that is set by hand, and far above this short run's noise.
    rough = {"record_length": 60_000, "error_scale": 10, "without": ("voltmeter", "generator")}
    trials = 8 if quick else 60
    turned = _study(trials, {"repeats": "1"}, source_offset_deg=_OFFSET_DEG, **rough)
    upright = _study(trials, {"repeats": "1", "leave_out": "turned"}, **rough | {"error_scale": 1})
    leak_db = deep["leak_db"]
    held = [np.abs(s["offset_error_deg"]) <= 1.96 * s["offset_std_deg"] for s in (deep, turned)]
    return [
        Row(
            f"rotating source, 12 angles on both sides, {_OFFSET_DEG:g}° of offset: cross-polarization left",
            f"the offset alone: {20 * np.log10(np.tan(np.radians(_OFFSET_DEG))):.1f} dB",
            f"median {np.median(leak_db):.1f} dB, worst {leak_db.max():.1f} dB; the offset is "
            f"{np.sqrt(np.mean(deep['offset_error_deg'] ** 2)):.3f}° off, rms, and within its 95 % "
            f"interval on {np.concatenate(held).sum()} of {np.concatenate(held).size} benches",
            f"−{-_MOST_DB} dB or less",
            bool(leak_db.max() <= _MOST_DB),
        ),
        _coverage_row("the same", deep),
        _coverage_row("a short run with 0.2° of each error", turned),
        _coverage_row("a short run with no turn-over, and an offset drawn from its declared 1°", upright),
    ]
