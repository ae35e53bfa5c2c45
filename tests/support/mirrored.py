"""Tables from receivers that also pass a mirror band. Each channel is another bench, and so another trial."""

from dataclasses import dataclass, replace

import numpy as np

from polbench.analysis import CaptureTable, State, figure

from support.synthetic import HYBRID, average, coverage, dagger

WAVES = {
    "input1": (1, 0),
    "input2": (0, 1),
    "both": (0.5**0.5, 0.5**0.5),
    "quadrature": (0.5**0.5, -(0.5**0.5) * 1j),
}
FIGURES = (
    "c11_gain",
    "c22_gain",
    "gain_balance",
    "phase_balance",
    "noise_temperature1",
    "noise_temperature2",
)
AMBIENT_K, SOURCE_K = 295.0, 8000.0
STEPS_AB = {"input1": (1, 0.5, 0.1), "input2": (1,), "both": (1,)}
"""The levels taken on each route."""
EVERY_ROUTE = dict.fromkeys(WAVES, (1,))


def _phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


@dataclass(frozen=True)
class Mirrored:
    c: np.ndarray
    noise: np.ndarray
    """With the mirror's."""
    mirror_c: np.ndarray
    mirror_waves: dict

    def table(self, rng, n, routes=STEPS_AB):
        count, states = len(self.c), []
        for route, levels in routes.items():
            wave = np.tile(np.array(WAVES[route], complex)[:, None], (count, 1, 1))
            wanted, mirror = self.c @ wave, self.mirror_c @ self.mirror_waves[route].conj()
            for level in (0, *levels):
                j = SOURCE_K * level * (wanted @ dagger(wanted) + mirror @ dagger(mirror)) + self.noise
                injected = SOURCE_K * level * wave @ dagger(wave)
                measured, samples = average(j[None], n, rng), np.full((1, count), n)
                states.append(State(f"{route} {level}", measured, samples, injected, connection=route))
        return CaptureTable(1e8 + 1e4 * np.arange(count), tuple(states))

    def least_coverage(self, calibration):
        """The share of trials within ±1.96 u, for the worst of c's parts and the figures of merit."""
        solved = replace(calibration, kelvin_per_unit=1.0)
        truth, shares = replace(solved, c=self.c, noise=self.noise), list(coverage(solved, self.c))
        for name in FIGURES:
            found = figure(solved, name)
            error = found.value - figure(truth, name).value
            error = (error + 180) % 360 - 180 if found.unit == "deg" else error
            shares.append(np.mean(np.abs(error) <= 1.96 * found.std))
        return float(min(shares))


def mirrored(rng, count, rejection_db, *, hybrid=False, spare_db=0.0):
    """Each output rejects the mirror by `rejection_db`, and by up to `spare_db` more."""

    def receiver():
        leak = 10 ** (rng.uniform(-35, -18, (count, 2, 2)) / 20)
        feed = np.where(np.eye(2), 1, leak) * _phases(rng, count, 2, 2)
        return np.array([[1.0], [0.7]]) * _phases(rng, count, 2, 1) * (HYBRID @ feed if hybrid else feed)

    c = receiver()
    c *= np.exp(-1j * np.angle(c[:, :1, :1]))
    mirror_c = receiver() * 10 ** (-(rejection_db + spare_db * rng.random((count, 2, 1))) / 20)
    noise = (AMBIENT_K + 100) * (c @ dagger(c) + mirror_c @ dagger(mirror_c))
    waves = {
        route: (
            np.abs(wave)[:, None] * 10 ** rng.normal(0, 0.3 / 20, (count, 2, 1))
            + 0.01 * _phases(rng, count, 2, 1)
        )
        * _phases(rng, count, 2, 1)
        for route, wave in WAVES.items()
    }
    return Mirrored(c, noise, mirror_c, waves)
