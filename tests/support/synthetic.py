"""Capture tables from first principles, for tests and benchmarks. Nothing here calls the solvers' code."""

import numpy as np

from polbench.analysis import CaptureTable, Influence, State

NOISE = np.array([[400, 12 + 5j], [12 - 5j, 540]])
WAVES = {"off": (0, 0), "input1": (1, 0), "input2": (0, 1), "both": (0.5**0.5, 0.5**0.5)}
HYBRID = np.array([[1, -1j], [-1j, 1]]) / 2**0.5


def injection(wave, level=3000.0):
    wave = np.asarray(wave, complex)
    return level * np.outer(wave, wave.conj())


STANDARD = {name: injection(wave) for name, wave in WAVES.items()}


def receiver(coupling_db=-25.0):
    leak = 10 ** (coupling_db / 20)
    return np.array([[1, leak * np.exp(0.7j)], [0.8 * leak * np.exp(-2.1j), 0.8 * np.exp(0.5j)]])


def dagger(m):
    return np.conj(np.swapaxes(m, -1, -2))


def average(j, n, rng):
    """The mean of n samples of E E^H: a complex Wishart draw."""
    shape = j.shape[:-2]
    t = np.zeros((*shape, 2, 2), complex)
    t[..., 0, 0], t[..., 1, 1] = np.sqrt(rng.gamma(n, size=shape)), np.sqrt(rng.gamma(n - 1, size=shape))
    t[..., 1, 0] = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5
    root = np.linalg.cholesky(j) @ t
    return root @ dagger(root) / n


def table(
    c, injections=STANDARD, *, channels=1, n=1e5, repeats=1, rng=None, jitter=0.0, noise=NOISE, actual=None
):
    """Channels are independent, so they double as trials. With no `rng` the values are exact.

    `jitter` is the rms change of each output's voltage gain from capture to capture, and `actual` is what
    really went in, where that differs from what the table states.
    """
    c = np.broadcast_to(c, (channels, 2, 2))
    states = []
    for name, stated in injections.items():
        j = c @ (actual or {}).get(name, stated) @ dagger(c) + noise
        j = np.broadcast_to(j, (repeats, channels, 2, 2)).astype(complex)
        if rng is not None:
            gain = 1 + jitter * rng.normal(size=(repeats, channels, 2))
            j = average(j, n, rng) * gain[..., :, None] * gain[..., None, :]
        known = np.broadcast_to(stated, (channels, 2, 2)).astype(complex)
        states.append(State(name, j, np.full((repeats, channels), float(n)), known))
    return CaptureTable(130e6 + 1e4 * np.arange(channels), tuple(states))


def influence(name, change, channels):
    """A systematic that moves each standard injection by `change(state, j)`."""
    return Influence(
        name, name, {state: np.tile(change(state, j), (channels, 1, 1)) for state, j in STANDARD.items()}
    )


def aligned(c, like):
    """c with its common phase set as in `like`, whose c11 or else c21 is real."""
    c = np.broadcast_to(c, like.shape)
    reference = np.where(like[:, 0, 0].imag == 0, c[:, 0, 0], c[:, 1, 0])
    return c * np.exp(-1j * np.angle(reference))[:, None, None]


def parts(c):
    return np.stack([c.real, c.imag], axis=-1).reshape(*c.shape[:-2], 8)


def cramer_rao(c, injections=STANDARD, n=1e5, noise=NOISE):
    """The bound on the rms error of c, from the Fisher information by finite differences."""
    real = 1 if abs(c[0, 0]) > 1e-3 else 5
    c = c * np.exp(-1j * np.angle(c[0, 0] if real == 1 else c[1, 0]))
    x = np.array([*parts(c), noise[0, 0].real, noise[1, 1].real, noise[0, 1].real, noise[0, 1].imag])

    def model(x, j):
        m = (x[0:8:2] + 1j * x[1:8:2]).reshape(2, 2)
        return m @ j @ dagger(m) + np.array([[x[8], x[10] + 1j * x[11]], [x[10] - 1j * x[11], x[9]]])

    steps = np.delete(np.eye(12), real, axis=0) * 1e-5
    fisher = np.zeros((11, 11))
    for j in injections.values():
        slopes = [np.linalg.solve(model(x, j), model(x + s, j) - model(x - s, j)) / 2e-5 for s in steps]
        fisher += n * np.array([[np.trace(a @ b).real for b in slopes] for a in slopes])
    return np.sqrt(np.diag(np.linalg.inv(fisher))[:7].sum())


def rms_error(calibration, c):
    solved = calibration.c[calibration.solved]
    return np.sqrt((np.abs(solved - aligned(c, solved)) ** 2).sum(axis=(1, 2)).mean())


def coverage(calibration, c):
    """For each free part of c, the share of channels whose ±1.96 u holds the truth."""
    error, std = parts(calibration.c - aligned(c, calibration.c)), parts(calibration.c_std)
    free = np.nanmedian(std, axis=0) > 1e-12
    return (np.abs(error) <= 1.96 * std).mean(axis=0)[free]


def leak_db(found, c):
    """The cross-polarization that correcting with `found` leaves of a true c, as a mean over the channels."""
    left = np.linalg.solve(found, np.broadcast_to(c, found.shape))
    common = np.trace(left, axis1=1, axis2=2)[:, None, None] / 2
    return 10 * np.log10(np.mean((np.abs(left / common - np.eye(2)) ** 2).sum(axis=(1, 2)) / 2) + 1e-300)
