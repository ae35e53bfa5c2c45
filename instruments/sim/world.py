"""The simulated physics, as its instruments, an operator or a test can reach it."""

import json
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...formats import InputError, write_atomic
from ...formats.spelling import suggest
from .antenna import Antenna, Matrices
from .chain import Chain
from .faults import check_fault_name, parse_fault
from .hardware import Array, Diode, Sampling, declared, delayed, phasor
from .rig import Probes, RadioSetting
from .scenario import RADIOS, Scenario
from .wire_faults import WIRE_FAULTS
from .wiring import (
    AT_POWER_ON,
    ISOLATING_SWITCH,
    OFF_THE_RANGE,
    PATHS,
    RANGE_PATHS,
    RANGE_ROUTES,
    RANGE_SWITCHES,
    ROUTE_SWITCHES,
    ROUTES,
    Connection,
)

_RADIO_FAULTS = ("iq-image", "phase-flip", "overflow")
_SUPPLY_ON_V = 1.0
"""Above this a supply counts as left on, although the diode needs far more to fire."""


class World:
    """A `Rig`, with the means to watch it, to break it and to learn its truth. Safe in any thread.

    Args:
        scenario: What to simulate. Its faults are for the caller to set, with `set_fault`.
        jam: Holds a switch, named as "box.switch", in its box. None if there are no switch boxes.

    Raises:
        InputError: The scenario's band, record length or Touchstone file cannot be simulated.
    """

    def __init__(self, scenario: Scenario, jam: Callable[[str], None] | None = None) -> None:
        self.chain = Chain(scenario)
        self.hot_switchings = 0
        """How often a switch has moved while a source was on."""
        self.highest_input_dbm = -math.inf
        """The most that the sources have put into an input of the receiver."""
        self.wire_rates: dict[str, float] = {}
        """The wire faults that are set, for the servers to draw from."""
        self._jam = jam
        self._lock = threading.RLock()
        self._rng = scenario.rng("faults")
        self._thermometer_error_k = scenario.rng("thermometer").normal(0, declared(scenario)["temperature_k"])
        self._supply_is_relay = scenario.driver("noise_source") == "relay"
        self._has_radio = scenario.driver("digitizer") in RADIOS
        self._selector = scenario.source_selector()
        self._has_range = scenario.driver("rotator") is not None
        self._isolator = scenario.driver("tone_isolator")
        self._tone_passes = self._isolator is None
        self._source_tone: tuple[float, float | None] = (0.0, None)
        if not (scenario.is_switched() or scenario.driver("noise_source") or scenario.driver("digitizer")):
            self.connect("generator")  # the tone is the only source, and stays connected

    def _note_level(self) -> None:
        self.highest_input_dbm = max(self.highest_input_dbm, self.chain.input_dbm())

    def power_noise_source(self, supply_v: float) -> None:
        """Set the noise source's supply.

        Args:
            supply_v: In volts. The diode fires within 2 V of 28 V.
        """
        with self._lock:
            if supply_v != self.chain.supply_v:
                self.chain.supply_v = supply_v
                self._note_level()

    def set_attenuator(self, inserted_db: Mapping[str, float]) -> None:
        """Set the step attenuator.

        Args:
            inserted_db: The nominal loss in dB of each section in the path: "1" to "8" on an 11713, or
                "solid-state" for any other attenuator. Empty for 0 dB.
        """
        with self._lock:
            if inserted_db != self.chain.inserted_db:
                self.chain.inserted_db = dict(inserted_db)
                self._note_level()

    def set_switch(self, box: str, switch: str, position: int) -> None:
        """Drive one switch. Switches that are not wired up are ignored.

        Args:
            box: The switch box's name in the bench file, such as "spdt".
            switch: The switch in that box, such as "A".
            position: Counted from 1. Position 0 connects nothing.
        """
        name = f"{box}.{switch}"
        if name == "relays.S0" and self._supply_is_relay:
            self.power_noise_source(Diode.SUPPLY_V if position == 2 else 0.0)
        elif name == f"spdt.{ISOLATING_SWITCH}" and self._isolator == "relay":
            self.pass_tone(position == 2)
        elif name == self._selector:
            self._drive("spdt.A", position)
        elif name in (*AT_POWER_ON, *RANGE_SWITCHES) and name != "spdt.A":
            self._drive(name, position)

    def turn_source(self, angle_deg: float) -> None:
        """Turn the mount of the antenna range's source. It has no effect on a bench with no rotator.

        Args:
            angle_deg: The mount's reading.
        """
        self._move_mount(angle_deg=angle_deg)

    def _move_mount(self, **changes: Any) -> None:
        with self._lock:
            if self._has_range and (mount := replace(self.chain.mount, **changes)) != self.chain.mount:
                self.chain.mount = mount
                self.hot_switchings += bool(self.sources_on())
                self._note_level()

    def _drive(self, switch: str, position: int) -> None:
        if switch in RANGE_SWITCHES:
            self._move_mount(**{RANGE_SWITCHES[switch]: position == 2})
            return
        with self._lock:
            if self.chain.contacts.drive(switch, position) and self.sources_on():
                self.hot_switchings += 1
                self._note_level()

    def set_tone(self, frequency_hz: float, power_dbm: float | None) -> None:
        """Set the generator.

        Args:
            frequency_hz: The tone's frequency.
            power_dbm: Its level at the generator's output. None switches the tone off.
        """
        with self._lock:
            self._source_tone = (frequency_hz, power_dbm)
            tone = None if power_dbm is None or not self._tone_passes else (frequency_hz, power_dbm)
            if tone != self.chain.tone:
                self.chain.tone = tone
                self._note_level()

    def pass_tone(self, passes: bool) -> None:
        """Work the isolator after a NanoVNA. Nothing leaks past it.

        Args:
            passes: Whether the tone reaches the rest of the bench.
        """
        with self._lock:
            self._tone_passes = passes or self._isolator is None
            self.set_tone(*self._source_tone)

    def probes(self, averages: int) -> Probes | None:
        """Take one reading of the voltmeter.

        Args:
            averages: How many readings the voltmeter averages. The noise falls as the root of this.

        Returns:
            The rms phasors on inputs A and B in volts, or None while there is no tone on A to lock to.
        """
        with self._lock:
            return self.chain.probes(averages)

    def digitize(self, count: int, sample_rate_hz: float, range_v: tuple[float, float], bits: int) -> Array:
        """Take one record of both channels.

        Args:
            count: Samples of each channel.
            sample_rate_hz: The digitizer's rate.
            range_v: Each channel's full scale, from zero to the peak, in volts.
            bits: The converter's resolution, at most 16.

        Returns:
            Signed int16 codes (2, count), clipped to `bits`. One code is 2 range_v / 2^bits volts.
        """
        with self._lock:
            return self.chain.record(count, Sampling(sample_rate_hz, range_v, bits))

    def receive(self, count: int, setting: RadioSetting) -> Array:
        """Take one block of a radio's samples. `truth` is then in fractions of its full scale.

        Args:
            count: Complex samples of each channel.
            setting: The radio's rate, centre frequency and gains.

        Returns:
            Signed 12-bit codes (count, 4) in int16: I1, Q1, I2 and Q2.
        """
        with self._lock:
            return self.chain.radio_record(count, setting)

    def tune_radio(self) -> None:
        """Open or tune the radio. Its offsets change, and with the fault phase-flip its phase may."""
        with self._lock:
            self.chain.radio.tune()

    def radio_overflows(self) -> bool:
        """Draw the fault overflow for one block.

        Returns:
            Whether the radio loses samples before that block.
        """
        with self._lock:
            return self.chain.radio.happens("overflow")

    def temperature_k(self) -> float:
        """Read the thermometer.

        Returns:
            The room's temperature in kelvin, with the thermometer's error.
        """
        return self.chain.receiver.ambient_k() + self._thermometer_error_k

    def connect(self, name: str) -> None:
        """Make a route or a path by hand.

        Args:
            name: As in the bench file, such as "both" or "bypass".

        Raises:
            InputError: There is no such route or path.
        """
        switches = _find(
            name, ROUTES | PATHS | (RANGE_ROUTES | RANGE_PATHS if self._has_range else {})
        ).switches
        for switch, position in {**switches, **(OFF_THE_RANGE if name in ROUTES else {})}.items():
            self._drive(switch, position)
        with self._lock:
            self.chain.reconnect()

    def sources_on(self) -> list[str]:
        """The sources that are on now.

        Returns:
            Those of "noise_source", "generator" and "internal_diode" that are on. A network analyser counts
            as a generator.
        """
        with self._lock:
            supply_v, tone = self.chain.supply_v, self.chain.tone
        states = {"noise_source": supply_v > _SUPPLY_ON_V, "generator": tone is not None}
        states["internal_diode"] = self.chain.internal_diode.supply_v > _SUPPLY_ON_V
        return [name for name, on in states.items() if on]

    def _faults_like(self, name: str) -> dict[str, Any]:
        return self.wire_rates if name in WIRE_FAULTS else self.chain.faults

    def set_fault(self, spec: str) -> None:
        """Start a fault, or change its value.

        Args:
            spec: "name" or "name=value". `FAULTS` has the names, and says what each value means.

        Raises:
            InputError: There is no such fault, the value is out of range, or this bench cannot have it.
        """
        name, value = parse_fault(spec)
        if name == "image" and not self.chain.tuning.lo_hz:
            raise InputError(
                "This receiver has no mixer, so it has no image. Give it a conversion (a local oscillator), "
                "or use the fault alias."
            )
        if name in _RADIO_FAULTS and not self._has_radio:
            raise InputError(f"The fault {name} needs a radio as the digitizer: one of {', '.join(RADIOS)}.")
        with self._lock:
            if name == "stuck-switch":
                switch = value or str(self._rng.choice(ROUTE_SWITCHES))
                self.chain.contacts.stick(switch, 0 if value else int(self._rng.integers(2, 9)))
            elif name == "jammed-switch":
                if self._jam is None:
                    raise InputError("This bench has no switch box to jam. Use the fault stuck-switch.")
                self._jam(value or str(self._rng.choice(ROUTE_SWITCHES)))
            self._faults_like(name)[name] = value

    def clear_fault(self, name: str) -> None:
        """End a fault. Nothing happens if it is not set.

        Args:
            name: A name in `FAULTS`, with no value.

        Raises:
            InputError: There is no such fault, or it is a jammed switch, which stays jammed.
        """
        check_fault_name(name)
        if name == "jammed-switch":
            raise InputError("A jammed switch stays jammed. Start a new bench with the same seed.")
        with self._lock:
            self._faults_like(name).pop(name, None)
            if name == "stuck-switch":
                self.chain.contacts.release()

    def jump(self, gain_db: float, phase_deg: float) -> None:
        """Step channel 2 of the receiver, as a restart can. Steps add up.

        Args:
            gain_db: The change of gain.
            phase_deg: The change of phase.
        """
        with self._lock:
            self.chain.receiver.jumps *= phasor(gain_db, phase_deg)

    def add_noise(self, first_k: float, second_k: float) -> None:
        """Make the preamplifiers noisier, or with a negative amount quieter. Steps add up.

        Args:
            first_k: The rise in kelvin of channel 1's noise temperature, at its preamplifier.
            second_k: The same for channel 2.

        Raises:
            InputError: A noise temperature would be negative or not finite.
        """
        with self._lock:
            self.chain.add_noise(np.array([first_k, second_k], float))

    def set_coherence(self, share: float) -> None:
        """Lose coherence between the outputs, as when one channel's oscillator is losing lock.

        Each output keeps its power. Tones and `truth` do not change.

        Args:
            share: What is left of J'12 for noise, from 0 to 1.

        Raises:
            InputError: The share is outside that range.
        """
        if not 0 <= share <= 1:
            raise InputError(f"Cannot simulate a coherence of {share}. Give from 0 to 1.")
        with self._lock:
            self.chain.receiver.coherence = share

    def set_day(self, day: float) -> None:
        """Age the receiver, and change the room's temperature.

        Args:
            day: Days since the start. It need not be whole, and may go back.

        Raises:
            InputError: The day is negative or not finite.
        """
        if not 0 <= day < math.inf:
            raise InputError(f"Cannot simulate day {day}. Count days from 0.")
        with self._lock:
            self.chain.receiver.day = day

    def fixture(self, route: str, frequency_hz: ArrayLike) -> Array:
        """The true transmission of a route between matched ports, with the attenuator at 0 dB.

        Args:
            route: "input1", "input2", "both" or "quadrature".
            frequency_hz: The frequencies (F,) at the receiver's inputs.

        Returns:
            Complex voltage ratios (F, 2), from the attenuator's input to the two inputs.

        Raises:
            InputError: There is no such route.
        """
        return self.fixture_network(route, frequency_hz)[:, 1:, 0]

    def fixture_network(self, route: str, frequency_hz: ArrayLike) -> Array:
        """The true S-parameters of a route, with the attenuator at 0 dB.

        Args:
            route: "input1", "input2", "both" or "quadrature".
            frequency_hz: The frequencies (F,) at the receiver's inputs.

        Returns:
            The S-matrix (F, 3, 3). Its ports are the attenuator's input, then the two cable ends.

        Raises:
            InputError: There is no such route.
        """
        return self.chain.fixture.s(_find(route, ROUTES).switches, _frequencies(frequency_hz))

    def input_match(self, frequency_hz: ArrayLike) -> Array:
        """The true S-parameters of the receiver's inputs.

        Args:
            frequency_hz: The frequencies (F,) at the receiver's inputs.

        Returns:
            The S-matrix (F, 2, 2): each input's reflection, and the coupling between them.
        """
        return self.chain.receiver.input_match(_frequencies(frequency_hz))

    def connect_antenna(self, s: Matrices, coherency_k: Matrices) -> None:
        """Put an antenna on the receiver's inputs, in place of the fixture and the swap.

        Each argument is one matrix (2, 2), or a function from frequencies (F,) in Hz to (F, 2, 2).

        Args:
            s: The antenna's S-matrix, seen from the receiver.
            coherency_k: All that it would deliver into matched loads, in kelvin, its own noise included.

        Raises:
            InputError: An argument has the wrong shape, or no real antenna could be like this.
        """
        antenna = Antenna(s, coherency_k)
        antenna.check(np.linspace(*self.chain.tuning.band_hz, 41))
        with self._lock:
            self.chain.antenna = antenna

    def disconnect_antenna(self) -> None:
        """Put the fixture back on the receiver's inputs."""
        with self._lock:
            self.chain.antenna = None
            self._note_level()

    def coherency(self, frequency_hz: ArrayLike) -> Array:
        """The true J' of the bench as it is now, with the digitizer as it was last set.

        It is what an endless record would give with a very fine spectrum. It holds all the noise, with every
        reflection, but no tones and no faults that `truth` leaves out.

        Args:
            frequency_hz: The frequencies (F,) at the receiver's inputs.

        Returns:
            The coherency matrices (F, 2, 2), one-sided, in V²/Hz, in the order of the frequencies.
        """
        with self._lock:
            return self.chain.coherency(_frequencies(frequency_hz))

    def receiver(self, frequency_hz: ArrayLike) -> Array:
        """The true c without the digitizer, as the voltmeter (step c) sees it.

        Args:
            frequency_hz: The frequencies (F,) at the receiver's inputs.

        Returns:
            Complex voltage gains (F, 2, 2) from input (column) to output (row), with their absolute phase.
        """
        with self._lock:
            return self.chain.through_receiver(_frequencies(frequency_hz))

    def truth(self, frequency_hz: ArrayLike, *, with_feed: bool = False) -> dict[str, Any]:
        """The true c and N as they are now, with the digitizer as it was last set.

        Both are for matched loads at the room's temperature, and at exactly these frequencies, not averaged
        over a channel. They include the faults that are steady and linear.

        Args:
            frequency_hz: The frequencies (F,) at the receiver's inputs, in any order.
            with_feed: Give c from the wave in front of the antenna range's feed, and N with that connected.

        Returns:
            The contents of a calibration file, on ascending frequencies. "c" (a voltage gain, with c11 real)
            and "noise" (one-sided, in V²/Hz) are lists (F, 2, 2, 2), of which the last axis holds the real
            and imaginary parts. "delay_s" is the delay of output 2 against output 1.
        """
        frequency_hz = np.sort(_frequencies(frequency_hz))
        with self._lock:
            c, noise = (self.chain.seen_through_feed if with_feed else self.chain.seen_by_digitizer)(
                frequency_hz
            )
            extra_delay_s = self.chain.linear_faults.output_delay_s()
        c = c * np.exp(-1j * np.angle(np.where(c[:, 0, 0] != 0, c[:, 0, 0], c[:, 1, 0])))[:, None, None]
        c[:, 0, 0] = np.abs(c[:, 0, 0])
        return {
            "format": "polbench-calibration",
            "version": 1,
            "method": "truth",
            "frequency_hz": frequency_hz.tolist(),
            "c": _pairs(c),
            "c_std": _pairs(np.zeros(c.shape)),
            "noise": _pairs(noise),
            "flags": [[] for _ in frequency_hz],
            "delay_s": _delay_s(frequency_hz, c[:, 0, 0] * c[:, 1, 1].conj(), extra_delay_s),
            **({"source": {"plane": "feed"}} if with_feed else {}),
        }

    def write_truth(self, path: str | Path, frequency_hz: ArrayLike, *, with_feed: bool = False) -> None:
        """Write `truth` as a JSON calibration file.

        Args:
            path: The file to write or replace.
            frequency_hz: The frequencies (F,) at the receiver's inputs, in any order.
            with_feed: As for `truth`.
        """
        truth = self.truth(frequency_hz, with_feed=with_feed)
        write_atomic(Path(path), json.dumps(truth, allow_nan=False) + "\n")


def _find(name: str, connections: Mapping[str, Connection]) -> Connection:
    if name not in connections:
        raise InputError(f"The simulated bench has no {name!r}. {suggest(name, list(connections))}")
    return connections[name]


def _frequencies(frequency_hz: ArrayLike) -> Array:
    return np.asarray(frequency_hz, float).ravel()


def _pairs(values: Array) -> list[Any]:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _delay_s(frequency_hz: Array, product: Array, known_s: float) -> float | None:
    """The slope of a phase. A known part is taken out first, as it may be too long to unwrap."""
    product = product * delayed(frequency_hz, known_s)
    omega = 2 * np.pi * frequency_hz[product != 0]
    if np.unique(omega).size < 2:
        return None
    phase = np.unwrap(np.angle(product[product != 0]))
    return known_s + float(np.polyfit(omega - omega.mean(), phase, 1)[0])
