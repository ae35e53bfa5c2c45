"""The signal chain, from the sources to the digitizer and the voltmeter, in its present state."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from . import radio, synthesis
from .antenna import Antenna
from .antenna_range import AntennaRange, Mount
from .fixture import Fixture
from .hardware import (
    OHM,
    V2_PER_HZ_K,
    Array,
    Digitizer,
    Diode,
    Sampling,
    StepAttenuator,
    Voltmeter,
    declared,
    draw_cables,
    phasor,
    tone_v,
)
from .input_network import InputNetwork, State
from .internal_diode import InternalDiode
from .linear_faults import LinearFaults
from .network import adjoint, cholesky
from .receiver import Receiver
from .reflections import Reflections
from .rig import Probes, RadioSetting
from .scenario import RADIOS, Scenario
from .switches import Contacts
from .tuning import HALF_PASSBAND_HZ, Tuning, tune

_GRIDS_KEPT = 64
"""Of noise waves, each for one state. Those for a record take 130 kB."""
# The noise source at 0 dB puts about -100 dBm into a channel, and the loads -111 dBm.
_CARRIER_DBM = {"interference": -92.0, "steady-interference": -100.0}
_STRONGEST_NOISE_V = 11e-6
"""About what the noise source at 0 dB puts into a preamplifier of a matched bench, rms."""
_DRIFT_RECORDS = 150
"""The fault gain-drift reaches its value in this many records."""
_DRIFT_BOUND = 4
"""It follows a sine of this many times that value: nearly straight over a run, yet bounded."""


def _radio_sampling(setting: RadioSetting) -> Sampling:
    return Sampling(setting.rate_hz, (1.0, 1.0), radio.BITS, setting)


class Chain:
    """The physics. `World` changes its state, and keeps threads apart."""

    def __init__(self, scenario: Scenario) -> None:
        self.tuning = tuning = tune(scenario)
        self.diode = Diode(scenario, tuning)
        self.internal_diode = InternalDiode(scenario)
        self.attenuator = StepAttenuator(scenario, tuning)
        self.fixture = Fixture(scenario, tuning)
        self.cables = draw_cables(scenario)
        self.receiver = Receiver(scenario, tuning)
        self.reflections = Reflections(scenario)
        self.range = AntennaRange(scenario, tuning)
        self.network = InputNetwork(
            tuning, self.reflections, self.attenuator, self.fixture, self.receiver, self.range
        )
        self._kept_waves = lru_cache(_GRIDS_KEPT)(self._work_out_waves)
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
        self.is_through = False
        """Whether an analyser's two cables are joined to each other."""
        self.antenna: Antenna | None = None
        self.mount = Mount()
        self.faults: dict[str, Any] = {}
        self.linear_faults = LinearFaults(scenario, tuning, self.faults)
        self._sampling = Sampling(tuning.sample_rate_hz, (0.4, 0.4), 8)
        self.radio = radio.Radio(scenario, self.faults)
        if scenario.driver("digitizer") in RADIOS:
            self._sampling = _radio_sampling(tuning.radio_setting())
        self._drifted_records = 0
        self._unlocked_probes = 0
        self._contact: tuple[complex, complex] = (1, 1)
        self._contact_rng = scenario.rng("reconnection")

    def reconnect(self) -> None:
        """A person has undone connectors and tightened them again."""
        spread_deg = self.faults.get("reconnection", 0.0)
        loss_db, phase_deg = self._contact_rng.normal(size=(2, 2)) * [[spread_deg / 10], [spread_deg]]
        first, second = phasor(-np.abs(loss_db), phase_deg).tolist()
        self._contact = first, second

    def _at(self, switch: str, position: int) -> bool:
        return self.contacts.positions[switch] == position

    def _is_2_db_section_in(self) -> bool:
        """A solid-state attenuator's sections are the binary digits of its setting."""
        return "2" in self.inserted_db or bool(int(self.inserted_db.get("solid-state", 0)) & 2)

    def _is_diode_firing(self) -> bool:
        is_powered = abs(self.supply_v - Diode.SUPPLY_V) <= Diode.SUPPLY_TOLERANCE_V
        return is_powered and "dead-noise-source" not in self.faults

    def state(self) -> State:
        """All that decides the network ahead of the amplifiers now."""
        return State(
            switches=tuple(self.contacts.positions.items()),
            inserted_db=tuple(self.inserted_db.items()),
            extra_loss_db=self.faults.get("attenuator-step", 0.0) if self._is_2_db_section_in() else 0.0,
            diode_firing=self._is_diode_firing(),
            antenna=self.antenna,
            contact=self._contact,
            mount=self.mount if self.mount.is_connected else None,
        )

    def _excess_k(self, frequency_hz: Array) -> Array:
        """(F,): what the firing diode emits, beyond what a passive load with its reflection would."""
        absorbed = 1 - abs(self.reflections.diode_on.at_0_hz) ** 2
        return self.diode.hot_k(frequency_hz) - absorbed * self.receiver.ambient_k()

    def _noise_waves(self, frequency_hz: Array) -> Array:
        """(F, 2, waves) in √K: independent waves at the preamplifiers or, with the bypass, the outputs."""
        return self._kept_waves(self.state(), self.receiver.day, frequency_hz.astype(float).tobytes())

    def add_noise(self, extra_k: Array) -> None:
        """Change each preamplifier's noise temperature by `extra_k` (2,)."""
        self.receiver.add_noise(extra_k)
        self._kept_waves.cache_clear()

    def _work_out_waves(self, state: State, _day: float, grid: bytes) -> Array:
        frequency_hz = np.frombuffer(grid)
        arrivals = self.network.arrivals(state, frequency_hz)
        incoming_k = self.receiver.ambient_k() * arrivals.thermal_noise
        if state.antenna:
            transfer = arrivals.from_cable_ends
            incoming_k += transfer @ state.antenna.coherency_at(frequency_hz) @ adjoint(transfer)
        excess = np.zeros((frequency_hz.size, 2, 1), complex)
        if state.diode_firing:
            excess[:, :, 0] = np.sqrt(self._excess_k(frequency_hz))[:, None] * arrivals.from_noise_source
        if self._at("spdt.F", 2):
            return np.dstack([cholesky(incoming_k), excess])
        rest = self.receiver.noise_waves(frequency_hz, incoming_k, arrivals.from_receiver)
        return np.dstack([rest, self.receiver.feed(frequency_hz) @ excess])

    def _tone_v(self, path: str) -> complex:
        """At the far end of one of the generator's two paths."""
        assert self.tone
        return tone_v(self.tone[1] + self._generator_error_db) * self.cables[path].at(self.tone[0])

    def _tone_at_inputs_v(self) -> Array:
        """(1, 2)."""
        assert self.tone
        return (
            self._tone_v("generator") * self.network.arrivals(self.state(), np.array(self.tone[:1])).from_tone
        )

    def input_dbm(self) -> float:
        """The power that the sources put into the more strongly driven input of the receiver."""
        square_v = np.zeros((1, 2))
        if self._is_diode_firing():
            centre_hz = np.array([self.tuning.centre_hz])
            arriving = np.abs(self.network.arrivals(self.state(), centre_hz).from_noise_source) ** 2
            square_v += self._excess_k(centre_hz) * arriving * V2_PER_HZ_K * 2 * HALF_PASSBAND_HZ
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
        waves = self._noise_waves(frequency_hz)
        if self._at("spdt.F", 2):
            return math.sqrt(V2_PER_HZ_K) * waves
        waves = np.dstack([waves, self.internal_diode.waves(frequency_hz)])
        return self._amplifiers(frequency_hz) @ (math.sqrt(V2_PER_HZ_K) * waves)

    def _mirror_waves(self, frequency_hz: Array, *, loaded: bool) -> list[Array]:
        """(F, 2, waves) in V/√Hz for each image or alias, as if it had come in at these frequencies.

        With `loaded`, the inputs have matched loads in place of whatever is on them now.
        """
        bands = []
        for mirror_hz, gains in self.linear_faults.mirrors(frequency_hz, self._sampling.rate_hz):
            waves = self.receiver.own_waves() if loaded else self._noise_waves(np.abs(mirror_hz))
            # Mirroring conjugates, and a negative frequency conjugates again.
            waves = np.where(mirror_hz[:, None, None] > 0, waves.conj(), waves)
            bands.append(math.sqrt(V2_PER_HZ_K) * self._amplifiers(frequency_hz) @ (gains[:, None] * waves))
        return bands

    def _saturation_v(self) -> float | None:
        """The limit of a receiver that compresses as tanh."""
        if "compression" not in self.faults or self._at("spdt.F", 2):
            return None
        output_v = _STRONGEST_NOISE_V * 10 ** ((self.receiver.gain_db - self.fixture.switch_loss_db) / 20)
        return output_v / math.sqrt(10 ** (self.faults["compression"] / 20) - 1)

    def _output_tones(self) -> list[tuple[float, Array]]:
        """The frequency of each tone in the next record, and its (1, 2) phasors at the output cables."""
        tones = [(self.tone[0], self._tone_at_inputs_v())] if self.tone else []
        for fault, power_dbm in _CARRIER_DBM.items():
            if fault in self.faults and self._record_rng.random() < (self.faults[fault] or 1.0):
                transfer = self.network.arrivals(self.state(), np.array([self._carrier_hz])).from_cable_ends
                tones.append((self._carrier_hz, transfer @ (tone_v(power_dbm) * self._carrier_split)))
        return [(hz, self._to_outputs(np.array([hz]), inputs_v)) for hz, inputs_v in tones]

    def record(self, count: int, sampling: Sampling) -> Array:
        """One trigger's codes, (2, count)."""
        if "repeated-samples" not in self.faults:
            return self._fresh_record(count, sampling)
        # Synthesized noise is periodic in its own length, so the joins do not spread power across channels.
        fresh = synthesis.fresh_count(count, self.faults["repeated-samples"], self.tuning.fft_size // 2)
        return self._fresh_record(fresh, sampling).take(np.arange(count), axis=1, mode="wrap")

    def _next_coupling(self) -> Array:
        """(2, 2), from the output cables to the digitizer's channels, for one more record."""
        rng, gains = self._record_rng, self._reaching_digitizer()
        if "gain-jitter" in self.faults and self._at("spdt.F", 1):
            gains *= 1 + self.faults["gain-jitter"] / 100 * rng.normal(size=4).view(complex)
        if "gain-drift" in self.faults:
            self._drifted_records += 1
        return self.linear_faults.crosstalk() * gains

    def _fresh_record(self, count: int, sampling: Sampling) -> Array:
        rng, self._sampling = self._record_rng, sampling
        coupling, tuning = self._next_coupling(), self._tuning_in_use()
        centre_hz = tuning.output_hz(tuning.centre_hz)
        band_hz = (centre_hz - HALF_PASSBAND_HZ, centre_hz + HALF_PASSBAND_HZ)
        delay_s = self.linear_faults.output_delay_s()
        samples = synthesis.noise(
            rng, count, sampling.rate_hz, band_hz, partial(self._sampled_waves, coupling), delay_s
        )
        for input_hz, outputs_v in self._output_tones():
            output_hz = tuning.output_hz(input_hz)
            # The trigger knows nothing of the tone's phase.
            seen = self._to_channels(np.array([output_hz]), coupling * phasor(0.0, rng.uniform(0, 360)))
            synthesis.add_tone(samples, output_hz / sampling.rate_hz, seen[0] @ tuning.mixed(outputs_v)[0])
        if saturation_v := self._saturation_v():
            samples = saturation_v * np.tanh(samples / saturation_v)
        return synthesis.quantize(rng, samples, sampling, self._digitizer.offset_codes)

    def radio_record(self, count: int, setting: RadioSetting) -> Array:
        """A block of a radio's codes, (count, 4): I1, Q1, I2 and Q2."""
        rng, self._sampling = self._record_rng, _radio_sampling(setting)
        coupling, tuning = self._next_coupling(), self._tuning_in_use()
        middle_hz = tuning.output_hz(tuning.centre_hz) - setting.centre_hz
        samples = synthesis.complex_noise(
            rng,
            count,
            setting.rate_hz,
            (middle_hz - HALF_PASSBAND_HZ, middle_hz + HALF_PASSBAND_HZ),
            lambda offset_hz: self._sampled_waves(coupling, setting.centre_hz + offset_hz),
            self.linear_faults.output_delay_s(),
        )
        for input_hz, outputs_v in self._output_tones():
            output_hz = tuning.output_hz(input_hz)
            cycles = (output_hz - setting.centre_hz) / setting.rate_hz
            turn = phasor(0.0, 360 * (cycles * setting.first_sample % 1))
            seen = self._to_channels(np.array([output_hz]), coupling * turn)
            synthesis.add_tone(samples, cycles, seen[0] @ tuning.mixed(outputs_v)[0])
        if saturation_v := self._saturation_v():
            # To third order, this is what tanh does to the envelope.
            samples /= np.hypot(1, np.abs(samples / self.radio.gains(setting)[:, None]) / saturation_v)
        parts = self.radio.impaired(samples).view(np.float32)
        codes = synthesis.quantize(rng, parts, self._sampling, np.zeros(2))
        return codes.reshape(2, count, 2).swapaxes(0, 1).reshape(count, 4)

    def _reaching_digitizer(self) -> Array:
        """(2,): 1 for each output that is switched to the digitizer, and otherwise 0."""
        return np.array([1 + 0j if self._at(switch, 1) else 0j for switch in ("spdt.B", "spdt.C")])

    def _tuning_in_use(self) -> Tuning:
        return self.tuning.unconverted() if self._at("spdt.F", 2) else self.tuning

    def _sampled_waves(self, coupling: Array, output_hz: Array) -> Array:
        """(F, 2, waves) in V/√Hz: every noise wave in the samples, at the frequency on the output cables."""
        tuning = self._tuning_in_use()
        input_hz = tuning.input_hz(output_hz)
        waves = self._output_waves(input_hz)
        if self._at("spdt.F", 1):
            waves = self.receiver.decohered(np.dstack([waves, *self._mirror_waves(input_hz, loaded=False)]))
        return self._to_channels(output_hz, coupling) @ tuning.mixed(waves)

    def _to_channels(self, output_hz: Array, coupling: Array) -> Array:
        """(F, 2, 2), from the output cables to the samples, given the (2, 2) coupling ahead of them."""
        response = self._digitizer.response(output_hz, self._sampling.range_v)
        if self._sampling.radio:
            response = response * self.radio.response(output_hz, self._sampling.radio)
        return response[:, :, None] * coupling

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
        if self.is_through:
            source_v = tone_v(self.tone[1] + self._generator_error_db)
            on_b = Voltmeter.NOISE_V / math.sqrt(2 * averages) * complex(*self._probe_rng.normal(size=2))
            return Probes(self.tone[0], self._tone_v("reference"), self._voltmeter.reads(source_v) + on_b)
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
        c, waves = self._digitized(frequency_hz)
        return c, self._with_floor(self._with_iq_image(waves, frequency_hz, lambda f: self._digitized(f)[1]))

    def _with_iq_image(self, waves: Array, frequency_hz: Array, waves_at: Callable[[Array], Array]) -> Array:
        """Waves (F, 2, waves) with those that a radio brings over from the other side of its centre."""
        if self._sampling.radio is None:
            return waves
        tuning = self._tuning_in_use()
        across = waves_at(2 * tuning.input_hz(self._sampling.radio.centre_hz) - frequency_hz)
        return np.dstack([waves, tuning.mixed(self.radio.images())[:, None] * across.conj()])

    def _digitized(self, frequency_hz: Array) -> tuple[Array, Array]:
        """c, and the waves that make N."""
        output_hz = self.tuning.output_hz(frequency_hz)
        digitizer = self.tuning.mixed(self._to_channels(output_hz, self.linear_faults.crosstalk()))
        amplifiers = self._amplifiers(frequency_hz)
        wanted = math.sqrt(V2_PER_HZ_K) * amplifiers @ self.receiver.own_waves()
        waves = digitizer @ np.dstack([wanted, *self._mirror_waves(frequency_hz, loaded=True)])
        return digitizer @ amplifiers @ self.receiver.feed(frequency_hz), waves

    def seen_through_feed(self, frequency_hz: Array) -> tuple[Array, Array]:
        """As `seen_by_digitizer`, but from the wave in front of the feed, which sees the room's noise."""
        switches = tuple({**self.contacts.positions, "spdt.F": 1}.items())
        idle = replace(self.state(), switches=switches, diode_firing=False, antenna=None, mount=Mount(True))
        c, noise = self.seen_by_digitizer(frequency_hz)
        output_hz = self.tuning.output_hz(frequency_hz)
        gain = self.tuning.mixed(self._to_channels(output_hz, self.linear_faults.crosstalk()))
        gain = gain @ self._amplifiers(frequency_hz)
        waves = self._kept_waves(idle, self.receiver.day, frequency_hz.astype(float).tobytes())
        on_loads = self.receiver.own_waves()
        change = gain @ (waves @ adjoint(waves) - on_loads @ adjoint(on_loads)) @ adjoint(gain)
        feed = self.network.arrivals(idle, frequency_hz).from_cable_ends @ self.range.feed_gain(frequency_hz)
        return c @ feed, noise + V2_PER_HZ_K * change

    def coherency(self, frequency_hz: Array) -> Array:
        """The expected J' (F, 2, 2) of the noise now, in V²/Hz, in terms of the input frequency."""
        tuning = self._tuning_in_use()
        coupling = self.linear_faults.crosstalk() * self._reaching_digitizer()

        def waves_at(input_hz: Array) -> Array:
            return tuning.mixed(self._sampled_waves(coupling, tuning.output_hz(input_hz)))

        return self._with_floor(self._with_iq_image(waves_at(frequency_hz), frequency_hz, waves_at))

    def _with_floor(self, waves: Array) -> Array:
        """The coherency (F, 2, 2) of waves (F, 2, waves), with the digitizer's own noise."""
        sampling = self._sampling
        floor = np.diag(sampling.noise_v**2 + sampling.step_v**2 / 12) / (sampling.rate_hz / 2)
        return np.einsum("fiw,fjw->fij", waves, waves.conj()) + floor
