"""Makes simulated benches, and measures their samples with scipy."""

import numpy as np
from scipy import signal

from polbench.instruments.sim import Scenario, World

KR = 1.380649e-23 * 50
COUNT = 2**17
BAND_HZ = np.linspace(126e6, 146e6, 21)


def make(*connections, faults=(), **scenario):
    world = World(Scenario(**scenario))
    for name in connections:
        world.connect(name)
    for fault in faults:
        world.set_fault(fault)
    return world


def record(world, rate_hz=500e6, range_v=0.4, count=COUNT):
    return world.digitize(count, rate_hz, (range_v, range_v), 8) * (range_v / 128)


def spectra(volts, rate_hz=500e6):
    """J[f, i, j] = <Ei Ej*>, one-sided. csd conjugates its first argument."""
    frequency_hz, j = signal.csd(volts[None, :], volts[:, None], rate_hz, nperseg=512, detrend=False)
    return frequency_hz, j.transpose(2, 0, 1)


def truth(world, frequency_hz):
    data = world.truth(frequency_hz)
    return (np.array(data[key]) @ [1, 1j] for key in ("c", "noise"))


def excess(world, route, frequency_hz):
    """What the noise source adds at the inputs of a matched bench."""
    s = world.fixture(route, frequency_hz)
    excess_k = 290 * (10 ** (world.chain.diode.enr_db(frequency_hz) / 10) + 1) - world.temperature_k()
    return KR * excess_k[:, None, None] * s[:, :, None] * s[:, None, :].conj()


def assert_within_noise(measured, expected, count=COUNT):
    """Whitened by the expectation, each channel is I give or take 1/√n, and so is the band's mean."""
    whiten = np.linalg.inv(np.linalg.cholesky(expected))
    error = whiten @ measured @ whiten.conj().swapaxes(1, 2) - np.eye(2)
    n = 0.94 * count / 256  # half-overlapped Hann segments are not quite independent
    assert np.abs(error).max() < 5 / np.sqrt(n)
    assert np.abs(error.mean(axis=0)).max() < 4.5 / np.sqrt(n * len(error) / 2)


def tone(volts, frequency_hz, rate_hz=500e6):
    return np.sqrt(2) * volts @ np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(COUNT)) / COUNT


def db(ratio):
    return 20 * np.log10(np.abs(ratio))
