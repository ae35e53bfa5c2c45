"""A plan: the flat list of steps that a dry run prints, a run walks and a resumed run finishes."""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Literal

from ..analysis.measurement.validity import CONNECTORS, FEED, Plane
from ..formats import format_quantity

Purpose = Literal["calibrate", "verify", "fixture", "digitizer", "diode"]


@dataclass(frozen=True)
class Setting:
    """The whole state of the bench. Each step carries one, so that any step can be taken on its own."""

    route: str | None = None
    source: Literal["noise", "generator"] = "noise"
    """Which source is connected, whether it is on or not."""
    on: bool = False
    attenuation_db: float = 0.0
    frequency_hz: float | None = None
    power_dbm: float | None = None
    detector: Literal["digitizer", "output1", "output2"] = "digitizer"
    swapped: bool = False
    bypass: bool = False
    diode: bool = False
    """Whether the receiver's internal diode is on. The bench's own source is then off."""
    angle_deg: float | None = None
    """Of the source's mount, on a route that radiates."""
    turned_over: bool = False

    @property
    def at_no_frequency(self) -> "Setting":
        """What the steps of one sweep have in common."""
        return replace(self, frequency_hz=None)

    def __str__(self) -> str:
        parts = [f"route {self.route}"] if self.route else []
        parts.append(self._source_text())
        if self.attenuation_db:
            parts.append(f"attenuator {self.attenuation_db:g} dB")
        if self.angle_deg is not None:
            parts.append(f"mount at {self.angle_deg:g}°")
        if self.turned_over:
            parts.append("source turned over")
        if self.swapped:
            parts.append("cables swapped")
        if self.bypass:
            parts.append("receiver bypassed")
        return ", ".join(parts)

    def _source_text(self) -> str:
        if not self.on:
            return "internal diode on" if self.diode else "source off"
        if self.source == "noise":
            return "noise on"
        tone = f"tone {self.power_dbm or 0:g} dBm"
        return f"{tone} at {format_quantity(self.frequency_hz, 'Hz')}" if self.frequency_hz else tone


@dataclass(frozen=True)
class Step:
    """`capture` takes J'. `read` takes B/A at the tone's frequency, and `sweep` at `frequencies_hz`.

    `wait` and `prompt` hold the setting. `until` jumps to `skip_to` once c is known to `target`, or once
    its loop has taken `duration_s`.
    """

    kind: Literal["capture", "read", "sweep", "wait", "prompt", "until"]
    setting: Setting
    text: str = ""
    """A capture's state, or a prompt's words."""
    purpose: Purpose = "calibrate"
    records: int = 1
    frequencies_hz: tuple[float, ...] = ()
    duration_s: float = 0.0
    target: float = 0.0
    loop_start: int = 0
    skip_to: int = 0

    def __str__(self) -> str:
        output = self.setting.detector.replace("output", "output ")
        if self.kind == "until":
            limit = format_quantity(self.duration_s, "s")
            return f"stop repeating once c is known to {100 * self.target:g} %, or after {limit}"
        records = "1 record" if self.records == 1 else f"{self.records} records"
        action = {
            "capture": f"capture {self.text!r}, {records}",
            "read": f"read {output}",
            "sweep": f"sweep {output} over {len(self.frequencies_hz)} frequencies",
            "wait": f"wait {format_quantity(self.duration_s, 's')}",
            "prompt": f"ask the operator: {self.text}",
        }[self.kind]
        return f"{action} ({self.setting})"


@dataclass(frozen=True)
class Plan:
    """Steps in order, under their sequence's name."""

    name: str
    steps: tuple[Step, ...]
    warnings: tuple[str, ...] = ()
    """One for each unlikely value in the bench and sequence files that it came from."""

    def has(self, *kinds: str, purpose: Purpose | None = None) -> bool:
        """Look for a kind of step.

        Args:
            *kinds: Values of `Step.kind`.
            purpose: If given, only steps for this purpose count.

        Returns:
            Whether any step is of one of these kinds.
        """
        return any(step.kind in kinds and purpose in (None, step.purpose) for step in self.steps)

    @property
    def radiates(self) -> bool:
        """Whether its captures are of a rotating source, and so include the feed."""
        return any(step.kind == "capture" and step.setting.angle_deg is not None for step in self.steps)

    @property
    def plane(self) -> Plane | None:
        """Where its injections are known. A transfer has none, and keeps the plane of what it updates."""
        if self.only_transfers:
            return None
        return FEED if self.radiates else CONNECTORS

    @property
    def measures_fixture(self) -> bool:
        """Whether any step measures the fixture."""
        return self.has("capture", "read", "sweep", purpose="fixture")

    @property
    def only_verifies(self) -> bool:
        """Whether its captures test an earlier calibration, and make no new one."""
        return self.has("capture", purpose="verify") and not self.has("capture", purpose="calibrate")

    @property
    def only_transfers(self) -> bool:
        """Whether its captures are all of the internal diode, and so update an earlier calibration."""
        return {step.purpose for step in self.steps if step.kind in ("capture", "read", "sweep")} == {"diode"}

    def to_json(self) -> str:
        """Write the plan as a run stores it.

        Returns:
            JSON text, without the fields that have their default values.
        """
        steps = [
            {**_without_defaults(step), "setting": _without_defaults(step.setting)} for step in self.steps
        ]
        warnings = {"warnings": self.warnings} if self.warnings else {}
        return json.dumps({"name": self.name, "steps": steps, **warnings})

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        """Read a plan that a run has stored.

        Args:
            text: What `to_json` returned.

        Returns:
            The plan.
        """
        content = json.loads(text)
        steps = [
            Step(
                **{
                    **s,
                    "setting": Setting(**s["setting"]),
                    "frequencies_hz": tuple(s.get("frequencies_hz", ())),
                }
            )
            for s in content["steps"]
        ]
        return cls(content["name"], tuple(steps), tuple(content.get("warnings", ())))


def _without_defaults(record: Any) -> dict[str, Any]:
    values = asdict(record)
    return {item.name: values[item.name] for item in fields(record) if values[item.name] != item.default}
