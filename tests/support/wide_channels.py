"""Receivers whose response changes within a channel, as tables and as samples, from first principles.

A response is a function from positions (X,), counted in channels, to each output's voltage gain (X, 2).
"""

import numpy as np
from scipy import signal

from polbench.analysis import CaptureTable, State, correlate
from polbench.analysis.measurement.fine_spectrum import summarize

from . import synthetic

CHANNEL_HZ, CHANNELS, FFT_SIZE = 1e6, 24, 32
CENTRES = np.arange(CHANNELS) - CHANNELS // 2.0
_OFFSETS = np.arange(-8 * 16, 8 * 16 + 1) / 16


def flat(x):
    return np.ones((len(x), 2), complex)


def delayed(turns):
    return lambda x: np.exp(-2j * np.pi * np.outer(x, [0, turns]))


def echo(size, turns):
    return lambda x: 1 + size * np.exp(-2j * np.pi * turns * x[:, None] + 1j) * [0, 1]


def skirts(db_per_channel, corners=(8.3, 8.5)):
    return lambda x: 10 ** (-db_per_channel * np.maximum(np.abs(x)[:, None] - corners, 0) / 20) + 0j


def truth(response, x=CENTRES):
    """c and N, each (X, 2, 2)."""
    gain = response(x)[:, :, None]
    return gain * synthetic.receiver(), gain * synthetic.NOISE * synthetic.dagger(gain)


def seen(response, j, window="hann"):
    """J' (F, 2, 2) for an injected J: the true spectrum, weighted by the window's power response."""
    taper = signal.get_window(window, 256)
    weights = np.abs(np.exp(-2j * np.pi * np.outer(_OFFSETS, np.arange(256) / 256)) @ taper) ** 2
    c, noise = truth(response, (CENTRES[:, None] + _OFFSETS).ravel())
    fine = (c @ j @ synthetic.dagger(c) + noise).reshape(CHANNELS, -1, 2, 2)
    return np.einsum("o,foab->fab", weights / weights.sum(), fine)


def table(response, rng=None, *, n=1e5, injections=synthetic.STANDARD, window="hann", declared=True):
    """With `declared`, the states say that they are from polbench's own window."""
    states = []
    for name, j in injections.items():
        mean = seen(response, j, window)
        measured = mean if rng is None else synthetic.average(mean, n, rng)
        known, counts = np.tile(j, (CHANNELS, 1, 1)), np.full((1, CHANNELS), n)
        states.append(State(name, measured[None], counts, known, channel_hz=CHANNEL_HZ if declared else None))
    return CaptureTable(100e6 + CHANNEL_HZ * CENTRES, tuple(states))


def errors_in_u(calibration, c, noise):
    """(F, 11) the errors of the free parts of c and N, over their standard uncertainties."""
    of_c = synthetic.parts(calibration.c - synthetic.aligned(c, calibration.c))
    error = np.hstack([of_c, synthetic.parts(calibration.noise - noise)])
    std = np.hstack([synthetic.parts(calibration.c_std), synthetic.parts(calibration.noise_std)])
    free = [0, 2, 3, 4, 5, 6, 7, 8, 10, 11, 14]
    return error[:, free] / std[:, free]


def samples(response, wave, rng, count=2**14, level=3000.0, carrier=0.0):
    """Complex (count, 2) at `FFT_SIZE` channels' rate, with a steady carrier of this voltage."""
    waves = rng.normal(size=(count, 3, 2)) @ [1, 1j] / 2**0.5
    lines = level**0.5 * waves[:, :1] * (synthetic.receiver() @ wave)
    lines += waves[:, 1:] @ np.linalg.cholesky(synthetic.NOISE).T
    volts = np.fft.ifft(lines * response(np.fft.fftfreq(count) * FFT_SIZE), axis=0, norm="ortho")
    return volts + carrier * np.exp(2j * np.pi * 3.37 / FFT_SIZE * np.arange(count))[:, None]


def fine_spectra(response, rng, rounds=3, **options):
    """As a run would log them, 32 times finer, for each standard state in each round."""
    rate_hz, spectra = FFT_SIZE * CHANNEL_HZ, []
    for wave in list(synthetic.WAVES.values()) * rounds:
        volts = samples(response, wave, rng, **options)
        spectrum = correlate(volts, sample_rate_hz=rate_hz, fft_size=32 * FFT_SIZE, threads=1)
        spectra.append(summarize(spectrum, *CHANNEL_HZ * CENTRES[[0, -1]]))
    return spectra
