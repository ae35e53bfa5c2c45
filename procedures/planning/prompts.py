"""The prompts that an operator will get, and the time that they take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...instruments import Bench
from ..plan import Setting, Step
from .routing import connections, switch_positions


@dataclass(frozen=True)
class Task:
    """One prompt."""

    duration_s: float
    """An estimate for a practised operator."""
    moves_cables: bool = False


_CABLES, _SWITCH, _KNOB = Task(45.0, moves_cables=True), Task(5.0), Task(10.0)
_READING = Task(0.0)
"""Its time is the voltmeter's `reading_time`, which the step's own duration has."""
_SOURCES = {"noise": "noise_source", "generator": "generator"}


def is_manual(bench: Bench, name: str) -> bool:
    """Whether the bench has this instrument, and a person works it."""
    return name in bench.instruments and bench.instruments[name].options.needs_operator


def has_manual_noise_source(bench: Bench) -> bool:
    """Whether polbench's own manual driver asks for the noise source, so that its words are known."""
    options = bench.options("noise_source")
    return options is not None and options.driver == "manual"


def can_join_switching_on(bench: Bench, setting: Setting) -> bool:
    """Whether one prompt can move the cables and then switch the noise on: nothing else moves in between."""
    moves = switch_positions(bench, setting) or "attenuator" in bench.instruments
    is_noise = setting.on and setting.source == "noise"
    return is_noise and has_manual_noise_source(bench) and not moves and setting.angle_deg is None


def planned_tasks(bench: Bench, steps: Sequence[Step], *, joined: bool) -> list[list[Task]]:
    """The prompts of a run without faults.

    Args:
        bench: The bench.
        steps: All that the run takes, in order.
        joined: As `Controls.joins_prompts`.

    Returns:
        A list for opening the bench, one for each step, and one for leaving the bench safe.
    """
    walk = _Walk(bench, joined)
    return [walk.opening(), *map(walk.step, steps), walk.closing()]


class _Walk:
    """Follows what `OpenBench.apply` and the manual drivers remember. A test holds the two together."""

    def __init__(self, bench: Bench, joined: bool) -> None:
        self.bench, self.joined = bench, joined
        self.connected: set[str] = set()
        self.source: str | None = None
        self.held: dict[str, object] = {}
        attenuator = bench.options("attenuator")
        self.held["attenuator"] = self.safe_db = attenuator.settings_db()[-1] if attenuator else None

    def asks(self, name: str | None, task: Task = _SWITCH) -> list[Task]:
        return [task] if name and is_manual(self.bench, name) else []

    def opening(self) -> list[Task]:
        sources = ("noise_source", "generator", "internal_diode", "tone_isolator")
        return [task for name in sources for task in self.asks(name)] + self.asks("attenuator", _KNOB)

    def closing(self) -> list[Task]:
        is_turned_down = self.held["attenuator"] != self.safe_db
        return self.asks(self.source) + (self.asks("attenuator", _KNOB) if is_turned_down else [])

    def step(self, step: Step) -> list[Task]:
        if step.kind == "until":
            return []
        setting = replace(step.setting, on=False) if step.kind == "prompt" else step.setting
        tasks = self.reach(setting, sweeping=step.kind == "sweep")
        if step.kind == "prompt":
            tasks.append(_CABLES)
        if step.kind == "read":
            tasks += 2 * self.asks("voltmeter", _READING)
        if step.kind in ("capture", "read", "sweep") and self.changes("thermometer", "read"):
            tasks += self.asks("thermometer", _KNOB)
        return tasks

    def changes(self, name: str, value: object) -> bool:
        is_new, self.held[name] = self.held.get(name) != value, value
        return is_new

    def reach(self, setting: Setting, *, sweeping: bool) -> list[Task]:
        bench, links = self.bench, connections(self.bench, setting)
        cables = [_CABLES for name, link in links.items() if link.prompt and name not in self.connected]
        self.connected = set(links)
        moved = [
            name.split(".")[0]
            for name, position in switch_positions(bench, setting).items()
            if self.changes(name, position)
        ]
        rewiring = bool(cables or moved)
        wanted = _SOURCES[setting.source] if setting.on and not sweeping else None
        if setting.diode:
            wanted = "internal_diode"
        if sweeping and "tone_isolator" in bench.instruments:
            wanted, rewiring = "tone_isolator", rewiring and not is_manual(bench, "tone_isolator")
        knobs = []
        if self.safe_db is not None and self.changes("attenuator", setting.attenuation_db):
            knobs.append("attenuator")
        if setting.angle_deg is not None and self.changes("rotator", setting.angle_deg):
            knobs.append("rotator")
        goes_off = self.source if self.source != wanted or rewiring or knobs else None
        comes_on = wanted if goes_off or self.source is None else None
        self.source = wanted
        if wanted == "generator" and self.changes("tone", (setting.frequency_hz, setting.power_dbm)):
            knobs.append("generator")
        if cables and self.joined:
            cables = [_CABLES]
            if goes_off == "noise_source" and has_manual_noise_source(bench):
                goes_off = None
            if can_join_switching_on(bench, setting):
                comes_on = None
        others = [task for name in (*moved, *knobs) for task in self.asks(name, _KNOB)]
        return [*self.asks(goes_off), *cables, *others, *self.asks(comes_on)]
