"""A calibration and its later verifications on a simulated bench, from drawn runs."""

from dataclasses import replace

import numpy as np

from polbench.analysis import Tolerance
from polbench.procedures.results.solving import solve_logged
from polbench.procedures.results.verifying import verification_of

from . import synthetic
from .drawn_runs import drawn_run

SAMPLES = {"red-pitaya": 242, "rigol-ds1000z": 2219, "keysight-infiniivision": 3700}
"""In one channel of one record, with each digitizer's shipped settings."""
SHIPPED = {"repeats": "4", "records": "4"}


def with_noise(exact, rng):
    """A drawn run's captures with noise. Neighbouring channels share theirs, as behind a Hann window."""
    captures = []
    for capture in exact.captures:
        count = len(capture.frequency_hz)
        white = synthetic.average(np.tile(np.eye(2), (count + 1, 1, 1)), capture.n[0], rng) - np.eye(2)
        root = np.linalg.cholesky(capture.j)
        shared = np.eye(2) + (white[1:] + white[:-1]) / 2**0.5
        captures.append(replace(capture, j=root @ shared @ synthetic.dagger(root)))
    return replace(exact, captures=captures)


def noise_temperatures_k(world):
    """(2,) the true ones at the inputs, without the loads."""
    truth = world.truth(np.linspace(*world.chain.tuning.band_hz, 5))
    c, noise = (np.array(truth[key]) @ [1, 1j] for key in ("c", "noise"))
    at_inputs = np.linalg.inv(c) @ noise @ synthetic.dagger(np.linalg.inv(c))
    return np.diagonal(at_inputs.mean(axis=0)).real / (1.380649e-23 * 50) - world.chain.receiver.ambient_k()


def set_noise_temperatures(world, wanted_k):
    """Bring the noise temperatures at the inputs to these."""
    for _ in range(4):  # short steps, since a preamplifier's noise counts for more behind the feed's loss
        world.add_noise(*(0.8 * (np.asarray(wanted_k) - noise_temperatures_k(world))))


class Calibrated:
    """A bench just after its calibration. With no `rng`, captures are exact but still state their n."""

    def __init__(self, simulated, n, rng=None, sequence="step-b", parameters=SHIPPED):
        self.simulated, self.world, self.n, self.rng = simulated, simulated.world, n, rng
        self.run = self._noisy(drawn_run(simulated, sequence, n, parameters=parameters))
        self.calibration = solve_logged(self.run)

    def _noisy(self, exact):
        return exact if self.rng is None else with_noise(exact, self.rng)

    def captures(self, records=4, sequence="verify"):
        return self._noisy(drawn_run(self.simulated, sequence, self.n, parameters={"records": str(records)}))

    def verify(self, captures=None, *, as_file=False, **tolerance):
        own_run = None if as_file else self.run
        return verification_of(self.calibration, captures or self.captures(), own_run, Tolerance(**tolerance))
