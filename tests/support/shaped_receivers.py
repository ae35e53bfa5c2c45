"""Receivers whose c has a known course across the band, for the smooth model's tests and benchmark."""

from dataclasses import replace

import numpy as np

from . import synthetic

SPAN_HZ = 100e6
HANN = np.array([1, 2 / 3, 1 / 6])
"""The correlation of Hann-windowed voltages that are 0, 1 and 2 channels apart. Powers have its square."""


def band(channels):
    return 100e6 + SPAN_HZ * np.arange(channels) / channels


def smooth(f, coupling=None):
    """Gains that slope and bend by about 1 dB, a skew of 20 ns, and leakage with delays of its own."""
    x = 2 * (f - 150e6) / SPAN_HZ
    c = np.tile(synthetic.receiver() if coupling is None else coupling, (len(f), 1, 1)).astype(complex)
    c[:, 0] *= (1 + 0.05 * x - 0.08 * x**2)[:, None]
    c[:, 1] *= ((1 - 0.04 * x - 0.05 * x**2) * np.exp(-2j * np.pi * f * 20e-9 + 0.1j * x**2))[:, None]
    c[:, 0, 1] *= np.exp(-2j * np.pi * f * 3e-9)
    c[:, 1, 0] *= np.exp(2j * np.pi * f * 5e-9)
    return c


def in_output_2(f, factor):
    c = smooth(f)
    c[:, 1] *= factor[:, None]
    return c


def rippled(f, size=0.01, delay_s=60e-9):
    return in_output_2(f, 1 + size * np.exp(-2j * np.pi * f * delay_s))


def resonant(f, depth=0.2, centre_hz=137.03e6, width_channels=2):
    """A notch whose full width at half power is so many channels."""
    half_width_hz = width_channels * (f[1] - f[0]) / 2
    return in_output_2(f, 1 - depth / (1 + 1j * (f - centre_hz) / half_width_hz))


def stepped(f, size=0.03, at_hz=161e6):
    return in_output_2(f, np.where(f > at_hz, 1 + size * np.exp(1j), 1))


def table(f, c, rng, n=1e4, correlation=None):
    """The four standard states with Wishart noise, which neighbours may share as `correlation` by lag."""
    exact = synthetic.table(c, channels=len(f), n=n)
    states = []
    for state in exact.states:
        if correlation is None:
            measured = synthetic.average(state.measured, n, rng)
        else:
            white = synthetic.average(np.broadcast_to(np.eye(2), state.measured.shape), n, rng) - np.eye(2)
            spectrum = np.fft.hfft(correlation, len(f)).clip(0)
            shared = np.fft.ifft(np.fft.fft(white, axis=1) * np.sqrt(spectrum)[:, None, None], axis=1)
            root = np.linalg.cholesky(state.measured)
            measured = root @ (np.eye(2) + shared) @ synthetic.dagger(root)
        states.append(replace(state, measured=measured))
    return replace(exact, frequency_hz=f, states=tuple(states))


def squared_errors(calibration, c):
    """(F,) summed over the elements of c."""
    return (np.abs(calibration.c - synthetic.aligned(c, calibration.c)) ** 2).sum(axis=(1, 2))


def errors_in_u(calibration, c):
    """(F, 7) each free part's error over its standard uncertainty."""
    error = synthetic.parts(calibration.c - synthetic.aligned(c, calibration.c))
    std = synthetic.parts(calibration.c_std)
    free = np.nanmedian(std, axis=0) > 1e-12
    return np.divide(error, std, out=np.zeros_like(std), where=std != 0)[:, free]


def leak(calibration, c):
    """The cross-polarization that the calibration leaves, as a power ratio averaged over the band."""
    left = np.linalg.solve(calibration.c, c)
    gain = np.trace(left, axis1=1, axis2=2) / 2
    return np.mean(
        (np.abs(left - gain[:, None, None] * np.eye(2)) ** 2).sum(axis=(1, 2)) / (2 * np.abs(gain) ** 2)
    )
