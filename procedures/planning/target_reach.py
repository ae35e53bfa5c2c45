"""Whether a target uncertainty can be reached, judged before the run starts."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import reduce

import numpy as np

from ...analysis import Calibration, solve_fit
from ...analysis.equations.mismatch import MISMATCH
from ...analysis.measurement.gain_changes import COMPRESSION
from ...analysis.solution.budget import without_group
from ...analysis.solution.calibration import C_PARTS
from ...analysis.solvers.self_checks import relative_error
from ...formats import InputError
from ...instruments import Bench
from ...store import Capture
from ..plan import Plan
from ..signals.bench_grid import MARGIN_CHANNELS
from ..signals.capture_tables import TONE_CHANNELS, bench_table
from ..signals.injection import density_per_kelvin, injected
from ..signals.mirror_bands import IMAGE
from ..signals.tone_level import ROOM_K

_ENDLESS_SAMPLES = 1e11
"""In each channel. This leaves noise of 3 parts in a million, far under any systematic error."""


def median_uncertainty(calibration: Calibration) -> float:
    """The median over the band of c's uncertainty relative to c. An untrusted channel counts as infinite."""
    error = np.where(calibration.trusted, relative_error(calibration.c, calibration.covariance), np.inf)
    return float(np.median(error))


def without_allowances(calibration: Calibration) -> Calibration:
    """A calibration without the lines that a bench has even if its files declare nothing of them."""
    return reduce(without_group, (MISMATCH, COMPRESSION, IMAGE), calibration)


def check_reach(bench: Bench, plan: Plan) -> None:
    """Refuse a target that the declared systematic uncertainties alone exceed."""
    targets = [(index, step.target) for index, step in enumerate(plan.steps) if step.kind == "until"]
    if not targets:
        return
    if not any(s.kind == "capture" and s.purpose == "calibrate" for s in plan.steps[: targets[0][0]]):
        raise InputError("until judges the fit of c, so its repeat needs captures. Include step-b in it.")
    # The allowances alone refuse no run. `until` then leaves them out of the target, and says so.
    floor = without_allowances(_perfect_run(bench, Plan(plan.name, plan.steps[: targets[0][0]])))
    if median_uncertainty(floor) < (target := min(target for _, target in targets)):
        return
    groups: dict[str, float] = {}
    for item in floor.systematics:
        # An ideal receiver's squared norm is 2.
        share = np.nanmedian((item.shift[:, C_PARTS] ** 2).sum(axis=1)) / 2
        groups[item.group] = groups.get(item.group, 0) + float(share)
    ranked = ", ".join(
        f"{name} {100 * v**0.5:.2g} %" for name, v in sorted(groups.items(), key=lambda g: -g[1])[:3]
    )
    raise InputError(
        f"The target of {100 * target:g} % cannot be reached: systematic errors alone leave "
        f"{100 * median_uncertainty(floor):.2g} % ({ranked}), and they do not shrink with time. Reduce "
        "those errors, or raise the target."
    )


def _perfect_run(bench: Bench, plan: Plan) -> Calibration:
    """The fit that the plan would give of an ideal receiver, if it had almost no noise."""
    digitizer, ambient_k = bench.digitizer, ROOM_K
    channel_hz = digitizer.sample_rate_hz / digitizer.fft_size
    low, high = bench.spec.device.band_hz
    frequency_hz = np.arange(
        low - MARGIN_CHANNELS * channel_hz, high + (MARGIN_CHANNELS + 1) * channel_hz, channel_hz
    )
    within_hz = np.clip(frequency_hz, *bench.span_hz)
    noise = 2 * ambient_k * density_per_kelvin(bench) * np.eye(2)
    first = {
        step: i for i, step in enumerate(plan.steps) if step.kind == "capture" and step.purpose == "calibrate"
    }
    captures = [
        Capture(
            index,
            step.text,
            datetime.min.replace(tzinfo=UTC),
            frequency_hz,
            noise + injected(bench, step.setting, within_hz, ambient_k, TONE_CHANNELS * channel_hz),
            np.full(len(frequency_hz), _ENDLESS_SAMPLES),
        )
        for step, index in first.items()
    ]
    calibration = solve_fit(*bench_table(bench, plan, captures, ambient_k, "calibrate"))
    return replace(calibration, trusted=calibration.solved)
