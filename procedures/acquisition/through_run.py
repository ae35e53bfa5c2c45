"""Measuring what a network analyser reads with its two cables joined."""

import logging
import os
from pathlib import Path

import numpy as np

from ...analysis.arrays import Array
from ...formats import InputError, format_touchstone, write_atomic
from ...instruments import Bench, BenchFault
from ..controls import Controls
from .instrument_locks import exclusive
from .open_bench import OpenBench
from .recovery import recovering

_log = logging.getLogger(__name__)
_POINTS = 101
_BEYOND_THE_BAND = 0.1
"""On each side, as a share of the band. A fixture is measured a little beyond the band's edges."""
_LEAST_GAIN_DB, _MOST_GAIN_DB = -30.0, 20.0
"""Outside these, there is an open end, a pad or an amplifier between the ports."""
_MOST_CHANGE = 0.01
"""Between two sweeps, rms. The voltmeter's default uncertainty is about as large."""


def measure_through(
    bench: Bench,
    path: str | os.PathLike[str],
    span_hz: tuple[float, float] | None = None,
    controls: Controls | None = None,
) -> tuple[Array, Array]:
    """Ask the operator to join the analyser's cables, sweep them twice, and write a Touchstone file.

    Args:
        bench: A bench whose voltmeter is a network analyser.
        path: The .s2p file to write or replace. The bench file names it with the key `through`.
        span_hz: Frequencies to cover besides the receiver's band, as the lowest and the highest.
        controls: How to reach the operator.

    Returns:
        (F,) frequencies in Hz, and (F,) complex uncorrected S21.

    Raises:
        InputError: The bench has no analyser or no operator, or the file's name is not that of a two-port.
        BenchFault: The bench is busy or fails, or the readings are not those of a through.
    """
    controls, analyser = controls or Controls(), bench.analyser
    if analyser is None:
        raise InputError(f"A through needs a network analyser as the voltmeter. {bench.file.name} has none.")
    if Path(path).suffix.lower() != ".s2p":
        raise InputError(f"A through is a two-port, so {path} must end in .s2p.")
    if controls.operator is None:
        raise InputError("A through needs an operator to join the cables. Run this from a terminal.")
    low_hz, high_hz = bench.spec.device.band_hz
    margin_hz = _BEYOND_THE_BAND * (high_hz - low_hz)
    edges_hz = [low_hz - margin_hz, high_hz + margin_hz, *(span_hz or ())]
    ends_hz = np.clip([min(edges_hz), max(edges_hz)], analyser.min_frequency_hz, analyser.max_frequency_hz)
    if ends_hz[0] > low_hz or ends_hz[1] < high_hz:
        raise InputError("The analyser does not cover the receiver's band. Check its frequency limits.")
    frequency_hz = np.linspace(ends_hz[0], ends_hz[1], _POINTS)
    names = [name for name in ("voltmeter", "tone_isolator") if name in bench.instruments]
    sweep_s = _POINTS * analyser.reading_time_s
    with exclusive(bench), recovering(bench, names, controls, _warn, longest_sweep_s=sweep_s) as recovery:
        open_bench = recovery.open_bench
        join = "Make a through: join the analyser's two cables to each other, with no pad and no receiver"
        recovery.attempt("the through", lambda: open_bench.ask(join))
        s21 = _checked(*recovery.attempt("the through", lambda: _sweep_twice(open_bench, frequency_hz)))
        s = np.zeros((_POINTS, 2, 2), complex)
        s[:, 1, 0] = s21
        who = open_bench.identities["voltmeter"]
        comment = (
            f"Uncorrected S21 of a through: {who.model} {who.serial}, {controls.now():%Y-%m-%d %H:%M} UTC"
        )
        text = format_touchstone(frequency_hz, s, [comment], impedance_ohm=bench.spec.impedance_ohm)
        write_atomic(Path(path), text)
        open_bench.ask("Remove the through: put the pad and the cables back as they were")
    return frequency_hz, s21


def _warn(_kind: str, message: str) -> None:
    _log.warning("%s", message)


def _sweep_twice(open_bench: OpenBench, frequency_hz: Array) -> list[Array]:
    drivers, analyser = open_bench.drivers, open_bench.bench.analyser
    assert analyser is not None
    if "tone_isolator" in drivers:
        drivers["tone_isolator"].set_on(True)
    sweeps = [drivers.analyser.sweep_ratio(frequency_hz, analyser.power_dbm) for _ in range(2)]
    if "tone_isolator" in drivers:
        drivers["tone_isolator"].set_on(False)
    return sweeps


def _checked(first: Array, second: Array) -> Array:
    s21 = (first + second) / 2
    gain_db = 20 * np.log10(np.maximum(np.abs(s21), 1e-15))
    if not _LEAST_GAIN_DB < gain_db.min() <= gain_db.max() < _MOST_GAIN_DB:
        raise BenchFault(
            f"The analyser reads {gain_db.min():.0f} to {gain_db.max():.0f} dB, which is not a through "
            "connection. Join its two cables with nothing but an adapter between them. No file was written."
        )
    if (change := np.sqrt(np.mean(np.abs((first - second) / s21) ** 2))) > _MOST_CHANGE:
        raise BenchFault(
            f"Two sweeps of the through differ by {100 * change:.1f} %. Tighten the connectors, or raise "
            "`averages`. No file was written."
        )
    return s21
