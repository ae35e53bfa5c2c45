"""The receiver under test: a passive feed network, then two noisy amplifiers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...formats import InputError, parse_touchstone, read_text
from ...formats.network import parse_ports
from .hardware import Array, delayed, phasor
from .network import adjoint, cholesky
from .reflections import Reflection, ReflectionDraws
from .scenario import Scenario
from .tuning import HALF_PASSBAND_HZ, Tuning

_SHARED_NOISE = 0.03
"""The part of each preamplifier's noise temperature that the other has too."""
# How channel 2 changes against channel 1, in dB and degrees.
_DRIFT_PER_DAY = np.array([0.012, 0.2])
_DRIFT_PER_KELVIN = np.array([0.008, 0.06])
_STEP = np.array([0.25, 2.5])


class Receiver:
    """After Tyler's. It ages with `day`, as does the room that it stands in."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        rng = scenario.rng("receiver")
        self._tuning = tuning
        self._measured = _measured_feed(Path(scenario.dut), scenario.ports, tuning) if scenario.dut else None
        # A Red Pitaya cannot range down to the signal.
        self.gain_db = 80.0 if scenario.driver("digitizer") == "red-pitaya" else 75.0
        self._gains = phasor(
            self.gain_db + np.array([0.5, -0.5]) * rng.uniform(1.4, 1.8), rng.uniform(0, 360, 2)
        )
        self._delay_s = 20e-9 + np.array([0, rng.uniform(1.6e-9, 2.4e-9)])
        self._ripple_rate, self._ripple_turn = rng.uniform(1.2, 2.0, 2), rng.uniform(0, 2 * np.pi, 2)
        self._coupling = phasor(rng.uniform(-26.5, -24, 2), rng.uniform(0, 360, 2))
        self._coupling_slope = rng.uniform(-1, 1, 2), rng.uniform(-15, 15, 2)
        self._preamplifier_k = rng.uniform(230, 270, 2)
        self._shared_turn = np.array([1, phasor(0.0, rng.uniform(0, 360))])
        self._room_k = rng.uniform(294.5, 297.5)
        self._weather_days = rng.uniform((9, 3), (14, 5))
        self._ageing = rng.choice([-1, 1], 2) * rng.uniform(0.95, 1.05, 2)
        self._step_day = rng.uniform(16.2, 17.8)
        draw = ReflectionDraws(scenario, "receiver").draw
        self._reflections = [draw((11, 14), (2, 6)) for _ in range(2)]
        self._input_coupling = draw((30, 35), (2, 6))
        rng = scenario.rng("receiver's outgoing noise")
        self.outgoing_k = rng.uniform(60, 150, 2)
        """The noise that leaves each input, towards the source."""
        # That noise comes from where the reflection does, so its phase turns half as fast.
        self._correlations = [
            Reflection(rng.uniform(0.3, 0.5) * phasor(0.0, rng.uniform(0, 360)), reflection.delay_s / 2)
            for reflection in self._reflections
        ]
        self.day = 0.0
        self.jumps = 1 + 0j
        self.coherence = 1.0
        """What is left of the correlation between the outputs' noise."""

    def add_noise(self, extra_k: Array) -> None:
        """Raise each preamplifier's noise temperature by `extra_k` (2,), or lower it."""
        changed_k = self._preamplifier_k + extra_k
        if not (np.isfinite(changed_k) & (changed_k >= 0)).all():
            first_k, second_k = self._preamplifier_k
            raise InputError(
                f"The preamplifiers have {first_k:.1f} K and {second_k:.1f} K. Add a finite amount that "
                "leaves each at 0 K or more."
            )
        self._preamplifier_k = changed_k

    def decohered(self, waves: Array) -> Array:
        """Output waves (F, 2, waves), with part of output 2's power moved into one more wave of its own."""
        if self.coherence == 1:
            return waves
        lost = np.sqrt(1 - self.coherence**2) * np.linalg.norm(waves, axis=2, keepdims=True) * [[0], [1]]
        return np.dstack([waves * [[1], [self.coherence]], lost])

    def ambient_k(self) -> float:
        """The temperature of the room, and of all that is passive in it."""
        return float(self._room_k + np.sin(2 * np.pi * self.day / self._weather_days) @ (1.8, 0.7))

    def input_match(self, frequency_hz: Array) -> Array:
        """The S-matrix (F, 2, 2) of the two inputs."""
        s = np.empty((frequency_hz.size, 2, 2), complex)
        s[:, 0, 0], s[:, 1, 1] = (reflection.at(frequency_hz) for reflection in self._reflections)
        s[:, 0, 1] = s[:, 1, 0] = self._input_coupling.at(frequency_hz)
        return s

    def feed(self, frequency_hz: Array) -> Array:
        """(F, 2, 2), from the inputs to the preamplifiers."""
        if self._measured:
            return self._measured(frequency_hz)
        across = self._tuning.across(frequency_hz)[:, None]
        slope_db, slope_deg = self._coupling_slope
        aged = 30 * np.tanh(self.day / 30)
        matrix = np.ones((frequency_hz.size, 2, 2), complex)
        matrix[:, [0, 1], [1, 0]] = self._coupling * phasor(
            slope_db * across + 0.01 * aged, slope_deg * across + 0.1 * aged
        )
        return matrix * 10 ** (-0.7 / 20)

    def amplifiers(self, frequency_hz: Array) -> Array:
        """(F, 2), from the preamplifiers' inputs to the outputs."""
        ripple_db = 0.12 * np.sin(
            self._ripple_rate * self._tuning.across(frequency_hz)[:, None] + self._ripple_turn
        )
        warmer_k = self.ambient_k() - self._room_k
        drift = self.day * _DRIFT_PER_DAY
        if self.day >= self._step_day:
            drift += _STEP
        second = self.jumps * phasor(*(self._ageing * drift + warmer_k * _DRIFT_PER_KELVIN))
        gains = self._gains * np.array([1, second]) * phasor(ripple_db - 0.01 * warmer_k)
        offset_hz = frequency_hz[:, None] - self._tuning.centre_hz
        return gains * delayed(offset_hz, self._delay_s) * self._tuning.passband(frequency_hz)[:, None]

    def own_waves(self) -> Array:
        """(2, 3) in √K: three independent waves at the preamplifiers, with matched loads on the inputs.

        Loads and a passive feed at one temperature deliver just that temperature, uncorrelated: what
        the feed absorbs, it emits.
        """
        preamplifier_k = self._preamplifier_k + 0.3 * self.day + 0.8 * (self.ambient_k() - self._room_k)
        preamplifier_k = np.maximum(preamplifier_k, 0)
        apart = np.diag(np.sqrt(self.ambient_k() + (1 - _SHARED_NOISE) * preamplifier_k))
        return np.column_stack([apart, np.sqrt(_SHARED_NOISE * preamplifier_k) * self._shared_turn])

    def forward_noise_k(self, frequency_hz: Array) -> Array:
        """The coherency (F, 2, 2) of its own noise at the preamplifiers, with matched loads at 0 K."""
        feed, waves = self.feed(frequency_hz), self.own_waves()
        return waves @ adjoint(waves) - self.ambient_k() * feed @ adjoint(feed)

    def correlation_k(self, frequency_hz: Array, forward_noise_k: Array) -> Array:
        """(F, 2): ⟨r n*⟩ of the noise r that leaves each input, and the forward noise n of its channel."""
        coefficients = np.stack([one.at(frequency_hz) for one in self._correlations], axis=-1)
        return coefficients * np.sqrt(self.outgoing_k * np.real(forward_noise_k[:, [0, 1], [0, 1]]).clip(0))

    def noise_waves(self, frequency_hz: Array, incoming_k: Array, returned: Array) -> Array:
        """(F, 2, 3) in √K: like `own_waves`, but with any network on the inputs.

        `incoming_k` (F, 2, 2) is the coherency of the network's own noise, as it goes into the inputs.
        `returned` (F, 2, 2) is the wave that goes into each input, for a unit wave emitted from each.
        """
        feed, forward_k = self.feed(frequency_hz), self.forward_noise_k(frequency_hz)
        comes_back = feed @ returned
        cross_k = comes_back * self.correlation_k(frequency_hz, forward_k)[:, None, :]
        total_k = (
            forward_k
            + feed @ incoming_k @ adjoint(feed)
            + (comes_back * self.outgoing_k) @ adjoint(comes_back)
            + cross_k
            + adjoint(cross_k)
        )
        shared = self.own_waves()[:, 2:]
        apart = cholesky(total_k - shared @ adjoint(shared))
        return np.dstack([apart, np.broadcast_to(shared, (frequency_hz.size, 2, 1))])


def _measured_feed(path: Path, ports: str, tuning: Tuning) -> Callable[[Array], Array]:
    network = parse_touchstone(read_text(path))
    inputs, outputs = parse_ports(ports)
    if (len(inputs), len(outputs)) != (2, 2):
        raise InputError(
            f"The ports {ports!r} do not make a feed. Give two inputs and two outputs, as in 1,4:2,3."
        )
    first_hz, last_hz = network.frequency_hz[[0, -1]]
    low_hz, high_hz = tuning.band_hz
    if low_hz < first_hz or high_hz > last_hz:
        raise InputError(
            f"{path} covers {first_hz / 1e6:g} to {last_hz / 1e6:g} MHz, but the simulated band is "
            f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz. Move the band's centre.",
            "centre_hz",
        )

    def feed(frequency_hz: Array) -> Array:
        return network.transmission(np.clip(frequency_hz, first_hz, last_hz), inputs, outputs)

    # Refuses missing ports, or points too far apart, before any server starts.
    feed(tuning.centre_hz + np.linspace(-HALF_PASSBAND_HZ, HALF_PASSBAND_HZ, 1024))
    return feed
