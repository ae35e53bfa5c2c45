"""A bench's instruments, open: moving them from one setting to the next, and making them safe."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar, get_args

import numpy as np

from ...analysis.arrays import Array
from ...formats import InputError
from ...instruments import Bench, BenchFault
from ...instruments.errors import SettingLost
from ...instruments.registry import open_instrument
from ...instruments.roles import (
    ATTENUATION_TOLERANCE_DB,
    FREQUENCY_TOLERANCE_HZ,
    POWER_TOLERANCE_DB,
    Device,
    DigitizerSettings,
    Identity,
)
from ..controls import Controls
from ..plan import Setting, Step
from ..planning.duration import settling_time_s
from ..planning.prompts import can_join_switching_on, has_manual_noise_source
from ..planning.routing import connections, switch_positions
from .by_hand.prompter import Prompter
from .by_hand.sensing import SourceWatch
from .open_drivers import OpenDrivers, SourceName, attributed_to
from .safety.hazards import SAFE_ORDER, hazards_of, unforeseen

if TYPE_CHECKING:
    from ...instruments.link import Links

_Value = TypeVar("_Value")
_SOURCES: dict[str, SourceName] = {
    "noise": "noise_source",
    "generator": "generator",
    "diode": "internal_diode",
}
_SAFE_TRIES = 4
_SAFE_WAIT_STEP_S = 0.05
"""Each try at making safe waits this much longer than the last, for an instrument to free its port."""


class OpenBench:
    """A bench's open instruments, and what each was last set to.

    Nothing here retries. After a `BenchFault`, `open` starts afresh from a safe state.
    """

    def __init__(self, bench: Bench, names: Sequence[str], controls: Controls) -> None:
        self.bench, self._controls = bench, controls
        # A question that nobody answers must not keep an automatic source on.
        self._names = sorted(
            names,
            key=lambda name: (
                bench.instruments[name].options.needs_operator,
                (*SAFE_ORDER, name).index(name),
            ),
        )
        self._links = self._new_links()
        self._connected: set[str] = set()
        self._positions: dict[str, int] = {}
        self._attenuation_db: float | None = None
        self._tone: tuple[float | None, float | None] | None = None
        self._source_on: SourceName | None = None
        self._angle_deg: float | None = None
        self.hazards = [hazard for hazard in hazards_of(bench) if hazard.name in names]
        self.maybe_on: list[str] = []
        """The automatic sources that the last `open` could not switch off."""
        self.drivers = OpenDrivers()
        self.identities: dict[str, Identity] = {}
        self.digitizer: DigitizerSettings | None = None
        """The settings that are held. They are restored whenever the bench is opened."""
        self.prompter = Prompter(controls.operator) if controls.operator else None
        self.openings = 0
        """How often `open` has been called."""

    def open(self) -> dict[str, BenchFault]:
        """Connect to each instrument and make it safe, sources first. Returns those that failed."""
        self.openings += 1
        self._renew_links()
        self._positions, self._attenuation_db, self._tone, self._source_on = {}, None, None, None
        self._angle_deg = None
        faults = {}
        for name in self._names:
            try:
                self._connect(name).make_safe()
                if name == "digitizer" and self.digitizer is not None:
                    self._restore_digitizer(self.digitizer)
            except BenchFault as fault:
                faults[name] = fault
            except InputError:
                raise
            except Exception as error:
                faults[name] = unforeseen(name, error, name)
        self.maybe_on = [
            hazard.name
            for hazard in self.hazards
            if hazard.name in faults and hazard.is_source and not hazard.options.needs_operator
        ]
        if "attenuator" in self.drivers and not faults:
            self._settle(["attenuator"])
        return faults

    def switch_off_again(self) -> None:
        """Give the sources in `maybe_on` another try. The bench must be opened afresh before it is used."""
        self.maybe_on = list(self._make_safe(self.maybe_on, afresh=True))

    def shut_down(self) -> dict[str, BaseException]:
        """Make every instrument safe, each on its own, and disconnect. Returns those that may not be safe."""
        by_hand = [name for name in self._names if self.bench.instruments[name].options.needs_operator]
        unsafe = self._make_safe([name for name in self._names if name not in by_hand], afresh=False)
        for attempt in range(_SAFE_TRIES):
            if unsafe:
                time.sleep(_SAFE_WAIT_STEP_S * attempt)
                unsafe = self._make_safe(list(unsafe), afresh=True)
        unsafe |= self._make_safe(by_hand, afresh=True)
        self._links.close()
        return unsafe

    def _make_safe(self, names: Sequence[str], *, afresh: bool) -> dict[str, BaseException]:
        unsafe: dict[str, BaseException] = {}
        for name in names:
            try:
                self._controls.alive()
                if afresh:
                    self._renew_links()
                    self._connect(name)
                self.drivers[name].make_safe()
            except BaseException as error:  # whatever stops one, even Ctrl-C, the others get their turn
                if any(hazard.name == name for hazard in self.hazards):
                    unsafe[name] = error
        return unsafe

    def apply(
        self, setting: Setting, overrides: Mapping[str, int] | None = None, *, sweeping: bool = False
    ) -> None:
        """Reach a setting. Sources are off while anything mechanical moves.

        Args:
            setting: The state to reach.
            overrides: Positions, by "box.switch", in place of those that the setting needs.
            sweeping: A network analyser is about to switch its own tone on.
        """
        links = connections(self.bench, setting)
        prompts = [link.prompt for name, link in links.items() if link.prompt and name not in self._connected]
        positions = {**switch_positions(self.bench, setting), **(overrides or {})}
        moves = {
            name: position for name, position in positions.items() if self._positions.get(name) != position
        }
        stepping = "attenuator" in self.drivers and self._attenuation_db != setting.attenuation_db
        turning = setting.angle_deg not in (None, self._angle_deg)
        wanted = _SOURCES[setting.source] if setting.on else None
        if setting.diode:
            wanted = _SOURCES["diode"]
        rewiring = bool(prompts or moves)
        if sweeping and "tone_isolator" in self.drivers:
            wanted = "tone_isolator"
            # At the plan's level the tone does no harm, so a person need not isolate it between readings.
            rewiring &= not self.bench.instruments[wanted].options.needs_operator
        is_in_place = not (rewiring or stepping or turning) and self._connected == set(links)
        if prompts and self._controls.joins_prompts and self.prompter:
            self._ask_jointly(self.prompter, prompts, setting, keep=wanted if not rewiring else None)
            prompts, rewiring = [], False
        if self._source_on and (self._source_on != wanted or rewiring or stepping or turning):
            self._switch(self._source_on, False, watch=is_in_place and wanted is None)
        for prompt in prompts:
            self.ask(prompt)
        self._connected = set(links)
        # Before a signal comes on, set again whatever a power cut could have reset unseen.
        signal_starts = sweeping or (wanted is not None and self._source_on is None)
        if signal_starts:
            moves |= {
                name: at for name, at in positions.items() if self.drivers.only_listens(name.split(".")[0])
            }
            stepping |= "attenuator" in self.drivers and (
                setting.source == "generator" or self.drivers.only_listens("attenuator")
            )
            self._tone = None
        if moves or stepping:
            self.move(moves, setting.attenuation_db if stepping else None)
        if turning and setting.angle_deg is not None:
            self._turn(setting.angle_deg)
        if wanted == "generator" and self._tone != (setting.frequency_hz, setting.power_dbm):
            assert setting.frequency_hz is not None and setting.power_dbm is not None
            self.drivers["generator"].set_tone(setting.frequency_hz, setting.power_dbm)
            self._tone = (setting.frequency_hz, setting.power_dbm)
        if wanted and signal_starts:
            self._controls.pause()
            self._switch(wanted, True, watch=is_in_place)

    def _switch(self, name: SourceName, on: bool, *, watch: bool) -> None:
        """With `watch`, nothing else changes, so a step in the outputs' power is this source's."""
        sensor, is_manual = None, name == "noise_source" and has_manual_noise_source(self.bench)
        if watch and is_manual and self._controls.joins_prompts and self.digitizer:
            sensor = SourceWatch(self.drivers["digitizer"].acquire, on)
        self._source_on = name
        with self.prompter.asking(is_done=sensor) if self.prompter else nullcontext():
            self.drivers[name].set_on(on)
        self._source_on = name if on else None
        if sensor and sensor.fault:
            raise sensor.fault

    def _ask_jointly(
        self, prompter: Prompter, prompts: Sequence[str], setting: Setting, keep: SourceName | None
    ) -> None:
        """One prompt for all the cables, between switching a manual noise source off and on again.

        The source `keep` may stay on. Any other is switched off first.
        """
        was_on = self._source_on == "noise_source" and has_manual_noise_source(self.bench)
        if self._source_on and self._source_on != keep and not was_on:
            self._switch(self._source_on, False, watch=False)
        comes_on = can_join_switching_on(self.bench, setting)
        instructions = [prompt.rstrip(".") for prompt in prompts]
        if was_on:
            instructions.insert(0, "Switch the noise source OFF")
        if comes_on:
            instructions.append("Switch the noise source ON")
        self._controls.pause()
        self._confirm_analyser_off()
        with prompter.asking(instructions):
            if was_on == comes_on:
                prompter("")
                self._controls.pause(settling_time_s(self.bench, "noise_source") if comes_on else 0)
            else:
                self._source_on = "noise_source"
                self.drivers["noise_source"].set_on(comes_on)
                self._source_on = "noise_source" if comes_on else None

    def move(self, positions: Mapping[str, int], attenuation_db: float | None = None) -> None:
        """Move switches and the attenuator, and let them settle together. The sources must be off."""
        self._confirm_analyser_off()
        moved = []
        for name, position in positions.items():
            box, switch = name.split(".", 1)
            self.drivers.switches(box).set_position(switch, position)
            self._positions[name] = position
            moved.append(box)
        if attenuation_db is not None:
            self.drivers["attenuator"].set_attenuation(attenuation_db)
            self._attenuation_db = attenuation_db
            moved.append("attenuator")
        self._settle(moved)

    def _turn(self, angle_deg: float) -> None:
        self._confirm_analyser_off()
        self._angle_deg = None
        self.drivers["rotator"].set_angle(angle_deg)
        self._angle_deg = angle_deg
        self._settle(["rotator"])

    def _settle(self, names: Sequence[str]) -> None:
        self._controls.pause(max(settling_time_s(self.bench, name) for name in names))

    def read_ratio(self, step: Step, overrides: Mapping[str, int] | None = None) -> tuple[Array, Array]:
        """Reach a `read` or `sweep` step's setting. Returns (F,) frequencies in Hz and (F,) complex B/A."""
        setting = step.setting
        # A sweeping voltmeter makes its own tone, so the generator stays off.
        self.apply(replace(setting, on=step.kind == "read"), overrides, sweeping=step.kind == "sweep")
        if step.kind == "read":
            assert setting.frequency_hz is not None
            frequency_hz = np.array([setting.frequency_hz])
            ratio = np.array([self.drivers["voltmeter"].read_ratio(setting.frequency_hz)])
        else:
            assert setting.power_dbm is not None
            frequency_hz = np.array(step.frequencies_hz)
            ratio = np.asarray(self.drivers.analyser.sweep_ratio(frequency_hz, setting.power_dbm))
        if ratio.shape != frequency_hz.shape or not np.isfinite(ratio).all():
            raise BenchFault(
                "The voltmeter's reading is not a number at each point. Check its inputs and its driver.",
                instrument="voltmeter",
            )
        return frequency_hz, ratio

    def ask(self, text: str) -> None:
        """Give the operator an instruction, and wait until it is confirmed."""
        if self.prompter is None:
            raise BenchFault(f"No operator is there for: {text}. Run this from a terminal.")
        self._controls.pause()
        self._confirm_analyser_off()
        self.prompter(f"{text.rstrip('.')}, then press Enter.")

    def read_back(self, setting: Setting) -> dict[str, Any]:
        """What the instruments say now. Raises `BenchFault` unless it is what was set."""
        found: dict[str, Any] = {
            key: getattr(setting, key) for key in ("route", "detector", "swapped", "bypass")
        }
        for name in get_args(SourceName):
            if name in self.drivers:
                found[f"{name}_on"] = _same(name, self.drivers[name].is_on(), self._source_on == name)
        self._confirm_analyser_off()
        if self._source_on == "generator":
            frequency_hz, power_dbm = self.drivers["generator"].read_tone()
            found["frequency_hz"] = _same(
                "generator",
                frequency_hz,
                setting.frequency_hz,
                FREQUENCY_TOLERANCE_HZ,
                "generator's frequency",
            )
            found["power_dbm"] = _same(
                "generator", power_dbm, setting.power_dbm, POWER_TOLERANCE_DB, "generator's power"
            )
        if "attenuator" in self.drivers:
            attenuation_db = self.drivers["attenuator"].read_attenuation_db()
            found["attenuation_db"] = _same(
                "attenuator", attenuation_db, setting.attenuation_db, ATTENUATION_TOLERANCE_DB
            )
        if setting.angle_deg is not None and (rotator := self.bench.options("rotator")):
            angle_deg = self.drivers["rotator"].read_angle_deg()
            wanted_deg = angle_deg if rotator.is_at(angle_deg, setting.angle_deg) else setting.angle_deg
            found |= {
                "angle_deg": _same("rotator", angle_deg, wanted_deg),
                "turned_over": setting.turned_over,
            }
        boxes = {
            box: self.drivers.switches(box).read_positions()
            for box in dict.fromkeys(n.split(".")[0] for n in self._positions)
        }
        found["switches"] = {}
        for name, position in self._positions.items():
            box, switch = name.split(".", 1)
            found["switches"][name] = _same(box, boxes[box].get(switch), position, what=f"switch {name}")
        return found

    def read_back_digitizer(self) -> dict[str, Any]:
        """The digitizer's rate and ranges now. Raises `BenchFault` unless they are those that are held."""
        return asdict(_same("digitizer", self.drivers["digitizer"].read_settings(), self.digitizer))

    def set_range(self, range_v: tuple[float, float], *, confirm: bool = False) -> DigitizerSettings:
        """Put the digitizer on ranges that hold these peak volts, and return the settings now held.

        A power cut meanwhile can pass for the digitizer's own choice. `confirm` has it choose twice.
        """
        digitizer = self.drivers["digitizer"]
        settings = digitizer.configure(range_v)
        if confirm:
            _same("digitizer", digitizer.configure(range_v), settings)
        self.digitizer = _same("digitizer", digitizer.read_settings(), settings)
        return settings

    def temperature_k(self) -> float | None:
        """The thermometer's reading. With no thermometer, what the bench file states, if anything."""
        if "thermometer" not in self.drivers:
            return self.bench.spec.temperature_k
        temperature_k = self.drivers["thermometer"].read_temperature_k()
        if not 0 < temperature_k < np.inf:
            raise BenchFault(
                f"The thermometer reads {temperature_k} K. Check its sensor and its driver.",
                instrument="thermometer",
            )
        return temperature_k

    def _confirm_analyser_off(self) -> None:
        """A network analyser starts up with its source on, and would lie idle through steps a and b."""
        if "voltmeter" in self.drivers and self.bench.analyser and not self.bench.analyser.always_on:
            _same("voltmeter", self.drivers.analyser.is_on(), False, what="voltmeter's source")

    def _renew_links(self) -> None:
        self._links.close()
        self._links = self._new_links()

    def _new_links(self) -> "Links":
        from ...instruments.link import Links  # pyvisa and pymeasure are slow to import

        return Links(self.bench.spec.visa_library, self._controls.trace)

    def _connect(self, name: str) -> Device:
        self._controls.alive()
        entry = self.bench.instruments[name]
        if entry.options.needs_operator and name in self.drivers:
            return self.drivers[name]  # a person's settings outlast a dropped link
        self.drivers.discard(name)
        with attributed_to(name):
            driver = open_instrument(
                entry.role, entry.options.driver, entry.options, self._links, self.prompter
            )
        self.drivers.add(name, driver)
        known = self.identities.setdefault(name, driver.identity)
        if replace(known, firmware="") != replace(driver.identity, firmware=""):
            raise BenchFault(
                f"{name}: another unit answers now: {driver.identity} in place of {known}. Put it back.",
                instrument=name,
            )
        return self.drivers[name]

    def _restore_digitizer(self, held: DigitizerSettings) -> None:
        _same("digitizer", self.drivers["digitizer"].configure(held.range_v), held)


def _same(instrument: str, found: _Value, wanted: Any, tolerance: float = 0.0, what: str = "") -> _Value:
    """Return `found` if it is what was wanted. `what` names the setting, where the instrument has several."""
    if found == wanted:
        return found
    if tolerance and isinstance(found, SupportsFloat) and math.isclose(found, wanted, abs_tol=tolerance):
        return found
    raise SettingLost(
        f"The {what or instrument} reads back as {found}, not {wanted}. It lost power, or is stuck, or "
        "someone is using it.",
        instrument=instrument,
    )
