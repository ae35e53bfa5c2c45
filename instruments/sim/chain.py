"""The signal chain, from the sources to the digitizer and the voltmeter, in its present state."""

import math
from typing import Any

import numpy as np

from . import synthesis
from .hardware import (
    OHM,
    V2_PER_HZ_K,
    Array,
    Digitizer,
    Diode,
    Fixture,
    Sampling,
    StepAttenuator,
    Voltmeter,
    declared,
    draw_cables,
    phasor,
    tone_v,
)
from .linear_faults import LinearFaults
from .receiver import Receiver
from .rig import Probes
from .scenario import Scenario
from .switches import Contacts
from .tuning import HALF_PASSBAND_HZ, tune

_SELECTOR_LEAK = 10 ** (-90 / 20)
# The noise source at 0 dB puts about -100 dBm into a channel, and the loads -111 dBm.
_CARRIER_DBM = {"interference": -92.0, "steady-interference": -100.0}
_STRONGEST_NOISE_V = 11e-6
"""About what the noise source at 0 dB puts into a preamplifier, rms."""
_DRIFT_RECORDS = 150
"""The fault gain-drift reaches its value in this many records."""
_DRIFT_BOUND = 4
"""It follows a sine of this many times that value: nearly straight over a run, yet bounded."""


class Chain:
    """The physics. `World` changes its state, and keeps threads apart."""

    def __init__(self, scenario: Scenario) -> None:
        self.tuning = tuning = tune(scenario)
        self.diode = Diode(scenario, tuning)
        self.attenuator = StepAttenuator(scenario, tuning)
        self.fixture = Fixture(scenario, tuning)
        self.cables = draw_cables(scenario)
        self.receiver = Receiver(scenario, tuning)
        self._digitizer = Digitizer(scenario)
        self._voltmeter = Voltmeter(scenario)
        self._generator_error_db = scenario.rng("generator").normal(0, declared(scenario)["generator_db"])
        rng = scenario.rng("carrier")
        self._carrier_hz = tuning.centre_hz + rng.uniform(-8e6, 8e6)
        self._carrier_split = phasor(rng.uniform(-6, 0, 2), rng.uniform(0, 360, 2))
        self._record_rng, self._probe_rng = scenario.rng("records"), scenario.rng("probes")

        self.contacts = Contacts()
        self.supply_v = 0.0
        self.inserted_db: dict[str, float] = {}
        self.tone: tuple[float, float] | None = None
        """In Hz and dBm, while it is on."""
        self.faults: dict[str, Any] = {}
        self.linear_faults = LinearFaults(scenario, tuning, self.faults)
        self._sampling = Sampling(tuning.sample_rate_hz, (0.4, 0.4), 8)
        self._drifted_records = 0
        self._unlocked_probes = 0

    def _at(self, switch: str, position: int) -> bool:
        return self.contacts.positions[switch] == position

    def _is_2_db_section_in(self) -> bool:
        """A solid-state attenuator's sections are the binary digits of its setting."""
        return "2" in self.inserted_db or bool(int(self.inserted_db.get("solid-state", 0)) & 2)

    def _is_diode_firing(self) -> bool:
        is_powered = abs(self.supply_v - Diode.SUPPLY_V) <= Diode.SUPPLY_TOLERANCE_V
        return is_powered and "dead-noise-source" not in self.faults

    def _to_inputs(self, frequency_hz: Array, selector_port: int) -> Array:
        """(F, 2), from one port of the source selector."""
        loss_db = self.attenuator.loss_db(self.inserted_db, frequency_hz)
        if self._is_2_db_section_in():
            loss_db = loss_db + self.faults.get("attenuator-step", 0.0)
        through = 10 ** (-loss_db / 20) * (1.0 if self._at("spdt.A", selector_port) else _SELECTOR_LEAK)
        inputs = through[:, None] * self.fixture.transmission(self.contacts.positions, frequency_hz)
        return inputs[:, ::-1] if self._at("spdt.E", 2) else inputs

    def _excess_wave(self, frequency_hz: Array) -> Array:
        """(F, 2) in √K: what the diode adds to the ambient noise at the inputs."""
        if not self._is_diode_firing():
            return np.zeros((frequency_hz.size, 2), complex)
        excess_k = self.diode.hot_k(frequency_hz) - self.receiver.ambient_k()
        return np.sqrt(excess_k)[:, None] * self._to_inputs(frequency_hz, 1)

    def _tone_v(self, path: str) -> complex:
        """At the far end of one of the generator's two paths."""
        assert self.tone
        return tone_v(self.tone[1] + self._generator_error_db) * self.cables[path].at(self.tone[0])

    def _tone_at_inputs_v(self) -> Array:
        """(1, 2)."""
        assert self.tone
        return self._tone_v("generator") * self._to_inputs(np.array(self.tone[:1]), 2)

    def input_dbm(self) -> float:
        """The power that the sources put into the more strongly driven input of the receiver."""
        excess_k = np.abs(self._excess_wave(np.array([self.tuning.centre_hz]))) ** 2
        square_v = excess_k * V2_PER_HZ_K * 2 * HALF_PASSBAND_HZ
        if self.tone:
            square_v += np.abs(self._tone_at_inputs_v()) ** 2
        power_mw = 1e3 * square_v.max() / OHM
        return 10 * math.log10(power_mw) if power_mw and self._at("spdt.F", 1) else -math.inf

    def _amplifiers(self, frequency_hz: Array) -> Array:
        """(F, 2, 2), from the preamplifiers' inputs to the output cables, with the receiver's faults."""
        gains = self.receiver.amplifiers(frequency_hz)
        gains *= phasor(self.faults.get("clipping", 0.0) - self.faults.get("low-level", 0.0))
        gains *= self.linear_faults.amplifiers(frequency_hz)
        swing = self.faults.get("gain-drift", 0.0) * _DRIFT_BOUND
        drift = swing * math.sin(self._drifted_records / (_DRIFT_BOUND * _DRIFT_RECORDS))
        gains[:, 1] *= math.exp(drift / 100) * phasor(0.0, drift)
        if "dead-channel" in self.faults:
            gains[:, int(self.faults["dead-channel"]) - 1] = 0
        matrix = gains[:, :, None] * np.eye(2)
        if "crossed-cables" in self.faults:
            matrix = matrix[:, ::-1]
        return self.linear_faults.output_cables(frequency_hz)[:, :, None] * matrix

    def through_receiver(self, frequency_hz: Array) -> Array:
        """(F, 2, 2), for small signals, in terms of the input frequency."""
        return self._amplifiers(frequency_hz) @ self.receiver.feed(frequency_hz)

    def _to_outputs(self, frequency_hz: Array, inputs: Array) -> Array:
        """(F, 2) at the output cables, through the receiver or around it."""
        if self._at("spdt.F", 2):
            return inputs
        return (self.through_receiver(frequency_hz) @ inputs[:, :, None])[:, :, 0]

    def _output_waves(self, frequency_hz: Array) -> Array:
        """(F, 2, waves) in V/√Hz: every noise wave at the output cables."""
        if self._at("spdt.F", 2):
            own = np.tile(math.sqrt(self.receiver.ambient_k()) * np.eye(2), (frequency_hz.size, 1, 1))
        else:
            own = self._amplifiers(frequency_hz) @ self.receiver.own_waves()
        excess = self._to_outputs(frequency_hz, self._excess_wave(frequency_hz))
        return math.sqrt(V2_PER_HZ_K) * np.dstack([own, excess])

    def _mirror_waves(self, frequency_hz: Array, *, with_excess: bool) -> list[Array]:
        """(F, 2, waves) in V/√Hz for each image or alias, as if it had come in at these frequencies."""
        bands = []
        for mirror_hz, gains in self.linear_faults.mirrors(frequency_hz, self._sampling.rate_hz):
            waves = np.tile(self.receiver.own_waves(), (mirror_hz.size, 1, 1))
            if with_excess:
                excess = self._excess_wave(np.abs(mirror_hz))[:, :, None]
                waves = np.dstack([waves, self.receiver.feed(np.abs(mirror_hz)) @ excess])
            # Mirroring conjugates, and a negative frequency conjugates again.
            waves = np.where(mirror_hz[:, None, None] > 0, waves.conj(), waves)
            bands.append(math.sqrt(V2_PER_HZ_K) * self._amplifiers(frequency_hz) @ (gains[:, None] * waves))
        return bands

    def _saturation_v(self) -> float | None:
        """The limit of a receiver that compresses as tanh."""
        if "compression" not in self.faults or self._at("spdt.F", 2):
            return None
        output_v = _STRONGEST_NOISE_V * 10 ** (self.receiver.gain_db / 20)
        return output_v / math.sqrt(10 ** (self.faults["compression"] / 20) - 1)

    def _output_tones(self) -> list[tuple[float, Array]]:
        """The frequency of each tone in the next record, and its (1, 2) phasors at the output cables."""
        tones = [(self.tone[0], self._tone_at_inputs_v())] if self.tone else []
        for fault, power_dbm in _CARRIER_DBM.items():
            if fault in self.faults and self._record_rng.random() < (self.faults[fault] or 1.0):
                tones.append((self._carrier_hz, tone_v(power_dbm) * self._carrier_split[None]))
        return [(hz, self._to_outputs(np.array([hz]), inputs_v)) for hz, inputs_v in tones]

    def record(self, count: int, sampling: Sampling) -> Array:
        """One trigger's codes, (2, count)."""
        if "repeated-samples" not in self.faults:
            return self._fresh_record(count, sampling)
        # Synthesized noise is periodic in its own length, so the joins do not spread power across channels.
        fresh = synthesis.fresh_count(count, self.faults["repeated-samples"], self.tuning.fft_size // 2)
        return self._fresh_record(fresh, sampling).take(np.arange(count), axis=1, mode="wrap")

    def _fresh_record(self, count: int, sampling: Sampling) -> Array:
        rng, self._sampling = self._record_rng, sampling
        gains = np.array([1 + 0j if self._at(switch, 1) else 0j for switch in ("spdt.B", "spdt.C")])
        tuning = self.tuning.unconverted() if self._at("spdt.F", 2) else self.tuning
        if "gain-jitter" in self.faults and self._at("spdt.F", 1):
            gains *= 1 + self.faults["gain-jitter"] / 100 * rng.normal(size=4).view(complex)
        if "gain-drift" in self.faults:
            self._drifted_records += 1
        coupling = self.linear_faults.crosstalk() * gains

        def mixing(output_hz: Array) -> Array:
            input_hz = tuning.input_hz(output_hz)
            waves = self._output_waves(input_hz)
            if self._at("spdt.F", 1):
                waves = np.dstack([waves, *self._mirror_waves(input_hz, with_excess=True)])
            return self._to_channels(output_hz, coupling) @ tuning.mixed(waves)

        centre_hz = tuning.output_hz(tuning.centre_hz)
        band_hz = (centre_hz - HALF_PASSBAND_HZ, centre_hz + HALF_PASSBAND_HZ)
        delay_s = self.linear_faults.output_delay_s()
        samples = synthesis.noise(rng, count, sampling.rate_hz, band_hz, mixing, delay_s)
        for input_hz, outputs_v in self._output_tones():
            output_hz = tuning.output_hz(input_hz)
            # The trigger knows nothing of the tone's phase.
            seen = self._to_channels(np.array([output_hz]), coupling * phasor(0.0, rng.uniform(0, 360)))
            synthesis.add_tone(samples, output_hz / sampling.rate_hz, seen[0] @ tuning.mixed(outputs_v)[0])
        if saturation_v := self._saturation_v():
            samples = saturation_v * np.tanh(samples / saturation_v)
        return synthesis.quantize(rng, samples, sampling, self._digitizer.offset_codes)

    def _to_channels(self, output_hz: Array, coupling: Array) -> Array:
        """(F, 2, 2), from the output cables to the samples, given the (2, 2) coupling ahead of them."""
        return self._digitizer.response(output_hz, self._sampling.range_v)[:, :, None] * coupling

    def _is_locked(self) -> bool:
        if self._unlocked_probes:
            self._unlocked_probes -= 1
        elif "loss-of-lock" in self.faults and self._probe_rng.random() < self.faults["loss-of-lock"]:
            self._unlocked_probes = int(self._probe_rng.integers(2, 6))
        return "no-lock" not in self.faults and not (self._unlocked_probes and "loss-of-lock" in self.faults)

    def probes(self, averages: int) -> Probes | None:
        """The voltmeter's view of the tone."""
        if self.tone is None or not self._is_locked():
            return None
        frequency_hz = np.array(self.tone[:1])
        output = int(self._at("spdt.D", 2))
        cable = self.cables[f"output{output + 1}"].at(self.tone[0])
        if not self._at(("spdt.B", "spdt.C")[output], 2):
            cable = 0j
        output_v = self._to_outputs(frequency_hz, self._tone_at_inputs_v())[0, output]
        if self.tuning.lo_hz and self._at("spdt.F", 1):
            output_v = 0j  # it leaves at a frequency that the voltmeter is not locked to
        if saturation_v := self._saturation_v():
            output_v /= math.hypot(1, abs(output_v) / saturation_v)
        density = float(np.linalg.norm(cable * self._output_waves(frequency_hz)[0, output]))
        noise_v = np.hypot(Voltmeter.NOISE_V, [0, density * math.sqrt(Voltmeter.BANDWIDTH_HZ)])
        on_a, on_b = noise_v / math.sqrt(2 * averages) * self._probe_rng.normal(size=4).view(complex)
        b_v = self._voltmeter.reads(cable * output_v) + on_b
        return Probes(self.tone[0], complex(self._tone_v("reference") + on_a), complex(b_v))

    def seen_by_digitizer(self, frequency_hz: Array) -> tuple[Array, Array]:
        """c, and N in V²/Hz, with the digitizer as it was last set, in terms of the input frequency."""
        sampling = self._sampling
        output_hz = self.tuning.output_hz(frequency_hz)
        digitizer = self.tuning.mixed(self._to_channels(output_hz, self.linear_faults.crosstalk()))
        amplifiers = self._amplifiers(frequency_hz)
        wanted = math.sqrt(V2_PER_HZ_K) * amplifiers @ self.receiver.own_waves()
        waves = digitizer @ np.dstack([wanted, *self._mirror_waves(frequency_hz, with_excess=False)])
        floor = np.diag(sampling.noise_v**2 + sampling.step_v**2 / 12) / (sampling.rate_hz / 2)
        noise = np.einsum("fiw,fjw->fij", waves, waves.conj()) + floor
        return digitizer @ amplifiers @ self.receiver.feed(frequency_hz), noise
