"""The smooth model: its error and coverage, the samples that it saves, its limits, and real spectra."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from polbench.analysis import Calibration, smooth_calibration, solve_fit
from polbench.analysis.arrays import Array

from .accuracy import at_least
from .row import Row, seconds
from support import diode_halves
from support import shaped_receivers as shaped

_F = shaped.band(1024)
_NOISES = {"independent channels": None, "Hann channels": shaped.HANN**2}
_RESONANCE_HZ, _STEP_HZ = 137.03e6, 161e6
_LEAST_COVERED = 0.9
_LEAK = 1e-6
_LEAST_SAVING = 30
_SPECTRA = Path(__file__).resolve().parents[2] / "shared" / "data" / "spectra"


def _singles(c: Array, trials: int, n: float, correlation: Array | None) -> Iterator[Calibration]:
    rng = np.random.default_rng(0)
    return (solve_fit(shaped.table(_F, c, rng, n, correlation)) for _ in range(trials))


def _study(c: Array, where: Array, trials: int, correlation: Array | None) -> tuple[float, float]:
    """In some channels: the model's rms error over the single channels', and its worst part's coverage."""
    smooth, single, covered = 0.0, 0.0, []
    for calibration in _singles(c, trials, 1e4, correlation):
        model = smooth_calibration(calibration)
        smooth += shaped.squared_errors(model, c)[where].sum()
        single += shaped.squared_errors(calibration, c)[where].sum()
        covered.append(np.abs(shaped.errors_in_u(model, c)[where]) < 1.96)
    return float(np.sqrt(smooth / single)), float(np.mean(covered, axis=(0, 1)).min())


def _near(frequency_hz: float, channels: float) -> Array:
    return np.abs(_F - frequency_hz) < channels * (_F[1] - _F[0])


def _errors(trials: int) -> Iterator[Row]:
    everywhere = np.ones(len(_F), bool)
    cases = (
        ("a smooth receiver", shaped.smooth(_F), everywhere, 0.15),
        ("1 % ripple from 60 ns", shaped.rippled(_F), everywhere, 0.4),
        ("1 % ripple from 900 ns", shaped.rippled(_F, delay_s=900e-9), everywhere, 0.4),
        ("within 5 channels of a 20 % resonance", shaped.resonant(_F), _near(_RESONANCE_HZ, 5), 1),
        ("within 10 channels of a 3 % step", shaped.stepped(_F), _near(_STEP_HZ, 10), 1),
    )
    for what, c, where, most in cases:
        for noise, correlation in _NOISES.items():
            ratio, covered = _study(c, where, trials, correlation)
            yield Row(
                f"{what}, {noise}: error, and coverage of the worst part",
                f"single channels, {trials} tables",
                f"{ratio:.3f} of theirs, {100 * covered:.1f} %",
                f"{most:g} at most, {at_least(_LEAST_COVERED)}",
                ratio <= most and covered >= _LEAST_COVERED,
            )


def _weak_features(trials: int) -> Iterator[Row]:
    """Too weak to be told from noise. The model is then no worse than single channels, but overconfident."""
    cases = (
        ("a 2 % resonance", shaped.resonant(_F, 0.02), _near(_RESONANCE_HZ, 5)),
        ("a 5 % resonance", shaped.resonant(_F, 0.05), _near(_RESONANCE_HZ, 5)),
        ("a 1 % step", shaped.stepped(_F, 0.01), _near(_STEP_HZ, 10)),
        ("0.1 % ripple", shaped.rippled(_F, 0.001, 900e-9), np.ones(len(_F), bool)),
    )
    for what, c, where in cases:
        ratio, covered = _study(c, where, trials, shaped.HANN**2)
        measured = f"{ratio:.3f} of theirs, {100 * covered:.1f} %"
        yield Row(
            f"near the noise: {what}", f"single channels, {trials} tables", measured, "1 at most", ratio <= 1
        )


def _samples_needed(trials: int, correlation: Array | None, smooth: bool) -> float:
    """The n at which the mean leak crosses −60 dB, between two trials a factor of 2 apart."""
    c, tried = shaped.smooth(_F), {}
    power = 13 if smooth else 20
    while power not in tried:
        solved = _singles(c, trials, 2.0**power, correlation)
        tried[power] = np.mean([shaped.leak(smooth_calibration(one) if smooth else one, c) for one in solved])
        power += 1 if tried[power] > _LEAK else -1
    falling = sorted(tried, reverse=True)
    return float(2 ** np.interp(np.log(_LEAK), np.log([tried[each] for each in falling]), falling))


def _savings(trials: int) -> Iterator[Row]:
    for noise, correlation in _NOISES.items():
        single, smooth = _samples_needed(2, correlation, False), _samples_needed(trials, correlation, True)
        yield Row(
            f"samples a state and channel for −60 dB, {noise}",
            f"single channels: {single:.3g}",
            f"{smooth:.3g}: {single / smooth:.0f}× fewer",
            f"{_LEAST_SAVING}×",
            single / smooth >= _LEAST_SAVING,
        )


def _many_channels(channels: int) -> Row:
    f = shaped.band(channels)
    c, results = shaped.rippled(f), []
    table = shaped.table(f, c, np.random.default_rng(0), correlation=shaped.HANN**2)
    fit_s = seconds(lambda: results.append(solve_fit(table)))
    smooth_s = seconds(lambda: results.append(smooth_calibration(results[0])))
    single, smooth = (shaped.squared_errors(each, c).mean() for each in results)
    ratio = float(np.sqrt(smooth / single))
    measured = f"{smooth_s:.1f} s, and {ratio:.3f} of the error"
    return Row(
        f"{channels:,} channels with 1 % ripple",
        f"the fit: {fit_s:.1f} s",
        measured,
        "0.4 at most",
        ratio <= 0.4,
    )


def _real_spectra() -> Iterator[Row]:
    """Only where other people's measurements lie beside the checkout."""
    for path in (_SPECTRA / f"{name}.npz" for name in diode_halves.SPECTRA if _SPECTRA.is_dir()):
        smooth, other = diode_halves.solve_half(path, 0, True), diode_halves.solve_half(path, 1, False)
        for name, unit in (("phase_balance", "°"), ("gain_balance", " dB")):
            by_single, by_smooth, covered = diode_halves.prediction(smooth.unsmoothed, smooth, other, name)
            yield Row(
                f"real, {path.stem}: rms miss of the other half's {name}",
                f"single channels: {by_single:.3g}{unit}",
                f"{by_smooth:.3g}{unit}, {100 * covered:.1f} % covered",
                "no worse",
                by_smooth <= by_single,
            )


def measure(quick: bool) -> list[Row]:
    trials = 8 if quick else 50
    return [
        *_errors(trials),
        *_savings(trials // 2),
        *_weak_features(trials // 2),
        _many_channels(4096 if quick else 65536),
        *_real_spectra(),
    ]
